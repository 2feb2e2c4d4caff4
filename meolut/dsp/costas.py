"""Carrier phase from a residual carrier and data in quadrature: a Costas loop, and a fit over the whole burst."""

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel

# Each further term of the phase fit must explain this many noise variances.
_TERM_COST = 8.0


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
        quadrature = differences[k] * mixer
        decision = np.tanh(data[k] * quadrature.imag / noise)
        error = (carrier[k] * (sums[k] * mixer).imag - data[k] * decision * quadrature.real) / energy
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
            first_s = min(first_s, time_s[k])
            last_s = max(last_s, time_s[k])
            used = used + 1
    count, out = len(time_s), np.zeros(len(at_s))
    if used <= 2 * max_order:
        return out
    x = (np.concatenate((time_s, at_s)) - first_s) / (last_s - first_s) * 2 - 1
    previous = np.zeros(len(x))
    term = np.ones(len(x))
    total = np.zeros(len(at_s))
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
def phase_errors(
    sums: Array, differences: Array, carrier: Array, data: Array, noise: Array, prior: Array, phase_rad: Array
) -> tuple[Floats, Floats]:
    """Each bit's phase and its inverse variance, from the loop's phase detector applied about a given track."""
    measured, information = np.empty(len(sums)), np.empty(len(sums))
    for k in range(len(sums)):
        mixer = np.exp(-1j * phase_rad[k])
        quadrature = differences[k] * mixer
        level = data[k] * np.tanh(prior[k] + data[k] * quadrature.imag / noise[k])
        energy = carrier[k] ** 2 + level**2
        measured[k] = phase_rad[k] + (carrier[k] * (sums[k] * mixer).imag - level * quadrature.real) / (energy + 1e-30)
        information[k] = energy / noise[k]
    return measured, information
