"""Pictures of fitted models."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.stats import binom
from sklearn.utils.validation import check_is_fitted

from skdiffusion.containers.docstrings import with_descriptions
from skdiffusion.containers.traces import Traces
from skdiffusion.diagnostics._checks import simulate_like
from skdiffusion.models.modes.tracks import own_diffusion
from skdiffusion.plot._numbers import record
from skdiffusion.plot._overlay import layer_on
from skdiffusion.plot._style import DATA, FILL, MODEL, labelled, legend, state_colours

_CRITERIA = {"bic": "BIC", "aicc": "AICc", "icl": "ICL", "effective_bic": "effective BIC"}


def _require(model: Any, attribute: str, what: str) -> None:
    check_is_fitted(model)
    if not hasattr(model, attribute):
        raise TypeError(f"This picture needs {what}, not this {type(model).__name__}.")


@with_descriptions
def diffusion_distribution(
    model: Any, X: Any, *, label: str | None = None, color: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw a histogram of D per track, with the fitted states and the model's prediction.

    Short tracks scatter widely even if all share one D, so compare the histogram with the
    simulated line, not with the states. Tracks of fewer than three points are left out, and the
    leftmost bin also holds all lower values, down to zero.

    Parameters
    ----------
    model : estimator
        A fitted estimator of tracks that has ``sample``.
    X : Trajectories, list of arrays or array
        Tracks.
    label : str, default=None
    color : color, default=None
    ax : Axes, default=None

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(diffusion=[0.1, 2], localization_error=0.2, random_state=0)
    >>> sd.plot.diffusion_distribution(sd.DiffusionMixtureEM(2).fit(X), X).get_xlabel()
    'D per track (µm²/s)'
    """
    observed, simulated = (
        own_diffusion(tracks.filter(min_length=3), model._blur())
        for tracks in simulate_like(model, X, 5, 0)
    )
    layer = layer_on(ax, f"D per track ({model.units_.diffusion})", "tracks", label, color)
    ax = layer.ax
    states = np.atleast_1d([] if hasattr(model, "alpha_") else getattr(model, "diffusion_", []))
    positive = np.append(observed[observed > 0], states[states > 0])
    low, high = np.quantile(positive, [0.01, 1]) if len(positive) else (0.1, 10)
    low = max(min(low, states[states > 0].min(initial=low)), 1e-7 * high) / 1.5
    edges = np.geomspace(low, 1.5 * high, 36)
    counts = [
        np.histogram(values.clip(low, high * 1.49), edges)[0] for values in (observed, simulated)
    ]
    ax.stairs(counts[0], edges, fill=True, color=layer.fill, label=layer.label or "data")
    ax.stairs(counts[1] / 5, edges, color=layer.colour(DATA), label=layer.name("simulated"))
    for state, (value, colour) in enumerate(zip(states, state_colours(len(states)), strict=True)):
        name = layer.name(f"D{state if len(states) > 1 else ''}")
        rule = ax.axvline(
            max(value, low), color=layer.colour(colour), ls="--", label=f"{name} = {value:.3g}"
        )
        record(rule, name, [value], [np.nan])
    ax.set_xscale("log")
    legend(ax, outside=True)
    return ax


