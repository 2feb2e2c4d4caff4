"""The real deployment, run by `make test-docker`. The tests share one station and go in order."""

import contextlib
import json
import os
import secrets
import sys
import time
import urllib.request
from collections import Counter

import pytest
import yaml

from meolut.geo.timescale import NS, parse_utc
from meolut.sim import score
from tests.docker.building import IMAGE, ROOT, build, compose, mirror_settings, run
from tests.stations import free_port, until


def slowly(condition):
    """Each question through Compose takes CPU that the station needs."""
    return until(lambda: time.sleep(4) or condition(), 180)


class Deployment:
    def __init__(self, *overrides, base="compose.yaml", **variables):
        self.name, self.port = f"meolut{secrets.token_hex(3)}", free_port()
        files = [part for name in (base, *overrides) for part in ("-f", ROOT / "docker" / name)]
        self._command = [*compose(), "-p", self.name, *files]
        self._variables = {
            "MEOLUT_IMAGE": IMAGE,
            "MEOLUT_VOLUMES": self.name,
            "MEOLUT_PORT": str(self.port),
            "COMPOSE_HTTP_TIMEOUT": "300",
            **variables,
        }
        self.token, self.keeper = None, "alerts" if base == "compose.yaml" else "station"

    def compose(self, *arguments, **options):
        return run(*self._command, *arguments, env=os.environ | self._variables, **options).stdout

    def container(self, service):
        return self.compose("ps", "-q", service).strip()

    def read(self, path):
        return self.compose("exec", "-T", self.keeper, "cat", path, check=False)

    def api(self, path):
        self.token = self.token or self.read("/keys/console.token").strip()
        request = urllib.request.Request(
            f"http://127.0.0.1:{self.port}/api/v1/{path}", headers={"Authorization": f"Bearer {self.token}"}
        )
        try:
            with urllib.request.urlopen(request, timeout=20) as response:
                return json.load(response)
        except OSError:
            return {"items": []}

    def archive(self):
        return list(
            map(
                json.loads, self.compose("exec", "-T", "alerts", "meolut", "export", "/archive/archive.db").splitlines()
            )
        )

    def outcomes(self, first_s, last_s):
        """Of the bursts sent between those times."""
        truth = list(map(json.loads, self.read("/sky/truth.jsonl").splitlines()))
        outcomes, strays = score.attribute(truth, self.archive())
        assert not [stray for stray in strays if parse_utc(stray.get("toa") or stray["time"]) < last_s * NS]
        return [outcome for outcome in outcomes if first_s < parse_utc(outcome.sent["time"]) / NS < last_s]


def image_bytes():
    return int(run("docker", "image", "inspect", "-f", "{{.Size}}", IMAGE).stdout)


@pytest.fixture(scope="module")
def image():
    variables = build()
    print(f"\nImage: {image_bytes() / 1e6:.0f} MB. {run(*compose(), 'version').stdout.splitlines()[0]}")
    return variables


@pytest.fixture(scope="module")
def station(image):
    deployment, started = Deployment(), time.time()
    try:
        deployment.compose("up", "-d", "--no-build")
        until(lambda: any(beacon["fix"] for beacon in deployment.api("beacons")["items"]), 300)
        print(f"From `up` to the first fix: {time.time() - started:.0f} s")
        until(lambda: all(antenna.get("satellite") for antenna in deployment.api("status")["antennas"]))
        until(lambda: not deployment.api("status")["problems"], 180)
        yield deployment
    finally:
        deployment.compose("down", "-v", check=False)


def test_the_image_is_small_and_has_the_radios_drivers(image):
    assert image_bytes() < 900e6
    program = (
        "from meolut.blocks.drivers import *; radios = {'uhd': 'type=b200'}, {'soapy': 'driver=rtlsdr'};"
        "print(*(missing_driver(Source(**radio, rate_hz=1e6, center_hz=1e9)) for radio in radios))"
    )
    assert run("docker", "run", "--rm", "--entrypoint", "python", IMAGE, "-c", program).stdout.split() == ["None"] * 2


def test_the_project_is_meolut_and_keeps_the_first_releases_volumes():
    config = yaml.safe_load(run(*compose(), "-f", ROOT / "docker/compose.yaml", "config").stdout)
    assert {volume["name"] for volume in config["volumes"].values()} >= {
        "docker_archive",
        "docker_keys",
        "docker_spools",
    }
    # Version 1 does not print it.
    assert config.get("name", "meolut") == "meolut"


def test_the_image_holds_no_keys_or_mirror_settings(image):
    assert (
        "MIRRORS" not in run("docker", "history", "--no-trunc", IMAGE).stdout + run("docker", "inspect", IMAGE).stdout
    )
    found = run(
        "docker",
        "run",
        "--rm",
        "--entrypoint",
        "find",
        IMAGE,
        "/keys",
        "/tmp",
        "/usr/local/share",
        "-type",
        "f",
        check=False,
    )
    assert set(found.stdout.split()) <= {"/usr/local/share/doc/librtlsdr/copyright"}
    settings = run(
        "docker", "run", "--rm", "--entrypoint", "sh", IMAGE, "-c", "cat /etc/apt/apt.conf.d/* /etc/ssl/certs/*.crt"
    ).stdout
    assert not any(text.strip() and text.strip()[:200] in settings for text in mirror_settings().values())


