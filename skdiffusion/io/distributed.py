"""Read tracks on the workers of a Dask cluster."""

from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any

from skdiffusion.containers.distributed import DistributedTracks, gather
from skdiffusion.containers.relay import relayed
from skdiffusion.containers.trajectories import Trajectories, with_common_clock
from skdiffusion.io.folders import Likeness, find_files, unwanted_among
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
    files, note, optional = find_files(paths, request)
    prefixes = short_names(files) if len(files) > 1 else [None]
    absolute = [file.absolute() for file in files]
    parts = client.map(_read, absolute, prefixes, request=request, pure=False)
    unwanted = {}
    if len(parts) > 1:
        parts = _with_common_clock(client, parts)
        unwanted = unwanted_among(files, optional, gather(client, Likeness.of, parts))
    parts = [part for index, part in enumerate(parts) if index not in unwanted]
    if note or unwanted:
        parts[0] = client.submit(with_notes, parts[0], note, *unwanted.values(), pure=False)
    return DistributedTracks(parts)


def _read(path: Path, prefix: str | None, request: Request) -> Trajectories:
    tracks, notices = relayed(read_file, path, prefix, request)
    return tracks._replace(_notices=notices)


def _with_common_clock(client: Any, parts: list[Any]) -> list[Any]:
    is_uneven = gather(client, attrgetter("has_uneven_times"), parts)
    if all(is_uneven) or not any(is_uneven):
        return parts
    example = client.submit(itemgetter(slice(0)), parts[is_uneven.index(True)], pure=False)
    return [client.submit(_beside, part, example, pure=False) for part in parts]


def _beside(tracks: Trajectories, other: Trajectories) -> Trajectories:
    return with_common_clock([tracks, other])[0]


def dask_distributed() -> Any:
    """Import Dask, or say how to get it."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError("Clusters need Dask: pip install 'dask[distributed]'") from error
    return distributed
