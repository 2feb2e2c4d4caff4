"""The measurements of one or more bursts as arrays, their noise, and what a state of the beacon predicts for them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from statistics import median

import numpy as np

from meolut.arrays import Array, Floats
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.compiled import kernel
from meolut.geo.frames import EARTH_RATE_RAD_S, RADIUS_M
from meolut.geo.ionosphere import Ionosphere
from meolut.geo.kinematics import acceleration_mps2
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS
from meolut.locate import air
from meolut.records import Measurement

# A channel's bias forgets itself over this time.
BIAS_MEMORY_S = 3600.0
# From seconds and hertz to metres and metres per second of path.
SCALE = np.array([C_MPS, -C_MPS / BAND_CENTER_HZ])
# The variance that bit 24 gains by lying off the middle of the message, over the middle's.
_RATE_LEVER = 1.33
# A slope that was not measured counts as this uncertain.
_NO_SLOPE_HZ_S = 1e3
_WANDER_HZ = 0.06
# What a scale and two gradients leave of the ionosphere on one path, in m and m/s. No link is trusted beyond it.
_IRREGULAR = np.array([[30.0], [0.008]])


class MeasurementBatch:
    """A first axis of three holds TOA, FOA and its slope, as path in m, m/s and m/s squared."""

    def __init__(self, bursts: Sequence[Sequence[Measurement]]) -> None:
        self.measurements = rows = [m for burst in bursts for m in burst]
        self.bursts = len(bursts)
        self.burst = np.array([index for index, burst in enumerate(bursts) for _ in burst])
        # Each row's burst starts at this row. Differences from it are TDOA and FDOA.
        self.first = self.burst.searchsorted(self.burst)
        table = np.array([_row(m, burst[0], bursts[-1][0]) for burst in bursts for m in burst]).T.copy()
        # The frequency sent is unknown, but near enough to any FOA to scale the differences.
        self.scale = np.array([C_MPS, *[-C_MPS * len(rows) / table[8].sum()] * 2])[:, None]
        self.observed, self.sigma = self.scale * table[:3], np.abs(self.scale) * table[3:6]
        self.bias_sigma = np.abs(self.scale[:2]) * table[6:8]
        self.age_s, self.middle_s, self._crossed, self.sloped = table[9], table[10], table[11], table[12] > 0
        self.satellite_m, self.satellite_mps = table[13:16].T, table[16:19].T
        self.any_slopes = bool(self.sloped.any())
        # A number for each row's satellite.
        numbers = {name: number for number, name in enumerate(sorted({m.satellite for m in rows}))}
        self.satellites, self.satellite_count = np.array([numbers[m.satellite] for m in rows]), len(numbers)

    @cached_property
    def antennas(self) -> Array:
        return np.array([m.channel + m.satellite if m.own_clock else m.channel for m in self.measurements])

    @cached_property
    def wander_sigma(self) -> Floats:
        """What the oscillators may do within a burst, which no calibration removes."""
        return np.asarray(np.minimum(self.bias_sigma[1], _WANDER_HZ * abs(self.scale[1])))

    @cached_property
    def same_burst(self) -> Array:
        return np.asarray(self.burst[:, None] == self.burst)

    @cached_property
    def shared(self) -> Floats:
        """How alike two rows' biases are."""
        return alike(self.satellites, self.age_s, BIAS_MEMORY_S)

    @cached_property
    def noise(self) -> Floats:
        """The covariance of the rows on each axis."""
        rows = self.measurements
        noise: Floats = self.sigma[:, None] ** 2 * np.eye(len(rows))
        if (lacking := np.sqrt(np.maximum(_IRREGULAR**2 - self.sigma[:2] ** 2, 0)) * self._crossed).any():
            noise[:2] += lacking[:, :, None] * lacking[:, None] * self.shared
        # Each station fits its own bit rate, whose error moves all of that station's TOAs together.
        if len({m.station for m in rows}) > 1:
            stations = np.array([m.station for m in rows])
            together = self.same_burst & (stations[:, None] == stations)
            noise[0] += together * _RATE_LEVER / (together @ self.sigma[0] ** -2.0)
        if any(m.own_clock for m in rows):
            noise[:2] += _clock_errors(rows, [rows[index] for index in self.first]) * self.scale[:2, None] ** 2
        return noise

    @cached_property
    def degrees_of_freedom(self) -> int:
        """Left over once latitude and longitude are solved. Every other unknown brings a prior of its own."""
        slopes = np.maximum(np.bincount(self.burst, self.sloped) - 1, 0).sum() if self.any_slopes else 0
        return int(2 * (len(self.burst) - self.bursts) + slopes - 2)

    @cached_property
    def _orbits(self) -> Floats:
        orbits = np.empty((len(self.burst), 3, 3))
        orbits[:, 0], orbits[:, 1] = self.satellite_m, self.satellite_mps
        orbits[:, 2] = acceleration_mps2(self.satellite_m, self.satellite_mps)
        return orbits

    def residuals_and_jacobian(self, states: Floats, since_s: Floats | None = None) -> Floats:
        """Shape (3, rows, 10): observed less predicted, then the slopes by position, velocity and acceleration.

        `states` holds those three Earth-fixed vectors for each burst, `since_s` before it. By default there is one
        state, at the newest burst.
        """
        rows = states[None] if states.ndim == 2 else states[self.burst]
        return _model(self.observed, self._orbits, rows, self.age_s if since_s is None else since_s, self.middle_s)

    def about_medians(self, values: Floats) -> Floats:
        """Each axis's values, less the median of their burst's."""
        spans = list(pairwise([*sorted(set(self.first.tolist())), len(self.first)]))
        medians = np.array([[median(axis[low:high]) for low, high in spans] for axis in values.tolist()])
        return np.asarray(values - medians.take(self.burst, 1))

    def atmosphere(
        self, position_m: Floats, axes: Floats, ionosphere: Ionosphere
    ) -> tuple[Floats, tuple[float, float]]:
        """As `air.terms`, for the rows that crossed an atmosphere."""
        if not self._crossed.any():
            return np.zeros((*self.observed.shape, 4)), (0.0, 0.0)
        return air.terms(position_m, axes, self._orbits, self._crossed, self.measurements[-1].toa_ns, ionosphere)


