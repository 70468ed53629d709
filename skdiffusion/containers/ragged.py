"""Flat storage with offsets, and the protocol that scikit-learn's splitters need."""

import copy
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from skdiffusion.containers.elementwise import Elementwise, check_same_lengths


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a view of ``array`` that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def offsets_from_lengths(lengths: ArrayLike) -> np.ndarray:
    """Return where each run starts, followed by where the last one ends."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def run_indices(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Concatenate ``arange(start, start + length)`` over all runs."""
    offsets = offsets_from_lengths(lengths)
    return np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def even_pieces(lengths: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """Cut each run into so many pieces, at least one; return each piece's run, start and stop."""
    counts = np.maximum(counts, 1)
    owners, places = np.repeat(np.arange(len(counts)), counts), run_indices(0 * counts, counts)
    return owners, *(lengths[owners] * (places + end) // counts[owners] for end in (0, 1))


class SampleSequence(ABC):
    """A read-only sequence of arrays of any length, which scikit-learn can split and rejoin."""

    @property
    @abstractmethod
    def _entries(self) -> "Ragged":
        """The arrays that integer indexing returns."""

    @abstractmethod
    def _take(self, indices: np.ndarray) -> Self:
        """Return the samples at the given non-negative positions."""

    @classmethod
    @abstractmethod
    def _concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join containers end to end."""

    def _replace(self, **changes: Any) -> Self:
        """Return a copy that shares all but the given attributes."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    @property
    def lengths(self) -> np.ndarray:
        """Length of each entry."""
        return np.diff(self._entries.offsets)

    @property
    def shape(self) -> tuple[int]:
        """``(n_samples,)``. Without it, scikit-learn's splitters return plain lists."""
        return (len(self),)

    @property
    def dtype(self) -> np.dtype:
        """Type of the values."""
        return self._entries.values.dtype

    def __len__(self) -> int:
        return len(self._entries.offsets) - 1

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    @overload
    def __getitem__(self, key: int | np.integer) -> np.ndarray: ...
    @overload
    def __getitem__(self, key: slice | np.ndarray | Sequence[Any]) -> Self: ...
    def __getitem__(self, key: Any) -> np.ndarray | Self:
        if isinstance(key, tuple):
            if len(key) != 2 or key[1] is not Ellipsis:
                raise IndexError("Select the sample first, as in X[i][j].")
            key = key[0]
        if isinstance(key, slice):
            return self._take(np.arange(*key.indices(len(self))))
        if np.ndim(key) == 0:
            index = range(len(self))[operator.index(key)]
            entries = self._entries
            return entries.values[entries.offsets[index] : entries.offsets[index + 1]]
        return self._take(np.arange(len(self))[key if len(key) else slice(0)])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        lengths, values = self.lengths, self._entries.values
        if len(self) and lengths.min() != lengths.max():
            raise ValueError(
                f"The entries of this {type(self).__name__} have {lengths.min()} to "
                f"{lengths.max()} rows, so they form no rectangular array. Use X[i] for one "
                "entry, or X.values for all of them end to end."
            )
        shape = (len(self), lengths.max(initial=0), *values.shape[1:])
        return np.array(values.reshape(shape), dtype=dtype, copy=copy)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        # cross_val_predict joins its folds with np.concatenate.
        if function is np.concatenate and kwargs.get("axis", 0) == 0 and len(args) == 1:
            parts = args[0]
            if isinstance(parts, SampleSequence):
                return parts.values
            if all(type(part) is type(self) for part in parts):
                return self._concatenate(parts)
        return function(*_as_arrays(args), **{key: _as_arrays(kwargs[key]) for key in kwargs})

    @property
    def values(self) -> np.ndarray:
        """All entries end to end."""
        return self._entries.values


def _as_arrays(item: Any) -> Any:
    if isinstance(item, list | tuple):
        return type(item)(map(_as_arrays, item))
    return np.asarray(item) if isinstance(item, SampleSequence) else item


class Ragged(Elementwise, SampleSequence):
    """One array per track, stored end to end: the form of every per-step result.

    It compares and computes element by element, as an array of shape ``(n_tracks, length, ...)``
    whose second axis varies. So ``mean()`` is over all values, ``mean(axis=1)`` gives an array
    with a row per track, and ``argmax(axis=-1)`` of probabilities gives a state per step. What
    needs equal lengths, such as ``axis=0``, gives a plain array if they are equal.

    Parameters
    ----------
    entries : iterable of array-like
        Arrays that may differ in the length of their first axis only.

    Attributes
    ----------
    values : ndarray
        All entries end to end, read-only.
    offsets : ndarray of shape (n_tracks + 1,)
        Entry ``i`` is ``values[offsets[i]:offsets[i + 1]]``.
    lengths : ndarray of shape (n_tracks,)
        Length of each entry.

    Examples
    --------
    >>> from skdiffusion import Ragged
    >>> states = Ragged([[0, 0, 1], [1]])
    >>> len(states), states[0], states.values
    (2, array([0, 0, 1]), array([0, 0, 1, 1]))
    >>> right = states == Ragged([[0, 1, 1], [1]])
    >>> right.tolist(), float(right.mean()), right.sum(axis=1)
    ([[True, False, True], [True]], 0.75, array([2, 1]))
    """

    def __init__(self, entries: Iterable[ArrayLike]) -> None:
        arrays = [np.asarray(entry) for entry in entries]
        if any(array.ndim == 0 for array in arrays):
            raise ValueError("Expected a list with one array per track, but found a single number.")
        # An empty list has neither the type nor the width of its neighbours.
        filled = [array for array in arrays if len(array)] or arrays[:1] or [np.empty(0)]
        widths = {array.shape[1:] for array in filled}
        if len(widths) > 1:
            raise ValueError(
                f"Entries may differ in length only, but their rows have shapes {sorted(widths)}."
            )
        self._values = read_only(np.concatenate(filled))
        self.offsets = read_only(offsets_from_lengths([len(array) for array in arrays]))

    @classmethod
    def from_flat(cls, values: np.ndarray, offsets: np.ndarray) -> Self:
        """Wrap ``values``, without a copy, as entries ``values[offsets[i]:offsets[i + 1]]``."""
        if offsets[0] != 0 or offsets[-1] != len(values):
            raise ValueError(f"offsets must run from 0 to len(values) = {len(values)}.")
        ragged = cls.__new__(cls)
        ragged._values = read_only(np.asarray(values))
        ragged.offsets = read_only(np.asarray(offsets, dtype=np.int64))
        return ragged

    @property
    def values(self) -> np.ndarray:
        """All entries end to end."""
        return self._values

    @property
    def owners(self) -> np.ndarray:
        """For each row of ``values``, the index of its entry."""
        return np.repeat(np.arange(len(self)), self.lengths)

    def with_values(self, values: np.ndarray) -> Self:
        """Return other flat values, cut at the same places."""
        return self.from_flat(values, self.offsets)

    def run_starts(self) -> np.ndarray:
        """Return where in ``values`` each run of equal values within an entry begins."""
        begins = np.diff(self.owners, prepend=-1) > 0
        differs = self.values[1:] != self.values[:-1]
        begins[1:] |= differs.any(axis=tuple(range(1, differs.ndim)))
        return np.flatnonzero(begins)

    def sums(self) -> np.ndarray:
        """Return the sum of each entry along its first axis; 0 for an empty one."""
        totals = np.zeros((len(self), *self.values.shape[1:]))
        filled = self.lengths > 0
        totals[filled] = np.add.reduceat(self.values, self.offsets[:-1][filled], dtype=float)
        return totals

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Ragged) and key.dtype == bool:
            check_same_lengths(self.lengths, key.lengths)
            return self.values[key.values]
        if not isinstance(key, tuple) or (len(key) == 2 and key[1] is Ellipsis):
            return super().__getitem__(key)
        if key and isinstance(key[0], int | np.integer):
            return self[key[0]][key[1:]]
        if self._keeps_rows(key):
            return self.with_values(self.values[key if key[0] is Ellipsis else key[1:]])
        return np.asarray(self)[key]

    def _keeps_rows(self, key: tuple[Any, ...]) -> bool:
        """Tell whether an index such as ``[..., 0]`` or ``[:, :, 0]`` leaves axes 0 and 1 whole."""
        if key and key[0] is Ellipsis:
            return sum(item is not None for item in key[1:]) < self.values.ndim
        return sum(isinstance(item, slice) and item == slice(None) for item in key[:2]) == 2

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        result = self._array_function(function, args, kwargs)
        if result is NotImplemented:
            return super().__array_function__(function, types, args, kwargs)
        return result

    @property
    def _entries(self) -> "Ragged":
        return self

    def _take(self, indices: np.ndarray) -> Self:
        starts = self.offsets[indices]
        lengths = self.offsets[indices + 1] - starts
        offsets = offsets_from_lengths(lengths)
        if len(indices) and (np.diff(indices) == 1).all():
            return self.from_flat(self.values[starts[0] : starts[0] + offsets[-1]], offsets)
        return self.from_flat(self.values.take(run_indices(starts, lengths), axis=0), offsets)

    @classmethod
    def _concatenate(cls, parts: Sequence[Self]) -> Self:
        lengths = np.concatenate([part.lengths for part in parts])
        values = np.concatenate([part.values for part in parts])
        return cls.from_flat(values, offsets_from_lengths(lengths))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_flat, (self.values, self.offsets)

    def __repr__(self) -> str:
        return f"Ragged({len(self)} entries, values of shape {self.values.shape})"


def first_rows(results: Ragged, default: np.ndarray) -> np.ndarray:
    """Return the first row of each entry, or ``default`` for an empty one."""
    rows = np.tile(default, (len(results), 1))
    rows[results.lengths > 0] = results.values[results.offsets[:-1][results.lengths > 0]]
    return rows
