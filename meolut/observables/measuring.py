"""A decoded burst's records: its detection, and a measurement for each antenna that can give one."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from meolut.beacon.band import BAND_CENTER_HZ
from meolut.beacon.message import decode_message
from meolut.dsp.tuning import CRYSTAL_HZ, SEARCH_HZ
from meolut.estimation.receiver_clock import ClockError, ReceiverClockEstimator
from meolut.geo.timescale import NS, to_ns
from meolut.observables import gaps
from meolut.observables.channel import ChannelObservation
from meolut.observables.copies import MAX_COPIES
from meolut.observables.grouping import BurstGroup
from meolut.observables.reference_epoch import remove_lo_drift, to_reference_epoch
from meolut.observables.relay import RelayPaths
from meolut.observables.snapshot import CafSnapshot, trace_at
from meolut.records import Copy, Detection, Measurement, out_of_tolerance, rounded_error_probability
from meolut.settings.station import Station
from meolut.waveforms.interface import Arrival, Combination, DecodedMessage, Match, MatchedCopy

# Below the first C/N0, the CAF's peak is too often a false one for any standard deviation to describe. Up to the
# second, a copy this far under the others is also dropped, since it may be a neighbour's sideband.
_MIN_CN0_DBHZ, _SIDEBAND_DB = (18.0, 25.0), 13.0
_MIRROR_WARNING_DBHZ = 26.0


@cache
def _warn_mirrored(antenna: str) -> None:
    logging.getLogger(__name__).warning(
        "%s: a burst arrived with its spectrum mirrored, so it was decoded but not measured; "
        "if all do, set `swap_iq` on the source or `inverted` on the IF",
        antenna,
    )


def records(
    burst: BurstGroup,
    paths: RelayPaths,
    with_snapshot: bool,
    host_clocks: bool,
    estimators: Mapping[str, ReceiverClockEstimator],
) -> tuple[list[Detection | Measurement | Copy], CafSnapshot | None]:
    """The burst's detection, measurements and unassigned copies, and its samples if `with_snapshot`.

    `host_clocks` also measures dishes that only a computer's clock times. Each wide-beam antenna's estimator learns.
    """
    station = paths.station
    known = burst.combination
    assert known.decoded
    heard = sorted(burst.heard, key=lambda pair: pair[0].path.antenna)
    for observation, match in heard:
        if match.mirrored and match.demodulated.demodulation.cn0_dbhz > _MIRROR_WARNING_DBHZ:
            _warn_mirrored(observation.path.antenna)
    usable = [
        (observation, match)
        for observation, match in heard
        if (path := observation.path).downlink
        and not match.mirrored
        and (host_clocks or path.synchronised or path.wide_beam)
    ]
    measurements = []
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
        inliers = _inliers([h for h, _ in usable], arrivals)
        measured = _measured(inliers, known.decoded, station, ClockError())
        if wide_beam and measured:
            (error,) = estimators[wide_beam].learn(measured, station.station.position_m).values()
            measured = _measured(inliers, known.decoded, station, error)
        measurements += measured
        if with_snapshot and len(copies) > 1 and not wide_beam:
            parts = generation.narrow(copies, known)
            traces = [
                trace_at(
                    observation.path, *observation.at_satellite(part.time_s, part.offset_hz), part.lead_s, part.samples
                )
                for (observation, _), part in zip(usable, parts, strict=True)
            ]
            snapshot = CafSnapshot(traces, parts[0].rate_hz)
    unassigned = [
        copy
        for antenna in sorted({h.path.antenna for h, _ in heard if h.path.wide_beam} - clocks.keys())
        for copy in _unassigned([pair for pair in heard if pair[0].path.antenna == antenna], known, paths)
    ]
    strengths_dbhz = [m.cn0_dbhz for m in measurements] or [m.demodulated.demodulation.cn0_dbhz for _, m in heard]
    strongest = max((match for _, match in heard), key=lambda match: match.demodulated.demodulation.cn0_dbhz)
    detection = Detection(
        time_ns=min(((m.free_running, m.toa_ns) for m in measurements if not m.host_clock), default=(0, burst.toa_ns))[
            1
        ],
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
    )
    return [detection, *measurements, *unassigned], snapshot


def _inliers(
    observations: Sequence[ChannelObservation], arrivals: Sequence[Arrival]
) -> list[tuple[ChannelObservation, Arrival]]:
    """The arrivals on one clock that are strong enough to be trusted, with wider errors if samples were dropped."""
    least_dbhz = np.clip(np.median([found.cn0_dbhz for found in arrivals]) - _SIDEBAND_DB, *_MIN_CN0_DBHZ)
    strong = [(h, found) for h, found in zip(observations, arrivals, strict=True) if found.cn0_dbhz > least_dbhz]
    return _allowing_for_gaps(strong) if observations[0].path.wide_beam else strong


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
    for h, arrival in _inliers([h for h, _ in own], arrivals):
        each = (ChannelObservation(path, h.snippet) for path in overhead)
        rows = (_measurement(h, _without_delay_rate(h, arrival), known.decoded, station, prior, first_ns) for h in each)
        if candidates := tuple(m for m in rows if abs(m.foa_hz - BAND_CENTER_HZ) < SEARCH_HZ + CRYSTAL_HZ):
            found.append(Copy(hex_id=known.decoded.hex_id, candidates=candidates))
    return found if len(found) > 1 else []


def _without_delay_rate(observation: ChannelObservation, arrival: Arrival) -> Arrival:
    """An arrival that was measured with no satellite in mind, less what this path's changing delay does to its time."""
    assert observation.path.downlink
    foa_hz = observation.at_satellite(arrival.time_s, arrival.offset_hz)[1]
    delay_rate = observation.path.downlink.delay_rate + 1 - foa_hz / BAND_CENTER_HZ
    return arrival._replace(
        time_s=arrival.time_s - delay_rate * (arrival.frequency_rate.middle_s if arrival.frequency_rate else 0.0)
    )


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


