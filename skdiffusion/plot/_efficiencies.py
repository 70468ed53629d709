"""Pictures of FRET efficiencies."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from skdiffusion import diagnostics
from skdiffusion.containers.docstrings import with_descriptions
from skdiffusion.diagnostics._efficiencies import Windows
from skdiffusion.models.fret.light import stoichiometries
from skdiffusion.plot._numbers import record
from skdiffusion.plot._style import DATA, FILL, MODEL, labelled, legend, state_colours

_MOST_POINTS = 3000


def efficiency_histogram(model: Any, X: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the histogram of measured efficiencies, the model's, and its states or wells.

    The parameters are those of ``diagnostics.efficiency_histogram``, and ``ax``.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_state_traces(5, random_state=0)
    >>> sd.plot.efficiency_histogram(sd.FRETStateHMM(2).fit(X), X).get_xlabel()
    'FRET efficiency'
    """
    table = diagnostics.efficiency_histogram(model, X, random_state=0)
    ax, middles = labelled(ax, "FRET efficiency", "density"), table["efficiency"].to_numpy()
    edges = np.append(middles, 2 * middles[-1] - middles[-2]) - (middles[1] - middles[0]) / 2
    ax.stairs(table["density"], edges, fill=True, color=FILL, label="data")
    ax.stairs(table["model_density"], edges, color=MODEL, label="simulated from the model")
    for state, colour in enumerate(state_colours(model.n_components_)):
        value = model.efficiency_[state]
        record(ax.axvline(value, color=colour, ls="--", lw=1), f"E{state}", [value], [np.nan])
    ax.set(xlim=(edges[0], edges[-1]))
    legend(ax)
    return ax


def efficiency_trace(
    model: Any, X: Any, trace: int = 0, *, duration: float | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one trace's measured efficiency, and the model's path through it.

    The parameters are those of ``fret_path``, but the model may also be a ``FRETStateHMM``.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_state_traces(5, random_state=0)
    >>> sd.plot.efficiency_trace(sd.FRETStateHMM(2).fit(X), X, duration=20).get_xlabel()
    'time (s)'
    """
    one, end = model._check_traces(X)[[trace]], duration or np.inf
    ax = labelled(ax, f"time ({model.units_.time})", "FRET efficiency")
    measured, times = Windows.of(one, model._light)
    style: dict[str, Any] = {"marker": "o", "ms": 3} if (times <= end).sum() < 100 else {}
    ax.plot(
        times[times <= end], measured[times <= end], color=FILL, lw=0.8, label="measured", **style
    )
    times, path = one.elapsed[0], model._efficiency_path(one)
    shown = np.flatnonzero(times <= end)
    shown = shown[:: len(shown) // _MOST_POINTS + 1]
    ax.step(times[shown], path[shown], where="mid", color=state_colours(1)[0], lw=1, label="path")
    ax.set(ylim=(-0.15, 1.15))
    ax.margins(x=0)
    ax.locator_params(axis="x", nbins=4)  # the times of a burst have long labels
    legend(ax)
    return ax


@with_descriptions
def stoichiometry(X: Any, *, ax: Axes | None = None) -> Axes:
    """Draw each molecule's stoichiometry against its efficiency, both without corrections.

    Parameters
    ----------
    X : PhotonTraces or IntensityTraces
        Traces that were read from an experiment with alternating lasers. The molecules that were
        left out are drawn too: those with a donor alone have a stoichiometry near 1.
    ax : Axes, default=None

    Returns
    -------
    Axes

    Examples
    --------
    >>> sd.plot.stoichiometry(sd.read_photons("alternating.hdf5"))  # doctest: +SKIP
    """
    if getattr(X, "alternation", None) is None:
        raise ValueError("These traces have no light under acceptor excitation, which this needs.")
    table = X.alternation[:: len(X.alternation) // _MOST_POINTS + 1]
    table = table[table[:, :2].sum(axis=1) > 0]
    ax = labelled(ax, "FRET efficiency, uncorrected", "stoichiometry, uncorrected")
    x, y = table[:, 1] / table[:, :2].sum(axis=1), stoichiometries(table)
    size = 5 if len(table) > 200 else 20
    record(ax.scatter(x, y, size, color=DATA, alpha=0.4, linewidths=0), "molecules", x, y)
    ax.set(xlim=(-0.1, 1.1), ylim=(-0.05, 1.05))
    return ax
