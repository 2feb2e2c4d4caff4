"""How a beacon moves over hours, as a linear system with noise. docs/theory.md gives the reasons for the figures.

Along each of east and north the state is the position, a slow velocity, a gust, and the tidal stream's two phases.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from meolut.arrays import Floats

STATES = 5
_M2_TIDE_RAD_S = 2 * np.pi / (12.42 * 3600)
_TIDE_MEMORY_S, _GUST_MEMORY_S = 3 * 86_400.0, 3600.0
# These rows pick the position and the velocity out of a state in which east and north alternate.
POSITION, VELOCITY = (np.kron([row], np.eye(2)) for row in ([1.0, 0, 0, 0, 0], [0.0, 1, 1, 1, 0]))


class Dynamics(NamedTuple):
    """The standard deviations of a kind of motion, along one axis.

    Attributes:
        speed_mps: Of the slow velocity before anything is measured.
        change_mps: Of that velocity's change in an hour.
    """

    speed_mps: float
    change_mps: float
    gust_mps: float = 0.0
    tide_mps: float = 0.0

    def prior(self) -> Floats:
        """The covariance of the state before anything is measured."""
        sigmas = [1e6, self.speed_mps, self.gust_mps, self.tide_mps, self.tide_mps]
        return np.diag(np.repeat(np.square(sigmas) + 1e-10, 2))

    def step(self, span_s: float) -> tuple[Floats, Floats]:
        """The transition over a span of time and the covariance that it adds, by Van Loan's method."""
        rates = np.zeros((STATES, STATES))
        rates[0, 1:4], rates[2, 2] = 1, -1 / _GUST_MEMORY_S
        rates[3:, 3:] = [[-1 / _TIDE_MEMORY_S, _M2_TIDE_RAD_S], [-_M2_TIDE_RAD_S, -1 / _TIDE_MEMORY_S]]
        tide = 2 * self.tide_mps**2 / _TIDE_MEMORY_S
        noise = np.diag([0, self.change_mps**2 / 3600, 2 * self.gust_mps**2 / _GUST_MEMORY_S, tide, tide])
        # The method loses precision over many of the gust's memories, so a long span is reached by doubling.
        doublings = max(int(np.ceil(np.log2(span_s / _GUST_MEMORY_S + 1e-9))), 0)
        both = expm(np.block([[-rates, noise], [0 * rates, rates.T]]) * span_s / 2**doublings)
        transition = both[STATES:, STATES:].T
        added = transition @ both[:STATES, STATES:]
        for _ in range(doublings):
            transition, added = transition @ transition, transition @ added @ transition.T + added
        return np.kron(transition, np.eye(2)), np.kron((added + added.T) / 2, np.eye(2))


def of(motion: str, speed_mps: float) -> Dynamics:
    """The dynamics of a class of motion, for a beacon that was last seen at that speed."""
    match motion:
        case "at_rest":
            return Dynamics(0.0, 0.0)
        case "afloat":
            # Any part of the present drift may be a tidal stream, and slack water hides one.
            return Dynamics(0.8, 0.05, 0.05, float(np.hypot(0.3, 0.42 * speed_mps)))
        case "under_way":
            return Dynamics(15.0, float(np.hypot(0.5, speed_mps)))
        case _:
            return Dynamics(150.0, 500.0)
