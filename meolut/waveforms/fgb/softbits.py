"""Soft bits from each bit's two halves, and the ways to cut them into a frame.

With the carrier on the real axis the data lies on the imaginary one, so the same filter on the real axis
sees only noise.
"""

from typing import NamedTuple

import numpy as np

from meolut.arrays import Array, Floats
from meolut.beacon.fgb import LONG_BITS, SHORT_BITS, SYNC_BITS
from meolut.beacon.fgb.decoder import SYNC_LEVELS, Framing
from meolut.compiled import kernel
from meolut.dsp import fourier
from meolut.waveforms.fgb.carrier import CARRIER_STEPS, DATA, RESIDUAL
from meolut.waveforms.fgb.modulation import BIT_RATE

# What a filter for square edges collects of real ones.
EDGE_LOSS = 0.94
MAX_SHIFT = 8
_RIVAL_NATS = 16.0
# White noise's periodogram passes this once in 100,000 bursts.
_TONE_OVER_MEAN = 16.0


class Frame(NamedTuple):
    """One way to cut the soft bits into a message."""

    framing: Framing
    # Bits by which the frame starts later than the timing said.
    shift: int
    mirrored: bool
    # Log-likelihood of this modulation against none.
    evidence: float

    def llr(self) -> Floats:
        """The frame's soft bits, with the sync bits saturated and the bits that were not sent at zero."""
        llr = self.framing.llr.copy()
        llr[:SYNC_BITS] = 40 * SYNC_LEVELS[int(self.framing.self_test)]
        if self.framing.long_log_odds < 0:
            llr[SHORT_BITS:] = 0
        return llr


class SoftBits:
    """A burst's soft bits, with its signal and noise levels.

    The arrays start with the plain carrier, `CARRIER_STEPS` bit lengths before the first sync bit.
    """

    def __init__(self, sums: Array, differences: Array) -> None:
        self.sums, self.differences = sums, differences
        # The variance in one quadrature of each bit, and the same where no collision has raised it;
        # then the amplitudes over one bit of the whole signal and of the data.
        self.noise, self.floor, self.total, self.data = _levels(sums, differences)
        self.llr: Floats = 2 * self.data * differences.imag / self.noise

    def frame_llr(self, shift: int = 0) -> Floats:
        """The soft bits of a long message that starts `shift` bits later than the timing says."""
        return self.llr[CARRIER_STEPS + shift :][:LONG_BITS]

    @property
    def cn0_dbhz(self) -> float:
        """The estimated C/N0."""
        return float(10 * np.log10(self.total**2 / (2 * self.floor) * BIT_RATE))

    def framings(self, most: int | None = None) -> list[Frame]:
        """The ways to cut the bits into a frame that rival the likeliest, best first."""
        table = _framings(self.sums, self.llr, self.noise, self.total, self.data, SYNC_LEVELS)
        frames = list[Frame]()
        for score, shift, word, sign, tail, evidence in table[np.argsort(-table[:, 0])[:most]].tolist():
            if frames and score < frames[0].framing.log_likelihood - _RIVAL_NATS:
                break
            framing = Framing(sign * self.frame_llr(int(shift)), bool(word), score, tail)
            frames.append(Frame(framing, int(shift), sign < 0, evidence))
        return frames

    @property
    def is_tonal(self) -> bool:
        """Whether one tone makes up much of what lies on the real axis, where there should be white noise alone."""
        noise = self.differences.real[CARRIER_STEPS:][:SHORT_BITS]
        power = np.abs(fourier.forward(noise - noise.sum() / len(noise), 256)) ** 2
        return bool(power.max() * len(power) > _TONE_OVER_MEAN * power.sum())


@kernel
def log_cosh(x: float) -> float:
    """The logarithm of cosh(x), without overflow."""
    size = abs(x)
    return float(size - 0.6931472 + (np.log1p(np.exp(-2 * size)) if size < 5 else 0.0))


