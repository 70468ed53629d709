"""The search for a mixture of gamma distributions."""

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from skdiffusion.inference import selection
from skdiffusion.inference.mixture_em import MixtureProblem, Statistics, weights_parameter
from skdiffusion.inference.optimize import Optimum
from skdiffusion.inference.parameters import Parameter, Values
from skdiffusion.kernels.mixture import N_TERMS, VALUE, mixture_statistics
from skdiffusion.models.populations.squares import ValueChunk
from skdiffusion.runtime.chunks import CHUNK_SIZE, Chunks, LocalChunks
from skdiffusion.runtime.threads import Threads

VALUES_PER_CHUNK = CHUNK_SIZE // 8  # the E-step holds nine terms per value and component
_BIN_WIDTH = 0.005  # in the logarithm of a value


def _features(values: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(values)), values, np.log(values)])


def _coefficients(mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Every term of ``kernels.mixture`` is linear in 1, x and log x; return the coefficients."""
    zero, log_rate = 0 * mean, np.log(shape / mean)
    bend = polygamma(1, shape) - 1 / shape
    terms = [
        (shape * log_rate - gammaln(shape), -shape / mean, shape - 1),
        (-shape / mean, shape / mean**2, zero),
        (log_rate + 1 - digamma(shape), -1 / mean, zero + 1),
        (-shape / mean**2, 2 * shape / mean**3, zero),
        (1 / mean, -1 / mean**2, zero),
        (bend, zero, zero),
        (shape / mean**2, zero, zero),
        (zero, zero, zero),
        (bend, zero, zero),
    ]
    return np.transpose(terms, (1, 2, 0))


def log_densities(values: np.ndarray, means: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Return the log density of each value under each component."""
    return _features(values) @ _coefficients(means, shapes)[..., VALUE]


def _statistics(chunk: tuple[np.ndarray, np.ndarray], model: Values) -> Statistics:
    features, weights = chunk
    coefficients = _coefficients(model["means"], model["shapes"])
    terms = coefficients.reshape(len(coefficients), -1).T @ features.T
    terms = terms.reshape(len(model["means"]), N_TERMS, len(features))
    return mixture_statistics(terms, np.log(model["weights"]), weights)


def _outline(chunk: ValueChunk) -> np.ndarray:
    """Return the weighted sums of 1, x and log x, then the smallest and the largest x."""
    ends = chunk.values.min(initial=np.inf), chunk.values.max(initial=0)
    return np.append(chunk.weights @ _features(chunk.values), ends)


def _scaled(chunk: ValueChunk, scale: float) -> tuple[np.ndarray, np.ndarray]:
    return _features(chunk.values / scale), chunk.weights


def _histogram(chunk: tuple[np.ndarray, np.ndarray], lowest: float, n_bins: int) -> np.ndarray:
    """Return the weighted sums of 1, x and log x in bins of log x."""
    features, weights = chunk
    bins = ((features[:, 2] - lowest) / _BIN_WIDTH).astype(np.int64).clip(0, n_bins - 1)
    return np.column_stack([np.bincount(bins, weights * column, n_bins) for column in features.T])


class GammaProblem(MixtureProblem):
    """Gamma mixtures of ``ValueChunk``s, in units of their geometric mean, ``scale``.

    A fine histogram serves all but the last iterations.
    """

    def __init__(self, chunks: Chunks, width: int, narrowest: float) -> None:
        outlines = np.array(chunks.map(_outline))
        total, linear, logarithmic = outlines[:, :3].sum(0)
        self.total_weight = self.n_observations = total
        self.width, self.scale = width, np.exp(logarithmic / total)
        self.log_jacobian = -logarithmic
        lowest, highest = outlines[:, 3].min() / self.scale, outlines[:, 4].max() / self.scale
        self.parameters = (
            weights_parameter(self.total_weight),
            Parameter(
                "means",
                None,
                1,
                lower=lowest,
                upper=highest,
                start=linear / total / self.scale,
                is_sorted=True,
            ),
            Parameter("shapes", None, 1, lower=1e-2, upper=narrowest, start=1.0),
        )
        self.exact = chunks.transform(_scaled, self.scale)
        n_bins = int((np.log(highest) - np.log(lowest)) / _BIN_WIDTH) + 1
        sums = self.exact.sum(_histogram, np.log(lowest), n_bins)
        sums = sums[sums[:, 0] > 0]
        self.binned = LocalChunks([(sums / sums[:, :1], sums[:, 0].copy())], Threads(None))
        self.chunks = self.exact

    def statistics(self, values: Values) -> Statistics:
        """Run the E-step over the values or their histogram."""
        return self.chunks.sum(_statistics, values)

    def climb(self, start: Values, max_iter: int, tol: float) -> Optimum[Values]:
        """Run EM on the histogram, and then on the values."""
        self.chunks = self.binned
        rough = super().climb(start, max_iter, tol)
        self.chunks = self.exact
        if max_iter <= self.trial_iterations:
            return rough
        final = super().climb(rough.parameters, max_iter, tol)
        return Optimum(final.parameters, final.value, final.converged, rough.n_iter + final.n_iter)

    def starts(self, smaller: Values | None, random: np.random.RandomState) -> list[Values]:
        """Start from an exponential distribution, or split a component."""
        return [self.space(1).start] if smaller is None else self.grown(smaller, random)

    def splits(self, random: np.random.RandomState) -> list[dict[str, float]]:
        """Split the mean narrowly and widely."""
        return [{"means": random.uniform(1.3, 1.7)}, {"means": random.uniform(2, 3)}]

    def n_parameters(self, n_components: int) -> int:
        """Count the parameters, even if equal values leave a mean no room."""
        return self.space(n_components).size - 1

    def criteria(self, optimum: Optimum[Values], row: dict[str, float]) -> dict[str, float]:
        """Add the BIC that counts overlapping windows once."""
        # The Jacobian is the same for every size, so dividing it too changes no choice.
        thinned = row["log_likelihood"] / self.width, int(row["n_parameters"])
        return {"effective_bic": selection.bic(*thinned, self.n_observations / self.width)}
