"""Look at tracks as they arrive, and name what is likely to be wrong with them.

Real anisotropy and slow cells exist, so nothing here rescales. Only a sample is looked at.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skdiffusion.containers.notices import DataWarning
from skdiffusion.containers.points import Points
from skdiffusion.containers.ragged import offsets_from_lengths

_SAMPLE = 30_000  # points
_ENOUGH = 100  # steps
# How steps along y, and along z, may compare with those along x. Errors in z are often larger.
_LIKE_STEPS = {1: (0.5, 2.0), 2: (0.4, 5.0)}
_STEPS_IN_MICROMETRES = 1e-3, 10.0
_FASTEST = 2000.0  # µm²/s; a small dye in water has a fifth of this
_LONG_GAP = 50  # times a usual step


class _Sample(NamedTuple):
    """The steps among the first of some tidy points."""

    moves: np.ndarray
    durations: np.ndarray
    owners: np.ndarray

    @classmethod
    def of(cls, points: Points) -> Self:
        owners = points.owners[:_SAMPLE]
        within = owners[1:] == owners[:-1]
        moves, durations = (np.diff(x[:_SAMPLE], axis=0) for x in (points.positions, points.clock))
        return cls(moves[within], durations[within], owners[1:][within])

    @property
    def typical(self) -> float:
        """The median length of a step."""
        return float(np.median(np.linalg.norm(self.moves, axis=1)))


def doubts(points: Points, may_blink: bool = False) -> Iterator[DataWarning]:
    """Yield what looks wrong in any unit: unlike axes, and tracks that repeat or were joined."""
    sample = _Sample.of(points)
    if len(sample.moves) < _ENOUGH:
        return
    sizes = np.median(np.abs(sample.moves - np.median(sample.moves, axis=0)), axis=0)
    room = 2 if len(points.ids) < 10 else 1  # a few tracks may happen to share a direction
    for axis, limits in _LIKE_STEPS.items():
        low, high = limits[0] / room, limits[1] * room
        if axis < len(sizes) <= 3 and sizes.all() and not low < sizes[axis] / sizes[0] < high:
            yield DataWarning(
                f"Steps along {'xyz'[axis]} are {sizes[axis] / sizes[0]:.2g} times those along x. "
                "If the axes differ in their unit, as slices and pixels do, give a pixel size for "
                f"each{', or leave out z with n_dims=2' * (axis == 2)}.",
                "pixel_size",
            )
    joined = np.unique(sample.owners[sample.durations > _LONG_GAP * np.median(sample.durations)])
    are_gaps_usual = may_blink or points.times is not None
    if not are_gaps_usual and len(joined) > max(0.1 * len(np.unique(sample.owners)), 2):
        yield DataWarning(
            f"Many tracks, such as {points.ids[joined[0]]}, skip over {_LONG_GAP} frames at once. "
            "Tracks of several movies may share their numbers, and have been joined. Add a column "
            "named 'cell' or 'file' that tells them apart."
        )
    marks = fingerprints(points.positions, np.bincount(points.owners), 4)
    if (count := len(marks) - len(pd.unique(marks))) > max(0.2 * len(marks), 2):
        yield DataWarning(
            f"{count} of {len(marks)} tracks begin with the same points as another. If they were "
            "given twice, all errors are too small: remove the copies."
        )


def fingerprints(positions: np.ndarray, lengths: np.ndarray, n_points: int) -> np.ndarray:
    """Hash how each track that is long enough begins, regardless of its last digits."""
    firsts = offsets_from_lengths(lengths)[:-1][lengths >= n_points]
    mantissas, powers = np.frexp(positions[firsts[:, None] + np.arange(n_points)])
    digits = np.rint(mantissas * 2**13).astype(np.int64) * 4096 + powers
    weights = np.random.default_rng(0).integers(2**62, size=digits.shape[1:])
    return (digits * weights).sum(axis=(1, 2))


def slips_of_unit(points: Points, dt: float | None, is_dt_stated: bool) -> Iterator[DataWarning]:
    """Yield what is out of all proportion, for positions in µm and an interval in seconds."""
    sample = _Sample.of(points)
    if len(sample.moves) < _ENOUGH:
        return
    step, (shortest, longest) = sample.typical, _STEPS_IN_MICROMETRES
    if step > longest:
        yield DataWarning(
            f"A typical step is {step:.3g} µm. If that is too long, the positions or the pixel "
            "size may be in nm. The pixel size must be in µm.",
            "pixel_size",
        )
    elif 0 < step < shortest:
        yield DataWarning(
            f"A typical step is only {1e3 * step:.2g} nm. Check the unit of the positions. If "
            "their dots mark thousands, give decimal=','.",
            "decimal",
        )
    elif dt and step**2 / (4 * dt) > _FASTEST:
        yield DataWarning(
            f"Steps of {step:.2g} µm in {dt:g} s are faster than any molecule. Check that dt is in "
            "seconds, and the pixel size in µm.",
            "dt",
        )
    if dt and dt >= 2 and not is_dt_stated:
        yield DataWarning(
            f"Frames are taken to be {dt:g} seconds apart. If that is in ms, give dt={dt / 1e3:g}.",
            "dt",
        )


def _on_a_line(points: Points, rows: slice, tolerance: float, sign: int = 1) -> np.ndarray:
    """Mark the points that are left at the velocity at which they were reached, times ``sign``."""
    owners, frames = points.owners[rows], points.frames[rows]
    velocities = np.diff(points.positions[rows], axis=0) / np.diff(frames).clip(min=1)[:, None]
    is_same = np.abs(velocities[1:] - sign * velocities[:-1]).max(axis=1) <= tolerance
    is_moving = np.abs(velocities[1:]).max(axis=1) > 3 * tolerance
    return np.pad(is_same & is_moving & (owners[2:] == owners[:-2]), 1)


def interpolated(points: Points) -> np.ndarray | None:
    """Mark the points that a tracker made up, if it closed gaps by straight lines."""
    sample = _Sample.of(points)
    if len(sample.moves) < _ENOUGH:
        return None
    tolerance = sample.typical * (3e-3 if sample.moves.shape[1] > 1 else 3e-4)
    # By chance, or by rounding, a step is reversed at least as often as it is repeated.
    same, reversed_ = (_on_a_line(points, slice(_SAMPLE), tolerance, s).sum() for s in (1, -1))
    if not 10 * (reversed_ + 0.5) < same < 0.5 * len(sample.moves):
        return None
    return _on_a_line(points, slice(None), tolerance)


def inspect(points: Points, may_blink: bool = False) -> list[DataWarning]:
    """Leave out made-up points, and return all doubts about the rest."""
    found = []
    if (made_up := interpolated(points)) is not None:
        points.leave_out(made_up, "interpolated points")
        message = (
            f"{made_up.sum()} points lie on straight lines between their neighbours, as if the "
            "tracker had filled in gaps. They are treated as missing frames."
        )
        found.append(DataWarning(message))
    return [*found, *doubts(points, may_blink)]


def doubts_about_arrays(tracks: Any) -> Iterator[DataWarning]:
    """Yield what suggests that arrays, now ``Trajectories``, were laid out otherwise."""
    points = Points(tracks.ids, tracks.positions.owners, tracks.frames.values, tracks.values)
    if tracks.n_dims > 3 and tracks.lengths.max(initial=0) <= 3:
        yield DataWarning(
            f"These are read as tracks of {tracks.lengths.max()} points in {tracks.n_dims} "
            "dimensions. If the axes come first, transpose each track."
        )
    sample = _Sample.of(points)
    if len(sample.moves) < _ENOUGH:
        return
    if (
        tracks.n_dims > 1
        and ((sample.moves > 0) & np.isclose(sample.moves, sample.moves[0])).mean(axis=0).max()
        > 0.7
    ):
        yield DataWarning(
            "A coordinate rises evenly, like a frame number or a time. If it is one, leave it out, "
            "or give it to Trajectories as frames."
        )
    values = points.positions[:_SAMPLE]
    if 1.4 * (values**2).mean() < (sample.moves**2).mean():
        yield DataWarning(
            "These values scatter around zero without memory, as steps do. Estimators take "
            "positions: give the cumulative sum of each track's steps."
        )
    if interpolated(points) is not None:
        yield DataWarning(
            "Many points lie on straight lines between their neighbours, as if the tracker had "
            "filled in gaps. Set those to NaN."
        )
    yield from doubts(points)
