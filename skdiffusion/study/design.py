"""The cells of an experiment: their condition, replicate and camera settings."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.units import Units
from skdiffusion.study.cells import cells_of


class Cell(NamedTuple):
    """The tracks of one source."""

    condition: str
    replicate: str | None
    name: Any
    tracks: Trajectories
    blur: float


def some_of(names: list[Any], most: int = 3) -> str:
    """List the first few names, and count the rest."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + rest


def gather_cells(conditions: Mapping[str, Any], blur: float | Mapping[Any, float]) -> list[Cell]:
    """Check the design, and return its cells that have a step."""
    if not isinstance(conditions, Mapping):
        raise TypeError('Give the conditions as a dict, such as {"control": X, "drug": Y}.')
    if len(conditions) < 2:
        raise ValueError(f"A comparison needs two conditions or more, not {len(conditions)}.")
    if len({isinstance(given, Mapping) for given in conditions.values()}) > 1:
        raise ValueError("Only some conditions have replicates. Give them for all, or for none.")
    cells: list[Cell] = []
    empty = []
    for condition, given in conditions.items():
        before = len(cells)
        for number, (replicate, X) in enumerate(_sets(condition, given), 1):
            unnamed = f"{condition} {number}"
            found = dict(cells_of(X))
            sources = [""] if X.sources is None else dict.fromkeys(X.sources)
            empty += [source or unnamed for source in sources if source not in found]
            for source, tracks in found.items():
                name = unnamed if X.sources is None else source
                own_blur = _blur_of(blur, name, condition)
                cells.append(Cell(condition, replicate, name, tracks, own_blur))
        if len(cells) == before:
            raise ValueError(
                f"No track of {condition!r} has more than one point. Check the linking in your "
                "tracker, and any selection."
            )
    if empty:
        warn(DataWarning(f"Cells without a step were left out: {some_of(empty)}."))
    _check_distinct(cells)
    return cells


def _sets(condition: str, given: Any) -> Iterator[tuple[str | None, Trajectories]]:
    for replicate, sets in given.items() if isinstance(given, Mapping) else [(None, given)]:
        for X in sets if isinstance(sets, list | tuple) else [sets]:
            if not isinstance(X, Trajectories):
                raise TypeError(
                    f"Condition {condition!r} holds a {type(X).__name__}. Give Trajectories, as "
                    "from read_tracks, or a list of them."
                )
            yield None if replicate is None else str(replicate), X


def _blur_of(blur: float | Mapping[Any, float], cell: Any, condition: str) -> float:
    if not isinstance(blur, Mapping):
        return blur
    if cell not in blur and condition not in blur:
        raise ValueError(f"blur has no entry for {cell!r} or for {condition!r}. Add one.")
    return blur[cell] if cell in blur else blur[condition]


def _check_distinct(cells: list[Cell]) -> None:
    """Refuse a cell that is given twice. Tables may reuse a name such as "cell1" for another."""
    seen: dict[Any, Cell] = {}
    contents: dict[int, Cell] = {}
    copies = []
    for cell in cells:
        content = hash(np.ascontiguousarray(cell.tracks.values).tobytes())
        is_file = any(source.path == cell.name for source in cell.tracks.provenance)
        first = seen.setdefault(
            Path(cell.name).resolve() if is_file else (cell.name, content), cell
        )
        if first is not cell:
            raise ValueError(
                f"{cell.name} is given twice, in {first.condition!r} and in {cell.condition!r}. "
                "A cell can count only once: remove one."
            )
        if contents.setdefault(content, cell) is not cell:
            copies.append(f"{cell.name} (as {contents[content].name})")
    if copies:
        warn(DataWarning(f"Some cells hold the same tracks as others: {some_of(copies)}."))


def common_units(cells: list[Cell]) -> Units:
    """Return the units of all cells, which must agree."""
    examples = {Units.of_tracks(cell.tracks): cell for cell in cells}
    if len(examples) > 1:
        found = " but ".join(f"{u.diffusion} in {cell.name}" for u, cell in examples.items())
        raise ValueError(
            f"The cells cannot be compared, since D would be in {found}. Give the pixel size and "
            "the frame interval of each file that lacks them."
        )
    return next(iter(examples))
