"""Apprise and MQTT targets against servers that redirect, refuse, limit logins or speak an older protocol."""

import json
import socketserver
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from meolut.services.alerts.delivery import DeliveryQueues
from meolut.services.alerts.rules import Rules
from meolut.services.alerts.targets import targets
from meolut.services.runtime.context import ServiceContext
from meolut.settings.operation import Alerts
from meolut.settings.station import Site
from tests.services.alerts.test_alerts import burst
from tests.stations import free_port, until, variant

ALERTS = [Rules("test", {}).alerts(burst(0, 45.0, aircraft_address=f"12345{n}"))[0] for n in range(7)]


@pytest.fixture
def site():
    """`answer` gives a status, headers and a JSON body for each request's method, path and text."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            request = self.command, self.path, self.rfile.read(int(self.headers["Content-Length"] or 0)).decode()
            status, headers, body = server.answer(*request)
            server.seen.append((*request, status, time.monotonic()))
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        do_POST = do_PUT = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen, server.host = [], f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


def deliver(alerts, **settings):
    context = ServiceContext("test")
    queues = DeliveryQueues(context, targets(Alerts.model_validate(settings), None), Site(lat=0, lon=0, height_m=0))
    for alert in alerts:
        for key in queues.keys:
            queues.take(key, alert)
    return context, queues


@pytest.mark.parametrize("url", ["ntfy://{}/topic?mode=private", "gotify://{}/token", "json://{}/in"])
@pytest.mark.parametrize("status", [301, 302, 303])
def test_a_redirect_that_would_lose_the_message_is_no_delivery(site, url, status):
    site.answer = lambda method, path, text: (200, {}, {}) if path == "/new" else (status, {"Location": "/new"}, {})
    (target,) = targets(Alerts.model_validate({"notify": url.format(site.host)}), None)
    with pytest.raises(OSError, match=f"HTTP {status}, a redirect"):
        target.send(ALERTS[0])
    assert [method for method, *_ in site.seen] == ["POST"]


def test_one_refused_recipient_draws_no_repeats_to_the_other(site):
    site.answer = lambda method, path, text: (403 if "closed" in text else 200, {}, {})
    context, queues = deliver(ALERTS[:1], notify=f"ntfy://{site.host}/closed/open?mode=private")
    until(lambda: sum(status == 403 for *_, status, _ in site.seen) >= 3)
    assert [json.loads(text)["topic"] for _, _, text, status, _ in site.seen if status == 200] == ["open"]
    assert "(HTTP 403); 1 alerts wait" in context.status(0)["problems"][0]
    site.answer = lambda *_: (200, {}, {})
    until(lambda: not queues.waiting)


def test_a_notifier_honours_retry_after(site):
    site.answer = lambda *_: (200, {}, {}) if site.seen else (429, {"Retry-After": "2"}, {})
    _, queues = deliver(ALERTS[:2], notify=f"json://{site.host}/in")
    until(lambda: not queues.waiting)
    assert site.seen[1][-1] - site.seen[0][-1] >= 2


@pytest.mark.parametrize(("credentials", "logins"), [("lut:hush", 2), ("token", 0)])
def test_matrix_logs_in_only_when_it_must_and_no_message_is_taken_for_a_repeat(site, credentials, logins):
    def answer(method, path, text):
        if "/send/" in path and logins and sum("/send/" in each[1] for each in site.seen) == 3:
            return 401, {}, {"errcode": "M_UNKNOWN_TOKEN"}
        session = sum(each[1].endswith("/login") for each in site.seen)
        if "/send/" in path:
            events[session, path] = text
        known = {"access_token": f"t{session}", "user_id": "@lut:h", "home_server": "h", "room_id": "!r:h"}
        return (404, {}, {}) if "encryption" in path else (200, {}, known)

    site.answer, events = answer, {}
    _, queues = deliver(ALERTS, notify=f"matrix://{credentials}@{site.host}/!r:h")
    until(lambda: not queues.waiting)
    assert sum(each[1].endswith("/login") for each in site.seen) == logins
    assert len(set(events.values())) == len(ALERTS)


@pytest.fixture(params=["refuses", "hangs up"])
def old_broker(request):
    """Speaks only MQTT 3.1.1, and notes each CONNECT and PUBLISH packet."""

    class Handler(socketserver.StreamRequestHandler):
        def packet(self):
            _kind, length, shift = self.rfile.read(1), 0, 0
            while (byte := self.rfile.read(1)[0]) > 127:
                length, shift = length | (byte & 127) << shift, shift + 7
            return self.rfile.read(length | byte << shift)

        def handle(self):
            if (connect := self.packet())[6] != 4:
                self.wfile.write(b"\x20\x02\x00\x01" * (request.param == "refuses"))
                return
            self.wfile.write(b"\x20\x02\x00\x00")
            body = self.packet()
            at = 2 + int.from_bytes(body[:2])
            server.taken.append((connect, json.loads(body[at + 2 :])))
            self.wfile.write(b"\x40\x02" + body[at : at + 2])

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.taken = []
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


def test_mqtt_falls_back_to_3_1_1_and_sends_a_password_that_has_no_user(old_broker):
    settings = {"host": "127.0.0.1", "port": old_broker.server_address[1], "password": "hush"}
    (target,) = targets(Alerts.model_validate({"mqtt": settings}), None)
    assert "only MQTT 3.1.1" in target.send(ALERTS[0])
    ((connect, alert),) = old_broker.taken
    assert (connect.endswith(b"\0\0\0\4hush"), alert["id"]) == (True, ALERTS[0]["id"])


def test_every_target_can_be_tested_and_each_result_is_given(bursts, meolut, site, tmp_path):
    site.answer = lambda *_: (200, {}, {})
    alerts = {"webhooks": f"http://{site.host}/hook", "notify": f"json://{site.host}/in", "folder": "f", "sit": "sit"}
    station = variant(bursts[0], tmp_path / "s.yaml", alerts=alerts, state="state")
    assert meolut("alerts", "--test", station).stdout.count("Delivered to the ") == 4
    texts = [text for _, _, text, *_ in site.seen] + [path.read_text() for path in tmp_path.glob("*/*TEST*")]
    assert ["No beacon is in distress" in text for text in texts] == [True] * 5
    assert not (tmp_path / "state").exists()

    variant(bursts[0], station, alerts=alerts | {"mqtt": {"host": "127.0.0.1", "port": free_port()}})
    (failed,) = [r for r in meolut("alerts", station, "--test", "--json", status=1).records if not r["ok"]]
    assert (failed["target"], "refused" in failed["text"]) == ("the MQTT broker at 127.0.0.1", True)
    assert "names no target" in meolut("alerts", "--test", bursts[0], status=2).stderr
