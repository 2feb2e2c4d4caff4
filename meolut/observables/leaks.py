"""Recognises a signal that has leaked from its own satellite's beam into another's."""

from collections.abc import Sequence
from typing import NamedTuple

from meolut.geo.timescale import to_ns
from meolut.observables.channel import ChannelObservation
from meolut.waveforms.snippet import Demodulation

# One array has one clock, so two copies of a signal differ only by their measuring noise.
_SAME_NS, _SAME_HZ = to_ns(0.035), 2.5
# This far under its strongest beam a burst may be a blend of leaks that matches no one of them, and adds little anyway.
_FAINT = 10 ** (-15 / 20)


class _Copy(NamedTuple):
    array: str
    ground_ns: int
    ground_hz: float
    amplitude: float


def suspected_leaks(heard: Sequence[tuple[ChannelObservation, Demodulation]]) -> list[ChannelObservation]:
    """Those of one burst's observations that are leaks, or too weak to be told from one."""
    faint = [
        observation
        for observation, mine in heard
        if observation.path.array
        and any(
            h.path.array == observation.path.array and mine.amplitude < _FAINT * other.amplitude for h, other in heard
        )
    ]
    return [*leaked(heard), *faint]


def leaked(heard: Sequence[tuple[ChannelObservation, Demodulation]]) -> list[ChannelObservation]:
    """The observations of which another beam of the same array holds a stronger copy."""
    copies = {
        observation: _Copy(
            observation.path.array, *observation.at_ground(burst.time_s, burst.offset_hz), burst.amplitude
        )
        for observation, burst in heard
        if observation.path.array
    }
    return [
        observation
        for observation, mine in copies.items()
        if any(
            abs(other.ground_hz - mine.ground_hz) < _SAME_HZ
            and abs(other.ground_ns - mine.ground_ns) < _SAME_NS
            and other.array == mine.array
            and other.amplitude > mine.amplitude
            for other in copies.values()
        )
    ]
