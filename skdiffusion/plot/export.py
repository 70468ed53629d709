"""Draw a picture into memory: for a page, for a paper, and as the numbers behind it."""

import io
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle, StepPatch

from skdiffusion.plot._numbers import RECORDED

# Text stays editable, and the same picture gives the same file.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "skdiffusion"}


class Rendered(NamedTuple):
    """One picture in three forms."""

    png: bytes
    svg: bytes
    #: ``series``, ``x``, ``y``, and ``value`` where colour shows one.
    data: pd.DataFrame


def render(draw: Callable[..., Any], size: tuple[float, float] = (5.4, 3.8)) -> Rendered:
    """Return what ``draw(ax=...)`` draws, without any window or global state."""
    figure, png, svg = Figure(figsize=size, layout="constrained"), io.BytesIO(), io.BytesIO()
    ax = figure.subplots()
    draw(ax=ax)
    figure.savefig(png, format="png", dpi=150, metadata={"Software": None})
    figure.set_layout_engine("none")  # the layout is done, and is most of the work
    with mpl.rc_context(_SVG):
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    tables = [pd.DataFrame(columns) for columns in _series(ax) if len(columns["x"])]
    data = pd.concat(tables or [pd.DataFrame(columns=["series", "x", "y"])], ignore_index=True)
    return Rendered(png.getvalue(), svg.getvalue(), data)


def _series(ax: Axes) -> Iterator[dict[str, Any]]:
    """Yield the name and the numbers of each thing drawn."""
    names = {
        part: f"{group.get_label()}{' error' * isinstance(part, LineCollection)}"
        for group in ax.containers
        for part in group.get_children()
    }
    for number, artist in enumerate([*ax.lines, *ax.patches, *ax.collections, *ax.images], 1):
        name = names.get(artist, str(artist.get_label()))
        name = f"series {number}" if name.startswith("_") or not name else name
        if artist in RECORDED:
            yield from RECORDED[artist]
        elif columns := _numbers(artist, ax):
            yield {"series": name} | columns


def _numbers(artist: Any, ax: Axes) -> dict[str, Any] | None:
    if artist in ax.lines:
        x, y = np.asarray(artist.get_xydata()).T
        # A rule across the axes has a position along only one of them.
        has_x, has_y = artist.get_transform().contains_branch_seperately(ax.transData)
        return {"x": x if has_x else x * np.nan, "y": y if has_y else y * np.nan}
    if isinstance(artist, StepPatch):  # a row per edge, with the height to its right
        heights, edges, _ = artist.get_data()
        return {"x": edges, "y": np.append(heights, np.nan)}
    if isinstance(artist, Rectangle):
        return {"x": [artist.get_center()[0]], "y": [artist.get_height()]}
    if isinstance(artist, QuadMesh):
        corners = np.asarray(artist.get_coordinates())
        x, y = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2).T
        return {"x": x, "y": y, "value": np.ma.asarray(artist.get_array()).filled(np.nan).ravel()}
    if artist in ax.images:
        return _pixels(artist)
    if isinstance(artist, PathCollection):
        return dict(zip("xy", np.asarray(artist.get_offsets()).T, strict=True))
    if isinstance(artist, LineCollection | PolyCollection) and artist.get_paths():
        parts = [np.asarray(path.vertices) for path in artist.get_paths()]
        columns = dict(zip("xy", np.vstack(parts).T, strict=True))
        if (values := artist.get_array()) is not None:
            columns["value"] = np.repeat(np.ma.filled(values, np.nan), list(map(len, parts)))
        return columns
    return None


def _pixels(image: Any) -> dict[str, Any] | None:
    values = np.ma.filled(image.get_array().astype(float), np.nan)
    if values.ndim != 2:
        return None
    left, right, bottom, top = image.get_extent()
    first, last = (top, bottom) if image.origin == "upper" else (bottom, top)
    rows, columns = np.nonzero(np.isfinite(values))
    return {
        "x": left + (columns + 0.5) * (right - left) / values.shape[1],
        "y": first + (rows + 0.5) * (last - first) / len(values),
        "value": values[rows, columns],
    }
