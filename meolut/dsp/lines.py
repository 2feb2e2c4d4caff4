"""Spectral lines in a block of samples: steady carriers, and those that sweep at a steady rate."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from meolut.arrays import Array, Floats, Samples
from meolut.dsp import caf, fourier
from meolut.dsp.chirp import Aperture

# Noise passes this in one block of 500.
_OVER_FLOOR = 16.0
# These count bins of the spectrum, which is padded to twice its length.
_FLOOR_BINS, _LINE_BINS, _COMB_BINS = 128, 7, 160
_MAX_LINES = 48
# The variance of a frequency that is measured through a Hann window, over the bound; and the window's noise bandwidth.
_HANN_LOSS, _HANN_BINS = 2.35, 1.5
_RATE_CANDIDATES = 4


class Line(NamedTuple):
    """A carrier's frequency at the middle of the block, with its standard deviation, and its C/N0."""

    offset_hz: float
    sigma_hz: float
    cn0_dbhz: float


@cache
def _hann(size: int) -> Array:
    return np.asarray(np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2, np.float32)


def _from_middle_s(size: int, rate_hz: float) -> Floats:
    return (np.arange(size) - (size - 1) / 2) / rate_hz


def dechirped(samples: Samples, rate_hz: float, sweep_hz_s: float, offset_hz: float = 0.0) -> Samples:
    """The samples less a frequency that has that offset at the middle of the block, and changes at that rate."""
    time_s = _from_middle_s(len(samples), rate_hz)
    phase = (2 * np.pi * (time_s * (offset_hz + sweep_hz_s * time_s / 2) % 1)).astype(np.float32)
    return np.asarray(samples * (np.cos(phase) - np.complex64(1j) * np.sin(phase)))


def _power(samples: Samples) -> Array:
    return np.fft.fftshift(np.abs(fourier.forward(samples * _hann(len(samples)), 2 * len(samples))) ** 2)


def lines(samples: Samples, rate_hz: float) -> list[Line]:
    """The narrow lines, strongest first. The teeth of a comb are left out, since they cannot be told apart."""
    power, duration_s = _power(samples), len(samples) / rate_hz
    medians = np.median(power.reshape(-1, _FLOOR_BINS)[:, ::2], axis=1) / np.log(2)
    floor = np.repeat(ndimage.maximum_filter1d(medians, 3), _FLOOR_BINS) + 1e-8 * power.max() + 1e-30
    tops = []
    for at in np.flatnonzero(power > _OVER_FLOOR * floor).tolist():
        around = power[max(at - _LINE_BINS, 0) : at + _LINE_BINS + 1]
        # A window's sidelobes stay 50 dB under their line from here on.
        strongest = power[at] == around.max() > 1e-4 * power[max(at - _COMB_BINS, 0) : at + _COMB_BINS].max()
        if strongest and abs(at / len(power) - 0.5) < 0.45 and max(around[0], around[-1]) < 0.25 * power[at]:
            tops.append(at)
    found, bins = [], np.array(tops, int)
    for at in sorted(tops, key=lambda at: -power[at])[:_MAX_LINES]:
        if np.sum((np.abs(bins - at) < _COMB_BINS) & (power[bins] > 0.25 * power[at])) < 3:
            snr = _HANN_BINS * float(power[at] / floor[at])
            offset = at - 1 + caf.vertex(np.log(power[at - 1 : at + 2])) - len(samples)
            sigma_hz = (1.5 * _HANN_LOSS / snr) ** 0.5 / (np.pi * duration_s)
            found.append(Line(offset / duration_s / 2, sigma_hz, float(10 * np.log10(snr / duration_s))))
    return found


def notched(samples: Samples, rate_hz: float, offsets_hz: list[float]) -> Samples:
    """The samples with the lines at those frequencies removed. Each is fitted as a slowly changing amplitude."""
    basis = _legendre(len(samples))
    for offset_hz in offsets_hz:
        carrier = dechirped(np.ones(len(samples), np.complex64), rate_hz, 0.0, -offset_hz)
        samples = samples - carrier * (basis @ (samples * carrier.conj()) @ basis)
    return samples


@cache
def _legendre(size: int) -> Array:
    """Orthonormal polynomials over a block, as rows."""
    basis = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, size), 6))[0]
    return np.ascontiguousarray(basis.T, np.complex64)


def refined_rate_hz_s(samples: Samples, rate_hz: float, offset_hz: float) -> float:
    """The rate at which a line's frequency changes, if that is under about 10 Hz/s."""
    ones = np.ones(len(samples), np.complex64)
    time_s, products = caf.block_products(dechirped(samples, rate_hz, 0.0, offset_hz), ones, rate_hz)
    weights = np.sqrt(_hann(len(products)), dtype=float)
    aperture = Aperture(time_s, weights)
    return aperture.fit(products * weights, 0.0).rate_hz_s


def sweep_rate_hz_s(samples: Samples, rate_hz: float) -> float:
    """The rate of the strongest linear sweep. The product with a delayed self turns every sweep into a tone."""
    lag = len(samples) // 3
    power = _power(np.concatenate([samples[lag:] * samples[:-lag].conj(), np.zeros(lag, np.complex64)]))
    rates_hz_s = []
    for _ in range(_RATE_CANDIDATES):
        at = int(np.argmax(power[1:-1])) + 1
        tone = at - 1 + caf.vertex(np.log(power[at - 1 : at + 2] + 1e-30)) - len(samples)
        rates_hz_s.append(tone * rate_hz / len(power) * rate_hz / lag)
        power[max(at - _LINE_BINS, 0) : at + _LINE_BINS] = 0
    return max(rates_hz_s, key=lambda each: _power(dechirped(samples, rate_hz, each)).max())
