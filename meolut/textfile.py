"""Text files as people save them: compressed or not, in whichever encoding their editor chose."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from meolut.errors import InputError


class _Bounded(io.BytesIO):
    limit_bytes = 0

    def write(self, data: Any) -> int:
        if self.tell() > self.limit_bytes:
            raise BufferError
        return super().write(data)


def _uncompressed(data: bytes, limit_bytes: int) -> bytes:
    """Unpacks data from Unix `compress`, and stops a little past the limit."""
    import ncompress

    out = _Bounded()
    out.limit_bytes = limit_bytes
    try:
        ncompress.decompress(io.BytesIO(data), out)
    except (BufferError, RuntimeError, ValueError) as error:
        if out.tell() <= limit_bytes:
            raise ValueError(error) from None
    return out.getvalue()


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """The file's content, unpacked if it was packed with gzip or compress."""
    try:
        with path.open("rb") as file:
            magic = file.peek(2)[:2]
            data = (gzip.GzipFile(fileobj=file) if magic == b"\x1f\x8b" else file).read(limit_bytes + 1)
        if magic == b"\x1f\x9d" and len(data) <= limit_bytes:
            data = _uncompressed(data, limit_bytes)
    except (EOFError, zlib.error, gzip.BadGzipFile, ValueError) as error:
        raise InputError(f"{path}: the compressed data is damaged ({error}); fetch the file again") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    if len(data) > limit_bytes:
        limit = f"{limit_bytes >> 20} MiB" if limit_bytes >> 20 else f"{limit_bytes >> 10} KiB"
        raise InputError(f"{path}: is larger than the limit of {limit} for this kind of file")
    return data


def decode_text(data: bytes, on_guess: Callable[[], None] = lambda: None) -> str:
    """The text of those bytes, with Unix line ends. `on_guess` is called if Windows-1252 had to be assumed."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[1:2] == b"\0" or data[:1] == b"\0":
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        on_guess()
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_text(path: Path, limit_bytes: int) -> str:
    """A file's text, whatever its compression, encoding and line ends."""
    return decode_text(read_bytes(path, limit_bytes))


def lines_of(path: Path, text: str, max_lines: int, max_characters: int) -> list[str]:
    """Splits text into lines, after checking their number and length, which takes far less time than reading them."""
    if text.count("\n") > max_lines:
        raise InputError(f"{path}: has more than the limit of {max_lines:,} lines, blank ones included")
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > max_characters:
        number = lines.index(longest) + 1
        raise InputError(f"{path}, line {number}: is longer than the limit of {max_characters:,} characters")
    return lines


def csv_delimiter(text: str, columns: int) -> str:
    """The delimiter of a CSV with that many columns: a comma, or the semicolon or tab that spreadsheets may use."""
    sample = text.lstrip()[:4000]
    return next((mark for mark in ";\t" if sample.count(mark) >= columns - 1), ",")


def plain_number(cell: str) -> str:
    """A spreadsheet's number without its thousands separators, and with a decimal point for a decimal comma."""
    *groups, last = re.split("[.,]", "".join(cell.split()).replace("\u2212", "-"))
    return f"{''.join(groups)}.{last}" if groups else last


def matches(path: Path) -> list[Path]:
    """The files that a name with `*` or `?` stands for, oldest first; or else the name itself."""
    if path.exists() or not any(mark in path.name for mark in "*?"):
        return [path]
    return sorted(path.parent.glob(path.name), key=lambda match: match.stat().st_mtime) or [path]
