"""Tracks from a table of points, in any of the dialects, whatever kind of file holds it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.containers.cells import CELL_NAMES, GROUP_NAMES, split_by_cell
from skdiffusion.containers.notices import DataWarning
from skdiffusion.containers.points import Points
from skdiffusion.containers.tables import error_roles, likely_y
from skdiffusion.io.array_table import AnyTable
from skdiffusion.io.blocks import BLOCK, has_blocks, repeated_x, role_of, stacked
from skdiffusion.io.delimited import Layout
from skdiffusion.io.dialects import FLAGS, OWN, PLAIN
from skdiffusion.io.errors import FileFormatError, NoRowsError, NoTracksError
from skdiffusion.io.numbers import parse_number
from skdiffusion.io.own_table import read_own_table
from skdiffusion.io.raw import RawTracks, Request
from skdiffusion.io.track_ids import (
    are_only_on_first_rows,
    filled_down,
    is_blank,
    is_one_track,
    likely_ids,
    track_ids,
)
from skdiffusion.io.track_layout import COLUMNS_HINT, has_ids, locate
from skdiffusion.io.units import is_frame, is_pixel, micrometres_per, seconds_per, split_unit

_TEXT_ROLES = {"track", "unit", "file", "label", *FLAGS}
_PICKS = "Its groups are picks or clusters, each of which may hold several molecules in turn."
_LONE = "The table names no tracks, and is read as a single one."
_SPELLED = {False: ("0", "0.0", "0,0", "false"), True: ("1", "1.0", "1,0", "true")}


def read_table(table: AnyTable, request: Request) -> RawTracks:
    """Read a table of points."""
    dialect, layout = locate(table, request)
    texts = {name for name in layout.positions if role_of(name).split()[0] in _TEXT_ROLES}
    columns, lines, n_notes = table.read(layout, texts, request.decimal, dialect is OWN)
    if has_blocks(columns):
        columns, lines = stacked(columns, lines)
    if not len(lines):
        raise NoRowsError
    if dialect is OWN:
        return read_own_table(columns)
    axes = [axis for axis in "xyz" if axis in columns][: request.n_dims]
    positions = np.column_stack([columns[axis] for axis in axes]).astype(float, copy=False)
    clock = "frame" if "frame" in columns else "time"
    if dialect.has_camera is False and (
        clock == "frame" or (np.rint(columns[clock]) == columns[clock]).all()
    ):
        dialect = PLAIN  # it only shares some names with MINFLUX
    ids, owners, labels, note = _tracks(layout, columns, clock, positions, table.decimal)
    ids, owners, cells, label_names = split_by_cell(ids, owners, labels, columns[clock], positions)
    # Row numbers stand in for the frames until the unwanted rows are gone.
    points = Points(ids, owners, np.arange(len(lines)), positions)
    unit = _length_unit(layout, columns, axes, positions)
    raw = RawTracks(dialect.name, points, unit or dialect.length_unit)
    raw.usually_pixels, raw.usual_unit = dialect.usually_pixels, dialect.usual_unit
    raw.is_assumed = raw.length_unit != unit and not is_pixel(raw.length_unit)
    raw.is_lone, raw.are_picks = note == _LONE, dialect.has_picks
    raw.notes += filter(None, [note, _PICKS * dialect.has_picks])
    if cells is not None and len(names := pd.unique(cells)) > 1:
        named = {
            name: f"{table.source.path} ({':'.join(map(str, label_names))} {name})"
            for name in names
        }
        raw.sources = pd.Series(cells).map(named).to_numpy(dtype=object)
    elif "file" in columns and not layout.header and len(pd.unique(columns["file"])) > 1:
        raw.notes.append(
            f"Column {layout.name('file')} does not tell movies apart, and is ignored."
        )
    raw.doubts += _unread(layout, table.decimal, wants_y="y" not in columns and not request.n_dims)
    points.errors = _errors(layout, columns, axes, raw)
    if n_notes:
        points.left_out["rows without numbers"] = n_notes
    _read_title(raw, table.title(layout))
    if dialect.has_z_in_nm and "z" in axes and not layout.unit("z"):
        _z_to_pixels(raw, request.pixel_size)
    points.leave_out(owners < 0, "spots in no track")
    for role, (unwanted, reason) in FLAGS.items():
        if role in columns:
            codes, flags = pd.factorize(columns[role][points.frames])
            is_unwanted = [str(flag).strip().lower() in _SPELLED[unwanted] for flag in flags]
            points.leave_out(np.array([*is_unwanted, False])[codes], reason)
    if (missing := np.isnan(points.positions)).any():  # much quicker than by row
        points.leave_out(missing.any(axis=1), "points without a position")
    if table.may_be_cut and lines[-1] in lines[points.frames[-1:]]:
        _leave_out_cut_row(raw, columns[clock][points.frames])

    rows = points.frames if len(points.frames) < len(lines) else slice(None)
    unknown = ~np.isfinite(columns[clock][rows])
    if unknown.any():
        raise FileFormatError(
            f"Line {lines[rows][unknown.argmax()]} has no number in column "
            f"{layout.name(clock)!r}. Fill it in, or delete the row."
        )
    if clock == "frame" or (
        is_frame(layout.unit("time")) and not (columns["time"][rows] % 1).any()
    ):
        points.frames = columns[clock][rows]
        clock = "frame"
    if "time" in columns:
        seconds = seconds_per(layout.unit("time") or dialect.time_unit)
        name = repr(layout.name("time"))
        raw.take_times(
            columns["time"][rows], name, seconds, request.dt, clock == "frame", dialect.has_camera
        )
    return raw


def check_table(table: AnyTable, request: Request) -> bool:
    """Raise ``NoTracksError`` for a table of something else; tell whether it names its tracks."""
    layout = locate(table, request)[1]
    if {"state", "probability_0", "length_unit"} <= {cell.strip() for cell in layout.header}:
        raise NoTracksError("This is a table of steps from an earlier analysis.")
    return has_ids(layout) or not read_table(table, request).is_lone


def _tracks(
    layout: Layout, columns: dict[str, Any], clock: str, positions: np.ndarray, decimal: str | None
) -> tuple[np.ndarray, np.ndarray, dict[tuple[Any, str], np.ndarray], str]:
    """Return the ids, each row's index into them, the labels of cells, and any note."""
    labels = _labels(layout, columns)
    if "track" in columns:
        ids, owners = track_ids(columns["track"], decimal)
        if are_only_on_first_rows(columns["track"], owners, columns[clock]):
            labels = {
                name: filled_down(column, is_blank(column)) for name, column in labels.items()
            }
            note = "Ids stand only on the first row of each track, and were filled in below."
            return ids, filled_down(owners, owners < 0), labels, note
        if has_ids(layout) or len(ids) < len(owners):
            return ids, owners, labels, ""
    others = likely_ids(layout)
    if others or not is_one_track(columns[clock], positions):
        guess = f", perhaps {others[0]!r}" if others else ""
        raise NoTracksError(
            "No column for track was found, and the points are not those of one molecule. If "
            "these localisations are not linked yet, link them first, as TrackMate, trackpy or "
            f"swift do. Otherwise add a column 'track', or say which it is{guess}. {COLUMNS_HINT}"
        )
    return np.zeros(1, np.int64), np.zeros(len(positions), np.int64), labels, _LONE


