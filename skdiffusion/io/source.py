"""The one way into a file: what kind it is, and its text in whatever encoding."""

import codecs
import gzip
import io
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any, Self
from zipfile import ZipFile

import h5py
import numpy as np

from skdiffusion.io.errors import (
    MAX_COMPRESSION,
    MAX_LINE,
    FileFormatError,
    NoTracksError,
    check_size,
    parsing,
)

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

SUFFIXES = {".csv", ".tsv", ".txt", ".xml", ".mat", ".trc", ".gz", ".h5", ".hdf5"}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_FOREIGN = {
    (b"\xd0\xcf\x11\xe0",): "an old or encrypted workbook. Save it as CSV, or as plain .xlsx",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a pickle, which could run code and is never opened. Save its table as CSV or Parquet"
    ),
    (b"II*\0", b"MM\0*", b"\x89PNG", b"\xff\xd8\xff"): "an image. Track it first",
    (b"%PDF",): "a PDF document",
}
_SIGNATURES = {
    b"PK\x03\x04": "zip",
    b"PAR1\x15": "parquet",
    b"\x93NUMPY": "npy",
    b"PQTTTR\0": "ptu",
    b"HydraHarp\0": "ht3",
}
_FALLBACK = "skdiffusion-latin-1"


def _as_latin_1(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error(_FALLBACK, _as_latin_1)


def _has_usual_suffix(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def expand_paths(paths: Paths, is_wanted: Callable[[Path], bool] = _has_usual_suffix) -> list[Path]:
    """List the files that paths and wildcards name; a folder stands for its wanted files."""
    if hasattr(paths, "columns"):
        raise TypeError("Expected files, not a table. Convert it with Trajectories.from_dataframe.")
    files = []
    given = map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths)
    for path in (match for pattern in given for match in _matches(pattern)):
        if path.is_dir():
            inside = (item for item in sorted(path.iterdir()) if not item.name.startswith("."))
            found = [item for item in inside if item.is_file() and is_wanted(item)]
            if not found:
                raise NoTracksError(f"{path}: This folder holds no data files.")
            files += found
        else:
            files.append(path)
    if not files:
        raise ValueError("Give at least one file.")
    if len({file.resolve() for file in files}) < len(files):
        raise ValueError("The same file is given twice, which would count its data twice.")
    return files


def _matches(path: Path) -> list[Path]:
    """Expand wildcards, which Windows' shells leave to the program."""
    if not re.search(r"[*?[]", str(path)) or os.path.lexists(path):
        return [path]
    root = Path(path.anchor)
    return sorted(root.glob(str(path.relative_to(root)))) or [path]


def short_names(files: list[Any]) -> list[str]:
    """Name files by their last part if that keeps them apart, or else by their whole path."""
    names = [Path(file).name for file in files]
    return names if len(set(names)) == len(names) else [str(file) for file in files]


class Source:
    """A file, gzipped or not.

    By its content, ``kind`` is "table", "xml", "workbook", "parquet", "mat", "npy", "npz",
    "picasso", "hdf5", "ptu" or "ht3". Only "spc" has no signature, and is known by its suffix.
    """

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        if not path.is_file():
            raise FileNotFoundError(f"{path}: There is no such file.")
        self.path, self.size = path, path.stat().st_size
        check_size(self.size, "The file")
        with path.open("rb") as stream:
            self.is_gzipped = stream.read(2) == b"\x1f\x8b"
        with parsing("file"), self._open() as stream:
            start = stream.read(2**16)
        is_spc = path.name.lower().removesuffix(".gz").endswith(".spc")
        self.kind = "spc" if is_spc else _binary_kind(start) or ""
        self.holds_photons = self.kind in ("ptu", "ht3", "spc")
        if self.kind == "zip":
            self.kind = self._kind_of_archive()
        elif self.kind == "hdf5":
            self.kind = self._kind_of_hdf5()
        elif not self.kind:
            self.encoding = _encoding(start, encoding)
            text = start.decode(self.encoding, errors="ignore").lstrip("\ufeff \t\r\n")
            if not text:
                raise FileFormatError("The file is empty. Export it again.")
            if len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) > 2 + len(text) / 20:
                raise FileFormatError(
                    "This is neither text nor a workbook, Parquet, NumPy, MAT, HDF5 or PicoQuant "
                    "file."
                )
            self.kind = "xml" if re.match(r"<[?!\w]", text) else "table"

    def _open(self) -> IO[bytes]:
        return gzip.open(self.path) if self.is_gzipped else self.path.open("rb")  # type: ignore[return-value]

    def _kind_of_archive(self) -> str:
        with parsing("workbook or archive"), self.binary() as stream, ZipFile(stream) as archive:
            names = archive.namelist()
            size = sum(member.file_size for member in archive.infolist())
        is_workbook = "xl/workbook.xml" in names
        if not is_workbook and not all(name.endswith(".npy") for name in names):
            raise NoTracksError(
                "This is an archive, or a spreadsheet other than .xlsx. Save it as CSV, or "
                "unpack it."
            )
        self.check_expansion(size, "save its table as CSV" if is_workbook else "save it unpacked")
        return "workbook" if is_workbook else "npz"

    def _kind_of_hdf5(self) -> str:
        with parsing("HDF5 file"), self.binary() as stream, h5py.File(stream) as file:
            names = set(file)
        self.holds_photons = any(name.startswith("photon_data") for name in names)
        if names >= {"objects", "tracks"}:
            raise NoTracksError("This is btrack's HDF5 file. Export its tracks as CSV.")
        return "picasso" if "locs" in names else "hdf5"

    def check_expansion(self, n_bytes: int, remedy: str = "unpack it first") -> None:
        """Stop a small file that unpacks without end."""
        check_size(n_bytes, "Unpacked, the file")
        if n_bytes > max(MAX_COMPRESSION * self.size, 2**25):
            raise FileFormatError(
                f"The file unpacks to more than the limit of {MAX_COMPRESSION} times its size. "
                f"If that is right, {remedy}."
            )

    def binary(self) -> IO[bytes]:
        """Open the content for random access."""
        if not self.is_gzipped:
            return self._open()
        content = io.BytesIO()
        with self._open() as stream:
            while block := stream.read(2**20):
                self.check_expansion(content.tell() + content.write(block))
        content.seek(0)
        return content

    def text(self) -> "Text":
        """Open the content as text. Bytes that are not valid in its encoding count as Latin-1."""
        errors = "strict" if self.encoding.startswith(("utf-16", "utf-32")) else _FALLBACK
        return Text(self, io.TextIOWrapper(self._open(), self.encoding, errors))


