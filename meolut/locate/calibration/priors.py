"""The priors on the sizes of a station's errors. docs/theory.md gives the reasons.

A link is an antenna with its satellite. Its bias is shared by every beacon, and is linear between knots in time. The
error floor is what each beacon's own path adds to that, which only a close neighbour can reveal.
"""

from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.estimation.batch import BIAS_CORRELATION_S, SCALE, MeasurementBatch, gauss_markov_correlation
from meolut.geo.timescale import NS
from meolut.settings.station import ErrorFloor

KNOT_NS = 300 * NS
_UNITS = np.abs(SCALE)[:, None]
# For TOA and then FOA, in seconds and hertz. The second generation is too wide to feel a repeater's delay ripple.
_FOA_FLOORS_HZ = (0.002, 0.012, 0.03, 0.06, 0.15)
FLOORS = {
    1: _UNITS * [(0.2e-6, 0.8e-6, 1.7e-6, 3.5e-6, 10e-6), _FOA_FLOORS_HZ],
    2: _UNITS * [(0.02e-6, 0.1e-6, 0.3e-6, 1e-6, 4e-6), _FOA_FLOORS_HZ],
}
_FLOOR_PRIORS = (0.15, 0.15, 0.25, 0.4, 0.1)
_SIZES = _UNITS * [(0.03e-6, 0.5e-6, 2.5e-6, 10e-6, 50e-6, 300e-6), (0.002, 0.015, 0.06, 0.3, 1.5, 10.0)]
_SIZE_PRIORS = (0.15, 0.15, 0.45, 0.23, 0.014, 0.006)
# A station that lists reference beacons of its own may well depend on them.
_DEPENDENT_SIZE_PRIORS = (0.35, 0.1, 0.1, 0.1, 0.1, 0.25)
_CORRELATION_TIMES_S, _CORRELATION_TIME_PRIORS = (1e6, 5000.0, 600.0), (0.35, 0.5, 0.15)
# Of a bias's variance, the share that belongs to the antenna and stays with it at a handover.
_ANTENNA_SHARE = 0.7
# What each link of a wide-beam antenna has of its own beside that, as from a small error in the station's position.
_WIDE_BEAM_SHARE = 0.05
# A computer's clock and a free crystal: the offset, and its drift in a second.
_HOST_CLOCK = _UNITS * [(0.5, 2e-5), (3000.0, 0.1)]
_FLOOR_CORRELATION_S = 3600.0
# A fix also allows for this share of the floor's variance that comes and goes, as a disturbed ionosphere does.
_WANDER_SHARE, _WANDER_S = 0.25, 100.0
# Two beacons in one place share this much of their floors' variance, in TOA and in FOA. Most of TOA's goes with the
# frequency sent, and most of FOA's with the ionosphere and the direction of the orbit's error.
_SHARED_ON_ONE_SITE = np.array([0.3, 0.85])
NEIGHBOURS_M = 600e3
# The shape of one observable's grid of hyperparameters: error floors, sizes of bias and correlation times.
GRID_SHAPE = len(_FLOOR_PRIORS), _SIZES.shape[1], len(_CORRELATION_TIMES_S)
CAUTIOUS = (3, 5, 1)


@cache
def hyperpriors(dependent: bool) -> Floats:
    """The prior of each set of hyperparameters, for TOA and for FOA.

    `dependent` suits a station with its own references.
    """
    one = np.einsum(
        "f,s,m->fsm", _FLOOR_PRIORS, _DEPENDENT_SIZE_PRIORS if dependent else _SIZE_PRIORS, _CORRELATION_TIME_PRIORS
    )
    # What raises a floor, such as a poor orbit, leaves a bias at least as large.
    one[2:, :2] *= 0.05
    one[-1, :3] *= 0.02
    return np.array([one / one.sum()] * 2)


@cache
def hyperparameter_sigmas(generation: int, axis: int) -> Floats:
    """The error floor and the size of bias of each set of hyperparameters, as path, along the last axis."""
    return np.stack(
        np.meshgrid(FLOORS[generation][axis], _SIZES[axis], _CORRELATION_TIMES_S, indexing="ij")[:2], axis=-1
    )


@cache
def by_size(generation: int, axis: int) -> Array:
    """The flat indices of the sets of hyperparameters, smallest errors first."""
    return np.argsort(np.linalg.norm(hyperparameter_sigmas(generation, axis), axis=-1).ravel(), kind="stable")


def generation_of(hex_id: str) -> int:
    """The generation of the beacon with that ID."""
    return 2 if len(hex_id) == 23 else 1


def floor_correlations(apart_m: float) -> Floats:
    """The correlation of two beacons' error floors at that distance, for TOA and for FOA."""
    return np.asarray(_SHARED_ON_ONE_SITE * np.exp(-((apart_m / NEIGHBOURS_M) ** 2)))


class Link(NamedTuple):
    """One satellite as one antenna hears it, with the kind of its clock."""

    antenna: str
    satellite: str
    host_clock: bool
    free_running: bool


