"""The front end's ring buffer, kept as overlapping spectra.

One transform then serves three ends: its power shows carriers, a slice of it transforms back into a narrow
snippet, and a rebuilt burst can be taken out of it again. Time is cut into hops of 80 ms. Frame `j` spans
hops `j - 2` to `j` under a Hann window, and three overlapping windows sum to a constant.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Samples
from meolut.compiled import kernel
from meolut.dsp import fourier, packed

HOP_S = 0.08
_TONE_OVER_FLOOR = 3.0
_TONE_SKIRT_BINS = 2
_THIRDS = np.exp(-2j * np.pi * np.arange(3) / 3).astype(np.complex64)


class Patch(NamedTuple):
    """Consecutive frames of the bins about `centre_bin`."""

    first_frame: int
    centre_bin: int
    bins: Samples


@cache
def _hann(size: int) -> Array:
    """A Hann window, scaled so that a bin's value does not depend on the transform's size."""
    return np.asarray(np.sin(np.pi * np.arange(size) / size) ** 2 / size, np.float32)


@cache
def _taper(width: int) -> Array:
    edge = np.minimum((width / 2 - np.abs(np.arange(width) - width // 2)) / (0.05 * width), 1)
    return np.asarray(np.sin(np.pi / 2 * edge) ** 2, np.float32)


def _hop(rate_hz: float) -> int:
    """The samples in a hop. A rate that is corrected for its crystal keeps the nominal rate's fast transform size."""
    exact, rounded = round(rate_hz * HOP_S), round(float(f"{rate_hz:.3e}") * HOP_S)
    return rounded if abs(rounded - exact) < 3e-4 * exact else exact


