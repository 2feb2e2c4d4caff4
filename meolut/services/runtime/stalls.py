"""Notices that a replay has stopped, and says where each of its processes stood."""

import contextlib
import mmap
import struct
import sys
import threading
import time
import traceback
from collections.abc import Mapping
from pathlib import Path

from meolut.services.runtime.context import ServiceContext

# Without progress: while every process idles, and while one works, as it does when it compiles.
IDLE_S, BUSY_S = 30.0, 900.0
_BEAT_S, _SILENT_S, _BUSY_SHARE = 0.5, 5.0, 0.05
_RECORD = struct.Struct("dd4000s")
_PACKAGE = Path(__file__).parents[2]


class Pulse:
    """What a child last said of itself. It lies in shared memory, so it can be read when the child is stuck."""

    def __init__(self) -> None:
        self._shared = mmap.mmap(-1, _RECORD.size)

    def start(self, context: ServiceContext) -> None:
        """Starts the thread that updates it."""
        threading.Thread(target=self._beat, args=[context], daemon=True).start()

    def _beat(self, context: ServiceContext) -> None:
        while True:
            # The service may be changing what `where` reads.
            with contextlib.suppress(RuntimeError):
                text = "; ".join(filter(None, [context.where(), *_places()]))
                _RECORD.pack_into(self._shared, 0, time.monotonic(), time.process_time(), text.encode())
            time.sleep(_BEAT_S)

    @property
    def cpu_s(self) -> float:
        """The CPU time that the child has used."""
        return float(_RECORD.unpack_from(self._shared)[1])

    def __str__(self) -> str:
        at_s, _, data = _RECORD.unpack_from(self._shared)
        text = str(data.rstrip(b"\0").decode(errors="replace"))
        silent_s = time.monotonic() - at_s
        if not at_s:
            return "it never started"
        return f"silent for {silent_s:.0f} s, and before that: {text}" if silent_s > _SILENT_S else text


def _places() -> list[str]:
    """Each other thread's innermost line of this package."""
    places = []
    for thread, top in sys._current_frames().items():
        ours = (pair for pair in traceback.walk_stack(top) if pair[0].f_code.co_filename.startswith(str(_PACKAGE)))
        if thread != threading.get_ident() and (found := next(ours, None)):
            places.append(f"in {found[0].f_code.co_name} at {Path(found[0].f_code.co_filename).name}:{found[1]}")
    return sorted(set(places))


class StallWatch:
    """Watches a replay's progress and its processes' CPU time."""

    def __init__(self, pulses: Mapping[str, Pulse]) -> None:
        self._pulses = pulses
        self._progress = object()
        self._checked_at = time.monotonic()
        self._still_s = self._idle_s = 0.0
        self._cpu_s = [0.0] * len(pulses)

    def check(self, progress: object) -> None:
        """Raises ChildProcessError if `progress` has not changed for too long. It should be called often."""
        if progress != self._progress:
            self._progress, self._still_s, self._idle_s = progress, 0.0, 0.0
        if time.monotonic() - self._checked_at < 2 * _BEAT_S:
            return
        # Counted in steps, since the caller itself may have been paused.
        self._checked_at, before = time.monotonic(), self._cpu_s
        self._cpu_s = [pulse.cpu_s for pulse in self._pulses.values()]
        busy = any(now - then > 2 * _BEAT_S * _BUSY_SHARE for now, then in zip(self._cpu_s, before, strict=True))
        self._still_s = self._still_s + 2 * _BEAT_S
        self._idle_s = 0.0 if busy else self._idle_s + 2 * _BEAT_S
        if self._idle_s > IDLE_S or self._still_s > BUSY_S:
            lines = "".join(f"\n  {name}: {pulse}" for name, pulse in self._pulses.items())
            raise ChildProcessError(f"the replay has made no progress for {self._still_s:.0f} s. Its processes:{lines}")
