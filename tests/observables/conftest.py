import pytest

from meolut.geo.catalogue import Repeater
from meolut.observables.channel import ChannelObservation
from meolut.observables.relay import RelayPath
from tests import signals

RATE_HZ = 48e3


@pytest.fixture(scope="session")
def observe():
    """Gives one antenna's observation of a burst, on a path with no orbit."""

    def run(antenna, time_s=0.5, offset_hz=0.0, message=signals.LONG, cn0_dbhz=40, wide_beam=False):
        samples = signals.noise(RATE_HZ, time_s + 1.2, sum(map(ord, antenna)) + abs(round(offset_hz)))
        samples += signals.burst(RATE_HZ, time_s + 1.2, message, time_s, offset_hz, cn0_dbhz)
        (snippet,) = signals.find(samples, RATE_HZ)
        return ChannelObservation(RelayPath(antenna, "", Repeater(0, 0), None, False, "", wide_beam), snippet)

    return run
