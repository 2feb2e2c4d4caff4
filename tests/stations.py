"""Real processes for the tests of a live station."""

import contextlib
import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time

import yaml

from meolut.errors import InputError
from meolut.geo.timescale import format_utc, parse_utc
from meolut.services.archive import export, store


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, timeout_s=90):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.1)
    return result


def variant(station, path, /, **keys):
    """A copy of a station file that lies elsewhere, with some keys replaced."""
    settings = yaml.safe_load(station.read_text())
    settings["orbits"] = [str(station.parent / name) for name in settings["orbits"]]
    for antenna in settings["antennas"]:
        if "file" in antenna["source"]:
            antenna["source"]["file"] = str(station.parent / antenna["source"]["file"])
    path.parent.mkdir(exist_ok=True)
    changes = {key: value(settings[key]) if callable(value) else value for key, value in keys.items()}
    path.write_text(yaml.safe_dump(settings | {"console": {"port": 0}} | changes))
    return path


def shifted(records, later_ns):
    """A burst's detection and measurements, as a clock that is that far ahead would have stamped them."""
    keys = {"detection": "time", "measurement": "toa"}
    return [r | {key: format_utc(parse_utc(r[key]) + later_ns)} for r in records if (key := keys.get(r["type"]))]


def archived(path, kind=None):
    with contextlib.suppress(InputError, sqlite3.Error), contextlib.closing(store.connect(path)) as database:
        return [record for record in export.records(database, None, 0, 2**62) if kind in (None, record["type"])]
    return []


def statuses(path):
    with contextlib.suppress(InputError, sqlite3.Error), contextlib.closing(store.connect(path)) as database:
        return {name: json.loads(text) for name, text in database.execute("SELECT name, record FROM status")}
    return {}


class Processes:
    """Each in a session of its own; all that they print goes to `log`."""

    def __init__(self, folder):
        self._log, self._started = folder / "log.txt", []

    def start(self, *arguments, **options):
        with self._log.open("a") as log:
            command = [sys.executable, "-m", "meolut", *map(str, arguments)]
            self._started.append(subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True, **options))
        return self._started[-1]

    @property
    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    def kill_all(self):
        for process in self._started:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
