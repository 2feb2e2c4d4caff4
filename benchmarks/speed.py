"""The figures of docs/performance.md, each beside its baseline."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pyfftw
from gnuradio import blocks, filter, gr
from scipy import fft

from benchmarks.harness import (
    SHARED,
    best_cpu_s,
    heading,
    meolut,
    row,
    run_chosen,
    simulated,
    skies,
    trial,
)
from meolut.acquisition.finder import BurstFinder
from meolut.arrays import Array, Floats
from meolut.dsp import ddc as design
from meolut.dsp import fourier, vector_fft
from meolut.dsp.caf_surface import peak
from meolut.dsp.tuning import SEARCH_HZ
from meolut.estimation import stacked
from meolut.records import Json
from meolut.services.runtime.memory import tune_allocator
from meolut.sim import score

_IF_RATE_HZ, _BUFFER = 56e6, 512 * 1024


def _stock() -> list[Any]:
    first, second = design.plan(_IF_RATE_HZ)
    taps = design.filters(_IF_RATE_HZ)
    chain = [
        blocks.short_to_float(),
        filter.freq_xlating_fir_filter_fcf(first, taps[0], 14e6, _IF_RATE_HZ),
        filter.fir_filter_ccf(second, taps[1]),
    ]
    for block in chain:
        block.set_min_output_buffer(_BUFFER)
    return [*chain, blocks.null_sink(8)]


def _stock_cpu_s(path: Path, chain: Callable[[], list[Any]]) -> float:
    top, source = gr.top_block(), blocks.file_source(2, str(path))
    source.set_min_output_buffer(4 * _BUFFER)
    top.connect(source, *chain())
    return best_cpu_s(top.run, 1)


def front_end() -> None:
    """Start-up is left out, by the difference between a long capture and a short one."""
    gr.logging().set_default_level(gr.log_levels.warn)
    stage = {"center_hz": 70e6, "rf_hz": 1544.1e6}
    sky = {"antennas": 1, "sample_rate_hz": _IF_RATE_HZ, "datatype": "ri16_le", "intermediate": stage}
    with simulated(sky | {"duration_s": 1}, True) as short, simulated(sky | {"duration_s": 31}, True) as long:
        path = long.with_name("ant1.sigmf-data")
        # In turns, so that a busy spell on the machine does not fall on one alone.
        rounds = [
            [
                *(_stock_cpu_s(path, chain) for chain in (lambda: [blocks.null_sink(2)], _stock)),
                *(meolut("replay", station, "--json").cpu_s for station in (short, long)),
            ]
            for _ in range(7)
        ]
    reading_s, stock_s, short_s, long_s = np.transpose(rounds)
    rates = {
        "Stock DDC, less the cost of reading the file": 31 / (stock_s - reading_s),
        "Stock DDC, reading the file": 31 / stock_s,
        "The whole replay": 30 / (long_s - short_s),
    }
    heading("56 MS/s int16 IF", "MS per CPU second", "Times the first: median", "least", "most")
    for name, rate in rates.items():
        row(name, np.median(rate) * _IF_RATE_HZ / 1e6, *np.quantile(rate / next(iter(rates.values())), [0.5, 0, 1]))


def spread_search() -> None:
    """A quiet front end's detector, with and without the search for the second generation."""
    noise = np.random.default_rng(0).standard_normal(4_000_000, np.float32).view(np.complex64)

    def cpu_s(offsets_hz: list[float]) -> float:
        finder = BurstFinder(200e3, 0, 0.0, (-SEARCH_HZ, SEARCH_HZ), sgb_offsets_hz=offsets_hz)
        return best_cpu_s(partial(finder.feed, noise), 1) * 200e3 / len(noise)

    tune_allocator()
    first, both = np.median([(cpu_s([]), cpu_s([0.0])) for _ in range(9)], axis=0)
    heading("Detector at 200 kS/s", "First generation, ms of CPU a second", "The second adds")
    row("Noise", 1e3 * first, 1e3 * (both - first))


def transforms() -> None:
    """The vectorised FFT against the quickest plan that FFTW can measure."""
    heading("Points", f"Times as fast as FFTW, with {vector_fft.LANES} lanes")
    for size in (8192, 18_432, 48_000, 51_200, 576_000):
        ours = fourier.plan(size)
        theirs = pyfftw.FFTW(ours.input_array, ours.output_array, flags=["FFTW_MEASURE", "FFTW_DESTROY_INPUT"])
        ours.input_array[:] = 0
        row(size, np.median([best_cpu_s(theirs.execute, 20) / best_cpu_s(ours.execute, 20) for _ in range(7)]))


