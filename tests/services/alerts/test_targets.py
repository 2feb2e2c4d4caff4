import contextlib
import getpass
import json
import re
import shutil
import socket
import subprocess
from datetime import UTC, datetime

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from meolut import InputError, encode_message
from meolut.geo.timescale import from_datetime
from meolut.services.alerts.rules import Rules
from meolut.services.alerts.targets import check_targets, shown, targets
from meolut.services.archive import sit
from meolut.services.archive.store import Store
from meolut.settings.operation import Alerts
from tests.stations import free_port, until

SGB = encode_message(protocol="sgb_mmsi", country=227, tac=9999, serial=1, mmsi=227123456, beacon_type="epirb")


@pytest.fixture
def alerts(bursts):
    """With a fix, without one, and of the second generation."""
    placed, unplaced = bursts[1][0], [record for record in bursts[1][1] if record["type"] != "fix"]
    later = [unplaced[0] | {"message": SGB, "hex_id": "9C77"}]
    return [Rules("test", {}).alerts(records)[0] for records in (placed, unplaced, later)]


def target(state, **settings):
    (made,) = targets(Alerts.model_validate(settings), state)
    return made


def test_a_real_stations_messages_are_written_again_from_their_values(shared):
    def time_ns(text):
        return from_datetime(datetime.strptime(text, "%y %j %H%M %S.%f").replace(tzinfo=UTC))

    samples = re.findall(r"(?s)/\d{5} .*?/ENDMSG\n", (shared / "measurements/sit_samples.txt").read_text())
    for sample in samples:
        head, kind, first, last, *middle, satellites, _, _ = (line[1:].split("/") for line in sample.splitlines())
        position, channels = None, middle[-1]
        if kind[0] == "145":
            region, lat, lon, quality, ehe_km = map(float, middle[0])
            azimuth, *axes = map(float, channels[6].split())
            position = sit.Position(
                lat, lon, ehe_km, float(channels[3]), int(azimuth), *axes, int(region), int(quality)
            )
        message = sit.SitMessage(
            *(int(head[0][:5]), head[1], kind[1], time_ns(f"{head[2]} 00.0"), time_ns(first[2]), time_ns(last[0])),
            *(int(last[1]), last[2], float(channels[0]), int(channels[2]), int(channels[5 if position else 3])),
            *(tuple(filter(None, map(int, satellites[0].split()))), position),
        )
        assert message.text() == sample
    assert len(samples) == 30


def test_sit_numbers_go_on_after_a_restart_a_failure_and_a_repeat(alerts, tmp_path):
    out, (placed, unplaced, later) = tmp_path / "out", alerts
    settings = {"folder": str(out), "sender": 2271}
    target(tmp_path, sit=settings).send(placed)
    lines = (out / "00001_sit145.txt").read_text().splitlines()
    _, _, lat, lon, _, ehe_km = lines[4].split("/")
    assert (float(lat), float(lon)) == pytest.approx((placed["fix"]["lat"], placed["fix"]["lon"]), abs=5e-4)
    assert 0 <= 1e3 * float(ehe_km) - placed["fix"]["ehe_m"] < 10
    assert lines[3].split("/")[3].startswith("FFFE2F" + placed["detection"]["message"])
    assert lines[6].split()[:3] == "/{} {} {}".format(*(f"4{n[1:]}" for n in placed["fix"]["satellites"])).split()
    shutil.rmtree(out)
    out.touch()
    with pytest.raises(OSError, match="exists"):
        target(tmp_path, sit=settings).send(placed | {"id": "lost"})
    out.unlink()
    for alert in (later, unplaced, unplaced, placed | {"id": "vague", "fix": placed["fix"] | {"ehe_m": 2e6}}):
        (again := target(tmp_path, sit=settings)).send(alert)
    assert sorted(path.name for path in out.iterdir()) == ["00002_sit142.txt", "00003_sit142.txt", "second-generation"]
    assert (out / "00002_sit142.txt").read_text().splitlines()[5].count("000") == 14
    assert "1 second-generation alerts" in again.problems()[0]


