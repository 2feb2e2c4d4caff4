"""Orbit files as people have them."""

import contextlib
import gzip
import re

import ncompress
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meolut.errors import InputError
from meolut.geo import catalogue
from meolut.geo.orbits import NoOrbitError, Orbits, sp3
from meolut.geo.timescale import NS, parse_utc
from meolut.sim.constellation import GALILEO_ALTITUDE_M, Constellation
from meolut.textfile import read_bytes
from tests.fuzzing import damage

EPOCH = "2026-07-21T12:00:00.000000"
ELEMENTS = {"OBJECT_NAME": "BEIDOU-3 M21 (C43)", "NORAD_CAT_ID": "44794", "EPOCH": EPOCH, "MEAN_MOTION": "1.8623"}
ELEMENTS |= {"ECCENTRICITY": "0.0004", "INCLINATION": "54.5", "RA_OF_ASC_NODE": "60.25", "ARG_OF_PERICENTER": "10.5"}
ELEMENTS |= {"MEAN_ANOMALY": "80.5"}
OTHER = ELEMENTS | {"OBJECT_NAME": "BEIDOU-3 IGSO-1 (C38)", "NORAD_CAT_ID": "44204", "MEAN_MOTION": "1.0027"}
KEPLER = [
    [1, 30, 4.5e-9, 1.5],
    [2e-6, 5e-3, 1e-5, 5153.6],
    [345600, 0, 0.4, 0],
    [0.95, 170, 0.2, -8e-9],
    [0, 1, 2111, 0],
]
KEPLER += [[2, 0, 0, 1], [345600, 4]]
GLONASS = [[10000, 1.5, 0, 0], [-15000, 2.4, 0, 1], [18000, 1.2, 0, 0]]


def load(tmp_path, content):
    (tmp_path / "orbits").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Orbits.load([tmp_path / "orbits"])


def table(*records, mark=","):
    return "\n".join(mark.join(row) for row in (records[0], *(record.values() for record in records)))


def rinex(version, name, rows):
    kind = "G" if version == "2.11" and name[0] == "R" else "N"
    head = f"{version:>9}{'':11}{kind:40}RINEX VERSION / TYPE\n{'':60}END OF HEADER\n"
    first, indent = (
        (f"{int(name[1:]):2} 20  6 25  0  0  0.0", 3) if version == "2.11" else (f"{name} 2020 06 25 00 00 00", 4)
    )
    lines = ["".join(f"{value:19.12E}".replace("E", "D") for value in row) for row in ([0, 0, 0], *rows)]
    return head + first + f"\n{'':{indent}}".join(lines) + "\n"


def test_the_catalogue_number_beats_a_stale_prn_in_the_title(tmp_path, caplog):
    orbits = load(tmp_path, table(ELEMENTS, OTHER))
    assert np.linalg.norm(orbits.arc(catalogue.satellite_name(638), parse_utc(EPOCH)).position_m()) < 3e7
    assert "left out NORAD 44204" in caplog.text
    with pytest.raises(InputError, match="no known MEO satellite"):
        load(tmp_path, table(OTHER))


@pytest.mark.parametrize(("day", "prn"), [("2025-01-01", "C43"), ("2026-04-15", None), ("2026-07-01", "C38")])
def test_a_precise_orbit_is_taken_by_the_prn_of_its_day(tmp_path, day, prn):
    start_ns, sky, offsets_s = (
        parse_utc(f"{day}T00:00:00"),
        Constellation(GALILEO_ALTITUDE_M, 24),
        np.arange(12) * 300.0,
    )
    tracks_m = {name: sky.position_m(other, start_ns, offsets_s) for name, other in (("C38", "E01"), ("C43", "E02"))}
    orbits = load(tmp_path, sp3.render([start_ns + n * 300 * NS for n in range(12)], tracks_m))
    if prn:
        assert orbits.arc("C38", start_ns + 1500 * NS).position_m() == pytest.approx(tracks_m[prn][5], abs=0.1)
    else:
        with pytest.raises(NoOrbitError, match="changed its PRN"):
            orbits.arc("C38", start_ns + 1500 * NS)


