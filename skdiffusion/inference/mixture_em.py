"""EM for mixtures whose components have a weight and two more parameters."""

from abc import abstractmethod
from functools import partial

import numpy as np
from scipy.special import exprel

from skdiffusion.inference.optimize import Curvature, Optimum, accelerated_em
from skdiffusion.inference.parameters import LOG, Parameter, ParameterSpace, Values, take_components
from skdiffusion.inference.problem import Problem
from skdiffusion.inference.uncertainty import covariance_at
from skdiffusion.physics.quantities import WEIGHTS

Statistics = tuple[float, np.ndarray, np.ndarray, np.ndarray]


def weights_parameter(total_weight: float) -> Parameter:
    """Declare the weights of a mixture of so many samples."""
    return Parameter("weights", WEIGHTS, 1, LOG, np.exp(-20) / total_weight, np.e, start=1.0)


def check_weights(weights: np.ndarray, name: str) -> None:
    """Refuse given weights that cannot add up to 1."""
    total, is_complete = np.nansum(weights), not np.isnan(weights).any()
    if weights.ndim == 0 or (abs(total - 1) > 1e-6 if is_complete else total >= 1):
        raise ValueError(
            f"{name} needs a weight for each component, and they must add up to 1. NaN leaves one "
            "open."
        )


def normalized(space: ParameterSpace, weights: np.ndarray) -> np.ndarray:
    """Scale the weights that are free, so that all add up to 1."""
    free = space.bounds.free[space.slots["weights"]]
    if not free.any():
        return weights
    share = (1 - weights @ ~free) / (weights @ free)
    return np.where(free, weights * share[..., None], weights)


class MixtureProblem(Problem):
    """A mixture, given the sums of ``kernels.mixture.mixture_statistics``.

    The weights are left unnormalised, and their sum is subtracted, as in a Poisson likelihood.
    The optimum is the same, the information is not singular, and no component is special.
    """

    total_weight: float
    by_component = True

    @abstractmethod
    def statistics(self, values: Values) -> Statistics:
        """Run the E-step over all the data."""

    @abstractmethod
    def splits(self, random: np.random.RandomState) -> list[dict[str, float]]:
        """Propose factors by which one half of a component is multiplied, and the other divided."""

    def evaluate(self, space: ParameterSpace, vector: np.ndarray) -> Curvature:
        """Return the objective and its derivatives."""
        values, slots = space.unpack(vector), space.slots["weights"]
        if "weights" in self.given.fixed:
            return self._evaluate_with_fixed_weights(space, values)
        value, gradient, observed, complete = self.statistics(values)
        expected = self.total_weight * values["weights"]
        diagonal = slice(slots.start * (space.size + 1), None, slots.step * (space.size + 1))
        # With this logarithmic mean, the EM step sets each weight exactly to its share.
        complete.flat[diagonal] = expected * exprel(np.log(gradient[slots] / expected + 1e-9))
        observed.flat[diagonal] += expected
        gradient[slots] -= expected
        return Curvature(value + self.total_weight - expected.sum(), gradient, observed, complete)

    def _evaluate_with_fixed_weights(self, space: ParameterSpace, values: Values) -> Curvature:
        """Share out what the fixed weights leave. The scale of the free ones then means nothing."""
        weights = normalized(space, values["weights"])
        value, gradient, observed, complete = self.statistics(values | {"weights": weights})
        shares, slopes = _free_shares(space, weights)
        members = gradient @ (shares > 0)
        # The last term gives the meaningless scale a curvature, so that no step changes it.
        own = members * np.diag(shares)
        return Curvature(
            value, gradient @ slopes, slopes.T @ observed @ slopes + own, complete + own
        )

    def climb(self, start: Values, max_iter: int, tol: float) -> Optimum[Values]:
        """Run accelerated EM."""
        space = self.space_of(start)
        if self.given.n_components:
            start = space.unpack(space.pack(start))
            start["weights"] = normalized(space, start["weights"])
        evaluate = partial(self.evaluate, space)
        best = accelerated_em(evaluate, space.pack(start), space.bounds, max_iter, tol)
        values = space.unpack(best.parameters)
        if "weights" in self.given.fixed:
            values["weights"] = normalized(space, values["weights"])
        return best.at(values)

    def covariance(self, values: Values) -> tuple[np.ndarray, bool]:
        """Return the covariance of the coordinates at a maximum, and whether all are determined."""
        space = self.space_of(values)
        vector = space.pack(values)
        curvature = self.evaluate(space, vector)
        covariance, identified = covariance_at(
            vector, curvature.observed, space.bounds, curvature.complete
        )
        if "weights" in self.given.fixed:
            slopes = _free_shares(space, values["weights"])[1]
            covariance = slopes @ covariance @ slopes.T
        return covariance, identified

    def grown(self, smaller: Values, random: np.random.RandomState) -> list[Values]:
        """Split each component in each proposed way."""
        return [
            self._split(smaller, index, factors)
            for index in range(len(smaller["weights"]))
            for factors in self.splits(random)
        ]

    def duplicated(self, smaller: Values) -> Values:
        """Halve the heaviest component."""
        return self._split(smaller, int(smaller["weights"].argmax()), {})

    def _split(self, values: Values, index: int, factors: dict[str, float]) -> Values:
        others = np.delete(np.arange(len(values["weights"])), index)
        larger = take_components(self.parameters, values, [*others, index, index])
        larger["weights"][-2:] /= 2
        for name, factor in factors.items():
            larger[name][-2:] *= [factor, 1 / factor]
        return larger

    def reductions(self, larger: Values) -> list[Values]:
        """Remove each component in turn; EM then merges its members into their neighbours."""
        everyone = np.arange(len(larger["weights"]))
        starts = [
            take_components(self.parameters, larger, everyone[everyone != index])
            for index in everyone
        ]
        return [start | {"weights": start["weights"] / start["weights"].sum()} for start in starts]

    def n_parameters(self, n_components: int) -> int:
        """Count the free parameters. The last free weight follows from the others."""
        space = self.space(n_components)
        has_free_weights = space.bounds.free[space.slots["weights"]].any()
        return super().n_parameters(n_components) - int(has_free_weights)


def _free_shares(space: ParameterSpace, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each free weight's share of them all, and the Jacobian of ``normalized``."""
    shares = np.zeros(space.size)
    shares[space.slots["weights"]] = weights
    shares *= space.bounds.free / max(shares @ space.bounds.free, 1e-300)
    return shares, np.eye(space.size) - np.outer(shares > 0, shares)
