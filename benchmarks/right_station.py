"""A day of a station that is set up rightly, for docs/doctor.md. It must get no false finding.

A day of samples would take hours, so the arrivals on the ground are drawn from the simulator's truth and its bounds.
"""

import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from benchmarks.harness import heading, row, run_chosen
from meolut.checks import set_up
from meolut.checks.antennas import antennas
from meolut.geo.orbits import Orbits
from meolut.geo.timescale import NS, format_utc, parse_utc, to_ns
from meolut.observables.channel import ChannelObservation
from meolut.observables.relay import RelayPaths
from meolut.observables.survey import Survey
from meolut.observables.survey_bursts import SurveyBurst
from meolut.records import Json
from meolut.settings.antennas import ALL
from meolut.settings.station import Station
from meolut.sim import files
from meolut.sim.beacons import Transmission
from meolut.sim.scenario import Scenario
from meolut.sim.sky import Sky
from meolut.waveforms.interface import Arrival
from meolut.waveforms.snippet import Snippet

_SPAN_S, _BEACONS = 1200, 24
# The bounds on a first-generation burst's time and frequency at 0 dB-Hz.
_BOUNDS = np.array([3.2e-4, 1.1])
_TRAFFIC: list[Json] = [
    {"count": 12, "waves_m": [1, 8], "speed_mps": [0, 2], "reflection": 0.5},
    {"count": 8, "speed_mps": [50, 260], "altitude_m": [500, 12e3], "turn_deg_s": [-3, 3], "climb_mps": [-0.4, 0.4]},
    {"count": 4, "speed_mps": [0, 25]},
]


class _Message(NamedTuple):
    hex_id: str
    message: str
    self_test: bool = False
    corrected_bits: int = 0
    doubt: float = 0.0


def _heard(sky: Sky, paths: RelayPaths, sent: Transmission, rng: np.random.Generator) -> SurveyBurst:
    arrivals = []
    for index, link in sorted(sky.links[sent].items(), key=lambda pair: -pair[1].cn0_dbhz):
        channel, one = sky.channels[index], sky.scenario.one_antenna
        ground_s = 0.17
        for _ in range(3):
            ground_s -= polynomial.polyval(ground_s, link.sent_s)
        sigmas = _BOUNDS * 10 ** (-link.cn0_dbhz / 20)
        late_s, high_hz = rng.normal(0, sigmas).tolist()
        time_ns = (
            sent.time_ns
            + to_ns(ground_s + channel.late_s + late_s)
            + (sky.scenario.start - channel.start_ns) * bool(one)
        )
        ground_hz = sky.zero_hz + polynomial.polyval(ground_s, polynomial.polyder(link.cycles)) + high_hz
        path = paths.at(channel.name, ALL if one else channel.satellite, time_ns)
        observation = ChannelObservation(path, Snippet(time_ns, ground_hz, np.zeros(0, np.complex64), None))
        arrivals.append((observation, Arrival(0.0, 0.0, sigmas[0], sigmas[1], link.cn0_dbhz)))
    return SurveyBurst(_Message(sent.beacon.hex_id, sent.beacon.message), arrivals, None)


def _day(name: str, seed: int, cn0_dbhz: list[float], **keys: object) -> None:
    """One burst every 10 s, as a busy station examines them. The station starts afresh every 20 minutes."""
    counts, rng, spent_s = Counter[str](), np.random.default_rng(seed), 0.0
    beacons = [group | {"cn0_dbhz": cn0_dbhz, "period_s": [10 * _BEACONS - 5, 10 * _BEACONS + 5]} for group in _TRAFFIC]
    for part in range(86_400 // _SPAN_S):
        start_ns = parse_utc("2026-03-01T00:00:00Z") + part * _SPAN_S * NS
        common = {"seed": seed + part, "start": format_utc(start_ns), "duration_s": _SPAN_S, "beacons": beacons}
        common |= {"atmosphere": {"tecu": 60}, "flawless": False, "antenna_bias": {"toa_s": 3e-6, "foa_hz": 0.3}}
        sky = Sky(scenario := Scenario.model_validate(common | keys))
        with tempfile.TemporaryDirectory() as folder:
            files.write_orbits(path := Path(folder, "orbits.sp3"), sky.constellation, start_ns, _SPAN_S)  # type: ignore[arg-type]
            orbits = Orbits.load([path])
        station = Station.model_validate(
            files.station_settings(scenario, sky.repeaters, ()) | files.antenna_settings(sky)
        )
        survey = Survey(paths := RelayPaths(station, orbits), "ant1" * bool(scenario.one_antenna), live=False)
        for sent in (burst for burst in sky.bursts if len(sky.links[burst]) > 2):
            burst, began_s = _heard(sky, paths, sent, rng), time.process_time()
            survey.examine(burst)
            spent_s += time.process_time() - began_s
            found = [set_up.position(survey, paths), set_up.time(survey, bool(scenario.one_antenna))]
            found += [antennas(scenario.streams, survey.posterior, {}, {})]
            counts.update(["bursts", survey.state, *("false" for each in found if each.ok is False)])
    cells = (counts[key] for key in ("bursts", "false", "verified", "unverified", "wrong", "corrected"))
    row(name, *cells, 1e3 * spent_s / counts["bursts"])


def one_antenna() -> None:
    _day("One antenna", 3500, [26, 33], one_antenna={}, satellites=30)


def six_dishes() -> None:
    _day("Six dishes", 3600, [35, 44])


def three_dishes() -> None:
    _day("Three dishes", 3700, [35, 44], antennas=3)


if __name__ == "__main__":
    heading("Station", "Bursts", "False findings", "Verified", "Unverified", "Withheld", "Corrected", "ms for a burst")
    run_chosen([one_antenna, six_dishes, three_dishes])
