"""Steers an array's beams from the orbits."""

import contextlib
from collections.abc import Callable, Mapping

import numpy as np

from meolut.acquisition.history import PointingHistory
from meolut.arrays import Array
from meolut.dsp import beams
from meolut.geo.frames import enu_axes
from meolut.geo.orbits import NoOrbitError, Orbits
from meolut.geo.orbits.arc import Arc
from meolut.geo.timescale import NS
from meolut.settings.antennas import Antenna
from meolut.settings.station import Station

_ARC_NS = 20 * NS


class Steering:
    """Gives an array's beam weights at any time, and notes in `histories` when each satellite's beam is unambiguous."""

    def __init__(
        self, station: Station, antenna: Antenna, orbits: Callable[[], Orbits], histories: Mapping[str, PointingHistory]
    ):
        self._station, self._orbits, self._histories = station, orbits, histories
        self._elements_m = np.array([(e.east_m, e.north_m, e.up_m) for e in antenna.elements])
        self._gains = np.array(
            [10 ** (e.gain_db / 20) * np.exp(1j * np.radians(e.phase_deg)) for e in antenna.elements]
        )
        self._axes = enu_axes(station.station.lat, station.station.lon)
        self._arcs: dict[str, Arc] = {}
        self._arcs_ns = -_ARC_NS

    def __call__(self, time_ns: int) -> tuple[list[str], Array]:
        """The satellites in view at that time, and a row of element weights for each."""
        if abs(time_ns - self._arcs_ns) >= _ARC_NS:
            self._arcs, self._arcs_ns = {}, time_ns
            for name in self._histories:
                with contextlib.suppress(NoOrbitError):
                    self._arcs[name] = self._orbits().arc(name, time_ns)
        tracking, directions = self._station.tracking, {}
        for name, arc in self._arcs.items():
            line_m = self._axes @ (arc.position_m((time_ns - arc.time_ns) / NS) - self._station.station.position_m)
            if line_m[2] > np.sin(np.radians(tracking.mask_deg)) * np.linalg.norm(line_m):
                directions[name] = line_m / np.linalg.norm(line_m)
        if not directions:
            # With no orbits the first element stands in for a beam, so that strong beacons are still decoded.
            name = next(iter(self._histories))
            self._histories[name].set(time_ns, None)
            return [name], np.eye(1, len(self._gains), dtype=np.complex64)
        weights, confused = beams.steer(self._elements_m, self._gains, directions, tracking.downlink_hz)
        for name, history in self._histories.items():
            # A snippet may start a little before its beam does.
            history.set(
                time_ns - NS * (name in directions), name if name in directions and name not in confused else None
            )
        return list(directions), weights
