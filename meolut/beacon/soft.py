"""Soft-decision decoding of the BCH codes by ordered statistics, with the odds of each answer."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from meolut.arrays import Array, Bits, Floats
from meolut.beacon.bch import Code
from meolut.compiled import kernel

_LISTED = 6
# Error patterns this much less likely than the best codeword are summed as a whole, not one by one.
_REACH_NATS = 16.0


@dataclass(frozen=True)
class Codewords:
    """The most probable codewords, with their odds against random bits.

    All codewords' odds sum to 2**parity at most.
    """

    words: list[Bits]
    odds: list[float]
    unlisted_odds: float


@cache
def _columns(code: Code) -> Array:
    return np.array(code.columns, np.int64)


def likeliest(code: Code, llr: Floats) -> Codewords:
    """The most probable codewords, where `llr` holds log(P(1) / P(0)) for each of the code's bits."""
    hard = (llr > 0).astype(np.uint8)
    cost = np.abs(llr).astype(np.float64)
    flips, costs, unlisted, log_total = _search(_columns(code), code.parity_bits, hard, cost)
    log_scale = code.parity_bits * np.log(2) - log_total
    found = costs < 1e30
    odds = np.exp(log_scale - costs[found])
    return Codewords(list(flips[found] ^ hard), odds.tolist(), float(unlisted * np.exp(log_scale)))


@kernel
def _eliminate(columns: Array, order: Array, parity: int, syndrome: int) -> tuple[Array, Array, int]:
    """Makes the least reliable independent bits the parity; each column then says which of them it flips."""
    columns = columns.copy()
    pivots = np.full(parity, -1, np.int64)
    used = 0
    for place in order:
        free = columns[place] & ~used
        if free == 0:
            continue
        row = 0
        while not free >> row & 1:
            row += 1
        others = columns[place] ^ (1 << row)
        for index in range(len(columns)):
            if columns[index] >> row & 1:
                columns[index] ^= others
        if syndrome >> row & 1:
            syndrome ^= others
        used |= 1 << row
        pivots[row] = place
    return columns, pivots, syndrome


@kernel
def _search(columns: Array, parity: int, hard: Array, cost: Array) -> tuple[Array, Array, float, float]:
    """Tries up to three errors among the reliable bits. Returns the best flips and their costs, then the
    weight of the other codewords and the logarithm of that of all words.
    """
    syndrome = 0
    for place in range(len(hard)):
        if hard[place]:
            syndrome ^= columns[place]
    order = np.argsort(cost)
    columns, pivots, syndrome = _eliminate(columns, order, parity, syndrome)
    is_pivot = np.zeros(len(hard), np.bool_)
    for place in pivots:
        is_pivot[place] = True
    reliable = np.array([place for place in order if not is_pivot[place]])
    table = np.zeros(((parity + 7) // 8, 256))
    # The same as odds, which spares the inner loop its exponentials.
    table_odds = np.ones_like(table)
    for row in range(parity):
        step, odds = 1 << row % 8, np.exp(-cost[pivots[row]])
        for lower in range(step):
            table[row // 8, step + lower] = table[row // 8, lower] + cost[pivots[row]]
            table_odds[row // 8, step + lower] = table_odds[row // 8, lower] * odds
    # Slot 0 stands for "no error", so that one triple loop covers weights 0 to 3.
    masks, prices = np.zeros(len(reliable) + 1, np.int64), np.zeros(len(reliable) + 1)
    for slot, place in enumerate(reliable):
        masks[slot + 1], prices[slot + 1] = columns[place], cost[place]
    slot_odds = np.exp(-prices)
    costs = np.full(_LISTED, 1e31)
    chosen = np.zeros((_LISTED, 4), np.int64)
    tried = unlisted = 0.0
    for a in range(len(masks)):
        for b in range(max(a, 1)):
            if prices[a] + prices[b] > costs[0] + _REACH_NATS:
                break
            for c in range(max(b, 1)):
                price = prices[a] + prices[b] + prices[c]
                if price > costs[0] + _REACH_NATS:
                    break
                odds = slot_odds[a] * slot_odds[b] * slot_odds[c]
                tried += odds
                mask = syndrome ^ masks[a] ^ masks[b] ^ masks[c]
                for byte in range(len(table)):
                    price += table[byte, mask >> 8 * byte & 255]
                    odds *= table_odds[byte, mask >> 8 * byte & 255]
                if price >= costs[-1]:
                    unlisted += odds
                    continue
                unlisted += np.exp(-min(costs[-1], 700.0))
                rank = _LISTED - 1
                while rank and costs[rank - 1] > price:
                    costs[rank] = costs[rank - 1]
                    for column in range(4):
                        chosen[rank, column] = chosen[rank - 1, column]
                    rank -= 1
                costs[rank] = price
                chosen[rank, 0], chosen[rank, 1], chosen[rank, 2], chosen[rank, 3] = a, b, c, mask
    flips = np.zeros((_LISTED, len(hard)), np.uint8)
    for rank in range(_LISTED):
        for slot in chosen[rank, :3]:
            if slot:
                flips[rank, reliable[slot - 1]] = 1
        for row in range(parity):
            flips[rank, pivots[row]] = chosen[rank, 3] >> row & 1
    # What was not tried meets the parity checks as often as a random word does.
    log_reliable = log_parity = 0.0
    for price in prices[1:]:
        log_reliable += np.log1p(np.exp(-price))
    for place in pivots:
        log_parity += np.log1p(np.exp(-cost[place]))
    untried = max(np.exp(log_reliable) - tried, 0.0)
    return flips, costs, unlisted + untried * np.exp(log_parity) / 2.0**parity, log_reliable + log_parity
