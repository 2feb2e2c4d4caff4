"""Alerts as notifications, through Apprise. Its URLs hold their secrets, so none is shown or stored."""

import hashlib
import logging
import re
from typing import Any

from meolut.errors import InputError
from meolut.services.alerts.targets.target import RefusedError
from meolut.services.alerts.text import TITLES, as_brief
from meolut.services.archive.alerts import Alert
from meolut.settings.operation import Secret, revealed


def _service(url: str) -> str:
    return found[1] if (found := re.match(r"(\w{1,16})://", url)) else "unknown"


def key(url: str | Secret) -> str:
    text = revealed(url)
    return f"notify://{_service(text)}/{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def notifier(url: str) -> Any:
    try:
        import apprise
    except ImportError:
        raise InputError("alerts.notify needs Apprise: `pip install 'meolut[notify]'`") from None
    logging.getLogger("apprise").propagate = False
    if not (made := apprise.Apprise()).add(url):
        raise InputError(f"alerts.notify: Apprise does not accept the {_service(url)}:// URL; compare it with its wiki")
    return made


def send(url: str | Secret, alert: Alert) -> None:
    title = f"{TITLES[alert['kind']]}: {alert['hex_id']}"
    if not notifier(revealed(url)).notify(as_brief(alert), title, notify_type="warning", body_format="text"):
        raise RefusedError("it failed; `apprise -vv -b test URL` shows why", own_fault=False)
