"""Tracks from a delimited table, in any of the dialects."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.containers.notices import DataWarning
from skdiffusion.containers.points import Points, factorize_ids, id_array
from skdiffusion.containers.tables import split_by_cell
from skdiffusion.io.blocks import has_blocks, role_of, stacked, with_blocks
from skdiffusion.io.delimited import Layout, Table
from skdiffusion.io.dialects import DIALECTS, OWN, ROLES, Dialect
from skdiffusion.io.errors import FileFormatError, NoTracksError
from skdiffusion.io.export import FORMAT_VERSION
from skdiffusion.io.raw import RawTracks, Request
from skdiffusion.io.roles import find_roles, is_by_position, named_columns
from skdiffusion.io.source import Source
from skdiffusion.io.units import is_frame, is_pixel, micrometres_per, seconds_per, split_unit

_TEXT_ROLES = {"track", "unit", "visible", "file"}
_COLUMNS_HINT = (
    "Name the columns with columns={'track': ..., 'frame': ..., 'x': ..., 'y': ...} or, without "
    "a header, list them in order: columns=['x', 'y', 'frame', 'track']. On the command line, "
    "that is --columns track=ID,x=X,... or --columns x,y,frame,track."
)


def read_table(source: Source, request: Request) -> RawTracks:
    """Read a table of points."""
    table = Table(source)
    dialect, layout = _locate(table, request)
    texts = {name for name in layout.positions if role_of(name) in _TEXT_ROLES}
    columns, lines, n_notes = table.read(layout, texts, request.decimal, dialect is OWN)
    if has_blocks(columns):
        columns, lines = stacked(columns, lines)
    if not len(lines):
        raise FileFormatError("The table has no rows of numbers. Export it again.")
    if dialect is OWN:
        return _own_format(columns)
    ids, owners = _track_ids(columns["track"])
    cells = None
    if "file" in columns:
        ids, owners, cells = split_by_cell(ids, owners, columns["file"])
    axes = [axis for axis in "xyz" if axis in columns][: request.n_dims]
    positions = np.column_stack([columns[axis] for axis in axes]).astype(float, copy=False)
    # Row numbers stand in for the frames until the unwanted rows are gone.
    points = Points(ids, owners, np.arange(len(lines)), positions)
    unit = _length_unit(layout, columns, axes, positions)
    raw = RawTracks(dialect.name, points, unit or dialect.length_unit)
    raw.usually_pixels, raw.is_assumed = dialect.usually_pixels, raw.length_unit != unit
    if cells is not None and len(names := pd.unique(cells)) > 1:
        named = {name: f"{source.path} ({layout.name('file')} {name})" for name in names}
        raw.sources = pd.Series(cells).map(named).to_numpy(dtype=object)
    if "y" not in columns and request.n_dims is None:
        raw.doubts += _unread_y(layout)
    points.errors = _errors(layout, columns, axes, raw)
    if n_notes:
        points.left_out["rows without numbers"] = n_notes
    points.leave_out(owners < 0, "spots in no track")
    if "visible" in columns:
        flags = pd.Series(columns["visible"][points.frames]).str.strip().str.lower()
        points.leave_out(flags.isin(["0", "0.0", "false"]).to_numpy(), "spots in hidden tracks")
    points.leave_out(np.isnan(points.positions).any(axis=1), "points without a position")

    rows = points.frames if len(points.frames) < len(lines) else slice(None)
    clock = "frame" if "frame" in columns else "time"
    unknown = ~np.isfinite(columns[clock][rows])
    if unknown.any():
        raise FileFormatError(
            f"Line {lines[rows][unknown.argmax()]} has no number in column "
            f"{layout.name(clock)!r}. Fill it in, or delete the row."
        )
    _read_title(raw, table.title(layout))
    if clock == "frame" or (
        is_frame(layout.unit("time")) and not (columns["time"][rows] % 1).any()
    ):
        points.frames = columns[clock][rows]
        clock = "frame"
    if "time" in columns:
        seconds = seconds_per(layout.unit("time") or dialect.time_unit)
        name = repr(layout.name("time"))
        raw.take_times(columns["time"][rows], name, seconds, request.dt, clock == "frame")
    return raw


def check_table(source: Source, request: Request) -> None:
    """Raise ``NoTracksError`` for a table that is of something else."""
    header = [cell.strip() for cell in _locate(Table(source), request)[1].header]
    if {"state", "probability_0", "length_unit"} <= set(header):
        raise NoTracksError("This is a table of steps from an earlier analysis.")


def _unread_y(layout: Layout) -> list[DataWarning]:
    unread = (
        cell.strip() for at, cell in enumerate(layout.header) if at not in layout.positions.values()
    )
    pattern = r"(?i:^y|[\W_]y(?![a-z])|^row)|Y(?![A-Za-z])"
    return [
        DataWarning(
            f"Only x was read, so the motion is taken as 1-D. If {name!r} is the second "
            f"coordinate, give columns={{'y': {name!r}}}.",
            "columns",
        )
        for name in unread
        if re.search(pattern, name)
    ][:1]


def _read_title(raw: RawTracks, title: Mapping[str, float]) -> None:
    """Take the interval and the pixel size from above the table, where PALMTracer has them."""
    for label, value in title.items():
        name, unit = split_unit(label)
        if name in ("frameduration", "frameinterval") and (seconds := seconds_per(unit)):
            raw.dt = value * seconds or None
        elif name == "pixelsize" and is_pixel(raw.length_unit) and (size := micrometres_per(unit)):
            raw.pixel_size = value * size or None


def _locate(table: Table, request: Request) -> tuple[Dialect, Layout]:
    dialects = [dialect for dialect in DIALECTS if request.format in (None, dialect.name)]
    named = named_columns(dialects[0].order if request.columns is None else request.columns, ROLES)
    if is_by_position(named):
        if not _is_complete(named):
            raise FileFormatError(f"columns lacks the track, the frame or x. {_COLUMNS_HINT}")
        if layout := table.find_numbers():
            dialect = dialects[0] if request.format else Dialect("table")
            return dialect, replace(layout, positions={k: int(v) for k, v in named.items()})
        raise NoTracksError("No rows of numbers were found. Is this a table of tracks?")

    def dialect_of(header: list[str]) -> Dialect:
        names = {split_unit(cell)[0] for cell in header}
        return next((item for item in dialects if names >= set(item.marks)), dialects[0])

    def recognize(header: list[str]) -> dict[str, int] | None:
        positions = find_roles(header, {**ROLES, **dialect_of(header).names}, named)
        positions = positions and with_blocks(header, positions)
        return positions if positions and _is_complete(positions) else None

    if layout := table.find_header(recognize):
        dialect = dialect_of(layout.header)
        if dialect is OWN:
            extra = {
                n: at for at, n in enumerate(layout.header) if re.fullmatch(r"(error_)?x\d+", n)
            }
            layout.positions = {**layout.positions, **extra}
        return dialect, layout
    raise NoTracksError(_explain(table, named))


def _is_complete(roles: Mapping[str, Any]) -> bool:
    return (
        ("track" in roles or has_blocks(roles))
        and ("x" in roles or "version" in roles)
        and bool({"frame", "time"} & set(roles))
    )


def _explain(table: Table, named: Mapping[str, str | int]) -> str:
    header = [cell.strip() for cell in table.likely_header()]
    if "own_diffusion" in header:
        return "This is a table of results from an earlier analysis. Keep those in another folder."
    if table.find_numbers() is None:
        return "No table of numbers was found. Is this a file of tracks?"
    if len(header) < 3:
        return (
            f"The table has no header, so its columns are unknown. {_COLUMNS_HINT} The formats "
            "'evalspt' and 'trc' have a known order. For photons, use read_photons or --photons."
        )
    found = find_roles(header, ROLES, named)
    shown = ", ".join(header[:12]) + ", ..." * (len(header) > 12)
    if found is None:
        return f"The columns {list(named.values())} are not all among: {shown}."
    if {"NUMBER_SPOTS", "SPOT_SOURCE_ID"} & set(header):
        return "This is TrackMate's table of tracks or edges. Export the table of spots instead."
    missing = [role for role in ("track", "x") if role not in found]
    missing += ["frame"] * (not {"frame", "time"} & set(found))
    return f"No column for {' or '.join(missing)} was found among: {shown}. {_COLUMNS_HINT}"


def _track_ids(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Read ids as whole numbers where that loses nothing, and otherwise as text."""
    codes, texts = pd.factorize(cells)
    items = [_whole_number(str(text).strip()) for text in texts]
    ids, owners = factorize_ids(np.fromiter(items, dtype=object, count=len(items)))
    return ids, np.append(owners, -1)[codes]


