"""Write files whole or not at all, and keep text as text in spreadsheets."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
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
    """Write files by relative path into a directory. Nothing changes until all are complete."""
    folder = Path(directory)
    for name in contents:
        if (folder / name).is_dir():
            raise IsADirectoryError(f"Cannot write {folder / name}: a folder has that name.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as staging:
        for number, content in enumerate(contents.values()):
            data = content.encode(errors="replace") if isinstance(content, str) else content
            Path(staging, str(number)).write_bytes(data)
        with _interrupts_deferred():
            for number, name in enumerate(contents):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                Path(staging, str(number)).replace(folder / name)
            for name in remove:
                (folder / name).unlink(missing_ok=True)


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
