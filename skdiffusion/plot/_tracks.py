"""Pictures of the tracks themselves."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, to_rgba_array
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, StrMethodFormatter

from skdiffusion.containers.docstrings import with_descriptions
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.steps import Steps
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.units import Units
from skdiffusion.containers.validation import as_tracks
from skdiffusion.plot._numbers import record
from skdiffusion.plot._style import DATA, labelled, legend, state_colours


def _per_step(values: Any, data: Trajectories) -> np.ndarray:
    n_steps = Steps(data).lengths
    if isinstance(values, Ragged) and np.array_equal(values.lengths, n_steps):
        return values.values
    if isinstance(values, Ragged) or np.shape(values) != data.shape:
        raise ValueError("Give one value per track, or a Ragged with one per step.")
    return np.repeat(values, n_steps)


def _colour_states(states: np.ndarray, ax: Axes, noun: str = "state") -> np.ndarray:
    """Add a legend, and return a colour for each label. Numbered states keep their colours."""
    is_numbered = states.dtype.kind in "iu" and states.min(initial=0) >= 0
    names = np.arange(states.max(initial=0) + 1) if is_numbered else np.unique(states)
    colours = to_rgba_array(state_colours(len(names)))
    labels = [f"{noun} {name}" if is_numbered else str(name) for name in names]
    handles = [
        Patch(color=colour, label=label) for colour, label in zip(colours, labels, strict=True)
    ]
    legend(ax, outside=True, handles=handles)
    return colours[np.searchsorted(names, states)]


def _record_tracks(artist: Any, data: Trajectories, points: np.ndarray, values: Any) -> None:
    """Record a row per point that is drawn, with the value of the step that begins there."""
    starts, owners = data._step_starts(), data.positions.owners
    drawn = data.lengths[owners] > 1
    if values is not None:
        values = pd.Series(values, np.flatnonzero(starts)).reindex(np.flatnonzero(drawn))
    names = ("track " + pd.Series(data.ids).astype(str)).to_numpy()
    record(artist, names[owners[drawn]], points[drawn, 0], points[drawn, 1], values)


@with_descriptions
def tracks(
    X: Any,
    *,
    states: Any = None,
    diffusion: Any = None,
    noun: str = "state",
    ax: Axes | None = None,
) -> Axes:
    """Draw tracks in the x-y plane, or 1-D tracks against time.

    Parameters
    ----------
    X : Trajectories, list of arrays or array
        Tracks.
    states : array-like or Ragged, default=None
        A label per track or per step to colour by, as from ``predict``.
    diffusion : array-like or Ragged, default=None
        Instead, a D per track or per step. The scale leaves out the extreme 2% at each end.
    noun : str, default="state"
        What the legend calls numbered states.
    ax : Axes, default=None

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, truth = sd.simulate.make_tracks(5, 50, diffusion=[0.1, 1.0])
    >>> sd.plot.tracks(X, states=truth.labels).get_xlabel()
    'x (µm)'
    """
    if states is not None and diffusion is not None:
        raise ValueError("Colour by states or by diffusion, not both.")
    data = as_tracks(X)
    units, points = Units.of_tracks(data), data.values[:, :2]
    if data.n_dims == 1:
        ax = labelled(ax, f"time ({units.time})", f"x ({units.length})")
        points = np.column_stack([data.times.values, points])
    else:
        ax = labelled(ax, f"x ({units.length})", f"y ({units.length})")
        ax.set_aspect("equal", adjustable="datalim")
    starts = np.flatnonzero(data._step_starts())
    lines = LineCollection(list(np.stack([points[starts], points[starts + 1]], 1)), linewidths=0.7)
    if diffusion is not None:
        values = _per_step(diffusion, data).astype(float)
        low, high = np.quantile(values[values > 0] if (values > 0).any() else [1, 10], [0.02, 0.98])
        lines.set(array=values.clip(low, high), norm=LogNorm(low, high), cmap="viridis")
        bar = ax.figure.colorbar(lines, ax=ax, extend="both")
        bar.set_label(f"D ({units.diffusion})", parse_math=False)
        if 3 < high / low < 100:  # powers of ten alone would be too few to read it by
            bar.locator, bar.formatter = LogLocator(subs=(1, 2, 5)), StrMethodFormatter("{x:g}")
            bar.minorticks_off()
    else:
        lines.set(
            color=DATA if states is None else _colour_states(_per_step(states, data), ax, noun)
        )
    ax.add_collection(lines)
    colouring = diffusion if states is None else states
    _record_tracks(lines, data, points, None if colouring is None else _per_step(colouring, data))
    ax.autoscale_view()
    return ax


@with_descriptions
def barcode(X: Any, states: Any, *, max_tracks: int = 40, ax: Axes | None = None) -> Axes:
    """Draw the state of every step as a strip of colour per track, for the longest tracks.

    Parameters
    ----------
    X : Trajectories, list of arrays or array
        Tracks.
    states : Ragged or array-like
        A label per step or per track, as from ``predict``.
    max_tracks : int, default=40
        How many tracks to show.
    ax : Axes, default=None

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, truth = sd.simulate.make_tracks(5, 50, diffusion=[0.1, 1], rates=[[0, 0.1], [0.1, 0]])
    >>> sd.plot.barcode(X, truth.states).get_xlabel()
    'time since the start of the track (s)'
    """
    data = as_tracks(X)
    durations = Steps(data).durations
    shown = np.argsort(-durations.sums(), kind="stable")[:max_tracks]
    labels, durations = durations.with_values(_per_step(states, data))[shown], durations[shown]
    firsts = labels.run_starts()
    clock = np.append(0, np.cumsum(durations.values)) * (data.dt or 1.0)
    rows = labels.owners[firsts]
    left, right = (
        clock[at] - clock[labels.offsets[rows]]
        for at in (firsts, np.append(firsts, len(labels.values))[1:])
    )
    corners = np.array(
        [(left, rows + 0.6), (right, rows + 0.6), (right, rows + 1.4), (left, rows + 1.4)]
    )
    time_unit = Units.of_tracks(data).time
    ax = labelled(ax, f"time since the start of the track ({time_unit})", "track, longest first")
    colours = _colour_states(labels.values[firsts], ax)
    boxes = PolyCollection(list(corners.transpose(2, 0, 1)), facecolors=colours, linewidths=0)
    ax.add_collection(boxes)
    names = np.char.add("state " * (labels.dtype.kind in "iu"), labels.values[firsts].astype(str))
    record(boxes, np.char.add(names, ", start"), left, rows + 1)
    record(boxes, np.char.add(names, ", end"), right, rows + 1)
    ax.set(xlim=(0, right.max(initial=0) or 1), ylim=(len(shown) + 0.6, 0.4))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax
