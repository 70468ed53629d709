"""The one error that readers raise, and the limits that they keep."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

MAX_BYTES = 16 * 2**30  # of a file, or of an array in it, once uncompressed
MAX_COMPRESSION = 250  # tables of numbers shrink less than 20-fold
MAX_LINE = 2**20  # characters
MAX_COLUMNS = 5000
MAX_DEPTH = 64  # of XML elements, of structs, and of Parquet's columns


class FileFormatError(ValueError):
    """A file cannot be read as it is. The message names the file, the cause and the remedy.

    Attributes
    ----------
    argument : str or None
        The argument of the reader that the error concerns, if there is one.

    Examples
    --------
    >>> from skdiffusion import FileFormatError
    >>> issubclass(FileFormatError, ValueError)
    True
    """

    def __init__(self, *args: object, argument: str | None = None) -> None:
        super().__init__(*args)
        self.argument = argument


class NoTracksError(FileFormatError):
    """A file is of another kind, so that in a folder it is passed over."""


class NoRowsError(FileFormatError):
    """A table is only a header, so that in a workbook its sheet is passed over."""

    def __init__(self) -> None:
        super().__init__("The table has a header but no rows of numbers. Export it again.")


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before whatever goes wrong with its content."""
    try:
        yield
    except (FileNotFoundError, PermissionError):
        raise
    except ValueError as error:
        argument = error.argument if isinstance(error, FileFormatError) else None
        kind = NoTracksError if isinstance(error, NoTracksError) else FileFormatError
        raise kind(f"{path}: {error}", argument=argument) from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Report any failure of a parser as a damaged file: no library lists all that it may raise."""
    try:
        yield
    except (FileFormatError, FileNotFoundError, PermissionError):
        raise
    except BaseException as error:
        # A parser written in Rust panics with something that is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise FileFormatError(
            f"This {kind} is damaged or cut short ({detail}). Copy or export it again."
        ) from error


def check_depth(depth: int, what: str) -> None:
    """Refuse what nests without end."""
    if depth > MAX_DEPTH:
        raise FileFormatError(f"{what} nests deeper than the limit of {MAX_DEPTH} levels.")


def check_width(n_columns: int, what: str) -> None:
    """Refuse a table with a column for every point."""
    if n_columns > MAX_COLUMNS:
        raise FileFormatError(
            f"{what} has more than the limit of {MAX_COLUMNS} columns. A table needs one row per "
            "point."
        )


def check_size(n_bytes: int, what: str) -> None:
    """Refuse what could not be held in memory."""
    if n_bytes > MAX_BYTES:
        raise FileFormatError(
            f"{what} is larger than the limit of {MAX_BYTES >> 30} GiB. Split it into several "
            "files; read_tracks_distributed can hold them on a cluster."
        )