def spectrum(
    model: Any, *, label: str | None = None, color: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw the occupations of a fitted ``DiffusionSpectrum``.

    The parameters are those of ``diffusion_distribution``.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(random_state=0)
    >>> sd.plot.spectrum(sd.DiffusionSpectrum().fit(X)).get_ylabel()
    'fraction of steps'
    """
    _require(model, "occupations_", "a DiffusionSpectrum")
    what = "steps" if model.focal_depth is None else "molecules"
    layer = layer_on(ax, f"D ({model.units_.diffusion})", f"fraction of {what}", label, color)
    ax, colour = layer.ax, layer.colour(state_colours(1)[0])
    area = ax.fill_between(
        model.grid_,
        model.occupations_,
        step="mid",
        facecolor=colour if layer.label is None else layer.fill,
        edgecolor=colour,
        label=layer.label,
    )
    record(area, layer.label or f"fraction of {what}", model.grid_, model.occupations_)
    ax.set(xscale="log", ylim=(0, None))
    if layer.label is not None:
        legend(ax)
    return ax


@with_descriptions
def selection(model: Any, *, criterion: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a criterion against the number of components, and mark the number chosen.

    Parameters
    ----------
    model : estimator
        A fitted estimator with ``selection_``.
    criterion : str, default=None
        A column of it. By default, the model's own criterion.
    ax : Axes, default=None

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(diffusion=[0.1, 2], localization_error=0.2, random_state=0)
    >>> sd.plot.selection(sd.DiffusionMixtureEM().fit(X)).get_ylabel()
    'BIC above its lowest value'
    """
    _require(model, "selection_", "a model that chooses its number of components")
    name = criterion or model.criterion
    values = model.selection_[name]
    if name in _CRITERIA:
        ax = labelled(ax, "number of components", f"{_CRITERIA[name]} above its lowest value")
        values = values - values.min()
        ax.set_yscale("symlog", linthresh=10)
    else:
        ax = labelled(
            ax, "number of components", "Kuiper's statistic" if name == "kuiper" else name
        )
        if name == "kuiper":
            ax.axhline(model.kuiper_threshold, color=DATA, ls=":", label="threshold")
    (curve,) = ax.plot(values.index, values, "o-", color=DATA)
    record(curve, ax.get_ylabel(), values.index, values)
    size = model.n_components_
    ax.plot(
        size,
        values[size],
        "o",
        ms=13,
        mfc="none",
        mew=2,
        color=MODEL,
        label="chosen",
        clip_on=False,
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylim(bottom=-1 if name in _CRITERIA else None)
    legend(ax)
    return ax


def quality_factors(model: Any, X: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the tracks' quality factors, which are uniform if the model holds.

    ``model``, ``X`` and ``ax`` are as for ``diffusion_distribution``.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(localization_error=1.0, random_state=0)
    >>> sd.plot.quality_factors(sd.DiffusionMLE().fit(X), X).get_ylabel()
    'tracks'
    """
    _require(model, "quality_factors", "a DiffusionMLE or DiffusionMixtureEM")
    values = model.quality_factors(X)
    counts, edges = np.histogram(values[~np.isnan(values)], 20, (0, 1))
    ax = labelled(ax, "quality factor (0: steps too long, 1: too short)", "tracks")
    ax.stairs(counts, edges, fill=True, color=FILL, label="data")
    ax.axhline(counts.mean(), color=MODEL, label="expected")
    ax.hlines(binom.interval(0.95, counts.sum(), 1 / 20), 0, 1, MODEL, "dotted", label="95% range")
    ax.set(
        xlim=(0, 1), ylim=(0, 1.05 * max(counts.max(), counts.mean() + 3 * counts.mean() ** 0.5))
    )
    legend(ax)
    return ax


def dwell_times(model: Any, X: Any, *, ax: Axes | None = None) -> Axes:
    """Draw for each state the share of decoded dwell times that are at least a given length.

    Decoding misses short dwells and tracks cut off long ones. The dashed lines come from simulated
    tracks that suffer the same, so they match the solid ones if dwell times are exponential.
    ``model``, ``X`` and ``ax`` are as for ``diffusion_distribution``, or are of FRET traces.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(
    ...     diffusion=[0.1, 2], rates=[[0, 0.1], [0.1, 0]], localization_error=0.2, random_state=0
    ... )
    >>> sd.plot.dwell_times(sd.TwoStateHMM().fit(X), X).get_xlabel()
    'decoded dwell time (s)'
    """
    _require(model, "dwell_times", "a hidden Markov model")
    ax = labelled(ax, f"decoded dwell time ({model.units_.time})", "share at least this long")
    if isinstance(X, Traces):
        both: Any = X, model.sample(like=X, random_state=0)[0]
    else:
        both = simulate_like(model, X, 3, 0)
    observed, copy = map(model.dwell_times, both)
    for state, colour in enumerate(state_colours(model.n_components_)):
        for table, style, label in ((observed, "-", f"state {state}"), (copy, "--", None)):
            dwells = np.sort(table.loc[table["state"] == state, "duration"])
            shares = 1 - np.arange(len(dwells)) / max(len(dwells), 1)
            (curve,) = ax.step(dwells, shares, style, color=colour, label=label)
            lengths, firsts = np.unique(dwells, return_index=True)
            record(curve, label or f"state {state}, simulated", lengths, shares[firsts])
    ax.plot([], [], "--", color=DATA, label="simulated")
    ax.set(yscale="log", xlim=(0, None), ylim=(max(1 / max(len(observed), 2), 1e-3), 1.2))
    legend(ax, outside=True)
    return ax


@with_descriptions
def mcmc_trace(model: Any, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each chain's draws of one quantity. Chains that have mixed overlap like noise.

    Parameters
    ----------
    model : estimator
        A fitted sampler.
    name : str, default=None
        A column of its ``draws_``. By default, the first.
    ax : Axes, default=None

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(10, 50, n_dims=1, blur=0, random_state=0)
    >>> sd.plot.mcmc_trace(sd.DriftDiffusionGibbs(random_state=0).fit(X)).get_ylabel()
    'diffusion_0_0 (µm²/s)'
    """
    _require(model, "draws_", "a model fitted by sampling")
    name, units = name or model.draws_.columns[0], model.units_
    known = {
        "diffusion": units.diffusion,
        "rates": units.rate,
        "k_o": units.rate,
        "dwell": units.time,
    }
    known |= {"error": units.length, "minima": units.length}
    unit = next((f" ({unit})" for part, unit in known.items() if part in name), "")
    ax = labelled(ax, "draw", name + unit)
    chains = model.draws_[name].unstack("chain")
    for chain, colour in zip(chains, state_colours(chains.shape[1]), strict=True):
        ax.plot(chains[chain], color=colour, lw=0.7, label=f"chain {chain}")
    legend(ax, outside=True)
    return ax
