"""Tracks from a fitted model-free mixture, whose states are known only by their covariances."""

from typing import Any

import numpy as np

from skdiffusion.containers.clock import require_frames
from skdiffusion.containers.ragged import Ragged, offsets_from_lengths
from skdiffusion.containers.steps import Steps
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.simulate._camera import Schedule, random_generator
from skdiffusion.simulate._motion import (
    draw_states,
    positions_of,
    stationary_noise,
    switching_states,
)


def make_moving_average_tracks(
    model: tuple[np.ndarray, np.ndarray, np.ndarray],
    bin_size: int | None,
    stride: int,
    plan: tuple[int, Any, Trajectories | None],
    n_dims: int,
    random_state: Any,
) -> tuple[Trajectories, np.ndarray | Ragged]:
    """Return tracks and their states: one per step with bins, else one per track.

    ``model`` is the covariances at lags of ``stride`` frames, the weights and the transitions
    between bins. ``plan`` is the number of tracks, their points, and a template.
    """
    covariances, weights, transmat = model
    n_tracks, n_points, like = plan
    if like is not None:
        require_frames(like, "Simulating from covariances", "those are given by whole lags")
    random = random_generator(random_state)
    frames = Schedule.plan(n_tracks, n_points, 0.0, like, random).frames
    empty = Trajectories(frames.with_values(np.zeros((len(frames.values), n_dims))), frames=frames)
    steps = Steps(empty, bin_size)
    lags = -(-steps.durations.values // stride)
    numbers = steps.pieces
    begins = np.isin(np.arange(len(lags)), numbers.run_starts())
    counts = np.maximum(numbers.with_values(begins).sums().astype(np.int64), 1)
    initial = draw_states(weights, len(counts), random)
    exits = transmat * (1 - np.eye(len(transmat)))
    states = switching_states(initial, counts, exits, 1, False, random).astype(np.int64)
    step_states = states[offsets_from_lengths(counts)[numbers.owners] + numbers.values]

    moves = np.zeros_like(steps.values)
    for state, row in enumerate(covariances):
        mine = step_states == state
        if mine.any():
            runs = np.add.reduceat(lags[mine], np.flatnonzero(begins[mine]))
            noise = stationary_noise(runs, row, n_dims, random)
            moves[mine] = np.add.reduceat(noise, offsets_from_lengths(lags[mine])[:-1])
    clock = frames if like is not None else frames.with_values(frames.values * stride)
    tracks = empty._replace(positions=positions_of(moves, frames), frames=clock)
    return tracks, initial if bin_size is None else numbers.with_values(step_states)
