"""Follows interferers as sites: one for each transmitter, through silences and changes of frequency."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from meolut.estimation import error_models
from meolut.estimation.association import CERTAIN_LOG_ODDS
from meolut.estimation.batch import MeasurementBatch
from meolut.estimation.error_models import ModelSet
from meolut.estimation.model import at_rest
from meolut.estimation.motions import AT_REST, CLASSES, INTERFERER, KINDS, STILL
from meolut.estimation.posterior import Posterior
from meolut.estimation.search import BatchSolver, evaluate_hypotheses, fits
from meolut.estimation.solver import Solver
from meolut.geo.frames import distance_m, to_ecef
from meolut.geo.timescale import NS, to_ns
from meolut.locate.fix import report
from meolut.locate.locator import Locator
from meolut.locate.tracks import WINDOW_NS
from meolut.records import WRONG, Emission, Emitter, Fix, Json, Measurement, from_json, to_json

Rows = Sequence[Measurement]
_MAX_SITES, _MAX_ROWS = 60, 100
# Unless one look is certain, looks that lie this far apart must fit together.
_CONFIRMING_NS = 7 * NS
# A signal on another frequency is the same site only if both are placed this well.
_SHARP_M = 30e3
# Looks that lie closer than the first saw the same samples. A gap longer than the second was a silence.
_SAME_LOOK_NS, _SILENCE_NS = to_ns(0.7), 130 * NS
# What a beacon's burst leaves behind comes from its place and time.
_BEACON_M, _BEACON_NS = 50e3, 2 * NS
_NO_FIT = 1e-6
_RESTING = np.flatnonzero(CLASSES.index(AT_REST) == KINDS)
_WEEKDAYS = "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"


@dataclass(eq=False)
class Site:
    """One transmitter: its record so far, its last ten minutes' measurements, and a sample of its older ones."""

    record: Emitter
    # The lowest, the highest and the mean frequency, before the receiver's crystal is allowed for.
    band_hz: tuple[float, float]
    mean_hz: float
    modulations: Counter[str]
    heard_ns: int = 0
    confirmed: bool = False
    recent: list[Rows] = field(default_factory=list)
    # The calibration has been applied to these, since it holds only for minutes.
    history: list[Rows] = field(default_factory=list)

    def is_at(self, other: "Site") -> bool:
        """Whether another site lies in the same place, as far as their radii tell."""
        a, b = self.record, other.record
        apart_m = distance_m(a.lat or 0.0, a.lon or 0.0, b.lat or 0.0, b.lon or 0.0)
        radius_m = math.hypot(a.ehe_m or 0.0, b.ehe_m or 0.0)
        gap_hz = max(self.band_hz[0] - other.band_hz[1], other.band_hz[0] - self.band_hz[1])
        if gap_hz < (3e3 if "carrier" not in (a.modulation, b.modulation) else 30.0):
            return apart_m < 3 * radius_m + 3e3
        return apart_m < 1.5 * radius_m + 500 and radius_m < _SHARP_M

    def absorb(self, other: "Site") -> None:
        """Takes over all that is known of another site."""
        a, b = self.record, other.record
        count, gap_ns = a.observations + b.observations, (b.first_time_ns or 0) - a.time_ns
        self.heard_ns += other.heard_ns + gap_ns * (0 < gap_ns < _SILENCE_NS)
        self.band_hz = min(self.band_hz[0], other.band_hz[0]), max(self.band_hz[1], other.band_hz[1])
        self.mean_hz = (self.mean_hz * a.observations + other.mean_hz * b.observations) / count
        self.modulations += other.modulations
        first_ns, last_ns = min(a.first_time_ns or 0, b.first_time_ns or 0), max(a.time_ns, b.time_ns)
        # Speech is a bare carrier in its pauses, and a sweep is no line where it turns.
        modulation = max(self.modulations, key=lambda name: self.modulations[name] * (1 + 3 * (name == "speech")))
        self.record = replace(
            a,
            time_ns=last_ns,
            first_time_ns=first_ns,
            freq_hz=self.mean_hz + b.freq_hz - other.mean_hz,
            bandwidth_hz=round(self.band_hz[1] - self.band_hz[0]),
            modulation=modulation,
            score=max(a.score or 0.0, b.score or 0.0),
            replaces=(*a.replaces, *b.replaces, *[b.site or ""] * other.confirmed)[-20:],
            observations=count,
            heard_share=round(min((self.heard_ns + NS) / (last_ns - first_ns + NS), 1.0), 3),
            hours_utc=tuple(sorted({*a.hours_utc, *b.hours_utc})),
            weekdays=tuple(day for day in _WEEKDAYS if day in a.weekdays + b.weekdays),
        )
        self.confirmed |= other.confirmed
        self.recent = [rows for rows in _in_order(self.recent, other.recent) if last_ns - rows[0].toa_ns < WINDOW_NS]
        self.history = _thinned(_in_order(self.history, other.history))

    def place(self, fix: Fix) -> None:
        """Puts a fix into the record."""
        names = "lat", "lon", "ehe_m", "satellites", "candidates", "stations", "calibrated", "setup", "setup_note"
        self.record = replace(self.record, **{name: getattr(fix, name) for name in names})


