"""``--model gamma-hmm``."""

from skdiffusion.app.adapters.switching import SWITCHING_KEYS, SwitchingAdapter
from skdiffusion.estimators.gamma_hmm import GammaMixtureHMM


class GammaHMMAdapter(SwitchingAdapter):
    """States of apparent D."""

    estimator = GammaMixtureHMM
    title = "states that switch, counted by a gamma mixture"
    method = (
        "States were counted with a gamma mixture of squared steps averaged over five frames, and "
        "followed with a hidden Markov model (Matsuda et al., Phys. Chem. Chem. Phys. 20, 24099, "
        "2018). Its D is apparent: it includes motion blur and localisation error."
    )
    keys = SWITCHING_KEYS
    assumptions = dict.fromkeys(["exposure", "localisation error"], "not modelled: D includes it")


ADAPTER = GammaHMMAdapter()
