"""Write files whole or not at all, and keep text as text in spreadsheets."""

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

# A spreadsheet runs a cell that starts with one of these. The apostrophe is in the list so that
# the escape can be undone.
_NEEDS_ESCAPE = ("=", "+", "-", "@", "\t", "\r", "'")


def escape_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(value, str) and (value.startswith(_NEEDS_ESCAPE) or value.lstrip()[:1] == "="):
        return "'" + value
    return value


def csv_text(table: pd.DataFrame) -> str:
    """Return a table as CSV, without its index, that is safe to open in a spreadsheet."""
    text = table.select_dtypes(exclude=["number", "bool"])
    escaped = table.assign(**{name: text[name].astype(object).map(escape_cell) for name in text})
    return escaped.rename(columns=escape_cell).to_csv(index=False, lineterminator="\n")


def write_files(
    directory: str | os.PathLike[str],
    contents: Mapping[str, str | bytes],
    remove: Iterable[str] = (),
) -> None:
    """Write files by relative path into a directory. After a failure, nothing has changed."""
    folder = Path(directory)
    for name in contents:
        if (folder / name).is_dir():
            raise IsADirectoryError(f"Cannot write {folder / name}: a folder has that name.")
    folder.mkdir(parents=True, exist_ok=True)
    # Unlike a temporary directory, a plain one passes on the folder's group and permissions.
    staging = folder / f".writing-{uuid.uuid4().hex}"
    staging.mkdir()
    try:
        for number, content in enumerate(contents.values()):
            data = content.encode(errors="replace") if isinstance(content, str) else content
            (staging / str(number)).write_bytes(data)
        old = [folder / name for name in (*contents, *remove) if os.path.lexists(folder / name)]
        moves = [(path, staging / f"old-{number}") for number, path in enumerate(old)]
        moves += [(staging / str(number), folder / name) for number, name in enumerate(contents)]
        with _interrupts_deferred():
            try:
                _move_all_or_none(moves)
            finally:
                _remove_empty_folders(folder, [path for move in moves for path in move])
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    with ExitStack() as undo:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            undo.callback(target.rename, source)
        undo.pop_all()


def _remove_empty_folders(root: Path, paths: list[Path]) -> None:
    parents = {parent for path in paths for parent in path.parents if root in parent.parents}
    for parent in sorted(parents, reverse=True):
        with suppress(OSError):
            parent.rmdir()


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold back Ctrl-C, so that old and new files are never left mixed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if received:
        signal.raise_signal(signal.SIGINT)
