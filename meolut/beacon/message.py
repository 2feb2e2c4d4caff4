"""A message or an ID in hex, checked, corrected and taken apart."""

import re
from copy import deepcopy
from functools import lru_cache
from typing import Any

from meolut.beacon import fgb, sgb
from meolut.beacon.bch import BCH1, BCH2, BCH_SGB
from meolut.beacon.countries import countries
from meolut.beacon.layout import Reading
from meolut.beacon.word import Word
from meolut.errors import InputError

LENGTHS = (15, 22, 23, 28, 30, 36, 51, 63)
_IDENTITY = (
    *("serial_type", "mmsi_last6", "call_sign", "registration", "aircraft_address", "operator"),
    *("tac", "serial", "beacon_number", "clear_text", "mmsi", "operator_serial"),
)
_PRIVATE = ("short", "national_use", "test_beacon")
_MAX_CHARACTERS = 1000
_FILLERS = (0, 0xFFFFFFFF)


def clean_hex(text: str) -> str:
    """The digits of some text, without the spaces, separators and `0x` that people type."""
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"{text[:30]!r}... is longer than the limit of {_MAX_CHARACTERS} characters for a message")
    digits = re.sub(r"\b0X|\\X|^#|H$|[\s\ufeff\u200b:.,_'\"\[\]\u2010-\u2014-]", "", text.strip().upper())
    if stray := re.search(r"[^0-9A-F]", digits):
        hint = {"O": "; is it a zero?", "I": "; is it a one?", "L": "; is it a one?"}.get(stray[0], "")
        raise InputError(f"{text[:70]!r} holds {stray[0]!r}, which is not a hex digit{hint}")
    return digits


def decode_message(text: str) -> dict[str, Any]:
    """The fields of a message or an ID in one of the standard forms. docs/messages.md describes the keys."""
    digits = clean_hex(text)
    if len(digits) not in LENGTHS:
        allowed = ", ".join(map(str, LENGTHS[:-1]))
        raise InputError(f"{text[:70]!r} has {len(digits)} hex digits; give {allowed} or {LENGTHS[-1]}")
    readers = {15: _first_generation_id, 23: _second_generation_id, 51: _second_generation, 63: _second_generation}
    return readers.get(len(digits), _first_generation)(digits)


def _facts(found: Reading, hex_id: str, **more: Any) -> dict[str, Any]:
    values = found.values
    identity = {name: values[name] for name in _IDENTITY if name in values}
    rest = {name: value for name, value in values.items() if name not in (*_IDENTITY, *_PRIVATE)}
    head = {"hex_id": hex_id, "country": values["country"], "country_name": countries().get(values["country"])}
    return head | {"identity": identity, "lat": None, "lon": None} | rest | more | {"warnings": found.oddities}


def _purpose(found: Reading, self_test: bool | None) -> str:
    values = found.values
    if values["protocol"] == "user_orbitography" or values.get("beacon_type") == "system":
        return "system"
    if (
        values["protocol"].endswith("_test")
        or values.get("test_beacon")
        or values.get("test_protocol")
        or values.get("beacon_type") == "test"
    ):
        return "test"
    return "self_test" if self_test else "security" if values["protocol"] == "std_ssas" else "distress"


def _first_generation_id(digits: str) -> dict[str, Any]:
    word = Word(fgb.LONG_BITS)
    word.put(26, 85, int(digits, 16))
    # No first-generation beacon has this protocol code.
    if word.has(26, "1") and word.has(37, "101"):
        return _second_generation_id(digits)
    found = deepcopy(fgb.read(word, 85))
    # An ID has no position of its own; whatever stands in those bits was never checked.
    found.values.update(lat=None, lon=None)
    found.values.pop("position_step_deg", None)
    return _facts(found, fgb.hex_id(word), generation=1, kind="hex_id", purpose=_purpose(found, None))


