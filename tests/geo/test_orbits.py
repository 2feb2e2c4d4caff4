import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meolut.errors import InputError
from meolut.geo import catalogue
from meolut.geo.leap_seconds import gps_to_utc
from meolut.geo.orbits import NoOrbitError, Orbits
from meolut.geo.timescale import NS, parse_utc
from meolut.sim.constellation import Constellation
from meolut.sim.files import write_orbits
from tests.fuzzing import damage

NOON = parse_utc("2020-06-25T12:00:00Z")
SP3, BEIDOU = "GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz", "Sta21114.sp3.gz"
NAVIGATION, TLE = "ESBC00DNK_R_20201770000_01D_MN.rnx.gz", "galileo_2020-06-25.tle"


@pytest.fixture(scope="module")
def load(shared):
    return lambda *names: Orbits.load([shared / "orbits" / name for name in names])


def errors(orbits, reference, system, worst_m=np.inf):
    rows = []
    for name in set(orbits.satellites) & set(reference.satellites) - {"E14", "E18"}:
        for time_ns in range(NOON - 40_000 * NS, NOON + 40_000 * NS, 7001 * NS) if name[0] == system else ():
            try:
                ours, theirs = orbits.arc(name, time_ns), reference.arc(name, time_ns)
            except NoOrbitError:
                continue
            if ours.error_m <= worst_m:
                rows.append([*np.linalg.norm((ours.coefficients - theirs.coefficients)[:2], axis=1), ours.error_m])
    assert len(rows) > 30
    return np.array(rows).T


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_sp3_check_value(load):
    arc = load(SP3).arc("E01", gps_to_utc(parse_utc("2020-06-25T12:07:30")))
    assert arc.position_m() == pytest.approx([-13896078.40, -15516324.25, 21034465.61], abs=0.02)
    assert arc.velocity_mps() == pytest.approx([2093.620, 278.654, 1588.322], abs=1e-3)


@pytest.mark.parametrize(("system", "fresh_m", "limit_m"), [("E", 1.2, 1.1), ("G", 1.5, 1.6), ("R", 3.5, 3.8)])
def test_broadcast_agrees_with_sp3(load, system, fresh_m, limit_m):
    position_m, velocity_mps, _ = errors(load(NAVIGATION), load(SP3), system, fresh_m)
    assert rms(position_m) < limit_m
    assert rms(velocity_mps) < 1.3e-3


def test_beidou_broadcast_agrees_with_sp3(load):
    position_m = errors(load(NAVIGATION), load(BEIDOU), "C", 1.5)[0]
    assert np.median(position_m) < 1.6
    assert position_m.max() < 50


@pytest.mark.parametrize(
    ("name", "system"), [(TLE, "E"), ("gps_2020-06-25.tle", "G"), *((NAVIGATION, s) for s in "EGR")]
)
def test_stated_errors_are_no_smaller_than_real_ones(load, name, system):
    position_m, _, stated_m = errors(load(name), load(SP3), system)
    assert 0.3 < rms(position_m / stated_m) < 1.2


def test_the_best_source_wins(load):
    orbits = load(TLE, NAVIGATION, SP3)
    assert orbits.arc("E01", NOON).source == "SP3"
    assert load(TLE, NAVIGATION).arc("E01", NOON).source == "broadcast"
    assert orbits.arc("E20", NOON).source == "mean elements"


def test_files_join_across_midnight(load):
    time_ns = parse_utc("2020-06-24T23:55:00Z")
    joined = load(SP3, SP3.replace("177", "176")).arc("E01", time_ns)
    assert joined.error_m == 1
    assert np.linalg.norm(joined.position_m() - load(NAVIGATION).arc("E01", time_ns).position_m()) < 2


def test_rinex_4_and_omm(load):
    for name, time in (
        ("KMS300DNK_R_20221591000_01H_MN.rnx.gz", "2022-06-08"),
        ("galileo_omm_2025-11-18.json", "2025-11-18"),
    ):
        arc = load(name).arc("E08", parse_utc(f"{time}T10:30:00Z"))
        assert np.linalg.norm(arc.position_m()) == pytest.approx(29.6e6, rel=1e-3)


@pytest.mark.parametrize("name", [SP3, NAVIGATION, TLE, "galileo_omm_2025-11-18.json"])
@given(data=st.data())
def test_damaged_files_give_an_input_error_at_worst(shared, tmp_path_factory, name, data):
    content = (shared / "orbits" / name).read_bytes()
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(damage(gzip.decompress(content)[:60_000] if name.endswith("gz") else content, data))
    try:
        orbits = Orbits.load([path])
        arc = orbits.arc((orbits.satellites or ["E01"])[0], NOON - 40_000 * NS)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(arc.coefficients).all()


def test_simulated_orbits_read_back(tmp_path):
    write_orbits(tmp_path / "o.sp3", Constellation(), NOON, 100)
    orbits = Orbits.load([tmp_path / "o.sp3"])
    assert orbits.arc("E05", NOON).position_m(7.0) == pytest.approx(
        Constellation().position_m("E05", NOON, np.array(7.0)), abs=0.01
    )
    with pytest.raises(NoOrbitError, match="E05 at 2020-06-26"):
        orbits.arc("E05", NOON + 86_400 * NS)


@pytest.mark.parametrize(
    ("text", "name"), [("e8", "E08"), (408, "E08"), ("502", "R09"), ("632", "C32"), ("G 3", "G03")]
)
def test_satellite_names(text, name):
    assert catalogue.satellite_name(text) == name


def test_gps_inverts_and_needs_its_translation():
    with pytest.raises(InputError, match="translation_hz"):
        catalogue.repeater("G03")
    repeater = catalogue.repeater("G03", translation_hz=2632.5e6)
    assert repeater.downlink_hz(406.06e6) < repeater.downlink_hz(406.05e6)
