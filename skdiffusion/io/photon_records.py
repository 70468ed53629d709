"""Photons from the raw records of PicoQuant's and Becker & Hickl's counters."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.io.errors import FileFormatError, parsing
from skdiffusion.io.ledger import Ledger
from skdiffusion.io.notes import Advice
from skdiffusion.io.photon_stream import colours_of, count_detectors, traces_of_stream
from skdiffusion.io.source import Source
from skdiffusion.io.trace_request import TraceRequest

#: tttrlib's name for each kind of source.
CONTAINERS = {"ptu": "PTU", "ht3": "HT3", "spc": "SPC-130"}
_RECORD_BYTES = 4
_UNWRITTEN = bytes(4 * _RECORD_BYTES)
_LONGEST_HEADER = 2**24
# Where an .ht3 header counts its inputs, its bytes without them, and those of each.
_HT3_INPUTS, _HT3_HEADER, _HT3_INPUT, _MOST_INPUTS = 664, 720, 20, 64
_TICKS = (1e-13, 1e-2)  # seconds
_PATIENCE, _BYTES_PER_SECOND = 30, 1e6


class Records(NamedTuple):
    """The photons of a file."""

    times: np.ndarray  # in seconds
    detectors: np.ndarray
    n_markers: int


def load_records(source: Source) -> Records:
    """Decode a file, and check it against its header."""
    if find_spec("tttrlib") is None:
        raise FileFormatError(
            "PicoQuant's and Becker & Hickl's files need tttrlib. Install it with: "
            "pip install 'skdiffusion[photons]'"
        )
    with parsing(f".{source.kind} file"), TemporaryDirectory() as folder:
        path = source.path.absolute()
        with source.binary() as stream:
            _check_start(stream.read(_LONGEST_HEADER), source.kind)
            stream.seek(max(stream.seek(0, os.SEEK_END) - len(_UNWRITTEN), 0))
            if stream.read() == _UNWRITTEN:  # each would pass for a photon
                raise ValueError("it ends in empty records")
            # tttrlib takes only a name, and on Windows only a plain one.
            if source.is_gzipped or not str(path).isascii():
                stream.seek(0)
                with (path := Path(folder, f"records.{source.kind}")).open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
        size = path.stat().st_size
        decoded = _decode(path, CONTAINERS[source.kind], Path(folder, "decoded.npz"), size)
        n_records, rest = divmod(size - int(decoded["start"]), _RECORD_BYTES)
        if rest or n_records < 0:
            raise ValueError("it ends inside a record")
        # A program that was stopped leaves the number at 0.
        if decoded["n_records"] not in (0, n_records):
            raise ValueError(f"it has {n_records:,} of {decoded['n_records']:,} records")
        if not _TICKS[0] < decoded["tick"] < _TICKS[1]:
            raise ValueError(f"its clock ticks every {decoded['tick']:g} s")
        is_photon = decoded["types"] == 0
        ticks = decoded["ticks"][is_photon]
        if (ticks[1:] < ticks[:-1]).any():
            raise ValueError("its clock runs backwards")
    if not len(ticks):
        raise FileFormatError("It holds no photons. Leave it out.")
    detectors = decoded["detectors"][is_photon]
    return Records(ticks * decoded["tick"], detectors, int((~is_photon).sum()))


def _check_start(start: bytes, kind: str) -> None:
    """Refuse what tttrlib would read without end, or as something else."""
    if kind == "ptu" and b"Header_End" not in start:
        raise ValueError("its header has no end")
    if kind == "ht3":
        n_inputs = int.from_bytes(start[_HT3_INPUTS : _HT3_INPUTS + 4], "little")
        if not 0 < n_inputs <= _MOST_INPUTS or len(start) < _HT3_HEADER + _HT3_INPUT * n_inputs:
            raise ValueError("its header is not whole")
    if kind == "spc" and (len(start) < _RECORD_BYTES or start[3] < 0x80):
        raise FileFormatError(
            "It does not begin as the 32-bit records of an SPC-130 or its successors do. If it is "
            "from another card, convert it to Photon-HDF5 with phconvert."
        )


def _decode(path: Path, container: str, output: Path, size: int) -> dict[str, np.ndarray]:
    """Run tttrlib in a process of its own, since a damaged file can crash it."""
    script = Path(__file__).with_name("photon_decoder.py")
    try:
        result = subprocess.run(
            [sys.executable, "-P", script, path, container, output],
            capture_output=True,
            stdin=subprocess.DEVNULL,
            timeout=_PATIENCE + size / _BYTES_PER_SECOND,
        )
    except subprocess.TimeoutExpired:
        raise ValueError("tttrlib finds no end to it") from None
    if result.returncode:
        said = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(f"tttrlib fails on it{': ' * bool(said)}{said}")
    with np.load(output, allow_pickle=False) as arrays:
        return dict(arrays)


def read_photon_records(source: Source, request: TraceRequest, ledger: Ledger) -> PhotonTraces:
    """Read the stream of the dyes' detectors."""
    times, detectors, n_markers = load_records(source)
    ledger.count("markers", n_markers)
    ledger.notes.append(
        "All photons are taken as excited by the donor's laser. If lasers alternate, convert the "
        "file to Photon-HDF5 with phconvert, which records when."
    )
    dyes = request.donor, request.acceptor
    if request.donor is None and request.acceptor is None:
        present = list(count_detectors(detectors))
        if len(present) == 2:
            fact = f"Detector {present[0]} is taken as donor, and {present[1]} as acceptor."
            ledger.warn(Advice(fact, "Give {donor} and {acceptor} to settle it."), "donor")
            dyes = present[:1], present[1:]
    is_donor, is_acceptor = colours_of(detectors, *dyes, ledger)
    kept = is_donor | is_acceptor
    return traces_of_stream(times[kept], is_acceptor[kept], request, ledger)
