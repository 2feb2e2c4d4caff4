"""What the surveys' verdicts on the stations mean for a fix, in the record and in words."""

from collections.abc import Iterable, Sequence

import numpy as np

from meolut.geo.frames import distance_m, place_of
from meolut.records import CORRECTED, UNVERIFIED, VERIFIED, WITHHELD, WRONG, Measurement

_UNVERIFIED = "the station's position and time are unverified, and a mistake in either would move this fix"


def correction(m: Measurement) -> str | None:
    """What a survey changed in the set-up behind a measurement, in words; or None."""
    if not (m.surveyed and m.station_position_m):
        return None
    lat, lon, _, offset_s = m.surveyed
    stated_lat, stated_lon, _ = place_of(np.array(m.station_position_m))
    apart_m = distance_m(lat, lon, stated_lat, stated_lon)
    parts = [f"its position by {apart_m / 1e3:.0f} km, to {lat:.3f}, {lon:.3f}"] * (apart_m > 1)
    parts += [f"its time by {-offset_s:+.0f} s"] * bool(offset_s)
    return f"the bursts have corrected {' and '.join(parts)}"


def verdict(rows: Sequence[Measurement]) -> tuple[str, str | None]:
    """The `setup` and `setup_note` of a fix, from the newest measurement on each of its stations' clocks."""
    newest = list({(m.station, m.clock): m for m in rows}.values())
    notes = [f"the station {m.station} is set up wrongly, and {text}" for m in newest if (text := correction(m))]
    if any(m.setup not in (VERIFIED, CORRECTED) for m in newest):
        return UNVERIFIED, "; ".join([_UNVERIFIED, *notes])
    return CORRECTED if notes else VERIFIED, "; ".join(notes) or None


class SetUps:
    """The newest verdict on each station's clock."""

    def __init__(self) -> None:
        self._newest: dict[tuple[str, str], Measurement] = {}

    def changed(self, rows: Iterable[Measurement]) -> set[str]:
        """Takes a burst, and returns the stations whose earlier measurements rest on another position or time."""
        found = set()
        for key, m in {(m.station, m.clock): m for m in rows if not m.host_clock}.items():
            if m.surveyed != self._newest.get(key, m).surveyed:
                found.add(m.station)
            self._newest[key] = m
        return found

    def problems(self) -> dict[str, str]:
        """For each station whose own survey has found a mistake, what has been done about it."""
        wrong = {m.station: WITHHELD for m in self._newest.values() if m.setup == WRONG}
        return wrong | {m.station: text for m in self._newest.values() if (text := correction(m))}
