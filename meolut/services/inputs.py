"""What an antenna's entry in the station file comes to: a recording, and where its band lies."""

from dataclasses import replace
from itertools import pairwise

from meolut.beacon.waveform import BAND_CENTER_HZ
from meolut.dsp.tuning import Tuning
from meolut.errors import InputError
from meolut.geo.timescale import format_utc, to_ns
from meolut.recordings import open_recording
from meolut.recordings.recording import Recording
from meolut.settings.station import Antenna, Station

HOST_CLOCK = (
    "its time comes from a computer's clock (a file name or header), which cannot support TDOA. It decodes, and "
    "stays out of fixes unless `reference_beacons` calibrate it or its source gives an exact `start`"
)


def tuning(station: Station, antenna: Antenna) -> Tuning:
    # A round figure, so that a recording tuned to the nominal downlink needs no mixing.
    band_hz = round(station.repeater(antenna.satellite).downlink_hz(BAND_CENTER_HZ), -2)
    if stage := antenna.intermediate:
        return Tuning(band_hz, stage.center_hz, stage.rf_hz, stage.inverted)
    return Tuning(band_hz)


def recording(station: Station, antenna: Antenna) -> Recording:
    """Checked, so that a front end meets no surprise."""
    source = antenna.source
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
    try:
        if source.channel >= opened.channels:
            raise InputError(f"has {opened.channels} channel(s), counted from 0; there is no channel {source.channel}")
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
