"""Alerts as files."""

import json
from pathlib import Path

from meolut.services.alerts.text import as_text
from meolut.services.archive.alerts import Outgoing
from meolut.services.runtime.storage import write_whole


def write_files(folder: Path, alert: Outgoing) -> None:
    """Writes the message as text and as JSON."""
    folder.mkdir(parents=True, exist_ok=True)
    subject = ["TEST"] if alert["type"] == "test" else [alert["hex_id"], alert["kind"]]
    stem = "_".join([alert["time"][:19].replace(":", ""), *subject, alert["id"][:8]])
    for suffix, text in (("txt", as_text(alert)), ("json", json.dumps(alert, indent=1))):
        write_whole(folder / f"{stem}.{suffix}", text)
