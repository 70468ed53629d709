"""Which track each row of a table belongs to."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.containers.points import factorize_ids
from skdiffusion.io.delimited import Layout

_PLAIN_IDS = re.compile(r"(?:(?:0|-?[1-9][0-9]{0,17})?,)*+")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(\.\d{3})+")
_ENOUGH = 20  # steps
_LEAP = 10  # times a long step


def track_ids(cells: Any, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Read ids as whole numbers where that loses nothing, and otherwise as text."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
        return factorize_ids(cells)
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


def is_blank(cells: Any) -> np.ndarray:
    """Mark the cells that hold nothing."""
    codes, distinct = pd.factorize(cells)
    return np.array([*(not str(cell).strip() for cell in distinct), True])[codes]


def filled_down(cells: np.ndarray, blanks: np.ndarray) -> np.ndarray:
    """Give each blank cell the value of the last one above it that has any."""
    return cells[np.maximum.accumulate(np.arange(len(cells)) * ~blanks)]


def are_only_on_first_rows(cells: Any, owners: np.ndarray, clock: np.ndarray) -> bool:
    """Tell blanks that continue the track above them from those of spots in no track."""
    is_named = owners >= 0
    if not is_named[0] or is_named.all() or not np.diff(owners[is_named]).all():
        return False
    goes_on = clock[1:] > clock[:-1]
    return bool(is_blank(cells[~is_named]).all() and goes_on[~is_named[1:]].mean() > 0.9)


def is_one_track(clock: np.ndarray, positions: np.ndarray) -> bool:
    """Tell whether points without ids follow one molecule: one at a time, and without leaps."""
    known = np.isfinite(clock) & np.isfinite(positions).all(axis=1)
    order = np.argsort(clock[known], kind="stable")
    clock, positions = clock[known][order], positions[known][order]
    if len(clock) < 2 or not np.diff(clock).all():
        return False
    with np.errstate(all="ignore"):  # damaged numbers are refused later
        steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        # Unrelated points are as far from their neighbours as from all others: twice the variance.
        is_random = (steps**2).mean() > 1.6 * positions.var(axis=0).sum()
        leaps = steps.max() > _LEAP * np.quantile(steps, 0.9, method="lower")
    return not (leaps or (is_random and len(steps) >= _ENOUGH))


def likely_ids(layout: Layout) -> list[str]:
    """Name the unread columns whose values come in runs and never return, as ids do."""
    names = layout.header or [f"number {at + 1}" for at in range(len(layout.sample[0]))]
    return [
        name.strip()
        for at, name in enumerate(names)
        if at not in layout.positions.values()
        and _comes_in_runs([row[at] for row in layout.sample if at < len(row)])
    ]


def _comes_in_runs(cells: Sequence[str]) -> bool:
    n_runs = 1 + sum(map(str.__ne__, cells, cells[1:]))
    return 2 < n_runs == len(set(cells)) <= len(cells) / 2
