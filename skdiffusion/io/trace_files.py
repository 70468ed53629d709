"""Which files hold FRET traces, and their content before it is taken for photons or intensities."""

from pathlib import Path
from typing import NamedTuple

from skdiffusion.io.delimited import Table
from skdiffusion.io.errors import NoTracksError, reading
from skdiffusion.io.ledger import Ledger
from skdiffusion.io.photon_lines import is_in_lines
from skdiffusion.io.source import SUFFIXES, Paths, Source, expand_paths
from skdiffusion.io.trace_arrays import load_trace_arrays
from skdiffusion.io.trace_request import TraceRequest
from skdiffusion.io.trace_table import TraceTable, load_table

_RAW = {".ptu", ".ht3", ".spc"}
_SUFFIXES = SUFFIXES | _RAW | {".dat", ".npz"}
_NAMED = 8


class TraceFile(NamedTuple):
    """An opened file."""

    source: Source
    ledger: Ledger
    #: None for a stream of photons that has a reader of its own.
    table: TraceTable | None


def trace_paths(paths: Paths) -> tuple[list[Path], set[Path]]:
    """List the files, and those among them that only stand in a folder."""
    in_folders: set[Path] = set()

    def is_wanted(path: Path) -> bool:
        in_folders.add(path)
        return path.suffix.lower() in _SUFFIXES

    return expand_paths(paths, is_wanted), in_folders


def open_files(paths: Paths, request: TraceRequest) -> list[TraceFile]:
    """Open the files. Those of a folder that hold something else are passed over, and named."""
    listed, in_folders = trace_paths(paths)
    converted = {path.with_suffix("") for path in listed if path.suffix.lower() in (".h5", ".hdf5")}
    files, refusals = [], {}
    for path in listed:
        is_copy = path.suffix.lower() in _RAW and path.with_suffix("") in converted
        try:
            with reading(path):
                if is_copy and path in in_folders:
                    raise NoTracksError("The HDF5 file of the same name is read in its place.")
                files.append(_open(Source(path, request.encoding), request))
        except NoTracksError as error:
            if path not in in_folders:
                raise
            refusals[path.name] = error
    if refusals:
        first = next(iter(refusals.values()))
        if not files:
            raise first
        more = f" and {len(refusals) - _NAMED} more" * (len(refusals) > _NAMED)
        names = ", ".join(list(refusals)[:_NAMED])
        files[0].ledger.warn(f"No traces were read from {names}{more}. For instance, {first}")
    return files


def _open(source: Source, request: TraceRequest) -> TraceFile:
    ledger, table = Ledger(), None
    if source.kind == "table":
        text = Table(source)
        if request.columns or not is_in_lines(text.lines):
            table = load_table(text, request, ledger)
    elif source.kind in ("npy", "npz"):
        table = load_trace_arrays(source, request, ledger)
    elif source.kind != "hdf5" and not source.holds_photons:
        raise NoTracksError(
            "This is neither a file of photons nor a table in text or NumPy's format. Is it a file "
            "of tracks? If it holds traces, save them as CSV."
        )
    return TraceFile(source, ledger, table)
