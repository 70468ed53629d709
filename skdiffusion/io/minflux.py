"""The records that Abberior's Imspector exports from MINFLUX, as a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skdiffusion.io.errors import FileFormatError

_FLAT = 1e-11  # m; z of a 2-D measurement is not always exactly 0


def is_minflux(fields: Mapping[str, Any]) -> bool:
    """Tell whether these are the fields of either layout."""
    names = {name for name, item in fields.items() if isinstance(item, np.ndarray)}
    return names >= {"tid", "tim"} and bool(names & {"loc", "itr.loc"})


def minflux_columns(fields: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return a column for each field that matters.

    Older files have a record per localisation, with all iterations in it. Newer ones have a
    record per iteration, and ``fnl`` marks the last.
    """
    present = (
        x for x in ("tid", "tim", "vld", "fnl", "itr") if isinstance(fields.get(x), np.ndarray)
    )
    columns = {name: fields[name].ravel() for name in present}
    positions, n_records = fields.get("itr.loc", fields.get("loc")), len(columns["tid"])
    if positions.ndim == 3 and positions.shape[1]:
        positions = positions[:, -1]
    iterations = columns.pop("itr", np.empty(0))
    if "fnl" not in columns and len(iterations) == n_records > 0:
        columns["fnl"] = iterations == iterations.max()
    is_regular = positions.shape in ((n_records, 2), (n_records, 3)) and positions.dtype.kind == "f"
    if not is_regular or any(len(column) != n_records for column in columns.values()):
        raise FileFormatError("These MINFLUX records differ in length or shape. Export them again.")
    if positions.shape[1] == 3 and not (np.abs(positions[:, 2]) > _FLAT).any():
        positions = positions[:, :2]
    return columns | {f"{axis} [m]": x for axis, x in zip("xyz", positions.T, strict=False)}
