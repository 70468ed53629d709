"""The pictures in the report on tracks."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from skdiffusion import plot
from skdiffusion.app.analysis import Analysis
from skdiffusion.app.captions import captioned
from skdiffusion.app.report import Picture, picture
from skdiffusion.containers.steps import Steps

_MAP_POINTS = 3000
_MAP_STEPS = 2000  # fewer leave a map blank
_MOST_LAGS = 4


def pictures(result: Analysis) -> Iterator[Picture]:
    """Draw the pictures that every model gets, between the model's own."""
    adapter, simulator, X = result.adapter, result.simulator, result.sample
    model = result.model if simulator is None else simulator
    shortest = 1 if X.has_uneven_times else int(Steps(X).durations.values.min())
    if shortest < 10:
        count = int(np.clip(np.sort(X.lengths)[-10:][0] - 1, 1, _MOST_LAGS))
        lags = list(range(1, count + 1)) if shortest == 1 and count > 1 else shortest
        yield captioned(plot.jump_lengths, X, simulator, lag=lags)
    yield from adapter.first_pictures(model, X)
    yield from _field_of_view(result)
    yield captioned(plot.msd, X, simulator, states=adapter.msd_groups(model, X))
    yield captioned(plot.step_autocovariance, X, simulator)
    yield from adapter.last_pictures(model, X)


def _field_of_view(result: Analysis) -> Iterator[Picture]:
    headline, where = result.headline, " of the largest cell" * (result.by_file is not None)
    spectrum, cell = headline.shown
    X = cell[np.cumsum(cell.lengths) - cell.lengths <= _MAP_POINTS]
    what = f"{len(X)} {'pieces of ' * headline.is_cut}tracks{where}"
    caption = (
        f"{what}, coloured by their mean D under the spectrum, which holds for short ones too."
    )
    yield picture("tracks", partial(plot.tracks, X, diffusion=spectrum.predict(X)), caption)
    yield from result.adapter.track_pictures(result.model, X)
    if cell.n_dims < 2 or (cell.lengths - 1).sum() < _MAP_STEPS:
        return
    draw, blank = partial(plot.spatial_map, cell, spectrum), "It is blank where steps are too few."
    yield picture("diffusion_map", draw, f"A map of the mean D{where}. {blank}")
    if headline.threshold:
        bound = partial(draw, quantity="bound_fraction", bound_below=headline.threshold)
        yield picture("bound_map", bound, f"The share of bound steps, without correction. {blank}")
