"""Molecules that switch between states of free diffusion."""

from typing import Any, Self

import numpy as np
from scipy.linalg import expm

from skdiffusion.containers.checks import check_choice
from skdiffusion.estimators.hmm_base import SwitchingEstimator
from skdiffusion.inference.mcmc_diagnostics import (
    check_convergence,
    sampler_shape,
    summarize_draws,
)
from skdiffusion.inference.metropolis import coordinates_of, sample_switching
from skdiffusion.inference.selection import Search
from skdiffusion.inference.uncertainty import propagate
from skdiffusion.models.switching.likelihood import Switching
from skdiffusion.models.switching.problem import SwitchingProblem, unpack
from skdiffusion.physics.kinetics import rates_from_transitions
from skdiffusion.runtime.progress import progress
from skdiffusion.runtime.threads import one_blas_thread


class DiffusionHMM(SwitchingEstimator):
    """Find states of free diffusion, the rates between them, and the state of every step.

    Motion blur, localisation error and gaps are fitted together with the states. With
    ``blur=0, localization_error=0`` this is the plain hidden Markov model of Das et al. Lengths
    are in the unit of the tracks, times in seconds.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Number of states.
    max_components : int, default=5
        Most states that ``"auto"`` tries. It stops one past the best so far.
    criterion : {"bic", "aicc"}, default="bic"
        How ``"auto"`` chooses.
    method : {"mle", "mcmc"}, default="mle"
        Report the maximum of the likelihood, or the mean and spread of Metropolis draws.
    decode : {"posterior", "viterbi"}, default="posterior"
        ``predict`` gives each step's most probable state, or the most probable whole path.
    dt : float, default=None
        Frame interval. By default that of the tracks, or else 1.
    blur : float, default=1/6
        Motion blur coefficient; see ``blur_coefficient``.
    localization_error : "fit", "per_point" or float, default="fit"
        Fit one for all states, take the tracks' own errors, or fix it (a standard deviation).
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
        Threads; None is one and -1 is all cores. Results do not depend on it.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    diffusion_ : ndarray of shape (n_components_,)
        D of each state, in rising order. This and the next six each have a ``*_stderr_`` twin.
    localization_error_ : float
        Standard deviation per axis.
    transmat_, rates_ : ndarray of shape (n_components_, n_components_)
        Probabilities per frame, and the generator per second, from row to column.
    stationary_, dwell_times_ : ndarray of shape (n_components_,)
        Occupancy at equilibrium, and the mean stay in seconds.
    effective_diffusion_ : float
        Mean D at equilibrium.
    n_components_, n_parameters_ : int
        Size of the model.
    selection_ : DataFrame
        Every number of states tried, with BIC, AICc and Akaike weights.
    log_likelihood_ : float
        The maximum, over the fitted tracks.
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
        Frame interval, dimension, and the names of the units.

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

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        max_components: int = 5,
        criterion: str = "bic",
        method: str = "mle",
        decode: str = "posterior",
        dt: float | None = None,
        blur: float = 1 / 6,
        localization_error: float | str = "fit",
        n_init: int = 1,
        max_iter: int = 300,
        tol: float = 1e-4,
        n_chains: int = 2,
        n_burn_in: int = 250,
        n_draws: int = 1000,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.max_components = max_components
        self.criterion = criterion
        self.method = method
        self.decode = decode
        self.dt = dt
        self.blur = blur
        self.localization_error = localization_error
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_chains = n_chains
        self.n_burn_in = n_burn_in
        self.n_draws = n_draws
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @one_blas_thread
    def fit(self, X: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Find the states and rates.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
            Tracks, or the output of a transformer.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_tracks,), default=None
            How many times each track counts.

        Returns
        -------
        self
        """
        search = self._search()
        check_choice(self.method, "method", ["mle", "mcmc"])
        self._decode()
        shape = sampler_shape(self)
        chunks, survey = self._begin_fit(X, sample_weight)
        problem = SwitchingProblem(chunks, survey, self._noise(survey), self._blur(), self.n_init)
        problem.log_jacobian = self._log_jacobian(survey)
        best, _, self.selection_ = search.run(problem)
        parameters, covariance = self._store_maximum(problem, best)
        self._forget("draws_", "posterior_", "acceptance_rate_")
        if self.method == "mcmc":
            spreads = propagate(
                lambda p: {"": coordinates_of(_model_of(p))}, parameters, covariance
            )
            with progress("Sampling", shape[0] * sum(shape[1:]), self.verbose) as advance:
                draws, self.acceptance_rate_ = sample_switching(
                    problem, _model_of(parameters), spreads[""], shape, search.random, advance
                )
            self._store_draws(draws, self._noise_unit(chunks))
        return self

    def _search(self) -> Search:
        return Search.of(self, ["bic", "aicc"])

    def _store_draws(self, draws: Switching, noise_unit: float) -> None:
        results = self._results(draws, rates_from_transitions(draws.transmat))
        results["localization_error"] = np.sqrt(draws.noise * noise_unit)
        self._set_from_draws(results)
        self.draws_, self.posterior_ = summarize_draws(results)
        self.converged_ = check_convergence(self.posterior_) and self.converged_


def _model_of(parameters: np.ndarray) -> Switching:
    motion, noise, rates = unpack(parameters)
    return Switching(motion, noise, expm(rates))


class TwoStateHMM(DiffusionHMM):
    """Fit a bound and a free state, with the rates of binding and unbinding.

    This is ``DiffusionHMM`` with two states, and takes its other parameters. State 0 is the slow,
    bound one. ``selection_`` compares the fit with a single state.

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

    def __init__(
        self,
        *,
        method: str = "mle",
        decode: str = "posterior",
        dt: float | None = None,
        blur: float = 1 / 6,
        localization_error: float | str = "fit",
        n_init: int = 1,
        max_iter: int = 300,
        tol: float = 1e-4,
        n_chains: int = 2,
        n_burn_in: int = 250,
        n_draws: int = 1000,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.method = method
        self.decode = decode
        self.dt = dt
        self.blur = blur
        self.localization_error = localization_error
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_chains = n_chains
        self.n_burn_in = n_burn_in
        self.n_draws = n_draws
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _search(self) -> Search:
        return DiffusionHMM(2, **self.get_params())._search()

    def _results(self, model: Switching, rates: np.ndarray) -> dict[str, np.ndarray]:
        on, off = rates[..., 1, 0] / self.dt_, rates[..., 0, 1] / self.dt_
        ratio = model.transmat[..., 1, 0] / model.transmat[..., 0, 1]
        own = {"k_on": on, "k_off": off, "equilibrium_constant": ratio}
        return super()._results(model, rates) | own

    def _set_results(self, values: Any, errors: Any) -> None:
        rates = errors["rates"]
        super()._set_results(values, errors | {"k_on": rates[1, 0], "k_off": rates[0, 1]})
