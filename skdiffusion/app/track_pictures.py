"""The pictures in the report on tracks."""

from collections.abc import Iterator

import numpy as np

from skdiffusion import plot
from skdiffusion.app.analysis import Analysis
from skdiffusion.app.captions import captioned
from skdiffusion.app.report import Picture, picture
from skdiffusion.containers.steps import Steps

_MAP_POINTS = 6000


def pictures(result: Analysis) -> Iterator[Picture]:
    """Draw the pictures that every model gets, between the model's own."""
    adapter, model, X = result.adapter, result.model, result.sample
    simulator = model if adapter.simulates else None
    yield from adapter.first_pictures(model, X)
    yield _map(result)
    if (shortest := int(Steps(X).durations.values.min())) < 10:
        yield captioned(plot.jump_lengths, X, simulator, lag=shortest)
    yield captioned(plot.msd, X, simulator, states=adapter.msd_groups(model, X))
    yield captioned(plot.step_autocovariance, X, simulator)
    yield from adapter.last_pictures(model, X)


def _map(result: Analysis) -> Picture:
    X = result.sample
    if X.sources is not None:  # tracks of different movies share no field of view
        X = X[X.sources == X.sources[0]]
    X = X[np.cumsum(X.lengths) - X.lengths <= _MAP_POINTS]
    noun, by_state = result.adapter.noun, result.adapter.predicts_labels
    colours = {"states" if by_state else "diffusion": result.model.predict(X)}
    where = " of the first file" * (result.by_file is not None)
    caption = f"{len(X)} tracks{where}, coloured by {noun if by_state else 'their own D'}."
    return picture("tracks", lambda ax: plot.tracks(X, noun=noun, **colours, ax=ax), caption)
