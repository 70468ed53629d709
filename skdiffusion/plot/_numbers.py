"""The numbers behind an artist, where they differ from its coordinates on the page."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

#: Columns ``series``, ``x``, ``y`` and perhaps ``value``. ``export`` prefers them to coordinates.
RECORDED: WeakKeyDictionary[Any, list[dict[str, Any]]] = WeakKeyDictionary()


def record(artist: Any, series: Any, x: Any, y: Any, value: Any = None) -> None:
    """Add to what an artist stands for. ``series`` is one name, or a name per row."""
    columns = {"series": series, "x": np.asarray(x), "y": np.asarray(y)}
    if value is not None:
        columns["value"] = np.asarray(value)
    RECORDED.setdefault(artist, []).append(columns)


def decoration(artist: Any) -> None:
    """Mark an artist as holding no numbers of its own."""
    RECORDED[artist] = []
