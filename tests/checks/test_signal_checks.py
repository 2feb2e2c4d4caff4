import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meolut.acquisition.losses import SampleCount
from meolut.acquisition.noise_rise import find_rise
from meolut.checks.antennas import antennas
from meolut.dsp.average_spectrum import AverageSpectrum
from meolut.dsp.levels import Levels

FREQ_HZ = np.arange(-768e3, 768e3, 2e3)


def spectrum_db(humps, seed=0, droop_db=0.0):
    """Repeaters with straight edges, which the estimator does not assume, under a tuner's drooping passband."""
    power = 1 + sum((10 ** (db / 10) - 1) * np.clip((50e3 - np.abs(FREQ_HZ - hz)) / 10e3, 0, 1) for hz, db in humps)
    noise_db = np.random.default_rng(seed).normal(0, 0.2, len(FREQ_HZ))
    return 10 * np.log10(power) - droop_db * (FREQ_HZ / 768e3) ** 2 + noise_db


@given(st.floats(-650e3, 650e3), st.floats(0.9, 12), st.floats(0, 3), st.integers(0, 99))
def test_a_rise_is_found_anywhere(center_hz, rise_db, droop_db, seed):
    found = find_rise(FREQ_HZ, spectrum_db([(center_hz, rise_db)], seed, droop_db), -400e3)
    assert (found.center_hz, found.rise_db) == (pytest.approx(center_hz, abs=4e3), pytest.approx(rise_db, abs=0.4))


def test_a_neighbouring_downlink_and_a_passband_are_not_part_of_the_rise():
    found = find_rise(FREQ_HZ, spectrum_db([(-400e3, 2), (-290e3, 2), (400e3, 4)]), -400e3)
    assert (found.center_hz, found.rise_db) == (pytest.approx(-400e3, abs=4e3), pytest.approx(2, abs=0.4))
    assert not any(find_rise(FREQ_HZ, spectrum_db([], seed, 6), -400e3) for seed in range(20))
    narrow = np.abs(FREQ_HZ) < 125e3
    assert not find_rise(FREQ_HZ[narrow], spectrum_db([], 0, 3 * (768 / 125) ** 2)[narrow], 0.0)


@given(st.integers(1, 90_000))
def test_the_spectrum_does_not_depend_on_how_the_samples_are_cut(size):
    samples = np.random.default_rng(0).standard_normal(400_000, np.float32).view(np.complex64)
    whole, pieces = AverageSpectrum(125e3), AverageSpectrum(125e3)
    whole.add(samples)
    for first in range(0, len(samples), size := max(size, 300)):
        pieces.add(samples[first : first + size])
    assert whole.looks == pieces.looks == 7
    assert np.array_equal(whole.noise_db()[1], pieces.noise_db()[1])


@pytest.mark.parametrize("lost", [0.0, 1e-4, 0.003, 0.05])
def test_lost_samples_are_counted_through_jitter_and_a_backlog(lost):
    now_s, rng = 0.0, np.random.default_rng(1)
    count = SampleCount(1e6, True, lambda: now_s)
    for block in range(1, 400):
        due_s = block * 0.05 / (1 - lost)
        now_s = max(now_s, due_s + rng.exponential(0.004), 18.5 * (due_s > 17))
        count.add(None, 50_000, exact=False)
    assert count.lost_share == pytest.approx(lost, abs=3e-4, rel=0.02)


def test_a_converter_with_twelve_bits_clips_below_full_scale():
    noise = np.random.default_rng(0).normal(0, 1200, 4000)
    for limit, share in ((2047, 0.085), (32767, 0.0)):
        (levels := Levels()).add(np.clip(noise, -limit, limit).astype(np.int16))
        assert levels.clipped_share == pytest.approx(share, abs=0.015)


def test_chance_in_the_beacons_strengths_accuses_no_dish_and_ten_decibels_do():
    rng = np.random.default_rng(0)

    def check(beacons, loss_db):
        cn0_dbhz = rng.uniform(36, 46, (6, beacons)) - loss_db * (np.arange(6) == 2)[:, None]
        relative_db = {f"ant{n}": dict(enumerate(own)) for n, own in enumerate(cn0_dbhz - np.median(cn0_dbhz, axis=0))}
        return antennas(6, None, relative_db, {})

    assert not any(check(beacons, 0).ok is False for beacons in (3, 5, 8, 12, 20, 40) for _ in range(100))
    assert all(list(check(12, 10).value) == ["ant2"] for _ in range(20))
