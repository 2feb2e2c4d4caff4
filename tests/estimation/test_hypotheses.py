"""The priors of the motions, and the error models."""

from dataclasses import replace

import numpy as np
import pytest

from meolut.dsp.chirp import ROUGHNESS_DEGREES
from meolut.estimation import error_models
from meolut.estimation.batch import BIAS_CORRELATION_S, MeasurementBatch
from meolut.estimation.motions import KINDS, MOTIONS, RELIEF, STILL, SURFACE, beacon_kind, log_priors
from meolut.geo.surface import Ground
from tests.measurements import drawn

SEA, LAND = Ground(0, 1, 1.0, 0.0, (0, 0)), Ground(0, 1, 0.0, 1.0, (500, 700))


@pytest.fixture(scope="module")
def bursts():
    return [rows for _, rows in drawn({"cn0_dbhz": 38}, 2, floor=(5e-6, 0.1), capture_period_s=600)[1]]


def plain_model(batch):
    return error_models.models(batch, error_models.stated_biases(batch))[0]


def added_variance(model, plain, axis=0):
    return np.diag(model.axes[axis].covariance - plain.axes[axis].covariance)


def test_the_priors_of_the_motions_are_those_that_the_manual_gives():
    def classes(ground, kind=""):
        return np.bincount(KINDS, np.exp(log_priors(ground, kind, None)))

    assert classes(SEA) == pytest.approx([0.35, 0.5, 0.13, 0.02])
    assert classes(LAND) == pytest.approx([0.86, 0.03, 0.09, 0.02])
    assert classes(LAND, "elt_dt")[-1] > 0.6
    assert classes(SEA, "epirb").sum() == pytest.approx(1)
    at_surface = [motion.share * (motion.height == SURFACE or motion.kind == "in_flight") for motion in MOTIONS]
    assert np.bincount(KINDS, at_surface) == pytest.approx(np.ones(4))


def test_land_of_unknown_height_follows_the_relief_and_a_beacon_may_change_its_motion():
    on_relief = np.array([motion.height == RELIEF for motion in MOTIONS])
    assert np.exp(log_priors(LAND, "", None)) @ on_relief == pytest.approx(0.6, abs=0.03)
    assert np.exp(log_priors(SEA, "", None)) @ on_relief < 0.03
    after_rest = np.exp(log_priors(SEA, "", np.eye(len(MOTIONS))[STILL]))
    assert (after_rest.sum(), after_rest[STILL]) == pytest.approx((1, 0.935), abs=0.002)


def test_waves_accelerate_the_water_at_the_rates_of_a_real_sea():
    rates_rad_s = [motion.waves_mps2 / motion.waves_mps for motion in MOTIONS if motion.waves_mps]
    assert (min(rates_rad_s), max(rates_rad_s)) == pytest.approx((0.7, 1.4))


@pytest.mark.parametrize(("protocol", "kind"), [("std_plb", "plb"), ("user_maritime", "epirb"), ("user_aviation", "")])
def test_the_kind_of_beacon_comes_from_its_protocol(protocol, kind):
    assert beacon_kind({"protocol": protocol, "identity": {}}) == kind


def test_a_bias_belongs_to_one_satellite_and_fades_with_time(bursts):
    batch = MeasurementBatch(bursts)
    ((toa,), _) = error_models.stated_biases(batch)
    later = len(bursts[0]) + [m.satellite for m in bursts[1]].index(bursts[0][0].satellite)
    expected = np.zeros(len(batch))
    expected[[0, later]] = 1, np.exp((batch.age_s[0] - batch.age_s[later]) / BIAS_CORRELATION_S)
    assert batch.age_s[0] == pytest.approx(-600, abs=60)
    assert toa.covariance[0] / (299_792_458 * bursts[0][0].toa_bias_sigma_s) ** 2 == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("times_the_noise", "fades"), [(0.7, False), (8, True)])
def test_links_are_taken_to_fade_only_if_they_are_rougher_than_noise(bursts, times_the_noise, fades):
    batch = MeasurementBatch([[replace(m, roughness_hz=times_the_noise * m.foa_sigma_hz) for m in bursts[0]]])
    found = error_models.models(batch, error_models.stated_biases(batch))
    assert sum(model.prior for model in found) == pytest.approx(1, abs=0.01)
    assert sum(model.prior for model in found if model.fades == fades) > 0.8
    if fades:
        (_, variance), *_ = error_models.fading(batch)
        # Roughness shows under half of the fading, and its few degrees of freedom leave the rest in doubt.
        assert 2 < np.median(variance / batch.sigma[1] ** 2) / times_the_noise**2 < 3 * (1 + 2 / ROUGHNESS_DEGREES)


