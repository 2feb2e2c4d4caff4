import numpy as np

from meolut import api
from meolut.acquisition.clock import Start
from meolut.acquisition.shedding import Shed
from meolut.acquisition.stream import BurstStream, SearchPlan


def test_work_is_shed_in_order_and_taken_up_once_the_queue_has_emptied():
    levels = [Shed.NOTHING]
    for queued_s in (0.1, 0.4, 0.5, 0.7, 0.3, 0.1):
        levels.append(levels[-1].after(queued_s))
    assert levels[1:] == [0, 1, 2, 3, 3, 0]


def test_a_long_queue_costs_the_second_generation_only_while_it_lasts():
    beacons = [
        {"generation": generation, "first_burst_s": at_s, "cn0_dbhz": 42} for at_s in (0.6, 4) for generation in (1, 2)
    ]
    recording = api.simulate(antennas=1, duration_s=6, sample_rate_hz=125e3, beacons=beacons).station.recordings["ant1"]
    heard = []
    stream = BurstStream(recording.rate_hz, SearchPlan(), lambda output: heard.extend(output.snippets))
    stream.may_shed = True
    for number, piece in enumerate(np.array_split(recording.samples(), 60)):
        stream.feed(None if number else Start(0, recording.center_hz), piece, 0.9 if number < 28 else 0.1)
    stream.finish()
    decoded = sorted((each.time_ns > 2e9, each.generation) for each in heard if each.demodulation.message)
    assert decoded == [(False, 1), (True, 1), (True, 2)]
