"""Read tracks on the workers of a Dask cluster."""

from pathlib import Path
from typing import Any

from skdiffusion.containers.distributed import DistributedTracks, gather
from skdiffusion.containers.relay import relayed
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.io.folders import Likeness, copies_among, track_files
from skdiffusion.io.raw import Request
from skdiffusion.io.source import Paths, short_names
from skdiffusion.io.tracks import check_request, read_file, with_notes


def read_tracks_distributed(
    paths: Paths, *, client: Any = None, **options: Any
) -> DistributedTracks:
    """Have Dask workers read files of tracks and keep them, a partition per file.

    Parameters
    ----------
    paths : path-like or list of path-like
        Files that every worker can open under the same path, or folders of them.
    client : distributed.Client, default=None
        The cluster. By default the current client.
    **options
        Any arguments of ``read_tracks``.

    Returns
    -------
    DistributedTracks

    Examples
    --------
    >>> from dask.distributed import Client
    >>> client = Client("tcp://scheduler:8786")  # doctest: +SKIP
    >>> X = read_tracks_distributed("movies/", dt=0.01)  # doctest: +SKIP
    """
    request = Request(**options)
    check_request(request)
    if client is None:
        client = dask_distributed().get_client()
    files, note = track_files(paths, request)
    prefixes = short_names(files) if len(files) > 1 else [None]
    absolute = [file.absolute() for file in files]
    parts = client.map(_read, absolute, prefixes, request=request, pure=False)
    copies = copies_among(files, gather(client, Likeness.of, parts)) if len(parts) > 1 else {}
    parts = [part for index, part in enumerate(parts) if index not in copies]
    if note or copies:
        parts[0] = client.submit(with_notes, parts[0], note, *copies.values(), pure=False)
    return DistributedTracks(parts)


def _read(path: Path, prefix: str | None, request: Request) -> Trajectories:
    tracks, notices = relayed(read_file, path, prefix, request)
    return tracks._replace(_notices=notices)


def dask_distributed() -> Any:
    """Import Dask, or say how to get it."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError("Clusters need Dask: pip install 'dask[distributed]'") from error
    return distributed
