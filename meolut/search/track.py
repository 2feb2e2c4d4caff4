"""One track for an incident, merged from its fixes and its beacon's own GNSS positions by a Kalman smoother.

The fixes stay as they are: they never use the beacon's own position.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from meolut.arrays import Floats
from meolut.geo.coast import LAND
from meolut.geo.ellipse import covariance_m2
from meolut.geo.frames import distance_m, from_plane, to_plane_m
from meolut.geo.places import shoreline
from meolut.geo.timescale import NS, format_utc, parse_utc
from meolut.geo.units import KNOT_MPS
from meolut.records import Json
from meolut.search import dynamics
from meolut.search.dynamics import POSITION, VELOCITY, Dynamics

# A `multi` fix holds this much of the past, so only those that lie further apart are independent.
_WINDOW_S = 600.0
# A fix's biases last for hours, and no number of fixes averages this share of the best one's radius away.
_LASTING_SHARE = 0.7
# A GNSS position that has just changed is at most a burst old. The first one heard may be far older.
_FRESH_S, _STALE_S, _GNSS_M = 30.0, 600.0, 30.0
# Beyond this chi-squared of two degrees of freedom an observation contradicts the track.
_GATE = 32.0
_STEEPEST_S = 20.0


class Encoded(NamedTuple):
    """The position in one burst's message, with the size of its steps."""

    time_ns: int
    lat: float
    lon: float
    step_deg: float


class _Observation(NamedTuple):
    time_ns: int
    rows: Floats
    values: Floats
    covariance: Floats
    is_fix: bool


class Track(NamedTuple):
    """A smoothed track in the plane about `origin`, with a row for each time.

    Attributes:
        motion: The class of motion whose dynamics it follows.
        floor_m: The standard deviation of the error that all its positions share.
        gnss_positions: How many of the beacon's own positions it holds; `gnss_refused` contradicted the fixes.
        fix: The newest fix.
    """

    origin: tuple[float, float]
    times_ns: list[int]
    states: Floats
    covariances: Floats
    motion: str
    dynamics: Dynamics
    floor_m: float
    bursts: int
    gnss_positions: int
    gnss_refused: int
    fix: Json | None

    def covariance(self, row: int) -> Floats:
        """The covariance of one row's state, with the error that all rows share."""
        return np.asarray(self.covariances[row] + self.floor_m**2 * POSITION.T @ POSITION)

    def record(self) -> Json:
        """The track as docs/search.md describes it."""
        lats, lons = from_plane(*self.origin, self.states @ POSITION.T)
        points = [
            {"time": format_utc(time_ns), "lat": float(lats[row]), "lon": float(lons[row])}
            | {"ehe_m": _radius_m(self.covariance(row)[:2, :2])}
            for row, time_ns in enumerate(self.times_ns)
        ]
        velocity_mps, covariance = VELOCITY @ self.states[-1], VELOCITY @ self.covariances[-1] @ VELOCITY.T
        speed_mps, course_rad = math.hypot(*velocity_mps), math.atan2(*velocity_mps)
        along, across = np.array([[np.sin(course_rad), np.cos(course_rad)], [np.cos(course_rad), -np.sin(course_rad)]])
        speed_error_mps, across_mps = (1.96 * math.sqrt(max(axis @ covariance @ axis, 0)) for axis in (along, across))
        has_course = speed_mps > max(speed_error_mps, across_mps, 0.01)
        found = points[-1] | {
            "merged": True,
            "motion_class": self.motion,
            "speed_mps": speed_mps,
            "speed_error_mps": speed_error_mps,
            "course_deg": math.degrees(course_rad) % 360 if has_course else None,
            "course_error_deg": math.degrees(math.asin(across_mps / speed_mps)) if has_course else None,
            "bursts": self.bursts,
            "gnss_positions": self.gnss_positions,
            "gnss_refused": self.gnss_refused,
        }
        return found | {"text": _in_words(found), "points": points}


