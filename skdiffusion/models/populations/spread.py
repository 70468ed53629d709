"""Populations within which molecules differ, as a model with one branch for the filter."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import entr

from skdiffusion.containers.ragged import Ragged
from skdiffusion.inference.mixture_em import normalized
from skdiffusion.inference.optimize import Optimum, polish
from skdiffusion.inference.parameters import (
    Parameter,
    ParameterSpace,
    Values,
    take_components,
)
from skdiffusion.inference.uncertainty import covariance_at
from skdiffusion.kernels.branch_filter import Moves, Numbers
from skdiffusion.kernels.tridiagonal import tridiagonal_parts
from skdiffusion.models.filtering.decoding import Fitted, drawn_runs, variant_posteriors
from skdiffusion.models.filtering.likelihood import FilterChunk
from skdiffusion.models.filtering.nodes import DIFFUSION_DRAWS, spread_nodes
from skdiffusion.models.filtering.problem import (
    KNEE,
    FilterProblem,
    diffusion_parameters,
    jackknife_scatter,
    spread_parameters,
    sums_by_cell,
)
from skdiffusion.models.filtering.tables import Draft, Model, Tables, frame_numbers
from skdiffusion.models.noise import Noise
from skdiffusion.models.populations.problem import (
    fit_criteria,
    fractions_with_covariance,
    population_parameters,
)
from skdiffusion.models.quality import quality_from_chi_square
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.models.survey import Survey
from skdiffusion.physics.branches import shutter_moments
from skdiffusion.runtime.chunks import Chunks

_STAY = np.zeros(1, np.int64)


def spread_population_parameters(noise: Noise, n_tracks: float = 1) -> tuple[Parameter, ...]:
    """Declare the parameters of a mixture with spread."""
    weights = population_parameters(noise, n_tracks)[0]
    return weights, *diffusion_parameters(noise, 1), *spread_parameters(noise.can_differ)


def variant_motions(values: Values) -> np.ndarray:
    """Return the motion for each population and draw, along the last two axes."""
    return values["motion"][..., None] * np.exp(
        values["motion_spread"][..., None] * DIFFUSION_DRAWS
    )


@dataclass(frozen=True)
class SpreadMixture:
    """A variant is a population with a draw of D."""

    blur: float
    errors_differ: bool

    def __call__(self, values: Values, durations: np.ndarray) -> Draft:
        """Work out the tables."""
        n_stacked, size = values["motion"].shape
        nodes = spread_nodes(self.errors_differ).for_each(size)
        motion = variant_motions(values).reshape(n_stacked, -1, 1)
        is_uneven = durations.dtype.kind == "f"
        spans = np.zeros(1) if is_uneven else durations - 2 * self.blur
        variances = (motion * spans)[..., None]
        noise = values["noise"][:, nodes.variants // len(DIFFUSION_DRAWS)]
        numbers = Numbers(
            start=np.repeat(values["weights"], len(DIFFUSION_DRAWS), axis=1)[..., None],
            covariances=motion * self.blur,
            weights=np.ones(variances.shape),
            variances=variances,
            end=np.ones((*motion.shape, 1)),
            noise=noise * np.exp(2 * values["noise_spread"][:, None] * nodes.error_draws),
        )
        if is_uneven:
            moments = (motion * durations)[..., None, None] * shutter_moments(self.blur)
            frames = frame_numbers(np.ones((1, len(durations), 1)), moments)
            numbers = numbers._replace(covariances=0 * motion, frames=frames)
        occupancy = np.ones((len(durations), 1, 1))
        return Draft(numbers, Moves(_STAY, _STAY, 1), nodes, occupancy, occupancy[0] > 0)


class SpreadMixtureProblem(FilterProblem):
    """Populations with spread. Only the ratios of the free weights mean anything."""

    def __init__(self, steps: Chunks, survey: Survey, noise: Noise, blur: float) -> None:
        super().__init__(steps, survey, noise)
        self.model = SpreadMixture(blur, noise.can_differ)
        self.parameters = spread_population_parameters(noise, survey.n_tracks)

    def _model_in(self, space: ParameterSpace) -> Model:
        return lambda values, durations: self.model(_normalized(space, values), durations)

    def rough_information(self, values: Values) -> dict[str, np.ndarray]:
        """Return about the information that known populations would give."""
        tracks = self.n_tracks * values["weights"] / values["weights"].sum() + 1
        widths = values["motion"] + 2 * values["noise"] * self.noise.is_free + KNEE
        own = {name: tracks * ((values[name] + KNEE) / widths) ** 2 for name in ("motion", "noise")}
        return own | {"weights": tracks, "motion_spread": tracks, "noise_spread": tracks.sum()}

    def climb(self, start: Values, max_iter: int, tol: float) -> Optimum[Values]:
        """Run to the nearest optimum. Newton steps will finish it, so ``tol`` need not be tiny."""
        space = self.space_of(start)
        start = _normalized(space, space.unpack(space.pack(start)))
        best = self.climb_with(self._model_in(space), start, max_iter, max(tol, 1e-4))
        return best.at(_normalized(space, best.parameters))

    def starts(self, smaller: Values | None, random: np.random.RandomState) -> list[Values]:
        """Start from a typical step, or split a population into a slower and a faster one."""
        if smaller is None:
            return [self.space(1).start]
        starts = []
        for index, spread in enumerate(smaller["motion_spread"]):
            start, twins = self._halved(smaller, index), [index, -1]
            factor = np.exp(spread.clip(0.5, 2)) * random.uniform(0.9, 1.1)
            start["motion"][twins] = max(smaller["motion"][index], 0.01) * factor ** np.r_[-1, 1]
            start["motion_spread"] = start["motion_spread"].clip(0.2, 1)
            start["motion_spread"][twins] = 0.5
            start["noise"] = np.maximum(start["noise"], 0.01)
            start["noise_spread"] = start["noise_spread"].clip(0.1, 0.5)
            starts.append(start)
        return starts

    def duplicated(self, smaller: Values) -> Values:
        """Halve the heaviest population."""
        return self._halved(smaller, int(smaller["weights"].argmax()))

    def _halved(self, values: Values, index: int) -> Values:
        larger = take_components(self.parameters, values, [*range(len(values["motion"])), index])
        larger["weights"][[index, -1]] /= 2
        return larger

    def n_parameters(self, n_components: int) -> int:
        """Count the free parameters. The last free weight follows from the others."""
        space = self.space(n_components)
        return super().n_parameters(n_components) - int(_free_weights(space).any())

    def criteria(self, optimum: Optimum[Values], row: dict[str, float]) -> dict[str, float]:
        """Add the integrated completed likelihood and Kuiper's statistic."""
        return fit_criteria(self.steps.map(_assess, Fitted(self.model, optimum.parameters)), row)

    def last_digits(self, values: Values) -> Values:
        """Finish a converged fit with Newton steps."""
        space = self.space_of(values)
        start = Optimum(space.pack(values), np.nan, True, 0)
        best = polish(partial(self._with_unit_sum, space), start, space.bounds)[0]
        return _normalized(space, space.unpack(best.parameters))

    def _with_unit_sum(self, space: ParameterSpace, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """Charge for a sum of the weights other than 1, which makes the maximum a single point."""
        value, gradient, _ = self.scores(self._model_in(space), space, vector)
        weights = space.unpack(vector)["weights"]
        excess = weights.sum() - 1
        gradient[space.slots["weights"]] -= self.n_tracks * excess * weights
        return value - self.n_tracks * excess**2 / 2, gradient

    def covariance(self, values: Values) -> tuple[np.ndarray, bool]:
        """Return the covariance of the coordinates at a maximum, and whether all are determined."""
        space = self.space_of(values)
        still = Optimum(space.pack(values), np.nan, False, 0)
        information = polish(partial(self._with_unit_sum, space), still, space.bounds)[1]
        covariance, identified = covariance_at(still.parameters, information, space.bounds)
        # Carry it through the normalisation, so that a fixed weight has no error.
        shares = np.zeros(space.size)
        shares[space.slots["weights"]] = values["weights"] * _free_weights(space)
        slopes = np.eye(space.size) - np.outer(shares > 0, shares / max(shares.sum(), 1e-300))
        return slopes @ covariance @ slopes.T, identified

    def step_fractions(
        self, values: Values, covariance: np.ndarray, cells: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the fractions of steps, and the joint covariance of the parameters and them.

        If each track's cell is given, that is the covariance across the cells.
        """
        space = self.space_of(values)
        tables = Tables.with_slopes(
            self._model_in(space), space, space.pack(values), self.durations
        )
        counts, slopes, scatter = self.prepared(tables).sum(_step_moments, tables, cells)
        if cells is None:
            return fractions_with_covariance((counts, slopes, scatter), covariance)
        scatter, own = jackknife_scatter(scatter), np.s_[: space.size, : space.size]
        fractions, joint = fractions_with_covariance((counts, slopes, scatter), covariance)
        joint[own] = covariance @ scatter[own] @ covariance
        return fractions, joint


def _free_weights(space: ParameterSpace) -> np.ndarray:
    return space.bounds.free[space.slots["weights"]]


def _normalized(space: ParameterSpace, values: Values) -> Values:
    return values | {"weights": normalized(space, values["weights"])}


def _step_moments(
    chunk: FilterChunk, tables: Tables, cells: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sum the steps per population, their derivatives, and the products of scores and steps."""
    runs, starts = chunk.runs, chunk.runs.starts
    posteriors, scores = (
        chunk.node_posteriors(tables.without_slopes())[1],
        chunk.run(tables, runs).scores,
    )
    populations = np.eye(len(tables.numbers.start) // len(DIFFUSION_DRAWS))
    steps = populations[tables.nodes.variants[runs.nodes] // len(DIFFUSION_DRAWS)]
    steps *= (posteriors * chunk.steps.lengths[runs.tracks])[:, None]
    slopes = (steps.T * chunk.steps.weights[runs.tracks]) @ scores
    steps, scores = (
        np.add.reduceat(steps, starts),
        np.add.reduceat(scores * posteriors[:, None], starts),
    )
    weights, joint = chunk.steps.weights[runs.tracks[starts]], np.hstack([scores, steps])
    if cells is None:
        scatter = (joint.T * weights) @ joint
    else:
        scatter = sums_by_cell(chunk.steps, cells, runs.tracks[starts], joint)
    return weights @ steps, slopes - (steps.T * weights) @ scores, scatter


def spread_memberships(chunk: StepChunk, fitted: Fitted) -> np.ndarray:
    """Return the probability of each population for each track."""
    weights = fitted.values["weights"]
    shares = variant_posteriors(chunk, fitted).reshape(-1, len(weights), len(DIFFUSION_DRAWS))
    return np.where(chunk.lengths[:, None] > 0, shares.sum(axis=2), weights)


def _whitened(chunk: StepChunk, fitted: Fitted[SpreadMixture]) -> tuple[np.ndarray, np.ndarray]:
    """Return the whitened steps and the chi-squares, at a D and an error drawn for each track.

    A draw from the posterior is as good as the truth, whereas the most probable values would fit
    too well. Far digits of a track's own steps serve as its random number, so that the result does
    not depend on the other tracks.
    """
    prepared, tables = fitted.prepare(chunk)
    tracks, nodes = drawn_runs(
        prepared, tables, np.log(chunk.per_track(chunk.squares) + 1e-300) * 1e3 % 1
    )
    parameters = np.ones((len(chunk.weights), 2))
    parameters[tracks, 0] = variant_motions(fitted.values).ravel()[tables.nodes.variants[nodes]]
    parameters[tracks, 1] = tables.numbers.noise[nodes]
    everyone, whitened = np.arange(len(parameters)), np.empty_like(chunk.steps)
    parts = tridiagonal_parts(*chunk.arrays, fitted.model.blur, everyone, parameters, whitened)
    return whitened, parts[1]


def spread_quality(chunk: StepChunk, fitted: Fitted[SpreadMixture]) -> np.ndarray:
    """Return each track's quality factor."""
    return quality_from_chi_square(_whitened(chunk, fitted)[1], chunk.sizes)


def spread_whitened(chunk: StepChunk, fitted: Fitted[SpreadMixture]) -> Ragged:
    """Return each track's whitened steps."""
    return chunk.ragged(_whitened(chunk, fitted)[0])


def _assess(chunk: StepChunk, fitted: Fitted) -> tuple[float, np.ndarray, np.ndarray]:
    counted = chunk.weights > 0
    entropy = chunk.weights @ entr(spread_memberships(chunk, fitted)).sum(axis=1)
    return entropy, spread_quality(chunk, fitted)[counted], chunk.weights[counted]
