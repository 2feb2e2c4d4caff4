"""The first-generation protocols of C/S T.001, as data."""

from dataclasses import replace

from meolut.beacon.layout import (
    Case,
    Choice,
    Digits,
    Field,
    Fixed,
    Hex,
    Numeral,
    OneOf,
    Part,
    Scaled,
    Text,
    Unused,
    flag,
)
from meolut.beacon.position import Axis, Position, offset


def _source(bit: int) -> Choice:
    return Choice("position_source", bit, bit, ("external", "internal"))


def _homer(bit: int) -> Choice:
    return Choice("homing", bit, bit, ("none_or_other", "121.5"))


def _letters(name: str, first: int) -> Text:
    return Text(name, first, first + 14, (5,))


# User protocols

_SEA_EMERGENCIES = (
    *("unspecified", "fire or explosion", "flooding", "collision", "grounding"),
    *("listing or about to capsize", "sinking", "disabled and adrift", "abandoning ship"),
)
_LAND_EMERGENCIES = tuple(
    ", ".join(name for name, bit in (("fire", 4), ("medical help needed", 2), ("disabled", 1)) if code & bit)
    or "unspecified"
    for code in range(8)
)
_USER_POSITION = Position(
    (Axis(108, ((7, 3600), (4, 240)), "011111110000"), Axis(120, ((8, 3600), (4, 240)), "0111111110000"))
)


def _user_tail(emergency: Choice) -> OneOf:
    code = OneOf(Case({107: "1"}, emergency, emergency_flag=True), Case({107: "0"}, emergency_flag=False))
    return OneOf(
        Case({25: "0"}, flag("auto_activation", 108), code, short=True), Case({25: "1"}, _source(107), _USER_POSITION)
    )


_SEA = _user_tail(Choice("emergency", 109, 112, _SEA_EMERGENCIES))
_LAND = _user_tail(Choice("emergency", 109, 111, _LAND_EMERGENCIES))
_HOMING = Choice("homing", 84, 85, ("none", "121.5", "sart", "other"))
_SHIP_END: tuple[Part, ...] = (Text("beacon_number", 76, 81), Fixed(82, "00"), _HOMING, _SEA)
_SERIAL = Field("serial", 44, 63)
_SERIAL_USER = OneOf(
    Case({40: "000"}, _SERIAL, _LAND, serial_type="elt_serial"),
    Case({40: "010"}, _SERIAL, _SEA, serial_type="epirb_float_free"),
    Case({40: "100"}, _SERIAL, _SEA, serial_type="epirb_non_float_free"),
    Case({40: "110"}, _SERIAL, _LAND, serial_type="plb"),
    Case(
        {40: "011"}, *(Hex("aircraft_address", 44, 67), Field("elt_number", 68, 73), _LAND), serial_type="elt_address"
    ),
    Case({40: "001"}, Text("operator", 44, 61), Field("serial", 62, 73), _LAND, serial_type="elt_operator"),
    Case({}, _LAND, odd="the beacon type is a spare code", serial_type="spare"),
)
_LENGTH = OneOf(Case({25: "0"}, short=True), Case({25: "1"}))


def _user(code: str, name: str, *parts: Part, odd: str = "") -> Case:
    return Case({26: "1", 37: code}, *parts, odd=odd, protocol=f"user_{name}")


_USER = (
    _user("000", "orbitography", _LENGTH, Text("clear_text", 40, 81)),
    _user("001", "aviation", Text("registration", 40, 81), Field("elt_number", 82, 83), _HOMING, _LAND),
    _user(
        "010",
        "maritime",
        OneOf(Case({}, Digits("mmsi_last6", 40, 75), needs=["mmsi_last6"]), Case({}, Text("call_sign", 40, 75))),
        *_SHIP_END,
    ),
    _user(
        "011",
        "serial",
        _SERIAL_USER,
        OneOf(Case({43: "1"}, Field("tac", 74, 83), needs=["tac"]), Case({43: "0"})),
        _HOMING,
    ),
    _user("100", "national", _LENGTH, Hex("national_data", 40, 85)),
    _user("101", "reserved", _LENGTH, odd="the protocol code is kept for second-generation IDs"),
    _user("110", "radio_call_sign", Text("call_sign", 40, 75, (6, 6, 6, 6, 4, 4, 4), "<"), *_SHIP_END),
    _user("111", "test", Hex("national_data", 40, 85), _LAND),
)

# Location protocols

_STANDARD_POSITION = Position(
    (Axis(65, ((9, 900),), "0111111111"), Axis(75, ((10, 900),), "01111111111")), (offset(113, 5), offset(123, 5))
)
_NATIONAL_POSITION = Position(
    (Axis(59, ((7, 3600), (5, 120)), "0111111100000"), Axis(72, ((8, 3600), (5, 120)), "01111111100000")),
    (offset(113, 2), offset(120, 2)),
)
_RLS_POSITION = Position(
    (Axis(67, ((8, 1800),), "011111111"), Axis(76, ((9, 1800),), "0111111111")), (offset(115, 4), offset(124, 4))
)


