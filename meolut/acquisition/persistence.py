"""Detects interferers: signals that stay in the ring buffer for seconds, after the bursts have been cancelled."""

import numpy as np
from scipy import ndimage

from meolut.arrays import Array
from meolut.dsp.spectra import Spectra

_BAND_BINS = 24
# Every third frame is looked at, and four of those make an epoch of about a second.
_STRIDE, _FRAMES_PER_EPOCH = 3, 4
_EPOCHS = 5
_OVER_FLOOR = 2.2
_FLOOR_BANDS = 201
# A sweep or a voice may move this many bands of 100 Hz and still be the same signal.
_WANDER_BANDS = 25
_REMINDER_EPOCHS = 60


class Persistence:
    """Counts for how many seconds in a row each 100 Hz band has been above the noise floor."""

    def __init__(self, spectra: Spectra) -> None:
        self._spectra = spectra
        bands = spectra.width // _BAND_BINS
        self._power = np.zeros(bands)
        self._streaks = np.zeros(bands, int)

    def update(self, frame: int) -> list[int]:
        """The bins of signals that have just proved persistent, and again every minute that they stay."""
        if frame % _STRIDE or not 2 <= frame < self._spectra.whole_frames or not len(self._power):
            return []
        self._power += self._spectra.band_power(frame, 0, len(self._power), _BAND_BINS)
        if frame // _STRIDE % _FRAMES_PER_EPOCH:
            return []
        power, self._power = self._power, np.zeros_like(self._power)
        # Every eighth band is enough for a floor.
        floor = np.repeat(ndimage.median_filter(power[::8], _FLOOR_BANDS // 8, mode="mirror"), 8)[: len(power)]
        hot: Array = (power > _OVER_FLOOR * floor) & (power > 1e-5 * power.max())
        near = ndimage.maximum_filter1d(self._streaks, 2 * _WANDER_BANDS + 1)
        self._streaks = np.where(hot, near + 1, 0)
        strongest = power * hot == ndimage.maximum_filter1d(power * hot, 2 * _WANDER_BANDS + 1)
        due = np.flatnonzero(hot & strongest & (self._streaks % _REMINDER_EPOCHS == _EPOCHS))
        return [int(band) * _BAND_BINS + _BAND_BINS // 2 - self._spectra.zero_bin for band in due]
