"""Loads the compiled kernels once, before the fork, instead of once in every process."""

import gc

import numpy as np

from meolut.beacon import fgb, waveform
from meolut.dsp import arrival
from meolut.dsp.finder import BurstFinder
from meolut.dsp.snippet import RATE_HZ


def warm_up() -> None:
    levels = 2.0 * fgb.from_hex(fgb.encode({"protocol": "std_test", "country": 227})).bits() - 1
    samples = waveform.envelope(levels, waveform.Shape(), -0.3, RATE_HZ, RATE_HZ)
    samples += np.random.default_rng(0).standard_normal(2 * RATE_HZ, np.float32).view(np.complex64)
    finder = BurstFinder(RATE_HZ, 0, 0.0, (-1e3, 1e3))
    for snippet in [*finder.feed(samples), *finder.finish()]:
        if burst := snippet.demodulation:
            channel = arrival.Channel(snippet.samples, burst.time_s, burst.offset_hz, burst.phase_rad, burst.cn0_dbhz)
            arrival.measure([channel], levels, burst.bit_s)
    # The collector would otherwise touch, and so copy, every page that the processes share.
    gc.freeze()
