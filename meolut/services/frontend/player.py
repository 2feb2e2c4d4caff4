"""A front end for recorded snippets: it sends them again, and answers requests from the recorded answers."""

from collections import deque
from collections.abc import Iterator

from meolut.errors import InputError
from meolut.geo.timescale import NS
from meolut.recordings.recording import Capture, Recording
from meolut.services.net import link
from meolut.services.net.wire import Message, message

_WINDOW = 400


def _message(recording: Recording, capture: Capture) -> Message:
    if not capture.header:
        raise InputError(f"{capture.path or recording.path}: a snippet lacks its meolut:header; the file is damaged")
    return Message(dict(capture.header), b"".join(block.tobytes() for block in recording.blocks(capture)))


def play(recording: Recording, sender: link.Sender) -> None:
    def kind(capture: Capture) -> object:
        return (capture.header or {}).get("kind")

    cuts = [capture for capture in recording.captures if kind(capture) == "cut"]
    snippets = deque(sorted((c for c in recording.captures if kind(c) != "cut"), key=lambda c: c.time_ns or 0))
    labels = (recording.captures[0].header or {}) if recording.captures else {}
    script = _script(recording, snippets, {key: labels.get(key) for key in ("satellite", "host_clock")})
    allowed_ns, waiting = 0, next(script, None)
    while True:
        link.wait(sender, timeout_s=0.02)
        # A progress message always goes, or the correlator could not move on to allow the next snippet.
        while (
            waiting
            and len(sender.spool) < _WINDOW
            and (waiting.kind != "snippet" or waiting.header["time_ns"] < allowed_ns)
        ):
            sender.send(waiting)
            waiting = next(script, None)
        for asked in sender.pump():
            header = asked.header
            if asked.kind == "finished":
                return
            if asked.kind == "keep":
                allowed_ns = header["time_ns"] + 10 * NS
            elif asked.kind == "cut":
                near = (c for c in cuts if abs((c.header or {})["asked_ns"] - header["time_ns"]) < NS // 100)
                found = next((c for c in near if abs((c.center_hz or 0) - header["center_hz"]) < 1e3), None)
                answer = _message(recording, found) if found else message("no cut")
                sender.send(answer._replace(header=answer.header | {"request": header["request"]}))


def _script(recording: Recording, snippets: deque[Capture], labels: dict[str, object]) -> Iterator[Message]:
    yield message("progress", time_ns=1, **labels)
    for capture in snippets:
        item = _message(recording, capture)
        labels = {key: item.header.get(key) for key in labels}
        yield message("progress", time_ns=capture.time_ns, **labels)
        yield item
    yield message("end")