def test_a_fault_widens_the_rows_that_it_rejects_and_no_others(bursts):
    batch = MeasurementBatch(bursts)
    plain = plain_model(batch)
    noisy, *bad = error_models.faults(batch, plain, [3])
    assert noisy.axes[0].covariance == pytest.approx(9 * plain.axes[0].covariance)
    assert (3,) in [model.rejected for model in bad]
    assert len(bad) == 1 + batch.satellite_count
    misassociated = list(error_models.misassociations(batch, plain))
    assert len(misassociated) == len(bursts[0])
    for model in bad + misassociated:
        assert tuple(np.flatnonzero(added_variance(model, plain) > 80e3**2)) == model.rejected
        assert np.count_nonzero(added_variance(model, plain)) == len(model.rejected)
    assert all(model.prior < 0.02 * plain.prior for model in (noisy, *bad, *misassociated))
    three = MeasurementBatch([bursts[0][:3]])
    assert not list(error_models.misassociations(three, plain_model(three)))


def test_a_disturbance_and_a_wrong_station_keep_the_odds_that_they_are_given(bursts):
    batch = MeasurementBatch([[replace(m, station="ab"[n > 1]) for n, m in enumerate(bursts[0])]])
    plain = plain_model(batch)
    disturbed = list(error_models.disturbances(batch, plain, 0.02))
    (wrong,) = error_models.wrong_stations(batch, plain, {"a": 0.02, "absent": 0.5})
    assert all(model.disturbed for model in disturbed)
    assert {(model.suspect, model.rejected) for model in wrong} == {("a", (0, 1))}
    assert np.sqrt(added_variance(disturbed[0], plain)) == pytest.approx(600)
    assert np.sqrt(added_variance(wrong[0], plain)) == pytest.approx(3e3 * (batch.stations == "a"))
    for levels in (disturbed, wrong):
        assert sum(model.prior for model in levels) == pytest.approx(0.02 * plain.prior)


def test_every_error_model_is_a_covariance(bursts):
    rows = [[replace(m, station="ab"[n > 1], atmosphere=True) for n, m in enumerate(burst)] for burst in bursts]
    batch = MeasurementBatch(rows)
    plain = plain_model(batch)
    (wrong,) = error_models.wrong_stations(batch, plain, {"a": 0.1})
    assert not plain.disturbed
    for model in (plain, *wrong, *error_models.disturbances(batch, plain, 0.1), *error_models.faults(batch, plain, [])):
        for errors in model.axes:
            assert errors.covariance == pytest.approx(errors.covariance.T)
            assert np.linalg.eigvalsh(errors.covariance).min() > 0


def test_fading_models_come_likeliest_first_and_widen_the_foa_rate_in_proportion(bursts):
    batch = MeasurementBatch([[replace(m, roughness_hz=8 * m.foa_sigma_hz) for m in bursts[0]]])
    sizes = [[each._replace(prior=prior) for prior in (0.3, 0.7)] for (each,) in error_models.stated_biases(batch)]
    found = error_models.models(batch, sizes)
    priors = [model.prior for model in found]
    assert priors == sorted(priors, reverse=True)
    assert (sum(priors), priors[0]) == pytest.approx((1, 0.8 * 0.7**2), abs=0.01)
    (_, usual), (_, rougher) = error_models.fading(batch)
    assert rougher == pytest.approx(4 * usual)
    added = np.diag(found[0].axes[2].covariance - batch.noise[2]) - batch.wander_sigma**2
    assert added / batch.sigma[2] ** 2 == pytest.approx(0.6 * usual / batch.sigma[1] ** 2)


def test_links_that_are_only_as_rough_as_noise_are_seldom_taken_to_fade(bursts):
    rng, steady = np.random.default_rng(0), []
    for _ in range(100):
        ratios = np.sqrt(rng.chisquare(ROUGHNESS_DEGREES, len(bursts[0])) / ROUGHNESS_DEGREES)
        rows = [replace(m, roughness_hz=ratio * m.foa_sigma_hz) for m, ratio in zip(bursts[0], ratios, strict=True)]
        steady.append(sum(p for p, variance in error_models.fading(MeasurementBatch([rows])) if not variance.any()))
    assert 0.9 < np.mean(steady) < 0.995
