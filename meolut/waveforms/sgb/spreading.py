"""The second-generation burst's spreading codes and waveform."""

from functools import cache

import numpy as np

from meolut.arrays import Array, Bits, Floats

CHIP_RATE_HZ = CHIPS = 38_400
CHIPS_PER_BIT, ARM_BITS, PREAMBLE_BITS = 256, 150, 25
# The first 23 chips of the I and the Q code, the earliest in the lowest bit; normal, then self-test.
_SEEDS = ((0x000001, 0x1AC1FC), (0x52C9F0, 0x3CE928))
SHAPES = ("half_sine", "rrc", "rectangular")
_ROLL_OFF = 0.8


@cache
def codes(self_test: bool) -> Array:
    """The spreading codes, with a row for I and one for Q, as +1 for a 0 and -1 for a 1."""
    rows = []
    for seed in _SEEDS[self_test]:
        chips = [seed >> place & 1 for place in range(23)]
        for n in range(CHIPS - 23):
            chips.append(chips[n] ^ chips[n + 18])
        rows.append(chips)
    return np.asarray(1 - 2 * np.array(rows), np.float32)


def arm_levels(message_levels: Floats) -> Floats:
    """The factor on each arm's code in each bit, shape (150, 2). `message_levels` is +1 for a 1."""
    return np.concatenate([np.ones((PREAMBLE_BITS, 2)), -np.reshape(message_levels, (-1, 2))])


def chips(bits: Bits, self_test: bool) -> Array:
    """The I and Q chips of a burst with those message bits."""
    return np.asarray(codes(self_test) * np.repeat(arm_levels(2.0 * bits - 1).T, CHIPS_PER_BIT, axis=1))


def pulse(hz: Floats, shape: str = "half_sine") -> Floats:
    """The spectrum of one chip about its own middle."""
    x = np.abs(hz) / CHIP_RATE_HZ
    if shape == "half_sine":
        return np.asarray(np.sinc(x - 0.5) + np.sinc(x + 0.5))
    if shape == "rrc":
        return np.asarray(np.cos(np.pi / 2 * np.clip((x - (1 - _ROLL_OFF) / 2) / _ROLL_OFF, 0, 1)))
    return np.asarray(np.sinc(x))


def arm_spectra(
    rows: Array, periods: int, lead: float, reach_hz: float, shape: str = "half_sine"
) -> tuple[Array, Array]:
    """The bins within `reach_hz` and each arm's spectrum in them, over `periods` chips of which `lead` come first."""
    bins = np.arange(-int(reach_hz / CHIP_RATE_HZ * periods), int(reach_hz / CHIP_RATE_HZ * periods) + 1)
    # An I chip's middle is half a chip after its start, and Q is half a chip behind I.
    delays = np.exp(-2j * np.pi * np.outer([lead + 0.5, lead + 1.0], bins / periods))
    return bins, np.fft.fft(rows, periods)[:, bins % periods] * delays * pulse(
        np.asarray(bins / periods * CHIP_RATE_HZ), shape
    )
