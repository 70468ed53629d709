"""Checks of single arguments, with messages that name the remedy."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_positive(value: Any, name: str, *, allow_zero: bool = False) -> float:
    """Return a finite, positive number as a float."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and (value > 0 or (allow_zero and value == 0))):
        kind = "zero or a positive number" if allow_zero else "a positive number"
        raise ValueError(f"{name} must be {kind}, not {value!r}.")
    return float(value)


def check_count(value: Any, name: str, *, minimum: int = 1) -> int:
    """Return a whole number that is at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return one of the given words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def check_flag(value: Any, name: str) -> bool:
    """Return True or False, and refuse a number or a word that was meant as a setting."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def same_interval(first: float | None, second: float | None) -> bool:
    """Tell whether two time intervals agree up to rounding; None equals only None."""
    if first is None or second is None:
        return first is second
    return math.isclose(first, second, rel_tol=1e-6)
