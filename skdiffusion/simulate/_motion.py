"""Sub-step increments of each kind of motion, and the switches between them.

Nothing here uses a formula that the estimators use, so each can check the other.
"""

import numpy as np
from scipy import fft

from skdiffusion.containers.ragged import Ragged, offsets_from_lengths, run_indices


def draw_states(weights: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Draw ``count`` states from one row of weights, or from a row for each."""
    totals = np.cumsum(weights, axis=-1)
    if not (totals[..., -1] > 0).all() or totals.shape[:-1] not in ((), (count,)):
        raise ValueError("weights must be one row, or one for each track, and not all zero.")
    draws = random.random(count) * totals[..., -1]
    if totals.ndim == 1:
        return np.searchsorted(totals, draws, side="right")
    return (totals <= draws[:, None]).sum(axis=1)


def switching_states(
    initial: np.ndarray,
    n_substeps: np.ndarray,
    exits: np.ndarray,
    substeps_per_frame: int,
    continuous: bool,
    random: np.random.Generator,
    sizes: np.ndarray | None = None,
) -> np.ndarray:
    """Return the state of every sub-step, with the tracks end to end.

    ``exits[i, j]`` is the rate per frame from i to j or, unless ``continuous``, the probability of
    that switch at the end of a frame. Its diagonal is zero. Sub-steps may have ``sizes`` other
    than 1.
    """
    leaving = exits.sum(axis=1)
    choices = np.cumsum(exits, axis=1)
    offsets = offsets_from_lengths(n_substeps)
    changes = np.zeros(offsets[-1], dtype=np.int16)
    tracks = np.flatnonzero(leaving[initial] > 0)
    states, clocks = initial.copy(), np.zeros(len(initial))
    edges = None if sizes is None else np.append(0, np.cumsum(sizes))
    middles = None if edges is None else (edges[1:] + edges[:-1]) / 2
    while len(tracks):
        rate = leaving[states[tracks]]
        waits = random.exponential(1 / rate) if continuous else random.geometric(rate.clip(max=1))
        clocks[tracks] += waits * float(substeps_per_frame)
        if edges is None or middles is None:
            reached = np.minimum(clocks[tracks], n_substeps[tracks])
            places = offsets[tracks] + np.rint(reached).astype(np.int64)
        else:
            places = middles.searchsorted(edges[offsets[tracks]] + clocks[tracks])
        is_within = places < offsets[tracks + 1]
        tracks, places = tracks[is_within], places[is_within]
        old = states[tracks]
        new = (choices[old] <= (random.random(len(old)) * leaving[old])[:, None]).sum(axis=1)
        changes[places] += new - old
        states[tracks] = new
        tracks = tracks[leaving[new] > 0]
    changes[offsets[:-1]] += initial - np.concatenate([[0], states[:-1]])
    return np.cumsum(changes, dtype=np.int16)


def confine(
    increments: np.ndarray, lengths: np.ndarray, size: float, random: np.random.Generator
) -> np.ndarray:
    """Reflect consecutive runs of free increments in boxes, each entered at a random place."""
    ends = np.cumsum(increments, axis=0)
    first = offsets_from_lengths(lengths)[:-1]
    entries = random.uniform(0, size, (len(lengths), increments.shape[1]))
    ends += np.repeat(entries - (ends - increments)[first], lengths, axis=0)

    def fold(positions: np.ndarray) -> np.ndarray:
        return np.abs((positions + size) % (2 * size) - size)

    return fold(ends) - fold(ends - increments)


def fractional_covariances(alpha: float, count: int) -> np.ndarray:
    """Return the first covariances of unit steps of fractional Brownian motion."""
    lags = np.arange(float(count))
    return ((lags + 1) ** alpha + np.abs(lags - 1) ** alpha) / 2 - lags**alpha


def stationary_noise(
    lengths: np.ndarray, covariances: np.ndarray, n_dims: int, random: np.random.Generator
) -> np.ndarray:
    """Return consecutive, independent runs of Gaussian noise with the given covariances.

    Each is cut from a circular process (Davies and Harte's method). Covariances that go on for
    ever must be given up to twice the longest run.
    """
    noise = np.empty((lengths.sum(), n_dims))
    shortest = len(covariances) if len(covariances) <= 64 else 1
    sizes = 2 ** np.ceil(np.log2(np.maximum(lengths, shortest))).astype(int)
    for size in np.unique(sizes):
        spectrum = fft.dct(covariances, type=1, n=size + 1).clip(min=0)
        chosen = sizes == size
        white = random.standard_normal((chosen.sum(), n_dims, 2 * size))
        runs = fft.irfft(fft.rfft(white) * np.sqrt(spectrum))[:, :, :size].transpose(0, 2, 1)
        noise[np.repeat(chosen, lengths)] = runs[np.arange(size) < lengths[chosen, None]]
    return noise


def positions_of(steps: np.ndarray, frames: Ragged) -> Ragged:
    """Add up steps into tracks that start at the origin and have a point in each of ``frames``."""
    increments = np.zeros((len(frames.values), steps.shape[1]))
    increments[run_indices(frames.offsets[:-1] + 1, np.maximum(frames.lengths - 1, 0))] = steps
    positions = np.cumsum(increments, axis=0)
    return frames.with_values(positions - positions[np.repeat(frames.offsets[:-1], frames.lengths)])
