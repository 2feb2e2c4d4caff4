"""Writes a simulation as a station would have recorded it, with the truth beside it."""

import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from meolut.errors import InputError
from meolut.geo.catalogue import Repeater
from meolut.geo.orbits import sp3
from meolut.geo.timescale import NS, to_ns
from meolut.recordings import sigmf
from meolut.settings.station import FORMAT_VERSION
from meolut.sim import render, truth
from meolut.sim.beacons import Beacon
from meolut.sim.constellation import Constellation
from meolut.sim.scenario import Scenario
from meolut.sim.sky import Sky

_ORBIT_STEP_S = 300


def simulate(scenario: Scenario, folder: Path, progress: Callable[[float], None] = lambda share: None) -> Path:
    """Writes a scenario's files, and returns its station file. Any peers' files go in `peer1`, `peer2` and so on."""
    sky = Sky(scenario)
    claim(folder)
    _write_lines(folder / "truth.jsonl", truth.records(sky))
    if sky.emissions:
        _write_lines(folder / "emitters.jsonl", truth.emitter_records(sky))
    if isinstance(sky.constellation, Constellation):
        orbits_ns = scenario.start - to_ns(scenario.mistakes.orbit_age_s)
        # A station whose time is wrong would have the orbits of the time that it believes, too.
        lates_s = [0.0, *(each.scenario.mistakes.late_s for each in (sky, *sky.peers))]
        span_s = scenario.span_s + max(lates_s) - min(lates_s)
        write_orbits(folder / "orbits.sp3", sky.constellation, orbits_ns + to_ns(min(lates_s)), span_s)
    skies = {folder: sky} | {folder / f"peer{number}": peer for number, peer in enumerate(sky.peers, 1)}
    references = [burst.beacon for burst in sky.bursts if burst.beacon.group.reference]
    for done, (own, each) in enumerate(skies.items()):
        own.mkdir(exist_ok=True)
        _write_captures(each, own, lambda share, done=done: progress((done + share) / len(skies)))  # type: ignore[misc]
        settings = station_settings(each.scenario, sky.repeaters, references) | antenna_settings(each)
        settings |= {"orbits": ["../orbits.sp3"]} if done and not scenario.orbits else {}
        (own / "station.yaml").write_text(yaml.safe_dump(settings, sort_keys=False, default_flow_style=None), "utf-8")
    return folder / "station.yaml"


def claim(folder: Path) -> None:
    """Makes the folder. Only an earlier simulation, known by its truth, may be overwritten."""
    taken = [path for pattern in ("station.yaml", "*.sigmf-*", "orbits.sp3") for path in folder.glob(pattern)]
    if taken and not (folder / "truth.jsonl").exists():
        raise InputError(f"{folder}: holds a station's files that would be overwritten; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)


def write_orbits(path: Path, constellation: Constellation, start_ns: int, span_s: float) -> None:
    """Writes the constellation's orbits over that span as an SP3 file."""
    first_ns = (start_ns // NS // _ORBIT_STEP_S - 6) * _ORBIT_STEP_S * NS
    offsets_s = np.arange(span_s // _ORBIT_STEP_S + 14) * _ORBIT_STEP_S
    tracks_m = {name: constellation.position_m(name, first_ns, offsets_s) for name in constellation.satellites}
    path.write_text(sp3.render([first_ns + to_ns(offset_s) for offset_s in offsets_s], tracks_m))


def station_settings(
    scenario: Scenario, repeaters: Mapping[str, Repeater], references: Iterable[Beacon]
) -> dict[str, Any]:
    """The simulated station's settings, all but its antennas."""
    places = {beacon.hex_id: beacon.place(beacon.start_ns) for beacon in references}
    return {
        "version": FORMAT_VERSION,
        "station": scenario.station.model_dump()
        | scenario.mistakes.model_dump(include={"lat", "lon"}, exclude_none=True),
        "orbits": [str(path.resolve()) for path in scenario.orbits] or ["orbits.sp3"],
        "terrain": [str(path.resolve()) for path in scenario.terrain],
        "reference_beacons": [
            {"hex_id": hex_id, "lat": lat, "lon": lon, "height_m": height_m}
            for hex_id, (lat, lon, height_m) in places.items()
        ],
        **({"error_floor": {"toa_s": 0, "foa_hz": 0}} if scenario.flawless else {}),
        "atmosphere": bool(scenario.atmosphere),
        "repeaters": {
            name: {key: getattr(repeater, key) for key in ("translation_hz", "delay_s", "inverted")}
            for name, repeater in repeaters.items()
            if not scenario.mistakes.unlisted_repeaters
        },
    }


def antenna_settings(sky: Sky) -> dict[str, Any]:
    """The simulated station's antennas, with their recordings."""
    stage = {"intermediate": sky.scenario.intermediate.model_dump()} if sky.scenario.intermediate else {}
    if sky.elements:
        elements = [element.model_dump() for element in sky.elements]
        array = {"name": "array", "satellite": "auto", "source": {"file": "array.sigmf-meta"}, "elements": elements}
        return {"tracking": {"satellites": [c.satellite for c in sky.channels]}, "antennas": [array | stage]}
    if sky.scenario.one_antenna:
        return {
            "antennas": [{"name": "ant1", "satellite": "all", "source": {"file": "ant1.sigmf-meta", "clock": "host"}}]
        }
    entries = [
        {"name": c.name, "satellite": c.satellite, "source": {"file": f"{c.name}.sigmf-meta"}} for c in sky.channels
    ]
    return {"antennas": [entry | stage for entry in entries]}


def _write_lines(path: Path, records: Iterable[dict[str, Any]]) -> None:
    with path.open("w") as file:
        file.writelines(json.dumps(record) + "\n" for record in records)


def _write_captures(sky: Sky, folder: Path, progress: Callable[[float], None]) -> None:
    scenario = sky.scenario
    count = round(scenario.duration_s * scenario.sample_rate_hz)
    center_hz = 0.0 if scenario.intermediate else sky.zero_hz
    done = 0
    channels = [replace(sky.channels[0], name="array")] if sky.elements else sky.channels
    channels = channels[:1] if scenario.one_antenna else channels
    width = len(sky.elements) or 1
    with ExitStack() as stack:
        files = [stack.enter_context((folder / f"{c.name}.sigmf-data").open("wb")) for c in channels]
        for capture in range(scenario.captures):
            for blocks in render.blocks(sky, capture):
                for file, block in zip(files, blocks, strict=True):
                    file.write(scenario.encoding.encode(block))
                done += len(blocks[0]) // width
                progress(done / (count * scenario.captures))
    for channel in channels:
        late_s = channel.late_s + scenario.mistakes.late_s + scenario.mistakes.antenna_late_s.get(channel.name, 0.0)
        captures = [
            (index * count, channel.start_ns + to_ns(index * scenario.capture_period_s + late_s), center_hz)
            for index in range(scenario.captures)
        ]
        description = "Simulated MEOSAR downlink"
        path = folder / f"{channel.name}.sigmf-meta"
        sigmf.write_meta(path, scenario.encoding, scenario.sample_rate_hz, captures, description, width)
