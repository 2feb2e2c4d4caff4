"""The satellites that carry repeaters: their names, and what they do to a signal."""

import csv
import re
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import yaml

from meolut.errors import InputError

_CONSTELLATIONS = {"3": "G", "4": "E", "6": "C"}


@dataclass(frozen=True)
class Repeater:
    translation_hz: float
    delay_s: float
    inverted: bool = False
    translation_sigma_hz: float = 0.0
    delay_sigma_s: float = 0.0

    def downlink_hz(self, uplink_hz: float) -> float:
        return self.translation_hz + (-uplink_hz if self.inverted else uplink_hz)

    def uplink_hz(self, downlink_hz: float) -> float:
        return (-1 if self.inverted else 1) * (downlink_hz - self.translation_hz)


@cache
def satellites() -> list[dict[str, str]]:
    return list(csv.DictReader(files("meolut.geo").joinpath("satellites.csv").read_text().splitlines()))


@cache
def _repeaters() -> dict[str, dict[str, Any]]:
    return dict(yaml.safe_load(files("meolut.geo").joinpath("repeaters.yaml").read_text()))


def satellite_name(text: object) -> str:
    """E08 from E08, e8 or the Cospas-Sarsat ID 408."""
    text = str(text).strip().upper()
    if match := re.fullmatch(r"([EGRC]) ?(\d\d?)", text, re.ASCII):
        return f"{match[1]}{int(match[2]):02d}"
    if re.fullmatch(r"[346]\d\d", text, re.ASCII):
        return _CONSTELLATIONS[text[0]] + text[1:]
    # GLONASS IDs are not slot numbers; one whose slot is unknown keeps its ID as its name.
    if re.fullmatch(r"5\d\d", text, re.ASCII):
        return next((row["name"] for row in satellites() if row["sar_id"] == text), text)
    raise InputError(f"{text[:20]!r} is not a satellite; write it as E08, e8 or 408")


def repeater(satellite: str, **overrides: Any) -> Repeater:
    table = _repeaters()
    entry = {**table["R" if satellite[0] == "5" else satellite[0]], **table.get(satellite, {})}
    for name, sigma in (("translation_hz", "translation_sigma_hz"), ("delay_s", "delay_sigma_s")):
        if name in overrides:
            entry[sigma] = 0.0
    entry.update(overrides)
    if "translation_hz" not in entry:
        raise InputError(
            f"the translation of {satellite}'s repeater is not published; give it as "
            f"`repeaters: {{{satellite}: {{translation_hz: ...}}}}`, the sum of uplink and downlink frequency"
        )
    return Repeater(**entry)
