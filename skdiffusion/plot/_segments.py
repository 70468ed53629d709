"""The picture of anomalous exponents against D."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from skdiffusion.containers.docstrings import with_descriptions
from skdiffusion.containers.units import Units
from skdiffusion.plot._numbers import decoration, record
from skdiffusion.plot._style import FILL, labelled, legend, state_colours


@with_descriptions
def segments(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw alpha against D, with a dot for each molecule in each state.

    A dot's area grows with its steps. Immobile segments have neither number, and are only counted.

    Parameters
    ----------
    table : DataFrame
        From ``AnomalousHMM.estimate_segments``.
    ax : Axes, default=None

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skdiffusion as sd
    >>> hmm = sd.AnomalousHMM.from_parameters(0.3, 0.6, dt=0.02, length_unit="µm")
    >>> sd.plot.segments(hmm.estimate_segments(hmm.sample(20)[0])).get_xlabel()
    'D (µm²/s^α)'
    """
    units = table.attrs.get("units")
    ax = labelled(ax, f"D ({Units(**units).diffusion}^α)" if units else "D", "α")
    decoration(ax.axhline(1, color=FILL, zorder=0))
    dots = table.assign(steps=table["stop"] - table["start"]).groupby(
        ["state", "track"], sort=False
    )
    dots = dots.agg({"diffusion": "first", "alpha": "first", "steps": "sum"})
    colours = state_colours(int(np.max(table["state"].to_numpy(), initial=0)) + 1)
    for state, own in dots.groupby("state"):
        moving, label = own[own["diffusion"] > 0], f"state {state}"
        drawn = ax.scatter(
            moving["diffusion"],
            moving["alpha"],
            4 + 26 * moving["steps"] / dots["steps"].max(),
            color=colours[state],
            alpha=0.6,
            linewidths=0,
            label=label if len(moving) else f"{label}: {len(own)} immobile",
        )
        record(drawn, label, moving["diffusion"], moving["alpha"], moving["steps"])
    ax.set(xscale="log" if (dots["diffusion"] > 0).any() else "linear", ylim=(0, 2))
    legend(ax)
    return ax
