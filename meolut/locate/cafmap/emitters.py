"""Emitters on the CAF map, decodable or not, each with an error radius from Stein's formulas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from meolut.arrays import Floats
from meolut.dsp import fourier
from meolut.estimation.batch import BIAS_CORRELATION_S, SCALE, gauss_markov_correlation
from meolut.estimation.error_models import ModelSet
from meolut.estimation.model import at_rest, predict_at_rest, satellite_states
from meolut.estimation.motions import STILL
from meolut.estimation.observations import UNMEASURED_MPS2, Observations
from meolut.estimation.radius import radius_m
from meolut.estimation.solver import Solver
from meolut.geo.frames import distance_m, to_ecef
from meolut.geo.surface import Surface
from meolut.geo.timescale import NS
from meolut.locate.cafmap.coarse import CELL_DEG, CoarseMap, MapCell
from meolut.locate.cafmap.fine import FineMap, climb
from meolut.observables.snapshot import CafSnapshot
from meolut.records import Candidate, Emitter

# A place that scores this share of the best cannot be told from it.
_TIED = 0.93
# What the strongest emitter leaves elsewhere on the map stays under this share of it.
_SIDELOBES = 0.3


@dataclass(frozen=True)
class MapPeak:
    """A local maximum of the summed map."""

    lat: float
    lon: float
    value: float


def map_peaks(snapshots: Sequence[CafSnapshot], peaks: Sequence[MapCell], surface: Surface) -> list[MapPeak]:
    """The best place, then any that the geometry cannot tell from it."""
    tops = [
        MapPeak(*climb(snapshots, surface, peak.lat, peak.lon)) for peak in peaks if peak.score > 0.75 * peaks[0].score
    ]
    distinct: list[MapPeak] = []
    for top in sorted(tops, key=lambda spot: -spot.value):
        near = any(distance_m(top.lat, top.lon, spot.lat, spot.lon) < 20e3 for spot in distinct)
        if not near and top.value > _TIED * max(spot.value for spot in tops):
            distinct.append(top)
    return distinct


def _noise_limit(pairs: int) -> float:
    """The most that a mean of Rayleigh magnitudes reaches in 1e11 tries, allowing for maxima over cells."""
    return float(1.15 + 3.3 / np.sqrt(pairs) + 1.0 / pairs)


def find(coarse: CoarseMap, surface: Surface, floor: tuple[float, float], limit: int = 8) -> list[Emitter]:
    """The emitters on the map, strongest first. Each is removed, with its mirror image, before the next is sought."""
    snapshots = coarse.snapshots
    found = list[Emitter]()
    strongest = 0.0
    noise = _noise_limit(sum(len(snapshot.pairs) for snapshot in snapshots))
    while len(found) < limit and (peaks := coarse.peaks()):
        strongest = max(strongest, peaks[0].score)
        if peaks[0].score < max(noise, _SIDELOBES * strongest):
            break
        # Unrelated signals can line up in a few pairs; an emitter shows in most. A fixed antenna may not hear them all.
        share = 0.65 if snapshots[0].self_peak(0) else 0.5
        if np.quantile(coarse.pair_scores(np.array([peaks[0][1:]]), CELL_DEG), share) < 0.5 * peaks[0].score:
            break
        best, *others = map_peaks(snapshots, peaks, surface)
        # A tie with other TDOA and FDOA is another emitter, which the next round will find.
        places = [best, *(spot for spot in others if _same_peak(snapshots, best, spot))]
        candidates = [Candidate(s.lat, s.lon, _error_m(snapshots, surface, s, floor), 1 / len(places)) for s in places]
        found.append(
            Emitter(
                time_ns=snapshots[-1].traces[0].time_ns,
                freq_hz=_frequency_hz(snapshots[0], best),
                lat=best.lat,
                lon=best.lon,
                ehe_m=max(c.ehe_m + distance_m(best.lat, best.lon, c.lat, c.lon) for c in candidates),
                satellites=tuple(sorted({trace.satellite for snapshot in snapshots for trace in snapshot.traces})),
                candidates=tuple(candidates) if len(places) > 1 else (),
                score=peaks[0].score,
            )
        )
        coarse.blank(to_ecef(best.lat, best.lon, surface.height_m(best.lat, best.lon)))
    return found


def _same_peak(snapshots: Sequence[CafSnapshot], a: MapPeak, b: MapPeak) -> bool:
    places_m = to_ecef([a.lat, b.lat], [a.lon, b.lon], 0.0)
    return all(np.abs(np.diff(snapshot.tables(places_m)[1])).max() < 3.0 for snapshot in snapshots)


def _frequency_hz(snapshot: CafSnapshot, spot: MapPeak) -> float:
    trace = snapshot.traces[0]
    power = np.abs(fourier.forward(trace.samples)) ** 2
    offset_hz = np.average(np.fft.fftfreq(len(power), 1 / snapshot.rate_hz), weights=power**2 + 1e-30)
    return float(trace.center_hz + offset_hz - snapshot.arrivals(to_ecef(spot.lat, spot.lon, 0.0))[1][0])


def _pair_variances(snapshot: CafSnapshot, pair: tuple[int, int], peak: float) -> Floats:
    """The variances of a pair's TDOA and FDOA, by Stein's formulas."""
    a, b = (snapshot.traces[index].samples for index in pair)
    spectra = [np.abs(fourier.forward(samples)) ** 2 for samples in (a, b)]
    energies = [float(np.vdot(samples, samples).real) for samples in (a, b)]
    coherence = min(peak**2 / (energies[0] * energies[1] + 1e-30), 0.999)
    hz = np.fft.fftfreq(len(a), 1 / snapshot.rate_hz)
    time_s = np.arange(len(a)) / snapshot.rate_hz
    # Taken about its own centre, since Doppler has moved the two spectra apart.
    moments = [min(_variance(hz, power**2) for power in spectra), _variance(time_s, np.abs(a) ** 2)]
    cells = max(min(power.sum() ** 2 / np.sum(power**2) for power in spectra), 1.0)
    snr = 2 * cells * coherence / (1 - coherence)
    return np.asarray(1 / (snr * (2 * np.pi) ** 2 * np.array(moments) + 1e-6))


def _variance(axis: Floats, weights: Floats) -> float:
    return float(np.cov(axis, aweights=weights.astype(float) + 1e-30, bias=True))


def _error_m(snapshots: Sequence[CafSnapshot], surface: Surface, spot: MapPeak, floor: tuple[float, float]) -> float:
    """The radius that Newton's method would give, for measurements as good as these pairs' peaks."""
    fine = FineMap(snapshots, surface, spot.lat, spot.lon, 100.0)
    place_m = fine.places_m(np.zeros(2))
    peaks, sigmas = iter(fine.magnitudes(place_m)), []
    for snapshot in snapshots:
        variances = np.array([_pair_variances(snapshot, pair, float(next(peaks))) for pair in snapshot.pairs])
        for index in range(len(snapshot.traces)):
            sigmas.append(np.sqrt(np.median(variances[[index in pair for pair in snapshot.pairs]], axis=0) / 2))
    traces = [trace for snapshot in snapshots for trace in snapshot.traces]
    states = satellite_states(*np.array([(t.position_m, t.velocity_mps) for t in traces]).swapaxes(0, 1))
    emission = np.repeat(np.arange(len(snapshots)), [len(snapshot.traces) for snapshot in snapshots])
    satellite = np.unique([trace.satellite for trace in traces], return_inverse=True)[1]
    sigma = np.vstack([np.abs(SCALE * sigmas).T, np.full(len(traces), UNMEASURED_MPS2)])
    solver = Solver(
        Observations(emission, 0 * emission, satellite, predict_at_rest(states, place_m), sigma, states), surface
    )
    times_s = np.array([(trace.time_ns - traces[0].time_ns) / NS for trace in traces])
    shared = gauss_markov_correlation(satellite, times_s, BIAS_CORRELATION_S)
    covariances = sigma[:, None] ** 2 * np.eye(len(traces)) + np.append(SCALE * floor, 0)[:, None, None] ** 2 * shared
    found = solver.evaluate(
        solver.linearise(at_rest(place_m), 1e3), np.array([STILL]), ModelSet.of_covariances(covariances)
    )
    return radius_m(np.zeros((len(found), 2)), found.covariance, found.weights) if len(found) else 5e6
