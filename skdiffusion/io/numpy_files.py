"""The arrays of .npy and .npz files. Objects are never unpickled."""

from math import prod
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from skdiffusion.io.errors import NoTracksError, check_depth, check_size, parsing
from skdiffusion.io.source import Source


def load_arrays(source: Source) -> dict[str, Any]:
    """Return the arrays by name, and the fields of records as ``name.field``."""
    with parsing("NumPy file"), source.binary() as stream:
        if source.kind == "npy":
            arrays = {"array": _array(stream)}
        else:
            with ZipFile(stream) as archive:
                arrays = {
                    x.removesuffix(".npy"): _array(archive.open(x)) for x in archive.namelist()
                }
    if all(array is None for array in arrays.values()):
        raise NoTracksError(
            "It holds Python objects, which could run code and are never loaded. Save the tracks "
            "as one matrix with a row per point, or as CSV."
        )
    variables: dict[str, Any] = {}
    for name, array in arrays.items():
        variables |= _fields(name, array, 1)
    return variables


def _array(stream: IO[bytes]) -> np.ndarray | None:
    is_first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        return None
    check_size(prod(shape) * max(dtype.itemsize, 8), "An array")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _fields(name: str, array: np.ndarray | None, depth: int) -> dict[str, Any]:
    if array is None or not array.dtype.names:
        return {name: array if array is not None and array.dtype.kind in "biufSU" else None}
    check_depth(depth, "A record")
    parts = (_fields(f"{name}.{field}", array[field], depth + 1) for field in array.dtype.names)
    return {key: value for part in parts for key, value in part.items()}
