"""``read_photons``: from a detector's files to traces of donor and acceptor photons."""

from collections.abc import Sequence

from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.io.counting import why_intensities
from skdiffusion.io.errors import FileFormatError, reading
from skdiffusion.io.photon_hdf5 import read_photon_hdf5
from skdiffusion.io.photon_lines import read_photon_lines
from skdiffusion.io.photon_records import CONTAINERS, read_photon_records
from skdiffusion.io.photon_table import read_photon_table
from skdiffusion.io.roles import Columns
from skdiffusion.io.source import Paths
from skdiffusion.io.trace_files import TraceFile, open_files
from skdiffusion.io.trace_request import TraceRequest

#: For each kind of source that is no table of columns, the name of its format and its reader.
_STREAMS = {
    "hdf5": ("photon-hdf5", read_photon_hdf5),
    "table": ("burst-lines", read_photon_lines),
} | {kind: (kind, read_photon_records) for kind in CONTAINERS}


def read_photons(
    paths: Paths,
    *,
    dt: float | None = None,
    time_unit: str | float | None = None,
    columns: Columns | None = None,
    donor: Sequence[int] | None = None,
    acceptor: Sequence[int] | None = None,
    bursts: bool | str = "auto",
    burst_threshold: float = 6.0,
    min_burst_photons: int = 30,
    decimal: str | None = None,
    encoding: str | None = None,
) -> PhotonTraces:
    """Read single photons, or their counts in bins.

    A file is Photon-HDF5; PicoQuant's ``.ptu`` or ``.ht3`` or Becker & Hickl's ``.spc``, with the
    extra ``photons``; a table of arrival times or of counts; or a text with two lines a burst.
    With alternating lasers, only photons under donor excitation are kept, and bursts without an
    acceptor are left out. Photons of different files, spots or bursts are never joined.

    Parameters
    ----------
    paths : path-like or list of path-like
        Files, or folders of them.
    dt : float, default=None
        Width of the bins of a table of counts, in seconds. ``PhotonBinner`` bins single photons.
    time_unit : str or float, default=None
        Unit of a table's times: a name such as ``"ms"``, or seconds per tick.
    columns : mapping or list, default=None
        As for ``read_tracks``, with the words ``"time"``, ``"donor"``, ``"acceptor"``,
        ``"detector"``, ``"is_acceptor"`` and ``"trace"``.
    donor, acceptor : list of int, default=None
        The detectors of each dye. By default, those that the file names; in a counter's raw
        file with just two, the lower is taken as the donor's, with a warning.
    bursts : bool or "auto", default="auto"
        Cut a stream into the bursts of passing molecules. ``"auto"`` does so if it has many brief
        ones, and otherwise keeps it as one trace.
    burst_threshold : float, default=6.0
        A burst is where 10 photons arrive at this many times the background rate.
    min_burst_photons : int, default=30
        Smaller bursts are left out.
    decimal, encoding
        As for ``read_tracks``.

    Returns
    -------
    PhotonTraces
        ``left_out`` counts what was not taken, and ``provenance`` notes what was assumed.

    Raises
    ------
    FileFormatError
        If a file is damaged, ambiguous or of another kind, or holds camera intensities.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import skdiffusion as sd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trace.csv")
    ...     _ = path.write_text("time (ms),donor,acceptor\\n0,6,36\\n10,7,30\\n")
    ...     sd.read_photons(path)
    PhotonTraces(1 traces, 13 donor and 66 acceptor photons, dt=0.01 s)
    """  # noqa: D301
    request = TraceRequest(
        dt,
        time_unit,
        columns,
        donor,
        acceptor,
        bursts,
        burst_threshold,
        min_burst_photons,
        decimal,
        encoding,
    )
    files = open_files(paths, request)
    if reason := why_intensities(files):
        raise FileFormatError(
            f"{reason} Camera intensities and corrected values do not have the shot noise of "
            "counts: use read_intensities, or the raw counts. If these are raw counts after all, "
            "give kind='photons' to skdiffusion.io.traces.read_traces.",
            argument="kind",
        )
    return photons_of(files, request)


def photons_of(files: list[TraceFile], request: TraceRequest) -> PhotonTraces:
    """Take opened files for photons."""
    parts = [_read_file(file, request) for file in files]
    has_bursts = any(traces.background for _, traces in parts)
    kept = []
    for (source, ledger, _), (format, traces) in zip(files, parts, strict=True):
        if has_bursts and ledger.lacks_bursts and traces.background is None:
            ledger.count("photons of files without bursts", traces.values.sum())
            ledger.warn(
                f"{source.path} shows no bursts, unlike other files, and is left out as "
                "background. If it holds an immobilised molecule, read it on its own."
            )
            traces = traces[:0]
        kept.append(traces._replace(provenance=(ledger.provenance(source.path, format),)))
    return PhotonTraces._concatenate(kept)


def _read_file(file: TraceFile, request: TraceRequest) -> tuple[str, PhotonTraces]:
    """Return the name of the file's format, and its photons."""
    source, ledger, table = file
    with reading(source.path):
        if table is None:
            format, read = _STREAMS[source.kind]
            traces = read(source, request, ledger)
        else:
            format = "counts" if table.is_binned else "timestamps"
            traces = read_photon_table(table, request, ledger)
        if request.dt is not None and traces.dt is None:
            raise FileFormatError(
                "It holds single photons: leave out dt, or use PhotonBinner.", argument="dt"
            )
        if not traces.values.any():
            raise FileFormatError(
                "It holds no donor or acceptor photons. Check donor and acceptor."
            )
    return format, traces
