"""The clock's errors are put in here by their physics, and not by the partials that the estimator uses."""

from dataclasses import replace

import numpy as np
import pytest

from meolut.estimation.receiver_clock import ReceiverClockEstimator, recorrected
from meolut.geo.downlink import Downlink
from meolut.geo.orbits import Orbits
from meolut.geo.timescale import NS, to_ns
from meolut.sim import files
from tests.measurements import drawn


@pytest.fixture(scope="module")
def heard(tmp_path_factory):
    """Gives 24 bursts as a station measures them whose clock is that far ahead and whose crystal is that fast."""
    sky, bursts = drawn({"count": 24, "cn0_dbhz": 36}, antennas=8, satellites=30)
    path, site_m = tmp_path_factory.mktemp("orbits") / "orbits.sp3", sky.scenario.station.position_m
    files.write_orbits(path, sky.constellation, sky.scenario.start, 60)
    orbits, repeaters = Orbits.load([path]), {c.satellite: c.repeater for c in sky.channels}

    def measured(m, link, start_ns, ahead_s, fast):
        downlink = Downlink(orbits.arc(m.satellite, m.toa_ns), repeaters[m.satellite], site_m)
        true_ns, true_hz = downlink.to_ground(m.toa_ns, m.foa_hz)
        ground_ns, ground_hz = true_ns + to_ns(ahead_s + fast * (true_ns - start_ns) / NS), true_hz / (1 + fast)
        downlink = Downlink(orbits.arc(m.satellite, ground_ns), repeaters[m.satellite], site_m)
        toa_ns, foa_hz = downlink.to_satellite(ground_ns, ground_hz)
        later_ns, later_hz = Downlink(orbits.arc(m.satellite, toa_ns + NS), repeaters[m.satellite], site_m).to_ground(
            toa_ns + NS, foa_hz
        )
        position_m, velocity_mps = downlink.state(toa_ns)
        return replace(
            m,
            antenna="ant1",
            toa_ns=toa_ns,
            foa_hz=foa_hz,
            satellite_position_m=tuple(position_m),
            satellite_velocity_mps=tuple(velocity_mps),
            downlink_s=(ground_ns - toa_ns) / NS,
            ground_hz=ground_hz,
            downlink_rates=((later_ns - ground_ns) / NS - 1, later_hz - ground_hz),
            referral_hz_s=link["foa_rate_hz_s"],
        )

    def run(ahead_s, fast):
        return site_m, [
            [measured(*pair, rows[0].toa_ns, ahead_s, fast) for pair in zip(rows, sent["links"], strict=True)]
            for sent, rows in bursts
        ]

    return run


def learnt(estimator, site_m, bursts):
    return [estimator.learn(burst, site_m)["/ant1"] for burst in bursts]


@pytest.mark.parametrize(("ahead_s", "ppm"), [(0, 0), (1.5, 0), (0, 40), (-2, -70)])
def test_both_offsets_are_found_within_their_sigmas(heard, ahead_s, ppm):
    error = learnt(ReceiverClockEstimator(), *heard(ahead_s, ppm * 1e-6))[-1]
    assert error.offset_sigma_s < 0.25
    assert error.frequency_sigma < 4e-6
    assert error.offset_s == pytest.approx(ahead_s, abs=3 * error.offset_sigma_s)
    assert error.frequency_offset == pytest.approx(ppm * 1e-6, abs=3 * error.frequency_sigma)


def test_a_clock_that_jumps_is_learnt_afresh(heard):
    estimator, (site_m, before), (_, after) = ReceiverClockEstimator(), heard(0, 0), heard(3, 0)
    assert learnt(estimator, site_m, before[:12])[-1].offset_s == 0
    assert learnt(estimator, site_m, after[12:])[-1].offset_s == pytest.approx(3, abs=0.6)


def test_a_correction_restores_the_differences(heard):
    (site_m, wrong), (_, right), estimator = heard(2, 50e-6), heard(0, 0), ReceiverClockEstimator()
    error = learnt(estimator, site_m, wrong)[-1]

    def spread_hz(burst):
        # The satellites' states stay at the wrong time, so each FOA should be that of so much later.
        return np.std([m.foa_hz - r.foa_hz - 2 * r.referral_hz_s for m, r in zip(burst, right[-1], strict=True)])

    assert spread_hz(recorrected(wrong[-1], {"/ant1": error})) < 0.3 * spread_hz(wrong[-1])


def test_an_unheard_clock_has_no_summary_and_a_wide_prior():
    estimator = ReceiverClockEstimator()
    assert estimator.summary("x") is None
    assert estimator.errors(["x"])["x"].offset_sigma_s > 0.5
