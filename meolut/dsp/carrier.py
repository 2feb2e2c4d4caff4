"""Carrier recovery: an open-loop search, a Costas loop, then a fit over the whole burst."""

from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats, Samples
from meolut.compiled import kernel
from meolut.dsp import fourier
from meolut.dsp.snippet import RATE_HZ, STEP

STEP_S = STEP / RATE_HZ
CARRIER_STEPS, SHORT_STEPS, LONG_STEPS = 64, 112, 144
# The share of the amplitude that stays in the carrier during the message, and that goes into the data.
RESIDUAL, DATA = float(np.cos(1.1)), float(np.sin(1.1))
MAX_ORDER = 8
# Each further term of the phase fit must explain this many noise variances.
_TERM_COST = 8.0


class Carrier(NamedTuple):
    start_s: float
    # At the middle of the plain carrier.
    offset_hz: float
    drift_hz_s: float
    # Energy over the noise density: about 70 at 25 dB-Hz.
    score: float


def search(steps: Samples, first_start: int, last_start: int, reach_hz: float, max_drift_hz_s: float) -> Carrier:
    """Matches 160 ms at full level and then the residual carrier against samples one step apart."""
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
            turn, mixer = np.exp(-2j * np.pi * offset_hz * STEP_S), 1 + 0j
            for n in range(count):
                sums[n + 1] = sums[n] + straight[n] * mixer
                mixer *= turn
            for start in range(first_start, last_start + 1):
                drop, end = start + CARRIER_STEPS, min(start + CARRIER_STEPS + SHORT_STEPS + 16, count)
                total = sums[drop] - sums[start] + RESIDUAL * (sums[end] - sums[drop])
                norm = present[drop] - present[start] + RESIDUAL**2 * (present[end] - present[drop])
                energy = (total.real**2 + total.imag**2) / (norm + 1e-9)
                if energy > best[0]:
                    best = (energy, start, offset_hz, drift_hz_s)
    return best


@kernel
def derotate(samples: Array, phase_rad: Array) -> Samples:
    """Take out a phase that is given at the middle of each step."""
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
        leap, earlier, later = np.complex64(turn**8), mixer[:-8], mixer[8:]
        for n in range(stop - start - 8):
            later[n] = earlier[n] * leap
        source, target = samples[start:stop], out[start:stop]
        for n in range(len(target)):
            target[n] = source[n] * mixer[n]
    return out


@kernel
def step_sums(samples: Array, size: int) -> Array:
    out = np.zeros(len(samples) // size, np.complex128)
    for k in range(len(out)):
        block, total = samples[k * size : (k + 1) * size], np.complex64(0)
        for n in range(size):
            total += block[n]
        out[k] = total
    return out


def step_times_s(count: int) -> Floats:
    return (np.arange(count) * STEP + (STEP - 1) / 2) / RATE_HZ


@kernel
def costas_loop(sums: Array, differences: Array, carrier: Array, data: Array, noise: float) -> Floats:
    """The phase of each bit, from the sum and the difference of its two halves.

    This is not BPSK: the loop locks on the plain carrier, where `data` is zero, and then uses both the
    residual carrier and the data in quadrature, weighted by a soft decision. `carrier` and `data` are the
    amplitudes expected of each bit, and `noise` is the variance in one quadrature.
    """
    energy = np.max(carrier**2 + data**2)
    # As wide as the signal's strength allows, for about 0.1 rad of jitter.
    gain = min(max(0.012 * energy / noise, 0.02), 0.3)
    phases = np.empty(len(sums))
    phase = rate = 0.0
    for k in range(len(sums)):
        mixer = np.exp(-1j * phase)
        across = differences[k] * mixer
        decision = np.tanh(data[k] * across.imag / noise)
        error = (carrier[k] * (sums[k] * mixer).imag - data[k] * decision * across.real) / energy
        rate += gain**2 / 4 * error
        phases[k] = phase + gain * error
        phase = phases[k] + rate
    return phases


@kernel
def fit_phase(time_s: Array, phase_rad: Array, information: Array, at_s: Array, max_order: int) -> Floats:
    """The lowest-order polynomial that explains noisy phases; `information` is their inverse variance.

    The polynomials are made orthogonal on the data by their three-term recurrence, so each term is judged alone.
    """
    used, least = 0, 1e-3 * information.max()
    first_s, last_s = time_s[-1], time_s[0]
    for k in range(len(time_s)):
        if information[k] > least:
            first_s, last_s, used = min(first_s, time_s[k]), max(last_s, time_s[k]), used + 1
    count, out = len(time_s), np.zeros(len(at_s))
    if used <= 2 * max_order:
        return out
    x = (np.concatenate((time_s, at_s)) - first_s) / (last_s - first_s) * 2 - 1
    previous, term, total = np.zeros(len(x)), np.ones(len(x)), np.zeros(len(at_s))
    last_norm, previous_moment, gain, best_gain = 1.0, 0.0, 0.0, 0.0
    for order in range(max_order + 1):
        norm = projection = moment = 0.0
        for k in range(count):
            norm += information[k] * term[k] ** 2
            projection += information[k] * term[k] * phase_rad[k]
            moment += information[k] * term[k] ** 2 * x[k]
        for k in range(len(at_s)):
            total[k] += term[count + k] * projection / norm
        gain += projection**2 / norm - _TERM_COST if order > 1 else 0.0
        if gain >= best_gain:
            best_gain, out = gain, total.copy()
        if order == 1:
            # Beyond the burst only the straight part goes on.
            for k in range(len(x)):
                x[k] = min(max(x[k], -1.0), 1.0)
                term[k] = x[k] - previous_moment
        for k in range(len(x)):
            previous[k], term[k] = term[k], (x[k] - moment / norm) * term[k] - norm / last_norm * previous[k]
        last_norm, previous_moment = norm, moment / norm
    return out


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


@kernel
def phase_errors(
    sums: Array, differences: Array, carrier: Array, data: Array, noise: Array, prior: Array, phase_rad: Array
) -> tuple[Floats, Floats]:
    """The loop's detector about a given track: each bit's own phase, and its inverse variance."""
    measured, information = np.empty(len(sums)), np.empty(len(sums))
    for k in range(len(sums)):
        mixer = np.exp(-1j * phase_rad[k])
        across = differences[k] * mixer
        level = data[k] * np.tanh(prior[k] + data[k] * across.imag / noise[k])
        energy = carrier[k] ** 2 + level**2
        measured[k] = phase_rad[k] + (carrier[k] * (sums[k] * mixer).imag - level * across.real) / (energy + 1e-30)
        information[k] = energy / noise[k]
    return measured, information
