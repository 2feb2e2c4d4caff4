from pathlib import Path
from typing import Annotated, Literal

import typer

from meolut.cli.output import JsonOption, note, parsed, print_json, print_table, progress_bar
from meolut.geo.timescale import parse_utc
from meolut.records import Detection


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="SigMF, WAV, .sdriq or raw samples.")],
    rate: Annotated[str | None, typer.Option(metavar="HZ", help="Sample rate, such as 37500 or 2.4M.")] = None,
    datatype: Annotated[
        str | None, typer.Option("--format", metavar="TYPE", help="cf32, cs16, cs8, cu8 or a SigMF datatype.")
    ] = None,
    center: Annotated[str | None, typer.Option(metavar="HZ", help="The frequency at the recording's centre.")] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="The first sample's time, in UTC.")] = None,
    offset: Annotated[
        str | None, typer.Option(metavar="HZ", help="Search only 112 kHz at this distance from the centre, or this IF.")
    ] = None,
    mode: Annotated[Literal["auto", "iq", "audio"], typer.Option(help="Radio samples or FM audio.")] = "auto",
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the spectrogram and each burst's phase.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find and decode the bursts in one recording. Needs no station or orbits."""
    from meolut.acquisition.decoding import Search
    from meolut.cli.diagnosis import nothing_found
    from meolut.recordings import open_recording
    from meolut.settings.values import parse_hz

    recording = open_recording(
        file,
        datatype=datatype,
        rate_hz=parsed("--rate", rate, parse_hz),
        center_hz=parsed("--center", center, parse_hz),
        start_ns=parsed("--start", start, parse_utc),
    )
    search, found = Search(recording, mode, parsed("--offset", offset, parse_hz)), []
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
        return
    if not as_json:
        print_table(("Start, s", "Offset, Hz", "dB-Hz", "Message", "Beacon ID", "Beacon"), map(_row, found))
    if recording.host_clock:
        note("The start time is from the recording computer's clock: too rough for TDOA, and perhaps not UTC.")


def _row(found: Detection) -> tuple[str, ...]:
    from meolut.beacon.explain import kind_of_beacon
    from meolut.beacon.message import decode_message

    facts = decode_message(found.message)
    words = [kind_of_beacon(facts), facts["country_name"] or f"country {facts['country']}"]
    words += ["self-test"] * found.self_test
    if facts["lat"] is not None:
        words.append(f"says it is at {facts['lat']:.4f}, {facts['lon']:.4f}")
    heard = ("", "") if found.cn0_dbhz is None else (f"{found.offset_hz:+z.0f}", f"{found.cn0_dbhz:.1f}")
    return f"{found.offset_s:z.3f}", *heard, found.message, found.hex_id, "; ".join(words)
