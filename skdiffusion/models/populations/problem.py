"""The search for populations of free diffusion, as rows of (log weight, motion, noise)."""

import numpy as np
from scipy.special import log_softmax, softmax

from skdiffusion.estimators.base import Noise
from skdiffusion.inference.mixture_em import MixtureProblem, as_rows
from skdiffusion.inference.optimize import Bounds, Optimum, bounded_step
from skdiffusion.models.populations.likelihood import FreeChunk, joint_log_density
from skdiffusion.models.quality import kuiper_test, quality_from_chi_square
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.models.survey import Survey
from skdiffusion.runtime.chunks import Chunks


class FreeMixtureProblem(MixtureProblem):
    """Populations of free diffusion in ``FreeChunk``s; ``steps`` serve the selection table."""

    patience = 2

    def __init__(
        self, chunks: Chunks, survey: Survey, noise: Noise, blur: float, steps: Chunks
    ) -> None:
        self.chunks, self.steps, self.blur = chunks, steps, blur
        self.total_weight, self.n_observations = survey.n_tracks, survey.n_steps
        self.limits = Bounds(
            np.array([noise.motion_floor, noise.lower]), np.array([np.inf, noise.upper])
        )

    def statistics(self, rows: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """Run the E-step over all the data."""
        return self.chunks.sum(FreeChunk.statistics, rows, self.blur)

    def starts(self, smaller: np.ndarray | None, random: np.random.RandomState) -> list[np.ndarray]:
        """Start from a typical step, or split a population."""
        if smaller is None:
            return [np.array([0.0, 1.0, 0.1])]
        rows = as_rows(smaller)
        # Splitting multiplies, so lift what is zero.
        rows[:, 1] = np.maximum(rows[:, 1], 0.01 * min(rows[:, 1:].sum(axis=1).min(), 1))
        rows[:, 2] = np.maximum(rows[:, 2], 0.01 * rows[:, 1])
        return self.grown(rows.ravel(), random)

    def splits(self, row: np.ndarray, random: np.random.RandomState) -> list[np.ndarray]:
        """Split by the size of the steps, and by the balance of motion and noise."""
        size, balance = random.uniform(1.3, 1.7), random.uniform(1.5, 2.0)
        if self.limits.free[1]:
            return [np.array([size, size]), np.array([balance, 1 / size])]
        return [np.array([size, 1.0]), np.array([balance**2, 1.0])]

    def last_digits(self, parameters: np.ndarray) -> np.ndarray:
        """Take one plain Newton step from a converged fit, unless it would go anywhere far."""
        curvature = self.evaluate(parameters)
        bounds = self.bounds(parameters)
        trial = bounded_step(parameters, curvature.gradient, curvature.observed, bounds)
        is_near = trial is not None and np.allclose(trial, parameters, rtol=1e-4, atol=0)
        return trial if trial is not None and is_near else parameters

    def criteria(self, optimum: Optimum, row: dict[str, float]) -> dict[str, float]:
        """Add the integrated completed likelihood and Kuiper's statistic."""
        rows = as_rows(optimum.parameters)
        doubt, quality, weights = zip(
            *self.steps.map(_assess, rows, self.blur, self.total_weight), strict=True
        )
        test = kuiper_test(np.concatenate(quality), np.concatenate(weights))
        icl = row["bic"] + 2 * sum(doubt)
        return {"icl": icl, "kuiper": test.statistic, "kuiper_pvalue": test.pvalue}

    def step_fractions(
        self, rows: np.ndarray, covariance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the fractions of steps, and the joint covariance of the parameters and them.

        A fraction varies because the tracks do, and through the parameters that assign them.
        """
        counts, slopes, products = self.chunks.sum(_step_moments, rows, self.blur)
        fractions = counts / counts.sum()
        centring = (np.eye(len(rows)) - fractions[:, None]) / counts.sum()
        through_parameters = slopes @ covariance / counts.sum()
        influence = np.hstack([through_parameters, centring])
        cross = influence @ products[:, : rows.size] @ covariance
        own = influence @ products @ influence.T
        return fractions, np.block([[covariance, cross.T], [cross, own]])


def _step_moments(
    chunk: FreeChunk, rows: np.ndarray, blur: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sum the steps per component, their derivatives, and the products of scores and steps."""
    terms = chunk.terms(rows[:, 1:], blur)
    shares = softmax(rows[:, 0] + terms[:, :, 0], axis=1)
    terms[:, :, 0] = 1
    own = shares[:, :, None] * terms[:, :, :3]
    steps = shares * chunk.n_steps[:, None]
    scores = own.reshape(len(own), rows.size)
    slopes = -(chunk.weights * steps.T) @ scores
    within = ((chunk.weights * chunk.n_steps) @ scores).reshape(-1, 3)
    slopes.reshape(len(rows), -1, 3)[np.diag_indices(len(rows))] += within
    joint = np.hstack([scores, steps])
    joint[:, : rows.size : 3] -= np.exp(rows[:, 0])
    return chunk.weights @ steps, slopes, (chunk.weights * joint.T) @ joint


def lone_components(rows: np.ndarray, n_tracks: float) -> np.ndarray:
    """Mark components of a single track that have wider steps than every real population."""
    lone = softmax(rows[:, 0]) * n_tracks < 1.5
    widths = rows[:, 1] + 2 * rows[:, 2]
    return lone & (widths > widths[~lone].max(initial=0)) & ~lone.all()


def _judge(
    chunk: StepChunk, rows: np.ndarray, blur: float, n_tracks: float
) -> tuple[np.ndarray, np.ndarray]:
    joint, chi_square = joint_log_density(chunk, rows, blur)
    # An outlier must not vouch for itself.
    best = np.where(lone_components(rows, n_tracks), -np.inf, joint).argmax(axis=1)
    return joint, quality_from_chi_square(chi_square[np.arange(len(best)), best], chunk.sizes)


def mixture_quality(chunk: StepChunk, rows: np.ndarray, blur: float, n_tracks: float) -> np.ndarray:
    """Return each track's quality factor in its most probable population."""
    return _judge(chunk, rows, blur, n_tracks)[1]


def _assess(
    chunk: StepChunk, rows: np.ndarray, blur: float, n_tracks: float
) -> tuple[float, np.ndarray, np.ndarray]:
    joint, quality = _judge(chunk, rows, blur, n_tracks)
    counted = chunk.weights > 0
    doubt = -chunk.weights @ log_softmax(joint, axis=1).max(axis=1)
    return doubt, quality[counted], chunk.weights[counted]
