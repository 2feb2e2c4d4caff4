"""What an antenna's entry in the station file comes to: a recording, and where its band lies."""

import contextlib
from dataclasses import replace
from itertools import pairwise

from meolut.beacon.band import BAND_CENTER_HZ
from meolut.dsp.tuning import Tuning
from meolut.errors import InputError
from meolut.geo.timescale import format_utc, to_ns
from meolut.recordings import encoding_named, open_recording
from meolut.recordings.recording import Encoding, Recording
from meolut.settings.antennas import Antenna, Source
from meolut.settings.station import Station

HOST_CLOCK = (
    "its time comes from a computer's clock (or a file's name), which cannot support TDOA. It decodes, and "
    "stays out of fixes unless `reference_beacons` calibrate it or its source is given exact time"
)


def tuning(station: Station, antenna: Antenna) -> Tuning:
    source, stage = antenna.source, antenna.intermediate
    band_hz = station.tracking.downlink_hz
    if antenna.has_named_satellite:
        # A round figure, so that a recording tuned to the nominal downlink needs no mixing.
        band_hz = round(station.repeater(antenna.satellite).downlink_hz(BAND_CENTER_HZ), -2)
    # A file's samples are swapped back as they are read; a live stream's mirror image is undone here.
    mirrored = source.swap_iq and not source.file
    if stage:
        center_hz = 2 * (source.center_hz or 0) - stage.center_hz if mirrored else stage.center_hz
        return Tuning(band_hz, center_hz, stage.rf_hz, stage.inverted != mirrored, source.center_hz)
    return Tuning(band_hz, inverted=mirrored, tuned_hz=source.center_hz)


def stream_encoding(source: Source) -> Encoding:
    return encoding_named(source.format or "cf32")


def check_all(station: Station) -> None:
    """All that can be checked without opening a radio."""
    for antenna in station.antennas:
        source = antenna.source
        if source.file:
            recording(station, antenna)
        elif source.rate_hz and not (source.zmq and source.center_hz is None and source.tags):
            try:
                is_complex = source.kind in ("uhd", "soapy") or stream_encoding(source).is_complex
                tuning(station, antenna).resolve(source.rate_hz, None, is_complex)
            except InputError as error:
                raise InputError(f"{antenna.name}: {error}") from None


def first_instant_ns(station: Station) -> int | None:
    """Of the recordings that this host can read."""
    starts_ns = []
    for antenna in station.antennas:
        with contextlib.suppress(InputError):
            starts_ns += [spans_ns(recording(station, antenna))[0][0]] if antenna.source.file else []
    return min(starts_ns, default=None)


def recording(station: Station, antenna: Antenna) -> Recording:
    """Checked, so that a front end meets no surprise."""
    source = antenna.source
    assert source.file
    try:
        opened = open_recording(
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
    try:
        if (last := antenna.sources[-1].channel) >= opened.channels:
            raise InputError(f"has {opened.channels} channel(s), counted from 0; there is no channel {last}")
        for capture in opened.captures:
            tuning(station, antenna).resolve(opened.rate_hz, capture.center_hz, opened.encoding.is_complex)
        for (_, end_ns), (start_ns, _) in pairwise(spans_ns(opened)):
            if start_ns < end_ns - 1000:
                raise InputError(f"the capture at {format_utc(start_ns)} starts before the previous one ends")
    except InputError as error:
        raise InputError(f"{antenna.source.file}: {error}") from None
    return opened


def spans_ns(opened: Recording) -> list[tuple[int, int]]:
    spans = []
    for capture in opened.captures:
        if capture.time_ns is None:
            raise InputError("its start time is unknown; give `start` in the source")
        spans.append((capture.time_ns, capture.time_ns + to_ns(capture.count / opened.rate_hz)))
    return spans
