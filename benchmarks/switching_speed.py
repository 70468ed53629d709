"""Switching states: speed.

Whole fits on the same data and one thread; ours include standard errors and the one-state fit.
hmmlearn uses its "scaling" implementation and runs to its default tolerance, on the model of Das et
al.'s Fig. 5. ExTrack starts from its defaults, on the switching case above.
"""

import contextlib
import io

import numpy as np
from extrack import tracking
from hmmlearn.hmm import GaussianHMM

import skdiffusion as sd
from benchmarks.harness import Row, listed, speed_row, timed
from tests.reference import DAS, plain_case, switching_case


def hmmlearn_fit(X):
    steps = sd.Increments().fit_transform(X)
    zero_means = {"params": "stmc", "means_prior": 0.0, "means_weight": 1e15, "covars_prior": 0.0}
    model = GaussianHMM(
        2, "spherical", implementation="scaling", n_iter=1000, random_state=0, **zero_means
    )
    return model.fit(steps.values, steps.lengths)


def plain(n_tracks, n_steps, target):
    X = plain_case(n_tracks, n_steps, *DAS, seed=0)[0]
    ours, fit = timed(lambda: sd.TwoStateHMM(blur=0, localization_error=0).fit(X), repeat=4)
    theirs, peer = timed(lambda: hmmlearn_fit(X))
    yield speed_row(
        f"{n_tracks:,} tracks of {n_steps:,} steps, against hmmlearn", ours, theirs, target
    )
    yield Row(
        "… D: ours; hmmlearn's",
        f"{listed(fit.diffusion_)}; {listed(np.sort(peer.covars_[:, 0, 0])[[0, -1]] / 2)}",
    )


def run():
    yield from plain(10_000, 20, 50)
    yield from plain(20, 10_000, 5)
    X = switching_case(0)[0]
    ours, fit = timed(lambda: sd.TwoStateHMM().fit(X), repeat=4)
    with contextlib.redirect_stdout(io.StringIO()):
        theirs, peer = timed(
            lambda: tracking.param_fitting(
                {"30": np.array(X)}, X.dt, nb_states=2, verbose=0, cell_dims=[]
            )
        )
    yield speed_row("the switching case, against ExTrack", ours, theirs, 100)
    blind = np.sort(hmmlearn_fit(X).covars_[:, 0, 0])[[0, -1]] / (2 * X.dt)
    rivals = f"{listed([peer.params['D0'].value, peer.params['D1'].value])}; {listed(blind)}"
    yield Row(
        "… D (truth 0.02, 0.5): ours; ExTrack's; hmmlearn's", f"{listed(fit.diffusion_)}; {rivals}"
    )
