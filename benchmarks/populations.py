"""Populations of free diffusion.

The three- and nine-population cases are those of Bullerjahn and Hummer's Fig. 2. Coverage is over
2,000 sets of 30 tracks of 2 to 20 points, with 10% of frames missing. The EM baseline is the
paper's Thomas solver with Brent's method, in numba, from the same start on the three-population
case. Our iteration is one pass over the data and one safeguarded scoring step.
"""

from collections import Counter

import numpy as np

import skdiffusion as sd
from benchmarks import thomas_brent
from benchmarks.harness import Row, listed, range_row, speed_row, timed
from skdiffusion.models.populations.likelihood import FreeChunk
from skdiffusion.models.populations.problem import FreeMixtureProblem
from tests.reference import (
    KOO_CAMERA,
    NINE_POPULATIONS,
    THREE_POPULATIONS,
    population_case,
    true_log_likelihood,
)


def coverage():
    X = sd.simulate.make_tracks(
        60_000, (2, 20), diffusion=0.3, **KOO_CAMERA, missing=0.1, random_state=1
    )[0]
    fits = [sd.DiffusionMLE().fit(X[start : start + 30]) for start in range(0, len(X), 30)]
    share = np.mean([abs(fit.diffusion_ - 0.3) < 1.96 * fit.diffusion_stderr_ for fit in fits])
    yield range_row("95% intervals for D that cover", share, 0.93, 0.97, ".1%")


def nine_populations():
    criteria = {
        "BIC": ("bic", 1),
        "ICL": ("icl", 1),
        "Kuiper at 1.75": ("kuiper", 1.75),
        "Kuiper at 1.42": ("kuiper", 1.42),
    }
    gains, found = [], {name: Counter() for name in criteria}
    for seed in range(10):
        X = population_case(NINE_POPULATIONS, seed)[0]
        gains.append(
            sd.DiffusionMixtureEM(9, random_state=seed).fit(X).log_likelihood_
            - true_log_likelihood(NINE_POPULATIONS, X)
        )
        for name, counts in found.items():
            criterion, threshold = criteria[name]
            model = sd.DiffusionMixtureEM(
                criterion=criterion, kuiper_threshold=threshold, random_state=seed
            )
            counts[model.fit(X).n_components_] += 1
    yield range_row("nine populations, 10 seeds: log-likelihood above the truth's", gains, low=0)
    for name, counts in found.items():
        yield Row(
            f"… number found by {name}",
            ", ".join(f"{k}: {n} times" for k, n in sorted(counts.items())),
        )


def iteration(X):
    model = sd.DiffusionMixtureEM()
    steps, survey = model._begin_fit(X, None)
    problem = FreeMixtureProblem(
        steps.transform(FreeChunk.of), survey, model._noise(survey), 1 / 6, steps
    )
    start = np.array([[1 / 3] * 3, [1.0, 1.0, 1.0], [0.3, 2.0, 6.0]])
    values = {
        "weights": start[0],
        "motion": start[2] / survey.scale**2,
        "noise": start[1] / (2 * survey.scale**2),
    }
    ours, best = timed(lambda: problem.climb(values, 500, 1e-6), repeat=25)
    increments = sd.Increments().fit_transform(X).displacements

    def iterate():
        thomas_brent.iterate(increments.values, increments.offsets, *start)

    theirs = timed(iterate, repeat=25)[0]
    yield speed_row("one EM iteration, against Thomas and Brent", ours / best.n_iter, theirs, 50)
    difference = abs(best.parameters["motion"] * survey.scale**2 / start[2] - 1).max()
    yield Row("… largest relative difference between the two in D", f"{difference:.0e}")


def run():
    yield from coverage()
    X = population_case(THREE_POPULATIONS, 0)[0]
    time, fit = timed(lambda: sd.DiffusionMixtureEM(random_state=0).fit(X), repeat=2)
    deviations = (fit.diffusion_ - [0.05, 0.5, 5]) / fit.diffusion_stderr_
    yield Row(
        "three populations: D (truth 0.05, 0.5, 5), with the number found by BIC",
        f"{listed(fit.diffusion_)} in {time:.2f} s",
        "within 3 standard errors",
        abs(deviations).max() < 3,
    )
    yield from nine_populations()
    yield from iteration(X)
