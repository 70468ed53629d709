"""Observed tracks for a drift model, and draws of the true path behind noisy ones."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded

from skdiffusion.models.fields.model import DriftBasis, DriftState, PathSums

_BLOCK = 24  # points moved at once


@dataclass(frozen=True)
class Observations:
    """Points of all tracks end to end, in scaled units, and the steps that link them."""

    positions: np.ndarray
    starts: np.ndarray  # the first point of each step
    durations: np.ndarray
    #: Each point's error variance at a ``noise`` of 1.
    variances: np.ndarray
    #: The known drift at the given positions of all points, if any.
    known_drift: Callable[[np.ndarray], np.ndarray] | None

    def moves(self, path: np.ndarray) -> np.ndarray:
        """Return each step of a path, less the known drift."""
        moves = path[self.starts + 1] - path[self.starts]
        if self.known_drift is not None:
            moves -= self.durations[:, None] * self.known_drift(path)[self.starts]
        return moves

    def sums(self, basis: DriftBasis, path: np.ndarray) -> PathSums:
        """Return the sufficient statistics of a path."""
        return PathSums.of(basis, path[self.starts], self.moves(path), self.durations)

    def _drift_log_odds(self, path: np.ndarray, basis: DriftBasis, state: DriftState) -> np.ndarray:
        """Return each step's log density under the model, less that under free diffusion."""
        plain = path[self.starts + 1] - path[self.starts]
        drift = basis.drift(path[self.starts], state.coefficients)
        residuals = self.moves(path) - self.durations[:, None] * drift
        inverse = np.linalg.inv(state.noise)
        gain = ((plain @ inverse) * plain - (residuals @ inverse) * residuals).sum(axis=1)
        return gain / (2 * self.durations)

    def draw_path(
        self,
        path: np.ndarray,
        basis: DriftBasis,
        state: DriftState,
        error_variance: float,
        random: np.random.Generator,
    ) -> np.ndarray:
        """Update a path in blocks, each proposed exactly as if there were no drift.

        Moving one point at a time, as the paper does, hardly changes the path's roughness, and so
        leaves D where it started.
        """
        count = len(path)
        numbers = np.arange(count) + random.integers(_BLOCK)
        errors = error_variance * self.variances
        held = (numbers % _BLOCK == 0) | (errors == 0)
        links = np.zeros(count)
        links[self.starts] = 1 / self.durations
        precisions = np.divide(1, errors, out=np.ones(count), where=~held)
        # Along the axes of the noise matrix, the coordinates are independent.
        variances, rotation = np.linalg.eigh(state.noise)
        proposal, seen = path @ rotation, self.positions @ rotation
        for axis, variance in enumerate(variances):
            ahead, behind, anchors = (
                links / variance,
                np.roll(links, 1) / variance,
                proposal[:, axis] * held,
            )
            pulls = (
                precisions * seen[:, axis]
                + ahead * np.roll(anchors, -1)
                + behind * np.roll(anchors, 1)
            )
            bands = np.array([-behind * ~(held | np.roll(held, 1)), precisions + ahead + behind])
            factor = cholesky_banded(bands, check_finite=False)
            draw = cho_solve_banded((factor, False), pulls, check_finite=False)
            draw += solve_banded((0, 1), factor, random.standard_normal(count), check_finite=False)
            proposal[~held, axis] = draw[~held]
        proposal = np.where(held[:, None], path, proposal @ rotation.T)
        gains = self._drift_log_odds(proposal, basis, state) - self._drift_log_odds(
            path, basis, state
        )
        blocks = numbers // _BLOCK
        totals = np.bincount(blocks[self.starts], gains, blocks[-1] + 1)
        accepted = totals > -random.exponential(size=len(totals))
        return np.where(accepted[blocks, None], proposal, path)
