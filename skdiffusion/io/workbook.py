"""The sheets of an .xlsx workbook, each as the text table that it would be saved as."""

import csv
import io
import re
from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import IO, Any
from zipfile import ZipFile

from python_calamine import CalamineWorkbook, SheetTypeEnum

from skdiffusion.io.array_table import spelled
from skdiffusion.io.delimited import Table
from skdiffusion.io.errors import FileFormatError, check_size, check_width, parsing
from skdiffusion.io.markup import xml_parser
from skdiffusion.io.numbers import find_decimal, is_one_number
from skdiffusion.io.source import Source, Text

_CELL_BYTES = 32  # that calamine sets aside for each cell, empty or not
_LOOKED_AT = 5000  # cells
_BREAKS = re.compile(r"[\t\r\n]")


class _Sheet:
    """Cells as text with tabs, a line for each row."""

    def __init__(self, source: Source, rows: list[list[Any]], decimal: str | None) -> None:
        self._source, self.path = source, source.path
        # Numbers are spelled like those that are stored as text, so that the two can mix.
        texts = (x for row in rows for x in row if isinstance(x, str) and ("," in x or "." in x))
        mark = decimal or find_decimal(filter(is_one_number, islice(texts, _LOOKED_AT))) or "."

        def cell(value: Any) -> str:
            if isinstance(value, float):
                return spelled(value).replace(".", mark)
            return _BREAKS.sub(" ", str(value))

        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(cell, x) for x in rows)
        self._content = text.getvalue()
        self.size = len(self._content)

    def text(self) -> Text:
        return Text(self._source, io.StringIO(self._content))


def sheets_of(source: Source, decimal: str | None, wanted: str | None) -> dict[str, Table]:
    """Return the sheets that hold anything by their name, or only the wanted one."""
    with parsing("workbook"), source.binary() as stream:
        _check_limits(stream, source)
        stream.seek(0)
        book = CalamineWorkbook.from_filelike(stream)
        names = [x.name for x in book.sheets_metadata if x.typ == SheetTypeEnum.WorkSheet]
        if wanted is not None and wanted not in names:
            raise FileFormatError(
                f"It has no sheet {wanted!r}. Choose among {names} with variable=.",
                argument="variable",
            )
        cells = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in (names if wanted is None else [wanted])
        }
    return {name: Table(_Sheet(source, rows, decimal)) for name, rows in cells.items() if rows}


class _Extent:
    """How far the values of one XML part reach, and how much text they stand for."""

    def __init__(self, part: IO[bytes]) -> None:
        self.n_rows = self.n_columns = self.n_texts = self.longest_text = 0
        self._row = self._column = self._text_start = 0
        self._parser = xml_parser(self._start)
        self._parser.ParseFile(part)
        if self._text_start:
            self._end_text()

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "c":
            self.n_texts += attributes.get("t") == "s"
            if letters := (place := attributes.get("r", "")).rstrip("0123456789"):
                self._row = int(place[len(letters) :] or self._row)
            self._column = _column_number(letters) if letters else self._column + 1
        elif name in ("v", "is"):
            self.n_rows = max(self.n_rows, self._row)
            self.n_columns = max(self.n_columns, self._column)
        elif name == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif name == "si":
            self._end_text()

    def _end_text(self) -> None:
        place = self._parser.CurrentByteIndex
        self.longest_text = max(self.longest_text, place - (self._text_start or place))
        self._text_start = place


@cache
def _column_number(letters: str) -> int:
    return sum((ord(x) - 64) * 26**power for power, x in enumerate(letters.upper()[:8][::-1]))


def _extents(stream: IO[bytes]) -> Iterator[_Extent]:
    with ZipFile(stream) as archive:
        for name in archive.namelist():
            if name.lower().endswith((".xml", ".rels")):
                with archive.open(name) as part:
                    yield _Extent(part)


def _check_limits(stream: IO[bytes], source: Source) -> None:
    """Look before calamine does: it fills the whole rectangle up to a sheet's last cell."""
    parts = list(_extents(stream))
    check_width(max(part.n_columns for part in parts), "A sheet")
    n_cells = sum(part.n_rows * part.n_columns for part in parts)
    source.check_expansion(n_cells, "delete the cells far from the table, or save it as CSV")
    text = sum(part.n_texts for part in parts) * max(part.longest_text for part in parts)
    check_size(_CELL_BYTES * n_cells + text, "Unpacked, the workbook")
