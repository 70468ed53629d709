"""Pictures of displacements, beside what a fitted model predicts for them."""

from typing import Any

from matplotlib.axes import Axes

from skdiffusion import diagnostics
from skdiffusion.containers.units import Units
from skdiffusion.diagnostics._checks import simulate_like
from skdiffusion.plot._style import DATA, FILL, MODEL, labelled, legend, state_colours

_REPEATS = 5


def _points(ax: Axes, table: Any, name: str, colour: Any, label: str) -> None:
    table = table.dropna(subset=name)
    errors = table[f"{name}_stderr"]
    ax.errorbar(table["lag_time"], table[name], errors, fmt="o", ms=4, color=colour, label=label)


def _simulated(ax: Axes, table: Any, name: str) -> None:
    table = table.dropna(subset=name)
    ax.plot(table["lag_time"], table[name], color=MODEL, label="simulated from the model")


def msd(
    X: Any, model: Any = None, *, max_lag: int = 10, states: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw the mean squared displacement with its standard errors.

    Parameters
    ----------
    X, max_lag, states
        As for ``diagnostics.msd``.
    model : estimator, default=None
        A fitted model whose simulated MSD is drawn too.
    ax : Axes, default=None
        Where to draw. By default, a new figure.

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
    ax = labelled(ax, f"lag time ({units.time})", f"MSD ({units.area})")
    if states is None:
        _points(ax, table, "msd", DATA, "data ± standard error")
    else:
        groups = table.groupby("state")
        for (state, curve), colour in zip(groups, state_colours(groups.ngroups), strict=True):
            _points(ax, curve, "msd", colour, state if isinstance(state, str) else f"state {state}")
    if model is not None:
        _simulated(ax, diagnostics.msd(simulated, max_lag), "msd")
    ax.set(xlim=(0, None), ylim=(0, None))
    legend(ax)
    return ax


def step_autocovariance(
    X: Any, model: Any = None, *, max_lag: int = 10, ax: Axes | None = None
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
    ax = labelled(ax, f"time between the steps ({units.time})", f"covariance ({units.area})")
    ax.axhline(0, color=FILL, zorder=0)
    _points(ax, table[1:], "covariance", DATA, "data ± standard error")
    if model is not None:
        _simulated(ax, diagnostics.step_autocovariance(simulated, max_lag)[1:], "covariance")
    legend(ax)
    return ax


def jump_lengths(X: Any, model: Any = None, *, lag: int = 1, ax: Axes | None = None) -> Axes:
    """Draw the distribution of distances moved in ``lag`` frames.

    The other parameters are those of ``msd``.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> sd.plot.jump_lengths(sd.simulate.make_tracks()[0]).get_xlabel()
    'distance moved in 1 frame (µm)'
    """
    table = diagnostics.jump_lengths(X, model, lag=lag, random_state=0)
    unit = table.attrs["units"]["length"]
    ax = labelled(
        ax, f"distance moved in {lag} frame{'s' * (lag > 1)} ({unit})", f"density (1/{unit})"
    )
    width = table["length"].diff().iloc[-1]
    ax.bar(table["length"], table["density"], width, color=FILL, label="data")
    if model is not None:
        ax.plot(
            table["length"], table["model_density"], color=MODEL, label="simulated from the model"
        )
    ax.set_xlim(left=0)
    legend(ax)
    return ax
