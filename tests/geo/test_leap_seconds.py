import zoneinfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meolut.geo import leap_seconds
from meolut.geo.leap_seconds import gps_to_utc, utc_to_gps
from meolut.geo.timescale import NS, parse_utc


def ahead_s(text):
    return (utc_to_gps(parse_utc(text)) - parse_utc(text)) / NS


@pytest.fixture
def fresh():
    leap_seconds.leaps.cache_clear()
    yield
    leap_seconds.leaps.cache_clear()


@given(st.sampled_from(leap_seconds.leaps()), st.integers(-40 * NS, 40 * NS))
def test_round_trip_around_each_leap(leap, offset_ns):
    assert gps_to_utc(utc_to_gps(leap[0] + offset_ns)) == leap[0] + offset_ns


def test_a_leap_second_announced_after_this_release(fresh, tmp_path, monkeypatch):
    (tmp_path / "leapseconds").write_text("Leap\t2040\tDec\t31\t23:59:60\t+\tS\nLeap 2050 Jun 30 23:59:59 - S\n")
    monkeypatch.setattr(zoneinfo, "TZPATH", (str(tmp_path),))
    times = ("2040-12-31T23:59:59Z", "2041-01-01T00:00:00Z", "2050-07-01T00:00:00Z")
    assert [ahead_s(time) - ahead_s(times[0]) for time in times] == [0, 1, 0]


def test_the_table_agrees_with_the_database_and_stands_in_for_it(fresh, monkeypatch):
    assert any("2016\tDec" in text for text in leap_seconds._databases())
    published = leap_seconds.leaps()
    leap_seconds.leaps.cache_clear()
    monkeypatch.setattr(leap_seconds, "_databases", list)
    assert leap_seconds.leaps() == published[:18]
    assert (ahead_s("2016-12-31T23:59:59Z"), ahead_s("2020-06-25T12:00:00Z")) == (17, 18)