def _location(code: str, name: str, *parts: Part, odd: str = "") -> Case:
    return Case({26: "0", 37: code}, _LENGTH, *parts, odd=odd, protocol=name)


def _standard(code: str, name: str, *identity: Part) -> Case:
    tail = (Fixed(107, "1101"), _source(111), _homer(112), _STANDARD_POSITION)
    return _location(code, f"std_{name}", *identity, *tail)


def _national(code: str, name: str) -> Case:
    position = OneOf(
        Case({110: "0"}, replace(_NATIONAL_POSITION, offsets=None), national_use=True),
        Case({}, _NATIONAL_POSITION, Fixed(110, "1")),
    )
    parts = (Field("serial", 41, 58), Fixed(107, "110"), _source(111), _homer(112), position, Unused(127, 132))
    return _location(code, f"nat_{name}", *parts)


def _rls_serial(code: str, kind: str, first_tac: int) -> Case:
    return Case({41: code}, Scaled("tac", 43, 52, first_tac), Field("serial", 53, 66), beacon_type=kind)


_MMSI = Field("mmsi_last6", 41, 60)
_TAC_SERIAL = (Field("tac", 41, 50), Field("serial", 51, 64))
_RLS = (
    OneOf(
        Case(
            {43: "1111"},
            Choice("beacon_type", 41, 42, ("epirb", "second_epirb", "plb", "test")),
            Field("mmsi_last6", 47, 66),
            needs=["mmsi_last6"],
        ),
        _rls_serial("00", "elt", 2000),
        _rls_serial("01", "epirb", 1000),
        _rls_serial("10", "plb", 3000),
        _rls_serial("11", "test", 0),
    ),
    *(_RLS_POSITION, _source(107), _homer(108)),
    *(flag("rls_accepts_automatic", 109), flag("rls_accepts_manual", 110)),
    *(flag("rls_received_automatic", 111), flag("rls_received_manual", 112)),
    Choice("rls_provider", 113, 114, ("spare", "galileo", "glonass", "bds")),
)
_ALTITUDE_TOPS_M = (400, 800, 1200, 1600, 2200, 2800, 3400, 4000, 4800, 5600, 6600, 7600, 8800, 10000)
_RLS_COARSE = replace(_RLS_POSITION, offsets=None)
_ELT_DT = (
    OneOf(
        Case({43: "0" * 24}, test_beacon=True),
        Case({43: "1" * 24}, test_beacon=True),
        Case({41: "00"}, Hex("aircraft_address", 43, 66), needs=["aircraft_address"]),
        Case({41: "01"}, _letters("operator", 43), Field("serial", 58, 66), needs=["operator"]),
        Case({41: "10"}, Field("tac", 43, 52), Field("serial", 53, 66), needs=["tac"]),
        Case({41: "11"}, odd="the kind of identity is a reserved code", needs=["reserved"]),
    ),
    OneOf(
        Case(
            {67: "111111010" + "1111111010"},
            replace(_RLS_COARSE, unused=True),
            Fixed(107, "00111100" + "011110000" * 2),
            cancellation=True,
        ),
        Case(
            {},
            Choice("trigger", 107, 108, ("manual", "automatic", "external")),
            Choice("altitude_band", 109, 112, (*(f"up to {m} m" for m in _ALTITUDE_TOPS_M), "higher", None)),
            OneOf(
                Case({113: "00000"}, _RLS_COARSE, _letters("operator_3ld", 118), needs=["operator_3ld"]),
                Case({113: "00"}, _RLS_COARSE, odd="the rotating field is a spare one", needs=["reserved"]),
                Case({113: "11"}, _RLS_POSITION, position_age="up to 2 s"),
                Case({113: "10"}, _RLS_POSITION, position_age="2 to 60 s"),
                Case({113: "01"}, _RLS_POSITION),
                Case({}, _RLS_COARSE),
            ),
            cancellation=False,
        ),
    ),
)
_LOCATION = (
    _standard("0010", "epirb_mmsi", _MMSI, Numeral("beacon_number", 61, 64)),
    _standard("0011", "elt_address", Hex("aircraft_address", 41, 64)),
    _standard("0100", "elt_serial", *_TAC_SERIAL),
    _standard("0101", "elt_operator", _letters("operator", 41), Field("serial", 56, 64)),
    _standard("0110", "epirb_serial", *_TAC_SERIAL),
    _standard("0111", "plb_serial", *_TAC_SERIAL),
    _standard("1100", "ssas", _MMSI, Fixed(61, "0000")),
    _standard("1110", "test", Hex("national_data", 41, 64)),
    _national("1000", "elt"),
    _national("1010", "epirb"),
    _national("1011", "plb"),
    _national("1111", "test"),
    _location("1101", "rls", *_RLS),
    _location("1001", "elt_dt", *_ELT_DT),
    _location("000", "location_spare", odd="the protocol code is spare"),
)

LAYOUT = Case({}, Field("country", 27, 36), OneOf(*_USER, *_LOCATION))
