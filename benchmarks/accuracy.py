"""The calm sky of docs/accuracy.md, with its estimators and solvers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from benchmarks.harness import IMAGES, heading, meolut, row, run_chosen, simulated, skies, trial
from benchmarks.tables import COLUMNS, from_burst, line
from meolut.records import Json
from meolut.sim import score
from meolut.sim.score import Outcome

_DENSE: Json = {"duration_s": 20}
_TWELVE: Json = {"duration_s": 3, "captures": 12}


def _differences(outcomes: Sequence[Outcome]) -> str:
    return "TDOA {tdoa_vs_bound:.2f}, FDOA {fdoa_vs_bound:.2f} of the bound".format(
        **score.measurement_figures(outcomes)
    )


def static() -> None:
    outcomes, _ = trial(skies(8, {"count": 80, "cn0_dbhz": 34.8}, 10, **_DENSE))
    line("34.8 dB-Hz, static", outcomes, "single", _differences(outcomes))
    odd = [{"count": 40, "cn0_dbhz": 34.8, "edges": edges, "wander_hz": 0.3} for edges in ("straight", "lopsided")]
    outcomes, _ = trial(skies(8, odd, 20, **_DENSE))
    line("Straight or lopsided edges, 0.3 Hz wander", outcomes, "single", _differences(outcomes))


def second_generation() -> None:
    outcomes, strays = trial(skies(8, {"count": 50, "generation": 2, "cn0_dbhz": 30.55}, 90, duration_s=12), True)
    decoded = np.mean([bool(outcome.records["detection"]) for outcome in outcomes])
    toa_us = score.measurement_figures(outcomes)["toa_rms_us"]
    bound_us = 1e6 * np.sqrt(np.mean([link["toa_bound_s"] ** 2 for o in outcomes for link in o.sent["links"]]))
    toa = f"TOA {toa_us:.2f} us, bound {bound_us:.2f}"
    also = f"{decoded:.1%} decoded, {len(strays)} false records, {toa}, {_differences(outcomes)}"
    line("Second generation, 30.55 dB-Hz", outcomes, "single", also)


def mixed() -> None:
    groups = [{"count": 50, "cn0_dbhz": 34.8}, {"count": 50, "generation": 2, "cn0_dbhz": 30.55}]
    outcomes, strays = trial(skies(6, groups, 300, duration_s=50), True)
    for name, digits in (("first", 15), ("second", 23)):
        own = [outcome for outcome in outcomes if len(outcome.sent["hex_id"]) == digits]
        also = f"{score.figures(own, strays)['decoded']:.1%} decoded, {len(strays)} false records, {_differences(own)}"
        line(f"100 beacons of both generations: the {name}", own, "single", also)


def tracks() -> None:
    outcomes, _ = trial(skies(12, {"count": 10, "cn0_dbhz": 34.8}, 30, **_TWELVE))
    line("34.8 dB-Hz, 12 bursts", from_burst(outcomes, 12), "multi")
    line("34.8 dB-Hz, 2 to 12 bursts", from_burst(outcomes, 2), "multi")
    outcomes, _ = trial(skies(6, {"count": 12, "cn0_dbhz": 38}, 40, antennas=2, **_TWELVE))
    last = from_burst(outcomes, 12)
    ratio = np.median([o.error_m("multi") / o.sent["multi_bound_m"] for o in last])
    twofold = sum(bool(fix["candidates"]) for o in last for fix in o.records["multi"])
    line("Two satellites, 12 bursts", last, "multi", f"median {ratio:.2f} of the bound; {twofold} ambiguous")
    line("Two satellites, 2 to 12 bursts", from_burst(outcomes, 2), "multi")


def moving() -> None:
    outcomes, _ = trial(skies(8, {"count": 10, "cn0_dbhz": 38, "speed_mps": [0.5, 5]}, 50, **_TWELVE))
    line("0.5 to 5 m/s, one burst", outcomes, "single")
    line("0.5 to 5 m/s, 12 bursts", from_burst(outcomes, 12), "multi")
    line("0.5 to 5 m/s, 2 to 12 bursts", from_burst(outcomes, 2), "multi")
    aircraft = {"count": 80, "cn0_dbhz": 38, "speed_mps": [50, 250], "altitude_m": [0, 12_000]}
    line("50 to 250 m/s, 0 to 12 km up, one burst", trial(skies(8, aircraft, 60, **_DENSE))[0], "single")


def caf_map() -> None:
    outcomes: dict[str, list[Outcome]] = {"newton": [], "caf-map": []}
    cpu_s = dict.fromkeys(outcomes, 0.0)
    for scenario in skies(3, {"count": 70, "cn0_dbhz": 34.8}, 80, **_DENSE):
        with simulated(scenario) as station:
            for solver in outcomes:
                run = meolut("replay", station, "--json", "--solver", solver)
                outcomes[solver] += score.attribute(score.read_truth(station.with_name("truth.jsonl")), run.records)[0]
                cpu_s[solver] += run.cpu_s
    for solver, found in outcomes.items():
        line(f"`--solver {solver}`", found, "single", f"{cpu_s[solver] / len(found):.2f} CPU s a burst, all included")


def _stein(cn0_dbhz: Any) -> tuple[Any, Any]:
    """For one antenna of an equal pair: a 0.52 s burst in 3 kHz, with an rms bandwidth of 470 Hz."""
    width_hz, duration_s = 3e3, 0.52
    snr = 10 ** (cn0_dbhz / 10) / width_hz
    root = np.sqrt(2 * width_hz * duration_s * 2 / (2 / snr + 1 / snr**2))
    return 1e6 / (2 * np.pi * 470 * root), 0.55 / (duration_s * root)


def estimators() -> None:
    levels = np.array([27.0, 30.0, 34.8, 40.0, 46.0])
    results: dict[str, list[tuple[float, float]]] = {"replica": [], "pairwise": [], "prototype": []}
    bounds = []
    for level in levels.tolist():
        beacons = {"count": 40, "cn0_dbhz": level, "rise_s": 150e-6, "short_share": 0}
        with simulated(skies(1, beacons, 100, duration_s=14)[0]) as station:
            truth = score.read_truth(station.with_name("truth.jsonl"))
            bounds.append(
                np.mean([(1e6 * k["toa_bound_s"], k["foa_bound_hz"]) for b in truth for k in b["links"]], axis=0)
            )
            for name, found in results.items():
                records = meolut("replay", station, "--json", "--estimator", name).records
                figures = score.measurement_figures(score.attribute(truth, records)[0])
                found.append((figures["tdoa_vs_bound"], figures["fdoa_vs_bound"]))
    heading("C/N0, dB-Hz", "Bound, us / Hz", *(f"`{name}`, times the bound" for name in results))
    for at, level in enumerate(levels.tolist()):
        row(level, "{:.1f} / {:.3f}".format(*bounds[at]), *("{:.2f} / {:.2f}".format(*r[at]) for r in results.values()))
    _plot_estimators(levels, bounds, results)


def _plot_estimators(levels: Any, bounds: Any, results: dict[str, list[tuple[float, float]]]) -> None:
    figure = Figure((10, 4), layout="constrained")
    for axis, (axes, label) in enumerate(zip(figure.subplots(1, 2), ("time, µs", "frequency, Hz"), strict=True)):
        bound = np.array(bounds)[:, axis]
        for name, found in results.items():
            axes.semilogy(levels, bound * np.array(found)[:, axis], "o-", label=name)
        axes.semilogy(levels, bound, "k-", label="Cramér-Rao bound")
        axes.semilogy(levels, _stein(levels)[axis], "k:", label="Stein, 3 kHz")
        axes.set(xlabel="C/N0, dB-Hz", ylabel=f"error per antenna in {label}")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelleft=False)
        axes.grid(True, "both", alpha=0.3)
    axes.legend()
    IMAGES.mkdir(exist_ok=True)
    figure.savefig(IMAGES / "estimators.png", dpi=80)


if __name__ == "__main__":
    heading(*COLUMNS)
    run_chosen([static, second_generation, mixed, tracks, moving, caf_map, estimators])
