"""From weighed hypotheses to the record: one position, a radius that holds 95 % of the probability, and the motion."""

from collections.abc import Iterator

import numpy as np

from meolut.arrays import Array, Floats
from meolut.geo.frames import enu_axes, place_of, rough_height_m, to_ecef
from meolut.locate.batch import MeasurementBatch
from meolut.locate.hypotheses import fits
from meolut.locate.motions import AT_REST, CLASSES, KINDS, MOTIONS, SURFACE
from meolut.locate.newton import Solver
from meolut.locate.posterior import Solutions
from meolut.locate.radius import CONFIDENCE, middle, offsets_m, radius_m
from meolut.records import Candidate, Fix, Residual

_ELLIPSE_SIGMAS = float(np.sqrt(-2 * np.log(1 - CONFIDENCE)))
# A second place is reported from this probability on.
_AMBIGUOUS = 0.02
# Rest, motion or a height is stated as a fact from this probability on.
_SURE = 0.95
_OFF_THE_SURFACE = np.array([motion.height != SURFACE for motion in MOTIONS])


def _centre(found: Solutions) -> tuple[float, float, float]:
    pull = middle(found.position_m.copy(), found.sigma_m, found.weights)
    lat, lon, _ = place_of(pull @ found.position_m)
    return lat, lon, float(pull @ rough_height_m(found.position_m))


def circle_m(found: Solutions, lat: float, lon: float, inflation: float = 1.0) -> float:
    offsets = offsets_m(to_ecef(lat, lon, 0.0), enu_axes(lat, lon), found.position_m)
    return radius_m(offsets, found.covariance * inflation, found.weights)


def _candidates(found: Solutions, groups: list[Array], inflation: float) -> Iterator[Candidate]:
    for rows in groups:
        if (share := float(found.weights[rows].sum())) > _AMBIGUOUS:
            lat, lon, _ = _centre(found[rows])
            yield Candidate(lat, lon, circle_m(found[rows], lat, lon, inflation), share)


def report(kind: str, time_ns: int, solver: Solver, found: Solutions, spot: tuple[float, float] | None = None) -> Fix:
    """`spot`, the CAF map's answer, is reported in place of the mixture's centre, with the radius that it needs."""
    batch, groups = solver.batch, found.places
    here = found[groups[0]] if len(groups) > 1 else found
    lat, lon, height_m = _centre(here)
    lat, lon = spot or (lat, lon)
    # If even the best explanation fits badly, the errors are larger than any of them assumes.
    inflation = 1.0 if fits(batch, found, 1e-3) else 2 * float(found.chi2[0]) / batch.degrees_of_freedom
    ehe_m, axes = circle_m(found, lat, lon, inflation), enu_axes(lat, lon)
    candidates = tuple(_candidates(found, groups, inflation)) if len(groups) > 1 else ()
    # The ellipse has the shape of the likely solutions, and grows with the radius when rivals widen that.
    shape = (here.weights / here.sigma_m**2 @ here.covariance.reshape(-1, 4)).reshape(2, 2)
    variances, directions = np.linalg.eigh(shape)
    scale = (candidates[0].ehe_m if len(candidates) > 1 else ehe_m) / radius_m(
        np.zeros((1, 2)), shape[None], np.ones(1)
    )
    minor_m, major_m = _ELLIPSE_SIGMAS * scale * np.sqrt(np.abs(variances))
    classes, rejected = found.class_weights, here.errors[0].rejected
    moving, restless = classes[AT_REST] < 1 - _SURE, here.weights * (KINDS[here.motion] != CLASSES.index(AT_REST))
    return Fix(
        kind=kind,
        time_ns=time_ns,
        hex_id=batch.measurements[-1].hex_id,
        lat=lat,
        lon=lon,
        height_m=height_m,
        ehe_m=ehe_m,
        satellites=tuple(sorted({m.satellite for row, m in enumerate(batch.measurements) if row not in rejected})),
        major_m=float(major_m),
        minor_m=float(minor_m),
        azimuth_deg=float(np.degrees(np.arctan2(*directions[:, 1])) % 180),
        bursts=batch.bursts,
        motion="moving" if moving else "static" if classes[AT_REST] > _SURE else "assumed_static",
        velocity_en_mps=tuple((axes[:2] @ (restless @ here.state[:, 1]) / (restless.sum() + 1e-30)).tolist())
        if moving
        else None,
        height_solved=bool(here.weights @ _OFF_THE_SURFACE[here.motion] > _SURE),
        candidates=candidates if len(candidates) > 1 else (),
        rejected=tuple(sorted({batch.measurements[row].antenna for row in rejected})),
        solver="caf-map" if spot else "newton",
        residuals=_residuals(solver, here),
        motion_class=max(classes, key=classes.__getitem__),
        motion_probabilities={name: round(weight, 3) for name, weight in classes.items()},
        ionosphere_tecu=round(max(float(here.weights @ here.tecu), 0.0), 1) if here.tecu.any() else None,
    )


def _residuals(solver: Solver, found: Solutions) -> tuple[Residual, ...]:
    """Under the likeliest solution. What waves did to the newest burst stays in them."""
    batch: MeasurementBatch = solver.batch
    rows, model = np.flatnonzero(batch.burst == batch.bursts - 1), found.errors[0]
    at = solver.linearise(found.state[0], min(float(found.sigma_m[0]), 1e5))
    scale = (found.tecu[0] - at.tecu[0]) / (at.tecu[1] or 1.0)
    left: Floats = (
        at.design[:2, rows, 0] - scale * at.design[:2, rows, 10] - [axis.mean[rows] for axis in model.axes[:2]]
    )
    weights = np.array([1 / axis.covariance[rows, rows] for axis in model.axes[:2]])
    left = (left - np.average(left, axis=1, weights=weights)[:, None]) / batch.scale[:2]
    return tuple(
        Residual(batch.measurements[row].antenna, batch.measurements[row].satellite, *pair)
        for row, pair in zip(rows, left.T.tolist(), strict=True)
    )
