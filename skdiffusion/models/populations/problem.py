"""The search for populations of free diffusion."""

import numpy as np
from scipy.special import entr, softmax

from skdiffusion.inference.mixture_em import MixtureProblem, Statistics, weights_parameter
from skdiffusion.inference.optimize import Optimum, bounded_step
from skdiffusion.inference.parameters import Parameter, Values
from skdiffusion.kernels.mixture import GRADIENT, VALUE
from skdiffusion.models.noise import Noise
from skdiffusion.models.populations.likelihood import FreeChunk, joint_log_density
from skdiffusion.models.quality import kuiper_test, quality_from_chi_square
from skdiffusion.models.step_chunk import StepChunk
from skdiffusion.models.survey import Survey
from skdiffusion.physics.quantities import DIFFUSION, LOCALIZATION_ERROR
from skdiffusion.runtime.chunks import Chunks


def population_parameters(noise: Noise, n_tracks: float = 1) -> tuple[Parameter, ...]:
    """Declare the parameters of a mixture."""
    return (
        weights_parameter(n_tracks),
        Parameter("motion", DIFFUSION, 1, lower=noise.motion_floor, start=1.0, is_sorted=True),
        Parameter("noise", LOCALIZATION_ERROR, 1, lower=noise.lower, upper=noise.upper, start=0.1),
    )