def _first_generation(digits: str) -> dict[str, Any]:
    sync, body = (digits[:6], digits[6:]) if len(digits) in (28, 36) else ("", digits)
    word = fgb.from_hex(body)
    first_errors = BCH1.correct(word)
    second_errors, last_bit = None, fgb.SHORT_BITS
    if not fgb.is_long(word) or fgb.is_orbitography(word):
        second = "not_applicable"
        last_bit = 24 + 4 * len(body) if fgb.is_long(word) else fgb.SHORT_BITS
    elif word.get(113, 144) in _FILLERS and (BCH2.syndrome(word) or not word.get(107, 144)):
        second = "absent"
    else:
        second_errors = BCH2.correct(word)
        second, last_bit = "ok" if second_errors == 0 else "bad", last_bit if second_errors is None else fgb.LONG_BITS
    found = deepcopy(fgb.read(word, last_bit))
    self_test = {fgb.NORMAL_SYNC: False, fgb.SELF_TEST_SYNC: True}.get(int(sync or "0", 16))
    cautions = {
        "the first field fails its check and cannot be repaired: nothing here can be trusted": first_errors is None,
        "three bits were repaired, as they can be in 4 % of random words: confirm with another burst": first_errors
        == 3,
        "the second field fails its check and was not read": second == "bad" and second_errors is None,
        "two bits of the second field were repaired, as they can be in 18 % of random words": second_errors == 2,
        "the sync bits are neither the normal nor the self-test pattern": bool(sync) and self_test is None,
    }
    found.oddities[:0] = [text for text, applies in cautions.items() if applies]
    if first_errors is None:
        found.values.update(lat=None, lon=None)
    return _facts(
        found,
        fgb.hex_id(word),
        generation=1,
        kind="message",
        purpose=_purpose(found, self_test),
        self_test=self_test,
        valid=first_errors is not None,
        bch={"bch1": "ok" if first_errors == 0 else "bad", "bch2": second},
        corrected_bits=(first_errors or 0) + (second_errors or 0),
        corrected_hex=None if first_errors is None else sync + word.hex(25, 24 + 4 * len(body)),
    )


def _second_generation_id(digits: str) -> dict[str, Any]:
    word = sgb.from_id(digits.ljust(23, "0"))
    if not sgb.hex_id(word).startswith(digits):
        raise InputError(
            f"{digits} has 23 digits but not the fixed bits of a second-generation ID; check it for a typo"
        )
    found = sgb.read(word, 137 - 4 * (23 - len(digits)))
    for name in ("lat", "lon", "position_step_deg", "homing_active", "rls_enabled"):
        found.values.pop(name, None)
    found.oddities[:] = [text for text in found.oddities if "rotating" not in text]
    return _facts(found, digits, generation=2, kind="hex_id", purpose=_purpose(found, None))


def _second_generation(digits: str) -> dict[str, Any]:
    word = sgb.from_hex(digits)
    self_test = digits[0] >= "8" if len(digits) == 63 else None
    errors = BCH_SGB.correct(word) if len(digits) == 63 else 0
    found = sgb.read(word)
    if errors is None:
        found.oddities.insert(0, "the message fails its check and cannot be repaired: nothing here can be trusted")
        found.values.update(lat=None, lon=None)
    return _facts(
        found,
        sgb.hex_id(word),
        generation=2,
        kind="message",
        purpose=_purpose(found, self_test),
        cancellation=found.values["rotating_field"] == 15,
        self_test=self_test,
        valid=errors is not None,
        bch={"bch": "absent" if len(digits) == 51 else "ok" if errors == 0 else "bad"},
        corrected_bits=errors or 0,
        corrected_hex=None if errors is None else sgb.to_hex(word, bool(self_test))[: len(digits)],
    )


def encode_message(**values: Any) -> str:
    """The message as records hold it, from the keys that `decode_message` gives; `identity` may be nested or flat."""
    encode = sgb.encode if str(values.get("protocol")).startswith("sgb_") else fgb.encode
    try:
        return encode(values | values.get("identity", {}))
    except (ValueError, TypeError) as error:
        raise InputError(f"cannot encode that message: {error}") from None


# For callers that meet one message many times. They share each result, and must not change it.
decode_cached = lru_cache(4096)(decode_message)
