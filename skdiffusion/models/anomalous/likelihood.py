"""A lower bound on each track's log-likelihood, by variational inference.

A track's path and its own parameters are taken to be independent given its steps. A *sweep* finds
the best posterior of the parameters given that of the path, and then the reverse. With one state,
or without spread, the bound is the log-likelihood itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from skdiffusion.containers.ragged import Ragged, first_rows
from skdiffusion.inference.parameters import Values
from skdiffusion.kernels.memory_chain import (
    MEMORY,
    N_AGES,
    LaggedSteps,
    likeliest_path,
    sum_over_paths,
)
from skdiffusion.models.anomalous.mislinks import Mislinks
from skdiffusion.models.anomalous.populations import N_NUMBERS, Camera, Population
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.models.survey import distinct_durations
from skdiffusion.physics.kinetics import propagators, stationary_distribution, with_diagonal
from skdiffusion.physics.modes.fbm import logit_variance

_SWEEPS = 6  # for a track on its own; later ones change its bound by little
_SHORTEST_LEVEL, _LEVEL_RATIO = 32, 8  # of the lengths that share a grid


def state_numbers(values: Values) -> np.ndarray:
    """Return each state's ``N_NUMBERS`` on a last axis. Values may be stacked, and complex."""
    alpha, zero = values["alpha"], 0 * values["alpha"]
    columns = [
        np.log(values["motion"] + 1e-30),
        values.get("motion_spread", zero),
        np.log(alpha / (2 - alpha)),
        logit_variance(alpha, values.get("alpha_spread", zero)),
        values["noise"][..., None] + zero,
    ]
    return np.stack(columns, axis=-1)