def _whole_number(text: str) -> int | str:
    if text.isascii() and text.isdecimal() and len(text) < 40:
        return int(text) if text[0] != "0" or text == "0" else text
    if whole := re.fullmatch(r"(-?(?:0|[1-9]\d{0,39}))[.,]0*", text):
        return int(whole[1])
    if re.fullmatch(r"-?\d([.,]\d+)?[eE][+-]\d{1,3}", text):
        value = float(text.replace(",", "."))
        return int(value) if value.is_integer() else text
    return text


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
    roles = [f"error_{axis}" for axis in axes]
    if "error_x" in columns and "error_z" not in columns and not np.any(columns.get("z", 0)):
        roles = [role.replace("_z", "_x") for role in roles]  # z is about to be dropped
    if "error" in columns and "error_z" in columns:
        roles = [role if role in columns else "error" for role in roles]
    if not all(role in columns for role in roles):
        roles = ["error"]
    if roles[0] not in columns:
        return None
    errors = np.column_stack([columns[role] for role in roles]).astype(float)
    own, size = micrometres_per(layout.unit(roles[0])), micrometres_per(raw.length_unit)
    if own and not size:
        raw.notes.append(
            f"The errors in {layout.name(roles[0])!r} were left out: the positions have no unit "
            "to convert them to. Add one to their headers, as in 'x [nm]'."
        )
        return None
    if own and size:
        errors *= [(micrometres_per(layout.unit(role)) or own) / size for role in roles]
    errors[errors < 0] = np.nan  # trackpy's mark for an error that it could not estimate
    return errors[:, 0] if roles == ["error"] else errors


