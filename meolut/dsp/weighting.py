"""Spectral weighting for the CAF of a signal of unknown kind."""

import numpy as np

from meolut.arrays import Samples
from meolut.dsp import fourier

_SMOOTHING_HZ = 60.0


def weighted(samples: Samples, rate_hz: float) -> Samples:
    """The samples, whitened and then weighted by the share of each frequency that is signal."""
    spectrum = fourier.forward(samples)
    power = np.abs(spectrum) ** 2
    width = int(_SMOOTHING_HZ * len(samples) / rate_hz) | 1
    smooth = np.convolve(np.tile(power, 3), np.hanning(width + 2) / (width + 1) * 2, "same")[len(power) : -len(power)]
    floor = np.quantile(smooth[np.abs(np.fft.fftfreq(len(power), 1.0)) < 0.4], 0.25) + 1e-9 * smooth.max() + 1e-30
    share = np.maximum(1 - 1.3 * floor / (smooth + 1e-30), 0.02) * (smooth > 0.3 * floor)
    return fourier.backward(spectrum * np.sqrt(share / floor / len(power)))
