"""Alerts as HTTP requests."""

import json
import urllib.error
import urllib.request
from typing import Any

from meolut.services.alerts.targets.target import TIMEOUT_S, RefusedError
from meolut.services.archive.alerts import Outgoing
from meolut.settings.operation import Webhook, revealed


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Refuses redirects, since a redirected POST would become a GET and count as delivered without its body."""

    def redirect_request(self, *arguments: Any, **options: Any) -> None:
        return None


def headers_of(hook: Webhook) -> dict[str, str]:
    """A webhook's headers, with their secrets read."""
    return {name: revealed(value) for name, value in hook.headers.items()}


def post(hook: Webhook, alert: Outgoing) -> None:
    """Posts an alert as JSON, and raises unless the answer has a 2xx status."""
    headers = headers_of(hook) | {"Content-Type": "application/json", "Idempotency-Key": alert["id"]}
    request = urllib.request.Request(hook.url, json.dumps(alert).encode(), headers)
    try:
        urllib.request.build_opener(_NoRedirects).open(request, timeout=TIMEOUT_S).close()
    except urllib.error.HTTPError as error:
        with error:
            raise RefusedError.of_http(error.code, error.headers.get("Retry-After", "")) from None
