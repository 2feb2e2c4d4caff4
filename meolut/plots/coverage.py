"""A coverage map as a picture, a GeoTIFF and a contour."""

import json
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from contourpy import FillType, contour_generator
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from meolut.geo.places.shoreline import outlines
from meolut.locate.cafmap.pictures import Picture
from meolut.planning.accuracy import CONTOUR_SHARE, CoverageMap
from meolut.plots.cafmap import write_geotiff
from meolut.records import Json
from meolut.settings.station import Site


def contour(found: CoverageMap) -> Json:
    """The area in which 90 % of the bursts fall within 5 km, as a GeoJSON feature that is cut at the date line."""
    # The cells' centres stop short of the poles and the date line, to which the grid is extended.
    seam = (found.good_share[:, :1] + found.good_share[:, -1:]) / 2
    shares = np.pad(np.hstack([seam, found.good_share, seam]), ((1, 1), (0, 0)), "edge")
    lons, lats = np.r_[-180, found.lons, 180], np.r_[-90, found.lats, 90]
    points, offsets = contour_generator(lons, lats, shares, fill_type=FillType.OuterOffset).filled(CONTOUR_SHARE, 2)[:2]
    polygons = [
        [np.round(np.asarray(own)[low:high], 3).tolist() for low, high in pairwise(np.asarray(ends))]
        for own, ends in zip(points, offsets, strict=True)
    ]
    geometry = {"type": "MultiPolygon", "coordinates": polygons}
    return {"type": "Feature", "properties": {"name": "90 % of bursts within 5 km"}, "geometry": geometry}


def figure(found: CoverageMap, sites: Sequence[Site], title: str = "") -> Figure:
    """The share of good fixes and the median radius, over the coastline."""
    coasts = [ring for level, _, ring in outlines("gshhs", "c") if level in (1, 5)]
    drawn = Figure((10, 9), layout="constrained")
    layers = (
        (np.where(found.located_share > 0, 100 * found.good_share, np.nan), "Bursts located within 5 km, %", None),
        (found.radius_m / 1e3, "Median 95 % radius, km", LogNorm(0.1, 30)),
    )
    for axes, (values, label, norm) in zip(drawn.subplots(2), layers, strict=True):
        style = {"cmap": "viridis_r", "norm": norm} if norm else {"cmap": "viridis", "vmin": 0, "vmax": 100}
        image = axes.imshow(values, origin="lower", extent=(-180, 180, -90, 90), interpolation="nearest", **style)
        drawn.colorbar(image, ax=axes, label=label, shrink=0.85, format="%g")
        axes.add_collection(LineCollection(coasts, colors="0.45", linewidths=0.4))
        if found.good_share.max() > CONTOUR_SHARE:
            axes.contour(found.lons, found.lats, found.good_share, [CONTOUR_SHARE], colors="red", linewidths=1.2)
        axes.plot([(s.lon + 180) % 360 - 180 for s in sites], [s.lat for s in sites], "^", color="white", mec="black")
        axes.set(xticks=range(-180, 181, 60), yticks=range(-90, 91, 30), ylabel="Latitude")
    axes.set_xlabel("Longitude. The red line encloses the area in which 90 % of the bursts fall within 5 km.")
    drawn.suptitle(title.replace("$", r"\$"))
    return drawn


def write(folder: Path, found: CoverageMap, sites: Sequence[Site], title: str) -> None:
    """Writes `coverage.png`, `coverage.tif` and `contour.geojson`."""
    figure(found, sites, title).savefig(folder / "coverage.png", dpi=120)
    bands = {"share_within_5km": found.good_share, "share_located": found.located_share, "median_ehe_m": found.radius_m}
    write_geotiff(folder / "coverage.tif", Picture(found.lons, found.lats, np.array(list(bands.values()))), list(bands))
    (folder / "contour.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [contour(found)]}))
