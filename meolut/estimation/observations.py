"""Observations of one emitter as arrays, with a row for each copy of each emission."""

from functools import cached_property
from itertools import pairwise
from statistics import median

import numpy as np

from meolut.arrays import Array, Floats
from meolut.estimation import model
from meolut.geo.light import C_MPS

# The standard deviation of a range acceleration that was not measured, in m/s².
UNMEASURED_MPS2 = 738.0
# The standard deviation of a carrier's TOA, which says nothing of its range.
UNMEASURED_TOA_S = 1.0


class Observations:
    """The n rows of one emitter, in order of emission and then of receiver clock.

    The time and frequency sent are unknown, and so are a clock's offsets. Only differences between rows of one
    emission on one clock therefore carry information, and such rows form a group.

    Attributes:
        emission, clock, satellite: (n,) integer labels. Emissions count from 0.
        reference: (n,) index of the first row of each row's group.
        values, sigma: (3, n) observables, each up to its group's offset, and the standard deviations of their noise.
        satellite_states: (n, 3, 3) position, velocity and acceleration at each TOA.
        age_s: (n,) time of each row's emission, counted from the newest and so not positive.
        middle_s: (n,) time from the TOA to the instant at which the FOA was measured.
        atmosphere: (n,) 1 where the path crossed the troposphere and the ionosphere, and otherwise 0.
        time_ns: The time of the newest emission, for the ionosphere.
    """

    def __init__(
        self,
        emission: Array,
        clock: Array,
        satellite: Array,
        values: Floats,
        sigma: Floats,
        satellite_states: Floats,
        age_s: Floats | None = None,
        middle_s: Floats | None = None,
        atmosphere: Floats | None = None,
        time_ns: int = 0,
    ) -> None:
        self.emission, self.clock, self.satellite = emission, clock, satellite
        self.values, self.sigma, self.satellite_states = values, sigma, satellite_states
        self.age_s, self.middle_s, self.atmosphere = (
            np.zeros(len(emission)) if each is None else each for each in (age_s, middle_s, atmosphere)
        )
        self.time_ns, self.emissions = time_ns, int(emission[-1]) + 1
        labels = list(zip(emission.tolist(), clock.tolist(), strict=True))
        firsts: dict[tuple[int, int], int] = {}
        self.reference = np.array([firsts.setdefault(label, row) for row, label in enumerate(labels)])
        self.groups = list(pairwise([*firsts.values(), len(labels)]))
        self.has_rate = sigma[model.RANGE_ACCELERATION] < UNMEASURED_MPS2
        self.has_range = sigma[model.RANGE] < UNMEASURED_TOA_S * C_MPS / 2

    def __len__(self) -> int:
        return len(self.emission)

    @property
    def differences(self) -> int:
        """How many TDOAs there are, and so how many FDOAs."""
        return len(self) - len(self.groups)

    @cached_property
    def degrees_of_freedom(self) -> int:
        """The redundancy once latitude and longitude are solved. Every other unknown brings a prior of its own."""
        rates = np.maximum(np.bincount(self.reference, self.has_rate) - 1, 0).sum()
        ranges = np.maximum(np.bincount(self.reference, self.has_range) - 1, 0).sum()
        return int(ranges + self.differences + rates - 2)

    @cached_property
    def satellite_count(self) -> int:
        """How many different satellites the rows have."""
        return len(set(self.satellite.tolist()))

    @cached_property
    def same_emission(self) -> Array:
        """The (n, n) mask of pairs of rows that belong to one emission."""
        return np.asarray(self.emission[:, None] == self.emission)

    def residuals(self, states: Floats, since_s: Floats | None = None) -> tuple[Floats, Floats]:
        """The (3, n) observed minus predicted values, and their (3, n, 3, 3) partials by the emitter's state."""
        emitters = states[None] if states.ndim == 2 else states[self.emission]
        since_s = self.age_s if since_s is None else since_s
        predicted, partials = model.predict(self.satellite_states, emitters, since_s, self.middle_s)
        return self.values - predicted, partials

    def about_medians(self, values: Floats) -> Floats:
        """Each observable's values, less the median of their group."""
        medians = np.array([[median(axis[low:high]) for low, high in self.groups] for axis in values.tolist()])
        return np.asarray(values - medians.repeat([high - low for low, high in self.groups], axis=1))
