"""The frames of simulated tracks, and how a camera sees the paths behind them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from skdiffusion.containers.checks import check_count, check_positive
from skdiffusion.containers.ragged import Ragged, offsets_from_lengths, run_indices
from skdiffusion.containers.steps import Steps
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.physics.camera import FULL_EXPOSURE_BLUR, check_blur

# Every frame of a gap is simulated, so the gaps of a template are shortened to this.
LONGEST_GAP = 100


def random_generator(random_state: Any) -> np.random.Generator:
    """Accept scikit-learn's ``random_state``, or a NumPy generator."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))


@dataclass(frozen=True)
class Schedule:
    """Which frames of each track are seen. Frames count from 0 in every track."""

    frames: Ragged
    spans: np.ndarray  # frames from the first to the last, seen or not
    #: With uneven times each point has a frame, and this is its length in seconds.
    waits: Ragged | None = None

    @classmethod
    def plan(
        cls,
        n_tracks: int,
        n_points: Any,
        missing: float,
        like: Trajectories | None,
        random: np.random.Generator,
        bleaching: float = 0.0,
    ) -> Self:
        """Draw the lengths and gaps, or copy those of ``like``. ``bleaching`` is per frame."""
        if like is not None:
            lengths, longest = like.lengths, 1 if like.has_uneven_times else LONGEST_GAP
            clock = np.cumsum(np.diff(like.frames.values, prepend=0).clip(1, longest))
            frames = clock - clock[np.repeat(like.frames.offsets[:-1], lengths)]
            spans = np.ones(len(like), dtype=np.int64)
            np.maximum.at(spans, like.frames.owners, frames + 1)
            waits = _following_waits(like, spans) if like.has_uneven_times else None
            return cls(like.frames.with_values(frames), spans, waits)
        check_count(n_tracks, "n_tracks")
        if isinstance(n_points, tuple):
            spans = random.integers(n_points[0], n_points[1], n_tracks, endpoint=True)
        else:
            spans = np.broadcast_to(n_points, n_tracks).copy()
        if spans.dtype.kind not in "iu" or spans.min() < 1:
            raise ValueError(f"n_points must be whole numbers of at least 1, not {n_points!r}.")
        if check_positive(missing, "missing", allow_zero=True) >= 1:
            raise ValueError(f"missing is a probability below 1, not {missing}.")
        spans = spans.astype(np.int64)
        if bleaching > 0:
            lifetimes = random.exponential(1 / bleaching, n_tracks)
            spans = np.minimum(spans, np.ceil(lifetimes)).astype(np.int64)
        frames = run_indices(np.zeros_like(spans), spans)
        offsets = offsets_from_lengths(spans)
        seen = random.random(len(frames)) >= missing
        seen[offsets[:-1]] = seen[offsets[1:] - 1] = True
        return cls(Ragged.from_flat(frames[seen], offsets_from_lengths(seen)[offsets]), spans)

    @property
    def rows(self) -> np.ndarray:
        """Where each seen frame stands among all frames, laid end to end."""
        return offsets_from_lengths(self.spans)[self.frames.owners] + self.frames.values

    def batches(self, size: int) -> list[slice]:
        """Group consecutive tracks, with about ``size`` frames in each group."""
        groups = np.cumsum(self.spans) // size
        edges = [0, *(np.flatnonzero(np.diff(groups)) + 1), len(groups)]
        return [slice(*ends) for ends in pairwise(edges)]

    def part(self, tracks: slice) -> "Schedule":
        """Return the schedule of some tracks."""
        waits = None if self.waits is None else self.waits[tracks]
        return Schedule(self.frames[tracks], self.spans[tracks], waits)


def _following_waits(tracks: Trajectories, spans: np.ndarray) -> Ragged:
    """Return the wait after each point. A last point reuses the one before; a lone one has 0."""
    offsets, n_steps = offsets_from_lengths(spans), spans - 1
    waits, lasts = np.zeros(offsets[-1]), offsets[1:][n_steps > 0] - 1
    waits[run_indices(offsets[:-1], n_steps)] = Steps(tracks).durations.values
    waits[lasts] = waits[lasts - 1]
    return Ragged.from_flat(waits, offsets)


def exposed_before(blur: float, n_substeps: int) -> np.ndarray:
    """Return, for each sub-step of a frame, the mean share of the exposure that precedes it."""
    check_blur(blur)
    times = np.linspace(0, 1, check_count(n_substeps, "n_substeps") + 1)
    if blur > FULL_EXPOSURE_BLUR:  # steady light, plus a flash at each end of the frame
        steady = np.sqrt(3 - 12 * blur)
        integral = (1 - steady) / 2 * times + steady * times**2 / 2
    else:
        open_for = max(6 * blur, 1e-300)
        lit = np.minimum(times, open_for)
        integral = lit * (lit / open_for) / 2 + times - lit
    return np.diff(integral) * n_substeps


def photograph(increments: np.ndarray, schedule: Schedule, exposed: np.ndarray) -> np.ndarray:
    """Average paths over each exposure. ``increments`` is (n_frames, n_substeps, n_dims)."""
    moves = np.einsum("fsd->fd", increments)
    starts = np.cumsum(moves, axis=0) - moves
    starts -= np.repeat(starts[offsets_from_lengths(schedule.spans)[:-1]], schedule.spans, axis=0)
    return (starts + (1 - exposed) @ increments)[schedule.rows]
