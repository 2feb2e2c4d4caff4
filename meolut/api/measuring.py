"""From samples to detections and measurements."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from meolut.api.inputs import Recording, Station
from meolut.arrays import Samples
from meolut.decoding import Search
from meolut.errors import InputError
from meolut.locate.locator import locator_for
from meolut.locate.sites import Sites
from meolut.observables.channel import ChannelObservation
from meolut.observables.offline import correlate
from meolut.observables.relay import RelayPaths
from meolut.records import Detection, Emitter, Measurement
from meolut.waveforms.fgb import modulation
from meolut.waveforms.fgb.demodulator import sent_levels
from meolut.waveforms.interface import Arrival, Combination, MatchedCopy


class Estimate(NamedTuple):
    """When and at what frequency a copy arrived, with the standard deviations.

    Attributes:
        time_s: From the copy's first sample to the reference epoch: the end of bit 24, or the first chip.
        offset_hz: The carrier's frequency in the samples, at the middle of the burst.
    """

    time_s: float
    offset_hz: float
    time_sigma_s: float
    offset_sigma_hz: float


@dataclass(frozen=True, eq=False)
class BurstCopy:
    """One satellite's copy of a decoded burst, as a user's estimator gets it. Other bursts have been cancelled.

    Attributes:
        samples: Baseband about the burst's carrier, in the uplink's sense even if the repeater inverts.
        estimate: The station's own result, as a starting point.
        replica: For the first generation, a clean burst with these bits at 0 Hz, whose reference epoch lies
            `replica_time_s` from its start.
    """

    satellite: str
    message: str
    generation: int
    samples: Samples
    rate_hz: float
    cn0_dbhz: float
    estimate: Estimate
    replica: Samples | None
    replica_time_s: float

    def __repr__(self) -> str:
        return f"<BurstCopy via {self.satellite}: {len(self.samples)} samples, {self.cn0_dbhz:.1f} dB-Hz>"


Estimator = Callable[[Sequence[BurstCopy]], Sequence[Estimate]]
"""A function that takes all the copies of one burst on one clock, and returns an `Estimate` for each."""


def _refined(
    estimator: Estimator,
    heard: Sequence[tuple[ChannelObservation, MatchedCopy]],
    known: Combination,
    own: list[Arrival],
) -> list[Arrival]:
    assert known.decoded
    form, generation, replica = heard[0][0].generation.format, heard[0][0].snippet.generation, None
    if generation == 1:
        shape = modulation.Shape(known.bit_s)
        replica = modulation.envelope(sent_levels(known.llr), shape, -form.reference_s, form.rate_hz, form.length)
    # The station's own estimate allows for the path's changing delay over the burst, and a user's need not.
    stretches_s = [
        copy.delay_rate * (len(sent_levels(known.llr)) / 2 - 24) * known.bit_s * (generation == 1) for _, copy in heard
    ]
    copies = [
        BurstCopy(
            *(h.path.satellite, known.decoded.message, generation, h.snippet.samples.copy(), form.rate_hz),
            *(found.cn0_dbhz, Estimate(found.time_s + stretch_s, *found[1:4]), replica, form.reference_s),
        )
        for (h, _), found, stretch_s in zip(heard, own, stretches_s, strict=True)
    ]
    estimates = estimator(copies)
    try:
        values = np.array(list(estimates), float).reshape(len(copies), 4)
    except (TypeError, ValueError):
        raise InputError(f"the estimator should return an `Estimate` for each of its {len(copies)} copies") from None
    if not (np.isfinite(values).all() and (values[:, 2:] > 0).all()):
        raise InputError("the estimator returned NaN, or a standard deviation that is not positive")
    values[:, 0] -= stretches_s
    return [Arrival._make((*row, *found[4:])) for row, found in zip(values.tolist(), own, strict=True)]


def find_bursts(recording: Recording | str | Path) -> list[Detection]:
    """Decodes the bursts in one recording of I/Q samples or FM audio. It needs no station and no orbits."""
    if isinstance(recording, np.ndarray):
        raise InputError("an array has no sample rate; give `Recording.from_array(samples, rate_hz)`")
    opened = recording if isinstance(recording, Recording) else Recording.load(recording)
    return list(Search(opened.opened).detections())


def measure(station: Station, estimator: Estimator | None = None) -> Iterator[tuple[Detection, list[Measurement]]]:
    """Yields each burst in a station's recordings, with its TOA and FOA through each satellite.

    A burst with too few measurements for a fix says why in its detection's `no_fix`.

    Args:
        estimator: Your own estimator of TOA and FOA, in place of the station's.
    """
    for output in correlate(_paths(station), station.by_antenna(), estimator and partial(_refined, estimator)):
        for first, *rest in (result.records for result in output.results):
            if isinstance(first, Detection):
                yield first, [each for each in rest if isinstance(each, Measurement)]


def find_interferers(station: Station) -> list[Emitter]:
    """Locates the interferers in a station's recordings, with the calibration that its beacons give."""
    locator, newest_ns = locator_for(station.settings), 0
    sites = Sites(lambda: locator)
    for output in correlate(_paths(station), station.by_antenna(), interferers=True):
        for result in output.results:
            if rows := [each for each in result.records if isinstance(each, Measurement)]:
                locator.add_stored(rows, [])
                newest_ns = rows[0].toa_ns
        for emission in output.emissions:
            sites.add(emission)
    return sites.final_records(newest_ns)


def _paths(station: Station) -> RelayPaths:
    if not isinstance(station, Station):
        raise InputError(f"expected a `Station`, not {type(station).__name__}; use `Station.load` or `Station.at`")
    return RelayPaths(station.settings, station.orbits)
