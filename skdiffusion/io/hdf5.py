"""Careful access to HDF5 files: nothing outside the file, and nothing beyond the limits."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import h5py
import numpy as np

from skdiffusion.io.errors import FileFormatError, check_size


def member(group: Any, path: str) -> Any:
    """Return the object at a path within the file, or None."""
    for name in path.split("/"):
        if not isinstance(group, h5py.Group) or name not in group:
            return None
        if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
            raise FileFormatError(f"{path} points into another file. Save all data in one.")
        group = group[name]
    return group


def contents(dataset: Any) -> np.ndarray:
    """Return the values of a dataset."""
    if dataset.external or dataset.is_virtual:
        raise FileFormatError(f"{dataset.name} is stored in another file. Save all data in one.")
    check_size(dataset.size * max(dataset.dtype.itemsize, 8), f"The array {dataset.name}")
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code) and find_spec("hdf5plugin"):
            import_module("hdf5plugin")  # which registers its filters
        if not h5py.h5z.filter_avail(code):
            raise FileFormatError(
                f"{dataset.name} is packed with the filter "
                f"{name.decode(errors='replace') or code}. Install it with: pip install hdf5plugin"
            )
    return np.asarray(dataset[()])


def value_at(group: Any, path: str) -> np.ndarray | None:
    """Return the values of the dataset at a path, or None."""
    dataset = member(group, path)
    return contents(dataset) if isinstance(dataset, h5py.Dataset) else None
