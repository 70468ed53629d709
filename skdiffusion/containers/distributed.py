"""A handle on tracks that live on Dask workers."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from skdiffusion.containers.notices import warn
from skdiffusion.containers.relay import relayed
from skdiffusion.containers.trajectories import Provenance, Trajectories, check_compatible

# In seconds. A worker that is restarted comes back sooner.
_POLL, _PATIENCE = 2.0, 20.0


class Outline(NamedTuple):
    """What the client knows about one partition."""

    n_tracks: int
    n_points: int
    n_dims: int
    dt: float | None
    length_unit: str | None
    provenance: tuple[Provenance, ...]
    has_uneven_times: bool

    @classmethod
    def of(cls, tracks: Trajectories) -> Self:
        """Describe a set of tracks without any of its points."""
        sizes = len(tracks), len(tracks.values), tracks.n_dims
        return cls(
            *sizes, tracks.dt, tracks.length_unit, tracks.provenance, tracks.has_uneven_times
        )


class DistributedTracks:
    """Tracks held by the workers of a Dask cluster, in partitions.

    Track estimators take it in place of ``Trajectories``. The tracks stay where they are: a fit
    sends parameters out and gets sums back. ``read_tracks_distributed`` makes one from files.

    Parameters
    ----------
    partitions : list of distributed.Future
        Futures of ``Trajectories``. If they come from ``client.submit``, Dask makes them again
        when a worker is lost; scattered data cannot be recovered.

    Attributes
    ----------
    n_dims, dt, length_unit, provenance, has_uneven_times
        As for ``Trajectories``.
    n_points : int
        Number of points in all partitions.

    Examples
    --------
    >>> futures = client.map(load_my_tracks, sources)  # doctest: +SKIP
    >>> DiffusionMixtureEM().fit(DistributedTracks(futures))  # doctest: +SKIP
    """

    def __init__(self, partitions: Sequence[Any]) -> None:
        if not len(partitions):
            raise ValueError("DistributedTracks needs at least one partition.")
        self.partitions = list(partitions)
        self.client = self.partitions[0].client
        self.outlines: list[Outline] = self.map_partitions(_outline)
        check_compatible(self.outlines)
        first = self.outlines[0]
        self.n_dims, self.dt, self.length_unit = first.n_dims, first.dt, first.length_unit
        self.has_uneven_times = first.has_uneven_times
        self.n_points = sum(outline.n_points for outline in self.outlines)
        self.provenance = tuple(item for outline in self.outlines for item in outline.provenance)

    def map_partitions(self, function: Any, **arguments: Any) -> list[Any]:
        """Return ``function(tracks, **arguments)`` for each partition, computed where it lives."""
        return gather(self.client, partial(function, **arguments), self.partitions)

    @property
    def ids(self) -> np.ndarray:
        """Name of each track, fetched from the workers."""
        return np.concatenate(self.map_partitions(_ids))

    def __len__(self) -> int:
        return sum(outline.n_tracks for outline in self.outlines)

    def __repr__(self) -> str:
        return f"DistributedTracks({len(self)} tracks in {len(self.partitions)} partitions)"


def gather(client: Any, function: Callable[[Any], Any], futures: list[Any]) -> list[Any]:
    """Return a function of each future, and show the warnings that it raised on the workers."""
    from distributed import KilledWorker

    try:
        calls = client.map(partial(relayed, function), futures, pure=False)
        _wait_while_workers_remain(client, calls)
        answers = client.gather(calls)
    except KilledWorker as error:
        raise ConnectionError(
            "One partition has stopped several workers, most likely for lack of memory. Give the "
            "workers more, or split the largest files."
        ) from error
    except CancelledError as error:
        raise ConnectionError(
            "The cluster has lost tracks that it cannot read again, with a worker or the "
            "scheduler. Send them to the cluster again."
        ) from error
    for notice in {str(notice): notice for _, notices in answers for notice in notices}.values():
        warn(notice)
    return [result for result, _ in answers]


def _wait_while_workers_remain(client: Any, calls: list[Any]) -> None:
    from distributed import wait

    idle = 0.0
    while idle < _PATIENCE:
        try:
            with client.as_current():  # it need not be the default client
                wait(calls, timeout=_POLL)
            return
        except TimeoutError:
            idle = 0 if client.nthreads() else idle + _POLL
    raise ConnectionError(
        f"The cluster has had no workers for {idle:g} s. Start some, and try again."
    )


def _outline(tracks: Trajectories) -> Outline:
    for notice in getattr(tracks, "_notices", ()):  # from reading them
        warn(notice)
    return Outline.of(tracks)


def _ids(tracks: Trajectories) -> np.ndarray:
    return tracks.ids
