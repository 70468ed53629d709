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


def bytes_of(content: str | bytes) -> bytes:
    """Return what a file with this content holds."""
    return content.encode(errors="replace") if isinstance(content, str) else content


def write_files(
    directory: str | os.PathLike[str],
    contents: Mapping[str, str | bytes],
    remove: Iterable[str] = (),
) -> None:
    """Write files by relative path into a directory. After a failure, nothing has changed."""
    folder, names = Path(directory), [*contents, *remove]
    for name in contents:
        if (folder / name).is_dir():
            raise IsADirectoryError(f"Cannot write {folder / name}: a folder has that name.")
    # Unlike a temporary directory, a plain one passes on the folder's group and permissions.
    staging = folder / f".writing-{uuid.uuid4().hex}"
    with _signals_deferred(), folder_made(folder), ExitStack() as cleanup:
        staging.mkdir()
        cleanup.callback(shutil.rmtree, staging, ignore_errors=True)
        for number, content in enumerate(contents.values()):
            (staging / str(number)).write_bytes(bytes_of(content))
        # A single file is replaced in one step, and needs no copy to fall back on.
        old = [name for name in names if os.path.lexists(folder / name) and len(names) > 1]
        moves = [(folder / name, staging / "old" / name) for name in old]
        moves += [(staging / str(number), folder / name) for number, name in enumerate(contents)]
        try:
            _move_all_or_none(moves)
        except OSError as error:
            if any(os.path.lexists(staging / "old" / name) for name in old):
                cleanup.pop_all()
                raise OSError(
                    f"Writing to {folder} failed ({error}), and so did putting the old files "
                    f"back. Move them back from {staging / 'old'}."
                ) from error
            raise
        finally:
            _remove_empty_folders(folder, [folder / name for name in names])


@contextmanager
def folder_made(folder: Path) -> Iterator[None]:
    """Make a folder and its parents. If the block fails, remove those that are new and empty."""
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    with ExitStack() as undo:
        undo.callback(_remove_if_empty, new)
        folder.mkdir(parents=True, exist_ok=True)
        yield
        undo.pop_all()


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    with ExitStack() as undo:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            undo.callback(target.rename, source)
        undo.pop_all()


def _remove_empty_folders(root: Path, paths: list[Path]) -> None:
    parents = {parent for path in paths for parent in path.parents if root in parent.parents}
    _remove_if_empty(parents)


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold back Ctrl-C and requests to stop, so that old and new files are never left mixed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    previous = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is not None  # one set outside Python cannot be restored
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
