"""The evenly spaced frames that times lie on, despite gaps, rounding and jitter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_JITTER = 0.22  # of an interval: a wait this close to a whole number of frames is that number
ENOUGH = 20  # waits, to tell jitter from uneven times
SKIPPED = 4  # the most frames per step that are plausible for most steps of a file
_SAMPLE = 20_000
_BITS = 5  # of evidence that gaps are only rounding


class Grid(NamedTuple):
    """The number of frames in each wait, and the time per frame."""

    counts: np.ndarray
    interval: float
    jitters: bool = False


class Waits:
    """Times sorted within their tracks, and the waits between neighbours."""

    def __init__(self, times: np.ndarray, owners: np.ndarray, order: np.ndarray, unit: float):
        self.order, self.times = order, times[order] * unit
        self.digit = _last_digit(times) * unit
        #: For each point but the first, whether it continues a track.
        self.linked = np.diff(owners[order]) == 0
        self.values = np.diff(self.times)[self.linked]
        self.positive = self.values[self.values > 0]
        self._starts = np.flatnonzero(np.append(True, ~self.linked))
        self._tracks = np.append(0, np.cumsum(~self.linked))
        self._firsts = self._starts[self._tracks]
        self._elapsed = self.times - self.times[self._firsts]

    def _ticks(self, counts: np.ndarray) -> np.ndarray:
        steps = np.zeros(len(self.times))
        steps[1:][self.linked] = counts
        ticks = np.cumsum(steps)
        return ticks - ticks[self._firsts]

    def _centred(self, values: np.ndarray) -> np.ndarray:
        return (
            values - (np.bincount(self._tracks, values) / np.bincount(self._tracks))[self._tracks]
        )

    def frames(self, grid: Grid) -> np.ndarray:
        """Return each point's frame, in the order in which the times were given."""
        frames = np.empty(len(self.times))
        frames[self.order] = np.rint(self.times[self._firsts] / grid.interval)
        frames[self.order] += self._ticks(grid.counts)
        return frames

    def fitted(self, counts: np.ndarray) -> Grid:
        """Return the grid whose interval fits these counts best, with a free start per track."""
        ticks = self._centred(self._ticks(counts))
        return Grid(counts, float(ticks @ self._elapsed / (ticks @ ticks)))

    def residuals(self, grid: Grid) -> np.ndarray:
        """Return how far each time is from its frame."""
        return self._centred(self._elapsed - self._ticks(grid.counts) * grid.interval)

    def spread(self, grid: Grid) -> float:
        """Return the widest range of the residuals of one track."""
        residuals = self.residuals(grid)
        highs, lows = (f.reduceat(residuals, self._starts) for f in (np.maximum, np.minimum))
        return float((highs - lows).max())

    def is_rounded(self, grid: Grid) -> bool:
        """Tell whether the last digit accounts for all residuals."""
        return self.spread(grid) <= 1.05 * self.digit

    def simplest(self, grid: Grid, dt: float | None) -> Grid:
        """Replace the interval by ``dt``, or one with fewer digits, if that fits about as well."""
        ticks = self._ticks(grid.counts)
        scatter = self.residuals(grid).std()
        # Ten standard errors, since rounding errors are not independent.
        margin = 10 * scatter / np.linalg.norm(self._centred(ticks))
        margin = max(margin, 3e-3 * grid.interval * (scatter > 1e-4 * grid.interval))
        options = simpler_intervals(grid.interval, ticks, self._elapsed, dt)
        close = (x for x in options if abs(x - grid.interval) <= margin + 1e-6 * x)
        return grid._replace(interval=next(close, grid.interval))

    def shifts(self, grid: Grid, reach: int = 4) -> np.ndarray:
        """Return by how many frames the residuals after each wait differ from those before it."""
        totals = np.append(0, np.cumsum(self.residuals(grid) / grid.interval))
        middle = np.flatnonzero(self.linked) + 1
        stops = np.append(self._starts[1:], len(self.times))[self._tracks[middle]]
        low, high = (
            np.maximum(middle - reach, self._firsts[middle]),
            np.minimum(middle + reach, stops),
        )
        after = (totals[high] - totals[middle]) / (high - middle)
        return after - (totals[middle] - totals[low]) / (middle - low)


