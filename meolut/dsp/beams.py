"""Beams from an array of coherent elements.

Each beam's weights are matched to its satellite, which gives the full gain and leaves the signal's phase as it
is at the array's origin, however the satellite moves. Nulling ten satellites with sixteen elements would cost
several decibels, so what leaks from one beam into another is recognised afterwards: it is strongest in its own.
"""

from collections.abc import Mapping

import numpy as np

from meolut.arrays import Array, Floats
from meolut.geo.light import C_MPS

# Two beams whose correlation exceeds this cannot be told apart by their strength.
_MAX_CORRELATION = 0.97


def responses(elements_m: Floats, gains: Array, directions: Floats, freq_hz: float) -> Array:
    """The complex response of each element (columns) to a unit plane wave from each direction (rows)."""
    return np.asarray(gains * np.exp(2j * np.pi * freq_hz / C_MPS * directions @ elements_m.T))


def steer(elements_m: Floats, gains: Array, directions: Mapping[str, Floats], freq_hz: float) -> tuple[Array, set[str]]:
    """A row of weights for each direction, and the satellites that are too near another to be told from it."""
    # Equalised first, since an element's gain scales its noise too.
    waves = responses(elements_m, np.ones(len(gains)), np.reshape(list(directions.values()), (-1, 3)), freq_hz)
    correlation = np.abs(waves @ waves.conj().T) / len(gains) - np.eye(len(waves))
    confused = {name for name, row in zip(directions, correlation, strict=True) if row.max() > _MAX_CORRELATION}
    return (waves.conj() / gains / len(gains)).astype(np.complex64), confused
