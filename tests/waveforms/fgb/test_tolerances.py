import numpy as np
import pytest

from meolut.decoding import Search
from meolut.recordings import open_recording
from tests.signals import LONG, burst, noise


def recorded(tmp_path, cn0_dbhz=50, **shape):
    path = tmp_path / "beacon_406030000Hz_50000SPS.cf32"
    (noise(5e4, 1.3) + burst(5e4, 1.3, LONG, 0.6, 1200, cn0_dbhz, **shape)).astype(np.complex64).tofile(path)
    return path


@pytest.mark.parametrize(
    ("shape", "name", "value"),
    [
        ({}, None, None),
        ({"bit_s": 1 / 384}, "bit_rate", 384),
        ({"bit_s": 1 / 416}, "bit_rate", 416),
        ({"deviation_rad": 0.8}, "deviation_rad", 0.8),
        ({"deviation_rad": 1.35}, "deviation_rad", 1.35),
        ({"rise_s": 450e-6, "fall_s": 450e-6}, "rise_s", 450e-6),
        ({"carrier_s": 0.11}, "carrier_s", 0.11),
        ({"carrier_s": 0.2}, "carrier_s", 0.2),
    ],
)
def test_a_bad_beacon_decodes_and_its_fault_is_named(tmp_path, shape, name, value):
    (found,) = Search(open_recording(recorded(tmp_path, **shape)), with_readings=True).detections()
    assert (found.message, found.out_of_tolerance) == (LONG, (name,) if name else ())
    readings = {reading.name: reading.value for reading in found.readings}
    nominal = {"bit_rate": 400, "deviation_rad": 1.1, "carrier_s": 0.16, "freq_hz": 406_031_200}
    for key, expected in (nominal | ({name: value} if name else {})).items():
        assert readings[key] == pytest.approx(expected, rel=0.1 if key == "rise_s" else 0.03)


@pytest.mark.parametrize("cn0_dbhz", [32, 37, 45])
def test_a_beacon_on_its_limits_is_not_accused(tmp_path, cn0_dbhz):
    shape = {"bit_s": 1 / 404, "deviation_rad": 1.0, "rise_s": 250e-6, "fall_s": 250e-6, "carrier_s": 0.1584}
    (found,) = Search(open_recording(recorded(tmp_path, cn0_dbhz, **shape))).detections()
    assert (found.out_of_tolerance, found.readings) == ((), ())


def test_decode_prints_what_a_tester_would(meolut, tmp_path):
    lines = meolut("decode", recorded(tmp_path, bit_s=1 / 390), "--tester").stdout.splitlines()
    assert "bit rate out of tolerance" in lines[1]
    verdicts = {line[:14].strip(): line.split()[-1] for line in lines[4:]}
    assert verdicts == dict.fromkeys(
        ("Frequency", "Its slope", "Deviation", "Rise time", "Carrier length"), "within"
    ) | {"Bit rate": "OUTSIDE"}
