"""The pictures in the report on tracks."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skdiffusion import plot
from skdiffusion.app.analysis import Analysis, labels_steps
from skdiffusion.app.report import Picture, picture
from skdiffusion.containers.steps import Steps

_MAP_POINTS = 6000

_CAPTIONS: dict[Callable[..., Any], str] = {
    plot.spectrum: "The weight on each value of D. Read areas, not single peaks.",
    plot.diffusion_distribution: "D of each track of three or more points on its own; the leftmost "
    "bin includes all down to zero. Short tracks scatter widely, so compare the data with the "
    "simulated outline.",
    plot.jump_lengths: "How far molecules move from one point to the next.",
    plot.msd: "Mean squared displacement. Long lags come only from long tracks, which favours slow "
    "molecules if fast ones leave the focus.",
    plot.step_autocovariance: "Covariance of steps. For free diffusion it is zero from the second "
    "point on.",
    plot.selection: "The choice of the number of components; lower is better. The scale is "
    "logarithmic above 10.",
    plot.quality_factors: "Quality factors, which are uniform if the model holds.",
    plot.barcode: "The state of every step of the longest tracks.",
    plot.dwell_times: "Stays in each state, including those cut off by the end of a track, beside "
    "simulated tracks decoded in the same way.",
}


def _show(function: Callable[..., Any], *args: Any, **options: Any) -> Picture:
    return picture(lambda ax: function(*args, **options, ax=ax), _CAPTIONS[function])


def pictures(result: Analysis) -> Iterator[Picture]:
    """Draw all that applies to the model."""
    model, X, name = result.model, result.sample, result.name
    simulator = model if hasattr(model, "sample") else None
    if name == "spectrum":
        yield _show(plot.spectrum, model)
    if simulator:
        yield _show(plot.diffusion_distribution, model, X)
    yield _map(result)
    if (shortest := int(Steps(X).durations.values.min())) < 10:
        yield _show(plot.jump_lengths, X, simulator, lag=shortest)
    yield _show(plot.msd, X, simulator, states=model.predict(X) if name == "modes" else None)
    yield _show(plot.step_autocovariance, X, simulator)
    if hasattr(model, "selection_"):
        yield _show(plot.selection, model)
    if hasattr(model, "quality_factors"):
        yield _show(plot.quality_factors, model, X)
    if labels_steps(result) and model.n_components_ > 1:
        yield _show(plot.barcode, X, model.predict(X))
        if hasattr(model, "dwell_times"):
            yield _show(plot.dwell_times, model, X)


def _map(result: Analysis) -> Picture:
    X = result.sample
    if X.sources is not None:  # tracks of different movies share no field of view
        X = X[X.sources == X.sources[0]]
    X = X[np.cumsum(X.lengths) - X.lengths <= _MAP_POINTS]
    noun = {"mixture": "population", "modes": "mode"}.get(result.name, "state")
    by_state = result.name not in ("single", "spectrum")
    colours = {"states" if by_state else "diffusion": result.model.predict(X)}
    where = " of the first file" * (result.by_file is not None)
    caption = f"{len(X)} tracks{where}, coloured by {noun if by_state else 'their own D'}."
    return picture(lambda ax: plot.tracks(X, noun=noun, **colours, ax=ax), caption)
