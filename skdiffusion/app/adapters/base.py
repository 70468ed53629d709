"""All that the analysis and its report need to know about a model of tracks."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skdiffusion import plot
from skdiffusion.app.captions import captioned
from skdiffusion.app.options import Options
from skdiffusion.app.report import Picture, picture
from skdiffusion.containers.distributed import DistributedTracks
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.trajectories import Trajectories

AnyTracks = Trajectories | DistributedTracks

BULLERJAHN = "Bullerjahn and Hummer, J. Chem. Phys. 154, 234105, 2021"
KOO = "Koo and Mochrie, Phys. Rev. E 94, 052412, 2016"
EXACT = "with a likelihood that accounts for motion blur, localisation error and missing frames"
#: The keys of results.json for a model that maximises one likelihood of all tracks.
LIKELIHOOD_KEYS = ("dt", "n_dims", "log_likelihood", "n_parameters", "converged", "n_iter")


class Adapter:
    """How to build an estimator, and how to present it. ``model`` is always the fitted one."""

    estimator: ClassVar[type[BaseEstimator]]
    title: ClassVar[str]
    #: Its sentences in the methods section.
    method: ClassVar[str]
    #: The sentence on how molecules differ, if they do.
    spread_method = "D and the localisation error were taken to be log-normal between molecules."
    #: The attributes under ``fit`` in results.json, without their underscore.
    keys: ClassVar[tuple[str, ...]]
    #: What a label of ``predict`` is called.
    noun = "state"
    #: What is said not to fit if checks fail.
    hypothesis = "Free diffusion"
    #: Rows that replace those of the report's table of assumptions.
    assumptions: ClassVar[Mapping[str, str]] = {}
    #: Whether ``predict`` gives labels; if not, it gives each track's D.
    predicts_labels = True
    #: Whether it has ``sample``, which the checks and the simulated curves need.
    simulates = True
    #: Whether the work is in ``track_columns`` and not in ``fit``.
    fits_each_track = False
    #: Whether the report shows the errors between files; results.json has them either way.
    shows_file_errors = True
    #: Where its standard errors come from, for the methods section.
    errors = ""
    #: Whether it enters the comparison of models when it is asked for.
    competes = False
    #: Whether the loss of tracks is in its likelihood.
    fits_loss = False
    #: Arguments that make a slow search for the number of states quicker.
    quick_arguments: ClassVar[Mapping[str, Any]] = {}

    def arguments(self, options: Options, blur: float) -> dict[str, Any]:
        """Return the arguments on offer; the estimator gets those that it has."""
        return {
            "blur": blur,
            "localization_error": options.localization_error,
            "n_components": options.n_components,
            "focal_depth": options.focal_depth,
            "bin_size": options.bin_size,
            "spread": options.spread,
            "mislinks": options.mislinks,
            "min_gain": options.min_gain,
            "max_components": options.max_components,
            "max_iter": options.max_iter,
            "n_jobs": options.n_jobs,
            "random_state": options.seed,
            "verbose": options.verbose,
        }

    def build(self, options: Options, blur: float) -> Any:
        """Return the estimator, not yet fitted."""
        offered = self.arguments(options, blur).items()
        return self.estimator(**{key: x for key, x in offered if x is not None and self.takes(key)})

    def restarted(self, model: Any, options: Options, blur: float) -> Any:
        """Return an estimator with these options that will start from the model's states."""
        settings = self.build(options, blur).get_params() | {"warm_start": True}
        return deepcopy(model).set_params(**settings)

    def takes(self, argument: str) -> bool:
        """Tell whether the estimator has an argument."""
        return argument in self.estimator().get_params()

    def unused_flags(self, options: Options) -> list[str]:
        """Return the flags that were given but mean nothing to this model."""
        names = ("localization_error", "n_components", "bin_size")
        given = [name for name in names if getattr(options, name) != getattr(Options, name)]
        given += [name for name in ("spread", "mislinks") if getattr(options, name)]
        return ["--" + name.replace("_", "-") for name in given if not self.takes(name)]

    def is_eligible(self, model: Any) -> bool:
        """Tell whether this fit may win the comparison of models."""
        return True

    def rules_out_spread(self, model: Any, X: Trajectories) -> bool:
        """Tell whether this fit without spread shows that no model with it could be preferred."""
        return False

    def n_components(self, model: Any) -> int | None:
        """Return the number of components, if the model has one that BIC can choose."""
        return None

    def search_table(self, model: Any, n_steps: int) -> pd.DataFrame | None:
        """Return the numbers of components that were tried, with what each gained per step."""
        return None

    def molecule_fractions(self, model: Any) -> np.ndarray | None:
        """Return the fraction of each state that a focal depth corrects, if there is one."""
        return None

    def dwell_frames(self, model: Any) -> np.ndarray:
        """Return how long each state lasts, if states switch."""
        return np.empty(0)

    def mislink_probability(self, model: Any) -> float:
        """Return the fitted chance of a mislink per step, or NaN."""
        return np.nan

    def has_jackknife(self, model: Any) -> bool:
        """Tell whether errors across cells can be had without refits."""
        return False

    def labels_steps(self, model: Any) -> bool:
        """Tell whether ``predict`` gives a state to each step, for steps.csv."""
        return False

    def step_states(self, model: Any, X: Trajectories, shares: Ragged) -> Ragged:
        """Return ``predict``, given ``predict_proba``."""
        return model.predict(X)

    def result_keys(self, model: Any) -> tuple[str, ...]:
        """Return ``keys``, and any that only some fits have."""
        return self.keys

    def track_columns(self, model: Any, X: AnyTracks) -> pd.DataFrame:
        """Return the model's own columns of tracks.csv, indexed by position."""
        return model.estimate_tracks(X).reset_index(drop=True).drop(columns="n_steps")

    def summary(self, model: Any, tracks: pd.DataFrame) -> pd.DataFrame:
        """Return the table of estimates. ``tracks`` is the content of tracks.csv."""
        return model.summary()

    def brief_summary(self, summary: pd.DataFrame) -> pd.DataFrame:
        """Return the summary as the report shows it."""
        return summary

    def state_modes(self, model: Any, X: AnyTracks, blur: float) -> pd.DataFrame | None:
        """Return the mode of motion of each state, if the model finds one."""
        return None

    def segments(self, model: Any, X: AnyTracks) -> pd.DataFrame | None:
        """Return the rows of segments.csv, if the model estimates each segment."""
        return None

    def held_arguments(self, model: Any) -> dict[str, Any]:
        """Return the arguments that give a refit's summary the same rows as the model's."""
        return {}

    def resampled_summary(
        self, model: Any, X: AnyTracks, tracks: pd.DataFrame, counts: np.ndarray
    ) -> pd.DataFrame:
        """Return the summary if each track is taken ``counts`` times."""
        refit = deepcopy(model).set_params(verbose=False, **self.held_arguments(model))
        if self.takes("warm_start"):
            refit.set_params(warm_start=True)
        return refit.fit(X, sample_weight=counts).summary()

    def first_pictures(self, model: Any, X: Trajectories) -> Iterator[Picture]:
        """Draw what comes before the pictures that every model gets."""
        if self.simulates:
            yield captioned(plot.diffusion_distribution, model, X)

    def track_pictures(self, model: Any, X: Trajectories) -> Iterator[Picture]:
        """Draw a few tracks, after they have been shown coloured by D."""
        if self.predicts_labels:
            draw = partial(plot.tracks, X, states=model.predict(X), noun=self.noun)
            yield picture("states", draw, f"The same, coloured by {self.noun}.")

    def msd_groups(self, model: Any, X: Trajectories) -> np.ndarray | None:
        """Return a label per track, if each label is to have its own MSD curve."""
        return None

    def last_pictures(self, model: Any, X: Trajectories) -> Iterator[Picture]:
        """Draw what comes after the pictures that every model gets."""
        yield from ()
