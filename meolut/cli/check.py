"""The `check` command."""

import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING

from meolut.cli.output import note, print_table
from meolut.cli.replay import StationArgument
from meolut.errors import InputError
from meolut.geo.timescale import NS, format_utc

if TYPE_CHECKING:
    from meolut.observables.relay import RelayPaths
    from meolut.settings.station import Station


def _check_installation(path: Path, settings: "Station") -> None:
    """What `run` and `replay` need of this computer."""
    from meolut.blocks.drivers import missing_driver
    from meolut.geo import geoid

    for antenna in settings.antennas:
        if missing := missing_driver(antenna.source):
            raise InputError(f"{path}: {antenna.name}: {missing}")
    sea_m = geoid.undulation_at_m(settings.station.lat, settings.station.lon)
    note(f"GNU Radio and the drivers are installed. By the geoid, sea level here is {sea_m:+.0f} m from the ellipsoid.")


def _lack_of_orbits(paths: "RelayPaths", spans_ns: list[tuple[int, int]]) -> str | None:
    """Why the orbits serve neither end of any recording, or with no recordings, why they do not serve now."""
    from meolut.checks import set_up

    source = paths.station.antennas[0].source
    # A live source that plays old samples says nothing of their time.
    if not (spans_ns or source.start) and source.clock == "recorded":
        return None
    times_ns = [time_ns for span in spans_ns for time_ns in span] or [source.start or time.time_ns()]
    ends = [set_up.orbits(paths, time_ns) for time_ns in (min(times_ns), max(times_ns))]
    return None if any(each.ok for each in ends) else ends[0].text


def command(station: StationArgument) -> None:
    """Check a station file, without opening a radio.

    The files that it names and the drivers that it needs are checked too.
    """
    from meolut.acquisition import inputs
    from meolut.dsp.levels import Levels
    from meolut.geo.frames import look_angles
    from meolut.geo.ionosphere import Ionosphere
    from meolut.geo.surface import Surface
    from meolut.observables.relay import RelayPaths
    from meolut.services.alerts.targets import check_targets
    from meolut.services.alerts.whereabouts import regions_of
    from meolut.services.net.orbit_keeper import load_once
    from meolut.services.net.wiring import Wiring
    from meolut.settings.antennas import ALL, AUTO
    from meolut.settings.station import Station

    settings = Station.load(station)
    inputs.check_all(settings)
    check_targets(settings.alerts)
    regions_of(settings)
    surface = Surface(settings.terrain)
    if settings.terrain and not surface.has_terrain:
        raise InputError(f"{station}: its `terrain` yields no tile; correct it, or take it out")
    Ionosphere(settings.ionosphere)
    with tempfile.TemporaryDirectory(prefix="meolut-") as cache:
        Wiring(settings.network, Path(cache)).check()
    paths = RelayPaths(settings, load_once(settings), quiet=True)
    rows, spans, remarks, problems = [], [], [], {}
    for antenna in settings.antennas:
        source = antenna.source
        span = (time.time_ns(),) * 2
        samples = (f"{source.kind} at {(source.rate_hz or 0) / 1e3:g} kS/s", "live", "")
        host_clock = (
            source.is_radio
            and "internal" in (source.reference, source.pps)
            and source.clock not in ("exact", "recorded")
        )
        if source.file:
            recording = inputs.recording(settings, antenna)
            levels = Levels()
            levels.add(next(recording.blocks(recording.captures[0]))[:, source.channel])
            spans.append(span := (inputs.spans_ns(recording)[0][0], inputs.spans_ns(recording)[-1][1]))
            level = "silent" if levels.level_dbfs is None else f"{levels.level_dbfs:.0f} dBFS"
            described = f"{recording.encoding.name} at {recording.rate_hz / 1e3:g} kS/s, {level}"
            samples = (described, format_utc(span[0], 3), f"{(span[1] - span[0]) / NS:.1f} s")
            host_clock = recording.host_clock
        view = ("", "", "none" if antenna.has_named_satellite else "see `meolut plan`")
        for time_ns in reversed(span) if antenna.has_named_satellite else ():
            if downlink := paths.at(antenna.name, antenna.satellite, time_ns).downlink:
                azimuth, elevation = look_angles(settings.station.position_m, downlink.arc.position_m())
                view = f"{azimuth:.0f}", f"{elevation:.0f}", f"{downlink.arc.source}, {downlink.arc.error_m:.0f} m"
            problems.update(paths.problems)
        if off_band := inputs.band_problem(settings, antenna):
            raise InputError(f"{station}: {antenna.name}: {off_band}")
        rows.append((antenna.name, antenna.satellite, *view, *samples))
        remarks += [f"{antenna.name}: {inputs.HOST_CLOCK}"] * (host_clock and antenna.satellite != ALL)
    print_table(("Antenna", "Satellite", "Azimuth", "Elevation", "Orbit", "Samples", "From", "For"), rows)
    if spans and max(first for first, _ in spans) >= min(last for _, last in spans):
        remarks.append("The recordings share no instant, so not all antennas can hear one burst.")
    ways = {name if satellite == AUTO else satellite for name, satellite in settings.channels.items()}
    if len(ways) < 3 and ALL not in ways:
        remarks.append("With fewer than three satellites a fix usually needs several bursts, or another station.")
    if not settings.orbits:
        remarks.append("There are no `orbits`: bursts will be decoded and not located.")
    remarks += [f"Terrain: {surface.coverage}."] if surface.has_terrain else []
    for remark in remarks:
        note(remark)
    _check_installation(station, settings)
    if problems and settings.orbits:
        raise InputError(f"{station}: " + "; ".join(f"{name}: {problem}" for name, problem in problems.items()))
    if settings.orbits and (lack := _lack_of_orbits(paths, spans)):
        if spans:
            raise InputError(f"{station}: {lack}")
        # A live station still raises alerts, and takes new orbits without a restart.
        note(f"{station} is usable for decoding only: {lack}.")
        return
    note(f"{station} is usable, as far as its files show. `meolut doctor {station}` checks the signal.")
