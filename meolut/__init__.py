"""A MEOLUT software receiver: decodes 406 MHz distress beacons and locates them. docs/api.md describes these names.

Each function imports what it needs when called, so that `meolut --help` stays quick.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from meolut.errors import InputError

__version__ = "0.2.0"
__all__ = ["InputError", "decode", "decode_message", "encode_message", "replay", "simulate"]


def decode_message(text: str) -> dict[str, Any]:
    """Returns the fields of a beacon message or ID, which is given in hexadecimal."""
    from meolut.beacon.forms import interpret

    return interpret(text)


def encode_message(**keys: Any) -> str:
    """Returns the message in hexadecimal that has those fields, named as `decode_message` names them."""
    from meolut.beacon import message

    return message.encode_message(**keys)


def decode(path: str | Path, *, rate_hz: float | None = None, datatype: str | None = None) -> Iterator[dict[str, Any]]:
    """Returns the detection records of the bursts in one recording.

    `rate_hz` and `datatype` describe a raw file whose name does not give its sample rate and format.
    """
    from meolut.decoding import Search
    from meolut.recordings import open_recording
    from meolut.records import to_json

    return map(to_json, Search(open_recording(Path(path), rate_hz=rate_hz, datatype=datatype)).detections())


def simulate(scenario: str | Path, folder: str | Path) -> Path:
    """Writes a scenario's recordings into `folder`, and returns their station file."""
    from meolut.sim import files
    from meolut.sim.scenario import Scenario

    return files.simulate(Scenario.load(Path(scenario)), Path(folder))


def replay(station: str | Path) -> Iterator[dict[str, Any]]:
    """Runs a station file whose sources are recordings, and returns every record that it reports."""
    from meolut.services.station import replay as service
    from meolut.settings.station import Station

    return service.replay(Station.load(Path(station)))
