"""``--model hmm``."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from skdiffusion.app.adapters.base import (
    EXACT,
)
from skdiffusion.app.adapters.components import SPREAD_KEYS
from skdiffusion.app.adapters.switching import SWITCHING_KEYS, SwitchingAdapter
from skdiffusion.app.options import Options
from skdiffusion.app.report import with_stderr
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.hmm import DiffusionHMM
from skdiffusion.models.switching.problem import FASTEST_LEAVING
from skdiffusion.study.spread import evidence_for_spread

_MAX_STATES = 4  # beyond this, the rates are rarely determined
_MOST_MISLINKS = 0.1  # per step
# In standard errors. To win on held-out tracks, a spread needs well over 2.
_NO_EVIDENCE = 1.5


class HMMAdapter(SwitchingAdapter):
    """States of free diffusion, with blur and localisation error."""

    estimator = DiffusionHMM
    title = "states that switch"
    method = (
        "Tracks were fitted with a hidden Markov model of diffusive states (Das, Cairo and Coombs, "
        f"PLoS Comput. Biol. 5, e1000556, 2009), extended to switching within a frame, {EXACT}."
    )
    errors = "standard errors from the observed information"
    keys = (*SWITCHING_KEYS, *with_stderr("localization_error"), "rates_upper")
    fits_loss = True
    quick_arguments: ClassVar[Mapping[str, Any]] = {"switching": "per_frame"}

    def arguments(self, options: Options, blur: float) -> dict[str, Any]:
        most = options.max_components or _MAX_STATES
        return super().arguments(options, blur) | {"max_components": most}

    def result_keys(self, model: Any) -> tuple[str, ...]:
        effects = [
            *SPREAD_KEYS * model.spread,
            *("mislink_probability", "mislink_distance") * model.mislinks,
            *("bleaching_rate", "miss_probability") * (model.focal_depth is not None),
            *("focal_edge",) * any("focal edge" in name for name in model.summary()),
        ]
        return *self.keys, *with_stderr(*effects)

    def step_states(self, model: Any, X: Trajectories, shares: Ragged) -> Ragged:
        return shares.with_values(shares.values.argmax(axis=1))

    def molecule_fractions(self, model: Any) -> np.ndarray:
        return model.stationary_

    def mislink_probability(self, model: Any) -> float:
        return model.mislink_probability_ if model.mislinks else np.nan

    def has_jackknife(self, model: Any) -> bool:
        return True

    def rules_out_spread(self, model: Any, X: Trajectories) -> bool:
        """Run a score test for the spreads. With more than two states, some may stand for them."""
        return model.n_components_ == 2 and evidence_for_spread(model, X) < _NO_EVIDENCE

    def is_eligible(self, model: Any) -> bool:
        """Rule out brief states, and frequent mislinks, which only imitate non-Gaussian steps."""
        leaving = -model.rates_.diagonal() * model.dt_
        is_brief = model.stationary_ @ leaving >= FASTEST_LEAVING
        return not (is_brief or self.mislink_probability(model) > _MOST_MISLINKS)


ADAPTER = HMMAdapter()
