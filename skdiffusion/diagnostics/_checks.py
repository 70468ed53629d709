"""Compare tracks with those that a fitted model simulates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import ks_2samp
from sklearn.utils import check_random_state

from skdiffusion.containers.checks import check_count
from skdiffusion.containers.steps import Steps
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import as_tracks
from skdiffusion.diagnostics._moments import with_units
from skdiffusion.diagnostics._split_half import split_half_statistics
from skdiffusion.models.quality import kuiper_test
from skdiffusion.preprocessing.moments import covariance_sums, ratio, step_products
from skdiffusion.simulate._camera import LONGEST_GAP

_LAGS = 4


def simulate_like(
    model: Any, X: Any, n_repeats: int, random_state: Any
) -> tuple[Trajectories, Trajectories]:
    """Return the tracks in the model's own axes and interval, and simulated copies of them."""
    if not (hasattr(model, "sample") and hasattr(model, "_check_tracks")):
        raise TypeError(f"{type(model).__name__} cannot simulate tracks. Give a population model.")
    model._check_tracks(X)
    tracks, random = model._measured_tracks(X), check_random_state(random_state)
    copies = tracks[np.tile(np.arange(len(tracks)), check_count(n_repeats, "n_repeats"))]
    simulated = model.sample(like=copies, random_state=random)[0]
    if simulated.has_uneven_times:
        tracks = tracks._with_uneven_times()
    positions = tracks.positions.with_values(model._recipe.moving(tracks.values))
    return tracks._replace(positions=positions, dt=simulated.dt), simulated


def _statistics(tracks: Trajectories) -> pd.DataFrame:
    steps = Steps(tracks)
    _, n_frames, squares, _, _ = covariance_sums(tracks)
    products = step_products(tracks, _LAGS, np.arange(len(tracks)))
    variance = products.means[:, 0]
    scaled = steps.values / np.sqrt(steps.durations.values)[:, None]
    columns = {
        "apparent_diffusion": ratio(squares, 2 * n_frames * (tracks.dt or 1.0)),
        "correlation_1": ratio(products.means[:, 1], variance),
        "correlation_2_to_4": ratio(
            ratio(products.sums[:, 2:].sum(1), products.counts[:, 2:].sum(1)), variance
        ),
        "split_half": split_half_statistics(steps.displacements.with_values(scaled)),
    }
    return pd.DataFrame(columns)


def reference_distributions(
    model: Any, X: Any, *, n_repeats: int = 5, random_state: Any = None
) -> pd.DataFrame:
    """Return statistics of each track, beside those of tracks simulated from a fitted model.

    The simulated tracks have the same lengths and gaps, and start in states drawn from each
    track's posterior, so that any difference is the model's fault.

    Parameters
    ----------
    model : estimator
        A fitted estimator of tracks that has ``sample``.
    X : Trajectories, list of arrays or array
        Tracks.
    n_repeats : int, default=5
        Simulated copies of each track.
    random_state : int, RandomState or None, default=None
        Seed.

    Returns
    -------
    DataFrame
        Indexed by ``source``, "data" or "model", and then by track: ``apparent_diffusion`` in
        length² per second, the correlations of steps 1 and 2 to 4 frames apart, and the
        Kolmogorov-Smirnov statistic between the track's halves. NaN where a track is too short.

    References
    ----------
    Bullerjahn and Hummer, J. Chem. Phys. 154, 234105 (2021), Sec. III A.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(50, 20, localization_error=1.0, random_state=0)
    >>> sd.diagnostics.reference_distributions(sd.DiffusionMLE().fit(X), X).loc["model"].shape
    (250, 4)
    """
    tracks, simulated = simulate_like(model, X, n_repeats, random_state)
    tables = {"data": _statistics(tracks), "model": _statistics(simulated)}
    return with_units(pd.concat(tables, names=["source", "track"]), tracks)


