"""The summed map near one peak, from the exact CAF, and the climb to its top."""

from collections.abc import Sequence

import numpy as np

from meolut.arrays import Floats
from meolut.dsp.caf_surface import Neighbourhood
from meolut.geo.frames import destination, to_ecef
from meolut.geo.surface import Surface
from meolut.observables.snapshot import CafSnapshot

_STENCIL = np.mgrid[-2:3, -2:3].reshape(2, -1).T.astype(float)
_QUADRATIC = np.linalg.pinv(np.column_stack([np.ones(25), _STENCIL, _STENCIL**2 / 2, _STENCIL.prod(axis=1)]))
_FIRST_STEP_M = 1500.0
_MAX_ROUNDS = 20
# A fall in the logarithm of the map that shows a step to have overshot.
_OVERSHOT = 0.2
# The stencil is sized so that the map falls by this share one step from the top.
_DROP = 0.004


class FineMap:
    """The exact summed map within `reach_m` of a place. Offsets are in metres east and north of that place."""

    def __init__(
        self, snapshots: Sequence[CafSnapshot], surface: Surface, lat: float, lon: float, reach_m: float
    ) -> None:
        self.snapshots, self.lat, self.lon, self._surface = snapshots, lat, lon, surface
        corners_m = self.places_m(reach_m * np.array([[0, 0], [1, 1], [1, -1], [-1, 1], [-1, -1]]), 0.0)
        self.neighbourhoods = [
            [
                Neighbourhood(
                    *(snapshot.traces[a].samples, snapshot.traces[b].samples, snapshot.rate_hz, lags[0], hz[0]),
                    *(np.abs(lags - lags[0]).max(), np.abs(hz - hz[0]).max() + 1),
                )
                for (a, b), lags, hz in zip(snapshot.pairs, *snapshot.tables(corners_m), strict=True)
            ]
            for snapshot in snapshots
        ]

    def coordinates(self, offsets_m: Floats) -> tuple[Floats, Floats]:
        """The latitudes and longitudes at those offsets."""
        east_m, north_m = offsets_m[..., 0], offsets_m[..., 1]
        return destination(self.lat, self.lon, np.degrees(np.arctan2(east_m, north_m)), np.hypot(east_m, north_m))

    def places_m(self, offsets_m: Floats, height_m: float | None = None) -> Floats:
        """The Earth-fixed positions at those offsets, on the ground unless a height is given."""
        lat, lon = self.coordinates(offsets_m)
        return to_ecef(lat, lon, self._surface.height_m(lat, lon) if height_m is None else height_m)

    def magnitudes(self, places_m: Floats) -> Floats:
        """The CAF's magnitude at those positions, with a first axis for all the pairs of all snapshots."""
        return np.array(
            [
                neighbourhood.magnitude(lags, hz)
                for snapshot, neighbourhoods in zip(self.snapshots, self.neighbourhoods, strict=True)
                for neighbourhood, lags, hz in zip(neighbourhoods, *snapshot.tables(places_m), strict=True)
            ]
        )


def climb(snapshots: Sequence[CafSnapshot], surface: Surface, lat: float, lon: float) -> tuple[float, float, float]:
    """The top nearest a place, and the summed map's value there.

    A small grid is fitted with a quadratic, then moved and reshaped to it, so a long ridge takes no more
    rounds than a round peak. The magnitudes are squared here, which weights each pair by its strength.
    """
    reach_m = 30e3
    fine = FineMap(snapshots, surface, lat, lon, reach_m)
    at_m = np.zeros(2)
    axes_m = np.eye(2) * _FIRST_STEP_M
    radius_m, top = 2e3, 0.0
    best: tuple[float, FineMap, Floats, Floats] | None = None
    for _ in range(_MAX_ROUNDS):
        lat, lon = map(float, fine.coordinates(at_m))
        if np.abs(at_m + _STENCIL @ axes_m).max() > reach_m:
            reach_m = max(reach_m, 8 * float(np.abs(axes_m).max()))
            fine = FineMap(snapshots, surface, lat, lon, reach_m)
            at_m = np.zeros(2)
        # One height for the whole grid keeps the fit smooth on rough ground.
        height_m = surface.around(lat, lon, radius_m).height_m
        magnitudes = fine.magnitudes(fine.places_m(at_m + _STENCIL @ axes_m, height_m))
        values = np.log(np.sum(magnitudes**2, axis=0) + 1e-300)
        top = float(magnitudes[:, 12].sum())
        # A step can leave a narrow ridge for a sidelobe. The climb then resumes from the best point, on a finer grid.
        if best and values[12] < best[0] - _OVERSHOT:
            _, fine, at_m, axes_m = best = (*best[:3], 0.4 * best[3])
            continue
        best = float(values.max()), fine, at_m + _STENCIL[values.argmax()] @ axes_m, axes_m.copy()
        _, *gradient, xx, yy, xy = _QUADRATIC @ values
        curvatures, directions = np.linalg.eigh(-np.array([[xx, xy], [xy, yy]]))
        step = directions @ np.clip(directions.T @ gradient / np.maximum(curvatures, 1e-9), -3, 3)
        at_m = at_m + step @ axes_m
        scales = np.clip(np.sqrt(2 * _DROP / np.maximum(curvatures, 1e-9)), 0.2, 3)
        radius_m = max(float(np.linalg.norm(step @ axes_m)), 150.0)
        if np.abs(step).max() < 0.3 and scales.min() > 0.5:
            break
        axes_m = scales[:, None] * directions.T @ axes_m
        axes_m *= np.minimum(50e3 / np.linalg.norm(axes_m, axis=1, keepdims=True), 1)
    lat, lon = map(float, fine.coordinates(at_m))
    return lat, lon, top
