"""``--model hmm``."""

from typing import Any

from skdiffusion.app.adapters.base import (
    EXACT,
)
from skdiffusion.app.adapters.switching import SWITCHING_KEYS, SwitchingAdapter
from skdiffusion.app.options import Options
from skdiffusion.app.report import with_stderr
from skdiffusion.estimators.hmm import DiffusionHMM

_MAX_STATES = 4  # beyond this, the rates are rarely determined
_FASTEST_SWITCHING = 0.5  # per frame


class HMMAdapter(SwitchingAdapter):
    """States of free diffusion, with blur and localisation error."""

    estimator = DiffusionHMM
    title = "states that switch"
    method = (
        "Tracks were fitted with a hidden Markov model of diffusive states (Das, Cairo and Coombs, "
        f"PLoS Comput. Biol. 5, e1000556, 2009), extended {EXACT}. Errors are standard errors "
        "from the observed information."
    )
    keys = (*SWITCHING_KEYS, *with_stderr("localization_error"))

    def arguments(self, options: Options, blur: float) -> dict[str, Any]:
        return super().arguments(options, blur) | {"max_components": _MAX_STATES}

    def is_eligible(self, model: Any) -> bool:
        """Rule out states so brief that they only imitate steps that are not Gaussian."""
        leaving = -model.rates_.diagonal() * model.dt_
        return bool(model.stationary_ @ leaving < _FASTEST_SWITCHING)


ADAPTER = HMMAdapter()