class Layout:
    """How a batch's rows depend on the links' biases at the knots, with its stated errors split into their parts."""

    def __init__(self, batch: MeasurementBatch, floor: ErrorFloor) -> None:
        rows = batch.measurements
        self._correlation = partial(gauss_markov_correlation, batch.satellite, batch.age_s)
        firsts: dict[tuple[str, str, str, bool], int] = {}
        # Each row's place in `links`.
        self.row_links = np.array(
            [firsts.setdefault((m.station, m.antenna, m.satellite, m.host_clock), len(firsts)) for m in rows]
        )
        lasts = dict(zip(self.row_links.tolist(), range(len(rows)), strict=True)).values()
        self.links = [
            Link(rows[at].channel, rows[at].satellite, rows[at].host_clock, rows[at].free_running) for at in lasts
        ]
        self._times_ns, self.learnt = np.array([m.toa_ns for m in rows]), np.array([m.default_floor for m in rows])
        self._floors = np.where(self.learnt, _DEFAULT_FLOOR, np.minimum(_path(floor), batch.bias_sigma))
        # What the orbit and the repeater are said to leave, by link.
        stated = np.sqrt(np.maximum(batch.bias_sigma**2 - self._floors**2, 0)).T
        self.stated = {link: stated[at] for link, at in zip(self.links, lasts, strict=True)}
        self.knots = range(int(self._times_ns.min()) // KNOT_NS, int(self._times_ns.max()) // KNOT_NS + 2)

    @cached_property
    def given(self) -> Floats:
        """The covariance of the error floors that the station file gives, for TOA and for FOA."""
        given = self._floors * ~self.learnt
        return (
            given[:, :, None] * given[:, None] * self._correlation(BIAS_CORRELATION_S)
            if given.any()
            else np.zeros((2, 1, 1))
        )

    @cached_property
    def shape(self) -> Floats:
        """The covariance of a learnt floor of unit size."""
        return self.shape_with(self)

    @cached_property
    def with_wander(self) -> Floats:
        """The covariance of a learnt floor of unit size, with the part that comes and goes."""
        return self.shape * (1 + _WANDER_SHARE * self._correlation(_WANDER_S))

    def shape_with(self, other: "Layout") -> Floats:
        """The covariance of a unit floor between these rows and those of another beacon on the very same paths."""
        same = np.array([[ours.satellite == theirs.satellite for theirs in other.links] for ours in self.links])
        return _smooth(same, *((each.row_links, each.learnt, each._times_ns) for each in (self, other)))

    def weights(self, links: Sequence[Link], knots: range) -> Floats:
        """The partials of the rows by the biases at the knots, shape (rows, links times knots)."""
        columns = np.array([links.index(link) for link in self.links]) * len(knots) - knots.start
        return _between_knots(columns.take(self.row_links), self._times_ns, len(links) * len(knots))


@kernel
def _between_knots(columns: Array, times_ns: Array, width: int) -> Floats:
    out = np.zeros((len(columns), width))
    for row in range(len(columns)):
        column, later = columns[row] + times_ns[row] // KNOT_NS, times_ns[row] % KNOT_NS / KNOT_NS
        out[row, column], out[row, column + 1] = 1 - later, later
    return out


@kernel
def _smooth(same: Array, ours: tuple[Array, Array, Array], theirs: tuple[Array, Array, Array]) -> Floats:
    """A covariance that is smooth in time, so that the floor is learnt between beacons and not between bursts."""
    (links, learnt, times_ns), (other_links, other_learnt, other_ns) = ours, theirs
    out = np.zeros((len(links), len(other_links)))
    for i in range(len(links)):
        for j in range(len(other_links)):
            if same[links[i], other_links[j]] and learnt[i] and other_learnt[j]:
                out[i, j] = np.exp(-(((times_ns[i] - other_ns[j]) / NS / _FLOOR_CORRELATION_S) ** 2) / 2)
    return out


def _path(floor: ErrorFloor) -> Floats:
    return np.asarray(_UNITS * [[floor.toa_s], [floor.foa_hz]])


_DEFAULT_FLOOR = _path(ErrorFloor())


def roots(links: Sequence[Link], stated: Floats, knots: range, axis: int) -> Array:
    """Square roots of the biases' prior covariance, shape (sizes, correlation times, links times knots, ...)."""
    antennas, satellites = (np.equal.outer(names, names) for names in map(np.array, list(zip(*links, strict=True))[:2]))
    together = _ANTENNA_SHARE * antennas + (1 - _ANTENNA_SHARE) * satellites + 1e-9 * np.eye(len(links))
    together += _WIDE_BEAM_SHARE * np.diag([link.free_running for link in links])
    known = np.outer(stated[:, axis], stated[:, axis]) * (satellites + 1e-9 * np.eye(len(links)))
    between_links = np.linalg.cholesky(np.multiply.outer(_SIZES[axis] ** 2, together) + known)
    time_s = (np.array(knots) - knots.stop) * KNOT_NS / NS
    # Matern's 3/2 kernel: a bias drifts, and its drift wanders.
    apart = 3**0.5 * np.abs(time_s[:, None] - time_s) / np.array(_CORRELATION_TIMES_S)[:, None, None]
    over_time = np.linalg.cholesky((1 + apart) * np.exp(-apart) + 1e-12 * np.eye(len(knots)))
    root = np.einsum("sij,mkl->smikjl", between_links, over_time).reshape(*GRID_SHAPE[1:], len(links) * len(knots), -1)
    hosts = sorted({link.antenna for link in links if link.host_clock})
    clocks = np.array([[link.host_clock and link.antenna == name for name in hosts] for link in links])
    free = np.kron(clocks, np.column_stack([np.ones(len(knots)), time_s]) * _HOST_CLOCK[axis])
    return np.concatenate([root, np.broadcast_to(free, (*GRID_SHAPE[1:], *free.shape))], axis=-1)
