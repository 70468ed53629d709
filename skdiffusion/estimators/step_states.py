"""The base of the estimators that give every step of a track a state."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.containers.checks import check_choice
from skdiffusion.containers.ragged import Ragged, first_rows
from skdiffusion.containers.validation import as_tracks
from skdiffusion.estimators.base import TrackEstimator
from skdiffusion.estimators.features import mean_rows
from skdiffusion.estimators.kinetics import KineticsMixin
from skdiffusion.models.step_chunk import StepChunk


class StepStateEstimator(TrackEstimator, KineticsMixin):
    """Decoding and its tables, from three functions of a ``StepChunk`` and the ``_model()``."""

    decode: str
    _model: Callable[[], Any]
    _shares_of: Any
    _states_of: Any
    _scores_of: Any
    _labels_steps = True

    def _decode(self) -> str:
        return check_choice(self.decode, "decode", ["posterior", "viterbi"])

    def _prior(self) -> np.ndarray:
        return self.stationary_

    def _first_states(self, like: Any) -> np.ndarray:
        """Return the chances of starting in each state: at equilibrium, or as these tracks do."""
        if like is None:
            return self.stationary_
        return first_rows(self.predict_proba(like), self.stationary_)

    def predict_proba(self, X: Any) -> Ragged:
        """Return for each track the state probabilities, shaped (n_steps, n_components)."""
        return self._apply_to_steps(X, self._shares_of, self._model())

    def predict(self, X: Any) -> Ragged:
        """Return for each track the state of each step, with 0 the slowest.

        ``X.to_dataframe(state=model.predict(X))`` puts them beside the points.
        """
        return self._apply_to_steps(X, self._states_of, self._model(), self._decode())

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log density of each track's displacements; 0 for a one-point track."""
        return self._apply(X, self._scores_of, self._model())

    def estimate_tracks(self, X: Any) -> pd.DataFrame:
        """Summarise the states of each track.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
            Tracks.

        Returns
        -------
        DataFrame
            Indexed by track id: ``n_steps``, ``n_switches`` on the decoded path, and the expected
            ``fraction_<k>`` of steps in each state. ``bound_fraction`` is that of the slowest.
        """
        return self._keyed_by_id(
            self._apply(
                X,
                _summarize,
                (self._shares_of, self._states_of),
                self._model(),
                self._decode(),
                self.stationary_,
            ),
            X,
        )

    def dwell_times(self, X: Any) -> pd.DataFrame:
        """List every dwell time in a state along the decoded paths.

        Decoding misses short dwells and tracks cut off long ones, so take mean dwell times from
        ``dwell_times_``, which follows from the rates.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
            Tracks.

        Returns
        -------
        DataFrame
            ``track``, ``state``, ``duration`` in seconds, and ``censored``: whether the dwell
            touches an end of its track.
        """
        states, tracks = self.predict(X), as_tracks(X, reset=False)
        owners = states.owners
        opens_track = np.diff(owners, prepend=-1) > 0
        starts = states.run_starts()
        frames = np.add.reduceat(self._recipe.durations(tracks), starts)
        columns = {
            "track": tracks.ids[owners[starts]],
            "state": states.values[starts],
            "duration": frames * self.dt_,
            "censored": opens_track[starts] | np.roll(opens_track[starts], -1),
        }
        return pd.DataFrame(columns)


def _summarize(
    chunk: StepChunk, functions: Any, model: Any, decode: str, prior: np.ndarray
) -> pd.DataFrame:
    shares_of, states_of = functions
    shares = shares_of(chunk, model)
    states = shares.with_values(shares.values.argmax(axis=1))
    if decode != "posterior":
        states = states_of(chunk, model, decode)
    n_runs = np.bincount(states.owners[states.run_starts()], minlength=len(states))
    fractions = mean_rows(shares, prior)
    columns = {
        "n_steps": chunk.lengths,
        "n_switches": np.maximum(n_runs - 1, 0),
        "bound_fraction": fractions[:, 0],
    }
    return pd.DataFrame(columns | {f"fraction_{k}": share for k, share in enumerate(fractions.T)})
