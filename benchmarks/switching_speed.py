"""Switching states: speed.

Whole fits on the same data and one thread; ours include standard errors and the one-state fit. We
and hmmlearn take turns, and each one's best of four counts. hmmlearn uses its "scaling"
implementation and runs to its default tolerance, on the model of Das et al.'s Fig. 5. Its near
start has each D a fifth off, and switching probabilities of 0.1; ours gets no such help. ExTrack
starts from its defaults, on the switching case above; we fit once after each of its likelihood
evaluations, with its clock stopped, and our mean counts.
Release 0.1.0 runs beside this one on the same tracks; it knows only switching between frames.
"""

import contextlib
import io
from unittest import mock

import numpy as np
from extrack import tracking
from hmmlearn.hmm import GaussianHMM

import skdiffusion as sd
from benchmarks.harness import (
    Row,
    in_turns,
    listed,
    peak_memory,
    range_row,
    seconds,
    speed_row,
    timed,
)
from benchmarks.release import ROOT, in_process, in_release
from tests.reference import DAS, plain_case, switching_case


def hmmlearn_fit(X, near=None):
    steps = sd.Increments().fit_transform(X)
    zero_means = {"params": "stmc", "means_prior": 0.0, "means_weight": 1e15, "covars_prior": 0.0}
    model = GaussianHMM(
        2, "spherical", implementation="scaling", n_iter=1000, random_state=0, **zero_means
    )
    if near is not None:
        model.init_params, model.n_features = "", X.n_dims
        model.means_, model.covars_ = np.zeros((2, X.n_dims)), 2 * X.dt * near * [1.2, 0.8]
        model.startprob_, model.transmat_ = np.full(2, 0.5), np.array([[0.9, 0.1], [0.1, 0.9]])
    return model.fit(steps.values, steps.lengths)


def plain(n_tracks, n_steps, target, near_target=None):
    X = plain_case(n_tracks, n_steps, *DAS, seed=0)[0]
    model = sd.TwoStateHMM(blur=0, localization_error=0)
    model.fit(X)  # loads the kernels
    (ours, fit), (theirs, peer) = in_turns(lambda: model.fit(X), lambda: hmmlearn_fit(X), repeat=4)
    yield speed_row(
        f"{n_tracks:,} tracks of {n_steps:,} steps, against hmmlearn", ours, theirs, target
    )
    if near_target:
        jobs = lambda: model.fit(X), lambda: hmmlearn_fit(X, near=fit.diffusion_)
        (ours, _), (theirs, _) = in_turns(*jobs, repeat=4)
        yield speed_row("… if hmmlearn starts near the answer", ours, theirs, near_target)
    yield Row(
        "… D: ours; hmmlearn's",
        f"{listed(fit.diffusion_)}; {listed(np.sort(peer.covars_[:, 0, 0])[[0, -1]] / 2)}",
    )


def fit_time(positions, options):
    return timed(lambda: sd.DiffusionHMM(dt=0.02, **options).fit(positions), repeat=5)[0]


def beside_the_release(positions):
    ours = fit_time(positions, {"switching": "per_frame"})
    theirs = in_release(fit_time, positions, {})
    yield speed_row("search for the number of states, per frame, against 0.1.0", ours, theirs, 4)
    two = {"n_components": 2}
    ours, theirs = fit_time(positions, two), in_release(fit_time, positions, two)
    label = f"two states in continuous time ({seconds(ours)}): time over that of 0.1.0"
    yield range_row(label, ours / theirs, high=1.6, form=".2f")


def memory():
    X = switching_case(0, 50_000, 21, n_substeps=4)[0]
    peak = (
        peak_memory(lambda: sd.TwoStateHMM().fit(X))[0] + X.values.nbytes + X.frames.values.nbytes
    )
    label = "two states in 10⁶ steps: peak memory over the positions' size"
    return range_row(label, peak / X.values.nbytes, high=8, form=".1f")


def log_likelihood(positions):
    return sd.TwoStateHMM(dt=0.02).fit(positions).log_likelihood_


def without_vector_units(positions):
    generic = in_process(log_likelihood, [positions], ROOT, NUMBA_CPU_NAME="generic")
    label = "compiled for a CPU without AVX: relative change of the log-likelihood"
    return range_row(label, abs(generic / log_likelihood(positions) - 1), high=1e-10, form=".0e")


def beside_extrack(X):
    fit, ours, evaluate = sd.TwoStateHMM(switching="per_frame").fit(X), [], tracking.cum_Proba_Cs

    def in_turn(*arguments):
        ours.append(timed(lambda: fit.fit(X))[0])
        return evaluate(*arguments)

    quiet = contextlib.redirect_stdout(io.StringIO())
    with quiet, mock.patch.object(tracking, "cum_Proba_Cs", in_turn):
        both, peer = timed(
            lambda: tracking.param_fitting(
                {"30": np.array(X)}, X.dt, nb_states=2, verbose=0, cell_dims=[]
            )
        )
    ours, theirs = np.mean(ours), both - sum(ours)
    yield speed_row("the switching case per frame, against ExTrack", ours, theirs, 1000)
    blind = np.sort(hmmlearn_fit(X).covars_[:, 0, 0])[[0, -1]] / (2 * X.dt)
    rivals = f"{listed([peer.params['D0'].value, peer.params['D1'].value])}; {listed(blind)}"
    yield Row(
        "… D (truth 0.02, 0.5): ours; ExTrack's; hmmlearn's", f"{listed(fit.diffusion_)}; {rivals}"
    )


def run():
    yield from plain(10_000, 20, 100, near_target=100)
    yield from plain(20, 10_000, 5)
    X = switching_case(0)[0]
    yield from beside_the_release(np.array(X))
    yield memory()
    yield without_vector_units(np.array(X))
    yield from beside_extrack(X)
