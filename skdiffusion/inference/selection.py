"""Restarts and the choice of the number of components, for every model that has one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.utils import check_random_state

from skdiffusion.containers.checks import check_choice, check_count, check_positive
from skdiffusion.containers.notices import ModelWarning, NotConvergedWarning, warn
from skdiffusion.inference.given import Given
from skdiffusion.inference.optimize import Optimum
from skdiffusion.inference.parameters import (
    Values,
    overridden,
)
from skdiffusion.inference.problem import Problem
from skdiffusion.runtime.progress import progress

# Fits whose log-likelihoods differ by less are equal, so that rounding never picks between them.
MARGIN = 1e-3


def bic(log_likelihood: float, n_parameters: int, n_observations: float) -> float:
    """Return the Bayesian information criterion; lower is better."""
    return float(-2 * log_likelihood + n_parameters * np.log(max(n_observations, 1)))


def aic(log_likelihood: float, n_parameters: int) -> float:
    """Return Akaike's information criterion; lower is better."""
    return float(-2 * log_likelihood + 2 * n_parameters)


@dataclass(frozen=True)
class Search:
    """The validated settings of a search over the number of components."""

    n_components: int | None
    max_components: int
    criterion: str
    n_init: int
    max_iter: int
    tol: float
    random: np.random.RandomState
    verbose: bool
    #: If given, take the first size whose criterion is below this, rather than the lowest.
    threshold: float | None = None
    #: The log density per observation that one more component must add.
    min_gain: float = 0.0

    @classmethod
    def of(cls, estimator: Any, criteria: Sequence[str]) -> Self:
        """Read the settings from an estimator's arguments."""
        wanted = estimator.n_components
        if isinstance(wanted, str):
            check_choice(wanted, "n_components, unless a number,", ["auto"])
        return cls(
            None if isinstance(wanted, str) else check_count(wanted, "n_components"),
            check_count(estimator.max_components, "max_components"),
            check_choice(estimator.criterion, "criterion", criteria),
            check_count(estimator.n_init, "n_init"),
            check_count(estimator.max_iter, "max_iter"),
            check_positive(estimator.tol, "tol"),
            check_random_state(estimator.random_state),
            bool(estimator.verbose),
            min_gain=check_positive(estimator.min_gain, "min_gain", allow_zero=True),
        )

    def run(
        self, problem: Problem, given: Given | None = None
    ) -> tuple[Optimum, int, pd.DataFrame]:
        """Return the chosen fit, its number of components, and the table of all that were tried."""
        given = given or Given()
        search = replace(self, n_components=self.size_for(given))
        if given.n_components is None:
            problem.use(given)
            fits, rows = search._grow_all(problem)
            size = search.n_components or search._choose(rows, problem)
            best = fits[size - 1]
        else:
            size = given.n_components
            best, rows = search._fit_given(problem, given, size)
        shares = softmax([-min(row["aicc"], 1e300) / 2 for row in rows])
        table = pd.DataFrame(
            [row | {"akaike_weight": share} for row, share in zip(rows, shares, strict=True)],
            index=[row["n_components"] for row in rows],
        )
        search._warn(table, size, best, problem)
        return best, size, table

    def size_for(self, given: Given) -> int | None:
        """Return the number of components, if it was asked for or follows from given values."""
        if None not in (self.n_components, given.n_components) and (
            self.n_components != given.n_components
        ):
            raise ValueError(
                f"The given values describe {given.n_components} components, but the model has "
                f"{self.n_components}. Give a value for each, with NaN for what is left open."
            )
        return self.n_components or given.n_components

    def _fit_given(
        self, problem: Problem, given: Given, size: int
    ) -> tuple[Optimum, list[dict[str, float]]]:
        """Climb from the given values. If they leave open where a component is, search first."""
        problem.use(given.shared())
        start = problem.space(size).start
        rows: list[dict[str, float]] = []
        known = overridden({}, given.init, given.fixed)
        key = next((item for item in problem.parameters if item.is_sorted), problem.parameters[0])
        places = known.get(key.name, np.nan)
        if np.isnan(places).any() or np.ndim(places) == 0:
            fits, rows = self._grow_all(problem)
            start = problem.renumbered(fits[size - 1].parameters)
        problem.use(given)
        best = problem.climb(overridden(start, known), self.max_iter, self.tol)
        return best, [*rows[: size - 1], _row(problem, best, size)]

    def _grow_all(self, problem: Problem) -> tuple[list[Optimum], list[dict[str, float]]]:
        """Grow the model one component at a time."""
        fits: list[Optimum] = []
        rows: list[dict[str, float]] = []
        with progress("Fitting", self.n_components, self.verbose) as advance:
            while len(fits) < (self.n_components or self.max_components):
                fits.append(problem.improve(self._grow(problem, fits), self))
                if self._merge_back(problem, fits):
                    rows[-1] = _row(problem, fits[-2], len(fits) - 1)
                rows.append(_row(problem, fits[-1], len(fits)))
                advance()
                if self.n_components is None and self._has_settled(rows, problem):
                    break
            if self.n_components and len(fits) > 1 and problem.reductions(fits[-1].parameters):
                fits.append(replace(self, n_init=1)._grow(problem, fits))
                if self._merge_back(problem, fits):
                    rows[-1] = _row(problem, fits[-2], len(rows))
        return fits, rows

    def best_of(
        self, problem: Problem, starts: list[Values], base: float = 0.0, gain: float | None = None
    ) -> Optimum:
        """Try every start briefly, and run the ``n_init`` most promising to the end.

        If none reaches ``base + gain`` while screened, the best is returned as it stands.
        """
        spent, rough = 0, max(self.tol, problem.trial_tol, (gain or 0) / 100)
        if len(starts) > self.n_init:
            spent = min(problem.trial_iterations, self.max_iter)
            trials = [problem.climb(start, spent, rough) for start in starts]
            starts = most_promising(trials, self.n_init)
        if gain is not None and self.max_iter > spent + problem.screening_iterations:
            trials = [problem.climb(start, problem.screening_iterations, rough) for start in starts]
            leader = max(trials, key=lambda trial: trial.value)
            if leader.value < base + gain:
                return leader
            spent, starts = spent + leader.n_iter, [trial.parameters for trial in trials]
        fits = [problem.climb(start, max(self.max_iter - spent, 1), self.tol) for start in starts]
        top = max(fit.value for fit in fits)
        best = next((fit for fit in fits if fit.value > top - MARGIN), fits[0])
        return replace(best, n_iter=min(best.n_iter + spent, self.max_iter))

    def _grow(self, problem: Problem, fits: list[Optimum]) -> Optimum:
        smaller = fits[-1].parameters if fits else None
        starts = problem.starts(smaller, self.random)
        if smaller is None:
            starts = [overridden(start, problem.given.init) for start in starts]
        base = fits[-1].value if fits else 0.0
        best = self.best_of(problem, starts, base, self._needed(problem, fits))
        if smaller is not None and not best.value > fits[-1].value + MARGIN:
            return replace(fits[-1], parameters=problem.duplicated(smaller))
        return best

    def _needed(self, problem: Problem, fits: list[Optimum]) -> float | None:
        """Return what one more component must gain to be worth finishing, if it may be dropped."""
        is_optional = (
            len(fits) >= self.n_components if self.n_components else self.criterion == "bic"
        )
        is_large = problem.n_observations >= problem.large_data or self.min_gain > 0
        if not (fits and is_optional and is_large):
            return None
        added = problem.n_parameters(len(fits) + 1) - problem.n_parameters(len(fits))
        required = max(
            bic(0, added, problem.n_observations) / 2, self.min_gain * problem.n_observations
        )
        return required / 4

    def _merge_back(self, problem: Problem, fits: list[Optimum]) -> bool:
        """Improve the last but one fit from the last, and then the last from it."""
        improved = False
        while len(fits) > 2 and (starts := problem.reductions(fits[-1].parameters)):
            merged = replace(self, n_init=1).best_of(problem, starts)
            if not merged.value > fits[-2].value + 100 * MARGIN:
                break
            fits[-2], improved = merged, True
            regrown = self._grow(problem, fits[:-1])
            if not regrown.value > fits[-1].value + MARGIN:
                break
            fits[-1] = regrown
        return improved

    def _choose(
        self, rows: list[dict[str, float]], problem: Problem, any_size: bool = False
    ) -> int:
        """Take a larger model only if its criterion is better, and it gains enough."""
        best = rows[0]
        for row in rows[1:]:
            if self.threshold is not None and best[self.criterion] < self.threshold:
                break
            added = row["n_components"] - best["n_components"]
            gain = (row["log_likelihood"] - best["log_likelihood"]) / (
                added * problem.n_observations
            )
            is_allowed = (any_size or row.get("eligible", True)) and (
                gain >= self.min_gain or not self.min_gain
            )
            if is_allowed and row[self.criterion] < best[self.criterion] - 1e-9:
                best = row
        return int(best["n_components"])

    def _has_settled(self, rows: list[dict[str, float]], problem: Problem) -> bool:
        if self.threshold is not None and any(row[self.criterion] < self.threshold for row in rows):
            return True
        is_patient = self.threshold is not None and not self.min_gain
        best = self._choose(rows, problem, any_size=problem.looks_past_ineligible)
        return not is_patient and len(rows) - best >= problem.patience

    def _warn(self, table: pd.DataFrame, size: int, fit: Optimum, problem: Problem) -> None:
        warn_unless_converged(fit.converged, self.max_iter)
        supported = int(table["bic"].idxmin())
        chosen = table.loc[size, self.criterion]
        if self.n_components and supported < size:
            message = (
                f"The data support only {supported} of the {size} components (by BIC), so the "
                "others are not identifiable. Fit a model with fewer."
            )
        elif (
            self.n_components is None
            and (ruled_out := self._choose(table.to_dict("records"), problem, any_size=True)) > size
        ):
            message = (
                f"{ruled_out} states would fit better than {size}, but {problem.why_ineligible}. "
                "That may only imitate noise that is not Gaussian, so it is not counted. Give "
                "n_components to fit it anyway."
            )
            warn(ModelWarning(message, "n_components"))
            return
        elif self.n_components is None and self.threshold is not None:
            if chosen < self.threshold:
                return
            message = (
                f"No number of components up to {self.max_components} passes the goodness-of-fit "
                "test, so the closest was taken. Raise max_components, or try another model."
            )
        elif self.n_components is None and 1 < size == self.max_components:
            message = (
                f"The criterion still improves at max_components={size}. Raise it, or suspect "
                "that the model does not describe these data."
            )
        else:
            return
        warn(ModelWarning(message, "n_components" if self.n_components else "max_components"))


