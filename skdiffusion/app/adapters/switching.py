"""What the hidden Markov models share."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skdiffusion import plot
from skdiffusion.app.adapters.components import COMPONENT_KEYS, ComponentsAdapter
from skdiffusion.app.captions import captioned
from skdiffusion.app.overview import random_share
from skdiffusion.app.report import Picture, with_stderr
from skdiffusion.containers.trajectories import Trajectories

SWITCHING_KEYS = (
    *COMPONENT_KEYS,
    *with_stderr(
        "diffusion", "transmat", "rates", "stationary", "effective_diffusion", "dwell_times"
    ),
)
_DWELL_STEPS = 15_000  # decoding them and their simulated copies is slow


class SwitchingAdapter(ComponentsAdapter):
    """For an estimator with a state per step, and rates between the states."""

    def labels_steps(self, model: Any) -> bool:
        return True

    def dwell_frames(self, model: Any) -> np.ndarray:
        return model.dwell_times_[: model.n_components_ * (model.n_components_ > 1)] / model.dt_

    def last_pictures(self, model: Any, X: Trajectories) -> Iterator[Picture]:
        yield from super().last_pictures(model, X)
        if model.n_components_ > 1:
            yield captioned(
                plot.dwell_times, model, random_share(X, _DWELL_STEPS / X.lengths.sum(), 0)
            )
