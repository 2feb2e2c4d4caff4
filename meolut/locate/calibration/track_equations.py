"""The normal equations that one beacon's track gives for the links' biases."""

from collections.abc import Sequence

import numpy as np

from meolut.arrays import Floats
from meolut.estimation import error_models, stacked
from meolut.estimation.batch import MeasurementBatch
from meolut.estimation.error_models import Errors
from meolut.estimation.gaussian import integrate_out
from meolut.estimation.parameters import EMITTER
from meolut.estimation.solver import Linearisation
from meolut.locate.calibration.priors import FLOORS, Layout, Link, generation_of


class TrackEquations:
    """One track's normal equations, for each possible error floor.

    `prior` holds the means and standard deviations of the beacon's own unknowns, and `weight` scales the information.
    `known` marks a reference beacon.
    """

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
        self.time_ns = batch.measurements[-1].toa_ns
        self.generation = generation_of(batch.measurements[-1].hex_id)
        self.known, self.weight, self.stated, self.knots = known, weight, layout.stated, layout.knots
        self.links = sorted(layout.stated)
        self.degrees = weight * (2 * batch.differences - 2 * (not known))
        weights = layout.weights(self.links, self.knots)
        fading = batch.on_uplinks(np.sum([share * variance for share, variance in error_models.fading(batch)], axis=0))
        self._grams, self._half_log_dets = [], []
        # For a neighbour: each axis's residuals, and their covariance but for the floor and the biases.
        self.place_m = at.state[0]
        self.layout = layout
        self.reference = batch.reference
        self.rows = list[Errors]()
        for axis, extra in enumerate((0.0, fading + waves_mps**2 * at.waves)):
            residuals, jacobian = at.residuals[axis], at.jacobian[axis]
            design = np.column_stack([jacobian * prior[1], residuals - jacobian @ prior[0], weights])
            covariance = batch.noise[axis] + layout.given[axis] + extra
            gram, half_log_det = stacked.grams(
                covariance[None],
                np.zeros((1, len(batch))),
                layout.shape,
                FLOORS[self.generation][axis] ** 2,
                batch.reference,
                design,
            )
            self._grams.append(gram)
            if known:
                self.rows.append(
                    Errors(
                        design[:, EMITTER.size], covariance + design[:, : EMITTER.size] @ design[:, : EMITTER.size].T
                    )
                )
            self._half_log_dets.append(half_log_det)

    def add_to(
        self, grams: Floats, half_log_dets: Floats, links: Sequence[Link], knots: range, sign: float = 1.0
    ) -> None:
        """Adds the equations, with the beacon's own unknowns integrated out, to the sums for each pair of floors.

        The columns of `grams` are the residual, then every TOA bias, then every FOA bias.
        """
        (path, rate), shared = self._grams, EMITTER.size + 1
        size = path.shape[-1] + rate.shape[-1] - shared
        own = np.zeros((len(path), len(rate), size, size))
        columns = np.r_[:shared, path.shape[-1] : size]
        own[..., : path.shape[-1], : path.shape[-1]] = path[:, None]
        own[..., columns[:, None], columns] += rate
        own, half_log_det = integrate_out(own, slice(EMITTER.size), np.eye(EMITTER.size))
        first = np.array([links.index(link) for link in self.links]) * len(knots) + self.knots.start - knots.start
        biases = 1 + np.add.outer(first, np.arange(len(self.knots))).ravel()
        columns = np.r_[0, biases, biases + len(links) * len(knots)]
        grams[..., columns[:, None], columns] += sign * self.weight * own
        half_log_dets += sign * self.weight * (half_log_det + np.add.outer(*self._half_log_dets))
