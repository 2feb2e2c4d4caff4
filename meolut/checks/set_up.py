"""The checks of a station's position, time and orbits."""

import math
from contextlib import suppress
from statistics import median

import numpy as np

from meolut.checks.finding import Finding
from meolut.geo.frames import compass_point, distance_m, look_angles, place_of
from meolut.geo.orbits import NoOrbitError
from meolut.geo.timescale import format_utc
from meolut.observables.relay import RelayPaths
from meolut.observables.survey import CERTAIN, FINE, Survey
from meolut.records import CORRECTED, VERIFIED, WRONG
from meolut.settings.antennas import ALL, AUTO

_NO_EVIDENCE = "it takes a burst through three satellites or more, and their orbits"
_UNDECIDED = "the evidence so far does not settle it; more satellites or a reference beacon will"
_AMBIGUOUS = (
    "the copies do not match the sky at the station's position and time, and they fit two others equally, so no fix is "
    "given. Check `lat`, `lon` and the time"
)
# A free-running clock that is out by more than this should be set. Its estimator copes meanwhile.
_FREE_CLOCK_S, _ZONE_S = 2.0, 900
# It takes two bursts that fit nothing to bring every hypothesis under this probability.
_UNEXPLAINED_BELOW = 0.005
_VAGUE_M = 50e3
# Mean elements reach this error in a little over a week.
_ORBIT_ERROR_M = 5e3


def _consequence(survey: Survey) -> str:
    return {CORRECTED: "Until then the fixes are corrected for it", WRONG: "Until then no fix is given"}.get(
        survey.state, "Until then the error radii allow for it"
    )


def position(survey: Survey, paths: RelayPaths) -> Finding:
    """Whether the station stands where its file says. The value is the position that the bursts give."""
    if not (found := survey.posterior):
        return Finding(None, None, _NO_EVIDENCE)
    if found.weights.sum() < _UNEXPLAINED_BELOW:
        return Finding(
            False,
            None,
            "the copies do not match the sky at the station's position and time, and no position fits them at any "
            "time that was tried, so no fix is given. Check `lat` and `lon` and their signs, the time and its zone, "
            "and that each dish follows the satellite that it is said to",
        )
    if survey.is_ambiguous:
        return Finding(False, None, _AMBIGUOUS)
    row = np.argmax(np.where(found.mistakes[:, 0] > 0, found.log_weights, -np.inf))
    (lat, lon, _), site = place_of(found.site_m[row]), paths.station.station
    radius_m, apart_m = 2.45 * float(found.site_sigma_m[row]), distance_m(lat, lon, site.lat, site.lon)
    value = {"lat": round(lat, 5), "lon": round(lon, 5), "ehe_m": round(radius_m)}
    words = f"the bursts put the station at {lat:.4f}, {lon:.4f}, within {radius_m / 1e3:.1f} km"
    wrong = survey.probabilities(*FINE)[0]
    if wrong > (0.5 if survey.state == CORRECTED else CERTAIN):
        towards = compass_point(float(look_angles(site.position_m, found.site_m[row])[0]))
        where = f"{apart_m / 1e3:.0f} km {towards} of the position in the station file"
        return Finding(False, value, f"{words}, which is {where}. Correct `lat` and `lon`. {_consequence(survey)}")
    if survey.state in (VERIFIED, CORRECTED) and wrong < 0.5:
        return Finding(True, value, f"{words}, which agrees with the station file")
    text = _UNDECIDED + ". Fixes are withheld meanwhile" * (survey.state == WRONG)
    return Finding(None, value, f"{words}, but {text}") if radius_m < _VAGUE_M else Finding(None, None, text)


def time(survey: Survey, free_running: bool) -> Finding:
    """Whether the samples' time is right. The value is how far it is ahead of UTC, in seconds."""
    if not (found := survey.posterior):
        return Finding(None, None, _NO_EVIDENCE)
    if survey.is_ambiguous:
        return Finding(None, None, _UNDECIDED)
    # Even a correct set-up allows a free-running clock an offset.
    row = np.argmax(np.where((found.mistakes[:, 1] > 0) | free_running, found.log_weights, -np.inf))
    wrong = survey.probabilities(FINE[0], _FREE_CLOCK_S if free_running else FINE[1])[1]
    offset_s, sigma_s = float(found.offset_s[row]), float(found.offset_sigma_s[row])
    words = f"the samples' time is {abs(offset_s):.1f} ± {sigma_s:.1f} s {'ahead of' if offset_s > 0 else 'behind'} UTC"
    if wrong > (0.5 if survey.state == CORRECTED and not free_running else CERTAIN):
        remedy = "Set the computer's clock by NTP, or correct the recording's `start`"
        if (quarters := round(offset_s / _ZONE_S)) and abs(offset_s - quarters * _ZONE_S) < 3 * sigma_s + 60:
            remedy = f"That is {quarters / 4:+g} h, so it is probably a time zone's local time. Give the time in UTC"
        return Finding(False, round(offset_s, 2), f"{words}. {remedy}. {_consequence(survey)}")
    if survey.state in (VERIFIED, CORRECTED) and wrong < 0.5:
        return Finding(True, round(offset_s, 2), words)
    return Finding(None, None, _UNDECIDED)


def orbits(paths: RelayPaths, time_ns: int) -> Finding:
    """Whether the orbits serve at that time. The value is how far it lies outside their span, in seconds."""
    station, when = paths.station, format_utc(time_ns, 0)
    if not paths.orbits.satellites:
        text = "there are no orbits, so beacons are decoded and not located; check `orbits` in the station file"
        return Finding(False, None, text)
    modes = set(station.channels.values())
    named = modes - {AUTO, ALL}
    names = named | set(station.audible if ALL in modes else ()) | set(station.candidates if AUTO in modes else ())
    errors_m = {}
    for name in names:
        with suppress(NoOrbitError):
            errors_m[name] = paths.orbits.arc(name, time_ns).error_m
    gap_s = paths.orbits.gap_s(names, time_ns)
    value = None if math.isinf(gap_s) else round(gap_s)
    remedy = "Add that day's orbits under `orbits`, or a source such as `bkg`; and check the date"
    if not errors_m:
        apart = f", which is {gap_s / 86_400:.1f} days outside their span" * bool(value)
        return Finding(False, value, f"the orbits hold no repeater at {when}{apart}, so there is no fix. {remedy}")
    if missing := sorted(named - errors_m.keys()):
        return Finding(False, value, f"the orbits lack {', '.join(missing)} at {when}. {remedy}")
    if (error_m := median(errors_m.values())) > _ORBIT_ERROR_M:
        return Finding(
            False, value, f"the orbits are so old that they are {error_m / 1e3:.0f} km out at {when}. {remedy}"
        )
    return Finding(True, value, f"the orbits hold {len(errors_m)} repeaters at {when}, to about {error_m:.0f} m")
