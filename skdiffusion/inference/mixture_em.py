"""EM for mixtures whose components are rows of (log weight, first, second parameter)."""

from abc import abstractmethod

import numpy as np
from scipy.special import exprel, logsumexp

from skdiffusion.inference.optimize import Bounds, Curvature, Optimum, accelerated_em
from skdiffusion.inference.selection import Problem


def as_rows(parameters: np.ndarray) -> np.ndarray:
    """Return a copy with one row per component."""
    return parameters.reshape(-1, 3).copy()


class MixtureProblem(Problem):
    """A mixture, given the sums of ``kernels.mixture.mixture_statistics``.

    The weights are left unnormalised, and their sum is charged for as a Poisson mean would be.
    The optimum is the same, the information is not singular, and no component is special.
    """

    total_weight: float
    #: Limits of one component's first and second parameter.
    limits: Bounds

    @abstractmethod
    def statistics(self, rows: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """Run the E-step over all the data."""

    @abstractmethod
    def splits(self, row: np.ndarray, random: np.random.RandomState) -> list[np.ndarray]:
        """Propose factors by which one half of a component is multiplied, and the other divided."""

    def bounds(self, parameters: np.ndarray) -> Bounds:
        """Return the limits of all parameters."""
        count = len(parameters) // 3
        lightest = -np.log(self.total_weight) - 20
        return Bounds(
            np.tile([lightest, *self.limits.lower], count),
            np.tile([1.0, *self.limits.upper], count),
        )

    def evaluate(self, parameters: np.ndarray) -> Curvature:
        """Return the objective and its derivatives."""
        value, gradient, observed, complete = self.statistics(parameters.reshape(-1, 3))
        expected = self.total_weight * np.exp(parameters[::3])
        weight_diagonal = slice(None, None, 3 * len(parameters) + 3)
        # With this logarithmic mean, the EM step sets each weight exactly to its share.
        complete.flat[weight_diagonal] = expected * exprel(np.log(gradient[::3] / expected + 1e-9))
        observed.flat[weight_diagonal] += expected
        gradient[::3] -= expected
        return Curvature(value + self.total_weight - expected.sum(), gradient, observed, complete)

    def climb(self, start: np.ndarray, max_iter: int, tol: float) -> Optimum:
        """Run accelerated EM."""
        return accelerated_em(self.evaluate, start, self.bounds(start), max_iter, tol)

    def grown(self, smaller: np.ndarray, random: np.random.RandomState) -> list[np.ndarray]:
        """Split each component in each proposed way."""
        rows = as_rows(smaller)
        return [
            _split(rows, index, factors)
            for index, row in enumerate(rows)
            for factors in self.splits(row, random)
        ]

    def duplicated(self, smaller: np.ndarray) -> np.ndarray:
        """Halve the heaviest component."""
        rows = as_rows(smaller)
        return _split(rows, int(rows[:, 0].argmax()), np.ones(2))

    def reductions(self, larger: np.ndarray) -> list[np.ndarray]:
        """Remove each component in turn; EM then merges its members into their neighbours."""
        starts = [np.delete(as_rows(larger), index, axis=0) for index in range(len(larger) // 3)]
        for rows in starts:
            rows[:, 0] -= logsumexp(rows[:, 0])
        return [rows.ravel() for rows in starts]

    def n_parameters(self, n_components: int) -> int:
        """Count the free parameters."""
        return n_components * (1 + int(self.limits.free.sum())) - 1


def _split(rows: np.ndarray, index: int, factors: np.ndarray) -> np.ndarray:
    halves = np.tile(rows[index], (2, 1))
    halves[:, 0] -= np.log(2)
    halves[:, 1:] *= [factors, 1 / factors]
    return np.concatenate([np.delete(rows, index, axis=0), halves]).ravel()
