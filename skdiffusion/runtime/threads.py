"""The threads behind ``n_jobs``, and no others."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import joblib
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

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
        self._n_helpers = max(count - 1, 0)
        self._pool = ThreadPoolExecutor(self._n_helpers) if self._n_helpers else None

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Return ``function(item)`` for each item. An error or interrupt drops those not begun."""
        if self._pool is None or len(items) < 2:
            return [function(item) for item in items]
        waiting, results = deque(enumerate(items)), {}

        # Every thread, this one too, takes items until none is left: far fewer wake-ups than a
        # task per item.
        def work() -> None:
            try:
                while (task := _next(waiting)) is not None:
                    results[task[0]] = function(task[1])
            finally:
                waiting.clear()

        helpers = [self._pool.submit(work) for _ in range(min(self._n_helpers, len(items) - 1))]
        work()
        for helper in helpers:
            helper.result()
        return [results[index] for index in range(len(items))]

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self._n_helpers + 1,)


def _next(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


class _OneBlasThread(ContextDecorator):
    """Keep BLAS to one thread while any fit runs.

    Our matrices are small, and the idle threads of NumPy's and SciPy's separate BLAS libraries
    spin against each other, which can make a fit several times slower.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limiter = _controller().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limiter.restore_original_limits()


_controller = cache(ThreadpoolController)
one_blas_thread = _OneBlasThread()
