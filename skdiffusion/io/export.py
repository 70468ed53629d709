"""Our own table of tracks, which reads back identically."""

import gzip
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import as_tracks
from skdiffusion.io.output import escape_cell, write_files

# Tracks on frames keep the first version, which every release reads.
FRAMES_VERSION, TIMES_VERSION = 1, 2


def write_tracks(X: Trajectories, path: str | os.PathLike[str]) -> None:
    """Save tracks as a tidy CSV table, which ``read_tracks`` reads back identically.

    The table has a row per point. It keeps the ids, the order of the tracks, their errors, the
    unit of length and the frame interval or the uneven times, and is safe to open in a spreadsheet.

    Parameters
    ----------
    X : Trajectories
        Tracks, each with at least one point, and with numbers or text as ids.
    path : path-like
        The file, which is written whole or not at all. A name that ends in ``.gz`` is compressed.

    Examples
    --------
    >>> import tempfile
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(3, 5, dt=0.01)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sd.write_tracks(X, f"{folder}/tracks.csv")
    ...     sd.read_tracks(f"{folder}/tracks.csv")
    Trajectories(3 tracks, 15 points, 2-D, µm, dt=0.01 s)
    """
    tracks, path = as_tracks(X), Path(path)
    if not len(tracks) or not tracks.lengths.all():
        raise ValueError("A table cannot hold a track without points. Use X.filter(min_length=1).")
    table, owners = tracks.to_dataframe(), tracks.positions.owners
    for name, values in (("track", tracks.ids), ("file", tracks.sources)):
        if values is not None:
            table[name] = np.array([_cell(value) for value in values.tolist()], dtype=object)[
                owners
            ]
    table = table.assign(
        track_index=owners,
        length_unit=_cell(tracks.length_unit) if tracks.length_unit else "",
        dt_s=tracks.dt,
        skdiffusion_format=TIMES_VERSION if tracks.has_uneven_times else FRAMES_VERSION,
    )
    content = table.to_csv(index=False, lineterminator="\n").encode()
    write_files(
        path.parent, {path.name: gzip.compress(content) if path.suffix == ".gz" else content}
    )


def _cell(value: Any) -> Any:
    """Also mark text that would be read back as a number, or lose its leading space."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"A table can hold ids that are numbers or text, not {value!r}.")
    if isinstance(value, str) and re.search(r"[\x00-\x08\x0a-\x1f\ufeff]", value):
        raise ValueError(f"A table cannot hold the control characters in {value!r}.")
    if isinstance(value, str) and re.match(r"[\d\s]|$", value):
        return "'" + value
    return escape_cell(value)
