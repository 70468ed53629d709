"""The search for FRET states."""

from dataclasses import replace
from functools import partial

import numpy as np

from skdiffusion.containers.traces import Traces
from skdiffusion.inference.optimize import Optimum
from skdiffusion.inference.parameters import LOG, Parameter, ParameterSpace, Values
from skdiffusion.inference.problem import Problem
from skdiffusion.inference.rates_at_zero import Maximum
from skdiffusion.inference.scoring import Scores, score_climb
from skdiffusion.models.filtering.problem import jackknife_scatter
from skdiffusion.models.fret.branches import branch_counts
from skdiffusion.models.fret.light import Light
from skdiffusion.models.fret.likelihood import (
    StateModel,
    Tables,
    TraceChunk,
    passed,
    total_sums,
    trace_chunks,
    trace_scores,
)
from skdiffusion.models.switching.problem import FIRST_RATE, lasts_long_enough, twinned
from skdiffusion.physics.kinetics import stationary_distribution
from skdiffusion.physics.quantities import RATES, Quantity

EFFICIENCY = Quantity("efficiency", "efficiency")
NOISE_FACTOR = Quantity("noise_factor", "noise factor", is_root=True)
SLOPE = Quantity("acceptor_slope", "acceptor slope")
START = Parameter("start", None, 1, lower=-15.0, upper=15.0, is_relative=True)
_WIDEST_SETTLING, _FASTEST_SETTLING, _SETTLING_ITERATIONS = 0.08, 0.2, 15
_CLOSE_EFFICIENCIES, _UNLIKE_NOISES = 0.5, 1.15  # in noise widths, and as a ratio
_FEWEST_TRACES = 3  # for errors between them


def state_parameters(is_camera: bool) -> tuple[Parameter, ...]:
    """Declare the parameters. A camera's efficiency can come out a little beyond 0 and 1."""
    margin = 0.3 * is_camera
    shared = (
        Parameter("efficiency", EFFICIENCY, 1, lower=-margin, upper=1 + margin, is_sorted=True),
        Parameter("rates", RATES, 2, LOG, 1e-14, 5.0, FIRST_RATE),
    )
    camera = (
        Parameter("noise_factor", NOISE_FACTOR, 1, LOG, 1e-6, 1e6, 1.0),
        Parameter("slope", SLOPE, 1, lower=-0.5, upper=1.5, start=0.5),
    )
    return shared + camera * is_camera


def _differ_in_noise_alone(values: Values, width: float) -> bool:
    """Tell whether two states have about one efficiency, and clearly unlike noise."""
    efficiency, noises = values["efficiency"], width * np.sqrt(values["noise_factor"])
    are_close = np.abs(efficiency - efficiency[:, None]) < _CLOSE_EFFICIENCIES * noises
    return bool((are_close & (noises > _UNLIKE_NOISES * noises[:, None])).any())


def event_interval(traces: Traces) -> float | None:
    """Return the mean wait between events, or None if the counts fill their bins."""
    if traces.dt is not None and traces.values.sum() >= len(traces.values):
        return None
    return float(traces.durations.sum() / traces.values.any(axis=1).sum())


def _sums(chunk: TraceChunk, tables: Tables) -> tuple[float, np.ndarray, np.ndarray]:
    totals, _, scores = passed(chunk, tables)
    assert scores is not None
    return totals.sum(), scores.sum(axis=0), scores.T @ scores


def _scores_and_rows(chunk: TraceChunk, tables: Tables) -> np.ndarray:
    return np.column_stack([passed(chunk, tables).scores, np.diff(chunk.offsets)])  # type: ignore[list-item]


