"""A molecule that jumps between states of FRET efficiency."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_choice, check_positive
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.traces import Traces
from skdiffusion.estimators.features import FeaturesMixin
from skdiffusion.estimators.kinetics import DWELL_TIMES, STATIONARY, KineticsMixin, kinetic_results
from skdiffusion.estimators.parametric import GivenParameters
from skdiffusion.estimators.traces_base import TraceEstimator
from skdiffusion.inference.given import Given
from skdiffusion.inference.optimize import Optimum
from skdiffusion.inference.parameters import Parameter, Values
from skdiffusion.inference.rates_at_zero import finish
from skdiffusion.inference.selection import Search, bic, warn_unless_identified
from skdiffusion.inference.uncertainty import estimates, in_user_units
from skdiffusion.models.fret.branches import branch_counts
from skdiffusion.models.fret.likelihood import StateModel, state_shares, trace_chunks, trace_scores
from skdiffusion.models.fret.problem import (
    EFFICIENCY,
    NOISE_FACTOR,
    SLOPE,
    StateProblem,
    state_parameters,
)
from skdiffusion.physics.kinetics import stationary_distribution
from skdiffusion.physics.landscape import distance_at
from skdiffusion.physics.quantities import Quantity, Scales
from skdiffusion.runtime.threads import one_blas_thread
from skdiffusion.simulate._camera import random_generator
from skdiffusion.simulate._fret_states import blank_traces, state_shares_like

_DISTANCE = Quantity("distance", "distance", length=1)
_START = Quantity("start", "share at the start")
_GIVEN_WIDTH = 0.05  # how well a bin is taken to tell the efficiency, where no data have shown it


class FRETStateHMM(FeaturesMixin, GivenParameters, TraceEstimator, KineticsMixin):
    """Find states of FRET efficiency, the rates between them, and the state at every moment.

    It takes camera intensities, counts in bins, and single photons. Molecules switch at any time,
    so a bin in which one does is not taken for a state in between. Times are in seconds.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Number of states.
    max_components, criterion, n_init, max_iter, tol
        As for ``DiffusionHMM``.
    min_gain : float, default=0.0
        The log density per photon, or per frame of a camera, that one more state must add. Real
        molecules differ, which BIC alone describes by splitting states. A good value is 0.001 per
        photon, or 0.02 per frame or bin if that is less.
    initial : {"auto", "stationary", "free"}, default="auto"
        How traces start: in equilibrium, or from a fitted distribution. ``"auto"`` asks BIC.
    dt, gamma, crosstalk, background, forster_radius
        As for ``FRETDiffusionGibbs``.
    random_state, n_jobs, verbose, warm_start
        As for ``DiffusionHMM``.
    init, fixed : dict, default=None
        Values to start from, and values to hold: ``"efficiency"`` and ``"rates"``, and for
        intensities ``"noise_factor"`` and ``"acceptor_slope"``. NaN leaves an entry open.

    Attributes
    ----------
    efficiency_ : ndarray of shape (n_components,)
        Corrected efficiency of each state, in rising order. This and all down to
        ``acceptor_slope_`` each have a ``*_stderr_`` twin. With three traces or more, it is the
        error between traces wherever that is the larger.
    distance_ : ndarray of shape (n_components,)
        In Förster radii, or in nm. NaN without an acceptor, or within 0.02 of 0 and 1 in E.
    rates_, transmat_ : ndarray of shape (n_components, n_components)
        The generator per second, and probabilities per ``dt_``, from row to column.
    stationary_, start_, dwell_times_ : ndarray of shape (n_components,)
        Occupancy at equilibrium and at the start of a trace, and the mean dwell time in seconds.
    noise_factor_ : ndarray of shape (n_components,)
        For intensities: each state's noise, over what the total intensity's suggests.
    acceptor_slope_ : ndarray of shape (n_components,)
        For intensities: the acceptor's share of a change in the total, in each state.
    has_acceptor_ : bool
        Whether the molecules can be told from ones with a donor alone.
    initial_, dt_ : str, float
        The start that was used, and a bin or else the mean wait between photons.
    rates_upper_, n_components_, n_parameters_, selection_, log_likelihood_, converged_, n_iter_
        As for ``DiffusionHMM``.

    References
    ----------
    For single photons, Gopich and Szabo, J. Phys. Chem. B 113, 10965 (2009).

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_state_traces(
    ...     30, 500, efficiency=[0.3, 0.7], rates=[[0, 1], [2, 0]], noise=0.1, random_state=0
    ... )
    >>> hmm = sd.FRETStateHMM().fit(X)
    >>> hmm.efficiency_.round(1), hmm.predict(X)[0].shape
    (array([0.3, 0.7]), (500,))
    """

    _labels_steps = True
    _sorted_by = "efficiency"
    #: Each state's mean total intensity, over that of its trace.
    _brightness: np.ndarray | float = 1.0
    _without_switching = "Such a switch is rare, or does not occur."

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        max_components: int = 5,
        criterion: str = "bic",
        min_gain: float = 0.0,
        initial: str = "auto",
        dt: float | None = None,
        gamma: float = 1.0,
        crosstalk: float = 0.0,
        background: tuple[float, float] | None = None,
        forster_radius: float | None = None,
        n_init: int = 1,
        max_iter: int = 300,
        tol: float = 1e-3,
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
        self.initial = initial
        self.dt = dt
        self.gamma = gamma
        self.crosstalk = crosstalk
        self.background = background
        self.forster_radius = forster_radius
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
        efficiency: ArrayLike,
        rates: ArrayLike | None = None,
        *,
        noise_factor: ArrayLike | None = None,
        acceptor_slope: ArrayLike = 0.5,
        photon_rate: float = 1000.0,
        **arguments: Any,
    ) -> Self:
        """Return a fitted model with the given states.

        Parameters
        ----------
        efficiency : array-like of shape (n_states,)
            In rising order.
        rates : array-like of shape (n_states, n_states), default=None
            Rates per second from row to column. The diagonal is ignored.
        noise_factor, acceptor_slope : array-like of shape (n_states,)
            As the attributes. A model with a ``noise_factor`` is one of intensities.
        photon_rate : float, default=1000
            The donor's counts per second without transfer, for ``background`` and ``sample``.
        **arguments
            Other arguments of the estimator, such as ``gamma``.

        Returns
        -------
        estimator

        Examples
        --------
        >>> import skdiffusion as sd
        >>> sd.FRETStateHMM.from_parameters([0.3, 0.7], [[0, 2], [3, 0]]).stationary_
        array([0.6, 0.4])
        """
        size = np.size(efficiency)
        hmm = cls(arguments.pop("n_components", size), **arguments)
        hmm._record_light((0.0, 0.0), hmm._optional("dt"))
        given = {"efficiency": np.atleast_1d(efficiency), "rates": [[0]] if size == 1 else rates}
        hmm._photon_rate = check_positive(photon_rate, "photon_rate")
        hmm.dt_ = hmm._dt or 10 / photon_rate
        if noise_factor is not None:
            given |= {"noise_factor": noise_factor, "acceptor_slope": acceptor_slope}
            hmm._photon_rate = None
        values = hmm._complete(given, size)
        hmm._search().size_for(Given(values))
        hmm._counts, hmm._has_events = branch_counts(values["efficiency"], _GIVEN_WIDTH), False
        hmm._set_given(in_user_units(hmm._results(values), hmm._scales))
        hmm._restore_given(given, values)
        hmm.n_components_, hmm.rates_upper_, hmm.initial_ = size, hmm._upper_rates(), "stationary"
        hmm.n_parameters_, hmm.converged_, hmm.n_iter_, hmm.has_acceptor_ = 0, True, 0, True
        return hmm

    @property
    def _scales(self) -> Scales:
        return Scales(self._radius, self.dt_)

    def _search(self) -> Search:
        return Search.of(self, ["bic", "aicc"])

    def _declared(self) -> tuple[Parameter, ...]:
        return state_parameters(self._light.is_camera)

    def _read(self, given: Any, argument: str) -> Values:
        values = super()._read(given, argument)
        limit = self._declared()[0]
        if np.any(np.abs(values.get("efficiency", 0.5) - 0.5) > limit.upper - 0.5):
            raise ValueError(
                f"{argument} needs efficiencies between {limit.lower + 0:g} and {limit.upper:g}."
            )
        return values

    def _values(self) -> Values:
        values = super()._values()
        if self._light.is_camera:
            shift = values["slope"] * (self._brightness - 1)
            values["efficiency"] = values["efficiency"] * self._brightness - shift
        return values

    def _prior(self) -> np.ndarray:
        return self.stationary_

    def _fastest_switching(self) -> tuple[float, str]:
        return 0.7, "which these traces can hardly resolve"

    def _results(self, values: Values) -> dict[Quantity, np.ndarray]:
        if self._light.is_camera:  # from the trace's mean total to the state's own
            shift = values["slope"] * (self._brightness - 1)
            values = values | {"efficiency": (values["efficiency"] + shift) / self._brightness}
        results = {quantity: values[name] for name, quantity in self._reported()}
        results |= kinetic_results(values, self.dt_)
        results[_START] = softmax(values["start"]) if "start" in values else results[STATIONARY]
        return results | {_DISTANCE: distance_at(values["efficiency"])}

    @one_blas_thread
    def fit(self, X: Any, y: None = None) -> Self:
        """Find the states and rates.

        Parameters
        ----------
        X : IntensityTraces, PhotonTraces, or list of arrays of shape (n_bins, 2)
            Donor and acceptor intensities or photons. Arrays are counts.
        y : None

        Returns
        -------
        self
        """
        search = self._search()
        check_choice(self.initial, "initial", ["auto", "stationary", "free"])
        traces = self._begin_fit(X)
        problem = StateProblem(traces, self._light, self.n_jobs, search.n_init)
        self._has_events = problem.interval is not None
        self.dt_ = problem.interval or traces.dt or 1.0
        given = self._given()
        self._check_reachable(given.fixed)
        best, self.n_components_, self.selection_ = search.run(problem, given)
        best = self._with_start(problem, best, search)
        maximum, space = finish(problem, best), problem.space(self.n_components_)
        self._counts = problem.model_of(maximum.fit.parameters).counts
        is_measured = self._light.is_camera and "efficiency" not in problem.given.fixed
        self._brightness = problem.brightness(maximum.fit.parameters) if is_measured else 1.0

        def results(vector: np.ndarray) -> dict[Quantity, np.ndarray]:
            return self._results(space.unpack(vector))

        values, errors = estimates(results, maximum.vector, maximum.covariance, self._scales)
        if (covariance := problem.between_traces(maximum)) is not None:
            between = estimates(results, maximum.vector, covariance, self._scales)[1]
            errors = {name: np.maximum(error, between[name]) for name, error in errors.items()}
        self._forget_results(NOISE_FACTOR.name, SLOPE.name)
        self._set_kinetics(values, errors, space, problem.n_frames, maximum.limits)
        self._restore_given(self.fixed, problem.given.fixed)
        self.n_parameters_ = problem.n_parameters(self.n_components_)
        self.log_likelihood_ = float(maximum.fit.value)
        self.converged_, self.n_iter_ = best.converged, best.n_iter
        self._check_acceptor(traces, self.efficiency_)
        if not self.has_acceptor_:
            self.distance_, self.distance_stderr_ = np.full((2, self.n_components_), np.nan)
        if not self._warn_about_rates():
            warn_unless_identified(maximum.identified)
        return self

    def _with_start(self, problem: StateProblem, best: Optimum, search: Search) -> Optimum:
        """Return the fit with a free start, if that is asked for or BIC prefers it."""
        self.initial_, stationary = "stationary", problem.parameters
        if self.initial == "stationary" or self.n_components_ == 1:
            return best
        problem.with_free_start()
        logs = np.log(stationary_distribution(best.parameters["rates"]))
        free = problem.climb(
            best.parameters | {"start": logs - logs[0]}, search.max_iter, search.tol
        )
        penalty = bic(0, self.n_components_ - 1, max(problem.n_traces, 8)) / 2  # at least AIC's
        if self.initial == "free" or free.value - best.value > penalty:
            self.initial_ = "free"
            return replace(free, n_iter=min(best.n_iter + free.n_iter, search.max_iter))
        problem.parameters = stationary
        problem.use(problem.given)
        return best

    def _map(self, traces: Traces, function: Any, keeps_empty: bool = False) -> np.ndarray:
        """Apply a function to the chunks of checked traces, as events if the fit took them so."""
        has_events, values = self._has_events or traces.dt is None, self._values()
        if self.initial_ == "free":
            values["start"] = np.log(self.start_)
        counts = None
        if not has_events:
            values["rates"] = values["rates"] * (traces.dt or 1) / self.dt_
            counts = self._counts
        interval = self.dt_ if has_events else None
        chunks = trace_chunks(self._light.features(traces), interval, self.n_jobs, keeps_empty)
        model = StateModel(self._light, counts, max(chunk.n_stretches for chunk in chunks.items))
        return np.concatenate(chunks.map(function, model.tables(values)))

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log density of how each trace's light is shared between the dyes.

        For photons, that is the log probability of their sequence of colours. Scores compare with
        those of ``FRETDiffusionGibbs`` with the same corrections.
        """
        return self._map(self._check_traces(X), trace_scores)

    def predict_proba(self, X: Any) -> Ragged:
        """Return for each bin or photon its expected share of time in each state."""
        traces = self._check_traces(X)
        return traces._entries.with_values(self._map(traces, state_shares, keeps_empty=True))

    def predict(self, X: Any) -> Ragged:
        """Return for each trace the state of each bin or photon, with 0 the lowest efficiency."""
        shares = self.predict_proba(X)
        return shares.with_values(shares.values.argmax(axis=1))

    def _efficiency_path(self, traces: Traces) -> np.ndarray:
        return self.efficiency_[self.predict(traces).values]

    def summary(self) -> pd.DataFrame:
        """Return a row per state with its efficiency, distance, occupancy, dwell time and rates."""
        check_is_fitted(self)
        columns = [EFFICIENCY, *[_DISTANCE] * self.has_acceptor_, STATIONARY]
        columns += [DWELL_TIMES] * (self.n_components_ > 1)
        return self._with_rates(self._summary(columns, "state"))

    def sample(
        self, n_traces: int = 10, n_bins: int = 1000, *, like: Any = None, random_state: Any = None
    ) -> tuple[Any, Ragged]:
        """Simulate traces from the fitted model; return them and the main state of each row.

        They have bins of ``dt_``, or else the times and the total light of the traces in ``like``.
        """
        check_is_fitted(self)
        random = random_generator(random_state)
        if like is None:
            like = blank_traces(n_traces, n_bins, self.dt_, self._light, random)
        traces = self._check_traces(like)
        shares = state_shares_like(traces, self.start_, self.rates_, random)
        values = self._values()
        efficiency, factor, slope = (
            shares @ values.get(name, np.ones(self.n_components_))  # counts have only the first
            for name in ("efficiency", "noise_factor", "slope")
        )
        drawn = self._light.recoloured(traces, efficiency, factor, slope, random)
        return drawn, traces._entries.with_values(shares.argmax(axis=1))
