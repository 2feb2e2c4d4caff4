"""The cross-ambiguity function, CAF(tau, f) = sum of s1(n) conj(s2(n + tau)) exp(-j 2 pi f n / fs).

Near its peak a burst's CAF separates into a cut along frequency and a cut along delay, each searched on a
coarse grid and then interpolated.
"""

import numpy as np

from meolut.arrays import Array, Floats, Samples
from meolut.compiled import kernel
from meolut.dsp import fourier
from meolut.dsp.resample import resample

# Points of the delay cut for each sample.
DELAY_ZOOM = 32
_BLOCKS = 256


def vertex(values: Floats) -> float:
    """The index of the peak, between grid points by a parabola."""
    at = int(np.argmax(values))
    if not 0 < at < len(values) - 1:
        return float(at)
    left, middle, right = values[at - 1 : at + 2]
    curvature = left - 2 * middle + right
    return at + float((left - right) / (2 * curvature)) if curvature < 0 else float(at)


def block_products(s1: Samples, s2: Samples, rate_hz: float) -> tuple[Floats, Array]:
    """The time of each short block, and the sum of s1 conj(s2) over it. A narrow frequency cut needs no more."""
    size = len(s1) // _BLOCKS
    products = _block_products(s1, s2, size)
    return (np.arange(_BLOCKS) * size + (size - 1) / 2) / rate_hz, products


@kernel
def _block_products(s1: Array, s2: Array, size: int) -> Array:
    out = np.empty(_BLOCKS, np.complex128)
    for k in range(_BLOCKS):
        a = s1[k * size : (k + 1) * size]
        b = s2[k * size : (k + 1) * size]
        total = np.complex64(0)
        for n in range(size):
            total += a[n] * np.conj(b[n])
        out[k] = total
    return out


def frequency_peak(time_s: Floats, products: Array, reach_hz: float) -> float:
    """The frequency of the CAF's peak, from block products, by a padded transform and a Newton step."""
    size, step_s = 8 * len(products), time_s[1] - time_s[0]
    reach = round(reach_hz * size * step_s)
    cut = np.abs(fourier.forward(products, size)[np.arange(-reach, reach + 1)])
    peak_hz = (vertex(cut) - reach) / (size * step_s)
    turns = -2j * np.pi * (time_s - time_s.mean())
    terms = products * np.exp(turns * peak_hz)
    value = terms.sum()
    slope = terms @ turns
    curve = terms @ turns**2
    curvature = abs(slope) ** 2 + (curve * value.conj()).real
    return float(peak_hz - (slope * value.conj()).real / curvature) if curvature < 0 else float(peak_hz)


def delay_cut(cross_spectrum: Samples, reach: int) -> Samples:
    """The CAF from `-reach` to `reach` samples of delay, in steps of 1 / DELAY_ZOOM."""
    margin = reach + 16
    lags = fourier.backward(cross_spectrum)[np.arange(-margin, margin + 1)]
    return resample(lags, 16, 1 / DELAY_ZOOM, 2 * reach * DELAY_ZOOM + 1)


@kernel
def delay(spectrum: Array, samples: float) -> None:
    """Delays a signal by that many samples, in its spectrum. The length is a multiple of 256."""
    size = len(spectrum)
    step = -2j * np.pi * samples / size
    fine = np.exp(step * np.arange(128)).astype(np.complex64)
    for start in range(0, size, 128):
        block = spectrum[start : start + 128]
        coarse = np.complex64(np.exp(step * (start - size * (2 * start >= size))))
        for n in range(128):
            block[n] *= coarse * fine[n]