class StateProblem(Problem):
    """States in bins or events. Values may hold the ``counts`` of branches that they had."""

    trial_iterations = 4
    screening_iterations = 8
    large_data = 0
    looks_past_ineligible = True  # too few states imitate a missing one by switching rapidly

    def __init__(self, traces: Traces, light: Light, n_jobs: int | None, n_init: int = 1) -> None:
        self.light, self.n_init = light, n_init
        if light.is_camera:
            self.why_ineligible += ", or two differ in their noise alone"
        self.interval = None if light.is_camera else event_interval(traces)
        self.chunks = trace_chunks(light.features(traces), self.interval, n_jobs)
        self.parameters = state_parameters(light.is_camera)
        sums = self.chunks.sum(lambda chunk: chunk.per_trace(chunk.features).sum(axis=0))
        self.n_frames, self.n_traces = sums[-1], int(np.count_nonzero(traces.lengths))
        self.n_observations = light.n_observations(traces)
        self.n_stretches = max(chunk.n_stretches for chunk in self.chunks.items)
        #: How well one row tells the efficiency.
        self.width = np.sqrt(sums[-1] / (sums[3] if light.is_camera else 4 * sums[:2].sum()))
        total, acceptor = light.corrected(traces.values.sum(axis=0), traces.durations.sum())
        self._mean = float(np.clip(acceptor / total, 0.01, 0.99))

    def with_free_start(self) -> None:
        """Fit how traces start from now on, rather than have them in equilibrium."""
        self.parameters = (*self.parameters, START)
        self.use(self.given)

    def model_of(self, values: Values) -> StateModel:
        """Return the model, with the branches that the values were fitted with or else need."""
        if self.interval is not None:
            return StateModel(self.light, None, self.n_stretches)
        return StateModel(self.light, values.get("counts", self._needed_counts(values)))

    def _needed_counts(self, values: Values) -> np.ndarray:
        width = self.width * np.sqrt(np.mean(values.get("noise_factor", 1)))
        return branch_counts(values["efficiency"], width)

    def scores(self, model: StateModel, space: ParameterSpace, vector: np.ndarray) -> Scores:
        """Return the log-likelihood, its gradient, and the scatter of the traces' own."""
        value, gradient, squares = self.chunks.sum(_sums, model.with_slopes(space, vector))
        if self.n_traces < space.size:  # too few to tell anything by their scatter
            return Scores(value, gradient)
        return Scores(value, gradient, squares - np.outer(gradient, gradient) / self.n_traces)

    def total(self, model: StateModel, values: Values) -> float:
        """Return the log-likelihood alone."""
        return sum(part.sum() for part in self.chunks.map(trace_scores, model.tables(values)))

    def _rough_information(self, space: ParameterSpace, vector: np.ndarray) -> np.ndarray:
        """Return about the information that known states would give."""
        values = space.unpack(vector)
        shares, factors = stationary_distribution(values["rates"]), values.get("noise_factor", 1)
        rows = self.n_frames * shares + 1
        return space.flatten(
            {
                "efficiency": rows / (factors * self.width**2),
                "rates": rows[:, None] * values["rates"] / 2,
                "noise_factor": rows / 2,
                "slope": 4 * rows / factors + 1,
                "start": self.n_traces * shares,
            }
        )

    def climb(self, start: Values, max_iter: int, tol: float) -> Optimum[Values]:
        """Climb, and go on with more branches if the states turn out to need them."""
        space, spent = self.space_of(start), 0
        if "rates" in self.given.init:  # one that vanished in an earlier fit would never return
            start = start | {"rates": np.maximum(start["rates"], 1 / self.n_frames)}
        while True:
            model, guess = self.model_of(start), partial(self._rough_information, space)
            evaluate, origin = partial(self.scores, model, space), space.pack(start)
            best = score_climb(
                evaluate, guess, self.n_traces, origin, space.bounds, max_iter - spent, tol
            )
            start, spent = space.unpack(best.parameters), spent + best.n_iter
            if model.counts is None:
                return best.at(start)
            start["counts"] = np.maximum(model.counts, self._needed_counts(start))
            if spent >= max_iter or (start["counts"] == model.counts).all():
                return replace(best.at(start), n_iter=spent)

    def renumbered(self, values: Values) -> Values:
        """Sort the states. A free start is measured from the first."""
        values = super().renumbered(values)
        return values | {name: values[name] - values[name][0] for name in values.keys() & {"start"}}

    def brightness(self, values: Values) -> np.ndarray:
        """Return each state's mean total intensity, over that of its trace."""
        weights, excess = self.chunks.sum(total_sums, self.model_of(values).tables(values))
        return 1 + excess / (weights + 1e-300)

    def between_traces(self, maximum: Maximum) -> np.ndarray | None:
        """Return the covariance by a jackknife over the traces, if there are enough of them."""
        if self.n_traces < _FEWEST_TRACES:
            return None
        values = maximum.fit.parameters
        tables = self.model_of(values).with_slopes(self.space_of(values), maximum.vector)
        rows = np.vstack(self.chunks.map(_scores_and_rows, tables))
        return maximum.covariance @ jackknife_scatter(rows[rows[:, -1] > 0]) @ maximum.covariance

    def criteria(self, optimum: Optimum[Values], row: dict[str, float]) -> dict[str, float]:
        """Rule out a state that lasts under two bins or events, or has a twin but for its noise."""
        values = optimum.parameters
        has_twins = self.light.is_camera and _differ_in_noise_alone(values, self.width)
        return {"eligible": lasts_long_enough(values["rates"]) and not has_twins}

    def starts(self, smaller: Values | None, random: np.random.RandomState) -> list[Values]:
        """Start from the mean efficiency, or split each state in two."""
        if smaller is None:
            return [self.space(1).start | {"efficiency": np.array([self._mean])}]
        # A state must last long enough for its rows to tell it from its twin.
        rate = FIRST_RATE * min(1, (0.25 / self.width) ** 2)
        factors = np.exp(random.uniform([-0.7, -2], [0.7, 2], (self.n_init - 1, 2)))
        designs = np.vstack([np.ones(2), factors]) * [0.12, rate]
        states = range(len(smaller["efficiency"]))
        starts = [self._split(smaller, state, *design) for design in designs for state in states]
        # Full bins would explain a wrong efficiency by rapid switching, and never leave it. So the
        # starts first settle at low rates, as if the bins held fewer photons.
        width = _WIDEST_SETTLING
        while not self.light.is_camera and width > 2 * self.width:
            dimmed = self._dimmed(width)
            starts = [dimmed.climb(x, _SETTLING_ITERATIONS, 0.1).parameters for x in starts]
            starts = [{name: x[name] for name in x.keys() - {"counts"}} for x in starts]
            width /= 4
        return starts

    def _dimmed(self, width: float) -> "StateProblem":
        """Return the problem with low rates, and counts scaled down to give this ``width``."""
        parameters = tuple(
            replace(item, upper=_FASTEST_SETTLING) if item.name == "rates" else item
            for item in self.parameters
        )
        dimmed = self.with_parameters(parameters)
        dimmed.width, factor = width, (self.width / width) ** 2
        dimmed.chunks = self.chunks.transform(
            lambda chunk: replace(chunk, features=chunk.features * [factor, factor, 1])
        )
        return dimmed

    def duplicated(self, smaller: Values) -> Values:
        """Halve the first state."""
        return twinned(self.parameters, smaller, 0, FIRST_RATE)

    def _split(self, values: Values, state: int, shift: float, rate: float) -> Values:
        larger, twins = twinned(self.parameters, values, state, rate), [state, -1]
        larger.pop("counts", None)
        larger["efficiency"][twins] = (larger["efficiency"][twins] + [-shift, shift]).clip(
            0.01, 0.99
        )
        larger["rates"] = larger["rates"].clip(rate / 10, 0.5)  # a vanished rate never returns
        if "noise_factor" in larger:  # the split explains some of the state's width
            factors = larger["noise_factor"][twins]
            larger["noise_factor"][twins] = np.maximum(
                factors - (shift / self.width) ** 2, factors / 2
            )
        return larger
