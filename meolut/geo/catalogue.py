"""The satellites that carry repeaters: their names, and what they do to a signal."""

import csv
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import yaml

from meolut.errors import InputError
from meolut.geo.timescale import parse_utc

_CONSTELLATIONS = {"3": "G", "4": "E", "6": "C"}
# BeiDou gave out its PRNs anew.
_RENUMBERING_NS = parse_utc("2026-04-01T00:00:00Z"), parse_utc("2026-05-01T00:00:00Z")


@dataclass(frozen=True)
class Repeater:
    """A satellite's frequency translation and delay, with their standard deviations."""

    translation_hz: float
    delay_s: float
    inverted: bool = False
    translation_sigma_hz: float = 0.0
    delay_sigma_s: float = 0.0

    def downlink_hz(self, uplink_hz: float) -> float:
        """The frequency that it transmits for a frequency that it receives."""
        return self.translation_hz + (-uplink_hz if self.inverted else uplink_hz)

    def uplink_hz(self, downlink_hz: float) -> float:
        """The frequency that it received for a frequency that it transmits."""
        return (-1 if self.inverted else 1) * (downlink_hz - self.translation_hz)


@cache
def satellites() -> list[dict[str, str]]:
    """The rows of the satellite catalogue."""
    return list(csv.DictReader(files("meolut.geo").joinpath("satellites.csv").read_text().splitlines()))


@cache
def _repeaters() -> dict[str, dict[str, Any]]:
    return dict(yaml.safe_load(files("meolut.geo").joinpath("repeaters.yaml").read_text()))


def satellite_name(text: object) -> str:
    """A satellite's standard name, such as E08 for E08, e8 or the Cospas-Sarsat ID 408."""
    text = str(text).strip().upper()
    if match := re.fullmatch(r"([EGRC]) ?(\d\d?)", text, re.ASCII):
        return f"{match[1]}{int(match[2]):02d}"
    if re.fullmatch(r"[346]\d\d", text, re.ASCII):
        return _CONSTELLATIONS[text[0]] + text[1:]
    # GLONASS IDs are not slot numbers; one whose slot is unknown keeps its ID as its name.
    if re.fullmatch(r"5\d\d", text, re.ASCII):
        return next((row["name"] for row in satellites() if row["sar_id"] == text), text)
    raise InputError(f"{text[:20]!r} is not a satellite; write it as E08, e8 or 408")


def prn_at(satellite: str, time_ns: int) -> str | None:
    """A satellite's name in SP3 and RINEX files of that time, or None in the month in which it changed."""
    if not (former := _renumbered().get(satellite)) or time_ns >= _RENUMBERING_NS[1]:
        return satellite
    return former if time_ns < _RENUMBERING_NS[0] else None


def name_today(satellite: str, time_ns: int) -> str:
    """The present name of the satellite that had that PRN at that time."""
    return next((name for name in _renumbered() if prn_at(name, time_ns) == satellite), satellite)


def name_of_elements(norad: int, titled: str | None, epoch_ns: int, beside: Collection[int]) -> str | None:
    """The satellite that a set of elements describes: by catalogue number, or by its title if that is unambiguous."""
    by_norad = _by_norad()
    holder = next((number for number, name in by_norad.items() if name == titled), None)
    if norad in by_norad or not holder:
        return by_norad.get(norad, titled)
    # Before the catalogue was drawn up the PRN may well have been this one's.
    return titled if epoch_ns < _RENUMBERING_NS[0] and holder not in beside and titled not in _renumbered() else None


@cache
def _by_norad() -> dict[int, str]:
    return {int(row["norad"]): row["name"] for row in satellites()}


@cache
def _renumbered() -> dict[str, str]:
    return {row["name"]: row["before_april_2026"] for row in satellites() if row["before_april_2026"]}


def repeater(satellite: str, **overrides: Any) -> Repeater:
    """A satellite's repeater from the catalogue, with any figures that the station file overrides."""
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
