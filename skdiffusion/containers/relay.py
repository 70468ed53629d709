"""Collect the warnings of one thread on a worker, for the client to show.

``warnings.catch_warnings`` cannot do it: a worker runs several tasks at once.
"""

import threading
import warnings
from collections.abc import Callable
from typing import Any

_thread = threading.local()
_lock = threading.Lock()


def relayed(
    function: Callable[..., Any], /, *args: Any, **options: Any
) -> tuple[Any, list[Warning]]:
    """Call a function, and return its warnings with its result."""
    with _lock:
        if not isinstance(warnings.showwarning, _Diversion):
            warnings.showwarning = _Diversion(warnings.showwarning)
    caught: list[Warning] = []
    outer, _thread.caught = getattr(_thread, "caught", None), caught
    try:
        return function(*args, **options), caught
    finally:
        _thread.caught = outer


def is_relayed(warning: Warning) -> bool:
    """Keep a warning for the client, if this thread is within ``relayed``."""
    caught = getattr(_thread, "caught", None)
    if caught is not None:
        caught.append(warning)
    return caught is not None


class _Diversion:
    """A ``showwarning`` that also relays the warnings of other libraries."""

    def __init__(self, show: Callable[..., None]) -> None:
        self.show = show

    def __call__(self, message: Any, *args: Any, **options: Any) -> None:
        if not (isinstance(message, Warning) and is_relayed(message)):
            self.show(message, *args, **options)
