"""Find the track, frame and coordinate columns of a long table."""

import re
import sys
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.containers.cells import CELL_NAMES, GROUP_NAMES, split_by_cell
from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.points import Points, factorize_ids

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
AXIS_NAMES = [(axis, f"position{axis}", f"pos{axis}", f"centroid{axis}") for axis in "xyz"]
ERROR_NAMES = {
    "error": ("localizationerror", "localisationerror", "ep", "uncertaintyxy"),
    **{f"error_{a}": (f"error{a}", f"{a}err", f"ep{a}", f"uncertainty{a}") for a in "xyz"},
}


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
    time: Hashable | None,
    coords: Sequence[Hashable] | None,
    errors: Hashable | Sequence[Hashable] | None,
) -> tuple[Points, pd.Series | None, bool]:
    """Return the points, the cell of each track id if named, and whether to fill in errors.

    Columns that are not named are found by their usual names.
    """
    names = [*table.columns, *(name for name in table.index.names if name is not None)]
    if track is None:
        track = _require(names, TRACK_NAMES, "track")
    if frame is not None and time is not None:
        raise ValueError("Give frame or time, not both.")
    if frame is None and time is None:
        frame, time = _find_clock(table, names)
    frame = frame if time is None else time
    is_chosen = coords is not None
    coords = _find_coordinates(names) if coords is None else _as_list(coords)
    if len(coords) == 1 and not is_chosen:
        _warn_of_unread_y(table, [track, frame, *coords], coords[0])
    positions = np.column_stack([_numbers(table, name) for name in coords]).astype(float)
    frames = _numbers(table, frame)
    labels = {
        (name, plain_name(name)): _column(table, name)
        for name in names
        if plain_name(name) in CELL_NAMES + GROUP_NAMES and name not in (track, frame)
    }
    ids, owners = factorize_ids(_column(table, track))
    ids, owners, cells, _ = split_by_cell(ids, owners, labels, frames, positions)
    index = pd.Index(ids, tupleize_cols=False)
    sources = None if cells is None else pd.Series(cells, index, dtype=object)

    points = Points(ids, owners, frames, positions, times=None if time is None else frames)
    chosen = _find_errors(names, coords) if errors is None else _as_list(errors)
    # to_dataframe's own columns are read back as they stand.
    is_foreign = not all(re.fullmatch(r"localization_error|error_\w+", str(x)) for x in chosen)
    if chosen or errors is not None:
        if len(chosen) not in (1, len(coords)):
            raise ValueError(f"errors must name one column, or one for each of {coords}.")
        blank = np.full(len(frames), np.nan)
        columns = [blank if x is None else _numbers(table, x).astype(float) for x in chosen]
        points.errors = columns[0] if len(columns) == 1 else np.column_stack(columns)
        if str(chosen[0]).partition("_")[0] == "ep" or (is_foreign and errors is None):
            points.errors[points.errors < 0] = np.nan  # a tracker's mark for a failed estimate
    points.leave_out(owners < 0, "spots in no track")
    return points, sources, is_foreign


def _find_clock(table: pd.DataFrame, names: list[Hashable]) -> tuple[Any, Any]:
    """Return the column of frames or else that of times, and None for the other."""
    frame, time = _find(names, FRAME_NAMES), _find(names, ["time"])
    if frame is not None:
        return frame, None
    if time is not None and (_numbers(table, time) % 1 > 0).any():
        return None, time
    raise ValueError(
        f"No frame column found among {names}. Name it with frame=, or a column of times in "
        "seconds with time=."
    )


def error_roles(axes: Sequence[str], found: Collection[str]) -> list[str | None]:
    """Choose among the roles of ``ERROR_NAMES`` one for all axes, or one for each; None if none."""
    shared = "error" if "error" in found else None
    roles = [f"error_{axis}" if f"error_{axis}" in found else shared for axis in axes]
    return roles if set(roles) != {shared} else [shared] * bool(shared)


def likely_y(x: np.ndarray, unread: Mapping[Any, np.ndarray]) -> Hashable | None:
    """Find a column that is named like y, or else one that moves from row to row as x does."""
    for name in unread:
        if re.search(r"(?i:^y|[\W_]y(?![a-z])|^row)|Y(?![A-Za-z])", str(name)):
            return name

    def scatter(values: np.ndarray) -> float:
        moves = np.diff(values[np.isfinite(values)])
        return float(np.median(np.abs(moves - np.median(moves)))) if len(moves) > 10 else 0.0

    own = scatter(x)
    return next((name for name, y in unread.items() if own / 2 < scatter(y) < 2 * own), None)


def _find_errors(names: list[Hashable], coords: list[Hashable]) -> list[Hashable | None]:
    found = {role: _find(names, spellings) for role, spellings in ERROR_NAMES.items()}
    found |= {name: name for name in names if isinstance(name, str) and name.startswith("error_")}
    axes = {name: spellings[0] for spellings in AXIS_NAMES for name in spellings}
    present = [role for role, name in found.items() if name is not None]
    roles = error_roles([axes.get(plain_name(name), str(name)) for name in coords], present)
    return [role and found[role] for role in roles]


def _warn_of_unread_y(table: pd.DataFrame, read: list[Hashable], x: Hashable) -> None:
    numeric = table.head(500).select_dtypes("number")
    unread = {n: _numbers(numeric, n).astype(float) for n in numeric if n not in read}
    if (y := likely_y(_numbers(table, x)[:500].astype(float), unread)) is not None:
        message = (
            f"Only {x!r} was read, so the motion is taken as 1-D. If {y!r} is the second "
            f"coordinate, give coords={[x, y]}; otherwise coords={[x]}."
        )
        warn(DataWarning(message, "coords"))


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
