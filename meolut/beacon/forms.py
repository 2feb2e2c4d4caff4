"""The ways in which people pad, cut and print a message or an ID, and which of them a text is."""

from collections.abc import Iterator
from typing import Any

from meolut.beacon.message import LENGTHS, clean_hex, decode_message
from meolut.errors import InputError

# By a bit string's length: the zeros that make it one of the standard forms, before and after.
_BINARY = {
    60: (0, 0),
    82: (0, 6),
    88: (0, 0),
    92: (0, 0),
    112: (0, 0),
    120: (0, 0),
    144: (0, 0),
    202: (2, 0),
    250: (2, 0),
}
_SYNCS = ("FFFE2F", "FFFED0")
_PREAMBLE_BITS = 50


def _hex(value: int, digits: int) -> str:
    return f"{value:0{digits}X}"


def _forms(digits: str) -> Iterator[tuple[str, str]]:
    """Each standard form that the digits could stand for, and what was done to it."""
    size, value = len(digits), int(digits or "0", 16)
    if size in LENGTHS:
        yield digits, ""
    if size in _BINARY and set(digits) <= {"0", "1"}:
        before, after = _BINARY[size]
        yield _hex(int(digits, 2) << after, (before + size + after) // 4), "it was read as bits"
    if size in (16, 24):
        yield from [(digits[1:], "a leading zero was dropped")] * (digits[0] == "0")
        yield from [(digits[:-1], "a trailing zero was dropped")] * (digits[-1] == "0")
    if size == 21:
        yield digits + "0", "it ends with the first field's check bits"
    for sync in _SYNCS if size in (24, 26, 32, 34) else ():
        if sync.endswith(kept := digits[: (size - 22) % 8]):
            yield sync + digits[len(kept) :], "its sync bits were cut short"
    if size in (38, 40) and digits[:6] in _SYNCS and not digits[36:].strip("0"):
        yield digits[:36], "trailing zeros were dropped"
    for bits, standard in ((202, 51), (250, 63)):
        if size in (standard, standard + 1) and not value % (1 << (spare := 4 * size - bits)):
            yield _hex(value >> spare, standard), "it was read as padded on the right, not on the left"
        if size == standard + 1 and digits[0] == "0":
            yield digits[1:], "a leading zero was dropped"
    if size == 75 and not value >> 300 - _PREAMBLE_BITS:
        yield _hex(value, 63), "its preamble was dropped"


def _faults(digits: str, facts: dict[str, Any]) -> int:
    """The number of ways in which a reading departs from what a correct beacon sends."""
    # The bits before a second-generation message are zero, but for the self-test flag.
    stray = len(digits) in (51, 63) and bool(int(digits[0], 16) & (4 if len(digits) == 63 else 12))
    return int(len(facts["warnings"]) + stray + facts.get("corrected_bits", 0) + 20 * (facts.get("valid") is False))


def interpret(text: str) -> dict[str, Any]:
    """The fields of a message or an ID as a person typed it.

    `alternatives` holds any other reading that fits as well.
    """
    digits, readings, refusal = clean_hex(text), [], None
    for form, change in dict(reversed(list(_forms(digits)))).items():
        try:
            facts = decode_message(form)
        except InputError as error:
            refusal = error
            continue
        # An odd length is no evidence of anything, so such a reading must be faultless.
        if not (faults := _faults(form, facts)) or len(digits) in LENGTHS or change == "it was read as bits":
            if "on the right" in change:
                facts["self_test"] = None
            facts["warnings"] = [change, *facts["warnings"]] if change else facts["warnings"]
            readings.append((faults, bool(change), facts))
    if not readings:
        allowed = f"{', '.join(map(str, LENGTHS[:-1]))} or {LENGTHS[-1]}"
        raise refusal or InputError(f"{text[:70]!r} has {len(digits)} hex digits; give {allowed}")
    (least, _, best), *rest = sorted(readings, key=lambda reading: reading[:2])
    if rivals := [facts for faults, _, facts in rest if faults == least and facts.get("valid", True)]:
        best["warnings"].insert(0, "it is ambiguous: another reading fits as well, and is given too")
    return best | {"alternatives": rivals}


def is_whole(text: str) -> bool:
    """Whether it could be a message or an ID by itself."""
    return any(_forms(clean_hex(text)))
