"""The search for states of anomalous diffusion."""

from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from skdiffusion.inference.optimize import Optimum, with_jacobian
from skdiffusion.inference.parameters import (
    LOG,
    Parameter,
    ParameterSpace,
    Transform,
    Values,
    log_above,
)
from skdiffusion.inference.problem import Problem
from skdiffusion.inference.scoring import Scores, score_climb
from skdiffusion.inference.selection import most_promising
from skdiffusion.models.anomalous.likelihood import (
    MemoryChunk,
    Model,
    chain_numbers,
    state_numbers,
    with_stride,
)
from skdiffusion.models.anomalous.mislinks import Mislinks
from skdiffusion.models.anomalous.populations import Camera, to_alpha
from skdiffusion.models.filtering.problem import KNEE, diffusion_parameters
from skdiffusion.models.noise import Noise
from skdiffusion.models.survey import Survey
from skdiffusion.models.switching.problem import FIRST_RATE, lasts_long_enough, twinned
from skdiffusion.physics.kinetics import stationary_distribution
from skdiffusion.physics.quantities import RATES, Quantity
from skdiffusion.runtime.chunks import Chunks

ALPHA = Quantity("alpha", "α")
# The model works with their squares, in which the slope at zero does not vanish.
DIFFUSION_SPREAD = Quantity("diffusion_spread", "spread of ln D", is_root=True)
ALPHA_SPREAD = Quantity("alpha_spread", "spread of α", is_root=True)
_FIRST_SPREADS = {"motion_spread": 0.2**2, "alpha_spread": 0.05**2}
_SETTLING_SWEEPS = 2
_CAUTION = 0.05


def _logit(alpha: np.ndarray) -> np.ndarray:
    return np.log(alpha / (2 - alpha))


def _alpha(logit: np.ndarray) -> np.ndarray:
    return 2 / (1 + np.exp(-logit))


def anomalous_parameters(noise: Noise, spread: bool) -> tuple[Parameter, ...]:
    """Declare the parameters. ``motion`` is 2 D dt^alpha, or 2 D dt where D is fixed."""
    spreads = (
        Parameter("motion_spread", DIFFUSION_SPREAD, 1, log_above(0.02), 1e-10, 9.0),
        Parameter("alpha_spread", ALPHA_SPREAD, 1, log_above(0.002), 1e-12, 1.0),
    )
    return (
        *diffusion_parameters(noise, 0),
        Parameter("alpha", ALPHA, 1, Transform(_logit, _alpha), 0.02, 1.99, 1.0),
        Parameter("rates", RATES, 2, LOG, 1e-14, 5.0, FIRST_RATE),
        *(replace(item, start=_FIRST_SPREADS[item.name]) for item in spreads if spread),
    )


class _Swept(NamedTuple):
    """A chunk with the features of its latest paths, and the sums that those gave."""

    chunk: MemoryChunk
    features: np.ndarray | None = None
    sums: tuple[float, np.ndarray, np.ndarray] | None = None

    def again(self, model: Model, count: int, jacobian: np.ndarray, by_noise: bool) -> "_Swept":
        paths = self.chunk.swept(model, self.features, count)
        totals, slopes = self.chunk.scores(model, paths, by_noise)
        weights, scores = self.chunk.steps.weights, slopes @ jacobian.T
        sums = weights @ totals, weights @ scores, (scores.T * weights) @ scores
        return _Swept(self.chunk, paths.features, sums)


