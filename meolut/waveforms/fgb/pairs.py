"""TDOA and FDOA from the CAF between antennas, which needs no decoded message.

Both signals in such a CAF are noisy, so each is first weighted by how much of every frequency is signal.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from meolut.arrays import Array, Floats, Samples
from meolut.dsp import caf, fourier
from meolut.waveforms.fgb import replica
from meolut.waveforms.fgb.arrival import Aligned
from meolut.waveforms.fgb.modulation import AFTER_S, BEFORE_S, Shape
from meolut.waveforms.fgb.sampling import LENGTH, RATE_HZ, REFERENCE_S, STEPS
from meolut.waveforms.interface import Arrival, MatchedCopy

_TIME_S = np.arange(LENGTH) / RATE_HZ - REFERENCE_S
_HZ = np.fft.fftfreq(LENGTH, 1 / RATE_HZ)
_SHORT_AFTER_S = 0.22
_DELAY_REACH = 8


@cache
def density() -> Floats:
    """The modulation's mean spectrum, per hertz, for a burst of unit power."""
    rng = np.random.default_rng(0)
    power = sum(np.abs(replica.spectrum(rng.choice([-1.0, 1.0], 144), Shape())) ** 2 for _ in range(12))
    power = np.where(np.abs(_HZ) < 60, 0, power)
    smooth = np.convolve(np.tile(power, 3), np.ones(129), "same")[LENGTH:-LENGTH]
    return np.asarray(0.52 * smooth / smooth.sum() * LENGTH / RATE_HZ)


class Filtered:
    """A copy cut to the burst's length and weighted for correlation; its noise has unit density."""

    def __init__(self, copy: MatchedCopy, long: bool, typical_dbhz: float) -> None:
        self.item = Aligned(copy, np.zeros(STEPS))
        gate = (_TIME_S > -BEFORE_S - 0.003) & ((AFTER_S if long else _SHORT_AFTER_S) + 0.004 > _TIME_S)
        self.duration_s = gate.sum() / RATE_HZ
        self.cn0 = 10 ** (copy.demodulated.demodulation.cn0_dbhz / 10)
        typical = 10 ** (typical_dbhz / 10) * density()
        # The carrier is far above the noise in its own few hertz.
        self.weights = np.where(np.abs(_HZ) < 20, 0.5, typical / (1 + 2 * typical)) * (np.abs(_HZ) < 0.45 * RATE_HZ)
        spectrum = fourier.forward(self.item.samples * gate)
        caf.delay(spectrum, -self.item.delay)
        self.spectrum: Samples = spectrum * np.sqrt(self.weights, dtype=np.float32)

    @cached_property
    def samples(self) -> Samples:
        """The weighted copy in the time domain."""
        return fourier.backward(self.spectrum)


def stein(a: Filtered, b: Filtered) -> Floats:
    """Variances of a pair's TDOA (first row) and FDOA: from the noise of a, of b, and of the two multiplied."""
    weights, duration_s = a.weights, a.duration_s
    step_hz, turns = RATE_HZ / LENGTH, (2 * np.pi * _HZ) ** 2
    carrier = 1 - density().sum() * step_hz
    rows = []
    for shape, line, moment in ((turns, 0.0, 1.0), (np.ones(LENGTH), carrier, (2 * np.pi * duration_s) ** 2 / 12)):
        signal = np.sum(shape * weights * density()) * step_hz + line * weights[0]
        crossed = np.sum(shape * weights**2 * density()) * step_hz + line * weights[0] ** 2
        noises = np.sum(shape * weights**2) * step_hz
        rows.append(
            np.array([crossed / a.cn0, crossed / b.cn0, noises / a.cn0 / b.cn0]) / (2 * duration_s * moment * signal**2)
        )
    return np.array(rows)


def difference(a: Filtered, b: Filtered) -> tuple[float, float]:
    """The TDOA and FDOA of `a` relative to `b`, beyond what their alignment has already removed."""
    time_s, products = caf.block_products(a.samples, b.samples, RATE_HZ)
    higher_hz = caf.frequency_peak(time_s, products, 3.0)
    cut = caf.delay_cut(a.spectrum * b.spectrum.conj(), _DELAY_REACH)
    return (caf.vertex(np.abs(cut).astype(float) ** 2) / caf.DELAY_ZOOM - _DELAY_REACH) / RATE_HZ, higher_hz


def filtered(copies: Sequence[MatchedCopy], long: bool) -> list[Filtered]:
    """The copies, each weighted for correlation at their median C/N0."""
    typical_dbhz = float(np.median([copy.demodulated.demodulation.cn0_dbhz for copy in copies]))
    return [Filtered(copy, long, typical_dbhz) for copy in copies]


def measure(copies: Sequence[MatchedCopy], long: bool, prototype: bool = False) -> list[Arrival]:
    """Each copy's arrival, from the CAF of every pair or, with `prototype`, of each copy with the strongest.

    Differences cannot give what all antennas share, so that comes from their demodulators.
    """
    parts, count = filtered(copies, long), len(copies)
    strongest = int(np.argmax([part.cn0 for part in parts]))
    pairs = [pair for pair in combinations(range(count), 2) if strongest in pair or not prototype]
    if not pairs:
        return []
    design: Array = np.array([np.eye(count)[a] - np.eye(count)[b] for a, b in pairs])
    found = np.array([difference(parts[a], parts[b]) for a, b in pairs])
    variances = np.array([stein(parts[a], parts[b]) for a, b in pairs])
    shares = np.array([part.cn0 for part in parts]) / sum(part.cn0 for part in parts)
    offsets, sigmas = [], []
    for axis in range(2):
        own = np.zeros(count)
        own[np.array(pairs)] = variances[:, axis, :2]
        weights = 1 / variances[:, axis, 2]
        solution = np.linalg.lstsq(design * np.sqrt(weights)[:, None], found[:, axis] * np.sqrt(weights), rcond=None)[0]
        offsets.append(solution - solution @ shares)
        crossed = 1 / (np.abs(design).T @ weights)
        sigmas.append(np.sqrt(own + crossed * ((np.arange(count) != strongest) if prototype else (count - 1) / count)))
    return [
        Arrival(
            part.item.time_s + late_s,
            part.item.offset_hz + high_hz,
            sigma_s,
            sigma_hz,
            part.item.copy.demodulated.demodulation.cn0_dbhz,
        )
        for part, (late_s, high_hz, sigma_s, sigma_hz) in zip(
            parts, np.transpose([*offsets, *sigmas]).tolist(), strict=True
        )
    ]
