"""Units as files spell them."""

import re
import unicodedata

from skdiffusion.containers.tables import plain_name

_METRIC = {"": 1e6, "c": 1e4, "m": 1e3, "u": 1.0, "n": 1e-3}
_PREFIXES = {"centi": "c", "milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "min": 60.0, "h": 3600.0}
_SYMBOLS = [
    (r"^microns?$", "um"),
    (r"met(er|re)s?$", "m"),
    (r"sec(ond)?s?$", "s"),
    (r"^min(ute)?s?$", "min"),
    (r"^(hours?|hrs?)$", "h"),
    (r"^(pixels?|pix)$", "px"),
    (r"^frames$", "frame"),
]


def _symbol(unit: str | None) -> str:
    text = unicodedata.normalize("NFKC", unit or "").strip(" ()[]").casefold()
    # The micro sign: as it should be, garbled by a second encoding, or from a DOS or Asian one.
    text = re.sub(r"^(μ|âμ|î1\u20444|æ|\x83ê|¦ì|\\u00b5)", "u", text)
    for pattern, symbol in [*_SYMBOLS, *_PREFIXES.items()]:
        text = re.sub(pattern, symbol, text)
    return text


def micrometres_per(unit: str | None) -> float | None:
    """Return the size of a unit of length in µm; None if it is none that we know."""
    symbol = _symbol(unit)
    return _METRIC.get(symbol[:-1]) if symbol.endswith("m") else None


def seconds_per(unit: str | None) -> float | None:
    """Return the size of a unit of time in seconds; None if it is none that we know."""
    return _SECONDS.get(_symbol(unit))


def is_pixel(unit: str | None) -> bool:
    """Tell whether a unit is the pixel."""
    return _symbol(unit) == "px"


def is_frame(unit: str | None) -> bool:
    """Tell whether a unit is the frame."""
    return _symbol(unit) == "frame"


def is_unit(text: str) -> bool:
    """Tell whether text names a unit of length or time."""
    return bool(micrometres_per(text) or seconds_per(text)) or _symbol(text) in ("px", "frame")


def split_unit(name: str) -> tuple[str, str | None]:
    """Split a column name like ``x [nm]`` or ``time_ms`` into its plain name and its unit."""
    name = unicodedata.normalize("NFKC", name).strip()
    if bracketed := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", name):
        return plain_name(bracketed[1]), bracketed[2]
    if (suffixed := re.fullmatch(r"(.+)[ _/](\S+)", name)) and is_unit(suffixed[2]):
        return (
            (plain_name(name), None)
            if "frame" in _symbol(suffixed[2])
            else (plain_name(suffixed[1]), suffixed[2])
        )
    return plain_name(name), None
