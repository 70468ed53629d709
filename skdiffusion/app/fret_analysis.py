"""The analysis of FRET traces: fit one model, check it, and score it against the other."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skdiffusion import diagnostics
from skdiffusion.app.fret_models import VIEWS, View
from skdiffusion.app.notes import Message, collected
from skdiffusion.containers.intensities import IntensityTraces
from skdiffusion.containers.traces import Traces
from skdiffusion.runtime.progress import progress
from skdiffusion.study.held_out import Folds, ranking

#: What one more state must add to the log density, per photon and per frame of a camera.
_MIN_GAINS = {False: 0.001, True: 0.02}
# The comparison fits about this many photons or frames, and the checks take about this many rows.
_FITTED, _CHECKED = {False: 60_000, True: 10_000}, 200_000


class Request(NamedTuple):
    """The model that was asked for, if any, and the arguments on offer to it."""

    model: str | None
    settings: dict[str, Any]
    compare: bool


class FRETAnalysis(NamedTuple):
    """All that the outputs are made from."""

    X: Any
    view: View
    model: Any
    warnings: list[Message]
    #: The traces that checks and pictures use.
    sample: Any
    histogram: pd.DataFrame
    comparison: pd.DataFrame | None

    @property
    def misfit(self) -> float:
        """The largest gap between the cumulative distributions of the measured and model's E."""
        return self.histogram.attrs["misfit"]


def analyze(X: Traces, request: Request, warnings: list[Message]) -> FRETAnalysis:
    """Run the analysis. ``warnings`` are those from reading."""
    is_camera = isinstance(X, IntensityTraces)
    view = VIEWS[request.model or ("states" if is_camera else "landscape")]
    if unused := [name for other in VIEWS.values() for name in other.asked_for(request.settings)]:
        unused = [f"--{name.replace('_', '-')}" for name in unused if not view.takes(name)]
    if unused:
        raise ValueError(f"--model {view.name} does not take {' or '.join(unused)}.")
    settings = request.settings
    if settings["min_gain"] is None:
        settings = settings | {"min_gain": _default_min_gain(X, is_camera)}
    with collected(warnings):
        model = view.build(settings).fit(X)
    order = np.random.default_rng(settings["random_state"]).permutation(len(X))
    sample = X[np.sort(order[np.cumsum(X.lengths[order]) - X.lengths[order] < _CHECKED])]
    with collected():
        histogram = diagnostics.efficiency_histogram(model, sample, random_state=0)
        comparison = None
        if request.compare and model.has_acceptor_:
            with progress("Comparing models", None, settings["verbose"]):
                comparison = _compare(X, settings, model.initial_, _FITTED[is_camera])
    return FRETAnalysis(X, view, model, warnings, sample, histogram, comparison)


def _compare(X: Traces, settings: dict[str, Any], initial: str, size: int) -> pd.DataFrame | None:
    folds = Folds.of_traces(X, settings["random_state"], size)
    if folds is None:
        return None
    quick = {"method": "map", "verbose": False}
    quick["initial"] = "stationary" if initial == "stationary" else "free"
    trials = {
        name: folds.run(view.build(settings | quick) for _ in folds.splits)
        for name, view in VIEWS.items()
    }
    table = ranking(trials, folds.steps, 0.0)
    per_observation = table[["score", "behind", "behind_stderr"]] / folds.steps.mean()
    return table[["n_components", "n_parameters"]].join(per_observation)


def _default_min_gain(X: Any, is_camera: bool) -> float:
    """Return the default ``min_gain``. A bin full of photons costs no more than a frame."""
    if is_camera:
        return _MIN_GAINS[True]
    return min(_MIN_GAINS[False], _MIN_GAINS[True] * len(X.values) / max(int(X.values.sum()), 1))
