"""Writes meolut/geo/relief.npz from NOAA's ETOPO5, which is in the public domain.

.venv/bin/python scripts/make_relief.py /usr/share/ferret-vis/data/etopo5.cdf    # Debian's ferret-datasets
"""

import sys
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.io import netcdf_file

from meolut.geo import relief

# ETOPO5 has twelve posts a degree, from 0 east and the south pole. A cell takes in its neighbours' nearest posts.
POSTS, WINDOW = 12 // relief.CELLS_PER_DEG, 7

heights_m = np.roll(netcdf_file(sys.argv[1], mmap=False).variables["ROSE"].data[:-1], 180 * 12, axis=1).astype(float)
land = heights_m > 0
share, mean_m, square_m2 = (
    ndimage.uniform_filter(land * values, WINDOW, mode=("nearest", "wrap"))[POSTS // 2 :: POSTS, POSTS // 2 :: POSTS]
    for values in (1.0, heights_m, heights_m**2)
)
share = np.maximum(share, 1e-3)
moments_m = mean_m / share, np.sqrt(np.maximum(square_m2 / share - (mean_m / share) ** 2, 0))
roots = np.rint(np.sqrt(np.maximum(moments_m, 0))).astype(np.uint8)
np.savez_compressed(Path(relief.__file__).with_name("relief.npz"), roots=roots)
