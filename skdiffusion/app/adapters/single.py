"""``--model single``."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from skdiffusion import plot
from skdiffusion.app.adapters.base import (
    BULLERJAHN,
    EXACT,
    LIKELIHOOD_KEYS,
    Adapter,
    AnyTracks,
)
from skdiffusion.app.captions import captioned
from skdiffusion.app.report import Picture, with_stderr
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.mle import DiffusionMLE


class SingleAdapter(Adapter):
    """One D for all tracks."""

    estimator = DiffusionMLE
    title = "one population of free diffusion"
    method = (
        f"One diffusion coefficient was fitted to all tracks by maximum likelihood, {EXACT} "
        f"({BULLERJAHN})."
    )
    errors = "standard errors from the Fisher information"
    keys = (*LIKELIHOOD_KEYS, *with_stderr("diffusion", "localization_error"))
    predicts_labels = False

    def track_columns(self, model: Any, X: AnyTracks) -> pd.DataFrame:
        return super().track_columns(model, X).assign(quality_factor=model.quality_factors(X))

    def last_pictures(self, model: Any, X: Trajectories) -> Iterator[Picture]:
        yield captioned(plot.quality_factors, model, X)


ADAPTER = SingleAdapter()
