"""A sketch of a search area, with the shore and the towns, for a page to print."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from meolut.geo.frames import to_plane_m
from meolut.geo.places import gazetteer, shoreline
from meolut.geo.units import NM_M
from meolut.records import Json

_STYLES = {"First search square": "k--", "Merged track": "k.-"}
_MAX_TOWNS = 8


def sketch(area: Json, figures: Sequence[tuple[str, Sequence[Sequence[float]]]]) -> str:
    """The sketch as SVG. Each figure has a name, and a line of longitudes and latitudes."""
    centre, drawn = (area["lat"], area["lon"]), Figure((7, 4.2), layout="constrained")
    axes, named = drawn.subplots(), set[str]()
    for name, points in figures:
        offsets_nm = to_plane_m(*centre, *np.transpose(points)[::-1]) / NM_M
        axes.plot(*offsets_nm.T, _STYLES.get(name, "r-"), linewidth=1, label="_" * (name in named) + name)
        named.add(name)
    last_nm = to_plane_m(*centre, area["track"]["lat"], area["track"]["lon"]) / NM_M
    axes.plot(*last_nm, "ko", label="Last position")
    axes.plot(0, 0, "r+", label="Centre")
    half_nm = min(1.2 * max(area["radius_95_m"] / NM_M, *np.abs(last_nm), 0.3), 5000)
    axes.add_collection(
        LineCollection(
            list(shoreline.coast_near_m(*centre, min(1.5 * half_nm * NM_M, 500e3), True) / NM_M),
            colors="C0",
            linewidths=0.8,
        )
    )
    towns = gazetteer.towns()
    towns_nm = to_plane_m(*centre, towns.lats, towns.lons) / NM_M
    inside = np.flatnonzero(np.abs(towns_nm).max(axis=1) < half_nm)
    for row in inside[np.argsort(-gazetteer.town_sizes()[inside])][:_MAX_TOWNS]:
        axes.annotate(f"· {towns[row].name}", tuple(towns_nm[row]), fontsize=7, va="center", clip_on=True)
    axes.set(xlim=(-half_nm, half_nm), ylim=(-half_nm, half_nm), aspect="equal")
    axes.set(xlabel="East of the centre, NM", ylabel="North of the centre, NM")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    drawn.savefig(text := io.StringIO(), format="svg", metadata={"Date": None})
    return text.getvalue()[text.getvalue().index("<svg") :]
