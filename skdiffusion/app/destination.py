"""The folder of results: which of its files are ours, and replacing them all or none."""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from skdiffusion.io.output import bytes_of, write_files

_REPORT, _RESULTS = "report.html", "results.json"
#: What every run writes.
EVERY_RUN = (_REPORT, _RESULTS, "figures/")
_REPORT_START = rb'(?s)\s*<!doctype html>.*<link rel="icon" href="data:,">'
_SUMMARY_START = rb"file,model,state"
# Release 0.1.0 did not list its tables. Each is known by its header.
_UNLISTED = {
    "tracks.csv": rb"track,.*,own_diffusion",
    "steps.csv": rb"track,.*,state,(.*,)?length_unit\n",
    "potential.csv": rb"distance .*,potential \(kT\),",
    "paths.csv": rb"trace,time \(s\),donor,acceptor,distance",
}
_ELSEWHERE = "or give --output another folder."


def _starts_with(path: Path, pattern: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return re.match(pattern, stream.read(4096)) is not None


def _checksum(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _results_in(folder: Path) -> dict[str, Any]:
    """Return a folder's results.json, if it is ours."""
    try:
        results = json.loads((folder / _RESULTS).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return results if isinstance(results, dict) and "skdiffusion_version" in results else {}


def _files_of(folder: Path, results: dict[str, Any]) -> set[Path]:
    """Return the files that a run wrote into a folder, less those changed since."""
    if not results:
        return set()
    if isinstance(listed := results.get("outputs"), dict):
        inside = (name for name in listed if not Path(name).anchor and ".." not in Path(name).parts)
        names = [name for name in inside if _checksum(folder / name) == (listed[name] or "")]
    else:
        names = [name for name, header in _UNLISTED.items() if _starts_with(folder / name, header)]
    if _starts_with(folder / _REPORT, _REPORT_START):
        names.append(_REPORT)
    return {folder / name for name in (_RESULTS, *names)}


def our_files(output: Path) -> set[Path]:
    """Return what the last run wrote, with the folders of ``--separate``."""
    files = _files_of(output, _results_in(output))
    for folder in output.glob("[0-9]*-*"):
        results = _results_in(folder)
        if "--separate" in str(results.get("command")).split():
            files |= _files_of(folder, results)
    if _starts_with(output / "files.csv", _SUMMARY_START):
        files.add(output / "files.csv")
    return files


def check_output(output: Path, inputs: Iterable[Path], names: Iterable[str]) -> None:
    """Refuse a folder in which these names cannot be written, or would replace other files.

    A name that ends in a slash is a folder, whose files are not known yet.
    """
    names, ours = list(names), our_files(output)
    targets = {output / name for name in names if not name.endswith("/")}
    folders = {output / name for name in names if name.endswith("/")}
    replaced = {path.resolve() for path in ours | targets}
    for path in inputs:
        if path.resolve() in replaced:
            raise ValueError(f"The results would overwrite {path}. Give --output another folder.")
    for path in sorted(targets - ours):
        if os.path.lexists(path):
            raise ValueError(
                f"The results would overwrite {path}, which skdiffusion did not write, or which "
                f"was changed since. Move it, {_ELSEWHERE}"
            )
    for folder in sorted(folders - {path.parent for path in ours}):
        if any(folder.glob("[!.]*")):
            raise ValueError(
                f"{folder} holds files that skdiffusion did not write, which the results could "
                f"overwrite. Move it, {_ELSEWHERE}"
            )
    _check_writable({output, *folders, *(path.parent for path in ours | targets)}, ours)


def _check_writable(folders: set[Path], files: set[Path]) -> None:
    for folder in sorted(folders):
        existing = next(filter(os.path.lexists, (folder, *folder.absolute().parents)))
        if not existing.is_dir():
            raise ValueError(
                f"{existing} is a file, where a folder is needed. Move it, {_ELSEWHERE}"
            )
        try:
            tempfile.TemporaryFile(dir=existing).close()
        except OSError as error:
            raise ValueError(
                f"Nothing can be written to {existing} ({error.strerror}). Change its permissions, "
                f"{_ELSEWHERE}"
            ) from None
    for path in sorted(files):
        try:
            path.open("r+b").close()
        except OSError as error:
            raise ValueError(
                f"{path} cannot be replaced ({error.strerror}). Close any program that has it "
                f"open, make it writable, {_ELSEWHERE}"
            ) from None


def replace_results(output: Path, contents: dict[str, str | bytes]) -> None:
    """Write a run's files in place of the last run's.

    Each results.json gets the checksums of the tables and figures beside it.
    """
    check_output(output, [], contents)
    files = {name: bytes_of(content) for name, content in contents.items()}
    for name in (name for name in contents if name.endswith(_RESULTS)):
        folder = name.removesuffix(_RESULTS)
        outputs = {
            other.removeprefix(folder): hashlib.sha256(data).hexdigest()
            for other, data in files.items()
            if other.startswith(folder) and not other.endswith((_REPORT, _RESULTS))
        }
        results = json.loads(contents[name]) | {"outputs": outputs}
        files[name] = bytes_of(json.dumps(results, indent=2, ensure_ascii=False) + "\n")
    old = (path.relative_to(output).as_posix() for path in our_files(output))
    write_files(output, files, remove=[name for name in old if name not in contents])
