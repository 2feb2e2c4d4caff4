"""Mistakes in files that must be refused clearly, quickly, and without showing a secret."""

import pytest

from meolut.errors import InputError
from meolut.locate.stored import read_measurements
from meolut.settings.operation import Secret
from meolut.settings.station import LocatingStation


def load(tmp_path, text):
    (tmp_path / "s.yaml").write_text(f"version: 1\n{text}\n")
    return LocatingStation.load(tmp_path / "s.yaml")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("station: {lat: 78,23, lon: 15,37, height_m: 490}", "`lat` is cut at a comma"),
        ("station: {lat: 78, lon: 15, height_m: 1,490}", "`height_m` is cut at a comma"),
        ("station: {name: Brest, France, lat: 48, lon: -4, height_m: 9}", "the text after `name` has no value"),
        ("alerts: {mqtt: {host: h, tls:true}}", "write `tls: VALUE`"),
        ("alerts: {mqtt: {host: h, tls}}", "the text after `host` has no value"),
        ("alerts: {mqtt: {host: h, password:hush}}", "write `password: VALUE`"),
        ("alerts: {mqtt: {host: h, password: 12,34hush}}", "put quotes around"),
        ("alerts: {mqtt: {host: h, password: hushé}}", "plain ASCII"),
        ("alerts: {mqtt: {host: h, topic: 'a/#'}}", "the wildcards # and +"),
        ("alerts: {mqtt: 'mqtt://me:hush@h'}", "without mqtt://"),
        ("alerts: {webhooks: 'https://me:hush@h/in'}", "may not hold a user name or password"),
        ("alerts: {webhooks: 'htps://h/hush'}", "starts with http"),
        ("alerts: {webhooks: {url: 'http://h', headers: {a b: hush}}}", "a header's name"),
        ("alerts: {notify: {env: $hush}}", "without $"),
        ("alerts: {sit: {folder: f, sender: 12}}", "four digits"),
        ("orbits: 'https://me:hush@h/a.sp3'", "may not hold a user name or password"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_no_secret_or_pattern(tmp_path, text, said):
    with pytest.raises(InputError, match="line 2: ") as failure:
        load(tmp_path, text)
    words = str(failure.value).partition("line 2: ")[2]
    assert said in words
    assert not any(part in words for part in ("hush", "pattern", "^"))


def test_a_key_that_is_left_empty_on_purpose_keeps_its_default(tmp_path):
    mqtt = load(tmp_path, "alerts: {mqtt: {host: h, port: , username: ~, 'topic':, tls: true,}}").alerts.mqtt
    assert (mqtt.port, mqtt.username, mqtt.topic, mqtt.tls) == (None, None, "meolut/alerts", True)


@pytest.mark.parametrize(("name", "said"), [("comma", "line 1: the number of `lat`"), ("space", "line 17: `tls`")])
def test_the_independent_cases_of_dropped_text_are_refused(shared, meolut, name, said):
    assert said in meolut("check", shared / f"cases/roof/{name}.yaml", status=2).stderr


def test_a_small_limit_is_given_in_its_own_unit(tmp_path):
    (tmp_path / "secret").write_bytes(b"x" * 20_000)
    with pytest.raises(InputError, match="limit of 16 KiB"):
        Secret(file=tmp_path / "secret").read()


@pytest.mark.parametrize(
    ("start", "repeated", "count", "said"),
    [
        ("", "\n", 3_000_000, "limit of 2,000,000 lines"),
        ("\n#", "x", 2_000_000, "line 2: is longer than the limit"),
        ("", "# a remark\n", 2, "holds no record or measurement"),
        ("", '{"a": 1}\n', 2, "holds no record or measurement"),
    ],
)
def test_a_log_with_nothing_in_it_is_refused(tmp_path, start, repeated, count, said):
    (tmp_path / "log").write_text(start + repeated * count)
    with pytest.raises(InputError, match=said):
        read_measurements(tmp_path / "log")
