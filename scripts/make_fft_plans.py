"""Writes meolut/dsp/fourier.wisdom: FFTW's quickest plans for the usual sizes. Run it on an idle machine."""

from pathlib import Path

import numpy as np
import pyfftw

from meolut.dsp import fourier

# The ring at 125, 160, 200, 240 and 250 kS/s; snippets of both generations; the spread search.
SIZES = (30_000, 38_400, 48_000, 57_600, 60_000, 5760, 8192, 16_384, 18_432, 27_648, 51_200)

pyfftw.forget_wisdom()
for size in SIZES:
    for direction in ("FFTW_FORWARD", "FFTW_BACKWARD"):
        arrays = (pyfftw.empty_aligned(size, np.complex64) for _ in range(2))
        pyfftw.FFTW(*arrays, direction=direction, flags=["FFTW_MEASURE", "FFTW_DESTROY_INPUT"])
Path(fourier.__file__).with_suffix(".wisdom").write_bytes(pyfftw.export_wisdom()[1])
