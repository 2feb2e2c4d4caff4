"""The plots of docs/accuracy.md and docs/one-antenna.md."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.harness import IMAGES, meolut, run_chosen, simulated, skies, trial
from meolut.geo.timescale import NS, parse_utc
from meolut.sim import score


def accuracy() -> None:
    """Each point is 200 bursts from beacons at rest, on six dishes with a floor of zero."""
    levels_dbhz, rows = [24, 27, 30, 34, 38, 44], []
    for level in levels_dbhz:
        outcomes, _ = trial(skies(4, {"count": 50, "cn0_dbhz": level}, 7000, duration_s=25))
        # The median of a circular Gaussian error is this share of its root mean square.
        bound_m = 0.83 * float(np.median([outcome.sent["bound_m"] for outcome in outcomes]))
        rows.append(score.fix_figures(outcomes, "single") | {"bound_m": bound_m})
    figure = Figure((9, 3.6), layout="constrained")
    errors, coverage = figure.subplots(1, 2)
    for key, label, style in (
        ("single_median_ehe_m", "median 95 % radius", "s-"),
        ("single_median_m", "median error", "o-"),
        ("bound_m", "Cramér-Rao bound on that", "k--"),
    ):
        errors.semilogy(levels_dbhz, [row[key] for row in rows], style, label=label)
    errors.set(xlabel="C/N0 at each of six dishes, dB-Hz", ylabel="metres")
    errors.legend()
    coverage.axhspan(92, 98, color="0.9", label="chance scatter of 200 fixes about 95 %")
    coverage.plot(levels_dbhz, [100 * row["single_inside_ehe"] for row in rows], "o-", color="C1")
    coverage.set(xlabel="C/N0 at each of six dishes, dB-Hz", ylabel="fixes within their radius, %", ylim=(80, 100))
    coverage.legend(loc="lower right")
    for axes in (errors, coverage):
        axes.grid(alpha=0.3, which="both")
    figure.savefig(IMAGES / "accuracy.png", dpi=90)


def copies() -> None:
    """One burst's copies, as a replay of a wide-beam antenna measures them."""
    (scenario,) = skies(1, {"cn0_dbhz": [28, 33]}, 7100, duration_s=2, one_antenna={}, satellites=30)
    with simulated(scenario) as station:
        rows = [record for record in meolut("replay", station, "--json").records if record["type"] == "measurement"]
    times_ms = np.array([(parse_utc(m["toa"]) - parse_utc(rows[0]["toa"])) / NS + m["downlink_s"] for m in rows]) * 1e3
    freqs_khz = np.array([m["ground_hz"] for m in rows]) / 1e3
    times_ms, freqs_khz = times_ms - times_ms.min(), freqs_khz - freqs_khz.mean()
    figure = Figure((7, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(times_ms, freqs_khz, "o")
    for m, time_ms, freq_khz in zip(rows, times_ms, freqs_khz, strict=True):
        axes.annotate(m["satellite"], (time_ms, freq_khz), (6, 4), textcoords="offset points")
    axes.set(xlabel="arrival after the first copy, ms", ylabel="frequency on the ground, kHz from the mean")
    axes.margins(0.1)
    axes.grid(alpha=0.3)
    figure.savefig(IMAGES / "copies.png", dpi=90)


if __name__ == "__main__":
    run_chosen([accuracy, copies])
