"""The `search` command."""

import json
import re
from contextlib import closing
from pathlib import Path
from typing import Annotated, Literal

import typer

from meolut.cli.output import JsonOption, note, parsed
from meolut.errors import InputError
from meolut.geo.timescale import parse_utc

_UNITS_S = {"d": 86_400, "h": 3600, "min": 60, "m": 60, "s": 1}
_PART = r"(\d{1,9}(?:\.\d{1,9})?)\s*(d|h|min|m|s)\s*"


def _span_s(text: str) -> float:
    if text != "0" and not re.fullmatch(f"(?:{_PART}){{1,4}}", text.strip().lower()):
        raise InputError(f"{text!r} should be a span of time with its unit, such as 1h, 90min or 1h30m")
    return sum(float(number) * _UNITS_S[unit] for number, unit in re.findall(_PART, text.lower()))


def command(
    archive: Annotated[Path, typer.Argument(metavar="ARCHIVE", help="The station's SQLite archive.")],
    beacon: Annotated[str, typer.Argument(metavar="HEX_ID", help="The beacon's ID.")],
    after: Annotated[
        str | None,
        typer.Option(metavar="SPAN", help="How long after its last position, such as 90min. The default is 1h."),
    ] = None,
    at: Annotated[str | None, typer.Option(metavar="UTC", help="The time for which to give the area.")] = None,
    wind_from: Annotated[float | None, typer.Option(metavar="DEGREES", help="Where the wind comes from.")] = None,
    wind_knots: Annotated[float | None, typer.Option(metavar="KNOTS", help="The wind's speed at 10 m.")] = None,
    kind: Annotated[
        Literal["person", "ballasted_raft", "raft", "skiff", "fishing_vessel"] | None,
        typer.Option("--object", help="What the wind pushes. The default allows for any of these."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a .gpx, .kml, .geojson, or .html page to print.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Say where to look for a beacon at a later time.

    The area grows from the beacon's merged track. It is an aid, and replaces no rescue centre's plan.
    """
    from meolut.services.archive import search_areas, store
    from meolut.settings.values import parse_hex_id

    if after is not None and at is not None:
        raise InputError("give either --after or --at, and not both")
    write = search_areas.WRITERS.get(out.suffix[1:].lower()) if out else None
    if out and not write:
        raise InputError(f"{out}: should end in .gpx, .kml, .geojson or .html")
    after_s, at_ns = parsed("--after", "1h" if after is None else after, _span_s) or 0.0, parsed("--at", at, parse_utc)
    hex_id, wind = parsed("HEX_ID", beacon, parse_hex_id) or "", search_areas.wind_of(wind_from, wind_knots, kind)
    with closing(store.connect(archive)) as database:
        if not database.execute("SELECT 1 FROM beacons WHERE hex_id = ?", (hex_id,)).fetchone():
            raise InputError(f"{archive}: holds no beacon {hex_id}")
        if not (tracks := search_areas.tracks(database, hex_id)):
            raise InputError(f"{hex_id} has no fix and sent no position of its own, so there is no area to give")
    found = search_areas.areas(hex_id, tracks, after_s, at_ns, wind)
    if out and write:
        with out.open("w", encoding="utf-8") as file:
            write(found, file)
        note(f"Wrote {out}.")
    for area in found:
        print(json.dumps(area) if as_json else "\n".join(f"{a:22} {b}" for a, b in search_areas.lines(area)) + "\n")
