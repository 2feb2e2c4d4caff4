import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from meolut.dsp import fourier, vector_fft

# Every radix at every stage, a last tile that overlaps, sizes beyond the cache, and three that fall to FFTW.
SIZES = [4096, 4320, 5760, 6000, 6480, 8192, 10_000, 11_664, 30_000, 48_000, 51_200, 576_000, 256, 4928, 5001]


def worst_error(size):
    samples = np.random.default_rng(size).standard_normal((2, 2 * size), np.float32).view(np.complex64)
    errors = fourier.forward(samples) - np.fft.fft(samples), fourier.backward(samples) - size * np.fft.ifft(samples)
    return np.abs(errors).max() / np.sqrt(size)


@pytest.mark.parametrize("size", SIZES)
def test_transforms_equal_numpy_s(size):
    assert worst_error(size) < 5e-6


def test_the_vectorised_transform_is_in_use():
    assert fourier.vectors_work()
    assert [size for size in SIZES if not vector_fft.tables(size)] == [256, 4928, 5001]


@pytest.mark.long
@pytest.mark.skipif(platform.machine() != "x86_64" or vector_fft.LANES < 8, reason="needs AVX2")
@pytest.mark.parametrize(("features", "lanes"), [("+avx,+avx2,+fma", 8), ("+sse2", 4)])
def test_narrower_vectors_give_the_same(features, lanes, tmp_path):
    program = f"from {__name__} import *; print(vector_fft.LANES, fourier.vectors_work(), max(map(worst_error, SIZES)))"
    env = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}
    found = subprocess.run([sys.executable, "-c", program], env=env, capture_output=True, check=True).stdout.split()
    assert (int(found[0]), found[1]) == (lanes, b"True")
    assert float(found[2]) < 5e-6
