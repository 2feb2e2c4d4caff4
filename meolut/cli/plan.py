"""The `plan` command."""

import json
import time
from itertools import groupby
from typing import Annotated, Any

import typer

from meolut.cli.output import JsonOption, note, parsed, print_table
from meolut.cli.replay import StationArgument
from meolut.errors import InputError
from meolut.geo.timescale import NS, format_utc, parse_utc


def command(
    station: StationArgument,
    start: Annotated[
        str | None, typer.Option(metavar="UTC", help="The default is now, or the start of the recordings.")
    ] = None,
    hours: Annotated[float, typer.Option(min=0.1, max=240, help="How many hours to plan.")] = 12.0,
    as_json: JsonOption = False,
) -> None:
    """Show satellite passes, and each antenna's schedule."""
    from meolut.acquisition.inputs import first_instant_ns
    from meolut.planning.schedule import STEP_NS, Assignment, scheduler_for
    from meolut.services.net.orbit_keeper import load_once
    from meolut.settings.antennas import AUTO
    from meolut.settings.station import Station

    settings = Station.load(station)
    orbits = load_once(settings)
    scheduler = scheduler_for(settings)
    first_ns = (
        (parsed("--start", start, parse_utc) or first_instant_ns(settings) or time.time_ns()) // STEP_NS * STEP_NS
    )
    times_ns = range(first_ns, first_ns + round(hours * 3600) * NS, STEP_NS)

    def span(steps: list[int]) -> dict[str, str]:
        return {"start": format_utc(times_ns[steps[0]], 0), "end": format_utc(times_ns[steps[-1]] + STEP_NS, 0)}

    passes, held = list[dict[str, Any]](), list[int]()
    for name in sorted({*scheduler.candidates, *scheduler.fixed} & set(orbits.satellites)):
        angles = [scheduler.angles_deg(orbits, name, time_ns) for time_ns in times_ns]
        held += [step for step, (_, elevation_deg) in enumerate(angles) if elevation_deg > -90]
        for up, run in groupby(enumerate(angles), lambda step: step[1][1] > scheduler.mask_deg):
            top = max(
                steps := [step for step, _ in run], key=[elevation_deg for _, elevation_deg in angles].__getitem__
            )
            ends = {"start": steps[0], "highest": top, "end": steps[-1]}
            azimuths = {f"{key}_azimuth_deg": round(angles[step][0]) % 360 for key, step in ends.items()}
            passes += [
                {"type": "pass", "satellite": name, **span(steps), "highest_deg": round(angles[top][1]), **azimuths}
            ] * up
    if not passes:
        raise InputError(
            f"{station}: its orbits show no repeater after {format_utc(first_ns, 0)}; add newer ones, or give --start"
        )
    if times_ns[max(held)] < times_ns[-1]:
        times_ns = times_ns[: max(held) + 1]
        note(f"The orbits run out at about {format_utc(times_ns[-1], 0)}, and so does this plan. Add newer ones.")
    current: Assignment = {name: None for name, satellite in settings.channels.items() if satellite == AUTO}
    plan = [current := scheduler.assign(orbits, time_ns, current) if current else {} for time_ns in times_ns]
    schedule = [
        {"type": "assignment", "antenna": name, "satellite": satellite, **span([step for step, _ in run])}
        for name, fixed in settings.channels.items()
        if name not in settings.arrays
        for satellite, run in groupby(enumerate(step.get(name, fixed) for step in plan), lambda step: step[1])
    ]
    passes.sort(key=lambda row: row["start"])
    if as_json:
        print("\n".join(map(json.dumps, [*passes, *schedule])))
        return
    print_table(
        ("Satellite", "Up from", "Until", "Highest, deg", "Azimuth at first", "At highest", "At last"),
        ([str(value) for value in list(row.values())[1:]] for row in passes),
    )
    print()
    print_table(
        ("Antenna", "Follows", "From", "Until"),
        ([value or "nothing" for value in list(row.values())[1:]] for row in schedule),
    )
