"""What every kind of target offers."""

import hashlib
import os
import time
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from typing import NamedTuple

from meolut.errors import InputError
from meolut.services.archive.alerts import Outgoing
from meolut.settings.operation import Only

TIMEOUT_S = 10.0


class RefusedError(OSError):
    """The target answered, and did not take this alert."""

    def __init__(self, text: str, own_fault: bool, busy: bool = False, retry_after_s: float = 0.0) -> None:
        """`own_fault` says that another alert may well be taken; `busy` that none will, for now."""
        super().__init__(text)
        self.own_fault, self.busy, self.retry_after_s = own_fault, busy, retry_after_s

    @classmethod
    def of_http(cls, status: int, retry_after: str) -> "RefusedError":
        """The refusal for an HTTP status and Retry-After header.

        The server's text is left out, as it may quote a secret.
        """
        busy = status in (429, 503)
        moved = ", a redirect that would lose the message; give the new address" * (300 <= status < 400)
        return cls(f"HTTP {status}{moved}", status < 500 and not busy, busy, _retry_after_s(retry_after))


def _retry_after_s(text: str) -> float:
    try:
        return float(int(text)) if text.strip().isdecimal() else parsedate_to_datetime(text).timestamp() - time.time()
    except (ValueError, TypeError, OverflowError):
        return 0.0


def cause(failure: Exception) -> str:
    """Why a delivery failed, in words. An unforeseen error's text may quote a secret, so only its type is given."""
    if isinstance(failure, OSError | HTTPException | InputError):
        return str(getattr(failure, "reason", failure))
    return f"an unexpected {type(failure).__name__}; please report this"


class Target(NamedTuple):
    """One place to which alerts are delivered."""

    # As the outbox knows it.
    key: str
    # It changes when alerts would reach someone else.
    address: str
    # Raises unless the message has arrived. It may return a reservation about that, in words.
    send: Callable[[Outgoing], str | None]
    # How many beacons' alerts may be on their way at once.
    concurrency: int = 1
    # What is amiss though its alerts count as delivered.
    problems: Callable[[], list[str]] = list
    only: Only | None = None

    @property
    def fingerprint(self) -> str:
        """A hash of its address, by which a change is noticed without storing a secret."""
        return hashlib.sha256(os.fsencode(self.address)).hexdigest()[:16]
