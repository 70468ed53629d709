"""Find the track, frame and coordinate columns of a long table."""

import re
import sys
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.containers.points import Points, factorize_ids, id_array

TRACK_NAMES = (
    "track",
    "trackid",
    "particle",
    "trajectory",
    "trajidx",
    "trajectoryid",
    "particleid",
    "tracknumber",
)
FRAME_NAMES = ("frame", "frames", "framenumber", "frameid", "plane")
CELL_NAMES = ("file", "filename", "movie", "movieid", "video", "fov", "cell", "cellid", "cellname")
AXIS_NAMES = [(axis, f"position{axis}", f"pos{axis}", f"centroid{axis}") for axis in "xyz"]


def axis_names(n_dims: int) -> list[str]:
    """Return the column names of the coordinates in our own tables."""
    return list("xyz"[:n_dims]) if n_dims <= 3 else [f"x{axis}" for axis in range(n_dims)]


def plain_name(name: Hashable) -> str:
    """Reduce a column name to lower-case letters and digits."""
    return re.sub(r"[\W_]", "", str(name).casefold())


def _is_from(table: Any, library: str, *classes: str) -> bool:
    """Test for a class of an optional library, which is loaded if one of its objects exists."""
    module = sys.modules.get(library)
    return module is not None and isinstance(table, tuple(getattr(module, c) for c in classes))


def is_table(table: Any) -> bool:
    """Tell whether this is a table of pandas, polars or pyarrow."""
    return (
        isinstance(table, pd.DataFrame)
        or _is_from(table, "polars", "DataFrame", "LazyFrame")
        or _is_from(table, "pyarrow", "Table", "RecordBatch")
    )


def as_pandas(table: Any) -> pd.DataFrame:
    """Return a table of pandas, polars or pyarrow as one of pandas."""
    if not is_table(table):
        raise TypeError(
            f"Expected a pandas or polars DataFrame or a pyarrow Table, not {type(table).__name__}."
        )
    if isinstance(table, pd.DataFrame):
        return table
    # Integers with nulls stay objects, since floats would merge large track ids.
    if _is_from(table, "pyarrow", "Table", "RecordBatch"):
        return table.to_pandas(integer_object_nulls=True)
    columns = {}
    for column in table.lazy().collect():  # polars' own to_pandas needs pyarrow
        if column.dtype.is_integer() and column.null_count():
            columns[column.name] = np.array(column.to_list(), dtype=object)
        elif not column.dtype.is_nested():
            columns[column.name] = column.to_numpy()
    return pd.DataFrame(columns)


def points_from_table(
    table: pd.DataFrame,
    track: Hashable | None,
    frame: Hashable | None,
    coords: Sequence[Hashable] | None,
    errors: Hashable | Sequence[Hashable] | None,
) -> tuple[Points, pd.Series | None]:
    """Return the points and, if a column names it, the file of each track id.

    Columns that are not named are found by their usual names.
    """
    names = [*table.columns, *(name for name in table.index.names if name is not None)]
    if track is None:
        track = _require(names, TRACK_NAMES, "track")
    if frame is None:
        frame = _require(names, FRAME_NAMES, "frame")
    coords = _find_coordinates(names) if coords is None else _as_list(coords)
    if errors is None:
        per_axis = [[f"{prefix}_{name}" for name in coords] for prefix in ("error", "ep")]
        options = [*per_axis, ["localization_error"], ["ep"]]
        errors = next((option for option in options if set(option) <= set(names)), None)

    ids, owners = factorize_ids(_column(table, track))
    sources = None
    if (cell := _find(names, CELL_NAMES)) is not None and cell != track:
        ids, owners, cells = split_by_cell(ids, owners, _column(table, cell))
        if cells is not None:
            sources = pd.Series(cells, pd.Index(ids, tupleize_cols=False), dtype=object)
    positions = np.column_stack([_numbers(table, name) for name in coords]).astype(float)
    points = Points(ids, owners, _numbers(table, frame), positions)
    if errors is not None:
        columns = [_numbers(table, name).astype(float) for name in _as_list(errors)]
        if len(columns) not in (1, len(coords)):
            raise ValueError(f"errors must name one column, or one for each of {coords}.")
        points.errors = columns[0] if len(columns) == 1 else np.column_stack(columns)
        if str(_as_list(errors)[0]).partition("_")[0] == "ep":  # negative where trackpy failed
            points.errors = np.where(points.errors < 0, np.nan, points.errors)
            points.fill_errors()
    points.leave_out(owners < 0, "spots in no track")
    return points, sources


