from pathlib import Path
from typing import Annotated

import typer

from meolut.cli.output import JsonOption, note, print_json, print_table, progress_bar


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    rate: Annotated[str | None, typer.Option(metavar="HZ", help="Sample rate, such as 37500 or 2.4M.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Find and decode the bursts in one recording. Needs no station or orbits."""
    from meolut.recordings import open_recording
    from meolut.services.decoding import Search
    from meolut.settings.values import parse_hz

    search = Search(open_recording(file, rate_hz=parse_hz(rate) if rate else None))
    found = []
    with progress_bar("Searching") as progress:
        for detection in search.detections(progress):
            found.append(detection)
            if as_json:
                print_json(detection)
    if not found:
        note("No burst was found.")
    elif not as_json:
        print_table(
            ("Start, s", "Offset, Hz", "C/N0, dB-Hz", "Beacon", "Message"),
            ((f"{d.offset_s:.3f}", f"{d.offset_hz:+.0f}", f"{d.cn0_dbhz:.1f}", d.hex_id, d.message) for d in found),
        )
