"""The figures of docs/performance.md, each beside its baseline."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gnuradio import blocks, filter, gr
from scipy import fft

from benchmarks.harness import heading, meolut, row, run_chosen, simulated, skies, trial
from meolut.blocks.ddc import DownConverter
from meolut.blocks.detector import BurstDetector
from meolut.dsp import ddc as design
from meolut.dsp.caf_surface import peak
from meolut.dsp.tuning import Tuning
from meolut.records import Json
from meolut.sim import score

_IF_RATE_HZ, _IF_SAMPLES, _BUFFER = 56e6, 840_000_000, 512 * 1024


def _best_cpu_s(work: Callable[[], object], repeats: int) -> float:
    times_s = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times_s.append(time.process_time() - started)
    return min(times_s)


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


def _ours() -> DownConverter:
    return DownConverter(_IF_RATE_HZ, np.int16, Tuning(1544.1e6, 70e6, 1544.1e6))


def ddc() -> None:
    """The source's own cost is measured alone and taken off each."""
    noise = np.random.default_rng(0).normal(0, 2000, 1 << 25).astype(np.int16)
    chains: dict[str, Callable[[], list[Any]]] = {
        "source": lambda: [blocks.null_sink(2)],
        "Stock blocks, same filters": _stock,
        "DDC": lambda: [_ours(), blocks.null_sink(8)],
        "DDC and detector": lambda: [_ours(), BurstDetector(200e3, spread=False)],
    }

    def stream(path: str, name: str) -> None:
        top, source, chain = gr.top_block(), blocks.file_source(2, path, True), chains[name]()
        head = blocks.head(2, _IF_SAMPLES)
        for block in (source, head):
            block.set_min_output_buffer(4 * _BUFFER)
        top.connect(source, head, *chain)
        top.run()

    with tempfile.NamedTemporaryFile() as file:
        noise.tofile(file.name)
        # In turns, so that a busy spell on the machine does not fall on one chain alone.
        rounds = [[_best_cpu_s(partial(stream, file.name, name), 1) for name in chains] for _ in range(4)]
    cpu_s = dict(zip(chains, np.min(rounds, axis=0).tolist(), strict=True))
    rates = {name: _IF_SAMPLES / (spent_s - cpu_s["source"]) / 1e6 for name, spent_s in list(cpu_s.items())[1:]}
    heading("56 MS/s int16 IF to 200 kS/s", "MS per CPU second", "Times the baseline")
    for name, rate in rates.items():
        row(name, rate, rate / next(iter(rates.values())))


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
    spent_s = {name: _best_cpu_s(partial(method, *trials[0][:2]), 10) for name, method in methods.items()}
    for name, method in methods.items():
        errors = [np.subtract(method(s1, s2), sent) for s1, s2, *sent in trials]
        row(
            name,
            1e3 * spent_s[name],
            max(spent_s.values()) / spent_s[name],
            *np.sqrt(np.mean(np.square(errors), axis=0)),
        )


def _spectrogram_cpu_s(samples: int) -> float:
    """32768 points and 75 % overlap, measured on 10 million samples."""
    data, window = np.ones(10_000_000, np.complex64), np.hanning(32768).astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(data, 32768)[::8192]

    def work() -> None:
        for at in range(0, len(frames), 16):
            np.abs(fft.fft(frames[at : at + 16] * window)) ** 2

    return _best_cpu_s(work, 2) * samples / len(data)


def _replay(
    name: str, antennas: int, beacons: Json | list[Json], duration_s: float, both_searches: bool = False
) -> None:
    scenario = {
        "antennas": antennas,
        "duration_s": duration_s,
        "beacons": beacons,
        "satellites": 24 if antennas < 10 else 99,
    }
    with simulated(scenario, both_searches) as station:
        run = meolut("replay", station, "--json", watch_memory=antennas > 6)
        decoded = score.score(station.with_name("truth.jsonl"), run.records)["decoded"]
    spectrograms = run.cpu_s / _spectrogram_cpu_s(round(antennas * duration_s * 200e3))
    row(
        name,
        run.wall_s,
        duration_s / run.wall_s,
        run.cpu_s,
        spectrograms,
        decoded,
        round(run.peak_bytes / 1e9, 2) or "",
    )


def _replay_heading() -> None:
    heading("Replay at 200 kS/s", "Wall, s", "Times real time", "CPU, s", "Spectrograms", "Decoded", "Memory, GB")


def replay() -> None:
    _replay_heading()
    _replay("6 antennas, 100 beacons, 50 s", 6, {"count": 100}, 50)
    _replay("The same with both searches on", 6, {"count": 100}, 50, True)
    _replay("Half of them second-generation", 6, [{"count": 50}, {"count": 50, "generation": 2}], 50, True)


def full_size() -> None:
    _replay_heading()
    _replay("30 antennas, 100 beacons, 50 s", 30, {"count": 100}, 50)


def scaling() -> None:
    _replay_heading()
    for antennas, count, duration_s in ((3, 4, 10), (30, 4, 10), (3, 40, 10), (3, 20, 100)):
        _replay(
            f"{antennas} antennas, {count * max(duration_s // 50, 1)} bursts, {duration_s} s",
            antennas,
            {"count": count},
            duration_s,
        )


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
    run_chosen([ddc, caf, replay, full_size, scaling, start_up, array])
