"""What the report on FRET traces needs to know about each of its two models."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skdiffusion import plot
from skdiffusion.app.report import Picture, Section, number, picture, tabulate, with_stderr
from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.estimators.fret import FRETDiffusionGibbs
from skdiffusion.estimators.fret_states import FRETStateHMM
from skdiffusion.preprocessing.photons import PhotonBinner

_SHARED_KEYS = ("log_likelihood", "n_parameters", "converged", "n_iter", "initial", "n_components")
_SHOWN_BINS = 1500


class View:
    """How to build an estimator, and how to present it. ``model`` is always the fitted one."""

    name: ClassVar[str]
    estimator: ClassVar[type]
    title: ClassVar[str]
    #: What a column of ``predict_proba`` is called.
    noun: ClassVar[str]
    #: The arguments that only this model has.
    own: ClassVar[tuple[str, ...]]

    def takes(self, argument: str) -> bool:
        """Tell whether the estimator has an argument."""
        return argument in self.estimator().get_params()

    def asked_for(self, settings: Mapping[str, Any]) -> list[str]:
        """Return those of its own arguments that were given."""
        defaults = self.estimator().get_params()
        return [name for name in self.own if settings[name] not in (None, defaults[name])]

    def build(self, settings: Mapping[str, Any]) -> Any:
        """Return the estimator, not yet fitted."""
        offered = settings.items()
        return self.estimator(**{key: x for key, x in offered if x is not None and self.takes(key)})

    def keys(self, model: Any) -> tuple[str, ...]:
        """Return the attributes under ``fit`` in results.json, without their underscore."""
        raise NotImplementedError

    def method(self, model: Any) -> str:
        """Return its sentences in the methods section."""
        raise NotImplementedError

    def paragraphs(self, model: Any) -> list[str]:
        """Return what the result says beyond its table."""
        return []

    def assumed(self, model: Any) -> dict[str, str]:
        """Return its own rows of the table of assumptions."""
        return {}

    def pictures(self, model: Any, X: Any) -> Iterator[Picture]:
        """Draw its own pictures."""
        yield from ()

    def sections(self, model: Any) -> list[Section]:
        """Return its own sections."""
        return []

    def tables(self, model: Any, X: Any) -> dict[str, pd.DataFrame]:
        """Return its tables by the name of their file."""
        raise NotImplementedError


def _rows(X: Any) -> dict[str, np.ndarray]:
    times = X.elapsed
    donor, acceptor = X.values.T
    return {"trace": times.owners, "time (s)": times.values, "donor": donor, "acceptor": acceptor}


class StatesView(View):
    """``--model states``."""

    name, estimator, noun = "states", FRETStateHMM, "state"
    title = "FRET states"
    own = ("n_components", "max_components", "min_gain")

    def keys(self, model: Any) -> tuple[str, ...]:
        results = "efficiency", "distance", "rates", "stationary", "start", "dwell_times"
        return *_SHARED_KEYS, "has_acceptor", "selection", "rates_upper", *with_stderr(*results)

    def method(self, model: Any) -> str:
        chosen = (
            " The number of states was chosen by the Bayesian information criterion, and each had "
            f"to add {model.min_gain:g} to the log-likelihood per photon or frame."
        )
        return (
            "as states between which the molecule jumps in continuous time, also within a bin, by "
            f"maximum likelihood.{chosen * (model.n_components == 'auto')} Errors are from the "
            "observed information, or from the scatter between traces where that is larger."
        )

    def tables(self, model: Any, X: Any) -> dict[str, pd.DataFrame]:
        shares = model.predict_proba(X).values
        paths = pd.DataFrame(_rows(X) | {"state": shares.argmax(axis=1)})
        dwells = model.dwell_times(X).rename(columns={"duration": "duration (s)"})
        probabilities = pd.DataFrame(shares.round(4)).add_prefix("probability_")
        return {"paths.csv": paths.join(probabilities), "dwell_times.csv": dwells}


class LandscapeView(View):
    """``--model landscape``."""

    name, estimator, noun = "landscape", FRETDiffusionGibbs, "well"
    title = "Free-energy profile from FRET"
    own = ("method", "basis", "n_draws")

    def keys(self, model: Any) -> tuple[str, ...]:
        profile = "diffusion", "potential", "stationary_density"
        results = with_stderr(*profile, "minima", "efficiency", "weights", "rates")
        others = "has_acceptor", "bin_width", "grid", "constrained", "barriers"
        return *_SHARED_KEYS, *others, *results, *("posterior",) * _has_draws(model)

    def method(self, model: Any) -> str:
        errors = "Errors are from a Laplace approximation at the posterior mode."
        if _has_draws(model):
            errors = "Parameters were drawn from their posterior by Markov chain Monte Carlo."
        return (
            "as one-dimensional diffusion of the dye distance in a free-energy profile (Wu and "
            f"Noé, Phys. Rev. E 83, 036705, 2011), with a {model.basis} basis and the hidden path "
            f"summed out on a grid. {errors} Rates are inverse mean first-passage times between "
            "neighbouring minima."
        )

    def paragraphs(self, model: Any) -> list[str]:
        edges = np.flatnonzero(np.diff(model.constrained_, prepend=False, append=False))
        grid, units = model.grid_, model.units_
        ranges = [f"from {grid[a]:.2f} to {grid[b - 1]:.2f}" for a, b in edges.reshape(-1, 2)]
        known = "The data do not constrain the potential."
        if ranges:
            known = (
                f"The data constrain the potential {' and '.join(ranges)} {units.length}. "
                "Elsewhere they do not, and the curve there is the prior's."
            )
        diffusion = f"D = {number(model.diffusion_, model.diffusion_stderr_)} {units.diffusion}."
        return [f"{diffusion} {known}" if model.has_acceptor_ else known]

    def assumed(self, model: Any) -> dict[str, str]:
        return {"working bin": f"{model.bin_width_:.3g} s"}

    def pictures(self, model: Any, X: Any) -> Iterator[Picture]:
        if not model.has_acceptor_:
            return
        caption = "The free-energy profile. In the grey ranges it is not constrained by the data."
        yield picture("potential", partial(plot.potential, model), caption)
        longest = int(X.durations.argmax())
        path = partial(plot.fret_path, model, X, longest, duration=_SHOWN_BINS * model.bin_width_)
        caption = f"The inferred distance at the start of the longest trace, number {longest}."
        yield picture("fret_path", path, caption)
        if _has_draws(model):
            caption = "Draws of D. The chains should overlap."
            yield picture("mcmc_trace", partial(plot.mcmc_trace, model), caption)

    def sections(self, model: Any) -> list[Section]:
        if not _has_draws(model):
            return []
        table = model.posterior_[["lower", "upper", "r_hat", "effective_size"]].dropna(how="all")
        table = table.set_axis(["95% from", "to", "R-hat", "effective draws"], axis=1)
        table = tabulate(table.rename_axis("quantity"))
        return [Section("The sampler", ["R-hat should be below 1.1."], [table])]

    def tables(self, model: Any, X: Any) -> dict[str, pd.DataFrame]:
        binned = (
            PhotonBinner(model.bin_width_).fit_transform(X) if isinstance(X, PhotonTraces) else X
        )
        unit, known = model.units_.length, 1 if model.has_acceptor_ else np.nan
        mean, error = (known * x.values for x in model.predict(binned, return_std=True))
        profile = {
            f"distance ({unit})": model.grid_,
            "potential (kT)": known * model.potential_,
            "potential stderr (kT)": known * model.potential_stderr_,
            "constrained": model.constrained_,
        }
        paths = _rows(binned) | {f"distance ({unit})": mean, f"distance sd ({unit})": error}
        return {"potential.csv": pd.DataFrame(profile), "paths.csv": pd.DataFrame(paths)}


def _has_draws(model: Any) -> bool:
    return model.method == "gibbs"


#: By the value of ``--model``, simplest first.
VIEWS = {view.name: view for view in (StatesView(), LandscapeView())}
