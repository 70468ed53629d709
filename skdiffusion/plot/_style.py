"""What all pictures share."""

from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under every common kind of colour blindness.
_PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
DATA, FILL = "#444444", "#C8C8C8"
MODEL = "#D55E00"
_LEGEND_WIDTH, _HANDLE_WIDTH = 72, 8  # in characters


def state_colours(count: int) -> list[Any]:
    """Return a colour per state; too many for the palette get an ordered scale."""
    if count <= len(_PALETTE):
        return list(_PALETTE[:count])
    return [mpl.colormaps["viridis"](index / (count - 1)) for index in range(count)]


def labelled(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """Return the given axes or new ones, with their labels."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, outside: bool = False, **options: Any) -> None:
    """Add a legend where it hides nothing: above the axes, or beside them if it may be long."""
    handles = options.get("handles") or ax.get_legend_handles_labels()[0]
    widths = sorted((len(str(item.get_label())) + _HANDLE_WIDTH for item in handles), reverse=True)
    n_columns = next((n for n in (3, 2) if sum(widths[:n]) <= _LEGEND_WIDTH), 1)
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": n_columns}
    if outside:
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    for text in ax.legend(frameon=False, fontsize="small", **place, **options).get_texts():
        text.set_parse_math(False)
