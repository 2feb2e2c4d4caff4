"""Surveys one clock's position and time from the latest bursts, and decides whether its fixes can be trusted."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from meolut.estimation.survey import Evidence, SetUp, SurveyPosterior, solve
from meolut.estimation.survey_search import apart, search, stages
from meolut.geo.frames import place_of
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS
from meolut.observables.grouping import BurstGroup
from meolut.observables.relay import RelayPaths
from meolut.observables.survey_bursts import LEAST_COPIES, Heard, SurveyBurst
from meolut.records import CORRECTED, UNVERIFIED, VERIFIED, WRONG, Measurement

_KEPT_NS, _MAX_BURSTS, _MAX_REFERENCES = 1200 * NS, 12, 6
# How often a burst is examined: once the set-up is settled, and before that once the window is full.
_SETTLED_EVERY_NS, _UNSETTLED_EVERY_NS, _REFERENCE_EVERY_NS = 10 * NS, 2 * NS, 300 * NS
# Tolerances in metres and seconds: a mistake that is worth correcting, one that verifying rules out, and a gross one.
FINE, _VERIFIED_WITHIN, _GROSS = (1.5e3, 0.5), (5e3, 10.0), (10e3, 15.0)
# A free-running clock's own estimator follows it this far.
_FREE_CLOCK_S = 5.0
_ZONE_S = 900.0
# The probabilities of a mistake at which: a station is verified, its errors are widened, its fixes are withheld, and
# its set-up is corrected.
_VERIFIED_BELOW, _WIDENED_FROM, _WITHHELD_FROM, CERTAIN = 1e-3, 0.05, 0.5, 0.999
# A correction must be known this well, in metres and seconds.
_DETERMINED = 20e3, 20.0
# Its log likelihood must lead by so much that of any set-up which lies this far from it.
_CLEAR_LEAD, _ELSEWHERE = 5.0, (200e3, 200.0)
# Once verified, a station is this much less likely to be wrong. A run of misfits this improbable means that it changed.
_ODDS_ONCE_VERIFIED, _CHANGED = 0.01, 1e-6
# The steps of a search that a live station takes with a burst, and at each later turn.
_STEPS_AT_ONCE, _STEPS_PER_TURN = 60, 10
_FREE_SEARCHES, _SEARCH_EVERY_NS, _RELINEARISATIONS = 3, 120 * NS, 4
# What a metre of error in the site, and a second in the time, add to each link's TOA and FOA. These are the largest
# effects and not the typical ones, because they are correlated between links and do not average away.
_LINK_ERRORS = np.array([[1 / C_MPS, 1e3 / C_MPS], [6e-4, 0.6]])


@dataclass
class _Mode:
    """A set-up about which the bursts are linearised, with each burst's evidence and its number of stray copies."""

    set_up: SetUp
    evidence: dict[SurveyBurst, tuple[Evidence, int]] = field(default_factory=dict)


