"""Loads the compiled kernels once, before the fork, instead of once in every process."""

import gc

import numpy as np

from meolut.acquisition.finder import BurstFinder
from meolut.beacon import fgb
from meolut.services.runtime import memory
from meolut.waveforms.fgb import modulation
from meolut.waveforms.interface import MatchedCopy
from meolut.waveforms.registry import GENERATIONS
from meolut.waveforms.sgb import despreader


def warm_up(second_generation: bool) -> None:
    memory.tune_allocator()
    rate_hz = 100_000
    levels = 2.0 * fgb.from_hex(fgb.encode({"protocol": "std_test", "country": 227})).bits() - 1
    samples = modulation.envelope(levels, modulation.Shape(), -0.3, rate_hz, 2 * rate_hz // 3)
    samples += np.random.default_rng(0).standard_normal(2 * len(samples), np.float32).view(np.complex64)
    finder, first = BurstFinder(rate_hz, 0, 0.0, (-1e3, 1e3), sgb_offsets_hz=[0.0] * second_generation), GENERATIONS[1]
    for snippet in [*finder.feed(samples), *finder.finish()]:
        if snippet.demodulation and snippet.generation == 1:
            demodulated = first.demodulated(snippet, snippet.demodulation)
            first.measure(
                [MatchedCopy(demodulated, demodulated.demodulation.time_s)],
                first.combine(demodulated, [demodulated]),
                "replica",
            )
    for self_test in (False, True) if second_generation else ():
        despreader.correlate(samples, 0, 0.0, self_test, False)
    # The collector would otherwise touch, and so copy, every page that the processes share.
    del finder
    gc.collect()
    gc.freeze()
    memory.release_unused()
