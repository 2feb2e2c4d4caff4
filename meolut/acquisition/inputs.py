"""Interprets an antenna's entry in the station file: its recording, its tuning, and where to search."""

import contextlib
from dataclasses import replace
from itertools import pairwise

from meolut.acquisition.stream import RING_S, SearchPlan
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.dsp.tuning import HALF_BAND_HZ, MAX_PPM, SEARCH_HZ, Tuning
from meolut.errors import InputError
from meolut.geo.timescale import format_utc, to_ns
from meolut.recordings import encoding_named, open_recording
from meolut.recordings.recording import Encoding, Recording
from meolut.settings.antennas import ALL, Antenna, Source
from meolut.settings.station import Station

HOST_CLOCK = (
    "its time comes from a computer's clock (or a file's name), which cannot support TDOA. It decodes, and "
    "stays out of fixes unless `reference_beacons` calibrate it or its source is given exact time"
)
# A ring over all downlinks takes 15 MB a second, and a lone live antenna is asked within 3 s.
_LONE_RING_S, _HOST_CLOCK_WAIT_S = 3.6, 2.0


def tuning(station: Station, antenna: Antenna) -> Tuning:
    """Where the downlink lies in an antenna's samples."""
    source, stage = antenna.source, antenna.intermediate
    band_hz = station.tracking.downlink_hz
    if antenna.has_named_satellite:
        # A round figure, so that a recording tuned to the nominal downlink needs no mixing.
        band_hz = round(station.repeater(antenna.satellite).downlink_hz(BAND_CENTER_HZ), -2)
    reach_hz = SEARCH_HZ
    # Real samples would fold so wide a band onto itself.
    if antenna.satellite == ALL and not stage:
        low_hz = min(station.downlinks_hz)
        high_hz = max(station.downlinks_hz)
        band_hz, reach_hz = (low_hz + high_hz) / 2, (high_hz - low_hz) / 2 + SEARCH_HZ + 1e-6 * MAX_PPM * high_hz
    tuned_hz = source.center_hz and source.center_hz * source.crystal
    # A file's samples are swapped back as they are read; a live stream's mirror image is undone here.
    mirrored = source.swap_iq and not source.file
    if stage:
        center_hz = 2 * (source.center_hz or 0) - stage.center_hz if mirrored else stage.center_hz
        return Tuning(band_hz, center_hz, stage.rf_hz, stage.inverted != mirrored, tuned_hz)
    return Tuning(band_hz, inverted=mirrored, tuned_hz=tuned_hz, reach_hz=reach_hz)


def downlink_hz(station: Station, antenna: Antenna) -> float:
    """The downlink that an antenna should hear best."""
    return tuning(station, antenna).band_hz if antenna.has_named_satellite else station.tracking.downlink_hz


def search_plan(station: Station, antenna: Antenna, live: bool, host_clocks: bool) -> SearchPlan:
    """Where an antenna's front end searches, and how much it buffers.

    `host_clocks` says that bursts wait for an antenna on a computer's clock.
    """
    tuned = tuning(station, antenna)
    wide = tuned.reach_hz > SEARCH_HZ
    offsets_hz = [hz - tuned.band_hz for hz in station.downlinks_hz] if wide else [0.0]
    ring_s = RING_S + _HOST_CLOCK_WAIT_S * host_clocks + min(max(station.network.patience_s - 1.5, 0), 5)
    if live and len(station.antennas) == 1 and wide:
        ring_s = _LONE_RING_S
    return SearchPlan(tuned.band_hz, tuned.reach_hz, offsets_hz * station.second_generation, ring_s)


def stream_encoding(source: Source) -> Encoding:
    """The sample format of a live stream."""
    return encoding_named(source.format or ("cu8" if source.rtl_tcp else "cf32"))


