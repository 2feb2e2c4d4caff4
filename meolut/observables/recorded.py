"""Cuts snapshots for the CAF map straight from a station's recordings."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from meolut.acquisition import inputs
from meolut.arrays import Samples
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.dsp import fourier
from meolut.dsp.ddc import Ddc
from meolut.dsp.resample import resample
from meolut.dsp.tuning import HALF_BAND_HZ
from meolut.dsp.weighting import weighted
from meolut.errors import InputError
from meolut.geo.orbits import Orbits
from meolut.geo.timescale import NS, to_ns
from meolut.observables.relay import RelayPath, RelayPaths
from meolut.observables.snapshot import CafSnapshot, Trace, trace_at
from meolut.recordings.recording import Recording
from meolut.settings.antennas import ALL, Antenna
from meolut.settings.station import Station

SNAPSHOT_S = 0.6
# Each pair's surface takes 10 to 60 MB.
MAX_PAIR_HZ = 1e6
_MARGIN_S = 0.02
_DOWNLINK_S = (0.02, 0.11)
_SCANNED_SNAPSHOTS = 100
_WIDE_BEAM_SATELLITES = 6
# A plain crystal moves what a wide-beam antenna hears by about this much.
_CRYSTAL_HZ = 5e3


class RecordedStation:
    """The recordings of a station's synchronised antennas, with one for each satellite; or of one wide-beam antenna."""

    def __init__(self, station: Station, orbits: Orbits, given: Mapping[Antenna, Recording] | None = None) -> None:
        """`given` are recordings that are already open, in place of the station's files."""
        self._station = station
        self._paths = RelayPaths(station, orbits)
        # Two antennas on one satellite have no baseline.
        antennas = {
            antenna.satellite: antenna
            for antenna in reversed(station.antennas)
            if antenna.source.file and antenna.satellite != "auto"
        }
        opened = {
            antenna: given[antenna] if given else inputs.recording(station, antenna)
            for antenna in reversed(antennas.values())
        }
        self._recordings = {a: each for a, each in opened.items() if a.satellite != ALL and not each.host_clock}
        self.wide_beam = len(self._recordings) < 2 and ALL in antennas
        if self.wide_beam:
            self._recordings = {antennas[ALL]: opened[antennas[ALL]]}
        if len(self._recordings) < 2 - self.wide_beam or not orbits.satellites:
            raise InputError(
                "a CAF map needs `orbits`, and recordings of one antenna with `satellite: all` or of two antennas with "
                "exact time on different satellites"
            )

    @property
    def pairs(self) -> int:
        """How many pairs of satellites a snapshot correlates."""
        count = _WIDE_BEAM_SATELLITES if self.wide_beam else len(self._recordings)
        return min(count * (count - 1) // 2, 3 * count)

    def _links(self, time_ns: int) -> list[tuple[Antenna, RelayPath]]:
        """The paths that a snapshot takes. Those of a wide-beam antenna are its highest satellites'."""
        ground_ns = time_ns + to_ns(0.08)
        links = [(antenna, self._paths.at(antenna.name, antenna.satellite, ground_ns)) for antenna in self._recordings]
        if self.wide_beam:
            overhead = self._paths.in_view(links[0][1], ground_ns)
            overhead.sort(key=lambda path: -path.downlink.elevation_deg if path.downlink else 0)
            return [(links[0][0], path) for path in overhead[:_WIDE_BEAM_SATELLITES]]
        return links

    def instants_ns(self) -> list[list[int]]:
        """The middles of the snapshots that each capture has room for, as the satellites' times."""
        step_ns, runs = to_ns(SNAPSHOT_S / 2), []
        for first_ns, last_ns in inputs.spans_ns(next(iter(self._recordings.values()))):
            first_ns += step_ns + to_ns(2 * _MARGIN_S - _DOWNLINK_S[0])
            runs.append(list(range(first_ns, last_ns - step_ns - to_ns(_DOWNLINK_S[1] + 2 * _MARGIN_S), step_ns)))
        if not any(runs):
            raise InputError(f"the captures are too short for a snapshot of {SNAPSHOT_S} s")
        return [run for run in runs if run]

    def strongest(self, low_hz: float, high_hz: float) -> Iterator[tuple[int, list[tuple[float, float, int]]]]:
        """For each capture, the level, transmit frequency and time of the strongest 100 Hz in each snapshot."""
        runs = self.instants_ns()
        stride = max(sum(map(len, runs)) // _SCANNED_SNAPSHOTS, 1)
        for index, run in enumerate(runs):
            rows = []
            for time_ns in run[::stride]:
                links = self._links(time_ns)[: None if self.wide_beam else 1]
                cuts = [self._cut(*link, time_ns, (low_hz + high_hz) / 2, high_hz - low_hz) for link in links]
                if not (spectra := [np.abs(fourier.forward(cut[0])) ** 2 for cut in cuts if cut]):
                    continue
                # Each copy lies within the uplink's Doppler of the frequency sent, once its own downlink is removed.
                power = np.fft.fftshift(np.sum(spectra, axis=0))
                smooth = np.convolve(power, np.hanning(min(2401 if self.wide_beam else 121, len(power))), "same")
                offset_hz = (int(np.argmax(smooth)) - len(power) // 2) / SNAPSHOT_S
                rows.append((float(smooth.max()), (low_hz + high_hz) / 2 + offset_hz, time_ns))
            yield index, rows

    def snapshot(self, time_ns: int, sent_hz: float, rate_hz: float) -> CafSnapshot | None:
        """The snapshot at that time around that transmit frequency, or None unless two antennas hold it."""
        traces: list[Trace] = []
        for antenna, path in self._links(time_ns):
            if cut := self._cut(antenna, path, time_ns, sent_hz, rate_hz):
                traces.append(trace_at(path, time_ns, cut[1], SNAPSHOT_S / 2, weighted(cut[0], rate_hz)))
        return CafSnapshot(traces, rate_hz) if len(traces) > 1 else None

    def _cut(
        self, antenna: Antenna, path: RelayPath, time_ns: int, sent_hz: float, rate_hz: float
    ) -> tuple[Samples, float] | None:
        """The signal on the satellite's own clock, centred where an emitter at the station would arrive."""
        recording = self._recordings[antenna]
        tuning = inputs.tuning(self._station, antenna)
        if not path.downlink:
            return None
        foa_hz = sent_hz * path.doppler
        ground_ns, ground_hz = path.to_ground(time_ns, foa_hz)
        for capture, (first_ns, _) in zip(recording.captures, inputs.spans_ns(recording), strict=True):
            first = round(((ground_ns - first_ns) / NS - SNAPSHOT_S / 2 - _MARGIN_S / 2) * recording.rate_hz)
            count = round((SNAPSHOT_S + _MARGIN_S) * recording.rate_hz)
            if first < 0 or first + count > capture.count:
                continue
            frame_bytes = recording.encoding.sample_bytes * recording.channels
            piece = replace(capture, first_byte=capture.first_byte + first * frame_bytes, count=count)
            shift_hz, center_hz = tuning.resolve(recording.rate_hz, capture.center_hz, recording.encoding.is_complex)
            # A wide-beam antenna may hear several downlinks, of which the DDC passes one.
            if self.wide_beam:
                shift_hz, center_hz = shift_hz + (ground_hz - center_hz) * (-1 if tuning.inverted else 1), ground_hz
            ddc = Ddc(recording.rate_hz, shift_hz, recording.encoding.decoded_type)
            baseband = np.concatenate([ddc(block[:, antenna.source.channel]) for block in recording.blocks(piece)])
            since_s = np.arange(len(baseband)) / ddc.rate_hz + first / recording.rate_hz - (ground_ns - first_ns) / NS
            baseband = (baseband.conj() if tuning.inverted else baseband) * np.exp(
                -2j * np.pi * (ground_hz - center_hz) * since_s
            )
            baseband = baseband.conj() if path.repeater.inverted else baseband
            baseband *= np.exp(-1j * np.pi * path.downlink.drift_hz_s(foa_hz) * since_s**2)
            passed = np.abs(np.fft.fftfreq(len(baseband), 1 / ddc.rate_hz)) < 0.42 * rate_hz
            narrow = fourier.backward(fourier.forward(baseband) * passed) / len(baseband)
            # Both legs stretch time, the uplink by about as much as the downlink.
            step = ddc.rate_hz / rate_hz * (1 + 2 * path.downlink.delay_rate)
            start = -since_s[0] * ddc.rate_hz - step * rate_hz * SNAPSHOT_S / 2
            return resample(narrow, start, step, round(SNAPSHOT_S * rate_hz)), foa_hz
        return None


def choose_snapshots(
    recorded: RecordedStation, freq_hz: float | None, rate_hz: float, count: int, time_ns: int | None = None
) -> list[CafSnapshot]:
    """Snapshots at one frequency, spread over the captures; by default at the loudest signal."""
    if not 4e3 <= rate_hz <= 48e3 or not 406e6 <= (406e6 if freq_hz is None else freq_hz) <= 406.1e6 or count < 1:
        raise InputError("give a frequency of 406.0 to 406.1 MHz, a bandwidth of 4 to 48 kHz, and one look or more")
    rate_hz = round(rate_hz, -1)
    if count * recorded.pairs * rate_hz > MAX_PAIR_HZ:
        raise InputError(
            f"looks x pairs x bandwidth is past the limit of {MAX_PAIR_HZ:g}; lower the looks or the bandwidth"
        )
    if freq_hz is None:
        band = recorded.strongest(BAND_CENTER_HZ - HALF_BAND_HZ * 1.1, BAND_CENTER_HZ + HALF_BAND_HZ * 1.1)
        freq_hz = max((row for _, rows in band for row in rows), default=(0, BAND_CENTER_HZ))[1]
    elif recorded.wide_beam:
        near = recorded.strongest(freq_hz - 1.2 * _CRYSTAL_HZ, freq_hz + 1.2 * _CRYSTAL_HZ)
        freq_hz = max((row for _, rows in near for row in rows), default=(0, freq_hz))[1]
    instants_ns = [] if time_ns is None else [time_ns]
    if time_ns is None:
        runs = [
            sorted(rows, reverse=True)
            for _, rows in recorded.strongest(freq_hz - rate_hz / 2, freq_hz + rate_hz / 2)
            if rows
        ]
        strongest = max((rows[0][0] for rows in runs), default=0.0)
        runs = [rows for rows in runs if rows[0][0] > strongest / 4]
        # Geometry changes only with time, so snapshots are spread as widely as they can be.
        for at in np.unique(np.linspace(0, len(runs) - 1, min(count, len(runs))).round().astype(int)):
            instants_ns.append(runs[at][0][2])
        for level, _, at_ns in sorted((row for rows in runs for row in rows), reverse=True):
            if (
                len(instants_ns) < count
                and level > 0.7 * strongest
                and all(abs(at_ns - t) >= 10 * NS for t in instants_ns)
            ):
                instants_ns.append(at_ns)
    snapshots = list(filter(None, (recorded.snapshot(at_ns, freq_hz, rate_hz) for at_ns in sorted(instants_ns))))
    if not snapshots:
        raise InputError("no two satellites have both samples and an orbit at that time; see `meolut check`")
    return snapshots