def _row(m: Measurement, first: Measurement, newest: Measurement) -> tuple[float, ...]:
    """One table converts far quicker than a list for each column."""
    tdoa_s, fdoa_hz = (m.toa_ns - first.toa_ns) / NS, m.foa_hz - first.foa_hz + m.referral_hz_s * m.middle_s
    slope_sigma_hz_s = m.foa_rate_hz_s is not None and m.foa_rate_sigma_hz_s
    return (
        *(tdoa_s, fdoa_hz, m.foa_rate_hz_s or 0.0),
        *(m.toa_sigma_s, m.foa_sigma_hz, slope_sigma_hz_s or _NO_SLOPE_HZ_S, m.toa_bias_sigma_s, m.foa_bias_sigma_hz),
        *(m.foa_hz, (first.toa_ns - newest.toa_ns) / NS, m.middle_s, float(m.atmosphere), slope_sigma_hz_s or 0.0),
        *m.satellite_position_m,
        *m.satellite_velocity_mps,
    )


@kernel
def alike(satellites: Array, times_s: Array, memory_s: float) -> Floats:
    """The correlation of an error that each satellite has of its own, and forgets over `memory_s`."""
    out = np.zeros((len(times_s), len(times_s)))
    for i in range(len(times_s)):
        for j in range(i + 1):
            if satellites[i] == satellites[j]:
                out[i, j] = out[j, i] = np.exp(-abs(times_s[i] - times_s[j]) / memory_s)
    return out


def _clock_errors(rows: Sequence[Measurement], firsts: Sequence[Measurement]) -> Floats:
    """The covariances of TOA and of FOA. A later estimate of a clock keeps part of an earlier one's error."""
    slopes = np.array([m.clock_slopes(first) for m, first in zip(rows, firsts, strict=True)])
    variances, channels = np.square([m.clock_sigmas or (0, 0) for m in rows]), np.array([m.channel for m in rows])
    shared = np.minimum(variances[:, None], variances) * (channels[:, None] == channels)[..., None]
    return np.asarray(np.einsum("rak,rsk,sak->ars", slopes, shared, slopes))


