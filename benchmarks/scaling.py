"""Threads, size and clusters.

Tracks have 20 steps (120 for mode selection), and the number of states is given. Memory is the peak
of all that Python, NumPy and numba allocate, plus the tracks themselves, over the size of the
positions. The cluster is two one-thread workers on the same machine. Jobs that are compared take
turns, and the best time of each counts.

Threads are the exception: they are compared by their mean time over 9 turns. On a shared host each
core has slow spells of its own. One thread escapes them more often than two do, so best times
understate the gain. A control takes its turns with each job, and shows what the host allowed
meanwhile: it splits perfectly, and needs neither Python nor memory.
"""

import pickle
import subprocess
import sys
from functools import partial
from unittest import mock

import numba
import numpy as np
from distributed import Client, LocalCluster
from sklearn.base import clone

import skdiffusion as sd
from benchmarks.harness import (
    Row,
    all_times,
    in_turns,
    peak_memory,
    range_row,
    seconds,
    speed_row,
    timed,
)
from skdiffusion.runtime.chunks import RemoteChunks
from skdiffusion.runtime.threads import Threads
from tests.reference import switching_case

MIXTURE = sd.DiffusionMixtureEM(2, blur=0, random_state=0)
MODELS = {"MLE": sd.DiffusionMLE(blur=0), "mixture": MIXTURE, "HMM": sd.TwoStateHMM(blur=0)}


def tracks(n_steps, length=20, switching=False, **options):
    options |= {"blur": 0, "n_substeps": 1} | ({} if switching else {"rates": None})
    return switching_case(0, n_steps // length, length + 1, **options)[0]


@numba.njit(nogil=True)
def spin(rounds):
    values = np.ones(2048)
    for _ in range(rounds):
        for index in range(len(values)):
            values[index] = 0.999 * values[index] + 0.002
    return values.sum()


def two_against_one(name, calls):
    controls = [partial(Threads(count).map, spin, [100_000] * 40) for count in (1, 2)]
    times = all_times(*calls, *controls, repeat=9)
    (one, two, *control), best = times.mean(axis=0), times.min(axis=0)
    yield speed_row(f"two threads against one: {name}", two, one, 1.6)
    yield Row(
        "… by best times; the control, by mean and by best times",
        f"{best[0] / best[1]:.2f}×; {control[0] / control[1]:.2f}×, {best[2] / best[3]:.2f}×",
    )


def threads():
    spin(1)
    jobs = {
        "mixture of 10⁷ steps": (MIXTURE, "fit", tracks(10**7)),
        "HMM of 10⁶ steps": (MODELS["HMM"], "fit", tracks(10**6, switching=True)),
        "mode selection of 5 × 10⁵ steps": (
            sd.ModeSelectorBIC(blur=0),
            "fit_predict",
            tracks(5 * 10**5, 120),
        ),
    }
    for name, (model, method, X) in jobs.items():
        getattr(clone(model), method)(X[:100])
        calls = [getattr(clone(model).set_params(n_jobs=count), method) for count in (1, 2)]
        yield from two_against_one(name, [partial(call, X) for call in calls])


def size():
    for name, model in MODELS.items():
        sets = [tracks(n_steps, switching=name == "HMM") for n_steps in (10**6, 10**7)]
        jobs, X = [partial(clone(model).fit, X) for X in sets], sets[1]
        times = [time for time, _ in in_turns(*jobs, repeat=2 if name == "HMM" else 6)]
        peaks = [
            peak_memory(job)[0] + data.values.nbytes + data.frames.values.nbytes
            for job, data in zip(jobs, sets, strict=True)
        ]
        growth = times[1] / times[0], peaks[1] / peaks[0]
        yield Row(
            f"{name}, from 10⁶ to 10⁷ steps: growth of time, of memory",
            f"{growth[0]:.1f}× (to {seconds(times[1])}), {growth[1]:.1f}×",
            "≤ 12×",
            max(growth) <= 12,
        )
        yield range_row(
            "… peak memory over the positions' size, at both sizes",
            np.divide(peaks, X.values.nbytes * np.array([0.1, 1])),
            high=8,
            form=".1f",
        )
    for length in (20, 100):
        full, gapped = (
            timed(partial(MIXTURE.fit, tracks(10**6, length, missing=missing)), repeat=2)[0]
            for missing in (0, 0.1)
        )
        yield range_row(
            f"mixture with 10% of frames missing, time over that without: {length} steps",
            gapped / full,
            high=10,
            form=".1f",
        )


def start_up():
    programs = [
        "import sklearn.base, numba",
        "import skdiffusion",
        "from skdiffusion import DiffusionMixtureEM, DiffusionHMM, read_tracks",
        "from skdiffusion.app.cli import main; main(['--help'])",
    ]
    run = partial(subprocess.run, capture_output=True, check=True)
    jobs = [partial(run, [sys.executable, "-c", program]) for program in programs]
    base, bare, loaded, help_page = (time for time, _ in in_turns(*jobs, repeat=5))
    label = "`import skdiffusion`, over importing scikit-learn and numba"
    yield range_row(label, bare / base, high=1.5, form=".2f")
    label = "… with two estimators and the reader loaded"
    yield range_row(label, loaded / base, high=1.5, form=".2f")
    yield Row("`skdiffusion --help`", seconds(help_page))


def two_workers():
    return LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


def cluster():
    sizes, submit = [], RemoteChunks.sum

    def measured(chunks, *arguments):
        result = submit(chunks, *arguments)
        sizes.append(len(pickle.dumps((arguments, result))))
        return result

    with two_workers() as workers, Client(workers) as client:
        for name in ("mixture", "HMM"):
            X = tracks(2 * 10**6, switching=name == "HMM")
            remote = sd.DistributedTracks(client.scatter([X[: len(X) // 2], X[len(X) // 2 :]]))
            clone(MODELS[name]).fit(remote)  # the workers load their kernels
            sizes.clear()
            with mock.patch.object(RemoteChunks, "sum", measured):
                time, fit = timed(partial(clone(MODELS[name]).fit, remote))
            difference = abs(fit.diffusion_ / clone(MODELS[name]).fit(X).diffusion_ - 1).max()
            yield range_row(
                f"{name} of 2 × 10⁶ steps on the cluster: relative difference from local D",
                difference,
                high=1e-8,
                form=".0e",
            )
            yield Row(
                "… time, rounds, and payload per round and partition",
                f"{seconds(time)}, {len(sizes)}, {np.mean(sizes) / 1000:.1f} kB",
            )


def run():
    yield from threads()
    yield from size()
    yield from start_up()
    yield from cluster()
