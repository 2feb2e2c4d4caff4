"""One fixed antenna on a cheap radio, for docs/one-antenna.md."""

from benchmarks.harness import SHARED, heading, meolut, run_chosen, skies, trial
from benchmarks.tables import COLUMNS, line
from meolut.records import Json
from meolut.sim import score
from meolut.sim.score import Outcome

_SKY: Json = {"duration_s": 20, "satellites": 30, "one_antenna": {}, "sample_rate_hz": 160e3}
_BEACONS: Json = {"count": 30, "cn0_dbhz": [26, 32]}


def _line(name: str, outcomes: list[Outcome], strays: list[Json]) -> None:
    also = "{decoded:.1%} decoded, {false} false, {single_within_5km:.1%} within 5 km, {mistaken:.2%} mistaken"
    line(name, outcomes, "single", also.format(**score.figures(outcomes, strays)))


def simulated() -> None:
    for name, beacons, seed, settings in (
        ("26 to 32 dB-Hz", _BEACONS, 2200, {}),
        ("22 to 27 dB-Hz", _BEACONS | {"cn0_dbhz": [22, 27]}, 2210, {}),
        ("Second generation", {"count": 15, "generation": 2, "cn0_dbhz": [26, 33]}, 2220, {}),
        ("12 ppm and 0.3 s out", _BEACONS, 2230, {"one_antenna": {"crystal_ppm": -12, "late_s": 0.3}}),
        ("A constellation of 12", _BEACONS, 2240, {"satellites": 12}),
    ):
        _line(name, *trial(skies(4, beacons, seed, **_SKY | settings), "generation" in beacons))


def independent() -> None:
    if (folder := SHARED / "captures" / "dongle").is_dir():
        records = meolut("replay", folder / "station.yaml", "--json").records
        _line("Another simulator's capture", *score.attribute(score.read_truth(folder / "truth.jsonl"), records))


if __name__ == "__main__":
    heading(*COLUMNS)
    run_chosen([simulated, independent])
