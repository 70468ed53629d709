"""What a reader of tracks is asked, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from skdiffusion.containers.checks import same_interval
from skdiffusion.containers.notices import DataWarning
from skdiffusion.containers.points import Duplicates, Points, id_array
from skdiffusion.containers.ragged import Ragged, run_indices
from skdiffusion.io.notes import Advice
from skdiffusion.io.roles import Columns
from skdiffusion.io.timing import clock_of, reconcile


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
    #: Whether the units are the format's convention, and not stated.
    is_assumed: bool = False
    #: µm per pixel, if the file states it beside positions in pixels.
    pixel_size: float | None = None
    #: What positions that are called pixels have already been multiplied by.
    scaled_by: float = 1.0
    doubts: list[DataWarning] = field(default_factory=list)

    def take_times(
        self,
        times: np.ndarray,
        name: str,
        seconds: float | None,
        dt: float | None,
        has_frames: bool,
    ) -> None:
        """Settle frames and interval from the points' times, the header and the caller's ``dt``."""
        points = self.points
        if not len(times):
            return
        frames = points.frames if has_frames else None
        points.frames, interval, warning = clock_of(
            frames, times, points.owners, seconds, dt or self.dt
        )
        if not has_frames:
            self.notes.append(f"Frames were counted from the times in {name}.")
        conflict = ""
        if seconds:
            stated, (self.dt, conflict) = self.dt, reconcile(self.dt, interval, seconds)
            if stated and self.dt != stated and not conflict:
                self.notes.append(
                    f"The times in {name} replace the header's {stated:g} s per frame."
                )
            if conflict and dt and same_interval(dt, stated):
                self.dt, conflict = dt, ""
        elif interval not in (None, 1) and dt is None and self.dt is None:
            fact = f"The times in {name} advance by {interval:g} per frame, but in no stated unit."
            self.notes.append(Advice(fact, f"If they are seconds, give {{dt}} as {interval:g}."))
        self.doubts += [DataWarning(text) for text in (warning, conflict) if text]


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
