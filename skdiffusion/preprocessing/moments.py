"""Second moments of tracks, by lag, which respect gaps."""

from typing import NamedTuple

import numpy as np

from skdiffusion.containers.ragged import offsets_from_lengths
from skdiffusion.containers.steps import Steps
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.kernels.pairs import pair_moments


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Divide, with NaN wherever the denominator is not positive."""
    out = np.full(np.broadcast(numerator, denominator).shape, np.nan)
    return np.divide(numerator, denominator, out=out, where=denominator > 0)


class PairMoments(NamedTuple):
    """The sums of ``kernels.pairs.pair_moments``, each shaped (n_groups, max_lag + 1)."""

    sums: np.ndarray
    counts: np.ndarray
    squares: np.ndarray
    crosses: np.ndarray
    count_squares: np.ndarray
    excess_lags: np.ndarray

    @property
    def lags(self) -> np.ndarray:
        """The mean lag of the pairs: a whole number, unless the times are uneven."""
        return np.arange(self.counts.shape[1]) + self.excess_lags / np.maximum(self.counts, 1)

    @property
    def means(self) -> np.ndarray:
        """The mean over all pairs; NaN where there are none."""
        return ratio(self.sums, self.counts)

    @property
    def errors(self) -> np.ndarray:
        """The mean's standard error from the scatter between runs; NaN if there is only one."""
        means = self.means
        scatter = self.squares - 2 * means * self.crosses + means**2 * self.count_squares
        return np.sqrt(ratio(np.abs(scatter), self.counts**2 - self.count_squares))


def _moments(
    values: np.ndarray,
    frames: np.ndarray,
    runs: tuple[np.ndarray, ...],
    max_lag: int,
    products: bool,
) -> PairMoments:
    starts, stops, groups = (np.array(item, dtype=np.int64) for item in runs)
    moments = np.zeros((6, groups.max(initial=0) + 1, max_lag + 1))
    values, frames = values.view(), frames.view()
    values.flags.writeable = frames.flags.writeable = False  # so that one compilation serves all
    pair_moments(values, frames, starts, stops, groups, products, moments)
    return PairMoments(*moments)


def lag_unit(tracks: Trajectories) -> float:
    """Return the seconds in a lag of 1: a frame or, with uneven times, the median wait."""
    waits = Steps(tracks).durations.values if tracks.has_uneven_times else np.empty(0)
    return float(np.median(waits)) if len(waits) else tracks.dt or 1.0


def mean_frame(tracks: Trajectories) -> float:
    """Return the mean length of a point's frame, in the unit of ``Steps.durations``."""
    waits = Steps(tracks).durations.values if tracks.has_uneven_times else np.empty(0)
    return float(np.mean(waits)) if len(waits) else 1.0


def squared_displacements(
    tracks: Trajectories,
    max_lag: int,
    groups: np.ndarray,
    runs: tuple[np.ndarray, np.ndarray] | None = None,
) -> PairMoments:
    """Sum squared displacements within each track, or each run of points, by its group."""
    offsets = tracks.positions.offsets
    starts, stops = runs or (offsets[:-1], offsets[1:])
    clock = tracks.frames.values
    if tracks.has_uneven_times:
        clock = tracks.times.values / lag_unit(tracks)
    return _moments(tracks.values, clock, (starts, stops, groups), max_lag, False)


def step_products(tracks: Trajectories, max_lag: int, groups: np.ndarray) -> PairMoments:
    """Sum dot products of one-frame steps within each track, by its group.

    With uneven times all steps count, and the lag is the number of steps between them.
    """
    steps = Steps(tracks)
    single = (steps.durations.values == 1) | tracks.has_uneven_times
    offsets = offsets_from_lengths(single)[steps.durations.offsets]
    frames = tracks.frames.values[tracks._step_starts()][single]
    return _moments(
        steps.values[single], frames, (offsets[:-1], offsets[1:], groups), max_lag, True
    )


def covariance_sums(tracks: Trajectories) -> np.ndarray:
    """Return five rows: each track's steps, frames, squares, neighbouring steps and their products.

    Squares and products are per axis. Unlike in ``step_products``, steps across gaps count too.
    """
    steps = Steps(tracks)
    moves, ragged = steps.values, steps.durations
    products = np.einsum("ij,ij->i", moves, np.roll(moves, 1, axis=0))
    products[ragged.offsets[:-1][ragged.lengths > 0]] = 0
    squares, products = (
        ragged.with_values(x / tracks.n_dims).sums() for x in ((moves**2).sum(1), products)
    )
    return np.array(
        [ragged.lengths, ragged.sums(), squares, np.maximum(ragged.lengths - 1, 0), products]
    )


def covariance_estimates(sums: np.ndarray, blur: float) -> tuple[np.ndarray, np.ndarray]:
    """Return D per frame and the error variance from ``covariance_sums``; both can be < 0."""
    n_steps, n_frames, squares, n_pairs, products = sums
    covariance = ratio(products, n_pairs)
    motion = ratio(squares + 2 * n_steps * covariance, n_frames)
    return motion / 2, motion * blur - covariance