def most_promising(trials: list[Optimum], count: int) -> list[Values]:
    """Return where the best trials ended. Of two that are about as good, the earlier leads."""
    top = max(trial.value for trial in trials)
    ranked = sorted(trials, key=lambda trial: round((top - trial.value) / MARGIN))
    return [trial.parameters for trial in ranked[:count]]


def warn_unless_converged(converged: bool, max_iter: int) -> None:
    """Warn of a search that ran out of iterations."""
    if not converged:
        warn(
            NotConvergedWarning(
                f"The fit did not converge in max_iter={max_iter} iterations. Raise max_iter, or "
                "fit a simpler model.",
                "max_iter",
            )
        )


def _row(problem: Problem, fit: Optimum, n_components: int) -> dict[str, float]:
    log_likelihood = problem.log_likelihood(fit)
    count = problem.n_parameters(n_components)
    spare = problem.n_observations - count - 1
    row = {
        "n_components": n_components,
        "log_likelihood": log_likelihood,
        "n_parameters": count,
        "bic": bic(log_likelihood, count, problem.n_observations),
        "aic": aic(log_likelihood, count),
    }
    row["aicc"] = row["aic"] + (2 * count * (count + 1) / spare if spare > 0 else np.inf)
    return row | problem.criteria(fit, row)


def warn_unless_identified(identified: bool) -> None:
    """Warn of a likelihood that is flat in some direction."""
    if not identified:
        message = (
            "Some parameters are not identifiable from these data, as their standard errors show. "
            "Fit a simpler model or fewer components, or use more or longer tracks."
        )
        warn(ModelWarning(message))
