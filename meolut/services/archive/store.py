"""The archive's schema and its one writer. Each row keeps its record whole, as JSON."""

import contextlib
import json
import sqlite3
from collections.abc import Iterable, Sequence
from pathlib import Path

from meolut.errors import InputError
from meolut.geo.timescale import NS, parse_utc
from meolut.records import Json, heard_apart, merged_detection
from meolut.services.archive.alerts import Alert, Episode
from meolut.services.runtime import storage

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"MEOL")
# No beacon repeats this soon, so two reports this close are of one burst.
SAME_BURST_NS = 2 * NS
_KEPT_SNAPSHOTS = 1000
_BUSY_S = 5.0
_OTHER_SUFFIXES = (
    ".yaml",
    ".yml",
    ".json",
    ".jsonl",
    ".csv",
    ".txt",
    ".html",
    ".sp3",
    ".gz",
    ".wav",
    ".sigmf-meta",
    ".sigmf-data",
)
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS bursts (id INTEGER PRIMARY KEY, hex_id TEXT, time_ns INTEGER, record TEXT);
CREATE INDEX IF NOT EXISTS bursts_by_beacon ON bursts (hex_id, time_ns);
CREATE INDEX IF NOT EXISTS bursts_by_time ON bursts (time_ns);
CREATE TABLE IF NOT EXISTS parts (
    burst INTEGER REFERENCES bursts ON DELETE CASCADE, type TEXT, key TEXT, record TEXT,
    PRIMARY KEY (burst, type, key));
CREATE TABLE IF NOT EXISTS events (
    id INTEGER PRIMARY KEY, type TEXT, key TEXT, hex_id TEXT, time_ns INTEGER, record TEXT, UNIQUE (type, key));
CREATE INDEX IF NOT EXISTS events_by_time ON events (type, time_ns);
CREATE INDEX IF NOT EXISTS events_by_beacon ON events (hex_id, time_ns);
CREATE TABLE IF NOT EXISTS outbox (alert TEXT, target TEXT, record TEXT, PRIMARY KEY (alert, target));
CREATE TABLE IF NOT EXISTS beacons (
    hex_id TEXT PRIMARY KEY, purpose TEXT, first_ns INTEGER, last_ns INTEGER, bursts INTEGER,
    detection TEXT, fix TEXT, fix_ns INTEGER, episode TEXT);
CREATE INDEX IF NOT EXISTS beacons_by_time ON beacons (last_ns);
CREATE TABLE IF NOT EXISTS looks (hex_id TEXT PRIMARY KEY, time_ns INTEGER, header TEXT, samples BLOB);
CREATE TABLE IF NOT EXISTS status (name TEXT PRIMARY KEY, received_s REAL, record TEXT);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


def logbook_path(archive: Path) -> Path:
    """The path of an archive's logbook."""
    return archive.with_name(f"{archive.name}.logbook")


def undelivered_count(archive: Path) -> int:
    """How many alerts have not reached all their targets; 0 if the archive cannot be read."""
    with contextlib.suppress(sqlite3.Error), contextlib.closing(storage.read_only(archive)) as database:
        return int(database.execute("SELECT count(DISTINCT alert) FROM outbox").fetchone()[0])
    return 0


def connect(path: Path, write: bool = False) -> sqlite3.Connection:
    """Opens an archive, and raises InputError with the remedy if that fails."""
    if not write and not path.is_file():
        raise InputError(f"{path}: no such archive; `meolut run` and `meolut replay` write one with --archive")
    try:
        return open_database(path, write)
    except sqlite3.Error as error:
        advice = (
            "It is damaged, or no archive; name another file" if storage.is_damage(error) else storage.remedy(error)
        )
        raise InputError(f"{path}: cannot be opened as an archive ({error}). {advice}") from None


