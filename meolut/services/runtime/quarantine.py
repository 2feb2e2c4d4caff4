"""Keeps a message on which a service failed out of the way of those behind it, and reports it until it is removed."""

import contextlib
import hashlib
import logging
import os
import traceback
from collections.abc import Callable
from typing import TypeVar

from meolut.errors import InputError
from meolut.services.runtime.context import ServiceContext
from meolut.settings.paths import file_name

T = TypeVar("T")
# One death while a message is in hand may be a power cut. This many are the message's doing.
_DEATHS = 2
# Further messages are counted and not kept, so that a fault in every burst cannot fill the disk.
_MAX_KEPT = 100
_DIGEST_BYTES, _MAX_SUSPECTS = 16, 32
_NOTHING = bytes(_DIGEST_BYTES)


class Quarantine:
    """Runs a service's work on each message, and sets aside the messages on which it fails."""

    def __init__(self, context: ServiceContext) -> None:
        self._context, self._name = context, file_name(context.name)
        self._folder = context.state / "quarantine" if context.state else None
        # This file starts with the digest of the work in hand. Those of the work that earlier runs died in follow.
        self._marker: int | None = None
        self._suspects: list[bytes] = []
        self._in_hand = _NOTHING
        if context.state:
            with contextlib.suppress(OSError):
                self._marker = os.open(context.state / f"{self._name}.in-hand", os.O_RDWR | os.O_CREAT, 0o600)
                held = os.read(self._marker, _DIGEST_BYTES * _MAX_SUSPECTS)
                digests = (held[at : at + _DIGEST_BYTES] for at in range(0, len(held), _DIGEST_BYTES))
                self._suspects = [digest for digest in digests if digest != _NOTHING]
                self._mark(b"".join([_NOTHING, *self._suspects]))
        context.standing.append(self._problems)

    def attempt(self, key: str, work: Callable[[], T], outcome: str, message: Callable[[], bytes]) -> T | None:
        """The result of `work`; or None if it raises, or if the process has twice died in the work of that `key`.

        `outcome` says in words what a failure costs, and `message` gives what is then kept for a bug report.
        """
        digest = hashlib.sha256(key.encode(errors="replace")).digest()[:_DIGEST_BYTES] if key else _NOTHING
        outer, self._in_hand = self._in_hand, digest
        self._mark(digest)
        try:
            if self._suspects.count(digest) >= _DEATHS:
                raise ChildProcessError("it crashed or hung the service twice")
            return work()
        except Exception as error:
            self.keep(error, outcome, message())
            return None
        finally:
            self._in_hand = outer
            self._mark(outer)

    def succeeds(self, key: str, step: Callable[[], object], outcome: str, message: Callable[[], bytes]) -> bool:
        """Whether a step with no result succeeded, under the same protection as `attempt`."""
        return self.attempt(key, lambda: [step()], outcome, message) is not None

    def _mark(self, record: bytes) -> None:
        if self._marker is not None:
            with contextlib.suppress(OSError):
                os.pwrite(self._marker, record, 0)

    def keep(self, error: Exception, outcome: str, message: bytes) -> None:
        """Reports a failure, and stores its message for a bug report."""
        foreseen = isinstance(error, InputError | ChildProcessError)
        text = f"{outcome} ({error if foreseen else f'{type(error).__name__}: {error}'})"[:300]
        if not foreseen and not self._context.counters["quarantined"]:
            logging.getLogger(__name__).warning("%s: an unexpected error", self._context.name, exc_info=error)
        self._context.report_problem("quarantined", text)
        with contextlib.suppress(OSError):
            if self._folder and self._count() < _MAX_KEPT:
                self._folder.mkdir(exist_ok=True)
                path = self._folder / f"{self._name}-{hashlib.sha256(message).hexdigest()[:12]}"
                path.with_suffix(".msgpack").write_bytes(message)
                path.with_suffix(".txt").write_text(
                    "\n".join([text, *traceback.format_exception(error)]), errors="replace"
                )

    def _count(self) -> int:
        return sum(1 for _ in self._folder.glob(f"{self._name}-*.txt")) if self._folder else 0

    def _problems(self) -> list[str]:
        if not (count := self._count()):
            return []
        return [
            f"the {self._context.name} service failed on {count} message{'s' * (count > 1)}, kept in {self._folder}. "
            "Please attach those files to a bug report, and remove them to clear this"
        ]
