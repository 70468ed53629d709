"""What every benchmark shares.

A benchmark is a module whose docstring is a title and the method, and whose ``run()`` yields rows.
"""

import time
import tracemalloc
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    quantity: str
    measured: str
    target: str = ""
    met: bool | None = None


def timed(function, repeat=1):
    """Return the shortest wall time of ``function()`` in seconds, and its last result."""
    best = float("inf")
    for _ in range(repeat):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return best, result


def in_turns(*functions, repeat):
    """Do as ``timed`` for several functions in turns, so that a slow spell meets them all."""
    rounds = [[timed(function) for function in functions] for _ in range(repeat)]
    return [(min(time for time, _ in runs), runs[-1][1]) for runs in zip(*rounds, strict=True)]


def all_times(*functions, repeat):
    """Return the times of functions that take turns, shaped (repeat, n_functions)."""
    return np.array([[timed(function)[0] for function in functions] for _ in range(repeat)])


def seconds(value):
    return f"{value * 1e3:.3g} ms" if value < 1 else f"{value:.3g} s"


def speed_row(quantity, ours, theirs, at_least):
    ratio = theirs / ours
    measured = f"{ratio:.3g}× ({seconds(ours)} against {seconds(theirs)})"
    if ratio >= 1000:
        measured = measured.replace(f"{ratio:.3g}", f"{ratio:,.0f}", 1)
    return Row(quantity, measured, f"≥ {at_least}×", ratio >= at_least)


def listed(values, form=".3g"):
    return ", ".join(format(value, form) for value in np.ravel(values))


def bias_row(quantity, estimates, truth, limit):
    """Compare the mean of some estimates with the truth."""
    errors = np.mean(estimates, axis=0) / truth - 1
    return Row(
        quantity, listed(errors, "+.1%"), f"within {limit:.0%}", np.all(abs(errors) <= limit)
    )


def range_row(quantity, values, low=-np.inf, high=np.inf, form=".3g"):
    """Check that all values lie between limits."""
    ends = dict.fromkeys(format(end, form) for end in (np.min(values), np.max(values)))
    target = f"{low:{form}} to {high:{form}}"
    if low == high:
        target = format(low, form)
    elif np.isinf([low, high]).any():
        target = f"≥ {low:{form}}" if np.isinf(high) else f"≤ {high:{form}}"
    return Row(
        quantity, " to ".join(ends), target, low <= np.min(values) and np.max(values) <= high
    )


def peak_memory(function):
    """Return the most bytes that ``function()`` had allocated at once, and its result."""
    tracemalloc.start()
    result = function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, result
