"""Opens whatever the station file names as a source, as the start of a flowgraph."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from meolut.acquisition import inputs
from meolut.acquisition.clock import Clock
from meolut.acquisition.pieces import recorded_pieces
from meolut.blocks import prepare_process
from meolut.blocks.flowgraph import FileFlowgraph, Flowgraph
from meolut.blocks.radios import open_radio
from meolut.blocks.source import PieceSource
from meolut.services.frontend import streams
from meolut.services.net.security import Security
from meolut.services.runtime.context import ServiceContext
from meolut.settings.antennas import Antenna
from meolut.settings.station import Station

_PACED_S = 0.04


@dataclass(frozen=True)
class Opened:
    """An opened source, with its flowgraph."""

    flowgraph: Flowgraph
    # Makes each antenna's clock; a file needs none.
    clock: Callable[[], Clock | None] = lambda: None
    # What the radio really tuned to, by channel.
    centers_hz: dict[int, float] = field(default_factory=dict)
    lock_problem: Callable[[], str | None] = lambda: None
    # A radio whose time is not set yet, and would be if it were opened once it has no lock problem.
    untimed: bool = False


def open_source(context: ServiceContext, station: Station, antennas: Sequence[Antenna], security: Security) -> Opened:
    """Opens the source of those antennas, with an output for each antenna or element."""
    prepare_process()
    sources = [source for antenna in antennas for source in antenna.sources]
    source, channels = sources[0], [source.channel for source in sources]
    if source.file:
        recording = inputs.recording(station, antennas[0])
        rate_hz, sample_type = recording.rate_hz, recording.encoding.decoded_type
        pieces = recorded_pieces(recording)
        if context.live:
            first_ns = inputs.first_instant_ns(station) or inputs.spans_ns(recording)[0][0]
            pieces = streams.paced(
                recorded_pieces(recording, round(rate_hz * _PACED_S) * recording.channels), rate_hz, first_ns
            )
        return Opened(FileFlowgraph(pieces, sample_type, rate_hz, channels))
    if source.kind in ("uhd", "soapy"):
        radio = open_radio(sources)
        for remark in radio.remarks:
            logging.getLogger(__name__).warning("%s: %s", context.name, remark)
        context.standing.append(lambda: radio.remarks)
        trusted = source.clock != "host" and radio.timed
        centers_hz = {channel: hz * source.crystal for channel, hz in zip(channels, radio.centers_hz, strict=True)}
        rate_hz = radio.rate_hz * source.crystal
        flowgraph = Flowgraph(radio.block, np.complex64, rate_hz)
        return Opened(
            flowgraph,
            lambda: Clock(rate_hz, trusted),
            centers_hz,
            radio.lock_problem,
            not radio.timed and source.clock != "host",
        )
    encoding = inputs.stream_encoding(source)
    rate_hz = (source.rate_hz or 0.0) * source.crystal
    if source.pipe or source.rtl_tcp:
        pieces = streams.from_bytes(streams.open_bytes(source), source, encoding, max(channels) + 1)
    else:
        tuned = antennas[0].intermediate or source.center_hz
        guess_hz = None if tuned else station.tracking.downlink_hz
        pieces = streams.from_zmq(context, source, encoding, max(channels) + 1, security, guess_hz)
    flowgraph = Flowgraph(PieceSource(pieces, encoding.decoded_type, rate_hz, channels), encoding.decoded_type, rate_hz)
    # A pipe loses nothing, so with a known start its count is its time however it is paced.
    if (source.pipe or source.rtl_tcp) and source.start is not None:
        return Opened(flowgraph)
    return Opened(flowgraph, lambda: Clock(rate_hz, source.clock != "host"))
