"""An archive's reference beacons, assessed."""

import json
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path

from meolut.assessment.report import FOR_EVER_NS, Report, assess
from meolut.errors import InputError
from meolut.services.archive import export, store
from meolut.settings.references import ReferenceBeacon, system_beacons


def is_archive(path: Path) -> bool:
    """Whether a file is an SQLite database."""
    with path.open("rb") as file:
        return file.read(15) == b"SQLite format 3"


def _references(database: sqlite3.Connection) -> Sequence[ReferenceBeacon]:
    """The reference beacons of the station that last wrote the archive. Release 0.1.0 did not list the system's."""
    row = database.execute("SELECT record FROM status WHERE name = 'alerts/alerts'").fetchone()
    listed = json.loads(row[0])["reference_beacons"] if row else []
    keys = ReferenceBeacon.model_fields
    own = [ReferenceBeacon.model_validate({key: each[key] for key in keys if key in each}) for each in listed]
    return own if any("own" in each for each in listed) else [*system_beacons(), *own]


def of_database(
    database: sqlite3.Connection,
    references: Sequence[ReferenceBeacon] | None = None,
    since_ns: int = 0,
    until_ns: int = FOR_EVER_NS,
) -> Report:
    """The assessment of an open archive, between those times."""
    references = list({beacon.hex_id: beacon for beacon in references or _references(database)}.values())
    return assess(
        references, chain.from_iterable(export.records(database, b.hex_id, since_ns, until_ns) for b in references)
    )


def of_archive(path: Path, references: Sequence[ReferenceBeacon] | None, span_ns: tuple[int, int]) -> Report:
    """The assessment of the archive at that path."""
    try:
        with closing(store.connect(path)) as database:
            return of_database(database, references, *span_ns)
    except sqlite3.Error as error:
        raise InputError(f"{path}: is damaged ({error}); try `sqlite3 {path} .recover`") from None
