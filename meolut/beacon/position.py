"""Positions encoded in messages: a coarse grid point, and in long messages an offset from it."""

from collections.abc import Sequence
from dataclasses import dataclass

from meolut.beacon.layout import Reading, Values
from meolut.beacon.word import Word

_LIMITS_ARCSEC = (90 * 3600, 180 * 3600)
_NAMES = ("lat", "lon")


@dataclass(frozen=True)
class Axis:
    """The encoding of one angle: a hemisphere bit at `first`, then parts that each have a width in bits and a step in
    arc seconds.
    """

    first: int
    parts: Sequence[tuple[int, float]]
    default: str

    @property
    def last(self) -> int:
        """The number of its last bit."""
        return self.first + len(self.default) - 1

    def get(self, word: Word) -> tuple[int, float]:
        """The hemisphere bit, and the angle in arc seconds."""
        at, arcsec = self.first + 1, 0.0
        for width, step in self.parts:
            arcsec += step * word.get(at, at + width - 1)
            at += width
        return word.get(self.first, self.first), arcsec

    def put(self, word: Word, sign_bit: bool, arcsec: float) -> float:
        """Writes an angle, and returns it as rounded."""
        finest = self.parts[-1][1]
        rest = rounded = (arcsec + finest / 2) // finest * finest
        word.put(self.first, self.first, sign_bit)
        at = self.first + 1
        for width, step in self.parts:
            count, rest = divmod(rest, step)
            word.put(at, at + width - 1, int(count))
            at += width
        return rounded


def offset(first: int, minute_bits: int) -> Axis:
    """The axis of an offset in minutes and seconds from the coarse position."""
    return Axis(first, ((minute_bits, 60), (4, 4)), "1" + "0" * minute_bits + "1111")


@dataclass(frozen=True)
class Position:
    """Latitude and longitude. The "no position" default reads as None."""

    coarse: tuple[Axis, Axis]
    offsets: tuple[Axis, Axis] | None = None
    # The bits mean something else, as in a cancellation, but the ID still takes the default.
    unused: bool = False

    def read(self, word: Word, found: Reading) -> None:
        """Adds `lat`, `lon` and `position_step_deg` to `found`."""
        found.values.update(lat=None, lon=None)
        found.id_defaults.update({axis.first: axis.default for axis in self.coarse})
        if self.unused or self.coarse[1].last > found.last_bit:
            return
        # Some beacons set the hemisphere bit of the default; no real angle looks like the rest of it.
        if all(word.has(axis.first + 1, axis.default[1:]) for axis in self.coarse):
            found.expected.update({axis.first: axis.default for axis in self.offsets or ()})
            return
        angles, step_arcsec = [], self.coarse[0].parts[-1][1]
        # All but older beacons take the nearest grid point, so an offset's minutes reach half a step at most.
        reach_bits = int(step_arcsec / 120).bit_length()
        found.usual.update({axis.first + 1: "0" * (axis.parts[0][0] - reach_bits) for axis in self.offsets or ()})
        for index, axis in enumerate(self.coarse):
            negative, arcsec = axis.get(word)
            fine = self.offsets[index] if self.offsets else None
            if fine and fine.last <= found.last_bit and not word.has(fine.last - 3, "1111"):
                plus, change_arcsec = fine.get(word)
                arcsec += change_arcsec if plus else -change_arcsec
            else:
                fine = None
            if abs(arcsec) > _LIMITS_ARCSEC[index]:
                found.oddities.append("the encoded position is impossible")
                return
            angles.append((-arcsec if negative else arcsec) / 3600 + 0.0)
            step_arcsec = 4 if fine and (index == 0 or step_arcsec == 4) else axis.parts[-1][1]
        found.values.update(lat=angles[0], lon=angles[1], position_step_deg=step_arcsec / 3600)

    def write(self, word: Word, values: Values) -> None:
        """Encodes `lat` and `lon`, or the default for no position."""
        if self.unused:
            return
        if values.get("lat") is None or values.get("lon") is None:
            for axis in (*self.coarse, *(self.offsets or ())):
                word.set(axis.first, axis.default)
            return
        for index, axis in enumerate(self.coarse):
            degrees = values[_NAMES[index]]
            arcsec = abs(degrees) * 3600
            if not arcsec <= _LIMITS_ARCSEC[index]:
                raise ValueError(f"{_NAMES[index]} {degrees} is out of range")
            grid_arcsec = axis.put(word, degrees < 0, arcsec)
            if self.offsets:
                change_arcsec = (arcsec + 2) // 4 * 4 - grid_arcsec
                self.offsets[index].put(word, change_arcsec >= 0, abs(change_arcsec))
