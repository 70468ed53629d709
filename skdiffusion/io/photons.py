"""``read_photons``: from a detector's files to traces of donor and acceptor photons."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from skdiffusion.containers.checks import check_choice, check_count, check_positive
from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.containers.trajectories import Provenance
from skdiffusion.io.errors import FileFormatError, reading
from skdiffusion.io.photon_hdf5 import read_photon_hdf5
from skdiffusion.io.photon_stream import Ledger, PhotonRequest
from skdiffusion.io.photon_table import read_photon_table
from skdiffusion.io.roles import Columns
from skdiffusion.io.source import Paths, Source, expand_paths
from skdiffusion.io.units import seconds_per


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
    """Read Photon-HDF5 files, tables of arrival times, or tables of counts in bins.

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
        The detectors of each dye. By default, those that the file names.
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
    if not isinstance(bursts, bool):
        check_choice(bursts, "bursts, unless True or False,", ["auto"])
    if time_unit is not None and not (isinstance(time_unit, str) and seconds_per(time_unit)):
        check_positive(time_unit, "time_unit, unless 's', 'ms', 'us', 'ns' or 'ps',")
    request = PhotonRequest(
        None if dt is None else check_positive(dt, "dt"),
        time_unit,
        columns,
        donor,
        acceptor,
        bursts,
        check_positive(burst_threshold, "burst_threshold"),
        check_count(min_burst_photons, "min_burst_photons"),
        None if decimal is None else check_choice(decimal, "decimal", [".", ","]),
        encoding,
    )
    ledgers = {path: Ledger() for path in expand_paths(paths)}
    parts = {path: _read_file(path, request, ledger) for path, ledger in ledgers.items()}
    has_bursts = any(part.background for part in parts.values())
    for path, ledger in ledgers.items():
        traces = parts[path]
        if has_bursts and ledger.lacks_bursts and traces.background is None:
            ledger.count("photons of files without bursts", traces.values.sum())
            ledger.warn(
                f"{path} shows no bursts, unlike other files, and is left out as background. If "
                "it holds an immobilised molecule, read it on its own."
            )
            traces = traces[:0]
        (source,) = traces.provenance
        source = replace(source, left_out=dict(ledger.left_out), notes=tuple(ledger.notes))
        parts[path] = traces._replace(provenance=(source,))
    return PhotonTraces._concatenate(list(parts.values()))


def _read_file(path: Path, request: PhotonRequest, ledger: Ledger) -> PhotonTraces:
    with reading(path):
        source = Source(path, request.encoding)
        if source.kind not in ("hdf5", "table"):
            raise FileFormatError(
                "This is neither Photon-HDF5 nor a table. Is it a file of tracks?"
            )
        is_table = source.kind == "table"
        traces = (read_photon_table if is_table else read_photon_hdf5)(source, request, ledger)
        if request.dt is not None and traces.dt is None:
            raise FileFormatError(
                "It holds single photons: leave out dt, or use PhotonBinner.", argument="dt"
            )
        if not traces.values.any():
            raise FileFormatError(
                "It holds no donor or acceptor photons. Check donor and acceptor."
            )
    kind = "photon-hdf5" if not is_table else "timestamps" if traces.dt is None else "counts"
    return traces._replace(provenance=(Provenance(str(path), kind, {}, ()),))
