"""The thread pool behind ``n_jobs``."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import TypeVar

import joblib

Item = TypeVar("Item")
Result = TypeVar("Result")


class Threads:
    """Map in order over items, on threads that live as long as this object.

    A pool of our own hands out tasks far faster than joblib's, and unlike numba's it survives
    forks and nested use. ``None`` means one thread, so that it is safe inside a parallel search.
    """

    def __init__(self, n_jobs: int | None) -> None:
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise ValueError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}.")
        count = n_jobs or 1
        if count < 0:
            count += joblib.cpu_count() + 1
        self._pool = ThreadPoolExecutor(count) if count > 1 else None

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Return ``function(item)`` for each item. An interrupt cancels those not yet begun."""
        if self._pool is None or len(items) < 2:
            return [function(item) for item in items]
        return list(self._pool.map(function, items))
