"""Services that meet a fault in their own code, or lose a file, and must still raise every alert."""

import contextlib
import os
import sqlite3
import threading
import time

import pytest

from meolut.geo.timescale import NS, parse_utc
from meolut.locate.locator import Locator
from meolut.services.alerts.rules import Rules
from meolut.services.alerts.service import AlertService
from meolut.services.archive.store import Store, connect
from meolut.services.console.incidents import Incidents
from meolut.services.console.search import Wanted
from meolut.services.locator.service import LocatorService
from meolut.services.net import link
from meolut.services.net.messages import BurstRecords
from meolut.services.net.wiring import Wiring
from meolut.services.runtime.context import ServiceContext
from meolut.services.runtime.quarantine import Quarantine
from meolut.settings.station import Station
from tests.stations import archived, shifted, statuses, until, variant


class Chain:
    """A locator and an alert service in this process, so that a test can plant a fault in them."""

    def __init__(self, station, folder, webhook):
        self.station = Station.load(variant(station, folder / "s.yaml", alerts={"webhooks": webhook.url}))
        self.wiring, self.archive, webhook.up = Wiring(self.station.network, folder), folder / "a.db", True
        self.contexts = [ServiceContext(name, folder) for name in ("locator", "alerts")]
        self.alerts = AlertService(self.contexts[1], self.station, self.wiring, self.archive, lambda record: None)
        self.thread = threading.Thread(target=lambda: LocatorService(self.contexts[0], self.station, self.wiring).run())
        self.thread.start()
        self.peer = link.Sender("correlator of another", self.wiring.address("locator"))

    def hear(self, records, later_s=0):
        self.peer.send(BurstRecords(records=shifted(records, later_s * NS)))

    def until(self, condition):
        return until(lambda: self.peer.pump() or self.alerts.step() or condition(), 60)

    def problems(self):
        return " ".join(text for status in statuses(self.archive).values() for text in status.get("problems", ()))

    def incidents(self):
        with contextlib.closing(connect(self.archive)) as database:
            return Incidents(self.archive).page(database, Wanted())["items"]


@pytest.fixture
def chain(bursts, tmp_path, webhook):
    made = Chain(bursts[0], tmp_path, webhook)
    yield made
    made.contexts[0].stopping = True
    until(lambda: made.alerts.step() or not made.thread.is_alive())
    made.alerts.close()


def failing_for(hex_id, plain, error):
    def method(self, records, *arguments):
        first = records[0]
        if (first["hex_id"] if isinstance(first, dict) else first.hex_id) == hex_id:
            raise error
        return plain(self, records, *arguments)

    return method


@pytest.mark.parametrize("error", [ZeroDivisionError("planted"), ValueError("planted")])
@pytest.mark.parametrize(("owner", "name"), [(Locator, "add"), (Rules, "alerts"), (Store, "add_burst")])
def test_a_burst_on_which_a_service_fails_is_alerted_kept_and_reported(
    chain, bursts, webhook, monkeypatch, tmp_path, owner, name, error
):
    bad, good = bursts[1]
    monkeypatch.setattr(owner, name, failing_for(bad[0]["hex_id"], getattr(owner, name), error))
    chain.hear(bad)
    chain.hear(good)
    chain.until(lambda: len(webhook.taken) == 2 and "service failed on 1 message" in chain.problems())
    taken = {alert["hex_id"]: (alert["kind"], bool(alert["fix"])) for _, alert in webhook.taken}
    assert taken == {bad[0]["hex_id"]: ("new", owner is Store), good[0]["hex_id"]: ("new", True)}
    (report,), (message,) = (list(tmp_path.glob(f"quarantine/*.{suffix}")) for suffix in ("txt", "msgpack"))
    assert ("planted" in report.read_text(), bad[0]["message"].encode() in message.read_bytes()) == (True, True)
    report.unlink()
    chain.until(lambda: "service failed on" not in chain.problems())


def test_work_that_kills_its_process_twice_is_not_tried_again(tmp_path):
    def run(key, work):
        if not (pid := os.fork()):
            quarantine = Quarantine(ServiceContext("locator", tmp_path))
            quarantine.attempt("harmless", list, "", bytes)
            os._exit(quarantine.attempt(key, work, "it was lost", bytes) or 0)
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])

    assert [run("fatal", lambda: os._exit(9)) for _ in range(3)] == [9, 9, 0]
    assert [run("unlucky", lambda: os._exit(9)), run("unlucky", lambda: 5)] == [9, 5]
    assert "crashed or hung" in next(tmp_path.glob("quarantine/*.txt")).read_text()


def test_a_peers_burst_from_the_future_is_alerted_at_the_present_and_reported(chain, bursts, webhook):
    chain.hear(bursts[1][0], later_s=50 * 365 * 86_400)
    chain.until(lambda: webhook.taken and "stamps its bursts" in chain.problems())
    assert abs(parse_utc(webhook.taken[0][1]["time"]) - time.time_ns()) < 100 * NS


@pytest.mark.parametrize("fault", ["damaged", "deleted"])
def test_open_incidents_and_waiting_alerts_outlive_the_archive(chain, bursts, webhook, fault):
    webhook.up = False
    for records in bursts[1]:
        chain.hear(records)
    chain.until(lambda: len(archived(chain.archive, "alert")) == 2)
    before = chain.incidents()
    with contextlib.closing(connect(chain.archive)) as database:
        Incidents(chain.archive).act(database, [before[0]["id"]], "acknowledge", "duty", "")
    if fault == "damaged":
        with contextlib.closing(sqlite3.connect(chain.archive)) as database:
            database.executescript("DROP TABLE status; DELETE FROM events; DELETE FROM outbox")
    for path in chain.archive.parent.glob("a.db*") if fault == "deleted" else ():
        if path.suffix != ".logbook":
            path.unlink()
    chain.until(lambda: "a.db was " in chain.problems() and len(archived(chain.archive, "alert")) == 2)
    after = {each["id"]: (each["state"], each["beacon"]["fix"]["lat"]) for each in chain.incidents()}
    states = "acknowledged", "unacknowledged"
    assert after == {i["id"]: (state, i["beacon"]["fix"]["lat"]) for i, state in zip(before, states, strict=True)}
    assert len(Store(chain.archive).undelivered()) == 2
    webhook.up = True
    chain.hear(bursts[1][0], later_s=50)
    chain.until(lambda: {"confirmed"} < {alert["kind"] for _, alert in webhook.taken})


def test_a_burst_is_on_the_disk_before_its_sender_may_forget_it(chain, bursts):
    statements = []
    chain.alerts._store.database.set_trace_callback(statements.append)
    chain.hear(bursts[1][0])
    chain.until(lambda: archived(chain.archive, "alert"))
    written = next(at for at, text in enumerate(statements) if "INTO outbox" in text)
    assert [text for text in statements[:written] if "synchronous" in text][-1].endswith("FULL")
    spool = chain.wiring.spool(ServiceContext("test", chain.wiring.folder), "test")
    spool.append(BurstRecords(records=bursts[1][0]).encode())
    assert spool._database.execute("PRAGMA synchronous").fetchone() == (2,)