class FreeMixtureProblem(MixtureProblem):
    """Populations of free diffusion in ``FreeChunk``s; ``steps`` serve the selection table."""

    patience = 2
    trial_iterations, trial_tol = 7, 0.05

    def __init__(
        self, chunks: Chunks, survey: Survey, noise: Noise, blur: float, steps: Chunks
    ) -> None:
        self.chunks, self.steps, self.blur, self.fits_noise = chunks, steps, blur, noise.is_free
        self.total_weight, self.n_observations = survey.n_tracks, survey.n_steps
        self.parameters = population_parameters(noise, survey.n_tracks)

    def statistics(self, values: Values) -> Statistics:
        """Run the E-step over all the data."""
        return self.chunks.sum(FreeChunk.statistics, values, self.blur)

    def starts(self, smaller: Values | None, random: np.random.RandomState) -> list[Values]:
        """Start from a typical step, or split a population."""
        if smaller is None:
            return [self.space(1).start]
        # Splitting multiplies, so lift what is zero.
        narrowest = min((smaller["motion"] + smaller["noise"]).min(), 1)
        motion = np.maximum(smaller["motion"], 0.01 * narrowest)
        noise = np.maximum(smaller["noise"], 0.01 * motion)
        return self.grown(smaller | {"motion": motion, "noise": noise}, random)

    def splits(self, random: np.random.RandomState) -> list[dict[str, float]]:
        """Split by the size of the steps, and by the balance of motion and noise."""
        size, balance = random.uniform(1.3, 1.7), random.uniform(1.5, 2.0)
        if self.fits_noise:
            return [{"motion": size, "noise": size}, {"motion": balance, "noise": 1 / size}]
        return [{"motion": size}, {"motion": balance**2}]

    def _order(self, values: Values) -> np.ndarray:
        if self.given.fixed:
            return super()._order(values)
        return np.lexsort((values["noise"], values["motion"]))

    def last_digits(self, values: Values) -> Values:
        """Take one plain Newton step from a converged fit, unless it would go anywhere far."""
        space = self.space_of(values)
        vector = space.pack(values)
        curvature = self.evaluate(space, vector)
        trial = bounded_step(vector, curvature.gradient, curvature.observed, space.bounds)
        if trial is None or not np.allclose(trial, vector, rtol=1e-4, atol=0):
            return values
        return space.unpack(trial)

    def criteria(self, optimum: Optimum[Values], row: dict[str, float]) -> dict[str, float]:
        """Add the integrated completed likelihood and Kuiper's statistic."""
        return fit_criteria(
            self.steps.map(_assess, optimum.parameters, self.blur, self.total_weight), row
        )

    def step_fractions(
        self, values: Values, covariance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the fractions of steps, and the joint covariance of the parameters and them."""
        moments = self.chunks.sum(_step_moments, values, self.blur)
        return fractions_with_covariance(moments, covariance)


def fit_criteria(
    assessments: list[tuple[float, np.ndarray, np.ndarray]], row: dict[str, float]
) -> dict[str, float]:
    """Return ICL and Kuiper's test from each chunk's entropy, quality factors and weights."""
    entropy, quality, weights = zip(*assessments, strict=True)
    test = kuiper_test(np.concatenate(quality), np.concatenate(weights))
    icl = row["bic"] + 2 * sum(entropy)
    return {"icl": icl, "kuiper": test.statistic, "kuiper_pvalue": test.pvalue}


def fractions_with_covariance(
    moments: tuple[np.ndarray, np.ndarray, np.ndarray], covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fractions of steps, and the joint covariance of the parameters and them.

    A fraction varies because the tracks do, and through the parameters that assign them.
    """
    counts, slopes, products = moments
    fractions = counts / counts.sum()
    centring = (np.eye(len(counts)) - fractions[:, None]) / counts.sum()
    through_parameters = slopes @ covariance / counts.sum()
    influence = np.hstack([through_parameters, centring])
    cross = influence @ products[:, : len(covariance)] @ covariance
    own = influence @ products @ influence.T
    return fractions, np.block([[covariance, cross.T], [cross, own]])


def _step_moments(
    chunk: FreeChunk, values: Values, blur: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sum the steps per component, their derivatives, and the products of scores and steps."""
    terms, n_components = chunk.terms(values, blur), len(values["weights"])
    shares = softmax(np.log(values["weights"]) + terms[..., VALUE], axis=1)
    by_weight, by_others = shares[..., None], shares[..., None] * terms[..., GRADIENT]
    size = n_components * (1 + by_others.shape[-1])
    scores = np.concatenate([by_weight, by_others], axis=-1).reshape(-1, size)
    steps = shares * chunk.n_steps[:, None]
    slopes = -(chunk.weights * steps.T) @ scores
    within = ((chunk.weights * chunk.n_steps) @ scores).reshape(n_components, -1)
    slopes.reshape(n_components, *within.shape)[np.diag_indices(n_components)] += within
    centred = np.concatenate([by_weight - values["weights"][:, None], by_others], axis=-1)
    joint = np.hstack([centred.reshape(-1, size), steps])
    return chunk.weights @ steps, slopes, (chunk.weights * joint.T) @ joint


def lone_components(values: Values, n_tracks: float) -> np.ndarray:
    """Mark components of a single track that have wider steps than every real population."""
    lone = values["weights"] / values["weights"].sum() < 1.5 / n_tracks
    widths = values["motion"] + 2 * values["noise"]
    return lone & (widths > widths[~lone].max(initial=0)) & ~lone.all()


def _judge(
    chunk: StepChunk, values: Values, blur: float, n_tracks: float
) -> tuple[np.ndarray, np.ndarray]:
    joint, chi_square = joint_log_density(chunk, values, blur)
    # A component of one outlying track would always find that track typical.
    best = np.where(lone_components(values, n_tracks), -np.inf, joint).argmax(axis=1)
    return joint, quality_from_chi_square(chi_square[np.arange(len(best)), best], chunk.sizes)


def mixture_quality(chunk: StepChunk, values: Values, blur: float, n_tracks: float) -> np.ndarray:
    """Return each track's quality factor in its most probable population."""
    return _judge(chunk, values, blur, n_tracks)[1]


def _assess(
    chunk: StepChunk, values: Values, blur: float, n_tracks: float
) -> tuple[float, np.ndarray, np.ndarray]:
    chunk = chunk.take(np.flatnonzero(chunk.weights))
    joint, quality = _judge(chunk, values, blur, n_tracks)
    return chunk.weights @ entr(softmax(joint, axis=1)).sum(axis=1), quality, chunk.weights
