"""A free-energy profile and D as parameters, with their prior and their posterior."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BSpline, make_interp_spline
from scipy.linalg import block_diag, expm, expm_frechet
from scipy.special import softmax

from skdiffusion.inference.markov import Chain, Emissions
from skdiffusion.inference.optimize import (
    Optimum,
    along,
    observed_information,
    unbounded,
    whitened_quasi_newton,
)
from skdiffusion.inference.parameters import Parameter, ParameterSpace
from skdiffusion.physics.landscape import (
    LARGEST_DISTANCE,
    edge_interpolation,
    hopping_gradient,
    hopping_rates,
)
from skdiffusion.runtime.chunks import Chunks

#: Where potentials are reported; the likelihood uses coarser cells.
FINE_GRID = np.linspace(0, LARGEST_DISTANCE, 221)
_LEVEL_SD = 50.0  # kT; only pins what the data leave free, such as a constant
_LOG_DIFFUSION_SD = 3.0


class Basis(NamedTuple):
    """Functions on ``FINE_GRID``, a column each, and the prior precision of their coefficients."""

    values: np.ndarray
    precision: np.ndarray

    @classmethod
    def flat(cls) -> Self:
        """Return no functions at all."""
        return cls(np.zeros((len(FINE_GRID), 0)), np.zeros((0, 0)))

    @classmethod
    def spline(cls, n_intervals: int, order: int, roughness: float) -> Self:
        """Return cubic B-splines whose derivative of the given order is of size ``roughness``."""
        width = LARGEST_DISTANCE / n_intervals
        knots = np.arange(-3, n_intervals + 4) * width
        values = BSpline.design_matrix(FINE_GRID, knots, 3, extrapolate=True).toarray()
        identity = np.eye(n_intervals + 3)
        differences = np.diff(identity, order, axis=0)
        penalty = differences.T @ differences / (width ** (2 * order - 1) * roughness**2)
        return cls(values, penalty + identity / _LEVEL_SD**2)

    @classmethod
    def fuzzy(cls, n_centres: int, sharpness: float | None) -> Self:
        """Return the integrals of the paper's locally linear forces, with its prior."""
        centres = np.linspace(0, 2, n_centres)
        offsets = FINE_GRID[:, None] - centres
        shares = softmax(-(sharpness or centres[1] ** -2) * offsets**2, axis=1)
        forces = np.hstack([FINE_GRID[:, None] * shares, shares])
        return cls(
            cumulative_trapezoid(forces, FINE_GRID, axis=0, initial=0), np.eye(2 * n_centres) / 1e4
        )


