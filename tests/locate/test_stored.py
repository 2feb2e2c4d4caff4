import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meolut import decode_message
from meolut.errors import InputError
from meolut.locate.stored import read_measurements
from meolut.settings.station import ErrorFloor
from tests.fuzzing import damage
from tests.signals import LONG

ROW = (
    "1,FFFE2F,1C72091A2B3FDFF,0,406040123.456,+00483.4,2024-01-02 03:04:05.123456789,0.09,41.5,0,100101,407,"
    "+20000.1234,+15000.5,-15000.25,-000.958890,+001.5,+002.25,0,0\n"
)


def read(folder, text, encoding="utf-8"):
    (folder / "m.csv").write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
    return read_measurements(folder / "m.csv", ErrorFloor())


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\r\n" + ROW.replace(",", ";").replace(".", ",") + ";;;;\r\n",
        ",".join(["column"] * 20) + "\n" + ROW.replace("+00", ""),
        ",".join(f'"{cell}"' for cell in ROW.strip().split(",")),
        ROW.replace(",", "\t"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_trip_through_a_spreadsheet(tmp_path, text, encoding):
    (clean,) = read(tmp_path, ROW)
    assert (clean.satellite, clean.toa_ns % 10**9, clean.foa_hz) == ("E07", 123456789, 406040123.456)
    assert read(tmp_path, text, encoding) == [clean]


@pytest.mark.parametrize(
    ("old", "new", "lost"),
    [
        ("2024-01-02 03:04:05.123456789", "04:05.1", "nanoseconds"),
        (".123456789", ".123", "nanoseconds"),
        (".123456789", ".123000000", "nanoseconds"),
        ("406040123.456", "4.06E+08", "frequency of arrival"),
        ("406040123.456", "406040123", "decimals"),
        ("1C72091A2B3FDFF", "1.23457E+14", "beacon ID"),
    ],
)
def test_what_a_spreadsheet_lost_is_named(tmp_path, old, new, lost):
    with pytest.raises(InputError, match=lost):
        read(tmp_path, ROW.replace(old, new) * 4)


@settings(max_examples=200)
@given(data=st.data())
def test_damaged_files_give_an_input_error_at_worst(tmp_path_factory, data):
    try:
        assert all(m.toa_sigma_s > 0 for m in read(tmp_path_factory.getbasetemp(), damage(ROW.encode(), data)))
    except InputError as error:
        assert "m.csv" in str(error)


def test_a_log_of_solutions_is_named_for_what_it_is(tmp_path):
    times = "2024-01-02 03:04:05.123456,2024-01-02 03:14:05.123456,2024-01-02 03:14:09"
    row = f"1,1001,{times},1C72091A2B3FDFF,406040123.4,FFFE2F,12,D,1 2 3,36,3,407 408 409,0.5,2.1,Global,43.5,1.4,,,"
    with pytest.raises(InputError, match="solutions"):
        read(tmp_path, row)


@pytest.mark.parametrize(
    ("cell", "kept"), [("{}", True), ("FFFE2F{}", True), ("0x{}", True), ("2F{}", True), ("n/a", False)]
)
def test_a_message_column_of_any_usual_length_is_read_and_anything_else_draws_a_remark(tmp_path, caplog, cell, kept):
    hex_id, state = decode_message(LONG)["hex_id"], "16200.2,-489.8,24768.1,0.0,2.48,0.05"
    row = f"1,{cell.format(LONG)},{hex_id},0,406039972.882,0,2020-06-25 14:26:40.077535486,0,36.0,0,1,413,{state}"
    (tmp_path / "log.csv").write_text(row)
    (measurement,) = read_measurements(tmp_path / "log.csv")
    assert ((measurement.message or "").endswith(LONG), "column 2 holds" in caplog.text) == (kept, not kept)
