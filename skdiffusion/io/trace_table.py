"""The columns of a table of FRET traces, be they counts, intensities or single photons."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.containers.checks import same_interval
from skdiffusion.containers.ragged import Ragged, offsets_from_lengths
from skdiffusion.io.array_table import AnyTable
from skdiffusion.io.delimited import Layout
from skdiffusion.io.errors import FileFormatError, NoRowsError, NoTracksError
from skdiffusion.io.ledger import Ledger
from skdiffusion.io.notes import Advice
from skdiffusion.io.roles import find_roles, is_by_position, named_columns
from skdiffusion.io.timing import clock_of
from skdiffusion.io.trace_request import TraceRequest

ROLES = {
    "time": ("time", "t", "timestamp", "timestamps", "macrotime", "arrivaltime"),
    "donor": ("donor", "idd", "donorcounts", "green", "ddexcrw", "demdexc", "donorintensity", "dd"),
    "acceptor": (
        *("acceptor", "ida", "acceptorcounts", "red"),
        *("adexcrw", "aemdexc", "acceptorintensity", "da"),
    ),
    "is_acceptor": ("isacceptor",),
    "detector": ("detector", "detectors", "channel", "color", "colour"),
    "trace": ("trace", "traceid", "molecule", "burst", "burstid", "moleculeid"),
    # The acceptor under its own laser.
    "direct": ("direct", "iaa", "aaexcrw", "aemaexc", "aa"),
    "donor_background": ("ddexcbg",),
    "acceptor_background": ("adexcbg",),
    "direct_background": ("aaexcbg",),
    "frame": ("frame",),
}
_TEXT_ROLES = {"trace", "detector", "is_acceptor"}
_HINT = (
    "Name the columns, as in columns=['time', 'donor', 'acceptor'] for bins or frames, or "
    "columns=['time', 'detector'] for single photons (--columns)."
)


@dataclass
class TraceTable:
    """The wanted columns, with the rows of each trace together."""

    columns: dict[str, Any]
    #: The line of each row, by trace.
    rows: Ragged
    layout: Layout
    #: The lines above the numbers.
    title: list[str] = field(default_factory=list)
    #: The width of a bin in seconds, if it is stated beside the table.
    dt: float | None = None

    @property
    def is_binned(self) -> bool:
        """Whether a row is a bin or frame, and not a photon."""
        return "donor" in self.columns

    @property
    def colours(self) -> Ragged:
        """A row of donor and acceptor for each bin."""
        pair = [self.columns["donor"], self.columns["acceptor"]]
        return self.rows.with_values(np.column_stack(pair))

    def check_filled(self, role: str) -> None:
        """Refuse a column that lacks a number."""
        if role in self.columns and not (is_finite := np.isfinite(self.columns[role])).all():
            line = self.rows.values[is_finite.argmin()]
            raise FileFormatError(f"Line {line} has no number for the {role}. Fill it in.")

    def check_steps(self, bins: np.ndarray, what: str) -> None:
        """Refuse bins that are missing or out of order."""
        breaks = (np.diff(bins) != 1) & (np.diff(self.rows.owners) == 0)
        if breaks.any():
            raise FileFormatError(
                f"The {what} in line {self.rows.values[breaks.argmax() + 1]} does not follow on "
                "from the line before. Give every bin in order, or a 'trace' column to tell traces "
                "apart."
            )

    def bin_width(self, request: TraceRequest, ledger: Ledger, is_camera: bool = False) -> float:
        """Return the seconds per bin, from the times or the caller."""
        width = self.dt
        if "time" in self.columns:
            times = self.columns["time"]
            bins, step, doubt = clock_of(None, times, self.rows.owners, has_camera=True)
            if bins is None:
                raise FileFormatError(
                    "The times are not multiples of one width of bin. If the bins do have one "
                    "width, delete the column of times and give dt=."
                )
            if doubt:
                ledger.warn(doubt)
            self.check_steps(bins, "time")
            seconds = request.seconds(self.layout.unit("time"))
            if seconds is None and request.dt is None and width is None:
                seconds = self._usual_unit(step, ledger, is_camera)
            width = step * seconds if step and seconds else width
        if request.dt and width and not same_interval(request.dt, width):
            ledger.warn(f"dt={request.dt:g} s replaces the file's bins of {width:g} s.", "dt")
        if (width := request.dt or width) is None:
            remedy = "dt=, or time_unit=" if "time" in self.columns else "dt=, in seconds"
            raise FileFormatError(
                f"It does not say how wide a bin is. Give {remedy}.", argument="dt"
            )
        return width

    def _usual_unit(self, step: float | None, ledger: Ledger, is_camera: bool) -> float | None:
        """Guess the seconds per unit of times that state none, where there is a custom."""
        remedy = "Give {time_unit} or {dt} to settle it."
        if not (self.columns["time"] % 1).any():
            if self.layout.header or (is_camera and step == 1):  # those may count frames
                return None
            ledger.warn(Advice("Times without a unit were taken as ms.", remedy), "time_unit")
            return 1e-3
        if is_camera and step and step < 1 and not self.layout.unit("time"):
            ledger.notes.append(Advice("Times without a unit were taken as seconds.", remedy))
            return 1.0
        return None


def load_table(table: AnyTable, request: TraceRequest, ledger: Ledger) -> TraceTable:
    """Read one trace, or several if a column tells them apart."""
    named = named_columns(request.columns or (), ROLES)
    layout = _locate(table, named)
    columns, lines, n_notes = table.read(layout, _TEXT_ROLES, request.decimal)
    if not len(lines):
        raise NoRowsError
    if not named and not layout.header:
        if (np.diff(columns["time"]) <= 0).sum() > 0.25 * len(lines):
            raise NoTracksError(f"Its columns have no names, and the first is no time. {_HINT}")
        ledger.notes.append("The columns have no names, and were read as time, donor, acceptor.")
    ledger.count("rows without numbers", n_notes)
    owners = np.zeros(len(lines), dtype=np.int64)
    if "trace" in columns:
        owners = pd.factorize(stripped(columns["trace"]))[0]
    order = np.argsort(owners, kind="stable")
    loaded = TraceTable(
        {role: column[order] for role, column in columns.items()},
        Ragged.from_flat(lines[order], offsets_from_lengths(np.bincount(owners))),
        layout,
        getattr(table, "lines", [])[: layout.lines_before],
    )
    for role in ("time", "donor", "acceptor"):
        loaded.check_filled(role)
    return loaded


def stripped(column: np.ndarray) -> pd.Series:
    """Return a column of labels as text without its padding."""
    return pd.Series(column).fillna("").astype(str).str.strip()


def _is_complete(roles: Any) -> bool:
    has_colour = bool({"detector", "is_acceptor"} & set(roles))
    return {"donor", "acceptor"} <= set(roles) or (
        "time" in roles and has_colour and "donor" not in roles
    )


def _locate(table: AnyTable, named: dict[str, Any]) -> Layout:
    def recognize(header: list[str]) -> dict[str, int] | None:
        positions = find_roles(header, ROLES, named)
        if not positions or not _is_complete(positions):
            return None
        # iSMS also exports channels from which their backgrounds have been subtracted already.
        return {
            role: at
            for role, at in positions.items()
            if role in named
            or not role.endswith("_background")
            or _is_raw(header, positions.get(role.removesuffix("_background")))
        }

    if not is_by_position(named) and (layout := table.find_header(recognize)):
        return layout
    layout = table.find_numbers()
    if layout is None:
        raise NoTracksError("No table of numbers was found. Is this a file of photons or traces?")
    width = max(at + 1 for row in layout.sample[:20] for at, cell in enumerate(row) if cell.strip())
    if not named and width == 3 and len(table.likely_header()) < 3:
        named = {"time": 0, "donor": 1, "acceptor": 2}
    if not (is_by_position(named) and _is_complete(named)):
        raise NoTracksError(
            f"It is not clear which columns hold the photons or intensities. {_HINT}"
        )
    return replace(layout, positions=named)


def _is_raw(header: list[str], at: int | None) -> bool:
    return at is not None and bool(re.search(r"rw\W*$", header[at], re.IGNORECASE))
