import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meolut.beacon.explain import explain
from meolut.beacon.message import LENGTHS, decode_message, encode_message
from meolut.errors import InputError

letters = st.text("ABCDEFGHIJKLMNOPQRSTUVWXYZ", min_size=3, max_size=3)
address = st.integers(1, 2**24 - 2).map("{:06X}".format)
mmsi, tac, serial = st.integers(0, 999_999), st.integers(1, 900), st.integers(1, 511)
IDENTITIES = [
    ("user_aviation", {"registration": letters.map("F-G{}".format)}),
    ("user_maritime", {"mmsi_last6": mmsi, "beacon_number": st.sampled_from("01Z")}),
    ("user_maritime", {"call_sign": letters, "beacon_number": st.just("0")}),
    ("user_radio_call_sign", {"call_sign": letters.map("{}A12".format), "beacon_number": st.just("0")}),
    ("user_serial", {"serial_type": st.sampled_from(["plb", "epirb_float_free"]), "serial": serial, "tac": tac}),
    ("user_serial", {"serial_type": st.just("elt_operator"), "operator": letters, "serial": serial}),
    ("user_serial", {"serial_type": st.just("elt_address"), "aircraft_address": address}),
    ("std_epirb_mmsi", {"mmsi_last6": mmsi, "beacon_number": st.integers(0, 15).map(str)}),
    ("std_elt_address", {"aircraft_address": address}),
    ("std_elt_operator", {"operator": letters, "serial": serial}),
    ("std_ssas", {"mmsi_last6": mmsi}),
    *((f"std_{kind}_serial", {"tac": tac, "serial": serial}) for kind in ("elt", "epirb", "plb")),
    *((f"nat_{kind}", {"serial": serial}) for kind in ("elt", "epirb", "plb", "test")),
    ("rls", {"mmsi_last6": mmsi}),
    ("elt_dt", {"aircraft_address": address}),
    ("elt_dt", {"operator": letters, "serial": serial}),
    ("sgb_mmsi", {"tac": tac, "serial": serial, "mmsi": st.integers(200_000_000, 799_999_999)}),
    ("sgb_call_sign", {"tac": tac, "serial": serial, "call_sign": letters}),
    ("sgb_aircraft_address", {"tac": tac, "serial": serial, "aircraft_address": address}),
    ("sgb_operator_serial", {"tac": tac, "serial": serial, "operator": letters, "operator_serial": serial}),
    ("std_test", {}),
    ("user_test", {}),
]


def wrong_keys(vector):
    facts, tolerance = decode_message(vector["hex"]), vector.get("position_tolerance_deg") or 0
    expected = vector["expected"] | ({"bch": vector["bch"]} if vector["bch"] else {})
    return {
        key: (facts.get(key), value)
        for key, value in expected.items()
        if facts.get(key) != (pytest.approx(value, abs=tolerance) if key in ("lat", "lon") else value)
        and not (key == "identity" and value.items() <= facts[key].items())
    }


@pytest.mark.parametrize("name", ["fgb", "sgb"])
def test_independent_vectors(shared, name):
    vectors = [json.loads(line) for line in (shared / "vectors" / f"{name}.jsonl").read_text().splitlines()]
    assert len(vectors) > 30
    assert {vector["id"]: wrong for vector in vectors if (wrong := wrong_keys(vector))} == {}


@pytest.mark.parametrize(("protocol", "fields"), IDENTITIES)
@settings(max_examples=15)
@given(data=st.data(), lat=st.floats(-90, 90), lon=st.floats(-180, 180))
def test_round_trip(protocol, fields, data, lat, lon):
    identity = data.draw(st.fixed_dictionaries(fields))
    values = {"protocol": protocol, "country": 227, "identity": identity, "position_source": "internal"}
    facts = decode_message(encode_message(**values, lat=lat, lon=lon))
    assert (facts["protocol"], facts["identity"], facts["warnings"]) == (protocol, identity, [])
    assert (facts["lat"], facts["lon"]) == pytest.approx((lat, lon), abs=facts["position_step_deg"] / 2 + 1e-9)
    nowhere = decode_message(encode_message(**values))
    assert (nowhere["lat"], nowhere["lon"], nowhere["hex_id"]) == (None, None, facts["hex_id"])
    assert decode_message(facts["hex_id"])["identity"] == identity


def test_cancellation_has_no_position_and_keeps_the_id():
    values = {"protocol": "elt_dt", "country": 227, "aircraft_address": "123456"}
    facts = decode_message(encode_message(**values, cancellation=True))
    assert (facts["cancellation"], facts["lat"], facts["hex_id"]) == (True, None, "1C72091A2B3FDFF")


def test_emergency_code():
    values = {"protocol": "user_maritime", "country": 232, "mmsi_last6": 5, "beacon_number": "0", "short": True}
    facts = decode_message(encode_message(**values, emergency_flag=True, emergency="sinking"))
    assert ("Emergency", "sinking") in explain(facts)


@settings(max_examples=400)
@given(st.sampled_from([length for length in LENGTHS if length != 23]), st.randoms(use_true_random=False))
def test_any_hex_of_a_right_length_is_explained(length, random):
    facts = decode_message(f"{random.getrandbits(4 * length):0{length}x}")
    assert ("Beacon ID", facts["hex_id"]) in explain(facts)
    assert facts.get("valid", True) or facts["lat"] is None


@pytest.mark.parametrize(("text", "cause"), [("1C72O91A2B3FDFF", "a zero"), ("ABC", "3 hex digits"), ("", "0 hex")])
def test_bad_text_names_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        decode_message(text)


def test_the_command_takes_spaces_with_or_without_quotes(meolut):
    for arguments in (["1c72 091a 2b3f dff"], ["1c72", "091a", "2b3f", "dff"]):
        assert [facts["hex_id"] for facts in meolut("message", *arguments, "--json").records] == ["1C72091A2B3FDFF"]
    assert "France (227)" in meolut("message", "1C72091A2B3FDFF").stdout


def test_what_is_left_out_is_sent_as_unknown():
    beacon = decode_message(encode_message(protocol="sgb_mmsi", country=250, rotating_field=0))
    assert {beacon[key] for key in ("altitude_m", "hdop", "battery", "minutes_since_fix")} == {None}
