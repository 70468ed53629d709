"""``read_intensities``: from a camera's tables to traces that end before a dye bleaches."""

import re
from typing import NamedTuple

import numpy as np

from skdiffusion.containers.checks import same_interval
from skdiffusion.containers.intensities import IntensityTraces
from skdiffusion.containers.ragged import Ragged
from skdiffusion.io.bleaching import Life, find_life, is_leakage, with_usual_leakage
from skdiffusion.io.counting import why_intensities
from skdiffusion.io.errors import FileFormatError, reading
from skdiffusion.io.ledger import Ledger
from skdiffusion.io.notes import Advice
from skdiffusion.io.roles import Columns
from skdiffusion.io.source import Paths
from skdiffusion.io.trace_files import TraceFile, open_files
from skdiffusion.io.trace_request import TraceRequest
from skdiffusion.io.trace_table import TraceTable

_BLEACHES = re.compile(r"bleaches\W+at\W+(\d+)", re.IGNORECASE)


class _Molecule(NamedTuple):
    #: Donor, acceptor and, with alternating lasers, the acceptor under its own.
    channels: np.ndarray
    life: Life
    ledger: Ledger


def read_intensities(
    paths: Paths,
    *,
    dt: float | None = None,
    time_unit: str | float | None = None,
    columns: Columns | None = None,
    cut_bleaching: bool = True,
    crosstalk: float = 0.0,
    decimal: str | None = None,
    encoding: str | None = None,
) -> IntensityTraces:
    """Read a camera's traces of donor and acceptor, and cut each where a dye bleaches.

    A file is a table with one trace, or with a column that names the traces: from kinSoft,
    DeepFRET or iSMS, with the usual names, or without a header as time, donor, acceptor. A
    ``.npz`` file holds ``donor`` and ``acceptor`` end to end, with ``lengths`` and ``dt``.

    Parameters
    ----------
    paths : path-like or list of path-like
        Files, wildcards or folders.
    dt : float, default=None
        Frame interval in seconds. It overrides the file's, with a warning if they differ.
    time_unit : str or float, default=None
        Unit of a table's times: a name such as ``"ms"``, or seconds per tick.
    columns : mapping or list, default=None
        As for ``read_tracks``, with the words ``"time"``, ``"frame"``, ``"donor"``,
        ``"acceptor"``, ``"trace"``, ``"direct"`` for the acceptor under its own laser, and
        ``"donor_background"``, ``"acceptor_background"`` and ``"direct_background"``.
    cut_bleaching : bool, default=True
        End each trace before a dye goes dark for good, and leave out traces that are dark or
        donor-only from their start. If all are donor-only, they are kept with a warning.
    crosstalk : float, default=0.0
        The donor's leakage into the acceptor's channel, as a share of the donor's. Above about 0.1
        it is needed to see where an acceptor bleaches. The values that are returned keep it.
    decimal, encoding
        As for ``read_tracks``.

    Returns
    -------
    IntensityTraces
        In the file's unit of intensity. ``left_out`` counts what was cut, and ``provenance`` notes
        what was assumed.

    Raises
    ------
    FileFormatError
        If a file is damaged, ambiguous or of another kind, or if every trace is dark.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import skdiffusion as sd
    >>> rows = "donor,acceptor\\n" + "310.5,402.0\\n" * 20 + "1.5,-2.0\\n" * 10
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "trace.csv").write_text(rows)
    ...     traces = sd.read_intensities(folder, dt=0.1)
    >>> traces
    IntensityTraces(1 traces, 19 frames, dt=0.1 s)
    >>> traces.left_out
    {'frames after the donor bleached': 11}
    """  # noqa: D301
    request = TraceRequest(
        dt,
        time_unit,
        columns,
        decimal=decimal,
        encoding=encoding,
        cut_bleaching=cut_bleaching,
        crosstalk=crosstalk,
    )
    return intensities_of(open_files(paths, request), request)


