"""Gives back what a process used only once. Without glibc and Linux these do nothing."""

import contextlib
import ctypes
import mmap
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LIBC = ctypes.CDLL(None)


def tune_allocator() -> None:
    """glibc would hand each snippet-sized array back to the kernel, and fault it in again for the next."""
    if mallopt := getattr(_LIBC, "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 4 << 20)
        mallopt(_M_TRIM_THRESHOLD, 16 << 20)
        mallopt(_M_ARENA_MAX, 1)


def release_unused() -> None:
    """Free heap, and the compiler's code: the kernel reads that in again if another kernel has to be loaded."""
    if not hasattr(_LIBC, "malloc_trim"):
        return
    _LIBC.malloc_trim(0)
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/maps").read_text().splitlines():
            span, mode, *_, name = line.split()
            # Code is never written to, so it has no private copy to lose.
            if mode == "r-xp" and "llvm" in Path(name).name.lower():
                low, high = (int(address, 16) for address in span.split("-"))
                _LIBC.madvise(ctypes.c_void_p(low), ctypes.c_size_t(high - low), mmap.MADV_DONTNEED)
