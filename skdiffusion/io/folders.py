"""Which of the files in a folder hold tracks, and which hold the same ones."""

from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from skdiffusion.containers.inspection import fingerprints
from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.io.errors import FileFormatError, NoTracksError, reading
from skdiffusion.io.raw import Request
from skdiffusion.io.source import Paths, Source, expand_paths
from skdiffusion.io.track_table import check_table
from skdiffusion.io.track_xml import check_xml

_USUAL = {".csv", ".tsv", ".xml", ".mat", ".trc", ".gz"}
_WORKBOOKS = {".xlsx", ".xls", ".ods"}
_NAMED = 8
_SAME = 0.8  # of a file's tracks; rounding changes the fingerprints of a few


def track_files(paths: Paths, request: Request) -> tuple[list[Path], str]:
    """Return the files to read, and a note on those in a folder that hold no tracks."""
    refusals: dict[Path, FileFormatError] = {}

    def holds_tracks(path: Path) -> bool:
        try:
            with reading(path):
                _check(path, request)
        except FileFormatError as error:
            if path.suffix.lower() in _USUAL and not isinstance(error, NoTracksError):
                return True  # it is damaged, which reading it will report
            refusals[path] = error
        return path not in refusals

    try:
        files = expand_paths(paths, holds_tracks)
    except NoTracksError as error:
        raise next((x for path, x in refusals.items() if _may_be_data(path)), error) from None
    names = ", ".join(path.name for path in list(refusals)[:_NAMED])
    more = f" and {len(refusals) - _NAMED} more" * (len(refusals) > _NAMED)
    note = f"No tracks were found in {names}{more}." if refusals else ""
    if doubtful := [error for path, error in refusals.items() if _may_be_data(path)]:
        warn(DataWarning(f"{note} For instance, {doubtful[0]}"))
    return files, note


def _may_be_data(path: Path) -> bool:
    return path.suffix.lower() in _USUAL | _WORKBOOKS | {".txt"}


def _check(path: Path, request: Request) -> None:
    if path.name.startswith("~$"):
        raise NoTracksError("This is the lock file of a spreadsheet that is open.")
    source = Source(path, request.encoding)
    if source.kind == "table":
        check_table(source, request)
    elif source.kind == "xml":
        check_xml(source)
    elif source.kind == "hdf5" and path.suffix.lower() != ".mat":
        raise NoTracksError("This is an HDF5 file. For photons, use read_photons.")


class Likeness(NamedTuple):
    """Enough of a file's tracks to know a copy of them."""

    n_points: int
    marks: np.ndarray

    @classmethod
    def of(cls, tracks: Trajectories) -> Self:
        """Take the fingerprints of the tracks."""
        return cls(len(tracks.values), fingerprints(tracks.values, tracks.lengths, 3))


def copies_among(files: list[Path], parts: list[Likeness]) -> dict[int, str]:
    """Find the files that repeat another's tracks, and warn of each; return the notes by index."""
    owners: dict[int, int] = {}
    notes = {}
    for index in np.argsort([-part.n_points for part in parts], kind="stable").tolist():
        marks = parts[index].marks.tolist()
        known = [owners[mark] for mark in marks if mark in owners]
        if len(known) > max(_SAME * len(marks), 2):
            original = files[known[0]]
            notes[index] = (
                f"{files[index]} was left out, as it holds the same tracks as {original}."
            )
            warn(DataWarning(notes[index]))
        else:
            owners |= dict.fromkeys(marks, index)
    return notes
