"""The measurements of one or more bursts as arrays, what a position predicts for them, and their errors."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from meolut.arrays import Array, Floats
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.compiled import kernel
from meolut.geo.atmosphere import ionosphere_m, troposphere_m
from meolut.geo.frames import EARTH_RATE_RAD_S, RADIUS_M
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS
from meolut.records import Measurement

# A channel's bias forgets itself over this time.
BIAS_MEMORY_S = 3600.0
# From seconds and hertz to metres and metres per second of path.
SCALE = np.array([C_MPS, -C_MPS / BAND_CENTER_HZ])
# How far the ionosphere strays from its climate, as a share of it.
_IONOSPHERE_SIGMA = 0.7
# The variance that bit 24 gains by lying off the middle of the message, over the middle's.
_RATE_LEVER = 1.33


class MeasurementBatch:
    """Arrays with a first axis of two hold TOA, then FOA: both as metres or metres per second of path."""

    def __init__(self, bursts: Sequence[Sequence[Measurement]]) -> None:
        self.measurements = rows = [m for burst in bursts for m in burst]
        self.burst = np.repeat(np.arange(len(bursts)), [len(burst) for burst in bursts])
        self.bursts = len(bursts)
        firsts = [bursts[index][0] for index in self.burst]
        self.age_s = np.array([(first.toa_ns - firsts[-1].toa_ns) / NS for first in firsts])
        self.satellite_m = np.array([m.satellite_position_m for m in rows])
        self.satellite_mps = np.array([m.satellite_velocity_mps for m in rows])
        self.satellites = np.array([m.satellite for m in rows])
        self.antennas = np.array([m.channel for m in rows])
        # The frequency sent is unknown, but near enough to any FOA to scale the differences.
        self.scale = np.array([C_MPS, -C_MPS / np.mean([m.foa_hz for m in rows])])[:, None]
        differences = [((m.toa_ns - f.toa_ns) / NS, m.foa_hz - f.foa_hz) for m, f in zip(rows, firsts, strict=True)]
        self.observed = self.scale * np.transpose(differences)
        noise = self.scale * np.transpose([(m.toa_sigma_s, m.foa_sigma_hz) for m in rows])
        self.bias_sigma = bias = np.abs(self.scale) * np.transpose(
            [(m.toa_bias_sigma_s, m.foa_bias_sigma_hz) for m in rows]
        )
        self.same_burst = self.burst[:, None] == self.burst
        memory = np.exp(-np.abs(self.age_s[:, None] - self.age_s) / BIAS_MEMORY_S)
        self.shared = (self.satellites[:, None] == self.satellites) * memory
        self.covariance = bias[:, :, None] * bias[:, None] * self.shared + noise[:, None] ** 2 * np.eye(len(rows))
        # Each station fits its own bit rate, whose error moves all of that station's TOAs together.
        stations = np.array([m.station for m in rows])
        if len(set(stations)) > 1:
            together = self.same_burst & (stations[:, None] == stations)
            self.covariance[0] += together * _RATE_LEVER / (together @ noise[0] ** -2.0)
        # Differences from each burst's first measurement: TDOA and FDOA.
        first = np.searchsorted(self.burst, self.burst)
        others = np.flatnonzero(first != np.arange(len(rows)))
        self.differencing = np.eye(len(rows))[others] - np.eye(len(rows))[first[others]]

    def whitening(self, extra: Floats | float = 0.0) -> tuple[Floats, float]:
        """Matrices that turn errors into independent TDOA and FDOA of unit variance, and their log-volume."""
        matrices, log_volume = [], 0.0
        for covariance in self.covariance + extra:
            root = cholesky(self.differencing @ covariance @ self.differencing.T, lower=True, check_finite=False)
            matrices.append(solve_triangular(root, self.differencing, lower=True, check_finite=False))
            log_volume += float(np.log(np.diag(root)).sum())
        return np.array(matrices), log_volume

    def atmosphere(self, position_m: Floats) -> tuple[Floats, Floats]:
        """What the uplink's atmosphere adds for a beacon there, and the covariance of that."""
        crossed = np.array([m.atmosphere for m in self.measurements])
        if not crossed.any():
            return np.zeros_like(self.observed), np.zeros_like(self.covariance)
        ends_m = self.satellite_m + np.multiply.outer([-0.5, 0.5], self.satellite_mps)
        time_ns = self.measurements[-1].toa_ns
        air, electrons = (
            np.array([path_m.mean(axis=0), sign * (path_m[1] - path_m[0])]) * crossed
            for sign, path_m in (
                (1, troposphere_m(position_m, ends_m)),
                (-1, ionosphere_m(position_m, ends_m, time_ns, BAND_CENTER_HZ)),
            )
        )
        return air + electrons, _IONOSPHERE_SIGMA**2 * electrons[:, :, None] * electrons[:, None]

    def residuals_and_jacobian(self, position_m: Floats, velocity_mps: Floats) -> Floats:
        """Shape (2, measurements, 7): observed less predicted, then the slopes by position and velocity."""
        return _residuals_and_jacobian(
            self.observed, self.satellite_m, self.satellite_mps, self.age_s, position_m, velocity_mps
        )


@kernel
def _residuals_and_jacobian(
    observed: Array, satellite_m: Array, satellite_mps: Array, age_s: Array, position_m: Array, velocity_mps: Array
) -> Floats:
    out = np.empty((2, len(age_s), 7))
    up = position_m / np.sqrt(np.sum(position_m**2))
    # A beacon that keeps its height falls towards the Earth's centre.
    fall_mps2 = up * (np.sum(velocity_mps**2) - np.sum(velocity_mps * up) ** 2) / RADIUS_M
    sagnac_per_m = EARTH_RATE_RAD_S / C_MPS
    beacon_m, beacon_mps, line_m = np.empty(3), np.empty(3), np.empty(3)
    for n, since_s in enumerate(age_s):
        sat_m, sat_mps = satellite_m[n], satellite_mps[n]
        range_m = closing_m2_s = 0.0
        for axis in range(3):
            beacon_mps[axis] = velocity_mps[axis] - fall_mps2[axis] * since_s
            beacon_m[axis] = position_m[axis] + (velocity_mps[axis] + beacon_mps[axis]) * since_s / 2
            line_m[axis] = sat_m[axis] - beacon_m[axis]
            range_m += line_m[axis] ** 2
            closing_m2_s += line_m[axis] * (sat_mps[axis] - beacon_mps[axis])
        range_m = np.sqrt(range_m)
        rate_mps = closing_m2_s / range_m
        sagnac_m2_s = (
            beacon_mps[0] * sat_m[1] - beacon_mps[1] * sat_m[0] + beacon_m[0] * sat_mps[1] - beacon_m[1] * sat_mps[0]
        )
        out[0, n, 0] = observed[0, n] - range_m - sagnac_per_m * (beacon_m[0] * sat_m[1] - beacon_m[1] * sat_m[0])
        out[1, n, 0] = observed[1, n] - rate_mps - sagnac_per_m * sagnac_m2_s
        for axis in range(3):
            unit = line_m[axis] / range_m
            across_per_s = (sat_mps[axis] - beacon_mps[axis] - rate_mps * unit) / range_m
            out[0, n, 1 + axis], out[0, n, 4 + axis] = -unit, -unit * since_s
            out[1, n, 1 + axis], out[1, n, 4 + axis] = -across_per_s, -unit - across_per_s * since_s
    return out
