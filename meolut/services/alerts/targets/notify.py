"""Alerts as notifications, through Apprise. Its URLs hold their secrets, so none is shown or stored."""

import hashlib
import logging
import re
import threading
from functools import cache, partial
from typing import Any

from meolut.errors import InputError
from meolut.services.alerts.targets.target import RefusedError, Target
from meolut.services.alerts.text import as_brief, title
from meolut.services.archive.alerts import Outgoing
from meolut.settings.operation import Secret, revealed

# The attributes in which Apprise's services list their recipients.
_RECIPIENT_LISTS = ("targets", "topics", "rooms", "users", "channels", "devices", "recipients")
# After these a client repeats the request as a GET, without its body.
_LOSSY_REDIRECTS = (301, 302, 303)
# While a thread sends a notification, `responses` collects the HTTP responses that it gets.
_sending = threading.local()


def _service(url: str) -> str:
    return found[1] if (found := re.match(r"(\w{1,16})://", url)) else "unknown"


def _services(url: str) -> list[Any]:
    try:
        import apprise
    except ImportError:
        raise InputError("alerts.notify needs Apprise: `pip install 'meolut[notify]'`") from None
    logging.getLogger("apprise").propagate = False
    if not (made := apprise.Apprise()).add(url):
        raise InputError(f"alerts.notify: Apprise does not accept the {_service(url)}:// URL; compare it with its wiki")
    return list(made)


def _recipients(services: list[Any]) -> list[tuple[Any, dict[str, list[Any]]]]:
    """For each recipient, its service and the values of that service's lists that leave only this one."""
    found = []
    for service in services:
        lists = {name: each for name in _RECIPIENT_LISTS if isinstance(each := getattr(service, name, None), list)}
        alone = [{key: [one] * (key == name) for key in lists} for name, each in lists.items() for one in each]
        found += [(service, each) for each in (alone if len(alone) > 1 else [{}])]
    return found


@cache
def _watch_responses() -> None:
    """Hooks Apprise's HTTP library, since Apprise reports only success or failure and follows every redirect."""
    from requests import RequestException
    from requests.adapters import HTTPAdapter

    plain = HTTPAdapter.send

    def send(adapter: HTTPAdapter, request: Any, *arguments: Any, **options: Any) -> Any:
        response = plain(adapter, request, *arguments, **options)
        if (responses := getattr(_sending, "responses", None)) is not None:
            responses.append(response)
            if response.status_code in _LOSSY_REDIRECTS and request.method != "GET":
                response.close()
                raise RequestException
        return response

    HTTPAdapter.send = send  # type: ignore[method-assign, assignment]


def _is_logged_in(service: Any) -> bool:
    """Whether it has traded a password for a session, which servers such as Matrix's allow only a few times."""
    return bool(service.user and service.password and getattr(service, "access_token", None))


class Notifier:
    """One Apprise URL. Each recipient is a target of its own, so that one who is refused draws no repeats to others."""

    def __init__(self, url: str | Secret) -> None:
        self._url, text = url, revealed(url)
        self._count = len(_recipients(_services(text)))
        self._key = f"notify://{_service(text)}/{hashlib.sha256(text.encode()).hexdigest()[:16]}"
        # The URL and its services, while one of those holds a session.
        self._session: tuple[str, list[Any]] | None = None
        self._lock = threading.Lock()

    def targets(self) -> list[Target]:
        """A target for each recipient."""
        keys = [self._key, *(f"{self._key}#{number}" for number in range(2, self._count + 1))]
        return [Target(key, key, partial(self._send, index)) for index, key in enumerate(keys)]

    def _send(self, index: int, alert: Outgoing) -> None:
        with self._lock:
            url = revealed(self._url)
            services = self._session[1] if self._session and self._session[0] == url else _services(url)
            # A secret may have gained recipients since the start; the last target takes them on.
            chosen = _recipients(services)[index : None if index == self._count - 1 else index + 1]
            expired = False
            try:
                for service, lists in chosen:
                    _notify(service, lists, alert)
            except RefusedError as error:
                expired = str(error) == "HTTP 401"
                raise
            finally:
                self._session = (url, services) if not expired and any(map(_is_logged_in, services)) else None


def _notify(service: Any, lists: dict[str, list[Any]], alert: Outgoing) -> None:
    from apprise import Apprise

    _watch_responses()
    whole = {name: getattr(service, name) for name in lists}
    responses = list[Any]()

    def send(*arguments: Any, **options: Any) -> Any:
        # Apprise may call this on a thread of its own.
        _sending.responses = responses
        try:
            return type(service).send(service, *arguments, **options)
        finally:
            _sending.responses = None

    vars(service).update(lists, send=send)
    try:
        sent = Apprise(service).notify(as_brief(alert), title(alert), notify_type="warning", body_format="text")
    finally:
        vars(service).update(whole)
        del service.send
    if sent:
        return
    if refusals := [response for response in responses if response.status_code >= 300]:
        worst = max(reversed(refusals), key=lambda response: (response.status_code == 401, response.status_code == 429))
        raise RefusedError.of_http(worst.status_code, worst.headers.get("Retry-After", ""))
    raise RefusedError("it failed; `apprise -vv -b test URL` shows why", own_fault=False)
