"""Measurements drawn from a simulation's truth and its bounds, with no signals, for trials of the locator alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meolut.arrays import Floats
from meolut.dsp.chirp import ROUGHNESS_DEGREES
from meolut.geo.timescale import NS, parse_utc, to_ns
from meolut.records import Json, Measurement
from meolut.settings.station import ErrorFloor
from meolut.sim import truth
from meolut.sim.sky import Sky

_SINUSOIDS = 12


class Flaws(NamedTuple):
    """A station's errors beyond noise, as standard deviations in seconds and hertz."""

    # Of each satellite, for all beacons alike; and the time in which it changes.
    bias: tuple[float, float] = (0.0, 0.0)
    memory_s: float = 3600.0
    # Of each beacon's own path through each satellite.
    floor: tuple[float, float] = (0.0, 0.0)


def _slow(key: list[int], time_s: float, memory_s: float) -> Floats:
    """Two smooth random processes of unit variance."""
    rates, phases = np.random.default_rng(key).standard_normal((2, 2, _SINUSOIDS))
    return np.asarray(np.cos(rates * time_s / memory_s + 100 * phases).sum(axis=1) * (2 / _SINUSOIDS) ** 0.5)


def draw(sky: Sky, floor: ErrorFloor | None, flaws: Flaws = Flaws()) -> Iterator[tuple[Json, list[Measurement]]]:  # noqa: B008
    """Each burst's truth with its measurements. `floor` is what the station file would give, if anything."""
    seed = sky.scenario.seed
    channels = {c.name: c for c in sky.channels}
    stated = floor or ErrorFloor()
    rng = np.random.default_rng([seed, 3])
    for sent in truth.records(sky):
        measurements = []
        duration_s = 1.0 if len(sent["hex_id"]) == 23 else 0.5
        for link in sent["links"]:
            channel = channels[link["antenna"]]
            toa_ns = parse_utc(link["toa"])
            before_m, now_m, after_m = sky.constellation.position_m(channel.satellite, toa_ns, np.array([-0.1, 0, 0.1]))
            key = [seed, int(channel.satellite[1:])]
            time_s = (toa_ns - sky.scenario.start) / NS
            late_s, high_hz = rng.normal((channel.late_s, channel.high_hz), (link["toa_bound_s"], link["foa_bound_hz"]))
            if flaws != Flaws():
                own = _slow([*key, int(sent["hex_id"], 16)], time_s, 3600.0)
                late_s, high_hz = (
                    (late_s, high_hz) + _slow(key, time_s, flaws.memory_s) * flaws.bias + own * flaws.floor
                )
            slope_sigma_hz_s = 60**0.5 * link["foa_bound_hz"] / duration_s
            measurements.append(
                Measurement(
                    antenna=channel.name,
                    satellite=channel.satellite,
                    hex_id=sent["hex_id"],
                    toa_ns=toa_ns + to_ns(late_s),
                    foa_hz=link["foa_hz"] + float(high_hz),
                    toa_sigma_s=link["toa_bound_s"],
                    foa_sigma_hz=link["foa_bound_hz"],
                    cn0_dbhz=link["cn0_dbhz"],
                    satellite_position_m=tuple(now_m),
                    satellite_velocity_mps=tuple((after_m - before_m) / 0.2),
                    toa_bias_sigma_s=stated.toa_s,
                    foa_bias_sigma_hz=stated.foa_hz,
                    message=sent["message"],
                    foa_rate_hz_s=rng.normal(link["foa_rate_hz_s"], slope_sigma_hz_s),
                    foa_rate_sigma_hz_s=slope_sigma_hz_s,
                    roughness_hz=link["foa_bound_hz"] * (rng.chisquare(ROUGHNESS_DEGREES) / ROUGHNESS_DEGREES) ** 0.5,
                    default_floor=floor is None,
                    atmosphere=bool(sky.scenario.atmosphere),
                )
            )
        yield sent, measurements