@kernel
def _model(observed: Array, orbits: Array, states: Array, age_s: Array, middle_s: Array) -> Floats:
    out = np.zeros((3, len(age_s), 10))
    sagnac_per_m = EARTH_RATE_RAD_S / C_MPS
    beacon, satellite, line = np.empty((3, 3)), np.empty((3, 3)), np.empty((3, 3))
    for n in range(len(age_s)):
        own = min(n, len(states) - 1)
        position, velocity, acceleration = states[own, 0], states[own, 1], states[own, 2]
        radius_m = np.sqrt(position[0] ** 2 + position[1] ** 2 + position[2] ** 2)
        climb_mps = (position[0] * velocity[0] + position[1] * velocity[1] + position[2] * velocity[2]) / radius_m
        # A beacon that keeps its height falls towards the Earth's centre.
        fall_per_s2 = (velocity[0] ** 2 + velocity[1] ** 2 + velocity[2] ** 2 - climb_mps**2) / RADIUS_M / radius_m
        # TOA belongs to the burst's instant; FOA and its slope to its middle.
        for part in range(2):
            later_s = part * middle_s[n]
            since_s = age_s[n] + later_s
            range_m2 = closing_m2_s = bend_m2_s2 = 0.0
            for axis in range(3):
                beacon[2, axis], satellite[2, axis] = (
                    acceleration[axis] - fall_per_s2 * position[axis],
                    orbits[n, 2, axis],
                )
                beacon[1, axis] = velocity[axis] + beacon[2, axis] * since_s
                beacon[0, axis] = position[axis] + (velocity[axis] + beacon[1, axis]) * since_s / 2
                satellite[1, axis] = orbits[n, 1, axis] + satellite[2, axis] * later_s
                satellite[0, axis] = orbits[n, 0, axis] + (orbits[n, 1, axis] + satellite[1, axis]) * later_s / 2
                for order in range(3):
                    line[order, axis] = satellite[order, axis] - beacon[order, axis]
                range_m2 += line[0, axis] ** 2
                closing_m2_s += line[0, axis] * line[1, axis]
                bend_m2_s2 += line[1, axis] ** 2 + line[0, axis] * line[2, axis]
            range_m = np.sqrt(range_m2)
            rate_mps = closing_m2_s / range_m
            if part == 0:
                sagnac_m = sagnac_per_m * (beacon[0, 0] * satellite[0, 1] - beacon[0, 1] * satellite[0, 0])
                out[0, n, 0] = observed[0, n] - range_m - sagnac_m
            else:
                sagnac_mps = sagnac_per_m * (
                    beacon[1, 0] * satellite[0, 1]
                    - beacon[1, 1] * satellite[0, 0]
                    + beacon[0, 0] * satellite[1, 1]
                    - beacon[0, 1] * satellite[1, 0]
                )
                out[1, n, 0] = observed[1, n] - rate_mps - sagnac_mps
                out[2, n, 0] = observed[2, n] - (bend_m2_s2 - rate_mps**2) / range_m
            for axis in range(3):
                unit = line[0, axis] / range_m
                across_per_s = (line[1, axis] - rate_mps * unit) / range_m
                if part == 0:
                    out[0, n, 1 + axis], out[0, n, 4 + axis], out[0, n, 7 + axis] = (
                        -unit,
                        -unit * since_s,
                        -unit * since_s**2 / 2,
                    )
                else:
                    out[1, n, 1 + axis], out[1, n, 4 + axis] = -across_per_s, -unit - across_per_s * since_s
                    out[1, n, 7 + axis] = -(unit + across_per_s * since_s / 2) * since_s
                    out[2, n, 4 + axis], out[2, n, 7 + axis] = -2 * across_per_s, -unit - 2 * across_per_s * since_s
    return out
