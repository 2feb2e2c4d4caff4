"""The path from a satellite's receive antenna, through its repeater, down to the station."""

import numpy as np

from meolut.arrays import Floats
from meolut.beacon.band import BAND_CENTER_HZ
from meolut.geo import Vector
from meolut.geo.atmosphere import ionosphere_m, troposphere_m
from meolut.geo.catalogue import Repeater
from meolut.geo.light import C_MPS, light_time_s
from meolut.geo.orbits.arc import Arc
from meolut.geo.timescale import NS, to_ns

_OFFSETS_S = np.array([-1.0, 0.0, 1.0])
# An orbit's velocity error is about its position error times the satellite's angular rate.
_ANGULAR_RATE_RAD_S = 1.1e-4


class Downlink:
    """One satellite's repeater and downlink to the station, valid within a second of the arc's time."""

    def __init__(self, arc: Arc, repeater: Repeater, station_m: Floats, atmosphere: bool = False) -> None:
        self.arc, self.repeater = arc, repeater
        delays_s = light_time_s(arc.position_m, station_m, _OFFSETS_S)
        if atmosphere:
            # What matters is the carrier's rate; the sign of a few metres in the modulation's delay does not.
            satellite_m = arc.position_m(_OFFSETS_S)
            freq_hz = repeater.downlink_hz(BAND_CENTER_HZ)
            delays_s += (
                troposphere_m(station_m, satellite_m) - ionosphere_m(station_m, satellite_m, arc.time_ns, freq_hz)
            ) / C_MPS
        before_s, self._delay_s, after_s = map(float, delays_s)
        self.delay_rate = (after_s - before_s) / 2
        self._delay_acceleration_per_s = after_s - 2 * self._delay_s + before_s
        up = station_m / np.linalg.norm(station_m)
        line_m = arc.position_m() - station_m
        self.elevation_deg = float(np.degrees(np.arcsin(line_m @ up / np.linalg.norm(line_m))))

    def to_satellite(self, ground_ns: int, ground_hz: float) -> tuple[int, float]:
        """The TOA and FOA at the satellite of a signal that reached the ground at that time and frequency."""
        since_s = (ground_ns - self.arc.time_ns) / NS
        delay_s = self._delay_s + since_s * (self.delay_rate + since_s * self._delay_acceleration_per_s / 2)
        relayed_hz = ground_hz / (1 - self.delay_rate - since_s * self._delay_acceleration_per_s)
        return ground_ns - to_ns(delay_s + self.repeater.delay_s), self.repeater.uplink_hz(relayed_hz)

    def to_ground(self, toa_ns: int, foa_hz: float) -> tuple[int, float]:
        """The time and frequency on the ground of a signal with that TOA and FOA at the satellite."""
        since_s = (toa_ns - self.arc.time_ns) / NS + self._delay_s
        delay_s = self._delay_s + since_s * self.delay_rate + self.repeater.delay_s
        ground_hz = self.repeater.downlink_hz(foa_hz) * (1 - self.delay_rate - since_s * self._delay_acceleration_per_s)
        return toa_ns + to_ns(delay_s), ground_hz

    def state(self, time_ns: int) -> tuple[Vector, Vector]:
        """The satellite's position and velocity."""
        since_s = (time_ns - self.arc.time_ns) / NS
        return tuple(self.arc.position_m(since_s).tolist()), tuple(self.arc.velocity_mps(since_s).tolist())

    def own_drift_hz_s(self, foa_hz: float) -> float:
        """The Doppler rate of the downlink alone, in the uplink's sense."""
        return (
            (1 if self.repeater.inverted else -1) * self.repeater.downlink_hz(foa_hz) * self._delay_acceleration_per_s
        )

    def drift_hz_s(self, foa_hz: float) -> float:
        """The Doppler rate of the uplink and the downlink together, for a beacon at the station."""
        return self.own_drift_hz_s(foa_hz) - foa_hz * self._delay_acceleration_per_s

    def bias_sigmas(self, foa_hz: float) -> tuple[float, float]:
        """The standard deviations in seconds and hertz that the errors of the orbit and the repeater cause."""
        along_s, moving_s = np.maximum(self.arc.error_m, [0, self.arc.motion_error_m]) / np.sqrt(3) / C_MPS
        both_hz = self.repeater.downlink_hz(foa_hz) + foa_hz
        return (
            float(np.hypot(2 * along_s, self.repeater.delay_sigma_s)),
            float(np.hypot(moving_s * _ANGULAR_RATE_RAD_S * both_hz, self.repeater.translation_sigma_hz)),
        )
