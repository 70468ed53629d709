"""Find the tracks among the variables of a MAT or NumPy file."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from skdiffusion.io.array_table import ArrayTable
from skdiffusion.io.dialects import ROLES
from skdiffusion.io.errors import FileFormatError, NoTracksError
from skdiffusion.io.matlab import load_variables
from skdiffusion.io.minflux import is_minflux, minflux_columns
from skdiffusion.io.numpy_files import load_arrays
from skdiffusion.io.raw import RawTracks, Request, points_of
from skdiffusion.io.roles import is_by_position, named_columns
from skdiffusion.io.source import Source
from skdiffusion.io.track_layout import locate
from skdiffusion.io.track_mat import (
    holds_tracks,
    is_u_track_matrix,
    read_cells,
    read_struct,
    read_u_track_matrix,
)
from skdiffusion.io.track_table import check_table, read_table

_USUAL_NAMES = ("trackedPar", "tracksFinal", "X", "finalTraj", "trackedFeatureInfo")
_UNNAMED = 4  # the rank of a matrix that nothing speaks for
_WIDEST = 5  # of a matrix per track: three coordinates, a clock and a state


class _Candidate(NamedTuple):
    """A variable that may hold the tracks. Of several, those of the lowest rank count.

    A tracker's own layout comes first, then named columns, then arrays that only have the shape.
    """

    rank: float
    name: str
    read: Callable[[], RawTracks]
    #: Set if its columns have names.
    table: ArrayTable | None = None


def read_variables(source: Source, request: Request) -> RawTracks:
    """Read the one variable, or set of columns, that holds tracks."""
    chosen = _choose(source, request)
    raw = chosen.read()
    if chosen.name and source.kind != "npy":
        raw.notes.append(f"Tracks were read from the variable {chosen.name!r}.")
    return raw


def check_variables(source: Source, request: Request) -> bool:
    """Raise ``NoTracksError`` for a file of something else; tell whether it names its tracks."""
    chosen = _choose(source, request)
    if chosen.table is None and chosen.rank >= _UNNAMED and request.columns is None:
        chosen.read()
    return chosen.table is not None and check_table(chosen.table, request)


def _choose(source: Source, request: Request) -> _Candidate:
    is_numpy = source.kind in ("npy", "npz")
    variables = load_arrays(source) if is_numpy else load_variables(source)
    found = [*_arrays(variables, source, request), *_tables(variables, source, request)]
    found = [item for item in found if request.variable in (None, item.name)]
    if not found:
        raise (NoTracksError if is_numpy else FileFormatError)(
            f"No {request.variable or 'variable'} among {list(variables)[:20]} holds tracks: "
            "Spot-On's trackedPar, u-track's tracksFinal, a cell array of position matrices, a "
            "matrix with a row per point, or columns named track, frame, x and y."
        )
    best = min((item.rank, "." in item.name) for item in found)
    found = [item for item in found if (item.rank, "." in item.name) == best]
    usual = [item for item in found if item.name.rpartition(".")[2] in _USUAL_NAMES]
    if len(found) > 1 and len(usual) != 1:
        raise (NoTracksError if is_numpy else FileFormatError)(
            f"{[item.name for item in found][:20]} could each be the tracks. Choose with variable=."
        )
    return (usual or found)[0]


def _arrays(variables: dict[str, Any], source: Source, request: Request) -> Iterator[_Candidate]:
    """Yield the variables that hold tracks on their own."""
    timestep = variables.get("timestep")  # vbSPT's frame interval
    dt = timestep.item() if _is_real(timestep) and timestep.size == 1 else None
    cells = partial(_cells, source=source, request=request, dt=dt)
    is_told = request.format == "utrack"
    if len(variables) > 1 and all(re.fullmatch(r"arr_\d+", name) for name in variables):
        unnamed = [x if _is_real(x) and x.ndim == 2 else None for x in variables.values()]
        if holds_tracks(unnamed, 2):  # numpy.savez(path, *tracks)
            yield _Candidate(0, "", partial(cells, unnamed))
    # Beside the points, a much smaller matrix holds settings or results.
    largest = max((x.size for x in variables.values() if _is_real(x) and x.ndim == 2), default=0)
    for name, item in variables.items():
        if isinstance(item, dict) and holds_tracks(item, 1):
            yield _Candidate(0, name, partial(_struct, item, request))
        elif isinstance(item, list) and holds_tracks(item, 1):
            yield _Candidate(0 if holds_tracks(item, 2) else 3, name, partial(cells, item))
        elif not _is_real(item):
            continue
        elif item.ndim == 3 and item.size and item.shape[2] <= min(_WIDEST, item.shape[1] - 1):
            yield _Candidate(2, name, partial(_stack, item, cells))
        elif not request.columns and is_u_track_matrix(item, is_told or name in _USUAL_NAMES[-1:]):
            yield _Candidate(2, name, partial(read_u_track_matrix, item, request.n_dims))
        elif item.ndim == 2 and min(item.shape) >= 2 and item.shape[1] >= _fewest_columns(request):
            rank: float = 0 if request.columns and len(item) > item.shape[1] else _UNNAMED
            rank += 0.5 * (10 * item.size < largest)
            yield _Candidate(rank, name, partial(_matrix, item, source, request))


def _tables(variables: dict[str, Any], source: Source, request: Request) -> Iterator[_Candidate]:
    """Yield the file itself, and each struct or array of records, if its fields are columns."""
    for name in dict.fromkeys(key.rpartition(".")[0] for key in variables):
        prefix = name and name + "."
        fields = {x.removeprefix(prefix): v for x, v in variables.items() if x.startswith(prefix)}
        if is_minflux(fields):
            table = ArrayTable.of(source, minflux_columns(fields))
            yield _Candidate(0, name, partial(read_table, table, request), table)
        elif len(columns := _columns(fields)) >= 3:
            table, rank = ArrayTable.of(source, columns), 1
            try:
                locate(table, request)
            except FileFormatError:
                rank = (
                    _UNNAMED + 1
                )  # if nothing else is found, reading it says which column is missing
            yield _Candidate(rank, name, partial(read_table, table, request), table)


def _columns(fields: dict[str, Any]) -> dict[str, np.ndarray]:
    """Return the vectors of the most common length."""
    vectors = {
        name: item.ravel()
        for name, item in fields.items()
        if isinstance(item, np.ndarray) and item.size in item.shape and item.size > 1
        if "." not in name
    }
    lengths = Counter(map(len, vectors.values()))
    usual = max(lengths, key=lengths.__getitem__, default=0)
    return {name: vector for name, vector in vectors.items() if len(vector) == usual}


def _is_real(item: Any) -> TypeGuard[np.ndarray]:
    return isinstance(item, np.ndarray) and item.dtype.kind in "iuf"


def _fewest_columns(request: Request) -> int:
    return max(len(request.columns or ()), 2)


def _struct(struct: dict[str, list[Any]], request: Request) -> RawTracks:
    request.refuse_columns()
    return read_struct(struct, request)


def _matrix(matrix: np.ndarray, source: Source, request: Request) -> RawTracks:
    if request.columns is None and request.format is None:
        raise NoTracksError(
            f"It holds a matrix of {len(matrix)} rows and {matrix.shape[1]} columns without names. "
            "List them in order, with None for those to skip, as in columns=['track', 'frame', "
            "None, 'x', 'y'] (--columns track,frame,,x,y)."
            + " If it is u-track's, give format='utrack'."
            * is_u_track_matrix(matrix, True),
            argument="columns",
        )
    named = named_columns(request.columns or (), ROLES)
    if is_by_position(named) and set(named) <= set("xyz") and len(named) == matrix.shape[1]:
        frames = {"frame": len(named)}  # only coordinates: one track, with a row per frame
        matrix = np.column_stack([matrix, np.arange(len(matrix))])
        request = replace(request, columns=named | frames)
    return read_table(ArrayTable.of(source, matrix), request)


def _stack(array: np.ndarray, cells: Callable[[list[np.ndarray]], RawTracks]) -> RawTracks:
    """Read tracks of one length, along whichever of the first two axes the positions move less."""
    with np.errstate(all="ignore"):  # damaged numbers are refused later
        moves = [np.abs(np.diff(array.astype(float), axis=axis)) for axis in (0, 1)]
        across, along = (np.nansum(x) / np.isfinite(x).sum() for x in moves)
    is_swapped = 0 < across < along / 2
    raw = cells(list(array.swapaxes(0, 1) if is_swapped else array))
    order = "points, tracks" if is_swapped else "tracks, points"
    raw.notes.append(f"The axes of the array were taken as {order} and coordinates.")
    return raw


def _cells(cells: list[Any], source: Source, request: Request, dt: float | None) -> RawTracks:
    if request.columns is None:
        return read_cells(cells, request, dt)
    named = named_columns(request.columns, ROLES)
    points = points_of([cell if cell.size else np.empty(0) for cell in cells])
    width = points.positions.shape[1]
    if not is_by_position(named) or max(map(int, named.values())) >= width:
        raise FileFormatError(
            f"The tracks have {width} columns without names. List them in order, as in "
            "columns=['time', 'x', 'y'].",
            argument="columns",
        )
    added = {"track": width} | ({} if "time" in named else {"frame": width + 1})
    table = ArrayTable.of(source, np.column_stack([points.positions, points.owners, points.frames]))
    table.stated["frame interval [s]"] = dt or 0
    return read_table(table, replace(request, columns=added | named))
