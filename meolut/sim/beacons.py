"""Simulated beacons and their bursts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meolut.arrays import Array, Floats, Samples
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.beacon.countries import countries
from meolut.beacon.message import decode_message, encode_message
from meolut.geo import coast
from meolut.geo.frames import destination, enu_axes, to_ecef, to_geodetic
from meolut.geo.surface import Surface
from meolut.geo.timescale import NS
from meolut.settings.station import Site
from meolut.sim.scenario import Beacons, Group
from meolut.sim.sea import Sea
from meolut.sim.signals import Signal, draw_signal

_SGB_FREQ_HZ = (BAND_CENTER_HZ - 1200, BAND_CENTER_HZ + 1200)
_LONG_PROTOCOLS = ("std_epirb_serial", "std_plb_serial", "std_elt_serial", "nat_plb", "user_serial")


def _arc_m(velocity_mps: Floats, up: Floats, turn_rad_s: float, time_s: Floats) -> Floats:
    """How far a steady turn leads from its start. The sincs keep it exact when the turn is none."""
    angle_rad = turn_rad_s * time_s
    ahead_s = time_s * np.sinc(angle_rad / np.pi)
    aside_s = time_s * angle_rad / 2 * np.sinc(angle_rad / (2 * np.pi)) ** 2
    return np.asarray(np.multiply.outer(ahead_s, velocity_mps) + np.multiply.outer(aside_s, np.cross(velocity_mps, up)))


@dataclass(frozen=True)
class Beacon:
    """One simulated beacon, with its signal and its motion."""

    group: Beacons
    message: str
    freq_hz: float
    signal: Signal
    start_ns: int
    start_m: Floats
    altitude_m: float
    velocity_mps: Floats
    surface: Surface
    turn_rad_s: float = 0.0
    climb_mps: float = 0.0
    waves_m: float = 0.0
    sea: Sea | None = None

    @property
    def hex_id(self) -> str:
        """The ID in its message."""
        return str(decode_message(self.message)["hex_id"])

    def place(self, time_ns: int) -> tuple[float, float, float]:
        """The beacon's latitude, longitude and height at that time, along a great circle or a turn.

        It stays above the surface.
        """
        since_s = (time_ns - self.start_ns) / NS
        up = self.start_m / np.linalg.norm(self.start_m)
        flown_m = _arc_m(self.velocity_mps, up, self.turn_rad_s, np.array(since_s))
        lat, lon, _ = map(float, to_geodetic(self.start_m + flown_m))
        return lat, lon, float(self.surface.height_m(lat, lon)) + max(self.altitude_m + self.climb_mps * since_s, 0)

    def burst(self, time_ns: int, rng: np.random.Generator) -> Transmission:
        """The burst that it sends at that time."""
        lat, lon, height_m = self.place(time_ns)
        since_s = (time_ns - self.start_ns) / NS
        right_mps = np.cross(self.velocity_mps, self.start_m / np.linalg.norm(self.start_m))
        velocity_mps = self.velocity_mps * np.cos(self.turn_rad_s * since_s) + right_mps * np.sin(
            self.turn_rad_s * since_s
        )
        return Transmission(
            self,
            time_ns,
            lat,
            lon,
            height_m,
            enu_axes(lat, lon)[:2] @ velocity_mps,
            self.climb_mps * (self.altitude_m + self.climb_mps * since_s > 0),
            self.freq_hz + rng.normal(0, self.group.jitter_hz),
            rng.uniform(0, 2 * np.pi),
        )


@dataclass(frozen=True, eq=False)
class Transmission:
    """One simulated burst. Its times count from `time_ns`, its reference epoch."""

    beacon: Beacon
    time_ns: int
    lat: float
    lon: float
    height_m: float
    velocity_en_mps: Floats
    climb_mps: float
    freq_hz: float
    wander_phase_rad: float

    @property
    def start_s(self) -> float:
        """The time of its envelope's first sample."""
        return self.beacon.signal.start_s

    @property
    def stop_s(self) -> float:
        """The time at which its envelope ends."""
        return self.beacon.signal.stop_s

    @property
    def envelope_rate_hz(self) -> float:
        """The sample rate of its envelope."""
        return self.beacon.signal.rate_hz

    def position_m(self, offset_s: Floats) -> Floats:
        """The beacon's Earth-fixed position at those times, waves included."""
        beacon, axes = self.beacon, enu_axes(self.lat, self.lon)
        moved_m = _arc_m(np.append(self.velocity_en_mps, 0), np.eye(3)[2], beacon.turn_rad_s, offset_s)
        moved_m[..., 2] += self.climb_mps * offset_s
        if beacon.sea:
            moved_m += beacon.sea.displacement_m((self.time_ns - beacon.start_ns) / NS + offset_s)
        return np.asarray(to_ecef(self.lat, self.lon, self.height_m) + moved_m @ axes)

    def envelope(self) -> Samples:
        """The burst's complex envelope, with the oscillator's wander."""
        beacon = self.beacon
        samples = beacon.signal.envelope(beacon.message, beacon.group.self_test)
        # The frequency swings through `wander_hz`, peak to peak, once a burst, and is `freq_hz` at its instant.
        time_s = np.linspace(self.start_s, self.stop_s, len(samples), endpoint=False, dtype=np.float32)
        rate_rad_s, at = 2 * np.pi / 0.52, self.wander_phase_rad
        swing = np.sin(rate_rad_s * time_s + at) / rate_rad_s - time_s * float(np.cos(at))
        phase = np.pi * beacon.group.wander_hz * swing
        samples *= np.cos(phase) + np.complex64(1j) * np.sin(phase)
        return samples


