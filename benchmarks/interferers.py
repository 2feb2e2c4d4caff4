"""Locating interferers, and decoding among them, for docs/interferers.md."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np

from benchmarks.harness import heading, meolut, row, run_chosen, running, simulated, skies, tree_cpu_s, trial
from meolut.geo.frames import distance_m
from meolut.records import Json
from meolut.sim import score

_REFERENCES = {"count": 3, "reference": True, "cn0_dbhz": [34, 44]}
_FOUR = [{"kind": "tone", "count": 3, "cn0_dbhz": [34, 44]}, {"kind": "voice", "cn0_dbhz": [46, 56]}]
_OTHERS = [{"kind": kind, "cn0_dbhz": [40, 48]} for kind in ("sweep", "bpsk", "pulses")]
_EVENT = {"kind": "tone", "cn0_dbhz": [34, 44], "on_s": [11.0, 12.0]}
_REAL = {"flawless": False, "atmosphere": {"tecu": 30}, "antenna_bias": {"toa_s": 3e-6, "foa_hz": 0.3}}
_ONE = {"one_antenna": {}, "satellites": 30}


def _sites(scenario: Json) -> tuple[list[tuple[float, float, bool]], int]:
    """Each interferer's error, radius and whether its kind was named rightly; and how many sites match none."""
    with simulated(scenario) as station:
        sites = [r for r in meolut("replay", station, "--json").records if r["type"] == "emitter"]
        path = station.with_name("emitters.jsonl")
        truth = score.read_truth(path) if path.exists() else []
    found, names = [], {"tone": "carrier", "voice": "speech", "bpsk": "data"}
    for sent in truth:
        # One antenna's crystal moves every frequency by 3 kHz.
        near = [site for site in sites if site["lat"] is not None and abs(site["freq_hz"] - sent["freq_hz"]) < 7e3]
        errors = [distance_m(sent["lat"], sent["lon"], site["lat"], site["lon"]) for site in near]
        if near and min(errors) < 100e3:
            sites.remove(site := near[int(np.argmin(errors))])
            found.append((min(errors), site["ehe_m"], site["modulation"] == names.get(sent["kind"], sent["kind"])))
        else:
            found.append((np.inf, np.nan, False))
    return found, len(sites)


def _case(name: str, scenarios: list[Json]) -> None:
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(_sites, scenarios))
    errors_m, radii_m, named = np.array([each for found, _ in results for each in found]).reshape(-1, 3).T
    located, extra = np.isfinite(errors_m), sum(count for _, count in results)
    if not located.any():
        return row(name, len(errors_m), 0, *["-"] * 5, extra)
    shares = (100 * np.mean(each) for each in (errors_m < 10e3, (errors_m < radii_m)[located], named[located]))
    return row(name, len(errors_m), int(located.sum()), np.median(errors_m), np.nanmedian(radii_m), *shares, extra)


def dishes() -> None:
    _case("Six dishes, 20 s", skies(16, _REFERENCES, 3200, duration_s=20, emitters=_FOUR, **_REAL))


def one_antenna() -> None:
    _case("One antenna, 30 s", skies(16, _REFERENCES, 3220, duration_s=30, emitters=_FOUR, **_ONE, **_REAL))


def other_kinds() -> None:
    common = {"duration_s": 20, "emitters": [*_OTHERS, _EVENT], **_REAL}
    _case("Six dishes: a sweep, data, pulses and a one-second carrier", skies(6, _REFERENCES, 3240, **common))
    _case("One antenna: the same", skies(6, _REFERENCES, 3250, **common, **_ONE))


def an_hour() -> None:
    settings = {"duration_s": 4, "captures": 61, "capture_period_s": 60, "emitters": _FOUR[0], **_ONE, **_REAL}
    _case("One antenna, carriers for an hour", skies(6, _REFERENCES, 3260, **settings))


def local_signals() -> None:
    rng = np.random.default_rng(0)

    def local(scenario: Json) -> Json:
        kinds = ["tone"] * 8 + ["telephone"]
        offsets_hz = np.append(rng.uniform(-40e3, 40e3) + rng.uniform(-4e3, 4e3, 5), rng.uniform(-45e3, 45e3, 4))
        carriers = zip(kinds, offsets_hz.tolist(), rng.uniform(35, 55, 9).tolist(), strict=True)
        return scenario | {
            "carriers": [{"kind": k, "freq_hz": 1544.1e6 + hz, "cn0_dbhz": db} for k, hz, db in carriers]
        }

    common = {"duration_s": 300, "noise_steps_db": 6, "radar": {"over_noise_db": 15}, **_REAL}
    _case("Local signals: one antenna, an hour", list(map(local, skies(12, _REFERENCES, 3270, **common, **_ONE))))
    _case("Local signals: four dishes, 15 minutes", list(map(local, skies(3, _REFERENCES, 3290, antennas=4, **common))))


def decoding() -> None:
    heading("Station", "Bursts", "Decoded, %", "Wrong messages")
    beacons = {"count": 50, "cn0_dbhz": [34, 44], "period_s": [9, 11]}
    for name, count, keys in (("Six dishes", 40, {}), ("One dish", 8, {"antennas": 1}), ("One antenna", 4, _ONE)):
        traffic = beacons | ({"count": 20, "cn0_dbhz": [28, 36]} if keys is _ONE else {})
        figures = score.decoding_figures(*trial(skies(count, traffic, 3600, duration_s=102, emitters=_FOUR, **keys)))
        row(name, figures["bursts"], f"{100 * figures['decoded']:.2f}", figures["false"])


def live() -> None:
    """Both stations run at once, so that a busy spell on the machine falls on both."""
    heading("Live, six dishes and 50 beacons", "Cores, no interferer", "Four interferers")
    traffic = {"count": 50, "cn0_dbhz": [34, 44]}
    with ExitStack() as stack:
        scenarios = [skies(1, traffic, 3400, duration_s=135, emitters=emitters)[0] for emitters in ([], _FOUR)]
        stations = [stack.enter_context(simulated(scenario, True)) for scenario in scenarios]
        pids = [stack.enter_context(running("run", station, "--port", 0)) for station in stations]
        time.sleep(10)
        for name in ("First minute", "Second minute"):
            before_s = list(map(tree_cpu_s, pids))
            time.sleep(60)
            row(name, *((tree_cpu_s(pid) - was_s) / 60 for pid, was_s in zip(pids, before_s, strict=True)))


if __name__ == "__main__":
    columns = "Found", "Median error, m", "Median radius, m", "Within 10 km, %", "Inside radius, %", "Named rightly, %"
    heading("Case", "Interferers", *columns, "Other sites")
    run_chosen([dishes, one_antenna, other_kinds, an_hour, local_signals, decoding, live])
