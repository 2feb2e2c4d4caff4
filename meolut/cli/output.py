"""Records as JSON Lines for programs, or as tables for people."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, TypeVar

import typer

from meolut.errors import InputError
from meolut.geo.timescale import format_utc
from meolut.records import Fix, Record, to_json

T = TypeVar("T")
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON Lines and nothing else.")]


def print_json(record: Record) -> None:
    """Prints a record as one line of JSON."""
    print(json.dumps(to_json(record), allow_nan=False), flush=True)


def note(text: str) -> None:
    """Prints a remark for the user on standard error."""
    print(text, file=sys.stderr)


def complain(error: InputError | OSError) -> int:
    """Says what was wrong with the input, and returns the exit status."""
    named = isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}"
    note(f"meolut: {named or error}")
    return 2


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Prints plain columns, which never wrap or cut a value whatever the terminal's width."""
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def place_in_words(fix: Fix) -> str:
    """Where a fix lies, as a rescuer would say it."""
    from meolut.geo import places

    return str(places.describe(fix.lat, fix.lon, fix.ehe_m)["text"])


def print_fixes(fixes: Sequence[Fix]) -> None:
    """Prints fixes as a table. Each beacon's last one has its place in words."""
    last = {fix.hex_id: fix for fix in fixes}
    print_table(
        ("Time (UTC)", "Beacon", "Bursts", "Latitude", "Longitude", "95 % radius", "Satellites", "Station", "Place"),
        (
            (
                format_utc(fix.time_ns, 1),
                fix.hex_id,
                str(fix.bursts),
                f"{fix.lat:9.5f}",
                f"{fix.lon:10.5f}",
                f"{fix.ehe_m:7.0f} m",
                " ".join(fix.satellites),
                fix.setup,
                place_in_words(fix) if fix is last[fix.hex_id] else "",
            )
            for fix in fixes
        ),
    )


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. Only a terminal gets the bar."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    # No refresh thread: the station forks its processes while the bar is up.
    with Progress(
        console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task, shown_at = bar.add_task(label, total=1), 0.0

        def advance(share: float) -> None:
            nonlocal shown_at
            if time.monotonic() - shown_at > 0.1:
                shown_at = time.monotonic()
                bar.update(task, completed=share, refresh=True)

        yield advance


def parsed(flag: str, text: str | None, parse: Callable[[str], T]) -> T | None:
    """A flag's value after parsing, or None if it was not given. An error names the flag."""
    try:
        return None if text is None else parse(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