@dataclass(frozen=True)
class LandscapeModel:
    """Parameters are log D, the coefficients of the potential, and those of a free start.

    D is in units of ``diffusion_scale``, so that no parameter depends on the unit of time.
    """

    cells: np.ndarray
    basis: Basis
    start_basis: Basis
    on_cells: np.ndarray  # both bases side by side
    initial: str
    diffusion_scale: float
    edges: np.ndarray  # from ``edge_interpolation``

    @classmethod
    def of(
        cls, n_cells: int, basis: Basis, initial: str, diffusion_scale: float, is_cubic: bool = True
    ) -> Self:
        """Set up a model."""
        cells = (np.arange(n_cells) + 0.5) * LARGEST_DISTANCE / n_cells
        start_basis = Basis.spline(20, 2, 100.0) if initial == "free" else Basis.flat()
        both = np.hstack([basis.values, start_basis.values])
        on_cells = make_interp_spline(FINE_GRID, both)(cells) if both.size else both[:n_cells]
        edges = edge_interpolation(n_cells, is_cubic)
        return cls(cells, basis, start_basis, on_cells, initial, diffusion_scale, edges)

    @cached_property
    def space(self) -> ParameterSpace:
        """The parameters by name."""
        return ParameterSpace(
            [
                Parameter("log_diffusion"),
                Parameter("potential", size=(len(self.basis.precision),)),
                Parameter("start", size=(len(self.start_basis.precision),)),
            ]
        )

    @property
    def prior_precision(self) -> np.ndarray:
        """Precision of the Gaussian prior, whose mean is zero."""
        return block_diag(_LOG_DIFFUSION_SD**-2, self.basis.precision, self.start_basis.precision)

    @property
    def n_coefficients(self) -> int:
        """Coefficients of the potential."""
        return len(self.basis.precision)

    def diffusion(self, parameters: np.ndarray) -> float:
        """Return D."""
        return self.diffusion_scale * float(
            np.exp(self.space.split(parameters)["log_diffusion"].clip(-30, 12))
        )

    def potential(self, parameters: np.ndarray) -> np.ndarray:
        """Return the potential on ``FINE_GRID``."""
        return self.basis.values @ parameters[self.space.slots["potential"]]

    def dynamics(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the potential on the cells, their generator, and the start distribution."""
        own, values = self.n_coefficients, self.space.split(parameters)
        potential = self.on_cells[:, :own] @ values["potential"]
        rates = hopping_rates(potential, self.edges, self.diffusion(parameters), 2 * self.cells[0])
        logits = self.on_cells[:, own:] @ values["start"]
        return potential, rates, softmax(-potential if self.initial == "stationary" else logits)

    def chain(self, parameters: np.ndarray, bin_width: float) -> Chain:
        """Return the Markov chain from bin to bin."""
        _, rates, start = self.dynamics(parameters)
        return Chain(start, np.maximum(expm(bin_width * rates), 1e-100))


class Laplace(NamedTuple):
    """The mode of a posterior, and axes along which it is about standard normal."""

    mode: Optimum
    axes: np.ndarray
    log_evidence: float


@dataclass(frozen=True)
class Posterior:
    """A model together with the chunks of ``Emissions`` that it is fitted to."""

    model: LandscapeModel
    chunks: Chunks
    bin_width: float
    total_time: float
    n_traces: int

    def _log_prior(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        pull = -self.model.prior_precision @ parameters
        return pull @ parameters / 2, pull

    def value(self, parameters: np.ndarray) -> float:
        """Return the log posterior, up to a constant."""
        chain = self.model.chain(parameters, self.bin_width)
        values = self.chunks.map(Emissions.log_likelihoods, chain)
        return sum(value.sum() for value in values) + self._log_prior(parameters)[0]

    def evaluate(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log posterior and its exact gradient."""
        model, own = self.model, self.model.n_coefficients
        potential, rates, _ = model.dynamics(parameters)
        chain = model.chain(parameters, self.bin_width)
        value, by_start, by_transitions = self.chunks.sum(Emissions.gradient, chain)
        if not np.isfinite(by_transitions).all():
            return -np.inf, np.zeros_like(parameters)
        by_exponent = expm_frechet(self.bin_width * rates.T, by_transitions, compute_expm=False)
        by_potential, by_diffusion = hopping_gradient(
            potential, model.edges, rates, self.bin_width * by_exponent
        )
        by_logits = chain.start * (by_start - chain.start @ by_start)
        if model.initial == "stationary":
            by_potential -= by_logits
        slopes = {
            "log_diffusion": by_diffusion,
            "potential": by_potential @ model.on_cells[:, :own],
            "start": by_logits @ model.on_cells[:, own:],
        }
        log_prior, pull = self._log_prior(parameters)
        return value + log_prior, model.space.flatten(slopes) + pull

    def _rough_axes(self, parameters: np.ndarray) -> np.ndarray:
        """Whiten by the prior plus a guess at the information, as if the path were partly known."""
        model, own = self.model, self.model.space.slots["potential"]
        exposure = model.diffusion(parameters) * self.total_time
        slopes = np.gradient(model.basis.values, FINE_GRID, axis=0)
        levels = (model.on_cells - model.on_cells.mean(axis=0)) / np.sqrt(len(model.cells))
        guess = block_diag(3 * exposure + 1, 0.3 * self.n_traces * levels.T @ levels)
        if model.initial != "stationary":
            guess[own] = guess[:, own] = 0
        guess[own, own] += 0.05 * exposure * slopes.T @ slopes / len(slopes)
        return np.linalg.inv(np.linalg.cholesky(guess + model.prior_precision)).T

    def maximize(self, start: np.ndarray, max_iter: int, tol: float) -> Optimum:
        """Find the mode."""
        return whitened_quasi_newton(self.evaluate, start, self._rough_axes(start), max_iter, tol)

    def refine(self, near: Laplace, max_iter: int, tol: float) -> Laplace:
        """Find the mode and its curvature quickly, from those for other bins."""
        return self.laplace(
            whitened_quasi_newton(self.evaluate, near.mode.parameters, near.axes, max_iter, tol)
        )

    def laplace(self, mode: Optimum) -> Laplace:
        """Measure the curvature at the mode."""
        prior = self.model.prior_precision
        axes, origin = self._rough_axes(mode.parameters), 0 * mode.parameters
        objective = along(self.evaluate, mode.parameters, axes)
        gradient = objective(origin)[1]
        information = observed_information(
            objective, origin, gradient, unbounded(len(origin)), 1e-4
        )
        # Relative to the prior, so that data which would loosen it count as no data.
        loose = np.linalg.inv(np.linalg.cholesky(axes.T @ prior @ axes)).T
        gains, vectors = np.linalg.eigh(loose.T @ information @ loose)
        gains = np.maximum(gains, 1)
        # A symmetric root, unlike eigenvectors, does not flip with rounding.
        root = (vectors / np.sqrt(gains)) @ vectors.T
        return Laplace(mode, axes @ loose @ root, mode.value - np.log(gains).sum() / 2)
