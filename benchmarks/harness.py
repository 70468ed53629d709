"""What every benchmark shares.

A benchmark is a module whose docstring is a title and the method, and whose ``run()`` yields rows.
"""

import time
from typing import NamedTuple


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


def seconds(value):
    return f"{value * 1e3:.3g} ms" if value < 1 else f"{value:.3g} s"


def speed_row(quantity, ours, theirs, at_least):
    ratio = theirs / ours
    measured = f"{ratio:.3g}× ({seconds(ours)} against {seconds(theirs)})"
    if ratio >= 1000:
        measured = measured.replace(f"{ratio:.3g}", f"{ratio:,.0f}", 1)
    return Row(quantity, measured, f"≥ {at_least}×", ratio >= at_least)
