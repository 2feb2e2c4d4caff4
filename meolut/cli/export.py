import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Literal

import typer

from meolut.cli.output import parsed
from meolut.errors import InputError
from meolut.geo.timescale import parse_utc


def command(
    archive: Annotated[Path, typer.Argument(metavar="ARCHIVE", help="What --archive wrote.")],
    form: Annotated[
        Literal["jsonl", "csv", "geojson", "kml", "gpx", "sit"] | None,
        typer.Option("--format", help="Default: by --out, else jsonl."),
    ] = None,
    kind: Annotated[
        Literal["detection", "measurement", "copy", "fix", "alert", "emitter", "calibration"] | None,
        typer.Option(
            "--type",
            help="Only these records. CSV holds one type, by default fixes; SIT holds alerts, or else detections.",
        ),
    ] = None,
    beacon: Annotated[str | None, typer.Option(metavar="HEX_ID", help="Only this beacon.")] = None,
    since: Annotated[str | None, typer.Option(metavar="UTC", help="From this time on.")] = None,
    until: Annotated[str | None, typer.Option(metavar="UTC", help="Up to this time.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: standard output.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="The same as --format jsonl.")] = False,
    sender: Annotated[int, typer.Option(min=0, max=9999, help="For SIT: the station's number.")] = 0,
    destination: Annotated[int, typer.Option(min=0, max=9999, help="For SIT: the control centre's.")] = 0,
) -> None:
    """Read back what an archive holds."""
    import sqlite3

    from meolut.services.archive import export, sit, store
    from meolut.settings.values import parse_hex_id

    named = out.suffix[1:].lower() if out else ""
    chosen = "jsonl" if as_json else form or (named if named in (*export.WRITERS, "sit") else "jsonl")
    wanted = kind or ("fix" if chosen == "csv" else None)
    if chosen == "sit" and kind not in (None, "alert", "detection"):
        raise InputError(f"a SIT message reports an alert or a burst, not `--type {kind}`; give alert or detection")
    bounds_ns = parsed("--since", since, parse_utc) or 0, parsed("--until", until, parse_utc) or (1 << 63) - 1
    hex_id, database = parsed("--beacon", beacon, parse_hex_id), store.connect(archive)
    if out and out.exists() and out.samefile(archive):
        raise InputError(f"{out}: is the archive itself; choose another --out")
    try:
        with ExitStack() as stack:
            file = stack.enter_context(out.open("w", encoding="utf-8", newline="")) if out else sys.stdout
            records = export.records(database, hex_id, *bounds_ns)
            if chosen == "sit":
                sit.write(records, file, kind == "detection", f"{sender:04d}", f"{destination:04d}")
            else:
                export.WRITERS[chosen]((record for record in records if wanted in (None, record["type"])), file)
    except sqlite3.Error as error:
        raise InputError(f"{archive}: is damaged ({error}); try `sqlite3 {archive} .recover`") from None