def split_by_cell(
    ids: np.ndarray, owners: np.ndarray, column: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Part the tracks of different cells that share an id; also return each track's cell."""
    codes, cells = pd.factorize(np.asarray(column, dtype=object))
    tracked = owners >= 0
    if (codes[tracked] < 0).any() or not tracked.any():
        return ids, owners, None
    pairs, rows = np.unique(codes[tracked] * len(ids) + owners[tracked], return_inverse=True)
    own, names = np.asarray(cells, dtype=object)[pairs // len(ids)], ids[pairs % len(ids)]
    if len(pairs) == len(pd.unique(pairs % len(ids))):
        sources = np.full(len(ids), own[0], dtype=object)
        sources[pairs % len(ids)] = own
        return ids, owners, sources
    if len(pairs) > 0.9 * len(rows):  # it names something that changes from point to point
        return ids, owners, None
    owners = np.full(len(owners), -1)
    owners[tracked] = rows
    return id_array([f"{cell}:{id}" for cell, id in zip(own, names, strict=True)]), owners, own


def check_only_coordinates(track: object) -> None:
    """Refuse a track given as a table whose frames or ids would pass for positions."""
    if is_table(track):
        other = _find(list(as_pandas(track).columns), (*TRACK_NAMES, *FRAME_NAMES, "time", "t"))
        if other is not None:
            raise ValueError(
                f"A track's column {other!r} would be taken for a coordinate. Join the tables, and "
                "convert them with Trajectories.from_dataframe."
            )


def _as_list(names: Hashable | Sequence[Hashable]) -> list[Hashable]:
    return list(names) if isinstance(names, list | tuple | pd.Index | np.ndarray) else [names]


def _find(names: list[Hashable], spellings: Sequence[str]) -> Hashable | None:
    matches = (name for spelling in spellings for name in names if plain_name(name) == spelling)
    return next(matches, None)


def _require(names: list[Hashable], spellings: Sequence[str], argument: str) -> Hashable:
    found = _find(names, spellings)
    if found is None:
        raise ValueError(f"No {argument} column found among {names}. Name it with {argument}=.")
    return found


def _find_coordinates(names: list[Hashable]) -> list[Hashable]:
    if {"x0", "x1", "x2", "x3"} <= set(names):
        return [name for name in axis_names(len(names)) if name in names]
    _require(names, AXIS_NAMES[0], "coords")
    found = (_find(names, spellings) for spellings in AXIS_NAMES)
    return [name for name in found if name is not None]


def _column(table: pd.DataFrame, name: Hashable) -> pd.Series:
    if name in table.columns:
        column = table[name]
        return column.iloc[:, 0] if column.ndim == 2 else column
    if name in table.index.names:
        return table.index.get_level_values(name).to_series()
    raise ValueError(f"The table has no column {name!r}. Its columns are {list(table.columns)}.")


def _numbers(table: pd.DataFrame, name: Hashable) -> np.ndarray:
    column = _column(table, name)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column.to_numpy()
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    text = column[(numbers.isna() & column.notna()).to_numpy()]
    if len(text):
        raise ValueError(
            f"Column {name!r} must hold numbers, but holds {text.iloc[0]!r}. "
            "If the table comes from a tracker's file, open that with read_tracks."
        )
    return numbers.to_numpy(dtype=float, na_value=np.nan)
