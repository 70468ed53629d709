"""Maximum likelihood for one mode, on each of several sets of steps: single tracks, or a pool."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skdiffusion.inference.batch_newton import maximize_each
from skdiffusion.inference.given import Given
from skdiffusion.inference.parameters import Parameter, overridden
from skdiffusion.inference.uncertainty import estimates, invert_information
from skdiffusion.models.modes.likelihood import ModePoint
from skdiffusion.models.populations.likelihood import log_density
from skdiffusion.physics.modes import Mode
from skdiffusion.physics.quantities import DIFFUSION, LOCALIZATION_ERROR, Quantity, Scales

# With a fixed error, the largest step variance searched, in mean squared steps.
_HEADROOM = 20
# The axes of a covariance.
MOTION, NOISE, LOG_SHAPE = range(3)


def mode_parameters(mode: Mode) -> tuple[Parameter, ...]:
    """Declare the parameters of a mode, as ``Mode.results`` gives them."""
    motion = Parameter(
        "motion", DIFFUSION, lower=0.0, upper=np.inf if mode.moves else 0.0, start=1.0
    )
    own = (Parameter("value", mode.shape.quantity, lower=0.0),) if mode.shape else ()
    return motion, Parameter("noise", LOCALIZATION_ERROR, lower=0.0, start=0.1), *own


class Settings(NamedTuple):
    """What a fit of a mode assumes, in the units of its steps."""

    blur: float
    #: The fixed ``noise``, or None to fit it.
    noise: float | None
    scales: Scales
    #: Mean and standard deviation of a Gaussian prior on a fitted ``noise``.
    prior: tuple[float, float] | None = None
    #: The variance given to steps that are all zero.
    smallest: float = 1e-24
    max_iter: int = 100
    tol: float = 1e-7
    #: Whether a pooled fit checks its errors against the profile likelihood of the shape.
    profile: bool = False
    given: Given = Given()


class ModeFit(NamedTuple):
    """One entry per set of steps."""

    point: ModePoint
    log_likelihood: np.ndarray
    converged: np.ndarray
    n_iter: int
    shape_on_bound: np.ndarray


class Held(NamedTuple):
    """What fixed values leave of a search over motion and shape."""

    shape: float | None = None
    #: Returns the motion that goes with each shape.
    motion: Callable[[Any], Any] | None = None

    @classmethod
    def of(cls, mode: Mode, fixed: Mapping[str, Any], dt: float, n_dims: int) -> "Held":
        """Work out the consequences of a fixed D, a fixed value of the mode's own, or both."""
        diffusion, value = (float(fixed.get(name, np.nan)) for name in ("motion", "value"))
        form, shape = mode.shape, None
        if form and value >= 0:
            if form.power and value > 0 and np.isnan(diffusion):
                return cls(None, lambda at: (value / form.ratio(at, n_dims)) ** (1 / form.power))
            shape = mode.from_results(np.nan_to_num(diffusion, nan=1.0), value, dt, n_dims)[1]
        return cls(
            shape, (lambda at: diffusion * mode.per_frame(at, dt)) if diffusion > 0 else None
        )


