"""The open-loop search for the plain carrier, and taking a phase out of a snippet."""

from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats, Samples
from meolut.compiled import kernel
from meolut.dsp import fourier
from meolut.waveforms.fgb.sampling import RATE_HZ, STEP

STEP_S = STEP / RATE_HZ
CARRIER_STEPS, SHORT_STEPS = 64, 112
# The share of the amplitude that stays in the carrier during the message, and that goes into the data.
RESIDUAL, DATA = float(np.cos(1.1)), float(np.sin(1.1))
MAX_ORDER = 8


class Carrier(NamedTuple):
    """An estimate of a burst's unmodulated carrier."""

    start_s: float
    # At the middle of the plain carrier.
    offset_hz: float
    drift_hz_s: float
    # Energy over the noise density: about 70 at 25 dB-Hz.
    score: float


def search(steps: Samples, first_start: int, last_start: int, reach_hz: float, max_drift_hz_s: float) -> Carrier:
    """The best match of a carrier, 160 ms at full level and then residual, to samples that are one step apart."""
    power = np.abs(fourier.forward(steps)) ** 2
    noise = float(np.partition(power, len(power) // 2)[len(power) // 2]) / np.log(2) / max(np.count_nonzero(steps), 1)
    time_s = (np.arange(len(steps)) - (first_start + last_start + CARRIER_STEPS) / 2) * STEP_S

    def best(offsets_hz: Floats, drifts_hz_s: Floats) -> tuple[float, int, float, float]:
        return _match(steps.astype(np.complex128), time_s, offsets_hz, drifts_hz_s, first_start, last_start)

    offsets_hz = np.arange(-reach_hz, reach_hz + 0.1, 0.8)
    energy, start, offset_hz, drift_hz_s = best(offsets_hz, np.zeros(1))
    if max_drift_hz_s and energy > 18 * noise:
        drifting = best(offsets_hz, np.arange(-max_drift_hz_s, max_drift_hz_s + 1, 6.0))
        if drifting[0] > energy + 7 * noise:
            energy, start, offset_hz, drift_hz_s = drifting
    middle_s = time_s[0] + (start + CARRIER_STEPS / 2) * STEP_S
    return Carrier(start * STEP_S, offset_hz + drift_hz_s * middle_s, drift_hz_s, energy / (noise + 1e-30))


@kernel
def _match(
    steps: Array, time_s: Array, offsets_hz: Array, drifts_hz_s: Array, first_start: int, last_start: int
) -> tuple[float, int, float, float]:
    best = (0.0, first_start, 0.0, 0.0)
    count = len(steps)
    # Samples from before a file's start are exactly zero, and must not count against a cut carrier.
    present = np.concatenate((np.zeros(1), np.cumsum(steps != 0) * 1.0))
    sums = np.zeros(count + 1, np.complex128)
    for drift_hz_s in drifts_hz_s:
        straight = steps * np.exp(-1j * np.pi * drift_hz_s * time_s**2)
        for offset_hz in offsets_hz:
            turn = np.exp(-2j * np.pi * offset_hz * STEP_S)
            mixer = 1 + 0j
            for n in range(count):
                sums[n + 1] = sums[n] + straight[n] * mixer
                mixer *= turn
            for start in range(first_start, last_start + 1):
                drop = start + CARRIER_STEPS
                end = min(start + CARRIER_STEPS + SHORT_STEPS + 16, count)
                total = sums[drop] - sums[start] + RESIDUAL * (sums[end] - sums[drop])
                norm = present[drop] - present[start] + RESIDUAL**2 * (present[end] - present[drop])
                energy = (total.real**2 + total.imag**2) / (norm + 1e-9)
                if energy > best[0]:
                    best = (energy, start, offset_hz, drift_hz_s)
    return best


@kernel
def derotate(samples: Array, phase_rad: Array) -> Samples:
    """The samples with a phase removed, which is given at the middle of each step."""
    out, mixer = np.empty(len(samples), np.complex64), np.empty(3 * STEP, np.complex64)
    last = len(phase_rad) - 2
    for k in range(last + 1):
        start = k * STEP + STEP // 2 if k else 0
        stop = min((k + 1) * STEP + STEP // 2 if k < last else start + len(mixer), len(samples))
        slope = (phase_rad[k + 1] - phase_rad[k]) / STEP
        value = np.exp(-1j * (phase_rad[k] + slope * (start - k * STEP - (STEP - 1) / 2)))
        turn = np.exp(-1j * slope)
        # Eight chains side by side, since one chain of products would wait on itself.
        for n in range(8):
            mixer[n] = value
            value *= turn
        leap = np.complex64(turn**8)
        earlier = mixer[:-8]
        later = mixer[8:]
        for n in range(stop - start - 8):
            later[n] = earlier[n] * leap
        source, target = samples[start:stop], out[start:stop]
        for n in range(len(target)):
            target[n] = source[n] * mixer[n]
    return out


@kernel
def step_sums(samples: Array, size: int) -> Array:
    """The sum of each consecutive block of `size` samples."""
    out = np.zeros(len(samples) // size, np.complex128)
    for k in range(len(out)):
        block = samples[k * size : (k + 1) * size]
        total = np.complex64(0)
        for n in range(size):
            total += block[n]
        out[k] = total
    return out


def step_times_s(count: int) -> Floats:
    """The time of the middle of each step."""
    return (np.arange(count) * STEP + (STEP - 1) / 2) / RATE_HZ


@kernel
def open_loop_errors(steps: Array, since_s: Array) -> tuple[complex, Floats, Floats]:
    """The carrier's complex amplitude, each step's phase error, and that error's inverse variance."""
    shape, errors = np.zeros(len(steps)), np.zeros(len(steps))
    gain, norm, noise, weight = 0j, 1e-9, 0.0, 1e-9
    for k in range(len(steps)):
        if steps[k] != 0 and 0 <= since_s[k] < (CARRIER_STEPS + SHORT_STEPS) * STEP_S:
            shape[k] = 1.0 if since_s[k] < CARRIER_STEPS * STEP_S else RESIDUAL
            gain += shape[k] * steps[k]
            norm += shape[k] ** 2
    gain /= norm
    for k in range(len(steps)):
        if shape[k]:
            errors[k] = (steps[k] * np.conj(gain)).imag / (abs(gain) ** 2 * shape[k] + 1e-30)
            # The data leaks into sums that are not aligned with the bits; counting it as noise keeps the fit stiff.
            noise += shape[k] ** 4 * errors[k] ** 2
            weight += shape[k] ** 4
    return gain, errors, shape**2 / (noise / weight + 1e-4)
