"""The console's page as one file, with the answers of the API inside it."""

import json
from contextlib import closing
from pathlib import Path

from meolut.services.archive import search_areas
from meolut.services.archive.store import connect
from meolut.services.console import assets, ground, views
from meolut.services.console.incidents import Incidents
from meolut.services.console.search import Wanted

_MAX_BEACONS, _MAX_PICTURES, _MAX_BURSTS = 1000, 200, 50
# The first few distress beacons get search areas for these times, and the fine ground around them.
_MAX_SEARCHES, _AFTER_S = 12, (0, 3600, 3 * 3600, 6 * 3600)


def write_report(archive: Path, path: Path) -> None:
    """Writes the console's views of an archive as one HTML file."""
    desk = Incidents(archive)
    with closing(connect(archive)) as database:
        answers: dict[str, object] = {
            "status": views.status(database) | {"tiles": None},
            "basemap": json.loads(ground.world()),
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
                if group == "distress" and index < _MAX_SEARCHES and (tracks := search_areas.tracks(database, hex_id)):
                    for after_s in _AFTER_S:
                        areas = search_areas.areas(hex_id, tracks, after_s, None, None)
                        answers[f"beacons/{hex_id}/search.json?after_s={after_s}"] = {"items": areas}
                    for column, row in ground.tiles_near(*tracks[0].origin):
                        answers[f"ground/{column}/{row}"] = json.loads(ground.tile(column, row))
    # No text from a beacon or a station file can then close the script element.
    data = json.dumps(answers, separators=(",", ":")).replace("<", "\\u003c")
    head, _, tail = assets.page().partition('<link rel="stylesheet" href="console.css">')
    script = f'<script id="answers" type="application/json">{data}</script><script>{assets.script()}</script>'
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"{head}<style>{assets.style()}</style>{tail.replace(assets.SCRIPT_TAG, script)}", "utf-8")
