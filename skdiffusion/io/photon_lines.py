"""Bursts in two lines each, as for H2MM: the arrival times, then the detectors."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.containers.ragged import Ragged
from skdiffusion.io.errors import FileFormatError, parsing
from skdiffusion.io.ledger import Ledger
from skdiffusion.io.photon_stream import seconds_per_tick, traces_of_detectors
from skdiffusion.io.source import Source
from skdiffusion.io.trace_request import TraceRequest

_LOOKED_AT = 10  # lines
_DECIMAL_COMMA = re.compile(r'\d,\d+[ \t;"]')
_MARKS = str.maketrans(',;"', "   ")


def _rows(lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each line that holds any and is no comment, with its number."""
    for number, line in enumerate(lines, 1):
        if (cells := line.translate(_MARKS).split()) and not cells[0].startswith("#"):
            yield number, cells


def is_in_lines(lines: list[str]) -> bool:
    """Tell whether a text begins with pairs of lines of which the second holds single digits."""
    rows = [cells for _, cells in islice(_rows(lines), _LOOKED_AT)]
    return (
        len(rows) > 1
        and len(rows[0]) == len(rows[1])
        and all(re.fullmatch(r"\d[\d.eE+-]*", cell) for cell in rows[0])
        and len(rows[0][-1]) > 1
        # Three numbers are a time and two counts, whose commas may be decimal.
        and max(map(len, rows)) > 3
        and all(re.fullmatch(r"\d(\.0*)?", cell) for row in rows[1::2] for cell in row)
        and not _DECIMAL_COMMA.search("".join(lines[:_LOOKED_AT]))
    )


def read_photon_lines(source: Source, request: TraceRequest, ledger: Ledger) -> PhotonTraces:
    """Read a trace from each pair of lines. Unless told otherwise, 0 is donor and 1 acceptor."""
    seconds = seconds_per_tick(request)
    times, detectors = [], []
    with parsing("text file"), source.text() as text:
        rows = _rows(text)
        for number, cells in rows:
            below, labels = next(rows, (number + 1, []))
            if len(labels) != len(cells):
                raise FileFormatError(
                    f"Line {number} has {len(cells)} times, but line {below} has {len(labels)} "
                    "detectors. Copy the file again, or delete that burst."
                )
            times.append(_numbers(cells, number))
            detectors.append(_numbers(labels, below))
    colours = np.concatenate(detectors)
    dyes = request.donor, request.acceptor
    if request.donor is None and request.acceptor is None and np.isin(colours, [0, 1]).all():
        ledger.notes.append("Each pair of lines is a burst, with 0 for donor and 1 for acceptor.")
        dyes = [0], [1]
    return traces_of_detectors(Ragged(times), colours, dyes, seconds, ledger)


def _numbers(cells: list[str], line: int) -> np.ndarray:
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        raise FileFormatError(
            f"Line {line} holds something that is not a number. Correct it, or delete that burst."
        ) from None
