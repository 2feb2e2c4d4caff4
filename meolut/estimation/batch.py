"""Measurement records as observations, with the covariance of their noise."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from meolut.arrays import Array, Floats
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.compiled import kernel
from meolut.estimation.model import RANGE, RANGE_RATE, satellite_states
from meolut.estimation.observations import Observations
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS
from meolut.records import Measurement

# The correlation time of a link's bias.
BIAS_CORRELATION_S = 3600.0
# From seconds and hertz to metres and metres per second of path.
SCALE = np.array([C_MPS, -C_MPS / BAND_CENTER_HZ])
# The variance that bit 24's time gains by lying off the middle of the message, over that of the middle's.
_BIT_RATE_LEVER = 1.33
_UNMEASURED_HZ_S = 1e3
# The most that oscillators add to an FOA within one burst.
_WANDER_HZ = 0.06
# What a scale and two gradients leave of the ionosphere on one path, in m and m/s. No link is trusted beyond it.
_IRREGULAR = np.array([[30.0], [0.008]])
# The share of a copy's noise variance that may have come from the uplink, for a dish and for a wide-beam antenna.
# A dish may hear little but the repeater's noise; a small antenna's copy lies 5 dB or more under the uplink.
_UPLINK_SHARE_DISH, _UPLINK_SHARE_WIDE_BEAM = 0.9, 0.3


class MeasurementBatch(Observations):
    """One beacon's measurements over one or more bursts. Within a burst, each clock's must lie together.

    Attributes:
        measurements: The record behind each row.
        scale: (3, 1) factors from seconds, hertz and hertz per second to the observables.
        bias_sigma: (2, n) standard deviations of the slowly changing errors in range and range rate.
    """

    def __init__(self, bursts: Sequence[Sequence[Measurement]]) -> None:
        self.measurements = rows = [m for burst in bursts for m in burst]
        clocks = dict[str, int]()
        satellites = sorted({m.satellite for m in rows})
        table = list[tuple[float, ...]]()
        for burst in bursts:
            firsts = dict[str, Measurement]()
            age_s = (burst[0].toa_ns - bursts[-1][0].toa_ns) / NS
            table += [_row(m, firsts.setdefault(m.clock, m), age_s) for m in burst]
        # One table converts far quicker than a list for each column.
        columns = np.array(table).T.copy()
        clock = np.array([clocks.setdefault(m.clock, len(clocks)) for m in rows])
        values, sigma, bias_sigma, (foa_hz, age_s, middle_s, atmosphere), states = _split(columns, 3, 3, 2, 4, 6)
        # The frequency sent is unknown, but near enough to any FOA on the same clock to scale the differences.
        self.scale = np.array([C_MPS, *[-C_MPS * len(rows) / foa_hz.sum()] * 2])[:, None]
        values, self.bias_sigma = self.scale * values, np.abs(self.scale[:2]) * bias_sigma
        if len(clocks) > 1:
            values[1:] *= foa_hz.mean() / (np.bincount(clock, foa_hz) / np.bincount(clock))[clock]
        super().__init__(
            np.array([index for index, burst in enumerate(bursts) for _ in burst]),
            clock,
            np.array([satellites.index(m.satellite) for m in rows]),
            values,
            np.abs(self.scale) * sigma,
            satellite_states(states[:3].T, states[3:].T),
            age_s,
            middle_s,
            atmosphere,
            rows[-1].toa_ns,
        )
        self.has_rate = np.array([m.foa_rate_hz_s is not None and bool(m.foa_rate_sigma_hz_s) for m in rows])
        self.is_pooled = len(clocks) > 1

    @cached_property
    def channels(self) -> Array:
        """A label for each row's receiving channel, which may fail by itself. Each copy in a wide beam is one."""
        return np.array([m.channel + m.satellite if m.free_running else m.channel for m in self.measurements])

    @cached_property
    def stations(self) -> Array:
        """The name of each row's station."""
        return np.array([m.station for m in self.measurements])

    @cached_property
    def wander_sigma(self) -> Floats:
        """The (n,) range rate errors that oscillators may add within a burst, which no calibration removes."""
        return np.asarray(np.minimum(self.bias_sigma[RANGE_RATE], _WANDER_HZ * abs(self.scale[RANGE_RATE])))

    @cached_property
    def bias_correlation(self) -> Floats:
        """The (n, n) correlation of the rows' slowly changing errors."""
        return gauss_markov_correlation(self.satellite, self.age_s, BIAS_CORRELATION_S)

    @cached_property
    def same_uplink(self) -> Array:
        """The (n, n) mask of pairs of rows that one satellite relayed from one burst."""
        if not self.is_pooled:
            return np.eye(len(self), dtype=bool)
        return np.asarray(self.same_emission & (self.satellite[:, None] == self.satellite))

    def on_uplinks(self, variance: Floats) -> Floats:
        """The (n, n) covariance of an error that arises on the uplink, such as fading, from each row's variance."""
        return np.asarray(np.sqrt(np.outer(variance, variance)) * self.same_uplink)

    @cached_property
    def clock_partials(self) -> Floats:
        """The (2, n, 2) partials of range and range rate by their clock's time and fractional frequency offsets."""
        rows = self.measurements
        partials = [m.clock_partials(rows[at]) for m, at in zip(rows, self.reference, strict=True)]
        return np.asarray(np.transpose(partials, (1, 0, 2)) * self.scale[:2, None])

    @cached_property
    def noise(self) -> Floats:
        """The (3, n, n) covariance of all that is neither a bias nor a hypothesis."""
        rows = self.measurements
        noise: Floats = self.sigma[:, None] ** 2 * np.eye(len(rows))
        if self.is_pooled:
            shares = np.array([_UPLINK_SHARE_WIDE_BEAM if m.free_running else _UPLINK_SHARE_DISH for m in rows])
            uplink = np.where(self.same_uplink, (shares * self.sigma**2)[:, None], np.inf).min(axis=2)
            noise = np.maximum(noise, uplink[:, None] * self.same_uplink)
        if (lacking := np.sqrt(np.maximum(_IRREGULAR**2 - self.sigma[:2] ** 2, 0)) * self.atmosphere).any():
            noise[:2] += lacking[:, :, None] * lacking[:, None] * self.bias_correlation
        # Each station fits its own bit rate, whose error moves all of that station's TOAs together.
        if len({m.station for m in rows}) > 1:
            together = self.same_emission & (self.stations[:, None] == self.stations)
            noise[RANGE] += together * _BIT_RATE_LEVER / (together @ self.sigma[RANGE] ** -2.0)
        if any(m.free_running for m in rows):
            # A later estimate of a clock keeps part of an earlier one's error.
            variances = np.square([m.clock_sigmas or (0, 0) for m in rows])
            shared = np.minimum(variances[:, None], variances) * (self.clock[:, None] == self.clock)[..., None]
            noise[:2] += np.einsum("ark,rsk,ask->ars", self.clock_partials, shared, self.clock_partials)
        return noise


