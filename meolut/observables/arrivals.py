"""Turns the arrivals of a burst on the ground into measurements at the satellites."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from meolut.beacon.band import BAND_CENTER_HZ
from meolut.estimation.receiver_clock import ClockError
from meolut.geo.timescale import NS, to_ns
from meolut.observables import gaps
from meolut.observables.channel import ChannelObservation
from meolut.observables.reference_epoch import remove_lo_drift, to_reference_epoch
from meolut.records import Measurement
from meolut.settings.station import Station
from meolut.waveforms.interface import Arrival, DecodedMessage

# Below the first C/N0, the CAF's peak is too often a false one for any standard deviation to describe. Up to the
# second, a copy this far under the others is also dropped, since it may be a neighbour's sideband.
_MIN_CN0_DBHZ, _SIDEBAND_DB = (18.0, 25.0), 13.0


def inlier_arrivals(
    observations: Sequence[ChannelObservation], arrivals: Sequence[Arrival]
) -> list[tuple[ChannelObservation, Arrival]]:
    """The arrivals on one clock that are strong enough to be trusted, with wider errors if samples were dropped."""
    least_dbhz = np.clip(np.median([found.cn0_dbhz for found in arrivals]) - _SIDEBAND_DB, *_MIN_CN0_DBHZ)
    strong = [(h, found) for h, found in zip(observations, arrivals, strict=True) if found.cn0_dbhz > least_dbhz]
    return _allowing_for_gaps(strong) if observations[0].path.wide_beam else strong


def without_delay_rate(observation: ChannelObservation, arrival: Arrival) -> Arrival:
    """An arrival that was measured with no satellite in mind, less what this path's changing delay does to its time."""
    assert observation.path.downlink
    foa_hz = observation.at_satellite(arrival.time_s, arrival.offset_hz)[1]
    delay_rate = observation.path.downlink.delay_rate + 1 - foa_hz / BAND_CENTER_HZ
    return arrival._replace(
        time_s=arrival.time_s - delay_rate * (arrival.frequency_rate.middle_s if arrival.frequency_rate else 0.0)
    )


def _allowing_for_gaps(arrivals: list[tuple[ChannelObservation, Arrival]]) -> list[tuple[ChannelObservation, Arrival]]:
    copies = [
        ((h.snippet.time_ns - arrivals[0][0].snippet.time_ns) / NS + a.time_s, a.frequency_rate)
        for h, a in arrivals
        if a.frequency_rate
    ]
    return [(h, gaps.widened(found)) for h, found in arrivals] if copies and gaps.crosses_gap(copies) else arrivals


def measurements_of(
    arrivals: Sequence[tuple[ChannelObservation, Arrival]], decoded: DecodedMessage, station: Station, clock: ClockError
) -> list[Measurement]:
    """The measurements of the arrivals on one clock, with that clock's errors removed."""
    rows = [measurement_of(*pair, decoded, station, clock, arrivals[0][0].snippet.time_ns) for pair in arrivals]
    if not rows:
        return []
    set_up = arrivals[0][0].path.set_up
    assert set_up
    return to_reference_epoch(remove_lo_drift(rows) if rows[0].free_running else rows, np.array(set_up.site_m))


def measurement_of(
    observation: ChannelObservation,
    found: Arrival,
    decoded: DecodedMessage | None,
    station: Station,
    clock: ClockError,
    first_ns: int,
) -> Measurement:
    """One arrival's measurement, of a beacon or an interferer. Its clock's rate error is counted from `first_ns`."""
    downlink, set_up = observation.path.downlink, observation.path.set_up
    assert downlink and set_up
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
        hex_id=decoded.hex_id if decoded else "",
        toa_ns=toa_ns - to_ns(set_up.clock_offset_s),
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
        message=decoded.message if decoded else None,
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
