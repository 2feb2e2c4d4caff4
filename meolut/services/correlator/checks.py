"""Makes the station's checks from its front ends' reports, its surveys and its bursts."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from meolut.acquisition import inputs
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.checks import set_up, signal
from meolut.checks.antennas import antennas, in_words
from meolut.checks.finding import CHECKS, Finding, worst
from meolut.checks.reception import Reception
from meolut.errors import InputError
from meolut.geo.timescale import NS, format_utc, parse_utc, to_ns
from meolut.observables.relay import RelayPaths
from meolut.observables.survey import Survey
from meolut.records import Json
from meolut.services.correlator.antennas import label
from meolut.services.runtime.status import FrontEndStatus
from meolut.settings.antennas import ALL, Antenna
from meolut.settings.station import Station

_ORBITS_EVERY_NS = 30 * NS


def _off_band(station: Station, antenna: Antenna) -> str | None:
    try:
        return inputs.band_problem(station, antenna)
    except InputError:
        # The recording lies on the front end's host, which logs this itself.
        return None


class StationChecks:
    """The correlator's view of the whole station's health."""

    def __init__(self, paths: RelayPaths, surveys: Mapping[str, Survey]) -> None:
        self._paths, self._surveys, station = paths, surveys, paths.station
        self.reception = Reception(paths)
        self._off_band = {name: _off_band(station, each) for each in station.antennas for name in station.beams(each)}
        self._dishes = [name for name, satellite in station.channels.items() if satellite != ALL]
        self.statuses: dict[str, FrontEndStatus] = {}
        self._first_ns = self._now_ns = 0
        self._orbits: tuple[object, Finding] | None = None
        self._odd: Json = {}

    def note(self, status: FrontEndStatus) -> None:
        """Takes a front end's status."""
        if status["name"] in self._off_band and not status["resting"]:
            self.statuses[status["name"]] = status
            if status["time"] and (readings := status.get("signal")):
                self._now_ns = parse_utc(status["time"])
                self._first_ns = self._first_ns or self._now_ns - to_ns(readings["seconds"])

    def completed(self, status: FrontEndStatus) -> FrontEndStatus:
        """A front end's status with what only the correlator knows: its last burst, and whether its time is odd."""
        last_ns, odd = self.reception.last_burst_ns.get(status["name"]), self._odd.get(status["name"], {})
        status = status.copy()
        status["last_burst"] = format_utc(last_ns, 1) if last_ns else None
        if "late_s" in odd and not status["time_doubt"]:
            status["time_doubt"] = f"it is {in_words({'late_s': odd['late_s']})} against the other antennas"
        with suppress(InputError):
            status["downlinks"] = self._downlinks(status) if status["time"] else []
        return status

    def _downlinks(self, status: FrontEndStatus) -> list[tuple[float, bool]]:
        """Where the middle of the beacon band lies in an antenna's spectrum, for the waterfall's scale."""
        paths, time_ns = self._paths, parse_utc(status["time"] or "")
        path = paths.assuming("", paths.set_up("")).at(status["name"], label(status["satellite"]), time_ns)
        ground_hz = path.to_ground(time_ns, BAND_CENTER_HZ)[1]
        return [(ground_hz + hz, path.repeater.inverted) for hz in path.downlink_offsets_hz]

    def _facts(self) -> dict[str, signal.AntennaFacts]:
        heard = self.reception
        return {
            name: signal.AntennaFacts(
                wide_beam=name not in self._dishes,
                level_dbfs=status["level_dbfs"],
                clipped_share=status["clipped_share"],
                rms_steps=status.get("rms_steps"),
                pulses_per_s=status.get("pulses_per_s", 0.0),
                blanked_share=status.get("blanked_share", 0.0),
                signal=readings,
                off_band=self._off_band[name],
                cn0_dbhz=heard.cn0_dbhz[name],
                mirrored=heard.mirrored[name],
                gaps=heard.gaps[name],
            )
            for name, status in sorted(self.statuses.items())
            if (readings := status.get("signal"))
        }

    def _check_orbits(self) -> Finding:
        paths = self._paths
        if not self._now_ns and paths.orbits.satellites:
            return Finding(None, None, "no samples have come, so their time is not known")
        time_ns = self._now_ns - to_ns(next((each.clock_offset_s for each in paths.surveyed.values()), 0.0))
        key = paths.orbits, time_ns // _ORBITS_EVERY_NS, tuple(paths.surveyed.values())
        if not self._orbits or self._orbits[0] != key:
            self._orbits = key, set_up.orbits(paths, time_ns)
            self.reception.forget_sky()
        return self._orbits[1]

    def _of_clocks(self, check: Callable[[str, Survey], Finding]) -> Finding:
        found = {
            clock or "the dishes": check(clock, each) for clock, each in self._surveys.items() if clock or self._dishes
        }
        return worst(found) if len(found) > 1 else next(iter(found.values()))

    def findings(self) -> list[Json]:
        """A `finding` record for each check."""
        facts, downlinks_hz = self._facts(), self._paths.station.downlinks_hz
        found = {
            check.__name__: worst({name: check(each) for name, each in facts.items()})
            for check in (signal.level, signal.samples, signal.sky_noise, signal.tuning)
        }
        # An array's beams share one element's readings, which would confirm each other.
        single = {name: each for name, each in facts.items() if name not in self._paths.station.arrays}
        found["interference"] = worst(
            {
                name: signal.interference(each, [other for other in single.values() if other is not each], downlinks_hz)
                for name, each in facts.items()
            }
        )
        found["orbits"] = self._check_orbits()
        found["position"] = self._of_clocks(lambda _, survey: set_up.position(survey, self._paths))
        found["time"] = self._of_clocks(lambda clock, survey: set_up.time(survey, bool(clock)))
        if found["orbits"].ok is False and found["position"].value is None:
            found["position"] = Finding(None, None, "it cannot be told without the orbits")
        rises_db = {
            n: db for n, each in single.items() if not each.wide_beam and (db := each.signal["rise_db"]) is not None
        }
        found["antennas"] = antennas(
            len(self._dishes), self._surveys[""].posterior, self.reception.relative_db, rises_db
        )
        self._odd = odd if isinstance(odd := found["antennas"].value, dict) else {}
        return [found[check].record(check) for check in CHECKS]

    def expected(self) -> Json:
        """What the station should have heard beside what it has; empty until the time is known."""
        return self.reception.summary(self._first_ns, self._now_ns) if self._now_ns else {}
