import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meolut import InputError, decode_message, encode_message
from tests.signals import LONG, SHORT

SGB = {
    "protocol": "sgb_mmsi",
    "country": 227,
    "tac": 9999,
    "mmsi": 227123456,
    "beacon_type": "epirb",
    "lat": 43,
    "lon": 1,
}


@given(st.integers(0, 16383), st.integers(1, 65535), st.sampled_from([201, 227, 366, 503]), st.floats(-80, 80))
def test_a_second_generation_message_however_it_is_padded(serial, tac, country, lat):
    message = encode_message(**SGB | {"serial": serial, "tac": tac, "country": country, "lat": lat})
    whole, data, right = int(message, 16), int(message, 16) >> 48, decode_message(message)
    for text in (f"{whole << 2:063X}", f"{whole << 6:064X}", f"{whole:064X}", f"{data << 2:051X}", f"{whole:0250b}"):
        facts = decode_message(text)
        assert (facts["hex_id"], facts["lat"], facts["alternatives"]) == (right["hex_id"], right["lat"], [])
        assert facts["warnings"]


@pytest.mark.parametrize("message", [LONG, SHORT])
def test_a_first_generation_message_however_it_is_printed(message):
    pairs = [message[at : at + 2] for at in range(0, len(message), 2)]
    bits = f"{int('FFFE2F' + message, 16):b}"
    for text in (f"2F{message}", f"FE2F{message}", bits, ", ".join(f"0x{p}" for p in pairs), ".".join(pairs) + "h"):
        assert decode_message(text)["corrected_hex"].endswith(message)
    hex_id = decode_message(message)["hex_id"]
    assert decode_message(f"{int(hex_id, 16):060b}")["hex_id"] == hex_id


def test_a_short_second_generation_id_states_nothing_of_a_field_that_it_cuts():
    facts = decode_message(decode_message(encode_message(**SGB, serial=8, test_protocol=True))["hex_id"][:15])
    assert (facts["generation"], facts["purpose"], facts["warnings"]) == (2, "test", [])
    assert facts["identity"] == {"tac": 9999, "serial": 8}


def test_where_nothing_decides_both_readings_are_given(meolut):
    # With no check bits, and its spare bits spoilt, it could be padded on either side.
    data = int(encode_message(**SGB | {"tac": 9326, "country": 265}, serial=4402), 16) >> 48
    text = f"{(data ^ 0x2AAA << 48) & ~3:051X}"
    facts = decode_message(text)
    assert "ambiguous" in facts["warnings"][0]
    assert [other["hex_id"] != facts["hex_id"] for other in facts["alternatives"]] == [True]
    assert meolut("message", text).stdout.count("Beacon ID") == 2


@given(st.text("0123456789abcdefx -,", max_size=80) | st.text("01", min_size=55, max_size=255) | st.text())
def test_any_text_gives_facts_or_one_error(text):
    with contextlib.suppress(InputError):
        assert decode_message(text)["generation"] in (1, 2)
