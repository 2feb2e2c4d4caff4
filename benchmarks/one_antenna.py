"""One fixed antenna on a cheap radio, for docs/one-antenna.md."""

from benchmarks.harness import (
    SHARED,
    heading,
    meolut,
    row,
    run_chosen,
    skies,
    trial,
)
from benchmarks.tables import COLUMNS, from_burst, line
from meolut.records import Json
from meolut.sim import score
from meolut.sim.score import Outcome

_SKY: Json = {"duration_s": 20, "satellites": 30, "one_antenna": {}, "sample_rate_hz": 160e3}
_BEACONS: Json = {"count": 30, "cn0_dbhz": [26, 32]}
_THREE: Json = {"downlinks_hz": [1544.1e6, 1544.21e6, 1544.9e6], "spur_dbhz": 60}


def _line(name: str, outcomes: list[Outcome], strays: list[Json], kind: str = "single") -> None:
    also = "{decoded:.1%} decoded, {false} false, {KIND_within_5km:.1%} within 5 km, {mistaken:.2%} mistaken"
    line(name, outcomes, kind, also.replace("KIND", kind).format(**score.figures(outcomes, strays)))


def scenes() -> None:
    for name, beacons, seed, settings in (
        ("26 to 32 dB-Hz", _BEACONS, 2200, {}),
        ("22 to 27 dB-Hz", _BEACONS | {"cn0_dbhz": [22, 27]}, 2210, {}),
        ("Second generation", {"count": 15, "generation": 2, "cn0_dbhz": [26, 33]}, 2220, {}),
        ("90 ppm, 3 s", _BEACONS, 2290, {"one_antenna": {"crystal_ppm": -90, "late_s": 3}, "sample_rate_hz": 400e3}),
        ("Three downlinks", _BEACONS, 2250, {"one_antenna": _THREE, "sample_rate_hz": 1.2e6}),
        ("A gap every 2 s", _BEACONS, 2260, {"one_antenna": {"drop_s": 0.02}}),
    ):
        _line(name, *trial(skies(4, beacons, seed, **_SKY | settings), "generation" in beacons))


def repeaters() -> None:
    beacons = [_BEACONS | {"count": 10}, {"count": 3, "reference": True, "cn0_dbhz": 33}]
    settings = {"duration_s": 7, "captures": 4, "antenna_bias": {"toa_s": 3e-6, "foa_hz": 0.3}}
    outcomes, strays = trial(skies(4, beacons, 2270, **_SKY | settings))
    _line("Repeaters out, three references", [o for o in outcomes if o.sent["links"][0]["cn0_dbhz"] < 33], strays)


def second_generation_repeaters() -> None:
    beacons = {"count": 15, "generation": 2, "cn0_dbhz": [26, 33]}
    for name, flawless in (("default floor", False), ("floor of zero", True)):
        settings = {"antenna_bias": {"toa_s": 3e-6, "foa_hz": 0.3}, "flawless": flawless}
        outcomes = trial(skies(6, beacons, 2300, **_SKY | settings), True)
        _line(f"Second generation, repeaters out, no reference, {name}", *outcomes)


def few() -> None:
    settings = {"duration_s": 3, "captures": 13, "satellites": 12}
    outcomes, strays = trial(skies(10, _BEACONS | {"count": 6}, 2240, **_SKY | settings))
    outcomes = [o for o in outcomes if 3 <= len(o.sent["links"]) <= 4]
    _line("Three or four satellites", outcomes, strays)
    _line("The same after ten minutes", from_burst(outcomes, 13), strays, "multi")


def independent() -> None:
    if (folder := SHARED / "captures" / "dongle").is_dir():
        records = meolut("replay", folder / "station.yaml", "--json").records
        _line("Another simulator's capture", *score.attribute(score.read_truth(folder / "truth.jsonl"), records))


def noise() -> None:
    emitters = [{"kind": kind, "cn0_dbhz": [30, 50]} for kind in ("tone", "sweep", "voice", "bpsk")]
    settings = {"duration_s": 300, "emitters": emitters, "noise_steps_db": 6, "one_antenna": {"spur_dbhz": 60}}
    row("An hour of noise and interference: false records", len(trial(skies(12, [], 2280, **_SKY | settings), True)[1]))


if __name__ == "__main__":
    heading(*COLUMNS)
    run_chosen([scenes, repeaters, second_generation_repeaters, few, independent, noise])
