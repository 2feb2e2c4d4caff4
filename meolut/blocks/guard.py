"""An exception in a Python block would stop its thread and leave the flowgraph waiting for ever."""

from collections.abc import Callable
from functools import wraps
from typing import Any

WORK_DONE = -1


def guarded(work: Callable[..., int]) -> Callable[..., int]:
    """End the stream instead, and keep the exception in the block's `failure`."""

    @wraps(work)
    def safe(block: Any, *buffers: Any) -> int:
        try:
            return work(block, *buffers)
        except Exception as error:
            block.failure = error
            return WORK_DONE

    return safe
