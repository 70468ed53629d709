"""What the searches share whose likelihood comes from the branch filter."""

from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np

from skdiffusion.inference.optimize import Optimum
from skdiffusion.inference.parameters import Parameter, ParameterSpace, Values, log_above
from skdiffusion.inference.problem import Problem
from skdiffusion.inference.scoring import Scores, score_climb
from skdiffusion.models.filtering.likelihood import FilterChunk
from skdiffusion.models.filtering.tables import Model, Tables, tabulated
from skdiffusion.models.noise import Noise
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.models.survey import Survey
from skdiffusion.physics.quantities import DIFFUSION, LOCALIZATION_ERROR, Quantity
from skdiffusion.runtime.chunks import Chunks

DIFFUSION_SPREAD = Quantity("diffusion_spread", "spread of ln D")
ERROR_SPREAD = Quantity("localization_error_spread", "spread of ln localisation error")
KNEE = 1e-3  # a variance below which a search no longer works with its logarithm


def diffusion_parameters(noise: Noise, noise_rank: int) -> tuple[Parameter, ...]:
    """Declare each component's motion, and the noise, which they share if its rank is 0."""
    least, scale = max(noise.motion_floor, 1e-12 * (noise.upper == 0)), log_above(KNEE)
    limits = noise.lower, min(noise.upper, 1e15)
    return (
        Parameter("motion", DIFFUSION, 1, scale, least, 1e15, start=1.0, is_sorted=True),
        Parameter("noise", LOCALIZATION_ERROR, noise_rank, scale, *limits, start=0.1),
    )


def spread_parameters(errors_differ: bool) -> tuple[Parameter, ...]:
    """Declare by how much molecules differ, as standard deviations of logarithms."""
    # At exactly 0 the slope in a spread vanishes by symmetry, so a search could not leave it.
    least, most = (1e-4, 1.5) if errors_differ else (0.0, 0.0)
    return (
        Parameter("motion_spread", DIFFUSION_SPREAD, 1, lower=1e-4, upper=3.0, start=0.5),
        Parameter("noise_spread", ERROR_SPREAD, lower=least, upper=most, start=0.25),
    )


class FilterProblem(Problem):
    """A search in ``StepChunk``s, steered by the gradients of the single tracks."""

    trial_iterations = 4
    screening_iterations = 8
    large_data = 0

    def __init__(self, steps: Chunks, survey: Survey, noise: Noise) -> None:
        self.noise = noise
        self.steps, self.n_observations, self.n_tracks = steps, survey.n_steps, survey.n_tracks
        self.n_dims, self.durations = len(survey.axes), tabulated(survey.durations)
        self._prepared: tuple[int, Chunks] | None = None

    @abstractmethod
    def rough_information(self, values: Values) -> dict[str, np.ndarray]:
        """Guess the information on each coordinate, for when tracks are too few to tell it."""

    def prepared(self, tables: Tables) -> Chunks:
        """Return the ``FilterChunk``s for a model's nodes, which are kept until those change."""
        size = len(tables.nodes.variants)
        if self._prepared is None or self._prepared[0] != size:
            arguments = self.durations, tables.n_ages, tables.nodes
            self._prepared = size, self.steps.transform(FilterChunk.of, *arguments)
        return self._prepared[1]

    def scores(self, model: Model, space: ParameterSpace, vector: np.ndarray) -> Scores:
        """Return the log-likelihood, its exact gradient, and the scatter of the tracks' own."""
        tables = Tables.with_slopes(model, space, vector, self.durations)
        value, gradient, squares, count = self.prepared(tables).sum(FilterChunk.statistics, tables)
        return Scores(value, gradient, squares - np.outer(gradient, gradient) / count)

    def total(self, model: Model, values: Values) -> float:
        """Return the log-likelihood alone."""
        tables = Tables.of(model, values, self.durations)
        return self.prepared(tables).sum(FilterChunk.total, tables)

    def climb_with(self, model: Model, start: Values, max_iter: int, tol: float) -> Optimum[Values]:
        """Run to the nearest optimum of one model."""
        space = self.space_of(start)

        def guess(vector: np.ndarray) -> np.ndarray:
            return space.flatten(self.rough_information(space.unpack(vector)))

        evaluate = partial(self.scores, model, space)
        best = score_climb(
            evaluate, guess, self.n_tracks, space.pack(start), space.bounds, max_iter, tol
        )
        return best.at(space.unpack(best.parameters))


def sums_by_cell(chunk: StepChunk, cells: np.ndarray, tracks: np.ndarray, rows: Any) -> np.ndarray:
    """Add up a row for each of some tracks by their cells. A last column counts the steps."""
    sums = np.zeros((cells.max() + 1, rows.shape[1] + 1))
    np.add.at(sums, cells[chunk.first + tracks], np.column_stack([rows, chunk.lengths[tracks]]))
    return sums


def gradients_by_cell(chunk: StepChunk, tables: Tables, cells: np.ndarray) -> np.ndarray:
    """Return the ``sums_by_cell`` of the tracks' gradients."""
    tracks, _, scores = FilterChunk.for_tables(chunk, tables).by_track(tables)
    return sums_by_cell(chunk, cells, tracks, scores)


def jackknife_scatter(sums: np.ndarray) -> np.ndarray:
    """Return the scatter of ``sums_by_cell``, as it acts on fits that each leave one cell out."""
    shares = sums[:, -1:] / sums[:, -1].sum()
    # At a bound the gradients do not add up to zero.
    pulls = (sums[:, :-1] - shares * sums[:, :-1].sum(axis=0)) / (1 - shares)
    return pulls.T @ pulls * (1 - 1 / len(sums))
