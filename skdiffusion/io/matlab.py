"""MAT files of either kind as plain Python: arrays, lists for cells, dicts of lists for structs."""

import warnings
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat

from skdiffusion.io.errors import check_depth, parsing
from skdiffusion.io.hdf5 import contents, member
from skdiffusion.io.source import Source


def load_variables(source: Source) -> dict[str, Any]:
    """Return the variables, and the fields of single structs as ``name.field``.

    What is not a real array, or a cell or struct array of matrices, becomes None.
    """
    with parsing("MAT file"), source.binary() as stream:
        is_hdf5 = source.kind == "hdf5" or stream.read(516).endswith(b"\x89HDF")
        stream.seek(0)
        if is_hdf5:
            with h5py.File(stream) as file:
                return dict(_hdf5_members(file, file, (), set()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about variables that are none of ours
            variables = loadmat(stream)
        return dict(_members({x: item for x, item in variables.items() if x[:2] != "__"}, ()))


def _members(items: dict[str, Any], path: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    check_depth(len(path), "A struct")
    for name, item in items.items():
        yield ".".join((*path, name)), _variable(item)
        if isinstance(item, np.ndarray) and item.dtype.names and item.size == 1:
            yield from _members({x: item[x].flat[0] for x in item.dtype.names}, (*path, name))


def _hdf5_members(
    group: Any, file: h5py.File, path: tuple[str, ...], seen: set[Any]
) -> Iterator[tuple[str, Any]]:
    check_depth(len(path), "A struct")
    for name in group:
        if name.startswith("#"):
            continue
        item = member(group, name)
        yield ".".join((*path, name)), (variable := _hdf5_variable(item, file))
        if (
            isinstance(item, h5py.Group)
            and item not in seen
            and not _is_struct_array(item, variable)
        ):
            seen.add(item)  # links can lead back to a group
            yield from _hdf5_members(item, file, (*path, name), seen)


def _is_struct_array(group: Any, fields: dict[str, list[Any]]) -> bool:
    """Tell it from a struct of cell arrays: MATLAB gives those a class."""
    return any(len(x) > 1 and "MATLAB_class" not in group[name].attrs for name, x in fields.items())


def _matrix(item: Any, max_axes: int = 2) -> np.ndarray | None:
    """Whole numbers load as small integers, which would wrap round, so all become floats."""
    is_real = isinstance(item, np.ndarray) and item.dtype.kind in "iuf" and item.ndim <= max_axes
    return np.atleast_2d(item).astype(float) if is_real else None


def _variable(item: Any) -> Any:
    if not isinstance(item, np.ndarray):
        return None
    if item.dtype.names:
        return {name: list(map(_matrix, item[name].ravel("F"))) for name in item.dtype.names}
    return list(map(_matrix, item.ravel("F"))) if item.dtype == object else _matrix(item, 3)


def _hdf5_matrix(item: Any, max_axes: int = 2) -> np.ndarray | None:
    if not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_class") in (b"char", "char"):
        return None
    # An empty array is stored as its shape, and any other with its axes reversed.
    return (
        np.empty((0, 0)) if item.attrs.get("MATLAB_empty") else _matrix(contents(item).T, max_axes)
    )


def _hdf5_entries(item: Any, file: h5py.File) -> list[np.ndarray | None] | None:
    if isinstance(item, h5py.Dataset) and h5py.check_dtype(ref=item.dtype):
        return [_hdf5_matrix(file[reference]) for reference in contents(item).ravel()]
    return None


def _hdf5_variable(item: Any, file: h5py.File) -> Any:
    if isinstance(item, h5py.Group):
        fields = {name: member(item, name) for name in item}
        return {name: _hdf5_entries(f, file) or [_hdf5_matrix(f)] for name, f in fields.items()}
    return _hdf5_entries(item, file) or _hdf5_matrix(item, 3)
