"""Which of the files in a folder hold tracks, and which hold the same ones."""

from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from skdiffusion.containers.distributed import Outline
from skdiffusion.containers.inspection import fingerprints
from skdiffusion.containers.notices import DataWarning, warn
from skdiffusion.containers.trajectories import Trajectories, check_compatible
from skdiffusion.io.errors import FileFormatError, NoTracksError, reading
from skdiffusion.io.kinds import check_source
from skdiffusion.io.raw import Request
from skdiffusion.io.source import Paths, Source, expand_paths

# In a folder, these often hold something derived from the tracker's files, in other units.
_SIDE_FILES = {".xlsx", ".xlsm", ".parquet", ".npy", ".npz"}
_USUAL = {".csv", ".tsv", ".xml", ".mat", ".trc", ".gz", ".trxyt", *_SIDE_FILES}
_OTHER_DATA = {".txt", ".xls", ".xlsb", ".ods"}
_LONE = "It names no tracks, unlike other files in its folder. If it holds any, list it by name."
_NAMED = 8
_SAME = 0.8  # of a file's tracks; rounding changes the fingerprints of a few


def track_files(paths: Paths, request: Request) -> tuple[list[Path], str]:
    """Return the files to read, and a note on those in a folder that hold no tracks."""
    return find_files(paths, request)[:2]


def find_files(paths: Paths, request: Request) -> tuple[list[Path], str, set[Path]]:
    """Also return those that are read only if they fit the others."""
    refusals: dict[Path, FileFormatError] = {}
    has_ids: dict[Path, bool] = {}

    def holds_tracks(path: Path) -> bool:
        try:
            with reading(path):
                has_ids[path] = _check(path, request)
        except FileFormatError as error:
            if path.suffix.lower() in _USUAL | {".hdf5"} and not isinstance(error, NoTracksError):
                return True  # it is damaged, which reading it will report
            refusals[path] = error
        return path not in refusals

    try:
        files = expand_paths(paths, holds_tracks)
    except NoTracksError as error:
        raise next((x for path, x in refusals.items() if _may_be_data(path)), error) from None
    # Beside files of tracks, a table of frame, x and y is more likely their drift than one more,
    # and an array without names more likely an image.
    linked = {path.parent for path in has_ids if has_ids[path]}
    lone = [path for path in has_ids if not has_ids[path] and path.parent in linked]
    refusals |= {path: NoTracksError(f"{path}: {_LONE}") for path in lone}
    files = [path for path in files if path not in lone]
    names = ", ".join(path.name for path in list(refusals)[:_NAMED])
    more = f" and {len(refusals) - _NAMED} more" * (len(refusals) > _NAMED)
    note = f"No tracks were found in {names}{more}." if refusals else ""
    if doubtful := [error for path, error in refusals.items() if _may_be_data(path)]:
        warn(DataWarning(f"{note} For instance, {doubtful[0]}"))
    return files, note, {path for path in has_ids if path.suffix.lower() in _SIDE_FILES}


def _may_be_data(path: Path) -> bool:
    return path.suffix.lower() in _USUAL | _OTHER_DATA


def _check(path: Path, request: Request) -> bool:
    if path.name.startswith("~$"):
        raise NoTracksError("This is the lock file of a spreadsheet that is open.")
    return check_source(Source(path, request.encoding), request)


class Likeness(NamedTuple):
    """Enough of a file's tracks to know a copy of them, and what they can be pooled with."""

    outline: Outline
    marks: np.ndarray

    @classmethod
    def of(cls, tracks: Trajectories) -> Self:
        """Describe the tracks, and take their fingerprints."""
        return cls(Outline.of(tracks), fingerprints(tracks.values, tracks.lengths, 3))


def unwanted_among(files: list[Path], optional: set[Path], parts: list[Likeness]) -> dict[int, str]:
    """Warn of each copy, and each optional file that does not fit; return the notes by index."""
    first = next((index for index, file in enumerate(files) if file not in optional), None)
    notes = {}
    for index, part in enumerate(parts):
        try:
            with reading(f"{files[first or 0]} and {files[index]}"):
                check_compatible([parts[first or 0].outline, part.outline])
        except FileFormatError as error:
            if first is None or files[index] not in optional:
                raise
            notes[index] = f"{files[index].name} was left out. {error}"
    rest = {index: part for index, part in enumerate(parts) if index not in notes}
    for copy, original in _copies(rest).items():
        notes[copy] = (
            f"{files[copy]} was left out, as it holds the same tracks as {files[original]}."
        )
    for note in notes.values():
        warn(DataWarning(note))
    return notes


def _copies(parts: dict[int, Likeness]) -> dict[int, int]:
    """Find the sets of tracks that repeat another, each with the one that is kept."""
    owners: dict[int, int] = {}
    copies = {}
    for index in sorted(parts, key=lambda index: -parts[index].outline.n_points):
        marks = parts[index].marks.tolist()
        known = [owners[mark] for mark in marks if mark in owners]
        if len(known) > max(_SAME * len(marks), 2):
            copies[index] = known[0]
        else:
            owners |= dict.fromkeys(marks, index)
    return copies
