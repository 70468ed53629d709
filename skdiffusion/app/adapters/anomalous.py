"""``--model anomalous``."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion import plot
from skdiffusion.app.adapters.base import AnyTracks
from skdiffusion.app.adapters.components import COMPONENT_KEYS
from skdiffusion.app.adapters.switching import SwitchingAdapter
from skdiffusion.app.captions import captioned
from skdiffusion.app.report import Picture, picture, with_stderr
from skdiffusion.containers.steps import Steps
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.anomalous import AnomalousHMM


class AnomalousAdapter(SwitchingAdapter):
    """States of fractional Brownian motion."""

    estimator = AnomalousHMM
    title = "anomalous states that switch"
    hypothesis = "Fractional Brownian motion"
    method = (
        "Tracks were fitted with a hidden Markov model whose states are fractional Brownian motion "
        "seen through motion blur and localisation error, with each step predicted from the four "
        "before it in its segment."
    )
    spread_method = (
        "Each molecule had its own D and α in each state, which were integrated out by variational "
        "inference."
    )
    competes = True
    errors = "standard errors from the observed information"
    keys = (
        *COMPONENT_KEYS,
        *with_stderr("diffusion", "alpha", "localization_error", "transmat", "rates"),
        *with_stderr("stationary", "dwell_times"),
        "rates_upper",
    )

    def result_keys(self, model: Any) -> tuple[str, ...]:
        return *self.keys, *with_stderr("diffusion_spread", "alpha_spread") * model.spread

    def segments(self, model: Any, X: AnyTracks) -> pd.DataFrame:
        return model.estimate_segments(X)

    def first_pictures(self, model: Any, X: Trajectories) -> Iterator[Picture]:
        yield captioned(plot.segments, model.estimate_segments(X))

    def track_pictures(self, model: Any, X: Trajectories) -> Iterator[Picture]:
        yield from super().track_pictures(model, X)
        table = model.estimate_segments(X)
        modes = np.repeat(table["mode"].to_numpy(str), table["stop"] - table["start"])
        draw = partial(plot.tracks, X, states=Steps(X).durations.with_values(modes))
        yield picture("modes", draw, "The same, with each segment coloured by its mode of motion.")


ADAPTER = AnomalousAdapter()
