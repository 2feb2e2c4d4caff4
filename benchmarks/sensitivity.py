"""The tables and plot of docs/sensitivity.md."""

import json
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from matplotlib.figure import Figure

from benchmarks.harness import IMAGES, SHARED, heading, meolut, row, run_chosen, skies, trial
from meolut.acquisition.finder import BurstFinder
from meolut.beacon import fgb
from meolut.records import Json
from meolut.sim import score
from meolut.sim.beacons import random_message
from meolut.sim.scenario import Beacons
from meolut.waveforms.fgb import combiner, modulation
from meolut.waveforms.fgb.sampling import RATE_HZ
from meolut.waveforms.snippet import Snippet

_INTERFERENCE = [
    {"kind": "tone", "count": 4, "cn0_dbhz": [30, 50]},
    {"kind": "sweep", "cn0_dbhz": [38, 48]},
    {"kind": "voice", "cn0_dbhz": [40, 50]},
    {"kind": "bpsk", "bandwidth_hz": 1600, "cn0_dbhz": [36, 46]},
]


def station() -> None:
    pairs = {"count": 80, "cn0_dbhz": [36, 44], "collides_hz": 300}
    tones = [{"kind": "tone", "count": 6, "cn0_dbhz": [36, 46]}]
    cases: dict[str, list[Json]] = {
        "One antenna, 30 dB-Hz": skies(4, {"count": 150, "cn0_dbhz": 30}, 110, duration_s=45, antennas=1),
        **{
            f"Six antennas, {level} dB-Hz": skies(4, {"count": 80, "cn0_dbhz": level}, 100 + level, duration_s=20)
            for level in (30, 27, 25)
        },
        "Pairs within 300 Hz and 0.3 s, among tones": skies(4, pairs, 140, duration_s=25, emitters=tones),
        "The same, all within 50 km": skies(2, pairs | {"range_m": [0, 25e3]}, 150, duration_s=25, emitters=tones),
    }
    keys = ("bursts", "decoded", "false", "duplicates", "single_within_5km", "single_median_m", "single_inside_ehe")
    heading("Case", *keys)
    for name, scenarios in cases.items():
        figures = score.figures(*trial(scenarios))
        row(name, *(figures[key] for key in keys))


def _one_trial(rng: np.random.Generator, cn0_dbhz: float, antennas: int) -> tuple[str, list[str]]:
    """The message sent, and those reported, with the station's own detector, combiner and decoder."""
    group = Beacons(encodes_position=bool(rng.integers(2)))
    message = random_message(group, rng.uniform(-80, 80), rng.uniform(-180, 180), rng)
    levels = 2.0 * fgb.from_hex(message).bits()[: 24 + 4 * len(message)] - 1
    rise_s = rng.uniform(*group.rise_s)
    shape = modulation.Shape(1 / rng.uniform(*group.bit_rate), rng.uniform(*group.deviation_rad), rise_s, rise_s)
    rate_hz, count, views, reported = RATE_HZ // 2, RATE_HZ // 2, [], []
    for _ in range(antennas):
        burst = modulation.envelope(levels, shape, -rng.uniform(0.58, 0.66), rate_hz, count)
        mixer = np.exp(2j * np.pi * (rng.uniform(-300, 300) * np.arange(count) / rate_hz + rng.random()))
        noise = rng.standard_normal(2 * count, np.float32).view(np.complex64)
        samples = (noise + burst * mixer * np.sqrt(2 * 10 ** (cn0_dbhz / 10) / rate_hz)).astype(np.complex64)
        finder = BurstFinder(rate_hz, 0, 0.0, (-2e3, 2e3))
        found: list[Snippet] = [*finder.feed(samples), *finder.finish()]
        views += [combiner.DerotatedSnippet(snippet, snippet.demodulation) for snippet in found if snippet.demodulation]
    views.sort(key=lambda demodulated: (not demodulated.demodulation.message, -demodulated.demodulation.evidence))
    for seed in views[:4]:
        if decoded := combiner.combine(seed, [demodulated for demodulated in views if demodulated is not seed]).decoded:
            reported.append(decoded.message)
            break
    return message, reported


def _batch(job: tuple[int, float, float, int, int]) -> tuple[int, int, int]:
    """How many trials were exactly right, how many reported anything, and how many of those were wrong."""
    seed, low_dbhz, high_dbhz, antennas, count = job
    rng = np.random.default_rng(seed)
    trials = [_one_trial(rng, rng.uniform(low_dbhz, high_dbhz), antennas) for _ in range(count)]
    wrong = sum(not score.protected_bits_agree(message, sent) for sent, reported in trials for message in reported)
    return sum(sent in reported for sent, reported in trials), sum(bool(reported) for _, reported in trials), wrong


def false_messages() -> None:
    heading("Antennas", "Trials at 20 to 35 dB-Hz", "Reported", "Wrong or invented")
    with ProcessPoolExecutor(2) as pool:
        for antennas, batches in ((1, 60), (3, 6)):
            results = np.sum(
                list(pool.map(_batch, [(1000 * antennas + n, 20.0, 35.0, antennas, 500) for n in range(batches)])),
                axis=0,
            )
            row(antennas, 500 * batches, *results[1:])


def curves() -> None:
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    with ProcessPoolExecutor(2) as pool:
        for antennas, lowest in ((1, 26), (2, 23), (4, 21), (6, 20)):
            levels = np.arange(lowest, lowest + 7.0).tolist()
            results = pool.map(_batch, [(7 + antennas, level, level, antennas, 60) for level in levels])
            axes.plot(levels, [100 * exact / 60 for exact, _, _ in results], "o-", label=f"{antennas}")
    axes.axvline(34.8, color="grey", linestyle=":")
    axes.annotate("the standard's\nthreshold", (34.7, 8), ha="right", color="grey")
    axes.set(xlabel="C/N0 at each antenna, dB-Hz", ylabel="messages exactly right, %")
    axes.legend(title="antennas")
    axes.grid(alpha=0.3)
    IMAGES.mkdir(exist_ok=True)
    figure.savefig(IMAGES / "detection.png", dpi=90)


def empty_hour() -> None:
    scenarios = skies(12, [], 800, antennas=2, duration_s=300, emitters=_INTERFERENCE, noise_steps_db=6)
    _, strays = trial(scenarios, both_searches=True)
    heading("Noise and interference on two antennas, s", "Beacons reported")
    invented = [record for record in strays if record["type"] == "detection"]
    row(12 * 300, len(invented))
    for record in invented:
        print(json.dumps(record))


def undecoded_in_real_recordings() -> None:
    heading("Listed as undecoded: start, s", "Offset, Hz", "Message", "C/N0, dB-Hz")
    for manifest in SHARED.glob("recordings/manifest.json"):
        for entry in json.loads(manifest.read_text())["recordings"]:
            if listed := entry.get("undecoded_bursts"):
                found = meolut(
                    "decode", manifest.with_name(entry["file"]), "--rate", entry["sample_rate"], "--json"
                ).records
                for burst in listed:
                    near = (d for d in found if abs(d["offset_s"] - burst["first_bit_s"]) < 0.02)
                    best: Json = next((d for d in near if abs(d["offset_hz"] - burst["offset_hz"]) < 20), {})
                    row(
                        str(burst["first_bit_s"]),
                        burst["offset_hz"],
                        best.get("message", "none"),
                        best.get("cn0_dbhz", ""),
                    )


if __name__ == "__main__":
    run_chosen([station, false_messages, curves, empty_hour, undecoded_in_real_recordings])
