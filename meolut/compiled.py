"""Numba with the project's settings, and with the function's types kept for mypy."""

import hashlib
import logging
import multiprocessing
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])
_NOTICEABLE_S, _PROGRESS_EVERY_S = 3.0, 15.0
_IMPORT = re.compile(rb"^from (meolut[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: F) -> F:
    """Compiles a function on first use, caches it on disk, and releases the GIL in it. Its results must stay finite."""
    dispatcher = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")(function)
    # Numba checks only the kernel's own file, but compiles other files' kernels and constants into it.
    with suppress(AttributeError):
        dispatcher._cache._cache_file._source_stamp = _source_digest(function.__module__)
    return cast(F, dispatcher)


@cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """A module's digest, and the names in this package that it imports. Both are empty for a name that is no module."""
    base = Path(__file__).parent.joinpath(*module.split(".")[1:])
    for path in (base.with_suffix(".py"), base / "__init__.py"):
        if path.is_file():
            imports = [
                (a.decode(), re.findall(r"\b[a-z]\w*", b.decode())) for a, b in _IMPORT.findall(path.read_bytes())
            ]
            names = [each for parent, parts in imports for each in (parent, *(f"{parent}.{part}" for part in parts))]
            return hashlib.sha256(path.read_bytes()).digest(), names
    return b"", []


@cache
def _source_digest(module: str) -> bytes:
    """A digest of a module's source, and of every module in this package that it imports directly or indirectly."""
    found, waiting = set[str](), [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += _source(name)[1]
    return hashlib.sha256(b"".join(_source(name)[0] for name in sorted(found))).digest()


class _Notice(event.TimingListener):  # type: ignore[misc]
    """Tells the user how compiling is getting on. A kernel that is read from the cache raises no event."""

    _count, _next_s = 0, _NOTICEABLE_S

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("meolut.")
        self._count += ours
        if ours and self.done and self.duration > self._next_s and not multiprocessing.parent_process():
            first = "compiling for this computer, which takes a minute or more and only on the first run"
            text = first if self._next_s == _NOTICEABLE_S else f"{self._count} kernels are compiled so far"
            logging.getLogger(__name__).warning(text)
            self._next_s = self.duration + _PROGRESS_EVERY_S
        super().on_start(started)


event.register("numba:compile", _Notice())
