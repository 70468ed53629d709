"""Collect the warnings of an analysis, so that the report can show them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

#: A warning of the library, or a text of the command line's own.
Message = Warning | str


@contextmanager
def collected(messages: list[Message] | None = None) -> Iterator[None]:
    """Add each new warning about the data or the fit to ``messages``, or else discard it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    if messages is None:
        return
    for item in caught:
        if issubclass(item.category, UserWarning) and str(item.message) not in map(str, messages):
            messages.append(item.message)