def test_every_glonass_repeater_has_its_slot():
    assert [catalogue.satellite_name(number) for number in (505, 506)] == ["R26", "R06"]


@pytest.mark.parametrize(
    "text",
    [
        table(ELEMENTS | {"EPOCH": "2026-202T12:00:00Z"}),
        "sep=;\n" + re.sub(r"(\d)\.(\d)", r"\1,\2", table(ELEMENTS, mark=" ; ")),
        table({key.lower(): f'"{value}"' for key, value in ELEMENTS.items()}, mark="\t") + "\n\t\t\n",
        "COMMENT saved\nCCSDS_OMM_VERS = 2.0\n" + "\n".join(f"{key} = {value}" for key, value in ELEMENTS.items()),
    ],
)
def test_elements_in_other_forms_give_the_same_orbit(tmp_path, text):
    expected_m = load(tmp_path, table(ELEMENTS)).arc("C38", parse_utc(EPOCH)).position_m()
    assert load(tmp_path, text).arc("C38", parse_utc(EPOCH)).position_m() == pytest.approx(expected_m, abs=1e-3)


def test_a_time_that_a_spreadsheet_has_cut_is_refused(tmp_path):
    with pytest.raises(InputError, match="keep that column as text"):
        load(tmp_path, table(ELEMENTS | {"EPOCH": "21.07.2026 12:00"}))


@pytest.mark.parametrize(("name", "rows"), [("G06", KEPLER), ("R09", GLONASS)])
def test_rinex_2_gives_what_rinex_3_does_and_may_be_compressed(tmp_path, name, rows):
    texts = rinex("3.04", name, rows), rinex("2.11", name, rows), ncompress.compress(rinex("2.11", name, rows).encode())
    places_m = [load(tmp_path, text).arc(name, parse_utc("2020-06-25T00:10:00")).position_m() for text in texts]
    assert np.ptp(places_m, axis=0).max() == 0


def test_an_eccentric_orbit_s_record_ages_fast(tmp_path):
    eccentric = [KEPLER[0], [2e-6, 0.16, 1e-5, 5289.0], *KEPLER[2:]]
    arcs = [
        load(tmp_path, rinex("3.04", "E14", rows)).arc("E14", parse_utc("2020-06-25T02:45:00"))
        for rows in (KEPLER, eccentric)
    ]
    assert (arcs[0].error_m < 2, 40 < arcs[1].error_m < 90) == (True, True)


def test_stated_errors_match_precise_orbits(shared):
    broadcast = Orbits.load([shared / "orbits" / "ESBC00DNK_R_20201770000_01D_MN.rnx.gz"])
    precise, ratios = Orbits.load([shared / "orbits" / "GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz"]), {}
    for name in ("E14", "E18", "E03", "G26", "R09"):
        for hour in range(1, 23):
            with contextlib.suppress(NoOrbitError):
                arc = broadcast.arc(name, time_ns := parse_utc("2020-06-25T00:10:00") + hour * 3600 * NS)
                error_m = np.linalg.norm(arc.position_m() - precise.arc(name, time_ns).position_m())
                ratios.setdefault(name, []).append(error_m / arc.error_m)
    assert len(ratios) == 5
    assert min(map(len, ratios.values())) >= 8
    assert all(0.4 < np.sqrt(np.mean(np.square(each))) < 1.6 for each in ratios.values()), ratios


@pytest.mark.parametrize("pack", [gzip.compress, ncompress.compress])
def test_unpacking_stops_at_the_limit(tmp_path, pack):
    (tmp_path / "a").write_bytes(pack(bytes(20 << 20)))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_bytes(tmp_path / "a", 1 << 20)


FILES = [
    rinex("2.11", "G06", KEPLER).encode(),
    rinex("2.11", "R09", GLONASS).encode(),
    table(ELEMENTS, mark=";").encode(),
]


@given(st.sampled_from([*FILES, ncompress.compress(FILES[0])]), st.data())
def test_damaged_files_are_read_or_refused(tmp_path_factory, content, data):
    with contextlib.suppress(InputError):
        assert load(tmp_path_factory.getbasetemp(), damage(content, data)).satellites
