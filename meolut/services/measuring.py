"""A decoded burst's records: its detection, and a measurement for each antenna that can give one."""

import logging
from functools import cache

import numpy as np

from meolut.dsp import arrival
from meolut.dsp.arrival import Arrival, Channel
from meolut.dsp.combiner import Match
from meolut.dsp.demodulator import sent_levels
from meolut.geo.timescale import NS
from meolut.records import Detection, Measurement
from meolut.services.grouping import Burst
from meolut.services.hearing import Hearing
from meolut.settings.station import ErrorFloor, Station

# Below this the CAF's peak is too often a false one for any standard deviation to describe.
_MIN_CN0_DBHZ = 21.0


@cache
def _warn_mirrored(antenna: str) -> None:
    logging.getLogger(__name__).warning(
        "%s: a burst arrived with its spectrum mirrored, so it was decoded but not measured; "
        "if all do, set `swap_iq` on the source or `inverted` on the IF",
        antenna,
    )


def records(burst: Burst, station: Station) -> tuple[Detection, list[Measurement]]:
    reception = burst.combination.reception
    assert reception.decoded
    hex_id = reception.decoded.hex_id
    heard = sorted(burst.heard, key=lambda pair: pair[0].path.antenna)
    for hearing, match in heard:
        if match.mirrored:
            _warn_mirrored(hearing.path.antenna)
    usable = [(hearing, match) for hearing, match in heard if hearing.path.downlink and not match.mirrored]
    measurements, bit_s = [], reception.timing.bit_s
    if usable:
        mean_hz = float(np.mean([_foa_hz(*pair) for pair in usable]))
        channels = [_channel(hearing, match, mean_hz) for hearing, match in usable]
        arrivals, shape = arrival.measure(channels, sent_levels(reception.llr()), bit_s)
        bit_s = shape.bit_s
        measurements = [
            _measurement(hearing, found, hex_id, station.error_floor)
            for (hearing, _), found in zip(usable, arrivals, strict=True)
            if found.cn0_dbhz > _MIN_CN0_DBHZ and (station.reference_beacons or not hearing.path.host_clock)
        ]
    strengths_dbhz = [m.cn0_dbhz for m in measurements] or [m.view.demodulation.cn0_dbhz for _, m in heard]
    detection = Detection(
        time_ns=min((m.toa_ns for m in measurements), default=burst.toa_ns),
        hex_id=hex_id,
        message=reception.decoded.message,
        self_test=reception.decoded.self_test,
        cn0_dbhz=round(max(strengths_dbhz), 2),
        antennas=tuple(hearing.path.antenna for hearing, _ in heard),
        bit_rate=round(1 / bit_s, 3),
    )
    return detection, measurements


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


def _measurement(hearing: Hearing, found: Arrival, hex_id: str, floor: ErrorFloor) -> Measurement:
    downlink = hearing.path.downlink
    assert downlink
    toa_ns, foa_hz = hearing.at_satellite(found.time_s, found.offset_hz)
    since_s = (toa_ns - downlink.arc.time_ns) / NS
    toa_bias_s, foa_bias_hz = downlink.bias_sigmas(foa_hz)
    return Measurement(
        antenna=hearing.path.antenna,
        satellite=hearing.path.satellite,
        hex_id=hex_id,
        toa_ns=toa_ns,
        foa_hz=float(foa_hz),
        toa_sigma_s=found.time_sigma_s,
        foa_sigma_hz=found.offset_sigma_hz,
        cn0_dbhz=round(found.cn0_dbhz, 2),
        satellite_position_m=tuple(downlink.arc.position_m(since_s).tolist()),
        satellite_velocity_mps=tuple(downlink.arc.velocity_mps(since_s).tolist()),
        toa_bias_sigma_s=float(np.hypot(toa_bias_s, floor.toa_s)),
        foa_bias_sigma_hz=float(np.hypot(foa_bias_hz, floor.foa_hz)),
        host_clock=hearing.path.host_clock,
    )
