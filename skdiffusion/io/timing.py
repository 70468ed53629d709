"""Frames and their interval, from all that a file and its reader's caller say about time."""

from typing import NamedTuple

import numpy as np

from skdiffusion.containers.checks import same_interval
from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.io.errors import FileFormatError
from skdiffusion.io.grid import (
    ENOUGH,
    SKIPPED,
    Grid,
    Waits,
    find_grid,
    is_of_a_camera,
    simpler_intervals,
)

_UNITS = np.array([1.0, 1e-3, 1e-6, 60.0])  # that a clock without one may have, in seconds


class Clock(NamedTuple):
    """Each point's frame, the time per frame, and what its user must be told."""

    frames: np.ndarray | None  # None if the times are uneven
    interval: float | None
    warning: str = ""


def clock_of(
    frames: np.ndarray | None,
    times: np.ndarray,
    owners: np.ndarray,
    seconds: float | None = None,
    dt: float | None = None,
    has_camera: bool | None = None,
) -> Clock:
    """Settle the frames and the interval. That is in seconds if ``seconds`` per unit are known.

    It is then ``dt`` itself if the times agree with that within their rounding. ``has_camera``
    says whether the format implies frames, or implies that there are none.
    """
    with np.errstate(all="ignore"):  # damaged numbers are refused with the other points
        if frames is None:
            return _count_frames(times, owners, seconds, dt, has_camera)
        clock = _check_frames(frames, times, owners, seconds or 1.0, seconds and dt)
    if dt and not seconds and clock.interval not in (None, 1) and not clock.warning:
        return clock._replace(warning=_unlike(clock.interval, dt))
    return clock


def reconcile(
    stated: float | None, measured: float | None, unit: float
) -> tuple[float | None, str]:
    """Choose between the interval of a header and that of the times; also return any warning.

    Exactly one ``unit`` is what programs write when nobody has told them the interval.
    """
    if stated is None or measured is None or same_interval(stated, measured):
        return stated or measured, ""
    if unit in (stated, measured):
        return measured if stated == unit else stated, ""
    return measured, (
        f"The header's frame interval is {stated:g} s, but the times of the spots advance by "
        f"{measured:g} s, which is taken. If the header is right, give dt={stated:g}."
    )


def _likely_unit(interval: float, dt: float) -> float:
    return float(_UNITS[np.abs(np.log(interval * _UNITS / dt)).argmin()])


def _unlike(interval: float | None, dt: float) -> str:
    """Return a warning unless an interval without a unit is ``dt`` in a usual one."""
    if not interval or abs(interval * _likely_unit(interval, dt) / dt - 1) < 0.02:
        return ""
    return (
        f"The times advance by {interval:g} per frame, which is not dt={dt:g} s in seconds, ms or "
        "minutes. dt is taken: check it."
    )


def _count_frames(
    times: np.ndarray,
    owners: np.ndarray,
    seconds: float | None,
    dt: float | None,
    has_camera: bool | None,
) -> Clock:
    if not np.isfinite(times).all():
        raise FileFormatError("A point has no time. Fill it in, or delete its row.")
    order = np.lexsort((times, owners))
    waits = Waits(times, owners, order, seconds or 1.0)
    if has_camera is False and not _are_equal(waits.positive):
        return Clock(None, None)
    if not len(waits.positive):
        return Clock(np.unique(times, return_inverse=True)[1], None)
    unit = 1.0 if seconds or not dt else _likely_unit(float(np.median(waits.positive)), dt)
    hint = dt and dt / unit
    grid = find_grid(waits, hint)
    shortest = waits.positive.min()
    is_as_told = grid is not None and grid.interval == hint and (grid.counts == 1).any()
    if waits.digit == 1 and not is_as_told:
        # Whole numbers count frames if they have no unit, or the 1 s of an uncalibrated movie.
        is_rounded = grid is not None and seconds and grid.interval > 1
        if shortest == 1 and not is_rounded:
            return Clock(times * (seconds or 1), 1.0)
        if dt and not seconds and shortest <= SKIPPED:
            return Clock(times, 1.0, _all_gaps(shortest, dt))
    if grid is None:
        return Clock(None, None)
    is_vouched_for = has_camera or (hint and abs(grid.interval / hint - 1) < 0.02)
    if not (is_vouched_for or is_of_a_camera(waits, grid)):
        return Clock(None, None)
    _warn_of_coarse_times(waits, grid)
    warning, fewest = "", grid.counts[grid.counts > 0].min()
    if grid.jitters:
        warning = f"The times jitter: {_range(waits)}. They are taken as whole frames."
    elif dt and (fewest > SKIPPED or (fewest > 1 and unit != 1)):
        warning = _all_gaps(fewest, dt)
    elif dt and not seconds:
        warning = _unlike(grid.interval, dt)
    return Clock(waits.frames(grid), grid.interval, warning)


def _are_equal(waits: np.ndarray) -> bool:
    return len(waits) > 1 and np.ptp(waits) <= 1e-6 * waits.min()


