"""What the shore does to a drift: it stops the paths that meet it, and bounds the area. All lengths are in a plane."""

import numpy as np
import shapely

from meolut.arrays import Array, Floats
from meolut.geo.places import shoreline

# A stranded path ends this far short of the shore, so that it stays on the water's side.
_SHORT_M = 20.0


class Shore:
    """The shores of seas and lakes within some reach of a place."""

    def __init__(self, lat: float, lon: float, reach_m: float) -> None:
        self._edges_m = shoreline.coast_near_m(lat, lon, reach_m, lakes=True)
        self._tree = shapely.STRtree(shapely.linestrings(self._edges_m))

    def _crossings(self, starts_m: Floats, ends_m: Floats) -> tuple[Array, Floats]:
        """For each crossing of the shore, the row of the line, and the share of the line that lies before it."""
        rows, edges = self._tree.query(shapely.linestrings(np.stack([starts_m, ends_m], 1)), "intersects")
        along_m, first_m = self._edges_m[edges, 1] - self._edges_m[edges, 0], self._edges_m[edges, 0]
        normals = along_m[:, ::-1] * [1, -1]
        before, whole = (np.sum((each - starts_m[rows]) * normals, axis=1) for each in (first_m, ends_m[rows]))
        return rows, np.clip(before / np.where(whole == 0, 1, whole), 0, 1)

    def is_across(self, points_m: Floats) -> Array:
        """Whether each point lies on the other side of the shore from the origin."""
        return np.asarray(np.bincount(self._crossings(0 * points_m, points_m)[0], minlength=len(points_m)) % 2 == 1)

    def follow(self, paths_m: Floats) -> tuple[Floats, Array]:
        """The end of each of (steps, count, 2) paths, where it first meets the shore; and which have met it."""
        at_m, stranded = paths_m[0].copy(), np.zeros(paths_m.shape[1], bool)
        if not len(self._edges_m):
            return paths_m[-1], stranded
        for next_m in paths_m[1:]:
            free = np.flatnonzero(~stranded)
            shares, steps_m = np.full(len(free), np.inf), next_m[free] - at_m[free]
            np.minimum.at(shares, *self._crossings(at_m[free], next_m[free]))
            stranded[free] = np.isfinite(shares)
            at_m[free] += steps_m * np.clip(shares - _SHORT_M / (np.hypot(*steps_m.T) + 1e-9), 0, 1)[:, None]
        return at_m, stranded

    def cut(self, area: shapely.Polygon, points_m: Floats) -> list[shapely.Polygon]:
        """The pieces into which the shore cuts an area, but only those that hold some of the points."""
        near = self._tree.geometries.take(self._tree.query(area, "intersects"))
        pieces = shapely.get_parts(shapely.polygonize([shapely.union_all([area.exterior, *near], grid_size=1.0)]))
        inside = [each for each in pieces if area.contains(each.representative_point())]
        # Rounding may put a point that grazed the shore on its other side.
        return [each for each in inside if shapely.contains_xy(each.buffer(-3.0), *points_m.T).any()] or [area]
