"""The `coverage` command."""

import json
import math
import time
from pathlib import Path
from typing import Annotated, Literal

import typer

from meolut.cli.output import JsonOption, note, parsed, print_table, progress_bar
from meolut.errors import InputError
from meolut.geo.timescale import NS, format_utc, parse_utc
from meolut.records import VERSION, Json

_MINUTE_NS = 60 * NS


def _sky_map(archive: Path | None) -> list[Json]:
    from meolut.services.console.health import health_at

    cells: list[Json] = health_at(archive)["reception"].get("sky_map", []) if archive else []
    if archive and not cells:
        raise InputError(f"{archive}: holds no sky map yet; let the station hear some bursts, or leave out --sky-map")
    return cells


def command(
    stations: Annotated[
        list[Path], typer.Argument(metavar="STATION.yaml...", help="The station file. Further ones are pooled with it.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the map, GeoTIFF and contour.")] = Path(
        "coverage"
    ),
    start: Annotated[
        str | None, typer.Option(metavar="UTC", help="The default is now, or the start of the recordings or orbits.")
    ] = None,
    hours: Annotated[float, typer.Option(min=0.01, max=240, help="How many hours to cover.")] = 24.0,
    step_min: Annotated[float, typer.Option("--minutes", min=0.5, max=1440, help="The step in time.")] = 15.0,
    step_deg: Annotated[float, typer.Option("--degrees", min=0.25, max=30, help="The size of a cell.")] = 2.0,
    generation: Annotated[int, typer.Option(min=1, max=2, help="The beacon's generation.")] = 1,
    motion: Annotated[
        Literal["at_rest", "afloat", "under_way", "in_flight"], typer.Option(help="What the beacon is doing.")
    ] = "at_rest",
    cn0_dbhz: Annotated[
        float | None,
        typer.Option("--cn0", min=0, max=90, help="A copy's C/N0 in dB-Hz, in place of `coverage.cn0_dbhz`."),
    ] = None,
    dishes: Annotated[
        int, typer.Option("--add-dishes", min=0, max=32, help="Add steerable dishes to the first station.")
    ] = 0,
    sky_map: Annotated[
        Path | None, typer.Option(metavar="ARCHIVE", help="Take the first station's learnt sky map from its archive.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Map where a station can locate beacons, and how well.

    The station file's `coverage` section gives the horizon, the antenna's pattern and the link budget.
    """
    from meolut.acquisition.inputs import first_instant_ns
    from meolut.planning import accuracy
    from meolut.planning.receiver import Receiver
    from meolut.plots import coverage as plots
    from meolut.services.net.orbit_keeper import load_once
    from meolut.settings.station import Station

    if cn0_dbhz is not None and math.isnan(cn0_dbhz):
        raise InputError("--cn0 must be a number")
    accuracy.steps_ns(0, hours, step_min, step_deg)
    settings, cells = list(map(Station.load, stations)), _sky_map(sky_map)
    if len({(each.station.name, each.station.lat, each.station.lon) for each in settings}) < len(settings):
        raise InputError("two of the station files have the same name and position; give each station once")
    orbits = [load_once(each) for each in settings]
    # A friend's file need not name orbits that this computer can reach.
    orbits = [each if each.satellites else orbits[0] for each in orbits]

    def receivers(count: int, more_dishes: int) -> list[Receiver]:
        first = Receiver(settings[0], orbits[0], cn0_dbhz, cells, more_dishes)
        return [first, *(Receiver(*pair, cn0_dbhz) for pair in zip(settings[1:count], orbits[1:count], strict=True))]

    cases = {settings[0].station.name: receivers(1, 0)}
    cases |= {f"with {dishes} more dish{'es' * (dishes > 1)}": receivers(1, dishes)} if dishes else {}
    cases |= {
        f"and with station {n}, {s.station.name}": receivers(n, dishes) for n, s in enumerate(settings, 1) if n > 1
    }
    whole = list(cases.values())[-1]
    first_ns = parsed("--start", start, parse_utc) or first_instant_ns(settings[0]) or time.time_ns()
    if not start and not any(accuracy.times_with_orbits(whole, [first_ns])):
        first_ns = -(-(orbits[0].first_ns(settings[0].in_service) or first_ns) // _MINUTE_NS) * _MINUTE_NS
    wanted_ns = accuracy.steps_ns(first_ns, hours, step_min, step_deg)
    if not (times_ns := list(accuracy.times_with_orbits(whole, wanted_ns))):
        raise InputError(f"the orbits hold no repeater after {format_utc(first_ns, 0)}; add some, or give --start")
    span = format_utc(times_ns[0], 0), format_utc(times_ns[-1], 0)
    if len(times_ns) < len(wanted_ns):
        note(f"The orbits hold only {len(times_ns)} of the {len(wanted_ns)} steps, from {span[0]} to {span[1]}.")
    assumed = accuracy.assumptions(whole)
    out.mkdir(parents=True, exist_ok=True)
    rows = list[Json]()
    with progress_bar("Predicting") as progress:
        for name, each in cases.items():
            beacon = accuracy.Beacon(generation, motion)
            found = accuracy.coverage(
                each, times_ns, step_deg, beacon, lambda done: progress((len(rows) + done) / len(cases))
            )
            home = found.cell_of(settings[0].station.lat, settings[0].station.lon)
            radius_m = float(found.radius_m[home])
            rows.append(
                {"type": "coverage", "version": VERSION, "case": name, "start": span[0], "end": span[1]}
                | {"area_km2": round(found.area_km2(accuracy.CONTOUR_SHARE)), "assumptions": assumed}
                | {"located_share": round(found.located_share[home], 3), "within_5km": round(found.good_share[home], 3)}
                | {"ehe_m": None if math.isnan(radius_m) else round(radius_m)}
            )
    title = f"{', '.join(each.station.name for each in settings)}, from {span[0]} to {span[1]}: "
    title += f"generation {generation}, {motion.replace('_', ' ')}"
    plots.write(out, found, [each.station for each in settings], title)
    if as_json:
        print("\n".join(map(json.dumps, rows)))
    else:
        _print(rows)
    note("".join(f"Assumed of {text}.\n" for text in assumed) + f"The map is {out / 'coverage.png'}.")


def _print(rows: list[Json]) -> None:
    print_table(
        ("Stations", "Area with 90 % in 5 km", "At the first: has a fix", "Within 5 km", "Median radius"),
        (
            (
                row["case"],
                f"{row['area_km2'] / 1e6:.1f} million square km",
                f"{100 * row['located_share']:.0f} % of the time",
                f"{100 * row['within_5km']:.0f} %",
                "-" if row["ehe_m"] is None else f"{row['ehe_m']} m",
            )
            for row in rows
        ),
    )
