"""The `export` command."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Literal

import typer

from meolut.cli.output import parsed
from meolut.errors import InputError
from meolut.geo.timescale import parse_utc


def command(
    archive: Annotated[Path, typer.Argument(metavar="ARCHIVE", help="The station's SQLite archive.")],
    form: Annotated[
        Literal["jsonl", "csv", "geojson", "kml", "gpx", "sit", "interference"] | None,
        typer.Option(
            "--format", help="The default follows the suffix of --out, or is jsonl. `interference` is a report to read."
        ),
    ] = None,
    kind: Annotated[
        Literal["detection", "measurement", "copy", "fix", "alert", "emitter", "calibration", "interference"] | None,
        typer.Option(
            "--type",
            help="Write only this type of record. The default is fix for CSV, and alert for SIT.",
        ),
    ] = None,
    beacon: Annotated[str | None, typer.Option(metavar="HEX_ID", help="Write only this beacon's records.")] = None,
    since: Annotated[str | None, typer.Option(metavar="UTC", help="Write only records from this time on.")] = None,
    until: Annotated[str | None, typer.Option(metavar="UTC", help="Write only records up to this time.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The file to write, instead of standard output.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="The same as --format jsonl.")] = False,
    sender: Annotated[int, typer.Option(min=0, max=9999, help="For SIT: the station's number.")] = 0,
    destination: Annotated[int, typer.Option(min=0, max=9999, help="For SIT: the control centre's number.")] = 0,
) -> None:
    """Write an archive's records in another format.

    The formats are JSON Lines, CSV, GeoJSON, KML, GPX and SIT messages. `--format interference` writes a report on
    the interferers, and `--type interference` gives its fields in any other format.
    """
    import sqlite3

    from meolut.services.archive import export, interference, sit, store
    from meolut.settings.values import parse_hex_id

    named = out.suffix[1:].lower() if out else ""
    chosen = "jsonl" if as_json else form or (named if named in (*export.WRITERS, "sit") else "jsonl")
    wanted = kind or ("fix" if chosen == "csv" else None)
    if chosen == "sit" and kind not in (None, "alert", "detection"):
        raise InputError(f"a SIT message reports an alert or a burst, not `--type {kind}`; give alert or detection")
    if chosen == "interference" and kind not in (None, "emitter", "interference"):
        raise InputError(f"an interference report holds no `--type {kind}`; leave that out")
    bounds_ns = parsed("--since", since, parse_utc) or 0, parsed("--until", until, parse_utc) or (1 << 63) - 1
    hex_id = parsed("--beacon", beacon, parse_hex_id)
    database = store.connect(archive)
    if out and out.exists() and out.samefile(archive):
        raise InputError(f"{out}: is the archive itself; choose another --out")
    try:
        with ExitStack() as stack:
            file = stack.enter_context(out.open("w", encoding="utf-8", newline="")) if out else sys.stdout
            records = export.records(database, hex_id, *bounds_ns)
            records = interference.rows(records) if "interference" in (chosen, kind) else records
            if chosen == "interference":
                interference.write_text(records, file)
            elif chosen == "sit":
                sit.write(records, file, kind == "detection", f"{sender:04d}", f"{destination:04d}")
            else:
                export.WRITERS[chosen]((record for record in records if wanted in (None, record["type"])), file)
    except sqlite3.Error as error:
        raise InputError(f"{archive}: is damaged ({error}); try `sqlite3 {archive} .recover`") from None
