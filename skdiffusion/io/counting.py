"""Tell photon counts from a camera's intensities, by their values, their names and their noise."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skdiffusion.io.trace_files import TraceFile
from skdiffusion.io.trace_table import TraceTable

_CAMERA_NAME = re.compile(r"\ba\.?\s?u\b|\badu\b|\barb|dexc", re.IGNORECASE)
_MEDIAN_SQUARE = 0.455  # of a standard normal
# Variances over those of counting, beyond which the noise is a camera's.
_MOST_EXCESS, _MOST_EXCESS_IF_NAMED, _MOST_EXCESS_OF_ONE_FILE, _LEAST_EXCESS = 2.0, 1.3, 10.0, 0.25
_ENOUGH_PAIRS = 50
# Bursts are brief or change their brightness by this share from bin to bin, and are not bright.
_BURST_BINS, _BURST_CHANGE, _BURST_PHOTONS = 20, 0.35, 1000


class Noise(NamedTuple):
    """How neighbouring bins differ, in squares that average 1 for counts."""

    #: Of their totals. A changing brightness adds to it.
    totals: np.ndarray
    #: Of their colours, given the totals. Switching adds to it.
    colours: np.ndarray
    #: Bursts of a molecule that switches add to both, and so does a camera.
    may_be_bursts: bool

    def excess(self) -> float:
        """Return the variance over that of counting which both kinds show."""
        return min(np.median(self.totals), np.median(self.colours)) / _MEDIAN_SQUARE

    def exceeds(self, limit: float) -> bool:
        """Tell whether the excess is above a limit, by more than so few bins leave open."""
        if self.may_be_bursts or not len(self.colours):
            return False
        return self.excess() > limit * np.exp(8 / np.sqrt(len(self.colours)))

    def falls_short(self) -> bool:
        """Tell whether there is noise, but far less than counting cannot avoid."""
        if len(self.colours) < _ENOUGH_PAIRS:
            return False
        return all(0 < squares.mean() < _LEAST_EXCESS for squares in (self.totals, self.colours))


def why_intensities(files: Sequence[TraceFile]) -> str | None:
    """Return what shows that the files hold intensities; None if they may all be counts."""
    tables = {x.source.path: x.table for x in files if x.table and x.table.is_binned}
    for path, table in tables.items():
        if reason := _by_values(table) or _by_name(table):
            return f"{path}: {reason}"
    if not tables:
        return None
    first, *others = tables
    if reason := _by_noise(list(tables.values()), _MOST_EXCESS):
        return f"{first}{f' and {len(others)} more' * bool(others)}: {reason}"
    for path, table in tables.items() if others else ():
        if reason := _by_noise([table], _MOST_EXCESS_OF_ONE_FILE):
            return f"{path}: {reason}"
    return None


def are_whole(files: Sequence[TraceFile]) -> bool:
    """Tell whether no value of any bin is negative or has a fraction."""
    return not any(_by_values(x.table) for x in files if x.table and x.table.is_binned)


def _by_values(table: TraceTable) -> str | None:
    values = table.colours.values
    wrong = (values < 0) | (values % 1 != 0)
    if not wrong.any():
        return None
    row, column = np.argwhere(wrong)[0]
    return (
        f"Line {table.rows.values[row]} has {values[row, column]:g}, but photon counts are whole "
        "numbers and not negative."
    )


def _by_name(table: TraceTable) -> str | None:
    """Believe a camera's names or units, unless there is enough noise to show counting."""
    name = table.layout.name("donor")
    if _CAMERA_NAME.search(f"{name} {table.layout.unit('donor')}"):
        noise = _noise([table])
        if len(noise.colours) < _ENOUGH_PAIRS or noise.exceeds(_MOST_EXCESS_IF_NAMED):
            return f"Its column {name!r} has the name or the unit of an intensity."
    return None


def _by_noise(tables: Sequence[TraceTable], limit: float) -> str | None:
    noise = _noise(tables)
    if noise.exceeds(limit):
        return f"The noise has {noise.excess():.3g} times the variance of counting photons."
    if noise.falls_short():
        return f"The noise has only {noise.totals.mean():.2g} of the variance of counting photons."
    return None


def _noise(tables: Sequence[TraceTable]) -> Noise:
    donor, acceptor = np.vstack([table.colours.values for table in tables]).astype(float).T
    lengths = np.concatenate([table.rows.lengths for table in tables])
    total = donor + acceptor
    spread = total[1:] * total[:-1] * (donor[1:] + donor[:-1]) * (acceptor[1:] + acceptor[:-1])
    is_pair = np.diff(np.repeat(np.arange(len(lengths)), lengths)) == 0
    first = np.flatnonzero(is_pair & (spread > 0))
    if not len(first):
        return Noise(np.zeros(0), np.zeros(0), False)
    second = first + 1
    sums, changes = total[first] + total[second], np.abs(total[first] - total[second])
    cross = acceptor[first] * donor[second] - acceptor[second] * donor[first]
    # Weighted by itself, the brightness is that of the molecules and not of the dark between them.
    brightness = np.average(sums, weights=sums) / 2
    is_lit = sums >= brightness
    is_unsteady = 2 * changes[is_lit].sum() > _BURST_CHANGE * sums[is_lit].sum()
    is_brief = len(lengths) > 1 and np.median(lengths) < _BURST_BINS
    may_be_bursts = brightness < _BURST_PHOTONS and (is_unsteady or is_brief)
    return Noise(changes**2 / sums, cross**2 * (sums - 1) / spread[first], may_be_bursts)
