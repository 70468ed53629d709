"""The search for a switching model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skdiffusion.inference.optimize import Optimum, with_jacobian
from skdiffusion.inference.parameters import (
    LOG,
    Parameter,
    ParameterSpace,
    Values,
    take_components,
)
from skdiffusion.inference.scoring import Scores
from skdiffusion.models.filtering.decoding import Fitted, filter_total
from skdiffusion.models.filtering.likelihood import LONG_TRACK
from skdiffusion.models.filtering.problem import (
    KNEE,
    FilterProblem,
    diffusion_parameters,
    spread_parameters,
)
from skdiffusion.models.filtering.tables import Model
from skdiffusion.models.loss import loss_parameters
from skdiffusion.models.noise import Noise
from skdiffusion.models.populations.likelihood import FreeChunk
from skdiffusion.models.populations.problem import FreeMixtureProblem
from skdiffusion.models.survey import Survey
from skdiffusion.models.switching.model import SwitchingModel
from skdiffusion.models.switching.plain import (
    chain_of,
    in_lanes,
    model_of_numbers,
    plain_gradient,
    plain_numbers,
    summed_squares,
)
from skdiffusion.physics.focus import Slab
from skdiffusion.physics.kinetics import stationary_distribution, with_diagonal
from skdiffusion.physics.quantities import RATES, Quantity
from skdiffusion.runtime.chunks import Chunks

FIRST_RATE = 0.05  # per frame
#: A state that is left more often than this per frame only imitates steps that are not Gaussian.
FASTEST_LEAVING = 0.5
# Below these limits of ``branch_counts``, more branches change no estimate by much over 1%.
_NEEDS_TWO, _NEEDS_THREE, _NEEDS_RETURNS = 0.15, 0.4, 0.05
_BETWEEN = 6
_MISLINKS = (
    Parameter(
        "mislink_probability",
        Quantity("mislink_probability", "mislink probability"),
        0,
        LOG,
        1e-9,
        0.2,
        0.005,
    ),
    # At least twice a typical step's variance, so that it cannot pass for the localisation error.
    Parameter(
        "mislink_variance",
        Quantity("mislink_distance", "mislink distance", length=1, is_root=True),
        0,
        LOG,
        2.0,
        1e15,
        20.0,
    ),
)


@dataclass(frozen=True)
class Effects:
    """What a switching model includes."""

    is_continuous: bool = False
    spread: bool = False
    mislinks: bool = False
    slab: Slab | None = None


def switching_parameters(noise: Noise, effects: Effects) -> tuple[Parameter, ...]:
    """Declare the parameters of a switching model."""
    return (
        *diffusion_parameters(noise, 0),
        Parameter("rates", RATES, 2, LOG, 1e-14, 5.0, FIRST_RATE),
        *(spread_parameters(noise.can_differ) if effects.spread else ()),
        *(_MISLINKS if effects.mislinks else ()),
        *(loss_parameters(effects.slab) if effects.slab else ()),
    )


#: Those of a model that includes everything, for their names and units.
EVERY_PARAMETER = switching_parameters(Noise(0, np.inf), Effects(True, True, True, Slab(1.0)))


def twinned(parameters: Sequence[Parameter], values: Values, state: int, rate: float) -> Values:
    """Return the same model with a last state that is a copy of ``state``."""
    size = len(values["rates"])
    larger, twins = take_components(parameters, values, [*range(size), state]), [state, size]
    larger["rates"][:, twins] /= 2
    larger["rates"][twins, twins[::-1]] = rate
    return larger


def lasts_long_enough(rates: np.ndarray) -> bool:
    """Tell whether every state lasts two frames or more."""
    return bool(-with_diagonal(rates, 0).diagonal().min() <= FASTEST_LEAVING)


def branch_counts(values: Values, stretch: float = 1.0) -> np.ndarray:
    """Return how many branches each pair of states needs, if they switch in continuous time.

    More are needed where switches are frequent, and change the size of a step by much. ``stretch``
    is that of ``Survey``.
    """
    rates, widths = (
        np.nan_to_num(values["rates"]),
        stretch * values["motion"] + 2 * values["noise"] + 1e-12,
    )
    rates = stretch * rates * (1 - np.eye(len(rates)))
    contrast = np.abs(np.log(widths / widths[:, None]))
    need = np.maximum(rates, rates.T) * contrast
    # A frame with a switch can also pass for one in a state that lies between the two.
    ranks = np.argsort(np.argsort(widths))
    need *= np.where(np.abs(ranks - ranks[:, None]) > 1, _BETWEEN, 1)
    counts = 1 + (need > _NEEDS_TWO) + (need > _NEEDS_THREE)
    # The variance that brief visits to other states add to a frame, beside the state's own.
    visits = (rates * rates.T * np.abs(widths / widths[:, None] - 1)).sum(axis=1)
    np.fill_diagonal(counts, 1 + (visits > _NEEDS_RETURNS))
    return counts


class SwitchingProblem(FilterProblem):
    """Switching diffusion. Values may hold the ``counts`` of branches they were fitted with."""

    def __init__(
        self,
        steps: Chunks,
        survey: Survey,
        noise: Noise,
        blur: float,
        effects: Effects = Effects(),
        n_init: int = 1,
    ) -> None:
        super().__init__(steps, survey, noise)
        self.survey, self.blur, self.effects, self.n_init = survey, blur, effects, n_init
        self.parameters, self.n_frames = switching_parameters(noise, effects), survey.n_steps
        self._lanes: dict[int, Chunks] = {}
        self._without_loss: dict[int, Values] = {}
        self.is_plain = (noise.upper, blur, effects, len(self.durations)) == (0, 0, Effects(), 1)
        self.has_long_tracks = survey.longest >= LONG_TRACK and not self.is_plain

    def _plain(self, n_states: int) -> Chunks:
        """Return the steps in lanes, which are the same from three states on."""
        if (key := min(n_states, 3)) not in self._lanes:
            self._lanes[key] = self.steps.transform(in_lanes, key)
        return self._lanes[key]

    def model_of(self, values: Values) -> SwitchingModel:
        """Return the model, with the branches that the values were fitted with or else need."""
        counts = None
        if self.effects.is_continuous and len(values["motion"]) > 1:
            counts = (
                values["counts"]
                if "counts" in values
                else branch_counts(values, self.survey.stretch)
            )
        return SwitchingModel(
            self.blur, counts, self.effects.slab, self.effects.spread and self.noise.can_differ
        )

    def scores(self, model: Model, space: ParameterSpace, vector: np.ndarray) -> Scores:
        """Return the log-likelihood and its exact gradient."""
        if not self.is_plain:
            return super().scores(model, space, vector)
        numbers, jacobian = with_jacobian(lambda rows: plain_numbers(space.unpack(rows)), vector)
        lanes = self._plain(space.n_components)
        value, gradient = lanes.sum(plain_gradient, *model_of_numbers(numbers))
        return Scores(value, jacobian @ gradient)

    def total(self, model: Model, values: Values) -> float:
        """Return the log-likelihood alone."""
        if self.is_plain:
            lanes = self._plain(len(values["motion"]))
            return lanes.sum(plain_gradient, values["motion"], chain_of(values))[0]
        return super().total(model, values)

    def log_likelihood(self, fit: Optimum[Values]) -> float:
        """Take tracks whole, and leave out their lengths, which no state is added to explain."""
        if self.effects.slab is None and not self.has_long_tracks:
            return super().log_likelihood(fit)
        fitted = Fitted(
            self.model_of(fit.parameters), fit.parameters, self.effects.slab is not None
        )
        return self.steps.sum(filter_total, fitted) + self.log_jacobian

    def criteria(self, optimum: Optimum[Values], row: dict[str, float]) -> dict[str, float]:
        """Rule out a model with a state that lasts under two frames."""
        return {"eligible": lasts_long_enough(optimum.parameters["rates"])}

    def rough_information(self, values: Values) -> dict[str, np.ndarray]:
        """Return about the information that known states would give."""
        motion, noise, rates = values["motion"], values["noise"], values["rates"]
        steps = self.n_observations * stationary_distribution(rates)
        widths = motion + 2 * noise * self.noise.is_free + KNEE
        precisions = self.n_dims * (steps + 1) / (2 * widths**2)
        own = {
            "motion": precisions * (motion + KNEE) ** 2,
            "noise": 4 * precisions.sum() * (noise + KNEE) ** 2,
            "rates": steps[:, None] * rates / 2,
        }
        mislinks = self.n_observations * values.get("mislink_probability", 0) / 2
        own |= dict.fromkeys(["mislink_probability", "mislink_variance"], mislinks)
        return dict.fromkeys(values, np.array(self.n_tracks)) | own

    def climb(self, start: Values, max_iter: int, tol: float) -> Optimum[Values]:
        """Climb with few branches, and go on with more if the rates turn out to need them."""
        start, spent = dict(start), 0
        for name in {"rates", "mislink_probability"} & self.given.init.keys():
            # One that vanished in an earlier fit would never return.
            start[name] = np.maximum(start[name], 1 / self.n_observations)
        while True:
            model = self.model_of(start)
            best = self.climb_with(model, start, max_iter - spent, tol)
            spent += best.n_iter
            if model.counts is None:
                return best
            needed = np.maximum(model.counts, branch_counts(best.parameters, self.survey.stretch))
            if spent >= max_iter or (needed == model.counts).all():
                return replace(
                    best, parameters=best.parameters | {"counts": model.counts}, n_iter=spent
                )
            start = best.parameters | {"counts": needed}

    def starts(self, smaller: Values | None, random: np.random.RandomState) -> list[Values]:
        """Start from one population, or split each state in two."""
        if self.effects.slab is not None:
            return self._starts_without_loss(1 + len(smaller["motion"]) if smaller else 1, random)
        if smaller is None:
            return [self.space(1).start | self._one_population()]
        designs = [(4.0, FIRST_RATE)]
        designs += np.exp(random.uniform([0.5, -5], [3, -1.5], (self.n_init - 1, 2))).tolist()
        states = range(len(smaller["motion"]))
        starts = [self._split(smaller, state, *design) for design in designs for state in states]
        if self.noise.is_free and smaller["motion"].max() < smaller["noise"]:
            # The error may have stood in for a fast state, which a split of little motion misses.
            noise = max(smaller["noise"] / 8, self.noise.lower)
            moving = {"motion": smaller["motion"] + 2 * (smaller["noise"] - noise), "noise": noise}
            starts.append(self._split(smaller | moving, states[-1], *designs[0]))
        if self.effects.mislinks:  # they may have stood in for a missing fast state
            faster = self._split(smaller, int(smaller["motion"].argmax()), 1.01, FIRST_RATE)
            faster["motion"][-1] += smaller["mislink_variance"] / 2
            for start in (*starts, faster):
                start["mislink_probability"] = smaller["mislink_probability"].clip(1e-3, 0.01)
            faster["mislink_variance"] = 3 * smaller["mislink_variance"]
            starts.append(faster)
        return starts

    def _starts_without_loss(self, size: int, random: np.random.RandomState) -> list[Values]:
        """Start from rough fits to the steps alone.

        Too few states can explain the lengths of tracks by calling all motion noise, and no split
        recovers from that.
        """
        effects = replace(self.effects, slab=None)
        blind = SwitchingProblem(
            self.steps, self.survey, self.noise, self.blur, effects, self.n_init
        )
        blind.use(self.given)
        starts = blind.starts(self._without_loss.get(size - 1), random)
        trials = [blind.climb(start, self.screening_iterations, 1.0) for start in starts]
        trials.sort(key=lambda trial: -trial.value)
        self._without_loss[size] = trials[0].parameters
        return [
            self.space(size).start | values | {"rates": values["rates"].clip(min=1e-3)}
            for values in (trial.parameters for trial in trials[: self.n_init])
        ]

    def _one_population(self) -> Values:
        """Fit one state by the much quicker kernels of free diffusion, where that is the model."""
        if self.is_plain:
            squares = self.steps.sum(summed_squares)
            return {"motion": np.full(1, squares / (self.n_dims * self.n_observations))}
        if self.effects.spread or self.effects.mislinks:
            return {}
        chunks = self.steps.transform(FreeChunk.of)
        problem = FreeMixtureProblem(chunks, self.survey, self.noise, self.blur, self.steps)
        best = problem.climb(problem.space(1).start, 30, 1e-4).parameters
        return {"motion": best["motion"], "noise": best["noise"][0]}

    def duplicated(self, smaller: Values) -> Values:
        """Halve the first state."""
        return self._split(smaller, 0, 1.0, FIRST_RATE)

    def _split(self, values: Values, state: int, factor: float, rate: float) -> Values:
        """Give ``state`` a twin, with one of the two slower by ``factor`` and the same mean.

        It keeps the state's branches: the further ones that it may need would slow down its trial.
        """
        larger, twins = twinned(self.parameters, values, state, rate), [state, -1]
        if factor > 1:
            shares = np.array([1 / factor, 2 - 1 / factor])
            larger["motion"][twins] = max(values["motion"][state], 0.01) * shares
            larger["rates"] = larger["rates"].clip(rate / 10, 0.5)  # a vanished rate never returns
            if self.effects.spread:  # nor does a spread, whose slope at 0 is 0
                larger["motion_spread"] = larger["motion_spread"].clip(0.2, 1)
                larger["noise_spread"] = larger["noise_spread"].clip(0.1, 0.5)
        larger["rates"][twins, twins[::-1]] = rate
        return larger
