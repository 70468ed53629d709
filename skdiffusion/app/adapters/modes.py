"""``--model modes``."""

from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.app.adapters.base import (
    EXACT,
    KOO,
    Adapter,
    AnyTracks,
)
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.mode_selector import ModeSelectorBIC, summarize_modes


class ModesAdapter(Adapter):
    """Each track is fitted on its own, so the summary comes from the table of tracks."""

    estimator = ModeSelectorBIC
    title = "the mode of motion of each track"
    method = (
        "Immobile, free, confined and fractional Brownian motion were fitted to each track, "
        f"{EXACT}, and weighed by the Bayesian information criterion ({KOO})."
    )
    keys = ("dt", "n_dims", "classes")
    noun = "mode"
    simulates = False
    fits_each_track = True

    def summary(self, model: Any, tracks: pd.DataFrame) -> pd.DataFrame:
        return summarize_modes(tracks, model)

    def resampled_summary(
        self, model: Any, X: AnyTracks, tracks: pd.DataFrame, counts: np.ndarray
    ) -> pd.DataFrame:
        return self.summary(model, tracks.iloc[np.repeat(range(len(tracks)), counts)])

    def msd_groups(self, model: Any, X: Trajectories) -> np.ndarray:
        return model.predict(X)


ADAPTER = ModesAdapter()
