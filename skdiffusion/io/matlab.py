"""MAT files of either kind as plain Python: arrays, lists for cells, dicts of lists for structs."""

import warnings
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat

from skdiffusion.io.errors import parsing
from skdiffusion.io.hdf5 import contents, member
from skdiffusion.io.source import Source


def load_variables(source: Source) -> dict[str, Any]:
    """Return the variables, one level deep. What is not a real matrix there becomes None."""
    with parsing("MAT file"), source.binary() as stream:
        is_hdf5 = source.kind == "hdf5" or stream.read(516).endswith(b"\x89HDF")
        stream.seek(0)
        if is_hdf5:
            with h5py.File(stream) as file:
                names = [name for name in file if not name.startswith("#")]
                return {name: _hdf5_variable(member(file, name), file) for name in names}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about variables that are none of ours
            variables = loadmat(stream)
        return {name: _variable(item) for name, item in variables.items() if name[:2] != "__"}


def _matrix(item: Any) -> np.ndarray | None:
    """Whole numbers load as small integers, which would wrap round, so all become floats."""
    is_real = isinstance(item, np.ndarray) and item.dtype.kind in "iuf" and item.ndim <= 2
    return np.atleast_2d(item).astype(float) if is_real else None


def _variable(item: Any) -> Any:
    if not isinstance(item, np.ndarray):
        return None
    if item.dtype.names:
        return {name: list(map(_matrix, item[name].ravel("F"))) for name in item.dtype.names}
    return list(map(_matrix, item.ravel("F"))) if item.dtype == object else _matrix(item)


def _hdf5_matrix(item: Any) -> np.ndarray | None:
    if not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_class") in (b"char", "char"):
        return None
    # An empty array is stored as its shape, and any other with its axes reversed.
    return np.empty((0, 0)) if item.attrs.get("MATLAB_empty") else _matrix(contents(item).T)


def _hdf5_entries(item: Any, file: h5py.File) -> list[np.ndarray | None] | None:
    if isinstance(item, h5py.Dataset) and h5py.check_dtype(ref=item.dtype):
        return [_hdf5_matrix(file[reference]) for reference in contents(item).ravel()]
    return None


def _hdf5_variable(item: Any, file: h5py.File) -> Any:
    if isinstance(item, h5py.Group):
        fields = {name: member(item, name) for name in item}
        return {name: _hdf5_entries(f, file) or [_hdf5_matrix(f)] for name, f in fields.items()}
    return _hdf5_entries(item, file) or _hdf5_matrix(item)
