import numpy as np
import pytest

from meolut.dsp.blanking import Blanker
from tests.signals import burst, noise


@pytest.mark.parametrize("over_noise_db", [20, 30, 50])
def test_pulses_are_blanked_and_counted(over_noise_db):
    clean, blanker = noise(2e5, 0.08), Blanker(2e5)
    pulsing = np.arange(len(clean)) % 667 < 12
    out = blanker((clean + pulsing * 10 ** (over_noise_db / 20) * clean.std()).astype(np.complex64))
    assert not out[pulsing].any()
    assert np.mean(out == 0) < 0.022
    assert blanker.pulses == 24


@pytest.mark.parametrize("cn0_dbhz", [0, 60, 90])
def test_a_clean_sky_and_a_burst_s_edges_are_left_alone(cn0_dbhz):
    samples = noise(2e5, 0.96) + burst(2e5, 0.96, cn0_dbhz=cn0_dbhz)
    for hop in samples.reshape(12, -1):
        assert np.array_equal(Blanker(2e5)(hop), hop)
