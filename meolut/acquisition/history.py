"""Which satellite an antenna followed at each time. While it slews it follows none."""

from collections import deque


class PointingHistory:
    """One antenna's changes of satellite, each as a time and the satellite that it followed from then on."""

    def __init__(self, satellite: str | None) -> None:
        self.changes: deque[tuple[int, str | None]] = deque([(0, satellite)], maxlen=100_000)

    def set(self, time_ns: int, satellite: str | None) -> None:
        """Notes that the antenna follows that satellite, or none, from that time on."""
        while len(self.changes) > 1 and self.changes[-1][0] >= time_ns:
            self.changes.pop()
        if satellite != self.changes[-1][1]:
            self.changes.append((time_ns, satellite))

    def during(self, first_ns: int, last_ns: int) -> str | None:
        """The satellite that the antenna followed throughout that span, or None."""
        for from_ns, satellite in reversed(list(self.changes)):
            if from_ns <= last_ns:
                return satellite if from_ns <= first_ns else None
        return None
