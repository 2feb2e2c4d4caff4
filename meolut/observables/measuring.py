"""A decoded burst's records: its detection, and a measurement for each antenna that can give one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from meolut.beacon.band import BAND_CENTER_HZ
from meolut.beacon.message import decode_message
from meolut.dsp.tuning import CRYSTAL_HZ, SEARCH_HZ
from meolut.estimation.receiver_clock import ClockError, ReceiverClockEstimator
from meolut.geo.timescale import to_ns
from meolut.observables.arrivals import inlier_arrivals, measurement_of, measurements_of, without_delay_rate
from meolut.observables.channel import ChannelObservation
from meolut.observables.copies import MAX_COPIES
from meolut.observables.grouping import BurstGroup
from meolut.observables.relay import RelayPaths
from meolut.observables.snapshot import CafSnapshot, trace_at
from meolut.observables.survey import Survey
from meolut.records import WITHHELD, WRONG, Copy, Detection, Measurement, out_of_tolerance, rounded_error_probability
from meolut.waveforms.interface import Arrival, Combination, Match, MatchedCopy

# Takes a burst's copies on one clock, its message and the station's own arrivals, and gives other arrivals.
Refiner = Callable[[Sequence[tuple[ChannelObservation, MatchedCopy]], Combination, list[Arrival]], list[Arrival]]


def records(
    burst: BurstGroup,
    paths: RelayPaths,
    with_snapshot: bool,
    host_clocks: bool,
    estimators: Mapping[str, ReceiverClockEstimator],
    surveys: Mapping[str, Survey],
    refiner: Refiner | None = None,
) -> tuple[list[Detection | Measurement | Copy], CafSnapshot | None]:
    """The burst's detection, measurements and unassigned copies, and its samples if `with_snapshot`.

    `host_clocks` also measures dishes that only a computer's clock times. Each wide-beam antenna's estimator learns.
    """
    station = paths.station
    known = burst.combination
    assert known.decoded
    heard = sorted(burst.heard, key=lambda pair: pair[0].path.antenna)
    usable = [
        (observation, match)
        for observation, match in heard
        if (path := observation.path).downlink
        and not match.mirrored
        and (host_clocks or path.synchronised or path.wide_beam)
    ]
    measurements = list[Measurement]()
    snapshot = None
    bit_s = known.bit_s
    generation = heard[0][0].generation
    # Each wide-beam antenna is on a clock of its own.
    clocks: dict[str, list[tuple[ChannelObservation, Match]]] = {}
    for observation, match in usable:
        clock = observation.path.antenna if observation.path.wide_beam else ""
        clocks.setdefault(clock, []).append((observation, match))
    for wide_beam, usable in clocks.items():
        mean_hz = float(np.mean([_foa_hz(*pair) for pair in usable]))
        copies = [_matched_copy(observation, match, mean_hz) for observation, match in usable]
        arrivals, bit_s = generation.measure(copies, known, "replica" if wide_beam else station.estimator)
        if refiner:
            arrivals = refiner(
                list(zip((h for h, _ in usable), copies, strict=True)), replace(known, bit_s=bit_s), arrivals
            )
        inliers = inlier_arrivals([h for h, _ in usable], arrivals)
        measured = measurements_of(inliers, known.decoded, station, ClockError())
        if wide_beam and measured:
            (error,) = estimators[wide_beam].learn(measured, np.array(paths.set_up(wide_beam).site_m)).values()
            measured = measurements_of(inliers, known.decoded, station, error)
        measurements += (m if m.host_clock else surveys[wide_beam].labelled(m) for m in measured)
        if with_snapshot and len(copies) > 1 and not (wide_beam and snapshot):
            parts = generation.narrow(copies, known)
            traces = [
                trace_at(
                    observation.path, *observation.at_satellite(part.time_s, part.offset_hz), part.lead_s, part.samples
                )
                for (observation, _), part in zip(usable, parts, strict=True)
            ]
            snapshot = CafSnapshot(traces, parts[0].rate_hz)
    unassigned = [
        replace(copy, candidates=tuple(map(surveys[antenna].labelled, copy.candidates)))
        for antenna in sorted({h.path.antenna for h, _ in heard if h.path.wide_beam} - clocks.keys())
        for copy in _unassigned([pair for pair in heard if pair[0].path.antenna == antenna], known, paths)
    ]
    strengths_dbhz = [m.cn0_dbhz for m in measurements] or [m.demodulated.demodulation.cn0_dbhz for _, m in heard]
    strongest = max((match for _, match in heard), key=lambda match: match.demodulated.demodulation.cn0_dbhz)
    rough_ns = burst.toa_ns - to_ns(paths.set_up(heard[0][0].path.clock).clock_offset_s)
    detection = Detection(
        time_ns=min(((m.free_running, m.toa_ns) for m in measurements if not m.host_clock), default=(0, rough_ns))[1],
        hex_id=known.decoded.hex_id,
        message=known.decoded.message,
        self_test=known.decoded.self_test,
        cn0_dbhz=round(max(strengths_dbhz), 2),
        antennas=tuple(dict.fromkeys(observation.path.antenna for observation, _ in heard)),
        bit_rate=round(1 / bit_s, 3),
        validation=burst.validation,
        corrected_bits=known.decoded.corrected_bits,
        doubt=rounded_error_probability(known.decoded.doubt),
        confirmed=burst.confirmed,
        out_of_tolerance=out_of_tolerance(generation.readings(strongest, known)),
        stations=(station.station.name,),
        no_fix=None if len(measurements) > 1 else _why_unmeasured(heard, paths, surveys),
    )
    return [detection, *measurements, *unassigned], snapshot


def _why_unmeasured(
    heard: Sequence[tuple[ChannelObservation, Match]], paths: RelayPaths, surveys: Mapping[str, Survey]
) -> str:
    """Why a burst has too few measurements for any fix."""
    first, antennas = heard[0][0].path, [observation.path for observation, _ in heard]
    problem = next(filter(None, (paths.problems.get(path.antenna) for path in antennas)), None)
    if all(match.mirrored for _, match in heard):
        return "its spectrum is mirrored; set `swap_iq` on the source, or `inverted` on the IF"
    if not paths.orbits.satellites:
        return "the station has no orbits"
    if problem:
        return problem
    if any(surveys[path.clock].state == WRONG for path in antennas if path.synchronised or path.wide_beam):
        return WITHHELD
    if len(heard) < (3 if first.wide_beam else 2):
        return f"it was heard through only {('one satellite', 'two satellites')[len(heard) - 1]}, and a fix needs three"
    if first.wide_beam:
        return f"its {len(heard)} copies could not be assigned to satellites"
    if any(path.host_clock for path in antennas):
        return "only a computer's clock timed it, which cannot support TDOA"
    return "too few antennas were on their satellites and heard it strongly enough to measure it"


def _unassigned(heard: Sequence[tuple[ChannelObservation, Match]], known: Combination, paths: RelayPaths) -> list[Copy]:
    """The copies of a wide-beam antenna that could name no satellite. A lone copy gives no record."""
    own = sorted((p for p in heard if not p[1].mirrored), key=lambda p: -p[1].demodulated.demodulation.cn0_dbhz)
    if len(own := own[:MAX_COPIES]) < 2 or not known.decoded:
        return []
    first, station = own[0][0], paths.station
    overhead = paths.in_view(first.path, first_ns := first.snippet.time_ns)
    arrivals, _ = first.generation.measure([MatchedCopy(m.demodulated, m.time_s) for _, m in own], known, "replica")
    found = []
    (prior,) = ReceiverClockEstimator().errors([""]).values()
    for h, arrival in inlier_arrivals([h for h, _ in own], arrivals):
        each = (ChannelObservation(path, h.snippet) for path in overhead)
        rows = (
            measurement_of(h, without_delay_rate(h, arrival), known.decoded, station, prior, first_ns) for h in each
        )
        if candidates := tuple(m for m in rows if abs(m.foa_hz - BAND_CENTER_HZ) < SEARCH_HZ + CRYSTAL_HZ):
            found.append(Copy(hex_id=known.decoded.hex_id, candidates=candidates))
    return found if len(found) > 1 else []


def bare_detections(observations: Sequence[ChannelObservation], burst: BurstGroup | None) -> list[Detection]:
    """A detection for each message that has been decoded from snippets which could not be measured."""
    decoded = {}
    for observation in observations:
        own = observation.snippet.demodulation
        together = burst and burst.combination.decoded
        if own and (found := own if own.message else together) and found.message:
            decoded[found.message] = Detection(
                time_ns=observation.toa_ns,
                hex_id=decode_message(found.message)["hex_id"],
                message=found.message,
                self_test=found.self_test,
                cn0_dbhz=round(own.cn0_dbhz, 2),
                antennas=(observation.path.antenna,),
                no_fix="the correlator failed on it",
                bit_rate=round(1 / own.bit_s, 3),
                validation="one_antenna" if own.message else (burst and burst.validation) or "antennas_combined",
                corrected_bits=found.corrected_bits,
                doubt=rounded_error_probability(found.doubt),
                confirmed=False,
            )
    return list(decoded.values())


def _foa_hz(observation: ChannelObservation, match: Match) -> float:
    return observation.at_satellite(match.time_s, match.demodulated.demodulation.offset_hz)[1]


def _matched_copy(observation: ChannelObservation, match: Match, mean_hz: float) -> MatchedCopy:
    downlink = observation.path.downlink
    assert downlink
    delay_rate = downlink.delay_rate + 1 - _foa_hz(observation, match) / mean_hz
    return MatchedCopy(match.demodulated, match.time_s, downlink.drift_hz_s(mean_hz), delay_rate)
