"""Measures the relayed emitters in one look: the snippets that the antennas on one clock cut at the same time.

Carriers and sweeps show as spectral lines, which give FOA alone. Anything wider shows as peaks of the CAF between
dishes, or of a wide-beam antenna's stream with itself. Only peaks that fit one place on Earth become measurements,
which is what tells a relayed emitter from a local one.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from meolut.arrays import Floats, Samples
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.dsp import caf_peaks, lines
from meolut.dsp.caf_peaks import CafPeak, CafSearch, Moments
from meolut.estimation.association import CERTAIN_LOG_ODDS, Association, Peaks, associate
from meolut.estimation.model import RANGE, RANGE_RATE, predict_at_rest, satellite_states
from meolut.estimation.observations import UNMEASURED_TOA_S
from meolut.estimation.receiver_clock import ClockError
from meolut.geo.frames import place_of
from meolut.geo.light import C_MPS
from meolut.geo.timescale import NS
from meolut.observables.arrivals import measurement_of
from meolut.observables.channel import ChannelObservation
from meolut.observables.relay import RelayPath, RelayPaths
from meolut.records import Emission, Measurement
from meolut.waveforms.fgb.sampling import LENGTH, RATE_HZ
from meolut.waveforms.interface import Arrival

_MIDDLE_S = (LENGTH - 1) / 2 / RATE_HZ
# Copies differ by this much at most: on the uplinks alone, and with the downlinks too.
_SPAN_S, _SPAN_HZ = {False: 0.023, True: 0.046}, {False: 5e3, True: 10e3}
# A seed lies this near the middle, so that the snippets hold its other copies.
_SEED_HZ, _MAX_SEEDS = 7e3, 8
# What a cancelled burst leaves behind is weaker than this.
_MIN_SEED_DBHZ = 22.0
_MIN_LOG_ODDS = -4.0
# Dishes that hear the same frequency on the ground hear no satellite.
_LOCAL_HZ = 1.5
# A slower rate cannot be told from the Doppler rate and the receiver's drift.
_MIN_SWEEP_HZ_S = 3.0
# Nor can one that is under this many times the frequency's standard deviation be told from noise.
_RATE_PER_SIGMA_S = 100.0
# A signal that is not on throughout leaves the instant of its FOA this uncertain, as a frequency.
_UNSTEADY_HZ = 0.03
_GRID_SIGMAS = 30e-6, 1.0
_SAME_PLACE_M = 60e3
_PULSED_DUTY = 0.25


def _detection_probability(path: RelayPath, heard: Collection[str]) -> float:
    """The probability of a peak through a satellite that sees the emitter. A fixed antenna may not hear it at all."""
    if not path.wide_beam or path.satellite in heard:
        return 0.85
    return 0.5 if not heard and path.downlink and path.downlink.elevation_deg > 8 else 0.12


class Look:
    """The snippets of one look, and the emissions that have been measured in them."""

    def __init__(
        self, streams: Sequence[ChannelObservation], paths: RelayPaths, clock: ClockError, heard: Collection[str]
    ) -> None:
        """`heard` are the satellites through which a wide-beam antenna has lately heard beacons, if that is known."""
        self._streams, self._station, self._clock = streams, paths.station, clock
        self._samples = [stream.snippet.samples for stream in streams]
        self._wide_beam, self._first_ns = streams[0].path.wide_beam, streams[0].snippet.time_ns
        # Each satellite's stream, and that stream as heard through it.
        self._links = list(enumerate(streams))
        if self._wide_beam:
            self._links = [
                (index, stream.through(path, with_samples=False))
                for path in paths.in_view(streams[0].path, self._first_ns)
                for index, stream in enumerate(streams)
                if abs(path.repeater.uplink_hz(stream.snippet.center_hz) - BAND_CENTER_HZ) < 55e3 + 1e4 * (index == 0)
                and not path.repeater.inverted
            ]
        self._links = list({link.path.satellite: (at, link) for at, link in reversed(self._links)}.values())
        self._centres = [self._row(n, Arrival(_MIDDLE_S, 0.0, 1.0, 1.0, 0.0)) for n in range(len(self._links))]
        self._detected = np.array([_detection_probability(link.path, heard) for _, link in self._links])
        self.emissions = list[Emission]()
        self._places_m = list[Floats]()

    def measure(self, wide: bool) -> Iterator[None]:
        """Fills `emissions`, and yields every few milliseconds so that a burst need not wait for it.

        The CAF costs far more than the lines do, and is searched only if `wide` is set.
        """
        if len(self._links) < 2:
            return
        states = np.array([(m.satellite_position_m, m.satellite_velocity_mps) for m in self._centres])
        self._satellites = satellite_states(states[:, 0], states[:, 1])
        first = self._centres[0]
        self._offsets = np.array([((m.toa_ns - first.toa_ns) / NS, m.foa_hz - first.foa_hz) for m in self._centres])
        yield from self._lines(0.0)
        whitened = list(map(caf_peaks.whitened, self._samples))
        if (occupied := [each for each in whitened if each is not None]) and len(self._links) > 2:
            sweep_hz_s = lines.sweep_rate_hz_s(max(occupied, key=np.linalg.norm), RATE_HZ)
            count = len(self.emissions)
            yield from self._lines(sweep_hz_s) if abs(sweep_hz_s) > _MIN_SWEEP_HZ_S else ()
            whitened = list(map(caf_peaks.whitened, self._samples)) if len(self.emissions) > count else whitened
        yield from self._correlated({index: each for index, each in enumerate(whitened) if wide and each is not None})

    def _row(self, link: int, arrival: Arrival) -> Measurement:
        return measurement_of(self._links[link][1], arrival, None, self._station, self._clock, self._first_ns)

    def _peaks(self, streams: list[int], values: Floats, sigmas: Floats) -> Peaks:
        """The candidate copies, of which each satellite may have relayed those in its own stream."""
        possible = np.array([np.equal(streams, index) for index, _ in self._links])
        return Peaks(values, sigmas, np.ones(len(values)), self._offsets, possible, self._detected)

    def _density(self, peaks: Peaks) -> Floats:
        """The density that the unexplained peaks would have if they were unrelated."""
        span_hz, span_s = _SPAN_HZ[self._wide_beam], 2 * _SPAN_S[self._wide_beam]
        near = (peaks.possible.T @ peaks.possible) & (np.abs(peaks.values[:, 1:] - peaks.values[:, 1]) < span_hz / 2)
        return np.asarray(near.sum(axis=1).clip(1) / span_hz / (span_s if np.isfinite(peaks.sigmas).all() else 1))

    def _associated(self, peaks: Peaks, seed: int, least: int) -> Association | None:
        """The association of a seed, if it has enough copies. Peaks that are already explained are no clutter."""
        found = associate(self._satellites, peaks._replace(density=self._density(peaks)), seed)
        enough = found and found.log_odds > _MIN_LOG_ODDS and np.sum(found.peaks >= 0) >= least + self._wide_beam
        return found if enough else None

    def _lines(self, sweep_hz_s: float) -> Iterator[None]:
        """Measures the carriers that sweep at that rate, and removes the lines from the samples."""
        straight = [lines.dechirped(each, RATE_HZ, sweep_hz_s) if sweep_hz_s else each for each in self._samples]
        heard = [(index, line) for index, each in enumerate(straight) for line in lines.lines(each, RATE_HZ)]
        ground_hz = np.array([self._streams[index].at_ground(0.0, line.offset_hz)[1] for index, line in heard])
        local = np.sum(np.abs(ground_hz[:, None] - ground_hz) < _LOCAL_HZ, axis=1) > 1 + (len(straight) > 3)
        relayed = [pair for pair, same in zip(heard, local, strict=True) if self._wide_beam or not same]
        relayed.sort(key=lambda pair: -pair[1].cn0_dbhz)
        yield
        table = np.array([(0.0, line.offset_hz, np.inf, line.sigma_hz) for _, line in relayed]).reshape(-1, 4)
        peaks = self._peaks([index for index, _ in relayed], table[:, :2], table[:, 2:])
        arrivals = {
            at: Arrival(_MIDDLE_S, line.offset_hz, UNMEASURED_TOA_S, line.sigma_hz, line.cn0_dbhz)
            for at, (_, line) in enumerate(relayed)
        }

        def accept(found: Association, rate_hz_s: float) -> None:
            if peaks.possible[:, (used := found.peaks[found.peaks >= 0])].any(axis=0).all():
                peaks.possible[:, used] = False
                width_hz = abs(sweep_hz_s) * LENGTH / RATE_HZ
                self._add(found, arrivals, "sweep" if sweep_hz_s else "carrier", width_hz, rate_hz_s)

        # An association that is in doubt waits, since a later seed may explain its lines better.
        doubtful, tries = list[tuple[Association, float]](), 0
        for seed, (index, line) in enumerate(relayed):
            enough = peaks.possible.any(axis=0).sum() > 2 + self._wide_beam and tries < _MAX_SEEDS
            usable = abs(line.offset_hz) < _SEED_HZ and line.cn0_dbhz > _MIN_SEED_DBHZ
            usable &= not any(seed in old.peaks and old.log_odds > 3 for old, _ in doubtful)
            if enough and usable and peaks.possible[:, seed].any():
                tries += 1
                rate_hz_s = sweep_hz_s + lines.refined_rate_hz_s(straight[index], RATE_HZ, line.offset_hz)
                rate_hz_s *= abs(rate_hz_s) > max(_MIN_SWEEP_HZ_S, _RATE_PER_SIGMA_S * line.sigma_hz)
                found = self._associated(peaks._replace(sweep_hz_s=rate_hz_s), seed, 3)
                if found and found.log_odds > CERTAIN_LOG_ODDS:
                    accept(found, rate_hz_s)
                elif found:
                    doubtful.append((found, rate_hz_s))
                yield
        for found, rate_hz_s in sorted(doubtful, key=lambda pair: -pair[0].log_odds):
            accept(found, rate_hz_s)
        for index, each in enumerate(straight):
            if offsets_hz := [line.offset_hz for at, line in heard if at == index][:24]:
                each = lines.notched(each, RATE_HZ, offsets_hz)
                self._samples[index] = lines.dechirped(each, RATE_HZ, -sweep_hz_s) if sweep_hz_s else each

    def _correlated(self, whitened: dict[int, Samples]) -> Iterator[None]:
        """Measures the emitters that are wide enough to give a TDOA, against the stream that holds most of them."""
        if not whitened:
            return
        reference = max(whitened, key=lambda index: float(np.linalg.norm(whitened[index])))
        first, heard = whitened[reference], list[tuple[int, CafPeak]]()
        for index, second in whitened.items():
            if self._wide_beam or index != reference:
                search = CafSearch(first, second, RATE_HZ, _SPAN_S[self._wide_beam], 1 if self._wide_beam else 4)
                yield from search.steps()
                own = search.peaks(60 if self._wide_beam else 24)
                own += [CafPeak(-p.delay_s, -p.shift_hz, p.snr) for p in own if index == reference]
                heard += [(index, peak) for peak in own if not self._is_local(reference, index, peak)]
        if not heard:
            return

        def moments_at(index: int, peak: CafPeak) -> Moments:
            return caf_peaks.moments(first, whitened[index], RATE_HZ, peak)

        # The reference's own copy comes first. The search's grid adds to the errors.
        shape = moments_at(*max(heard, key=lambda pair: pair[1].snr))
        values = np.array([(0.0, 0.0), *(peak[:2] for _, peak in heard)])
        sigmas = np.array([(0.0, 0.0), *(np.hypot(shape.sigmas(peak.snr), _GRID_SIGMAS) for _, peak in heard)])
        peaks = self._peaks([reference, *(index for index, _ in heard)], values, sigmas)
        # A periodic signal has many peaks, of which a few always fit.
        least = min(len({index for index, _ in heard}) + 1, 4)
        # What a wide beam has left are the same emitter's other pairs.
        for _ in range(2 - self._wide_beam):
            yield
            peaks.possible[:, 0] = [index == reference for index, _ in self._links]
            if not (found := self._associated(peaks, 0, least)) or 0 not in found.peaks:
                return
            peaks.possible[:, found.peaks[found.peaks >= 0]] = False
            own_peaks = {
                at: caf_peaks.refined(first, whitened[heard[at - 1][0]], RATE_HZ, heard[at - 1][1])
                for at in found.peaks.tolist()
                if at > 0
            }
            best = max(own_peaks, key=lambda at: own_peaks[at].snr)
            shape, own_peaks[0] = (
                moments_at(heard[best - 1][0], own_peaks[best]),
                CafPeak(0, 0, 2 * own_peaks[best].snr),
            )
            arrivals = {}
            for at, peak in own_peaks.items():
                sigma_s, sigma_hz = np.hypot(shape.sigmas(peak.snr), [0, _UNSTEADY_HZ]).tolist()
                point = shape.time_s + peak.delay_s, shape.offset_hz + peak.shift_hz
                arrivals[at] = Arrival(*point, sigma_s, sigma_hz, float(10 * np.log10(peak.snr * RATE_HZ / LENGTH)))
            if abs(shape.offset_hz) < _SEED_HZ + 2e3:
                kind = "pulses" if shape.duty < _PULSED_DUTY else "data"
                self._add(found, arrivals, kind, 12**0.5 * shape.bandwidth_hz)

    def _is_local(self, reference: int, index: int, peak: CafPeak) -> bool:
        first, second = self._streams[reference], self._streams[index]
        apart_hz = second.at_ground(0.0, peak.shift_hz)[1] - first.at_ground(0.0, 0.0)[1]
        return index != reference and abs(apart_hz) < _LOCAL_HZ

    def _add(
        self,
        found: Association,
        arrivals: Mapping[int, Arrival],
        kind: str,
        bandwidth_hz: float,
        sweep_hz_s: float = 0.0,
    ) -> None:
        """Adds an emission, unless one from that place is known. A carrier and a wide signal together are speech."""
        links = np.flatnonzero(found.peaks >= 0)
        rows = [self._row(link, arrivals[found.peaks[link]]) for link in links]
        predicted = predict_at_rest(self._satellites[links], found.place_m)
        # A sweep's copies were sent at different times, and so at different frequencies.
        sent_s = np.array([(m.toa_ns - rows[0].toa_ns) / NS for m in rows]) - predicted[RANGE] / C_MPS
        swept_hz = (sweep_hz_s * (sent_s - sent_s.mean())).tolist()
        rows = [replace(m, foa_hz=m.foa_hz - hz) for m, hz in zip(rows, swept_hz, strict=True)]
        freq_hz = float(np.mean([m.foa_hz for m in rows] * (1 + predicted[RANGE_RATE] / C_MPS)))
        # The estimate of a crystal's error swings by kilohertz until it is well known.
        crystal_hz = self._clock.frequency_offset * self._streams[0].snippet.center_hz
        freq_hz -= crystal_hz
        crystal_hz *= abs(self._clock.frequency_offset) > 3 * self._clock.frequency_sigma
        for index, (old, place_m) in enumerate(zip(self.emissions, self._places_m, strict=True)):
            if np.linalg.norm(place_m - found.place_m) < _SAME_PLACE_M and abs(old.freq_hz - freq_hz) < 3e3:
                if old.modulation != "carrier" or kind not in ("data", "pulses"):
                    return
                kind, freq_hz = "speech", old.freq_hz
                self.emissions[index] = replace(old, modulation=kind, bandwidth_hz=bandwidth_hz)
        lat, lon, _ = place_of(found.place_m)
        self._places_m.append(found.place_m)
        self.emissions.append(
            Emission(freq_hz, bandwidth_hz, kind, found.log_odds, (lat, lon), tuple(rows), crystal_hz)
        )
