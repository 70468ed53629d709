"""A drift that is linear in its coefficients, and the conjugate updates for a known path.

All of it works in scaled units: positions in typical steps from their mean, and time in frames.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.linalg import cho_solve, solve_triangular
from scipy.stats import invwishart

from skdiffusion.kernels.fuzzy import fuzzy_functions

_BATCH = 4096  # points whose basis functions are held at once
# The prior on the noise matrix weighs as much as a step or two, of a typical size.
_PRIOR_SCATTER = 1e-2


@dataclass(frozen=True)
class DriftBasis:
    """Fuzzy functions around centres on a grid that spans the data."""

    centres: np.ndarray  # in spacings
    spacing: np.ndarray
    #: For a conservative drift, the shape of D: the drift is ``-mobility @ gradient``.
    mobility: np.ndarray | None

    @classmethod
    def spanning(cls, positions: np.ndarray, count: int, mobility: np.ndarray | None) -> Self:
        """Spread ``count`` centres per axis over all but the outermost points."""
        low, high = np.quantile(positions, [0.002, 0.998], axis=0)
        spacing = np.maximum(high - low, 1) / max(count - 1, 1)
        axes = (low + high) / 2 / spacing + (np.arange(count) - (count - 1) / 2)[:, None]
        return cls(np.array(list(product(*axes.T))), spacing, mobility)

    def _functions(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled = np.ascontiguousarray(positions / self.spacing)
        return fuzzy_functions(scaled, self.centres, self.mobility is not None)

    def integrals(self, low: float, high: float) -> Callable[[np.ndarray], np.ndarray]:
        """Return a stand-in for ``potentials`` on a line, where any force has a potential."""
        line = np.linspace(low - 1e-3, high + 1e-3, 2001)
        work = cumulative_trapezoid(self.design(line[:, None])[:, 0], line, axis=0, initial=0)
        spline = make_interp_spline(line, -work)
        return lambda positions: spline(positions[:, 0])

    def potentials(self, positions: np.ndarray) -> np.ndarray:
        """Return the functions whose sum is a conservative drift's potential, a column each."""
        return self._functions(positions)[0] * self.spacing.mean()

    def design(self, positions: np.ndarray) -> np.ndarray:
        """Return the drift per unit of each coefficient, shaped (n_points, n_dims, n)."""
        (functions, gradients), n_dims = self._functions(positions), positions.shape[1]
        if self.mobility is not None:
            factors = -self.mobility * self.spacing.mean() / self.spacing
            return np.einsum("ab,nbm->nam", factors, gradients)
        design = np.zeros((len(positions), n_dims, n_dims, functions.shape[1]))
        design[:, range(n_dims), range(n_dims)] = functions[:, None]
        return design.reshape(len(positions), n_dims, n_dims * functions.shape[1])

    def drift(self, positions: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return the drift, shaped like ``positions``."""
        designs = (self.design(positions[part]) for part in batches(len(positions)))
        return np.concatenate([np.tensordot(design, coefficients, 1) for design in designs])


def batches(count: int) -> list[slice]:
    """Cut a range into parts of bounded size."""
    return [slice(start, start + _BATCH) for start in range(0, max(count, 1), _BATCH)]


class PathSums(NamedTuple):
    """All that the parameters' conditional distributions need of a path."""

    design: np.ndarray  # [a, i, b, j]: sum of duration * design[a, i] * design[b, j]
    cross: np.ndarray  # [a, i, b]: sum of design[a, i] * move[b]
    moves: np.ndarray  # [a, b]: sum of move[a] * move[b] / duration
    n_steps: float

    @classmethod
    def of(
        cls, basis: DriftBasis, starts: np.ndarray, moves: np.ndarray, durations: np.ndarray
    ) -> Self:
        """Sum over steps, given their moves less any known drift."""
        n_dims, roots = moves.shape[1], np.sqrt(durations)[:, None]
        total = 0.0
        for part in batches(len(moves)):
            design = basis.design(starts[part]).reshape(len(moves[part]), -1)
            both = np.hstack([design * roots[part], moves[part] / roots[part]])
            total = total + both.T @ both
        matrix, size = np.asarray(total), design.shape[1] // n_dims
        return cls(
            matrix[:-n_dims, :-n_dims].reshape(n_dims, size, n_dims, size),
            matrix[:-n_dims, -n_dims:].reshape(n_dims, size, n_dims),
            matrix[-n_dims:, -n_dims:],
            len(moves),
        )

    def coefficients_given(
        self, noise: np.ndarray, shrinkage: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients' mean, and axes along which they are standard normal."""
        inverse = np.linalg.inv(noise)
        precision = np.einsum("ab,aibj->ij", inverse, self.design)
        identity = np.eye(len(precision))
        # The second term keeps a nearly dependent basis within the reach of double precision.
        factor = np.linalg.cholesky(precision + (shrinkage + 1e-12 * precision.trace()) * identity)
        mean = cho_solve((factor, True), np.einsum("ab,aib->i", inverse, self.cross))
        return mean, solve_triangular(factor, identity, lower=True).T

    def scatter(self, coefficients: np.ndarray, axes: np.ndarray | None = None) -> np.ndarray:
        """Return the residuals' scatter plus the prior's, averaged over ``axes`` if given."""
        second_moment = np.outer(coefficients, coefficients) + (
            0 if axes is None else axes @ axes.T
        )
        cross = np.einsum("i,aib->ab", coefficients, self.cross)
        explained = np.einsum("aibj,ij->ab", self.design, second_moment)
        total = self.moves - cross - cross.T + explained
        return (total + total.T) / 2 + _PRIOR_SCATTER * np.eye(len(total))


class DriftState(NamedTuple):
    """Coefficients, the noise matrix (2 D dt), and the precision of the coefficients' prior."""

    coefficients: np.ndarray
    noise: np.ndarray
    shrinkage: float


def _shrinkage_prior(basis: DriftBasis) -> tuple[float, float]:
    """Return a gamma prior, worth two coefficients, near drifts of 1 kT per spacing."""
    return 1.0, basis.spacing.mean() ** -2


def gibbs_update(
    state: DriftState, sums: PathSums, basis: DriftBasis, random: np.random.Generator
) -> DriftState:
    """Draw each parameter given the others (Wu and Noé, Eqs. 13 to 18)."""
    mean, axes = sums.coefficients_given(state.noise, state.shrinkage)
    coefficients = mean + axes @ random.standard_normal(len(mean))
    degrees = sums.n_steps + len(state.noise)
    noise = invwishart.rvs(degrees, sums.scatter(coefficients), random_state=random)
    shape, rate = _shrinkage_prior(basis)
    shrinkage = random.gamma(shape + len(mean) / 2) / (rate + coefficients @ coefficients / 2)
    return DriftState(coefficients, np.atleast_2d(noise), shrinkage)


def em_update(
    state: DriftState, sums: PathSums, basis: DriftBasis
) -> tuple[DriftState, np.ndarray]:
    """Take one EM step, with the coefficients as the missing data; also return their axes."""
    mean, axes = sums.coefficients_given(state.noise, state.shrinkage)
    noise = sums.scatter(mean, axes) / (sums.n_steps + len(state.noise))
    shape, rate = _shrinkage_prior(basis)
    # Counting only the coefficients that the data determine reaches the same point much sooner.
    determined = max(len(mean) - state.shrinkage * (axes**2).sum(), 0)
    return DriftState(mean, noise, (shape + determined / 2) / (rate + mean @ mean / 2)), axes
