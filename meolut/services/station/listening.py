"""Listens to a station for `meolut doctor`, and gives the health that it then reports."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from meolut.errors import InputError
from meolut.records import Json
from meolut.services.console.health import Health, health_at
from meolut.services.runtime import notices
from meolut.services.station.live import LiveStation
from meolut.services.station.replay import replay
from meolut.settings.operation import Alerts, Archive, Network, RecordSettings
from meolut.settings.station import Station

# The checks of the signal take this long. A source that sends nothing at all is given up after the second figure.
_LEAST_S, _SILENCE_S = 15.0, 20.0
_NEEDS_A_BURST = "time", "position"
_RECORDING_BYTES = 100e6


def of_running(archive: Path) -> Health | None:
    """The health of a station that is already running with that archive, and so holds its radio; or None."""
    try:
        report = health_at(archive)
    except InputError:
        return None
    return report if report["state"] == "running" else None


def of_recordings(
    station: Station, folder: Path, show: Callable[[Json], None], progress: Callable[[float], None]
) -> Health:
    """The health after a replay of all the station's recordings. `show` gets each record."""
    # The caller prints every finding, so the replay need not.
    logging.getLogger("meolut.findings").setLevel(logging.ERROR)
    for record in replay(station, folder / "archive.db", progress, needs_orbits=False):
        show(record)
    return health_at(folder / "archive.db")


def listened_s(report: Health) -> float:
    """For how long every antenna has had samples."""
    return min(((each.get("signal") or {}).get("seconds", 0.0) for each in report["antennas"]), default=0.0)


def of_live(
    station: Station,
    folder: Path,
    seconds: float | None,
    show: Callable[[Json], None],
    watch: Callable[[Health], None],
    with_recording: bool,
) -> Health:
    """The health after running the station in `folder`, with no alert targets and no peers.

    It listens for `seconds`, or by default for a minute or until the bursts have settled every check. `watch` gets the
    health every second. A recording goes into the folder `recording`.
    """
    record = RecordSettings(folder=folder / "recording", what="baseband", quota_bytes=_RECORDING_BYTES)
    network = Network(keys=station.network.keys, open=station.network.open)
    changes = {
        "alerts": Alerts(),
        "network": network,
        "archive": Archive(),
        "record": record if with_recording else None,
    }
    live = LiveStation(station.model_copy(update=changes), folder, show)
    polled_at = heard_at = heard_s = 0.0
    failures = list[str]()

    def is_done() -> bool:
        nonlocal polled_at, heard_at, heard_s
        if time.monotonic() - polled_at < 1:
            return False
        polled_at = time.monotonic()
        failures[:] = notices.failures(folder)
        if report := of_running(live.archive):
            watch(report)
        if not heard_at or (report and listened_s(report) > heard_s):
            heard_at, heard_s = polled_at, listened_s(report) if report else 0.0
        told = {each["check"] for each in report["findings"] if each["ok"] is not None} if report else set()
        settled = seconds is None and heard_s > _LEAST_S and told.issuperset(_NEEDS_A_BURST)
        return settled or heard_s >= (seconds or 60.0) or bool(failures) or polled_at - heard_at > _SILENCE_S

    live.run_all(None, is_done)
    if failures and not heard_s:
        raise InputError(failures[0].partition("restarted: ")[2])
    return health_at(live.archive)
