"""Molecules that leave the focus.

Each figure is the mean of 10 simulated data sets, and biases are those of the slow D, the fast D,
k_off and k_on. 60,000 molecules (20,000 for the mixture) are lit for 1 ms, bleach at 0.08 per
frame, and cross a 0.7 µm slab. The grid follows Hansen et al., eLife 7, e33125 (2018), who
report biases of −4.8 ± 3.3% and −1.7 ± 1.2 points on their own simulator. It has 100 cases of
20,000 molecules, with a free D of 0.5 to 14.5 µm²/s, 5 to 95% bound, frames of 4 to 20 ms, one
missing frame allowed, and slab edges of 0.1 µm.
"""

import numpy as np
from scipy.stats import qmc

import skdiffusion as sd
from benchmarks.cells import SEEDS, motion_and_rates
from benchmarks.harness import Row, bias_row, listed, range_row
from tests.reference import slab_case


def slab(diffusion, dt, bound, k_off, remark="", **options):
    cases = (slab_case(s, diffusion, dt, bound, k_off, 60_000, **options) for s in SEEDS)
    fits = [sd.TwoStateHMM(blur=blur, focal_depth=0.7).fit(X) for X, blur in cases]
    truth = np.array([*diffusion, k_off, k_off * bound / (1 - bound), bound])
    values, errors = (
        np.array(
            [[*motion_and_rates(fit, end), getattr(fit, "stationary" + end)[0]] for fit in fits]
        )
        for end in ("_", "_stderr_")
    )
    means = values.mean(axis=0)
    label = f"slab, D = {listed(diffusion)}, {dt * 1e3:g} ms{remark}: bound fraction"
    yield range_row(label, means[4], bound - 0.02, bound + 0.02, ".3f")
    yield Row("… both D", listed(means[:2] / diffusion - 1, "+.1%"))
    if k_off:
        yield bias_row(f"… rates of {listed(truth[2:4])}/s", values[:, 2:4], truth[2:4], 0.08)
    else:
        yield range_row("… rates of 0/s", means[2:4], high=0.05, form=".2g")
    covered = (abs(values - truth) < 1.96 * errors).sum(axis=0)
    yield Row("… 95% intervals that cover, of 10 (last: bound fraction)", listed(covered, "d"))


def corrections(remark, **options):
    models = sd.DiffusionMixtureEM(2, random_state=0), sd.DiffusionSpectrum()
    found = []
    for seed in SEEDS:
        X, blur = slab_case(seed, [0.01, 8], 0.0075, 0.3, 0, 20_000, **options)
        mixture, spectrum = (m.set_params(blur=blur, focal_depth=0.7).fit(X) for m in models)
        found.append(
            [mixture.step_fractions_[0], spectrum.occupations_[spectrum.grid_ < 0.3].sum()]
        )
    label = f"bound fraction by the mixture and the spectrum, {remark}"
    return range_row(label, np.mean(found, axis=0), 0.28, 0.32, ".3f")


def grid():
    cases = qmc.scale(qmc.Halton(3, seed=0).random(100), [0.5, 0.05, 0.004], [14.5, 0.95, 0.02])
    errors = []
    for seed, (free, bound, dt) in enumerate(cases):
        X, blur = slab_case(seed, [0.001, free], dt, bound, 0, 20_000, focal_edge=0.1, max_gap=1)
        fit = sd.TwoStateHMM(blur=blur, focal_depth=0.7).fit(X)
        errors.append([fit.diffusion_[1] / free - 1, fit.stationary_[0] - bound])
    names = "free D, in %", "bound fraction, in points"
    for name, column, limit in zip(names, 100 * np.transpose(errors), (2, 1), strict=True):
        measured = f"{column.mean():+.2f} ± {column.std():.2f}"
        yield Row(
            f"grid: bias and scatter of the {name}",
            measured,
            f"within {limit}",
            abs(column.mean()) <= limit,
        )


def run():
    yield from slab([0.02, 4], 0.0075, 0.6, 4)
    yield from slab([0.02, 2], 0.02, 2 / 3, 1)
    yield from slab([0.01, 8], 0.0075, 0.3, 7)
    yield from slab([0.02, 4], 0.0075, 0.6, 4, ", from 5 points", min_points=5)
    yield from slab([0.01, 10], 0.02, 0.4, 0, ", no switching")
    yield from slab([0.01, 8], 0.0075, 0.3, 7, ", one missing frame", max_gap=1)
    yield corrections("from 5 points", min_points=5)
    yield corrections("with gaps and soft edges", max_gap=2, missing=0.1, focal_edge=0.1)
    yield from grid()
