"""What the models with a number of populations or states share."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion import plot
from skdiffusion.app.adapters.base import (
    LIKELIHOOD_KEYS,
    Adapter,
)
from skdiffusion.app.captions import captioned
from skdiffusion.app.report import Picture
from skdiffusion.containers.trajectories import Trajectories

COMPONENT_KEYS = (*LIKELIHOOD_KEYS, "n_components", "selection")
SPREAD_KEYS = ("diffusion_spread", "localization_error_spread")


class ComponentsAdapter(Adapter):
    """For an estimator with ``n_components``, which BIC can choose."""

    def n_components(self, model: Any) -> int:
        return model.n_components_

    def search_table(self, model: Any, n_steps: int) -> pd.DataFrame | None:
        if "log_likelihood" not in model.selection_:
            return None
        return model.selection_.assign(gain=model.selection_["log_likelihood"].diff() / n_steps)

    def held_arguments(self, model: Any) -> dict[str, Any]:
        return {"n_components": model.n_components_}

    def last_pictures(self, model: Any, X: Trajectories) -> Iterator[Picture]:
        if len(model.selection_) > 1:
            yield captioned(plot.selection, model)
        if self.labels_steps(model) and model.n_components_ > 1:
            longest = X[np.argsort(-X.lengths, kind="stable")[:40]]
            yield captioned(plot.barcode, longest, model.predict(longest))


def label_columns(probabilities: np.ndarray) -> pd.DataFrame:
    """Return each track's most probable state, and the probability of every state."""
    table = pd.DataFrame(probabilities).add_prefix("probability_")
    table.insert(0, "state", probabilities.argmax(axis=1))
    return table