def _allowing_for_gaps(arrivals: list[tuple[ChannelObservation, Arrival]]) -> list[tuple[ChannelObservation, Arrival]]:
    copies = [
        ((h.snippet.time_ns - arrivals[0][0].snippet.time_ns) / NS + a.time_s, a.frequency_rate)
        for h, a in arrivals
        if a.frequency_rate
    ]
    return [(h, gaps.widened(found)) for h, found in arrivals] if copies and gaps.crosses_gap(copies) else arrivals


def _measured(
    arrivals: Sequence[tuple[ChannelObservation, Arrival]], decoded: DecodedMessage, station: Station, clock: ClockError
) -> list[Measurement]:
    """The measurements of the arrivals on one clock, with that clock's errors removed."""
    rows = [_measurement(*pair, decoded, station, clock, arrivals[0][0].snippet.time_ns) for pair in arrivals]
    return to_reference_epoch(
        remove_lo_drift(rows) if rows and rows[0].free_running else rows, station.station.position_m
    )


def _measurement(
    observation: ChannelObservation,
    found: Arrival,
    decoded: DecodedMessage,
    station: Station,
    clock: ClockError,
    first_ns: int,
) -> Measurement:
    downlink = observation.path.downlink
    assert downlink
    frequency_rate = found.frequency_rate
    downlink_hz_s = downlink.own_drift_hz_s(observation.foa_hz)
    ground_ns, ground_hz = observation.at_ground(
        found.time_s, found.offset_hz - (downlink_hz_s * frequency_rate.middle_s if frequency_rate else 0)
    )
    ground_ns -= to_ns(clock.offset_s + clock.frequency_offset * (ground_ns - first_ns) / NS)
    toa_ns, foa_hz = downlink.to_satellite(ground_ns, ground_hz := ground_hz * (1 + clock.frequency_offset))
    position_m, velocity_mps = downlink.state(toa_ns)
    toa_bias_s, foa_bias_hz = downlink.bias_sigmas(foa_hz)
    measurement = Measurement(
        antenna=observation.path.antenna,
        satellite=observation.path.satellite,
        hex_id=decoded.hex_id,
        toa_ns=toa_ns,
        foa_hz=float(foa_hz),
        toa_sigma_s=found.time_sigma_s,
        foa_sigma_hz=found.offset_sigma_hz,
        cn0_dbhz=round(found.cn0_dbhz, 2),
        satellite_position_m=position_m,
        satellite_velocity_mps=velocity_mps,
        toa_bias_sigma_s=float(np.hypot(toa_bias_s, station.error_floor.toa_s)),
        foa_bias_sigma_hz=float(np.hypot(foa_bias_hz, station.error_floor.foa_hz)),
        host_clock=observation.path.host_clock and not observation.path.wide_beam,
        atmosphere=station.has_atmosphere,
        station=station.station.name,
        station_position_m=tuple(station.station.position_m.tolist()),
        default_floor=not station.given_floor,
        message=decoded.message,
    )
    if observation.path.wide_beam:
        measurement = replace(
            measurement,
            downlink_s=(ground_ns - toa_ns) / NS,
            ground_hz=ground_hz,
            downlink_rates=(downlink.delay_rate, downlink_hz_s),
            clock_sigmas=(clock.offset_sigma_s, clock.frequency_sigma),
            clock_correction=(clock.offset_s, clock.frequency_offset),
        )
    if not frequency_rate:
        return measurement
    return replace(
        measurement,
        foa_rate_hz_s=frequency_rate.rate_hz_s - downlink_hz_s,
        foa_rate_sigma_hz_s=frequency_rate.rate_sigma_hz_s,
        middle_s=frequency_rate.middle_s,
        amplitude_roughness=frequency_rate.roughness.amplitude,
        phase_roughness_rad=frequency_rate.roughness.phase_rad,
        roughness_hz=frequency_rate.roughness.hz,
    )
