"""Pictures of displacements, beside what a fitted model predicts for them."""

from typing import Any

from matplotlib.axes import Axes

from skdiffusion import diagnostics
from skdiffusion.containers.docstrings import with_descriptions
from skdiffusion.containers.units import Units
from skdiffusion.diagnostics._checks import simulate_like
from skdiffusion.plot._numbers import decoration, record
from skdiffusion.plot._overlay import Layer, layer_on
from skdiffusion.plot._style import DATA, FILL, MODEL, legend, state_colours

_REPEATS = 5


def _points(ax: Axes, table: Any, name: str, colour: Any, label: str | None) -> None:
    table = table.dropna(subset=name)
    x, y, errors = table["lag_time"], table[name], table[f"{name}_stderr"]
    bars = ax.errorbar(
        x, y, errors, fmt="o", ms=4, color=colour, label=label or "data ± standard error"
    )
    for part in bars.get_children():
        decoration(part)
    record(bars[0], label or "data", x, y)
    record(bars[0], f"{label or 'data'}, standard error", x, errors)


def _simulated(layer: Layer, table: Any, name: str) -> None:
    table, label = table.dropna(subset=name), layer.name("simulated from the model")
    layer.ax.plot(table["lag_time"], table[name], color=layer.colour(MODEL), label=label)


@with_descriptions
def msd(
    X: Any,
    model: Any = None,
    *,
    max_lag: int = 10,
    states: Any = None,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean squared displacement with its standard errors.

    Parameters
    ----------
    X, max_lag, states
        As for ``diagnostics.msd``.
    model : estimator, default=None
        A fitted model whose simulated MSD is drawn too.
    label : str, default=None
    color : color, default=None
    ax : Axes, default=None

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skdiffusion as sd
    >>> sd.plot.msd(sd.simulate.make_tracks()[0]).get_ylabel()
    'MSD (µm²)'
    """
    if model is not None:
        X, simulated = simulate_like(model, X, _REPEATS, 0)
    table = diagnostics.msd(X, max_lag, states=states)
    units = Units(**table.attrs["units"])
    layer = layer_on(ax, f"lag time ({units.time})", f"MSD ({units.area})", label, color)
    ax = layer.ax
    if states is None:
        _points(ax, table, "msd", layer.colour(DATA), layer.label)
    else:
        groups = table.groupby("state")
        for (state, curve), colour in zip(groups, state_colours(groups.ngroups), strict=True):
            name = layer.name(state if isinstance(state, str) else f"state {state}")
            _points(ax, curve, "msd", colour if color is None else color, name)
    if model is not None:
        _simulated(layer, diagnostics.msd(simulated, max_lag), "msd")
    ax.set(xlim=(0, None), ylim=(0, None))
    legend(ax)
    return ax


def step_autocovariance(
    X: Any,
    model: Any = None,
    *,
    max_lag: int = 10,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the covariance of steps from lag 1 on. For free diffusion it is zero from lag 2.

    The parameters are those of ``msd``.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> sd.plot.step_autocovariance(sd.simulate.make_tracks()[0]).get_xlabel()
    'time between the steps (s)'
    """
    if model is not None:
        X, simulated = simulate_like(model, X, _REPEATS, 0)
    table = diagnostics.step_autocovariance(X, max_lag)
    units = Units(**table.attrs["units"])
    labels = f"time between the steps ({units.time})", f"covariance ({units.area})"
    layer = layer_on(ax, *labels, label, color)
    ax = layer.ax
    decoration(ax.axhline(0, color=FILL, zorder=0))
    _points(ax, table[1:], "covariance", layer.colour(DATA), layer.label)
    if model is not None:
        _simulated(layer, diagnostics.step_autocovariance(simulated, max_lag)[1:], "covariance")
    legend(ax)
    return ax
