"""What was really sent, with the Cramer-Rao bounds that a receiver can be held to."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from meolut.arrays import Floats
from meolut.geo.frames import enu_axes
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS, format_utc, to_ns
from meolut.sim.beacons import Transmission
from meolut.sim.sky import Sky

_WINDOW_NS = 600 * NS


def signal_bounds(burst: Transmission) -> tuple[float, float]:
    """Standard deviations of TOA in seconds and FOA in hertz, at a C/N0 of 0 dB-Hz."""
    envelope = burst.beacon.signal.envelope(burst.beacon.message, False)
    power = np.abs(envelope) ** 2
    # The power ramps are left out: the standard does not tie them to the bits.
    on = np.flatnonzero(power > 0.4 * power.max())
    steady = slice(on[0] + 1, on[-1] - 1)
    slope = np.sum(np.abs(np.diff(envelope)[steady]) ** 2, dtype=float) * burst.envelope_rate_hz
    time_s = np.arange(len(power)) / burst.envelope_rate_hz
    variance_s2 = power @ (time_s - np.average(time_s, weights=power)) ** 2 / burst.envelope_rate_hz
    return float((2 * slope) ** -0.5), float((2 * variance_s2) ** -0.5 / (2 * np.pi))


def records(sky: Sky) -> Iterator[dict[str, Any]]:
    """Yields the line of `truth.jsonl` for each burst."""
    history: dict[int, list[tuple[int, Floats]]] = defaultdict(list)
    bounds: dict[int, tuple[float, float]] = {}
    gain_db = float(10 * np.log10(len(sky.elements) or 1)) - sky.scenario.repeater_noise_db
    for burst in sky.bursts:
        beacon, skies = burst.beacon, (sky, *sky.peers)
        if id(beacon) not in bounds:
            bounds[id(beacon)] = signal_bounds(burst)
        sigmas = [
            np.outer(
                [10 ** (-(link.cn0_dbhz + gain_db) / 20) for link in each.links[burst].values()], bounds[id(beacon)]
            )
            for each in skies
        ]
        past = history[id(beacon)]
        # Each station counts as a clock of its own, so their information adds.
        past.append((burst.time_ns, np.sum(list(map(_information, skies, [burst] * len(skies), sigmas)), axis=0)))
        past[:] = [entry for entry in past if burst.time_ns - entry[0] <= _WINDOW_NS]
        bound_m = partial(_bound_m, burst)
        yield {
            "time": format_utc(burst.time_ns),
            "hex_id": beacon.hex_id,
            "message": beacon.message,
            "lat": burst.lat,
            "lon": burst.lon,
            "height_m": burst.height_m,
            "velocity_en_mps": burst.velocity_en_mps.tolist(),
            "climb_mps": burst.climb_mps,
            "waves_m": beacon.waves_m,
            "freq_hz": burst.freq_hz,
            **beacon.signal.facts(),
            "bound_m": bound_m(past[-1:]),
            "multi_bound_m": bound_m(past),
            "links": [
                {
                    "station": each.scenario.station.name,
                    "antenna": each.channels[index].name,
                    "satellite": each.channels[index].satellite,
                    "toa": format_utc(burst.time_ns + to_ns(link.toa_s)),
                    "cn0_dbhz": link.cn0_dbhz + gain_db,
                    "foa_hz": link.foa_hz,
                    "foa_rate_hz_s": link.foa_rate_hz_s,
                    "toa_bound_s": sigma[0],
                    "foa_bound_hz": sigma[1],
                }
                for each, own in zip(skies, sigmas, strict=True)
                for (index, link), sigma in zip(each.links[burst].items(), own.tolist(), strict=True)
            ],
        }


def emitter_records(sky: Sky) -> Iterator[dict[str, Any]]:
    """Yields the line of `emitters.jsonl` for each interferer."""
    for emission in sky.emissions[:: sky.scenario.captures]:
        yield {"kind": emission.group.kind} | {
            key: getattr(emission, key) for key in ("freq_hz", "lat", "lon", "height_m")
        }


def _information(sky: Sky, burst: Transmission, sigmas: Floats) -> Floats:
    """Fisher information on east and north position and velocity; time and frequency sent are unknown.

    In waves the velocity is new at each burst, and only its covariance is known.
    """
    if not len(sigmas):
        return np.zeros((4, 4))
    axes = enu_axes(burst.lat, burst.lon)[:2]
    place_m = burst.position_m(np.zeros(()))
    toa_rows, foa_rows, lines = [], [], []
    for index in sky.links[burst]:
        before_m, after_m = sky.constellation.position_m(
            sky.channels[index].satellite, burst.time_ns, np.array([-0.5, 0.5])
        )
        line_m = (before_m + after_m) / 2 - place_m
        range_m = np.linalg.norm(line_m)
        line, speed_mps = line_m / range_m, after_m - before_m - burst.velocity_en_mps @ axes
        across = (speed_mps - (speed_mps @ line) * line) / range_m
        lines.append(enu_axes(burst.lat, burst.lon) @ line * burst.freq_hz / C_MPS)
        toa_rows.append([*(-axes @ line / C_MPS), 0, 0])
        foa_rows.append(np.concatenate([axes @ across, axes @ line]) * burst.freq_hz / C_MPS)
    covariances = [np.diag(sigma**2) for sigma in sigmas.T]
    information = np.zeros((4, 4))
    if burst.beacon.sea:
        covariances[1] += lines @ burst.beacon.sea.velocity_covariance @ np.transpose(lines)
    for rows, covariance in zip((np.array(toa_rows), np.array(foa_rows)), covariances, strict=True):
        weights = np.linalg.inv(covariance)
        information += rows.T @ (weights - np.outer(weights.sum(0), weights.sum(0)) / weights.sum()) @ rows
    return information


def _bound_m(burst: Transmission, past: list[tuple[int, Floats]]) -> float:
    total = np.zeros((4, 4))
    for time_ns, information in past:
        back = np.eye(4) + np.eye(4, k=2) * (time_ns - burst.time_ns) / NS
        total += back.T @ information @ back
    size = 4 if burst.velocity_en_mps.any() else 2
    # The small term stands for the size of the Earth, where too few satellites leave a direction unknown.
    values, vectors = np.linalg.eigh(total[:size, :size])
    return float(np.sqrt(np.sum(vectors[:2] ** 2 / (np.maximum(values, 0) + 1e-14))))
