"""Collect the warnings of an analysis, so that the report can show them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collected(messages: list[str] | None = None) -> Iterator[None]:
    """Add each new warning about the data or the fit to ``messages``, or else discard it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for item in caught:
        text = str(item.message)
        if messages is not None and issubclass(item.category, UserWarning) and text not in messages:
            messages.append(text)