class Sites:
    """A station's interferers, located by the same estimator, calibration, atmosphere and terrain as its beacons."""

    def __init__(self, locator: Callable[[], Locator]) -> None:
        self._locator = locator
        self._sites = list[Site]()

    def add(self, emission: Emission) -> Emitter | None:
        """Takes one look at an interferer, and returns its site's record if that is confirmed."""
        locator, rows = self._locator(), emission.measurements
        if rows[0].setup == WRONG or rows[0].station in locator.peers.excluded() or self._is_beacon(emission):
            return None
        # What a station measured under another position or time is wrong.
        own = [s for s in self._sites for m in (s.recent or [[]])[-1][:1] if m.channel == rows[0].channel]
        self._sites = [s for s in self._sites if s not in own or s.recent[-1][0].surveyed == rows[0].surveyed]
        site = _site_of(emission)
        if not self._solve(site):
            return None
        for other in sorted(filter(site.is_at, self._sites), key=lambda s: (s.confirmed, s.record.observations)):
            if any(_same_look(rows, old) for old in other.recent):
                return None
            other.absorb(site)
            if not self._solve(other):
                # It has moved, or one of its looks was wrong.
                other.recent, other.history = site.recent, site.history
                self._solve(other)
            self._sites.remove(site := other)
        # Two transmitters may start on one frequency in one second.
        while any(other.record.site == site.record.site for other in self._sites):
            site.record = replace(site.record, site=f"{site.record.site}b")
        self._sites = sorted([*self._sites, site], key=lambda s: (s.confirmed, s.record.time_ns))[-_MAX_SITES:]
        return site.record if site.confirmed else None

    def final_records(self, now_ns: int) -> list[Emitter]:
        """Every confirmed site's record. Those heard lately are solved again, with the newest calibration."""
        for site in self._sites:
            if site.recent and abs(now_ns - site.record.time_ns) < WINDOW_NS:
                self._solve(site)
        return sorted((site.record for site in self._sites if site.confirmed), key=lambda record: record.freq_hz)

    def _is_beacon(self, emission: Emission) -> bool:
        return any(
            track.place
            and abs(track.entries[-1].toa_ns - emission.time_ns) < _BEACON_NS
            and distance_m(track.place.lat, track.place.lon, *emission.place) < _BEACON_M
            for track in self._locator().tracks
        )

    def _solver(self, looks: Sequence[Rows]) -> BatchSolver:
        locator, batch = self._locator(), MeasurementBatch(looks)
        return Solver(batch, locator.surface, locator.ionosphere.without("", batch.time_ns), INTERFERER)

    def _solve(self, site: Site) -> bool:
        """Places a site from its recent looks, or from its history if that is sharper. False if nothing fits."""
        record, looks = site.record, _thinned(site.recent)
        batch = (solver := self._solver(looks)).observations
        correction = self._locator().calibration.correction(batch, record.site or "")
        near_m = [to_ecef(record.lat or 0.0, record.lon or 0.0, 0.0)] * (batch.satellite_count > 3)
        found = evaluate_hypotheses(solver, correction.of(batch), near_m)
        if found is None or not fits(batch, found, _NO_FIT) or found.class_weights[AT_REST] < 0.5:
            return False
        fix = replace(report("multi", record.time_ns, solver, found), calibrated=correction.calibrated)
        # Unrelated signals may fit a place by chance, but then do not follow its Doppler.
        lasting = looks[-1][0].toa_ns - looks[0][0].toa_ns > _CONFIRMING_NS and fits(batch, found) and not fix.rejected
        site.confirmed |= (record.score or 0.0) > CERTAIN_LOG_ODDS or lasting or batch.satellite_count < 3
        older = [rows for rows in site.history if rows[0].toa_ns < looks[0][0].toa_ns]
        site.history = _thinned([*older, *_corrected(batch, found[np.arange(min(len(found), 30))])])
        whole = self._over_history(site, found) if older else None
        site.place(replace(whole, calibrated=fix.calibrated) if whole and whole.ehe_m < fix.ehe_m else fix)
        return True

    def _over_history(self, site: Site, recent: Posterior) -> Fix | None:
        batch = (solver := self._solver(site.history)).observations
        models = error_models.models(batch, error_models.stated_biases(batch))
        parts = [
            solver.evaluate(at, _RESTING, ModelSet(models))
            for rows in recent.places[:2]
            if (at := solver.converge(at_rest(recent.position_m[rows[0]]), STILL, ModelSet(models[:1]), 1e5))
        ]
        found = Posterior.joined(parts) if sum(map(len, parts)) else None
        return report("multi", site.record.time_ns, solver, found) if found and fits(batch, found, 1e-3) else None

    def saved(self) -> list[Json]:
        """The confirmed sites as JSON."""
        return [
            {
                "record": to_json(site.record),
                "freqs_hz": [*site.band_hz, site.mean_hz],
                "modulations": site.modulations,
                "heard_ns": site.heard_ns,
                "history": [list(map(to_json, rows)) for rows in site.history],
            }
            for site in self._sites
            if site.confirmed
        ]

    def restore(self, saved: list[Json]) -> None:
        """Restores what `saved` gave, or raises ValueError."""
        sites = []
        for each in saved:
            if not isinstance(record := from_json(each["record"]), Emitter):
                raise ValueError("a site has no emitter record")
            history = [[m for m in map(from_json, rows) if isinstance(m, Measurement)] for rows in each["history"]]
            low_hz, high_hz, mean_hz = map(float, each["freqs_hz"])
            site = Site(record, (low_hz, high_hz), mean_hz, Counter(each["modulations"]), int(each["heard_ns"]), True)
            sites.append(replace(site, history=[rows for rows in history if len(rows) > 1]))
        self._sites = sites


