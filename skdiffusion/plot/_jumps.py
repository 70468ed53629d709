"""Histograms of the distances moved, at one lag or stacked over several."""

from collections.abc import Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes

from skdiffusion.containers.checks import check_count
from skdiffusion.containers.units import Units
from skdiffusion.containers.validation import as_tracks
from skdiffusion.diagnostics._checks import _jumps, simulate_like
from skdiffusion.plot._numbers import record
from skdiffusion.plot._overlay import layer_on
from skdiffusion.plot._style import MODEL, legend
from skdiffusion.simulate._camera import LONGEST_GAP

_REPEATS = 5
#: The density between two rows of a stack, which later layers on the same axes reuse.
_SPACINGS: WeakKeyDictionary[Axes, float] = WeakKeyDictionary()


def jump_lengths(
    X: Any,
    model: Any = None,
    *,
    lag: int | Sequence[int] = 1,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the distribution of distances moved in ``lag`` frames.

    Parameters
    ----------
    X, model, label, color, ax
        As for ``msd``.
    lag : int or list of int, default=1
        Frames per jump, below 100. Several lags are stacked from the top down, on one scale.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks()
    >>> sd.plot.jump_lengths(X).get_xlabel()
    'distance moved in 1 frame (µm)'
    >>> [tick.get_text() for tick in sd.plot.jump_lengths(X, lag=[1, 2]).get_yticklabels()]
    ['1 frame', '2 frames']
    """
    lags = [check_count(one, "lag") for one in np.atleast_1d(lag).tolist()]
    if not lags or max(lags) >= LONGEST_GAP:
        raise ValueError(f"lag must be one or more numbers of frames below {LONGEST_GAP}.")
    tracks, is_stack = as_tracks(X), len(lags) > 1
    jumps = [_jumps(tracks, one) for one in lags]
    ends = [np.quantile(found, 0.995) for found in jumps if len(found)]
    if not ends:
        raise ValueError(f"No two points of a track are {lag} frame(s) apart. Choose another lag.")
    edges = np.linspace(0, max(ends) or 1, 81 if is_stack else 41)
    middles, densities = (edges[1:] + edges[:-1]) / 2, [_density(one, edges) for one in jumps]
    simulated = None if model is None else simulate_like(model, X, _REPEATS, 0)[1]

    unit = Units.of_tracks(tracks).length
    lag_name = partial(_counted, "step" if tracks.has_uneven_times else "frame")
    xlabel = "distance moved" if is_stack else f"distance moved in {lag_name(lags[0])}"
    spacing = float(f"{1.1 * np.max(densities):.2g}")
    spacing = _SPACINGS.get(ax, spacing) if ax is not None and ax.has_data() else spacing
    ylabel = f"density, in rows {spacing:g} apart" if is_stack else "density"
    layer = layer_on(ax, f"{xlabel} ({unit})", f"{ylabel} (1/{unit})", label, color)
    ax, floors = layer.ax, spacing * np.arange(len(lags))[::-1]
    _SPACINGS[ax] = spacing
    names = layer.label or "data", layer.name("simulated from the model")
    for row, (one, density, floor) in enumerate(zip(lags, densities, floors, strict=True)):
        if not len(jumps[row]):
            ax.annotate("no jumps", (edges[1], floor), (0, 3), textcoords="offset points")
            continue
        suffix = f", {lag_name(one)}" * is_stack
        drawn: list[Any] = [
            ax.stairs(floor + density, edges, baseline=floor, fill=True, color=layer.fill, lw=0)
        ]
        record(drawn[0], names[0] + suffix, middles, density)
        if simulated is not None:
            expected = _density(_jumps(simulated, one), edges)
            drawn += ax.plot(middles, floor + expected, color=layer.colour(MODEL), lw=1.2)
            record(drawn[1], names[1] + suffix, middles, expected)
        if not any(map(len, jumps[:row])):
            for artist, name in zip(drawn, names, strict=False):
                artist.set_label(name)
    if is_stack:
        ax.set_yticks(floors, list(map(lag_name, lags)))
    ax.set(xlim=(0, None), ylim=(0, None))
    legend(ax)
    return ax


def _density(jumps: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.histogram(jumps, edges)[0] / (max(len(jumps), 1) * edges[1])


def _counted(noun: str, count: int) -> str:
    return f"{count} {noun}{'s' * (count > 1)}"
