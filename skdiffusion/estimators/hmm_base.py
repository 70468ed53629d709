"""What the hidden Markov estimators share: results, decoding and export."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_choice, check_count
from skdiffusion.containers.notices import ModelWarning, warn
from skdiffusion.containers.ragged import Ragged, first_rows
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import as_tracks
from skdiffusion.estimators.base import TrackEstimator
from skdiffusion.estimators.features import mean_rows
from skdiffusion.inference.optimize import Optimum
from skdiffusion.inference.parameters import Values
from skdiffusion.inference.selection import warn_unless_identified
from skdiffusion.inference.uncertainty import estimates
from skdiffusion.models.filtering.decoding import Fitted, drawn_steps
from skdiffusion.models.noise import warn_on_bound
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.models.switching.decoding import step_posteriors, step_states, switching_scores
from skdiffusion.models.switching.errors import Maximum, finish
from skdiffusion.models.switching.model import SwitchingModel
from skdiffusion.models.switching.plain import chain_of
from skdiffusion.models.switching.problem import EVERY_PARAMETER, SwitchingProblem
from skdiffusion.physics.focus import Slab
from skdiffusion.physics.kinetics import off_diagonal, with_diagonal
from skdiffusion.physics.quantities import DIFFUSION, LOCALIZATION_ERROR, RATES, TRANSMAT, Quantity
from skdiffusion.simulate._camera import random_generator
from skdiffusion.simulate._motion import positions_of

# Switches per frame beyond which D and the rates are biased.
_FAST_SWITCHING = 0.2
# Without blur, no step counts as shared between states, which matters if their D is far apart.
_FAST_UNBLURRED_SWITCHING = 0.07
_FAST_CONTINUOUS_SWITCHING = 0.7
_MOST_ROUNDS = 200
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
    #: The fields of ``SwitchingModel``.
    _counts: np.ndarray | None = None
    _slab: tuple[float, int, int] | None = None
    _errors_differ = False
    _labels_steps = True
    _chunk_size = 2**15  # a step costs about fifty times what it does in a mixture

    def _decode(self) -> str:
        return check_choice(self.decode, "decode", ["posterior", "viterbi"])

    def _prior(self) -> np.ndarray:
        return self.stationary_

    def _results(self, values: Values, noise_unit: float) -> dict[Quantity, np.ndarray]:
        """Return every reported quantity, for one model or a stack."""
        rates, (stationary, transmat) = with_diagonal(values["rates"], 0), chain_of(values)
        leaving = -np.diagonal(rates, axis1=-2, axis2=-1)
        means = values["motion"] * np.exp(values.get("motion_spread", 0) ** 2 / 2)
        results = {
            item.quantity: values[item.name]
            for item in EVERY_PARAMETER
            if item.quantity and item.name in values
        }
        results |= {
            LOCALIZATION_ERROR: values["noise"] * noise_unit,
            TRANSMAT: transmat,
            RATES: rates,
            _STATIONARY: stationary,
            _EFFECTIVE_DIFFUSION: (stationary * means).sum(axis=-1),
            _DWELL_TIMES: 1 / np.maximum(leaving, 1e-100 * self.dt_),
        }
        if not hasattr(self, "localization_error"):
            del results[LOCALIZATION_ERROR]
        return results

    def _keep_model(self, model: SwitchingModel) -> None:
        """Keep the model's settings, and drop results that an earlier fit with others left."""
        self._counts, self._errors_differ = model.counts, model.errors_differ
        self._slab = model.slab and (
            model.slab.depth,
            model.slab.longest_step,
            model.slab.fewest_steps,
        )
        names = [item.quantity.name for item in EVERY_PARAMETER if item.quantity]
        self._forget(*(name + end for name in names for end in ("_", "_stderr_")))

    def _store_maximum(self, problem: SwitchingProblem, best: Optimum[Values]) -> Maximum:
        """Set the fitted attributes."""
        maximum = finish(problem, best)
        fitted, noise_unit = maximum.fit.parameters, self._noise_unit(problem.steps)
        space = problem.space_of(fitted)
        values, errors = estimates(
            lambda vector: self._results(space.unpack(vector), noise_unit),
            maximum.vector,
            maximum.covariance,
            self._scales,
        )
        # No rate is known better than to one switch, and one at zero no better than to its limit.
        is_free = space.split(space.bounds.free)["rates"]
        one_switch = is_free / (problem.n_observations * values["stationary"][:, None] + 1)
        least = np.maximum(one_switch, maximum.limits / 1.96)
        least += np.diag(least.max(axis=1))
        errors["transmat"] = np.maximum(errors["transmat"], least).clip(max=0.5)
        errors["rates"] = np.maximum(errors["rates"], least / self.dt_)
        dwell_times = values["dwell_times"] * is_free.any(axis=1)
        unsure = np.minimum(dwell_times * least.diagonal() / self.dt_, 1) * dwell_times
        errors["dwell_times"] = np.maximum(errors["dwell_times"], unsure)
        self._keep_model(problem.model_of(fitted))
        self._maximum = maximum.vector, maximum.covariance
        self._set_results(values, errors)
        self.rates_upper_ = np.where(
            maximum.limits > 0, maximum.limits / self.dt_, self._upper_rates()
        )
        self.n_components_ = space.n_components
        self.n_parameters_ = problem.n_parameters(space.n_components)
        self.log_likelihood_ = problem.log_likelihood(maximum.fit)
        self.converged_, self.n_iter_ = best.converged, best.n_iter

        touched = space.split(space.bounds.touched(maximum.vector))
        if touched["motion"].any():
            warn_on_bound(f"D of state {np.flatnonzero(touched['motion']).tolist()}")
        if touched["noise"]:
            warn_on_bound("The localisation error")
        if "edge" in touched and touched["bleaching"] and fitted["bleaching"] < 1:
            message = (
                "The fit needs no bleaching at all. If molecules do bleach, tracks last longer "
                "than this slab allows, and the occupancies are unsure. Check focal_depth."
            )
            warn(ModelWarning(message, "focal_depth"))
        if not self._warn_about_rates():
            warn_unless_identified(maximum.identified)
        return maximum

    def _upper_rates(self) -> np.ndarray:
        return (self.rates_ + 1.645 * self.rates_stderr_) * (1 - np.eye(len(self.rates_)))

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
                    f"The rates of {names} cannot be told from their bound of zero. With 95% "
                    "confidence they are below "
                    f"{off_diagonal(self.rates_upper_)[unresolved].max():.2g} per "
                    f"{self.units_.time}. If molecules do not switch within a track, "
                    "DiffusionMixtureEM is the simpler model."
                )
            )
        fastest = -self.rates_.diagonal().min() * self.dt_
        is_abrupt = self._blur() < 0.1 and self.diffusion_.max() > 20 * self.diffusion_.min()
        if self._counts is not None:
            limit, cause = _FAST_CONTINUOUS_SWITCHING, "which frames can hardly resolve"
        else:
            limit = _FAST_UNBLURRED_SWITCHING if is_abrupt else _FAST_SWITCHING
            cause = "but the model takes it to last whole frames"
        if fastest > limit:
            message = (
                f"A state is left {fastest:.2f} times per frame, {cause}. Switching this fast "
                "biases D and the rates: image faster."
            )
            warn(ModelWarning(message))
        return bool(unresolved.any())

    def _model(self) -> Fitted[SwitchingModel]:
        check_is_fitted(self)
        values = {
            item.name: item.quantity.to_model(getattr(self, f"{item.quantity.name}_"), self._scales)
            for item in EVERY_PARAMETER
            if item.quantity and hasattr(self, f"{item.quantity.name}_")
        }
        values["noise"] = self._to_noise(getattr(self, "localization_error_", 0.0))
        if self._counts is None:
            values["transmat"] = self.transmat_
        slab = self._slab and Slab(*self._slab)
        model = SwitchingModel(self._blur(), self._counts, slab, self._errors_differ)
        return Fitted(model, values, sees_lengths=slab is not None)

    def predict_proba(self, X: Any) -> Ragged:
        """Return for each track the state probabilities, shaped (n_steps, n_components_)."""
        return self._apply_to_steps(X, step_posteriors, self._model())

    def predict(self, X: Any) -> Ragged:
        """Return for each track the state of each step, with 0 the slowest.

        ``X.to_dataframe(state=model.predict(X))`` puts them beside the points.
        """
        return self._apply_to_steps(X, step_states, self._model(), self._decode())

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log density of each track's displacements; 0 for a one-point track."""
        return self._apply(X, switching_scores, self._model())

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
            self._apply(X, _summarize, self._model(), self._decode(), self.stationary_), X
        )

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
        frames = np.add.reduceat(self._recipe.durations(tracks), starts)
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
        for quantity in (item.quantity for item in EVERY_PARAMETER):
            if quantity not in (None, DIFFUSION, LOCALIZATION_ERROR, RATES) and hasattr(
                self, f"{quantity.name}_"
            ):
                columns.append(quantity)
        if self._slab and Slab(*self._slab).longest_step == 1:  # no miss was seen, or fitted
            columns = [quantity for quantity in columns if quantity.name != "miss_probability"]
        return self._with_rates(self._summary(columns, "state"))

    def sample(
        self, n_tracks: int = 100, n_points: Any = 20, *, like: Any = None, random_state: Any = None
    ) -> tuple[Trajectories, Ragged]:
        """Simulate tracks from the fitted model; return them and the state of each step.

        The arguments are those of ``simulate.make_tracks``. Each copy of a track in ``like`` starts
        in a state drawn from that track's posterior, since lengths often depend on the state.

        With ``focal_depth``, molecules are lost as the model has it: ``n_points`` is then the most
        that a track can have. Copies are drawn from the model given their lengths and gaps.
        """
        fitted = self._model()
        if like is not None and fitted.sees_lengths:
            return self._copies(like, fitted, random_state)
        model: dict[str, Any] = (
            {"transmat": self.transmat_} if self._counts is None else {"rates": self.rates_}
        )
        if fitted.model.slab is not None:
            return self._visits(n_tracks, n_points, fitted.model.slab, model, random_state)
        weights = (
            self.stationary_
            if like is None
            else first_rows(self.predict_proba(like), self.stationary_)
        )
        tracks, truth = self._simulate(
            n_tracks, n_points, like, random_state, weights=weights, **model
        )
        return tracks, truth.states

    def _visits(
        self, n_tracks: int, n_points: Any, slab: Slab, model: dict[str, Any], random_state: Any
    ) -> tuple[Trajectories, Ragged]:
        """Simulate molecules until enough of their visits to the slab are long enough."""
        model |= {"bleaching_rate": self.bleaching_rate_, "missing": self.miss_probability_}
        if np.isfinite(slab.depth):
            model |= {"focal_depth": slab.depth * self._scale, "max_gap": slab.longest_step - 1}
            model["focal_edge"] = self.focal_edge_
        random, found = random_generator(random_state), []
        frames = np.max(n_points) if not isinstance(n_points, tuple) else n_points
        shortest = min(slab.fewest_steps + 1, np.max(n_points))
        for _ in range(_MOST_ROUNDS):
            tracks, truth = self._simulate(
                max(check_count(n_tracks, "n_tracks"), 500),
                frames,
                None,
                random,
                weights=self.stationary_,
                **model,
            )
            found.append(
                (tracks[tracks.lengths >= shortest], truth.states[tracks.lengths >= shortest])
            )
            if sum(len(states) for _, states in found) >= n_tracks:
                joined: Any = (np.concatenate(x)[:n_tracks] for x in zip(*found, strict=True))
                tracks, states = joined
                return tracks._replace(ids=np.arange(n_tracks)), states
        raise ValueError(f"Hardly any molecule gives a track of {shortest} points. Give like=.")

    def _copies(self, like: Any, fitted: Fitted, random_state: Any) -> tuple[Trajectories, Ragged]:
        template, seed = (
            as_tracks(like, reset=False),
            random_generator(random_state).integers(2**31),
        )
        drawn = self._apply_to_steps(template, drawn_steps, fitted, seed)
        steps, states = drawn.values[:, :-1], drawn.values[:, -1].astype(np.int64)
        _, length_unit, dt = self._source
        tracks = template._replace(
            positions=positions_of(steps, template.frames), dt=dt, length_unit=length_unit
        )
        return tracks, drawn.with_values(states)

    def to_hmmlearn(self) -> Any:
        """Return the fitted model as an ``hmmlearn.hmm.GaussianHMM`` of one-frame steps.

        Only a plain model, without blur or localisation error, can be written that way.
        """
        model, values, _ = self._model()
        if not model.is_plain(values):
            raise ValueError(
                "hmmlearn cannot express the correlations that blur and localisation error "
                "cause. Fit with blur=0, localization_error=0 and no further effects to export a "
                "plain model."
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


def _summarize(chunk: StepChunk, model: Fitted, decode: str, prior: np.ndarray) -> pd.DataFrame:
    shares = step_posteriors(chunk, model)
    states = shares.with_values(shares.values.argmax(axis=1))
    if decode != "posterior":
        states = step_states(chunk, model, decode)
    n_runs = np.bincount(states.owners[states.run_starts()], minlength=len(states))
    fractions = mean_rows(shares, prior)
    columns = {
        "n_steps": chunk.lengths,
        "n_switches": np.maximum(n_runs - 1, 0),
        "bound_fraction": fractions[:, 0],
    }
    return pd.DataFrame(columns | {f"fraction_{k}": share for k, share in enumerate(fractions.T)})