def test_containers_are_confined_and_healthy(station):
    def inspected():
        return json.loads(run("docker", "inspect", *station.compose("ps", "-q").split()).stdout)

    slowly(lambda: {c["State"]["Health"]["Status"] for c in inspected()} == {"healthy"})
    assert [(c["Config"]["User"], c["HostConfig"]["ReadonlyRootfs"]) for c in inspected()] == [("10406", True)] * 11
    assert [
        port["HostIp"] for c in inspected() for ports in c["HostConfig"]["PortBindings"].values() for port in ports
    ] == ["127.0.0.1"]


def test_fixes_reach_the_api_within_their_error(station):
    beacons = until(lambda: len(found := [b for b in station.api("beacons")["items"] if b["fix"]]) >= 8 and found)
    truth = list(map(json.loads, station.read("/sky/truth.jsonl").splitlines()))
    outcomes, strays = score.attribute(truth, [beacon["fix"] | {"kind": "single"} for beacon in beacons])
    ratios = [o.error_m("single") / o.records["single"][0]["ehe_m"] for o in outcomes if o.records["single"]]
    assert (strays, len(ratios)) == ([], len(beacons))
    assert max(ratios) < 2.5
    assert sorted(beacon["fix"]["ehe_m"] for beacon in beacons)[len(beacons) // 2] < 1500


def test_a_front_end_cut_off_for_20_s_catches_up(station):
    network, container = f"{station.name}_station", station.container("frontend1")
    run("docker", "network", "disconnect", network, container)
    cut_s = time.time()
    time.sleep(20)
    during = station.outcomes(cut_s, cut_s + 14)
    run("docker", "network", "connect", network, container)

    def through_ant1(outcomes):
        return sum(any(m["antenna"] == "ant1" for m in outcome.records["measurement"]) for outcome in outcomes)

    assert during
    assert all(outcome.records["single"] for outcome in during)
    assert through_ant1(during) == 0
    slowly(lambda: through_ant1(station.outcomes(cut_s, cut_s + 14)) >= 0.6 * len(during))


def test_killing_the_correlator_then_the_locator_loses_and_doubles_nothing(station):
    first_s = time.time()
    for service in ("correlator", "locator"):
        container = station.container(service)
        run("docker", "kill", container)
        time.sleep(6)
        run("docker", "start", container)
        time.sleep(8)
    last_s = time.time()
    with contextlib.suppress(AssertionError):
        slowly(lambda: all(outcome.records["single"] for outcome in station.outcomes(first_s, last_s)))
    outcomes = station.outcomes(first_s, last_s)
    assert outcomes
    assert [(outcome.sent, dict(outcome.records)) for outcome in outcomes if not outcome.records["single"]] == []
    assert [len(outcome.records["detection"]) for outcome in outcomes] == [1] * len(outcomes)
    alerts = Counter(
        (r["hex_id"], r["kind"])
        for r in station.archive()
        if r["type"] == "alert" and r["kind"] in ("new", "confirmed")
    )
    assert set(alerts.values()) == {1}


def test_the_archive_is_whole_after_down_and_up(station):
    def keys():
        return {(r["type"], r.get("hex_id"), r.get("toa") or r["time"], r.get("kind")) for r in station.archive()}

    before = keys()
    station.compose("down")
    station.compose("up", "-d", "--no-build")
    until(lambda: station.api("status").get("state") == "running", 200)
    assert before <= keys()
    station.compose("stop")


def test_up_builds_the_image_and_an_override_plays_a_folder_of_captures(image, simulate, tmp_path_factory):
    captures = simulate(antennas=3, duration_s=8, beacons={"count": 3}).parent
    captures.chmod(0o755)
    assert "/dev/bus/usb" in Deployment("compose.sdr.yaml", "compose.hosts.yaml", MEOLUT_STATION=str(captures)).compose(
        "config"
    )
    missing = f"meolut:{secrets.token_hex(3)}"
    deployment = Deployment("compose.replay.yaml", MEOLUT_STATION=str(captures), MEOLUT_IMAGE=missing, **image)
    try:
        deployment.compose("up", "-d")
        until(
            lambda: (
                [len((b["fix"] or {}).get("satellites", ())) for b in deployment.api("beacons")["items"]] == [3] * 3
            ),
            200,
        )
    finally:
        print(deployment.compose("logs", "--tail", "20", check=False) * bool(sys.exception()))
        deployment.compose("down", "-v", check=False)
        run("docker", "rmi", missing, check=False)


def test_one_container_locates_from_one_antenna(image, simulate):
    captures = simulate(one_antenna={}, sample_rate_hz=160e3, duration_s=12, beacons={"count": 3}).parent
    captures.chmod(0o755)
    deployment = Deployment(base="compose.one-antenna.yaml", MEOLUT_STATION=str(captures))
    try:
        deployment.compose("up", "-d", "--no-build")
        until(lambda: sum(bool(beacon["fix"]) for beacon in deployment.api("beacons")["items"]) == 3, 200)
    finally:
        deployment.compose("down", "-v", check=False)