def _z_to_pixels(raw: RawTracks, pixel_size: Any) -> None:
    """Bring a z in nm to the pixels of x and y, so that all are calibrated together."""
    points = raw.points
    if np.ndim(pixel_size) or not np.nan_to_num(points.positions[:, 2]).any():
        return  # the caller has a size for each axis, or z is not in use
    if not (size := pixel_size or raw.pixel_size):
        raise FileFormatError(
            "x and y are in pixels, but z is in nm. Give pixel_size, or leave out z with n_dims=2.",
            argument="pixel_size",
        )
    points.rescale((1.0, 1.0, 1e-3 / size))


def _labels(layout: Layout, columns: dict[str, Any]) -> dict[tuple[Any, str], np.ndarray]:
    """Return the columns that may tell cells apart, by their name and plain name."""
    roles = [role for role in columns if role.split()[0] in ("file", "label")]
    labels = {}
    for role in sorted(roles, key=layout.positions.__getitem__):
        plain = split_unit(layout.name(role))[0]
        is_usual = plain in CELL_NAMES + GROUP_NAMES
        # Without a header the name is the caller's guess, so tracks must be seen to break there.
        kind = plain if is_usual else "file" if layout.header else "cell"
        labels[layout.name(role), kind] = columns[role]
    return labels | ({(BLOCK, BLOCK): columns[BLOCK]} if BLOCK in columns else {})


