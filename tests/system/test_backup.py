"""Copying a running station, putting the copy back, and what a station says of what it could not deliver."""

import re
import shutil

import pytest

from meolut.services.net import link
from meolut.services.net.messages import BurstRecords
from meolut.services.net.wiring import Wiring
from meolut.settings.operation import Network
from tests.services.console.test_handling import Desk
from tests.stations import archived, until, variant


@pytest.mark.long
def test_a_backup_of_a_running_station_is_whole_and_can_be_restored(bursts, processes, meolut, webhook, tmp_path):
    station = variant(bursts[0], tmp_path / "s.yaml", state="state", alerts={"webhooks": webhook.url, "sit": "sit"})
    service, archive = processes.start("alerts", station), tmp_path / "state/archive.db"
    sender = link.Sender("locator", Wiring(Network(), tmp_path / "state").address("alerts"))
    for records in bursts[1]:
        sender.send(BurstRecords(records=records))
    sender.drain(60)
    until(lambda: len(list(tmp_path.glob("sit/0*"))) == 2)
    desk = Desk(tmp_path, [], processes)
    desk.path = archive
    desk.start()
    desk.act(desk.get("incidents")["items"][0]["id"], "acknowledge")
    before = archived(archive)

    said = meolut("backup", station, "--out", tmp_path / "copy").stderr
    assert "archive.db, archive.db.logbook, sit-numbers.json" in said
    assert "exists already" in meolut("backup", station, "--out", tmp_path / "copy", status=2).stderr
    assert "already run by" in meolut("restore", station, tmp_path / "copy", status=2).stderr
    service.kill()
    service.wait()
    # The journal that a crash leaves behind must not be laid over the restored file.
    assert "before-restore" in meolut("restore", station, tmp_path / "copy").stderr
    assert archived(archive) == before
    shutil.rmtree(tmp_path / "state")
    meolut("restore", station, tmp_path / "copy")
    assert (archived(archive), desk.states()) == (before, ["unacknowledged", "acknowledged"])
    assert (tmp_path / "state/sit-numbers.json").exists()
    webhook.up = True
    processes.start("alerts", station)
    until(lambda: len(webhook.taken) == 2)
    assert "holds no archive.db" in meolut("restore", bursts[0], tmp_path, "--state", tmp_path / "x", status=2).stderr


@pytest.mark.long
def test_a_run_on_files_says_what_it_could_not_deliver_and_keeps_it(bursts, meolut, processes, webhook, tmp_path):
    station = variant(bursts[0], tmp_path / "s.yaml", alerts={"webhooks": webhook.url})
    said = meolut("run", station, "--no-console", status=1).stderr
    state = re.search(r"2 alerts were not delivered.* --state (\S+)", said)[1]
    webhook.up = True
    processes.start("alerts", station, "--state", state)
    until(lambda: len(webhook.taken) == 2)
    processes.kill_all()
    shutil.rmtree(state)
