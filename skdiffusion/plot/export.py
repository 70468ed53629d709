"""Draw a picture into memory: for a page, for a paper, and as the numbers behind it."""

import io
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PathCollection, PolyCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.patches import Rectangle, StepPatch
from matplotlib.ticker import LogFormatter, NullLocator

from skdiffusion.plot._numbers import RECORDED

# Text stays editable, and the same picture gives the same file.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "skdiffusion"}
_WIDE_RANGE = 1e3  # of a logarithmic axis whose minor ticks would only crowd it
_DPI, _PNG = 150, {"compress_level": 3}


class _PlainLogFormatter(LogFormatter):
    """Writes 0.2 for 2 x 10^-1, which is quicker to typeset and stays one text in an SVG."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and f"{x:g}"


class Rendered(NamedTuple):
    """One picture in three forms."""

    png: bytes
    svg: bytes
    #: ``series``, ``x``, ``y``, and ``value`` where colour shows one.
    data: pd.DataFrame


def render(draw: Callable[..., Any], size: tuple[float, float] = (5.4, 3.8)) -> Rendered:
    """Return what ``draw(ax=...)`` draws, without any window or global state."""
    figure, png, svg = Figure(size, _DPI), io.BytesIO(), io.BytesIO()
    figure.set_layout_engine("none")
    FigureCanvasAgg(figure)
    ax = figure.subplots()
    draw(ax=ax)
    tables = [pd.DataFrame(columns) for columns in _series(ax) if len(columns["x"])]
    data = pd.concat(tables or [pd.DataFrame(columns=["series", "x", "y"])], ignore_index=True)
    _simplify(figure)
    TightLayoutEngine(pad=0.4).execute(figure)  # as the figure's own, it would double each drawing
    figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None}, pil_kwargs=_PNG)
    with mpl.rc_context(_SVG):
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return Rendered(png.getvalue(), svg.getvalue(), data)


def _simplify(figure: Figure) -> None:
    """Replace what is slow to draw, and awkward to edit in an SVG."""
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            if axis.get_scale() != "linear":
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(_PlainLogFormatter())
                low, high = sorted(axis.get_view_interval())
                if high > _WIDE_RANGE * low:
                    axis.set_minor_locator(NullLocator())
        for lines in ax.collections:
            if isinstance(lines, LineCollection) and lines in RECORDED:
                _join_steps(lines)


def _join_steps(lines: LineCollection) -> None:
    """Make one line of each run of steps that touch and have the same colour."""
    lines.update_scalarmappable()
    if not lines.get_paths():
        return
    steps = np.array([path.vertices for path in lines.get_paths()])
    colours = np.broadcast_to(np.asarray(lines.get_edgecolor()), (len(steps), 4))
    goes_on = (steps[1:, 0] == steps[:-1, 1]).all(1) & (colours[1:] == colours[:-1]).all(1)
    firsts = np.flatnonzero(np.append(True, ~goes_on))
    lines.set_segments([np.vstack([run[:, 0], run[-1, 1]]) for run in np.split(steps, firsts[1:])])
    if (values := lines.get_array()) is not None:
        lines.set_array(values[firsts])
    else:
        lines.set_color(colours[firsts].tolist())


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
