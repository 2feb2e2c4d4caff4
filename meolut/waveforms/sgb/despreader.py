"""Despreads a burst into each bit's correlation at a few delays, and tracks its carrier and chip rate on those.

The replica has half-sine chips. Any other symmetric chip correlates with them at the same delay and nearly as
well, and the delay's error is taken from the peak that is seen, so no one shape is relied on.
"""

from functools import cache

import numpy as np

from meolut.arrays import Array, Floats, Samples
from meolut.beacon import sgb
from meolut.compiled import kernel
from meolut.dsp import caf, costas, fourier
from meolut.dsp.ddc import mix
from meolut.waveforms.sgb import spreading
from meolut.waveforms.sgb.code_search import Hit
from meolut.waveforms.sgb.spreading import ARM_BITS, CHIP_RATE_HZ, CHIPS_PER_BIT, PREAMBLE_BITS
from meolut.waveforms.snippet import Demodulation

RATE_HZ = 3 * CHIP_RATE_HZ
LENGTH = 129_024
# Where the first chip is meant to start.
REFERENCE_S = 0.06
BIT = 3 * CHIPS_PER_BIT
BIT_TIMES_S = (np.arange(ARM_BITS) + 0.5) * BIT / RATE_HZ
REACH = 7
LAGS = np.arange(-REACH, REACH + 1)
REPLICA_REACH_HZ = 52e3
_ZOOM = 8
_FINE = np.sinc(np.arange(-5 * _ZOOM, 5 * _ZOOM + 1) / _ZOOM - LAGS[:, None])
# In samples over the burst. The standard allows 1.8, and the path adds 0.5.
_SLIPS = np.linspace(-3, 3, 13)
_PHASE_ORDER = 14


