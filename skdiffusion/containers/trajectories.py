"""The container of tracks."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skdiffusion.containers.checks import check_count, check_positive, same_interval
from skdiffusion.containers.clock import require_frames, snap_to_frames
from skdiffusion.containers.filtering import within_frames, within_mask, without_tracks
from skdiffusion.containers.inspection import inspect
from skdiffusion.containers.notices import warn
from skdiffusion.containers.points import Duplicates, Points, id_array
from skdiffusion.containers.ragged import (
    Ragged,
    SampleSequence,
    offsets_from_lengths,
    read_only,
)
from skdiffusion.containers.tables import (
    as_pandas,
    axis_names,
    check_only_coordinates,
    is_table,
    points_from_table,
)
from skdiffusion.containers.units import MICROMETRE, PIXEL

_PER_POINT = ("positions", "frames", "errors", "_times")


@dataclass(frozen=True)
class Provenance:
    """Where tracks came from, what was left out on the way, and what was assumed."""

    path: str | None = None
    format: str | None = None
    left_out: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def total_left_out(provenance: Iterable[Provenance]) -> dict[str, int]:
    """Add up, by reason, what was left out of several files."""
    return dict(sum((Counter(source.left_out) for source in provenance), Counter()))


class Trajectories(SampleSequence):
    """Tracks of any length, with their frames, localisation errors and units.

    One sample is one track, so scikit-learn's splitters never cut a track in two. Missing frames
    are gaps, and a NaN position is a missing frame. The container is read-only.

    Parameters
    ----------
    tracks : iterable of array-like of shape (n_points, n_dims)
        Positions, in any unit of length.
    frames : list of array-like of shape (n_points,), default=None
        Whole frame numbers. By default, each track counts from 0 without gaps.
    times : list of array-like of shape (n_points,), default=None
        In place of ``frames``, the time in seconds at which each point's exposure began. Times on
        a grid become frames. Otherwise they are uneven, as in MINFLUX, and a point is taken to be
        exposed for ``6 * blur`` of the wait that follows it.
    errors : list of array-like of shape (n_points,) or (n_points, n_dims), default=None
        Localisation error of each point: a standard deviation in the unit of the positions.
    ids : list, default=None
        A name for each track. By default, its position in ``tracks``.
    dt : float, default=None
        Frame interval in seconds. If unknown, results are per frame.
    length_unit : str, default=None
        Unit of the positions, such as ``"µm"``. It labels results and converts nothing.

    Attributes
    ----------
    positions, frames : Ragged
        Positions and frame numbers of each track, sorted by frame. With uneven times, ``frames``
        only numbers the points.
    times : Ragged
        Time of each point in seconds, or in frames if ``dt`` is unknown.
    has_uneven_times : bool
        Whether the times lie on no grid of frames. ``dt`` is then None.
    errors : Ragged or None
        Localisation errors.
    ids : ndarray of shape (n_tracks,)
        Name of each track.
    sources : ndarray of shape (n_tracks,) or None
        The file that each track was read from, with its label if ``filter`` had a label image.
    provenance : tuple
        For each file or table: its ``path``, ``format``, ``left_out`` counts and ``notes``.
    lengths : ndarray of shape (n_tracks,)
        Number of points in each track.

    Examples
    --------
    >>> from skdiffusion import Trajectories
    >>> X = Trajectories([[[0, 0], [1, 0], [1, 2]], [[5, 5]]], frames=[[0, 1, 3], [7]], dt=0.01)
    >>> X
    Trajectories(2 tracks, 4 points, 2-D, length unit unknown, dt=0.01 s)
    >>> X.filter(min_length=2).frames[0]
    array([0, 1, 3])
    """

    positions: Ragged
    frames: Ragged
    errors: Ragged | None
    ids: np.ndarray
    sources: np.ndarray | None
    provenance: tuple[Provenance, ...]
    dt: float | None
    length_unit: str | None
    has_uneven_times: bool = False
    _times: Ragged | None = None

    def __init__(
        self,
        tracks: Iterable[ArrayLike],
        *,
        frames: Iterable[ArrayLike] | None = None,
        times: Iterable[ArrayLike] | None = None,
        errors: Iterable[ArrayLike] | None = None,
        ids: Iterable[Hashable] | None = None,
        dt: float | None = None,
        length_unit: str | None = None,
    ) -> None:
        if is_table(tracks):
            raise TypeError("Convert a table with Trajectories.from_dataframe(table).")
        if isinstance(tracks, Mapping):
            raise ValueError("Give a dict of tracks as Trajectories(d.values(), ids=d.keys()).")
        tracks = [_unmasked(track) for track in tracks]
        if tracks:
            check_only_coordinates(tracks[0])
        ragged = Ragged(tracks)
        positions = _real(ragged.values, "Positions")
        if positions.ndim == 1:
            positions = positions[:, None]
        if positions.ndim != 2 or positions.shape[1] == 0:
            raise ValueError("Each track must be an array of shape (n_points, n_dims).")
        names = np.arange(len(ragged)) if ids is None else id_array(ids)
        if len(names) != len(ragged):
            raise ValueError(f"Got {len(names)} ids for {len(ragged)} tracks; give one per track.")
        owners = ragged.owners
        if frames is None:
            numbers = np.arange(len(positions)) - ragged.offsets[owners]
        else:
            numbers = _matching(frames, ragged, "frames", [()])
        points = Points(names, owners, numbers, positions)
        if times is not None:
            if frames is not None:
                raise ValueError("Give frames or times, not both.")
            given = _matching(times, ragged, "times", [()])
            points.times = given if given.dtype.kind == "f" else _real(given, "Times")
        if errors is not None:
            widths = [(), positions.shape[1:]]
            points.errors = _real(_matching(errors, ragged, "errors", widths), "Errors")
        points.tidy()
        self._store(points, dt if times is None else snap_to_frames(points, dt), length_unit)

    @classmethod
    def from_dataframe(
        cls,
        df: Any,
        *,
        track: Hashable | None = None,
        frame: Hashable | None = None,
        time: Hashable | None = None,
        coords: Sequence[Hashable] | None = None,
        errors: Hashable | Sequence[Hashable] | None = None,
        dt: float | None = None,
        pixel_size: float | None = None,
        length_unit: str | None = None,
        duplicates: Duplicates = "error",
    ) -> Self:
        """Group the rows of a long table, in any order, into tracks sorted by id.

        Spots with an empty, ``None`` or negative track id are counted in ``left_out``. An axis
        that is constant throughout is not a dimension. A column such as ``file`` or ``cell`` gives
        ``sources``, and keeps tracks with the same id apart.

        Parameters
        ----------
        df : pandas or polars DataFrame, polars LazyFrame or pyarrow Table
            One row per point.
        track, frame : str, default=None
            Columns or index levels. By default they are found by their usual names.
        time : str, default=None
            In place of ``frame``, a column of times in seconds, which may be uneven. Without
            frames, a column named ``time`` is taken unless it holds whole numbers.
        coords : list of str, default=None
            Coordinate columns. By default x, y and z, or TrackMate's names for them.
        errors : str or list of str, default=None
            Localisation errors (standard deviations): one column, or one per coordinate.
        dt : float, default=None
            Frame interval in seconds.
        pixel_size : float, default=None
            µm per unit of the table. Positions and errors are converted to µm.
        length_unit : str, default=None
            Unit of a table that needs no conversion.
        duplicates : {"error", "mean", "first", "drop_track"}, default="error"
            What to do where a track has several points in one frame.

        Returns
        -------
        Trajectories
        """
        df = as_pandas(df)
        points, sources, may_fill = points_from_table(df, track, frame, time, coords, errors)
        points.tidy(duplicates)
        points.drop_empty_tracks()
        points.keep_axes(points.varying_axes())
        for doubt in inspect(points):
            warn(doubt)
        notes = points.fill_errors() if may_fill else []
        length_unit = length_unit or df.attrs.get("length_unit")
        if pixel_size is not None:
            if length_unit not in (None, PIXEL):
                raise ValueError(f"The table is already in {length_unit}: leave out pixel_size.")
            points.rescale(check_positive(pixel_size, "pixel_size"))
            length_unit = MICROMETRE
        dt = df.attrs.get("dt") if dt is None else dt
        dt = dt if points.times is None else snap_to_frames(points, dt)
        tracks = cls._from_points(points, dt, length_unit)
        if notes:
            tracks.provenance = (Provenance(left_out=dict(points.left_out), notes=tuple(notes)),)
        if sources is not None:
            kept = sources.reindex(pd.Index(points.ids, tupleize_cols=False))
            tracks.sources = read_only(kept.to_numpy(dtype=object))
        return tracks

    @classmethod
    def _from_points(cls, points: Points, dt: float | None, length_unit: str | None) -> Self:
        """Wrap points that are already tidy. Times without a ``dt`` are uneven."""
        tracks = cls.__new__(cls)
        tracks._store(points, dt, length_unit)
        return tracks

    def _store(self, points: Points, dt: float | None, length_unit: str | None) -> None:
        if points.errors is not None and (points.errors < 0).any():
            raise ValueError("Errors are standard deviations and cannot be negative.")
        offsets = offsets_from_lengths(np.bincount(points.owners, minlength=len(points.ids)))
        self.positions = Ragged.from_flat(np.ascontiguousarray(points.positions), offsets)
        self.frames = self.positions.with_values(points.frames)
        self.errors = None if points.errors is None else self.positions.with_values(points.errors)
        self.ids = read_only(points.ids)
        self.sources = None
        self.provenance = (Provenance(left_out=dict(points.left_out)),) if points.left_out else ()
        self.dt = None if dt is None else check_positive(dt, "dt")
        self.length_unit = length_unit
        if points.times is not None:
            self._times = self.positions.with_values(points.times)
            self.has_uneven_times = dt is None

    @property
    def times(self) -> Ragged:
        """Time of each point in seconds, or in frames if ``dt`` is unknown."""
        if self._times is not None:
            return self._times
        return self.frames.with_values(self.frames.values * (self.dt or 1.0))

    @property
    def _per_point(self) -> dict[str, Ragged]:
        """The attributes that have a row per point."""
        columns = {name: getattr(self, name) for name in _PER_POINT}
        return {name: column for name, column in columns.items() if column is not None}

    def _with_uneven_times(self) -> Self:
        """Forget the frames, and keep their times."""
        return self._replace(_times=self.times, has_uneven_times=True, dt=None)

    @property
    def n_dims(self) -> int:
        """Number of spatial dimensions."""
        return self.positions.values.shape[1]

    @property
    def left_out(self) -> dict[str, int]:
        """What the files or table held that is not in these tracks: a count by reason."""
        return total_left_out(self.provenance)

    def filter(
        self,
        min_length: int = 0,
        max_length: int | None = None,
        *,
        frames: tuple[int | None, int | None] | None = None,
        mask: ArrayLike | Mapping[Any, ArrayLike] | None = None,
        mask_pixel_size: float | None = None,
    ) -> Self:
        """Select by frame, then by place, then by length. ``left_out`` counts what is removed.

        Tracks are cut at the ends of the range of frames and at the edge of the mask. A track
        that comes back, or enters another label, goes on as a new one with an id like ``"7#2"``.

        Parameters
        ----------
        min_length, max_length : int, default=0 and None
            Fewest and most points of a track, after any cutting.
        frames : (int, int), default=None
            The first and the last frame to keep. None leaves an end open.
        mask : array-like of shape (height, width), or a dict of them by source, default=None
            Zero outside. If it holds several other values, each labels a cell, whose tracks get
            a source like ``"a.csv (label 3)"``. ``mask[0, 0]`` is centred on x = y = 0.
        mask_pixel_size : float, default=None
            Side of the mask's pixels in the unit of the tracks. Needed unless that is the pixel.

        Returns
        -------
        Trajectories

        Examples
        --------
        >>> from skdiffusion import Trajectories
        >>> X = Trajectories([[[0, 0], [0.1, 0], [0.2, 0]]], length_unit="µm")
        >>> X.filter(mask=[[1, 1, 0]], mask_pixel_size=0.1).left_out
        {'points outside the mask': 1}
        """
        shortest = check_count(min_length, "min_length", minimum=0)
        if mask is None and mask_pixel_size is not None:
            raise ValueError("mask_pixel_size has no effect without a mask. Give mask too.")
        kept = self._replace() if frames is None else within_frames(self, frames)
        if mask is not None:
            kept = within_mask(kept, mask, mask_pixel_size)
        reason = f"points of tracks shorter than {shortest} points"
        kept = without_tracks(kept, kept.lengths < shortest, reason)
        if max_length is not None:
            longest = check_count(max_length, "max_length", minimum=0)
            reason = f"points of tracks longer than {longest} points"
            kept = without_tracks(kept, kept.lengths > longest, reason)
        return kept

    def to_dataframe(self, **results: ArrayLike | Ragged) -> pd.DataFrame:
        """Return a long table with one row per point, which ``from_dataframe`` reads back.

        Parameters
        ----------
        **results : array-like or Ragged
            More columns, each with a value per track, per point or per step. A step's value stands
            in the row of its first point, so the last row of a track has none. Values with one
            more axis become columns ``name_0``, ``name_1``, and so on. Merge the table on
            ``track`` and ``frame`` to join results onto your own.

        Returns
        -------
        DataFrame
            Columns ``track``, ``frame``, the coordinates, and errors and ``file`` if known. With
            uneven times, ``time`` in seconds takes the place of ``frame``.
        """
        owners, axes = self.positions.owners, axis_names(self.n_dims)
        clock = {"time": self.times} if self.has_uneven_times else {"frame": self.frames}
        columns: dict[str, Any] = {"track": self.ids[owners]}
        columns.update((name, column.values) for name, column in clock.items())
        columns.update(zip(axes, self.values.T, strict=True))
        if self.errors is not None and self.errors.values.ndim == 1:
            columns["localization_error"] = self.errors.values
        elif self.errors is not None:
            columns.update(zip([f"error_{a}" for a in axes], self.errors.values.T, strict=True))
        if self.sources is not None:
            columns["file"] = self.sources[owners]
        for name, result in results.items():
            if name in columns:
                raise ValueError(f"The table already has a column {name!r}; choose another name.")
            columns.update(self._result_columns(name, result))
        table = pd.DataFrame(columns)
        table.attrs.update(dt=self.dt, length_unit=self.length_unit)
        return table

    def to_trackpy(self) -> pd.DataFrame:
        """Return the table that trackpy's functions take: ``particle``, ``frame``, ``x``, ..."""
        require_frames(self, "trackpy", "it counts lags in them")
        return self.to_dataframe().rename(columns={"track": "particle"})

    def to_napari(self) -> np.ndarray:
        """Return the array of napari's tracks layer: track number, frame, (z,) y, x.

        The track number is the position in ``ids``, since napari takes only integers.
        """
        require_frames(self, "napari", "it shows one at a time")
        if self.n_dims not in (2, 3):
            raise ValueError(f"napari shows tracks in 2 or 3 dimensions, not {self.n_dims}.")
        return np.column_stack([self.positions.owners, self.frames.values, self.values[:, ::-1]])

    def _step_starts(self) -> np.ndarray:
        """Mark the points at which a step begins: all but the last of each track."""
        starts = np.ones(len(self.values), dtype=bool)
        starts[self.positions.offsets[1:][self.lengths > 0] - 1] = False
        return starts

    def _result_columns(self, name: str, result: ArrayLike | Ragged) -> dict[str, Any]:
        values = result.values if isinstance(result, Ragged) else np.asarray(result)
        lengths = result.lengths if isinstance(result, Ragged) else None
        if lengths is None and values.shape[:1] == self.shape:
            rows = self.positions.owners
        elif lengths is not None and np.array_equal(lengths, self.lengths):
            rows = np.arange(len(values))
        elif lengths is not None and np.array_equal(lengths, np.maximum(self.lengths - 1, 0)):
            starts = self._step_starts()
            rows = np.where(starts, np.cumsum(starts) - 1, -1)
        else:
            raise ValueError(f"{name} needs a value for each track, point or step of these tracks.")
        named = {name: values} if values.ndim == 1 else {}
        named = named or {f"{name}_{index}": column for index, column in enumerate(values.T)}
        if (rows >= 0).all():
            return {key: column[rows] for key, column in named.items()}
        return {
            key: pd.array(column, float if column.dtype.kind == "f" else None).take(
                rows, allow_fill=True
            )
            for key, column in named.items()
        }

    @property
    def _entries(self) -> Ragged:
        return self.positions

    def _take(self, indices: np.ndarray) -> Self:
        return self._replace(
            **{name: column._take(indices) for name, column in self._per_point.items()},
            ids=read_only(self.ids[indices]),
            sources=None if self.sources is None else read_only(self.sources[indices]),
        )

    @classmethod
    def _concatenate(cls, parts: Sequence[Self]) -> Self:
        parts = with_common_clock(parts)
        check_compatible(parts)

        def joined(name: str) -> Any:
            pieces = [getattr(part, name) for part in parts]
            return None if any(piece is None for piece in pieces) else np.concatenate(pieces)

        if len({part.errors and part.errors.values.ndim for part in parts if len(part)}) > 1:
            raise ValueError("Cannot join tracks unless all have the same kind of errors, or none.")
        provenance = {id(source): source for part in parts for source in part.provenance}
        names = (*_PER_POINT, "ids", "sources")
        return parts[0]._replace(
            **{name: joined(name) for name in names}, provenance=tuple(provenance.values())
        )

    def __sizeof__(self) -> int:
        return sum(part.values.nbytes for part in self._per_point.values()) + 24 * len(self)

    def __repr__(self) -> str:
        interval = "dt unknown" if self.dt is None else f"dt={self.dt:g} s"
        interval = "uneven times" if self.has_uneven_times else interval
        return (
            f"Trajectories({len(self)} tracks, {len(self.values)} points, {self.n_dims}-D, "
            f"{self.length_unit or 'length unit unknown'}, {interval})"
        )


