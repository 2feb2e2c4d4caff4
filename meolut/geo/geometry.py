"""Which satellites to listen to."""

from collections.abc import Mapping, Sequence

import numpy as np

from meolut.arrays import Floats


def best_spread(
    station_m: Floats, satellites_m: Mapping[str, Floats], count: int, kept: Sequence[str] = ()
) -> list[str]:
    """`kept`, then the satellites that each cut the dilution of precision most, up to `count` in all."""
    up = station_m / np.linalg.norm(station_m)
    rows = {}
    for name, position_m in satellites_m.items():
        line = (position_m - station_m) / np.linalg.norm(position_m - station_m)
        # Height is known, so only the horizontal direction and the unknown time of sending count.
        rows[name] = np.append(line - (line @ up) * up, 1.0)

    def dilution(names: list[str]) -> float:
        design = np.array([rows[name] for name in names])
        return float(np.trace(np.linalg.inv(design.T @ design + 1e-3 * np.eye(4))))

    chosen = list(kept)
    while len(chosen) < min(count, len(rows)):
        chosen.append(min(sorted(set(rows) - set(chosen)), key=lambda name: dilution([*chosen, name])))
    return chosen