def simpler_intervals(
    interval: float, ticks: np.ndarray, times: np.ndarray, dt: float | None
) -> Iterator[float]:
    """Yield those of ``dt`` and ever longer roundings of ``interval`` that fit as well as it."""
    stride = len(ticks) // _SAMPLE + 1
    ticks, times = ticks[::stride], times[::stride]
    own, noise = np.ptp(times - ticks * interval), 1e-12 * np.abs(times).max()
    if dt and np.ptp(times - ticks * dt) <= 1.5 * own + noise:
        yield dt
    candidates = (float(f"{interval:.{digits}g}") for digits in range(1, 13))
    yield from (x for x in candidates if np.ptp(times - ticks * x) <= 1.2 * own + noise)


def _last_digit(times: np.ndarray) -> float:
    """Return the power of ten to which times were rounded, or 0."""
    sample = times[:: len(times) // _SAMPLE + 1]
    digits = 10.0 ** -np.arange(-2, 7)
    return float(next((x for x in digits if _off_grid(sample, x).max() < 1e-4 / max(x, 1)), 0.0))


def _off_grid(waits: np.ndarray, interval: float) -> np.ndarray:
    """Return the distance to the nearest multiple of ``interval``, as a share of it."""
    return np.abs(waits / interval - np.rint(waits / interval))


def find_grid(waits: Waits, dt: float | None) -> Grid | None:
    """Return the grid of ``dt`` if that fits, else the times' own; None if they lie on none."""
    exact = _multiples(waits)
    grid = _of_interval(waits, exact, dt) if dt else None
    grid = grid or _rounded(waits, exact) or exact or _jittered(waits, dt)
    return grid and waits.simplest(grid, dt)


def is_of_a_camera(waits: Waits, grid: Grid) -> bool:
    """Tell frames from waits that only cluster, or that are multiples of a fine tick."""
    counts = grid.counts[grid.counts > 0]
    if len(counts) >= ENOUGH and np.median(counts) > SKIPPED:
        return False
    misses = np.zeros(len(waits.linked))
    misses[waits.linked] = waits.values / grid.interval - grid.counts
    scatter, gaps = np.linalg.norm(misses) / np.sqrt(len(counts)), (counts > 1).mean()
    if scatter < 1e-4 or waits.is_rounded(grid):
        return True
    # A late time stamp lengthens one wait and shortens the next, for a correlation of -1/2.
    n_pairs = (waits.linked[1:] & waits.linked[:-1]).sum()
    if n_pairs < ENOUGH:
        return gaps <= 0.6 and (scatter < 0.1 or len(counts) >= ENOUGH)
    correlation = misses[1:] @ misses[:-1] / n_pairs / scatter**2
    strays = correlation > -0.5 + max(0.25, 2.5 / np.sqrt(n_pairs))
    return gaps <= 0.6 and not (strays and (scatter > 0.02 or gaps > 0.25))


def _multiples(waits: Waits) -> Grid | None:
    """Take the shortest waits as one frame, if all others are multiples of them."""
    positive = waits.positive
    own = positive[positive <= 1.5 * positive.min()].mean()
    for reach in (3, 30, np.inf):  # long waits can be counted only once the interval is sharp
        near = positive[positive < reach * positive.min()]
        own = near.sum() / np.rint(near / own).sum()
    fits = _off_grid(positive, own).max() <= _JITTER
    return waits.fitted(np.rint(waits.values / own)) if fits else None


def _of_interval(waits: Waits, exact: Grid | None, dt: float) -> Grid | None:
    positive, digit = waits.positive, waits.digit
    if dt < 0.99 * digit and len(positive) < len(waits.values):
        # Frames share a time, so only the order of the rows tells them apart.
        grid = Grid(np.maximum(_fewest_frames(waits, dt), 1), dt)
        is_in_order = (np.diff(waits.order)[waits.linked] > 0).all()
        if is_in_order and waits.is_rounded(grid):
            return grid
    counts = np.rint(waits.values / dt)
    if positive.min() > dt / 2 and _off_grid(positive, dt).max() < _JITTER:
        if exact is None or exact.interval > 1.5 * dt:
            return waits.fitted(counts)
        if abs(exact.interval / dt - 1) < 1e-3:
            return exact
    if digit < dt < positive.min() + digit and np.ptp(positive) > digit / 2:
        grid = _on_one_clock(waits, dt) or Grid(_fewest_frames(waits, dt), dt)
        return grid if waits.is_rounded(grid) else None
    return None


def _fewest_frames(waits: Waits, interval: float) -> np.ndarray:
    """Count the fewest frames that could have been rounded to each wait."""
    counts = np.floor((waits.values - 0.999 * waits.digit) / interval) + 1
    return np.maximum(counts, 1) * (waits.values > 0)


def _phases(distinct: np.ndarray, interval: float, digit: float) -> list[float]:
    """List where frames may lie if each of these sorted times is a rounding of another frame."""
    phases = np.sort(distinct % interval)
    holes = np.diff(phases, append=phases[0] + interval)
    is_wide = holes >= interval - digit - 1e-3 * min(digit, interval - digit)
    middles = (phases + (holes - interval) / 2)[is_wide][:100]
    return [x for x in middles if np.diff(np.rint((distinct - x) / interval)).all()]


def _on_one_clock(waits: Waits, interval: float) -> Grid | None:
    """Count frames exactly, if the times of all tracks are roundings of one series."""
    middles = _phases(np.unique(waits.times), interval, waits.digit)
    options = (np.diff(np.rint((waits.times - x) / interval))[waits.linked] for x in middles)
    counts = min(options, key=np.sum, default=None)
    return None if counts is None else Grid(counts, interval)


def _rounded(waits: Waits, exact: Grid | None) -> Grid | None:
    """Find an interval between two last digits, unless real gaps explain the waits as well."""
    digit, shortest = waits.digit, waits.positive.min()
    single = waits.positive[waits.positive < shortest + 1.5 * digit]
    if not 0 < shortest < 10 * digit or np.ptp(single) < digit / 2:
        return None
    sample = np.unique(waits.times[:_SAMPLE])[:300]
    n_steps = len(np.unique(waits.times[1:][waits.linked]))
    # By chance, a time falls within the last digit of a frame at odds of digit to interval.
    least = digit * 2 ** min((_BITS + 15) / n_steps, 10)
    intervals = (x for x in _usual_intervals(shortest, shortest + digit) if x > least)
    grids = (_on_one_clock(waits, x) for x in intervals if _phases(sample, x, digit))
    if best := min(filter(None, grids), key=lambda grid: grid.counts.sum(), default=None):
        return best
    grid = waits.fitted(_fewest_frames(waits, single.mean()))
    is_likely = exact is None or _regularity(waits, grid) > _BITS
    return grid if is_likely and waits.is_rounded(grid) else None


def _usual_intervals(low: float, high: float) -> list[float]:
    """List those with two digits, those of a whole number of frames a second, then three digits."""
    fine = np.linspace(low, high, 1001)
    two, three = ([float(f"{x:.{digits}g}") for x in fine] for digits in (2, 3))
    rates = 1 / np.maximum(np.rint(1 / fine[fine > 1e-3]), 1)
    return [x for x in dict.fromkeys([*two, *rates, *three]) if 1.001 * low < x < 0.999 * high]


def _regularity(waits: Waits, grid: Grid) -> float:
    """Return in bits how unlikely gaps at random are to be as evenly spread as rounding is."""
    is_single = grid.counts == 1
    starts, ends = (x[waits.linked][is_single] for x in (waits.times[:-1], waits.times[1:]))
    distinct = np.unique(waits.times)
    if (distinct.searchsorted(ends) - distinct.searchsorted(starts) == 1).all():
        starts, ends = np.unique(starts), np.unique(ends)  # tracks share their frames: count once
        n_runs = len(np.setdiff1d(starts, ends))
    else:
        n_runs = int((np.diff(waits.linked * 1, prepend=0) == 1).sum())
    count, share = len(starts), (ends - starts > grid.interval).mean()
    if not 0 < share < 1:
        return 0.0
    entropy = -share * np.log2(share) - (1 - share) * np.log2(1 - share)
    return count * entropy - n_runs * np.log2(count / n_runs + 1) - 2 * np.log2(count)


def _jittered(waits: Waits, dt: float | None) -> Grid | None:
    """Find frames that the times scatter around, without drifting away from them."""
    if len(waits.positive) < ENOUGH:
        return None
    usual = float(np.median(waits.positive))
    interval = dt if dt and abs(dt / usual - 1) < 0.2 else usual
    for _ in range(3):
        ratios, least = waits.values / interval, waits.values > 0
        counts = np.maximum(np.rint(ratios), least)
        # A wait midway between two counts is settled by the times around it.
        settled = np.rint(counts + waits.shifts(Grid(counts, interval)))
        settled = np.maximum(settled.clip(np.floor(ratios), np.ceil(ratios)), least)
        grid = waits.fitted(np.where(np.abs(ratios - counts) > 0.3, settled, counts))
        interval = grid.interval
    # Times that have nothing to do with the frames would scatter by 0.29 of one, or more.
    scatter = np.linalg.norm(waits.residuals(grid)) / np.sqrt(len(waits.values)) / interval
    fits = scatter < _JITTER and (waits.positive < 0.3 * interval).mean() < 0.01
    return grid._replace(jitters=True) if fits else None
