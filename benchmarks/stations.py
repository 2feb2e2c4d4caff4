"""Stations with biases, simulated and real, for docs/accuracy.md."""

import re
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.harness import SHARED, heading, meolut, row, run_chosen, skies, trial
from benchmarks.tables import COLUMNS, from_burst, line
from meolut.geo.frames import distance_m
from meolut.locate.calibration.calibrator import Calibrator
from meolut.locate.locator import Locator
from meolut.records import Json, to_json
from meolut.settings.references import ReferenceBeacon, system_beacons
from meolut.sim import measurements, score
from meolut.sim.measurements import Flaws
from meolut.sim.scenario import Scenario
from meolut.sim.score import Outcome
from meolut.sim.sky import Sky

_TRAFFIC: list[Json] = [
    {"count": 7, "cn0_dbhz": [36, 44]},
    {"count": 3, "cn0_dbhz": [36, 44], "waves_m": [0.5, 4], "speed_mps": [0, 1]},
    {"count": 2, "cn0_dbhz": [36, 44], "speed_mps": [0.05, 0.5]},
]
_FLOOR = (2e-6, 0.04)


def _located(scenario: Json, flaws: Flaws) -> list[Outcome]:
    """With the default floor. The reference beacons' own bursts are not scored."""
    sky = Sky(Scenario.model_validate(scenario))
    sent = {burst.beacon.hex_id: burst for burst in sky.bursts if burst.beacon.group.reference}
    listed = [ReferenceBeacon(hex_id=name, lat=b.lat, lon=b.lon, height_m=b.height_m) for name, b in sent.items()]
    locator, bursts = Locator(calibration=Calibrator(listed)), list(measurements.draw(sky, None, flaws))
    # By default a station expects an atmosphere, even where the scenario has none.
    fixes = [to_json(fix) for _, rows in bursts for fix in locator.add([replace(m, atmosphere=True) for m in rows])]
    return [o for o in score.attribute([truth for truth, _ in bursts], fixes)[0] if o.sent["hex_id"] not in sent]


def learning() -> None:
    """Measurements are drawn from the truth, with no signals."""
    air, references = {"atmosphere": {"tecu": 30}}, {"count": 4, "cn0_dbhz": 42, "reference": True}
    still = [{"count": 12, "cn0_dbhz": 38}]
    for name, beacons, flaws, settings in (
        ("Flawless", still, Flaws(), {}),
        ("Flawless, 30 TECU", still, Flaws(), air),
        ("2 us, 0.05 Hz", _TRAFFIC, Flaws((2e-6, 0.05), floor=_FLOOR), air),
        ("5 us, 0.4 Hz", _TRAFFIC, Flaws((5e-6, 0.4), floor=_FLOOR), air),
        ("The same, four references", [*_TRAFFIC, references], Flaws((5e-6, 0.4), floor=_FLOOR), air),
        ("10 us, 0.3 Hz, changing in 400 s", _TRAFFIC, Flaws((10e-6, 0.3), 400, _FLOOR), air),
        ("60 us, 2.5 Hz", _TRAFFIC, Flaws((60e-6, 2.5), floor=_FLOOR), air),
    ):
        scenarios = skies(8, beacons, 2100, duration_s=45, captures=14, **settings)
        outcomes = [outcome for scenario in scenarios for outcome in _located(scenario, flaws)]
        line(f"{name}: first burst", from_burst(outcomes, 1, 1), "single")
        for kind in ("single", "multi"):
            line(f"{name}: after ten minutes, {kind}", from_burst(outcomes, 12), kind)


def uncalibrated() -> None:
    beacons: list[Json] = [{"count": 2, "cn0_dbhz": 42, "reference": True}, {"count": 10, "cn0_dbhz": 38}]
    settings = {"duration_s": 3, "captures": 6, "antenna_bias": {"toa_s": 150e-6, "foa_hz": 4}}
    outcomes = [o for o in trial(skies(10, beacons, 70, **settings))[0] if o.sent["links"][0]["cn0_dbhz"] < 40]
    line("150 us and 4 Hz unknown, 6 bursts", from_burst(outcomes, 6), "multi")
    line("150 us and 4 Hz unknown, every single burst", outcomes, "single")


def _log_lines(name: str, path: Path, places: Mapping[str, tuple[float, float]]) -> None:
    fixes = [fix for fix in meolut("locate", path, "--json").records if fix["hex_id"] in places]
    for kind in ("single", "multi"):
        chosen = [fix for fix in fixes if fix["kind"] == kind]
        errors_m = np.array([distance_m(fix["lat"], fix["lon"], *places[fix["hex_id"]]) for fix in chosen])
        radii_m = np.array([fix["ehe_m"] for fix in chosen])
        moving, conflicts = (
            sum(f["motion"] == "moving" for f in chosen),
            sum(f["encoded"] == "conflicts" for f in chosen),
        )
        also = f"{np.mean(errors_m <= 5000):.1%} within 5 km, {moving} moving, {conflicts} conflicts"
        figures = *np.quantile(errors_m, [0.5, 0.95]), "", np.mean(errors_m <= radii_m), np.median(radii_m)
        row(f"{name}, {kind}", len(chosen), "", *figures, also)


def logs() -> None:
    if not (folder := SHARED / "measurements").is_dir():
        row("A real station's logs", "need ../shared/measurements")
        return
    references = {beacon.hex_id: (beacon.lat, beacon.lon) for beacon in system_beacons()}
    others = {}
    for hex_id, words in re.findall(r"^\| `(\w{15})` \|(.*)", (folder / "README.md").read_text(), re.MULTILINE):
        lat, lon = np.array(re.findall(r"([\d.]+) N, ([\d.]+) E", words), float).mean(axis=0)
        others[hex_id] = lat, lon
    august = folder / "bengaluru_2023-08-12.csv"
    _log_lines("December", folder / "bengaluru_2023-12-04.csv", references)
    _log_lines("August", august, references | others)
    with tempfile.TemporaryDirectory() as name:
        rows = [text for text in august.read_text().splitlines() if not any(hex_id in text for hex_id in references)]
        (path := Path(name) / "log.csv").write_text("\n".join(rows))
        _log_lines("August without the reference beacons' rows", path, others)


if __name__ == "__main__":
    heading(*COLUMNS)
    run_chosen([learning, uncalibrated, logs])