def _split(columns: Floats, *sizes: int) -> list[Floats]:
    return [columns[end - size : end] for size, end in zip(sizes, accumulate(sizes), strict=True)]


def _row(m: Measurement, first: Measurement, age_s: float) -> tuple[float, ...]:
    """A measurement's values relative to the first of its group, their sigmas, its bias sigmas, and its geometry."""
    tdoa_s, fdoa_hz = (m.toa_ns - first.toa_ns) / NS, m.foa_hz - first.foa_hz + m.referral_hz_s * m.middle_s
    rate_sigma_hz_s = m.foa_rate_hz_s is not None and m.foa_rate_sigma_hz_s
    return (
        *(tdoa_s, fdoa_hz, m.foa_rate_hz_s or 0.0),
        *(m.toa_sigma_s, m.foa_sigma_hz, rate_sigma_hz_s or _UNMEASURED_HZ_S),
        *(m.toa_bias_sigma_s, m.foa_bias_sigma_hz),
        *(m.foa_hz, age_s, m.middle_s, float(m.atmosphere)),
        *m.satellite_position_m,
        *m.satellite_velocity_mps,
    )


@kernel
def gauss_markov_correlation(satellites: Array, times_s: Array, correlation_s: float) -> Floats:
    """The (n, n) correlation of an error that is independent between satellites and decays exponentially in time."""
    out = np.zeros((len(times_s), len(times_s)))
    for i in range(len(times_s)):
        for j in range(i + 1):
            if satellites[i] == satellites[j]:
                out[i, j] = out[j, i] = np.exp(-abs(times_s[i] - times_s[j]) / correlation_s)
    return out
