"""From the posterior to the record: one position, a radius that holds 95 % of the probability, and the motion."""

import math
from collections.abc import Iterator

import numpy as np

from meolut.arrays import Array, Floats
from meolut.estimation.motions import AT_REST, CLASSES, IN_FLIGHT, KINDS, MOTIONS, SURFACE
from meolut.estimation.posterior import Posterior
from meolut.estimation.radius import geometric_median, offsets_m, radius_m
from meolut.estimation.search import BatchSolver, fits
from meolut.geo.ellipse import ELLIPSE_SIGMAS
from meolut.geo.frames import enu_axes, place_of, rough_height_m, to_ecef
from meolut.geo.light import C_MPS
from meolut.locate.setup import verdict
from meolut.records import Candidate, Fix, Measurement, Residual

# A second place is reported from this probability on.
_AMBIGUOUS = 0.02
# Rest, motion or a height is stated as a fact from this probability on.
_CERTAINTY = 0.95
_OFF_THE_SURFACE = np.array([motion.height != SURFACE for motion in MOTIONS])


def _centre(found: Posterior) -> tuple[float, float, float]:
    pull = geometric_median(found.position_m.copy(), found.sigma_m, found.weights)
    lat, lon, _ = place_of(pull @ found.position_m)
    return lat, lon, float(pull @ rough_height_m(found.position_m))


def circle_m(found: Posterior, lat: float, lon: float, inflation: float = 1.0) -> float:
    """The radius about that point that holds 95 % of the posterior, with each covariance times `inflation`."""
    offsets = offsets_m(to_ecef(lat, lon, 0.0), enu_axes(lat, lon), found.position_m)
    return radius_m(offsets, found.covariance * inflation, found.weights)


def _candidates(found: Posterior, groups: list[Array], inflation: float) -> Iterator[Candidate]:
    for rows in groups:
        if (share := float(found.weights[rows].sum())) > _AMBIGUOUS:
            lat, lon, _ = _centre(found[rows])
            yield Candidate(lat, lon, circle_m(found[rows], lat, lon, inflation), share)


def _velocity(found: Posterior, axes: Floats, flying: bool) -> tuple[Floats, Floats]:
    """The mean and the covariance of the horizontal velocity, over the hypotheses in flight or over the others."""
    weights = found.weights * ((KINDS[found.motion] == CLASSES.index(IN_FLIGHT)) == flying)
    weights = weights / weights.sum() if weights.any() else found.weights
    velocities_mps = found.state[:, 1] @ axes[:2].T
    apart_mps = velocities_mps - (mean_mps := weights @ velocities_mps)
    return mean_mps, (weights @ found.velocity_covariance.reshape(-1, 4)).reshape(
        2, 2
    ) + apart_mps.T * weights @ apart_mps


def _sent_hz(m: Measurement, position_m: Floats, velocity_mps: Floats) -> float:
    line_m = m.satellite_position_m - position_m
    return float(m.foa_hz / (1 - line_m @ (m.satellite_velocity_mps - velocity_mps) / math.hypot(*line_m) / C_MPS))


