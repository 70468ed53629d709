"""The table of localisations in Picasso's HDF5 files, and the pixel size beside it."""

import re

import h5py

from skdiffusion.io.array_table import ArrayTable
from skdiffusion.io.errors import MAX_LINE, NoTracksError, parsing
from skdiffusion.io.hdf5 import contents, member
from skdiffusion.io.source import Source


def picasso_table(source: Source) -> ArrayTable:
    """Load ``/locs``."""
    with parsing("HDF5 file"), source.binary() as stream, h5py.File(stream) as file:
        dataset = member(file, "locs")
        if not isinstance(dataset, h5py.Dataset) or not dataset.dtype.names or dataset.ndim != 1:
            raise NoTracksError("Its 'locs' is not Picasso's table. Export the tracks as CSV.")
        source.check_expansion(dataset.nbytes, "save its table as CSV")
        records = contents(dataset)
        names = dataset.dtype.names
    if {"len", "n"} <= set(names):
        raise NoTracksError(
            "Picasso's link has merged each binding event into one point, which hides the motion. "
            "Read the file from before that step."
        )
    table = ArrayTable.of(source, {x: records[x] for x in names if records[x].ndim == 1})
    if size := _pixel_size(source):
        table.stated["pixel size [nm]"] = size
    return table


def _pixel_size(source: Source) -> float | None:
    """Find it in the YAML file of the same name, to which each step of Picasso adds a part."""
    sidecar = source.path.with_name(source.path.name.removesuffix(".gz")).with_suffix(".yaml")
    if not sidecar.is_file():
        return None
    with sidecar.open(encoding="utf-8", errors="replace") as stream:
        sizes = re.findall(r"(?m)^Pixelsize: *(\d+\.?\d*) *$", stream.read(16 * MAX_LINE))
    return float(sizes[-1]) if sizes else None
