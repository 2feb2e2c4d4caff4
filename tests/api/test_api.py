import re
import runpy
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

from meolut import api

EXAMPLES = sorted((Path(__file__).parents[2] / "docs/examples").glob("*.py"))


@pytest.fixture(scope="module")
def sky():
    return api.simulate(api.Scenario(antennas=4, duration_s=2, sample_rate_hz=125e3, beacons={"count": 2}))


@pytest.fixture(scope="module")
def bursts(sky):
    return list(api.measure(sky.station))


def test_it_gives_the_same_fixes_as_a_replay_from_any_thread(sky, bursts, meolut):
    path = sky.station.settings.antennas[0].source.file.with_name("station.yaml")
    replayed = [r for r in meolut("replay", path, "--json").records if r["type"] == "fix"]
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: list(api.measure(api.Station.load(path))), range(2)))
    assert results == [bursts, bursts]
    solutions = api.locate([m for _, burst in bursts for m in burst], sky.station)
    for solution, record in zip(solutions, replayed, strict=True):
        assert api.distance_m(solution.fix.lat, solution.fix.lon, record["lat"], record["lon"]) < 5
        assert sky.error_m(solution.fix) < 1.5 * solution.fix.ehe_m
        assert sum(each.probability for each in solution.hypotheses) == pytest.approx(1)
        assert 2.448**2 * np.linalg.eigvalsh(solution.covariance_en_m2)[1] == pytest.approx(
            solution.fix.major_m**2, 0.01
        )
        assert len(repr(solution)) < 100


def test_it_loads_neither_gnu_radio_nor_zeromq():
    code = "import sys; from meolut import api; print({'gnuradio', 'zmq', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


def test_arrays_stand_in_for_files(sky, bursts):
    own, site = sky.station.settings, sky.station.settings.station
    arrays = {}
    for antenna in own.antennas:
        file = sky.station.recordings[antenna.name]
        arrays[antenna.satellite] = api.Recording.from_array(
            file.samples(), file.rate_hz, center_hz=file.center_hz, start=file.start_ns
        )
    keys = {"orbits": sky.station.orbits, "repeaters": own.repeaters, "error_floor": own.error_floor}
    station = api.Station.at(site.lat, site.lon, site.height_m, recordings=arrays, **keys)
    assert [m.toa_ns for _, burst in api.measure(station) for m in burst] == [m.toa_ns for _, b in bursts for m in b]
    assert {d.hex_id for d in api.find_bursts(next(iter(arrays.values())))} == {sent["hex_id"] for sent in sky.truth}


def test_three_fields_are_enough_to_locate(sky):
    links = sky.truth[0]["links"]
    columns = ([link[key] for link in links] for key in ("satellite", "toa", "foa_hz"))
    [solution] = api.locate(api.measurements_from_arrays(*columns), sky.station)
    assert api.distance_m(solution.fix.lat, solution.fix.lon, sky.truth[0]["lat"], sky.truth[0]["lon"]) < 200
    one = api.Measurement(satellite=links[0]["satellite"], toa_ns=api.time_ns(links[0]["toa"]), foa_hz=406.03e6)
    with pytest.warns(UserWarning, match="fewer than two satellites"):
        assert api.locate([one], sky.station) == []


def test_a_user_s_estimator_replaces_the_station_s(sky, bursts):
    def by_replica(copies):
        surfaces = [api.caf(copy.replica, copy.samples, copy.rate_hz, 0.04, 20) for copy in copies]
        return [
            api.Estimate(c.replica_time_s + s.tdoa_s, s.fdoa_hz, 2e-5, 0.1)
            for c, s in zip(copies, surfaces, strict=True)
        ]

    for (_, theirs), (_, ours) in zip(api.measure(sky.station, by_replica), bursts, strict=True):
        assert {m.toa_sigma_s for m in theirs} == {2e-5}
        assert np.ptp([a.toa_ns - b.toa_ns for a, b in zip(theirs, ours, strict=True)]) < 40e3
        assert np.ptp([a.foa_hz - b.foa_hz for a, b in zip(theirs, ours, strict=True)]) < 0.3
    _, unchanged = next(api.measure(sky.station, lambda copies: [copy.estimate for copy in copies]))
    assert [m.toa_ns for m in unchanged] == [m.toa_ns for m in bursts[0][1]]
    with pytest.raises(api.InputError, match="an `Estimate` for each"):
        list(api.measure(sky.station, lambda copies: []))


