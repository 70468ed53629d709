"""The seam between a fit and the place where it runs.

Tracks are cut into chunks once. A fit maps each chunk to a few numbers and adds them in a fixed
order, so one thread, many threads and Dask workers give the same result.
"""

import operator
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from skdiffusion.containers.distributed import DistributedTracks, gather
from skdiffusion.containers.notices import warn
from skdiffusion.containers.ragged import Ragged
from skdiffusion.containers.relay import relayed
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.containers.validation import check_sample_weight
from skdiffusion.runtime.progress import progress
from skdiffusion.runtime.threads import Threads

# Points per chunk: enough to hide the cost of a call, few enough to keep temporaries small.
CHUNK_SIZE = 2**18
# What a track costs beyond its points, in points.
_TRACK_OVERHEAD = 4


class TrackChunk(NamedTuple):
    """Consecutive tracks and their weights. ``first`` counts the tracks before them."""

    first: int
    tracks: Trajectories
    weights: np.ndarray


def add(left: Any, right: Any) -> Any:
    """Add two results: numbers, arrays, or plain tuples of them."""
    if type(left) is tuple:
        return tuple(map(operator.add, left, right))
    return left + right


class Chunks(ABC):
    """Chunks of data, wherever they live. Functions are called as ``function(chunk, *args)``."""

    @abstractmethod
    def map(self, function: Callable[..., Any], *args: Any, verbose: bool = False) -> list[Any]:
        """Return the result for each chunk, in order; ``verbose`` shows a bar if there are many."""

    @abstractmethod
    def transform(self, function: Callable[..., Any], *args: Any) -> "Chunks":
        """Return the results as new chunks, which stay where the old ones are."""

    def sum(self, function: Callable[..., Any], *args: Any) -> Any:
        """Return the sum of the results."""
        return reduce(add, self.map(function, *args))


class LocalChunks(Chunks):
    """Chunks in this process."""

    def __init__(self, items: list[Any], threads: Threads) -> None:
        self.items, self.threads = items, threads
        #: Raised while a worker made these chunks, and not yet sent to the client.
        self.warnings: list[Warning] = []

    def map(self, function: Callable[..., Any], *args: Any, verbose: bool = False) -> list[Any]:
        """Return the result for each chunk, in order."""
        if len(self.items) == 1:
            return [function(self.items[0], *args)]
        with progress("Tracks", len(self.items), verbose) as advance:

            def call(chunk: Any) -> Any:
                result = function(chunk, *args)
                advance()
                return result

            return self.threads.map(call, self.items)

    def transform(self, function: Callable[..., Any], *args: Any) -> "LocalChunks":
        """Return the results as new chunks."""
        return LocalChunks(self.map(function, *args), self.threads)

    def __sizeof__(self) -> int:
        return _size_of(self.items)


def _size_of(item: Any) -> int:
    """Count the bytes of the arrays in a chunk, by which Dask decides what to move or spill."""
    if is_dataclass(item):
        item = list(vars(item).values())
    elif isinstance(item, Ragged):
        item = item.values, item.offsets
    if isinstance(item, list | tuple):
        return sum(map(_size_of, item))
    return item.nbytes if isinstance(item, np.ndarray) else sys.getsizeof(item)


class RemoteChunks(Chunks):
    """Chunks on Dask workers, as one future of ``LocalChunks`` per partition.

    Each future keeps its recipe, so Dask rebuilds the chunks of a worker that is lost.
    """

    def __init__(self, client: Any, futures: list[Any]) -> None:
        self.client, self.futures = client, futures

    def _gather(self, method: str, *args: Any) -> list[Any]:
        return gather(self.client, partial(_call, method, args), self.futures)

    def map(self, function: Callable[..., Any], *args: Any, verbose: bool = False) -> list[Any]:
        """Return the result for each chunk, in order."""
        with progress("Tracks", None, verbose):
            partitions = self._gather("map", function, *args)
        return [result for partition in partitions for result in partition]

    def transform(self, function: Callable[..., Any], *args: Any) -> "RemoteChunks":
        """Return the results as new chunks, which stay on the workers."""
        call = partial(_transform, (function, *args))
        return RemoteChunks(self.client, self.client.map(call, self.futures, pure=False))

    def sum(self, function: Callable[..., Any], *args: Any) -> Any:
        """Return the sum of the results; one partial sum travels per partition."""
        return reduce(add, self._gather("sum", function, *args))


def _call(method: str, args: tuple[Any, ...], chunks: LocalChunks) -> Any:
    unsent, chunks.warnings = chunks.warnings, []
    for warning in unsent:
        warn(warning)
    return getattr(chunks, method)(*args)


def _transform(args: tuple[Any, ...], chunks: LocalChunks) -> LocalChunks:
    """Transform on a worker. The warnings travel with the first result of the new chunks."""
    made, caught = relayed(_call, "transform", args, chunks)
    made.warnings = caught
    return made


def _split(
    tracks: Trajectories,
    weights: np.ndarray | None,
    first: int,
    size: int,
    n_jobs: int | None = None,
) -> LocalChunks:
    weights = np.ones(len(tracks)) if weights is None else weights
    cost = tracks.positions.offsets + _TRACK_OVERHEAD * np.arange(len(tracks) + 1)
    # Equal chunks, an even number of them, keep threads equally busy.
    count = 1 if cost[-1] <= size // 4 else 2 * -(-cost[-1] // (2 * size))
    edges = np.unique(np.searchsorted(cost, np.linspace(0, cost[-1], count + 1))).tolist()
    items = [
        TrackChunk(first + start, tracks[start:stop], weights[start:stop])
        for start, stop in pairwise(edges if len(tracks) else [0, 0])
    ]
    return LocalChunks(items, Threads(n_jobs))


def chunks_of(
    tracks: Trajectories | DistributedTracks,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    size: int = CHUNK_SIZE,
) -> Chunks:
    """Cut tracks into ``TrackChunk``s, without copying them and regardless of ``n_jobs``."""
    weights = None if sample_weight is None else check_sample_weight(sample_weight, len(tracks))
    if isinstance(tracks, Trajectories):
        return _split(tracks, weights, 0, size, n_jobs)
    edges = np.cumsum([0, *(outline.n_tracks for outline in tracks.outlines)]).tolist()
    shares = [None if weights is None else weights[start:stop] for start, stop in pairwise(edges)]
    futures = tracks.client.map(
        _split, tracks.partitions, shares, edges[:-1], size=size, pure=False
    )
    return RemoteChunks(tracks.client, futures)
