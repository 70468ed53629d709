"""The frame interval that a column of times implies, despite their rounding."""

import numpy as np

from skdiffusion.io.errors import FileFormatError

_JITTER = 0.22  # of an interval
_SAMPLE = 20_000


def _simplest(interval: float, ticks: np.ndarray, times: np.ndarray) -> float:
    """Return the interval with the fewest digits that fits the times about as well as any."""
    stride = len(ticks) // _SAMPLE + 1
    ticks, times = ticks[::stride], times[::stride]
    allowed = 1.2 * np.ptp(times - ticks * interval) + 1e-12 * np.abs(times).max()
    candidates = (float(f"{interval:.{digits}g}") for digits in range(1, 13))
    return next((dt for dt in candidates if np.ptp(times - ticks * dt) <= allowed), interval)


def interval_of(frames: np.ndarray, times: np.ndarray, owners: np.ndarray) -> float | None:
    """Return the time per frame; None if the times do not keep step with the frames."""
    known = np.isfinite(times) & np.isfinite(frames)
    if not known.all():
        frames, times, owners = frames[known], times[known], owners[known]
    if not len(frames) or frames.min() == frames.max():
        return None
    frames = frames.astype(float)
    for by_track in (False, True):
        if by_track:  # some tables restart the clock in each track
            anchors = np.zeros(owners.max() + 1, dtype=np.int64)
            anchors[owners] = np.arange(len(owners))
            frames, times = frames - frames[anchors[owners]], times - times[anchors[owners]]
        first, last = frames.argmin(), frames.argmax()
        interval = (times[last] - times[first]) / max(frames[last] - frames[first], 1)
        # Times with three decimals can be a millisecond off, which may be a whole frame.
        if interval > 0 and np.ptp(times - frames * interval) <= 3 * interval:
            return _simplest(interval, frames, times)
    return None


def frames_of(
    times: np.ndarray, owners: np.ndarray, interval: float | None
) -> tuple[np.ndarray, float | None]:
    """Return frame numbers for times, and the interval: the given one if it fits, else theirs."""
    if not np.isfinite(times).all():
        raise FileFormatError("A point has no time. Fill it in, or delete its row.")
    order = np.lexsort((times, owners))
    ordered, same_track = times[order].astype(float), np.diff(owners[order]) == 0
    waits = np.diff(ordered) * same_track
    positive = waits[waits > 0]
    if not len(positive):
        return np.unique(times, return_inverse=True)[1], None
    own = positive[positive <= 1.5 * positive.min()].mean()
    if interval and own > 1.5 * interval and _off_grid(positive, interval).max() < _JITTER:
        own = interval
    for reach in (3, 30, np.inf):  # long waits can be counted only once the interval is sharp
        near = positive[positive < reach * positive.min()]
        own = near.sum() / np.rint(near / own).sum()
    if (_off_grid(positive, own) > _JITTER).any():
        odd = positive[_off_grid(positive, own).argmax()]
        raise FileFormatError(
            f"The times are not multiples of one frame interval: steps of {positive.min():g} and "
            f"{odd:g} occur. Give dt=, or add a column of frame numbers.",
            argument="dt",
        )
    counts = np.concatenate([[0], np.cumsum(np.rint(waits / own))])
    firsts = np.maximum.accumulate(np.arange(len(times)) * np.concatenate([[True], ~same_track]))
    counts -= counts[firsts]
    own = _simplest(own, counts, ordered - ordered[firsts])
    frames = np.empty(len(times))
    frames[order] = np.rint(ordered[firsts] / own) + counts
    return frames, own


def _off_grid(waits: np.ndarray, interval: float) -> np.ndarray:
    return np.abs(waits / interval - np.rint(waits / interval))