def _in_words(track: Json) -> str:
    if track["motion_class"] == "at_rest":
        return "at rest"
    speed, error = track["speed_mps"] / KNOT_MPS, track["speed_error_mps"] / KNOT_MPS
    digits = 1 if speed + error < 20 else 0
    if track["course_deg"] is None:
        return f"under {math.ceil(10 * (speed + error)) / 10:.{digits}f} knots, in a direction that cannot be told"
    course = f"{round(track['course_deg']) % 360:03d}° ± {math.ceil(track['course_error_deg'])}°"
    return f"{speed:.{digits}f} ± {max(error, 10**-digits):.{digits}f} knots towards {course}"


def _radius_m(covariance: Floats) -> float:
    """The 95 % radius of a Gaussian, by Harter's approximation, which is good to 1 % and needs no compiler."""
    least, most = np.sqrt(np.maximum(np.linalg.eigvalsh(covariance), 1e-6))
    return float(most * np.polyval([0.371625, 0.114151, 0.004071, 1.960790], least / most))


def _motion(
    fix: Json | None, encoded: Sequence[Encoded], origin: tuple[float, float], changes: Sequence[Encoded]
) -> str:
    """The class of motion. On water even a beacon that lies still may begin to drift."""
    motion = fix and (fix.get("motion_class") or ("under_way" if fix["motion"] == "moving" else "at_rest"))
    if not fix and len(changes) > 1:
        before, last = changes[-2:]
        moved_m = distance_m(before.lat, before.lon, last.lat, last.lon) - 160e3 * max(before.step_deg, last.step_deg)
        speed_mps = moved_m / max((encoded[-1].time_ns - before.time_ns) / NS, _STEEPEST_S)
        motion = "in_flight" if speed_mps > 40 else "under_way" if speed_mps > 3 else None
    if motion in (None, "at_rest"):
        return "at_rest" if shoreline.cover(*origin) == LAND else "afloat"
    return str(motion)


def _independent(fixes: Sequence[Json], flying: bool) -> Iterator[Json]:
    """The fixes that share no burst, newest first. An aircraft forgets its past quickly, so all of its fixes count."""
    before_ns = math.inf
    for fix in reversed(fixes):
        if (time_ns := parse_utc(fix["time"])) < before_ns:
            before_ns = time_ns - (0 if flying or fix["kind"] == "single" else _WINDOW_S * NS)
            yield fix


def _of_fix(fix: Json, origin: tuple[float, float], with_velocity: bool) -> _Observation:
    # The ellipse of an ambiguous fix describes only one of its places.
    axes_m = (fix["ehe_m"], fix["ehe_m"]) if fix["candidates"] else (fix["major_m"], fix["minor_m"])
    covariance = covariance_m2(*axes_m, fix["azimuth_deg"])
    rows, values = POSITION, to_plane_m(*origin, fix["lat"], fix["lon"])
    if with_velocity and (spread := fix.get("velocity_covariance_m2_s2")):
        rows, values = np.vstack([POSITION, VELOCITY]), np.append(values, fix["mean_velocity_en_mps"])
        covariance = block_diag(covariance, np.array([spread[:2], spread[1:]]) + 0.02**2 * np.eye(2))
    return _Observation(parse_utc(fix["time"]), rows, values, covariance, True)


def _of_gnss(changes: Sequence[Encoded], origin: tuple[float, float], speed_mps: float) -> Iterator[_Observation]:
    for number, each in enumerate(changes):
        sigma_m = math.hypot(111e3 * each.step_deg / 12**0.5, _GNSS_M, speed_mps * (_FRESH_S if number else _STALE_S))
        yield _Observation(
            each.time_ns, POSITION, to_plane_m(*origin, each.lat, each.lon), sigma_m**2 * np.eye(2), False
        )


