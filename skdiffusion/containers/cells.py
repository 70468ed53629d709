"""Tables that hold several cells or movies, whose tracks may share their ids."""

import unicodedata
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skdiffusion.containers.points import id_array

FILE_NAMES = ("file", "filename", "movie", "movieid", "moviename", "video", "fov")
CELL_NAMES = (*FILE_NAMES, "cell", "cellid", "cellname", "cellnumber")
#: These may also classify the tracks of one movie, and count only where ids would clash.
GROUP_NAMES = ("condition", "experiment", "replicate", "sample", "well", "dataset", "series", "roi")


class Cells(NamedTuple):
    """Tracks kept apart by cell, each one's cell, and the columns that name it."""

    ids: np.ndarray
    owners: np.ndarray
    cells: np.ndarray | None = None
    columns: tuple[Hashable, ...] = ()


def split_by_cell(
    ids: np.ndarray,
    owners: np.ndarray,
    labels: Mapping[tuple[Hashable, str], Any],
    clock: np.ndarray,
    positions: np.ndarray,
) -> Cells:
    """Part the tracks that share an id. ``labels`` holds columns by their name and plain name."""
    rows = np.flatnonzero(owners >= 0 if labels else [])
    if not len(rows):
        return Cells(ids, owners)
    tracks = whole = owners[rows]
    used: dict[Hashable, tuple[np.ndarray, np.ndarray]] = {}
    groups = {}
    for (name, plain), column in labels.items():
        codes, values = _factorize(np.asarray(column, dtype=object)[rows], plain in FILE_NAMES)
        if (codes < 0).any() or (len(values) == 1 and plain not in FILE_NAMES):
            continue
        pairs, parted = np.unique(codes * (tracks.max() + 1) + tracks, return_inverse=True)
        if len(pairs) > len(pd.unique(tracks)):
            if _runs_through(tracks, codes, clock[rows], positions[rows], plain in FILE_NAMES):
                continue
            tracks, used[name] = parted, (codes, values)
        elif plain in FILE_NAMES or (plain in CELL_NAMES and len(values) < max(len(pairs), 3)):
            used[name] = codes, values
        elif plain in GROUP_NAMES:
            groups[name] = codes, values
    if not used:
        return Cells(ids, owners)
    if not any(plain in FILE_NAMES and name in used for name, plain in labels):
        used = groups | used  # cell 1 of one condition is not cell 1 of another
    used = {name: label for name, label in used.items() if len(label[1]) > 1} or used

    samples = np.zeros(len(ids) if tracks is whole else tracks.max() + 1, dtype=np.int64)
    samples[tracks] = np.arange(len(rows))
    parts = [values[codes[samples]] for codes, values in used.values()]
    cells = parts[0]
    if len(parts) > 1:
        cells = np.array([":".join(map(str, x)) for x in zip(*parts, strict=True)], dtype=object)
    if tracks is not whole:
        ids = id_array([f"{a}:{b}" for a, b in zip(cells, ids[whole[samples]], strict=True)])
        owners = np.full(len(owners), -1)
        owners[rows] = tracks
    return Cells(ids, owners, cells, tuple(used))


def _factorize(labels: np.ndarray, is_file: bool) -> tuple[np.ndarray, np.ndarray]:
    """Number the labels, and take those that differ only in how they were typed as one."""
    codes, values = pd.factorize(labels)
    plain = [unicodedata.normalize("NFKC", str(value)).strip().rstrip(".") for value in values]
    merged = pd.factorize(np.array([x if is_file else x.casefold() for x in plain], object))[0]
    return np.append(merged, -1)[codes], values[np.unique(merged, return_index=True)[1]]


def _runs_through(
    tracks: np.ndarray, codes: np.ndarray, clock: np.ndarray, positions: np.ndarray, is_file: bool
) -> bool:
    """Tell whether a label belongs to points, so that tracks go on as usual where it changes."""
    order = np.lexsort((clock, tracks))
    linked = np.diff(tracks[order]) == 0
    changes, waits = np.diff(codes[order])[linked] != 0, np.diff(clock[order] * 1.0)[linked]
    if (waits[changes] == 0).mean() > 0.2:
        return False
    jumps = np.nan_to_num(np.linalg.norm(np.diff(positions[order], axis=0)[linked], axis=1))
    if changes.all():
        return True
    is_usual = [np.median(x[changes]) <= 3 * np.median(x[~changes]) for x in (waits, jumps)]
    return all(is_usual) and not is_file
