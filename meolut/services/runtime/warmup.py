"""Loads the compiled kernels once, before the fork, instead of once in every process."""

import gc

import numpy as np

from meolut.acquisition.finder import BurstFinder
from meolut.beacon import fgb
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.dsp import caf_peaks, lines
from meolut.dsp.ddc import OUTPUT_RATE_HZ, Ddc
from meolut.estimation.assignment import assign
from meolut.estimation.association import Peaks, associate
from meolut.estimation.model import predict_at_rest, satellite_states
from meolut.geo.frames import to_ecef
from meolut.geo.light import C_MPS
from meolut.geo.timescale import to_ns
from meolut.locate.locator import Locator
from meolut.locate.pooling import copies_of
from meolut.records import Measurement
from meolut.services.runtime import memory
from meolut.waveforms.fgb import modulation
from meolut.waveforms.interface import MatchedCopy
from meolut.waveforms.registry import GENERATIONS
from meolut.waveforms.sgb import despreader
from meolut.waveforms.sgb.code_search import Hit


def warm_up(second_generation: bool) -> None:
    """Runs the receiver and the locator once on made-up data, to load their kernels."""
    memory.tune_allocator()
    _receive(second_generation)
    _measure_interferer()
    locate()
    # The collector would otherwise touch, and so copy, every page that the processes share.
    gc.collect()
    gc.freeze()
    memory.release_unused()


def _receive(second_generation: bool) -> None:
    rate_hz = round(OUTPUT_RATE_HZ)
    levels = 2.0 * fgb.from_hex(fgb.encode({"protocol": "std_test", "country": 227})).bits() - 1
    samples = modulation.envelope(levels, modulation.Shape(), -0.3, rate_hz, rate_hz)
    samples += np.random.default_rng(0).standard_normal(2 * len(samples), np.float32).view(np.complex64)
    # A radar's pulse.
    samples[1000] = 100
    Ddc(rate_hz, 1e3, np.complex64)(samples[:100])
    Ddc(2e6, 1e3, np.int16)(np.zeros(4000, np.int16))
    finder = BurstFinder(rate_hz, 0, 0.0, (-1e3, 1e3), sgb_offsets_hz=[0.0] * second_generation)
    first = GENERATIONS[1]
    for snippet in [*finder.feed(samples), *finder.finish()]:
        if snippet.demodulation and snippet.generation == 1:
            demodulated = first.demodulated(snippet, snippet.demodulation)
            first.measure(
                [MatchedCopy(demodulated, demodulated.demodulation.time_s)],
                first.combine(demodulated, [demodulated]),
                "replica",
            )
    for self_test in (False, True) if second_generation else ():
        despreader.demodulate(samples, 0.0, Hit(0.0, 0.0, 0.0, False, self_test))


def _measure_interferer() -> None:
    noise = np.random.default_rng(0).standard_normal(2048, np.float32).view(np.complex64)
    list(caf_peaks.CafSearch(noise, noise, 1e3, 0.01, 1).steps())
    caf_peaks.refined(noise, noise, 1e3, caf_peaks.CafPeak(0.0, 0.0, 1.0))
    lines.refined_rate_hz_s(noise, 1e3, 0.0)
    peaks = Peaks(
        np.zeros((1, 2)), np.ones((1, 2)), np.ones(1), np.zeros((2, 2)), np.ones((2, 1), bool), np.full(2, 0.5)
    )
    associate(satellite_states(to_ecef([40, 0], [0, 40], 23e6), np.ones((2, 3))), peaks, 0)


def locate() -> None:
    """Runs the locator once on made-up data, so that a station's first alert does not wait for the compiler."""
    satellites_m = to_ecef([40, 0, -9], [0, 40, -9], 23e6)
    satellites_mps = np.diag([1e3, 3e3, 3e3])
    range_m, rate_mps, _ = predict_at_rest(satellite_states(satellites_m, satellites_mps), to_ecef(0, 0, 0))
    rows = [
        Measurement(
            antenna=str(n),
            satellite=str(n),
            hex_id="0" * 15,
            toa_ns=to_ns(range_m[n] / C_MPS),
            foa_hz=BAND_CENTER_HZ * (1 - rate_mps[n] / C_MPS),
            toa_sigma_s=1e-5,
            foa_sigma_hz=0.1,
            toa_bias_sigma_s=1e-6,
            foa_bias_sigma_hz=0.1,
            cn0_dbhz=35.0,
            atmosphere=True,
            default_floor=True,
            satellite_position_m=tuple(satellites_m[n]),
            satellite_velocity_mps=tuple(satellites_mps[n]),
        )
        for n in range(3)
    ]
    # Two satellites fit two places, which takes a kernel of its own.
    for count in (3, 2):
        Locator().add(rows[:count])
    assign([copies_of([[m] for m in rows])])
