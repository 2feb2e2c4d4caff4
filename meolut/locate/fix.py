"""From weighed hypotheses to the record: one position, and a radius that holds 95 % of the probability."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from meolut.arrays import Floats
from meolut.geo.frames import distance_m, enu_axes, to_ecef
from meolut.locate.batch import MeasurementBatch
from meolut.locate.hypotheses import ADRIFT, Hypothesis, degrees_of_freedom, fits
from meolut.locate.newton import Solution
from meolut.records import Candidate, Fix, Residual

_CONFIDENCE = 0.95
_ELLIPSE_SIGMAS = float(np.sqrt(-2 * np.log(1 - _CONFIDENCE)))
# A second place is reported from this probability on.
_AMBIGUOUS = 0.02
# Motion counts as observed if the data shrink the velocity prior's area to this share.
_OBSERVED_SHARE = 0.12
_NEGLIGIBLE = 1e-3


def _normal_points(count: int = 800) -> Floats:
    """Evenly spread points of a two-dimensional unit normal distribution."""
    index = np.arange(count) + 0.5
    angle = index * np.pi * (3 - 5**0.5)
    radius = np.sqrt(-2 * np.log(1 - index / count))
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


_POINTS = _normal_points()


def radius_m(centre: Solution, parts: Sequence[tuple[float, Solution]], inflation: float) -> float:
    """The circle about `centre` that holds 95 % of a weighted mixture."""
    axes = enu_axes(centre.lat, centre.lon)[:2]
    distances_m = []
    for _, part in parts:
        offset_m = axes @ (part.position_m - centre.position_m)
        offset_m *= distance_m(centre.lat, centre.lon, part.lat, part.lon) / (np.linalg.norm(offset_m) + 1e-9)
        values, vectors = np.linalg.eigh(part.covariance[:2, :2] * inflation)
        distances_m.append(np.hypot(*(offset_m + _POINTS * np.sqrt(np.abs(values)) @ vectors.T).T))
    sigma_m = np.concatenate(distances_m)
    order = np.argsort(sigma_m)
    shares = np.cumsum(np.repeat([weight for weight, _ in parts], len(_POINTS))[order])
    return float(sigma_m[order[np.searchsorted(shares, _CONFIDENCE * shares[-1])]])


def _motion_observed(hypotheses: Sequence[Hypothesis]) -> bool:
    adrift = next((h.solution for h in hypotheses if h.solution.motion == ADRIFT), None)
    if adrift is None:
        return False
    return bool(np.sqrt(np.linalg.det(adrift.covariance[3:5, 3:5])) < _OBSERVED_SHARE * ADRIFT.speed_mps**2)


def _places(parts: Sequence[tuple[float, Solution]]) -> list[list[tuple[float, Solution]]]:
    """Group the solutions that describe one place, likeliest place first."""
    places: list[list[tuple[float, Solution]]] = []
    for weight, part in parts:
        for place in places:
            sigma_m = np.sqrt(max(np.trace(s.covariance[:2, :2]) for s in (part, place[0][1])))
            if np.linalg.norm(part.position_m - place[0][1].position_m) < 3 * sigma_m + 50e3:
                place.append((weight, part))
                break
        else:
            places.append([(weight, part)])
    return sorted(places, key=lambda place: -sum(weight for weight, _ in place))


def report(
    kind: str,
    time_ns: int,
    batch: MeasurementBatch,
    hypotheses: Sequence[Hypothesis],
    spot: tuple[float, float] | None = None,
) -> Fix:
    """`spot`, the CAF map's answer, is reported in place of the likeliest solution, with the radius that it needs."""
    best = hypotheses[0]
    moving, observed = best.solution.motion.moves, _motion_observed(hypotheses)
    kept = [h for h in hypotheses if moving or observed or not h.solution.motion.moves]
    weights = np.exp([h.log_weight - best.log_weight for h in kept])
    parts = [(float(w), h.solution) for w, h in zip(weights / weights.sum(), kept, strict=True) if w > _NEGLIGIBLE]
    places = _places(parts)
    solution = places[0][0][1]
    best = next(h for h in kept if h.solution is solution)
    # If even the best explanation fits badly, the errors are larger than any of them assumes.
    inflation = 1.0 if fits(batch, solution, 1e-3) else 2 * solution.chi2 / degrees_of_freedom(batch)
    candidates = [
        Candidate(place[0][1].lat, place[0][1].lon, radius_m(place[0][1], place, inflation), share)
        for place in places
        if (share := sum(weight for weight, _ in place)) > _AMBIGUOUS
    ]
    variances, directions = np.linalg.eigh(solution.covariance[:2, :2] * inflation)
    # The ellipse grows with the radius when rival explanations widen that.
    widening = max(candidates[0].ehe_m / radius_m(solution, [(1.0, solution)], inflation), 1.0)
    minor_m, major_m = _ELLIPSE_SIGMAS * widening * np.sqrt(np.abs(variances))
    if spot:
        solution = replace(solution, lat=spot[0], lon=spot[1], position_m=to_ecef(*spot, solution.height_m))
    used = np.delete(batch.satellites, best.rejected)
    return Fix(
        kind=kind,
        time_ns=time_ns,
        hex_id=batch.measurements[-1].hex_id,
        lat=solution.lat,
        lon=solution.lon,
        height_m=float(solution.height_m),
        ehe_m=radius_m(solution, parts, inflation),
        satellites=tuple(sorted(set(map(str, used)))),
        major_m=float(major_m),
        minor_m=float(minor_m),
        azimuth_deg=float(np.degrees(np.arctan2(*directions[:, 1])) % 180),
        bursts=batch.bursts,
        motion="moving" if solution.motion.moves else "static" if observed else "assumed_static",
        velocity_en_mps=tuple(solution.velocity_mps[:2].tolist()) if solution.motion.moves else None,
        height_solved=solution.motion.altitude_sigma_m > 0,
        candidates=tuple(candidates) if len(candidates) > 1 else (),
        rejected=tuple(sorted({batch.measurements[row].antenna for row in best.rejected})),
        solver="caf-map" if spot else "newton",
        residuals=_residuals(batch, best),
    )


def _residuals(batch: MeasurementBatch, best: Hypothesis) -> tuple[Residual, ...]:
    rows = np.flatnonzero(batch.burst == batch.bursts - 1)
    left = best.solution.residuals_and_jacobian[:, rows] / batch.scale
    weights = np.where(np.isin(rows, best.rejected), 1e-9, 1) / batch.covariance[:, rows, rows]
    left -= np.average(left, axis=1, weights=weights)[:, None]
    return tuple(
        Residual(batch.measurements[row].antenna, batch.measurements[row].satellite, *pair)
        for row, pair in zip(rows, left.T.tolist(), strict=True)
    )
