"""The work of ``Trajectories.filter``: cut tracks, and count what is left out."""

from collections import Counter
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from skdiffusion.containers.checks import check_positive
from skdiffusion.containers.clock import require_frames
from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.ragged import Ragged, read_only
from skdiffusion.containers.regions import labelled_sources, movies_of, regions_of
from skdiffusion.containers.units import PIXEL

if TYPE_CHECKING:
    from skdiffusion.containers.trajectories import Trajectories

Tracks = TypeVar("Tracks", bound="Trajectories")


def within_frames(X: Tracks, frames: Any) -> Tracks:
    """Keep the points from the first to the last frame; None leaves an end open."""
    require_frames(X, "A range of frames", "it counts them")
    is_pair = np.shape(frames) == (2,)
    if not (is_pair and all(end is None or isinstance(end, Integral) for end in frames)):
        raise ValueError(f"frames must be two whole numbers, (first, last), not {frames!r}.")
    first = -np.inf if frames[0] is None else frames[0]
    last = np.inf if frames[1] is None else frames[1]
    if first > last:
        raise ValueError(f"The first frame, {first}, is after the last, {last}. Swap them.")
    inside = (X.frames.values >= first) & (X.frames.values <= last)
    return _stays(X, inside, "points outside the range of frames")[0]


def within_mask(X: Tracks, mask: Any, pixel_size: float | None) -> Tracks:
    """Make a track of each visit to one region, and a source of each label."""
    if pixel_size is None and X.length_unit != PIXEL:
        raise ValueError(
            "The size of the mask's pixels is unknown. Give mask_pixel_size in the unit of the "
            f"tracks ({X.length_unit or '1 if they are in pixels'})."
        )
    size = 1.0 if pixel_size is None else check_positive(pixel_size, "mask_pixel_size")
    owners = X.positions.owners
    regions = regions_of(X.values[:, :2] / size, owners, movies_of(X.sources, len(X)), mask)
    inner_steps = (np.diff(owners) == 0) & (regions[1:] != 0) & (regions[:-1] != 0)
    if 4 * np.count_nonzero(np.diff(regions)[inner_steps]) > inner_steps.sum():
        message = (
            "Over a quarter of the steps cross from one label of the mask to another, and are "
            "lost. If it is a grey image and not a label image, threshold it first."
        )
        warn(DataWarning(message, "mask"))
    kept, labels = _stays(X, regions, "points outside the mask")
    if (labels > 0).any():
        return kept._replace(sources=read_only(labelled_sources(kept.sources, labels)))
    return kept


def without_tracks(X: Tracks, unwanted: np.ndarray, reason: str) -> Tracks:
    """Remove whole tracks, and count their points."""
    return _counted(X, X.lengths * unwanted, reason)[~unwanted] if unwanted.any() else X


def _stays(X: Tracks, regions: np.ndarray, reason: str) -> tuple[Tracks, np.ndarray]:
    """Return a track for each run of points in one region other than 0, and that region."""
    owners, inside = X.positions.owners, regions != 0
    starts = X.positions.with_values(regions).run_starts()
    begins = np.zeros(len(regions), dtype=bool)
    begins[starts] = True
    starts = starts[inside[starts]]
    offsets = np.append(np.flatnonzero(begins[inside]), inside.sum())
    parents = owners[starts]
    X = _counted(X, np.bincount(owners[~inside], minlength=len(X)), reason)
    crossings = begins[1:] & inside[1:] & inside[:-1] & (np.diff(owners) == 0)
    X = _counted(X, np.bincount(owners[1:][crossings], minlength=len(X)), "steps between labels")

    def cut(column: Ragged) -> Ragged:
        return Ragged.from_flat(column.values[inside], offsets)

    kept = X._replace(
        **{name: cut(column) for name, column in X._per_point.items()},
        ids=read_only(_piece_ids(X.ids, parents)),
        sources=None if X.sources is None else read_only(X.sources[parents]),
    )
    return kept, regions[starts]


def _piece_ids(ids: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """Name a track's first piece as the track, and a later one as ``"7#2"``."""
    numbers = np.arange(len(parents)) - np.searchsorted(parents, parents) + 1
    later = numbers > 1
    if not later.any():
        return ids[parents]
    names = ids[parents].astype(object)
    suffixes = np.char.add("#", numbers[later].astype(str)).astype(object)
    names[later] = np.frompyfunc(str, 1, 1)(names[later]) + suffixes
    return names


def _counted(X: Tracks, counts: np.ndarray, reason: str) -> Tracks:
    """Add a count per track to the record of its file, or else to the first record."""
    from skdiffusion.containers.trajectories import Provenance

    if not counts.any():
        return X
    records = list(X.provenance) or [Provenance()]
    totals = Counter({0: int(counts.sum())})
    if len(records) > 1:
        places = {record.path: place for place, record in enumerate(records)}
        by_movie = pd.Series(counts).groupby(movies_of(X.sources, len(X)), sort=False, dropna=False)
        totals.clear()
        for movie, count in by_movie.sum().items():
            totals[places.get(movie, 0)] += int(count)
    for place, count in (+totals).items():
        left_out = Counter(records[place].left_out) + Counter({reason: count})
        records[place] = replace(records[place], left_out=dict(left_out))
    return X._replace(provenance=tuple(records))
