"""What one beacon's track says of the links' biases, with the beacon's own unknowns integrated out."""

from collections.abc import Sequence

import numpy as np

from meolut.arrays import Array, Floats
from meolut.locate import errors, linear
from meolut.locate.batch import MeasurementBatch
from meolut.locate.calibration.priors import FLOORS, Layout, Link, generation_of
from meolut.locate.errors import Errors
from meolut.locate.newton import UNKNOWNS, Linearisation


def eliminate(gram: Array, columns: Array | slice, root: Array) -> tuple[Floats, Floats]:
    """Integrates out the unknowns in `columns`, whose prior covariance has that square root. Leading axes broadcast.

    Gives the Gram matrix of the other columns, and the log of the volume that this costs.
    """
    others = np.delete(np.arange(gram.shape[-1]), columns)
    crossed = np.swapaxes(root, -1, -2) @ gram[..., columns, :]
    normal, crossed = crossed[..., columns] @ root + np.eye(root.shape[-1]), crossed[..., others]
    left = gram[..., others[:, None], others] - np.swapaxes(crossed, -1, -2) @ np.linalg.solve(normal, crossed)
    return left, np.linalg.slogdet(normal)[1] / 2


class Evidence:
    """`prior` holds the means and standard deviations of the beacon's unknowns, and `weight` how sure that prior is."""

    def __init__(
        self,
        batch: MeasurementBatch,
        layout: Layout,
        at: Linearisation,
        prior: tuple[Floats, Floats],
        waves_mps: float,
        weight: float,
        known: bool,
    ) -> None:
        self.time_ns, self.generation = batch.measurements[-1].toa_ns, generation_of(batch.measurements[-1].hex_id)
        self.known, self.weight, self.stated, self.knots = known, weight, layout.stated, layout.knots
        self.links = sorted(layout.stated)
        self.degrees = weight * (2 * (len(batch.burst) - batch.bursts) - 2 * (not known))
        weights = layout.weights(self.links, self.knots)
        fading = np.diag(sum(share * variance for share, variance in errors.fading(batch)))
        self._grams, self._log_volumes = [], []
        # For a neighbour: each axis's residuals, and their covariance but for the floor and the biases.
        self.place_m, self.layout, self.first, self.rows = at.state[0], layout, batch.first, list[Errors]()
        for axis, extra in enumerate((0.0, fading + waves_mps**2 * at.waves)):
            residuals, jacobian = at.design[axis, :, 0], at.design[axis, :, 1:]
            design = np.column_stack([jacobian * prior[1], residuals - jacobian @ prior[0], weights])
            covariance = batch.noise[axis] + layout.given[axis] + extra
            gram, log_volume = linear.grams(
                covariance, layout.shape, FLOORS[self.generation][axis] ** 2, batch.first, design
            )
            self._grams.append(gram)
            if known:
                self.rows.append(
                    Errors(design[:, UNKNOWNS], covariance + design[:, :UNKNOWNS] @ design[:, :UNKNOWNS].T)
                )
            self._log_volumes.append(log_volume)

    def add_to(
        self, grams: Floats, log_volumes: Floats, links: Sequence[Link], knots: range, sign: float = 1.0
    ) -> None:
        """For each pair of floors. The columns of `grams` are the residual, every TOA bias, then every FOA bias."""
        (path, rate), shared = self._grams, UNKNOWNS + 1
        size = path.shape[-1] + rate.shape[-1] - shared
        own, columns = np.zeros((len(path), len(rate), size, size)), np.r_[:shared, path.shape[-1] : size]
        own[..., : path.shape[-1], : path.shape[-1]] = path[:, None]
        own[..., columns[:, None], columns] += rate
        own, log_volume = eliminate(own, slice(UNKNOWNS), np.eye(UNKNOWNS))
        first = np.array([links.index(link) for link in self.links]) * len(knots) + self.knots.start - knots.start
        biases = 1 + np.add.outer(first, np.arange(len(self.knots))).ravel()
        columns = np.r_[0, biases, biases + len(links) * len(knots)]
        grams[..., columns[:, None], columns] += sign * self.weight * own
        log_volumes += sign * self.weight * (log_volume + np.add.outer(*self._log_volumes))
