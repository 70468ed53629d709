"""Find single molecules in a raw photon stream by a sliding-window burst search."""

from typing import NamedTuple

import numpy as np

WINDOW = 10  # photons


class Bursts(NamedTuple):
    """The photon at which each burst starts, and the one after its last."""

    starts: np.ndarray
    stops: np.ndarray


def background_rate(times: np.ndarray) -> float:
    """Return the rate of the exponential tail of the waits, to which bursts add nothing."""
    if len(times) < 2:
        return 0.0
    waits = np.diff(times)
    threshold = np.median(waits)
    for _ in range(5):
        tail = waits[waits > threshold] - threshold
        if len(tail) < 10:
            break
        threshold = tail.mean()
    return 1 / threshold if threshold > 0 else np.inf


def find_bursts(times: np.ndarray, threshold: float, min_photons: int) -> Bursts:
    """Join overlapping windows in which photons arrive at ``threshold`` times the background."""
    if len(times) < 3 * WINDOW:
        return Bursts(*np.zeros((2, 0), dtype=np.int64))
    spans = times[WINDOW - 1 :] - times[: 1 - WINDOW]
    bright = np.flatnonzero(spans * threshold * background_rate(times) < WINDOW - 1)
    starts = bright[np.diff(bright, prepend=-WINDOW) >= WINDOW]
    stops = bright[np.diff(bright, append=len(times) + WINDOW) >= WINDOW] + WINDOW
    large = stops - starts >= min_photons
    return Bursts(starts[large], stops[large])
