"""Detects interferers: signals that stay in the ring buffer for longer than a burst, after bursts are cancelled."""

import numpy as np
from scipy import ndimage

from meolut.acquisition.detector import Peak
from meolut.arrays import Array
from meolut.compiled import kernel
from meolut.dsp import packed
from meolut.dsp.spectra import Spectra

# Bands of 100 Hz show carriers, and blocks of 16 bands show wider signals. Each has its threshold over the floor.
_BAND_BINS, _BLOCK_BANDS = 24, 16
_BAND_OVER_FLOOR, _BLOCK_OVER_FLOOR = 2.3, 1.4
_FLOOR_BLOCKS = 23
# Every third frame is looked at. Four of those span 0.72 s, which is longer than any first-generation burst.
_STRIDE, _LOOKS = 3, 4
# How many hops the middle of those four lies before the newest of them.
LAG_HOPS = 5
# A sweep may move this many bands from one look to the next.
_WANDER_BANDS = 4
# One report stands for all that lies within this many bands, and is repeated after this many frames.
_REGION_BANDS, _REMINDER_FRAMES = 50, 48
_TRIANGLE = np.bartlett(2 * _REGION_BANDS + 1)
# A burst's carrier is this much stronger than anything that its bins held in those earlier frames.
_OVER_HISTORY, _HISTORY_FRAMES = 1.25, np.arange(-24, -5, 2)


class Persistence:
    """Counts for how many looks in a row each 100 Hz band has been above the noise floor."""

    def __init__(self, spectra: Spectra, low_bin: int, high_bin: int) -> None:
        self._spectra = spectra
        self._first = max(low_bin + spectra.zero_bin, 0)
        blocks = (min(high_bin + spectra.zero_bin, spectra.width) - self._first) // (_BAND_BINS * _BLOCK_BANDS)
        self._streaks = np.zeros(max(blocks, 0) * _BLOCK_BANDS, int)
        # The frame until which each band needs no new report.
        self._quiet_until = np.zeros_like(self._streaks)

    def explains(self, peak: Peak) -> bool:
        """Whether a peak is only an interferer's, such as a voice's carrier returning in a pause."""
        spectra, column = self._spectra, peak.bin + self._spectra.zero_bin
        band = min(max((column - self._first) // _BAND_BINS, 0), len(self._streaks) - 1)
        if band < 0 or self._quiet_until[band] <= max(peak.frame - _REMINDER_FRAMES // 2, 0):
            return False
        frames = np.maximum(peak.frame + _HISTORY_FRAMES, spectra.oldest_frame) % len(spectra.ring)
        return bool(
            peak.power < _OVER_HISTORY * packed.powers(spectra.ring[frames, column - 2 : column + 3].ravel()).max()
        )

    def update(self, frame: int) -> list[int]:
        """The centre bin of each region that holds a persistent signal, at first and then every four seconds."""
        if frame % _STRIDE or not 2 <= frame < self._spectra.whole_frames or not len(self._streaks):
            return []
        _count_streaks(self._spectra.ring[frame % len(self._spectra.ring), self._first :], self._streaks)
        due, found = (self._streaks >= _LOOKS) & (self._quiet_until <= frame), []
        while due.any():
            band = int(np.argmax(ndimage.correlate1d(due * 1.0, _TRIANGLE, mode="constant")))
            region = slice(max(band - _REGION_BANDS, 0), band + _REGION_BANDS + 1)
            due[region], self._quiet_until[region] = False, frame + _REMINDER_FRAMES
            found.append(self._first + band * _BAND_BINS + _BAND_BINS // 2 - self._spectra.zero_bin)
        return found


@kernel
def _count_streaks(row: Array, streaks: Array) -> None:
    """Lengthens the streak of each band that stands over the running median, and ends the others'."""
    bands, blocks = np.empty(len(streaks), np.float32), np.zeros(len(streaks) // _BLOCK_BANDS, np.float32)
    for band in range(len(bands)):
        bins, total = row[band * _BAND_BINS : (band + 1) * _BAND_BINS], np.float32(0)
        for n in range(_BAND_BINS):
            total += packed.power(bins[n])
        bands[band] = total
        blocks[band // _BLOCK_BANDS] += total / _BLOCK_BANDS
    before, least, period = streaks.copy(), 1e-5 * blocks.max(), max(2 * len(blocks) - 2, 1)
    near = np.empty(_FLOOR_BLOCKS, np.float32)
    for block in range(len(blocks)):
        for n in range(_FLOOR_BLOCKS):
            # The band's ends are mirrors.
            at = (block + n - _FLOOR_BLOCKS // 2) % period
            near[n] = blocks[min(at, period - at)]
        floor = max(_median(near), least)
        for band in range(block * _BLOCK_BANDS, (block + 1) * _BLOCK_BANDS):
            hot = bands[band] > _BAND_OVER_FLOOR * floor or blocks[block] > _BLOCK_OVER_FLOOR * floor
            streaks[band] = before[max(band - _WANDER_BANDS, 0) : band + _WANDER_BANDS + 1].max() + 1 if hot else 0


@kernel
def _median(values: Array) -> float:
    """The median of a few values, by counting, which is quicker than sorting them."""
    found = np.float32(0)
    for value in values:
        below = 0
        for n in range(len(values)):
            below += values[n] < value
        if below <= len(values) // 2:
            found = max(found, value)
    return float(found)
