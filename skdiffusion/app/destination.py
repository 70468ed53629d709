"""The folder of results: which of its files are ours, and replacing them all or none."""

import json
import tempfile
from collections.abc import Iterable
from pathlib import Path

from skdiffusion.io.output import write_files

_RESULTS = "results.json"
# Release 0.1.0 did not list its files. Each is known by words in how it begins.
_UNLISTED = {
    "report.html": b"<!doctype html>",
    "tracks.csv": b"own_diffusion",
    "steps.csv": b"probability_0",
    "potential.csv": b"distance",
    "paths.csv": b"trace",
}


def _start_of(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as stream:
        return stream.readline(4096)


def _run_in(folder: Path) -> tuple[set[Path], str]:
    """Return the files that an earlier run wrote into a folder, and its command."""
    try:
        results = json.loads((folder / _RESULTS).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return set(), ""
    if not (isinstance(results, dict) and "skdiffusion_version" in results):
        return set(), ""
    known = [name for name, words in _UNLISTED.items() if words in _start_of(folder / name)]
    paths = {folder / name for name in (_RESULTS, *results.get("files", known))}
    inside = {path for path in paths if folder.resolve() in path.resolve().parents}
    return {path for path in inside if path.is_file()}, str(results.get("command"))


def our_files(output: Path) -> set[Path]:
    """Return what the last run wrote, with the folders of ``--separate``."""
    files = _run_in(output)[0]
    if _start_of(output / "files.csv").startswith(b"file,model,state"):
        runs = map(_run_in, output.glob("[0-9]*-*"))
        files = files.union(
            [output / "files.csv"], *(own for own, line in runs if "--separate" in line)
        )
    return files


def check_output(output: Path, inputs: Iterable[Path], names: Iterable[str]) -> None:
    """Refuse a folder in which these names cannot be written, or would replace other files."""
    existing = next(folder for folder in (output, *output.absolute().parents) if folder.exists())
    if not existing.is_dir():
        raise ValueError(f"{existing} is a file. Give --output a folder.")
    ours, targets = our_files(output), {output / name for name in names}
    replaced = {path.resolve() for path in ours | targets}
    for path in inputs:
        if path.resolve() in replaced:
            raise ValueError(f"The results would overwrite {path}. Give --output another folder.")
    for path in sorted(targets - ours):
        if path.exists():
            raise ValueError(
                f"The results would overwrite {path}, which skdiffusion did not write. Move it, or "
                "give --output another folder."
            )
    try:
        tempfile.TemporaryFile(dir=existing).close()
        for path in ours:
            path.open("r+b").close()
    except OSError as error:
        raise ValueError(
            f"The results cannot be written to {output} ({error.strerror}: {error.filename}). "
            "Close any program that has them open, or give --output another folder."
        ) from None


def replace_results(output: Path, contents: dict[str, str | bytes]) -> None:
    """Write a run's files in place of the last run's. Each results.json lists those beside it."""
    check_output(output, [], contents)
    listed = dict(contents)
    for name in (name for name in contents if name.endswith(_RESULTS)):
        folder = name.removesuffix(_RESULTS)
        files = [other.removeprefix(folder) for other in contents if other.startswith(folder)]
        results = json.loads(contents[name]) | {"files": files}
        listed[name] = json.dumps(results, indent=2, ensure_ascii=False) + "\n"
    old = (path.relative_to(output).as_posix() for path in our_files(output))
    write_files(output, listed, remove=[name for name in old if name not in contents])
