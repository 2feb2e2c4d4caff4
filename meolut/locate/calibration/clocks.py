"""How good the clock of an antenna that hears all satellites is, from how well each beacon's copies fit."""

import numpy as np

from meolut.arrays import Floats
from meolut.locate.batch import MeasurementBatch
from meolut.locate.posterior import Solutions

# For `errors.CLOCKS`, before anything is known.
_PRIORS = np.array([0.5, 0.3, 0.2])
# The chance, at each burst, that the clock has changed.
_CHANGE = 0.04


class Clocks:
    def __init__(self) -> None:
        self._weights: dict[str, Floats] = {}

    def weights(self, channel: str) -> Floats:
        return self._weights.get(channel, _PRIORS)

    def learn(self, batch: MeasurementBatch, found: Solutions) -> None:
        if (newest := batch.measurements[-1]).own_clock:
            seen = np.bincount([model.clock for model in found.errors], found.weights, len(_PRIORS))
            self._weights[newest.channel] = (1 - _CHANGE) * seen + _CHANGE * _PRIORS
