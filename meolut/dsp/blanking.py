"""Zeroes short, strong pulses such as a radar's, before a transform spreads them over the whole band."""

import numpy as np
from scipy import ndimage

from meolut.arrays import Array, Samples
from meolut.compiled import kernel

# A pulse starts where the power is the first of these times the local level, and extends while it exceeds the second.
_PULSE, _SKIRT = 14.0, 2.5
# The level is the median of so many blocks. It follows a burst's onset at once, and ignores whatever fills under half.
_BLOCK_S, _MIN_BLOCK, _BLOCKS = 2.5e-4, 16, 31


class Blanker:
    """A pulse blanker, which counts the samples that it has seen and blanked."""

    def __init__(self, rate_hz: float) -> None:
        self._block = max(round(rate_hz * _BLOCK_S), _MIN_BLOCK)
        self.samples = self.blanked = self.pulses = 0

    def __call__(self, samples: Samples) -> Samples:
        """The samples with their pulses set to zero. Samples with no pulse are returned uncopied."""
        self.samples += len(samples)
        if len(samples) < self._block * _BLOCKS or not _peaky(samples):
            return samples
        power = samples.real**2 + samples.imag**2
        means = power[: len(power) // self._block * self._block].reshape(-1, self._block).mean(axis=1)
        # A burst may have begun in the last few blocks, or be about to end in the first.
        levels = ndimage.maximum_filter1d(ndimage.median_filter(means, _BLOCKS, mode="reflect"), 3)
        out = samples.copy()
        pulses, blanked = _blank(out, power, levels, self._block)
        self.pulses, self.blanked = self.pulses + pulses, self.blanked + blanked
        return out


@kernel
def _peaky(samples: Array) -> bool:
    """Whether any sample stands far over the geometric mean, which pulses hardly move. Bits serve as logarithms."""
    total, top = 0, np.int32(0)
    for n in range(len(samples)):
        bits = np.float32(samples[n].real ** 2 + samples[n].imag ** 2).view(np.int32)
        total, top = total + int(bits), max(top, bits)
    return bool(top - total / len(samples) > np.log2(1.781 * 1.3 * _PULSE) * 2**23)


@kernel
def _blank(samples: Array, power: Array, levels: Array, block: int) -> tuple[int, int]:
    pulses = blanked = n = 0
    while n < len(power):
        level = levels[min(n // block, len(levels) - 1)]
        if power[n] <= _PULSE * level or level == 0:
            n += 1
            continue
        low = high = n
        while low > 0 and max(power[low - 1], power[max(low - 2, 0)]) > _SKIRT * level:
            low -= 1
        while high < len(power) - 1 and max(power[high + 1], power[min(high + 2, len(power) - 1)]) > _SKIRT * level:
            high += 1
        # Anything longer is a signal's own start or end.
        if high - low < 4 * block:
            samples[low : high + 1] = 0
            pulses, blanked = pulses + 1, blanked + high + 1 - low
        n = high + 1
    return pulses, blanked
