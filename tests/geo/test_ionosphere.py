import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meolut.errors import InputError
from meolut.geo.frames import to_ecef
from meolut.geo.ionosphere import Ionosphere
from meolut.geo.timescale import parse_utc
from meolut.locate.locator import Locator
from meolut.sim.score import figures
from tests.fuzzing import damage
from tests.measurements import drawn, located


def ionex(tecu, hours=(10, 14), step=30):
    """`tecu` takes latitude, longitude and hour."""
    lines = [f"{'     1.0            IONOSPHERE MAPS     GPS':60}IONEX VERSION / TYPE", f"{-1:6}{'':54}EXPONENT"]
    lines.append(f"{'':60}END OF HEADER")
    for kind in ("TEC", "RMS"):
        for number, hour in enumerate(hours, 1):
            lines += [
                f"{number:6}{'':54}START OF {kind} MAP",
                f"  2026     1     1{hour:6}     0     0{'':24}EPOCH OF CURRENT MAP",
            ]
            for lat in np.arange(87.5, -88, -17.5):
                lines.append(f"  {lat:6.1f}-180.0 180.0{step:6.1f} 450.0{'':28}LAT/LON1/LON2/DLON/H")
                row = [
                    f"{round(10 * tecu(lat, lon, hour)) if kind == 'TEC' else 20:5}" for lon in range(-180, 181, step)
                ]
                lines += ["".join(row[at : at + 16]) for at in range(0, len(row), 16)]
            lines.append(f"{number:6}{'':54}END OF {kind} MAP")
    return "\n".join(lines).encode()


def test_maps_are_interpolated_as_they_turn_with_the_sun(tmp_path, caplog):
    def tecu(lat, lon, hour):
        return 50 + lat / 10 + 20 * np.cos(np.radians(lon + 15 * hour))

    (tmp_path / "a.26i.gz").write_bytes(gzip.compress(ionex(tecu, step=5).replace(b"\n", b"\r\n")))
    maps, place_m = Ionosphere([tmp_path / "*.gz"]), to_ecef(30.0, 100.0, 0.0)
    assert maps.overhead(place_m, parse_utc("2026-01-01T12:00:00Z"))[0] == pytest.approx(tecu(30, 100, 12), abs=0.15)
    later_ns = parse_utc("2026-01-02T12:00:00Z")
    assert maps.overhead(place_m, later_ns) == Ionosphere().overhead(place_m, later_ns)
    assert "no IONEX map covers 2026-01-02" in caplog.text


def test_a_map_cuts_the_error_under_a_strong_ionosphere(tmp_path):
    (tmp_path / "a.inx").write_bytes(ionex(lambda *_: 150))
    bursts = drawn({"count": 40, "cn0_dbhz": 44, "generation": 2}, atmosphere={"tecu": 150, "gradient": 0}, antennas=3)[
        1
    ]
    mapped, climate = (
        figures(located(bursts, Locator(ionosphere=Ionosphere(paths)))) for paths in ([tmp_path / "a.inx"], [])
    )
    assert mapped["single_median_m"] < 0.7 * climate["single_median_m"]
    assert mapped["single_inside_ehe"] > 0.9


@given(data=st.data())
def test_damaged_maps_give_an_input_error_at_worst(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "damaged.inx"
    path.write_bytes(damage(ionex(lambda *_: 30), data))
    try:
        assert Ionosphere([path]).overhead(to_ecef(10.0, 20.0, 0.0), parse_utc("2026-01-01T12:00:00Z"))[0] > 0
    except InputError as error:
        assert "damaged.inx" in str(error)
