"""Follows the persistent signals that the antennas report, and decides when each is worth another look."""

from collections.abc import Iterable
from dataclasses import dataclass

from meolut.beacon.band import BAND_CENTER_HZ, channels_near
from meolut.geo.timescale import NS, to_ns
from meolut.observables.relay import RelayPath
from meolut.records import Emission, Json

# One look covers the signals within this of its centre: for dishes, and for the copies that a wide beam spreads out.
_SAME_HZ = {False: 4e3, True: 5.5e3}
_SILENT_NS = 15 * NS
# The time between looks doubles, since the geometry changes only slowly.
_FIRST_INTERVAL_S, _LONGEST_INTERVAL_S = 3.5, 56.0
# A token bucket bounds the work that a band full of signals can cause.
_MAX_TOKENS, _TOKENS_PER_S = 24.0, 0.5
# An emission that has not been measured again for this long is no longer listed in status.
_LISTED_NS = 130 * NS


@dataclass(frozen=True, order=True)
class InterfererReport:
    """One antenna's sighting of a persistent signal, referred to its satellite or to a usual one."""

    toa_ns: int
    sent_hz: float
    # The label of the antenna's clock.
    clock: str
    satellite: str


@dataclass
class _Signal:
    report: InterfererReport
    heard_ns: int
    looks: int = 1


class Interferers:
    """The persistent signals that are on the air."""

    def __init__(self) -> None:
        self.pending: list[InterfererReport] = []
        self._signals: list[_Signal] = []
        self._emissions: list[Emission] = []
        self._tokens, self._now_ns = _MAX_TOKENS, 0

    def add(self, path: RelayPath, ground_ns: int, ground_hz: float) -> None:
        """Takes a persistent signal that an antenna heard at that time and frequency."""
        if path.satellite or path.wide_beam:
            toa_ns, foa_hz = path.to_satellite(ground_ns, ground_hz)
            each_hz = (foa_hz / path.doppler - offset_hz for offset_hz in path.downlink_offsets_hz)
            sent_hz = min(each_hz, key=lambda hz: abs(hz - BAND_CENTER_HZ))
            self.pending.append(InterfererReport(toa_ns, sent_hz, path.antenna * path.wide_beam, path.satellite))

    def close(self, horizon_ns: int) -> list[tuple[InterfererReport, int]]:
        """The reports from before `horizon_ns` that are due a look, each with its number among its signal's looks."""
        due = []
        for seen in sorted(each for each in self.pending if each.toa_ns < horizon_ns):
            self.pending.remove(seen)
            self._tokens = min(self._tokens + abs(seen.toa_ns - self._now_ns) / NS * _TOKENS_PER_S, _MAX_TOKENS)
            self._now_ns = seen.toa_ns
            self._signals = [each for each in self._signals if abs(seen.toa_ns - each.heard_ns) < _SILENT_NS]
            own = (each for each in self._signals if each.report.clock == seen.clock)
            signal = min(own, key=lambda each: abs(each.report.sent_hz - seen.sent_hz), default=None)
            if signal and abs(signal.report.sent_hz - seen.sent_hz) < _SAME_HZ[bool(seen.clock)]:
                signal.heard_ns = seen.toa_ns
                interval_s = min(_FIRST_INTERVAL_S * 2 ** min(signal.looks - 1, 9), _LONGEST_INTERVAL_S)
                if seen.toa_ns - signal.report.toa_ns < to_ns(interval_s) or self._tokens < 1:
                    continue
                signal.report, signal.looks = seen, signal.looks + 1
            elif self._tokens >= 1:
                self._signals.append(signal := _Signal(seen, seen.toa_ns))
            else:
                continue
            self._tokens -= 1
            due.append((seen, signal.looks))
        return due

    def measured(self, emissions: Iterable[Emission]) -> None:
        """Takes the emissions that a look has found."""
        for new in emissions:
            kept = (old for old in self._emissions if abs(new.time_ns - old.time_ns) < _LISTED_NS)
            near_hz = 50 + new.bandwidth_hz
            self._emissions = [*(old for old in kept if abs(old.freq_hz - new.freq_hz) > near_hz), new]

    def summary(self, now_ns: int) -> list[Json]:
        """The signals on the air with the beacon channels that they hurt, for status. Local signals are listed too."""
        signals = [each for each in self._signals if now_ns - each.heard_ns < _SILENT_NS]
        emissions = [
            each
            for each in self._emissions
            if now_ns - each.time_ns < _LISTED_NS and any(abs(s.report.sent_hz - each.freq_hz) < 9e3 for s in signals)
        ]
        found: list[tuple[float, float, str | None]] = [
            (e.freq_hz + e.crystal_hz, e.bandwidth_hz, e.modulation) for e in emissions
        ]
        for signal in (each for each in signals if each.looks > 1):
            if all(abs(signal.report.sent_hz - freq_hz) > 9e3 for freq_hz, *_ in found):
                found.append((signal.report.sent_hz, 0.0, None))
        return [
            {
                "freq_hz": round(freq_hz),
                "bandwidth_hz": round(width_hz),
                "modulation": modulation,
                "channels_hz": channels_near(freq_hz, width_hz),
            }
            for freq_hz, width_hz, modulation in sorted(found, key=lambda row: row[0])
        ]
