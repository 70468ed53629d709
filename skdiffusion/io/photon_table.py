"""Photons from tables: counts in bins, or a row per photon."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.containers.checks import same_interval
from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.containers.ragged import Ragged, offsets_from_lengths
from skdiffusion.io.delimited import Layout, Table
from skdiffusion.io.errors import FileFormatError, NoRowsError
from skdiffusion.io.notes import Advice
from skdiffusion.io.photon_stream import Ledger, PhotonRequest, colours_of, traces_of_stream
from skdiffusion.io.roles import find_roles, is_by_position, named_columns
from skdiffusion.io.source import Source
from skdiffusion.io.timing import clock_of
from skdiffusion.io.units import seconds_per

_ROLES = {
    "time": ("time", "t", "timestamp", "timestamps", "macrotime", "arrivaltime"),
    "donor": ("donor", "idd", "donorcounts", "green"),
    "acceptor": ("acceptor", "ida", "acceptorcounts", "red"),
    "is_acceptor": ("isacceptor",),
    "detector": ("detector", "detectors", "channel", "color", "colour"),
    "trace": ("trace", "traceid", "molecule", "burst", "burstid"),
}
_DYES = {"donor": 0, "d": 0, "green": 0, "false": 0, "acceptor": 1, "a": 1, "red": 1, "true": 1}
_TEXT_ROLES = {"trace", "detector", "is_acceptor"}
_HINT = (
    "Name the columns, as in columns=['time', 'donor', 'acceptor'] for counts in bins or "
    "columns=['time', 'detector'] for single photons (--columns)."
)


def read_photon_table(source: Source, request: PhotonRequest, ledger: Ledger) -> PhotonTraces:
    """Read one trace, or several if a column tells them apart."""
    table = Table(source)
    layout = _locate(table, named_columns(request.columns or (), _ROLES), ledger)
    columns, lines, n_notes = table.read(layout, _TEXT_ROLES, request.decimal)
    ledger.count("rows without numbers", n_notes)
    for role in set(columns) - _TEXT_ROLES:
        if not np.isfinite(columns[role]).all():
            line = lines[np.isfinite(columns[role]).argmin()]
            raise FileFormatError(f"Line {line} has no number for the {role}. Fill it in.")
    if not len(lines):
        raise NoRowsError
    owners = np.zeros(len(lines), dtype=np.int64)
    if "trace" in columns:
        owners = pd.factorize(_text(columns["trace"]))[0]
    order = np.argsort(owners, kind="stable")
    columns = {role: column[order] for role, column in columns.items()}
    rows = Ragged.from_flat(lines[order], offsets_from_lengths(np.bincount(owners)))
    read = _bins if "donor" in columns else _photons
    return read(columns, rows, layout, request, ledger)


def _is_complete(roles: Any) -> bool:
    has_colour = bool({"detector", "is_acceptor"} & set(roles))
    return {"donor", "acceptor"} <= set(roles) or (
        "time" in roles and has_colour and "donor" not in roles
    )


def _locate(table: Table, named: dict[str, Any], ledger: Ledger) -> Layout:
    def recognize(header: list[str]) -> dict[str, int] | None:
        positions = find_roles(header, _ROLES, named)
        return positions if positions and _is_complete(positions) else None

    if not is_by_position(named) and (layout := table.find_header(recognize)):
        return layout
    layout = table.find_numbers()
    if layout is None:
        raise FileFormatError("No table of numbers was found. Is this a file of photons?")
    width = max(at + 1 for row in layout.sample[:20] for at, cell in enumerate(row) if cell.strip())
    if not named and width == 3 and len(table.likely_header()) < 3:
        ledger.notes.append("The columns have no names, and were read as time, donor, acceptor.")
        named = {"time": 0, "donor": 1, "acceptor": 2}
    if not (is_by_position(named) and _is_complete(named)):
        raise FileFormatError(f"It is not clear which columns hold the photons. {_HINT}")
    return replace(layout, positions=named)


def _text(column: np.ndarray) -> pd.Series:
    return pd.Series(column).fillna("").astype(str).str.strip()


def _seconds(layout: Layout, request: PhotonRequest) -> float | None:
    unit = layout.unit("time") if request.time_unit is None else request.time_unit
    return seconds_per(unit) if unit is None or isinstance(unit, str) else unit


def _bins(
    columns: dict[str, Any], rows: Ragged, layout: Layout, request: PhotonRequest, ledger: Ledger
) -> PhotonTraces:
    counts = rows.with_values(np.column_stack([columns["donor"], columns["acceptor"]]))
    traces, width = PhotonTraces(counts, dt=1.0), None  # refuses intensities before all else
    if "time" in columns:
        times = columns["time"]
        bins, step, doubt = clock_of(None, times, rows.owners, has_camera=True)
        if bins is None:
            raise FileFormatError(
                "The times are not multiples of one width of bin. If the bins do have one width, "
                "delete the column of times and give dt=."
            )
        if doubt:
            ledger.warn(doubt)
        breaks = (np.diff(bins) != 1) & (np.diff(rows.owners) == 0)
        if breaks.any():
            raise FileFormatError(
                f"The time in line {rows.values[breaks.argmax() + 1]} does not follow on from the "
                "line before. Give every bin in order, or a 'trace' column to tell traces apart."
            )
        seconds = _seconds(layout, request)
        if seconds is None and request.dt is None and not layout.header and not (times % 1).any():
            seconds = 1e-3
            ledger.warn(
                Advice(
                    "Times without a unit were taken as ms.",
                    "Give {time_unit} or {dt} to settle it.",
                ),
                "time_unit",
            )
        width = step * seconds if step and seconds else None
    if request.dt is None and width is None:
        raise FileFormatError(
            "It does not say how wide a bin is. Give dt=, or time_unit=.", argument="dt"
        )
    if request.dt and width and not same_interval(request.dt, width):
        ledger.warn(f"dt={request.dt:g} s replaces the file's bins of {width:g} s.", "dt")
    return traces._replace(dt=request.dt or width)


def _photons(
    columns: dict[str, Any], rows: Ragged, layout: Layout, request: PhotonRequest, ledger: Ledger
) -> PhotonTraces:
    seconds = _seconds(layout, request)
    if seconds is None:
        raise FileFormatError(
            "It does not say in which unit its times are. Give time_unit=.", argument="time_unit"
        )
    role = "is_acceptor" if "is_acceptor" in columns else "detector"
    labels = _text(columns[role]).str.lower()
    is_named = labels.isin(list(_DYES)).mean() > 0.5
    numbers = pd.to_numeric(
        labels.map(_DYES) if is_named else labels.str.replace(",", "."), errors="coerce"
    )
    wrong = ~numbers.isin([0, 1]) if role == "is_acceptor" else numbers.isna()
    if wrong.any():
        raise FileFormatError(
            f"Line {rows.values[wrong.argmax()]} has {labels[wrong.argmax()]!r} for the {role}. "
            "Use numbers throughout, or 'donor' and 'acceptor'."
        )
    dyes = ([0], [1]) if is_named or role == "is_acceptor" else (request.donor, request.acceptor)
    is_donor, is_acceptor = colours_of(numbers.to_numpy(), *dyes, ledger)
    kept = is_donor | is_acceptor
    times = Ragged.from_flat(columns["time"][kept], offsets_from_lengths(kept)[rows.offsets])
    traces = PhotonTraces.from_timestamps(times, times.with_values(is_acceptor[kept]), unit=seconds)
    if "trace" in columns:
        return traces
    return traces_of_stream(times.values * seconds, is_acceptor[kept], request, ledger)
