"""Photons from tables: counts in bins, or a row per photon."""

import pandas as pd

from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.io.errors import FileFormatError
from skdiffusion.io.ledger import Ledger
from skdiffusion.io.photon_stream import seconds_per_tick, traces_of_detectors, traces_of_stream
from skdiffusion.io.trace_request import TraceRequest
from skdiffusion.io.trace_table import TraceTable, stripped

_DYES = {"donor": 0, "d": 0, "green": 0, "false": 0, "acceptor": 1, "a": 1, "red": 1, "true": 1}


def read_photon_table(table: TraceTable, request: TraceRequest, ledger: Ledger) -> PhotonTraces:
    """Take a table's rows for counts in bins, or for single photons."""
    if table.is_binned:
        traces = PhotonTraces(table.colours, dt=1.0)  # refuses what is no count before all else
        return traces._replace(dt=table.bin_width(request, ledger))
    columns, rows = table.columns, table.rows
    seconds = seconds_per_tick(request, table.layout.unit("time"))
    role = "is_acceptor" if "is_acceptor" in columns else "detector"
    labels = stripped(columns[role]).str.lower()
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
    times = rows.with_values(columns["time"])
    traces = traces_of_detectors(times, numbers.to_numpy(), dyes, seconds, ledger)
    if "trace" in columns or traces.times is None:
        return traces
    return traces_of_stream(traces.times.values, traces.values[:, 1] == 1, request, ledger)
