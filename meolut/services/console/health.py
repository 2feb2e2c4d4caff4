"""The station's health from its services' last reports, with whatever is wrong put in words."""

import json
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Literal, TypedDict, cast

from meolut.errors import InputError
from meolut.records import Json
from meolut.services.archive.store import connect
from meolut.services.runtime import notices
from meolut.services.runtime.status import FrontEndStatus
from meolut.settings.antennas import ALL

_SILENT_S = 8.0
_LONG_QUEUE = 300
_OLD_ORBITS_S = 7 * 86_400
_STALE = "Until the archive can be written, nothing else here is current."
_SERVICES = ("correlator", "locator")


State = Literal["running", "silent", "stopped", "replay"]


class Health(TypedDict):
    """The station's health, as `meolut status --json` and the console's API give it."""

    state: State
    station: Json | None
    time: str | None
    problems: list[str]
    # It should be running, and no burst could get through.
    deaf: bool
    # Each one's last status with its age, `silent_s`; only a `name` if it has never reported.
    antennas: list[Json]
    services: list[Json]
    sky: dict[str, tuple[float, float]]
    orbit_age_s: float | None
    alert_targets: int
    # The station file's own, and those of the system that have been heard.
    reference_beacons: list[Json]
    learnt: Json | None
    peers: list[Json]
    clocks: dict[str, dict[str, float]]
    # The `finding` record of each check; and the satellites, reference beacons and sky map, expected beside heard.
    findings: list[Json]
    reception: Json
    # The persistent signals on the air, and the beacon channels that each hurts.
    interferers: list[Json]


def health_at(archive: Path) -> Health:
    """The health of the station with that archive, even if the archive cannot be opened."""
    try:
        with closing(connect(archive)) as database:
            return health(database)
    except (InputError, sqlite3.Error) as error:
        if not (troubles := notices.of_archive(archive)):
            raise InputError(
                f"{error}" if isinstance(error, InputError) else f"{archive}: cannot be read ({error})"
            ) from None
    with closing(sqlite3.connect(":memory:")) as empty:
        empty.execute("CREATE TABLE status (name, received_s, record)")
        return health(empty, troubles)


def health(database: sqlite3.Connection, troubles: Sequence[str] = ()) -> Health:
    """The station's health from an open archive. `troubles` are problems that the alert service could not store."""
    file = database.execute("PRAGMA database_list").fetchone()[2]
    troubles = troubles or (notices.of_archive(Path(file)) if file else [])
    rows = database.execute("SELECT name, received_s, record FROM status")
    reports = {name: json.loads(text) | {"silent_s": time.time() - received_s} for name, received_s, text in rows}
    own, correlator = reports.get("alerts/alerts", {}), reports.get("correlator/correlator", {})
    state: State = "replay" if own.get("replay") else "stopped" if not own.get("running") else "running"
    if troubles or (state == "running" and own["silent_s"] > _SILENT_S):
        state = "silent"
    antennas = [reports.get(f"frontend/{name}", {"name": name}) for name in own.get("antennas", [])]
    antennas = [antenna for antenna in antennas if not antenna.get("resting")]
    services = [reports.get(f"{name}/{name}", {"name": name}) for name in (*_SERVICES, "alerts")]
    return {
        "state": state,
        "station": own.get("station"),
        "time": max(filter(None, (antenna.get("time") for antenna in antennas)), default=None),
        "problems": [*map(_sentence, troubles), _STALE]
        if troubles
        else list(dict.fromkeys(_problems(state, services, antennas))),
        "deaf": state == "silent"
        or (
            state == "running"
            and (any(map(_silent, services)) or all(_silent(a) or a["idle_s"] > _SILENT_S for a in antennas))
        ),
        "antennas": antennas,
        "services": [{key: s.get(key) for key in ("name", "queued", "counters", "silent_s")} for s in services],
        "sky": correlator.get("sky", {}),
        "orbit_age_s": correlator.get("orbit_age_s"),
        "alert_targets": own.get("targets", 0),
        "reference_beacons": [
            b for b in own.get("reference_beacons", []) if b.get("own", True) or _heard(database, b["hex_id"])
        ],
        "learnt": services[1].get("learnt"),
        "peers": services[1].get("peers", []),
        "clocks": correlator.get("clocks", {}),
        "findings": correlator.get("findings", []),
        "reception": correlator.get("reception", {}),
        "interferers": correlator.get("interferers", []),
    }


def _heard(database: sqlite3.Connection, hex_id: str) -> bool:
    return bool(database.execute("SELECT 1 FROM beacons WHERE hex_id = ?", (hex_id,)).fetchone())


def _sentence(text: str) -> str:
    """A problem as a sentence, with a capital unless it starts with a name."""
    return f"{text[:1].upper() if text.split(' ')[0].isalpha() else text[:1]}{text[1:]}."


def _silent(report: Json) -> bool:
    return bool(report.get("silent_s", float("inf")) > _SILENT_S)


def _problems(state: State, services: list[Json], antennas: list[Json]) -> Iterator[str]:
    if state == "stopped":
        yield "The station is not running, so this is only its archive. Start it with `meolut run`."
        return
    if state == "silent":
        yield "The alert service has stopped reporting, so nothing here is current. Check its log and its disk."
        return
    live = state == "running"
    # Reports travel down the chain, so a silent service hides everything before it.
    for service in reversed(services):
        if live and _silent(service):
            yield f"The {service['name']} is not reporting, so no burst gets through. Check that it runs, and its link."
            return
        yield from map(_sentence, service.get("problems", []))
        yield from (_sentence(each["text"]) for each in service.get("findings", []) if each["ok"] is False)
        if live and service.get("queued", 0) > _LONG_QUEUE:
            yield f"{service['queued']} messages wait behind the {service['name']}. Check what it sends to."
    if live and (services[0].get("orbit_age_s") or 0) > _OLD_ORBITS_S:
        yield "The orbit files are over a week old, and fixes suffer. Refresh them, or give a URL under `orbits`."
    for antenna in antennas:
        if live and _silent(antenna):
            yield f"{antenna['name']}: its front end is not reporting. Check its log, its radio and its link."
        elif "role" in antenna:
            yield from (
                f"{antenna['name']}: {text}." for text in _antenna_problems(cast(FrontEndStatus, antenna), live)
            )


def _antenna_problems(antenna: FrontEndStatus, live: bool) -> Iterator[str]:
    yield from antenna["problems"]
    if live and antenna["idle_s"] > 3:
        yield f"no samples for {antenna['idle_s']:.0f} s. Check its source"
    if antenna["time_quality"] == "host" and antenna["satellite"] != ALL:
        yield (
            f"only a computer's clock times it, as {antenna['time_doubt'] or 'its source gives no exact time'}. "
            "It decodes, and stays out of fixes unless reference beacons calibrate it. "
            "Give it a GPS-disciplined reference, or check the one that it has"
        )
    if live and antenna["queued"] > _LONG_QUEUE:
        yield f"{antenna['queued']} messages wait behind it. Check its link to the correlator"
    if live and antenna["time"] and not antenna["satellite"]:
        target = antenna["target"]
        yield (
            f"not yet on {target}; if this lasts, check its rotator"
            if target
            else "no satellite is assigned. Check the orbits"
        )
