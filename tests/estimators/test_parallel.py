"""Threads and Dask workers give the results of one thread."""

import threading

import joblib
import numpy as np
import pytest
from dask.sizeof import sizeof
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import skdiffusion as sd
from skdiffusion.app.cli import main
from skdiffusion.runtime.chunks import RemoteChunks, chunks_of
from skdiffusion.runtime.threads import Threads
from tests.reference import switching_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
POOLED = [sd.DiffusionMLE(), sd.DiffusionMixtureEM(2, random_state=0), sd.DiffusionHMM(2)]
FOR_CELLS = [
    sd.DiffusionHMM(1, spread=True, mislinks=True, focal_depth=0.7),
    sd.DiffusionMixtureEM(1, spread=True, focal_depth=0.7),
]


@pytest.fixture(scope="module")
def X():
    return switching_case(0, 300, (1, 30), missing=0.03)[0]


@pytest.fixture(scope="module")
def files(X, tmp_path_factory):
    folder = tmp_path_factory.mktemp("movies")
    for part in range(4):
        sd.write_tracks(X[75 * part : 75 * (part + 1)], folder / f"cell{part}.csv")
    return folder


def local_cluster(**options):
    return LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, **options
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster() as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize(
    "estimator",
    [
        *POOLED,
        sd.DiffusionMLE("fbm"),
        sd.PEMv2(2, random_state=0),
        sd.ModeSelectorBIC(),
        sd.DiffusionSpectrum(),
        sd.AnomalousHMM(2),
    ],
    ids=repr,
)
def test_threads_change_no_bit_and_chunks_no_result(estimator, X, monkeypatch):
    whole = clone(estimator).fit(X).score_samples(X)
    monkeypatch.setattr(type(estimator), "_chunk_size", 1500)
    one, two = (clone(estimator).set_params(n_jobs=n).fit(X).score_samples(X) for n in (1, 2))
    assert_array_equal(one, two)
    assert_allclose(one, whole, atol=1e-4)


def test_an_error_in_a_thread_stops_the_rest():
    done = []

    def work(item):
        if item == 3:
            raise KeyboardInterrupt
        done.append(threading.Event().wait(0.005))

    with pytest.raises(KeyboardInterrupt):
        Threads(2).map(work, range(200))
    assert len(done) < 100


def test_threads_inside_joblib_threads(X):
    search = GridSearchCV(
        sd.DiffusionMixtureEM(random_state=0, n_jobs=2), {"n_components": [1, 2]}, cv=2, n_jobs=2
    )
    with joblib.parallel_config("threading"):
        assert search.fit(X).best_index_ == 1


@pytest.mark.parametrize("estimator", [*POOLED, *FOR_CELLS, sd.AnomalousHMM(1)], ids=repr)
def test_two_workers_equal_the_local_fit(estimator, X, files, client):
    remote = sd.read_tracks_distributed(files, client=client)
    weights = np.linspace(0.5, 2, len(X))
    fit, local = (clone(estimator).fit(data, sample_weight=weights) for data in (remote, X))
    for name in ("diffusion_", "localization_error_", "log_likelihood_"):
        assert_allclose(getattr(fit, name), getattr(local, name), rtol=1e-8)
    assert_allclose(fit.score_samples(remote), local.score_samples(X), rtol=1e-7)


@pytest.mark.parametrize("half_width", [2, 20], ids=["averages", "no run is long enough"])
def test_both_stages_of_the_gamma_method_run_on_workers(half_width, X, files, client):
    remote = sd.read_tracks_distributed(files, client=client)
    model = sd.GammaMixtureHMM(half_width=half_width, max_components=2, random_state=0)
    weights = np.linspace(0, 2, len(X))
    fit, local = (clone(model).fit(data, sample_weight=weights) for data in (remote, X))
    assert_allclose(fit.mixture_.means_, local.mixture_.means_, rtol=1e-6)
    assert_allclose(fit.selection_["bic"], local.selection_["bic"], rtol=1e-8)
    assert_allclose(fit.diffusion_, local.diffusion_, rtol=1e-6)
    assert_array_equal(fit.predict(remote).values, local.predict(X).values)


def test_dask_is_told_sizes_and_relays_warnings(X, files, client):
    assert sizeof(X) > X.values.nbytes
    assert sizeof(chunks_of(X)) > X.values.nbytes
    with pytest.warns(sd.DataWarning, match="replaces the file's frame interval"):
        sd.read_tracks_distributed(files, client=client, dt=0.5)


def test_losing_the_last_worker_is_an_error(files, monkeypatch):
    monkeypatch.setattr("skdiffusion.containers.distributed._POLL", 0.1)
    monkeypatch.setattr("skdiffusion.containers.distributed._PATIENCE", 0.3)
    with (
        local_cluster(processes=False, protocol="tcp://") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        remote = sd.read_tracks_distributed(files, client=client)
        for worker in list(cluster.workers.values()):
            client.sync(worker.close, executor_wait=False)
        with pytest.raises(ConnectionError, match="no workers"):
            sd.DiffusionMLE().fit(remote)


def test_per_track_estimators_map_over_partitions(files, client):
    remote, local = sd.read_tracks_distributed(files, client=client), sd.read_tracks(files)
    tables = [
        sd.ModeSelectorBIC(["normal", "fbm"]).fit(X).estimate_tracks(X) for X in (remote, local)
    ]
    assert tables[0].equals(tables[1])


@pytest.mark.parametrize("estimator", POOLED[1:], ids=repr)
def test_a_fit_survives_the_loss_of_a_worker(estimator, X, files, monkeypatch):
    with (
        local_cluster(processes=False, protocol="tcp://") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        remote, calls, real = sd.read_tracks_distributed(files, client=client), [], RemoteChunks.sum

        def stop_a_worker_midway(chunks, *arguments):
            calls.append(None)
            if len(calls) == 8:
                victim = next(w for w in cluster.workers.values() if len(w.data))
                client.sync(victim.close, executor_wait=False)
            return real(chunks, *arguments)

        monkeypatch.setattr(RemoteChunks, "sum", stop_a_worker_midway)
        fit = clone(estimator).fit(remote)
        assert len(client.nthreads()) == 1
    assert_allclose(fit.diffusion_, clone(estimator).fit(X).diffusion_, rtol=1e-8)


def test_grid_search_on_the_dask_backend(X, client):
    search = GridSearchCV(
        sd.DiffusionMixtureEM(random_state=0), {"n_components": [1, 2]}, cv=2, n_jobs=2
    )
    with joblib.parallel_config("dask", client=client):
        assert search.fit(X).best_index_ == 1


def test_command_line_on_a_cluster(files, client, tmp_path):
    flags = [
        "--model",
        "mixture",
        "--n-components",
        "2",
        "--no-compare",
        "--n-bootstrap",
        "0",
        "-q",
    ]
    assert (
        main(
            [
                "analyze",
                str(files),
                "-o",
                str(tmp_path),
                "--scheduler",
                client.scheduler.address,
                *flags,
            ]
        )
        == 0
    )
    assert len((tmp_path / "tracks.csv").read_text().splitlines()) == 301