def with_common_clock(parts: Sequence[Any]) -> Sequence[Any]:
    """Beside uneven times, take frames without gaps as times too, which changes no result."""
    if not any(part.has_uneven_times for part in parts):
        return parts
    return [
        part._with_uneven_times()
        if part.dt and (np.diff(part.frames.values)[part._step_starts()[:-1]] == 1).all()
        else part
        for part in parts
    ]


def check_compatible(parts: Sequence[Any]) -> None:
    """Refuse to pool sets of tracks that differ in dimension, unit or frame interval."""
    first = parts[0]
    for part in parts[1:]:
        for name, agree in [
            ("n_dims", part.n_dims == first.n_dims),
            ("length_unit", part.length_unit == first.length_unit),
            ("has_uneven_times", part.has_uneven_times == first.has_uneven_times),
            ("dt", same_interval(part.dt, first.dt)),
        ]:
            if not agree:
                raise ValueError(
                    f"Cannot pool tracks with {name} {getattr(first, name)} and "
                    f"{getattr(part, name)}. Analyse them separately."
                )


def _unmasked(track: Any) -> Any:
    """Make masked points missing."""
    return (
        np.ma.filled(track.astype(float), np.nan) if isinstance(track, np.ma.MaskedArray) else track
    )


def _real(values: np.ndarray, name: str) -> np.ndarray:
    if values.dtype.kind not in "iufO":
        raise ValueError(f"{name} must be real numbers, not values of type {values.dtype}.")
    return values.astype(float, copy=False)


def _matching(
    entries: Iterable[ArrayLike], tracks: Ragged, name: str, widths: Sequence[tuple[int, ...]]
) -> np.ndarray:
    """Flatten a per-point argument after checking it against the tracks."""
    ragged = Ragged(entries)
    if len(ragged) != len(tracks):
        raise ValueError(f"{name} has {len(ragged)} entries for {len(tracks)} tracks.")
    different = np.flatnonzero(ragged.lengths != tracks.lengths)
    if len(different):
        index = different[0]
        raise ValueError(
            f"{name}[{index}] has {ragged.lengths[index]} rows, but its track has "
            f"{tracks.lengths[index]} points. Give one row per point."
        )
    if ragged.values.shape[1:] not in widths:
        raise ValueError(f"Rows of {name} must have a shape in {widths}.")
    return ragged.values