def test_the_caf_says_how_much_later_and_higher_the_second_signal_is():
    wave = np.convolve(np.random.default_rng(0).standard_normal(8192).view(complex), np.ones(3), "same")
    surface = api.caf(wave, np.roll(wave, 17) * np.exp(2j * np.pi * 33.3 * np.arange(4096) / 8e3), 8e3)
    assert (surface.tdoa_s * 8e3, surface.fdoa_hz) == pytest.approx((17, 33.3), abs=0.05)
    row, column = np.unravel_index(surface.values.argmax(), surface.values.shape)
    assert (surface.delay_s[column] * 8e3, surface.freq_hz[row]) == pytest.approx((17, 33.3), abs=0.6)
    assert surface._repr_png_().startswith(b"\x89PNG")


def test_the_prediction_is_the_simulator_s_own_bound_and_broadcasts(sky):
    for sent in sky.truth:
        cn0_dbhz = -10 * np.log10(np.mean([10 ** (-link["cn0_dbhz"] / 10) for link in sent["links"]]))
        said = api.predict_accuracy(sky.station, sent["time_ns"], sent["lat"], sent["lon"], cn0_dbhz)
        assert said.rms_m == pytest.approx(sent["bound_m"], rel=0.35)
    grid = api.predict_accuracy(sky.station, sent["time"], [[40], [-45]], [0, 10, -178], cn0_dbhz=38)
    assert grid.ehe_m.shape == (2, 3)
    assert np.isfinite(grid.ehe_m[0, 0])
    assert (grid.ehe_m[1, 2], grid.within_5km[1, 2]) == (np.inf, 0)


def test_records_become_tables(bursts):
    frame = api.to_pandas(bursts[0][1])
    assert frame.toa_ns.tolist() == frame.toa.astype("int64").tolist() == [m.toa_ns for m in bursts[0][1]]
    assert api.to_xarray(detection for detection, _ in bursts).sizes == {"record": 2}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda s: api.Station.at(95, 0, hieght_m=3),
            "`lat`: should be less than or equal to 90; unknown key `hieght_m`",
        ),
        (lambda s: api.simulate(duration=3), "did you mean `duration_s`"),
        (lambda s: api.predict_accuracy(s, "1999-01-01T00:00:00Z", 0, 0), "no repeater at 1999"),
        (lambda s: api.predict_accuracy(s, 1.7e18, 0, 0), "is not a time"),
        (lambda s: api.measurements_from_arrays("E01", [10**18] * 2, np.float32([4e8, 4e8])), "single precision"),
        (lambda s: api.locate([api.Measurement(satellite="E01", toa_ns=10**18, foa_hz=4.06e8)]), "give a `station`"),
        (lambda s: api.Recording.from_array([1, np.nan], 1e5), "NaN"),
        (lambda s: list(api.measure(api.Station.at(0, 0, orbits=s.orbits))), "has no samples"),
    ],
)
def test_bad_input_names_its_cause(sky, call, words):
    with pytest.raises(api.InputError, match=re.escape(words)):
        call(sky.station)


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [{"one_antenna": {}, "satellites": 30}, {"array": {"rows": 2, "columns": 3}}, {"captures": 2, "inverting": 1}],
)
def test_every_kind_of_station_is_measured(keys):
    sky = api.simulate(duration_s=3, sample_rate_hz=125e3, beacons={"count": 3}, emitters={"cn0_dbhz": 42}, **keys)
    solutions = api.locate([m for _, burst in api.measure(sky.station) for m in burst], sky.station)
    assert [sky.error_m(each.fix) < 3e3 for each in solutions if each.fix.kind == "single"] == [True] * len(sky.truth)
    if "array" not in keys:
        [site], [sent] = api.find_interferers(sky.station), sky.emitters
        assert api.distance_m(site.lat, site.lon, sent["lat"], sent["lon"]) < 2 * site.ehe_m


@pytest.mark.long
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_runs_and_draws(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    runpy.run_path(str(path))
    pyplot.close("all")
    assert (tmp_path / f"{path.stem}.png").stat().st_size > 10_000
