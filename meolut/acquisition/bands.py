"""Which parts of a recording to search when no station file says where the band lies."""

from typing import NamedTuple

import numpy as np

from meolut.dsp.ddc import plan
from meolut.dsp.tuning import SEARCH_HZ
from meolut.recordings.recording import Recording
from meolut.waveforms.sgb.search import MIN_RATE_HZ

KNOWN_HZ = {
    406.05e6: "the 406 MHz band",
    1544.1e6: "Galileo's downlink",
    1544.21e6: "BeiDou's downlink",
    1544.5e6: "the low-orbit and geostationary downlink",
    1544.9e6: "GLONASS's downlink",
}
_USUAL_IF_HZ = 70e6
_TILE_HZ = 2 * SEARCH_HZ - 4e3
# Each band costs about a fiftieth of real time, so a whole recording is searched only up to this rate.
_MAX_TILED_RATE_HZ = 21e6
# The second generation costs five times as much again, so it is sought everywhere only up to this many band-seconds.
_MAX_SPREAD_BAND_S = 600


class Band(NamedTuple):
    """One part of a recording to search: it is shifted down by `shift_hz`, and searched from `low_hz` to `high_hz`."""

    shift_hz: float
    low_hz: float = -SEARCH_HZ
    high_hz: float = SEARCH_HZ
    # Where second-generation bursts are sought.
    sgb_offsets_hz: tuple[float, ...] = (0.0,)


def _across(edge_hz: float, low_hz: float) -> tuple[float, ...]:
    """The centres of the second-generation searches that cover a narrow recording. Each tolerates 16 kHz of offset."""
    steps = np.arange(-int(edge_hz // 28e3), int(edge_hz // 28e3) + 1) * 28e3
    return tuple(steps[steps > low_hz].tolist())


def choose(recording: Recording, center_hz: float | None) -> tuple[list[Band], str]:
    """The bands in which to search a recording, and a description of them for the user."""
    edge_hz = recording.rate_hz / 2
    is_complex = recording.encoding.is_complex
    low_hz = -edge_hz if is_complex else 0.0
    everything = f"all {(edge_hz - low_hz) / 1e3:g} kHz of it"
    if plan(recording.rate_hz) == (1,):
        return [Band(0.0, low_hz, edge_hz, _across(edge_hz, low_hz) * (recording.rate_hz >= MIN_RATE_HZ))], everything
    known = {hz - center_hz: name for hz, name in KNOWN_HZ.items() if center_hz and abs(hz - center_hz) < edge_hz}
    if known and is_complex:
        # With I and Q swapped, a band lies on the other side of the centre.
        found = [Band(shift_hz) for shift_hz in sorted({sign * shift_hz for shift_hz in known for sign in (1, -1)})]
        # A plain crystal can move a downlink by more than its own width.
        for shift_hz in (hz + n * _TILE_HZ for hz in known for n in (-1, 1, -2, 2) if center_hz and center_hz > 1e9):
            if abs(shift_hz) < edge_hz and all(abs(shift_hz - band.shift_hz) > 5e3 for band in found):
                found.append(Band(shift_hz, sgb_offsets_hz=()))
        return found, f"{' and '.join(known.values())}, also as if I and Q were swapped"
    if recording.rate_hz > _MAX_TILED_RATE_HZ:
        shift_hz = 0.0 if is_complex else _USUAL_IF_HZ
        return [
            Band(shift_hz)
        ], f"only {2 * SEARCH_HZ / 1e3:g} kHz at {shift_hz / 1e6:g} MHz (set another with --offset)"
    count = int(np.ceil((edge_hz - low_hz) / _TILE_HZ))
    offsets_hz = (-42e3, -14e3, 14e3, 42e3) * (count * recording.count / recording.rate_hz < _MAX_SPREAD_BAND_S)
    return [
        Band(low_hz + (n + 0.5) * (edge_hz - low_hz) / count, sgb_offsets_hz=offsets_hz) for n in range(count)
    ], everything
