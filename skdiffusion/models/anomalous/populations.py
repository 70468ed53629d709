"""The molecules of one state, on a grid of their motion and their exponent.

ln motion and the logit of alpha / 2 are independent and normal between molecules. A longer track
tells them more exactly, and so needs a finer grid. Along an axis on which molecules differ by more
than its spacing, the nodes stand still and their weights change with the parameters. Otherwise
seven nodes move with them, which stays exact as the spread vanishes.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from skdiffusion.inference.optimize import IMAGINARY_STEP
from skdiffusion.kernels.memory_chain import N_AGES
from skdiffusion.physics.camera import exposure_fraction
from skdiffusion.physics.modes import MODES

#: What describes a state: the mean and variance of ln motion, those of the logit, and the noise.
N_NUMBERS = 5
_REACH = 4.0  # standard deviations
_MOST_NODES_PER_DEVIATION = 6
_MOVING_DRAWS, _MOVING_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_LARGEST_LOGIT = 9.0  # nearer to alpha = 2, the covariance is singular to rounding
_CELLS_AT_ONCE = 2**18


def to_alpha(logit: np.ndarray) -> np.ndarray:
    """Return the exponent."""
    return 2 * expit(np.clip(logit, -_LARGEST_LOGIT, _LARGEST_LOGIT))


class Camera(NamedTuple):
    """How steps were recorded."""

    blur: float
    n_dims: int
    #: In frames: that of a usual step, and then those of gaps.
    durations: np.ndarray

    def moments(self, logits: np.ndarray) -> np.ndarray:
        """Return usual steps' covariances by lag, then the gaps' variances, at a motion of 1."""
        lags = np.append(self.durations[0] * np.arange(N_AGES + 1.0), self.durations[1:])
        shape, offsets = MODES["fbm"].shape, len(lags) * np.arange(len(logits) + 1)
        assert shape is not None
        table = (
            shape.mean_squares(
                to_alpha(logits), np.tile(lags, len(logits)), offsets, exposure_fraction(self.blur)
            )
            .reshape(len(logits), -1)
            .T
        )
        table = table - table[0]
        covariances = np.diff(table[[1, *range(N_AGES + 1)]], n=2, axis=0) / 2
        return np.vstack([covariances, table[N_AGES + 1 :]])

    def coefficients(self, moments: np.ndarray, noise: complex) -> np.ndarray:
        """Return those of ``kernels.memory_chain``, by the recursion of Durbin and Levinson."""
        covariances = [moments[0] + 2 * noise, moments[1] - noise, *moments[2:N_AGES]]
        # The innovation of a step is the sum of these weights times it and the steps before it.
        weights, variance, rows = [np.ones_like(covariances[0])], covariances[0], []
        for age in range(N_AGES):
            if age:
                reflection = sum(w * covariances[age - i] for i, w in enumerate(weights)) / variance
                padded = [*weights, 0]
                weights = [w - reflection * v for w, v in zip(padded, padded[::-1], strict=True)]
                variance = variance * (1 - reflection**2)
            rows.append(self._constant(variance))
            for j in range(age + 1):
                scaled = -weights[j] / variance
                rows += [*(weights[i] * scaled for i in range(j)), weights[j] * scaled / 2]
        for variance in moments[N_AGES:] + 2 * noise:
            rows += [self._constant(variance), -0.5 / variance]
        return np.array(rows)

    def _constant(self, variance: np.ndarray) -> np.ndarray:
        log = np.log(2 * np.pi * variance.real)
        if np.iscomplexobj(variance):  # far quicker than the complex logarithm
            log = log + 1j * variance.imag / variance.real
        return -self.n_dims / 2 * log


class Axis(NamedTuple):
    """Nodes along one axis, with the slopes of their places or log weights in mean and variance."""

    places: np.ndarray
    log_weights: np.ndarray
    slopes: np.ndarray
    is_moving: bool

    @classmethod
    def of(cls, normal: np.ndarray, like: np.ndarray, spacing: float) -> Self:
        """Lay out nodes for the mean and variance ``like``, and weigh them for ``normal``."""
        (mean, variance), deviation = normal, np.sqrt(like[1])
        if deviation == 0:
            return cls(np.array([mean]), np.zeros(1), np.array([[1.0, 0.0]]), True)
        if deviation < spacing:
            slopes = np.column_stack([np.ones(7), _MOVING_DRAWS / (2 * np.sqrt(variance))])
            places = mean + np.sqrt(variance) * _MOVING_DRAWS
            return cls(places, np.log(_MOVING_WEIGHTS / _MOVING_WEIGHTS.sum()), slopes, True)
        coarser = np.ceil(2 * np.log2(deviation / spacing / _MOST_NODES_PER_DEVIATION))
        spacing *= 2 ** (max(coarser, 0) / 2)
        low, high = (like[0] + _REACH * deviation * np.array([-1, 1])) / spacing
        places = spacing * np.arange(np.floor(low), np.ceil(high) + 1)
        pulls = (places - mean) / variance
        log_weights = -pulls * (places - mean) / 2
        log_weights -= np.logaddexp.reduce(log_weights)
        slopes = np.column_stack([pulls, pulls**2 / 2])
        return cls(places, log_weights, slopes - np.exp(log_weights) @ slopes, False)


class Population:
    """The grid of one state, for tracks of up to ``n_steps``.

    ``numbers`` are the state's ``N_NUMBERS``. The nodes are laid out for those of ``like``.
    """

    def __init__(self, numbers: np.ndarray, like: np.ndarray, camera: Camera, n_steps: int) -> None:
        spacing = 1.5 * np.sqrt(2 / (n_steps * camera.n_dims))
        self.axes = [Axis.of(numbers[at : at + 2], like[at : at + 2], spacing) for at in (0, 2)]
        self.camera, self.noise = camera, numbers[4]
        sizes = [len(axis.places) for axis in self.axes]
        self._rows = np.indices(sizes).reshape(2, -1)
        self.log_motions, self.logits = self._of_nodes("places")
        self.log_weights = np.sum(self._of_nodes("log_weights"), axis=0)
        self._moments = self._scaled(camera.moments(self.axes[1].places))
        self.coefficients = camera.coefficients(self._moments, self.noise)
        self._slopes: dict[int, np.ndarray] = {}

    def _of_nodes(self, name: str) -> list[np.ndarray]:
        return [getattr(axis, name)[rows] for axis, rows in zip(self.axes, self._rows, strict=True)]

    def _scaled(self, moments: np.ndarray) -> np.ndarray:
        return moments[:, self._rows[1]] * np.exp(self.log_motions)

    def _coefficient_slopes(self, along: int) -> np.ndarray:
        """Differentiate by ln motion (0), the logit (1) or the noise (2)."""
        if along not in self._slopes:
            change = self._moments * (along == 0)
            if along == 1:
                high, low = (self.camera.moments(self.axes[1].places + h) for h in (1e-4, -1e-4))
                change = self._scaled(high - low) / 2e-4
            step = 1j * IMAGINARY_STEP
            moved = self._moments + step * change, self.noise + step * (along == 2)
            self._slopes[along] = self.camera.coefficients(*moved).imag / IMAGINARY_STEP
        return self._slopes[along]

    def posteriors(self, features: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield some rows of ``features``, their log-likelihoods, and their posteriors by node."""
        size = _CELLS_AT_ONCE // len(self.logits) + 1
        for first in range(0, len(features), size):
            rows = slice(first, first + size)
            joint = features[rows] @ self.coefficients
            joint += self.log_weights
            tops = joint.max(axis=1)
            joint -= tops[:, None]
            np.exp(np.maximum(joint, -100, out=joint), out=joint)
            totals = joint.sum(axis=1)
            joint /= totals[:, None]
            yield rows, tops + np.log(totals), joint

    def scores(self, features: np.ndarray, posteriors: np.ndarray, by_noise: bool) -> np.ndarray:
        """Return the slopes of each row's log-likelihood in the state's numbers."""

        def moved(along: int) -> np.ndarray:
            return posteriors * (features @ self._coefficient_slopes(along))

        columns = [
            (moved(along) if self.axes[along].is_moving else posteriors) @ slopes
            for along, slopes in enumerate(self._of_nodes("slopes"))
        ]
        return np.column_stack([*columns, moved(2).sum(axis=1) if by_noise else 0 * features[:, 0]])
