"""The CAF and the summed map as PNG and GeoTIFF."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from matplotlib.figure import Figure
from rasterio.transform import from_bounds

from meolut.arrays import Floats
from meolut.geo.frames import to_ecef
from meolut.geo.surface import Surface
from meolut.locate.cafmap.coarse import CoarseMap
from meolut.locate.cafmap.pictures import Picture, caf_near, map_near
from meolut.records import Emitter


def _edges(picture: Picture) -> tuple[float, float, float, float]:
    half_x, half_y = (picture.x[1] - picture.x[0]) / 2, (picture.y[1] - picture.y[0]) / 2
    return picture.x[0] - half_x, picture.x[-1] + half_x, picture.y[0] - half_y, picture.y[-1] + half_y


def show(axes: Any, picture: Picture, x_label: str, y_label: str, title: str) -> None:
    """Draws a picture on some axes, with a colour bar."""
    image = axes.imshow(picture.values, origin="lower", extent=_edges(picture), aspect="auto", interpolation="nearest")
    axes.set(xlabel=x_label, ylabel=y_label, title=title)
    axes.ticklabel_format(useOffset=False)
    axes.figure.colorbar(image, ax=axes, label="magnitude")


def write_geotiff(path: Path, picture: Picture, bands: Sequence[str] = ("magnitude",)) -> None:
    """Writes a picture over longitude and latitude as a GeoTIFF. With several `bands`, its values have a first axis."""
    west, east, south, north = _edges(picture)
    height, width = picture.values.shape[-2:]
    transform = from_bounds(west, south, east, north, width, height)
    with rasterio.open(
        path.resolve(), "w", "GTiff", width, height, len(bands), "EPSG:4326", transform, "float32", np.nan
    ) as file:
        file.write(picture.values.reshape(-1, height, width)[:, ::-1].astype(np.float32))
        file.descriptions = tuple(bands)


def write(folder: Path, coarse: CoarseMap, whole: Picture, emitters: Sequence[Emitter], surface: Surface) -> None:
    """Writes the maps and the first pair's CAF into a folder."""
    places = [(e.lat, e.lon) for e in emitters if e.lat is not None and e.lon is not None]
    row, column = np.unravel_index(np.nanargmax(whole.values), whole.values.shape)
    lat, lon = places[0] if places else (whole.y[row], whole.x[column])
    near = map_near(coarse.snapshots, surface, lat, lon)
    snapshot = coarse.snapshots[0]
    write_geotiff(folder / "map.tif", whole)
    write_geotiff(folder / "map_peak.tif", near)

    figure = Figure((13, 5.5), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    show(left, whole, "longitude", "latitude", f"Summed CAF map of {len(coarse.snapshots)} snapshot(s)")
    for place_lat, place_lon in places:
        left.plot((place_lon - whole.x[0]) % 360 + whole.x[0], place_lat, "o", mfc="none", mec="red", ms=12)
    show(right, near, "longitude", "latitude", "Around the highest peak")
    figure.savefig(folder / "map.png")

    caf = caf_near(snapshot, to_ecef(lat, lon, surface.height_m(lat, lon)))
    pair = " and ".join(snapshot.traces[index].satellite for index in snapshot.pairs[0])
    figure = Figure((7.5, 5.5), layout="constrained")
    show(figure.subplots(), caf, "TDOA, ms", "FDOA, Hz", f"CAF plane of {pair}")
    figure.savefig(folder / "caf_plane.png")

    figure = Figure((7.5, 5.5), layout="constrained")
    axes: Any = figure.add_subplot(
        projection="3d", xlabel="TDOA, ms", ylabel="FDOA, Hz", title=f"CAF surface of {pair}"
    )
    mesh: Sequence[Floats] = np.meshgrid(caf.x, caf.y)
    axes.plot_surface(*mesh, caf.values, cmap="viridis", rcount=80, ccount=80)
    figure.savefig(folder / "caf_surface.png")