@cache
def replica(self_test: bool) -> Array:
    """Each arm's code with no data, a bit to a row: shape (2, 150, BIT). Each arm has unit power."""
    bins, spectra = spreading.arm_spectra(spreading.codes(self_test), LENGTH // 3, 0.0, REPLICA_REACH_HZ)
    full = np.zeros((2, LENGTH), np.complex64)
    full[:, bins] = spectra
    arms = fourier.backward(full).real[:, : ARM_BITS * BIT]
    return np.ascontiguousarray(arms / arms.std()).reshape(2, ARM_BITS, BIT)


def correlate(samples: Samples, first: int, offset_hz: float, self_test: bool, mirrored: bool) -> Array:
    """Each bit's correlation with the code, shape (150, 2, lags), with Q rotated onto I.

    The burst starts at sample `first`.
    """
    piece = np.zeros(ARM_BITS * BIT + 2 * REACH, np.complex64)
    held = samples[max(first - REACH, 0) :][: len(piece) - max(REACH - first, 0)]
    piece[max(REACH - first, 0) :][: len(held)] = held
    mix(piece, offset_hz / RATE_HZ * REACH, -offset_hz / RATE_HZ)
    sums = _correlate(piece.real.copy(), piece.imag.copy(), replica(self_test))
    sums[:, 1] *= 1j if mirrored else -1j
    return sums


@kernel
def _correlate(real: Array, imag: Array, arms: Array) -> Array:
    out = np.empty((ARM_BITS, 2, 2 * REACH + 1), np.complex128)
    for bit in range(ARM_BITS):
        one, other = arms[0, bit], arms[1, bit]
        for lag in range(2 * REACH + 1):
            x, y = real[bit * BIT + lag :], imag[bit * BIT + lag :]
            a = b = c = d = np.float32(0)
            for n in range(BIT):
                a += x[n] * one[n]
                b += y[n] * one[n]
                c += x[n] * other[n]
                d += y[n] * other[n]
            out[bit, 0, lag], out[bit, 1, lag] = complex(a, b), complex(c, d)
    return out


@kernel
def at_delays(sums: Array, delays: Floats) -> Array:
    """Each row of correlations, interpolated at its own delay in samples."""
    out = np.zeros(len(sums), np.complex128)
    for row in range(len(sums)):
        # From one lag to the next a sinc's sine only changes its sign.
        sine = np.sin(np.pi * (delays[row] + REACH)) / np.pi
        for lag in range(2 * REACH + 1):
            apart = delays[row] + REACH - lag
            out[row] += sums[row, lag] * (sine / apart if abs(apart) > 1e-6 else 1.0)
            sine = -sine
    return out


def _chip_line(sums: Array) -> tuple[float, float]:
    """The delay at mid-burst and the slip over the burst, both in samples, with the data unknown."""
    parts = np.concatenate([sums.real, sums.imag], axis=1).reshape(15, -1, len(LAGS))
    power = np.sum(parts.transpose(0, 2, 1) @ parts @ _FINE * _FINE, axis=1)
    shifts = np.rint(np.outer(_SLIPS, BIT_TIMES_S.reshape(15, -1).mean(axis=1) - 0.5) * _ZOOM).astype(int)
    middles = np.arange(2 * _ZOOM, 8 * _ZOOM + 1)
    scores = power[np.arange(15)[:, None], shifts[:, :, None] + middles].sum(axis=1)
    slip, middle = np.unravel_index(np.argmax(scores), scores.shape)
    return float(middles[middle] / _ZOOM - 5), float(_SLIPS[slip])


def _track(values: Array) -> tuple[Floats, float, float]:
    """The phase of each of the 300 bits, their amplitude, and the noise in one quadrature."""
    known = np.arange(len(values)) < 2 * PREAMBLE_BITS
    time_s = np.repeat(BIT_TIMES_S, 2)
    start_hz = caf.frequency_peak(time_s[known][::2], values[known].reshape(-1, 2).sum(axis=1), 6.0)
    phase_rad = 2 * np.pi * start_hz * time_s
    phase_rad += np.angle(values[known] @ np.exp(-1j * phase_rad[known]))
    turned = values * np.exp(-1j * phase_rad)
    amplitude = float(turned.real[known].mean()) + 1e-30
    noise = np.full(len(values), float(np.mean(np.abs(turned[known] - amplitude) ** 2)) / 2 + (1e-3 * amplitude) ** 2)
    # The same loop as for a first-generation burst: the preamble is its plain carrier.
    parts = turned, 1j * turned, amplitude * known, amplitude * ~known
    residual_rad = costas.costas_loop(*parts, noise[0])
    for _ in range(2):
        residual_rad = costas.fit_phase(
            time_s, *costas.phase_errors(*parts, noise, 0 * noise, residual_rad), time_s, _PHASE_ORDER
        )
    turned = turned * np.exp(-1j * residual_rad)
    variance = float(np.mean(turned.imag**2)) + (1e-3 * amplitude) ** 2
    return phase_rad + residual_rad, float(np.sqrt(max(np.mean(turned.real**2) - variance, 1e-3 * variance))), variance


def demodulate(samples: Samples, start_s: float, hit: Hit) -> Demodulation:
    """Despreads, tracks and decodes the burst whose hit lies at `start_s` in these samples."""
    first = round(start_s * RATE_HZ)
    score, _, offset_hz, mirrored, self_test = hit
    sums = correlate(samples, first, offset_hz, self_test, mirrored)
    middle, slip = _chip_line(sums)
    values = at_delays(sums.reshape(-1, len(LAGS)), np.repeat(middle + slip * (BIT_TIMES_S - 0.5), 2))
    phase_rad, amplitude, noise = _track(values)
    llr = -2 * amplitude * (values * np.exp(-1j * phase_rad)).real[2 * PREAMBLE_BITS :] / noise
    decoded = sgb.decode(llr, self_test)
    phase_rad = phase_rad[::2]
    slope_hz = float(np.polyfit(BIT_TIMES_S, phase_rad, 1)[0]) / (2 * np.pi)
    return Demodulation(
        time_s=(first + middle - slip / 2) / RATE_HZ,
        bit_s=(1 + slip / RATE_HZ) / (2 * ARM_BITS),
        offset_hz=offset_hz + slope_hz,
        phase_rad=phase_rad - 2 * np.pi * slope_hz * BIT_TIMES_S,
        amplitude=amplitude / BIT,
        deviation_rad=0.0,
        cn0_dbhz=float(10 * np.log10(amplitude**2 / noise * ARM_BITS)),
        evidence=score,
        llr=llr,
        mirrored=mirrored,
        message=decoded.message if decoded else None,
        self_test=self_test,
        corrected_bits=decoded.corrected_bits if decoded else 0,
        doubt=decoded.doubt if decoded else 1.0,
    )
