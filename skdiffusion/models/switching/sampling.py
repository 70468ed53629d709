"""The posterior of a switching model, with the flat priors of Das, Cairo and Coombs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from skdiffusion.inference.metropolis import sample_metropolis
from skdiffusion.inference.parameters import LINEAR, ParameterSpace, Transform, Values
from skdiffusion.inference.uncertainty import propagate
from skdiffusion.models.switching.problem import SwitchingProblem
from skdiffusion.physics.kinetics import rates_from_transitions, transitions_of, with_diagonal

_LOG10 = Transform(np.log10, lambda coordinate: 10**coordinate)
_ROOT = Transform(lambda value: np.sqrt(np.abs(value)), np.square)
# A flat prior on log D needs an end: this far below a typical step, D is as good as zero.
_MOTION_LIMITS = (1e-8, 1e8)


def sample_switching(
    problem: SwitchingProblem,
    best: Values,
    covariance: np.ndarray,
    shape: tuple[int, int, int],
    random: np.random.RandomState,
    advance: Callable[[], None],
) -> tuple[Values, float]:
    """Return draws stacked as (n_chains, n_draws), and the share of moves accepted.

    Priors are flat in log D, in the localisation error, and in the rates, or in the chances of
    switching if states last whole frames and no rate is fixed. Any further parameter has a flat
    prior where it is searched. States keep their order, so that labels cannot swap.
    """
    searched, kind = problem.space_of(best), problem.model_of(best)
    by_chances = kind.counts is None and "rates" not in problem.given.fixed
    changes: dict[str, dict[str, Any]] = {
        "motion": {
            "transform": _LOG10,
            "lower": max(problem.noise.motion_floor, _MOTION_LIMITS[0]),
            "upper": _MOTION_LIMITS[1],
        },
        "noise": {"transform": _ROOT, "lower": problem.noise.lower},
        "rates": {"transform": LINEAR, "lower": 1e-12} | ({"upper": 1.0} if by_chances else {}),
    }
    declared = [replace(item, **changes.get(item.name, {})) for item in problem.parameters]
    space = ParameterSpace(declared, searched.n_components, problem.given.fixed)

    def coordinates(vector: np.ndarray) -> dict[str, np.ndarray]:
        values = searched.unpack(vector)
        chances = {"rates": transitions_of(values["rates"])} if by_chances else {}
        return {"all": space.pack(values | chances)}

    def model(point: np.ndarray) -> Values:
        values = space.unpack(point)
        if by_chances:
            values["transmat"] = with_diagonal(values.pop("rates"), 1)
        return values

    def log_posterior(point: np.ndarray) -> float:
        values = model(point)
        is_ordered = (np.diff(values["motion"]) >= 0).all()
        is_valid = is_ordered and np.all(values.get("transmat", 0) >= 0)
        return problem.total(kind, values) if is_valid else -np.inf

    vector = searched.pack(best)
    spreads = propagate(coordinates, vector, covariance)["all"]
    spreads = np.nan_to_num(spreads, nan=0.1).clip(1e-6, 0.1)
    centre = coordinates(vector)["all"]
    points, accepted = sample_metropolis(
        log_posterior, centre, spreads, space.bounds, shape, random, advance
    )
    draws = model(points)
    if by_chances:
        draws["rates"] = rates_from_transitions(draws["transmat"])
    return draws, accepted