class Spectra:
    """A ring buffer of short-time spectra over `band_hz`, with a row for each frame and a column for each bin."""

    def __init__(self, rate_hz: float, band_hz: tuple[float, float], capacity_s: float) -> None:
        self.hop = _hop(rate_hz)
        self.bin_hz = rate_hz / (3 * self.hop)
        low, high = (min(max(int(hz / self.bin_hz), -(3 * self.hop // 2)), 3 * self.hop // 2) for hz in band_hz)
        # Where 0 Hz lies in a row, or would.
        self.zero_bin, self.width = -low, max(high - low, 0)
        # Packed values. Untouched rows take no memory.
        self.ring = np.zeros((round(capacity_s / HOP_S), self.width), np.uint32)
        self.frames = 0
        # Frames before this one hold no padding from after the end.
        self.whole_frames = 0
        self._recent = np.zeros((3, self.hop), np.complex64)

    @property
    def oldest_frame(self) -> int:
        """The number of the oldest frame that is still held."""
        return max(self.frames - len(self.ring), 0)

    def append(self, hop: Samples) -> None:
        """Takes one hop of samples; fewer are padded with zeros."""
        # The last three hops take turns in `_recent`, so nothing is moved along.
        newest = self._recent[self.frames % 3]
        newest[: len(hop)], newest[len(hop) :] = hop, 0
        plan = fourier.plan(3 * self.hop)
        _window(self._recent, self.frames + 1, _hann(3 * self.hop), plan.input_array)
        plan.execute()
        spectrum = plan.output_array
        row = self.ring[self.frames % len(self.ring)]
        below = min(max(self.zero_bin, 0), self.width)
        packed.pack(spectrum[-self.zero_bin :], row[:below])
        packed.pack(spectrum[max(-self.zero_bin, 0) :], row[below:])
        self.frames += 1
        self.whole_frames += len(hop) == self.hop

    def evenly_divided(self, points: int, bins: tuple[int, int]) -> tuple[int, int]:
        """The middle of those bins that the ring holds, such that `points` sub-bands of equal width fill it."""
        low, high = max(bins[0], -self.zero_bin), min(bins[1], self.width - self.zero_bin)
        spare = (high - low) % points
        return low + spare // 2, high - (spare - spare // 2)

    def recent_power(self, points: int, bins: tuple[int, int]) -> Array:
        """The peak power in each of `points` sub-bands over the newest frames, in which no burst is yet cancelled."""
        low, high = (edge + self.zero_bin for edge in self.evenly_divided(points, bins))
        frames = range(self.frames - 1, max(self.frames - 9, 1), -3)
        rows = (packed.powers(self.ring[j % len(self.ring), low:high]).reshape(points, -1) for j in frames)
        return np.asarray(np.max([row @ np.ones(row.shape[1], np.float32) for row in rows], axis=0))

    def cut(self, first_hop: int, hops: int, centre_bin: int, width: int) -> Patch:
        """The frames that cover those hops, around a centre bin. Whatever the ring does not hold is zero."""
        patch = Patch(first_hop, centre_bin, np.empty((hops + 2, width), np.complex64))
        held = self._overlap(patch)
        if sum(len(mine) for _, mine, _ in held) < patch.bins.size:
            patch.bins[:] = 0
        for row, mine, theirs in held:
            packed.unpack(mine, patch.bins[row, theirs])
        return patch

    def subtract(self, patch: Patch) -> None:
        """Subtracts a patch from the ring."""
        for row, mine, theirs in self._overlap(patch):
            packed.subtract(patch.bins[row, theirs], mine)

    def silence_tones(self, patch: Patch) -> None:
        """Zeroes a patch's bins that are strong in every frame, since no burst lasts that long. The centre is kept."""
        rows = patch.bins[max(2 - patch.first_frame, 0) : max(self.whole_frames - patch.first_frame, 0)]
        if len(rows) < 9:
            return
        quietest = _quietest_power(rows)
        # The least of n noise powers has a median of ln(2) / n times their mean.
        floor = np.partition(quietest[::8], len(quietest) // 16)[len(quietest) // 16] * len(rows) / np.log(2)
        tones = np.flatnonzero(quietest > _TONE_OVER_FLOOR * floor)
        # Wide stretches are a shaped noise floor, or the only part of the patch that the recording covers.
        if 0 < len(tones) < len(quietest) // 20:
            tones = np.unique(tones[:, None] + np.arange(-_TONE_SKIRT_BINS, _TONE_SKIRT_BINS + 1))
            patch.bins[:, tones[np.abs(tones - len(quietest) // 2) > 2] % len(quietest)] = 0

    def _overlap(self, patch: Patch) -> list[tuple[int, Array, slice]]:
        frames, width = patch.bins.shape
        start = self.zero_bin + patch.centre_bin - width // 2
        low, high = max(start, 0), min(start + width, self.width)
        held = range(max(patch.first_frame, self.oldest_frame), min(patch.first_frame + frames, self.frames))
        theirs = slice(low - start, high - start)
        return [(j - patch.first_frame, self.ring[j % len(self.ring), low:high], theirs) for j in held if low < high]


def _frame_phases(first_frame: int, frames: int, centre_bin: int) -> Array:
    """What keeps the mixer's phase continuous from frame to frame."""
    return np.asarray(_THIRDS[np.arange(first_frame - 2, first_frame - 2 + frames) * centre_bin % 3])


def to_samples(patch: Patch) -> Samples:
    """The signal about the centre bin, from the start of hop `first_frame`, at a third of the width per hop."""
    frames, width = patch.bins.shape
    out = np.empty((frames - 2, width // 3), np.complex64)
    add_frames(patch, out, 0)
    return out.ravel()


def add_frames(patch: Patch, hops: Samples, lead: int) -> None:
    """Overlaps the frames into `hops`, whose first row is hop `first_frame - lead`."""
    frames, width = patch.bins.shape
    plan = fourier.plan(width, inverse=True)
    for row, phase in enumerate(_frame_phases(patch.first_frame, frames, patch.centre_bin) / np.float32(1.5)):
        _apply_window(patch.bins[row], _taper(width), phase, width // 2, plan.input_array)
        plan.execute()
        _overlap_add(plan.output_array.reshape(3, -1), row + lead, hops)


def to_patch(samples: Samples, first_hop: int, centre_bin: int, width: int) -> Patch:
    """The frames of those samples, which is the reverse of `to_samples`."""
    hop, plan = width // 3, fourier.plan(width)
    padded = np.zeros(len(samples) + 4 * hop, np.complex64)
    padded[2 * hop : -2 * hop] = samples
    bins = np.zeros((len(samples) // hop + 2, width), np.complex64)
    nonzero = _nonzero_hops(padded.reshape(-1, hop))
    for row, phase in enumerate(_frame_phases(first_hop, len(bins), centre_bin).conj()):
        if not any(nonzero[row : row + 3]):
            continue
        _apply_window(padded[row * hop : row * hop + width], _hann(width), phase, 0, plan.input_array)
        plan.execute()
        bins[row, : width // 2], bins[row, width // 2 :] = (
            plan.output_array[width // 2 :],
            plan.output_array[: width // 2],
        )
    return Patch(first_hop, centre_bin, bins)


@kernel
def _nonzero_hops(hops: Array) -> list[bool]:
    return [hop.any() for hop in hops]


@kernel
def _window(hops: Array, oldest: int, window: Array, out: Array) -> None:
    size = hops.shape[1]
    for third in range(3):
        source, weights, target = hops[(oldest + third) % 3], window[third * size :], out[third * size :]
        for n in range(size):
            target[n] = complex(source[n].real * weights[n], source[n].imag * weights[n])


@kernel
def _apply_window(values: Array, window: Array, gain: complex, first: int, out: Array) -> None:
    """The product of the values, the window and the gain, rotated to start at index `first`."""
    rest = len(values) - first
    for source, weights, target in (
        (values[first:], window[first:], out[:rest]),
        (values[:first], window[:first], out[rest:]),
    ):
        for n in range(len(target)):
            turned = source[n] * gain
            target[n] = complex(turned.real * weights[n], turned.imag * weights[n])


@kernel
def _overlap_add(thirds: Array, frame: int, hops: Array) -> None:
    """Adds a frame's thirds to their hops. Its last third is the first to reach a hop, so none needs clearing."""
    for third in range(max(2 - frame, 0), min(len(hops) + 2 - frame, 3)):
        source = thirds[third].view(np.float32)
        target = hops[frame + third - 2].view(np.float32)
        for n in range(len(target)):
            target[n] = source[n] if third == 2 else target[n] + source[n]


@kernel
def _quietest_power(rows: Array) -> Array:
    least = np.full(rows.shape[1], np.float32(3e38))
    for j in range(len(rows)):
        for k in range(len(least)):
            least[k] = min(least[k], rows[j, k].real ** 2 + rows[j, k].imag ** 2)
    return least
