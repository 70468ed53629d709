"""Pictures of potentials and of the paths through them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.docstrings import with_descriptions
from skdiffusion.plot._numbers import record
from skdiffusion.plot._overlay import Layer, layer_on
from skdiffusion.plot._style import DATA, FILL, MODEL, labelled, legend, state_colours

_BAND = 1.96


def _band(layer: Layer, x: np.ndarray, mean: np.ndarray, error: np.ndarray, label: str) -> None:
    colour, name = layer.colour(state_colours(1)[0]), layer.name("95% band")
    lower, upper = mean - _BAND * error, mean + _BAND * error
    band = layer.ax.fill_between(x, lower, upper, color=colour, alpha=0.25, lw=0, label=name)
    record(band, f"{name}, lower", x, lower)
    record(band, f"{name}, upper", x, upper)
    layer.ax.plot(x, mean, color=colour, lw=1.2, label=layer.label or label)


@with_descriptions
def potential(
    model: Any, *, label: str | None = None, color: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw a fitted free energy with its 95% band, or as a map in two dimensions.

    Parameters
    ----------
    model : FRETDiffusionGibbs or DriftDiffusionGibbs
        A fitted model.
    label : str, default=None
    color : color, default=None
    ax : Axes, default=None

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_langevin_tracks(lambda x: -9 * x, [[0.0]], 2000, random_state=0)
    >>> sd.plot.potential(sd.DriftDiffusionGibbs(method="map").fit(X)).get_ylabel()
    'free energy (kT)'
    """
    check_is_fitted(model)
    unit = model.units_.length
    if hasattr(model, "grid_"):
        layer = layer_on(ax, f"distance ({unit})", "free energy (kT)", label, color)
        ax = layer.ax
        grid, values, known = model.grid_, model.potential_, model.constrained_
        top = max(values[known].max(initial=0) + 3, 6)
        name = layer.name("not constrained")
        shade = ax.fill_between(
            grid, -2, top, where=~known, color=FILL, alpha=0.5, lw=0, label=name
        )
        record(shade, name, grid[~known], np.nan)
        _band(layer, grid, values, model.potential_stderr_, "estimate")
        depths = np.interp(model.minima_, grid, values)
        ax.plot(model.minima_, depths, "v", color=layer.colour(MODEL), label=layer.name("wells"))
        ax.set(xlim=(grid[0], grid[-1]), ylim=(-1.5, top))
    elif model.n_dims_ == 1:
        layer = layer_on(ax, f"x ({unit})", "free energy (kT)", label, color)
        ax = layer.ax
        grid = np.linspace(model.limits_[0, 0], model.limits_[1, 0], 200)
        values, errors = model.potential(grid, return_std=True)
        _band(layer, grid, values - values.min(), errors, "estimate")
    elif model.n_dims_ == 2:
        ax = labelled(ax, f"x ({unit})", f"y ({unit})")
        x, y = np.meshgrid(*np.linspace(model.limits_[0], model.limits_[1], 60).T)
        values = model.potential(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
        filled = ax.contourf(x, y, values - values.min(), 15, cmap="viridis")
        record(filled, "free energy (kT)", x.ravel(), y.ravel(), values.ravel() - values.min())
        ax.figure.colorbar(filled, ax=ax, label="free energy (kT)")
        ax.set_aspect("equal")
        return ax
    else:
        raise ValueError("A potential can be drawn in one or two dimensions only.")
    legend(ax, outside=True)
    return ax


@with_descriptions
def fret_path(
    model: Any, X: Any, trace: int = 0, *, duration: float | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one trace's inferred distance with its 95% band, and the bottoms of the wells.

    Parameters
    ----------
    model : FRETDiffusionGibbs
        A fitted model.
    X : PhotonTraces, or list of arrays of shape (n_bins, 2)
        Donor and acceptor photons.
    trace : int, default=0
        Which trace to show.
    duration : float, default=None
        Show only its first so many seconds.
    ax : Axes, default=None

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_photon_traces(2, 10_000, random_state=0)
    >>> fit = sd.FRETDiffusionGibbs(method="map", basis="flat", initial="uniform").fit(X)
    >>> sd.plot.fret_path(fit, X).get_ylabel()
    'distance (R0)'
    """
    one = model._check_traces(X)[[trace]]
    mean, error = (result[0] for result in model.predict(one, return_std=True))
    times = one.elapsed[0]
    shown = np.flatnonzero(times <= (duration or np.inf))
    shown = shown[:: len(shown) // 4000 + 1]  # finer than any screen
    ax = labelled(ax, f"time ({model.units_.time})", f"distance ({model.units_.length})")
    _band(Layer(ax, None, None), times[shown], mean[shown], error[shown], "mean")
    ax.hlines(model.minima_, 0, times[shown].max(initial=0), DATA, "dotted", label="wells")
    ax.set(ylim=(0, model.grid_[-1]))
    ax.margins(x=0)
    ax.locator_params(axis="x", nbins=4)  # the times of a burst have long labels
    legend(ax, outside=True)
    return ax
