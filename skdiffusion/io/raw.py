"""What a reader of tracks is asked, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from skdiffusion.containers.points import Duplicates, Points, id_array
from skdiffusion.containers.ragged import Ragged, run_indices
from skdiffusion.io.roles import Columns


@dataclass(frozen=True)
class Request:
    """The arguments of ``read_tracks``."""

    dt: float | None = None
    pixel_size: float | Sequence[float] | None = None
    format: str | None = None
    columns: Columns | None = None
    n_dims: int | None = None
    duplicates: Duplicates = "error"
    variable: str | None = None
    decimal: str | None = None
    encoding: str | None = None


@dataclass
class RawTracks:
    """Points in the file's own unit of length, in any order."""

    format: str
    points: Points
    length_unit: str | None = None  # as the file spells it
    dt: float | None = None  # in seconds
    usually_pixels: bool = False
    notes: list[str] = field(default_factory=list)
    #: Set if the file is our own, and so is read back as it stands.
    is_verbatim: bool = False
    sources: np.ndarray | None = None


def points_of(
    tracks: Sequence[np.ndarray],
    first_frames: Sequence[int] | None = None,
    ids: Sequence[object] | None = None,
) -> Points:
    """Return the points of tracks that have a row for every frame."""
    ragged = Ragged(tracks)
    starts = np.zeros(len(ragged), np.int64) if first_frames is None else np.array(first_frames)
    names = np.arange(len(ragged)) if ids is None else id_array(ids)
    frames = run_indices(starts, ragged.lengths)
    return Points(names, ragged.owners, frames, ragged.values.astype(float))
