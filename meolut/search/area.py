"""The area in which a beacon should lie at a later time, from many paths drawn from its track."""

import math
from collections.abc import Iterator

import numpy as np
import shapely

from meolut.arrays import Array, Floats
from meolut.errors import InputError
from meolut.geo import places
from meolut.geo.coast import LAND
from meolut.geo.ellipse import ELLIPSE_SIGMAS
from meolut.geo.frames import from_plane
from meolut.geo.places import shoreline
from meolut.geo.sighting import FASTEST_MPS
from meolut.geo.timescale import NS, format_utc
from meolut.geo.units import KNOT_MPS, NM_M
from meolut.records import VERSION, Json
from meolut.search.dynamics import POSITION, VELOCITY
from meolut.search.leeway import Wind
from meolut.search.shore import Shore
from meolut.search.track import Track

MAX_AFTER_S = 72 * 3600
NOTICE = (
    "This is an aid to planning a search, from a station that is not commissioned. It replaces no rescue centre's plan."
)
_PATHS, _STEPS = 2000, 16
_FURTHEST_M = 9e6
# An aircraft may speed up, or gain a tail wind, by this factor; and even a hovering one can reach this speed.
_FASTER, _SLOWEST_MPS = 1.25, 60.0
# IAMSAR's figures: the probable error's share of a 95 % radius, an unknown current's error, and a GNSS navigator's.
_PROBABLE, _CURRENT_ERROR_MPS, _NAVIGATION_M = 0.481, 0.3 * KNOT_MPS, 0.1 * NM_M
_KINDS = {"at_rest": "at_rest", "afloat": "drift", "under_way": "under_way", "in_flight": "reach"}


