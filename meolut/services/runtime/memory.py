"""Gives back what a process used only once. Without glibc and Linux these do nothing."""

import contextlib
import ctypes
import mmap
import re
from functools import cache
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LIBC = ctypes.CDLL(None)


def tune_allocator() -> None:
    """Stops glibc from returning each snippet-sized array to the kernel, only to fault it in again for the next."""
    if mallopt := getattr(_LIBC, "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 4 << 20)
        mallopt(_M_TRIM_THRESHOLD, 16 << 20)
        mallopt(_M_ARENA_MAX, 1)


def release_unused() -> None:
    """Gives back the free heap and the compiler's code, which the system reads in again if it is needed."""
    if not hasattr(_LIBC, "malloc_trim"):
        return
    _LIBC.malloc_trim(0)
    for low, high in _compiler_spans():
        _LIBC.madvise(ctypes.c_void_p(low), ctypes.c_size_t(high - low), mmap.MADV_DONTNEED)


@cache
def _compiler_spans() -> list[tuple[int, int]]:
    with contextlib.suppress(OSError):
        return unwritten_compiler_spans(Path("/proc/self/smaps").read_text())
    return []


def unwritten_compiler_spans(smaps: str) -> list[tuple[int, int]]:
    """The compiler's read-only mappings that were never written to, and so have no private copy to lose."""
    # An emulator gives zero for every figure, so a mapping's figures are believed only if it has resident pages.
    header, other_figures = r"^(\w+)-(\w+) r-.p .*/[^/\n]*llvm[^/\n]*\n", r"(?:(?!Anonymous:).*\n)*"
    pattern = rf"{header}{other_figures}Rss: +[1-9].*\n{other_figures}Anonymous: +0 kB"
    return [(int(low, 16), int(high, 16)) for low, high in re.findall(pattern, smaps, re.MULTILINE | re.IGNORECASE)]
