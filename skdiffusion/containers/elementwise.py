"""Arithmetic, comparisons and reductions of ragged arrays, by NumPy's rules.

A ragged array behaves as an array of shape ``(n_entries, length, ...)`` whose axis 1 varies. An
operation that needs one length for all entries is left to NumPy, on the rectangular array.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import DTypeLike

_REDUCTIONS = {
    *(np.all, np.any, np.count_nonzero, np.sum, np.prod, np.mean, np.median, np.std, np.var),
    *(np.min, np.max, np.amin, np.amax, np.argmin, np.argmax, np.ptp),
    *(np.nansum, np.nanmean, np.nanmedian, np.nanstd, np.nanvar, np.nanmin, np.nanmax),
}
_ELEMENTWISE = {np.isclose, np.clip, np.round, np.around, np.nan_to_num}


def _operator(function: Callable[..., Any], reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Elementwise", *others: Any) -> Any:
        return self._map(function, *((*others, self) if reflected else (self, *others)))

    return method


def _operators(function: Callable[..., Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(function), _operator(function, reflected=True)


def _reduction(function: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: "Elementwise", axis: Any = None, **options: Any) -> Any:
        return self._reduce(function, axis, **options)

    method.__name__ = function.__name__
    method.__doc__ = f"Apply ``numpy.{function.__name__}`` to all values, or along ``axis``."
    return method


class Elementwise(ABC):
    """The operators and array methods of ``Ragged``."""

    offsets: np.ndarray

    @abstractmethod
    def __init__(self, entries: Any) -> None: ...

    @property
    @abstractmethod
    def values(self) -> np.ndarray:
        """All entries end to end."""

    @abstractmethod
    def with_values(self, values: np.ndarray) -> Self:
        """Return other flat values, cut at the same places."""

    # There are no in-place operators: the values are read-only, so ``a += 1`` rebinds ``a``.
    __add__, __radd__ = _operators(operator.add)
    __sub__, __rsub__ = _operators(operator.sub)
    __mul__, __rmul__ = _operators(operator.mul)
    __truediv__, __rtruediv__ = _operators(operator.truediv)
    __floordiv__, __rfloordiv__ = _operators(operator.floordiv)
    __mod__, __rmod__ = _operators(operator.mod)
    __pow__, __rpow__ = _operators(operator.pow)
    __and__, __rand__ = _operators(operator.and_)
    __or__, __ror__ = _operators(operator.or_)
    __xor__, __rxor__ = _operators(operator.xor)
    __lt__, __gt__ = _operators(operator.lt)
    __le__, __ge__ = _operators(operator.le)
    __neg__, __pos__ = _operator(operator.neg), _operator(operator.pos)
    __abs__, __invert__ = _operator(operator.abs), _operator(operator.invert)

    all, any = _reduction(np.all), _reduction(np.any)
    sum, prod, mean = _reduction(np.sum), _reduction(np.prod), _reduction(np.mean)
    std, var = _reduction(np.std), _reduction(np.var)
    min, max = _reduction(np.min), _reduction(np.max)
    argmin, argmax = _reduction(np.argmin), _reduction(np.argmax)

    def __eq__(self, other: object) -> Any:
        return NotImplemented if other is None else self._map(operator.eq, self, other)

    def __ne__(self, other: object) -> Any:
        return NotImplemented if other is None else self._map(operator.ne, self, other)

    def __hash__(self) -> int:
        return object.__hash__(self)

    def __bool__(self) -> bool:
        # Only a mask is ambiguous. Anything else is true if it has entries, as a sequence is.
        if self.values.dtype != bool:
            return len(self.offsets) > 1
        if self.values.size != 1:
            raise ValueError(
                "The truth value of a Ragged of booleans is ambiguous. Use .any() or .all()."
            )
        return bool(self.values.item())

    def __matmul__(self, other: Any) -> Any:
        if self.values.ndim > 1 and not isinstance(other, Elementwise) and np.ndim(other) <= 2:
            return self.with_values(self.values @ np.asarray(other))
        return np.asarray(self) @ np.asarray(other)

    def astype(self, dtype: DTypeLike) -> Self:
        """Return the values converted to another type."""
        return self.with_values(self.values.astype(dtype))

    def round(self, decimals: int = 0) -> Self:
        """Return the values rounded to a number of decimals."""
        return self.with_values(self.values.round(decimals))

    def clip(self, min: Any = None, max: Any = None) -> Any:
        """Return the values limited to a range."""
        return self._map(np.clip, self, min, max)

    def ravel(self) -> np.ndarray:
        """Return all values as one flat array."""
        return self.values.ravel()

    def flatten(self) -> np.ndarray:
        """Return a flat copy of all values."""
        return self.values.flatten()

    def reshape(self, *shape: Any) -> np.ndarray:
        """Return all values as an array of the given shape."""
        return self.values.reshape(*shape)

    def tolist(self) -> list[Any]:
        """Return a list for each entry."""
        return [self.values[start:stop].tolist() for start, stop in pairwise(self.offsets)]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.matmul and inputs[0] is self and not options:
            return self @ inputs[1]
        if method == "__call__" and ufunc.signature is None and not _holds_arrays(options):
            return self._map(ufunc, *inputs, **options)
        options = {name: _rectangular(value) for name, value in options.items()}
        return getattr(ufunc, method)(*_rectangular(inputs), **options)

    def _array_function(self, function: Any, args: tuple[Any, ...], options: Any) -> Any:
        """Return the result of a NumPy function, or NotImplemented if it needs a rectangle."""
        if _holds_arrays(options):
            return NotImplemented
        if function in _REDUCTIONS and 1 <= len(args) <= 2:
            return self._reduce(function, *args[1:], **options)
        if function in _ELEMENTWISE or (function is np.where and len(args) == 3):
            return self._map(function, *args, **options)
        if function is np.allclose:
            return bool(self._map(np.isclose, *args, **options).all())
        if function is np.array_equal and all(isinstance(arg, Elementwise) for arg in args[:2]):
            first, second = args[:2]
            same_values = np.array_equal(first.values, second.values, *args[2:], **options)
            return same_values and np.array_equal(first.offsets, second.offsets)
        if function in (np.ravel, np.unique) and len(args) == 1 and not options:
            return function(self.values)
        return NotImplemented

    def _map(self, function: Callable[..., Any], *operands: Any, **options: Any) -> Any:
        """Apply a function that works element by element and broadcasts its operands."""
        operands = tuple(type(self)(item) if _is_uneven(item) else item for item in operands)
        flat = [self._beside_values(item) for item in operands]
        if any(item is NotImplemented for item in flat):
            self._require_rectangle(operands)
            return function(*_rectangular(operands), **options)
        result = function(*flat, **options)
        if isinstance(result, tuple):
            return tuple(map(self.with_values, result))
        return self.with_values(result)

    def _beside_values(self, operand: Any) -> Any:
        """Return an operand that broadcasts against ``values``, or else NotImplemented."""
        n_axes, lengths = self.values.ndim, np.diff(self.offsets)
        if isinstance(operand, Elementwise):
            check_same_lengths(lengths, np.diff(operand.offsets))
            return operand.values if operand.values.ndim == n_axes else NotImplemented
        if operand is None or np.isscalar(operand):
            return operand  # as an array, a Python number would promote the type of the result
        array = np.asarray(operand)
        if array.ndim < n_axes or (array.ndim == n_axes and len(array) == 1):
            return array
        if array.ndim == n_axes + 1 and array.shape[:2] == (len(lengths), 1):
            return np.repeat(array[:, 0], lengths, axis=0)
        return NotImplemented

    def _require_rectangle(self, operands: tuple[Any, ...]) -> None:
        if len(np.unique(np.diff(self.offsets))) > 1:
            shapes = [
                (len(item.offsets) - 1, "varying", *item.values.shape[1:])
                if isinstance(item, Elementwise)
                else np.shape(item)
                for item in operands
            ]
            listed = " and ".join(map(str, shapes)).replace("'", "")
            raise ValueError(
                f"Shapes {listed} cannot be broadcast together. For a value per track use "
                "array[:, None]; for a value per step use ragged.with_values(array); to add an "
                "axis use ragged[..., None]."
            )

    def _reduce(self, function: Callable[..., Any], axis: Any = None, **options: Any) -> Any:
        """Apply a function such as ``numpy.sum``, with axis 0 the entries and 1 their rows."""
        if _holds_arrays(options):
            options = {name: _rectangular(value) for name, value in options.items()}
            return function(np.asarray(self), axis=axis, **options)
        n_axes = self.values.ndim + 1
        axes = range(n_axes) if axis is None else normalize_axis_tuple(axis, n_axes)
        if 0 in axes:
            array = self.values[None] if 1 in axes else np.asarray(self)
            return function(array, axis=axis, **options)
        if 1 not in axes:
            return self.with_values(function(self.values[None], axis=axis, **options)[0])
        # Entries of one length form a rectangle, so any reduction takes one call per length.
        lengths = np.diff(self.offsets)
        order = np.argsort(lengths, kind="stable")
        results = []
        for group in np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1):
            rows = self.offsets[group, None] + np.arange(lengths[group].max(initial=0))
            results.append(function(self.values[rows], axis=axis, **options))
        return np.concatenate(results)[np.argsort(order)]


def check_same_lengths(first: np.ndarray, second: np.ndarray) -> None:
    """Refuse to pair two ragged arrays unless their entries have the same lengths."""
    if len(first) != len(second):
        problem = f"One has {len(first)} entries and the other {len(second)}"
    elif len(different := np.flatnonzero(first != second)):
        index = different[0]
        problem = f"Entry {index} has {first[index]} rows in one and {second[index]} in the other"
    else:
        return
    raise ValueError(
        f"The lengths of two ragged arrays differ. {problem}. Both must come from the same "
        "tracks, and a track has one step fewer than it has points."
    )


def _holds_arrays(options: dict[str, Any]) -> bool:
    """Tell whether keywords such as ``out`` or ``where`` are shaped like the rectangular array."""
    return any(
        name != "axis" and isinstance(value, np.ndarray | Elementwise | list | tuple)
        for name, value in options.items()
    )


def _is_uneven(operand: Any) -> bool:
    """Tell whether an operand is a plain collection of arrays that forms no array of numbers."""
    if isinstance(operand, np.ndarray) and operand.dtype == object and operand.ndim == 1:
        return len(operand) > 0 and np.ndim(operand[0]) > 0
    return isinstance(operand, list | tuple) and len({np.shape(item) for item in operand}) > 1


def _rectangular(item: Any) -> Any:
    if isinstance(item, tuple):
        return tuple(map(_rectangular, item))
    return np.asarray(item) if isinstance(item, Elementwise) else item
