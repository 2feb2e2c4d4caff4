"""The forward model: the range from an emitter to a satellite, its two time derivatives, and their partials.

This is the receiver's only uplink range code. A state is a (3, 3) array of position, velocity and acceleration.
"""

import numpy as np

from meolut.arrays import Array, Floats
from meolut.compiled import kernel
from meolut.geo import Vector
from meolut.geo.frames import EARTH_RATE_RAD_S, RADIUS_M
from meolut.geo.light import SAGNAC_PER_M

# Indices on the observable axis.
RANGE, RANGE_RATE, RANGE_ACCELERATION = 0, 1, 2
_GM_M3_S2 = 3.986004418e14
State = tuple[Vector, Vector, Vector]


def at_rest(position_m: Floats) -> Floats:
    """The state of an emitter that does not move."""
    return np.array([position_m, np.zeros(3), np.zeros(3)])


def satellite_states(position_m: Floats, velocity_mps: Floats) -> Floats:
    """The (n, 3, 3) states of n satellites, whose acceleration is gravity with the centrifugal and Coriolis terms.

    The Earth's flattening would add a ten-thousandth.
    """
    states = np.empty((len(position_m), 3, 3))
    states[:, 0], states[:, 1] = position_m, velocity_mps
    _add_accelerations(states)
    return states


@kernel
def _add_accelerations(states: Array) -> None:
    for state in states:
        gravity_per_s2 = -_GM_M3_S2 / (state[0, 0] ** 2 + state[0, 1] ** 2 + state[0, 2] ** 2) ** 1.5
        for n in range(3):
            state[2, n] = gravity_per_s2 * state[0, n]
        state[2, 0] += EARTH_RATE_RAD_S * (EARTH_RATE_RAD_S * state[0, 0] + 2 * state[1, 1])
        state[2, 1] += EARTH_RATE_RAD_S * (EARTH_RATE_RAD_S * state[0, 1] - 2 * state[1, 0])


# Kernels pass vectors as tuples, which stay in the processor's registers.


@kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@kernel
def _cross_z(a: Vector, b: Vector) -> float:
    return a[0] * b[1] - a[1] * b[0]


@kernel
def _vector(rows: Array, row: int) -> Vector:
    return rows[row, 0], rows[row, 1], rows[row, 2]


@kernel
def _state(array: Array) -> State:
    return _vector(array, 0), _vector(array, 1), _vector(array, 2)


@kernel
def _propagated(state: State, seconds: float) -> State:
    position, velocity, acceleration = state
    later = _plus(_plus(position, seconds, velocity), seconds**2 / 2, acceleration)
    return later, _plus(velocity, seconds, acceleration), acceleration


@kernel
def _link(emitter: State, satellite: State) -> tuple[Vector, Vector, Vector]:
    """The three observables with the Sagnac term, the unit line of sight, and that line's rate in 1/s."""
    line, closing = _plus(satellite[0], -1.0, emitter[0]), _plus(satellite[1], -1.0, emitter[1])
    range_m, zero = np.sqrt(_dot(line, line)), (0.0, 0.0, 0.0)
    unit = _plus(zero, 1 / range_m, line)
    rate_mps = _dot(unit, closing)
    turning = _plus(zero, 1 / range_m, _plus(closing, -rate_mps, unit))
    observables = (
        range_m + SAGNAC_PER_M * _cross_z(emitter[0], satellite[0]),
        rate_mps + SAGNAC_PER_M * (_cross_z(emitter[1], satellite[0]) + _cross_z(emitter[0], satellite[1])),
        _dot(unit, _plus(satellite[2], -1.0, emitter[2])) + range_m * _dot(turning, turning),
    )
    return observables, unit, turning


@kernel
def predict(satellites: Array, emitters: Array, since_s: Array, middle_s: Array) -> tuple[Floats, Floats]:
    """The observables of n links, shape (3, n), and their partials by the emitter's state, shape (3, n, 3, 3).

    The partials leave out the Sagnac term and the Earth's curvature, and what position does to range acceleration.

    Args:
        satellites: (n, 3, 3) states at each TOA.
        emitters: (n, 3, 3) states, or (1, 3, 3) for all links. Acceleration is that beyond keeping a constant height.
        since_s: (n,) time from each emitter state to its burst's reference epoch, to which TOA belongs.
        middle_s: (n,) time from there to the middle of the burst, to which FOA and its rate belong.
    """
    values = np.empty((3, len(since_s)))
    partials = np.zeros((3, len(since_s), 3, 3))
    for n in range(len(since_s)):
        position, velocity, acceleration = _state(emitters[min(n, len(emitters) - 1)])
        radius_m = np.sqrt(_dot(position, position))
        # An emitter that keeps its height falls towards the Earth's centre.
        fall_per_s2 = (_dot(velocity, velocity) - (_dot(position, velocity) / radius_m) ** 2) / RADIUS_M / radius_m
        emitter = (position, velocity, _plus(acceleration, -fall_per_s2, position))
        satellite = _state(satellites[n])
        t = since_s[n]
        observables, unit, _ = _link(_propagated(emitter, t), satellite)
        values[RANGE, n] = observables[RANGE]
        for k in range(3):
            partials[RANGE, n, 0, k] = -unit[k]
            partials[RANGE, n, 1, k] = -unit[k] * t
            partials[RANGE, n, 2, k] = -unit[k] * t**2 / 2
        t += middle_s[n]
        observables, unit, turning = _link(_propagated(emitter, t), _propagated(satellite, middle_s[n]))
        values[RANGE_RATE, n], values[RANGE_ACCELERATION, n] = observables[1], observables[2]
        for k in range(3):
            partials[RANGE_RATE, n, 0, k] = -turning[k]
            partials[RANGE_RATE, n, 1, k] = -unit[k] - turning[k] * t
            partials[RANGE_RATE, n, 2, k] = -(unit[k] + turning[k] * t / 2) * t
            partials[RANGE_ACCELERATION, n, 1, k] = -2 * turning[k]
            partials[RANGE_ACCELERATION, n, 2, k] = -unit[k] - 2 * turning[k] * t
    return values, partials


def predict_at_rest(satellites: Floats, places_m: Floats) -> Floats:
    """The observables of emitters at rest, shape (3, n, ...), for n satellites and places of shape (..., 3)."""
    values = _predict_at_rest(satellites, np.ascontiguousarray(places_m, float).reshape(-1, 3))
    return values.reshape(3, len(satellites), *np.shape(places_m)[:-1])


def visible(satellites: Floats, places_m: Floats, lowest_sine: float = -0.05) -> Array:
    """The (n, places) mask of satellites whose elevation has at least that sine. The default is that of -3 degrees."""
    along_m2 = satellites[:, 0] @ places_m.T
    radius_m2 = np.einsum("pn,pn->p", places_m, places_m)
    range_m2 = np.sum(satellites[:, 0] ** 2, axis=1, keepdims=True) - 2 * along_m2 + radius_m2
    return np.asarray(along_m2 - radius_m2 > lowest_sine * np.sqrt(range_m2 * radius_m2))


@kernel
def _predict_at_rest(satellites: Array, places_m: Array) -> Floats:
    values = np.empty((3, len(satellites), len(places_m)))
    zero = (0.0, 0.0, 0.0)
    for n in range(len(satellites)):
        satellite = _state(satellites[n])
        for place in range(len(places_m)):
            observables = _link((_vector(places_m, place), zero, zero), satellite)[0]
            values[0, n, place], values[1, n, place], values[2, n, place] = observables
    return values
