"""Makes a file of the samples that come from standard input or a pipe, since the readers must seek in them."""

import logging
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from meolut.errors import InputError

STDIN = Path("-")
MAX_BYTES = 8 << 30
# `rtl_tcp` starts its stream with this, and with its tuner's type and number of gains.
RTL_TCP_MAGIC, RTL_TCP_HEADER_BYTES = b"RTL0", 12


def is_pipe(path: Path) -> bool:
    """Whether a path names standard input or a pipe."""
    return path in (STDIN, Path("/dev/stdin")) or path.is_fifo()


@contextmanager
def seekable(path: Path) -> Iterator[Path]:
    """The path itself; or for a pipe, a temporary file of all that it sends until it ends or Ctrl-C is pressed."""
    if not is_pipe(path):
        yield path
        return
    name = "standard input" if path == STDIN or not path.is_fifo() or path.name == "stdin" else path.name
    if name == "standard input" and sys.stdin.isatty():
        raise InputError("standard input is a terminal; pipe the samples in, or name a file")
    with tempfile.TemporaryDirectory(prefix="meolut-") as folder:
        most_bytes = min(MAX_BYTES, shutil.disk_usage(folder).free // 2)
        source = nullcontext(sys.stdin.buffer) if path == STDIN else path.open("rb")
        with source as stream, (copy := Path(folder, name)).open("wb") as file:
            try:
                while file.tell() < most_bytes and (data := stream.read(1 << 16)):
                    file.write(data)
            except KeyboardInterrupt:
                logging.getLogger(__name__).warning("%s: stopped reading, and goes on with what has come", name)
            if file.tell() >= most_bytes:
                text = "%s: only its first %.1f GB are read; an endless stream needs a `pipe` source and `meolut run`"
                logging.getLogger(__name__).warning(text, name, most_bytes / 1e9)
        try:
            yield copy
        except InputError as error:
            raise InputError(str(error).replace(f"{folder}/", "")) from None
