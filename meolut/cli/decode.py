"""The `decode` command."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from meolut.cli.output import JsonOption, note, parsed, print_json, print_table, progress_bar
from meolut.geo.timescale import parse_utc
from meolut.records import Detection

# Each reading's title, unit, scale and decimals.
_READINGS = {
    "freq_hz": ("Frequency", "MHz", 1e-6, 6),
    "slope_hz_s": ("Its slope", "Hz/s", 1, 2),
    "bit_rate": ("Bit rate", "bit/s", 1, 2),
    "deviation_rad": ("Deviation", "rad", 1, 2),
    "rise_s": ("Rise time", "us", 1e6, 0),
    "carrier_s": ("Carrier length", "ms", 1e3, 1),
}


def command(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="SigMF, WAV, raw samples and more; - is standard input.")
    ],
    rate: Annotated[str | None, typer.Option(metavar="HZ", help="Sample rate, such as 37500 or 2.4M.")] = None,
    datatype: Annotated[
        str | None, typer.Option("--format", metavar="TYPE", help="cf32, cs16, cs8, cu8 or a SigMF datatype.")
    ] = None,
    center: Annotated[str | None, typer.Option(metavar="HZ", help="The frequency at the recording's centre.")] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="The first sample's time, in UTC.")] = None,
    offset: Annotated[
        str | None, typer.Option(metavar="HZ", help="Search only 112 kHz at this distance from the centre, or this IF.")
    ] = None,
    mode: Annotated[
        Literal["auto", "iq", "audio"], typer.Option(help="Whether it holds I/Q samples or FM audio.")
    ] = "auto",
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the spectrogram and each burst's phase.")
    ] = None,
    tester: Annotated[
        bool, typer.Option("--tester", help="Measure each first-generation burst against the standard.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Find and decode the bursts in one recording. No station file or orbits are needed."""
    from meolut.cli.diagnosis import not_searched, nothing_found
    from meolut.decoding import Search
    from meolut.recordings import open_recording
    from meolut.recordings.piped import seekable
    from meolut.settings.values import parse_hz

    recording = open_recording(
        context.with_resource(seekable(file)),
        datatype=datatype,
        rate_hz=parsed("--rate", rate, parse_hz),
        center_hz=parsed("--center", center, parse_hz),
        start_ns=parsed("--start", start, parse_utc),
        audio=mode == "audio",
    )
    search = Search(recording, mode, parsed("--offset", offset, parse_hz), tester)
    found = []
    with progress_bar("Searching") as progress:
        for detection in search.detections(progress):
            found.append(detection)
            if as_json:
                print_json(detection)
    if plot:
        from meolut.plots import spectrogram

        spectrogram.write(plot, recording, found, search.phases)
    if not found:
        note(nothing_found(search))
    if remark := not_searched(search):
        note(remark)
    if not found:
        return
    if not as_json:
        print_table(("Start, s", "Offset, Hz", "dB-Hz", "Message", "Beacon ID", "Beacon"), map(_row, found))
        for detection in found * tester:
            _print_readings(detection)
        if tester:
            note("Frequency and its rate include the receiver's error and Doppler. All but the bit rate need 36 dB-Hz.")
    if recording.host_clock:
        note("The start time is from the recording computer's clock: too rough for TDOA, and perhaps not UTC.")


def _print_readings(found: Detection) -> None:
    rows = []
    for reading in found.readings:
        title, unit, scale, decimals = _READINGS[reading.name]
        value, sigma, low, high = (
            f"{number * scale:z.{decimals}f}" for number in (reading.value, reading.sigma, reading.low, reading.high)
        )
        verdict = {True: "within", False: "OUTSIDE", None: "too close to tell"}[reading.within]
        rows.append((title, f"{value} ± {sigma} {unit}", f"{low} to {high}", verdict))
    if rows:
        print()
        print_table((f"{found.hex_id} at {found.offset_s:z.1f} s", "Measured", "Limits", ""), rows)


def _row(found: Detection) -> tuple[str, ...]:
    from meolut.beacon.explain import kind_of_beacon
    from meolut.beacon.message import decode_message

    facts = decode_message(found.message)
    words = [kind_of_beacon(facts), facts["country_name"] or f"country {facts['country']}"]
    words += ["self-test"] * found.self_test
    if facts["lat"] is not None:
        words.append(f"says it is at {facts['lat']:.4f}, {facts['lon']:.4f}")
    words += [f"{_READINGS[name][0].lower()} out of tolerance" for name in found.out_of_tolerance]
    heard = ("", "") if found.cn0_dbhz is None else (f"{found.offset_hz:+z.0f}", f"{found.cn0_dbhz:.1f}")
    return f"{found.offset_s:z.3f}", *heard, found.message, found.hex_id, "; ".join(words)