def caf() -> None:
    rate_hz, count, rng = 48e3, 4096, np.random.default_rng(0)
    freqs_hz = np.arange(-100, 100, 0.5)
    mixers = np.exp(-2j * np.pi * np.outer(freqs_hz, np.arange(count)) / rate_hz).astype(np.complex64)

    def baseline(s1: Any, s2: Any) -> tuple[float, float]:
        surface = np.abs(fft.ifft(fft.fft(s2, 2 * count) * fft.fft(s1 * mixers, 2 * count).conj()))
        at, lag = np.unravel_index(surface.argmax(), surface.shape)
        return float((lag + count) % (2 * count) - count), float(freqs_hz[at])

    methods: dict[str, Callable[[Any, Any], tuple[float, ...]]] = {
        "400 SciPy correlations": baseline,
        "Coarse to fine": lambda s1, s2: peak(s1, s2, rate_hz, 100.0)[:2],
    }
    trials = []
    for _ in range(40):
        lag, freq_hz, (wave, n1, n2) = (
            rng.integers(-500, 500),
            rng.uniform(-95, 95),
            rng.standard_normal((3, 2 * count), np.float32).view(np.complex64),
        )
        s1 = (wave * np.exp(2j * np.pi * freq_hz * np.arange(count) / rate_hz) + n1).astype(np.complex64)
        trials.append((s1, np.roll(wave, lag) + n2, lag, freq_hz))
    heading("CAF peak at 0 dB", "ms", "Times as fast", "Lag error, samples rms", "Frequency error, Hz rms")
    spent_s = {name: best_cpu_s(partial(method, *trials[0][:2]), 10) for name, method in methods.items()}
    for name, method in methods.items():
        errors = [np.subtract(method(s1, s2), sent) for s1, s2, *sent in trials]
        row(
            name,
            1e3 * spent_s[name],
            max(spent_s.values()) / spent_s[name],
            *np.sqrt(np.mean(np.square(errors), axis=0)),
        )


def _spectrogram_cpu_s() -> float:
    """For one second at 200 kS/s: 32768 points and 75 % overlap, measured on 10 million samples."""
    data, window = np.ones(10_000_000, np.complex64), np.hanning(32768).astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(data, 32768)[::8192]

    def work() -> None:
        for at in range(0, len(frames), 16):
            np.abs(fft.fft(frames[at : at + 16] * window)) ** 2

    return best_cpu_s(work, 2) * 200e3 / len(data)


def _replay(name: str, antennas: int, beacons: Json | list[Json], duration_s: float, rounds: int = 1) -> None:
    satellites = 24 if antennas < 10 else 99
    scenario = {"antennas": antennas, "duration_s": duration_s, "beacons": beacons, "satellites": satellites}
    # The baseline has a new process, since what a process has freed before can halve its time.
    with simulated(scenario, True) as station, ProcessPoolExecutor(1, get_context("spawn")) as baseline:
        # In turns, so that a busy spell on the machine does not fall on one alone.
        # Watching memory takes a tenth of a core, so only the first round does.
        pairs = [
            (meolut("replay", station, "--json", watch_memory=not n), baseline.submit(_spectrogram_cpu_s).result())
            for n in range(rounds)
        ]
        decoded = score.score(station.with_name("truth.jsonl"), pairs[0][0].records)["decoded"]
    figures = [
        (duration_s / run.wall_s, run.cpu_s, run.cpu_s / (each_s * antennas * duration_s)) for run, each_s in pairs
    ]
    row(name, *np.median(figures, axis=0), decoded, pairs[0][0].peak_bytes / 1e6)


def _replay_heading() -> None:
    heading("Replay at 200 kS/s", "Times real time", "CPU, s", "Spectrograms", "Decoded", "Memory, MB")


def replay() -> None:
    _replay_heading()
    _replay("6 antennas, 100 beacons, 50 s", 6, {"count": 100}, 50, 7)
    _replay("Half of them second-generation", 6, [{"count": 50}, {"count": 50, "generation": 2}], 50)


def full_size() -> None:
    _replay_heading()
    _replay("30 antennas, 100 beacons, 50 s", 30, {"count": 100}, 50)


def aircraft() -> None:
    """Twelve in descending turns, each sending every 5 s, against the same sky with none."""
    flight = {"count": 12, "period_s": 5, "first_burst_s": [0.3, 5], "speed_mps": 200, "turn_deg_s": 4}
    flight |= {"climb_mps": -50, "altitude_m": 9000}
    heading("Generation", "Bursts", "CPU for each, s", "Of which the burst adds, s")
    runs = []
    for beacons in (list[Json](), [flight], [flight | {"generation": 2}]):
        with simulated({"duration_s": 60, "sample_rate_hz": 125e3, "beacons": beacons}, True) as station:
            runs.append(meolut("replay", station, "--json"))
    for generation, run in enumerate(runs[1:], 1):
        bursts = sum(record["type"] == "detection" for record in run.records)
        row(generation, bursts, run.cpu_s / bursts, (run.cpu_s - runs[0].cpu_s) / bursts)


