"""A simulated sky without end, whose dishes hear whichever satellite they point at."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle

import numpy as np

from meolut.arrays import Array, Floats, Samples
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.errors import InputError
from meolut.geo import catalogue
from meolut.geo.frames import enu_axes
from meolut.geo.surface import Surface
from meolut.geo.timescale import NS, to_ns
from meolut.planning.geometry import Geometry
from meolut.sim import beacons
from meolut.sim.beacons import Beacon, Transmission
from meolut.sim.cheap_radio import CheapRadio
from meolut.sim.constellation import Constellation
from meolut.sim.link import Link, connect
from meolut.sim.propagation import AtmosphereModel
from meolut.sim.repeaters import Repeaters
from meolut.sim.scenario import Scenario
from meolut.sim.sky import DOWNLINK_HZ, hidden

_SLEW_DEG_S = 60.0
_BEAM_COSINE = np.cos(np.radians(5.0))
_MASK_SINE = np.sin(np.radians(10.0))
_NOISE = 0.1
_FIRST_BURST_S = 5.0
_NOT_LIVE = "emitters", "intermediate", "array", "orbits", "carriers", "low_orbit", "mistakes"


@dataclass
class Dish:
    """A simulated rotator."""

    azimuth_deg: float = 0.0
    elevation_deg: float = 90.0
    wanted: tuple[float, float] = (0.0, 90.0)

    def turn(self, seconds: float) -> None:
        """Turns towards the wanted direction for that long."""
        reach_deg = _SLEW_DEG_S * seconds
        self.azimuth_deg += min(max(self.wanted[0] - self.azimuth_deg, -reach_deg), reach_deg)
        self.elevation_deg += min(max(self.wanted[1] - self.elevation_deg, -reach_deg), reach_deg)

    @property
    def direction(self) -> Floats:
        """The unit vector in which it points, as east, north and up."""
        azimuth, elevation = np.radians([self.azimuth_deg, self.elevation_deg])
        return np.array([np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)])


@dataclass
class _OnAir:
    burst: Transmission
    envelope: Samples
    links: dict[str, Link | None] = field(default_factory=dict)


class LiveSky:
    """Generates each antenna's samples without end. `on_burst` is told of each burst that is sent."""

    def __init__(self, scenario: Scenario, start_ns: int, on_burst: Callable[[Transmission], None]) -> None:
        if unfit := [key for key in _NOT_LIVE if getattr(scenario, key) != Scenario.model_fields[key].default]:
            raise InputError(f"a live sky has beacons at baseband only; take out `{'`, `'.join(unfit)}`")
        self.scenario, self.start_ns, self._on_burst = scenario, start_ns, on_burst
        self.constellation = Constellation(scenario.orbit_altitude_m, scenario.satellites)
        self._surface = Surface(scenario.terrain)
        self._atmosphere_model = AtmosphereModel.of(scenario)
        self._rng = rng = np.random.default_rng(scenario.seed)
        one = scenario.one_antenna
        self.dishes = [] if one else [Dish() for _ in range(scenario.antennas)]
        self._radio = CheapRadio(one, scenario.sample_rate_hz, rng) if one else None
        self.center_hz, downlinks_hz = (one.center_hz, one.downlinks_hz) if one else (DOWNLINK_HZ, (DOWNLINK_HZ,))
        self.repeaters = {
            name: replace(usual := catalogue.repeater(name), translation_hz=usual.translation_hz + hz - DOWNLINK_HZ)
            for name, hz in zip(self.constellation.satellites, cycle(downlinks_hz))
        }
        self._gain = _NOISE * np.sqrt(2 / scenario.sample_rate_hz) * 10 ** (-scenario.repeater_noise_db / 20)
        self._relay = Repeaters(scenario.repeater_noise_db, scenario.sample_rate_hz, self._gain, rng)
        self._on_air: list[_OnAir] = []
        self._axes = enu_axes(scenario.station.lat, scenario.station.lon)
        self._sky_at_ns = 0
        self._lines = np.zeros(0)
        states = {name: self._state(name, start_ns) for name in self.constellation.satellites}
        up = {
            name: state
            for name, state in states.items()
            if not hidden(state[0][None], 10.0, scenario.station.position_m)
        }
        best_m = np.array([up[name][0] for name in Geometry(scenario.station.position_m, up).best(scenario.antennas)])
        self.next_ns: list[tuple[int, Beacon]] = [
            (
                start_ns
                + to_ns(rng.uniform(*(group.first_burst_s or (_FIRST_BURST_S, _FIRST_BURST_S + group.period_s[1])))),
                beacons.draw(
                    group, scenario.station, self._surface, start_ns, lambda m: hidden(best_m, 8.0, m).sum(axis=-1), rng
                ),
            )
            for group in scenario.beacons
            for _ in range(group.count)
        ]

    def block(self, first: int, count: int) -> list[Array]:
        """Each antenna's samples from number `first` on; blocks must be asked for in order."""
        rate_hz, radio = self.scenario.sample_rate_hz, self._radio
        if radio:
            radio.may_drop(count)
            rate_hz, first = radio.rate_hz, first + radio.lost
        time_ns = self.start_ns + round(first * NS / rate_hz)
        self._schedule(time_ns)
        if time_ns - self._sky_at_ns > 10 * NS:
            lines_m = np.array([self._state(name, time_ns)[0] for name in self.constellation.satellites])
            lines_m = (lines_m - self.scenario.station.position_m) @ self._axes.T
            self._sky_at_ns = time_ns
            self._lines = lines_m / np.linalg.norm(lines_m, axis=1, keepdims=True)
        for dish in self.dishes:
            dish.turn(count / rate_hz)
        cosines = [self._lines @ dish.direction for dish in self.dishes]
        heard = [np.flatnonzero((each == each.max()) & (each > _BEAM_COSINE)) for each in cosines]
        blocks, gain = [], self._gain
        for stream, satellites in enumerate([np.flatnonzero(self._lines[:, 2] > _MASK_SINE)] if radio else heard):
            names = [self.constellation.satellites[at] for at in satellites]
            centers_hz = [round(self.repeaters[n].downlink_hz(BAND_CENTER_HZ) - self.center_hz, -3) for n in names]
            samples = np.zeros(count, np.complex64)
            for name, center_hz in zip(names, centers_hz, strict=True):
                own = np.zeros_like(samples) if self.scenario.repeater_noise_db else samples
                for entry in self._on_air:
                    if link := self._link(entry, name):
                        link.add_to(own, (time_ns - entry.burst.time_ns) / NS, rate_hz, entry.envelope, gain)
                if self.scenario.repeater_noise_db:
                    samples += self._relay.relayed((stream, name), own, center_hz, 1 / centers_hz.count(center_hz))
            samples = radio.received(samples, first / rate_hz, gain) if radio else samples
            sigma = np.float32(gain * np.sqrt(self.scenario.sample_rate_hz / 2))
            noise = sigma * self._rng.standard_normal(2 * count, np.float32)
            blocks.append(samples + noise.view(np.complex64))
        return blocks

    def _state(self, name: str, time_ns: int) -> tuple[Floats, Floats]:
        now_m, next_m = self.constellation.position_m(name, time_ns, np.array([0.0, 1.0]))
        return now_m, next_m - now_m

    def _schedule(self, time_ns: int) -> None:
        self._on_air = [
            entry for entry in self._on_air if time_ns < entry.burst.time_ns + to_ns(entry.burst.stop_s + 0.25)
        ]
        for index, (at_ns, beacon) in enumerate(self.next_ns):
            if at_ns < time_ns + NS // 2:
                burst = beacon.burst(at_ns, self._rng)
                self._on_air.append(_OnAir(burst, burst.envelope()))
                self.next_ns[index] = at_ns + to_ns(self._rng.uniform(*beacon.group.period_s)), beacon
                self._on_burst(burst)

    def _link(self, entry: _OnAir, satellite: str) -> Link | None:
        burst = entry.burst
        if satellite not in entry.links:
            track = partial(self.constellation.position_m, satellite, burst.time_ns)
            entry.links[satellite] = None
            if not hidden(track(np.zeros(1)), 5.0, burst.position_m(np.zeros(()))):
                zero_hz = self.center_hz * (self._radio.rate_hz / self.scenario.sample_rate_hz if self._radio else 1)
                path = self.repeaters[satellite], self.scenario.station.position_m, zero_hz
                entry.links[satellite] = connect(
                    burst,
                    track,
                    *path,
                    self._rng.uniform(*burst.beacon.group.cn0_dbhz),
                    self._rng.random(),
                    self._atmosphere_model,
                )
        return entry.links[satellite]
