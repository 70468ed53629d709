"""Growth with the data, for the further models.

Each model has two states and is fitted on two threads to 10⁶ and to 10⁷ steps, or frames of camera
traces. It starts from the values that made the data, and includes its standard errors. Tracks have
20 steps; 5 with spread, and 100 for the anomalous states. The larger set is ten copies of the
smaller. Memory is the peak of what the fit allocates. The cluster is two one-thread workers on the
same machine, which search from the default start in 10⁵ steps. A fit of under 30 s is timed twice
more at both sizes, and the better time counts.
"""

from functools import partial

import numpy as np
from distributed import Client
from sklearn.base import clone

import skdiffusion as sd
from benchmarks.harness import Row, in_turns, peak_memory, range_row, seconds
from benchmarks.scaling import two_workers
from tests.reference import ANOMALOUS_CASE, JUMPS, anomalous_case, switching_case, uneven_case

FREE = {"diffusion": [0.02, 0.5], "localization_error": 0.03}
SWITCHING = FREE | {"rates": [[0, 2.5], [2.5, 0]]}
SPREAD = {"diffusion_spread": [0.4, 0.4], "localization_error_spread": 0.2}
MISLINKS = {"mislink_probability": 0.01, "mislink_distance": 1.0}
LOSS = {"bleaching_rate": 3.0}
ANOMALOUS = {"diffusion_spread": [0.3, 0.3], "alpha_spread": [0.1, 0.1]}


def switching(n_steps, length=20, case=switching_case, **options):
    return case(0, n_steps // length, length + 1, n_substeps=8, **options)[0]


def in_slab(n_steps):
    X = switching(3 * n_steps, focal_depth=0.7, **LOSS)
    return X[np.cumsum(X.lengths - 1) <= n_steps]


def camera(n_frames):
    return sd.simulate.make_state_traces(n_frames // 500, 500, **JUMPS, noise=0.1, random_state=0)[
        0
    ]


def anomalous(n_steps):
    return anomalous_case(0, n_steps // 100, 101, n_substeps=8, missing=0, **ANOMALOUS)[0]


#: The estimator, where it starts, and what makes so many steps.
MODELS = {
    "mixture with spread": (
        sd.DiffusionMixtureEM(2, spread=True, random_state=0),
        FREE | SPREAD | {"weights": [0.5, 0.5]},
        partial(switching, length=5, rates=None, **SPREAD),
    ),
    "HMM with spread": (
        sd.TwoStateHMM(spread=True, switching="per_frame"),
        SWITCHING | SPREAD,
        partial(switching, length=5, **SPREAD),
    ),
    "HMM with mislinks": (
        sd.TwoStateHMM(mislinks=True),
        SWITCHING | MISLINKS,
        partial(switching, **MISLINKS),
    ),
    "HMM with a focal slab": (sd.TwoStateHMM(focal_depth=0.7), SWITCHING | LOSS, in_slab),
    "HMM with uneven times": (sd.TwoStateHMM(), SWITCHING, partial(switching, case=uneven_case)),
    "AnomalousHMM": (
        sd.AnomalousHMM(2),
        {name: ANOMALOUS_CASE[name] for name in (*SWITCHING, "alpha")} | ANOMALOUS,
        anomalous,
    ),
    "FRETStateHMM": (sd.FRETStateHMM(2), JUMPS, camera),
}


def growth(name, model, X):
    clone(model).fit(X[:200])  # loads the kernels
    sets = X, X[np.tile(np.arange(len(X)), 10)]
    jobs = [partial(peak_memory, partial(clone(model).fit, data)) for data in sets]
    runs = in_turns(*jobs, repeat=1)
    if runs[1][0] < 30:  # the smaller fit is then brief, and its time noisy
        runs = in_turns(*jobs, repeat=2)
    (small, (little, _)), (large, (much, _)) = runs
    time, memory = large / small, much / little
    measured = f"{time:.1f}× (to {seconds(large)}), {memory:.1f}× (to {much / 1e6:,.0f} MB)"
    return Row(f"{name}: growth of time, of memory", measured, "≤ 12×", max(time, memory) <= 12)


def on_workers(client, name, model, X):
    remote = sd.DistributedTracks(client.scatter([X[: len(X) // 2], X[len(X) // 2 :]]))
    there, here = (clone(model).fit(data).diffusion_ for data in (remote, X))
    label = f"{name} on the cluster: relative difference from local D"
    return range_row(label, abs(there / here - 1).max(), high=1e-8, form=".0e")


def run():
    for name, (model, truth, make) in MODELS.items():
        yield growth(name, clone(model).set_params(init=truth, n_jobs=2), make(10**6))
    gamma = sd.GammaMixtureHMM(2, random_state=0), None, switching
    with two_workers() as workers, Client(workers) as client:
        for name, (model, _, make) in (MODELS | {"GammaMixtureHMM": gamma}).items():
            if make is not camera:
                yield on_workers(client, name, model, make(10**5))
