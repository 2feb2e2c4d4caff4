"""What each pooled station adds to the fixes, and whether its residuals show it to be set up wrongly."""

import math
from collections import deque
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtrc

from meolut.estimation.batch import SCALE, MeasurementBatch
from meolut.estimation.gaussian import NormalEquations
from meolut.estimation.posterior import Posterior
from meolut.estimation.solver import Solver
from meolut.estimation.survey import set_up_partials
from meolut.geo.frames import compass_point
from meolut.geo.timescale import format_utc
from meolut.locate.cusum import Cusum
from meolut.locate.tracks import baselines
from meolut.records import Json, Measurement

# The most that one beacon adds to the log odds of a wrong station, so that it takes two or more to exclude one.
_AGAINST, _EXCLUDED_FROM = 5.0, 4.0
# So many bursts in a row whose copies fit no satellite are no chance.
_UNFITTED = 4
# The priors of a diagnosis, and the scatter in seconds and hertz that it allows beside 5 % for being only linear.
_TIME_SIGMA_S = 300.0
_SITE_SIGMAS_M = (300e3, 300e3, 3e3)
_SCATTER = np.array([10e-6, 0.3])


@dataclass
class _Station:
    last_ns: int = 0
    bursts: int = 0
    # The single-burst fixes that it took part in, those that needed it, and the baselines that it added to them.
    fixes: int = 0
    needed: int = 0
    baselines: int = 0
    wrong: Cusum = field(default_factory=lambda: Cusum(0.05, (0.005, 2e4), (-2.0, _AGAINST)))
    # By beacon, what its residuals say of its time and position, with their number; kept while it is under suspicion.
    residuals: dict[str, tuple[NormalEquations, int]] = field(default_factory=dict)
    fitted: deque[bool] = field(default_factory=lambda: deque(maxlen=_UNFITTED))


class Peers:
    """Every station whose measurements come to this locator. With only one, nothing is held against it."""

    def __init__(self) -> None:
        self._stations: dict[str, _Station] = {}

    def heard(self, names: Iterable[str], time_ns: int) -> None:
        """Counts a burst that those stations have reported."""
        for name in names:
            station = self._stations.setdefault(name, _Station())
            station.last_ns, station.bursts = time_ns, station.bursts + 1
            station.wrong.expire(time_ns)
            station.residuals = {key: each for key, each in station.residuals.items() if key in station.wrong.ratios}

    def pardon(self, name: str) -> None:
        """Drops what is held against a station, which has corrected its set-up."""
        if old := self._stations.get(name):
            self._stations[name] = _Station(old.last_ns, old.bursts, old.fixes, old.needed, old.baselines)

    def judged(self, name: str, fitted: bool) -> None:
        """Notes whether a station's unassigned copies fitted the position that the others gave."""
        self._stations.setdefault(name, _Station()).fitted.append(fitted)

    def odds(self, names: Iterable[str]) -> dict[str, float]:
        """The prior odds, for a fix, that each of those stations is wrong."""
        if len(self._stations) < 2:
            return {}
        return {
            name: math.exp(min(self._stations.get(name, _Station()).wrong.log_odds(), 0.0)) for name in sorted(names)
        }

    def excluded(self, hex_id: str = "") -> set[str]:
        """The stations to keep out: of every fix, or of this beacon's because its own residuals leave no doubt."""
        return {
            name
            for name, station in self._stations.items()
            if station.wrong.log_odds() > _EXCLUDED_FROM or station.wrong.ratios.get(hex_id, (0, 0.0))[1] >= _AGAINST
        }

    def learn(self, batch: MeasurementBatch, found: Posterior, odds: dict[str, float]) -> None:
        """Takes a posterior that was evaluated with those odds. A beacon's newest one replaces its earlier ones."""
        newest = batch.measurements[-1]
        suspects = np.array([each.suspect for each in found.errors], object)
        for name in odds.keys() & set(batch.stations.tolist()):
            station = self._stations.setdefault(name, _Station())
            wrong = station.wrong.update(newest.hex_id, newest.toa_ns, found, suspects == name, odds[name])
            station.residuals.pop(newest.hex_id, None)
            last = batch.emission[batch.stations == name][-1]
            own = [
                m for m, at in zip(batch.measurements, batch.emission, strict=True) if (m.station, at) == (name, last)
            ]
            if wrong > 0.9 and len(own) > 1 and own[0].station_position_m:
                station.residuals[newest.hex_id] = _set_up_equations(own, found), 2 * len(own) - 2

    def credit(self, burst: Sequence[Measurement], before: Sequence[Measurement] = ()) -> None:
        """Counts a single-burst fix from those measurements, in place of the one from `before` more had come."""
        for rows, sign in ((before, -1), (burst, 1)):
            for name in {m.station for m in rows}:
                station = self._stations.setdefault(name, _Station())
                rest = baselines(m for m in rows if m.station != name)
                station.fixes += sign
                station.needed += sign * (rest < 2)
                station.baselines += sign * (baselines(rows) - rest)

    def problems(self) -> dict[str, str]:
        """For each station that is kept out, the reason and the remedy, in words that suit its owner too."""
        found = {
            name: "its copies fit no satellite where the other stations place the beacon. Check its position, its "
            "time and its orbits"
            for name, station in self._stations.items()
            if len(station.fitted) == _UNFITTED and not any(station.fitted)
        }
        return found | {name: _diagnosis(list(self._stations[name].residuals.values())) for name in self.excluded()}

    def summary(self) -> list[Json]:
        """A row for each station, for status; none while there is only one."""
        problems = self.problems()
        return [
            {
                "name": name,
                "last_burst": format_utc(station.last_ns, 1),
                "bursts": station.bursts,
                "fixes": station.fixes,
                "fixes_that_needed_it": station.needed,
                "satellites_added": round(station.baselines / max(station.fixes, 1), 1),
                "problem": problems.get(name),
            }
            for name, station in sorted(self._stations.items())
            if len(self._stations) > 1
        ]


