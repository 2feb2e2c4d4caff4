import threading

import pytest

from meolut.errors import InputError
from meolut.services.alerts.delivery import DeliveryQueues
from meolut.services.alerts.service import AlertService
from meolut.services.alerts.targets import check_targets, targets
from meolut.services.alerts.targets.target import Target
from meolut.services.net import link
from meolut.services.net.messages import BurstRecords
from meolut.services.net.wiring import Wiring
from meolut.services.runtime.context import ServiceContext
from meolut.settings.operation import Alerts
from meolut.settings.station import Site, Station
from tests.stations import free_port, statuses, until, variant

SITE = Site(lat=0, lon=0, height_m=0)


def deliver(webhook, *names, **hook):
    """Each name is a beacon's letter and a number."""
    webhook.up, context = True, ServiceContext("test")
    queues = DeliveryQueues(
        context, targets(Alerts.model_validate({"webhooks": {"url": webhook.url} | hook}), None), SITE
    )
    for name in names:
        queues.take(webhook.url, {"id": name, "hex_id": name[0]})
    return context


@pytest.mark.parametrize("status", [404, 409, 422, 500])
def test_an_alert_that_is_refused_holds_up_no_other(webhook, status):
    webhook.answer = lambda alert: (status if alert["id"] == "a1" else 200, {})
    context = deliver(webhook, "a1", "a2", "b1")
    until(lambda: len(webhook.taken) == 2)
    assert until(lambda: [text for text in context.status(0)["problems"] if f"(HTTP {status}); 1 alerts wait" in text])
    webhook.answer = lambda alert: (200, {})
    until(lambda: len(webhook.taken) == 3 and not context.status(0)["problems"])


def test_a_request_that_hangs_holds_up_no_other_beacon(webhook):
    released = threading.Event()
    webhook.answer = lambda alert: (alert["id"] != "a1" or released.wait(8)) and (200, {})
    deliver(webhook, "a1", "a2", "b1")
    until(lambda: webhook.taken)
    released.set()
    until(lambda: len(webhook.taken) == 3)
    assert [key for key, _ in webhook.taken] == ["b1", "a1", "a2"]


def test_retry_after_is_honoured(webhook):
    webhook.answer = lambda alert: (200, {}) if webhook.tried else (429, {"Retry-After": "2"})
    deliver(webhook, "a1")
    until(lambda: webhook.taken)
    (first_s, *_), (second_s, *_) = webhook.tried
    assert second_s - first_s >= 2


def test_secret_headers_are_sent_and_never_shown(webhook, tmp_path, monkeypatch, caplog):
    (tmp_path / "token").write_text("Bearer hush\n")
    monkeypatch.setenv("KEY", "hush2")
    headers = {"Authorization": {"file": str(tmp_path / "token")}, "X-Key": {"env": "KEY"}, "X-Site": "north"}
    webhook.answer = lambda alert: (401, {})
    context = deliver(webhook, "a1", headers=headers)
    problems = until(lambda: context.status(0)["problems"])
    assert [webhook.tried[0][2][name] for name in headers] == ["Bearer hush", "hush2", "north"]
    assert "hush" not in caplog.text + problems[0]
    monkeypatch.setenv("KEY", "two\nhush")
    with pytest.raises(InputError, match="the environment variable KEY: should hold"):
        check_targets(Alerts.model_validate({"webhooks": {"url": webhook.url, "headers": headers}}))


def test_a_corrected_target_gets_every_open_incident_and_one_that_is_gone_is_reported(bursts, webhook, tmp_path):
    def run(urls, done, sent=()):
        station = Station.load(variant(bursts[0], tmp_path / "s.yaml", alerts={"webhooks": urls}))
        wiring, context = Wiring(station.network, tmp_path), ServiceContext("alerts", tmp_path)
        service = AlertService(context, station, wiring, tmp_path / "a.db", lambda record: None)
        sender = link.Sender("locator", wiring.address("alerts"))
        for records in sent:
            sender.send(BurstRecords(records=records))
        until(lambda: sender.pump() or service.step() or (not len(sender.spool) and done()))
        until(lambda: service.step() or not set(urls) <= {webhook.url, other} or not service._queues.waiting)
        service.close()
        return " ".join(statuses(tmp_path / "a.db")["alerts/alerts"]["problems"])

    webhook.up, other = True, f"{webhook.url}2"
    run([f"http://localhost:{free_port()}/mistyped"], lambda: True, bursts[1])
    assert "2 alerts never reached the webhook at localhost" in run([], lambda: True)
    assert "the new one gets them" in run([webhook.url], lambda: len(webhook.taken) == 2)
    assert run([webhook.url, other], lambda: len(webhook.taken) == 4) == ""
    assert run([webhook.url, other], lambda: True) == ""
    assert [alert["kind"] for _, alert in webhook.taken] == ["new"] * 4


@pytest.mark.parametrize("beacons", [1, 41])
def test_a_beacons_first_alert_goes_before_the_follow_ups_of_others(beacons):
    sent, released = [], threading.Event()
    target = Target("t", "t", lambda alert: released.wait(30) and sent.append(alert["id"]))
    queues = DeliveryQueues(ServiceContext("test"), [target], SITE)
    for number in range(205):
        queues.take("t", {"id": number, "hex_id": str(number % beacons), "kind": "moved"})
    queues.take("t", {"id": "first", "hex_id": "z", "kind": "new"})
    released.set()
    until(lambda: len(sent) == 206)
    assert sent.index("first") <= 1
    assert [each for each in sent if each != "first" and not each % beacons] == list(range(0, 205, beacons))


def test_an_unexpected_error_in_a_target_is_reported_and_stops_no_other_alert():
    sent, context = [], ServiceContext("test")
    queues = DeliveryQueues(context, [Target("t", "t", lambda alert: sent.append(alert["whole"]))], SITE)
    queues.take("t", {"id": 1, "hex_id": "a"})
    until(lambda: "an unexpected KeyError" in " ".join(context.status(0)["problems"]))
    for number, name in ((2, "b"), (3, "a")):
        queues.take("t", {"id": number, "hex_id": name, "whole": number})
    until(lambda: sorted(sent) == [2, 3])