def _normal(covariance: Floats, rng: np.random.Generator) -> Floats:
    """Draws of zero mean in opposite pairs. A small change in the covariance changes them little."""
    variances, axes = np.linalg.eigh(covariance)
    draws = rng.standard_normal((_PATHS // 2, len(variances))) @ (axes * np.sqrt(np.maximum(variances, 0)) @ axes.T)
    return np.vstack([draws, -draws])


def _paths_m(track: Track, row: int, span_s: float, wind: Wind | None) -> Floats:
    """The (steps, paths, 2) positions from one of the track's rows on."""
    rng = np.random.default_rng(0)
    states = track.states[row] + _normal(track.covariance(row), rng)
    transition, added = track.dynamics.step(span_s / _STEPS)
    paths_m = [states @ POSITION.T]
    for _ in range(_STEPS):
        states = states @ transition.T + _normal(added, rng)
        paths_m.append(states @ POSITION.T)
    if wind:
        # The measured drift already holds the wind that blew, which may or may not be the one that was typed in.
        measured = np.trace(VELOCITY @ track.covariances[row] @ VELOCITY.T) < track.dynamics.speed_mps**2
        leeways_mps = wind.leeways_mps(_PATHS, rng) * (rng.random((_PATHS, 1)) < (0.5 if measured else 1))
        return np.asarray(paths_m + np.linspace(0, span_s, _STEPS + 1)[:, None, None] * leeways_mps)
    return np.array(paths_m)


def _drift(track: Track, paths_m: Floats) -> tuple[Floats, Array, Shore | None]:
    """Where the paths end, which of them are stranded, and the shore if the beacon is on a water of the map."""
    shore = Shore(*track.origin, 2 * float(np.hypot(*paths_m.T).max()) + 1e3)
    afloat = shore.is_across(paths_m[0]) == (shoreline.cover(*track.origin) == LAND)
    if afloat.mean() < (0.1 if track.motion == "afloat" else 0.5):
        return paths_m[-1], np.zeros(_PATHS, bool), None
    return *shore.follow(paths_m[:, afloat]), shore


def _reach_m(track: Track, row: int, span_s: float) -> tuple[float, float]:
    """How far an aircraft could have flown, and the speed that this assumes."""
    sigma_mps = math.sqrt(np.linalg.eigvalsh(VELOCITY @ track.covariances[row] @ VELOCITY.T)[-1])
    speed_mps = _FASTER * math.hypot(*VELOCITY @ track.states[row]) + 2 * sigma_mps
    speed_mps = min(max(speed_mps, _SLOWEST_MPS), FASTEST_MPS)
    return speed_mps * span_s, speed_mps


def _ring(origin: tuple[float, float], points_m: Floats) -> list[list[float]]:
    lats, lons = from_plane(*origin, points_m)
    return np.round(np.column_stack([(lons + 180) % 360 - 180, lats]), 5).tolist()  # type: ignore[no-any-return]


def _outline(origin: tuple[float, float], pieces: list[shapely.Polygon]) -> Json:
    polygons = [
        [_ring(origin, np.array(ring.coords)) for ring in (each.exterior, *each.interiors)]
        for each in map(shapely.geometry.polygon.orient, pieces)
    ]
    return (
        {"type": "MultiPolygon", "coordinates": polygons}
        if polygons[1:]
        else {"type": "Polygon", "coordinates": polygons[0]}
    )


def _iamsar(track: Track, start_m: float, radius_50_m: float, span_s: float, centre_m: Floats) -> Json:
    """The total probable error, and the square about a circle of 1.1 times that."""
    drift_m = math.sqrt(max(radius_50_m**2 - start_m**2, 0))
    drift_m = max(drift_m, _CURRENT_ERROR_MPS * span_s * (track.motion == "afloat"))
    total_m = math.hypot(start_m, drift_m, _NAVIGATION_M)
    corners_m = centre_m + min(1.1 * total_m, _FURTHEST_M) * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    errors_m = {"start_error_m": start_m, "drift_error_m": drift_m, "navigation_error_m": _NAVIGATION_M}
    errors_m |= {"probable_error_m": total_m, "square_side_m": 2.2 * total_m}
    return {key: round(value) for key, value in errors_m.items()} | {"square": _ring(track.origin, corners_m)}


def _doubts(track: Track, wind: Wind | None) -> Iterator[str]:
    """What the area does not allow for."""
    fix = track.fix or {}
    if not fix:
        yield "The station has no fix, so this rests on the beacon's own GNSS position alone."
    if note := fix.get("setup_note"):
        yield f"The fixes are {fix['setup']}: {note}."
    if fix.get("candidates"):
        yield "The last fix fits two places; see the fix for both."
    if track.gnss_refused:
        yield f"{track.gnss_refused} of the beacon's own positions contradict the fixes, and were left out."
    for name, words in (("in_flight", "in flight"), ("under_way", "under way")):
        if (
            track.motion not in (name, "in_flight")
            and (odds := (fix.get("motion_probabilities") or {}).get(name, 0)) > 0.05
        ):
            yield f"It may instead be {words} ({odds:.0%} likely), and could then be much further away."
    if wind and track.motion != "afloat":
        yield "The wind was not used, since the beacon is not adrift."
    elif wind:
        yield "A measured drift may already hold this wind's leeway, so the area allows for it both with and without."
    elif track.motion == "afloat":
        yield "No wind was given, so the wind is taken to stay as it was."


def search_area(track: Track, time_ns: int, wind: Wind | None = None) -> Json:
    """The `search_area` record at that time, but for the beacon's ID."""
    row = int(np.searchsorted(track.times_ns, time_ns + NS, "right")) - 1
    span_s = max((time_ns - track.times_ns[row]) / NS, 0)
    if row < 0:
        raise InputError(f"the track begins at {format_utc(track.times_ns[0], 0)}; give a later time")
    if span_s > MAX_AFTER_S + 1:
        raise InputError(f"that is over {MAX_AFTER_S // 3600} hours after the last position, which is too far to say")
    start_m = ELLIPSE_SIGMAS * math.sqrt(np.trace(track.covariance(row)[:2, :2]) / 2)
    shore, stranded, notes = None, np.zeros(1, bool), list(_doubts(track, wind))
    if track.motion == "in_flight":
        reach_m, speed_mps = _reach_m(track, row, span_s)
        centre_m = POSITION @ track.states[row]
        radius_50_m, radius_95_m = _PROBABLE * start_m + reach_m / 2**0.5, start_m + reach_m
        text = f"the area that the aircraft could have reached at {speed_mps / KNOT_MPS:.0f} knots, in any direction"
        notes.append(
            "This is a reach and not a probability. If the aircraft came down, look first near its last position."
        )
    else:
        paths_m = _paths_m(track, row, span_s, wind if track.motion == "afloat" else None)
        ends_m, stranded, shore = (paths_m[-1], stranded, None) if track.motion == "at_rest" else _drift(track, paths_m)
        centre_m = np.median(ends_m, axis=0) if stranded.any() else ends_m.mean(axis=0)
        if shore and len(set(shore.is_across(np.array([centre_m, ends_m[0]])))) > 1:
            centre_m = ends_m[np.hypot(*(ends_m - centre_m).T).argmin()]
        radius_50_m, radius_95_m = np.quantile(np.hypot(*(ends_m - centre_m).T), [0.5, 0.95]).tolist()
        text = {
            "at_rest": "where it lies, if nobody carries it away",
            "afloat": "where it should have drifted",
            "under_way": "where it should be if it is still under way, allowing for turns and stops",
        }[track.motion]
        if stranded.mean() > 0.01:
            notes.append(f"It is {stranded.mean():.0%} likely to have reached the shore, which is mapped to 1 km.")
        if not shore and track.motion == "afloat":
            notes.append("The map shows no water here, so no bank stops the drift.")
    if radius_95_m > _FURTHEST_M:
        notes.append("The outline is drawn at 9000 km, and the beacon could be further still.")
    circle = shapely.Point(centre_m).buffer(min(radius_95_m, _FURTHEST_M), quad_segs=18)
    lat, lon = map(float, from_plane(*track.origin, centre_m))
    lon = (lon + 180) % 360 - 180
    return {
        "type": "search_area",
        "version": VERSION,
        "kind": _KINDS[track.motion],
        "text": text,
        "time": format_utc(time_ns),
        "after_s": round((time_ns - track.times_ns[-1]) / NS, 3),
        "lat": lat,
        "lon": lon,
        "radius_50_m": math.ceil(radius_50_m),
        "radius_95_m": math.ceil(radius_95_m),
        "ashore_probability": round(float(stranded.mean()), 3),
        "place": places.describe(lat, lon, radius_95_m, time_ns),
        "outline": _outline(track.origin, shore.cut(circle, ends_m) if shore else [circle]),
        "iamsar": _iamsar(track, _PROBABLE * start_m, radius_50_m, span_s, centre_m),
        "wind": wind and wind._asdict(),
        "track": track.record(),
        "notes": [*notes, NOTICE],
    }
