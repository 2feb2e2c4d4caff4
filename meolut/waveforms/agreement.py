"""Whether two sets of soft bits are one message."""

from __future__ import annotations

import numpy as np

from meolut.arrays import Floats

# Log-odds that a snippet holds these very bits and not random ones. A 25 dB-Hz snippet of known bits averages 50.
MIN_AGREEMENT = 9.0

_MAX_LLR = 12.0


def agreement(known_llr: Floats, llr: Floats) -> float:
    """The log odds that two sets of soft bits are the same message, and not unrelated."""
    a, b = (levels_of(np.clip(values, -_MAX_LLR, _MAX_LLR)) for values in (known_llr, llr))
    return float(np.log1p(a * b).sum())


def levels_of(llr: Floats) -> Floats:
    """The mean of each bit as +1 or -1."""
    return np.asarray(np.tanh(llr / 2))
