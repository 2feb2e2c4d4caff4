"""The tables and plot of docs/sensitivity.md."""

import json
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from matplotlib.figure import Figure
from scipy.special import gammaincinv

from benchmarks.harness import IMAGES, SHARED, heading, meolut, row, run_chosen, skies, trial
from meolut.acquisition.finder import BurstFinder
from meolut.beacon import fgb
from meolut.geo.timescale import to_ns
from meolut.observables.grouping import UPLINK_DOPPLER_HZ
from meolut.records import Json
from meolut.sim import score
from meolut.sim.beacons import random_message
from meolut.sim.scenario import Beacons
from meolut.waveforms.fgb import combiner, joint, modulation
from meolut.waveforms.fgb.sampling import RATE_HZ
from meolut.waveforms.snippet import Snippet

_INTERFERENCE = [
    {"kind": "tone", "count": 4, "cn0_dbhz": [30, 50]},
    {"kind": "sweep", "cn0_dbhz": [38, 48]},
    {"kind": "voice", "cn0_dbhz": [40, 50]},
    {"kind": "bpsk", "bandwidth_hz": 1600, "cn0_dbhz": [36, 46]},
]
_OFF_RATE = [{"count": 50, "cn0_dbhz": [36, 42], "bit_rate": rates} for rates in ([384, 396], [404, 416])]


def station() -> None:
    pairs = {"count": 80, "cn0_dbhz": [36, 44], "collides_hz": 300}
    tones = [{"kind": "tone", "count": 6, "cn0_dbhz": [36, 46]}]
    cases: dict[str, list[Json]] = {
        "One antenna, 30 dB-Hz": skies(4, {"count": 150, "cn0_dbhz": 30}, 110, duration_s=45, antennas=1),
        **{
            f"Six antennas, {level} dB-Hz": skies(4, {"count": 80, "cn0_dbhz": level}, 100 + level, duration_s=20)
            for level in (30, 27, 25, 23, 22)
        },
        "Bit rates 1 to 4 % out, one antenna": skies(4, _OFF_RATE, 160, duration_s=30, antennas=1),
        "Radar, six antennas at 38 dB-Hz": skies(4, {"count": 40, "cn0_dbhz": 38}, 170, radar={}, datatype="ci16_le"),
        "The same sky without it": skies(4, {"count": 40, "cn0_dbhz": 38}, 170, datatype="ci16_le"),
        "Pairs within 300 Hz and 0.3 s, among tones": skies(4, pairs, 140, duration_s=25, emitters=tones),
        "The same, all within 50 km": skies(2, pairs | {"range_m": [0, 25e3]}, 150, duration_s=25, emitters=tones),
    }
    keys = (
        "bursts",
        "decoded",
        "false",
        "duplicates",
        "single_within_5km",
        "single_median_m",
        "single_inside_ehe",
        "single_vs_bound",
    )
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
    rate_hz, count, found, cuts = RATE_HZ // 2, RATE_HZ // 2, [], []
    for _ in range(antennas):
        burst = modulation.envelope(levels, shape, -rng.uniform(0.6, 0.64), rate_hz, count)
        mixer = np.exp(2j * np.pi * (rng.uniform(-1500, 1500) * np.arange(count) / rate_hz + rng.random()))
        noise = rng.standard_normal(2 * count, np.float32).view(np.complex64)
        samples = (noise + burst * mixer * np.sqrt(2 * 10 ** (cn0_dbhz / 10) / rate_hz)).astype(np.complex64)
        finder = BurstFinder(rate_hz, 0, 0.0, (-2e3, 2e3))
        own: list[Snippet] = [*finder.feed(samples), *finder.finish()]
        found += [combiner.DerotatedSnippet(snippet, snippet.demodulation) for snippet in own if snippet.demodulation]
        cuts += [(cut, UPLINK_DOPPLER_HZ)] if antennas > 1 and not own and (cut := finder.cut(to_ns(0.62), 0.0)) else []
    found.sort(key=lambda demodulated: (not demodulated.demodulation.message, -demodulated.demodulation.evidence))
    sums = (combiner.combine(seed, [other for other in found if other is not seed]) for seed in found[:4])
    total = next((each for each in sums if each.decoded), None)
    if (
        found
        and (not total or total.incomplete)
        and (deeper := joint.demodulate_jointly(found, cuts))
        and deeper.decoded
    ):
        total = deeper
    return message, [total.decoded.message] if total and total.decoded else []


def _batch(job: tuple[int, float, float, int, int]) -> tuple[int, int, int]:
    """How many trials were exactly right, how many reported anything, and how many of those were wrong."""
    seed, low_dbhz, high_dbhz, antennas, count = job
    rng = np.random.default_rng(seed)
    trials = [_one_trial(rng, rng.uniform(low_dbhz, high_dbhz), antennas) for _ in range(count)]
    wrong = sum(not score.protected_bits_agree(message, sent) for sent, reported in trials for message in reported)
    return sum(sent in reported for sent, reported in trials), sum(bool(reported) for _, reported in trials), wrong


def false_messages() -> None:
    heading("Antennas", "dB-Hz", "Trials", "Reported", "Wrong or invented")
    reported = wrong = 0
    with ProcessPoolExecutor(2) as pool:
        for antennas, low_dbhz, high_dbhz, batches in ((1, 24.0, 35.0, 600), (3, 20.0, 30.0, 40), (6, 19.0, 25.0, 24)):
            jobs = [(10**6 * antennas + n, low_dbhz, high_dbhz, antennas, 500) for n in range(batches)]
            results = np.sum(list(pool.map(_batch, jobs)), axis=0)
            row(antennas, f"{low_dbhz:g} to {high_dbhz:g}", 500 * batches, *results[1:])
            reported, wrong = reported + results[1], wrong + results[2]
    row("With 95 % confidence, fewer than 1 in", round(reported / gammaincinv(wrong + 1, 0.95)))


def matched() -> None:
    outcomes, strays = trial(skies(6, {"count": 10, "cn0_dbhz": 20.5}, 180, duration_s=3, captures=8))
    figures, beacons = score.figures(outcomes, strays), {o.sent["hex_id"] for o in outcomes}
    placed = {o.sent["hex_id"] for o in outcomes if o.error_m("multi") < 5e3}
    heading(
        "Beacons at 20.5 dB-Hz", "With a multi fix within 5 km in eight bursts", "Links measured", "False", "Covered"
    )
    row(
        len(beacons),
        len(placed),
        figures["measured"],
        figures["false"],
        score.fix_figures(outcomes, "multi")["multi_inside_ehe"],
    )


def curves() -> None:
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    with ProcessPoolExecutor(2) as pool:
        for antennas, lowest in ((1, 26), (2, 23), (4, 21), (6, 19)):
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
    row(12 * 300, sum(record["type"] == "detection" for record in strays))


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
    run_chosen([station, matched, false_messages, curves, empty_hour, undecoded_in_real_recordings])
