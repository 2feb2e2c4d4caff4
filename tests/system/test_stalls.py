"""A replay ends, with its records or with an error that says where it stood."""

import os
import signal

import pytest

from meolut.services.frontend.publisher import AntennaPublisher
from meolut.services.net.messages import CutRequest
from meolut.services.runtime import stalls
from meolut.services.station.replay import replay
from meolut.settings.station import Station


@pytest.fixture(scope="module")
def station(simulate):
    """Its last antenna is silent, so the correlator must ask it for the burst."""
    path = simulate(antennas=3, duration_s=1.5, sample_rate_hz=125e3, beacons={"count": 1, "cn0_dbhz": 42})
    data = path.with_name("ant3.sigmf-data")
    data.write_bytes(bytes(data.stat().st_size))
    return Station.load(path)


def on_request(monkeypatch, act):
    """The front ends are forked, and so inherit this."""
    answer, asked = AntennaPublisher._answer, []

    def patched(self, item):
        asked.extend([item] * isinstance(item, CutRequest))
        if not isinstance(item, CutRequest) or act(len(asked)):
            answer(self, item)

    monkeypatch.setattr(AntennaPublisher, "_answer", patched)


def test_a_lost_request_is_made_again(station, monkeypatch):
    on_request(monkeypatch, lambda count: count > 1)
    assert [record["type"] for record in replay(station)].count("detection") == 1


@pytest.mark.long
def test_a_stopped_process_ends_the_replay_and_is_named(station, monkeypatch):
    monkeypatch.setattr(stalls, "IDLE_S", 6.0)
    on_request(monkeypatch, lambda _: os.kill(os.getpid(), signal.SIGSTOP))
    with pytest.raises(ChildProcessError, match="no progress") as error:
        list(replay(station))
    lines = {line.split(":")[0].strip(): line for line in str(error.value).splitlines()[1:]}
    assert "it awaits snippets from ant3" in lines["correlator"]
    assert "silent for" in next(line for name, line in lines.items() if "ant3" in name)
    assert "0 fixes" in lines["locator"]


def test_many_short_captures_do_not_stop_the_antenna_that_is_waited_for(simulate, meolut):
    path = simulate(antennas=2, duration_s=0.9, captures=8, capture_period_s=1.05, sample_rate_hz=125e3, beacons=[])
    assert meolut("replay", path, "--json").records == []
