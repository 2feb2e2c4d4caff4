"""Gives the copies that one fixed antenna heard their satellites, and says where the unheard ones should lie."""

from collections.abc import Iterator
from typing import NamedTuple

from meolut.observables.assignment import assign
from meolut.observables.channel import ChannelObservation
from meolut.observables.grouping import BurstGroup
from meolut.observables.relay import RelayPath, RelayPaths

# Bounds the work; no more satellites of one system are ever in view.
_MAX_COPIES = 16


class MissingCopy(NamedTuple):
    path: RelayPath
    time_ns: int
    center_hz: float


def name_satellites(burst: BurstGroup, paths: RelayPaths) -> list[MissingCopy]:
    """A copy whose satellite is in doubt keeps a path without one, and so gives no measurement."""
    antennas = sorted({observation.path.antenna for observation, _ in burst.heard if observation.path.hears_all})
    return [missing for antenna in antennas for missing in _one_antenna(burst, antenna, paths)]


def _one_antenna(burst: BurstGroup, antenna: str, paths: RelayPaths) -> Iterator[MissingCopy]:
    own = [(h, match) for h, match in burst.heard if h.path.antenna == antenna and not match.mirrored]
    own = sorted(own, key=lambda pair: -pair[1].demodulated.demodulation.cn0_dbhz)[:_MAX_COPIES]
    copies = [h.at_ground(match.time_s, match.demodulated.demodulation.offset_hz) for h, match in own]
    overhead = paths.in_view(own[0][0].path, copies[0][0]) if own else []
    if not (found := assign(copies, [path.downlink for path in overhead if path.downlink])):
        return
    for pair, satellite in zip(own, found.satellites, strict=True):
        if satellite >= 0:
            burst.heard[[h for h, _ in burst.heard].index(pair[0])] = (
                ChannelObservation(overhead[satellite], pair[0].snippet),
                pair[1],
            )
    for satellite, expected in enumerate(found.expected):
        if expected and satellite not in found.satellites:
            yield MissingCopy(overhead[satellite], *expected)
