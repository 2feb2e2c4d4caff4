import numpy as np
import pytest

from meolut.dsp import packed


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_rounding_stays_55_db_under_a_value_of_any_size(size):
    values = np.random.default_rng(0).standard_normal(20_000, np.float32).view(np.complex64) * np.float32(size)
    held, back = np.empty(len(values), np.uint32), np.empty_like(values)
    packed.pack(values, held)
    packed.unpack(held, back)
    assert np.linalg.norm((back - values) / size) < 10 ** (-55 / 20) * np.linalg.norm(values / size)
    assert abs(np.mean(back.real / values.real) - 1) < 1e-4
