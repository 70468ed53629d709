"""Maps over the field of view."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from skdiffusion import diagnostics
from skdiffusion.containers.checks import check_choice
from skdiffusion.containers.docstrings import with_descriptions
from skdiffusion.containers.units import Units
from skdiffusion.plot._numbers import record
from skdiffusion.plot._style import DATA, labelled


@with_descriptions
def spatial_map(
    X: Any,
    model: Any = None,
    *,
    quantity: str = "diffusion",
    bound_below: float = 0.1,
    bin_size: float | None = None,
    min_steps: int = 20,
    same_field: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map of the mean D or of the bound fraction, blank where steps are too few.

    Parameters
    ----------
    X, model, bound_below, bin_size, min_steps, same_field
        As for ``diagnostics.spatial_map``.
    quantity : {"diffusion", "bound_fraction"}, default="diffusion"
        What the colour shows. The scale of D ends at its 98th percentile.
    ax : Axes, default=None

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(200, 10, random_state=0)
    >>> sd.plot.spatial_map(X, quantity="bound_fraction").get_xlabel()
    'x (µm)'
    """
    check_choice(quantity, "quantity", ["diffusion", "bound_fraction"])
    table = diagnostics.spatial_map(
        X,
        model,
        bound_below=bound_below,
        bin_size=bin_size,
        min_steps=min_steps,
        same_field=same_field,
    )
    units, half = Units(**table.attrs["units"]), table.attrs["bin_size"] / 2
    ax = labelled(ax, f"x ({units.length})", f"y ({units.length})")
    x, y, shown = np.unique(table["x"]), np.unique(table["y"]), table.dropna()
    if quantity == "diffusion":
        name, colours = f"mean D ({units.diffusion})", "viridis"
        top = shown[quantity].quantile(0.98) if len(shown) else 1
    else:
        name, colours, top = f"fraction below {bound_below:g} {units.diffusion}", "cividis", 1
    mesh = ax.pcolormesh(
        np.append(x - half, x[-1] + half),
        np.append(y - half, y[-1] + half),
        np.ma.masked_invalid(table[quantity].to_numpy().reshape(len(y), len(x))),
        norm=Normalize(0, top),
        cmap=colours,
        rasterized=True,
    )
    record(mesh, name, shown["x"], shown["y"], shown[quantity])
    bar = ax.figure.colorbar(mesh, ax=ax, extend="max" if quantity == "diffusion" else "neither")
    bar.set_label(name, parse_math=False)
    if shown.empty:
        message = f"no square has {min_steps} steps"
        ax.text(0.5, 0.5, message, color=DATA, ha="center", transform=ax.transAxes)
    ax.set_aspect("equal")
    return ax
