"""The console's page as one file, with the answers of the API inside it."""

import json
from contextlib import closing
from pathlib import Path

from meolut.services.archive.store import connect
from meolut.services.console import assets, views
from meolut.services.console.incidents import Incidents
from meolut.services.console.search import Wanted

_MAX_BEACONS, _MAX_PICTURES, _MAX_BURSTS = 1000, 200, 50


def write_report(archive: Path, path: Path) -> None:
    """Writes the console's views of an archive as one HTML file."""
    desk = Incidents(archive)
    with closing(connect(archive)) as database:
        answers: dict[str, object] = {
            "status": views.status(database) | {"tiles": None},
            "basemap": json.loads(assets.basemap()),
            "assessment": views.assessment(database),
            "incidents": desk.page(database, Wanted(), _MAX_BEACONS),
            "emitters": views.events(database, "emitter"),
        }
        for group in ("distress", "other"):
            answers[f"beacons?group={group}"] = listed = views.beacons(database, group, _MAX_BEACONS)
            for index, hex_id in enumerate(item["hex_id"] for item in listed["items"]):
                answers[f"beacons/{hex_id}"] = (views.beacon(database, hex_id) or {}) | {
                    "incidents": desk.of_beacon(database, hex_id)
                }
                answers[f"beacons/{hex_id}/bursts"] = views.bursts(database, hex_id, _MAX_BURSTS)
                answers[f"beacons/{hex_id}/caf"] = views.caf(database, hex_id) if index < _MAX_PICTURES else None
    # No text from a beacon or a station file can then close the script element.
    data = json.dumps(answers, separators=(",", ":")).replace("<", "\\u003c")
    head, _, tail = assets.page().partition('<link rel="stylesheet" href="console.css">')
    script = f'<script id="answers" type="application/json">{data}</script><script>{assets.script()}</script>'
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"{head}<style>{assets.style()}</style>{tail.replace(assets.SCRIPT_TAG, script)}", "utf-8")
