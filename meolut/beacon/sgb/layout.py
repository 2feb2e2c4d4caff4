"""The second-generation message of C/S T.018, as data."""

from meolut.beacon.layout import Case, Choice, Field, Fixed, Hex, OneOf, Part, Scaled, Text, flag
from meolut.beacon.position import Axis, Position

_STEP_ARCSEC = 3600 / 32768
_POSITION = Position(
    (
        Axis(44, ((22, _STEP_ARCSEC),), "01111111000001111100000"),
        Axis(67, ((23, _STEP_ARCSEC),), "011111111111110000011111"),
    )
)


def _vessel(code: str, name: str, *parts: Part, odd: str = "") -> Case:
    return Case({91: code}, *parts, odd=odd, protocol=f"sgb_{name}")


_VESSEL = OneOf(
    _vessel("000", "none"),
    _vessel("001", "mmsi", Scaled("mmsi", 94, 123, unknown=111111), Scaled("ais_last4", 124, 137, unknown=10922)),
    _vessel("010", "call_sign", Text("call_sign", 94, 135, align="<"), Fixed(136, "00")),
    _vessel("011", "registration", Text("registration", 94, 135), Fixed(136, "00")),
    _vessel(
        "100",
        "aircraft_address",
        Hex("aircraft_address", 94, 117),
        OneOf(Case({118: "0" * 15}, lacks="operator"), Case({}, Text("operator", 118, 132, (5,)))),
    ),
    _vessel(
        "101",
        "operator_serial",
        Text("operator", 94, 108, (5,)),
        Field("operator_serial", 109, 120),
        Fixed(121, "1" * 17),
    ),
    _vessel("110", "spare", odd="the kind of vessel ID is a spare code"),
    _vessel("111", "system_test"),
)

_ALTITUDE = Scaled("altitude_m", 176, 185, -400, 16, 1023)
_FIXES = ("none", "2d", "3d")
_DOP_LIMITS = (*(f"up to {top}" for top in (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 30, 50)), "over 50", None)
_PROVIDERS = ("spare", "galileo", "glonass", "bds")
_TRIGGERS = tuple({1: "manual", 4: "g_switch", 8: "avionics"}.get(code, "spare") for code in range(9))


def _rotating(number: int, *parts: Part) -> Case:
    return Case({155: f"{number:04b}"}, Fixed(141, ("0" if number == 15 else "1") * 14), *parts, rotating_field=number)


_ROTATING = OneOf(
    _rotating(
        0,
        *(Field("hours_active", 159, 164), Scaled("minutes_since_fix", 165, 175, unknown=2047), _ALTITUDE),
        *(Choice("hdop", 186, 189, _DOP_LIMITS), Choice("vdop", 190, 193, _DOP_LIMITS)),
        Choice("activation", 194, 195, ("manual", "automatic", "external")),
        Choice("battery", 196, 198, (*(f"up to {top} %" for top in (5, 10, 25, 50, 75, 100)), "spare", None)),
        Choice("gnss_fix", 199, 200, _FIXES),
    ),
    _rotating(
        1,
        *(Scaled("fix_time_s", 159, 175, unknown=2**17 - 1), _ALTITUDE, Choice("trigger", 186, 189, _TRIGGERS)),
        *(
            Choice("gnss_fix", 190, 191, _FIXES),
            Choice("battery", 192, 193, ("up to 33 %", "up to 66 %", "over 66 %", None)),
        ),
    ),
    _rotating(
        2,
        *(
            flag("rls_accepts_automatic", 161),
            flag("rls_accepts_manual", 162),
            Choice("rls_provider", 167, 169, _PROVIDERS),
        ),
        *(flag("rls_received_automatic", 170), flag("rls_received_manual", 171), Hex("rls_message", 172, 191)),
    ),
    _rotating(3, Hex("national_data", 159, 202)),
    _rotating(
        4,
        *(
            Choice("rls_provider", 159, 161, _PROVIDERS),
            Field("question_database", 162, 166),
            flag("acknowledged", 167),
        ),
        *(Field(f"question_{slot}", first, first + 6) for slot, first in zip("abc", (170, 181, 192), strict=True)),
        *(Field(f"answer_{slot}", first, first + 3) for slot, first in zip("abc", (177, 188, 199), strict=True)),
    ),
    _rotating(15, Fixed(159, "1" * 42), Choice("deactivation", 201, 202, ("spare", "automatic", "manual"))),
    Case({}, Field("rotating_field", 155, 158), odd="the rotating field is a spare one", needs=["reserved"]),
)

LAYOUT = Case(
    {},
    *(Field("tac", 1, 16), Field("serial", 17, 30), Field("country", 31, 40)),
    *(flag("homing_active", 41), flag("rls_enabled", 42), flag("test_protocol", 43), _POSITION, _VESSEL),
    Choice("beacon_type", 138, 140, ("elt", "epirb", "plb", "elt_dt", "spare", "spare", "spare", "system")),
    _ROTATING,
)