def _site_of(emission: Emission) -> Site:
    """The site that one look alone describes."""
    time_ns, freq_hz, half_hz = emission.time_ns, emission.freq_hz, emission.bandwidth_hz / 2
    date = time.gmtime(time_ns // NS)
    record = Emitter(
        time_ns=time_ns,
        freq_hz=freq_hz + emission.crystal_hz,
        lat=emission.place[0],
        lon=emission.place[1],
        satellites=(),
        score=round(emission.log_odds, 1),
        site=f"{time.strftime('%Y%m%dT%H%M%S', date)}-{round(freq_hz) % 1_000_000:06d}",
        modulation=emission.modulation,
        bandwidth_hz=round(emission.bandwidth_hz),
        first_time_ns=time_ns,
        heard_share=1.0,
        hours_utc=(date.tm_hour,),
        weekdays=(_WEEKDAYS[date.tm_wday],),
    )
    band_hz = freq_hz - half_hz, freq_hz + half_hz
    return Site(record, band_hz, freq_hz, Counter([emission.modulation]), recent=[emission.measurements])


def _same_look(a: Rows, b: Rows) -> bool:
    """Whether two looks measured the same samples in the same way."""
    alike = (a[0].station, a[0].clock, a[0].toa_sigma_s < 0.5) == (b[0].station, b[0].clock, b[0].toa_sigma_s < 0.5)
    return alike and abs(a[0].toa_ns - b[0].toa_ns) < _SAME_LOOK_NS


def _in_order(*parts: list[Rows]) -> list[Rows]:
    return sorted((rows for part in parts for rows in part), key=lambda rows: rows[0].toa_ns)


def _thinned(looks: list[Rows]) -> list[Rows]:
    """The looks, less those whose neighbours in time lie closest together, until few enough rows are left."""
    looks = list(looks)
    while len(looks) > 2 and sum(map(len, looks)) > _MAX_ROWS:
        del looks[min(range(1, len(looks) - 1), key=lambda at: looks[at + 1][0].toa_ns - looks[at - 1][0].toa_ns)]
    return looks


def _corrected(batch: MeasurementBatch, found: Posterior) -> list[Rows]:
    """The inlier rows of each look, less their estimated biases, and with what remains uncertain of those."""
    centring = np.eye(len(batch)) - batch.same_emission / batch.same_emission.sum(axis=1, keepdims=True)
    means, sigmas = [], []
    for axis, scale in enumerate(batch.scale[:2, 0]):
        errors = [model.axes[axis] for model in found.errors]
        mean = found.weights @ [each.mean for each in errors]
        spread = (
            w * (e.covariance + np.outer(e.mean - mean, e.mean - mean))
            for w, e in zip(found.weights, errors, strict=True)
        )
        variance = np.diag(centring @ (sum(spread) - batch.noise[axis]) @ centring) / np.diag(centring)
        means.append(mean / scale)
        sigmas.append(np.minimum(np.sqrt(np.abs(variance)) / abs(scale), 1.0 + 1e3 * axis))
    looks: list[list[Measurement]] = [[] for _ in range(batch.emissions)]
    table = np.transpose([*means, *sigmas]).tolist()
    for row, (m, (toa_s, foa_hz, toa_sigma_s, foa_sigma_hz)) in enumerate(zip(batch.measurements, table, strict=True)):
        if row not in found.errors[0].rejected:
            m = replace(m, toa_ns=m.toa_ns - to_ns(toa_s), foa_hz=m.foa_hz - foa_hz)
            looks[batch.emission[row]].append(replace(m, toa_bias_sigma_s=toa_sigma_s, foa_bias_sigma_hz=foa_sigma_hz))
    return [rows for rows in looks if len(rows) > 1]
