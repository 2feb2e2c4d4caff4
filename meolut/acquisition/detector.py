"""Finds the plain carrier that opens a burst: a peak in time and frequency that was not there before."""

from typing import NamedTuple

import numpy as np

from meolut.arrays import Array
from meolut.compiled import kernel
from meolut.dsp import packed
from meolut.dsp.spectra import Spectra

# The detection threshold over the noise floor. Noise passes it a few times a second across the band, and a 25 dB-Hz
# carrier averages about 38.
_THRESHOLD = 12.5
# The floor is measured in every frame, over three blocks of 530 Hz.
_FLOOR_BINS = 128
# A frame this far back ends before the burst begins.
_BEFORE_FRAMES = 4
_ONSET = 2.5
# A burst that began before the stream did peaks no later than this, and shows no onset.
OPENING_FRAMES = 5
# A carrier that starts within a frame has spectral skirts, which peak a frame before it does. Cancelling a skirt first
# would subtract a wrong model and hide the carrier, so skirts are not reported.
_SKIRT_BINS, _OVER_SKIRT = 14, 4.0


class Peak(NamedTuple):
    """A candidate carrier: its power, where it lies in the ring buffer, and its power over the noise floor."""

    power: float
    frame: int
    bin: int
    over_floor: float


def peaks(spectra: Spectra, frame: int, low_bin: int, high_bin: int) -> list[Peak]:
    """The candidate carriers in one frame, strongest first. The frame after `frame` must exist."""
    ring, zero = spectra.ring, spectra.zero_bin
    before, previous, now, following = (
        ring[j % len(ring)] if j >= spectra.oldest_frame else np.zeros_like(ring[0])
        for j in (frame - _BEFORE_FRAMES if frame > OPENING_FRAMES else -1, frame - 1, frame, frame + 1)
    )
    low = max(low_bin + zero, _SKIRT_BINS)
    high = min(high_bin + zero, spectra.width - _SKIRT_BINS)
    if high - low < 8:
        return []
    found = _peaks(before, previous, now, following, low, high)
    return sorted((Peak(power, frame, k - zero, over_floor) for power, k, over_floor in found), reverse=True)


@kernel
def _max_power(row: Array, k: int, reach: int) -> float:
    top = np.float32(0)
    for n in range(k - reach, k + reach + 1):
        top = max(top, packed.power(row[n]))
    return float(top)


@kernel
def _peaks(
    before: Array, previous: Array, now: Array, following: Array, low: int, high: int
) -> list[tuple[float, int, float]]:
    power = packed.powers(now[low:high])
    # A geometric mean ignores the carriers in it, and a float's bits are a good enough logarithm.
    bits = power.view(np.int32)
    blocks = max(len(power) // _FLOOR_BINS, 1)
    edges = np.arange(blocks + 1) * len(power) // blocks
    log2, strongest = np.empty(blocks), np.empty(blocks, np.int32)
    for b in range(blocks):
        block = bits[edges[b] : edges[b + 1]]
        total = 0
        top = np.int32(0)
        for k in range(len(block)):
            total += block[k]
            top = max(top, block[k])
        log2[b], strongest[b] = total / len(block), top
    highest = strongest.view(np.float32)
    found = []
    for b in range(blocks):
        threshold = _THRESHOLD * 1.781 * 2 ** (log2[max(b - 1, 0) : b + 2].mean() / 2**23 - 126.943)
        for k in range(edges[b], edges[b + 1] if highest[b] > threshold else 0):
            if power[k] > threshold:
                at = low + k
                peak = _max_power(now, at, 0)
                rival = max(_max_power(now, at, 2), _max_power(previous, at, 1), _max_power(following, at, 1))
                rising = _max_power(following, at, _SKIRT_BINS)
                skirt = rising > max(_OVER_SKIRT * peak, _ONSET * _max_power(before, at, _SKIRT_BINS))
                if peak >= rival and peak > _ONSET * _max_power(before, at, 2) and not skirt:
                    found.append((peak, at, _THRESHOLD * peak / threshold))
    return found
