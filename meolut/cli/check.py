from meolut.cli.output import note, print_table
from meolut.cli.replay import StationArgument
from meolut.errors import InputError
from meolut.geo.timescale import NS, format_utc


def command(station: StationArgument) -> None:
    """Validate a station file and all that it names, and show what each antenna sees."""
    from meolut.geo.frames import look_angles
    from meolut.geo.orbits import Orbits
    from meolut.geo.surface import Surface
    from meolut.services import inputs
    from meolut.services.hearing import Paths
    from meolut.services.levels import Levels
    from meolut.settings.station import Station

    settings = Station.load(station)
    paths, rows, spans = Paths(settings, Orbits.load(settings.orbits), quiet=True), [], []
    Surface(settings.terrain)
    remarks, problems = [], {}
    for antenna in settings.antennas:
        recording, levels = inputs.recording(settings, antenna), Levels()
        levels.add(next(recording.blocks(recording.captures[0]))[:, 0])
        spans.append((inputs.spans_ns(recording)[0][0], inputs.spans_ns(recording)[-1][1]))
        view = ("", "", "none")
        for time_ns in reversed(spans[-1]):
            if downlink := paths.at(antenna.name, antenna.satellite, time_ns).downlink:
                azimuth, elevation = look_angles(settings.station.position_m, downlink.arc.position_m())
                view = f"{azimuth:.0f}", f"{elevation:.0f}", f"{downlink.arc.source}, {downlink.arc.error_m:.0f} m"
            problems.update(paths.problems)
        level = "silent" if levels.level_dbfs is None else f"{levels.level_dbfs:.0f} dBFS"
        samples = f"{recording.encoding.name} at {recording.rate_hz / 1e3:g} kS/s, {level}"
        length = f"{(spans[-1][1] - spans[-1][0]) / NS:.1f} s"
        rows.append((antenna.name, antenna.satellite, *view, samples, format_utc(spans[-1][0], 3), length))
        if recording.host_clock:
            remarks.append(f"{antenna.name}: {inputs.HOST_CLOCK}")
    print_table(("Antenna", "Satellite", "Azimuth", "Elevation", "Orbit", "Samples", "From", "For"), rows)
    if max(first for first, _ in spans) >= min(last for _, last in spans):
        remarks.append("The recordings share no instant, so not all antennas can hear one burst.")
    if len({antenna.satellite for antenna in settings.antennas}) < 3:
        remarks.append("With fewer than three satellites a fix usually needs several bursts, or another station.")
    if not settings.orbits:
        remarks.append("There are no `orbits`: bursts will be decoded and not located.")
    for remark in remarks:
        note(remark)
    if problems and settings.orbits:
        raise InputError(f"{station}: " + "; ".join(f"{name}: {problem}" for name, problem in problems.items()))
    note(f"{station} is usable.")
