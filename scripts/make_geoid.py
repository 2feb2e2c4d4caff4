"""Writes meolut/geo/geoid.npz from the NGA's EGM96 grid, which is in the public domain.

python scripts/make_geoid.py /usr/share/proj/egm96_15.gtx    # from Debian's proj-data
"""

import sys
from pathlib import Path

import numpy as np

from meolut.geo import geoid

rows = np.fromfile(sys.argv[1], ">f4", offset=40).reshape(721, 1440)
counts = np.rint(np.column_stack([rows, rows[:, 0]]) / geoid.UNIT_M).astype(np.int16)
# Differences along a parallel are small, and so compress well.
np.savez_compressed(Path(geoid.__file__).with_name("geoid.npz"), steps=np.diff(counts, prepend=np.int16(0)))