def check_model(
    model: Any, X: Any, *, n_repeats: int = 5, random_state: Any = None
) -> pd.DataFrame:
    """Test a fitted model against the tracks in every way that applies.

    Each statistic of ``reference_distributions`` gets a two-sample Kolmogorov-Smirnov test, and
    quality factors get Kuiper's. On the tracks that were fitted, the tests err towards passing.

    Parameters
    ----------
    model, X, n_repeats, random_state
        As for ``reference_distributions``.

    Returns
    -------
    DataFrame
        A row per check with its ``statistic`` and ``pvalue``. To reject the model at some level,
        divide that level by the number of rows. ``size`` is the share of tracks by which the
        distributions differ. ``data`` and ``model`` are their means or, for
        ``apparent_diffusion``, the standard deviations of its logarithm.

    References
    ----------
    Bullerjahn and Hummer, J. Chem. Phys. 154, 234105 (2021), Secs. II C and III A.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(300, 40, alpha=1.5, localization_error=0.7, random_state=0)
    >>> checks = sd.diagnostics.check_model(sd.DiffusionMLE().fit(X), X, random_state=0)
    >>> print(checks.loc["correlation_2_to_4", "pvalue"] < 0.001)
    True
    """
    table = reference_distributions(model, X, n_repeats=n_repeats, random_state=random_state)
    rows: dict[str, tuple[Any, ...]] = {}
    if hasattr(model, "goodness_of_fit"):
        quality = model.quality_factors(X)
        kuiper, size = kuiper_test(quality), np.isfinite(quality).sum()
        rows["quality_factors"] = *kuiper, kuiper.statistic / size**0.5, np.nanmean(quality), 0.5
    for name in table:
        both = [table.loc[source, name].dropna() for source in ("data", "model")]
        if min(map(len, both)) > 1:
            test = ks_2samp(*both, method="asymp")
            means = [
                np.log(x[x > 0]).std() if name == "apparent_diffusion" else x.mean() for x in both
            ]
            rows[name] = test.statistic, test.pvalue, test.statistic, *means
    columns = ["statistic", "pvalue", "size", "data", "model"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("check")


def _jumps(tracks: Trajectories, lag: int) -> np.ndarray:
    """Return the distance between every two points of a track that are ``lag`` frames apart."""
    frames, owners, found = tracks.frames.values, tracks.positions.owners, []
    for shift in range(1, lag + 1):
        pairs = (frames[shift:] - frames[:-shift] == lag) & (owners[shift:] == owners[:-shift])
        found.append(
            np.linalg.norm((tracks.values[shift:] - tracks.values[:-shift])[pairs], axis=1)
        )
    return np.concatenate(found)


def jump_lengths(
    X: Any,
    model: Any = None,
    *,
    lag: int = 1,
    bins: int = 40,
    n_repeats: int = 5,
    random_state: Any = None,
) -> pd.DataFrame:
    """Return the distribution of distances moved in ``lag`` frames, and a fitted model's.

    Parameters
    ----------
    X : Trajectories, list of arrays or array
        Tracks.
    model, n_repeats, random_state
        As for ``reference_distributions``. Without a model, only the data are given.
    lag : int, default=1
        Frames per jump, below 100. With uneven times, steps per jump.
    bins : int, default=40
        Equal bins up to the longest 0.5% of the jumps, which count in the densities' total only.

    Returns
    -------
    DataFrame
        A row per bin: its middle ``length``, the ``count``, the ``density`` per unit of length,
        and ``model_density``.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X, _ = sd.simulate.make_tracks(100, 20, random_state=0)
    >>> sd.diagnostics.jump_lengths(X, bins=10).columns.tolist()
    ['length', 'count', 'density']
    """
    if check_count(lag, "lag") >= LONGEST_GAP:
        raise ValueError(f"lag must be below {LONGEST_GAP}.")
    tracks = as_tracks(X)
    jumps = _jumps(tracks, lag)
    if not len(jumps):
        raise ValueError(f"No two points of a track are {lag} frame(s) apart. Choose another lag.")
    counts, edges = np.histogram(jumps, check_count(bins, "bins"), (0, np.quantile(jumps, 0.995)))
    width = edges[1] - edges[0]
    columns = {
        "length": edges[:-1] + width / 2,
        "count": counts,
        "density": counts / (len(jumps) * width),
    }
    if model is not None:
        simulated = _jumps(simulate_like(model, X, n_repeats, random_state)[1], lag)
        columns["model_density"] = np.histogram(simulated, edges)[0] / (len(simulated) * width)
    return with_units(pd.DataFrame(columns), tracks)
