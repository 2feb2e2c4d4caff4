"""Gives the copies that a wide-beam antenna heard their satellites, and says where the unheard ones should lie."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from meolut.beacon.band import BAND_CENTER_HZ
from meolut.dsp.tuning import CRYSTAL_HZ, SEARCH_HZ
from meolut.estimation import model
from meolut.estimation.assignment import Copies, assign
from meolut.estimation.batch import SCALE
from meolut.geo.downlink import Downlink
from meolut.geo.timescale import NS, to_ns
from meolut.observables.channel import ChannelObservation
from meolut.observables.grouping import BurstGroup
from meolut.observables.relay import RelayPath, RelayPaths

# Bounds the work; no more satellites of one system are ever in view.
MAX_COPIES = 16
_CRYSTAL_SIGMA = 5e-5
_SAME_COPY_NS, _SAME_COPY_HZ = 100_000, 50.0
# A time and a frequency on the ground.
Arrival = tuple[int, float]


class MissingCopy(NamedTuple):
    """Where on the ground a copy should lie that the detector has not found."""

    path: RelayPath
    time_ns: int
    center_hz: float


def name_satellites(burst: BurstGroup, paths: RelayPaths) -> list[MissingCopy]:
    """Assigns satellites to a burst's wide-beam copies, and returns the copies that should be looked for."""
    antennas = sorted({observation.path.antenna for observation, _ in burst.heard if observation.path.wide_beam})
    return [missing for antenna in antennas for missing in _one_antenna(burst, antenna, paths)]


def _one_antenna(burst: BurstGroup, antenna: str, paths: RelayPaths) -> Iterator[MissingCopy]:
    own = [(h, match) for h, match in burst.heard if h.path.antenna == antenna and not match.mirrored]
    own = sorted(own, key=lambda pair: -pair[1].demodulated.demodulation.cn0_dbhz)[:MAX_COPIES]
    copies = [h.at_ground(match.time_s, match.demodulated.demodulation.offset_hz) for h, match in own]
    overhead = paths.in_view(own[0][0].path, copies[0][0]) if own else []
    downlinks = [path.downlink for path in overhead if path.downlink]
    if not (found := identify(copies, downlinks)) and own and burst.combination.decoded:
        first = own[0][0]
        matches = first.generation.copies_in(first.snippet, burst.combination)
        arrivals = (first.at_ground(m.time_s, m.demodulated.demodulation.offset_hz) for m in matches)
        more = [new for new in arrivals if not any(_is_same(new, old) for old in copies)][: MAX_COPIES - len(copies)]
        if more and not (found := identify([*copies, *more], downlinks)):
            # Other stations may yet name their satellites.
            yield from (MissingCopy(first.path, *arrival) for arrival in more)
    if not found:
        return
    satellites, expected = found[0][: len(own)], found[1]
    for pair, satellite in zip(own, satellites, strict=True):
        if satellite >= 0:
            named = ChannelObservation(overhead[satellite], pair[0].snippet)
            burst.heard[[h for h, _ in burst.heard].index(pair[0])] = named, pair[1]
    for satellite, arrival in enumerate(expected):
        if arrival and satellite not in satellites:
            yield MissingCopy(overhead[satellite], *arrival)


def _is_same(a: Arrival, b: Arrival) -> bool:
    return abs(a[0] - b[0]) < _SAME_COPY_NS and abs(a[1] - b[1]) < _SAME_COPY_HZ


def identify(
    copies: Sequence[Arrival], downlinks: Sequence[Downlink]
) -> tuple[tuple[int, ...], list[Arrival | None]] | None:
    """Each copy's index in `downlinks`, or -1; and the arrival expected by each downlink that the beacon can see.

    The copies come strongest first. The result is None unless three of them are certain.
    """
    if min(len(copies), len(downlinks)) < 3:
        return None
    (first_ns, first_hz) = copies[0]
    toas_ns = [downlink.to_satellite(*copies[0])[0] for downlink in downlinks]
    states = np.array([downlink.state(toa_ns) for downlink, toa_ns in zip(downlinks, toas_ns, strict=True)])
    satellites = model.satellite_states(states[:, 0], states[:, 1])
    # Times and frequencies count from the first copy's. `down` is what each downlink adds to the middle of the band.
    ground = np.transpose([((time_ns - first_ns) / NS, freq_hz - first_hz) for time_ns, freq_hz in copies])
    down_hz = [way.to_ground(ns, BAND_CENTER_HZ)[1] - first_hz for way, ns in zip(downlinks, toas_ns, strict=True)]
    down = np.array([[(first_ns - toa_ns) / NS for toa_ns in toas_ns], down_hz])
    uplink = ground[..., None] - down[:, None]
    scale = SCALE[:, None, None]
    bias_sigma = np.transpose([downlink.bias_sigmas(BAND_CENTER_HZ) for downlink in downlinks])[:, None]
    crystal = _CRYSTAL_SIGMA * ground[..., None]
    possible = np.abs(uplink[1]) < SEARCH_HZ + CRYSTAL_HZ
    parts = np.broadcast_arrays(scale * uplink, np.abs(scale) * bias_sigma, scale * crystal)
    if not (found := assign([Copies(satellites, possible, *map(np.array, parts))])):
        return None
    chosen = np.array(found.satellites[0])
    still = np.zeros(len(downlinks))
    expected = model.predict(satellites, found.state[None], still, still)[0][:2] / SCALE[:, None] + down
    heard = expected[:, chosen[chosen >= 0]]
    residuals = ground[:, chosen >= 0] - expected[:, chosen[chosen >= 0]]
    # A crystal's error stretches the frequencies on the ground, which matters between downlinks far apart.
    spread_hz = heard[1] - heard[1].mean()
    stretch = spread_hz @ residuals[1] / (spread_hz @ spread_hz + (2.0 / _CRYSTAL_SIGMA) ** 2)
    expected[1], residuals[1] = expected[1] * (1 + stretch), residuals[1] - stretch * heard[1]
    expected += np.median(residuals, axis=1, keepdims=True)
    seen = model.visible(satellites, found.state[:1])[:, 0]
    return found.satellites[0], [
        (first_ns + to_ns(time_s), first_hz + freq_hz) if in_view else None
        for (time_s, freq_hz), in_view in zip(expected.T.tolist(), seen, strict=True)
    ]
