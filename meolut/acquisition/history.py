"""Which satellite an antenna was on at each instant. While it slews the answer is none."""

from collections import deque


class PointingHistory:
    """Pairs of an instant and the satellite from then on."""

    def __init__(self, satellite: str | None) -> None:
        self.changes: deque[tuple[int, str | None]] = deque([(0, satellite)], maxlen=100_000)

    def set(self, time_ns: int, satellite: str | None) -> None:
        while len(self.changes) > 1 and self.changes[-1][0] >= time_ns:
            self.changes.pop()
        if satellite != self.changes[-1][1]:
            self.changes.append((time_ns, satellite))

    def during(self, first_ns: int, last_ns: int) -> str | None:
        for from_ns, satellite in reversed(list(self.changes)):
            if from_ns <= last_ns:
                return satellite if from_ns <= first_ns else None
        return None