def report(
    kind: str, time_ns: int, solver: BatchSolver, found: Posterior, spot: tuple[float, float] | None = None
) -> Fix:
    """The fix record of a posterior. `spot`, the CAF map's position, replaces the mixture's centre if it is given."""
    batch, groups = solver.observations, found.places
    here = found[groups[0]] if len(groups) > 1 else found
    lat, lon, height_m = _centre(here)
    lat, lon = spot or (lat, lon)
    # If even the best explanation fits badly, the errors are larger than any of them assumes.
    inflation = 1.0 if fits(batch, found, 1e-3) else 2 * float(found.chi2[0]) / batch.degrees_of_freedom
    ehe_m = circle_m(found, lat, lon, inflation)
    axes = enu_axes(lat, lon)
    candidates = tuple(_candidates(found, groups, inflation)) if len(groups) > 1 else ()
    # The ellipse has the shape of the likely solutions, and grows with the radius when rivals widen that.
    shape = (here.weights / here.sigma_m**2 @ here.covariance.reshape(-1, 4)).reshape(2, 2)
    variances, directions = np.linalg.eigh(shape)
    scale = (candidates[0].ehe_m if len(candidates) > 1 else ehe_m) / radius_m(
        np.zeros((1, 2)), shape[None], np.ones(1)
    )
    minor_m, major_m = ELLIPSE_SIGMAS * scale * np.sqrt(np.abs(variances))
    classes, rejected = found.class_weights, here.errors[0].rejected
    moving = classes[AT_REST] < 1 - _CERTAINTY
    restless = here.weights * (KINDS[here.motion] != CLASSES.index(AT_REST))
    used = [m for row, m in enumerate(batch.measurements) if row not in rejected]
    several = len(set(batch.stations)) > 1
    setup, setup_note = verdict(used)
    motion_class = max(classes, key=classes.__getitem__)
    mean_mps, spread = _velocity(here, axes, motion_class == IN_FLIGHT)
    (east_m2_s2, both_m2_s2), (_, north_m2_s2) = (inflation * spread).tolist()
    return Fix(
        kind=kind,
        time_ns=time_ns,
        hex_id=batch.measurements[-1].hex_id,
        lat=lat,
        lon=lon,
        height_m=height_m,
        ehe_m=ehe_m,
        satellites=tuple(sorted({m.satellite for m in used})),
        stations=tuple(sorted({m.station for m in used} - {""})),
        major_m=float(major_m),
        minor_m=float(minor_m),
        azimuth_deg=float(np.degrees(np.arctan2(*directions[:, 1])) % 180),
        bursts=batch.emissions,
        motion="moving" if moving else "static" if classes[AT_REST] > _CERTAINTY else "assumed_static",
        velocity_en_mps=tuple((axes[:2] @ (restless @ here.state[:, 1]) / (restless.sum() + 1e-30)).tolist())
        if moving
        else None,
        height_solved=bool(here.weights @ _OFF_THE_SURFACE[here.motion] > _CERTAINTY),
        candidates=candidates if len(candidates) > 1 else (),
        rejected=tuple(
            sorted({m.channel if several else m.antenna for m in (batch.measurements[row] for row in rejected)})
        ),
        setup=setup,
        setup_note=setup_note,
        solver="caf-map" if spot else "newton",
        residuals=_residuals(solver, here),
        mean_velocity_en_mps=(float(mean_mps[0]), float(mean_mps[1])),
        velocity_covariance_m2_s2=(east_m2_s2, both_m2_s2, north_m2_s2),
        freq_hz=round(_sent_hz(used[-1], *here.state[0, :2]), 1),
        motion_class=motion_class,
        motion_probabilities={name: round(weight, 3) for name, weight in classes.items()},
        ionosphere_tecu=round(max(float(here.weights @ here.tecu), 0.0), 1) if here.tecu.any() else None,
    )


def _residuals(solver: BatchSolver, found: Posterior) -> tuple[Residual, ...]:
    """The newest burst's residuals under the likeliest hypothesis. What waves did to that burst stays in them."""
    batch, model = solver.observations, found.errors[0]
    at = solver.linearise(found.state[0], min(float(found.sigma_m[0]), 1e5))
    ionosphere = (found.tecu[0] - at.tecu[0]) / (at.tecu[1] or 1.0) * at.partials("ionosphere_scale")[..., 0]
    residuals = ((at.residuals - ionosphere - [axis.mean for axis in model.axes]) / batch.scale)[:2]
    weights = np.array([1 / axis.covariance.diagonal() for axis in model.axes[:2]])
    found_rows = []
    for low, high in (group for group in batch.groups if batch.emission[group[0]] == batch.emissions - 1):
        own = residuals[:, low:high] - np.average(residuals[:, low:high], 1, weights[:, low:high])[:, None]
        pairs = zip(batch.measurements[low:high], own.T.tolist(), strict=True)
        found_rows += [Residual(m.antenna, m.satellite, toa_s, foa_hz, m.station) for m, (toa_s, foa_hz) in pairs]
    return tuple(found_rows)
