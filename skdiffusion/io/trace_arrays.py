"""FRET traces in NumPy's files: flat columns, with the length of each trace beside them."""

from dataclasses import replace

import numpy as np

from skdiffusion.containers.ragged import Ragged, offsets_from_lengths
from skdiffusion.io.array_table import ArrayTable
from skdiffusion.io.errors import FileFormatError, NoTracksError
from skdiffusion.io.ledger import Ledger
from skdiffusion.io.numpy_files import load_arrays
from skdiffusion.io.source import Source
from skdiffusion.io.trace_request import TraceRequest
from skdiffusion.io.trace_table import TraceTable, load_table


def load_trace_arrays(source: Source, request: TraceRequest, ledger: Ledger) -> TraceTable:
    """Read the longest vectors as the columns of a table."""
    arrays = {name: x for name, x in load_arrays(source).items() if x is not None}
    lengths, dt = arrays.pop("lengths", None), arrays.pop("dt", None)
    vectors = {name.removeprefix("array."): x for name, x in arrays.items() if x.ndim == 1}
    if {"donor", "acceptor"} <= vectors.keys():
        n_rows = len(vectors["donor"])
        if len(vectors["acceptor"]) != n_rows:
            raise FileFormatError("Its donor and acceptor differ in length. Save it again.")
    else:
        n_rows = max(map(len, vectors.values()), default=0)
    if not n_rows:
        raise NoTracksError(
            "It holds no traces. Save them end to end in the vectors 'donor' and 'acceptor', "
            "with their 'lengths' and 'dt'."
        )
    columns = {name: x for name, x in vectors.items() if len(x) == n_rows}
    table = load_table(ArrayTable.of(source, columns), request, ledger)
    if lengths is not None and "trace" not in table.columns:
        is_whole = lengths.dtype.kind in "iuf" and np.isin(lengths, np.arange(n_rows + 1)).all()
        if not is_whole or lengths.sum() != n_rows:
            raise FileFormatError(
                f"Its lengths are not whole numbers that add up to its {n_rows} rows. "
                "Save it again."
            )
        ledger.count("empty traces", (lengths == 0).sum())
        offsets = offsets_from_lengths(lengths[lengths > 0].astype(np.int64))
        rows = Ragged.from_flat(table.rows.values, offsets)
        table = replace(table, rows=rows, columns=table.columns | {"trace": rows.owners})
    if dt is not None:
        values = np.unique(dt)
        if dt.dtype.kind not in "iuf" or len(values) != 1 or not 0 < values[0] < np.inf:
            raise FileFormatError("Its dt is not one positive number. Save it again.")
        table.dt = float(str(values[0]))  # 0.1 in single precision is still 0.1
    return table
