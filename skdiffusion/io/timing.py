"""Frames and their interval, from all that a file and its reader's caller say about time."""

from typing import NamedTuple

import numpy as np

from skdiffusion.io.errors import FileFormatError

_JITTER = 0.22  # of an interval
_SAMPLE = 20_000
_ENOUGH = 20  # waits, to tell rounding or jitter from gaps


class Clock(NamedTuple):
    """Each point's frame, the time per frame, and what its user must be told."""

    frames: np.ndarray
    interval: float | None
    warning: str = ""


def _simplest(interval: float, ticks: np.ndarray, times: np.ndarray) -> float:
    """Return the interval with the fewest digits that fits the times about as well as any."""
    stride = len(ticks) // _SAMPLE + 1
    ticks, times = ticks[::stride], times[::stride]
    allowed = 1.2 * np.ptp(times - ticks * interval) + 1e-12 * np.abs(times).max()
    candidates = (float(f"{interval:.{digits}g}") for digits in range(1, 13))
    return next((dt for dt in candidates if np.ptp(times - ticks * dt) <= allowed), interval)


def _last_digit(times: np.ndarray) -> float:
    """Return the power of ten to which times were rounded, or 0."""
    sample = times[:: len(times) // _SAMPLE + 1]
    digits = 10.0 ** -np.arange(7)
    return next((x for x in digits if _off_grid(sample, x).max() < 1e-4), 0.0)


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


def clock_of(
    frames: np.ndarray | None,
    times: np.ndarray,
    owners: np.ndarray,
    seconds: float | None = None,
    dt: float | None = None,
) -> Clock:
    """Settle the frames and the interval. That is in seconds if ``seconds`` per unit are known."""
    if frames is None:
        return _count_frames(times, owners, seconds, dt)
    if not _has_dropped_frames(frames[:_SAMPLE], times[:_SAMPLE], owners[:_SAMPLE]):
        interval = interval_of(frames, times, owners)
        return Clock(frames, interval and interval * (seconds or 1))
    fact = "Some frames are further apart in time than others, as if the camera had dropped some."
    try:
        clock = _count_frames(times, owners, seconds, None)
    except FileFormatError:
        interval = interval_of(frames, times, owners)
        return Clock(frames, interval and interval * (seconds or 1), f"{fact} D is only rough.")
    return clock._replace(warning=f"{fact} Frames were counted anew from the times.")


def _has_dropped_frames(frames: np.ndarray, times: np.ndarray, owners: np.ndarray) -> bool:
    order = np.lexsort((frames, owners))
    counts, waits = np.diff(frames[order].astype(float)), np.diff(times[order].astype(float))
    is_step = (np.diff(owners[order]) == 0) & (counts == 1) & np.isfinite(waits)
    if is_step.sum() < _ENOUGH or not (usual := np.median(waits[is_step])) > 0:
        return False
    if (waits[is_step] > 1.8 * usual).mean() < 0.005:
        return False
    # Rounding can double a wait too, but never lets a run of frames drift by over a last digit.
    drift = np.cumsum(np.where(is_step, waits - waits[is_step].mean(), 0))
    drift, starts = np.append(0, drift), np.flatnonzero(np.append(True, ~is_step))
    reach = np.maximum.reduceat(drift, starts) - np.minimum.reduceat(drift, starts)
    return bool(reach.max() > 1.5 * _last_digit(times[np.isfinite(times)]))


def _count_frames(
    times: np.ndarray, owners: np.ndarray, seconds: float | None, dt: float | None
) -> Clock:
    if not np.isfinite(times).all():
        raise FileFormatError("A point has no time. Fill it in, or delete its row.")
    order, digit = np.lexsort((times, owners)), _last_digit(times) * (seconds or 1)
    ordered, same_track = times[order] * (seconds or 1.0), np.diff(owners[order]) == 0
    waits = np.diff(ordered) * same_track
    positive, warning = waits[waits > 0], ""
    if not len(positive):
        return Clock(np.unique(times, return_inverse=True)[1], None)
    firsts = np.maximum.accumulate(np.arange(len(times)) * np.concatenate([[True], ~same_track]))
    elapsed = ordered - ordered[firsts]

    def counted(steps: np.ndarray) -> np.ndarray:
        counts = np.concatenate([[0], np.cumsum(steps * (waits > 0))])
        return counts - counts[firsts]

    # A clock of whole numbers without a unit, or of ImageJ's 1 s, counts frames whatever dt is.
    if digit == 1 and (seconds is None or positive.min() == 1):
        dt = None
    elif (rounded := _despite_rounding(waits, digit, dt)) is not None:
        counts, own = counted(rounded[0]), rounded[1]
        starts = np.unique(firsts)
        highs, lows = (f.reduceat(elapsed - counts * own, starts) for f in (np.maximum, np.minimum))
        if (highs - lows).max() <= 1.2 * digit:
            return _clock(order, ordered[firsts], counts, _simplest(own, counts, elapsed))
    own = _common_interval(positive, dt)
    steps = np.rint(waits / own)
    if (_off_grid(positive, own) > _JITTER).any():
        steps, own = _despite_jitter(waits, dt)
        warning = (
            f"The times jitter: steps of {positive.min():g} to {positive.max():g} occur. They are "
            "taken as whole frames."
        )
    counts = counted(steps)
    clock = _clock(order, ordered[firsts], counts, _simplest(own, counts, elapsed))
    return clock._replace(warning=warning)


def _clock(order: np.ndarray, starts: np.ndarray, counts: np.ndarray, interval: float) -> Clock:
    frames = np.empty(len(order))
    frames[order] = np.rint(starts / interval) + counts
    return Clock(frames, interval)


def _common_interval(positive: np.ndarray, dt: float | None) -> float:
    """Return what the waits are multiples of: ``dt`` if it fits, and else the shortest."""
    own = positive[positive <= 1.5 * positive.min()].mean()
    if dt and own > 1.5 * dt and _off_grid(positive, dt).max() < _JITTER:
        own = dt
    for reach in (3, 30, np.inf):  # long waits can be counted only once the interval is sharp
        near = positive[positive < reach * positive.min()]
        own = near.sum() / np.rint(near / own).sum()
    return own


def _despite_rounding(
    waits: np.ndarray, digit: float, dt: float | None
) -> tuple[np.ndarray, float] | None:
    """Guess the frames of each wait, and the interval, if single frames differ by a last digit."""
    positive = waits[waits > 0]
    single = positive[positive < positive.min() + 1.5 * digit]
    if len(single) < _ENOUGH or positive.min() > 10 * digit or np.ptp(single) < digit / 2:
        return None
    own = dt if dt and abs(dt - single.mean()) < 0.1 * digit else single.mean()
    steps = np.maximum(np.floor((waits - 0.999 * digit) / own) + 1, 1)
    return steps, own if own == dt else positive.sum() / steps[waits > 0].sum()


def _despite_jitter(waits: np.ndarray, dt: float | None) -> tuple[np.ndarray, float]:
    positive = waits[waits > 0]
    usual = np.median(positive)
    own = dt if dt and abs(dt / usual - 1) < 0.2 else usual
    steps = np.maximum(np.floor(waits / own + 0.3), 1)
    misses = np.abs(positive / own - steps[waits > 0])
    if len(positive) < _ENOUGH or np.quantile(misses, 0.9) > 0.45 or (steps > 1).mean() > 0.3:
        raise FileFormatError(
            f"The times are not multiples of one frame interval: steps of {positive.min():g} to "
            f"{positive.max():g} occur. If the points do come from evenly spaced frames, add a "
            "column of their numbers."
        )
    return steps, positive.sum() / steps[waits > 0].sum()


def _off_grid(waits: np.ndarray, interval: float) -> np.ndarray:
    return np.abs(waits / interval - np.rint(waits / interval))
