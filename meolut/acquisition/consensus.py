"""Decides by majority which antennas' clocks are right, from how far each is ahead of its host's clock."""

import time
from collections.abc import Iterator, Mapping

# Buffers and NTP leave no more than this between two correct clocks. GPS time is 18 s from UTC.
_AGREE_S = 4.0
_WAIT_S = 6.0
# The hosts count as one device and win a tie. What was believed until now counts for more.
_HOST_VOTES, _STANDING_VOTES = 1.1, 1.5


def span(seconds: float) -> str:
    """A time difference in words, such as "3.0 hours ahead of"."""
    size_s = abs(seconds)
    way = "ahead of" if seconds > 0 else "behind"
    unit_s, unit = next(
        pair for pair in ((31_557_600, "years"), (86_400, "days"), (3600, "hours"), (1, "s")) if size_s > 2 * pair[0]
    )
    return f"{size_s / unit_s:.1f} {unit} {way}"


class Consensus:
    """The vote among the antennas' clocks and the hosts'."""

    def __init__(self, devices: Mapping[str, str]) -> None:
        """`devices` gives each antenna's device. The antennas of one device share a clock, and so have one vote."""
        self._devices, self._since = devices, 0.0
        self._ahead_s: dict[str, float] = {}
        self._heard: set[str] = set()
        # Of the station's time over the hosts'; None until it is settled.
        self._agreed_s: float | None = None

    def note(self, antenna: str, ahead_s: float | None, host_clock: bool) -> None:
        """Takes an antenna's report of how far its clock is ahead of its host's."""
        self._since = self._since or time.monotonic()
        self._heard.add(antenna)
        self._ahead_s.pop(antenna, None)
        if ahead_s is not None and not host_clock and antenna in self._devices:
            self._ahead_s[antenna] = ahead_s

    def error_s(self, ahead_s: float | None) -> float | None:
        """The correction to subtract from the times of an antenna that is so far ahead. None until all have voted."""
        if ahead_s is None:
            return 0.0
        if self._agreed_s is not None and abs(ahead_s - self._agreed_s) < _AGREE_S:
            return 0.0
        standing_s = self._agreed_s
        complete = self._heard >= set(self._devices) or time.monotonic() - self._since > _WAIT_S

        def votes(option_s: float) -> float:
            devices = {self._devices[name] for name, own_s in self._ahead_s.items() if abs(own_s - option_s) < _AGREE_S}
            stands = standing_s is not None and abs(option_s - standing_s) < _AGREE_S
            return len(devices) + _HOST_VOTES * (abs(option_s) < _AGREE_S) + _STANDING_VOTES * stands

        best_s = max([0.0, *filter(None, [standing_s]), *self._ahead_s.values()], key=votes)
        if complete:
            self._agreed_s = best_s
        elif abs(ahead_s - best_s) >= _AGREE_S:
            return None
        return 0.0 if abs(ahead_s - best_s) < _AGREE_S else ahead_s - best_s

    def fault(self, antenna: str) -> str | None:
        """A description of the antenna's clock error, or None if it agrees with the others."""
        error_s = self.error_s(self._ahead_s.get(antenna))
        others = "the other antennas'" if self._agreed_s else "its computer's clock"
        return f"its time tags are {span(error_s)} {others}" if error_s else None

    def problems(self) -> Iterator[str]:
        """Yields a warning if the antennas agree with each other and not with the computer."""
        if self._agreed_s and abs(self._agreed_s) > _AGREE_S:
            yield f"the antennas agree on a time {span(self._agreed_s)} the computer's, and are believed. Check NTP"
