"""Molecules that switch between states of free diffusion."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skdiffusion.containers.checks import check_choice, check_flag
from skdiffusion.estimators.hmm_base import SwitchingEstimator
from skdiffusion.estimators.parametric import ParametricEstimator
from skdiffusion.inference.given import Given
from skdiffusion.inference.mcmc_diagnostics import (
    check_convergence,
    sampler_shape,
    summarize_draws,
)
from skdiffusion.inference.parameters import Parameter, Values
from skdiffusion.inference.selection import Search
from skdiffusion.inference.uncertainty import estimates, in_user_units
from skdiffusion.models.filtering.problem import gradients_by_cell, jackknife_scatter
from skdiffusion.models.filtering.tables import Tables
from skdiffusion.models.loss import LOSS_NEEDS_FRAMES, check_focal_depth, slab_of
from skdiffusion.models.noise import Noise
from skdiffusion.models.switching.model import SwitchingModel
from skdiffusion.models.switching.problem import (
    Effects,
    SwitchingProblem,
    branch_counts,
    switching_parameters,
)
from skdiffusion.models.switching.sampling import sample_switching
from skdiffusion.physics.focus import Slab
from skdiffusion.physics.kinetics import rates_from_transitions, transitions_of
from skdiffusion.physics.quantities import RATES, TRANSMAT, Quantity
from skdiffusion.runtime.chunks import Chunks
from skdiffusion.runtime.progress import progress
from skdiffusion.runtime.threads import one_blas_thread

# The results of each further effect, with what ``from_parameters`` takes if they are not given.
_EFFECTS = {
    "spread": {"diffusion_spread": 0.0, "localization_error_spread": 0.0},
    "mislinks": {"mislink_probability": np.nan, "mislink_distance": np.nan},
    "focal_depth": {"bleaching_rate": 0.0, "miss_probability": 0.0},
}
_K_ON, _K_OFF = Quantity("k_on", "k_on", time=-1), Quantity("k_off", "k_off", time=-1)
_EQUILIBRIUM_CONSTANT = Quantity("equilibrium_constant", "equilibrium constant")
_NO_RATES = "No rates give this transmat within one frame. Give rates in its place."


def _has_rates(transmat: Any) -> bool:
    """Tell whether switching in continuous time can give a matrix. A malformed one passes."""
    matrix = np.array(transmat, dtype=float, ndmin=2)
    if matrix.shape != 2 * matrix.shape[:1] or not np.allclose(matrix.sum(axis=1), 1):
        return True
    return np.allclose(transitions_of(rates_from_transitions(matrix)), matrix, atol=1e-3)


class DiffusionHMM(SwitchingEstimator, ParametricEstimator):
    """Find states of free diffusion, the rates between them, and the state of every step.

    Motion blur, localisation error and gaps are fitted together with the states. With
    ``blur=0, localization_error=0`` this is the plain hidden Markov model of Das et al. Lengths
    are in the unit of the tracks, times in seconds.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Number of states.
    max_components : int, default=5
        Most states that ``"auto"`` tries. It stops one past the best so far, and takes no model
        with a state that lasts under two frames.
    criterion : {"bic", "aicc"}, default="bic"
        How ``"auto"`` chooses.
    min_gain : float, default=0.0
    method : {"mle", "mcmc"}, default="mle"
        Report the maximum of the likelihood, or the mean and spread of Metropolis draws.
    decode : {"posterior", "viterbi"}, default="posterior"
        ``predict`` gives each step's most probable state, or the most probable whole path.
    dt : float, default=None
    blur : float, default=1/6
    localization_error : "fit", "per_point" or float, default="fit"
        Fit one for all states, take the tracks' own errors, or fix it (a standard deviation).
    switching : {"auto", "continuous", "per_frame"}, default="auto"
        Whether molecules switch at any time, or only between frames. ``"auto"`` is
        ``"continuous"``, but ``"per_frame"`` for the plain model.
    focal_depth : float, default=None
        Thickness of the slab in focus, or ``np.inf`` for bleaching alone. If given, the loss of
        tracks is part of the likelihood, and the occupancies and rates are those of all molecules,
        rather than of the steps that were seen. The shortest track counts as the filter's cut.
    spread : bool, default=False
        Let each molecule have its own D and localisation error, from log-normal distributions.
    mislinks : bool, default=False
        Let a step, with a small probability, be a jump to another molecule.
    n_init : int, default=1
        Starts that run to the end for each number of states. All but the first are random.
    max_iter : int, default=300
        Most iterations from one start.
    tol : float, default=1e-4
        Stop when the log-likelihood can rise by about this much. Newton steps then finish the fit.
    n_chains, n_burn_in, n_draws : int, default=2, 250, 1000
        For ``"mcmc"``: the chains, and each one's sweeps for tuning and for keeping.
    random_state : int, RandomState or None, default=None
        Seed of the random starts and the sampler.
    n_jobs : int, default=None
    verbose : bool, default=False
    init, fixed : dict, default=None
        Values to start from, and values to hold, keyed by results without their underscore:
        ``"diffusion"``, ``"localization_error"``, ``"rates"``, and those of the effects above. NaN
        leaves an entry open, as in ``fixed={"diffusion": [0.0, np.nan]}``. Their length sets the
        number of states.
    warm_start : bool, default=False
        Start from the last fit, with its number of states, rather than search anew.

    Attributes
    ----------
    diffusion_ : ndarray of shape (n_components,)
        D of each state, in rising order; with ``spread``, its median. This and all down to
        ``focal_edge_`` each have a ``*_stderr_`` twin.
    localization_error_ : float
        Standard deviation per axis.
    transmat_, rates_ : ndarray of shape (n_components, n_components)
        Probabilities per frame, and the generator per second, from row to column.
    stationary_, dwell_times_ : ndarray of shape (n_components,)
        Occupancy at equilibrium, and the mean dwell time in seconds.
    effective_diffusion_ : float
        Mean D at equilibrium.
    diffusion_spread_, localization_error_spread_ : ndarray of shape (n_components,), float
        With ``spread``: standard deviations of the natural logarithms, between molecules.
    mislink_probability_, mislink_distance_ : float
        With ``mislinks``: the chance per step, and a jump's standard deviation per axis.
    bleaching_rate_, miss_probability_ : float
        With ``focal_depth``: the rate per second of any loss that does not depend on D, and the
        chance that a molecule in focus is missed in a frame (0 unless tracks have gaps).
    focal_edge_ : float
        With a finite ``focal_depth``: how soft the slab's edges are, as the standard deviation of
        the Gaussian that smooths them.
    rates_upper_ : ndarray of shape (n_components, n_components)
        One-sided 95% upper limits. For a rate at zero, the limit is from the profile likelihood.
    n_components_, n_parameters_ : int
        Size of the model.
    selection_ : DataFrame
        Every number of states tried, with BIC, AICc and Akaike weights.
    log_likelihood_ : float
        The sum of ``score_samples`` over the fitted tracks.
    converged_, n_iter_ : bool, int
        How the fit ended.
    draws_ : DataFrame
        For ``"mcmc"``: a row per chain and draw.
    posterior_ : DataFrame
        For ``"mcmc"``: a row per quantity with its ``mean``, ``sd``, 95% credible interval
        (``lower``, ``upper``), ``r_hat`` and ``effective_size``.
    acceptance_rate_ : float
        For ``"mcmc"``: the share of moves accepted after tuning.
    dt_, n_dims_, units_

    References
    ----------
    Das, Cairo and Coombs, PLoS Comput. Biol. 5, e1000556 (2009).

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(
    ...     400, 30, diffusion=[0.02, 0.5], rates=[[0, 2.5], [2.5, 0]],
    ...     localization_error=0.03, dt=0.02, random_state=0,
    ... )
    >>> hmm = sd.DiffusionHMM().fit(X)
    >>> hmm.n_components_, hmm.predict(X)[0].shape
    (2, (29,))
    """

    #: Results that may be given in place of ``rates``.
    _other_names: tuple[str, ...] = ()

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        max_components: int = 5,
        criterion: str = "bic",
        min_gain: float = 0.0,
        method: str = "mle",
        decode: str = "posterior",
        dt: float | None = None,
        blur: float = 1 / 6,
        localization_error: float | str = "fit",
        switching: str = "auto",
        focal_depth: float | None = None,
        spread: bool = False,
        mislinks: bool = False,
        n_init: int = 1,
        max_iter: int = 300,
        tol: float = 1e-4,
        n_chains: int = 2,
        n_burn_in: int = 250,
        n_draws: int = 1000,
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
        self.method = method
        self.decode = decode
        self.dt = dt
        self.blur = blur
        self.localization_error = localization_error
        self.switching = switching
        self.focal_depth = focal_depth
        self.spread = spread
        self.mislinks = mislinks
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_chains = n_chains
        self.n_burn_in = n_burn_in
        self.n_draws = n_draws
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
        rates: ArrayLike | None = None,
        *,
        transmat: ArrayLike | None = None,
        localization_error: float | str = 0.0,
        dt: float | None = None,
        n_dims: int = 2,
        length_unit: str | None = None,
        **arguments: Any,
    ) -> Self:
        """Return a fitted model with the given states.

        Parameters
        ----------
        diffusion : array-like of shape (n_states,)
            D of each state, in rising order.
        rates : array-like of shape (n_states, n_states), default=None
            Rates per second from row to column. The diagonal is ignored.
        transmat : array-like of shape (n_states, n_states), default=None
            Instead of ``rates``, probabilities per frame.
        localization_error : float or "per_point", default=0.0
            Standard deviation per axis, or the tracks' own errors.
        dt : float, default=None
            Frame interval in seconds. Without it, times are in frames.
        n_dims : int, default=2
        length_unit : str, default=None
        **arguments
            Other arguments of the estimator, such as ``blur`` or ``focal_depth``, and results of
            further effects, such as ``diffusion_spread`` or ``bleaching_rate``. With a
            ``miss_probability``, tracks may skip one frame.

        Returns
        -------
        estimator

        Examples
        --------
        >>> import skdiffusion as sd
        >>> hmm = sd.TwoStateHMM.from_parameters(
        ...     diffusion=[0.02, 0.5], rates=[[0, 2], [3, 0]], localization_error=0.03, dt=0.02
        ... )
        >>> hmm.stationary_
        array([0.6, 0.4])
        """
        size = np.size(diffusion)
        given: dict[str, Any] = {
            "diffusion": np.atleast_1d(diffusion),
            "localization_error": localization_error,
        }
        given |= {"rates": rates} if rates is not None else {}
        given |= {"transmat": transmat} if transmat is not None else {}
        given |= {name: arguments.pop(name) for name in cls._other_names if name in arguments}
        given |= {"rates": [[0]]} if size == 1 else {}
        for effect, defaults in _EFFECTS.items():
            if arguments.get(effect) or defaults.keys() & arguments.keys():
                arguments[effect] = arguments.get(effect) or (
                    np.inf if effect == "focal_depth" else True
                )
                given |= {name: arguments.pop(name, default) for name, default in defaults.items()}
        if (check_focal_depth(arguments.get("focal_depth")) or np.inf) < np.inf:
            given["focal_edge"] = arguments.pop("focal_edge", 0.0)
        if arguments.get("blur") == 0 and np.all(localization_error == 0):
            arguments["localization_error"] = 0.0  # the plain model
        if not issubclass(cls, TwoStateHMM):
            arguments.setdefault("n_components", size)
        if transmat is not None and not _has_rates(transmat):
            if arguments.get("switching") == "continuous":
                raise ValueError(_NO_RATES)
            arguments["switching"] = "per_frame"
        hmm, values = cls._for_given(given, dt, n_dims, length_unit, **arguments)
        hmm._search().size_for(Given(values))
        values["rates"] = np.nan_to_num(values["rates"]) * np.ones((size, size))
        if "motion_spread" in values:
            values["motion_spread"] = values["motion_spread"] * np.ones(size)
        effects = hmm._effects()
        if effects.slab is not None and values["missing"] > 0:
            effects = replace(effects, slab=effects.slab._replace(longest_step=2))
        counts = branch_counts(values) if effects.is_continuous and size > 1 else None
        if transmat is not None and counts is None:
            values["transmat"] = np.array(transmat, dtype=float)
        differ = effects.spread and hmm._errors_can_differ()
        hmm._keep_model(SwitchingModel(hmm._blur(), counts, effects.slab, differ))
        hmm._set_given(in_user_units(hmm._results(values, 1.0), hmm._scales))
        hmm._restore_given(given, values)
        hmm.n_components_, hmm.rates_upper_ = size, hmm._upper_rates()
        return hmm

    def _why_frames(self) -> str | None:
        return None if self.focal_depth is None else LOSS_NEEDS_FRAMES

    def _declared(self) -> tuple[Parameter, ...]:
        return switching_parameters(Noise(0.0, np.inf), self._effects())

    def _effects(self, steps: Chunks | None = None) -> Effects:
        """Validate what the model is to include. ``steps`` tell how the tracks were selected."""
        switching = check_choice(self.switching, "switching", ["auto", "continuous", "per_frame"])
        error, depth = self._error_argument(), check_focal_depth(self.focal_depth)
        is_plain = self._blur() == 0 and error == 0 and not self._is_uneven
        slab = None
        if depth is not None and steps is None:
            slab = Slab(depth / self._scale)
        elif depth is not None and steps is not None:
            slab, is_cropped = slab_of(steps, depth / self._scale)
            slab = slab._replace(depth=np.inf) if is_cropped else slab
        return Effects(
            is_continuous=switching == "continuous" or (switching == "auto" and not is_plain),
            spread=check_flag(self.spread, "spread"),
            mislinks=check_flag(self.mislinks, "mislinks"),
            slab=slab,
        )

    def _by_result(self, given: Any) -> Any:
        if not (isinstance(given, Mapping) and "transmat" in given):
            return given
        others = {name: value for name, value in given.items() if name != "transmat"}
        transmat = np.array(given["transmat"], dtype=float, ndmin=2)
        is_square = transmat.shape == 2 * transmat.shape[:1]
        if "rates" in others or not (
            is_square and (transmat >= 0).all() and np.allclose(transmat.sum(axis=1), 1)
        ):
            raise ValueError(
                "Give either rates, or a whole square transmat whose rows add up to 1. To leave "
                "entries open, give rates."
            )
        return others | {"rates": rates_from_transitions(transmat) / self.dt_}

    def _given(self) -> Given:
        given = super()._given()
        if self.fixed and "transmat" in self.fixed and not _has_rates(self.fixed["transmat"]):
            raise ValueError(_NO_RATES)
        self._check_reachable(given.fixed)
        return given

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
        search = self._search()
        check_choice(self.method, "method", ["mle", "mcmc"])
        self._decode()
        shape = sampler_shape(self)
        problem = self._problem(X, sample_weight)
        best, _, self.selection_ = search.run(problem, self._given())
        maximum = self._store_maximum(problem, best)
        self._forget("draws_", "posterior_", "acceptance_rate_")
        if self.method == "mcmc":
            with progress("Sampling", shape[0] * sum(shape[1:]), self.verbose) as advance:
                draws, self.acceptance_rate_ = sample_switching(
                    problem,
                    maximum.fit.parameters,
                    maximum.covariance,
                    shape,
                    search.random,
                    advance,
                )
            self._store_draws(draws, self._noise_unit(problem.steps))
        self._restore_given(self.fixed, problem.given.fixed)
        return self

    def _search(self) -> Search:
        return Search.of(self, ["bic", "aicc"])

    def _problem(self, X: Any, sample_weight: Any) -> SwitchingProblem:
        chunks, survey = self._begin_fit(X, sample_weight)
        problem = SwitchingProblem(
            chunks, survey, self._noise(survey), self._blur(), self._effects(chunks), self.n_init
        )
        problem.log_jacobian = self._log_jacobian(survey)
        return problem

    def _set_errors_across(self, X: Any, cells: np.ndarray) -> None:
        """Replace the standard errors by those across the cells of the fitted tracks."""
        problem, (vector, covariance) = self._problem(X, None), self._maximum
        space, noise_unit = problem.space(self.n_components_), self._noise_unit(problem.steps)
        tables = Tables.with_slopes(self._model().model, space, vector, problem.durations)
        scatter = jackknife_scatter(problem.steps.sum(gradients_by_cell, tables, cells))
        _, errors = estimates(
            lambda vector: self._results(space.unpack(vector), noise_unit),
            vector,
            covariance @ scatter @ covariance,
            self._scales,
        )
        self._set_results({}, errors)

    def _store_draws(self, draws: Values, noise_unit: float) -> None:
        results = in_user_units(self._results(draws, noise_unit), self._scales)
        self._set_from_draws(results)
        self.rates_upper_ = np.quantile(results["rates"], 0.95, axis=(0, 1)).clip(min=0)
        self.draws_, self.posterior_ = summarize_draws(results)
        self.converged_ = check_convergence(self.posterior_) and self.converged_


class TwoStateHMM(DiffusionHMM):
    """Fit a bound and a free state, with the rates of binding and unbinding.

    This is ``DiffusionHMM`` with two states, and takes its other parameters. State 0 is the slow,
    bound one. ``selection_`` compares the fit with a single state. ``init``, ``fixed`` and
    ``from_parameters`` also take ``k_on`` and ``k_off`` in place of ``rates``.

    Attributes
    ----------
    k_on_, k_off_ : float
        Rates per second from fast to slow, and from slow to fast.
    equilibrium_constant_ : float
        ``k_on_ / k_off_``. Like the rates, it has a ``*_stderr_`` twin.

    References
    ----------
    Das, Cairo and Coombs, PLoS Comput. Biol. 5, e1000556 (2009).

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(
    ...     1000, 30, diffusion=[0.02, 0.5], rates=[[0, 1], [3, 0]],
    ...     localization_error=0.03, dt=0.02, random_state=0,
    ... )
    >>> hmm = sd.TwoStateHMM().fit(X)
    >>> round(hmm.k_on_), round(hmm.k_off_)
    (3, 1)
    """

    criterion = "bic"
    _other_names = ("k_on", "k_off")

    def __init__(
        self,
        *,
        method: str = "mle",
        decode: str = "posterior",
        dt: float | None = None,
        blur: float = 1 / 6,
        localization_error: float | str = "fit",
        switching: str = "auto",
        focal_depth: float | None = None,
        spread: bool = False,
        mislinks: bool = False,
        n_init: int = 1,
        max_iter: int = 300,
        tol: float = 1e-4,
        n_chains: int = 2,
        n_burn_in: int = 250,
        n_draws: int = 1000,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        init: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        warm_start: bool = False,
    ) -> None:
        self.method = method
        self.decode = decode
        self.dt = dt
        self.blur = blur
        self.localization_error = localization_error
        self.switching = switching
        self.focal_depth = focal_depth
        self.spread = spread
        self.mislinks = mislinks
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_chains = n_chains
        self.n_burn_in = n_burn_in
        self.n_draws = n_draws
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.init = init
        self.fixed = fixed
        self.warm_start = warm_start

    def _search(self) -> Search:
        return DiffusionHMM(2, **self.get_params())._search()

    def _by_result(self, given: Any) -> Any:
        given = super()._by_result(given)
        if not (isinstance(given, Mapping) and given.keys() & self._other_names):
            return given
        if "rates" in given:
            raise ValueError("Give k_on and k_off, or rates, not both.")
        others = dict(given)
        on, off = others.pop("k_on", np.nan), others.pop("k_off", np.nan)
        return others | {"rates": [[np.nan, off], [on, np.nan]]}

    def _results(self, values: Values, noise_unit: float) -> dict[Quantity, np.ndarray]:
        results = super()._results(values, noise_unit)
        rates, transmat = results[RATES], results[TRANSMAT]
        with np.errstate(divide="ignore", invalid="ignore"):  # given rates may be 0
            ratio = transmat[..., 1, 0] / transmat[..., 0, 1]
        own = {_K_ON: rates[..., 1, 0], _K_OFF: rates[..., 0, 1], _EQUILIBRIUM_CONSTANT: ratio}
        return results | own

    def _set_results(self, values: Any, errors: Any) -> None:
        if "rates" in values:  # also after a floor, or a fixed value, has changed them
            values, errors = (
                results | {"k_on": results["rates"][1, 0], "k_off": results["rates"][0, 1]}
                for results in (values, errors)
            )
        super()._set_results(values, errors)
