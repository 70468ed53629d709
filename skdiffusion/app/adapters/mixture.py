"""``--model mixture``."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion import plot
from skdiffusion.app.adapters.base import (
    BULLERJAHN,
    EXACT,
    AnyTracks,
)
from skdiffusion.app.adapters.components import (
    COMPONENT_KEYS,
    SPREAD_KEYS,
    ComponentsAdapter,
    label_columns,
)
from skdiffusion.app.captions import captioned
from skdiffusion.app.report import Picture, with_stderr
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.mixture import DiffusionMixtureEM


class MixtureAdapter(ComponentsAdapter):
    """Each track belongs to one population."""

    estimator = DiffusionMixtureEM
    title = "populations that do not switch"
    method = (
        "Tracks were modelled as a mixture of freely diffusing populations, each with its own "
        f"localisation error, by expectation-maximisation {EXACT} ({BULLERJAHN})."
    )
    errors = "standard errors from the observed information"
    keys = (
        *COMPONENT_KEYS,
        *with_stderr("diffusion", "localization_error", "weights", "step_fractions"),
    )
    noun = "population"

    def result_keys(self, model: Any) -> tuple[str, ...]:
        return *self.keys, *with_stderr(*SPREAD_KEYS * model.spread)

    def molecule_fractions(self, model: Any) -> np.ndarray:
        return model.step_fractions_

    def has_jackknife(self, model: Any) -> bool:
        return model.spread

    def track_columns(self, model: Any, X: AnyTracks) -> pd.DataFrame:
        return label_columns(model.predict_proba(X)).assign(quality_factor=model.quality_factors(X))

    def last_pictures(self, model: Any, X: Trajectories) -> Iterator[Picture]:
        yield from super().last_pictures(model, X)
        yield captioned(plot.quality_factors, model, X)


ADAPTER = MixtureAdapter()
