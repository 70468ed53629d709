"""Uneven times.

2,000 tracks of 30 points have log-normal waits around 10 ms, a full exposure and a localisation
error of 0.03 µm. One population has D = 0.5 µm²/s. Two states have 0.05 and 1 µm²/s, and are left
at 4 and 7 per second. Biases are those of the mean of ten fits. The cost is that of a whole fit,
over the same fit to frames of the same mean length.
"""

from functools import partial

import numpy as np

import skdiffusion as sd
from benchmarks.harness import bias_row, in_turns, range_row
from tests.reference import switching_case, uneven_case

ONE = {"diffusion": 0.5, "rates": None}
TWO = {"diffusion": [0.05, 1.0], "rates": [[0, 4], [7, 0]]}


def accuracy(width):
    names, truth, found, errors = ("diffusion", "k_off", "k_on"), [0.5, 0.05, 1, 4, 7], [], []
    for seed in range(10):
        one = sd.DiffusionMLE().fit(uneven_case(seed, 2000, 30, width, **ONE)[0])
        two = sd.TwoStateHMM().fit(uneven_case(seed, 2000, 30, width, **TWO)[0])
        for rows, end in (found, "_"), (errors, "_stderr_"):
            parts = [getattr(two, name + end) for name in names]
            rows.append(np.hstack([getattr(one, "diffusion" + end), *parts]))
    waits, found = f"waits with a log-width of {width}", np.array(found)
    yield bias_row(f"{waits}: one D", found[:, 0], truth[0], 0.02)
    yield bias_row("… slow D, fast D, k_off, k_on", found[:, 1:], truth[1:], 0.05)
    covered = (np.abs(found - truth) < 1.96 * np.array(errors)).sum()
    yield range_row("… 95% intervals that cover, of 50", covered, low=43, form=".0f")


def run():
    yield from accuracy(0.5)
    yield from accuracy(1.0)
    for name, estimator, case in [
        ("DiffusionMLE", sd.DiffusionMLE(), ONE),
        ("DiffusionMixtureEM(2)", sd.DiffusionMixtureEM(2, random_state=0), TWO | {"rates": None}),
        ("DiffusionSpectrum", sd.DiffusionSpectrum(), TWO | {"rates": None}),
        ("TwoStateHMM", sd.TwoStateHMM(), TWO),
    ]:
        uneven = uneven_case(0, 2000, 30, 0.7, **case)[0]
        even = switching_case(0, 2000, 30, **case, dt=0.01 * np.exp(0.7**2 / 2))[0]
        jobs = (partial(estimator.fit, X) for X in (uneven, even))
        (ours, _), (theirs, _) = in_turns(*jobs, repeat=5)
        yield range_row(f"cost of {name}", ours / theirs, high=5, form=".1f")
