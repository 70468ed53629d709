"""Populations of free diffusion: prepared chunks, and the functions mapped over them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import fft
from scipy.special import logsumexp, softmax

from skdiffusion.containers.ragged import Ragged, offsets_from_lengths, run_indices
from skdiffusion.inference.parameters import Values
from skdiffusion.kernels.elementary import LOG_TWO_PI
from skdiffusion.kernels.mixture import N_TERMS, mixture_statistics
from skdiffusion.kernels.sine_spectra import spectral_terms
from skdiffusion.kernels.tridiagonal import tridiagonal_parts, tridiagonal_terms
from skdiffusion.models.step_chunk import StepChunk


def _roughness(lengths: np.ndarray) -> np.ndarray:
    """Return 1 - cos(k pi / (N + 1)) for k = 1..N, for each length N in turn."""
    modes = run_indices(np.ones_like(lengths), lengths)
    return 2 * np.sin(modes * np.pi / np.repeat(2 * (lengths + 1), lengths)) ** 2


@dataclass(frozen=True)
class FreeChunk:
    """Tracks that count in a fit: the regular ones as sine spectra by length, then the others.

    The type-I sine transform makes the steps of a regular track independent whatever the
    parameters are, so it is done once and only its squares are kept.
    """

    first: int
    weights: np.ndarray
    powers: np.ndarray
    roughness: np.ndarray
    lengths: np.ndarray  # distinct
    counts: np.ndarray
    irregular: StepChunk

    @classmethod
    def of(cls, chunk: StepChunk) -> Self:
        """Transform one chunk."""
        counted, is_regular, n_steps = chunk.weights > 0, chunk.is_regular, chunk.lengths
        order = np.argsort(n_steps, kind="stable")
        regular = chunk.take(order[(counted & is_regular)[order]])
        irregular = chunk.take(order[(counted & ~is_regular)[order]][::-1])
        lengths, counts = np.unique(regular.lengths, return_counts=True)
        powers = np.empty(len(regular.steps))
        edges = offsets_from_lengths(lengths * counts)
        for count, start, stop in zip(counts, edges, edges[1:], strict=False):
            group = regular.steps[start:stop].reshape(count, -1, chunk.steps.shape[1])
            spectra = fft.dst(group, type=1, axis=1, norm="ortho")
            powers[start:stop] = np.einsum("mkd,mkd->mk", spectra, spectra).ravel()
        weights = np.concatenate([regular.weights, irregular.weights])
        return cls(chunk.first, weights, powers, _roughness(lengths), lengths, counts, irregular)

    @property
    def n_steps(self) -> np.ndarray:
        """Steps in each track."""
        return np.concatenate([np.repeat(self.lengths, self.counts), self.irregular.lengths])

    def terms(self, values: Values, blur: float) -> np.ndarray:
        """Return the terms of ``kernels.mixture`` for each track and component."""
        return self._terms_by_component(values, blur).transpose(2, 0, 1)

    def _terms_by_component(self, values: Values, blur: float) -> np.ndarray:
        components = _components(values)
        terms = np.empty((len(components), N_TERMS, len(self.weights)))
        if len(self.lengths):
            spectra = self.powers, self.roughness, self.lengths, self.counts
            spectral_terms(*spectra, self.irregular.steps.shape[1], blur, components, terms)
        if len(self.irregular.weights):
            tridiagonal_terms(*self.irregular.arrays, blur, components[None], terms)
        return terms

    def without_spectra(self) -> Self:
        """Return only the tracks that have no sine spectrum."""
        none = self.lengths[:0]
        return replace(self, weights=self.irregular.weights, lengths=none, counts=none)

    def statistics(
        self, values: Values, blur: float
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """Run the E-step."""
        terms = self._terms_by_component(values, blur)
        return mixture_statistics(terms, np.log(values["weights"]), self.weights)


def _components(values: Values) -> np.ndarray:
    """Return a row of motion and noise per component, as the kernels take them."""
    return np.array([values["motion"], values["noise"]]).T.copy()


def one_population(motion: Any, noise: Any) -> Values:
    """Return a mixture of one component."""
    return {"weights": np.ones(1), "motion": np.reshape(motion, 1), "noise": np.reshape(noise, 1)}


def pooled_spectra(chunks: list[FreeChunk]) -> FreeChunk:
    """Return what one population's likelihood needs of the regular tracks: a mean per length."""
    n_steps = np.concatenate([np.repeat(chunk.lengths, chunk.counts) for chunk in chunks])
    weights = np.concatenate([chunk.weights[: chunk.counts.sum()] for chunk in chunks])
    powers = np.concatenate([chunk.powers for chunk in chunks])
    lengths, groups = np.unique(n_steps, return_inverse=True)
    totals = np.bincount(groups, weights).astype(float)
    slots = run_indices(offsets_from_lengths(lengths)[groups], n_steps)
    means = np.bincount(slots, powers * np.repeat(weights / totals[groups], n_steps)).astype(float)
    no_tracks = chunks[0].irregular.take(np.arange(0))
    no_tracks = replace(no_tracks, variances=no_tracks.variances[:0].copy())
    ones = np.ones_like(lengths)
    return FreeChunk(0, totals, means, _roughness(lengths), lengths, ones, no_tracks)


def free_parts(
    chunk: StepChunk, tracks: np.ndarray, parameters: np.ndarray, blur: float
) -> np.ndarray:
    """Return the log determinants and chi-squares of ``tracks``, at a row of parameters each."""
    return tridiagonal_parts(*chunk.arrays, blur, tracks, parameters, np.empty((0, 0)))


def log_density(parts: np.ndarray, sizes: np.ndarray | float) -> np.ndarray:
    """Return the Gaussian log density from the log determinant and the chi-square."""
    return -0.5 * (sizes * LOG_TWO_PI + parts[0] + parts[1])


def joint_log_density(
    chunk: StepChunk, values: Values, blur: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return log(weight times density) and the chi-square, by track and component."""
    tracks = np.arange(len(chunk.weights))
    parts = np.stack(
        [
            free_parts(chunk, tracks, np.tile(row, (len(tracks), 1)), blur)
            for row in _components(values)
        ],
        axis=-1,
    )
    log_weights = np.log(np.maximum(values["weights"], 1e-300))
    return log_weights + log_density(parts, chunk.sizes[:, None]), parts[1]


def mixture_scores(chunk: StepChunk, values: Values, blur: float) -> np.ndarray:
    """Return each track's log density under a mixture, in the data's units."""
    total = logsumexp(joint_log_density(chunk, values, blur)[0], axis=1)
    return np.where(chunk.lengths > 0, chunk.in_data_units(total), 0.0)


def whitened_steps(chunk: StepChunk, values: Values, blur: float) -> Ragged:
    """Return each track's steps, whitened under its most probable component."""
    best = joint_log_density(chunk, values, blur)[0].argmax(axis=1)
    whitened = np.empty_like(chunk.steps)
    parameters = _components(values)[best]
    tridiagonal_parts(*chunk.arrays, blur, np.arange(len(best)), parameters, whitened)
    return chunk.ragged(whitened)


def memberships(chunk: StepChunk, values: Values, blur: float) -> np.ndarray:
    """Return the probability of each population for each track."""
    return softmax(joint_log_density(chunk, values, blur)[0], axis=1)
