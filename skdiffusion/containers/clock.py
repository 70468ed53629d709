"""Times of points: on a grid of frames, or uneven."""

from typing import Any

import numpy as np

from skdiffusion.containers.checks import check_positive
from skdiffusion.containers.points import Points

_SLACK = 1e-6  # of an interval


def snap_to_frames(points: Points, dt: float | None) -> float | None:
    """Give tidy points the frames that their times lie on; return the interval, or None if uneven.

    Unless ``dt`` is given, the shortest wait is one frame.
    """
    assert points.times is not None
    times, is_linked = points.times.astype(float), np.diff(points.owners) == 0
    precision = np.finfo(points.times.dtype if points.times.dtype.kind == "f" else float).eps
    waits, points.times = np.diff(times)[is_linked], times
    if dt is None and not len(waits):
        return None
    unit = waits.min() if dt is None else check_positive(dt, "dt")
    slack = _SLACK * unit + min(2 * precision * np.abs(times).max(initial=0), 0.01 * unit)
    if dt is None:  # the shortest wait alone is too rough to count long gaps with
        unit = waits[waits <= unit + 2 * slack].mean()
        unit = waits.sum() / np.rint(waits / unit).sum()
    counts = np.rint(waits / unit)
    if (np.abs(waits - counts * unit) > slack).any() or not counts.all():
        if dt is not None:
            raise ValueError(f"The times are not whole frames of dt={dt:g} s apart. Leave out dt.")
        return None
    ticks = np.zeros(len(times))
    ticks[1:][is_linked] = counts
    ticks, firsts = np.cumsum(ticks), np.searchsorted(points.owners, points.owners)
    points.frames = (np.rint(times[firsts] / unit) + ticks - ticks[firsts]).astype(np.int64)
    return dt or float(f"{unit:.12g}")


def require_frames(tracks: Any, user: str, reason: str) -> None:
    """Refuse tracks with uneven times."""
    if tracks.has_uneven_times:
        raise ValueError(
            f"{user} needs evenly spaced frames, since {reason}, but these tracks have uneven "
            "times. Free diffusion takes them: DiffusionMLE, DiffusionMixtureEM, "
            "DiffusionSpectrum and DiffusionHMM."
        )