def _smooth(model: Dynamics, observations: Sequence[_Observation]) -> tuple[Floats, Floats, int]:
    """The state and its covariance at each observation, by Rauch, Tung and Striebel; and the last restart."""
    state, covariance, first = np.zeros(2 * dynamics.STATES), model.prior(), 0
    steps = list[tuple[Floats, Floats, Floats, Floats, Floats]]()
    for row, seen in enumerate(observations):
        transition, added = model.step((seen.time_ns - observations[max(row - 1, 0)].time_ns) / NS)
        state, covariance = transition @ state, transition @ covariance @ transition.T + added
        surprise, spread = seen.values - seen.rows @ state, seen.rows @ covariance @ seen.rows.T + seen.covariance
        if surprise @ np.linalg.solve(spread, surprise) > _GATE:
            # The beacon was carried, or has come to rest. What is newest counts, so the track begins again.
            state, covariance, first = np.zeros_like(state), model.prior(), row
            surprise, spread = seen.values, seen.rows @ covariance @ seen.rows.T + seen.covariance
        gain = np.linalg.solve(spread, seen.rows @ covariance).T
        kept, predicted = np.eye(len(state)) - gain @ seen.rows, (state, covariance)
        state, covariance = state + gain @ surprise, kept @ covariance @ kept.T + gain @ seen.covariance @ gain.T
        steps.append((state, covariance, *predicted, transition))
    states, covariances = (np.array([step[n] for step in steps]) for n in (0, 1))
    for row in range(len(steps) - 2, first - 1, -1):
        ahead, ahead_covariance, transition = steps[row + 1][2:]
        gain = np.linalg.solve(ahead_covariance, transition @ covariances[row]).T
        states[row] += gain @ (states[row + 1] - ahead)
        covariances[row] += gain @ (covariances[row + 1] - ahead_covariance) @ gain.T
    return states, covariances, first


def _agrees(each: Encoded, fixes: Sequence[Json], times_ns: Sequence[int], speed_mps: float) -> bool:
    """Whether a GNSS position lies where the fix nearest to it in time allows."""
    if not fixes:
        return True
    nearest = int(np.abs(np.subtract(times_ns, each.time_ns)).argmin())
    fix, apart_s = fixes[nearest], abs(times_ns[nearest] - each.time_ns) / NS + _STALE_S
    allowed_m = 2 * fix["ehe_m"] + 111e3 * each.step_deg + 3 * _GNSS_M + 2 * speed_mps * apart_s
    return bool(distance_m(fix["lat"], fix["lon"], each.lat, each.lon) < allowed_m)


def merge(fixes: Sequence[Json], encoded: Sequence[Encoded]) -> Track | None:
    """The track of one beacon's fixes, one for each burst, and encoded positions. Both come oldest first."""
    # A beacon repeats a position until its GNSS receiver next runs, so only a change is news.
    changes = [
        each for before, each in zip([None, *encoded], encoded, strict=False) if not before or before[1:] != each[1:]
    ]
    if not (fixes or changes):
        return None
    fix = fixes[-1] if fixes else None
    origin = (fix["lat"], fix["lon"]) if fix else (changes[-1].lat, changes[-1].lon)
    motion = _motion(fix, encoded, origin, changes)
    speed_mps = math.hypot(*(fix and (fix.get("mean_velocity_en_mps") or fix["velocity_en_mps"])) or (0, 0))
    model = dynamics.of(motion, speed_mps)
    # How fast a GNSS position goes out of date.
    staling_mps = math.hypot(speed_mps, 0.3 * (motion != "at_rest")) if fix else model.speed_mps
    times_ns = [parse_utc(each["time"]) for each in fixes]
    gnss = [
        seen
        for each, seen in zip(changes, _of_gnss(changes, origin, staling_mps), strict=True)
        if _agrees(each, fixes, times_ns, staling_mps)
    ]
    own = [_of_fix(each, origin, motion != "at_rest") for each in _independent(fixes, motion == "in_flight")]
    observations = sorted([*gnss, *own], key=lambda seen: seen.time_ns)
    states, covariances, first = _smooth(model, observations)
    # Of several rows at one time, the last has them all.
    rows = list({seen.time_ns: row for row, seen in enumerate(observations) if row >= first}.values())
    used = observations[first:]
    best_m = min(math.sqrt(np.trace(seen.covariance[:2, :2]) / 2) for seen in used)
    floor_m2 = (_LASTING_SHARE * best_m) ** 2 - np.trace(covariances[-1][:2, :2]) / 2
    return Track(
        origin,
        [observations[row].time_ns for row in rows],
        states[rows],
        covariances[rows],
        motion,
        model,
        math.sqrt(max(floor_m2, 0)),
        sum(time_ns > used[0].time_ns - _WINDOW_S * NS for time_ns in times_ns),
        sum(not seen.is_fix for seen in used),
        len(changes) - len(gnss),
        fix,
    )