class AnomalousProblem(Problem):
    """Each evaluation takes one sweep on from the best so far, so both converge together."""

    trial_iterations = 2
    screening_iterations = 8
    large_data = 0

    def __init__(
        self, steps: Chunks, survey: Survey, noise: Noise, blur: float, spread: bool, dt: float
    ) -> None:
        self.noise, self.dt, self.n_init = noise, dt, 1
        self.n_observations = self.n_frames = survey.n_steps
        self.n_tracks = survey.n_tracks
        durations = with_stride(survey.durations[0], survey.durations)
        self.camera = Camera(blur, len(survey.axes), durations)
        self.mislinks, self.n_mislinks = Mislinks.fit(steps)
        self.chunks = steps.transform(MemoryChunk.of, durations, self.mislinks).transform(_Swept)
        # States are numbered by D, which the order of their motions need not follow.
        self.parameters = tuple(
            replace(item, is_sorted=False) for item in anomalous_parameters(noise, spread)
        )

    def per_frame(self, values: Values) -> Values:
        """Return the values with every motion as 2 D dt^alpha."""
        is_fixed = ~np.isnan(self.given.fixed.get("motion", np.nan))
        return values | {"motion": values["motion"] * self.dt ** ((values["alpha"] - 1) * is_fixed)}

    def nominal(self, values: Values) -> Values:
        """Return the values with every motion as 2 D dt."""
        motion = self.per_frame(values)["motion"] * self.dt ** (1 - values["alpha"])
        return values | {"motion": motion}

    def _order(self, values: Values) -> np.ndarray:
        return np.argsort(self.nominal(values)["motion"], kind="stable")

    def _evaluate(
        self,
        chunks: Chunks,
        space: ParameterSpace,
        vector: np.ndarray,
        n_sweeps: int,
        **layout: Any,
    ) -> tuple[Scores, Chunks]:
        def numbers(rows: np.ndarray) -> np.ndarray:
            values = self.per_frame(space.unpack(rows))
            logs = map(np.log, chain_numbers(values["rates"], self.camera.durations))
            return np.hstack([x.reshape(len(rows), -1) for x in (state_numbers(values), *logs)])

        values, jacobian = self.per_frame(space.unpack(vector)), with_jacobian(numbers, vector)[1]
        model = Model(state_numbers(values), values["rates"], self.camera, **layout)
        swept = chunks.transform(_Swept.again, model, n_sweeps, jacobian, self.noise.is_free)
        value, gradient, squares = swept.sum(attrgetter("sums"))
        scatter = squares - np.outer(gradient, gradient) / self.n_tracks
        return Scores(value, gradient, scatter), swept

    def _rough_information(self, values: Values) -> dict[str, np.ndarray]:
        """Return about the information that known states would give."""
        motion, noise = self.per_frame(values)["motion"], values["noise"]
        steps = self.n_observations * stationary_distribution(values["rates"]) + 1
        widths = motion + 2 * noise + KNEE
        own = self.camera.n_dims * steps / 2 * ((motion + KNEE) / widths) ** 2
        own = own / (1 + own * values.get("motion_spread", 0) / self.n_tracks)
        return dict.fromkeys(values, np.array(self.n_tracks / 4)) | {
            "motion": own,
            "alpha": own / 2,
            "noise": self.camera.n_dims * (steps * ((noise + KNEE) / widths) ** 2).sum(),
            "rates": steps[:, None] * values["rates"] / 2,
        }

    def climb(
        self, start: Values, max_iter: int, tol: float, is_rough: bool = False
    ) -> Optimum[Values]:
        """Run to the nearest optimum. A rough climb on coarse grids serves to compare starts."""
        space, chunks, top = self.space_of(start), self.chunks, -np.inf
        like = np.zeros(1)
        if "rates" in self.given.init:  # one that vanished in an earlier fit would never return
            start = start | {"rates": np.maximum(start["rates"], 1 / self.n_observations)}

        def evaluate(vector: np.ndarray) -> Scores:
            nonlocal chunks, top, like
            # A change of spacing changes the bound a little, so it must not go back and forth.
            numbers = state_numbers(self.per_frame(space.unpack(vector)))
            spaced = np.where((numbers > like / 2) & (numbers < 2 * like), like, numbers)
            n_sweeps = 1 if np.isfinite(top) or is_rough else _SETTLING_SWEEPS
            fineness = 0.4 if is_rough else 1.0
            scores, swept = self._evaluate(
                chunks, space, vector, n_sweeps, like=spaced, fineness=fineness
            )
            if scores.value > top:
                chunks, top, like = swept, scores.value, spaced
            # The scatter alone gives too long a step in parameters that few tracks constrain.
            return scores._replace(scatter=scores.scatter + np.diag(_CAUTION * guess(vector)))

        def guess(vector: np.ndarray) -> np.ndarray:
            return space.flatten(self._rough_information(space.unpack(vector)))

        best = score_climb(
            evaluate, guess, self.n_tracks, space.pack(start), space.bounds, max_iter, tol
        )
        return best.at(space.unpack(best.parameters))

    def model_of(self, values: Values) -> tuple[Chunks, np.ndarray]:
        """Return the paths that have settled at these values, and the numbers of their grids."""
        space = self.space_of(values)
        settled = self._evaluate(self.chunks, space, space.pack(values), 3 * _SETTLING_SWEEPS)[1]
        return settled, state_numbers(self.per_frame(values))

    def scores(self, model: Any, space: ParameterSpace, vector: np.ndarray) -> Scores:
        """Return the bound and its gradient, a few sweeps on from those paths."""
        return self._evaluate(model[0], space, vector, _SETTLING_SWEEPS, like=model[1])[0]

    def total(self, model: Any, values: Values) -> float:
        """Return the bound alone."""
        space = self.space_of(values)
        return self.scores(model, space, space.pack(values)).value

    def criteria(self, optimum: Optimum[Values], row: dict[str, float]) -> dict[str, float]:
        """Rule out a model with a state that lasts under two frames."""
        return {"eligible": lasts_long_enough(optimum.parameters["rates"])}

    def starts(self, smaller: Values | None, random: np.random.RandomState) -> list[Values]:
        """Start from free diffusion, or split each state by its motion, and by its exponent."""
        if smaller is None:
            return [self.space(1).start]
        designs = [(1.0, 0.0), (0.0, 0.7), *random.uniform([0, -1], 1.5, (self.n_init - 1, 2))]
        states = range(len(smaller["motion"]))
        starts = (self._split(smaller, state, *design) for state in states for design in designs)
        trials = [self.climb(start, self.trial_iterations, 1.0, is_rough=True) for start in starts]
        return most_promising(trials, self.n_init)

    def duplicated(self, smaller: Values) -> Values:
        """Halve the first state."""
        return twinned(self.parameters, smaller, 0, FIRST_RATE / 2)

    def _split(self, values: Values, state: int, by_motion: float, by_logit: float) -> Values:
        larger = twinned(self.parameters, values, state, FIRST_RATE / 2)
        twins, sides = [state, -1], np.array([-1, 1])
        larger["motion"][twins] = max(values["motion"][state], 0.01) * np.exp(by_motion * sides)
        logit = _logit(values["alpha"][state]).clip(-2, 2)
        larger["alpha"][twins] = to_alpha(logit + by_logit * sides)
        larger["rates"] = larger["rates"].clip(FIRST_RATE / 20, 0.5)  # a vanished one never returns
        for name in _FIRST_SPREADS.keys() & larger.keys():
            larger[name][twins] = _FIRST_SPREADS[name]
        return larger
