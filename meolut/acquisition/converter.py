"""Down-converts one channel's samples to baseband, and marks the start of each unbroken run."""

import numpy as np

from meolut.acquisition.clock import Clock, Start
from meolut.acquisition.monitor import SignalMonitor
from meolut.arrays import Array, Samples
from meolut.dsp.ddc import Ddc
from meolut.dsp.levels import Levels
from meolut.dsp.tuning import Tuning


class Converter:
    """One channel's down-converter. A live source needs a `clock`, and a recording's own start times are accepted."""

    def __init__(self, rate_hz: float, sample_type: type[np.generic], tuning: Tuning, clock: Clock | None) -> None:
        self._rate_hz, self._type, self._tuning, self.clock = rate_hz, sample_type, tuning, clock
        self._ddc = Ddc(rate_hz, 0.0, sample_type, tuning.pass_hz)
        self.decimation, self.output_rate_hz = self._ddc.decimation, self._ddc.rate_hz
        self._untagged: Start | None = None
        self.samples = 0
        # The signal level in the last whole second.
        self.levels = self._gathering = Levels()
        self.monitor: SignalMonitor | None = None

    def watch(self, downlink_hz: float, by_host: bool) -> None:
        """Starts a monitor of the signal, which should hold that downlink."""
        self.monitor = SignalMonitor(self._rate_hz, self.output_rate_hz, self._tuning, downlink_hz, by_host)

    def __call__(self, start: Start | None, samples: Array, behind: bool = False) -> tuple[Start | None, Samples]:
        """The baseband of those samples, with the start of a run if one begins there.

        `behind` means that they were queued.
        """
        if self.clock:
            start = self.clock.stamp(start, len(samples), behind)
        padding = bool(start and self.samples and not (self.clock or samples.any()))
        if start or not self.samples:
            start = start or Start(0, None)
            shift_hz, center_hz = self._tuning.resolve(self._rate_hz, start.center_hz, self._type is np.complex64)
            self._ddc = Ddc(self._rate_hz, shift_hz, self._type, self._tuning.pass_hz)
            self._untagged = start._replace(center_hz=center_hz)
            if self.monitor:
                self.monitor.retune(shift_hz, center_hz, self._type is np.complex64)
        baseband = self._ddc(samples)
        if self.monitor and not padding:
            self.monitor.add(start, samples, baseband, bool(self.clock and self.clock.exact))
        start = None
        if len(baseband):
            start, self._untagged = self._untagged, None
        # A recording's captures are padded with silence, which says nothing of its level.
        if not padding:
            self._gathering.add(samples[:1024])
            if (self.samples + len(samples)) // self._rate_hz > self.samples // self._rate_hz:
                self.levels, self._gathering = self._gathering, Levels()
        self.samples += len(samples)
        return start, baseband.conj() if self._tuning.inverted else baseband
