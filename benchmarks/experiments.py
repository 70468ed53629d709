"""Real experiments.

Every second track is fitted, and the others are scored, as a log density per step. Release 0.1.0
has neither spread nor mislinks. It is given the best of 2 to 6 states, or of 2 to 12 populations,
judged on the held-out tracks themselves. The data are public samples of Spot-On, saspt and GEMspa,
read from the folder in `SKDIFFUSION_SAMPLES`. On Sox2, four or more plain states
stay about 0.003 per step ahead on other splits too, and three about 0.008 behind.
"""

import skdiffusion as sd
from benchmarks.harness import Row
from benchmarks.release import in_release
from benchmarks.samples import EXPERIMENTS, experiment


def held_out(model, X):
    return model.fit(X[::2]).score_samples(X[1::2]).sum() / (X[1::2].lengths - 1).sum()


def best_without_spread(name):
    X, blur = experiment(name)
    sizes = {sd.DiffusionHMM: range(2, 7), sd.DiffusionMixtureEM: (2, 3, 4, 5, 6, 8, 10, 12)}
    return [
        max((held_out(model(size, blur=blur, random_state=0), X), size) for size in tried)
        for model, tried in sizes.items()
    ]


def run():
    for name in EXPERIMENTS:
        X, blur = experiment(name)
        ours = held_out(sd.DiffusionHMM(2, blur=blur, spread=True, mislinks=True), X)
        (hmm, n_states), (mixture, n_populations) = in_release(best_without_spread, name)
        yield Row(
            f"{name}: two states with spread and mislinks",
            f"{ours:.4f}",
            f"≥ {hmm:.4f} ({n_states} states) and {mixture:.4f} ({n_populations} populations)",
            ours >= max(hmm, mixture),
        )
