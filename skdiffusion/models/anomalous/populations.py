"""The molecules of one state, on a grid of their motion and their exponent.

ln motion and the logit of alpha / 2 are independent and normal between molecules. A longer track
tells them more exactly, and so needs a finer grid. Along an axis on which molecules differ by
about its spacing or more, the nodes stand still and their weights change with the parameters.
Otherwise seven nodes move with them, which stays exact as the spread vanishes.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from skdiffusion.inference.optimize import IMAGINARY_STEP
from skdiffusion.kernels.memory_chain import N_AGES, prediction_coefficients
from skdiffusion.kernels.spectrum import to_posteriors
from skdiffusion.physics.camera import exposure_fraction
from skdiffusion.physics.modes import MODES

#: What describes a state: the mean and variance of ln motion, those of the logit, and the noise.
N_NUMBERS = 5
_REACH = 4.0  # standard deviations
_MOST_NODES_PER_DEVIATION = 5
_MOVING_DRAWS, _MOVING_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_LARGEST_LOGIT = 9.0  # nearer to alpha = 2, the covariance is singular to rounding
_LOGIT_STEP = 1e-4
_CELLS_AT_ONCE = 2**16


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
        """Return those of ``kernels.memory_chain``, a column for each of ``moments``."""
        return prediction_coefficients(np.ascontiguousarray(moments), noise, self.n_dims)


class Axis(NamedTuple):
    """Nodes along one axis, with the slopes of their places or log weights in mean and variance."""

    places: np.ndarray
    log_weights: np.ndarray
    slopes: np.ndarray
    is_moving: bool

    @classmethod
    def of(cls, normal: np.ndarray, like: float, spacing: float, most: float) -> Self:
        """Weigh nodes for a ``normal``'s mean and variance, spaced for the variance ``like``.

        There are at ``most`` so many in a standard deviation.
        """
        (mean, variance), deviation = normal, np.sqrt(like)
        if deviation == 0:
            return cls(np.array([mean]), np.zeros(1), np.array([[1.0, 0.0]]), True)
        if deviation < 0.75 * spacing:
            slopes = np.column_stack([np.ones(7), _MOVING_DRAWS / (2 * np.sqrt(variance))])
            places = mean + np.sqrt(variance) * _MOVING_DRAWS
            return cls(places, np.log(_MOVING_WEIGHTS / _MOVING_WEIGHTS.sum()), slopes, True)
        coarser = np.ceil(2 * np.log2(deviation / spacing / most))
        spacing *= 2 ** (max(coarser, 0) / 2)
        low, high = (mean + _REACH * np.sqrt(variance) * np.array([-1, 1])) / spacing
        places = spacing * np.arange(np.floor(low), np.ceil(high) + 1)
        pulls = (places - mean) / variance
        log_weights = -pulls * (places - mean) / 2
        log_weights -= np.logaddexp.reduce(log_weights)
        slopes = np.column_stack([pulls, pulls**2 / 2])
        return cls(places, log_weights, slopes - np.exp(log_weights) @ slopes, False)


class Population:
    """The grid of one state, for tracks of up to ``n_steps``.

    ``numbers`` are the state's ``N_NUMBERS``. The nodes are spaced for those of ``like``.
    """

    def __init__(
        self, numbers: np.ndarray, like: np.ndarray, camera: Camera, n_steps: int, fineness: float
    ) -> None:
        spacing = 2 * np.sqrt(2 / (n_steps * camera.n_dims)) / fineness
        most = _MOST_NODES_PER_DEVIATION * fineness
        self.axes = [Axis.of(numbers[at : at + 2], like[at + 1], spacing, most) for at in (0, 2)]
        self.camera, self.noise = camera, numbers[4]
        sizes = [len(axis.places) for axis in self.axes]
        self._rows = np.indices(sizes).reshape(2, -1)
        self.log_motions, self.logits = self._of_nodes("places")
        self.log_weights = np.sum(self._of_nodes("log_weights"), axis=0)
        logits = self.axes[1].places + _LOGIT_STEP * np.array([[0], [1], [-1]])
        own, high, low = np.split(camera.moments(logits.ravel()), 3, axis=1)
        self._moments, self._by_logit = self._scaled(own), (high - low) / (2 * _LOGIT_STEP)
        self.coefficients = camera.coefficients(self._moments, self.noise)
        self._slopes: dict[int, np.ndarray] = {}

    def _of_nodes(self, name: str) -> list[np.ndarray]:
        return [getattr(axis, name)[rows] for axis, rows in zip(self.axes, self._rows, strict=True)]

    def _scaled(self, moments: np.ndarray) -> np.ndarray:
        return moments[:, self._rows[1]] * np.exp(self.log_motions)

    def _coefficient_slopes(self, along: int) -> np.ndarray:
        """Differentiate by ln motion (0), the logit (1) or the noise (2)."""
        if along not in self._slopes:
            change = self._scaled(self._by_logit) if along == 1 else self._moments * (along == 0)
            step = 1j * IMAGINARY_STEP
            moved = self._moments + step * change, self.noise + step * (along == 2)
            self._slopes[along] = self.camera.coefficients(*moved).imag / IMAGINARY_STEP
        return self._slopes[along]

    def posteriors(self, features: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield some rows of ``features``, their log-likelihoods, and their posteriors by node."""
        size = _CELLS_AT_ONCE // len(self.logits) + 1
        for first in range(0, len(features), size):
            rows = slice(first, first + size)
            table = features[rows] @ self.coefficients
            yield rows, to_posteriors(table, self.log_weights), table

    def scores(self, features: np.ndarray, posteriors: np.ndarray, by_noise: bool) -> np.ndarray:
        """Return the slopes of each row's log-likelihood in the state's numbers."""

        def moved(along: int) -> np.ndarray:
            return posteriors * (features @ self._coefficient_slopes(along))

        columns = [
            (moved(along) if self.axes[along].is_moving else posteriors) @ slopes
            for along, slopes in enumerate(self._of_nodes("slopes"))
        ]
        return np.column_stack([*columns, moved(2).sum(axis=1) if by_noise else 0 * features[:, 0]])