def locate() -> None:
    heading("`meolut locate`", "Fixes", "CPU for each, ms")
    for path in sorted(SHARED.glob("measurements/*.csv")):
        run = min((meolut("locate", path, "--json") for _ in range(2)), key=lambda run: run.cpu_s)
        row(path.name, len(run.records), 1e3 * run.cpu_s / len(run.records))


def cholesky() -> None:
    """The compiled factorisation of a stack of covariances, against the same work in NumPy."""

    def with_numpy(covariances: Floats, variances: Floats, reference: Array, design: Floats) -> object:
        rows = np.flatnonzero(reference != np.arange(len(reference)))
        differences = (np.eye(len(reference)) - np.eye(len(reference))[reference])[rows]
        base, added = differences @ covariances @ differences.T, differences @ differences.T
        roots = np.linalg.cholesky((base[:, None] + variances[:, None, None] * added).reshape(-1, *added.shape))
        white = np.linalg.solve(roots, (differences @ design)[None])
        return white.swapaxes(1, 2) @ white, np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)

    heading("Rows", "Covariances", "Times faster than NumPy")
    for bursts, models, levels in ((1, 3, 1), (1, 8, 5), (12, 1, 1), (12, 8, 5)):
        rng, count = np.random.default_rng(0), 6 * bursts
        roots, variances = rng.standard_normal((models, count, count)), np.arange(levels, dtype=float)
        covariances, design = roots @ roots.swapaxes(1, 2) + np.eye(count), rng.standard_normal((count, 13))
        reference, means = np.arange(count) // 6 * 6, np.zeros((models, count))
        ours = partial(stacked.grams, covariances, means, np.eye(count), variances, reference, design)
        ratio = best_cpu_s(partial(with_numpy, covariances, variances, reference, design), 200) / best_cpu_s(ours, 200)
        row(count, models * levels, f"{ratio:.1f}")


def scaling() -> None:
    _replay_heading()
    for antennas, count, duration_s in ((3, 4, 10), (30, 4, 10), (3, 40, 10), (3, 20, 100)):
        bursts = count * max(duration_s // 50, 1)
        _replay(f"{antennas} antennas, {bursts} bursts, {duration_s} s", antennas, {"count": count}, duration_s)
    heading("A log of 6 beacons", "Bursts", "CPU, s", "Memory, MB")
    beacons = [{"count": 4}, {"count": 2, "reference": True}]
    for captures in (10, 100):
        with simulated(
            {"duration_s": 1.5, "captures": captures, "sample_rate_hz": 125e3, "beacons": beacons}
        ) as station:
            records = meolut("replay", station, "--json").records
            (log := station.with_name("log.jsonl")).write_text("".join(f"{json.dumps(r)}\n" for r in records))
            for command in ("locate", "assess"):
                run = meolut(command, log, "--station", station, watch_memory=True)
                row(f"`{command}`", sum(r["type"] == "detection" for r in records), run.cpu_s, run.peak_bytes / 1e6)


def start_up() -> None:
    heading("Command", "Seconds")
    for arguments in (["--help"], ["message", "1C72091A2B3FDFF"]):
        times_s = []
        for _ in range(5):
            started = time.monotonic()
            subprocess.run([sys.executable, "-m", "meolut", *arguments], capture_output=True, check=True)
            times_s.append(time.monotonic() - started)
        row(f"`meolut {arguments[0]}`", float(np.median(times_s)))


def array() -> None:
    element_dbhz = [24, 34]
    outcomes, strays = trial(
        skies(4, {"count": 25, "cn0_dbhz": element_dbhz}, 300, duration_s=16, array={"rows": 4, "columns": 4})
    )
    figures = score.decoding_figures(outcomes, strays) | score.fix_figures(outcomes, "single")
    pairs = [
        (m, k)
        for o in outcomes
        for m in o.records["measurement"]
        for k in o.sent["links"]
        if k["antenna"] == m["antenna"]
    ]
    gain_db = 10 * np.log10(16) + np.median([m["cn0_dbhz"] - link["cn0_dbhz"] for m, link in pairs])
    heading(
        "16 elements",
        "Gain, dB",
        "Measurements",
        "Of the wrong satellite",
        "decoded",
        "false",
        "single_vs_bound",
        "single_inside_ehe",
    )
    wrong = (
        sum(abs(m["foa_hz"] - link["foa_hz"]) > 1 for m, link in pairs)
        + sum(len(o.records["measurement"]) for o in outcomes)
        - len(pairs)
    )
    keys = ("decoded", "false", "single_vs_bound", "single_inside_ehe")
    row(f"{len(outcomes)} bursts", gain_db, len(pairs), wrong, *(figures[key] for key in keys))


if __name__ == "__main__":
    run_chosen(
        [
            front_end,
            spread_search,
            transforms,
            caf,
            replay,
            full_size,
            aircraft,
            locate,
            cholesky,
            scaling,
            start_up,
            array,
        ]
    )
