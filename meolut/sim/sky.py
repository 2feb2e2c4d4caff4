"""A scenario made concrete: which satellite each antenna follows, and every burst's links."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from meolut.arrays import Array, Floats
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.errors import InputError
from meolut.geo import catalogue
from meolut.geo.frames import look_angles
from meolut.geo.surface import Surface
from meolut.geo.timescale import to_ns
from meolut.planning.geometry import Geometry
from meolut.settings.antennas import Element
from meolut.sim import beacons
from meolut.sim.beacons import Transmission
from meolut.sim.constellation import Constellation, RealConstellation
from meolut.sim.emitters import Emission
from meolut.sim.link import Link, connect
from meolut.sim.propagation import AtmosphereModel
from meolut.sim.scenario import Group, Scenario

DOWNLINK_HZ = 1544.1e6
_MASK_DEG = 5.0
# A burst's own time lies this far inside a capture, so that all of it reaches the antennas.
_LEAD_S, _TRAIL_S = 0.12, {1: 0.55, 2: 1.25}


@dataclass(frozen=True)
class SimulatedAntenna:
    """One channel of the simulated station, with its satellite and its clock's errors."""

    name: str
    satellite: str
    repeater: catalogue.Repeater
    # Antennas do not start at the same instant.
    start_ns: int
    # How late its clock reads, and how high it measures frequencies.
    late_s: float
    high_hz: float


