"""Measures a burst's waveform as a beacon tester would, against the limits of C/S T.001."""

import numpy as np

from meolut.arrays import Floats, Samples
from meolut.beacon.fgb import SYNC_BITS
from meolut.dsp import caf, fourier
from meolut.dsp.chirp import Aperture
from meolut.records import Reading
from meolut.waveforms.fgb import carrier, replica
from meolut.waveforms.fgb.demodulator import sent_levels
from meolut.waveforms.fgb.modulation import Shape
from meolut.waveforms.fgb.sampling import LENGTH, RATE_HZ, REFERENCE_S, STEPS
from meolut.waveforms.interface import Combination, Match

LIMITS = {
    "bit_rate": (396.0, 404.0),
    "deviation_rad": (1.0, 1.2),
    "rise_s": (50e-6, 250e-6),
    "carrier_s": (0.1584, 0.1616),
    # The short-term stability, 2e-9 in 100 ms, as a steady frequency rate.
    "slope_hz_s": (-8.1, 8.1),
}
_CHANNELS_HZ = [406e6 + 1e3 * khz for khz in (22, 25, 28, 31, 37, 40, 76)]
_AGED_HZ = 5e3
# Below this only the bit rate can be read.
STRONG_DBHZ = 36.0
# Delay, bit length, deviation and rise time: a small step of each, and what an edge of another shape does to it.
_DIFFERENCE_STEPS, _SYSTEMATIC = np.array([4e-6, 4e-8, 0.01, 10e-6]), np.array([0, 0, 0.01, 10e-6])
_LOWEST, _HIGHEST = (-1e-3, 2e-3, 0.3, 20e-6), (1e-3, 3e-3, 1.55, 850e-6)
_SIGNIFICANT_SIGMAS = 3.5
# Snippets roll off beyond this, and some recordings a little before.
_PASSED = np.abs(np.fft.fftfreq(LENGTH, 1 / RATE_HZ)) < 9e3
_TURNS_PER_S = (-2j * np.pi * np.fft.fftfreq(LENGTH, 1 / RATE_HZ)[_PASSED]).astype(np.complex64)


def _reading(name: str, value: float, sigma: float, limits: tuple[float, float] | None = None) -> Reading:
    low, high = limits or LIMITS[name]
    margin = min(value - low, high - value) / sigma
    return Reading(
        name, float(value), float(sigma), low, high, bool(margin > 0) if abs(margin) > _SIGNIFICANT_SIGMAS else None
    )


def frequency(freq_hz: float) -> list[Reading]:
    """The reading of the frequency against the nearest channel in service; none unless the burst was heard directly."""
    channel_hz = min(_CHANNELS_HZ, key=lambda hz: abs(hz - freq_hz))
    limits = channel_hz - _AGED_HZ, channel_hz + _AGED_HZ
    # A receiver's own error is unknown, and 1 ppm at best.
    return [_reading("freq_hz", freq_hz, 400.0, limits)] if abs(freq_hz - channel_hz) < 200e3 else []


def audio_bit_rate(bit_s: float) -> Reading:
    """The reading of the bit rate from audio, allowing for a sound card whose clock is 0.1 % out."""
    return _reading("bit_rate", 1 / bit_s, 0.4)


def read(match: Match, known: Combination) -> list[Reading]:
    """The readings of one burst's waveform. A weak burst gives only its bit rate."""
    burst = match.demodulated.demodulation
    levels = sent_levels(known.llr)
    cn0 = 10 ** (burst.cn0_dbhz / 10)
    if burst.cn0_dbhz < STRONG_DBHZ:
        return [_reading("bit_rate", 1 / known.bit_s, 0.02 + 3 / cn0**0.5)]
    shift = round((match.time_s - REFERENCE_S) * RATE_HZ)
    samples = np.roll(carrier.derotate(match.demodulated.snippet.samples, burst.phase_rad), -shift)
    samples = samples.conj() if match.mirrored else samples
    start = round((REFERENCE_S - SYNC_BITS * known.bit_s) * RATE_HZ)
    carrier_s = _carrier_s(samples[:start].real / burst.amplitude)
    observed = fourier.forward(samples)[_PASSED]

    def model(values: Floats) -> Samples:
        shape = Shape(values[1], values[2], values[3], values[3], carrier_s=carrier_s or Shape().carrier_s)
        spectrum = replica.spectrum(levels, shape)
        caf.delay(spectrum, values[0] * RATE_HZ)
        return np.asarray(spectrum[_PASSED])

    values = np.array([match.time_s - REFERENCE_S - shift / RATE_HZ, known.bit_s, burst.deviation_rad, Shape().rise_s])
    step = np.full(len(values), np.inf)
    for _ in range(5):
        here = model(values)
        gain = np.complex64(np.vdot(here, observed) / np.vdot(here, here))
        # The partials hold while the edges move by less than a fraction of their length. A slow edge gets every care.
        if np.abs(step).max() > 8 or values[3] > LIMITS["rise_s"][1]:
            delayed = here * (_TURNS_PER_S * np.float32(_DIFFERENCE_STEPS[0]))
            partials = gain * np.array(
                [delayed, *(model(v) - here for v in values + np.diag(_DIFFERENCE_STEPS)[1:]), here]
            )
            rows = partials.view(np.float32).astype(float)
            inverse = np.linalg.pinv(rows @ rows.T)
        residuals = (observed - gain * here).view(np.float32)
        step = (inverse @ (rows @ residuals))[:-1]
        values = np.clip(values + step * _DIFFERENCE_STEPS, _LOWEST, _HIGHEST)
        if np.abs(step).max() < 3:
            break
    sigmas = np.hypot(np.sqrt(np.diag(inverse)[:-1] * residuals.var()) * _DIFFERENCE_STEPS, _SYSTEMATIC) + 1e-12
    since_s = carrier.step_times_s(STEPS) - match.time_s
    aperture = Aperture(since_s, 1.0 * ((since_s > -0.2) & (since_s < (len(levels) - SYNC_BITS) * known.bit_s)))
    return [
        _reading("slope_hz_s", aperture.rate_hz_s(burst.phase_rad), 0.05 + 25 / cn0**0.5),
        _reading("bit_rate", 1 / values[1], 0.02 + sigmas[1] / values[1] ** 2),
        _reading("deviation_rad", values[2], sigmas[2]),
        _reading("rise_s", values[3], sigmas[3] + 0.1 * abs(values[3] - Shape().rise_s)),
        *([_reading("carrier_s", carrier_s, 3e-4 + 4 / cn0)] if carrier_s else []),
    ]


def _carrier_s(in_phase: Floats) -> float | None:
    """The length of the unmodulated carrier, or None if the samples may start after it does."""
    onset = int(np.argmax(np.cumsum(in_phase[::-1] - 0.5)))
    quiet = in_phase[: len(in_phase) - onset - RATE_HZ // 500]
    return onset / RATE_HZ - 4e-4 if np.count_nonzero(quiet) > RATE_HZ // 200 else None
