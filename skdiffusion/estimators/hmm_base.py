"""What the hidden Markov models of free diffusion share: results, sampling and export."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_count
from skdiffusion.containers.notices import ModelWarning, warn
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import as_tracks
from skdiffusion.estimators.base import AnyTracks, count_points
from skdiffusion.estimators.kinetics import DWELL_TIMES, STATIONARY, kinetic_results
from skdiffusion.estimators.step_states import StepStateEstimator
from skdiffusion.inference.optimize import Optimum
from skdiffusion.inference.parameters import Values
from skdiffusion.inference.rates_at_zero import Maximum, finish
from skdiffusion.inference.selection import warn_unless_identified
from skdiffusion.inference.uncertainty import estimates
from skdiffusion.models.filtering.decoding import Fitted, drawn_steps
from skdiffusion.models.noise import warn_on_bound
from skdiffusion.models.switching.decoding import step_posteriors, step_states, switching_scores
from skdiffusion.models.switching.model import SwitchingModel
from skdiffusion.models.switching.problem import EVERY_PARAMETER, SwitchingProblem
from skdiffusion.physics.focus import Slab
from skdiffusion.physics.quantities import DIFFUSION, LOCALIZATION_ERROR, RATES, Quantity
from skdiffusion.runtime.chunks import CHUNK_SIZE, Chunks, chunks_of
from skdiffusion.simulate._camera import random_generator
from skdiffusion.simulate._motion import positions_of

# Without blur, no step counts as shared between states, which matters if their D is far apart.
_FAST_UNBLURRED_SWITCHING = 0.07
_FAST_CONTINUOUS_SWITCHING = 0.7
_MOST_ROUNDS = 200
_TRACKS_SIDE_BY_SIDE = 32
_EFFECTIVE_DIFFUSION = replace(DIFFUSION, name="effective_diffusion")


class SwitchingEstimator(StepStateEstimator):
    """Base of the estimators whose states are free diffusion."""

    diffusion_: np.ndarray
    #: The fields of ``SwitchingModel``.
    _counts: np.ndarray | None = None
    _slab: tuple[float, int, int] | None = None
    _errors_differ = False
    _shares_of = staticmethod(step_posteriors)
    _states_of = staticmethod(step_states)
    _scores_of = staticmethod(switching_scores)
    _chunk_size = 2**16  # a step costs over ten times what it does in a mixture

    def _chunks(self, tracks: AnyTracks, sample_weight: Any = None) -> Chunks:
        size = self._chunk_size // (2 if getattr(self, "spread", False) else 1)
        if not (self._blur() or self._error_argument()):
            # The plain model runs whole tracks side by side, so a chunk needs enough of them.
            typical = count_points(tracks) // max(len(tracks), 1)
            size = max(size, min(_TRACKS_SIDE_BY_SIDE * typical, CHUNK_SIZE))
        return chunks_of(tracks, sample_weight, self.n_jobs, size)

    def _results(self, values: Values, noise_unit: float) -> dict[Quantity, np.ndarray]:
        """Return every reported quantity, for one model or a stack."""
        kinetics = kinetic_results(values, self.dt_)
        means = values["motion"] * np.exp(values.get("motion_spread", 0) ** 2 / 2)
        results = {
            item.quantity: values[item.name]
            for item in EVERY_PARAMETER
            if item.quantity and item.name in values
        }
        results |= kinetics | {
            LOCALIZATION_ERROR: values["noise"] * noise_unit,
            _EFFECTIVE_DIFFUSION: (kinetics[STATIONARY] * means).sum(axis=-1),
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
        self._forget_results(*names)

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
        self._keep_model(problem.model_of(fitted))
        self._maximum = maximum.vector, maximum.covariance
        self._set_kinetics(values, errors, space, problem.n_observations, maximum.limits)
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

    def _fastest_switching(self) -> tuple[float, str]:
        if self._counts is not None:
            return _FAST_CONTINUOUS_SWITCHING, "which frames can hardly resolve"
        limit, cause = super()._fastest_switching()
        is_abrupt = self._blur() < 0.1 and self.diffusion_.max() > 20 * self.diffusion_.min()
        return _FAST_UNBLURRED_SWITCHING if is_abrupt else limit, cause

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

    def summary(self) -> pd.DataFrame:
        """Return a row per state with D, its occupancy, its dwell time and its rates."""
        check_is_fitted(self)
        columns = [replace(DIFFUSION, label="apparent D"), STATIONARY]
        if hasattr(self, "localization_error_"):
            columns = [DIFFUSION, LOCALIZATION_ERROR, STATIONARY]
        columns += [DWELL_TIMES] * (self.n_components_ > 1)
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
        weights = self._first_states(like)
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
