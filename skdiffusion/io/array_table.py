"""Columns of a binary file, offered as a delimited table offers its own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from skdiffusion.io.delimited import SAMPLE_ROWS, Layout, Recognizer, Table
from skdiffusion.io.errors import check_width
from skdiffusion.io.numbers import find_decimal, to_numbers
from skdiffusion.io.source import Source


@dataclass
class ArrayTable:
    """A table whose columns are loaded when they are wanted. Rows stand in for lines."""

    source: Source
    #: Empty for a plain matrix.
    header: list[str]
    #: The first rows of each column.
    heads: Sequence[np.ndarray]
    load: Callable[[int], np.ndarray]
    #: Numbers that the file states beside the table, by a name with its unit.
    stated: dict[str, float] = field(default_factory=dict)
    decimal: str | None = None
    may_be_cut: bool = False

    @classmethod
    def of(cls, source: Source, columns: Mapping[str, np.ndarray] | np.ndarray) -> Self:
        """Wrap named columns of one length, or a matrix."""
        if isinstance(columns, Mapping):
            check_width(len(columns), "The table")
            header, values = list(columns), list(columns.values())
        else:
            check_width(columns.shape[1], "The matrix")
            header, values = [], list(columns.T)
        return cls(source, header, [column[:SAMPLE_ROWS] for column in values], values.__getitem__)

    def _layout(self, header: list[str], positions: Mapping[str, int]) -> Layout:
        rows = zip(*(_texts(head).tolist() for head in self.heads), strict=True)
        return Layout("", header, positions, [], 0, list(map(list, rows)))

    def find_header(self, recognize: Recognizer) -> Layout | None:
        """Return the layout, if ``recognize`` accepts the names."""
        positions = recognize(self.header)
        return self._layout(self.header, positions) if positions else None

    def find_numbers(self) -> Layout | None:
        """Return the layout for columns that are chosen by position, if there are any rows."""
        layout = self._layout(self.header, {})
        return layout if layout.sample else None

    def likely_header(self) -> list[str]:
        """Return the names."""
        return self.header

    def title(self, layout: Layout) -> dict[str, float]:
        """Return the numbers that are stated beside the table."""
        return self.stated

    def read(
        self, layout: Layout, text_roles: set[str], decimal: str | None, exact: bool = False
    ) -> tuple[dict[str, Any], np.ndarray, int]:
        """Return the columns by role, their row numbers, and that no row held only text."""
        layout.check_positions(len(self.heads))
        columns = {role: self.load(at) for role, at in layout.positions.items()}
        rows = np.arange(1, len(next(iter(columns.values()))) + 1)
        numeric = [at for role, at in layout.positions.items() if role not in text_roles]
        self.decimal = decimal or find_decimal(row[at] for row in layout.sample for at in numeric)
        for role, column in columns.items():
            if role not in text_roles:
                if column.dtype.kind not in "iuf":
                    cells = pd.Series(_texts(column), rows, dtype=object)
                    column = to_numbers(cells, layout.name(role), self.decimal)
                # Small and unsigned integers would wrap round.
                columns[role] = column.astype(float if column.dtype.kind == "f" else np.int64)
            elif role != "track" or column.dtype.kind not in "iuf":
                columns[role] = _texts(column)
            else:
                columns[role] = _native(column)
        return columns, rows, 0


def _native(column: np.ndarray) -> np.ndarray:
    """Give pandas the byte order and the width of floats that it can hash."""
    return column.astype(float if column.dtype.kind == "f" else column.dtype.newbyteorder("="))


def _texts(column: np.ndarray) -> np.ndarray:
    """Spell the cells as a text file would."""
    codes, distinct = pd.factorize(_native(column))
    return np.array([*map(spelled, distinct.tolist()), ""], dtype=object)[codes]


def spelled(cell: Any) -> str:
    """Spell a value without losing a digit, and a whole number without a decimal mark."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


AnyTable = Table | ArrayTable
