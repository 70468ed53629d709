"""The search for a mixture of Toeplitz covariances.

Each state is a moving average of white noise, so its covariance is positive definite at any
length. The parameters are every state's ``coefficients``, and the ``log_odds`` of each state
against the first or, with a chain, of each switch against staying.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular, toeplitz

from skdiffusion.containers.ragged import offsets_from_lengths, run_indices
from skdiffusion.inference.markov import Chain, ChainPass, Emissions
from skdiffusion.inference.optimize import Optimum, whitened_quasi_newton, with_jacobian
from skdiffusion.inference.parameters import Parameter, ParameterSpace, Values
from skdiffusion.inference.problem import Problem
from skdiffusion.inference.selection import MARGIN, Search
from skdiffusion.kernels.banded import banded_terms
from skdiffusion.models.pieces import Pieces
from skdiffusion.models.step_chunk import StepChunk, resampled
from skdiffusion.physics.kinetics import off_diagonal, stationary_distribution
from skdiffusion.runtime.chunks import Chunks

_SIDE_BY_SIDE = 64  # pieces: enough to vectorise, few enough to stay in the cache
_LOG_SIZES = np.linspace(-15, 15, 601)  # of a piece's mean squared step


class ToeplitzMixture(NamedTuple):
    """A model in scaled units. Without a chain, every row of ``transmat`` is ``weights``."""

    covariances: np.ndarray
    weights: np.ndarray
    transmat: np.ndarray


@dataclass(frozen=True)
class BandedChunk:
    """Pieces of tracks, laid out for ``kernels.banded``."""

    first: int
    weights: np.ndarray  # of tracks
    pieces: Pieces
    data: np.ndarray
    groups: np.ndarray
    order: np.ndarray
    durations: np.ndarray  # in lags

    @classmethod
    def of(cls, tracks: StepChunk, bin_size: int | None, stride: int) -> Self:
        """Cut one chunk. A lag is ``stride`` frames."""
        if (tracks.durations % stride).any():
            raise ValueError(f"The model was fitted to tracks seen only every {stride} frames.")
        pieces = Pieces.of_size(tracks, bin_size)
        chunk, durations = pieces.chunk, tracks.durations // stride
        lengths, gapped = chunk.lengths, chunk.per_track(durations > 1) > 0
        order = np.lexsort((lengths, gapped))
        sizes = lengths[order]
        begins = (np.diff(sizes, prepend=0) != 0) | gapped[order]
        begins[::_SIDE_BY_SIDE] = True
        groups = np.append(np.flatnonzero(begins), len(order))
        leader, count = (
            np.repeat(item, np.diff(groups)) for item in (groups[:-1], np.diff(groups))
        )
        slots = offsets_from_lengths(sizes)[leader] + np.arange(len(order)) - leader
        rows = run_indices(np.zeros_like(sizes), sizes)
        data = np.empty_like(chunk.steps)
        data[np.repeat(slots, sizes) + rows * np.repeat(count, sizes)] = chunk.take(order).steps
        return cls(tracks.first, tracks.weights, pieces, data.ravel(), groups, order, durations)

    def run(self, model: ToeplitzMixture) -> tuple[ChainPass, np.ndarray]:
        """Return the pass over the pieces, and each one's gradient under each state."""
        chunk = self.pieces.chunk
        n_states, width = model.covariances.shape
        values = np.empty((n_states, len(self.order)))
        gradients = np.empty((*values.shape, width))
        layout = self.data, self.groups, self.order, self.durations, chunk.offsets
        for state, covariances in enumerate(model.covariances):
            outputs = values[state], gradients[state]
            banded_terms(*layout, chunk.steps.shape[1], covariances, *outputs, (0,) * width)
        emissions = Emissions.of(values.T, self.pieces.offsets)
        return emissions.expect(Chain(model.weights, model.transmat), self.weights), gradients

    def statistics(self, model: ToeplitzMixture) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log-likelihood, and its gradient in the covariances and the log chances."""
        chain, gradients = self.run(model)
        shares = chain.posteriors * np.repeat(self.weights, self.pieces.counts)
        value = (self.weights * chain.log_likelihoods).sum()
        counts = np.append(chain.firsts, chain.counts)
        return value, np.einsum("kp,kph->kh", shares, gradients), counts

    def size_histogram(self) -> np.ndarray:
        """Count the pieces by their mean squared step."""
        chunk = self.pieces.chunk
        sizes = chunk.per_track(chunk.squares / self.durations) / chunk.sizes
        bins = np.searchsorted(_LOG_SIZES[:-1], np.log(sizes + 1e-300))
        return np.bincount(bins, chunk.weights, len(_LOG_SIZES))


class PEMProblem(Problem):
    """Mixtures of moving averages with ``n_lags`` lags, padded to ``width`` covariances."""

    trial_iterations = 6

    def __init__(
        self,
        chunks: Chunks,
        n_steps: float,
        n_dims: int,
        n_lags: int,
        width: int,
        floor: float,
        chain: bool,
        n_perturbations: int,
    ) -> None:
        self.chunks, self.n_observations, self.n_dims = chunks, n_steps, n_dims
        self.order, self.width, self.floor = n_lags + 1, width, floor
        self.chain, self.n_perturbations = chain, n_perturbations
        self.histogram = chunks.sum(BandedChunk.size_histogram)
        self.parameters = (
            Parameter("coefficients", rank=1, size=(self.order,)),
            Parameter("log_odds", rank=2)
            if chain
            else Parameter("log_odds", rank=1, is_relative=True),
        )

    def _values(self, coefficients: np.ndarray, transmat: np.ndarray) -> Values:
        odds = (
            transmat / transmat.diagonal()[:, None] if self.chain else transmat[0] / transmat[0, 0]
        )
        return {"coefficients": coefficients, "log_odds": np.log(odds)}

    def _log_chances(self, log_odds: np.ndarray) -> np.ndarray:
        """Return the logarithms of the weights and the transition matrix, end to end."""
        odds = np.exp(np.where(abs(log_odds.real) > 50, 50 * np.sign(log_odds.real), log_odds))
        n_states = odds.shape[-1]
        rows = odds if self.chain else odds[..., None, :] + np.zeros((n_states, 1))
        transmat = rows / rows.sum(axis=-1, keepdims=True)
        flat = transmat.reshape(*transmat.shape[:-2], n_states**2)
        return np.log(np.concatenate([stationary_distribution(transmat), flat], axis=-1))

    def model(self, values: Values) -> ToeplitzMixture:
        """Return the model that the parameters describe."""
        coefficients = values["coefficients"]
        n_states = len(coefficients)
        covariances = np.zeros((n_states, self.width))
        for state, row in enumerate(coefficients):
            covariances[state, : self.order] = np.correlate(row, row, "full")[self.order - 1 :]
        covariances[:, 0] += self.floor
        chances = np.exp(self._log_chances(values["log_odds"]))
        return ToeplitzMixture(
            covariances, chances[:n_states], chances[n_states:].reshape(n_states, -1)
        )

    def evaluate(
        self, space: ParameterSpace, vector: np.ndarray, chunks: Chunks | None = None
    ) -> tuple[float, np.ndarray]:
        """Return the log-likelihood and its exact gradient."""
        values = space.unpack(vector)
        value, slopes, counts = (chunks or self.chunks).sum(
            BandedChunk.statistics, self.model(values)
        )
        slopes[:, 0] *= 2
        lags = np.abs(np.subtract.outer(*2 * [np.arange(self.order)]))
        gradient = {
            "coefficients": np.einsum("kij,kj->ki", slopes[:, lags], values["coefficients"]),
            "log_odds": 0.0,
        }
        if space.n_components > 1:
            shape = values["log_odds"].shape
            _, jacobian = with_jacobian(
                lambda rows: self._log_chances(rows.reshape(-1, *shape)), values["log_odds"].ravel()
            )
            gradient["log_odds"] = (jacobian @ counts).reshape(shape)
        return value, space.flatten(gradient)

    def whitening(self, values: Values) -> np.ndarray:
        """Return axes along which the parameters have roughly independent errors of 1."""
        coefficients, (_, weights, transmat) = values["coefficients"], self.model(values)
        n_pieces = self.histogram.sum()
        spectra = np.abs(np.fft.fft(coefficients, 256)) ** 2 + self.floor
        # A piece of N steps cannot see a dip in the spectrum that is narrower than 1 / N.
        spectra += spectra.mean(axis=1, keepdims=True) * 4 * (n_pieces / self.n_observations) ** 2
        inverse_covariances = np.fft.ifft(1 / spectra).real[:, : self.order]
        sizes = self.n_dims * (self.n_observations * weights + 1)
        blocks = [
            size * toeplitz(row) for size, row in zip(sizes, inverse_covariances, strict=True)
        ]
        events = off_diagonal(weights[:, None] * transmat) if self.chain else weights[1:] / 2
        factor = cholesky(block_diag(*blocks, np.diag(n_pieces * events / 2 + 1)))
        return solve_triangular(factor, np.eye(len(factor)))

    def climb(
        self, start: Values, max_iter: int, tol: float, chunks: Chunks | None = None
    ) -> Optimum[Values]:
        """Run L-BFGS along whitened axes."""
        space, axes = self.space_of(start), self.whitening(start)
        evaluate = partial(self.evaluate, space, chunks=chunks)
        best = whitened_quasi_newton(evaluate, space.pack(start), axes, max_iter, tol)
        return best.at(space.unpack(best.parameters))

    def starts(self, smaller: Values | None, random: np.random.RandomState) -> list[Values]:
        """Place states at quantiles of the pieces' sizes, or split one by size or by shape."""
        n_states = 1 if smaller is None else len(smaller["coefficients"]) + 1
        shares = np.cumsum(self.histogram) / self.histogram.sum()
        quantiles = _LOG_SIZES[np.searchsorted(shares, (np.arange(n_states) + 0.4999) / n_states)]
        coefficients = np.outer(np.exp(quantiles / 2), np.eye(self.order)[0])
        transmat = np.ones((n_states, n_states)) + self.chain * 5 * n_states * np.eye(n_states)
        starts = [self._values(coefficients, transmat)]
        if smaller is None:
            return starts
        for state, row in enumerate(smaller["coefficients"]):
            # Damping moves the spectrum's zeros off the axis, where they would stay for good.
            damped = row * 0.9 ** np.arange(self.order)
            delayed = np.append(0, damped[:-1])
            for change in (damped, delayed)[: self.order]:
                shift = random.uniform(0.15, 0.3) * change
                starts.append(self._split(smaller, state, damped + shift, damped - shift))
        return starts

    def _split(self, values: Values, state: int, *twins: np.ndarray) -> Values:
        coefficients, transmat = values["coefficients"], self.model(values).transmat
        order, pair = [*range(len(coefficients)), state], [state, len(coefficients)]
        coefficients, transmat = coefficients[order], transmat[np.ix_(order, order)]
        coefficients[pair] = twins
        transmat[:, pair] /= 2
        if self.chain:
            transmat[np.ix_(pair, pair)] *= [[1.8, 0.2], [0.2, 1.8]]
        return self._values(coefficients, transmat)

    def duplicated(self, smaller: Values) -> Values:
        """Halve the first state."""
        return self._split(smaller, 0, *smaller["coefficients"][[0, 0]])

    def improve(self, best: Optimum, search: Search) -> Optimum:
        """Perturb the likelihood by reweighting the tracks, and climb back; keep any gain."""
        count = self.n_perturbations * (len(best.parameters["coefficients"]) > 1)
        for seed in search.random.randint(2**31, size=count):
            perturbed = self.chunks.transform(resampled, seed)
            away = self.climb(best.parameters, self.trial_iterations, search.tol, perturbed)
            back = self.climb(away.parameters, 2 * self.trial_iterations, search.tol)
            if back.value > best.value + MARGIN:
                best = self.climb(back.parameters, search.max_iter, search.tol)
        return best


def msd_from_covariances(covariances: np.ndarray, n_lags: int) -> np.ndarray:
    """Return the MSD at lags 1 to ``n_lags`` of steps whose covariances end with those given."""
    lags, orders = np.arange(1, n_lags + 1)[:, None], np.arange(covariances.shape[-1])
    return covariances @ ((lags - orders).clip(min=0) * np.where(orders > 0, 2, 1)).T
