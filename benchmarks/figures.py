"""The plots of docs/accuracy.md, docs/one-antenna.md and docs/getting-started.md."""

from pathlib import Path

import numpy as np
import yaml
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from benchmarks.harness import IMAGES, ROOT, meolut, run_chosen, simulated, skies, trial
from meolut.geo.timescale import NS, parse_utc
from meolut.plots import doctor
from meolut.recordings import open_recording
from meolut.sim import score

_GAINS = {"Too few bits": 0.04, "Right": 1.0, "Clipping": 5.0}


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


def _samples(path: Path) -> Figure:
    recording = open_recording(path)
    parts = next(recording.blocks(recording.captures[0])).real.ravel()
    dither = np.random.default_rng(0).uniform(-0.5, 0.5, len(parts)) / 128
    figure = Figure((9, 2.4), layout="constrained")
    for axes, (title, gain) in zip(figure.subplots(1, 3), _GAINS.items(), strict=True):
        axes.hist(
            np.clip(np.round((parts + dither) * gain * 128), -128, 127),
            np.arange(-128.5, 128),
            linewidth=2,
            histtype="step",
        )
        axes.set(title=title, xlabel="8-bit sample value", yticks=[])
    return figure


def first_evening() -> None:
    """What a station that is set up rightly shows at each step."""
    scenario = yaml.safe_load((ROOT / "config/scenarios/first-evening.yaml").read_text()) | {"mistakes": {}}
    scenario["beacons"] = scenario["beacons"][:1]
    with simulated(scenario | {"captures": 12, "duration_s": 5}) as station:
        records = meolut("replay", station, "--json", "--archive", archive := station.with_name("a.db")).records
        (status,) = meolut("status", "--archive", archive, "--json").records
        _samples(station.with_name("ant1.sigmf-meta")).savefig(IMAGES / "right-samples.png", dpi=90)
        beacon = yaml.safe_load(station.read_text())["reference_beacons"][0]
    doctor.spectra(status["antennas"]).savefig(IMAGES / "right-noise.png", dpi=90)
    doctor.sky_map(status["reception"]).savefig(IMAGES / "sky-map.png", dpi=90)
    fixes = [r for r in records if r["type"] == "fix" and (r["hex_id"], r["kind"]) == (beacon["hex_id"], "single")]
    figure = Figure((4.6, 4.2), layout="constrained")
    axes, to_km = figure.subplots(), 111.2 * np.array([np.cos(np.radians(beacon["lat"])), 1])
    for fix in fixes:
        at = to_km * (fix["lon"] - beacon["lon"], fix["lat"] - beacon["lat"])
        axes.add_patch(Circle(tuple(at), fix["ehe_m"] / 1e3, fill=False, color="C0", alpha=0.35))
        axes.plot(*at, "C0.")
    axes.plot(0, 0, "r+", markersize=14)
    axes.set(xlabel="east of the listed place, km", ylabel="north, km", aspect="equal")
    figure.savefig(IMAGES / "right-fixes.png", dpi=90)
    one = {"duration_s": 1.2, "beacons": {"cn0_dbhz": 38, "reference": True, "range_m": [0, 1e6]}}
    with simulated(scenario | one) as station:
        meolut("decode", station.with_name("ant1.sigmf-meta"), "--plot", path := IMAGES / "right-burst.png")
    # A picture of noise hardly compresses.
    Image.open(path).convert("RGB").resize((900, 472)).quantize(48).save(path, optimize=True)


if __name__ == "__main__":
    run_chosen([accuracy, copies, first_evening])
