"""Tracks as MATLAB programs hold them: those of Spot-On, u-track, pEM and vbSPT."""

from typing import Any

import numpy as np

from skdiffusion.containers.points import Points
from skdiffusion.io.errors import FileFormatError
from skdiffusion.io.raw import RawTracks, Request, points_of

_PER_FRAME = 8  # u-track's x, y, z and amplitude, and their uncertainties


def read_struct(struct: dict[str, list[Any]], request: Request) -> RawTracks:
    """Read a struct array that ``holds_tracks``."""
    fields = {name.lower(): values for name, values in struct.items()}
    return _spot_on(fields, request) if "xy" in fields else _u_track(fields, request.n_dims)


def holds_tracks(item: Any, min_columns: int) -> bool:
    """Tell whether this is a known struct array, or a cell array of matrices of one width."""
    if isinstance(item, dict):
        names = {name.lower() for name in item}
        return names >= {"xy", "frame"} or names >= {"trackscoordampcg", "seqofevents"}
    if not isinstance(item, list) or any(entry is None for entry in item):
        return False
    widths = {entry.shape[1] for entry in item if entry.size}
    return len(widths) == 1 and min(widths) >= min_columns


def _matrices(entries: list[Any], name: str) -> list[np.ndarray]:
    if any(entry is None for entry in entries):
        raise FileFormatError(f"The field {name} must hold matrices of real numbers.")
    return entries


def read_cells(cells: list[np.ndarray], request: Request, stated: float | None) -> RawTracks:
    """Read a matrix per track, with a row per frame unless a column is a clock."""
    points = points_of([cell if cell.size else np.empty(0) for cell in cells])
    raw, n_dims = RawTracks("cell-array", points, dt=stated), request.n_dims
    clocks = _clock_columns(points) if points.positions.shape[1] > max(2, n_dims or 0) else []
    if 0 < len(clocks) <= points.positions.shape[1] - max(2, n_dims or 0):
        points.leave_out(np.isnan(points.positions[:, clocks[0]]), "points without a position")
        times = points.positions[:, clocks[0]]
        raw.take_times(times, f"column {clocks[0] + 1}", None, request.dt, has_frames=False)
        points.positions = np.delete(points.positions, clocks, axis=1)
    if n_dims is None and points.positions.shape[1] > 2:
        raise FileFormatError(
            f"The tracks have {points.positions.shape[1]} columns, and the file does not say which "
            "are coordinates. Give n_dims= (--n-dims) to take the first so many, or name "
            "them, as in columns=['time', 'x', 'y']."
        )
    points.positions = points.positions[:, :n_dims]
    return raw


def _clock_columns(points: Points) -> list[int]:
    """Find the columns that rise by whole multiples of one interval in every track."""
    known = np.isfinite(points.positions).all(axis=1)
    changes = np.diff(points.positions[known], axis=0)[np.diff(points.owners[known]) == 0]
    rising = np.flatnonzero((changes > 0).all(axis=0) & (len(changes) >= 10))
    ratios = {int(at): changes[:, at] / np.median(changes[:, at]) for at in rising}
    return [at for at, x in ratios.items() if np.abs(x - np.rint(x)).max() < 0.2]


def _spot_on(fields: dict[str, list[Any]], request: Request) -> RawTracks:
    points = points_of(
        [
            xy[:, : request.n_dims] if xy.size else np.empty(0)
            for xy in _matrices(fields["xy"], "xy")
        ]
    )
    lengths = np.bincount(points.owners, minlength=len(points.ids)).tolist()

    def per_point(name: str) -> np.ndarray:
        entries = _matrices(fields[name], name)
        if [entry.size for entry in entries] != lengths:
            raise FileFormatError(f"The field {name} must hold one value for each row of xy.")
        return np.concatenate([np.empty(0), *(entry.ravel() for entry in entries)])

    points.frames = per_point("frame")
    raw = RawTracks("spoton-mat", points, "µm", is_assumed=True)
    if clock := next((name for name in ("timestamp", "t") if name in fields), None):
        raw.take_times(per_point(clock), repr(clock), 1.0, request.dt, has_frames=True)
    return raw


def _u_track(fields: dict[str, list[Any]], n_dims: int | None) -> RawTracks:
    segments, starts, n_branches = [], [], 0
    ids: list[int | str] = []
    compounds = _matrices(fields["trackscoordampcg"], "tracksCoordAmpCG")
    histories = _matrices(fields["seqofevents"], "seqOfEvents")
    for number, (rows, events) in enumerate(zip(compounds, histories, strict=True), 1):
        if (
            not rows.size
            or rows.shape[1] % _PER_FRAME
            or events.shape[1] != 4
            or not abs(events[:, 0]).max() < 2**53
        ):
            raise FileFormatError(f"Track {number} does not have u-track's layout.")
        segments += list(rows.reshape(len(rows), -1, _PER_FRAME))
        starts += [int(events[:, 0].min())] * len(rows)
        ids += [f"{number}/{k + 1}" for k in range(len(rows))] if len(rows) > 1 else [number]
        n_branches += int(np.isfinite(events[:, 3]).sum())
    raw = _u_track_points(points_of(segments, starts, ids), n_dims)
    if n_branches:
        raw.points.left_out["links at splits and merges"] = n_branches
    return raw


def is_u_track_matrix(item: Any, is_told: bool) -> bool:
    """Tell whether a matrix has a row per track and 8 columns a frame; unless told, z must be 0."""
    if not isinstance(item, np.ndarray) or item.ndim != 2 or item.dtype.kind != "f":
        return False
    if not len(item) or item.shape[1] % _PER_FRAME or item.shape[1] < 2 * _PER_FRAME:
        return False
    values = np.nan_to_num(item.reshape(-1, _PER_FRAME))
    return is_told or bool(values[:, :2].any() and not values[:, 2::4].any())


def read_u_track_matrix(matrix: np.ndarray, n_dims: int | None) -> RawTracks:
    """Read a matrix that ``is_u_track_matrix``."""
    numbers, frames = np.arange(len(matrix)), np.arange(matrix.shape[1] // _PER_FRAME)
    owners, values = numbers.repeat(len(frames)), matrix.reshape(-1, _PER_FRAME).astype(float)
    points = Points(numbers + 1, owners, np.tile(frames + 1, len(numbers)), values)
    points.select(np.flatnonzero(values.any(axis=1)))  # once sparse, it has zeros for NaN
    return _u_track_points(points, n_dims)


def _u_track_points(points: Points, n_dims: int | None) -> RawTracks:
    values, axes = points.positions.reshape(-1, _PER_FRAME), min(n_dims or 3, 3)
    points.positions, points.errors = values[:, :axes], np.abs(values[:, 4 : 4 + axes])
    points.select(~np.isnan(values[:, 0]))  # NaN is how the format writes a gap
    if not np.nansum(points.errors):
        points.errors = None
    return RawTracks("utrack", points, usually_pixels=True)
