"""From loose points, in any order, to points grouped by track and sorted by frame."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from skdiffusion.containers.checks import check_choice
from skdiffusion.containers.notices import DataWarning, warn

Duplicates = Literal["error", "mean", "first", "drop_track"]
DUPLICATES = get_args(Duplicates)

# Beyond this, floats no longer hold every whole number.
_LARGEST_FRAME = 2**53


@dataclass
class Points:
    """Flat columns with one row per localisation, and a count of what was left out."""

    ids: np.ndarray
    owners: np.ndarray  # index into ids
    frames: np.ndarray
    positions: np.ndarray
    errors: np.ndarray | None = None
    left_out: Counter[str] = field(default_factory=Counter)
    #: In seconds. If given, they order the points, and ``tidy`` numbers those in ``frames``.
    times: np.ndarray | None = None

    def select(self, rows: np.ndarray) -> None:
        """Keep the given rows, in the given order."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        self.owners, self.frames = self.owners[rows], self.frames[rows]
        self.positions = self.positions.take(rows, axis=0)
        if self.errors is not None:
            self.errors = self.errors[rows]
        if self.times is not None:
            self.times = self.times[rows]

    def leave_out(self, unwanted: np.ndarray, reason: str) -> None:
        """Remove the rows of a mask, and count them."""
        if unwanted.any():
            self.left_out[reason] += int(unwanted.sum())
            self.select(~unwanted)

    def tidy(self, duplicates: Duplicates = "error") -> None:
        """Validate the rows, remove missing positions, sort, and settle repeated frames."""
        check_choice(duplicates, "duplicates", DUPLICATES)
        if not np.isfinite(self.positions).all():
            self.leave_out(np.isnan(self.positions).any(axis=1), "points without a position")
            self._refuse(np.isinf(self.positions).any(axis=1), "an infinite position")
        if self.times is None:
            self._make_frames_whole()
        else:
            self._refuse(~np.isfinite(self.times), "a point without a finite time")
            self.frames = np.unique(self.times, return_inverse=True)[1]
        next_track, next_frame = np.diff(self.owners), np.diff(self.frames)
        if ((next_track < 0) | ((next_track == 0) & (next_frame < 0))).any():
            self.select(self._order())
            next_track, next_frame = np.diff(self.owners), np.diff(self.frames)
        repeats = (next_track == 0) & (next_frame == 0)
        if repeats.any():
            self._settle(np.concatenate([[False], repeats]), duplicates)
        if self.times is not None:
            self.frames = np.arange(len(self.owners)) - np.searchsorted(self.owners, self.owners)

    @property
    def clock(self) -> np.ndarray:
        """The times if they are given, and else the frames."""
        return self.frames if self.times is None else self.times

    def fill_errors(self) -> list[str]:
        """Give points without an error the median of the others; return notes on what was done."""
        if self.errors is None or not (unknown := ~np.isfinite(self.errors)).any():
            return []
        if unknown.all(axis=0).any():
            self.errors = None
            return ["The localisation errors were left out, since an axis has none."]
        medians = np.nanmedian(np.where(unknown, np.nan, self.errors), axis=0)
        self.errors = np.where(unknown, medians, self.errors)
        count = unknown.reshape(len(unknown), -1).any(axis=1).sum()
        return [f"{count} points have no localisation error, and got the median one."]

    def drop_empty_tracks(self) -> np.ndarray:
        """Forget the ids that own no row, and mark those that stay."""
        used = np.bincount(self.owners, minlength=len(self.ids)) > 0
        self.ids, self.owners = self.ids[used], (np.cumsum(used) - 1)[self.owners]
        return used

    def varying_axes(self) -> np.ndarray:
        """Mark the axes that are dimensions: those that vary, or the first two if none does."""
        varying = np.array([(axis != axis[:1]).any() for axis in self.positions.T])
        return varying if varying.any() else np.arange(len(varying)) < 2

    def keep_axes(self, axes: np.ndarray) -> None:
        """Keep the marked coordinates."""
        if not axes.all():
            self.positions = self.positions.compress(axes, axis=1)
            if self.errors is not None and self.errors.ndim == 2:
                self.errors = self.errors.compress(axes, axis=1)

    def rescale(self, factor: float | tuple[float, ...]) -> None:
        """Change the unit of length, by one factor or by one per axis."""
        if isinstance(factor, tuple) and self.errors is not None and self.errors.ndim == 1:
            self.errors = self.errors[:, None]
        if factor != 1:
            self.positions = self.positions * factor
            self.errors = None if self.errors is None else self.errors * factor

    def _order(self) -> np.ndarray:
        first = self.frames.min()
        span = int(self.frames.max() - first) + 1
        if span * len(self.ids) < 2**63:  # one key sorts several times faster than two
            return np.argsort(self.owners * span + (self.frames - first), kind="stable")
        return np.lexsort((self.frames, self.owners))

    def _refuse(self, rows: np.ndarray, problem: str, remedy: str = "Correct or remove it") -> None:
        if rows.any():
            row = int(rows.argmax())
            track = self.ids[self.owners[row]]
            when = f"{'frame' if self.times is None else 'time'} {self.clock[row]}"
            raise ValueError(f"Track {track} has {problem} at {when}. {remedy}.")

    def _make_frames_whole(self) -> None:
        frames = self.frames
        if frames.dtype.kind not in "iuf":
            raise ValueError(f"Frames must be whole numbers, not values of type {frames.dtype}.")
        unusable = ~(np.abs(frames, dtype=float) < _LARGEST_FRAME)
        if frames.dtype.kind == "f":
            unusable |= frames != np.rint(frames)
        self._refuse(
            unusable,
            "a frame that is not a whole number below 2**53",
            "Frames count images: divide times by the frame interval and round them",
        )
        self.frames = frames.astype(np.int64, copy=False)

    def _settle(self, repeats: np.ndarray, duplicates: Duplicates) -> None:
        if duplicates == "error":
            self._refuse(
                repeats,
                "more than one point",
                "If the track splits or merges there, give duplicates='drop_track' (--duplicates), "
                "or read TrackMate's model XML, which has the links. If tracks of several movies "
                "share a number, add a column named 'cell'. 'mean' and 'first' suit only a spot "
                "that was found twice",
            )
        if duplicates == "drop_track":
            branching = np.isin(self.owners, self.owners[repeats])
            self.leave_out(branching, "points of tracks that repeat a frame")
            return
        if (repeats[2:] & repeats[:-2] & (self.owners[2:] == self.owners[:-2])).sum() > 2:
            message = (
                "Some tracks have two points in frame after frame, so they follow two molecules, "
                f"which duplicates={duplicates!r} mixes up. Give duplicates='drop_track'."
            )
            warn(DataWarning(message, "duplicates"))
        starts = np.flatnonzero(~repeats)
        counts = np.diff(starts, append=len(repeats))
        positions, errors = self.positions, self.errors
        self.leave_out(repeats, "points that repeat a frame")
        if duplicates == "mean":
            self.positions = np.add.reduceat(positions, starts) / counts[:, None]
            if errors is not None:
                self.errors = (np.sqrt(np.add.reduceat(errors**2, starts)).T / counts).T


