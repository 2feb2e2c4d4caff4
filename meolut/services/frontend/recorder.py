"""Records an antenna's baseband or snippets as a folder of SigMF pieces, within a quota."""

import contextlib
import json
from pathlib import Path
from typing import Any

from meolut.acquisition.clock import Start
from meolut.acquisition.history import PointingHistory
from meolut.arrays import Samples
from meolut.geo.timescale import NS, format_utc, to_ns
from meolut.recordings import sigmf
from meolut.recordings.recording import Encoding
from meolut.services.net.messages import SnippetMessage
from meolut.services.runtime.context import ServiceContext
from meolut.settings.paths import file_name
from meolut.settings.station import Station
from meolut.waveforms.fgb.sampling import RATE_HZ

_PIECE_BYTES = 64 << 20
_META_EVERY_NS = 2 * NS
_ENCODING = Encoding("cf32_le")


class Recorder:
    """One antenna's recorder."""

    def __init__(self, context: ServiceContext, station: Station, name: str, history: PointingHistory) -> None:
        assert station.record
        self._context, self._history, self.what = context, history, station.record.what
        self._folder = station.record.folder / file_name(name)
        self._quota_bytes = station.record.quota_bytes / len(station.channels)
        self._path: Path | None = None
        self._captures: list[dict[str, Any]] = []
        self._rate_hz = float(RATE_HZ)
        self._count = 0
        self._described_ns = 0
        self._run, self._run_count = Start(0, None), 0

    def baseband(self, start: Start | None, samples: Samples, rate_hz: float) -> None:
        """Records samples, which begin a new run if `start` is given."""
        if start:
            self._run, self._run_count = start, 0
        time_ns = self._run.time_ns + to_ns(self._run_count / rate_hz)
        self._rate_hz = rate_hz
        self._run_count = self._run_count + len(samples)
        facts = {"core:frequency": self._run.center_hz, "meolut:host_clock": self._run.host_clock}
        self._write(time_ns, samples.tobytes(), facts, new_capture=bool(start))

    def snippet(self, item: SnippetMessage) -> None:
        """Records a snippet with its header."""
        # One SigMF file has one rate, so each generation's snippets have their own in their headers.
        facts = {"core:frequency": item.center_hz, "meolut:header": item.encode().header}
        self._write(item.time_ns, item.payload, facts, new_capture=True)

    def close(self) -> None:
        """Finishes the current piece."""
        with contextlib.suppress(OSError):
            self._describe()

    def _write(self, time_ns: int, data: bytes, facts: dict[str, Any], new_capture: bool) -> None:
        try:
            if not self._path or self._count * _ENCODING.sample_bytes > min(_PIECE_BYTES, self._quota_bytes / 8):
                self._next_piece(time_ns)
            assert self._path
            if new_capture or not self._captures:
                self._captures.append({"core:sample_start": self._count, "core:datetime": format_utc(time_ns)} | facts)
            with self._path.open("ab") as file:
                file.write(data)
            self._count += len(data) // _ENCODING.sample_bytes
            if new_capture or abs(time_ns - self._described_ns) > _META_EVERY_NS:
                self._described_ns = time_ns
                self._describe()
        except OSError as error:
            self._context.report_problem(
                "recording_errors", f"cannot record to {self._folder} ({error.strerror}); free some disk space"
            )
            self._path = None

    def _next_piece(self, time_ns: int) -> None:
        self._describe()
        self._folder.mkdir(parents=True, exist_ok=True)
        pieces = sorted(self._folder.glob("meolut-*.sigmf-data"))
        sizes = [sum(f.stat().st_size for f in (p, p.with_suffix(".sigmf-meta")) if f.exists()) for p in pieces]
        while pieces and sum(sizes) > 0.8 * self._quota_bytes:
            pieces[0].with_suffix(".sigmf-meta").unlink(missing_ok=True)
            pieces.pop(0).unlink()
            del sizes[0]
        self._path = self._folder / f"meolut-{format_utc(time_ns).replace(':', '').replace('.', '-')}.sigmf-data"
        self._path.write_bytes(b"")
        self._captures, self._count, self._described_ns = [], 0, 0

    def _describe(self) -> None:
        if self._path and self._captures:
            extra = {"meolut:content": self.what, "meolut:pointing": list(self._history.changes)[-20:]}
            meta = sigmf.meta(_ENCODING, self._rate_hz, self._captures, f"Recorded {self.what}", extra=extra)
            self._path.with_suffix(".new").write_text(json.dumps(meta))
            self._path.with_suffix(".new").replace(self._path.with_suffix(".sigmf-meta"))