def chain_numbers(rates: np.ndarray, durations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the start, and the transitions after a step of each duration."""
    generator = with_diagonal(rates, 0)
    return stationary_distribution(generator), propagators(generator, 1.0 * durations) + 1e-100


def with_stride(stride: int, durations: np.ndarray) -> np.ndarray:
    """Return the durations as a ``Camera`` lists them."""
    return np.append(stride, durations[durations != stride])


@dataclass
class Model:
    """A model with its parameters. Its grids are made when and where they are first needed."""

    numbers: np.ndarray  # (state, N_NUMBERS)
    rates: np.ndarray
    camera: Camera
    #: The numbers for which the nodes are spaced, if not its own.
    like: np.ndarray | None = None
    #: By how much its grids are finer than a likelihood needs.
    fineness: float = 1.0
    mislinks: Mislinks = field(default_factory=Mislinks)
    _populations: dict[tuple[int, int], Population] = field(default_factory=dict)

    @property
    def has_spread(self) -> bool:
        """Whether molecules differ."""
        return bool(self.numbers[:, [1, 3]].any())

    def population(self, state: int, n_steps: int) -> Population:
        """Return the grid of a state for tracks of up to so many steps."""
        key = state, n_steps * self.has_spread
        if key not in self._populations:
            like = self.numbers if self.like is None else self.like
            self._populations[key] = Population(
                self.numbers[state], like[state], self.camera, n_steps, self.fineness
            )
        return self._populations[key]

    def typical_coefficients(self) -> np.ndarray:
        """Return those of each state's median molecule."""
        moments = self.camera.moments(self.numbers[:, 2]) * np.exp(self.numbers[:, 0])
        return self.camera.coefficients(moments, self.numbers[0, 4]).T

    def for_chunk(self, chunk: StepChunk) -> "Model":
        """Return the same model for the gaps of these tracks."""
        durations = with_stride(self.camera.durations[0], distinct_durations(chunk.durations))
        camera = self.camera._replace(durations=durations)
        return Model(self.numbers, self.rates, camera, mislinks=self.mislinks)


class Paths(NamedTuple):
    """The posterior of each track's path, and the coefficients that gave it."""

    coefficients: np.ndarray
    #: The bound, without the log-likelihoods of the features.
    rest: np.ndarray
    features: np.ndarray
    counts: np.ndarray
    shares: Ragged


@dataclass(frozen=True)
class MemoryChunk:
    """Steps with their lagged products."""

    steps: StepChunk
    lagged: LaggedSteps
    #: The most steps of the grid that each track uses.
    levels: np.ndarray
    #: The log density of each track's mislinks.
    mislink_scores: np.ndarray

    @classmethod
    def of(cls, chunk: StepChunk, durations: np.ndarray, mislinks: Mislinks) -> Self:
        """Prepare one chunk, whose durations are all among a camera's."""
        moves, order = chunk.steps, np.argsort(durations)
        kinds = order[np.searchsorted(durations[order], chunk.durations)]
        products = np.zeros((N_AGES, MEMORY + len(moves)))
        for lag in range(min(N_AGES, len(moves))):
            earlier = moves[: len(moves) - lag]
            products[lag, MEMORY + lag :] = np.einsum("ij,ij->i", moves[lag:], earlier)
        is_mislink = mislinks.marks(chunk)
        restarts = (kinds > 0) | is_mislink
        restarts |= np.roll(restarts, 1)
        restarts[chunk.offsets[:-1][chunk.lengths > 0]] = True
        places = np.arange(len(moves))
        reach = np.minimum(places - np.maximum.accumulate(places * restarts), MEMORY) - is_mislink
        ratios = np.maximum(chunk.lengths / _SHORTEST_LEVEL, 1)
        levels = _SHORTEST_LEVEL * _LEVEL_RATIO ** np.ceil(
            np.emath.logn(_LEVEL_RATIO, ratios) - 1e-9
        )
        lagged = LaggedSteps(products, kinds, reach, np.array(chunk.offsets))
        return cls(
            chunk, lagged, levels.astype(np.int64), mislinks.log_densities(chunk, is_mislink)
        )

    def posteriors(
        self, model: Model, features: np.ndarray
    ) -> Iterator[tuple[np.ndarray, int, Population, np.ndarray, np.ndarray]]:
        """Yield some tracks, a state, its grid, and their log-likelihoods and posteriors on it."""
        for level in np.unique(self.levels).tolist():
            tracks = np.flatnonzero(self.levels == level)
            for state in range(len(model.numbers)):
                population = model.population(state, level)
                for rows, *found in population.posteriors(features[tracks, state]):
                    yield tracks[rows], state, population, found[0], found[1]

    def sweep(self, model: Model, features: np.ndarray | None) -> Paths:
        """Find the paths, given the ``features`` of earlier ones or else for median molecules."""
        size = len(model.numbers)
        if features is None or not model.has_spread or size == 1:
            coefficients = np.tile(model.typical_coefficients(), (len(self.levels), 1, 1))
        else:
            coefficients = np.empty_like(features)
            for tracks, state, population, _, posteriors in self.posteriors(model, features):
                coefficients[tracks, state] = posteriors @ population.coefficients.T
        start, transitions = chain_numbers(model.rates, model.camera.durations)
        coefficients = np.ascontiguousarray(coefficients)  # one layout is compiled only once
        features, shares = np.zeros_like(coefficients), np.zeros((len(self.steps.steps), size))
        counts = np.zeros((len(features), *transitions.shape))
        chain = start, np.ascontiguousarray(transitions)
        totals = sum_over_paths(self.lagged, coefficients, *chain, features, counts, shares)
        rest = totals + self.mislink_scores - np.einsum("nkf,nkf->n", coefficients, features)
        return Paths(coefficients, rest, features, counts, self.steps.ragged(shares))

    def swept(
        self, model: Model, features: np.ndarray | None = None, count: int = _SWEEPS
    ) -> Paths:
        """Sweep ``count`` times, or once if that is exact."""
        for _ in range(count if model.has_spread and len(model.numbers) > 1 else 1):
            paths = self.sweep(model, features)
            features = paths.features
        return paths

    def bounds(self, model: Model, paths: Paths) -> np.ndarray:
        """Return each track's bound."""
        totals = paths.rest.copy()
        for tracks, _, _, log_likelihoods, _ in self.posteriors(model, paths.features):
            totals[tracks] += log_likelihoods
        return totals * (self.steps.lengths > 0)

    def scores(self, model: Model, paths: Paths, by_noise: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the bounds, and their slopes in the states' numbers and the chain's logarithms."""
        totals, size = paths.rest.copy(), len(model.numbers)
        slopes = np.empty((len(totals), size, N_NUMBERS))
        for tracks, state, population, found, posteriors in self.posteriors(model, paths.features):
            totals[tracks] += found
            features = paths.features[tracks, state]
            slopes[tracks, state] = population.scores(features, posteriors, by_noise)
        parts = slopes, first_rows(paths.shares, np.zeros(size)), paths.counts
        return totals, np.hstack([part.reshape(len(totals), -1) for part in parts])


class Decoded(NamedTuple):
    """What a fitted model says of the tracks of a chunk, each on its own."""

    chunk: MemoryChunk
    model: Model
    paths: Paths

    @classmethod
    def of(cls, steps: StepChunk, model: Model) -> Self:
        """Find the posteriors."""
        model = model.for_chunk(steps)
        chunk = MemoryChunk.of(steps, model.camera.durations, model.mislinks)
        return cls(chunk, model, chunk.swept(model))

    def states(self, decode: str) -> Ragged:
        """Return each step's most probable state, or that on the most probable path."""
        if decode == "posterior":
            return self.chunk.steps.ragged(self.paths.shares.values.argmax(axis=1))
        start, transitions = chain_numbers(self.model.rates, self.model.camera.durations)
        chain = start, np.ascontiguousarray(transitions)
        path = likeliest_path(self.chunk.lagged, self.paths.coefficients, *chain)
        return self.chunk.steps.ragged(path)


def anomalous_scores(steps: StepChunk, model: Model) -> np.ndarray:
    """Return each track's bound, in the data's units."""
    chunk, model, paths = Decoded.of(steps, model)
    return steps.in_data_units(chunk.bounds(model, paths))


def anomalous_shares(steps: StepChunk, model: Model) -> Ragged:
    """Return the probability of each state at each step."""
    return Decoded.of(steps, model).paths.shares


def anomalous_states(steps: StepChunk, model: Model, decode: str) -> Ragged:
    """Return a state for each step."""
    return Decoded.of(steps, model).states(decode)
