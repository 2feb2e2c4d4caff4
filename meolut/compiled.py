"""Numba with the project's settings, and with the function's types kept for mypy."""

import logging
import multiprocessing
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])
_NOTICEABLE_S = 3.0


def kernel(function: F) -> F:
    """Compile on first use, cache on disk and release the interpreter lock. Results must stay finite."""
    return cast(F, numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")(function))


class _Notice(event.TimingListener):  # type: ignore[misc]
    """Explains the first run's wait, once. A kernel that is read from the cache raises no event."""

    _said = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("meolut.")
        if ours and not self._said and self.done and self.duration > _NOTICEABLE_S:
            self._said = True
            if not multiprocessing.parent_process():
                text = "compiling for this computer, which takes a minute or so and only on the first run"
                logging.getLogger(__name__).warning(text)
        super().on_start(started)


event.register("numba:compile", _Notice())
