"""The station file that goes with a recording."""

import shutil
from collections.abc import Iterable
from pathlib import Path

import yaml

from meolut.settings.paths import file_name
from meolut.settings.station import Station


def write_station_file(station: Station, orbit_files: Iterable[Path]) -> None:
    """Writes a station file into the recording's folder, so that `meolut replay` can play that folder."""
    assert station.record
    folder = station.record.folder
    (folder / "orbits").mkdir(parents=True, exist_ok=True)
    for path in orbit_files:
        if not (copy := folder / "orbits" / f"{int(path.stat().st_mtime)}-{file_name(path.name)}").exists():
            shutil.copyfile(path, copy)
    keys = {"version", "station", "error_floor", "atmosphere", "estimator", "solver", "repeaters", "reference_beacons"}
    settings = station.model_dump(
        mode="json",
        include=keys | {"tracking", "second_generation", "system_references", "ignored_references"},
        exclude_none=True,
    )
    if not station.given_floor:
        del settings["error_floor"]
    settings["ionosphere"] = [str(path.resolve()) for path in station.ionosphere]
    settings["orbits"] = ["orbits/*"] if any((folder / "orbits").iterdir()) else []
    settings["terrain"] = [str(path.resolve()) for path in station.terrain]
    settings["antennas"] = [
        {"name": name, "satellite": satellite, "source": {"file": file_name(name)}, "beam_of": station.arrays.get(name)}
        for name, satellite in station.channels.items()
        if (folder / file_name(name)).is_dir()
    ]
    (folder / "station.new").write_text(yaml.safe_dump(settings, sort_keys=False, allow_unicode=True), "utf-8")
    (folder / "station.new").replace(folder / "station.yaml")
