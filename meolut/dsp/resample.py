"""Band-limited interpolation."""

import numpy as np

from meolut.arrays import Array, Samples
from meolut.compiled import kernel
from meolut.dsp import fourier

_HALF = 12
_PHASES = 512


def _table() -> Array:
    distance = np.arange(1 - _HALF, _HALF + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(6 * np.sqrt(1 - (distance / _HALF) ** 2)) / np.i0(6)
    return np.asarray(np.sinc(distance) * window, np.float32)


_TABLE = _table()


def resample(samples: Samples, first: float, step: float, count: int) -> Samples:
    """The signal at sample positions `first + step * n`; zero outside. It should fill 85 % of its band at most."""
    return _resample(np.ascontiguousarray(samples, np.complex64), _TABLE, float(first), float(step), count)


@kernel
def _resample(samples: Array, table: Array, first: float, step: float, count: int) -> Samples:
    out = np.zeros(count, np.complex64)
    for n in range(count):
        at = first + step * n
        whole = int(np.floor(at))
        taps = table[int((at - whole) * _PHASES + 0.5)]
        start = whole + 1 - _HALF
        real = imag = np.float32(0)
        window, taps = samples[max(start, 0) : max(start + 2 * _HALF, 0)], taps[max(-start, 0) :]
        for k in range(len(window)):
            real += taps[k] * window[k].real
            imag += taps[k] * window[k].imag
        out[n] = complex(real, imag)
    return out


def narrowed(spectrum: Samples, factor: int) -> Samples:
    """The samples of a signal, from its spectrum, at a rate that is `factor` times lower."""
    half = len(spectrum) // factor // 2
    taper = np.sin(np.pi / 2 * np.clip(4 - 8 * np.abs(np.fft.fftfreq(2 * half, 1.0)), 0, 1)) ** 2
    return fourier.backward(np.concatenate([spectrum[:half], spectrum[-half:]]) * taper)
