"""Pictures with a mark for each cell."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from skdiffusion.plot._style import DATA, labelled, legend, state_colours

_MOST_CURVES = 30


def cell_dots(
    values: Mapping[str, Any], intervals: Mapping[str, Any], ylabel: str, ax: Axes | None = None
) -> Axes:
    """Draw each condition's cells as dots, beside its (mean, lower, upper)."""
    ax = labelled(ax, "", ylabel)
    for place, (name, colour) in enumerate(zip(values, state_colours(len(values)), strict=True)):
        own = np.asarray(values[name], dtype=float)
        offsets = 0.3 * (np.arange(len(own)) * 0.618 % 1) - 0.2
        size = 6 if len(own) < 50 else 2
        ax.plot(place + offsets, own, "o", ms=size, color=colour, alpha=0.7, label=f"{name} cells")
        mean, lower, upper = intervals[name]
        ax.plot([place + 0.22] * 2, [lower, upper], color=DATA, label=f"{name} interval")
        ax.plot([place + 0.22], [mean], "_", ms=14, mew=2, color=DATA, label=f"{name} mean")
    ax.set_xticks(range(len(values)), list(map(str, values)), parse_math=False)
    ax.set_xlim(-0.7, len(values) - 0.3)
    return ax


def cell_curves(
    spectra: Mapping[str, pd.DataFrame],
    threshold: float | None,
    labels: tuple[str, str],
    ax: Axes | None = None,
) -> Axes:
    """Draw each condition's mean spectrum, over faint ones of its cells if they are few."""
    ax = labelled(ax, *labels)
    has_room = sum(map(len, spectra.values())) <= _MOST_CURVES
    handles = []
    for (name, cells), colour in zip(spectra.items(), state_colours(len(spectra)), strict=True):
        grid = cells.columns.to_numpy(float)
        for number, row in enumerate(cells.to_numpy() if has_room and len(cells) > 1 else [], 1):
            ax.plot(grid, row, color=colour, lw=0.6, alpha=0.35, label=f"{name} cell {number}")
        handles += ax.plot(grid, cells.mean().to_numpy(), color=colour, lw=2.2, label=str(name))
    if threshold is not None:
        handles.append(
            ax.axvline(threshold, color=DATA, ls=":", label=f"bound below {threshold:g}")
        )
    ax.set(xscale="log", ylim=(0, None))
    legend(ax, handles=handles, labels=[handle.get_label() for handle in handles])
    return ax