def check_all(station: Station) -> None:
    """Raises InputError for any fault in the antennas' sources that can be found without opening a radio."""
    for antenna in station.antennas:
        source = antenna.source
        if source.file:
            recording(station, antenna)
        elif source.rate_hz and not (source.zmq and source.center_hz is None and source.tags):
            try:
                is_complex = source.is_radio or stream_encoding(source).is_complex
                tuning(station, antenna).resolve(source.rate_hz, None, is_complex)
            except InputError as error:
                raise InputError(f"{antenna.name}: {error}") from None


def band_problem(station: Station, antenna: Antenna) -> str | None:
    """A warning if the antenna is tuned so that it misses part of the band, or None."""
    source = antenna.source
    rate_hz, center_hz = source.rate_hz, source.center_hz
    if source.file and (opened := recording(station, antenna)).content == "baseband":
        rate_hz, center_hz = opened.rate_hz, opened.captures[0].center_hz
    if antenna.intermediate or not (rate_hz and center_hz):
        return None
    bands_hz = station.downlinks_hz if antenna.satellite == ALL else [tuning(station, antenna).band_hz]
    band_hz = min(bands_hz, key=lambda hz: abs(hz - center_hz))
    held_hz = min(rate_hz / 2 + HALF_BAND_HZ - abs(band_hz - center_hz), rate_hz, 2 * HALF_BAND_HZ)
    if held_hz >= 0.9 * min(rate_hz, 2 * HALF_BAND_HZ):
        return None
    return (
        f"{rate_hz / 1e3:g} kS/s around {center_hz / 1e6:.4f} MHz holds only "
        f"{max(held_hz, 0) / 2 / HALF_BAND_HZ:.0%} of the band at {band_hz / 1e6:.4f} MHz, so beacons are missed; "
        "tune nearer to it"
    )


def first_instant_ns(station: Station) -> int | None:
    """The earliest start time of the recordings that this host can read."""
    starts_ns = []
    for antenna in station.antennas:
        with contextlib.suppress(InputError):
            starts_ns += [spans_ns(recording(station, antenna))[0][0]] if antenna.source.file else []
    return min(starts_ns, default=None)


def recording(station: Station, antenna: Antenna, opened: Recording | None = None) -> Recording:
    """Opens an antenna's recording, unless it is given, and checks it against the station file."""
    source = antenna.source
    assert source.file
    try:
        opened = opened or open_recording(
            source.file,
            datatype=source.format,
            rate_hz=source.rate_hz,
            center_hz=source.center_hz,
            start_ns=source.start,
        )
    except InputError as error:
        raise InputError(str(error).replace("--rate", "`rate_hz`").replace("--format", "`format`")) from None
    host_clock = source.clock == "host" if source.clock else opened.host_clock
    opened = replace(opened, host_clock=host_clock, swap_iq=source.swap_iq)
    if opened.content == "snippets":
        return opened
    if source.ppm:
        captures = [replace(c, center_hz=c.center_hz and c.center_hz * source.crystal) for c in opened.captures]
        opened = replace(opened, rate_hz=opened.rate_hz * source.crystal, captures=tuple(captures))
    try:
        if (last := antenna.sources[-1].channel) >= opened.channels:
            raise InputError(f"has {opened.channels} channel(s), counted from 0; there is no channel {last}")
        for capture in opened.captures:
            tuning(station, antenna).resolve(opened.rate_hz, capture.center_hz, opened.encoding.is_complex)
        for (_, end_ns), (start_ns, _) in pairwise(spans_ns(opened)):
            if start_ns < end_ns - 1000:
                raise InputError(f"the capture at {format_utc(start_ns)} starts before the previous one ends")
    except InputError as error:
        raise InputError(f"{opened.path if opened.opener else source.file}: {error}") from None
    return opened


def spans_ns(opened: Recording) -> list[tuple[int, int]]:
    """The start and end time of each of a recording's captures."""
    spans = []
    for capture in opened.captures:
        if capture.time_ns is None:
            raise InputError("its start time is unknown; give `start` in the source")
        spans.append((capture.time_ns, capture.time_ns + to_ns(capture.count / opened.rate_hz)))
    return spans
