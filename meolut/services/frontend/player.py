"""A front end for recorded snippets: it sends them again, and answers requests from the recorded answers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

from meolut.errors import InputError
from meolut.geo.timescale import NS
from meolut.recordings.recording import Capture, Recording
from meolut.services.net import link
from meolut.services.net.messages import (
    AntennaProgress,
    CutReply,
    CutRequest,
    End,
    Finished,
    FoundSnippet,
    Keep,
    Message,
    NoCut,
    SnippetMessage,
    decode,
)
from meolut.services.net.wire import RawMessage, WireError

_WINDOW = 400


S = TypeVar("S", bound=SnippetMessage)


def _read(recording: Recording, capture: Capture, kind: type[S]) -> S:
    samples = b"".join(block.tobytes() for block in recording.blocks(capture))
    try:
        return decode(RawMessage(dict(capture.header or {}), samples), [kind])
    except WireError as error:
        raise InputError(
            f"{capture.path or recording.path}: a snippet or its meolut:header is damaged ({error})"
        ) from None


def _is_cut(capture: Capture) -> bool:
    return (capture.header or {}).get("kind") == CutReply.kind


def play(recording: Recording, sender: link.Sender) -> None:
    """Sends a recording's snippets to the correlator, and answers its requests."""
    cuts = list(filter(_is_cut, recording.captures))
    script = _script(recording)
    allowed_ns, waiting = 0, next(script, None)
    while True:
        link.wait(sender, timeout_s=0.02)
        # A progress message always goes, or the correlator could not move on to allow the next snippet.
        while (
            waiting
            and len(sender.spool) < _WINDOW
            and not (isinstance(waiting, FoundSnippet) and waiting.time_ns >= allowed_ns)
        ):
            sender.send(waiting)
            waiting = next(script, None)
        for asked in sender.pump():
            match asked:
                case Finished():
                    return
                case Keep():
                    allowed_ns = asked.time_ns + 10 * NS
                case CutRequest():
                    near = (c for c in cuts if abs((c.header or {})["asked_ns"] - asked.time_ns) < NS // 100)
                    found = next((c for c in near if abs((c.center_hz or 0) - asked.center_hz) < 1e3), None)
                    answer = _read(recording, found, CutReply) if found else NoCut(request=0)
                    sender.send(replace(answer, request=asked.request))


def _script(recording: Recording) -> Iterator[Message]:
    first = (recording.captures[0].header or {}) if recording.captures else {}
    yield AntennaProgress(time_ns=1, satellite=first.get("satellite"), host_clock=bool(first.get("host_clock")))
    for capture in sorted((c for c in recording.captures if not _is_cut(c)), key=lambda c: c.time_ns or 0):
        item = _read(recording, capture, FoundSnippet)
        yield AntennaProgress(time_ns=item.time_ns, satellite=item.satellite, host_clock=item.host_clock)
        yield item
    yield End()
