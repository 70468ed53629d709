"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.io.errors import FileFormatError

MISSING = ("", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "None", "none", "null", "NULL")

_EXPONENT = r"([eE][+-]?\d+)?"
_NUMBER = re.compile(rf"[+-]?(\d[\d.,' ]*|[.,]\d+){_EXPONENT}")


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\u2019", "'").strip()


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell holds a number in any common spelling."""
    return bool(_NUMBER.fullmatch(_plain(cell)))


def _fits(cell: str, decimal: str) -> bool:
    grouping = "[,' ]" if decimal == "." else "[.' ]"
    whole = rf"(\d*|[1-9]\d{{0,2}}({grouping}\d{{3}})+)"
    return bool(re.fullmatch(rf"[+-]?{whole}(\{decimal}\d*)?{_EXPONENT}", cell))


def is_one_number(cell: str) -> bool:
    """Tell whether a cell is a well-formed number under either decimal mark."""
    return looks_numeric(cell) and any(_fits(_plain(cell), mark) for mark in ".,")


def find_decimal(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that these cells prove; None if they hold no mark at all."""
    marked = {cell for cell in map(_plain, cells) if ("," in cell or "." in cell)}
    marked = {cell for cell in marked if _NUMBER.fullmatch(cell)}
    with_commas = sorted(cell for cell in marked if "," in cell)
    if not with_commas:
        return "." if marked else None
    proofs = {
        mark: sum(_fits(cell, mark) and not _fits(cell, other) for cell in marked)
        for mark, other in (".,", ",.")
    }
    if proofs["."] == proofs[","]:
        raise FileFormatError(
            f"The comma in {with_commas[0]!r} may mark decimals or thousands. "
            "Give decimal=',' or decimal='.' (--decimal)."
        )
    return max(proofs, key=proofs.__getitem__)


def parse_number(cell: Any, decimal: str | None) -> float:
    """Return a cell's value, NaN if it is marked as missing; raise ValueError if it is text."""
    if not isinstance(cell, str):
        return float(cell)
    text = _plain(cell)
    if text in MISSING:
        return np.nan
    if text.lstrip("+-").lower() in ("inf", "infinity"):
        return float(text)
    if not _fits(text, decimal or ".") or (decimal is None and "," in text):
        raise ValueError(text)
    return float(re.sub(r"[^\deE+\-" + (decimal or ".") + "]", "", text).replace(",", "."))


def to_numbers(column: pd.Series, name: str, decimal: str | None) -> np.ndarray:
    """Return a column as numbers. Its index holds line numbers, for the message."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column.to_numpy()
    codes, cells = pd.factorize(column.astype(object))
    values = np.full(len(cells) + 1, np.nan)
    for code, cell in enumerate(cells):
        try:
            values[code] = parse_number(cell, decimal)
        except ValueError:
            remedy = "Correct or empty that cell"
            if str(cell).strip().casefold() == name.casefold():
                remedy = "Several files seem to be pasted together: pass them as a list instead"
            elif looks_numeric(cell):
                remedy = "Write all numbers alike, and give decimal=',' or '.' (--decimal)"
            line = column.index[np.argmax(codes == code)]
            raise FileFormatError(
                f"Line {line} has {str(cell)[:40]!r} in column {name!r}, which is not a number. "
                f"{remedy}."
            ) from None
    return values[codes]
