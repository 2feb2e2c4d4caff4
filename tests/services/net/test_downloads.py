import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from meolut.services.net import downloads
from meolut.services.net.downloads import Download, dated
from meolut.settings.station import Station
from tests.stations import variant


@pytest.fixture
def server(bursts):
    """Has orbits at the paths in `held`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            site.asked.append(self.path)
            self.send_response(200 if self.path in site.held else site.refusal)
            self.end_headers()
            self.wfile.write(bursts[0].with_name("orbits.sp3").read_bytes())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as site:
        site.asked, site.held, site.url = [], set(), f"http://127.0.0.1:{site.server_port}"
        site.refusal = 404
        threading.Thread(target=site.serve_forever, args=[0.05], daemon=True).start()
        yield site
        site.shutdown()


def requests_in_a_day(server, tmp_path, monkeypatch):
    download = Download(f"{server.url}/a", 0, tmp_path, None)
    for minute in range(1440):
        monkeypatch.setattr(downloads.time, "time", lambda minute=minute: 1e9 + 60.0 * minute)
        download.refresh()
    failure = download.failure
    monkeypatch.undo()
    return len(server.asked), failure


def test_a_failing_download_backs_off(server, tmp_path, monkeypatch):
    count, failure = requests_in_a_day(server, tmp_path, monkeypatch)
    assert 6 < count < 14
    assert "404" in failure


def test_a_strict_server_is_not_asked_again_after_an_error(server, tmp_path, monkeypatch):
    monkeypatch.setattr(downloads, "_STRICT_HOSTS", ("127.0.0.1",))
    count, failure = requests_in_a_day(server, tmp_path, monkeypatch)
    assert (count, "until the station is restarted" in failure) == (1, True)


def test_a_strict_server_that_says_too_soon_is_asked_again_ever_less_often(server, tmp_path, monkeypatch):
    monkeypatch.setattr(downloads, "_STRICT_HOSTS", ("127.0.0.1",))
    server.refusal = 403
    # At the start, and after 2, 6 and 14 hours.
    assert requests_in_a_day(server, tmp_path, monkeypatch)[0] == 4


@pytest.mark.parametrize("held", [True, False])
def test_restarts_do_not_hurry_a_strict_server(server, tmp_path, monkeypatch, held):
    monkeypatch.setattr(downloads, "_STRICT_HOSTS", ("127.0.0.1",))
    server.held |= {"/a"} if held else set()
    for _ in range(3):
        (download := Download(f"{server.url}/a", 0, tmp_path, 1)).refresh()
    assert (len(server.asked), download.failure is None) == (1, held)


def test_check_and_run_share_one_download(server, bursts, meolut, tmp_path):
    server.held.add("/a")
    station = variant(bursts[0], tmp_path / "s.yaml", orbits=f"{server.url}/a")
    meolut("check", station)
    records = meolut("run", station, "--json", "--no-console").records
    assert (server.asked, sum(record["type"] == "fix" for record in records)) == (["/a"], 2)


@pytest.mark.parametrize(("kind", "count"), [("sp3", 8), ("rinex", 48), ("elements", 2)])
def test_each_kind_is_refreshed_as_often_as_it_needs(server, tmp_path, monkeypatch, kind, count):
    server.held.add("/a")
    monkeypatch.setattr(downloads.Orbits, "kind", kind)
    assert requests_in_a_day(server, tmp_path, monkeypatch) == (count, None)


def test_dates_in_a_url():
    assert dated("{year}/{doy}/{week}{dow}/{month}{day}", datetime(2020, 6, 25, tzinfo=UTC)) == "2020/177/21114/0625"


def test_check_falls_back_to_yesterday_and_presets_are_urls(server, bursts, meolut, tmp_path):
    server.held.add(dated("/{doy}", datetime.now(UTC) - timedelta(1)))
    result = meolut("check", variant(bursts[0], tmp_path / "s.yaml", orbits=f"{server.url}/{{doy}}"))
    assert "An earlier file is used instead" in result.stderr
    presets = Station.load(variant(bursts[0], tmp_path / "s.yaml", orbits=["code", "BKG", "celestrak"])).orbits
    assert [url.split("/")[2] for url in presets] == ["www.aiub.unibe.ch", "igs.bkg.bund.de", "celestrak.org"]
