"""``--model pem``."""

from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.app.adapters.base import (
    KOO,
    AnyTracks,
)
from skdiffusion.app.adapters.components import COMPONENT_KEYS, ComponentsAdapter, label_columns
from skdiffusion.app.options import Options
from skdiffusion.app.report import with_stderr
from skdiffusion.estimators.pem import PEMv2


class PEMAdapter(ComponentsAdapter):
    """A state per track or, with ``--bin-size``, per bin."""

    estimator = PEMv2
    title = "states of any kind of motion"
    method = (
        "States were found from the covariances of their steps over six lags, by perturbation "
        f"expectation-maximisation ({KOO}), and a mode of motion was then fitted to each."
    )
    keys = (
        *COMPONENT_KEYS,
        "lag_time",
        *with_stderr("covariances", "msd", "diffusion", "weights", "transmat"),
    )
    hypothesis = "This model"

    def arguments(self, options: Options, blur: float) -> dict[str, Any]:
        return super().arguments(options, blur) | {"chain": options.bin_size is not None}

    def labels_steps(self, model: Any) -> bool:
        return model.bin_size_ is not None

    def result_keys(self, model: Any) -> tuple[str, ...]:
        return (*self.keys, "bin_size") if self.labels_steps(model) else self.keys

    def track_columns(self, model: Any, X: AnyTracks) -> pd.DataFrame:
        shares = model.predict_proba(X)
        if not self.labels_steps(model):
            return label_columns(shares)
        n_steps = np.where(shares.lengths > 0, shares.lengths, np.nan)
        return pd.DataFrame(shares.sums() / n_steps[:, None]).add_prefix("fraction_")

    def state_modes(self, model: Any, X: AnyTracks, blur: float) -> pd.DataFrame:
        return model.estimate_states(X, blur)


ADAPTER = PEMAdapter()