@dataclass(frozen=True)
class ModeProblem:
    """Sets of steps that are fitted independently.

    The search has at most two axes: the share of the step variance that is motion, and the shape.
    If the error is fitted, the total variance follows in closed form.
    """

    mode: Mode
    settings: Settings
    #: Takes the indices of some sets and parameters for each; returns their likelihood's parts.
    parts: Callable[[np.ndarray, ModePoint], np.ndarray]
    n_dims: int
    sizes: np.ndarray
    longest: np.ndarray
    mean_squares: np.ndarray
    separates_noise: np.ndarray
    #: Returns the Fisher information of (motion, noise), where a kernel knows it exactly.
    exact_information: Callable[[ModePoint], np.ndarray] | None = None

    @cached_property
    def held(self) -> Held:
        """What the fixed values imply."""
        return Held.of(self.mode, self.settings.given.fixed, self.settings.scales.time, self.n_dims)

    @property
    def moves(self) -> bool:
        """Whether D can be other than 0."""
        return self.mode.moves and self.settings.given.fixed.get("motion") != 0

    def solve(self, shape_at: float | None = None) -> ModeFit:
        """Fit every set, perhaps with the shape held at a point between 0 and 1."""
        mode, count = self.mode, len(self.sizes)
        shape_at = 0.5 if self.held.shape is not None else shape_at
        starts = np.repeat(self._starts(shape_at)[:, None], count, axis=1)
        starts[:, :, 0] = np.log1p(starts[:, :, 0] * np.expm1(self._stretch)) / self._stretch
        lower, upper = np.zeros((2, count)), np.ones((2, count))
        (least_share, least_shape), (_, most_shape) = lower, upper
        least_share[
            self._takes_noise_as_zero | bool(self.held.motion and self.settings.noise is not None)
        ] = 1
        if shape_at is not None:
            least_shape[:] = most_shape[:] = shape_at
        still = ((self.mean_squares == 0) & (self.held.motion is None)) | (not self.moves)
        lower[:, still] = upper[:, still] = 0
        axes = slice(2 if mode.shape else 1)
        points, converged, n_iter = maximize_each(
            self._objective,
            starts[:, :, axes],
            lower[axes].T,
            upper[axes].T,
            self.settings.max_iter,
            self.settings.tol,
        )
        point, log_likelihood = self._evaluate(np.arange(count), points)
        on_bound = np.isin(points[:, -1], [0, 1]) & bool(mode.shape)
        return ModeFit(point, log_likelihood, converged, n_iter, on_bound)

    def _starts(self, shape_at: float | None) -> np.ndarray:
        """Return rows of the share of motion and the place of the shape: a grid, or as given."""
        mode, settings = self.mode, self.settings
        shares = [0.1, 0.5, 0.9] if mode.shape else [0, 0.003, 0.03, 0.2, 0.5, 0.8, 1]
        if settings.noise is not None:
            shares = [share / _HEADROOM for share in shares]
        places = mode.shape.grid if mode.shape and shape_at is None else [shape_at or 0]
        known = overridden({}, settings.given.init, settings.given.fixed)
        diffusion, noise, value = (known.get(name, np.nan) for name in ("motion", "noise", "value"))
        if mode.shape and settings.given.init and diffusion > 0:
            motion, shape = mode.from_results(diffusion, value, settings.scales.time, self.n_dims)
            if shape > 0 and shape_at is None:
                line = np.linspace(0, 1, 2001)
                places = [line[np.abs(np.log(mode.shape.from_unit(line) / shape)).argmin()]]
            moved = (
                motion * mode.step_variance(np.array([shape]), settings.blur)[0]
                if shape > 0
                else np.nan
            )
            whole = (
                moved + 2 * noise if settings.noise is None else _HEADROOM * self.mean_squares[0]
            )
            shares = [moved / whole] if moved / whole > 0 else shares
        return np.array(list(product(shares, places)), dtype=float)[: None if self.moves else 1]

    @property
    def _takes_noise_as_zero(self) -> np.ndarray:
        is_free = self.settings.noise is None and self.settings.prior is None
        return ~self.separates_noise & (is_free and self.moves and self.held.motion is None)

    @cached_property
    def _stretch(self) -> np.ndarray:
        """A track of N steps resolves a share of 1 / N², so the search must too."""
        return np.log1p(self.longest**2.0 * (1 if self.settings.noise is None else _HEADROOM))

    def _objective(self, which: np.ndarray, points: np.ndarray) -> np.ndarray:
        point, value = self._evaluate(which, points)
        if self.settings.prior is not None:
            mean, spread = self.settings.prior
            value -= 0.5 * ((point.noise - mean) / spread) ** 2
        return value

    def _evaluate(self, which: np.ndarray, points: np.ndarray) -> tuple[ModePoint, np.ndarray]:
        """Return the parameters that points of the search stand for, and their log-likelihood."""
        mode, settings, sizes = self.mode, self.settings, self.sizes[which]
        stretch, typical = self._stretch[which], self.mean_squares[which]
        share = np.expm1(stretch * points[:, 0]) / np.expm1(stretch)
        shape = np.full(len(which), self.held.shape or 1.0)
        if mode.shape and self.held.shape is None:
            shape = mode.shape.from_unit(points[:, 1])
        motion, noise = share / mode.step_variance(shape, settings.blur), (1 - share) / 2
        with np.errstate(all="ignore"):  # a covariance that is not positive scores NaN
            if settings.noise is None and self.held.motion is None:
                log_det, chi_square = self.parts(which, ModePoint(motion, noise, shape))
                total = np.where(typical == 0, settings.smallest, chi_square / sizes)
                if settings.prior is not None:
                    total = _total_with_prior(total, sizes, noise, *settings.prior)
                parts = np.array([log_det + sizes * np.log(total), chi_square / total])
                return ModePoint(motion * total, noise * total, shape), log_density(parts, sizes)
            total = self.held.motion(shape) / motion if self.held.motion else _HEADROOM * typical
            noise = noise * total
            if settings.noise is not None:
                noise[:] = settings.noise or np.where(typical == 0, settings.smallest, 0)
            point = ModePoint(motion * total, noise, shape)
            return point, log_density(self.parts(which, point), sizes)

    def covariance(self, point: ModePoint) -> tuple[np.ndarray, np.ndarray]:
        """Return the covariance of (motion, noise, log shape), and where it is well defined."""
        information = np.zeros((len(self.sizes), 3, 3))
        if self.exact_information is not None:
            information[:, :LOG_SHAPE, :LOG_SHAPE] = self.exact_information(point)
        else:
            information = self._information(point)
        if self.settings.prior is not None:
            information[:, NOISE, NOISE] += self.settings.prior[1] ** -2
        free = [
            self.moves and self.held.motion is None,
            self.settings.noise is None,
            self.mode.shape is not None and self.held.shape is None,
        ]
        # The directions in which the fit can move, a column each.
        directions = np.tile(np.eye(3), (len(information), 1, 1))
        if self.held.motion and free[LOG_SHAPE]:
            above, below = (self.held.motion(point.shape * np.exp(step)) for step in (1e-7, -1e-7))
            directions[:, MOTION, LOG_SHAPE] = (above - below) / 2e-7
        directions = directions[:, :, free]
        inverse, identified = invert_information(directions.mT @ information @ directions)
        covariance = directions @ inverse @ directions.mT
        covariance[self._takes_noise_as_zero] = np.nan
        return covariance, identified

    def _information(self, point: ModePoint) -> np.ndarray:
        """For a covariance linear in its parameters, this is the curvature of its determinant."""
        motion, noise, shape, _ = point
        unit = self.mode.step_variance(shape, self.settings.blur)
        typical = noise if self.settings.noise is not None else noise + 0.03 * motion * unit
        resolved = motion + np.minimum(noise, self.mean_squares) / (unit * self.longest**2.0) * 10
        steps = 1e-3 * np.array([resolved, typical, resolved]) + 1e-150
        everyone, axes = np.arange(len(motion)), np.eye(3)[:, :, None]

        def log_det(direction: np.ndarray) -> np.ndarray:
            by_motion, by_noise, tilt = direction * steps
            return self.parts(
                everyone, ModePoint(motion + by_motion, noise + by_noise, shape, tilt)
            )[0]

        information = np.zeros((len(motion), 3, 3))
        used = [MOTION, NOISE, LOG_SHAPE] if self.settings.noise is None else [MOTION, LOG_SHAPE]
        for row, column in combinations_with_replacement(used, 2):
            corners = (
                up * right * log_det(up * axes[row] + right * axes[column])
                for up, right in product([1, -1], repeat=2)
            )
            curvature = -sum(corners) / (8 * steps[row] * steps[column])
            information[:, row, column] = information[:, column, row] = curvature
        per_log_shape = np.column_stack([np.ones((len(motion), 2)), motion])
        return information * per_log_shape[:, :, None] * per_log_shape[:, None, :]

    def table(self, fit: ModeFit, covariance: np.ndarray, noise_unit: Any) -> pd.DataFrame:
        """Return the estimates and their standard errors in the data's units."""
        scales, (motion, noise, shape, _) = self.settings.scales, fit.point

        def results(rows: np.ndarray) -> dict[Quantity, np.ndarray]:
            moved = shape * np.exp(rows[:, LOG_SHAPE])
            own = self.mode.results(rows[:, MOTION], moved, scales.time, self.n_dims)
            return own | {LOCALIZATION_ERROR: rows[:, NOISE] * noise_unit}

        rows = np.column_stack([motion, noise, np.zeros(len(motion))])
        values, errors = estimates(results, rows, covariance, scales, lower=[0, 0, -np.inf])
        columns: dict[str, Any] = {}
        for name, value in values.items():
            columns |= {name: value, f"{name}_stderr": errors[name]}
        columns["log_likelihood"] = fit.log_likelihood - self.sizes * np.log(scales.length)
        return pd.DataFrame(columns)


def _total_with_prior(
    total: np.ndarray, sizes: np.ndarray, noise: np.ndarray, mean: float, spread: float
) -> np.ndarray:
    """Bisect for the best total variance, between the data's and the prior's own choices."""
    preferred = mean / np.maximum(noise, 1e-12 * mean / total)
    low, high = np.log(np.minimum(total, preferred)) - 1, np.log(np.maximum(total, preferred)) + 1
    for _ in range(50):
        middle = np.exp((low + high) / 2)
        pull = middle * noise * (mean - middle * noise) / spread**2
        rising = sizes / 2 * (total / middle - 1) + pull > 0
        low, high = (
            np.where(rising, (low + high) / 2, low),
            np.where(rising, high, (low + high) / 2),
        )
    return np.exp(low)
