from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meolut.errors import InputError
from meolut.settings.station import Station
from tests.fuzzing import damage

TEXT = """\
station: {name: Orléans, lat: 43.5, lon: 1.5, height_m: 210}
reference_beacons:
  - {hex_id: 012345678901234, lat: 1, lon: 2, height_m: 3}
antennas:
  - name: no
    satellite: 408
    source: {file: a.sigmf-meta}
    intermediate: {center_hz: 70 MHz, rf_hz: 1544.1e6}
"""


def load(folder, text, encoding="utf-8"):
    (folder / "s.yaml").write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
    return Station.load(folder / "s.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_as_people_save_and_type_it(tmp_path, encoding):
    station = load(tmp_path, TEXT.replace("\n", "\r\n"), encoding)
    (antenna,) = station.antennas
    assert (station.station.name, station.reference_beacons[0].hex_id) == ("Orléans", "012345678901234")
    assert (antenna.name, antenna.satellite, antenna.source.file) == ("no", "E08", tmp_path / "a.sigmf-meta")
    assert (antenna.intermediate.center_hz, antenna.intermediate.rf_hz) == (70e6, 1544.1e6)


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("center_hz", "centre_hz", "line 8: unknown key `centre_hz` in `intermediate`; did you mean `center_hz`"),
        ("antennas", "antenas", "line 4: unknown key `antenas`; did you mean `antennas`"),
        ("lat: 43.5", "lat: 143.5", "line 1: `lat`: should be less than or equal to 90"),
        ("70 MHz", "70 m/s", "line 8: `center_hz`: '70 m/s' is not a number"),
        ("    satellite", "\tsatellite", "line 6: .* not tabs"),
        (
            "    satellite: 408",
            "    satellite: 408\n    satellite: 409",
            "line 7: `satellite` is already set on line 6",
        ),
        ("408", "G03", "translation of G03"),
        ("station:", "version: 2\nstation:", "upgrade"),
    ],
)
def test_mistakes_get_their_line_and_remedy(tmp_path, old, new, error):
    with pytest.raises(InputError, match=error):
        load(tmp_path, TEXT.replace(old, new))


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(10))


@pytest.mark.parametrize("text", [BOMB, "a: " + "[" * 5000, "a: &a [*a]", "#" * 2**21], ids=range(4))
def test_input_past_the_limits_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="limit"):
        load(tmp_path, text)


@settings(max_examples=300)
@given(data=st.data())
def test_damaged_files_give_an_input_error_at_worst(tmp_path_factory, data):
    try:
        assert load(tmp_path_factory.getbasetemp(), damage(TEXT.encode(), data)).antennas
    except InputError as error:
        assert "s.yaml" in str(error)


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[2].glob("config/stations/*.yaml")), ids=lambda p: p.stem)
def test_examples_load(path):
    assert Station.load(path).antennas


@pytest.mark.parametrize(
    ("text", "limit"),
    [("[" * 30 + "]" * 30, "12 levels"), ("[" + "1," * 70_000 + "]", "20000 values")],
    ids=["deep", "large"],
)
def test_sound_yaml_past_a_limit_is_told_the_limit(tmp_path, text, limit):
    (tmp_path / "big.yaml").write_text(f"orbits: {text}")
    with pytest.raises(InputError, match=f"past the limit of {limit}"):
        Station.load(tmp_path / "big.yaml")
