"""Tracks from a delimited table, in any of the dialects."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.containers.cells import CELL_NAMES, GROUP_NAMES, split_by_cell
from skdiffusion.containers.notices import DataWarning
from skdiffusion.containers.points import Points, factorize_ids, id_array
from skdiffusion.containers.tables import error_roles, likely_y
from skdiffusion.io.blocks import BLOCK, has_blocks, repeated_x, role_of, stacked, with_blocks
from skdiffusion.io.delimited import Layout, Table
from skdiffusion.io.dialects import DIALECTS, OWN, ROLES, Dialect
from skdiffusion.io.errors import FileFormatError, NoTracksError
from skdiffusion.io.export import FORMAT_VERSION
from skdiffusion.io.numbers import parse_number
from skdiffusion.io.raw import RawTracks, Request
from skdiffusion.io.roles import find_roles, is_by_position, named_columns
from skdiffusion.io.source import Source
from skdiffusion.io.units import is_frame, is_pixel, micrometres_per, seconds_per, split_unit

_TEXT_ROLES = {"track", "unit", "visible", "file", "label"}
_PLAIN_IDS = re.compile(r"(?:(?:0|-?[1-9][0-9]{0,17})?,)*+")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(\.\d{3})+")
_COLUMNS_HINT = (
    "Name the columns with columns={'track': ..., 'frame': ..., 'x': ..., 'y': ...} or, without "
    "a header, list them in order: columns=['x', 'y', 'frame', 'track']. On the command line, "
    "that is --columns track=ID,x=X,... or --columns x,y,frame,track."
)


def read_table(source: Source, request: Request) -> RawTracks:
    """Read a table of points."""
    table = Table(source)
    dialect, layout = _locate(table, request)
    texts = {name for name in layout.positions if role_of(name).split()[0] in _TEXT_ROLES}
    columns, lines, n_notes = table.read(layout, texts, request.decimal, dialect is OWN)
    if has_blocks(columns):
        columns, lines = stacked(columns, lines)
    if not len(lines):
        raise FileFormatError("The table has no rows of numbers. Export it again.")
    if dialect is OWN:
        return _own_format(columns)
    axes = [axis for axis in "xyz" if axis in columns][: request.n_dims]
    positions = np.column_stack([columns[axis] for axis in axes]).astype(float, copy=False)
    clock = "frame" if "frame" in columns else "time"
    ids, owners = _track_ids(columns["track"], table.decimal)
    labels = _labels(layout, columns)
    ids, owners, cells, label_names = split_by_cell(ids, owners, labels, columns[clock], positions)
    # Row numbers stand in for the frames until the unwanted rows are gone.
    points = Points(ids, owners, np.arange(len(lines)), positions)
    unit = _length_unit(layout, columns, axes, positions)
    raw = RawTracks(dialect.name, points, unit or dialect.length_unit)
    raw.usually_pixels, raw.is_assumed = dialect.usually_pixels, raw.length_unit != unit
    if cells is not None and len(names := pd.unique(cells)) > 1:
        named = {
            name: f"{source.path} ({':'.join(map(str, label_names))} {name})" for name in names
        }
        raw.sources = pd.Series(cells).map(named).to_numpy(dtype=object)
    raw.doubts += _unread(layout, table.decimal, wants_y="y" not in columns and not request.n_dims)
    points.errors = _errors(layout, columns, axes, raw)
    if n_notes:
        points.left_out["rows without numbers"] = n_notes
    points.leave_out(owners < 0, "spots in no track")
    if "visible" in columns:
        flags = pd.Series(columns["visible"][points.frames]).str.strip().str.lower()
        points.leave_out(flags.isin(["0", "0.0", "false"]).to_numpy(), "spots in hidden tracks")
    points.leave_out(np.isnan(points.positions).any(axis=1), "points without a position")
    if table.may_be_cut and lines[-1] in lines[points.frames[-1:]]:
        _leave_out_cut_row(raw, columns[clock][points.frames])

    rows = points.frames if len(points.frames) < len(lines) else slice(None)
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


def _labels(layout: Layout, columns: dict[str, Any]) -> dict[tuple[Any, str], np.ndarray]:
    """Return the columns that may tell cells apart, by their name and plain name."""
    roles = [role for role in columns if role.split()[0] in ("file", "label")]
    labels = {}
    for role in sorted(roles, key=layout.positions.__getitem__):
        plain = split_unit(layout.name(role))[0]
        is_usual = plain in CELL_NAMES + GROUP_NAMES
        labels[layout.name(role), plain if is_usual else "file"] = columns[role]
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
        spellings = {**ROLES, **dialect_of(header).names}
        positions = find_roles(header, spellings, named)
        positions = None if positions is None else with_blocks(header, positions, spellings)
        return positions if positions and _is_complete(positions) else None

    if layout := table.find_header(recognize):
        dialect = dialect_of(layout.header)
        if dialect is OWN:
            extra = {
                n: at for at, n in enumerate(layout.header) if re.fullmatch(r"(error_)?x\d+", n)
            }
        else:
            extra = {
                f"label {at}": at
                for at, cell in enumerate(layout.header)
                if split_unit(cell)[0] in CELL_NAMES + GROUP_NAMES
                and at not in layout.positions.values()
                and not has_blocks(layout.positions)
            }
        return dialect, replace(layout, positions={**layout.positions, **extra})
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


def _track_ids(cells: Any, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Read ids as whole numbers where that loses nothing, and otherwise as text."""
    if isinstance(cells, pd.Categorical):
        codes, texts = cells.codes, cells.categories.to_numpy()
    else:
        codes, texts = pd.factorize(cells)
    joined = ",".join(map(str, texts)) + ","
    if _PLAIN_IDS.fullmatch(joined) and joined.count(",") == len(texts):
        items = np.where(texts == "", "-1", texts).astype(np.int64)  # the usual case, and fast
    else:
        names = [str(text).strip() for text in texts]
        if decimal == ",":  # track 1.000 is then not track 1
            names = [x.replace(".", "") if _THOUSANDS.fullmatch(x) else x for x in names]
        items = np.fromiter(map(_whole_number, names), dtype=object, count=len(names))
    ids, owners = factorize_ids(items)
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
