"""One replica for all antennas, rebuilt from the decoded bits and fitted to the antennas' sum.

Whatever it still gets wrong is the same for every antenna, and cancels in the differences.
"""

import numpy as np

from meolut.arrays import Floats, Samples
from meolut.dsp import fourier
from meolut.waveforms.fgb.modulation import Shape, envelope
from meolut.waveforms.fgb.sampling import LENGTH, RATE_HZ, REFERENCE_S

# Delay, bit length, deviation, mean edge time, rise less fall, skew: the standard's spread of each.
_PRIOR_SIGMAS = np.array([1e-3, 1e-5, 0.07, 55e-6, 40e-6, 25e-6])
_DIFFERENCE_STEPS = np.array([4e-6, 4e-8, 0.01, 10e-6, 10e-6, 4e-6])
_EDGE_LIMITS_S = (45e-6, 300e-6)


def _shape(values: Floats) -> Shape:
    _, bit_s, deviation_rad, edge_s, lopsided_s, skew_s = values
    rise_s, fall_s = (min(max(edge_s + side * lopsided_s / 2, 30e-6), 400e-6) for side in (1, -1))
    return Shape(bit_s, deviation_rad, rise_s, fall_s, skew_s)


def samples(levels: Floats, shape: Shape, delay_s: float = 0.0) -> Samples:
    """The replica's samples, with bit 24 ending `delay_s` after `REFERENCE_S`."""
    return envelope(levels, shape, -REFERENCE_S - delay_s, RATE_HZ, LENGTH)


def spectrum(levels: Floats, shape: Shape) -> Samples:
    """The replica's spectrum. It is computed at twice the rate and then truncated, since sharp edges would alias."""
    wide = fourier.forward(envelope(levels, shape, -REFERENCE_S, 2 * RATE_HZ, 2 * LENGTH))
    return np.asarray(np.concatenate([wide[: LENGTH // 2], wide[-LENGTH // 2 :]]) * np.float32(0.5))


def fit(total: Samples, noise: float, levels: Floats, bit_s: float) -> tuple[Shape, float]:
    """The shape and delay of a burst of unit amplitude, by Gauss-Newton. `noise` is a sample's variance."""
    nominal = Shape(bit_s)
    prior = np.array([0, bit_s, nominal.deviation_rad, nominal.rise_s, 0, 0])
    values = prior.copy()
    prior_information = np.diag((_DIFFERENCE_STEPS / _PRIOR_SIGMAS) ** 2) * noise / 2
    partials = None
    for _ in range(5):
        model = samples(levels, _shape(values), values[0])
        if partials is None:
            partials = np.array(
                [
                    (samples(levels, _shape(v), v[0]) - model).view(np.float32)
                    for v in values + np.diag(_DIFFERENCE_STEPS)
                ]
            )
            normal = np.array([[row @ other for other in partials] for row in partials]) + prior_information
        gradient = partials @ (total - model).view(np.float32) - prior_information @ (
            (values - prior) / _DIFFERENCE_STEPS
        )
        step = np.linalg.solve(normal, gradient)
        values += step * _DIFFERENCE_STEPS
        values[3] = min(max(values[3], _EDGE_LIMITS_S[0]), _EDGE_LIMITS_S[1])
        if np.abs(step).max() < 2:
            break
        # The partials hold while the edges move by less than a fraction of their length.
        partials = None if np.abs(step).max() > 8 else partials
    return _shape(values), float(values[0])
