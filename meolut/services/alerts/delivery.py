"""Takes alerts to webhooks and to a folder, in order, trying until each has arrived."""

import json
import os
import queue
import threading
import time
import urllib.error
import urllib.request
from collections import deque
from collections.abc import Callable
from functools import partial
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from meolut.services.alerts.text import as_text
from meolut.services.archive.alerts import Alert
from meolut.services.runtime.context import ServiceContext
from meolut.settings.operation import Alerts

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 30.0
_TIMEOUT_S = 10.0


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST would become a GET, and count as delivered without its body."""

    def redirect_request(self, *arguments: Any, **options: Any) -> None:
        return None


def post(url: str, alert: Alert) -> None:
    headers = {"Content-Type": "application/json", "Idempotency-Key": alert["id"]}
    request = urllib.request.Request(url, json.dumps(alert).encode(), headers)
    urllib.request.build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_S).close()


def write_files(folder: Path, alert: Alert) -> None:
    """Under hidden names first, so that whoever watches the folder never sees half a file."""
    folder.mkdir(parents=True, exist_ok=True)
    stem = "_".join([alert["time"][:19].replace(":", ""), alert["hex_id"], alert["kind"], alert["id"][:8]])
    for suffix, text in (("txt", as_text(alert)), ("json", json.dumps(alert, indent=1))):
        with (folder / ".writing").open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        (folder / ".writing").replace(folder / f"{stem}.{suffix}")


class DeliveryQueues:
    """A thread for each target, so that one that is down delays no other."""

    def __init__(self, context: ServiceContext, settings: Alerts) -> None:
        self._context = context
        ways: dict[str, Callable[[Alert], None]] = {url: partial(post, url) for url in settings.webhooks}
        if settings.folder:
            ways["folder"] = partial(write_files, settings.folder)
        self._queues = {target: deque[Alert]() for target in ways}
        self._wake = {target: threading.Event() for target in ways}
        # The ID and target of each alert that has arrived.
        self.receipts: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()
        for target, send in ways.items():
            threading.Thread(target=self._deliver, args=(target, send), daemon=True).start()

    @property
    def targets(self) -> list[str]:
        return list(self._queues)

    @property
    def waiting(self) -> int:
        return sum(map(len, self._queues.values()))

    def take(self, target: str, alert: Alert) -> None:
        if target in self._queues:
            self._queues[target].append(alert)
            self._wake[target].set()

    def _deliver(self, target: str, send: Callable[[Alert], None]) -> None:
        waiting, pause_s = self._queues[target], _FIRST_PAUSE_S
        # A webhook's path and query often hold its secret.
        shown = "the alert folder" if target == "folder" else f"the webhook at {urlsplit(target).hostname}"
        while self._wake[target].wait():
            self._wake[target].clear()
            while waiting:
                try:
                    send(waiting[0])
                except (OSError, HTTPException, ValueError) as error:
                    self._context.report_problem(
                        "delivery_errors", f"cannot deliver to {shown} ({error}); alerts wait and are tried again"
                    )
                    # One alert that the receiver refuses must not hold up the rest.
                    if isinstance(error, urllib.error.HTTPError) and error.code in (400, 413, 422):
                        waiting.rotate(-1)
                    time.sleep(pause_s)
                    pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
                    continue
                self.receipts.put((waiting[0]["id"], target))
                waiting.popleft()
                self._context.counters["delivered"] += 1
                pause_s = _FIRST_PAUSE_S
