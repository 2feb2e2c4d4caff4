"""What every kind of target offers."""

import hashlib
import os
from collections.abc import Callable
from typing import NamedTuple

from meolut.services.archive.alerts import Alert

TIMEOUT_S = 10.0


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
    # What is amiss though its alerts count as delivered.
    problems: Callable[[], list[str]] = list

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(os.fsencode(self.address)).hexdigest()[:16]
