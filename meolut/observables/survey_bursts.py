"""A burst as it reached the ground, kept so that it can be measured again for any position and time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np

from meolut.arrays import Floats
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.estimation.batch import SCALE, MeasurementBatch
from meolut.estimation.receiver_clock import ClockError
from meolut.estimation.solver import Solver
from meolut.estimation.start import starting_points_m
from meolut.estimation.survey import BurstEquations, Evidence
from meolut.estimation.survey_search import ARC_STEP_S, GroundCopies
from meolut.geo.frames import RADIUS_M
from meolut.geo.orbits import NoOrbitError
from meolut.geo.timescale import NS
from meolut.observables.arrivals import inlier_arrivals, measurements_of, without_delay_rate
from meolut.observables.channel import ChannelObservation
from meolut.observables.copies import MAX_COPIES, identify
from meolut.observables.grouping import BOTH_DOPPLERS_HZ, BurstGroup
from meolut.observables.relay import RelayPaths
from meolut.records import Measurement
from meolut.settings.references import ReferenceBeacon
from meolut.waveforms.interface import Arrival, DecodedMessage, Match, MatchedCopy

LEAST_COPIES = 3
# How often a correct station's burst fits no satellites, by the number of its copies; and how often one copy does not.
_CLUTTER_PRIORS, _RICH_CLUTTER_PRIOR, _STRAY_PRIOR = {3: 0.15, 4: 0.03}, 0.005, 0.03
# A dish with residuals beyond these hears another satellite than it is said to.
_WRONG_SATELLITE = np.abs(SCALE[:, None]) * [[1.5e-3], [600.0]]
_LEAST_LISTED_SIGMA_M = 30.0

Heard = tuple[ChannelObservation, Match]


def copies_by_clock(burst: BurstGroup) -> dict[str, list[Heard]]:
    """The copies that can survey each clock, strongest first.

    A dish on a computer's clock has nothing to be compared with. A repeater that inverts the spectrum is left out too,
    since the survey's partials are those of one that does not.
    """
    found: dict[str, list[Heard]] = {}
    for observation, match in sorted(burst.heard, key=lambda pair: -pair[1].demodulated.demodulation.cn0_dbhz):
        path, own = observation.path, found.setdefault(observation.path.clock, [])
        new_dish = path.synchronised and path.satellite and all(h.path.satellite != path.satellite for h, _ in own)
        if (path.wide_beam or new_dish) and not (match.mirrored or path.repeater.inverted) and len(own) < MAX_COPIES:
            own.append((observation, match))
    return {clock: own for clock, own in found.items() if len(own) >= LEAST_COPIES}


@dataclass(eq=False)
class SurveyBurst:
    """One burst's arrivals on one clock, strongest first and without their samples."""

    decoded: DecodedMessage
    arrivals: list[tuple[ChannelObservation, Arrival]]
    reference: ReferenceBeacon | None

    @classmethod
    def of(cls, burst: BurstGroup, heard: Sequence[Heard], references: Sequence[ReferenceBeacon]) -> "SurveyBurst":
        """Measures those copies of a decoded burst with no satellite in mind."""
        decoded = burst.combination.decoded
        assert decoded
        copies = [MatchedCopy(match.demodulated, match.time_s) for _, match in heard]
        arrivals, _ = heard[0][0].generation.measure(copies, burst.combination, "replica")
        kept = inlier_arrivals([h.through(h.path, with_samples=False) for h, _ in heard], arrivals)
        return cls(decoded, kept, next((each for each in references if each.hex_id == decoded.hex_id), None))

    @property
    def time_ns(self) -> int:
        """When it came down, by the station's clock."""
        return self.arrivals[0][0].snippet.time_ns

    @property
    def _ground(self) -> list[tuple[int, float]]:
        return [h.at_ground(found.time_s, found.offset_hz) for h, found in self.arrivals]

    def evidence(self, paths: RelayPaths) -> tuple[Evidence, int]:
        """What it says of the set-up that `paths` assume; and how many of its copies fit no satellite there."""
        first = self.arrivals[0][0].path
        site_m = np.array(paths.set_up(first.clock).site_m)
        rows, strays, log_choices = self._assigned(paths) if first.wide_beam else self._pointed(paths)
        clutter_prior = _CLUTTER_PRIORS.get(len(self.arrivals), _RICH_CLUTTER_PRIOR)
        if len(rows) < LEAST_COPIES:
            return Evidence(None, clutter_prior), len(self.arrivals)
        batch, listed = MeasurementBatch([rows]), None
        if beacon := self.reference:
            listed = np.append(beacon.position_m, max(beacon.sigma_m, beacon.height_sigma_m, _LEAST_LISTED_SIGMA_M))
        log_prior = strays * math.log(_STRAY_PRIOR) - log_choices
        return Evidence(BurstEquations.of(batch, site_m, _start_m(batch), log_prior, listed), clutter_prior), strays

    def _measured(self, named: Sequence[tuple[ChannelObservation, Arrival]], paths: RelayPaths) -> list[Measurement]:
        arrivals = [(h, without_delay_rate(h, found)) for h, found in named if h.path.downlink]
        return measurements_of(arrivals, self.decoded, paths.station, ClockError())

    def _assigned(self, paths: RelayPaths) -> tuple[list[Measurement], int, float]:
        """A wide-beam antenna's measurements, its stray copies, and the log of the number of possible assignments."""
        overhead, ground = paths.in_view(self.arrivals[0][0].path, self.time_ns), self._ground
        if not (found := identify(ground, [path.downlink for path in overhead if path.downlink])):
            return [], 0, 0.0
        named = [(h.through(overhead[s]), a) for (h, a), s in zip(self.arrivals, found[0], strict=True) if s >= 0]
        named_hz = [hz for (_, hz), s in zip(ground, found[0], strict=True) if s >= 0]
        # Copies on a downlink of which no satellite has an orbit say nothing against the station.
        on_known = sum(any(abs(hz - other) < BOTH_DOPPLERS_HZ for other in named_hz) for _, hz in ground)
        choices = math.perm(max(sum(arrival is not None for arrival in found[1]), len(named)), len(named))
        return self._measured(named, paths), on_known - len(named), math.log(choices)

    def _pointed(self, paths: RelayPaths) -> tuple[list[Measurement], int, float]:
        """The same for dishes, of which one may hear another satellite than it is said to."""
        named = [(h.through(paths.afresh(h.path, self.time_ns)), found) for h, found in self.arrivals]
        for left_out in (None, *range(len(named))):
            rows = self._measured([pair for at, pair in enumerate(named) if at != left_out], paths)
            if len(rows) >= LEAST_COPIES:
                batch = MeasurementBatch([rows])
                residuals = batch.about_medians(Solver(batch).roughly(_start_m(batch)).residuals[:2])
                if (np.abs(residuals) < _WRONG_SATELLITE).all():
                    return rows, len(named) - len(rows), 0.0
        return [], 0, 0.0

    def on_the_ground(self, paths: RelayPaths) -> GroundCopies:
        """The burst in the form that the search for a set-up takes."""
        ground, station = self._ground, paths.station
        wide_beam = self.arrivals[0][0].path.wide_beam
        names = list(station.audible) if wide_beam else [h.path.satellite for h, _ in self.arrivals]

        def coefficients(time_ns: int) -> Iterator[Floats]:
            for name in names:
                found = np.full((5, 3), np.nan)
                with suppress(NoOrbitError):
                    found = paths.orbits.arc(name, time_ns).coefficients
                yield found

        return GroundCopies(
            np.transpose([((time_ns - ground[0][0]) / NS, hz - ground[0][1]) for time_ns, hz in ground]),
            np.transpose([(r.delay_s, r.downlink_hz(BAND_CENTER_HZ)) for r in map(station.repeater, names)]),
            np.ones((len(ground), len(names)), bool) if wide_beam else np.eye(len(names), dtype=bool),
            cache(lambda steps: np.array(list(coefficients(self.time_ns - steps * ARC_STEP_S * NS)))),
            self.reference.position_m if self.reference else None,
        )


def _start_m(batch: MeasurementBatch) -> Floats:
    below_m = batch.satellite_states[:, 0].mean(axis=0)
    return next(iter(starting_points_m(batch, airborne=True)), below_m * RADIUS_M / np.linalg.norm(below_m))
