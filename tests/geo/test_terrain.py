import gzip
import re
import zipfile

import numpy as np
import pytest
import rasterio
from rasterio.transform import from_origin

from meolut.errors import InputError
from meolut.geo import geoid
from meolut.geo.surface import Surface
from tests.stations import variant


def above_sea_m(surface, lat, lon):
    return surface.height_m(lat, lon) - geoid.undulation_m(lat, lon)


@pytest.mark.parametrize(("lat", "lon", "height_m"), [(42.5, 1.5, 1095), (0.25, 6.6, 772), (10, 10, 0)])
def test_check_values_from_a_folder_of_tiles(shared, lat, lon, height_m):
    assert above_sea_m(Surface([shared / "terrain"]), lat, lon) == pytest.approx(height_m, abs=0.01)


@pytest.mark.parametrize(
    ("crs", "transform"),
    [("EPSG:4326", from_origin(2.9, 45.1, 0.002, 0.002)), ("EPSG:32631", from_origin(490e3, 4993e3, 200, 200))],
)
def test_geotiff_with_a_void(tmp_path, crs, transform):
    posts = np.full((100, 100), 900, np.int16)
    posts[45:55, 45:55] = -32768
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 100, 100, 1, crs, transform, "int16", -32768) as file:
        file.write(posts, 1)
    surface = Surface([tmp_path / "a.tif"])
    assert above_sea_m(surface, [45.0, 45.04], [3.0, 3.04]) == pytest.approx([900, 900], abs=1)
    assert surface.around(45.0, 3.0, 100)[1] > 5 * surface.around(45.04, 3.04, 100)[1]


@pytest.mark.parametrize("name", ["N42E001.hgt", "a.tif", "a.dt1.gz", "a.zip", "a.txt"])
def test_damaged_terrain_is_named(tmp_path, name):
    (tmp_path / name).write_bytes(b"nonsense" * 100)
    with pytest.raises(InputError, match=name):
        Surface([tmp_path / name])


def test_every_tile_in_a_zip_or_a_tree_is_found_and_check_says_so(bursts, meolut, tmp_path):
    def tile(height_m):
        return np.full((1201, 1201), height_m, ">i2").tobytes()

    (tmp_path / "dem" / "south").mkdir(parents=True)
    (tmp_path / "dem" / "south" / "N41E001.hgt").write_bytes(tile(100))
    (tmp_path / "dem" / "notes.txt.gz").write_bytes(gzip.compress(b"no tile"))
    with zipfile.ZipFile(tmp_path / "dem" / "more.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("N42E001.hgt", tile(200))
        archive.writestr("north/N43E001.hgt.gz", gzip.compress(tile(300)))
    lats = np.array([41.5, 42.5, 43.5])
    assert Surface([tmp_path / "dem"]).height_m(lats, 1.5) - Surface().height_m(lats, 1.5) == pytest.approx(
        [100, 200, 300]
    )
    said = meolut("check", variant(bursts[0], tmp_path / "s.yaml", terrain="dem")).stderr
    assert re.search(r"3 tiles of 27,\d+ square km, within latitudes 41.0 to 44.0 and longitudes 1.0 to 2.0", said)
    (tmp_path / "empty").mkdir()
    assert (
        "yields no tile" in meolut("check", variant(bursts[0], tmp_path / "s.yaml", terrain="empty"), status=2).stderr
    )