class Text:
    """A stream of text with plain line ends, which keeps the limits."""

    def __init__(self, source: Source, stream: IO[str]) -> None:
        self._source, self._stream = source, stream
        self._n_characters = 0
        #: What follows the last line end read.
        self.last_line = ""

    def read(self, size: int = MAX_LINE) -> str:
        """Return up to ``size`` characters."""
        return self._checked(self._stream.read(size))

    def readline(self) -> str:
        """Return the next line."""
        return self._checked(self._stream.readline(MAX_LINE + 1))

    def _checked(self, text: str) -> str:
        self._n_characters += len(text)
        self._source.check_expansion(self._n_characters)
        # A NUL would silently end a number in pandas' parser; the other two are stray markers.
        text = text.replace("\0", "\ufffd").replace("\x1a", " ").replace("\ufeff", " ")
        start = text.rfind("\n") + 1
        self.last_line = text[start:] if start else self.last_line[-MAX_LINE:] + text
        if len(self.last_line) > MAX_LINE and self._source.kind != "xml":
            raise FileFormatError(
                f"A line is longer than the limit of {MAX_LINE} characters. A table needs one "
                "row per line."
            )
        return text

    def __iter__(self) -> Any:
        return iter(self.readline, "")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stream.close()


class CountedLines:
    """The rest of a text as UTF-8, which pandas parses, and in which lines are quick to count."""

    def __init__(self, text: Text) -> None:
        self._text, self.count = text, 0

    def read(self, size: int = MAX_LINE) -> bytes:
        """Return up to ``size`` characters."""
        block = self._text.read(size).encode()
        self.count += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        return block

    def __iter__(self) -> Any:
        return iter(self.read, b"")


def _binary_kind(start: bytes) -> str | None:
    for signatures, what in _FOREIGN.items():
        if start.startswith(signatures):
            raise NoTracksError(f"This is {what}.")
    if start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI"):
        return "mat"
    if b"\x89HDF" in (start[:4], start[512:516]):
        return "hdf5"
    return next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None)


def _encoding(start: bytes, requested: str | None) -> str:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    for name, half in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[:200:2])):
        if half.count(0) > 0.8 * len(half) and start[:200].count(0) < 1.2 * len(half):
            return name
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", start)
    name = requested or (declared[1].decode() if declared else "utf-8")
    try:
        b"a".decode(name, errors="ignore")
    except (LookupError, UnicodeError):
        raise FileFormatError(
            f"The encoding {name!r} is unknown. Give encoding=.", argument="encoding"
        ) from None
    name = codecs.lookup(name).name
    if name.startswith(("utf-16", "utf-32")):  # the bytes have just said otherwise
        return "utf-8"
    return name
