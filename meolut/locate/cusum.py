"""A cumulative-sum (CUSUM) test of a fault that every beacon would show, with one term for each beacon."""

import math

from meolut.arrays import Array
from meolut.estimation.posterior import Posterior
from meolut.geo.timescale import NS

_KEPT_NS = 1200 * NS


class Cusum:
    """The log odds of a fault, from the log likelihood ratio of each beacon's newest fix.

    Args:
        prior: The odds before any evidence.
        odds_range: The least odds, since a fault may start at any time, and the most, so that one may end.
        ratio_range: The limits of one beacon's log likelihood ratio, since that beacon may itself be unusual.
    """

    def __init__(self, prior: float, odds_range: tuple[float, float], ratio_range: tuple[float, float]) -> None:
        self._prior, self._ratio_range = math.log(prior), ratio_range
        self._least, self._most = map(math.log, odds_range)
        # By beacon, oldest first: when it was heard, and its log likelihood ratio.
        self.ratios: dict[str, tuple[int, float]] = {}

    def log_odds(self, without: str = "") -> float:
        """The log odds of the fault, from all beacons but the one with that ID."""
        total = self._prior
        for hex_id, (_, ratio) in self.ratios.items():
            if hex_id != without:
                total = min(max(total + ratio, self._least), self._most)
        return total

    def update(self, hex_id: str, time_ns: int, found: Posterior, faulty: Array, odds: float) -> float:
        """Takes a posterior whose `faulty` rows had those prior odds, and returns their probability."""
        probability = float(found.weights[faulty].sum())
        # A hypothesis that was pruned has no weight at all.
        ratio = math.log((probability + 1e-9) / (1 - probability + 1e-9) / odds)
        self.ratios.pop(hex_id, None)
        self.ratios[hex_id] = time_ns, min(max(ratio, self._ratio_range[0]), self._ratio_range[1])
        return probability

    def expire(self, now_ns: int) -> None:
        """Drops the beacons that have not been heard for 20 minutes."""
        self.ratios = {hex_id: each for hex_id, each in self.ratios.items() if abs(now_ns - each[0]) < _KEPT_NS}