def id_array(ids: Any) -> np.ndarray:
    """Return ids as integers if all of them are, and otherwise as the objects they were."""
    if isinstance(ids, np.ndarray) and ids.dtype.kind == "i":
        return ids.astype(np.int64)
    items = [item.item() if isinstance(item, np.generic) else item for item in ids]
    if all(type(item) is int and abs(item) < 2**63 for item in items):
        return np.array(items, dtype=np.int64)
    return np.fromiter(items, dtype=object, count=len(items))


def factorize_ids(column: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted track ids of a column, and each row's index into them (-1 for none)."""
    codes, distinct = pd.factorize(column)
    distinct = np.asarray(distinct)
    if distinct.dtype.kind in "iu":
        order = np.argsort(distinct)
        order = order[distinct[order] >= 0]
        ids = id_array(distinct[order])
    else:
        items = [_clean_id(item) for item in distinct.tolist()]
        tracked = (index for index, item in enumerate(items) if item is not None)
        order = np.array(sorted(tracked, key=lambda index: _id_key(items[index])), dtype=np.int64)
        ids = id_array([items[index] for index in order])
    rank = np.full(len(distinct) + 1, -1)
    rank[order] = np.arange(len(order))
    return ids, rank[codes]


def _clean_id(item: Any) -> Any:
    """Return None for the marks that trackers put on an untracked spot."""
    if isinstance(item, str):
        text = item.strip().lower()
        negative = text.startswith("-") and text[1:].replace(".", "", 1).isdecimal()
        return None if negative or text in ("", "none", "nan", "na", "null") else item
    if isinstance(item, int | float):
        if item < 0:
            return None
        return int(item) if float(item).is_integer() else item
    return item


def _id_key(item: Any) -> tuple[int, Any, str]:
    """Sort numbers by value, whether or not they are written as text, and then the rest."""
    if isinstance(item, int | float):
        return 0, item, ""
    text = str(item)
    return (0, int(text), text) if text.isdecimal() else (1, 0, text)
