"""Where an alert's beacon is: in words, by region, and whether that is within a target's limits."""

from collections.abc import Callable, Iterator

from meolut.errors import InputError
from meolut.geo import places
from meolut.geo.frames import distance_m
from meolut.geo.places.regions import Regions
from meolut.geo.timescale import parse_utc
from meolut.services.archive.alerts import Alert
from meolut.settings.operation import Only
from meolut.settings.station import Site, Station

# A circle of this many 95 % radii holds 99 %.
_RADII = 1.25
_MAX_FOLLOWED = 10_000


def _circles(alert: Alert) -> Iterator[tuple[float, float, float]]:
    """The latitude, longitude and radius of each place that the beacon may be at, likeliest first."""
    if fix := alert["fix"]:
        yield from ((each["lat"], each["lon"], each["ehe_m"]) for each in fix["candidates"] or [fix])
    if (facts := alert["beacon"])["lat"] is not None:
        yield facts["lat"], facts["lon"], 111e3 * facts["position_step_deg"]


def regions_of(station: Station) -> Regions:
    """The station's regions, once every target's limits have been checked against them."""
    regions = Regions(station.regions)
    for name in (name for only in station.alerts.limits() for name in only.regions if name not in regions.names):
        known = ", ".join(list(dict.fromkeys(regions.names))[:20]) or "none; name a GeoJSON file in `regions`"
        raise InputError(f"alerts: a target is limited to the region {name!r}, but the regions are: {known}")
    return regions


def describe(alert: Alert, regions: Regions, on_failure: Callable[[Exception], None]) -> None:
    """Gives an alert its `place` and `regions`. Whatever goes wrong leaves them null, and the alert whole."""
    alert["place"] = alert["regions"] = None
    try:
        if circles := list(_circles(alert)):
            found = (regions.touching(lat, lon, _RADII * radius_m) for lat, lon, radius_m in circles if regions.names)
            alert["regions"] = list(dict.fromkeys(name for names in found for name in names))
            source = {"of": "fix" if alert["fix"] else "encoded"}
            alert["place"] = places.describe(*circles[0], parse_utc(alert["time"])) | source
    except Exception as error:
        on_failure(error)


class Limit:
    """One target's limits. An incident that has once been within them is followed to its end."""

    def __init__(self, only: Only, site: Site) -> None:
        self._only, self._site = only, site
        self._followed: dict[tuple[str, int], str | None] = {}

    def admits(self, alert: Alert) -> bool:
        """Whether the target gets the alert."""
        key, only = (alert["hex_id"], alert.get("incident", 1)), self._only
        if key in self._followed and (alert["kind"] != "new" or self._followed[key] == alert.get("first_time")):
            return True
        self._followed.pop(key, None)
        if not (circles := list(_circles(alert))):
            return only.without_position
        regions = alert.get("regions")
        # If the regions could not be told, the alert goes.
        inside = bool(only.regions) and (regions is None or bool(set(regions) & set(only.regions)))
        inside |= only.within_m is not None and any(
            distance_m(self._site.lat, self._site.lon, lat, lon) < only.within_m + _RADII * radius_m
            for lat, lon, radius_m in circles
        )
        if inside:
            self._followed[key] = alert.get("first_time")
            if len(self._followed) > _MAX_FOLLOWED:
                del self._followed[next(iter(self._followed))]
        return inside or not (only.regions or only.within_m)
