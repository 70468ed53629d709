"""``--model spectrum``."""

from collections.abc import Iterator
from typing import Any

import numpy as np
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
from skdiffusion.app.report import Picture
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.spectrum import DiffusionSpectrum


class SpectrumAdapter(Adapter):
    """A weight for each value of D on a grid."""

    estimator = DiffusionSpectrum
    title = "the distribution of D"
    method = (
        "Weights on a fixed grid of diffusion coefficients and localisation errors were fitted by "
        f"expectation-maximisation, {EXACT} ({BULLERJAHN})."
    )
    keys = (*LIKELIHOOD_KEYS, "grid", "weights", "occupations", "localization_error")
    predicts_labels = False
    shows_file_errors = False  # they would take a row per grid point

    def track_columns(self, model: Any, X: AnyTracks) -> pd.DataFrame:
        return pd.DataFrame({"posterior_mean_diffusion": model.predict(X)})

    def brief_summary(self, summary: pd.DataFrame) -> pd.DataFrame:
        """Add up the weights in each decade of D."""
        decades = np.floor(np.log10(summary.iloc[:, 0])).astype(int)
        return (
            summary.iloc[:, 1:]
            .groupby(decades)
            .sum()
            .rename(lambda n: f"{10.0**n:g} to {10.0 ** (n + 1):g}")
            .rename_axis(summary.columns[0])
            .round(3)
        )

    def held_arguments(self, model: Any) -> dict[str, Any]:
        return {"grid": model.grid_}

    def first_pictures(self, model: Any, X: Trajectories) -> Iterator[Picture]:
        yield captioned(plot.spectrum, model)
        yield from super().first_pictures(model, X)


ADAPTER = SpectrumAdapter()
