"""Whether a landscape's rates can be given, judged beside those of states that jump."""

from typing import NamedTuple

import numpy as np

from skdiffusion.containers.traces import Traces
from skdiffusion.models.fret.light import Light
from skdiffusion.models.fret.problem import StateProblem
from skdiffusion.physics.kinetics import off_diagonal

_AGREEMENT = 0.12


class Wells(NamedTuple):
    """What a landscape says of its wells, in rising order of distance, and its fit."""

    efficiency: np.ndarray
    rates: np.ndarray
    log_likelihood: float
    is_too_fast: bool


def doubt_about_rates(traces: Traces, light: Light, wells: Wells, n_jobs: int | None) -> str | None:
    """Say why the rates are wrong, if states disagree with them and there is a reason to.

    A smooth profile cannot make a crossing as brief as a jump, so it finds too few crossings.
    """
    if len(wells.rates) == 1:
        return None
    problem = StateProblem(traces, light, n_jobs)
    interval, ours = problem.interval or traces.dt or 1, wells.rates[::-1, ::-1]
    start = {"efficiency": wells.efficiency[::-1], "rates": (ours * interval).clip(1e-4, 0.5)}
    states = problem.climb(problem.space(len(ours)).start | start, 100, 1e-2)
    ours, theirs = off_diagonal(ours), off_diagonal(states.parameters["rates"]) / interval
    do_jump = states.value > wells.log_likelihood
    if (np.abs(ours - theirs) <= _AGREEMENT * theirs)[ours > 0].all():
        return None
    if not (do_jump or wells.is_too_fast):
        return None
    cause = "Jumps between states describe these data better than diffusion does"
    if not do_jump:
        cause = "The molecule crosses between wells faster than these data can follow"
    return (
        f"{cause}, so a smooth profile finds too few crossings, and its rates are not given. Take "
        "them from the states: FRETStateHMM, or --model states."
    )
