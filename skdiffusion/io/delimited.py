"""Delimited text: find the separator, the header and the data, and read the wanted columns."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.io.errors import FileFormatError, NoRowsError, check_width, parsing
from skdiffusion.io.numbers import MISSING, find_decimal, looks_numeric, to_numbers
from skdiffusion.io.source import CountedLines, Text
from skdiffusion.io.units import is_unit, split_unit

_SEPARATORS = ("\t", ";", "|", ",", " ")  # commas may be decimal, spaces part of anything
_TITLE_ROWS = 200
_DATA = re.compile(r"\d|^\s*(#[A-Z]|[+-]?inf(inity)?\s*$)", re.IGNORECASE)
SAMPLE_ROWS = 500
_ID_BYTES = 16
# Before pandas 3.1, the default parser can be off in a number's 16th digit, and the exact one is
# slow. It is then used only for files up to this size, and for our own.
_EXACT_BYTES = 2**26
_IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}

#: Takes a row and returns the position of each wanted column if that row is the header.
Recognizer = Callable[[list[str]], Mapping[str, int] | None]


class TextSource(Protocol):
    """A text file, or a sheet as text."""

    path: Path
    size: int

    def text(self) -> Text:
        """Open it."""


@dataclass
class Layout:
    """Where a table is in its file."""

    separator: str
    header: list[str]  # empty if there is none
    positions: Mapping[str, int]
    unit_rows: list[list[str]]
    lines_before: int
    sample: list[list[str]]

    def name(self, role: str) -> str:
        """Return what the file calls a column."""
        position = self.positions[role]
        return self.header[position].strip() if self.header else f"number {position + 1}"

    def check_positions(self, width: int) -> None:
        """Refuse a column beyond the last."""
        if max(self.positions.values()) >= width:
            raise FileFormatError(
                f"The table has only {width} columns. Check columns=, counted from 0.",
                argument="columns",
            )

    def unit(self, role: str) -> str | None:
        """Return the unit that the header, or a row below it, gives a column."""
        position = self.positions[role]
        own = split_unit(self.header[position])[1] if self.header else None
        cells = [row[position].strip() for row in self.unit_rows if position < len(row)]
        below = (cell.strip("()[]") for cell in cells if cell[:1] in ("(", "[") or is_unit(cell))
        return own or next(below, None)


class Table:
    """The first lines of a text file, in which a table is looked for."""

    def __init__(self, source: TextSource) -> None:
        self.source = source
        #: Known after reading: the decimal mark, and whether a wanted cell ends the file abruptly.
        self.decimal: str | None = None
        self.may_be_cut = False
        with parsing("text file"), source.text() as text:
            self.lines = list(islice(text, _TITLE_ROWS + SAMPLE_ROWS))

    def _rows(self, separator: str) -> list[tuple[int, list[str]]]:
        """Return the rows that hold anything, each with the number of lines before it."""
        lines = (line.strip() + "\n" if separator == " " else line for line in self.lines)
        if separator == " ":
            lines = (line.replace("\t", " ") for line in lines)
        reader, rows, before = csv.reader(lines, delimiter=separator, skipinitialspace=True), [], 0
        with parsing("table"):
            for row in reader:
                check_width(len(row), f"Line {before + 1}")
                if any(cell.strip() for cell in row):
                    rows.append((before, row))
                before = reader.line_num
        return rows

    def _candidates(self) -> Iterator[tuple[str, list[tuple[int, list[str]]]]]:
        text = "".join(self.lines)
        return ((mark, self._rows(mark)) for mark in _SEPARATORS if mark in text)

    def find_header(self, recognize: Recognizer) -> Layout | None:
        """Find the first row that ``recognize`` accepts, under any separator."""
        for separator, rows in self._candidates():
            for index, (_, header) in enumerate(rows[:_TITLE_ROWS]):
                if positions := recognize(header):
                    return _layout(separator, header, positions, rows[index + 1 :])
        return None

    def find_numbers(self) -> Layout | None:
        """Find the first row that is mostly numbers, taking the table to have no header."""
        for separator, rows in self._candidates():
            for index, (before, row) in enumerate(rows[:_TITLE_ROWS]):
                if _is_data(row) and (separator != "," or not any(map(_holds_several, row))):
                    # A first row with text for a number is still data, and must not be skipped.
                    while index and _resembles(rows[index - 1][1], row):
                        index -= 1
                    sample = [row for _, row in rows[index:]]
                    return Layout(separator, [], {}, [], min(before, rows[index][0]), sample)
        return None

    def likely_header(self) -> list[str]:
        """Return the names above the first row of numbers, for a message."""
        layout = self.find_numbers()
        rows = self._rows(layout.separator if layout else ",")
        above = [row for before, row in rows if layout is None or before < layout.lines_before]
        return max(above[:_TITLE_ROWS], key=len, default=[])

    def title(self, layout: Layout) -> dict[str, float]:
        """Return the numbers that stand under their names, above the table."""
        rows = [row for before, row in self._rows(layout.separator) if before < layout.lines_before]
        pairs = (pair for above in pairwise(rows) for pair in zip(*above, strict=False))
        plain = ((name, cell.strip().replace(",", ".")) for name, cell in pairs)
        return {name: float(cell) for name, cell in plain if re.fullmatch(r"\d+\.?\d*", cell)}

    def read(
        self, layout: Layout, text_roles: set[str], decimal: str | None, exact: bool = False
    ) -> tuple[dict[str, Any], np.ndarray, int]:
        """Return the columns by role, their line numbers, and how many rows held only other text.

        Columns are arrays of numbers, except those of ``text_roles``. Track ids are categorical.
        """
        numeric = {role: at for role, at in layout.positions.items() if role not in text_roles}
        texts = {at for role, at in layout.positions.items() if role in text_roles}
        decimal = decimal or _decimal(layout, list(numeric.values()))
        width = _width(layout)
        # One spare column catches a row with too many cells, which would shift its numbers.
        dtypes: dict[int, Any] = {at: "S1" for at in range(width + 1) if at not in numeric.values()}
        dtypes |= dict.fromkeys(texts, object)
        options = {
            **(_EXACT if exact or self.source.size < _EXACT_BYTES else {}),
            "decimal": decimal or ".",
            "na_values": dict.fromkeys(numeric.values(), MISSING),
        }
        # Short ids are read as bytes, which spares making and hashing an object for each.
        short = _short_ids(layout) if "track" in text_roles else {}
        frame, last_line, n_lines = self._parse(layout, width, dtypes | short, options)
        ids = {at: _categories(frame[at].to_numpy()) for at in short}
        if any(column is None for column in ids.values()):
            ids, (frame, _, _) = {}, self._parse(layout, width, dtypes, options)
        _check_rows(frame, layout, width, last_line, n_lines)

        columns: dict[int, Any] = {
            at: to_numbers(frame[at], layout.name(role), decimal) for role, at in numeric.items()
        }
        n_cells = len(_cells(last_line, layout.separator))
        self.may_be_cut = n_cells - 1 in layout.positions.values()
        self.decimal = decimal
        self._warn_of_short_rows(frame, layout, list(columns.values()))
        empty = np.logical_and.reduce([pd.isna(column) for column in columns.values()])
        others = frame.loc[empty, sorted(dtypes)].to_numpy()
        n_notes = sum(any(isinstance(x, str | bytes) and x.strip() for x in row) for row in others)
        columns |= {at: frame[at].to_numpy() for at in texts - set(ids)} | ids
        kept = ~empty if empty.any() else slice(None)
        by_role = {role: columns[at][kept] for role, at in layout.positions.items()}
        return by_role, frame.index.to_numpy()[kept], n_notes

    def _parse(
        self, layout: Layout, width: int, dtypes: dict[int, Any], options: dict[str, Any]
    ) -> tuple[pd.DataFrame, str, int]:
        """Return the rows by line number, what follows the last line end, and how many end."""
        with parsing("table"), self.source.text() as text, warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            for _ in range(layout.lines_before):
                text.readline()
            try:
                frame = pd.read_csv(
                    lines := CountedLines(text),
                    sep=r"\s+" if layout.separator == " " else layout.separator,
                    names=range(width + 1),
                    index_col=False,
                    dtype=dtypes,
                    keep_default_na=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    **options,
                )
            except pd.errors.ParserError as error:
                if line := re.search(r"fields in line (\d+)", str(error)):
                    raise _too_many_cells(layout.lines_before + int(line[1]), width) from None
                raise
        frame.index += layout.lines_before + 1
        return frame, text.last_line, lines.count

    def _warn_of_short_rows(
        self, frame: pd.DataFrame, layout: Layout, numbers: list[np.ndarray]
    ) -> None:
        """Find rows that lack a cell, which moves the next ones into the wrong columns."""
        usual = Counter(map(len, layout.sample)).most_common(1)[0][0]
        rows = [row for row in layout.sample if len(row) == usual]
        filled = (at for at in range(usual) if all(row[at].strip() for row in rows))
        last = max(filled, default=0)
        if last <= max(layout.positions.values()) or last not in frame:
            return  # the wanted cells of such a row are incomplete, and it is counted as left out
        is_suspect = frame[last].to_numpy() == b""
        if not is_suspect.any():
            return
        is_suspect &= ~np.logical_or.reduce([pd.isna(column) for column in numbers])
        suspects = frame.index[is_suspect][:100]
        with self.source.text() as text:
            first, rest = 1, ""
            while len(suspects) and first <= suspects[-1] and (block := text.read()):
                *lines, rest = (rest + block).split("\n")
                for number in suspects[(suspects >= first) & (suspects < first + len(lines))]:
                    if len(_cells(lines[number - first], layout.separator)) < usual:
                        message = (
                            f"Line {number} has fewer cells than the others, so its numbers may "
                            "stand in the wrong columns. Complete or delete such lines."
                        )
                        return warn(DataWarning(message))
                first += len(lines)


def _short_ids(layout: Layout) -> dict[int, str]:
    at = layout.positions.get("track")
    if at is None or any(len(row[at]) > _ID_BYTES - 4 for row in layout.sample if at < len(row)):
        return {}
    return {at: f"S{_ID_BYTES}"}


def _categories(cells: np.ndarray) -> pd.Categorical | None:
    """Number cells of bytes as pairs of integers; None if one may have been cut off."""
    cells = np.ascontiguousarray(cells, f"S{_ID_BYTES}")
    heads, tails = cells.view(np.uint64).reshape(-1, 2).T
    # The rows of a track usually follow each other, so only the first of each run is hashed.
    is_new = np.ones(len(cells), dtype=bool)
    is_new[1:] = (heads[1:] != heads[:-1]) | (tails[1:] != tails[:-1])
    starts = np.flatnonzero(is_new)
    cells, heads, tails = cells[starts], heads[starts], tails[starts]
    if cells.view(np.uint8)[_ID_BYTES - 1 :: _ID_BYTES].any():
        return None
    codes, distinct = pd.factorize(heads)
    if tails.any():
        codes, distinct = pd.factorize(codes + len(distinct) * pd.factorize(tails)[0])
    rows = np.empty(len(distinct), dtype=np.int64)
    rows[codes] = np.arange(len(codes))
    names = pd.Index(list(map(bytes.decode, cells[rows].tolist())), dtype=object)
    codes = codes.repeat(np.diff(starts, append=len(is_new)))
    return pd.Categorical.from_codes(codes, names, validate=False)


def _holds_several(cell: str) -> bool:
    """Tell whether spaces part numbers in a cell, as they do if its commas are decimal."""
    return sum(map(looks_numeric, cell.split())) > 1


def _is_data(row: list[str]) -> bool:
    filled = [cell for cell in row if cell.strip()]
    return sum(map(looks_numeric, filled)) >= max(2, len(filled) / 2)


def _resembles(row: list[str], data: list[str]) -> bool:
    return len(row) == len(data) > 2 and any(map(looks_numeric, row))


def _layout(
    separator: str,
    header: list[str],
    positions: Mapping[str, int],
    below: list[tuple[int, list[str]]],
) -> Layout:
    """Skip the further header rows, which have nothing like a number in any wanted column."""
    for index, (before, row) in enumerate(below):
        if any(_DATA.search(row[at]) for at in positions.values() if at < len(row)):
            sample = [row for _, row in below[index:]]
            if separator != "," and all(len(r) == len(header) + 1 and r[-1] for r in sample):
                # R writes a row name before each row, and no name for that column.
                header, positions = ["", *header], {role: at + 1 for role, at in positions.items()}
            return Layout(
                separator, header, positions, [r for _, r in below[:index]], before, sample
            )
    raise NoRowsError


def _decimal(layout: Layout, numeric: list[int]) -> str | None:
    wanted = [row[at] for row in layout.sample for at in numeric if at < len(row)]
    if not any("," in cell for cell in wanted):
        return find_decimal(wanted)
    return find_decimal(cell for row in layout.sample for cell in row)


def _width(layout: Layout) -> int:
    width = len(layout.header or layout.sample[0])
    if any(cell.strip() for cell in layout.sample[0][width:]):
        raise _too_many_cells(layout.lines_before + 1, width)
    named = [at for at, name in enumerate(layout.header) if name.strip()]
    is_short = len(layout.sample) > 2 and named and max(map(len, layout.sample)) <= named[-1]
    if is_short and _may_be_shifted(layout):
        raise FileFormatError(
            f"The header has {named[-1] + 1} names, but the rows have {len(layout.sample[0])} "
            "cells, so the columns may be shifted. Correct the header, or list the columns in "
            "their order, as in columns=['track', 'frame', 'x', 'y'].",
            argument="columns",
        )
    layout.check_positions(width)
    return width


def _may_be_shifted(layout: Layout) -> bool:
    """Tell whether rows that are shorter than the header may lack a cell before a wanted one."""
    wanted, n_cells = layout.positions, min(map(len, layout.sample))
    if max(wanted.values()) >= n_cells:
        return len(set(wanted.values())) <= max(wanted.values())
    is_whole = [
        all(re.fullmatch(r"-?\d+([.,]0*)?", row[at].strip()) for row in layout.sample)
        for at in range(n_cells)
    ]
    axes = [wanted[axis] for axis in "xy" if axis in wanted]
    is_sound = not any(is_whole[at] for at in axes)
    return any(
        not (is_sound and any(is_whole[at - (at > lacking)] for at in axes))
        for lacking in set(range(max(wanted.values()))) - set(wanted.values())
    )


def _cells(line: str, separator: str) -> list[str]:
    return line.split(None if separator == " " else separator) if line.strip() else []


def _too_many_cells(line: int, width: int) -> FileFormatError:
    return FileFormatError(
        f"Line {line} has more than the table's {width} cells. A number or name may contain the "
        "separator, as decimal commas do: save the file with semicolons or tabs."
    )


def _check_rows(
    frame: pd.DataFrame, layout: Layout, width: int, last_line: str, n_lines: int
) -> None:
    surplus = frame[width].to_numpy() != b""
    if surplus.any():
        raise _too_many_cells(frame.index[surplus.argmax()], width)
    cells = _cells(last_line, layout.separator)
    if len(cells) < len(layout.sample[0]) and any(map(looks_numeric, cells)):
        raise FileFormatError(
            f"The last line has {len(cells)} of {len(layout.sample[0])} cells, so the file seems "
            "to be cut short. Copy it again, or delete that line."
        )
    swallowed = n_lines + bool(last_line) - len(frame)
    if swallowed > 0:
        warn(
            DataWarning(
                f"{swallowed} line break(s) stand inside quoted cells. If a quotation mark is "
                "there by mistake, it hides rows."
            )
        )