def draw(
    group: Beacons,
    site: Site,
    surface: Surface,
    start_ns: int,
    hidden: Callable[[Floats], Array],
    rng: np.random.Generator,
) -> Beacon:
    """A random beacon of a group. `hidden` counts the antennas' satellites that each of some places cannot see."""
    lat, lon = place(group, site, hidden, rng)
    altitude_m, heading_rad = rng.uniform(*group.altitude_m), rng.uniform(0, 2 * np.pi)
    east, north, _ = enu_axes(lat, lon)
    signal = draw_signal(group, rng)
    beacon = Beacon(
        group,
        group.message.upper() if group.message else random_message(group, lat, lon, rng),
        rng.uniform(*(group.freq_hz if group.generation == 1 or "freq_hz" in group.model_fields_set else _SGB_FREQ_HZ)),
        signal,
        start_ns,
        to_ecef(lat, lon, altitude_m),
        altitude_m,
        rng.uniform(*group.speed_mps) * (east * np.sin(heading_rad) + north * np.cos(heading_rad)),
        surface,
    )
    # A generator of its own, so that a scenario without these keys draws what it always has.
    own = np.random.default_rng(round(heading_rad * 1e15))
    turn_deg_s, climb_mps, waves_m = (own.uniform(*ends) for ends in (group.turn_deg_s, group.climb_mps, group.waves_m))
    sea = Sea.draw(waves_m, own) if waves_m else None
    return replace(beacon, turn_rad_s=np.radians(turn_deg_s), climb_mps=climb_mps, waves_m=waves_m, sea=sea)


def place(group: Group, site: Site, hidden: Callable[[Floats], Array], rng: np.random.Generator) -> tuple[float, float]:
    """A random latitude and longitude for a member of a group, chosen to see as many satellites as possible."""
    if group.lat and group.lon:
        return rng.uniform(*group.lat), rng.uniform(*group.lon)
    ranges_m = np.sqrt(rng.uniform(group.range_m[0] ** 2, group.range_m[1] ** 2, 40))
    lats, lons = destination(site.lat, site.lon, rng.uniform(0, 360, 40), ranges_m)
    ashore = coast.cover(lats, lons) != coast.SEA if isinstance(group, Beacons) and group.waves_m[1] else 0
    best = np.argmin(hidden(to_ecef(lats, lons, 0.0)) + 0.5 * ashore)
    return float(lats[best]), float(lons[best])


def random_message(group: Beacons, lat: float, lon: float, rng: np.random.Generator) -> str:
    """A random valid message for a beacon of that group at that place."""
    short = rng.random() < group.short_share
    values: dict[str, Any] = {
        "protocol": "user_serial" if short else str(rng.choice(_LONG_PROTOCOLS)),
        "short": short,
        "country": rng.choice(sorted(countries())),
        "serial_type": "plb",
        "serial": rng.integers(1, 1 << 14),
        "tac": rng.integers(1, 1 << 10),
        "homing": "121.5",
        "position_source": "internal",
        "auto_activation": bool(rng.integers(2)),
    }
    if group.encodes_position:
        values.update(lat=lat, lon=lon)
    if group.generation == 2:
        values.update(
            protocol="sgb_mmsi",
            mmsi=rng.integers(200_000_000, 800_000_000),
            beacon_type="epirb",
            self_test=group.self_test,
        )
    return encode_message(**values)