class Survey:
    """The survey of the dishes' common clock, or of one wide-beam antenna. It corrects `paths` once it is certain.

    Attributes:
        state: `unverified`, `verified`, `corrected` or `wrong`.
        posterior: From the bursts in hand, or None before the first.
    """

    def __init__(self, paths: RelayPaths, clock: str, live: bool) -> None:
        self._paths, self._clock, self._live = paths, clock, live
        self.bursts = list[SurveyBurst]()
        self._odds, self._examined_ns = 1.0, 0
        self._waiting: SurveyBurst | None = None
        self._restart()

    def _restart(self) -> None:
        self._stated: _Mode | None = _Mode(self._paths.stated)
        # The best set-up that has been found, and the best that lies far from it.
        self._other: _Mode | None = None
        self._rival: _Mode | None = None
        self._searching: Iterator[None] | None = None
        self._searched: dict[SurveyBurst, int] = {}
        self._misfits: dict[str, float] = {}
        self._paths.surveyed.pop(self._clock, None)
        self.state, self._link_sigmas = UNVERIFIED, (0.0, 0.0)
        self.posterior: SurveyPosterior | None = None

    @property
    def has_work(self) -> bool:
        """Whether a burst waits to be examined, or a search for the set-up is under way."""
        return bool(self._waiting or self._searching)

    @property
    def is_ambiguous(self) -> bool:
        """Whether the stated set-up is certainly wrong, and two others fit."""
        return bool(self._rival) and self.state == WRONG and self.probabilities(*_GROSS)[2] > CERTAIN

    @property
    def _is_settled(self) -> bool:
        return self.state in (VERIFIED, CORRECTED)

    def learn(self, burst: BurstGroup, heard: Sequence[Heard]) -> None:
        """Takes this clock's copies of a decoded burst. Once the set-up is settled, only a few bursts are examined."""
        decoded, now_ns = burst.combination.decoded, heard[0][0].snippet.time_ns
        if not (decoded and self._paths.orbits.satellites and self._is_due(decoded.hex_id, heard, now_ns)):
            return
        new = SurveyBurst.of(burst, heard, self._paths.station.references)
        # One burst seldom unseats a verified station, so its alert need not wait for this.
        if self._live and self.state == VERIFIED and not self._misfits:
            self._waiting, self._examined_ns = new, now_ns
        else:
            self.examine(new)

    def examine(self, new: SurveyBurst) -> None:
        """Adds a burst to the evidence, and gives the verdict afresh."""
        decoded, now_ns = new.decoded, new.time_ns
        if len(new.arrivals) < LEAST_COPIES or not self._has_orbits(now_ns):
            return
        self._examined_ns = now_ns
        # A beacon's bursts share its path's errors and its motion, so only the newest counts.
        others = [b for b in self.bursts if b.decoded.hex_id != decoded.hex_id and abs(now_ns - b.time_ns) < _KEPT_NS]
        references = [b for b in others if b.reference][-_MAX_REFERENCES:]
        self.bursts = [*references, *[b for b in others if not b.reference][len(references) + 1 - _MAX_BURSTS :], new]
        self._evaluate()
        self._watch_for_change(new)
        self._searching = self._searching or self._improve()
        self._search(_STEPS_AT_ONCE)

    def work(self) -> None:
        """Does some of the work that a live station has put off."""
        waiting, self._waiting = self._waiting, None
        if waiting:
            self.examine(waiting)
        else:
            self._search(_STEPS_PER_TURN)

    def _search(self, steps: int) -> None:
        """Takes a search some steps further. A replay takes it to its end."""
        if self._searching and not self._live:
            deque(self._searching, 0)
        if self._searching and len(list(islice(self._searching, steps))) < steps:
            self._searching = None

    def _has_orbits(self, now_ns: int) -> bool:
        """Whether a misfit could be the station's fault. Without orbits for any time that is searched, it is theirs."""
        names = self._paths.station.audible if self._clock else self._paths.orbits.satellites
        return self._paths.orbits.gap_s(names, now_ns) < 14.25 * 3600

    def _is_due(self, hex_id: str, heard: Sequence[Heard], now_ns: int) -> bool:
        since_ns = abs(now_ns - self._examined_ns)
        if not self._is_settled:
            return since_ns > _UNSETTLED_EVERY_NS * (len(self.bursts) == _MAX_BURSTS)
        last_ns = next((b.time_ns for b in self.bursts if b.decoded.hex_id == hex_id), 0)
        is_reference = any(each.hex_id == hex_id for each in self._paths.station.references)
        unnamed = sum(not observation.path.downlink for observation, _ in heard)
        return (
            since_ns > _SETTLED_EVERY_NS
            or bool(self._misfits)
            or unnamed > max(len(heard) / 3, 1)
            or (is_reference and abs(now_ns - last_ns) > _REFERENCE_EVERY_NS)
            or (self.state == CORRECTED and not last_ns and len(self.bursts) < _MAX_BURSTS)
        )

    def _watch_for_change(self, new: SurveyBurst) -> None:
        """Starts afresh from the newest bursts if they all fail to fit a set-up that was settled."""
        found, mode = self.posterior, self._stated or self._other
        assert found and mode
        if not self._is_settled or found.clutter[found.log_weights.argmax(), -1] < 0.5:
            self._misfits = {}
            return
        self._misfits[new.decoded.hex_id] = mode.evidence[new][0].clutter_prior
        if math.prod(self._misfits.values()) < _CHANGED:
            self.bursts = [burst for burst in self.bursts if burst.decoded.hex_id in self._misfits]
            self._restart()
            self._evaluate()

    def _linearise(self, mode: _Mode) -> Iterator[None]:
        paths = self._paths.assuming(self._clock, mode.set_up)
        while missing := next((burst for burst in self.bursts if burst not in mode.evidence), None):
            mode.evidence[missing] = missing.evidence(paths)
            yield
        mode.evidence = {burst: mode.evidence[burst] for burst in self.bursts}

    def _solve(self, mode: _Mode) -> SurveyPosterior:
        list(self._linearise(mode))
        evidence = [each for each, _ in mode.evidence.values()]
        return solve(evidence, mode.set_up, self._paths.stated, bool(self._clock), self._odds)

    def probabilities(self, tolerance_m: float, tolerance_s: float) -> tuple[float, float, float]:
        """The probabilities that the position is out by more than that, that the time is, and that either is.

        The last also counts a mistake that explains no burst under any set-up that was tried.
        """
        assert self.posterior
        weights, beyond = self.posterior.weights, self.posterior.beyond(self._paths.stated, tolerance_m, tolerance_s)
        position, time = (weights @ beyond).tolist()
        return position, time, float(1 - weights @ np.prod(1 - beyond, axis=1))

    def _evaluate(self) -> None:
        found, *others = (self._solve(mode) for mode in (self._stated, self._other) if mode)
        self.posterior = found = found.merged(others[0]) if others else found
        stated, applied = self._paths.stated, self._paths.set_up(self._clock)
        gross, fine = self.probabilities(*_GROSS)[2], self.probabilities(FINE[0], self._tolerance_s)[2]
        best = found.best_mistake(stated)
        # An error that may be a whole number of quarter hours is one, since it is a time zone's.
        zone_s = round(best.clock_offset_s / _ZONE_S) * _ZONE_S
        if zone_s and abs(best.clock_offset_s - zone_s) < min(3 * found.spread(best, stated)[1], _FREE_CLOCK_S / 2):
            best = best._replace(clock_offset_s=zone_s)
        spread = found.spread(best, stated)
        # A correction is kept through a spell of weaker evidence, or the fixes would jump back and forth.
        certain = min(fine, found.weights.sum()) > (_WITHHELD_FROM if self.state == CORRECTED else CERTAIN)
        lead = found.log_likelihood - self._solve(self._rival).log_likelihood if self._rival else math.inf
        certain &= lead > _CLEAR_LEAD
        self._rival = self._rival if lead < 3 * _CLEAR_LEAD else None
        linear = self._other and not apart(best, self._other.set_up, *np.maximum(spread, _GROSS))
        if certain and linear and np.less(spread, _DETERMINED).all():
            self.state, self._stated = CORRECTED, None
            if applied == stated or apart(best, applied, max(2 * spread[0], 150.0), max(2 * spread[1], 0.1)):
                self._paths.surveyed[self._clock] = applied = best
        else:
            # A verified station stays so through a spell of weaker evidence, too.
            limit = _WIDENED_FROM if self.state == VERIFIED else _VERIFIED_BELOW
            verified = self.probabilities(*_VERIFIED_WITHIN)[2] < limit and fine < _WITHHELD_FROM
            self.state = WRONG if gross > _WITHHELD_FROM else VERIFIED if verified else UNVERIFIED
            self._stated, applied = self._stated or _Mode(stated), stated
            self._paths.surveyed.pop(self._clock, None)
        if self.state == VERIFIED:
            self._odds, self._other, self._rival = _ODDS_ONCE_VERIFIED, None, None
        site_m, time_s = found.spread(applied, stated) if self.state == CORRECTED or fine > _WIDENED_FROM else (0, 0)
        time_s *= not self._clock or time_s > _FREE_CLOCK_S / 2
        self._link_sigmas = tuple(np.hypot(*(_LINK_ERRORS * [site_m, time_s]).T).tolist())

    @property
    def _tolerance_s(self) -> float:
        return _FREE_CLOCK_S if self._clock else FINE[1]

    def _try(self, set_up: SetUp) -> Iterator[None]:
        """Iterates from a set-up, and keeps the result if it is among the best so far."""
        for _ in range(_RELINEARISATIONS):
            yield from self._linearise(mode := _Mode(set_up))
            found = self._solve(mode)
            set_up = found.best_mistake(self._paths.stated)
            if found.weights.sum() < _WIDENED_FROM or not apart(set_up, mode.set_up, *FINE):
                break
        # Two linearisations of one solution differ a little, and the later is then the better.
        scored = [(found.log_likelihood + 1, mode)]
        scored += [(self._solve(old).log_likelihood, old) for old in (self._other, self._rival) if old]
        best, *rest = (each for _, each in sorted(scored, key=lambda pair: -pair[0]))
        self._other = best
        self._rival = next((each for each in rest if apart(each.set_up, best.set_up, *_ELSEWHERE)), None)

    def _improve(self) -> Iterator[None]:
        """Follows the evidence for a mistake from where it points, and failing that searches the Earth and the day."""
        found, stated = self.posterior, self._paths.stated
        assert found
        best = found.best_mistake(stated)
        if self.probabilities(FINE[0], self._tolerance_s)[2] - 1 + found.weights.sum() > _WITHHELD_FROM and (
            not self._other or apart(best, self._other.set_up, 2 * FINE[0], 2 * _FREE_CLOCK_S)
        ):
            yield from self._try(best)
            self._evaluate()
        fresh = [burst for burst in self.bursts if burst not in self._searched]
        if not (fresh and self._is_in_doubt):
            return
        burst = max(fresh, key=lambda each: (len(each.arrivals) + 3 * bool(each.reference), each.time_ns))
        self._searched = {b: ns for b, ns in self._searched.items() if abs(self._examined_ns - ns) < _SEARCH_EVERY_NS}
        if len(self._searched) >= _FREE_SEARCHES + 2 * bool(burst.reference):
            return
        self._searched[burst] = self._examined_ns
        copies = burst.on_the_ground(self._paths)
        for stage in stages(stated, bool(burst.reference)):
            for candidate in (candidates := (yield from search(copies, stage, stated))):
                yield from self._try(candidate)
            if candidates:
                self._evaluate()
            if not self._is_in_doubt:
                return

    @property
    def _is_in_doubt(self) -> bool:
        """Whether a set-up that has not been tried may explain the bursts far better than those that have."""
        if not self.posterior or self.state == VERIFIED:
            return False
        modes = [mode for mode in (self._stated, self._other) if mode]
        strays = min(sum(count for _, count in mode.evidence.values()) for mode in modes)
        copies = sum(len(burst.arrivals) for burst in self.bursts)
        return (self.state == WRONG and not self._rival) or strays > max(copies / 4, 1)

    def labelled(self, m: Measurement) -> Measurement:
        """A measurement of this clock with the survey's verdict, and with biases that allow for its uncertainty."""
        set_up = self._paths.surveyed.get(self._clock)
        return replace(
            m,
            setup=self.state,
            surveyed=set_up and (*place_of(np.array(set_up.site_m)), set_up.clock_offset_s),
            toa_bias_sigma_s=min(math.hypot(m.toa_bias_sigma_s, self._link_sigmas[0]), 1.0),
            foa_bias_sigma_hz=min(math.hypot(m.foa_bias_sigma_hz, self._link_sigmas[1]), 1e5),
        )
