"""Molecules that switch between states of anomalous diffusion."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_count, check_flag
from skdiffusion.containers.notices import DataWarning, ModelWarning, warn
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.estimators.kinetics import DWELL_TIMES, STATIONARY, kinetic_results
from skdiffusion.estimators.parametric import ParametricEstimator
from skdiffusion.estimators.step_states import StepStateEstimator
from skdiffusion.inference.given import Given
from skdiffusion.inference.parameters import Parameter, Values, overridden
from skdiffusion.inference.rates_at_zero import finish
from skdiffusion.inference.selection import Search, warn_unless_identified
from skdiffusion.inference.uncertainty import estimates, in_user_units
from skdiffusion.models.anomalous.likelihood import (
    Model,
    anomalous_scores,
    anomalous_shares,
    anomalous_states,
    state_numbers,
)
from skdiffusion.models.anomalous.mislinks import LONG_SHARE, TIMES_LONGER, Mislinks
from skdiffusion.models.anomalous.populations import Camera
from skdiffusion.models.anomalous.problem import (
    ALPHA,
    ALPHA_SPREAD,
    DIFFUSION_SPREAD,
    AnomalousProblem,
    anomalous_parameters,
)
from skdiffusion.models.anomalous.segments import (
    StateFacts,
    bound_and_boxes,
    confined_shares,
    segment_table,
)
from skdiffusion.models.noise import Noise, warn_on_bound
from skdiffusion.models.repeats import steps_with_repeats, thawed
from skdiffusion.models.step_chunk import Recipe, StepChunk
from skdiffusion.physics.camera import exposure_fraction
from skdiffusion.physics.quantities import DIFFUSION, LOCALIZATION_ERROR, Quantity
from skdiffusion.runtime.chunks import TrackChunk
from skdiffusion.runtime.threads import one_blas_thread

#: What a state's MSD gains from one usual step to five, beside the variance of a step.
_GROWTH = Quantity("growth", "growth")
# A state is at rest if its growth is below the first, or below the second and two standard errors.
_NO_GROWTH, _LITTLE_GROWTH = 0.03, 0.15


class AnomalousHMM(StepStateEstimator, ParametricEstimator):
    """Find states of anomalous diffusion, when molecules switch, and each one's own D and alpha.

    A state is fractional Brownian motion, whose MSD per axis is ``2 D t**alpha``, seen through
    motion blur and localisation error. Each molecule draws its own D and alpha for each state from
    that state's population, so differences between molecules are not taken for more states. Lengths
    are in the unit of the tracks, times in seconds.

    With ``spread`` and several states, ``score_samples`` is a variational *lower bound* on the log
    density. If this model wins a comparison it does so fairly, but it may lose by the bound alone.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Number of states.
    max_components, criterion, min_gain, decode, dt, n_init, max_iter
        As for ``DiffusionHMM``.
    blur : float, default=1/6
        Motion blur coefficient, at most 1/6; see ``blur_coefficient``.
    localization_error : "fit" or float, default="fit"
        Fit one for all states, or fix it (a standard deviation).
    spread : bool, default=True
        Let molecules differ. If False, all in a state share its D and alpha.
    tol : float, default=0.1
        Stop when the bound can rise by about this much. Newton steps then finish the fit.
    random_state, n_jobs, verbose, warm_start
        As for ``DiffusionHMM``.
    init, fixed : dict, default=None
        Values to start from, and values to hold: ``"diffusion"``, ``"alpha"``, their spreads,
        ``"localization_error"`` and ``"rates"``. NaN leaves an entry open.

    Attributes
    ----------
    diffusion_ : ndarray of shape (n_components,)
        D of each state's median molecule in length²/s^alpha, in rising order. This and all down to
        ``dwell_times_`` each have a ``*_stderr_`` twin.
    alpha_ : ndarray of shape (n_components,)
        Median exponent.
    diffusion_spread_, alpha_spread_ : ndarray of shape (n_components,)
        With ``spread``: standard deviations between molecules, of ln(D dt^alpha) and of alpha.
        Near 0 and 2, alpha varies less than this says, as it cannot pass them.
    localization_error_ : float
        Standard deviation per axis.
    transmat_, rates_ : ndarray of shape (n_components, n_components)
        Probabilities per frame, and the generator per second, from row to column.
    stationary_, dwell_times_ : ndarray of shape (n_components,)
        Occupancy at equilibrium, and the mean dwell time in seconds.
    rates_upper_, n_components_, n_parameters_, selection_, log_likelihood_, converged_, n_iter_
        As for ``DiffusionHMM``.
    dt_, n_dims_, units_

    References
    ----------
    The task is that of Muñoz-Gil et al., Nat. Commun. 16, 6749 (2025).

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(
    ...     60, 150, diffusion=[0.05, 1.0], alpha=[0.5, 1.3], rates=[[0, 0.02], [0.02, 0]],
    ...     localization_error=0.1, random_state=0,
    ... )
    >>> hmm = sd.AnomalousHMM(2).fit(X)
    >>> hmm.estimate_segments(X).groupby("state")["mode"].agg(lambda x: x.mode()[0]).tolist()
    ['subdiffusive', 'superdiffusive']
    """

    _chunk_size = 2**16
    #: The fields of ``Mislinks``.
    _mislinks: tuple[float, ...] = ()
    _shares_of = staticmethod(anomalous_shares)
    _states_of = staticmethod(anomalous_states)
    _scores_of = staticmethod(anomalous_scores)

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        max_components: int = 5,
        criterion: str = "bic",
        min_gain: float = 0.0,
        decode: str = "posterior",
        dt: float | None = None,
        blur: float = 1 / 6,
        localization_error: float | str = "fit",
        spread: bool = True,
        n_init: int = 1,
        max_iter: int = 300,
        tol: float = 0.1,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        init: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        warm_start: bool = False,
    ) -> None:
        self.n_components = n_components
        self.max_components = max_components
        self.criterion = criterion
        self.min_gain = min_gain
        self.decode = decode
        self.dt = dt
        self.blur = blur
        self.localization_error = localization_error
        self.spread = spread
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.init = init
        self.fixed = fixed
        self.warm_start = warm_start

    @classmethod
    def from_parameters(
        cls,
        diffusion: ArrayLike,
        alpha: ArrayLike,
        rates: ArrayLike | None = None,
        *,
        diffusion_spread: ArrayLike = 0.0,
        alpha_spread: ArrayLike = 0.0,
        localization_error: float = 0.0,
        dt: float | None = None,
        n_dims: int = 2,
        length_unit: str | None = None,
        **arguments: Any,
    ) -> Self:
        """Return a fitted model with the given states.

        Parameters
        ----------
        diffusion, alpha, diffusion_spread, alpha_spread : array-like of shape (n_states,)
            As the attributes of these names. One number stands for all states, but for D.
        rates, localization_error, dt, n_dims, length_unit, **arguments
            As for ``DiffusionHMM.from_parameters``.

        Returns
        -------
        estimator

        Examples
        --------
        >>> import skdiffusion as sd
        >>> hmm = sd.AnomalousHMM.from_parameters([0.1, 1], [0.5, 1], [[0, 2], [3, 0]], dt=0.02)
        >>> hmm.stationary_
        array([0.6, 0.4])
        """
        size = np.size(diffusion)
        given: dict[str, Any] = {"diffusion": np.atleast_1d(diffusion), "alpha": alpha}
        given["localization_error"] = localization_error
        if size == 1 or rates is not None:
            given["rates"] = [[0]] if size == 1 else rates
        if arguments.get("spread", True) or np.any(diffusion_spread) or np.any(alpha_spread):
            given |= {"diffusion_spread": diffusion_spread, "alpha_spread": alpha_spread}
        arguments.setdefault("n_components", size)
        hmm, values = cls._for_given(given, dt, n_dims, length_unit, **arguments)
        Search.of(hmm, ["bic", "aicc"]).size_for(Given(values))
        values = hmm._complete(given, size)
        hmm._stride = 1
        results = in_user_units(hmm._results(values), hmm._scales)
        hmm._is_at_rest = results.pop(_GROWTH.name) < _NO_GROWTH
        hmm._confined_shares = np.full(size, 0.1)
        hmm._set_given(results)
        hmm._restore_given(given, values)
        hmm.n_components_, hmm.rates_upper_ = size, hmm._upper_rates()
        return hmm

    def _error_argument(self) -> float | str:
        error = super()._error_argument()
        if error == "per_point":
            raise ValueError(
                "AnomalousHMM predicts each step from the ones before it, by weights that hold for "
                "one error. Use localization_error='fit', or a number."
            )
        return error

    def _blur(self) -> float:
        return exposure_fraction(super()._blur()) / 6

    def _why_frames(self) -> str | None:
        return "it predicts a step from those whole frames before it"

    def _declared(self) -> tuple[Parameter, ...]:
        return anomalous_parameters(Noise(0.0, np.inf), check_flag(self.spread, "spread"))

    def _read(self, given: Any, argument: str) -> Values:
        values = super()._read(given, argument)
        alpha = values.get("alpha", np.ones(1))
        if ((alpha <= 0) | (alpha >= 2)).any():
            raise ValueError(f"{argument} needs an alpha between 0 and 2, not {given['alpha']!r}.")
        return values

    def _given(self) -> Given:
        given = super()._given()
        self._check_reachable(given.fixed)
        if "motion" not in given.init:
            return given
        alpha = overridden({"alpha": np.ones(())}, given.init, given.fixed)["alpha"]
        motion = given.init["motion"] * self.dt_ ** (alpha - 1)
        return Given(given.init | {"motion": motion}, given.fixed)

    def _camera(self) -> Camera:
        return Camera(self._blur(), self.n_dims_, np.array([self._stride]))

    def _per_frame(self, values: Values) -> Values:
        return values | {"motion": values["motion"] * self.dt_ ** (values["alpha"] - 1)}

    def _results(self, values: Values) -> dict[Quantity, np.ndarray]:
        """Return every reported quantity, from values whose motion is 2 D dt."""
        numbers = state_numbers(self._per_frame(values))
        moments = self._camera().moments(numbers[:, 2]) * np.exp(numbers[:, 0])
        gained = 4 * moments[0] + 2 * np.arange(4, 0, -1) @ moments[1:]
        results = {quantity: values[name] for name, quantity in self._reported()}
        results[_GROWTH] = gained / (moments[0] + 2 * values["noise"])
        return results | kinetic_results(values, self.dt_)

    @one_blas_thread
    def fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Find the states and rates.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
        y : None
        sample_weight : array-like of shape (n_tracks,), default=None

        Returns
        -------
        self
        """
        search, spread = Search.of(self, ["bic", "aicc"]), check_flag(self.spread, "spread")
        self._decode()
        steps, survey = self._begin_fit(X, sample_weight)
        noise, self._stride = self._noise(survey), int(survey.durations[0])
        problem = AnomalousProblem(steps, survey, noise, self._blur(), spread, self.dt_)
        problem.log_jacobian, problem.n_init = self._log_jacobian(survey), search.n_init
        self._mislinks = tuple(problem.mislinks)
        if problem.n_mislinks:
            message = (
                f"{problem.n_mislinks:g} lone step(s) are over {TIMES_LONGER} times as long as "
                f"{1 - LONG_SHARE:.0%} of all. They are taken for mislinks, and count towards no "
                "state. Check the tracker's linking distance."
            )
            warn(DataWarning(message))
        best, self.n_components_, self.selection_ = search.run(problem, self._given())
        _, vector, covariance, identified, limits = finish(problem, best)
        space = problem.space(self.n_components_)
        values, errors = estimates(
            lambda point: self._results(problem.nominal(space.unpack(point))),
            vector,
            covariance,
            self._scales,
            space.bounds.lower,
        )
        growth, growth_error = values.pop(_GROWTH.name), errors.pop(_GROWTH.name)
        self._is_at_rest = growth < np.clip(2 * growth_error, _NO_GROWTH, _LITTLE_GROWTH)
        self._forget_results(DIFFUSION_SPREAD.name, ALPHA_SPREAD.name)
        self._set_kinetics(values, errors, space, survey.n_steps, limits)
        self._restore_given(self.fixed, problem.given.fixed)
        self.n_parameters_ = problem.n_parameters(self.n_components_)
        self.converged_, self.n_iter_ = best.converged, best.n_iter
        total, boxes = steps.sum(bound_and_boxes, self._model(), self._is_at_rest)
        self.log_likelihood_ = float(total + problem.log_jacobian)
        self._confined_shares = confined_shares(boxes)

        touched = space.split(space.bounds.touched(vector))
        if (on_bound := touched["alpha"] & ~self._is_at_rest).any():
            warn_on_bound(f"α of state {np.flatnonzero(on_bound).tolist()}")
        if touched["noise"]:
            warn_on_bound("The localisation error")
        self._warn_of_states_at_rest()
        if not (self._warn_about_rates() or self._is_at_rest.any()):
            warn_unless_identified(identified)
        return self

    def _warn_of_states_at_rest(self) -> None:
        if self._is_at_rest.any():
            message = (
                f"State {np.flatnonzero(self._is_at_rest).tolist()} does not move measurably, so "
                "its α and its spreads mean nothing. estimate_segments calls it immobile."
            )
            warn(ModelWarning(message))

    def _model(self) -> Model:
        values = self._per_frame(self._values())
        return Model(
            state_numbers(values),
            values["rates"],
            self._camera(),
            mislinks=Mislinks(*self._mislinks),
        )

    def estimate_segments(self, X: Any, min_steps: int = 3) -> pd.DataFrame:
        """List the segments of each track, with the molecule's D and alpha in that state.

        A track's segments in one state share one estimate. It is shrunk towards the state's median,
        the more so the fewer steps it rests on.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
            Tracks.
        min_steps : int, default=3
            A shorter segment is merged into its likelier neighbour.

        Returns
        -------
        DataFrame
            A row per segment: the ``track``'s id, its steps from ``start`` up to ``stop``, the
            ``state``, ``diffusion`` in length²/s^alpha and ``alpha`` with their ``*_stderr``, and
            the ``mode``. That is ``"immobile"`` (with 0 for D and alpha), ``"confined"`` if a box
            describes them better than fBm, ``"subdiffusive"`` or ``"superdiffusive"`` if alpha
            is over 0.1 and two standard errors away from 1, and else ``"normal"``.

        Examples
        --------
        >>> import skdiffusion as sd
        >>> hmm = sd.AnomalousHMM.from_parameters([0.01, 1], [0.5, 1], [[0, 0.1], [0.1, 0]])
        >>> hmm.estimate_segments([[[0, 0], [2, 1], [1, 3], [3, 4]]])[["start", "stop", "state"]]
           start  stop  state
        0      0     3      1
        """
        model, min_steps = self._model(), check_count(min_steps, "min_steps")
        relative = self.diffusion_stderr_ / np.maximum(self.diffusion_, 1e-300)
        variances = np.square([self.alpha_stderr_.clip(max=1), relative.clip(max=10)])
        facts = StateFacts(self._is_at_rest, self._confined_shares, variances)
        chunks, arguments = self._chunks(self._check_tracks(X)), (self._recipe, self._was_frozen)
        table = self._map(
            chunks, _segments, *arguments, (model, facts, self._decode(), min_steps, self.dt_)
        )
        table.attrs["units"] = self.units_._asdict()
        return table

    def summary(self) -> pd.DataFrame:
        """Return a row per state with D, alpha, their spreads, its occupancy and its rates."""
        check_is_fitted(self)
        columns = [DIFFUSION, ALPHA]
        columns += [DIFFUSION_SPREAD, ALPHA_SPREAD] * hasattr(self, "alpha_spread_")
        columns += [LOCALIZATION_ERROR, STATIONARY] + [DWELL_TIMES] * (self.n_components_ > 1)
        return self._with_rates(self._summary(columns, "state"))

    def _unit_of(self, quantity: Quantity) -> str | None:
        return f"{self.units_.diffusion}^α" if quantity == DIFFUSION else super()._unit_of(quantity)

    def sample(
        self, n_tracks: int = 100, n_points: Any = 20, *, like: Any = None, random_state: Any = None
    ) -> tuple[Trajectories, Ragged]:
        """Simulate tracks from the fitted model; return them and the state of each step.

        The arguments are those of ``simulate.make_tracks``. Each copy of a track in ``like`` starts
        in a state drawn from that track's posterior, since lengths often depend on the state.
        """
        check_is_fitted(self)
        model = {"alpha": self.alpha_, "alpha_spread": getattr(self, "alpha_spread_", 0.0)}
        model |= {"rates": self.rates_, "weights": self._first_states(like)}
        model["n_substeps"] = 32 if self._blur() else 1
        tracks, truth = self._simulate(n_tracks, n_points, like, random_state, **model)
        return tracks, truth.states


def _segments(
    chunk: TrackChunk, recipe: Recipe, was_frozen: bool, arguments: tuple[Any, ...]
) -> pd.DataFrame:
    """Return the table of one chunk, with ids, and counting any repeated positions as steps."""
    table = segment_table(StepChunk.of(thawed(chunk) if was_frozen else chunk, recipe), *arguments)
    tracks = table["track"].to_numpy()
    if was_frozen:
        for name in ("start", "stop"):
            table[name] = steps_with_repeats(chunk.tracks, tracks, table[name].to_numpy())
    return table.assign(track=chunk.tracks.ids[tracks])
