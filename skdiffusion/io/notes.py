"""Notes on a file that say which arguments would settle them."""

from collections.abc import Callable
from string import Formatter
from typing import Self


class Advice(str):
    """A note and its remedy, in which ``{name}`` stands for an argument of the reader.

    As a string it names the arguments as Python does.

    Examples
    --------
    >>> note = Advice("Positions are in pixels.", "Give {pixel_size} to get µm.")
    >>> note
    'Positions are in pixels. Give pixel_size to get µm.'
    >>> note.worded(str.upper)
    'Positions are in pixels. Give PIXEL_SIZE to get µm.'
    """

    fact: str
    remedy: str

    def __new__(cls, fact: str, remedy: str) -> Self:
        """Join the two; only ``remedy`` is a template, so ``fact`` may quote a file."""
        advice = super().__new__(cls, f"{fact} {_fill(remedy, str)}")
        advice.fact, advice.remedy = fact, remedy
        return advice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.fact, self.remedy

    def worded(self, name_of: Callable[[str], str]) -> str:
        """Return the text with ``name_of(argument)`` in the place of each argument."""
        return f"{self.fact} {_fill(self.remedy, name_of)}"


def _fill(template: str, name_of: Callable[[str], str]) -> str:
    parts = Formatter().parse(template)
    return "".join(text + (name_of(name) if name else "") for text, name, _, _ in parts)