def intensities_of(files: list[TraceFile], request: TraceRequest) -> IntensityTraces:
    """Take opened files for intensities."""
    molecules, intervals = [], []
    for source, ledger, table in files:
        with reading(source.path):
            if table is None or not table.is_binned:
                raise FileFormatError("It holds no intensities. For photons, use read_photons.")
            intervals.append(table.bin_width(request, ledger, is_camera=True))
            if not same_interval(intervals[-1], intervals[0]):
                raise FileFormatError(
                    f"Its frames last {intervals[-1]:g} s, but those of {files[0].source.path} "
                    f"{intervals[0]:g} s. Analyse them separately."
                )
            molecules += _molecules(table, request, ledger)
    if not why_intensities(files):
        files[0].ledger.notes.append(
            "The values may be photon counts. If they are, read_photons keeps their exact noise."
        )
    kept = _cut(molecules, files[0].ledger, request.crosstalk)
    if not kept:
        raise FileFormatError(
            f"{files[0].source.path}: Every trace is dark from its start. Check which columns hold "
            "donor and acceptor, or keep all frames with cut_bleaching=False.",
            argument="cut_bleaching",
        )
    means = [
        channels[: life.n_frames or life.n_lit or None].mean(axis=0)
        for channels, life, _ in molecules
        if channels.shape[1] == 3
    ]
    return IntensityTraces(kept, dt=intervals[0])._replace(
        alternation=np.array(means) if means else None,
        provenance=tuple(x.ledger.provenance(x.source.path, "intensities") for x in files),
    )


def _channels(table: TraceTable, ledger: Ledger) -> Ragged:
    """Return the intensities less their backgrounds."""
    columns, roles = table.columns, ["donor", "acceptor"]
    # Without alternation, programs fill the third channel with NaN or zeros.
    if "direct" in columns and np.nan_to_num(columns["direct"]).any():
        roles.append("direct")
    for role in ("frame", *roles, *(f"{role}_background" for role in roles)):
        table.check_filled(role)
    if "frame" in columns and "time" not in columns:
        table.check_steps(columns["frame"], "frame")
    elif "time" not in columns and "trace" not in columns:
        skipped = (np.diff(table.rows.values) - 1).sum() - ledger.left_out["rows without numbers"]
        ledger.count("empty rows", max(skipped, 0))
    backgrounds = [columns.get(f"{role}_background", 0) for role in roles]
    if any(map(np.any, backgrounds)):
        ledger.notes.append("The columns of background were subtracted.")
    lights = [columns[role].astype(float) - x for role, x in zip(roles, backgrounds, strict=True)]
    return table.rows.with_values(np.column_stack(lights))


def _molecules(table: TraceTable, request: TraceRequest, ledger: Ledger) -> list[_Molecule]:
    traces = _channels(table, ledger)
    stated = [int(frame) for frame in _BLEACHES.findall("".join(table.title))]
    if not request.cut_bleaching:
        return [_Molecule(x, Life(len(x), "nothing", len(x)), ledger) for x in traces]
    if stated and len(traces) == 1:
        ledger.notes.append("Where the trace bleaches was taken from the header.")
        n_frames = min(*stated, len(traces[0]))
        life = Life(n_frames, "stated" if n_frames else "dark", n_frames)
        return [_Molecule(traces[0], life, ledger)]
    return [
        _Molecule(x, find_life(*with_usual_leakage(x, request.crosstalk).T), ledger) for x in traces
    ]


def _lacks_acceptor(molecules: list[_Molecule], crosstalk: float) -> bool:
    """Tell whether all are donor-only, but for traces that are too short to be judged alone."""
    if not any(x.life.end == "donor-only" for x in molecules):
        return False
    others = [channels[: life.n_frames] for channels, life, _ in molecules if life.n_frames]
    if any(channels.shape[1] == 3 for channels in others):  # its own laser has shown an acceptor
        return False
    return not others or is_leakage(with_usual_leakage(np.vstack(others), crosstalk))


def _cut(molecules: list[_Molecule], first_ledger: Ledger, crosstalk: float) -> list[np.ndarray]:
    """Return the frames in which both dyes shine, and count the others."""
    lacks_acceptor = _lacks_acceptor(molecules, crosstalk)
    if lacks_acceptor:
        fact = "No trace shows an acceptor. They are kept, but they give no FRET efficiency."
        first_ledger.warn(Advice(fact, "Check the labelling, and the order of the {columns}."))
    kept = []
    for channels, (n_frames, end, n_lit), ledger in molecules:
        if lacks_acceptor and end == "donor-only":
            n_frames, end = n_lit, "donor"
        if n_frames:
            kept.append(channels[:n_frames, :2])
            dye = "a dye" if end == "stated" else f"the {end}"
            ledger.count(f"frames after {dye} bleached", len(channels) - n_frames)
        else:
            ledger.count(f"{end} traces", 1)
            ledger.count(f"frames of {end} traces", len(channels))
    return kept
