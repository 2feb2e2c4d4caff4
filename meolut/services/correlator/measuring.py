"""A decoded burst's records: its detection, and a measurement for each antenna that can give one."""

import logging
from functools import cache

import numpy as np

from meolut.beacon.fgb import SHORT_BITS
from meolut.beacon.fgb_decoder import Decoded
from meolut.dsp import arrival, pairs
from meolut.dsp.arrival import Arrival, Channel
from meolut.dsp.combiner import Match
from meolut.dsp.demodulator import sent_levels
from meolut.dsp.snippet import REFERENCE_S
from meolut.locate.cafmap.look import Look
from meolut.records import Detection, Measurement, rounded_doubt
from meolut.services.correlator import looks
from meolut.services.correlator.grouping import Burst
from meolut.services.correlator.hearing import Hearing
from meolut.settings.station import Station

# Below this the CAF's peak is too often a false one for any standard deviation to describe.
_MIN_CN0_DBHZ = 21.0


@cache
def _warn_mirrored(antenna: str) -> None:
    logging.getLogger(__name__).warning(
        "%s: a burst arrived with its spectrum mirrored, so it was decoded but not measured; "
        "if all do, set `swap_iq` on the source or `inverted` on the IF",
        antenna,
    )


def records(burst: Burst, station: Station, with_look: bool) -> tuple[Detection, list[Measurement], Look | None]:
    reception = burst.combination.reception
    assert reception.decoded
    heard = sorted(burst.heard, key=lambda pair: pair[0].path.antenna)
    for hearing, match in heard:
        if match.mirrored:
            _warn_mirrored(hearing.path.antenna)
    usable = [
        (hearing, match)
        for hearing, match in heard
        if hearing.path.downlink and not match.mirrored and (station.reference_beacons or not hearing.path.host_clock)
    ]
    measurements, look, bit_s = [], None, reception.timing.bit_s
    if usable:
        mean_hz = float(np.mean([_foa_hz(*pair) for pair in usable]))
        channels = [_channel(hearing, match, mean_hz) for hearing, match in usable]
        levels = sent_levels(reception.llr())
        if station.estimator == "replica" or len(channels) == 1:
            arrivals, shape = arrival.measure(channels, levels, bit_s)
            bit_s = shape.bit_s
        else:
            arrivals = pairs.measure(channels, len(levels) > SHORT_BITS, station.estimator == "prototype")
        measurements = [
            _measurement(hearing, found, reception.decoded, station)
            for (hearing, _), found in zip(usable, arrivals, strict=True)
            if found.cn0_dbhz > _MIN_CN0_DBHZ
        ]
        if with_look and len(channels) > 1:
            look = _look([hearing for hearing, _ in usable], channels, len(levels) > SHORT_BITS)
    strengths_dbhz = [m.cn0_dbhz for m in measurements] or [m.view.demodulation.cn0_dbhz for _, m in heard]
    detection = Detection(
        time_ns=min((m.toa_ns for m in measurements if not m.host_clock), default=burst.toa_ns),
        hex_id=reception.decoded.hex_id,
        message=reception.decoded.message,
        self_test=reception.decoded.self_test,
        cn0_dbhz=round(max(strengths_dbhz), 2),
        antennas=tuple(hearing.path.antenna for hearing, _ in heard),
        bit_rate=round(1 / bit_s, 3),
        validation=burst.validation,
        corrected_bits=reception.decoded.corrected_bits,
        doubt=rounded_doubt(reception.decoded.doubt),
        confirmed=burst.confirmed,
    )
    return detection, measurements, look


def _look(hearings: list[Hearing], channels: list[Channel], long: bool) -> Look:
    traces = []
    for hearing, part in zip(hearings, pairs.filtered(channels, long), strict=True):
        samples = looks.narrowed(part.spectrum)
        # Scaled by its strength, so that summing the pairs' squared CAFs weights each as it deserves.
        samples *= np.sqrt(np.sum(part.weights * (1 + part.cn0 * pairs.density()))) / np.linalg.norm(samples)
        toa_ns, foa_hz = hearing.at_satellite(part.item.time_s, part.item.offset_hz)
        traces.append(looks.trace_at(hearing.path, toa_ns, foa_hz, REFERENCE_S, samples))
    return Look(traces, looks.LOOK_RATE_HZ)


def _foa_hz(hearing: Hearing, match: Match) -> float:
    return hearing.at_satellite(match.time_s, match.view.demodulation.offset_hz)[1]


def _channel(hearing: Hearing, match: Match, mean_hz: float) -> Channel:
    downlink, found = hearing.path.downlink, match.view.demodulation
    assert downlink
    return Channel(
        hearing.snippet.samples,
        match.time_s,
        found.offset_hz,
        found.phase_rad,
        found.cn0_dbhz,
        downlink.drift_hz_s(mean_hz),
        downlink.stretch + 1 - _foa_hz(hearing, match) / mean_hz,
    )


def _measurement(hearing: Hearing, found: Arrival, decoded: Decoded, station: Station) -> Measurement:
    downlink = hearing.path.downlink
    assert downlink
    toa_ns, foa_hz = hearing.at_satellite(found.time_s, found.offset_hz)
    position_m, velocity_mps = downlink.state(toa_ns)
    toa_bias_s, foa_bias_hz = downlink.bias_sigmas(foa_hz)
    return Measurement(
        antenna=hearing.path.antenna,
        satellite=hearing.path.satellite,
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
        host_clock=hearing.path.host_clock,
        atmosphere=station.has_atmosphere,
        station=station.station.name,
        message=decoded.message,
    )