def open_database(path: Path, write: bool) -> sqlite3.Connection:
    """Opens an archive, and creates it if `write` is set.

    Raises InputError for a file that is another program's or a newer release's, and SQLite's own for the rest.
    """
    if write:
        path.parent.mkdir(parents=True, exist_ok=True)
    database = sqlite3.connect(f"{path.resolve().as_uri()}?mode={'rwc' if write else 'ro'}", uri=True, timeout=_BUSY_S)
    try:
        tables = database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
    except sqlite3.OperationalError:
        if write or Path(f"{path}-wal").exists():
            raise
        # On read-only media SQLite cannot make its index file; nobody can be writing there.
        database = sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)
        tables = database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
    made_by, version = (database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
    if (tables or not write) and made_by != _APPLICATION_ID:
        copied = "" if tables else ". A running station's archive must be copied with `meolut backup`"
        raise InputError(f"{path}: is not a meolut archive; name another file{copied}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this release reads {FORMAT_VERSION}; upgrade meolut"
        )
    if write:
        database.executescript("" if tables else _SCHEMA)
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA foreign_keys = ON;")
    return database


def refuse_if_foreign(path: Path) -> None:
    """Raises InputError if the file is no archive. Any other fault is left for the running station to mend."""
    try:
        open_database(path, write=True).close()
    except (sqlite3.Error, OSError) as error:
        if path.is_dir() or (storage.is_damage(error) and path.suffix.lower() in _OTHER_SUFFIXES):
            raise InputError(f"{path}: is not a meolut archive; name another file") from None


def _text(record: object) -> str:
    return json.dumps(record, separators=(",", ":"))


def _part_key(record: Json) -> str:
    """What tells a burst's measurements, or its unassigned copies, apart."""
    if record["type"] == "copy":
        return f"{_part_key(first := record['candidates'][0])}/{first['toa']}/{first['foa_hz']:.0f}"
    return f"{record.get('station')}/{record['antenna']}" + f"/{record['satellite']}" * bool(record.get("downlink_s"))


class Store:
    """The archive's writer. Use it inside `with store.database:`, which makes one transaction."""

    def __init__(self, path: Path, live: bool = False) -> None:
        """`live` raises SQLite's own errors, and never waits long for another writer."""
        self.database = open_database(path, write=True) if live else connect(path, write=True)
        if live:
            self.database.execute("PRAGMA busy_timeout = 100")

    def add_burst(self, records: Sequence[Json], purpose: str) -> list[Json]:
        """Stores a detection and the records that belong to it. Returns those that the archive did not yet hold."""
        detection, run = records[0], self.database.execute
        hex_id = detection["hex_id"]
        time_ns = parse_utc(detection["time"])
        query = "SELECT id, time_ns, record FROM bursts WHERE hex_id = ? AND time_ns BETWEEN ? AND ?"
        near = run(query, (hex_id, time_ns - SAME_BURST_NS, time_ns + SAME_BURST_NS)).fetchall()
        # What the same antennas heard a moment apart is another beacon with this ID.
        same = (row for row in near if abs(row[1] - time_ns) < NS // 4 or heard_apart(json.loads(row[2]), detection))
        if known := next(same, None):
            burst = known[0]
            time_ns = known[1]
            detection = merged_detection(json.loads(known[2]), detection)
            new = []
            run("UPDATE bursts SET record = ? WHERE id = ?", (_text(detection), burst))
        else:
            burst = run("INSERT INTO bursts VALUES (NULL, ?, ?, ?)", (hex_id, time_ns, _text(detection))).lastrowid
            new = [detection]
        run(
            """INSERT INTO beacons VALUES (?1, ?2, ?3, ?3, ?4, ?5, NULL, NULL, NULL) ON CONFLICT DO UPDATE SET
            bursts = bursts + ?4, first_ns = min(first_ns, ?3), last_ns = max(last_ns, ?3),
            purpose = iif(?3 >= last_ns AND ?2 != 'self_test', ?2, purpose),
            detection = iif(?3 >= last_ns AND NOT ?6, ?5, detection)""",
            (hex_id, purpose, time_ns, not known, _text(detection), detection["validation"] == "matched"),
        )
        for record in (record for record in records if record["type"] in ("measurement", "copy")):
            row = burst, record["type"], _part_key(record), _text(record)
            new += [record] * run("INSERT OR IGNORE INTO parts VALUES (?, ?, ?, ?)", row).rowcount
        # A fix is replaced only when there is a new measurement behind it.
        for record in (record | {"time": detection["time"]} for record in records if record["type"] == "fix" and new):
            run("INSERT OR REPLACE INTO parts VALUES (?, 'fix', ?, ?)", (burst, record["kind"], _text(record)))
            query = "UPDATE beacons SET fix = ?1, fix_ns = ?2 WHERE hex_id = ?3 AND coalesce(fix_ns, 0) <= ?2"
            run(query, (_text(record), time_ns, hex_id))
            new.append(record)
        return new

    def add_event(self, record: Json) -> bool:
        """Stores an alert, an emitter or a calibration. Returns False if it was there already."""
        time_ns = parse_utc(record["time"])
        if record.get("site"):
            return self._set_site(record, time_ns)
        key = record.get("id") or f"{time_ns // NS} {record.get('hex_id') or round(record['freq_hz'])}"
        row = record["type"], key, record.get("hex_id"), time_ns, _text(record)
        return bool(self.database.execute("INSERT OR IGNORE INTO events VALUES (NULL, ?, ?, ?, ?, ?)", row).rowcount)

    def _set_site(self, record: Json, time_ns: int) -> bool:
        """Keeps one record for each interferer's site. Returns whether it is new, or has been silent or much vaguer."""
        run, where = self.database.execute, "FROM events WHERE type = 'emitter' AND key = ?"
        known = run(f"SELECT time_ns, json_extract(record, '$.ehe_m') {where}", (record["site"],)).fetchone()
        self.database.executemany(f"DELETE {where}", [(key,) for key in record["replaces"]])
        run(
            """INSERT INTO events VALUES (NULL, 'emitter', ?1, NULL, ?2, ?3)
            ON CONFLICT DO UPDATE SET time_ns = ?2, record = ?3""",
            (record["site"], time_ns, _text(record)),
        )
        return not known or time_ns - known[0] > 600 * NS or record["ehe_m"] < known[1] / 2

    def set_snapshot(self, detection: Json, header: Json, samples: bytes) -> None:
        """Stores a beacon's latest CAF snapshot."""
        row = detection["hex_id"], parse_utc(detection["time"]), _text(header), samples
        self.database.execute("INSERT OR REPLACE INTO looks VALUES (?, ?, ?, ?)", row)

    def set_episode(self, hex_id: str, episode: Episode) -> None:
        """Stores a beacon's alert state."""
        self.database.execute("UPDATE beacons SET episode = ? WHERE hex_id = ?", (_text(episode), hex_id))

    def episodes(self, count: int) -> dict[str, Episode]:
        """The alert states of the `count` beacons that were heard last, oldest first."""
        query = "SELECT hex_id, episode FROM beacons WHERE episode NOT NULL ORDER BY last_ns DESC LIMIT ?"
        return {
            hex_id: json.loads(text) for hex_id, text in reversed(self.database.execute(query, (count,)).fetchall())
        }

    def present_ns(self) -> int:
        """The time of the bursts that were stored last: the middle of three, so that one wrong time does not count."""
        times_ns = sorted(t for (t,) in self.database.execute("SELECT time_ns FROM bursts ORDER BY id DESC LIMIT 3"))
        return int(times_ns[(len(times_ns) - 1) // 2]) if times_ns else 0

    def set_status(self, name: str, received_s: float, record: Json) -> None:
        """Stores a service's latest status."""
        self.database.execute("INSERT OR REPLACE INTO status VALUES (?, ?, ?)", (name, received_s, _text(record)))

    def post(self, alert: Alert, targets: Iterable[str]) -> None:
        """Puts an alert in the outbox for each of those targets."""
        self.database.executemany(
            "INSERT OR IGNORE INTO outbox VALUES (?, ?, ?)", [(alert["id"], t, _text(alert)) for t in targets]
        )

    def delivered(self, alert_id: str, target: str) -> None:
        """Takes an alert out of the outbox for one target."""
        self.database.execute("DELETE FROM outbox WHERE alert = ? AND target = ?", (alert_id, target))

    def undelivered(self) -> list[tuple[str, Alert]]:
        """The target and the alert of each entry in the outbox, oldest first."""
        return [
            (t, json.loads(text))
            for t, text in self.database.execute("SELECT target, record FROM outbox ORDER BY rowid")
        ]

    def alerts_since(self, hex_id: str, time_ns: int) -> list[Alert]:
        """A beacon's alerts from that time on."""
        query = "SELECT record FROM events WHERE hex_id = ? AND time_ns >= ? AND +type = 'alert' ORDER BY id"
        return [json.loads(text) for (text,) in self.database.execute(query, (hex_id, time_ns - SAME_BURST_NS))]

    def swap_targets(self, fingerprints: list[str]) -> list[str]:
        """Notes the alert targets of this run, and returns those of the last."""
        row = self.database.execute("SELECT record FROM status WHERE name = 'alerts/targets'").fetchone()
        self.set_status("alerts/targets", 0.0, {"targets": fingerprints})
        return json.loads(row[0])["targets"] if row else []

    def checkpoint(self) -> None:
        """Moves what is in the journal into the archive's own file. It waits for no reader."""
        self.database.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def tidy(self, before_ns: int | None) -> None:
        """Deletes a few old snapshots, and a few records from before `before_ns`, so that no alert waits for it."""
        run = self.database.execute
        run(
            "DELETE FROM looks WHERE hex_id IN (SELECT hex_id FROM looks ORDER BY time_ns DESC LIMIT 50 OFFSET ?)",
            (_KEPT_SNAPSHOTS,),
        )
        if before_ns is not None:
            run("DELETE FROM bursts WHERE id IN (SELECT id FROM bursts WHERE time_ns < ? LIMIT 2000)", (before_ns,))
            run("DELETE FROM events WHERE type IN ('alert', 'emitter', 'calibration') AND time_ns < ?", (before_ns,))
            run("DELETE FROM beacons WHERE last_ns < ?", (before_ns,))
            run("DELETE FROM looks WHERE time_ns < ?", (before_ns,))
