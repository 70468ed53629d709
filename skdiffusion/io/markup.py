"""A streaming XML parser that keeps the limits."""

from collections.abc import Callable
from typing import Any
from xml.parsers import expat

from skdiffusion.io.errors import FileFormatError, check_depth


def xml_parser(on_element: Callable[[str, dict[str, str]], None]) -> Any:
    """Return a parser that reports each element's name, without prefix, and its attributes."""
    depth = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        check_depth(depth, "The XML")
        on_element(name.rpartition(":")[2], attributes)

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = _refuse_entities
    return parser


def _refuse_entities(_: str, system: str | None, public: str | None, has_subset: int) -> None:
    if system or public or has_subset:
        raise FileFormatError(
            "The XML has a DOCTYPE that can declare entities, which no tracker writes and which "
            "are refused for safety. Remove it."
        )
