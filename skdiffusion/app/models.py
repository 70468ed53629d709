"""The models that the command line offers, and what the report says about each."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import skdiffusion as sd

BULLERJAHN = "Bullerjahn and Hummer, J. Chem. Phys. 154, 234105, 2021"
_MAX_STATES = 4  # beyond this, the rates are rarely determined
_KOO = "Koo and Mochrie, Phys. Rev. E 94, 052412, 2016"
_EXACT = "with a likelihood that accounts for motion blur, localisation error and missing frames"


@dataclass(frozen=True)
class Options:
    """The choices of ``skdiffusion analyze`` that do not concern reading."""

    model: str = "auto"
    exposure: float | None = None
    localization_error: float | str = "fit"
    n_components: int | str = "auto"
    focal_depth: float | None = None
    bin_size: int | None = None
    compare: bool = True
    n_bootstrap: int = 30
    n_jobs: int | None = None
    seed: int = 0
    verbose: bool = False


class Choice(NamedTuple):
    """An estimator's name in the package, its title, and a sentence for a methods section."""

    estimator: str
    title: str
    method: str


CHOICES = {
    "single": Choice(
        "DiffusionMLE",
        "one population of free diffusion",
        f"One diffusion coefficient was fitted to all tracks by maximum likelihood, {_EXACT} "
        f"({BULLERJAHN}). Errors are standard errors from the Fisher information.",
    ),
    "mixture": Choice(
        "DiffusionMixtureEM",
        "populations that do not switch",
        "Tracks were modelled as a mixture of freely diffusing populations, each with its own "
        f"localisation error, by expectation-maximisation {_EXACT} ({BULLERJAHN}). Errors are "
        "standard errors from the observed information.",
    ),
    "hmm": Choice(
        "DiffusionHMM",
        "states that switch",
        "Tracks were fitted with a hidden Markov model of diffusive states (Das, Cairo and Coombs, "
        f"PLoS Comput. Biol. 5, e1000556, 2009), extended {_EXACT}. Errors are standard errors "
        "from the observed information.",
    ),
    "gamma-hmm": Choice(
        "GammaMixtureHMM",
        "states that switch, counted by a gamma mixture",
        "States were counted with a gamma mixture of squared steps averaged over five frames, and "
        "followed with a hidden Markov model (Matsuda et al., Phys. Chem. Chem. Phys. 20, 24099, "
        "2018). Its D is apparent: it includes motion blur and localisation error.",
    ),
    "modes": Choice(
        "ModeSelectorBIC",
        "the mode of motion of each track",
        "Immobile, free, confined and fractional Brownian motion were fitted to each track, "
        f"{_EXACT}, and weighed by the Bayesian information criterion ({_KOO}).",
    ),
    "pem": Choice(
        "PEMv2",
        "states of any kind of motion",
        "States were found from the covariances of their steps over six lags, by perturbation "
        f"expectation-maximisation ({_KOO}), and a mode of motion was then fitted to each.",
    ),
    "spectrum": Choice(
        "DiffusionSpectrum",
        "the distribution of D",
        "Weights on a fixed grid of diffusion coefficients and localisation errors were fitted by "
        f"expectation-maximisation, {_EXACT} ({BULLERJAHN}).",
    ),
}
#: Those that are compared on held-out tracks, simplest first.
RIVALS = ("single", "mixture", "hmm")


def build(name: str, options: Options, blur: float) -> Any:
    """Return an estimator with those of the options that it takes."""
    estimator = getattr(sd, CHOICES[name].estimator)()
    offered = {
        "blur": blur,
        "localization_error": options.localization_error,
        "n_components": options.n_components,
        "focal_depth": options.focal_depth,
        "bin_size": options.bin_size,
        "chain": options.bin_size is not None,
        "n_jobs": options.n_jobs,
        "random_state": options.seed,
        "verbose": options.verbose,
    }
    if name == "hmm":
        offered["max_components"] = _MAX_STATES
    return estimator.set_params(**{k: v for k, v in offered.items() if k in estimator.get_params()})


def unused_options(name: str, options: Options) -> list[str]:
    """Return the flags that were given but mean nothing to a model."""
    taken = getattr(sd, CHOICES[name].estimator)().get_params()
    names = ("localization_error", "n_components", "focal_depth", "bin_size")
    given = [key for key in names if getattr(options, key) != getattr(Options, key)]
    return ["--" + key.replace("_", "-") for key in given if key not in taken]