def _own_format(columns: dict[str, Any]) -> RawTracks:
    if (columns["version"] != FORMAT_VERSION).any():
        raise FileFormatError(
            f"This table has format version {np.max(columns['version']):g}, but this release "
            f"reads version {FORMAT_VERSION}. Upgrade skdiffusion."
        )
    axes = [name for name in columns if re.fullmatch(r"[xyz]|x\d+", name)]
    missing = {"index", "frame", "dt", "unit"} - set(columns)
    if missing or not axes or not np.isfinite(columns["index"]).all():
        raise FileFormatError(
            "Columns or cells of this exported table are missing. Export it again."
        )
    _, firsts, owners = np.unique(columns["index"], return_index=True, return_inverse=True)

    def per_track(name: str) -> list[Any]:
        return [_unescaped(str(text)) for text in columns[name][firsts]]

    if len(pd.MultiIndex.from_arrays([owners, columns["track"]]).unique()) > len(firsts):
        raise FileFormatError("Several exported tables are pasted together. Pass them as a list.")
    positions = np.column_stack([columns[axis] for axis in axes]).astype(float)
    points = Points(id_array(per_track("track")), owners, columns["frame"], positions)
    if "error" in columns:
        points.errors = columns["error"].astype(float)
    elif all(f"error_{axis}" in columns for axis in axes):
        points.errors = np.column_stack([columns[f"error_{axis}"] for axis in axes]).astype(float)
    dt, unit = float(columns["dt"][0]), str(per_track("unit")[0])
    raw = RawTracks(OWN.name, points, unit or None, None if np.isnan(dt) else dt, is_verbatim=True)
    if "file" in columns:
        raw.sources = np.array([str(name) for name in per_track("file")], dtype=object)
    return raw


def _unescaped(text: str) -> int | float | str:
    if text.startswith("'"):
        return text[1:]
    if re.fullmatch(r"-?\d+", text):
        return int(text)
    return float(text) if re.fullmatch(r"-?\d+(\.\d+)?(e[+-]\d+)?", text) else text
