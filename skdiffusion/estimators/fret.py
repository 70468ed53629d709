"""The distance, its free-energy profile and its kinetics, from FRET traces alone."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.checks import check_choice, check_count, check_positive
from skdiffusion.containers.notices import ModelWarning, warn
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.traces import Traces
from skdiffusion.estimators.traces_base import TraceEstimator
from skdiffusion.inference.hamiltonian import sample_hamiltonian
from skdiffusion.inference.markov import Emissions
from skdiffusion.inference.mcmc_diagnostics import (
    check_convergence,
    sampler_shape,
    summarize_draws,
)
from skdiffusion.inference.selection import warn_unless_converged
from skdiffusion.inference.uncertainty import propagate
from skdiffusion.kernels.markov import STATE_BLOCK
from skdiffusion.models.fret.light import Appearance
from skdiffusion.models.fret.problem import EFFICIENCY
from skdiffusion.models.landscapes.fit import (
    LandscapeFit,
    ModeOfPosterior,
    is_too_fast,
    limitations,
)
from skdiffusion.models.landscapes.jumps import Wells, doubt_about_rates
from skdiffusion.models.landscapes.likelihood import expectations
from skdiffusion.models.landscapes.model import FINE_GRID, Basis, LandscapeModel, Laplace, Posterior
from skdiffusion.models.landscapes.paths import Smoother
from skdiffusion.models.landscapes.wells import describe, find_barriers
from skdiffusion.physics.landscape import LARGEST_DISTANCE, efficiency_at
from skdiffusion.physics.quantities import DIFFUSION, Quantity
from skdiffusion.runtime.progress import progress
from skdiffusion.runtime.threads import one_blas_thread
from skdiffusion.simulate import make_photon_traces
from skdiffusion.simulate._camera import random_generator
from skdiffusion.simulate._fret_states import blank_traces

_PATH_DRAWS = 20
_LENGTH_POWERS = {"diffusion": 2, "minima": 1, "stationary_density": -1}


class FRETDiffusionGibbs(TraceEstimator):
    """Infer a distance that diffuses in a free-energy profile, from photons or intensities.

    The hidden path is summed out exactly on a grid, so that the profile and D can be drawn on
    their own; paths are then drawn given them. Distances are in Förster radii (R0) unless
    ``forster_radius`` is given, and times in seconds.

    Parameters
    ----------
    method : {"gibbs", "map"}, default="gibbs"
        Draw from the posterior, or take its mode with Laplace errors, which is much faster.
    basis : {"spline", "fuzzy", "flat"}, default="spline"
        The form of the potential: a smooth spline, the paper's locally linear forces, or none.
    n_basis : int, default=None
        Intervals of the spline (20), or centres of the fuzzy basis (9).
    roughness : float, default=500
        Prior size of the spline's third derivative. Lower is smoother.
    sharpness : float, default=None
        The fuzzy basis's alpha. By default, one over the squared spacing of the centres.
    initial : {"auto", "stationary", "free", "uniform"}, default="auto"
        How traces start: in equilibrium, from a fitted distribution, or anywhere. ``"auto"``
        chooses between the first two by their evidence.
    dt : float, default=None
        Width of the bins, if ``X`` is a list of count arrays. Later lists have the fitted width.
    bin_width : float, default=None
        Time for which the distance counts as constant. By default it follows from D.
    gamma : float, default=1.0
        Detection efficiency times quantum yield, of the acceptor over the donor.
    crosstalk : float, default=0.0
        Donor photons in the acceptor channel, per photon in the donor channel.
    background : (float, float), default=None
        Donor and acceptor background counts per second. By default, those that a burst search
        measured, or else none.
    forster_radius : float, default=None
        R0 in nm. If given, all distances are in nm.
    n_cells : int, default=48
        Cells of the grid from 0 to 2.2 R0: a multiple of 8.
    diffusion_init : float, default=None
        D at which the search starts. By default, that of a flat potential.
    n_chains, n_burn_in, n_draws : int, default=2, 15, 120
        For ``"gibbs"``: the chains, and each one's iterations for tuning and for keeping.
    max_iter : int, default=500
        Most iterations of the search for the mode.
    tol : float, default=1e-5
        Stop when the log posterior can rise by about this much.
    random_state : int, RandomState or None, default=None
        Seed of the sampler.
    n_jobs : int, default=None
    verbose : bool, default=False

    Attributes
    ----------
    grid_ : ndarray of shape (221,)
        Distances.
    potential_, stationary_density_ : ndarray of shape (221,)
        Free energy in kT above its lowest point, and the equilibrium density. These and the next
        five each have a ``*_stderr_`` twin.
    diffusion_ : float
        D.
    minima_, efficiency_, weights_ : ndarray of shape (n_components,)
        Bottom, mean efficiency and equilibrium population of each well that is 0.25 kT deep and was
        visited. Without ``has_acceptor_``, the bottoms are NaN.
    rates_ : ndarray of shape (n_components, n_components)
        Generator whose rates are one over the mean first-passage time between neighbouring minima.
        NaN if the molecule jumps, and a landscape would make them too low: see ``FRETStateHMM``.
    barriers_ : ndarray of shape (n_components - 1,)
        The distances that divide the wells.
    constrained_ : ndarray of bool, shape (221,)
        Where the data, rather than the prior, decide the potential.
    limitations_ : list of str
        What else the data leave open; each is also given as a warning.
    has_acceptor_ : bool
        Whether the molecules can be told from ones with a donor alone.
    initial_, bin_width_ : str, float
        The start and the working bin that were used.
    draws_, posterior_ : DataFrame
        For ``"gibbs"``: the draws, and their summary with R-hat and effective sample size.
    n_components_, n_parameters_, log_likelihood_, converged_, n_iter_, units_
        Number of wells and of parameters, the likelihood at the mode, and how the fit ended.

    References
    ----------
    Wu and Noé, Phys. Rev. E 83, 036705 (2011).

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_photon_traces(10, 40_000, random_state=0)
    >>> fit = sd.FRETDiffusionGibbs(method="map", initial="stationary").fit(X)
    >>> fit.n_components_, round(fit.diffusion_)
    (3, 1)
    """

    diffusion_: float
    diffusion_stderr_: float
    potential_: np.ndarray
    potential_stderr_: np.ndarray
    #: The factor, the slope and the tilt of a camera's noise.
    _noise: tuple[float, float, float] = (1.0, 0.0, 0.0)
    #: See ``edge_interpolation``. Fits that release 0.1.0 stored have straight lines.
    _is_cubic = True

    def __init__(
        self,
        *,
        method: str = "gibbs",
        basis: str = "spline",
        n_basis: int | None = None,
        roughness: float = 500.0,
        sharpness: float | None = None,
        initial: str = "auto",
        dt: float | None = None,
        bin_width: float | None = None,
        gamma: float = 1.0,
        crosstalk: float = 0.0,
        background: tuple[float, float] | None = None,
        forster_radius: float | None = None,
        n_cells: int = 48,
        diffusion_init: float | None = None,
        n_chains: int = 2,
        n_burn_in: int = 15,
        n_draws: int = 120,
        max_iter: int = 500,
        tol: float = 1e-5,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.method = method
        self.basis = basis
        self.n_basis = n_basis
        self.roughness = roughness
        self.sharpness = sharpness
        self.initial = initial
        self.dt = dt
        self.bin_width = bin_width
        self.gamma = gamma
        self.crosstalk = crosstalk
        self.background = background
        self.forster_radius = forster_radius
        self.n_cells = n_cells
        self.diffusion_init = diffusion_init
        self.n_chains = n_chains
        self.n_burn_in = n_burn_in
        self.n_draws = n_draws
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @one_blas_thread
    def fit(self, X: Any, y: None = None) -> Self:
        """Infer the profile and D.

        Parameters
        ----------
        X : PhotonTraces, IntensityTraces, or list of arrays of shape (n_bins, 2)
            Donor and acceptor photons or intensities. Arrays are counts.
        y : None

        Returns
        -------
        self
        """
        check_choice(self.method, "method", ["gibbs", "map"])
        check_choice(self.initial, "initial", ["auto", "stationary", "free", "uniform"])
        shape, basis, traces = sampler_shape(self), self._basis(), self._begin_fit(X)
        if check_count(self.n_cells, "n_cells") % STATE_BLOCK:
            raise ValueError(f"n_cells must be a multiple of {STATE_BLOCK}, not {self.n_cells}.")
        width, start = self._optional("bin_width"), self._optional("diffusion_init")
        if width is not None:
            traces._check_bin_width(width, "bin_width")
        search = LandscapeFit(
            self._light.features(traces),
            Appearance(self._light, slope=0.5),
            self.n_cells,
            check_count(self.max_iter, "max_iter"),
            check_positive(self.tol, "tol"),
            self.n_jobs,
        )
        with progress("Finding the mode", None, self.verbose):
            fit = search.run(basis, self.initial, width, start and start / self._radius**2)
        posterior, laplace, _ = fit
        warn_unless_converged(laplace.mode.converged, self.max_iter)
        self.converged_, self.n_iter_ = laplace.mode.converged, laplace.mode.n_iter
        self.initial_, self.bin_width_ = posterior.model.initial, posterior.bin_width
        self._noise, self._is_cubic = search.appearance[1:], True
        self.grid_, self.n_parameters_ = FINE_GRID * self._radius, len(laplace.axes)

        draws = self._draw(fit, *shape) if self.method == "gibbs" else None
        mode = laplace.mode.parameters
        kept = mode[None] if draws is None else draws.reshape(-1, len(mode))
        self._mode, self._draws = mode, kept[:: -(-len(kept) // _PATH_DRAWS)].copy()
        self._basis_arrays, self._n_cells = tuple(basis), self.n_cells
        self._diffusion_scale = posterior.model.diffusion_scale
        self.log_likelihood_ = float(self.score_samples(traces).sum())
        self._store(posterior, laplace, draws, float(np.median(traces.durations)))
        self._withhold_what_is_wrong(traces)
        for message in self.limitations_:
            warn(ModelWarning(message))
        return self

    def _withhold_what_is_wrong(self, traces: Traces) -> None:
        """Give no distance without an acceptor, and no rates where a landscape cannot have them."""
        self._check_acceptor(traces, self.efficiency_)
        is_fast = is_too_fast(self.diffusion_ / self._radius**2, self.bin_width_)
        wells = Wells(self.efficiency_, self.rates_, self.log_likelihood_, is_fast)
        withheld = [] if self.has_acceptor_ else ["minima"]
        if doubt := doubt_about_rates(traces, self._light, wells, self.n_jobs):
            self.limitations_.insert(0, doubt)
            withheld.append("rates")
        self.constrained_ &= self.has_acceptor_
        for name in withheld:
            self._set_results(*[{name: np.nan * getattr(self, f"{name}_")}] * 2)
            if self.method == "gibbs":
                self.draws_[self.draws_.filter(like=name).columns] = np.nan
                self.posterior_.loc[self.posterior_.index.str.startswith(name)] = np.nan

    def _basis(self) -> Basis:
        kind = check_choice(self.basis, "basis", ["spline", "fuzzy", "flat"])
        size = None if self.n_basis is None else check_count(self.n_basis, "n_basis", minimum=2)
        if kind == "spline":
            return Basis.spline(size or 20, 3, check_positive(self.roughness, "roughness"))
        return (
            Basis.fuzzy(size or 9, self._optional("sharpness")) if kind == "fuzzy" else Basis.flat()
        )

    @property
    def _smoother(self) -> Smoother:
        basis = Basis(*self._basis_arrays)
        model = LandscapeModel.of(
            self._n_cells, basis, self.initial_, self._diffusion_scale, self._is_cubic
        )
        return Smoother(
            model, Appearance(self._light, *self._noise), self.bin_width_, self._mode, self._draws
        )

    def _draw(
        self, fit: ModeOfPosterior, n_chains: int, n_burn_in: int, n_draws: int
    ) -> np.ndarray:
        seeds = check_random_state(self.random_state).randint(2**31, size=n_chains)
        target = fit.posterior.value, fit.coarse.evaluate, fit.laplace.mode, fit.laplace.axes
        with progress("Sampling", n_chains * (n_burn_in + n_draws), self.verbose) as advance:
            chains = [
                sample_hamiltonian(*target, n_burn_in, n_draws, seed, advance) for seed in seeds
            ]
        return np.array(chains)

    def _store(
        self, posterior: Posterior, laplace: Laplace, draws: np.ndarray | None, duration: float
    ) -> None:
        model, mode = posterior.model, laplace.mode.parameters
        chain, identity = model.chain(mode, self.bin_width_), np.eye(self.n_cells)
        occupancy = posterior.chunks.sum(_summed_expectations, chain, identity)
        edges = np.linspace(0, LARGEST_DISTANCE, self.n_cells + 1)
        visits = np.interp(FINE_GRID, edges, np.append(0, np.cumsum(occupancy) / occupancy.sum()))
        colours = self._light.acceptor_share(efficiency_at(FINE_GRID))
        barriers = find_barriers(
            model.potential(mode), model.potential(laplace.axes), visits, colours
        )

        def results(parameters: np.ndarray) -> dict[str, np.ndarray]:
            found = describe(model, parameters, barriers, visits)
            return {
                name: x * self._radius ** _LENGTH_POWERS.get(name, 0) for name, x in found.items()
            }

        self._forget("draws_", "posterior_")
        if draws is None:
            self._set_results(
                results(mode), propagate(results, mode, laplace.axes @ laplace.axes.T)
            )
        else:
            rows = [results(row) for row in draws.reshape(-1, len(mode))]
            stacks = {
                name: np.reshape([row[name] for row in rows], draws.shape[:2] + first.shape)
                for name, first in rows[0].items()
            }
            self._set_from_draws(stacks)
            self.draws_, self.posterior_ = summarize_draws(
                {name: stacks[name] for name in ("diffusion", "minima", "weights", "rates")}
            )
            self.converged_ = check_convergence(self.posterior_) and self.converged_
        self.potential_ -= self.potential_.min()
        self.barriers_, self.n_components_ = self.grid_[barriers], len(barriers) + 1

        # The data say nothing beyond the distances visited, or where the efficiency hardly changes.
        sensitivity = np.abs(np.gradient(colours, FINE_GRID))
        visited = (visits > 1e-3) & (visits < 1 - 1e-3)
        self.constrained_ = visited & (self.potential_stderr_ < 1) & (sensitivity > 5e-3)
        diffusion, error = np.array([self.diffusion_, self.diffusion_stderr_]) / self._radius**2
        self.limitations_ = limitations(
            diffusion, error, self.bin_width_, duration, self.constrained_.any()
        )

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log probability of each trace's sequence of colours, at the posterior mode.

        For intensities, it is the log density of the acceptor's given the total.

        The path is summed out exactly, so held-out scores can choose the basis, or between this
        model and ``FRETStateHMM``.
        """
        traces = self._check_traces(X)
        return self._smoother.log_likelihoods(traces, self.n_jobs)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the posterior mean distance in each bin of ``X``, or at each photon.

        Parameters
        ----------
        X : PhotonTraces, IntensityTraces, or list of arrays of shape (n_bins, 2)
            Donor and acceptor photons or intensities. Arrays are counts.
        return_std : bool, default=False
            Also return the standard deviation.

        Returns
        -------
        Ragged, or a pair of them
        """
        traces, cells = self._check_traces(X), self._smoother.model.cells * self._radius
        moments = self._smoother.expectations(
            traces, np.column_stack([cells, cells**2]), self.n_jobs
        )
        mean = traces._entries.with_values(moments[:, 0])
        # The distance is spread evenly within a cell.
        variance = moments[:, 1] - moments[:, 0] ** 2 + (2 * cells[0]) ** 2 / 12
        return (mean, mean.with_values(np.sqrt(variance))) if return_std else mean

    def _efficiency_path(self, traces: Traces) -> np.ndarray:
        smoother = self._smoother
        features = efficiency_at(smoother.model.cells)[:, None]
        return smoother.expectations(traces, features, self.n_jobs)[:, 0]

    def predict_proba(self, X: Any) -> Ragged:
        """Return for each trace the probability of each well, shaped (n_bins, n_components)."""
        traces, cells = self._check_traces(X), self._smoother.model.cells * self._radius
        below = ((self.barriers_ - cells[:, None]) / (2 * cells[0]) + 0.5).clip(0, 1)
        wells = np.diff(below, prepend=0, append=1)
        return traces._entries.with_values(self._smoother.expectations(traces, wells, self.n_jobs))

    def sample_paths(self, X: Any, n_paths: int = 1, random_state: Any = None) -> Ragged:
        """Draw distances from the posterior: for each trace, an array (n_bins, n_paths)."""
        traces = self._check_traces(X)
        random, count = check_random_state(random_state), check_count(n_paths, "n_paths")
        paths = self._smoother.paths(traces, count, random, self.n_jobs)
        return traces._entries.with_values(paths * self._radius)

    def summary(self) -> pd.DataFrame:
        """Return a row per well with its place, its population, D and the rates out of it."""
        check_is_fitted(self)
        columns = [
            Quantity("minima", "distance", length=1),
            *[EFFICIENCY] * hasattr(self, "efficiency_"),
            Quantity("weights", "population"),
            DIFFUSION,
        ]
        return self._with_rates(self._summary(columns, "well"))

    def sample(
        self, n_traces: int = 10, n_bins: int = 1000, *, like: Any = None, random_state: Any = None
    ) -> tuple[Any, Ragged]:
        """Simulate traces from the fitted model; return them and the true distances.

        They have bins of ``bin_width_``, or else the times and total light of those in ``like``.
        """
        check_is_fitted(self)
        if like is not None or self._photon_rate is None:
            random = random_generator(random_state)
            if like is None:
                like = blank_traces(n_traces, n_bins, self.bin_width_, self._light, random)
            like, blind = self._check_traces(like), replace(self._smoother, is_blind=True)
            path = blind.paths(like, 1, check_random_state(random.integers(2**31)), None)[:, 0]
            seen, efficiency = blind.appearance, efficiency_at(path)
            slopes = seen.slopes(efficiency)
            drawn = self._light.recoloured(like, efficiency, seen.factor, slopes, random)
            return drawn, like._entries.with_values(path * self._radius)
        traces, distances = make_photon_traces(
            n_traces,
            n_bins,
            potential=lambda x: np.interp(x, FINE_GRID, self.potential_),
            diffusion=self.diffusion_ / self._radius**2,
            dt=self.bin_width_,
            photon_rate=self._photon_rate,
            gamma=self.gamma,
            crosstalk=self.crosstalk,
            background=self._background,
            n_substeps=20,
            random_state=random_state,
        )
        return traces, distances.with_values(distances.values * self._radius)


def _summed_expectations(chunk: Emissions, *arguments: Any) -> np.ndarray:
    return expectations(chunk, *arguments).sum(axis=0)
