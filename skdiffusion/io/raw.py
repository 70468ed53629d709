"""What a reader of tracks is asked, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from skdiffusion.containers.checks import same_interval
from skdiffusion.containers.notices import DataWarning
from skdiffusion.containers.points import Duplicates, Points, id_array
from skdiffusion.containers.ragged import Ragged, run_indices
from skdiffusion.io.errors import FileFormatError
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

    def refuse_columns(self) -> None:
        """Refuse ``columns`` for a format that has none to choose."""
        if self.columns is not None:
            raise FileFormatError(
                "columns applies to tables and matrices only. Leave it out.", argument="columns"
            )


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
    #: The unit that positions without one are taken to have, unless the caller says otherwise.
    usual_unit: str | None = None
    #: What positions that are called pixels have already been multiplied by.
    scaled_by: float = 1.0
    #: Set if the file names no tracks, and was taken for a single one.
    is_lone: bool = False
    #: Set if long gaps are to be expected, since each track is a place that blinks.
    are_picks: bool = False
    doubts: list[DataWarning] = field(default_factory=list)

    def take_times(
        self,
        times: np.ndarray,
        name: str,
        seconds: float | None,
        dt: float | None,
        has_frames: bool,
        has_camera: bool | None = None,
    ) -> None:
        """Settle frames and interval from the points' times, the header and the caller's ``dt``."""
        points = self.points
        if not len(times):
            return
        frames = points.frames if has_frames else None
        frames, interval, warning = clock_of(
            frames, times, points.owners, seconds, dt or self.dt, has_camera
        )
        if frames is None:
            return self._take_uneven_times(times, name, seconds)
        points.frames = frames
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

    def _take_uneven_times(self, times: np.ndarray, name: str, seconds: float | None) -> None:
        self.points.times = times * (seconds or 1.0)
        self.notes.append(
            f"The times in {name} lie on no grid of frames, and are taken as they are. If the "
            "points do come from evenly spaced frames, add a column of their numbers."
        )
        if not seconds:
            self.notes.append(
                "The times state no unit, and are assumed to be seconds. If they are not, name "
                "the unit in a header, as in 'time [ms]'."
            )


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
