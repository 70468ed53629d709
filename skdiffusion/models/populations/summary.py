"""What one population's likelihood needs of any number of tracks with gaps or errors of their own.

In the right basis a track's steps are independent, with variances ``motion + ratio * noise``. So
the likelihood of all tracks is a sum over ratios, which a fixed grid of made-up one-step tracks can
imitate. They are fitted to its value and two derivatives, at a dozen balances of motion and noise.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lstsq
from scipy.special import expit

from skdiffusion.kernels.mixture import EXPECTED, N_TERMS, VALUE
from skdiffusion.models.populations.likelihood import FreeChunk

# Logarithms of noise over motion. The first and last stand for no noise and no motion.
_BALANCES = np.array([-20, -4.5, -2.7, -1.2, 0.2, 1.6, 3.1, 4.8, 6.8, 9, 12, 30])
_ANCHORS = {"motion": expit(-_BALANCES), "noise": expit(_BALANCES)}
_RATIOS = np.exp(np.arange(-14.0, 6.0, 0.6))


class IrregularSums(NamedTuple):
    """The summed terms of ``kernels.mixture`` at each anchor, and the number of steps."""

    terms: np.ndarray
    n_steps: float

    @classmethod
    def of(cls, chunk: FreeChunk, blur: float) -> Self:
        """Sum over the tracks that have no sine spectrum."""
        weights = chunk.irregular.weights
        terms = chunk.without_spectra().terms(_ANCHORS, blur)
        return cls(np.tensordot(weights, terms, 1), weights @ chunk.irregular.lengths)

    def __add__(self, other: Self) -> Self:  # type: ignore[override]
        return type(self)(self.terms + other.terms, self.n_steps + other.n_steps)

    def imitation(self, blur: float, like: FreeChunk) -> tuple[FreeChunk, float]:
        """Return the made-up tracks, and the constant that their log-likelihood lacks."""
        ones, roughness = np.ones(len(_RATIOS), np.int64), _RATIOS / (2 + 2 * blur * _RATIOS)

        no_tracks = like.irregular.take(np.arange(0))

        def tracks(weights: np.ndarray, powers: np.ndarray) -> FreeChunk:
            return FreeChunk(0, weights, powers, roughness, ones, ones, no_tracks)

        # Every term is linear in each track's weight, and in its weight times its power.
        at_rest, moving = (
            tracks(1.0 * ones, power * ones).terms(_ANCHORS, blur) for power in (0.0, 1.0)
        )
        constant = np.zeros_like(at_rest[:1])
        constant[..., VALUE] = 1
        by_motion, _, by_noise = np.sqrt(self.n_steps / self.terms[:, EXPECTED].clip(min=1e-100)).T
        second = [by_motion**2, by_motion * by_noise, by_noise**2]
        sizes = np.column_stack([np.ones(len(_BALANCES)), by_motion, by_noise, *second, *second])
        design = (np.concatenate([at_rest, moving - at_rest, constant]) * sizes).reshape(
            -1, len(_BALANCES) * N_TERMS
        )
        norms = np.linalg.norm(design, axis=1)
        fit = (
            lstsq(design.T / norms, (self.terms * sizes).ravel(), 1e-13, lapack_driver="gelsy")[0]
            / norms
        )
        weights, weighted_powers = fit[:-1].reshape(2, -1)
        return tracks(weights, weighted_powers / weights), float(fit[-1])
