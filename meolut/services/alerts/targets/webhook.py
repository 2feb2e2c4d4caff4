"""Alerts as HTTP requests."""

import json
import time
import urllib.error
import urllib.request
from email.utils import parsedate_to_datetime
from typing import Any

from meolut.services.alerts.targets.target import TIMEOUT_S, RefusedError
from meolut.services.archive.alerts import Alert
from meolut.settings.operation import Webhook, revealed


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST would become a GET, and count as delivered without its body."""

    def redirect_request(self, *arguments: Any, **options: Any) -> None:
        return None


def headers_of(hook: Webhook) -> dict[str, str]:
    return {name: revealed(value) for name, value in hook.headers.items()}


def _retry_after_s(text: str) -> float:
    try:
        return float(int(text)) if text.strip().isdecimal() else parsedate_to_datetime(text).timestamp() - time.time()
    except (ValueError, TypeError, OverflowError):
        return 0.0


def post(hook: Webhook, alert: Alert) -> None:
    headers = headers_of(hook) | {"Content-Type": "application/json", "Idempotency-Key": alert["id"]}
    request = urllib.request.Request(hook.url, json.dumps(alert).encode(), headers)
    try:
        urllib.request.build_opener(_NoRedirects).open(request, timeout=TIMEOUT_S).close()
    except urllib.error.HTTPError as error:
        with error:
            busy, wait_s = error.code in (429, 503), _retry_after_s(error.headers.get("Retry-After", ""))
        # Its reason is the server's own text, which may quote a header.
        raise RefusedError(f"HTTP {error.code}", error.code < 500 and not busy, busy, wait_s) from None
