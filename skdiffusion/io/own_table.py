"""Read back the table that ``write_tracks`` wrote."""

import re
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.containers.points import Points, id_array
from skdiffusion.io.dialects import OWN
from skdiffusion.io.errors import FileFormatError
from skdiffusion.io.export import FRAMES_VERSION, TIMES_VERSION
from skdiffusion.io.raw import RawTracks

_CLOCKS = {FRAMES_VERSION: "frame", TIMES_VERSION: "time"}
_PASTED = "Several exported tables are pasted together. Pass them as a list."


def read_own_table(columns: dict[str, Any]) -> RawTracks:
    """Take the columns as they stand."""
    versions = np.unique(columns["version"])
    if unknown := set(versions.tolist()) - set(_CLOCKS):
        raise FileFormatError(
            f"This table has format version {max(unknown):g}, but this release reads versions up "
            f"to {max(_CLOCKS)}. Upgrade skdiffusion."
        )
    if len(versions) > 1:
        raise FileFormatError(_PASTED)
    clock = _CLOCKS[versions[0]]
    axes = [name for name in columns if re.fullmatch(r"[xyz]|x\d+", name)]
    missing = {"index", clock, "dt", "unit"} - set(columns)
    if missing or not axes or not np.isfinite(columns["index"]).all():
        raise FileFormatError(
            "Columns or cells of this exported table are missing. Export it again."
        )
    _, firsts, owners = np.unique(columns["index"], return_index=True, return_inverse=True)

    def per_track(name: str) -> list[Any]:
        return [_unescaped(str(text)) for text in columns[name][firsts]]

    if len(pd.MultiIndex.from_arrays([owners, columns["track"]]).unique()) > len(firsts):
        raise FileFormatError(_PASTED)
    positions = np.column_stack([columns[axis] for axis in axes]).astype(float)
    points = Points(id_array(per_track("track")), owners, columns[clock], positions)
    if clock == "time":
        points.times = columns[clock].astype(float)
    if "error" in columns:
        points.errors = columns["error"].astype(float)
    elif all(f"error_{axis}" in columns for axis in axes):
        points.errors = np.column_stack([columns[f"error_{axis}"] for axis in axes]).astype(float)
    dt, unit = float(columns["dt"][0]), str(per_track("unit")[0])
    raw = RawTracks(OWN.name, points, unit or None, None if np.isnan(dt) else dt, is_verbatim=True)
    if "file" in columns:
        raw.sources = np.array([str(name) for name in per_track("file")], dtype=object)
    return raw


def _unescaped(text: str) -> int | float | str:
    if text.startswith("'"):
        return text[1:]
    if re.fullmatch(r"-?\d+", text):
        return int(text)
    return float(text) if re.fullmatch(r"-?\d+(\.\d+)?(e[+-]\d+)?", text) else text