def test_an_archive_is_exported_as_sit(alerts, bursts, meolut, tmp_path):
    store = Store(tmp_path / "a.db")
    with store.database:
        for records in bursts[1]:
            store.add_burst(records, "distress")
        for alert in alerts:
            store.add_event({key: value for key, value in alert.items() if key not in ("links", "first_time")})
    result = meolut("export", tmp_path / "a.db", "--format", "sit", "--destination", 2270)
    assert re.findall(r"(?m)^/(\d{5}) ", result.stdout) == ["00001", "00002"]
    assert sorted(re.findall(r"(?m)^/(14.)/2270/", result.stdout)) == ["142", "145"]
    assert len(re.findall(r"(?m)^/(4\d\d ){3}000", result.stdout)) == 2
    assert "1 second-generation reports" in result.stderr
    assert meolut("export", tmp_path / "a.db", "--format", "sit", "--type", "detection").stdout.count("/145/") == 2


def test_a_notification_goes_through_apprise_and_its_url_is_never_shown(alerts, webhook, tmp_path, caplog):
    url = f"json://127.0.0.1:{webhook.server_port}/hush"
    phone = target(tmp_path, notify=url)
    with pytest.raises(OSError, match="HTTP 503") as failure:
        phone.send(alerts[0])
    webhook.up = True
    phone.send(alerts[0])
    ((_, sent),) = webhook.taken
    assert alerts[0]["hex_id"] in sent["title"]
    assert f"{alerts[0]['fix']['lat']:.5f}" in sent["message"]
    assert "hush" not in f"{phone.key}{shown(phone.key)}{failure.value}{caplog.text}"
    with pytest.raises(InputError, match="does not accept the pigeon:// URL"):
        check_targets(Alerts.model_validate({"notify": "pigeon://hush"}))


def test_mqtt_counts_as_delivered_only_what_a_real_broker_took(alerts, tmp_path, monkeypatch):
    def listening():
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    if not (program := shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")):
        pytest.skip("mosquitto is not installed")
    port, heard = free_port(), []
    monkeypatch.setenv("WORD", "hush")
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "lut", "hush"], check=True)
    (tmp_path / "acl").write_text("user lut\ntopic meolut/#\n")
    lines = f"listener {port} 127.0.0.1", f"user {getpass.getuser()}", "password_file users", "acl_file acl"
    (tmp_path / "conf").write_text("\n".join([*lines, ""]))
    settings = {"host": "127.0.0.1", "port": port, "username": "lut", "password": {"env": "WORD"}}
    with pytest.raises(ConnectionRefusedError):
        target(tmp_path, mqtt=settings).send(alerts[0])
    with subprocess.Popen([program, "-c", "conf"], cwd=tmp_path) as broker, contextlib.ExitStack() as stack:
        stack.callback(broker.terminate)
        until(listening)
        listener = Client(CallbackAPIVersion.VERSION2)
        listener.username_pw_set("lut", "hush")
        listener.on_subscribe = lambda *_: heard.append(None)
        listener.on_message = lambda _client, _data, message: heard.append((message.topic, json.loads(message.payload)))
        listener.connect("127.0.0.1", port)
        listener.subscribe("meolut/#", 1)
        until(lambda: listener.loop(0.05) or heard)
        for wrong in ({"password": "guess"}, {"topic": "elsewhere"}):
            with pytest.raises(OSError, match="Not authorized"):
                target(tmp_path, mqtt=settings | wrong).send(alerts[1])
        target(tmp_path, mqtt=settings).send(alerts[0])
        until(lambda: listener.loop(0.05) or heard[1:])
    assert heard[1:] == [("meolut/alerts", json.loads(json.dumps(alerts[0])))]
