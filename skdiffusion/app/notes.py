"""Collect the warnings of an analysis, so that the report can show them."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_NAMES = "pixel_size|localization_error|time_unit|n_dims|(?<=ive )dt|(?<= or )dt"
_ARGUMENTS = re.compile(rf"(?<= )({_NAMES})(?=[ ,]|\.?$|\. )")


def with_flags(message: str) -> str:
    """Name flags where a message of the library names arguments."""
    flagged = _ARGUMENTS.sub(lambda name: "--" + name[0].replace("_", "-"), message)
    return flagged.replace("check blur,", "check --exposure,")


@contextmanager
def collected(messages: list[str] | None = None) -> Iterator[None]:
    """Add each new warning about the data or the fit to ``messages``, or else discard it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for item in caught:
        text = with_flags(str(item.message))
        if messages is not None and issubclass(item.category, UserWarning) and text not in messages:
            messages.append(text)