class Sky:
    """A scenario's satellites, antennas, bursts and links."""

    def __init__(self, scenario: Scenario, first: "Sky | None" = None) -> None:
        """A peer's sky takes its beacons, its atmosphere and its repeaters from the `first` station's."""
        self.scenario = scenario
        self._rng = np.random.default_rng(scenario.seed)
        downlinks_hz = scenario.one_antenna.downlinks_hz if scenario.one_antenna else [DOWNLINK_HZ]
        self.constellation = (
            RealConstellation(scenario.orbits, scenario.start, downlinks_hz)
            if scenario.orbits
            else Constellation(scenario.orbit_altitude_m, scenario.satellites)
        )
        self._surface = Surface(scenario.terrain)
        self._atmosphere_model: AtmosphereModel | None = (
            first._atmosphere_model if first else AtmosphereModel.of(scenario)
        )
        satellites = self._choose_satellites()
        self.repeaters: dict[str, catalogue.Repeater] = first.repeaters if first else {}
        drawn = {name: self._repeater(index, name) for index, name in enumerate(satellites)}
        repeaters = {name: self.repeaters.setdefault(name, repeater) for name, repeater in drawn.items()}
        sigmas = scenario.antenna_bias.toa_s, scenario.antenna_bias.foa_hz
        biases = np.random.default_rng([scenario.seed, 1]).normal(0, sigmas, (len(satellites), 2)).tolist()
        self.channels = [
            SimulatedAntenna(
                f"ant{index + 1}",
                name,
                repeaters[name],
                scenario.start + int(self._rng.integers(20_000_000)),
                *biases[index],
            )
            for index, name in enumerate(satellites)
        ]
        self._repeater_errors: dict[str, list[float]] = first._repeater_errors if first else {}
        if one := scenario.one_antenna:
            biases = list(map(self._repeater_errors.setdefault, satellites, biases))
            high_hz = -1e-6 * one.crystal_ppm * one.center_hz
            self.channels = [
                SimulatedAntenna("ant1", name, repeaters[name], scenario.start - to_ns(s), one.late_s, high_hz + hz)
                for name, (s, hz) in zip(satellites, biases, strict=True)
            ]
        self.elements: list[Element] = []
        if grid := scenario.array:
            self.channels = [
                SimulatedAntenna(f"array-{name}", name, repeaters[name], scenario.start, 0.0, 0.0)
                for name in satellites
            ]
            self.elements = [
                Element(
                    east_m=round((column - (grid.columns - 1) / 2) * grid.spacing_m, 4),
                    north_m=round((row - (grid.rows - 1) / 2) * grid.spacing_m, 4),
                    gain_db=round(self._rng.uniform(-1, 1), 2),
                    phase_deg=round(self._rng.uniform(-180, 180), 1),
                )
                for row in range(grid.rows)
                for column in range(grid.columns)
            ]
        self.bursts: list[Transmission] = first.bursts if first else sorted(self._schedule(), key=lambda b: b.time_ns)
        self.emissions: list[Emission] = first.emissions if first else list(self._emissions())
        self.links: dict[Transmission | Emission, dict[int, Link]] = {
            b: self._connect(b, b.beacon.group) for b in self.bursts
        }
        self.links |= {emission: self._connect(emission, emission.group) for emission in self.emissions}
        self.peers = [Sky(scenario.of_peer(number), self) for number in range(len(scenario.peers))]

    @property
    def zero_hz(self) -> float:
        """The downlink frequency that lies at 0 Hz in the samples."""
        intermediate = self.scenario.intermediate
        if not intermediate:
            return self.scenario.one_antenna.center_hz if self.scenario.one_antenna else DOWNLINK_HZ
        return intermediate.rf_hz + (1 if intermediate.inverted else -1) * intermediate.center_hz

    def satellites_m(self, time_ns: int) -> Floats:
        """The position of each channel's satellite at that time."""
        return np.array([self.constellation.position_m(c.satellite, time_ns, np.zeros(())) for c in self.channels])

    def _repeater(self, index: int, name: str) -> catalogue.Repeater:
        one = self.scenario.one_antenna
        inverted = index < self.scenario.inverting
        downlink_hz = one.downlinks_hz[index % len(one.downlinks_hz)] if one else DOWNLINK_HZ
        if self.scenario.orbits:
            downlink_hz = round(catalogue.repeater(name).downlink_hz(BAND_CENTER_HZ), -4)
        translation_hz = downlink_hz + (BAND_CENTER_HZ if inverted else -BAND_CENTER_HZ) + self._rng.uniform(-3, 3)
        return catalogue.Repeater(round(translation_hz, 2), round(self._rng.uniform(25e-6, 50e-6), 8), inverted)

    def _choose_satellites(self) -> list[str]:
        scenario = self.scenario
        offsets_s = np.linspace(0, scenario.span_s, 5)
        step_s = offsets_s[3] - offsets_s[1]
        tracks_m = {
            name: self.constellation.position_m(name, scenario.start, offsets_s)
            for name in self.constellation.satellites
        }
        visible = {
            name: (track_m[2], (track_m[3] - track_m[1]) / step_s)
            for name, track_m in tracks_m.items()
            if look_angles(scenario.station.position_m, track_m)[1].min() > 2 * _MASK_DEG
        }
        if one := scenario.one_antenna:
            site_m = scenario.station.position_m
            visible = {name: at for name, at in visible.items() if one.sees(*map(float, look_angles(site_m, at[0])))}
        if not visible:
            raise InputError("no satellite stays in view that long; shorten the scenario, or widen `azimuths_deg`")
        if scenario.array or scenario.one_antenna:
            return sorted(visible)
        chosen = Geometry(scenario.station.position_m, visible).best(scenario.antennas)
        return [chosen[index % len(chosen)] for index in range(scenario.antennas)]

    def _schedule(self) -> list[Transmission]:
        scenario, rng = self.scenario, self._rng
        bursts = []
        for group in scenario.beacons:
            partner_hz, starts_s = 0.0, np.zeros(0)
            if (last_s := scenario.duration_s - _TRAIL_S[group.generation]) < _LEAD_S:
                raise InputError("a second-generation burst needs a `duration_s` of 1.4 or more")
            for number in range(group.count):
                beacon = beacons.draw(group, scenario.station, self._surface, scenario.start, self._unseen, rng)
                if group.collides_hz and number % 2:
                    beacon = replace(beacon, freq_hz=partner_hz + group.collides_hz * rng.uniform(-1, 1))
                    starts_s = np.clip(starts_s + group.collides_s * rng.uniform(-1, 1, len(starts_s)), _LEAD_S, last_s)
                else:
                    first_s, latest_s = group.first_burst_s or (_LEAD_S, min(last_s, group.period_s[1]))
                    partner_hz = beacon.freq_hz
                    starts_s = rng.uniform(first_s, latest_s, scenario.captures)
                for capture, at_s in enumerate(starts_s):
                    while at_s <= last_s:
                        time_ns = scenario.start + to_ns(capture * scenario.capture_period_s + at_s)
                        bursts.append(beacon.burst(time_ns, rng))
                        at_s += rng.uniform(*group.period_s)
        return bursts

    def _unseen(self, places_m: Floats) -> Array:
        middle_ns = self.scenario.start + to_ns(self.scenario.span_s / 2)
        return np.asarray(hidden(self.satellites_m(middle_ns), _MASK_DEG + 3, places_m).sum(axis=-1))

    def _emissions(self) -> Iterator[Emission]:
        scenario, rng = self.scenario, self._rng
        for group in [each for each in scenario.emitters for _ in range(each.count)]:
            lat, lon = beacons.place(group, scenario.station, self._unseen, rng)
            height_m = float(self._surface.height_m(lat, lon))
            freq_hz = rng.uniform(*group.freq_hz)
            for capture in range(scenario.captures):
                time_ns = scenario.start + to_ns(capture * scenario.capture_period_s)
                sent_hz = freq_hz + (group.hops_hz * rng.uniform(-1, 1) if group.hops_hz and capture else 0.0)
                seed = int(rng.integers(1 << 31))
                yield Emission(group, time_ns, lat, lon, height_m, sent_hz, scenario.duration_s, seed)

    def _connect(self, burst: Transmission | Emission, group: Group) -> dict[int, Link]:
        """A burst's link for each channel whose satellite the beacon can see, by the channel's index."""
        unseen = hidden(self.satellites_m(burst.time_ns), _MASK_DEG, burst.position_m(np.zeros(())))
        return {
            index: connect(
                burst,
                partial(self.constellation.position_m, channel.satellite, burst.time_ns),
                channel.repeater,
                self.scenario.station.position_m,
                self.zero_hz + self.scenario.mistakes.tuning_hz - channel.high_hz,
                self._rng.uniform(*group.cn0_dbhz),
                self._rng.random(),
                self._atmosphere_model,
            )
            for index, channel in enumerate(self.channels)
            if not unseen[index]
        }


def hidden(satellites_m: Floats, mask_deg: float, places_m: Floats) -> Array:
    """For each place and satellite, whether the satellite is below the elevation mask."""
    lines_m = satellites_m - places_m[..., None, :]
    up = places_m / np.linalg.norm(places_m, axis=-1, keepdims=True)
    sines = np.einsum("...si,...i->...s", lines_m, up) / np.linalg.norm(lines_m, axis=-1)
    return np.asarray(sines < np.sin(np.radians(mask_deg)))
