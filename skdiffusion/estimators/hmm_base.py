"""What the hidden Markov estimators share: results, decoding and export."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_choice
from skdiffusion.containers.notices import ModelWarning, warn
from skdiffusion.containers.ragged import Ragged, first_rows
from skdiffusion.containers.steps import Steps
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import as_tracks
from skdiffusion.estimators.base import TrackEstimator
from skdiffusion.estimators.features import mean_rows
from skdiffusion.inference.optimize import Optimum, polish
from skdiffusion.inference.parameters import Values
from skdiffusion.inference.selection import warn_unless_identified
from skdiffusion.inference.uncertainty import covariance_at, estimates
from skdiffusion.models.noise import warn_on_bound
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.models.switching.likelihood import (
    Switching,
    step_posteriors,
    step_states,
    switching_scores,
)
from skdiffusion.models.switching.problem import SwitchingProblem
from skdiffusion.physics.kinetics import off_diagonal, stationary_distribution, with_diagonal
from skdiffusion.physics.quantities import DIFFUSION, LOCALIZATION_ERROR, RATES, TRANSMAT, Quantity

# Switches per frame beyond which a state no longer lasts long beside a frame.
_FAST_SWITCHING = 0.2
# Without blur, no step counts as shared between states, which matters if their D is far apart.
_FAST_UNBLURRED_SWITCHING = 0.07
_WIDEST_ERROR = 10.0  # of a logarithm
_STATIONARY = Quantity("stationary", "occupancy")
_DWELL_TIMES = Quantity("dwell_times", "dwell time", time=1)
_EFFECTIVE_DIFFUSION = replace(DIFFUSION, name="effective_diffusion")


class SwitchingEstimator(TrackEstimator):
    """Base of the estimators that give every step a state."""

    decode: str
    diffusion_: np.ndarray
    transmat_: np.ndarray
    rates_: np.ndarray
    rates_stderr_: np.ndarray
    stationary_: np.ndarray
    _labels_steps = True
    _chunk_size = 2**15  # a step costs about fifty times what it does in a mixture

    def _decode(self) -> str:
        return check_choice(self.decode, "decode", ["posterior", "viterbi"])

    def _prior(self) -> np.ndarray:
        return self.stationary_

    def _results(self, values: Values, noise_unit: float) -> dict[Quantity, np.ndarray]:
        """Return every reported quantity, for one model or a stack."""
        rates, transmat = with_diagonal(values["rates"], 0), Switching.of(values).transmat
        stationary = stationary_distribution(transmat)
        results = {
            DIFFUSION: values["motion"],
            TRANSMAT: transmat,
            RATES: rates,
            _STATIONARY: stationary,
            _EFFECTIVE_DIFFUSION: (stationary * values["motion"]).sum(axis=-1),
            _DWELL_TIMES: 1
            / np.maximum(-np.diagonal(rates, axis1=-2, axis2=-1), 1e-100 * self.dt_),
        }
        if hasattr(self, "localization_error"):
            results[LOCALIZATION_ERROR] = values["noise"] * noise_unit
        return results

    def _store_maximum(
        self, problem: SwitchingProblem, best: Optimum[Values]
    ) -> tuple[Values, np.ndarray]:
        """Set the fitted attributes; return the parameters and their coordinates' covariance."""
        ordered = problem.renumbered(best.parameters)
        space, noise_unit = problem.space_of(ordered), self._noise_unit(problem.chunks)
        top, information = polish(
            partial(problem.evaluate, space), best.at(space.pack(ordered)), space.bounds
        )
        # A rate that has vanished has no curvature but rounding, which would spoil every error.
        information += np.eye(len(information)) / _WIDEST_ERROR**2
        covariance, identified = covariance_at(top.parameters, information, space.bounds)
        values, errors = estimates(
            lambda vector: self._results(space.unpack(vector), noise_unit),
            top.parameters,
            covariance,
            self._scales,
        )
        # No rate is known better than to one switch, whatever the curvature says near zero.
        n_states, is_free = space.n_components, space.split(space.bounds.free)["rates"]
        counted = is_free | np.diag(is_free.any(axis=1))
        one_switch = counted / (problem.n_observations * values["stationary"][:, None])
        errors["transmat"] = np.maximum(errors["transmat"], one_switch).clip(max=0.5)
        errors["rates"] = np.maximum(errors["rates"], one_switch / self.dt_)
        self._set_results(values, errors)
        self.n_components_, self.n_parameters_ = n_states, problem.n_parameters(n_states)
        self.log_likelihood_ = top.value + problem.log_jacobian
        self.converged_, self.n_iter_ = best.converged, best.n_iter

        touched = space.split(space.bounds.touched(top.parameters))
        if touched["motion"].any():
            warn_on_bound(f"D of state {np.flatnonzero(touched['motion']).tolist()}")
        if touched["noise"]:
            warn_on_bound("The localisation error")
        if not self._warn_about_rates():
            warn_unless_identified(identified)
        return space.unpack(top.parameters), covariance

    def _warn_about_rates(self) -> bool:
        """Warn of rates that the frames cannot resolve; tell whether there were any."""
        rates, errors = off_diagonal(self.rates_), off_diagonal(self.rates_stderr_)
        unresolved = rates < 2 * errors
        if unresolved.any():
            pairs = np.argwhere(~np.eye(len(self.rates_), dtype=bool))[unresolved]
            names = ", ".join(f"{source} → {target}" for source, target in pairs[:4])
            names += f" and {len(pairs) - 4} more" * (len(pairs) > 4)
            warn(
                ModelWarning(
                    f"The rates of {names} cannot be told from their bound of zero. If molecules "
                    "do not switch within a track, DiffusionMixtureEM is the simpler model."
                )
            )
        fastest = -self.rates_.diagonal().min() * self.dt_
        is_abrupt = self._blur() < 0.1 and self.diffusion_.max() > 20 * self.diffusion_.min()
        if fastest > (_FAST_UNBLURRED_SWITCHING if is_abrupt else _FAST_SWITCHING):
            warn(
                ModelWarning(
                    f"A state is left {fastest:.2f} times per frame, but the model takes it to "
                    "last whole frames. Switching this fast biases D and the rates: image faster."
                )
            )
        return bool(unresolved.any())

    def _model(self) -> tuple[Switching, float]:
        check_is_fitted(self)
        noise = self._to_noise(getattr(self, "localization_error_", 0.0))
        return Switching(self._to_motion(self.diffusion_), noise, self.transmat_), self._blur()

    def predict_proba(self, X: Any) -> Ragged:
        """Return for each track the state probabilities, shaped (n_steps, n_components_)."""
        return self._apply_to_steps(X, step_posteriors, *self._model())

    def predict(self, X: Any) -> Ragged:
        """Return for each track the state of each step, with 0 the slowest.

        ``X.to_dataframe(state=model.predict(X))`` puts them beside the points.
        """
        return self._apply_to_steps(X, step_states, *self._model(), self._decode())

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log density of each track's displacements; 0 for a one-point track."""
        return self._apply(X, switching_scores, *self._model())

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
        return self._keyed_by_id(self._apply(X, _summarize, *self._model(), self._decode()), X)

    def dwell_times(self, X: Any) -> pd.DataFrame:
        """List every stay in a state along the decoded paths.

        Decoding misses short stays and tracks cut off long ones, so take mean dwell times from
        ``dwell_times_``, which follows from the rates.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
            Tracks.

        Returns
        -------
        DataFrame
            ``track``, ``state``, ``duration`` in seconds, and ``censored``: whether the stay
            touches an end of its track.
        """
        states, tracks = self.predict(X), as_tracks(X, reset=False)
        owners = states.owners
        opens_track = np.diff(owners, prepend=-1) > 0
        starts = states.run_starts()
        frames = np.add.reduceat(Steps(tracks).durations.values, starts)
        columns = {
            "track": tracks.ids[owners[starts]],
            "state": states.values[starts],
            "duration": frames * self.dt_,
            "censored": opens_track[starts] | np.roll(opens_track[starts], -1),
        }
        return pd.DataFrame(columns)

    def summary(self) -> pd.DataFrame:
        """Return a row per state with D, its occupancy, its dwell time and its rates."""
        check_is_fitted(self)
        columns = [replace(DIFFUSION, label="apparent D"), _STATIONARY]
        if hasattr(self, "localization_error_"):
            columns = [DIFFUSION, LOCALIZATION_ERROR, _STATIONARY]
        columns += [_DWELL_TIMES] * (self.n_components_ > 1)
        return self._with_rates(self._summary(columns, "state"))

    def sample(
        self, n_tracks: int = 100, n_points: Any = 20, *, like: Any = None, random_state: Any = None
    ) -> tuple[Trajectories, Ragged]:
        """Simulate tracks from the fitted model; return them and the state of each step.

        The arguments are those of ``simulate.make_tracks``. Each copy of a track in ``like`` starts
        in a state drawn from that track's posterior, since lengths often depend on the state.
        """
        check_is_fitted(self)
        weights = None if like is None else first_rows(self.predict_proba(like), self.stationary_)
        model = {"weights": weights, "transmat": self.transmat_}
        tracks, truth = self._simulate(n_tracks, n_points, like, random_state, **model)
        return tracks, truth.states

    def to_hmmlearn(self) -> Any:
        """Return the fitted model as an ``hmmlearn.hmm.GaussianHMM`` of one-frame steps.

        Only a plain model, without blur or localisation error, can be written that way.
        """
        model, blur = self._model()
        if blur or model.noise:
            raise ValueError(
                "hmmlearn cannot express the correlations that blur and localisation error cause. "
                "Fit with blur=0, localization_error=0 to export a plain model."
            )
        try:
            from hmmlearn.hmm import GaussianHMM
        except ImportError as error:
            raise ImportError("to_hmmlearn needs hmmlearn: pip install hmmlearn") from error
        exported = GaussianHMM(self.n_components_, "diag", init_params="")
        exported.n_features = self.n_dims_
        exported.startprob_, exported.transmat_ = self.stationary_.copy(), self.transmat_.copy()
        exported.means_ = np.zeros((self.n_components_, self.n_dims_))
        exported.covars_ = np.outer(2 * self.diffusion_ * self.dt_, np.ones(self.n_dims_))
        return exported


def _summarize(chunk: StepChunk, model: Switching, blur: float, decode: str) -> pd.DataFrame:
    states = step_states(chunk, model, blur, decode)
    n_runs = np.bincount(states.owners[states.run_starts()], minlength=len(states))
    prior = stationary_distribution(model.transmat)
    fractions = mean_rows(step_posteriors(chunk, model, blur), prior)
    columns = {
        "n_steps": chunk.lengths,
        "n_switches": np.maximum(n_runs - 1, 0),
        "bound_fraction": fractions[:, 0],
    }
    return pd.DataFrame(columns | {f"fraction_{k}": share for k, share in enumerate(fractions.T)})
