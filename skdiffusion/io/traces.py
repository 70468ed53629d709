"""``read_traces``: photons or intensities, whichever the files hold."""

from typing import Any

import numpy as np

from skdiffusion.containers.checks import check_choice
from skdiffusion.containers.intensities import IntensityTraces
from skdiffusion.containers.photons import PhotonTraces
from skdiffusion.io.counting import are_whole, why_intensities
from skdiffusion.io.errors import FileFormatError
from skdiffusion.io.intensities import intensities_of
from skdiffusion.io.notes import Advice
from skdiffusion.io.photons import photons_of
from skdiffusion.io.source import Paths
from skdiffusion.io.trace_files import open_files
from skdiffusion.io.trace_request import TraceRequest

_NOT_FOR = {
    "intensities": ("donor", "acceptor", "bursts", "burst_threshold", "min_burst_photons"),
    "photons": ("cut_bleaching",),
}


def read_traces(
    paths: Paths, *, kind: str = "auto", **options: Any
) -> PhotonTraces | IntensityTraces:
    """Read files as ``read_photons`` or as ``read_intensities`` does.

    Parameters
    ----------
    paths : path-like or list of path-like
        Files, wildcards or folders.
    kind : {"auto", "photons", "intensities"}, default="auto"
        ``"auto"`` judges all files together, by their values, their names and their noise.
    **options
        Those of either reader. One that only the other reader takes is refused, unless it has
        its default.

    Returns
    -------
    PhotonTraces or IntensityTraces

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "trace.csv").write_text("donor,acceptor\\n6.5,36\\n7,30\\n")
    ...     read_traces(folder, dt=0.1)
    IntensityTraces(1 traces, 2 frames, dt=0.1 s)
    """  # noqa: D301
    check_choice(kind, "kind", ["auto", "photons", "intensities"])
    request = TraceRequest(**options)
    files = open_files(paths, request)
    if kind == "auto":
        reason = why_intensities(files)
        kind = "intensities" if reason else "photons"
        if reason and are_whole(files):  # otherwise it is plain to see
            remedy = "The values are therefore taken for intensities; see {kind}."
            files[0].ledger.notes.append(Advice(reason, remedy))
    for name in _NOT_FOR[kind]:
        if np.asarray(getattr(request, name)).tolist() != getattr(TraceRequest, name):
            raise FileFormatError(
                f"{files[0].source.path}: It is read as {kind}, to which {name} does not apply. "
                "Leave it out.",
                argument=name,
            )
    return (photons_of if kind == "photons" else intensities_of)(files, request)