def _set_up_equations(rows: Sequence[Measurement], found: Posterior) -> NormalEquations:
    """What one station's residuals in a burst say of the errors in its time and its position."""
    batch = MeasurementBatch([rows])
    site_m = np.array(rows[0].station_position_m)
    at = Solver(batch).linearise(found.state[0], 1.0)
    by_set_up = set_up_partials(batch, site_m, found.position_m[0])
    residuals = at.residuals[:2] + by_set_up["time"][..., 0] * [(m.clock_correction or (0.0, 0.0))[0] for m in rows]
    partials = {name: at.partials(name)[:2] for name in ("position", "velocity")} | by_set_up
    scatter = np.hypot(np.abs(SCALE) * _SCATTER, 0.05 * residuals.std(axis=1))[:, None]
    noise = (batch.sigma[:2] ** 2 + scatter**2)[:, None] * np.eye(len(rows))
    equations = NormalEquations.of(residuals, partials, noise, batch.reference)
    return equations.marginalise({"position": [found.sigma_m[0], found.sigma_m[0], 300.0], "velocity": [0.5]})


def _diagnosis(bursts: Sequence[tuple[NormalEquations, int]]) -> str:
    """Names the one mistake that explains a station's residuals, if there is one."""
    general = "its measurements disagree with the other stations'"
    if bursts:
        whole = NormalEquations.total([each for each, _ in bursts[-8:]])
        degrees = sum(n for _, n in bursts[-8:])
        priors: list[dict[Hashable, Sequence[float]]] = [
            {"time": [_TIME_SIGMA_S], "site": [0.0]},
            {"time": [0.0], "site": _SITE_SIGMAS_M},
        ]
        (time, site) = map(whole.solve, priors)
        fits = [whole.marginalise(prior).gram[0, 0] for prior in priors]
        if time.log_likelihood > site.log_likelihood + 3 and chdtrc(degrees, fits[0]) > 1e-4:
            ahead_s = float(time.mean[time.blocks["time"]][0])
            error = f"{abs(ahead_s):.0f} s {'fast' if ahead_s > 0 else 'slow'}"
            return f"{general}, as if its clock were {error}. Set its time"
        if site.log_likelihood > time.log_likelihood + 3 and chdtrc(degrees, fits[1]) > 1e-4:
            east_m, north_m, _ = site.mean[site.blocks["site"]]
            towards = compass_point(math.degrees(math.atan2(east_m, north_m)))
            where = f"about {math.hypot(east_m, north_m) / 1e3:.0f} km {towards} of where its station file says"
            return f"{general}, as if it stood {where}. Correct its `lat` and `lon`"
    return (
        f"{general}, and no one steady error explains that. Check whether its clock jumps, and its position and orbits"
    )