def _warn_of_coarse_times(waits: Waits, grid: Grid) -> None:
    """Warn at once, since the repeated frames are about to be refused."""
    repeats = (grid.counts == 0).sum()
    if repeats > max(ENOUGH, 0.1 * len(grid.counts)) and grid.interval < 1.01 * waits.digit:
        message = (
            "Many points of a track share their time. If frames are closer than the last digit of "
            f"the times, {waits.digit:g}, give the exact dt, or add a column of frame numbers."
        )
        warn(DataWarning(message, "dt"))


def _range(waits: Waits) -> str:
    return f"steps of {waits.positive.min():g} to {waits.positive.max():g} occur"


def _all_gaps(fewest: float, dt: float) -> str:
    return (
        f"By the times, no step is shorter than {fewest:g} frames of dt={dt:g} s. If the shortest "
        "steps are single frames of that length, add a column of frame numbers."
    )


def _line(
    frames: np.ndarray, times: np.ndarray, owners: np.ndarray, dt: float | None
) -> tuple[float | None, float]:
    """Return the time per frame, and the times' range about it in frames, without sorting."""
    for by_track in (False, True):
        if by_track:  # some tables restart the clock in each track
            anchors = np.zeros(owners.max() + 1, dtype=np.int64)
            anchors[owners] = np.arange(len(owners))
            frames, times = frames - frames[anchors[owners]], times - times[anchors[owners]]
        first, last = frames.argmin(), frames.argmax()
        interval = (times[last] - times[first]) / max(frames[last] - frames[first], 1)
        # Times with three decimals can be a millisecond off, which may be a whole frame.
        if interval > 0 and (spread := np.ptp(times - frames * interval) / interval) <= 3:
            return next(simpler_intervals(interval, frames, times, dt), interval), spread
    return None, np.inf


def _check_frames(
    frames: np.ndarray, times: np.ndarray, owners: np.ndarray, unit: float, dt: float | None
) -> Clock:
    known = np.isfinite(times) & np.isfinite(frames)
    rows = slice(None) if known.all() else known
    numbers, times, owners = frames[rows].astype(float), times[rows], owners[rows]
    if not len(numbers) or not np.ptp(numbers) or not np.ptp(times):
        return Clock(frames, None)
    interval, spread = _line(numbers, times, owners, dt and dt / unit)
    interval = interval and (dt if dt and interval == dt / unit else interval * unit)
    if spread < 0.25:
        return Clock(frames, interval)

    waits = Waits(times, owners, np.lexsort((numbers, owners)), unit)
    steps = np.diff(numbers[waits.order])[waits.linked]
    if not steps.any() or not waits.values.sum() > 0 or (numbers % 1).any():
        return Clock(frames, interval)
    even = waits.fitted(steps)
    dropped = _with_dropped_frames(waits, steps) if known.all() else None
    is_as_told = dropped is not None and same_interval(dropped.interval, dt) and interval != dt
    if not is_as_told and waits.is_rounded(even):
        return Clock(frames, interval or waits.simplest(even, dt).interval)
    if dropped is not None:
        dropped = waits.simplest(dropped, dt)
        warning = (
            "Some frames are further apart in time than others, as if the camera had dropped some. "
            "Frames were counted anew from the times."
        )
        return Clock(waits.frames(dropped), dropped.interval, warning)
    if interval and _only_jitters(waits, even):
        return Clock(frames, interval)
    mean = float(f"{waits.values.sum() / steps.sum():.4g}")
    warning = (
        f"The times do not keep step with the frames: {_range(waits)}. The frames are taken as "
        "evenly spaced, so D is only rough. Analyse movies with different intervals separately, "
        "or delete the column of frames to take the times as they are."
    )
    return Clock(frames, dt if dt and abs(mean / dt - 1) < 0.02 else mean, warning)


def _with_dropped_frames(waits: Waits, steps: np.ndarray) -> Grid | None:
    """Count frames by the times, if some waits are longer than their frames by whole frames."""
    is_step = steps > 0
    rates = waits.values[is_step] / steps[is_step]
    short = np.quantile(rates, 0.1)
    if not short > 0:
        return None
    interval = float(np.median(rates[rates < 1.4 * short]))
    ratios = waits.values / interval * is_step
    counts = np.rint(ratios)
    is_whole = np.abs(ratios - counts) <= np.maximum(0.25, counts / 8)
    if not is_whole.all() or (counts < steps).any() or (counts == steps).all():
        return None
    return Grid(counts, interval)


def _only_jitters(waits: Waits, even: Grid) -> bool:
    """Tell whether the times scatter evenly around their frames, and never stray by a whole one."""
    misses = waits.values - even.counts * even.interval
    allowed = waits.digit + 0.02 * even.interval + 4 * misses.std() / np.sqrt(len(misses))
    return abs(np.median(misses)) <= allowed and waits.spread(even) <= even.interval + waits.digit