@kernel
def _levels(sums: Array, differences: Array) -> tuple[Floats, float, float, float]:
    count = len(sums)
    first = CARRIER_STEPS
    last = CARRIER_STEPS + SHORT_BITS
    typical = total = norm = 0.0
    for k in range(first, last):
        typical += sums[k].real / SHORT_BITS
    energy, present = np.zeros(count), np.zeros(count)
    for k in range(count):
        # A carrier cut by the start of a file is all but zero there.
        if abs(sums[k].real) + abs(differences[k].real) + abs(differences[k].imag) > 0.02 * abs(typical):
            plain = 0 < k < first - 1
            energy[k] = (differences[k].real ** 2 + differences[k].imag ** 2) / 2 if plain else differences[k].real ** 2
            present[k], share = 1.0, 1.0 if plain else RESIDUAL * (first <= k < last)
            total += share * sums[k].real
            norm += share**2
    total = max(total / (norm + 1e-9), 1e-20)
    local = np.zeros(count)
    for k in range(count):
        low, high = max(k - 12, 0), k + 12
        local[k] = energy[low:high].sum() / max(present[low:high].sum(), 1.0)
    # The usual level, unmoved by a collision over up to two thirds of the message.
    usual, calm, calm_count = np.inf, 0.0, 0.0
    for start in range(first, last - 39, 4):
        usual = min(usual, energy[start : start + 40].mean())
    for k in range(count):
        if local[k] <= 2.8 * usual:
            calm += energy[k]
            calm_count += present[k]
    floor = calm / max(calm_count, 1.0) + (1e-3 * total) ** 2
    noise = np.empty(count)
    data = total * DATA * EDGE_LOSS
    measured = 0.0
    weight = 0.0
    for k in range(count):
        noise[k] = local[k] if local[k] > 2 * floor else floor
        if first <= k < last:
            measured += differences[k].imag * np.tanh(data * differences[k].imag / noise[k]) / noise[k]
            weight += 1 / noise[k]
    return noise, floor, total, min(max(measured / weight, 0.7 * data), 1.4 * data)


@kernel
def _framings(sums: Array, llr: Array, noise: Array, total: float, data: float, sync: Array) -> Floats:
    """A row for each shift, sync word and sign: log-likelihood, shift, word, sign, odds of a long message, evidence."""
    # Running log-likelihoods against noise: of unknown data, its energy, the residual carrier and the plain one.
    blind, cost, on, plain = np.zeros((4, len(llr) + 1))
    residual = RESIDUAL * total
    for k in range(len(llr)):
        cost[k + 1] = cost[k] + data**2 / noise[k] / 2
        blind[k + 1] = blind[k] + log_cosh(llr[k] / 2) - data**2 / noise[k] / 2
        on[k + 1] = on[k] + residual * (sums[k].real - residual / 2) / noise[k]
        plain[k + 1] = plain[k] + total * (sums[k].real - total / 2) / noise[k]
    table = np.empty((4 * (2 * MAX_SHIFT + 1), 6))
    for index in range(len(table)):
        shift, word, sign, match = index // 4 - MAX_SHIFT, index // 2 % 2, 1.0 - 2 * (index % 2), 0.0
        start = CARRIER_STEPS + shift
        synced, short, long = start + SYNC_BITS, start + SHORT_BITS, start + LONG_BITS
        for k in range(SYNC_BITS):
            match += llr[start + k] * sync[word, k] / 2
        tail = blind[long] - blind[short] + on[long] - on[short]
        modulation = sign * match + blind[short] - blind[synced] - cost[synced] + cost[start]
        row = table[index]
        row[0] = modulation + plain[start] + on[short] - on[start] + max(tail, 0.0) + np.log1p(np.exp(-abs(tail)))
        row[1], row[2], row[3], row[4] = shift, word, sign, tail
        row[5] = modulation + max(blind[long] - blind[short], 0.0)
    return table
