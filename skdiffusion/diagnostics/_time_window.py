"""The usual estimate of a FRET distance, from the photons in a sliding window."""

from typing import Any

import numpy as np

from skdiffusion.containers.checks import check_positive
from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.validation import as_traces
from skdiffusion.physics.landscape import LARGEST_DISTANCE


def _window_counts(traces: PhotonTraces, window: float) -> np.ndarray:
    # Traces are laid out more than a window apart, so that no window reaches into the next.
    clock = traces.elapsed.values + traces.counts.owners * (traces.durations.max() + window)
    totals = np.cumsum(np.pad(traces.values, [(1, 0), (0, 0)]), axis=0)
    reach = window / 2 * (1 + 1e-6)
    return (
        totals[np.searchsorted(clock, clock + reach)]
        - totals[np.searchsorted(clock, clock - reach)]
    )


def _left_out_score(traces: PhotonTraces, window: float) -> float:
    """Return how well each row's colours are predicted by the rest of its window."""
    others = _window_counts(traces, window) - traces.values + 0.5
    return float((traces.values * np.log(others / others.sum(axis=1, keepdims=True))).sum())


def time_window_distance(X: Any, window: float | None = None) -> Ragged:
    """Estimate the distance from the acceptor's share of the photons in a sliding window.

    This is the baseline that ``FRETDiffusionGibbs`` improves on. It makes no corrections.

    Parameters
    ----------
    X : PhotonTraces, or list of arrays of shape (n_bins, 2)
        Donor and acceptor photons.
    window : float, default=None
        Width in seconds. By default, the best by leave-one-out cross-validation.

    Returns
    -------
    Ragged
        Distance in Förster radii, up to 2.2, for each bin or photon; NaN for an empty window.

    References
    ----------
    Wu and Noé, Phys. Rev. E 83, 036705 (2011), Eqs. 23 and 24.

    Examples
    --------
    >>> import skdiffusion as sd
    >>> X = sd.PhotonTraces([[[5, 5], [0, 4]]], dt=0.001)
    >>> sd.diagnostics.time_window_distance(X, window=0.001)[0]
    array([1., 0.])
    """
    traces = as_traces(X, None)
    if not isinstance(traces, PhotonTraces):
        raise TypeError("This pools photons. For intensities, see efficiency_histogram.")
    if window is None:
        spacing = traces.durations.sum() / max(len(traces.values), traces.values.sum())
        widths = max(spacing, traces.dt or 0) * 2.0 ** np.arange(1, 13)
        window = max(widths, key=lambda width: _left_out_score(traces, width))
    donor, acceptor = _window_counts(traces, check_positive(window, "window")).T
    distances = np.minimum((donor / np.maximum(acceptor, 1e-9)) ** (1 / 6), LARGEST_DISTANCE)
    return traces.counts.with_values(np.where(donor + acceptor > 0, distances, np.nan))