def _unread(layout: Layout, decimal: str | None, wants_y: bool) -> list[DataWarning]:
    """Name a column of positions that is not read."""
    if not layout.header:
        return []
    if again := repeated_x(layout.header, layout.positions):
        message = (
            f"Column {again[0] + 1} is also named {layout.name('x')!r}, and was not read. To read "
            "it instead, list the columns in their order, with None for those to skip."
        )
        return [DataWarning(message, "columns")]
    if not wants_y:
        return []
    numbers = {}
    for at in range(len(layout.header)):
        with suppress(ValueError):
            cells = (row[at] for row in layout.sample if at < len(row))
            numbers[at] = np.array([parse_number(cell, decimal) for cell in cells])
    read = set(layout.positions.values())
    unread = {layout.header[at].strip(): x for at, x in numbers.items() if at not in read}
    if not (name := likely_y(numbers.get(layout.positions["x"], np.empty(0)), unread)):
        return []
    message = (
        f"Only x was read, so the motion is taken as 1-D. If {name!r} is the second coordinate, "
        f"give columns={{'y': {name!r}}}; otherwise n_dims=1."
    )
    return [DataWarning(message, "columns")]


def _leave_out_cut_row(raw: RawTracks, clock: np.ndarray) -> None:
    """Leave out a last point that is far from its track, in a file without a last line end."""
    points = raw.points
    values = np.column_stack([clock, points.positions])
    others = np.flatnonzero(points.owners[:-1] == points.owners[-1])
    recent = np.arange(len(values) - 1)[-5000:]
    recent = recent[np.lexsort((clock[recent], points.owners[recent]))]
    with np.errstate(all="ignore"):  # damaged numbers are refused later
        steps = np.abs(np.diff(values[recent], axis=0))[np.diff(points.owners[recent]) == 0]
        if len(steps) < 10 or not len(others):
            return
        own = np.abs(values[others] - values[-1])
        own, usual = own[own[:, 0].argmin()], np.quantile(steps, 0.99, axis=0)
        is_far = own[0] > 10 * usual[0] or own[1:].max() > 3 * usual[1:].max()
    if is_far:
        points.leave_out(np.arange(len(values)) == len(values) - 1, "points in a line cut short")
        message = "The file seems to end within its last number, so that point is left out."
        raw.doubts.append(DataWarning(f"{message} Copy the file again."))


def _read_title(raw: RawTracks, title: Mapping[str, float]) -> None:
    """Take the interval and the pixel size from above the table, where PALMTracer has them."""
    for label, value in title.items():
        name, unit = split_unit(label)
        if name in ("frameduration", "frameinterval") and (seconds := seconds_per(unit)):
            raw.dt = value * seconds or None
        elif name == "pixelsize" and is_pixel(raw.length_unit) and (size := micrometres_per(unit)):
            raw.pixel_size = value * size or None


def _length_unit(
    layout: Layout, columns: dict[str, Any], axes: list[str], positions: np.ndarray
) -> str | None:
    units = [
        layout.unit(axis)
        for axis, values in zip(axes, positions.T, strict=True)
        if axis != "z" or np.ptp(values) != 0
    ]
    if "unit" in columns:
        units += [unit.strip() for unit in pd.unique(columns["unit"]) if isinstance(unit, str)]
    distinct = {micrometres_per(unit) or unit.casefold(): unit for unit in units if unit}
    if len(distinct) > 1:
        raise FileFormatError(
            f"The positions come in different units: {list(distinct.values())}. Convert them to "
            "one, or leave out z with n_dims=2.",
            argument="n_dims",
        )
    return next(iter(distinct.values()), None)


def _errors(
    layout: Layout, columns: dict[str, Any], axes: list[str], raw: RawTracks
) -> np.ndarray | None:
    roles = error_roles(axes, columns)
    if not roles:
        return None
    errors, size = (
        np.full((len(columns["x"]), len(roles)), np.nan),
        micrometres_per(raw.length_unit),
    )
    for axis, role in enumerate(roles):
        if role is None:
            continue
        own = micrometres_per(layout.unit(role))
        if (own and not size) or (size and is_pixel(layout.unit(role))):
            raw.notes.append(
                f"The errors in {layout.name(role)!r} were left out: they cannot be converted to "
                "the unit of the positions. Give both a unit of length, as in 'x [nm]'."
            )
            return None
        errors[:, axis] = columns[role] * (own / size if own and size else 1)
    errors[errors < 0] = np.nan  # trackpy's mark for an error that it could not estimate
    return errors[:, 0] if roles == ["error"] else errors
