"""Find the columns of tracks in a table, or say what else the table is."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from skdiffusion.containers.cells import CELL_NAMES, GROUP_NAMES
from skdiffusion.io.array_table import AnyTable
from skdiffusion.io.blocks import has_blocks, with_blocks
from skdiffusion.io.delimited import Layout
from skdiffusion.io.dialects import BARE_ID, DIALECTS, OWN, PLAIN, ROLES, Dialect
from skdiffusion.io.errors import FileFormatError, NoTracksError
from skdiffusion.io.raw import Request
from skdiffusion.io.roles import find_roles, is_by_position, named_columns, places
from skdiffusion.io.units import micrometres_per, split_unit

COLUMNS_HINT = (
    "Name the columns with columns={'track': ..., 'frame': ..., 'x': ..., 'y': ...} or, without "
    "a header, list them in order: columns=['x', 'y', 'frame', 'track']. On the command line, "
    "that is --columns track=ID,x=X,... or --columns x,y,frame,track."
)
#: Columns that mark a table of something else.
_OTHER_TABLES = {
    "own_diffusion": (
        "This is a table of results from an earlier analysis. Keep those in another folder."
    ),
    "SPOT_SOURCE_ID": "This is TrackMate's table of edges. Export the table of spots instead.",
    "NUMBER_SPOTS": "This is TrackMate's table of tracks. Export the table of spots instead.",
    "TRACK_DURATION": "This is TrackMate's table of tracks. Export the table of spots instead.",
}
_LINEAGE = (
    "This is a lineage: each track's first frame, last frame and parent, without positions. "
    "Export the table of positions instead, or measure them in the masks."
)


def locate(table: AnyTable, request: Request) -> tuple[Dialect, Layout]:
    """Return the table's dialect, and where its columns are. That of the track may be missing."""
    dialects = [dialect for dialect in DIALECTS if request.format in (None, dialect.name)]
    if not dialects:
        raise FileFormatError(
            f"This is a table, not {request.format!r}. Leave out format.", argument="format"
        )
    named = named_columns(dialects[0].order if request.columns is None else request.columns, ROLES)
    if is_by_position(named):
        return _by_position(table, dialects[0] if request.format else PLAIN, named, request)

    def dialect_of(header: list[str]) -> Dialect:
        names = [split_unit(cell)[0] for cell in header]
        marked = (item for item in dialects if all(places(mark, names) for mark in item.marks))
        return next(marked, dialects[0])

    def roles_in(header: list[str]) -> dict[str, int]:
        spellings = {**ROLES, **dialect_of(header).names}
        positions = find_roles(header, spellings, named)
        return {} if positions is None else with_blocks(header, positions, spellings)

    for is_enough in (_has_tracks, _has_points):
        if layout := table.find_header(lambda row, test=is_enough: test(roles_in(row))):  # type: ignore[misc]
            dialect = dialect_of(layout.header)
            positions = {**layout.positions, **_further_columns(dialect, layout)}
            if dialect.has_two_units and request.pixel_size is None:
                positions |= {a: at for a, at in _in_lengths(layout).items() if a not in named}
            return dialect, replace(layout, positions=positions)
    raise NoTracksError(_explain(table, named))


def has_ids(layout: Layout) -> bool:
    """Tell whether the header leaves no doubt that the points are linked."""
    if "track" in layout.positions:
        return split_unit(layout.name("track"))[0] != BARE_ID
    return has_blocks(layout.positions)


def _has_clock_and_x(roles: Mapping[str, Any]) -> bool:
    return ("x" in roles or "version" in roles) and ("frame" in roles or "time" in roles)


def _has_tracks(roles: dict[str, int]) -> dict[str, int] | None:
    return roles if _has_clock_and_x(roles) and ("track" in roles or has_blocks(roles)) else None


def _has_points(roles: dict[str, int]) -> dict[str, int] | None:
    return roles if _has_clock_and_x(roles) and "y" in roles else None


def _by_position(
    table: AnyTable, dialect: Dialect, named: Mapping[str, Any], request: Request
) -> tuple[Dialect, Layout]:
    if not _has_clock_and_x(named):
        raise FileFormatError(f"columns lacks the frame or time, or x. {COLUMNS_HINT}")
    if not (layout := table.find_numbers()):
        raise NoTracksError("No rows of numbers were found. Is this a table of tracks?")
    skipped = _row_numbers(layout) if dialect.name == "trxyt" and request.columns is None else 0
    return dialect, replace(layout, positions={k: int(at) + skipped for k, at in named.items()})


def _row_numbers(layout: Layout) -> int:
    """Count the columns before those of a .trxyt file: TRamWAy may number the rows."""
    width = sum(bool(cell.strip()) for cell in layout.sample[0])
    is_numbered = len({row[0] for row in layout.sample}) == len(layout.sample)
    if width != 4 and (width != 5 or not is_numbered):
        raise FileFormatError(
            f"The table has {width} columns, and not just track, x, y and time. {COLUMNS_HINT}",
            argument="columns",
        )
    return width - 4


def _further_columns(dialect: Dialect, layout: Layout) -> dict[str, int]:
    if dialect is OWN:
        return {n: at for at, n in enumerate(layout.header) if re.fullmatch(r"(error_)?x\d+", n)}
    if has_blocks(layout.positions):
        return {}
    names = [split_unit(cell)[0] for cell in layout.header]
    labels = (at for x in CELL_NAMES + GROUP_NAMES + dialect.labels for at in places(x, names))
    return {f"label {at}": at for at in labels if at not in layout.positions.values()}


def _in_lengths(layout: Layout) -> dict[str, int]:
    names = enumerate(map(split_unit, layout.header))
    return {name: at for at, (name, unit) in names if name in ("x", "y") and micrometres_per(unit)}


def _explain(table: AnyTable, named: Mapping[str, str | int]) -> str:
    header = [cell.strip() for cell in table.likely_header()]
    if other := next((text for name, text in _OTHER_TABLES.items() if name in header), None):
        return other
    if (layout := table.find_numbers()) is None:
        return "No table of numbers was found. Is this a file of tracks?"
    found = find_roles(header, ROLES, named)
    if "x" not in (found or ()) and _is_lineage(layout.sample, header):
        return _LINEAGE
    if len(header) < 3:
        return (
            f"The table has no header, so its columns are unknown. {COLUMNS_HINT} The formats "
            "'evalspt', 'trxyt' and 'trc' have a known order. For photons, use read_photons or "
            "--photons."
        )
    shown = ", ".join(header[:12]) + ", ..." * (len(header) > 12)
    if found is None:
        return f"The columns {list(named.values())} are not all among: {shown}."
    missing = [role for role in ("track", "x") if role not in found]
    missing += ["frame"] * (not {"frame", "time"} & set(found))
    link = " If the spots have not been linked into tracks, link them first."
    link *= "track" in missing and "x" in found
    return f"No column for {' or '.join(missing)} was found among: {shown}. {COLUMNS_HINT}{link}"


def _is_lineage(rows: list[list[str]], header: list[str]) -> bool:
    """Know the Cell Tracking Challenge's list of tracks: label, first, last and parent."""
    if any(name.casefold().startswith("parent") for name in header):
        return not any(re.search(r"(?<![a-z])x|x$", name.casefold()) for name in header)
    if not all(len(row) == 4 and all(re.fullmatch(r"\d{1,9}", x) for x in row) for row in rows):
        return False
    labels, firsts, lasts, parents = np.array(rows, dtype=np.int64).T
    is_rooted = ((parents == 0) | (parents == labels)).any()
    return len(set(labels)) == len(labels) and (firsts <= lasts).all() and is_rooted
