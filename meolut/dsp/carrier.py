"""Carrier recovery: an open-loop search, a Costas loop, then a fit over the whole burst."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from meolut.arrays import Array, Floats, Samples
from meolut.compiled import kernel
from meolut.dsp.snippet import RATE_HZ, STEP

STEP_S = STEP / RATE_HZ
CARRIER_STEPS, SHORT_STEPS, LONG_STEPS = 64, 112, 144
# The share of the amplitude that stays in the carrier during the message, and that goes into the data.
RESIDUAL, DATA = float(np.cos(1.1)), float(np.sin(1.1))
_MAX_ORDER = 8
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
    noise = float(np.median(np.abs(np.fft.fft(steps)) ** 2)) / np.log(2) / max(np.count_nonzero(steps), 1)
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
    out = np.empty(len(samples), np.complex64)
    last = len(phase_rad) - 2
    for k in range(last + 1):
        start = k * STEP + STEP // 2 if k else 0
        stop = (k + 1) * STEP + STEP // 2 if k < last else len(samples)
        slope = (phase_rad[k + 1] - phase_rad[k]) / STEP
        mixer = np.complex64(np.exp(-1j * (phase_rad[k] + slope * (start - k * STEP - (STEP - 1) / 2))))
        turn = np.complex64(np.exp(-1j * slope))
        for n in range(start, min(stop, len(samples))):
            out[n] = samples[n] * mixer
            mixer *= turn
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


def fit_phase(
    time_s: Floats, phase_rad: Floats, information: Floats, at_s: Floats, max_order: int = _MAX_ORDER
) -> Floats:
    """The lowest-order polynomial that explains noisy phases; `information` is their inverse variance."""
    used_s = time_s[information > 1e-3 * information.max()]
    if len(used_s) <= max_order:
        return np.zeros_like(at_s)
    middle_s, half_s = (used_s[0] + used_s[-1]) / 2, (used_s[-1] - used_s[0]) / 2
    scale = np.sqrt(information)
    basis = legendre.legvander(np.clip((time_s - middle_s) / half_s, -1, 1), max_order)
    q, r = np.linalg.qr(basis * scale[:, None])
    projections = q.T @ (phase_rad * scale)
    terms = 2 + int(np.argmax(np.cumsum(np.append(0, projections[2:] ** 2 - _TERM_COST))))
    coefficients = np.linalg.solve(r[:terms, :terms], projections[:terms])
    # Beyond the burst only the straight part goes on.
    x = (at_s - middle_s) / half_s
    inside = np.clip(x, -1, 1)
    return np.asarray(legendre.legval(inside, coefficients) + coefficients[1] * (x - inside))
