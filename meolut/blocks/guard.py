"""Catches exceptions in Python blocks, which would otherwise stop their thread and leave the flowgraph waiting."""

from collections.abc import Callable
from functools import wraps
from typing import Any

WORK_DONE = -1


def guarded(work: Callable[..., int]) -> Callable[..., int]:
    """Wraps a block's `work`, so that an exception ends the stream and is kept in the block's `failure`."""

    @wraps(work)
    def safe(block: Any, *buffers: Any) -> int:
        try:
            return work(block, *buffers)
        except Exception as error:
            block.failure = error
            return WORK_DONE

    return safe
