"""What goes wrong on a worker reaches the client."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from dask.sizeof import sizeof
from distributed import Client, LocalCluster

import skdiffusion as sd
from skdiffusion.containers.notices import warn
from skdiffusion.containers.relay import relayed
from skdiffusion.models.step_chunk import Recipe, StepChunk
from skdiffusion.runtime.chunks import chunks_of

X = sd.Trajectories(np.arange(40_000.0).reshape(100, 200, 2))


def doubt(chunk):
    warn(sd.DataWarning("doubtful"))
    return chunk


def test_warnings_of_any_library_are_collected_from_their_own_thread_only():
    def work():
        warnings.warn("mine", RuntimeWarning, stacklevel=1)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(warnings.warn, "another task's").result()

    with warnings.catch_warnings(action="always"):
        shown = []
        warnings.showwarning = lambda message, *_: shown.append(str(message))
        caught = relayed(work)[1]
    assert (list(map(str, caught)), shown) == (["mine"], ["another task's"])


def test_warnings_of_preparing_chunks_and_the_loss_of_scattered_tracks():
    options = {"processes": False, "protocol": "tcp://", "dashboard_address": None}
    with (
        LocalCluster(n_workers=1, host="127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        remote = sd.DistributedTracks(client.scatter([X]))
        with pytest.warns(sd.DataWarning, match="doubtful") as caught:
            chunks_of(remote).transform(doubt).transform(len).sum(int)
        assert caught[0].filename == __file__
        client.sync(cluster.workers[0].close, executor_wait=False)
        with pytest.raises(ConnectionError, match="lost tracks"):
            remote.map_partitions(len)


def test_dask_knows_the_size_of_prepared_chunks():
    steps = chunks_of(X).transform(StepChunk.of, Recipe(np.arange(2), 1.0))
    assert 0.9 < sizeof(steps) / X.values.nbytes < 4
