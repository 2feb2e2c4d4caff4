"""Finds and decodes the bursts in one recording, with no station, orbits or GNU Radio."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from meolut.acquisition import bands
from meolut.acquisition.bands import Band
from meolut.acquisition.finder import BurstFinder
from meolut.arrays import Array, Floats
from meolut.beacon import fgb
from meolut.beacon.message import decode_message
from meolut.dsp.ddc import Ddc
from meolut.dsp.levels import Levels
from meolut.errors import InputError
from meolut.geo.catalogue import Repeater
from meolut.geo.timescale import NS, to_ns
from meolut.observables.channel import ChannelObservation
from meolut.observables.grouping import BurstGroup, Grouper
from meolut.observables.relay import RelayPath
from meolut.recordings.recording import Capture, Recording
from meolut.records import Detection, out_of_tolerance, rounded_error_probability
from meolut.waveforms.fgb import tolerances
from meolut.waveforms.fgb.carrier import derotate
from meolut.waveforms.fgb.sampling import RATE_HZ
from meolut.waveforms.interface import Combination, DecodedMessage, DemodulatedSnippet, Match
from meolut.waveforms.registry import GENERATIONS
from meolut.waveforms.snippet import Demodulation, Snippet

Mode = Literal["auto", "iq", "audio"]
# A receiver in low orbit sees the carrier move this fast.
_MAX_DRIFT_HZ_S = 120.0
_ECHO_S, _CONFIRMS_S = 0.25, 600.0
# A recording may hold a copy of a burst from each satellite, as a wide-beam antenna does.
_PATH = RelayPath("", "", Repeater(0.0, 0.0), None, host_clock=False, array="", wide_beam=True)
# The searches report this far behind the samples at most; results wait that long to come out in order.
_LAG_S = 12.0
_MAX_AUDIO_RATE_HZ = 400e3
# Each band holds 10 MB, so a wide recording is read once for every so many.
_BANDS_AT_ONCE = 24
_KEPT_PHASES = 48


class Search:
    """The search of one recording for bursts.

    In `auto` mode a file that could be I/Q or audio is searched as both: only the right one decodes.
    """

    def __init__(
        self, recording: Recording, mode: Mode = "auto", offset_hz: float | None = None, with_readings: bool = False
    ) -> None:
        self.recording, self._offset_hz, self.with_readings = recording, offset_hz, with_readings
        narrow = recording.rate_hz <= _MAX_AUDIO_RATE_HZ
        if mode == "audio" and not narrow:
            raise InputError(f"{recording.path}: {recording.rate_hz:g} samples a second is not audio; use --mode iq")
        self.as_iq = mode != "audio"
        self.as_audio = mode == "audio" or (
            mode == "auto" and narrow and (recording.may_be_audio or not recording.encoding.is_complex)
        )
        # The same bytes as one channel of audio.
        self.mono = (
            Search(recording.as_mono(), "audio", None, with_readings)
            if mode == "auto" and narrow and recording.may_be_mono
            else None
        )
        self.levels, self.spread = Levels(), False
        self.searched = ""
        # Bursts that were seen and could not be decoded, and the strongest of them.
        self.undecoded, self.undecoded_dbhz = 0, 0.0
        # The first few bursts, with times from their first bit and their phases.
        self.phases: list[tuple[Detection, Floats, Floats]] = []

    def detections(self, progress: Callable[[float], None] = lambda share: None) -> Iterator[Detection]:
        """Yields each burst once, in order of time. `progress` is told the share of the file that has been read."""
        last_s: dict[str, float] = {}
        for found in self._unconfirmed(progress):
            at_s = found.offset_s or 0.0
            yield replace(found, confirmed=at_s - last_s.get(found.hex_id, -np.inf) < _CONFIRMS_S)
            last_s[found.hex_id] = at_s
        if self.mono and not last_s:
            yield from self.mono.detections(progress)

    def _unconfirmed(self, progress: Callable[[float], None]) -> Iterator[Detection]:
        recording, before = self.recording, 0
        for capture in recording.captures:
            chosen, self.searched = bands.choose(recording, capture.center_hz)
            if self._offset_hz is not None:
                chosen = [Band(self._offset_hz)]
                self.searched = f"112 kHz around {self._offset_hz / 1e3:+g} kHz"
            self.spread = any(band.sgb_offsets_hz for band in chosen)
            passes = [chosen[at : at + _BANDS_AT_ONCE] for at in range(0, len(chosen), _BANDS_AT_ONCE)]
            waiting: list[Detection] = []
            for number, group in enumerate(passes):
                for done, found in self._scan(capture, group, before / recording.rate_hz):
                    progress((before + (number * capture.count + done) / len(passes)) / recording.count)
                    waiting += found
                    if len(passes) == 1:
                        yield from _flush(waiting, (before + done) / recording.rate_hz - _LAG_S)
            yield from _flush(waiting, np.inf)
            before += capture.count

    def _scan(self, capture: Capture, group: list[Band], start_s: float) -> Iterator[tuple[int, list[Detection]]]:
        recording, done = self.recording, 0
        searches: list[_IqSearch | _AudioSearch] = [
            _IqSearch(self, capture, band, start_s) for band in group * self.as_iq
        ]
        if self.as_audio:
            parts = (np.real, np.imag) if recording.encoding.is_complex else (np.real,)
            searches += [_AudioSearch(self, capture, part, start_s) for part in parts]
        for block in recording.blocks(capture):
            done += len(block)
            self.levels.add(block[:, 0])
            yield done, [found for search in searches for found in search.feed(block[:, 0])]
        yield done, [found for search in searches for found in search.feed(None)]


def _flush(waiting: list[Detection], before_s: float) -> Iterator[Detection]:
    """Removes and yields the bursts that start before `before_s`, each from the search that heard it best."""
    waiting.sort(key=lambda found: found.offset_s or 0.0)
    while waiting and (start_s := waiting[0].offset_s or 0.0) < before_s:
        same = [d for d in waiting if d.hex_id == waiting[0].hex_id and (d.offset_s or 0.0) - start_s < _ECHO_S]
        waiting[:] = [found for found in waiting if found not in same]
        yield max(same, key=lambda found: (len(found.message), found.cn0_dbhz or 0.0))


def _detection(
    capture: Capture,
    start_s: float,
    time_ns: int,
    bit_s: float,
    heard: DecodedMessage | Demodulation,
    generation: int = 1,
    **more: float,
) -> Detection:
    assert heard.message
    return Detection(
        time_ns=None if capture.time_ns is None else capture.time_ns + time_ns,
        hex_id=decode_message(heard.message)["hex_id"],
        message=heard.message,
        self_test=heard.self_test,
        cn0_dbhz=more.get("cn0_dbhz"),
        antennas=(),
        bit_rate=round(1 / bit_s, 3),
        validation="one_antenna",
        corrected_bits=heard.corrected_bits,
        doubt=rounded_error_probability(heard.doubt),
        confirmed=False,
        offset_s=round(start_s + time_ns / NS - GENERATIONS[generation].format.lead_bits * bit_s, 6),
        offset_hz=more.get("offset_hz"),
    )


class _IqSearch:
    def __init__(self, search: Search, capture: Capture, band: Band, start_s: float) -> None:
        self._search, self._capture, self._start_s = search, capture, start_s
        self._ddc = Ddc(search.recording.rate_hz, band.shift_hz, search.recording.encoding.decoded_type)
        self._finder = BurstFinder(
            self._ddc.rate_hz,
            0,
            band.shift_hz,
            (band.low_hz, band.high_hz),
            max_drift_hz_s=_MAX_DRIFT_HZ_S,
            sgb_offsets_hz=band.sgb_offsets_hz,
        )
        self._grouper = Grouper()

    def feed(self, samples: Array | None) -> Iterable[Detection]:
        search = self._search
        for snippet in self._finder.finish() if samples is None else self._finder.feed(self._ddc(samples)):
            if not (burst := snippet.demodulation):
                continue
            if not burst.message:
                self._grouper.add(ChannelObservation(_PATH, snippet))
                continue
            found = self._tested(self._detection(snippet, burst.time_s, burst.bit_s, burst), snippet)
            if len(search.phases) < _KEPT_PHASES and snippet.generation == 1:
                smooth = np.convolve(derotate(snippet.samples, burst.phase_rad), np.hanning(19), "same")
                time_s = np.arange(len(smooth)) / RATE_HZ - burst.time_s + fgb.SYNC_BITS * burst.bit_s
                search.phases.append((found, time_s, np.angle(smooth)))
            yield found
        horizon_ns, _ = _PATH.to_satellite(1 << 62 if samples is None else self._finder.progress_ns, 0.0)
        for closed in self._grouper.close(horizon_ns):
            if isinstance(closed, BurstGroup) and closed.combination.decoded and len(closed.combination.matches) > 1:
                yield self._summed(closed.combination)
                continue
            for copy in closed.used if isinstance(closed, BurstGroup) else [closed]:
                search.undecoded += 1
                search.undecoded_dbhz = max(search.undecoded_dbhz, copy.demodulated.demodulation.cn0_dbhz)

    def _tested(self, found: Detection, snippet: Snippet) -> Detection:
        burst = snippet.demodulation
        generation = GENERATIONS[snippet.generation]
        assert burst and found.offset_hz is not None
        match = Match(DemodulatedSnippet(snippet, burst), burst.time_s, burst.mirrored, burst.llr, np.inf, 1.0)
        readings = generation.readings(match, Combination([match], None, burst.llr, burst.bit_s, burst.evidence))
        if readings and (center_hz := self._capture.center_hz):
            readings = [*tolerances.frequency(center_hz + found.offset_hz), *readings]
        return replace(
            found, out_of_tolerance=out_of_tolerance(readings), readings=tuple(readings) * self._search.with_readings
        )

    def _summed(self, total: Combination) -> Detection:
        """The detection of several copies decoded together, with the strongest copy's time, frequency and C/N0."""
        assert total.decoded
        best = max(total.matches, key=lambda match: match.demodulated.demodulation.cn0_dbhz)
        found = self._detection(best.demodulated.snippet, best.time_s, total.bit_s, total.decoded)
        return replace(found, validation="antennas_combined")

    def _detection(
        self, snippet: Snippet, time_s: float, bit_s: float, heard: DecodedMessage | Demodulation
    ) -> Detection:
        assert snippet.demodulation
        return _detection(
            *(self._capture, self._start_s, snippet.time_ns + to_ns(time_s)),
            *(bit_s, heard, snippet.generation),
            cn0_dbhz=round(snippet.demodulation.cn0_dbhz, 2),
            offset_hz=round(snippet.center_hz + snippet.demodulation.offset_hz, 2),
        )


class _AudioSearch:
    def __init__(self, search: Search, capture: Capture, part: Callable[[Array], Array], start_s: float) -> None:
        from meolut.waveforms.fgb.audio import AudioFinder  # SciPy's filters take a second to import

        self._search, self._capture, self._part, self._start_s = search, capture, part, start_s
        self._finder = AudioFinder(search.recording.rate_hz)

    def feed(self, samples: Array | None) -> Iterable[Detection]:
        for heard in self._finder.finish() if samples is None else self._finder.feed(self._part(samples)):
            found = _detection(self._capture, self._start_s, to_ns(heard.time_s), heard.bit_s, heard.decoded)
            readings = [tolerances.audio_bit_rate(heard.bit_s)]
            found = replace(
                found,
                out_of_tolerance=out_of_tolerance(readings),
                readings=tuple(readings) * self._search.with_readings,
            )
            if len(self._search.phases) < _KEPT_PHASES and not any(old == found for old, _, _ in self._search.phases):
                time_s = np.arange(len(heard.wave)) / RATE_HZ + heard.wave_start_s
                self._search.phases.append((found, time_s, heard.wave / heard.wave.std()))
            yield found
