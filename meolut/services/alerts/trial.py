"""Sends a message that is plainly marked as a test to every target, so that a user sees it arrive."""

import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from meolut.geo.timescale import format_utc
from meolut.records import VERSION, Json
from meolut.services.alerts.targets import check_targets, shown, targets
from meolut.services.alerts.targets.target import Target, cause
from meolut.services.archive.alerts import TargetTest
from meolut.settings.station import Station


def try_targets(station: Station, state: Path) -> list[Json]:
    """A `delivery` record for each target. The archive and a running station are left alone."""
    name, now = station.station.name, format_utc(time.time_ns())
    message: TargetTest = {
        "type": "test",
        "version": VERSION,
        "id": secrets.token_hex(12),
        "kind": "test",
        "time": now,
        "station": name,
        "text": f"This is only a TEST of alert delivery from the station {name}, sent at {now[:19]} UTC. "
        "No beacon is in distress, and no action is needed.",
    }

    def attempt(target: Target) -> Json:
        try:
            ok, remark = True, target.send(message)
        except Exception as failure:
            ok, remark = False, cause(failure)
        return {"type": "delivery", "version": VERSION, "target": shown(target.key), "ok": ok, "text": remark}

    check_targets(station.alerts)
    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(attempt, targets(station.alerts, state)))
