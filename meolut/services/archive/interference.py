"""The interference report: a row for each interferer's site, with its country and its nearest town."""

import math
from collections.abc import Iterable, Iterator
from typing import TextIO

from meolut.beacon.band import channels_near
from meolut.geo import places
from meolut.records import VERSION, Json

_NOTE = "This report comes from a station that is not commissioned. Each radius holds the site with 95 % probability."


def rows(records: Iterable[Json]) -> Iterator[Json]:
    """An `interference` record for each located emitter among those records."""
    for site in (each for each in records if each["type"] == "emitter" and each["lat"] is not None):
        place = places.describe(site["lat"], site["lon"], site["ehe_m"])
        yield {
            "type": "interference",
            "version": VERSION,
            # An earlier release's emitters belong to no site.
            "site": site.get("site") or site["time"][:19],
            "country": place["country"],
            "place": place["text"],
            "town": place["town"]["name"],
            "town_country": place["town"]["country"],
            "town_distance_m": place["town"]["distance_m"],
            "town_bearing_deg": place["town"]["bearing_deg"],
            "lat": round(site["lat"], 5),
            "lon": round(site["lon"], 5),
            "ehe_m": math.ceil(site["ehe_m"]),
            "candidates": site["candidates"],
            "freq_hz": round(site["freq_hz"]),
            "bandwidth_hz": site.get("bandwidth_hz"),
            "channels_hz": channels_near(site["freq_hz"], site.get("bandwidth_hz") or 0.0),
            "modulation": site.get("modulation"),
            "heard_share": site.get("heard_share"),
            "first_time": site.get("first_time") or site["time"],
            "time": site["time"],
            "hours_utc": site.get("hours_utc", []),
            "weekdays": site.get("weekdays", []),
            "observations": site.get("observations", 1),
            "stations": site.get("stations", []),
            "setup": site.get("setup", "unverified"),
        }


def write_text(items: Iterable[Json], out: TextIO) -> None:
    """Writes the report for a person to read."""
    for row in (sites := list(items)):
        share = "not known" if row["heard_share"] is None else f"{row['heard_share']:.0%} of that time"
        lines = {
            "Site": row["site"],
            "Country": row["country"] or "none: it is at sea",
            "Place": row["place"],
            "Nearest town": f"{row['town']}, from which the site lies {row['town_distance_m'] / 1e3:.0f} km "
            f"on a bearing of {row['town_bearing_deg']:03d}",
            "Position": f"{row['lat']:.5f}, {row['lon']:.5f}, within {row['ehe_m']} m"
            + " (two places fit)" * bool(row["candidates"]),
            "Frequency": f"{row['freq_hz'] / 1e6:.4f} MHz, over {row['bandwidth_hz'] or 0:.0f} Hz",
            "Modulation": row["modulation"] or "not known",
            "Channels hurt": ", ".join(f"{hz / 1e6:.3f} MHz" for hz in row["channels_hz"]) or "none",
            "First and last": f"{row['first_time'][:19]} to {row['time'][:19]} UTC".replace("T", " ", 2),
            "Heard": share,
            "Hours, UTC": " ".join(f"{hour:02d}" for hour in row["hours_utc"]),
            "Days": " ".join(row["weekdays"]),
            "Observations": row["observations"],
            "Stations": f"{' '.join(row['stations'])} ({row['setup']})",
        }
        out.write("".join(f"{label:16}{value}\n" for label, value in lines.items()) + "\n")
    out.write(f"{_NOTE}\n" if sites else "The archive holds no located interferer for that time.\n")
