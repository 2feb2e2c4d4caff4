"""Packs what `meolut doctor` found into one ZIP file, to attach to a bug report."""

import io
import json
import platform
import zipfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import numpy as np
import yaml

from meolut.acquisition import inputs
from meolut.geo.timescale import format_utc
from meolut.plots import doctor
from meolut.recordings import open_recording, sigmf
from meolut.recordings.recording import Encoding, Recording
from meolut.services.console.health import Health
from meolut.settings.paths import file_name
from meolut.settings.station import Station

PRIVATE = (
    "It holds private data: the station's name and exact position, its radios' settings, and a recording from which "
    "the IDs and positions of beacons can be read. It holds no alert target, address, password, key or file path. "
    "Nothing has been sent anywhere."
)
_RECORDING_S, _RECORDING_BYTES = 10.0, 20e6
_PACKAGES = "meolut", "numpy", "scipy", "numba", "pyzmq"
# Only keys that are listed are packed, so that a new one cannot leak a secret.
_STATION_KEYS = {
    "station",
    "error_floor",
    "atmosphere",
    "second_generation",
    "repeaters",
    "reference_beacons",
    "tracking",
}
_SOURCE_KEYS = {"channel", "format", "rate_hz", "center_hz", "clock", "swap_iq", "ppm", "reference", "gain_db", "gains"}
_ANTENNA_KEYS = "name", "satellite", "level_dbfs", "clipped_share", "time_quality", "overflows", "signal"


def _versions() -> str:
    from gnuradio import gr

    lines = [f"{name} {metadata.version(name)}" for name in _PACKAGES]
    return "\n".join(
        [*lines, f"GNU Radio {gr.version()}", f"Python {platform.python_version()}", platform.platform(), ""]
    )


def _settings(station: Station) -> str:
    antennas = [
        each.model_dump(mode="json", include={"name", "satellite", "intermediate"}, exclude_none=True)
        | {
            "source": {"kind": each.source.kind}
            | each.source.model_dump(mode="json", include=_SOURCE_KEYS, exclude_none=True)
        }
        for each in station.antennas
    ]
    settings = station.model_dump(mode="json", include=_STATION_KEYS, exclude_none=True)
    return yaml.safe_dump(settings | {"antennas": antennas}, sort_keys=False, allow_unicode=True)


def _recordings(station: Station, recorded: Path) -> Iterator[tuple[str, Recording]]:
    for antenna in station.antennas:
        if antenna.source.file:
            yield antenna.name, inputs.recording(station, antenna)
        elif any((folder := recorded / file_name(antenna.name)).glob("*.sigmf-meta")):
            yield antenna.name, open_recording(folder)


def _excerpt(recording: Recording, most_bytes: float) -> tuple[str, bytes]:
    """The SigMF metadata and data of a recording's start, scaled to 16 bits."""
    capture, encoding = recording.captures[0], Encoding("ci16_le" if recording.encoding.is_complex else "ri16_le")
    count = int(min(_RECORDING_S * recording.rate_hz, most_bytes / encoding.sample_bytes / recording.channels))
    samples = next(recording.blocks(capture, count * recording.channels)).ravel()
    # A power of two keeps every bit of a converter's samples.
    scaled = samples / 2.0 ** np.ceil(np.log2(float(np.abs(samples.astype(np.complex64)).max()) + 1e-30) + 0.01)
    entry = {"core:sample_start": 0, "core:datetime": format_utc(capture.time_ns or 0)}
    entry |= {"core:frequency": capture.center_hz} if capture.center_hz else {}
    meta = sigmf.meta(encoding, recording.rate_hz, [entry], "An excerpt for a bug report", recording.channels)
    return json.dumps(meta, indent=1), bytes(encoding.encode(scaled))


def write(path: Path, station: Station, report: Health, recorded: Path) -> int:
    """Writes the file, and returns how many recordings it holds. A live station's lie in the folder `recorded`."""
    antennas = [{key: each.get(key) for key in _ANTENNA_KEYS} for each in report["antennas"]]
    status = {"antennas": antennas, "clocks": report["clocks"], "reception": report["reception"]}
    recordings = [pair for pair in _recordings(station, recorded) if pair[1].content == "baseband"]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("README.txt", f"This is a bug report from `meolut doctor`. {PRIVATE}\n")
        packed.writestr("findings.jsonl", "".join(json.dumps(each) + "\n" for each in report["findings"]))
        packed.writestr("status.json", json.dumps(status))
        packed.writestr("versions.txt", _versions())
        packed.writestr("settings.yaml", _settings(station))
        for name, figure in (("spectrum", doctor.spectra(antennas)), ("sky-map", doctor.sky_map(report["reception"]))):
            figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
            packed.writestr(f"{name}.png", picture.getvalue())
        for name, recording in recordings:
            meta, data = _excerpt(recording, _RECORDING_BYTES / len(recordings))
            packed.writestr(f"{file_name(name)}.sigmf-meta", meta)
            packed.writestr(f"{file_name(name)}.sigmf-data", data)
    return len(recordings)
