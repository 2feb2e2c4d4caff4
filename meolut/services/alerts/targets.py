"""The places that alerts go to, and how one alert is handed to each."""

import hashlib
import json
import os
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from meolut.services.alerts.text import as_text
from meolut.services.archive.alerts import Alert
from meolut.settings.operation import Alerts, Webhook

_TIMEOUT_S = 10.0


class RefusedError(OSError):
    """The target answered, and did not take this alert."""

    def __init__(self, text: str, own_fault: bool, busy: bool = False, retry_after_s: float = 0.0) -> None:
        """`own_fault` says that another alert may well be taken; `busy` that none will, for now."""
        super().__init__(text)
        self.own_fault, self.busy, self.retry_after_s = own_fault, busy, retry_after_s


class Target(NamedTuple):
    # As the outbox knows it.
    key: str
    # It changes when alerts would reach someone else.
    address: str
    send: Callable[[Alert], None]
    # How many beacons' alerts may be on their way at once.
    lanes: int = 1

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(os.fsencode(self.address)).hexdigest()[:16]


def shown(key: str) -> str:
    """A webhook's path and query often hold its secret."""
    return "the alert folder" if key == "folder" else f"the webhook at {urlsplit(key).hostname}"


def targets(settings: Alerts) -> list[Target]:
    found = [Target(hook.url, hook.url, partial(post, hook), lanes=8) for hook in settings.webhooks]
    if folder := settings.folder:
        found.append(Target("folder", str(folder.resolve()), partial(write_files, folder)))
    return list({target.key: target for target in found}.values())


def check_targets(settings: Alerts) -> None:
    """That their secrets can be read. Nothing is sent."""
    for hook in settings.webhooks:
        _headers(hook)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST would become a GET, and count as delivered without its body."""

    def redirect_request(self, *arguments: Any, **options: Any) -> None:
        return None


def _headers(hook: Webhook) -> dict[str, str]:
    return {name: value if isinstance(value, str) else value.read() for name, value in hook.headers.items()}


def _retry_after_s(text: str) -> float:
    try:
        return float(int(text)) if text.strip().isdecimal() else parsedate_to_datetime(text).timestamp() - time.time()
    except (ValueError, TypeError, OverflowError):
        return 0.0


def post(hook: Webhook, alert: Alert) -> None:
    headers = _headers(hook) | {"Content-Type": "application/json", "Idempotency-Key": alert["id"]}
    request = urllib.request.Request(hook.url, json.dumps(alert).encode(), headers)
    try:
        urllib.request.build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_S).close()
    except urllib.error.HTTPError as error:
        with error:
            busy, wait_s = error.code in (429, 503), _retry_after_s(error.headers.get("Retry-After", ""))
        # Its reason is the server's own text, which may quote a header.
        raise RefusedError(f"HTTP {error.code}", error.code < 500 and not busy, busy, wait_s) from None


def write_files(folder: Path, alert: Alert) -> None:
    """Under hidden names first, so that whoever watches the folder never sees half a file."""
    folder.mkdir(parents=True, exist_ok=True)
    stem = "_".join([alert["time"][:19].replace(":", ""), alert["hex_id"], alert["kind"], alert["id"][:8]])
    for suffix, text in (("txt", as_text(alert)), ("json", json.dumps(alert, indent=1))):
        write_whole(folder / f"{stem}.{suffix}", text)


def write_whole(path: Path, text: str) -> None:
    with path.with_name(".writing").open("w", encoding="utf-8", newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    path.with_name(".writing").replace(path)
