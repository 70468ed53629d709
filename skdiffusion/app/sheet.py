"""Which file belongs to which condition: from a sheet, or from NAME=PATH arguments."""

import csv
import io
import math
import re
from pathlib import Path
from typing import NamedTuple

from skdiffusion.io.errors import NoTracksError, reading
from skdiffusion.io.folders import track_files
from skdiffusion.io.raw import Request
from skdiffusion.io.source import expand_paths

_NUMBERS = ("dt", "pixel_size", "exposure")
_COLUMNS = ("file", "condition", "replicate", *_NUMBERS)
_USAGE = "Give conditions as in control=DIR drug=DIR, or one sheet with columns file and condition."


class Entry(NamedTuple):
    """One file, and what the sheet says of it."""

    file: Path
    condition: str
    replicate: str | None = None
    dt: float | None = None
    pixel_size: float | None = None
    exposure: float | None = None


def entries_of(arguments: list[str], warnings: list[Warning | str]) -> list[Entry]:
    """Return an entry for each file that the command's arguments name."""
    if len(arguments) == 1 and ("=" not in arguments[0] or Path(arguments[0]).is_file()):
        entries = read_sheet(Path(arguments[0]), warnings)
    else:
        entries = []
        for argument in arguments:
            name, _, path = argument.partition("=")
            if not name.strip() or not path:
                raise ValueError(f"{argument!r} is not of the form NAME=PATH. {_USAGE}")
            entries += [Entry(file, name.strip()) for file in _files(Path(path).expanduser())]
    seen: dict[Path, Entry] = {}
    for entry in entries:
        if not entry.file.is_file():
            raise FileNotFoundError(f"{entry.file}: There is no such file.")
        if (first := seen.setdefault(entry.file.resolve(), entry)) is not entry:
            raise ValueError(
                f"{entry.file} is given twice, in {first.condition!r} and in {entry.condition!r}. "
                "A cell can count only once: remove one."
            )
    if len({entry.condition for entry in entries}) < 2:
        raise ValueError(f"A comparison needs two conditions or more. {_USAGE}")
    return entries


def read_sheet(path: Path, warnings: list[Warning | str]) -> list[Entry]:
    """Read a sheet as a spreadsheet program saves it. Its paths are relative to it."""
    if not path.is_file():
        raise FileNotFoundError(f"{path}: There is no such sheet. {_USAGE}")
    entries = []
    with reading(path):
        rows = _rows(path.read_bytes())
        header = [re.sub(r"[\s-]+", "_", name.lower()) for name in rows[0][1]] if rows else []
        if not {"file", "condition"} <= set(header):
            raise ValueError(f"Its first row does not name both file and condition. {_USAGE}")
        if repeated := [name for name in _COLUMNS if header.count(name) > 1]:
            raise ValueError(f"It has two columns {repeated[0]}. Remove one.")
        if unknown := [name for name in header if name and name not in _COLUMNS]:
            warnings.append(
                f"The sheet's columns {', '.join(unknown)} were not used. Those that count are "
                f"{', '.join(_COLUMNS)}."
            )
        for number, cells in rows[1:]:
            with reading(f"row {number}"):
                if any(cells[len(header) :]):
                    raise ValueError("It has more cells than the header. Quote any with a comma.")
                entries += _entries(dict(zip(header, cells, strict=False)), path.parent)
        if len({entry.replicate is None for entry in entries}) > 1:
            raise ValueError("Only some rows have a replicate. Give one in every row, or in none.")
    for column in ("condition", "replicate"):
        names = sorted({getattr(entry, column) or "" for entry in entries})
        if len({name.casefold() for name in names}) < len(names):
            warnings.append(
                f"Some {column}s differ only in case, and were kept apart: {', '.join(names)}."
            )
    return entries


def _rows(data: bytes) -> list[tuple[int, list[str]]]:
    """Return the rows that are not blank, with their numbers."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("This is a workbook. Save it as CSV.")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    text = re.sub(r"\Asep=.", "", text)
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    try:
        rows = list(csv.reader(io.StringIO(text, None), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"This is not a table ({error}). Save it as CSV.") from None
    stripped = ([cell.strip() for cell in row] for row in rows)
    return [(number, row) for number, row in enumerate(stripped, 1) if any(row)]


def _entries(row: dict[str, str], folder: Path) -> list[Entry]:
    for name in ("file", "condition"):
        if not row.get(name):
            raise ValueError(f"Its {name} is blank. Fill it in.")
    numbers = {name: _number(row[name], name) for name in _NUMBERS if row.get(name)}
    path = folder / row["file"]
    if not path.exists():  # written on Windows
        path = folder / row["file"].replace("\\", "/")
    if not path.exists():
        raise ValueError(f"There is no file {path}. Paths are relative to the sheet.")
    replicate = row.get("replicate") or None
    return [Entry(file, row["condition"], replicate, **numbers) for file in _files(path)]


def _files(path: Path) -> list[Path]:
    """List a folder's files of tracks. A table whose columns need naming looks like none."""
    try:
        return track_files(path, Request())[0]
    except NoTracksError:
        return expand_paths(path)


def _number(text: str, name: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not (0 < value < math.inf or (value == 0 and name == "exposure")):
        unit = "µm" if name == "pixel_size" else "seconds"
        raise ValueError(f"{name} must be a positive number of {unit}, not {text!r}.")
    return value
