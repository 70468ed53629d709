"""Conditions compared.

A pool of 300 simulated cells is fitted once. Each has 100 to 300 tracks of 3 to 12 points at 10 ms,
with a localisation error of 0.03 µm. Cells differ: the bound share (D = 0.01 µm²/s) is Beta(8, 12);
the free D is log-normal about 3 µm²/s with a spread of 0.2. Each of 1,000 comparisons draws its
cells from the pool with replacement, and passes them to the statistics of `compare_conditions`.
There is no true effect. A condition's interval should cover the pool's mean; that it covers the
simulated mean is listed too. For replicates, both conditions share a normal shift of 0.1 for each
day.
"""

import numpy as np

import skdiffusion as sd
from benchmarks.harness import Row, range_row
from skdiffusion.study.contrasts import condition_means, pairwise_tests

N_CELLS, N_COMPARISONS = 300, 1000


def fitted_pool(random):
    shares = random.beta(8, 12, N_CELLS)
    cells = [
        sd.simulate.make_tracks(
            int(random.integers(100, 301)),
            (3, 12),
            diffusion=[0.01, 3 * random.lognormal(0, 0.2)],
            weights=[share, 1 - share],
            localization_error=0.03,
            dt=0.01,
            n_substeps=8,
            random_state=seed,
        )[0]
        for seed, share in enumerate(shares)
    ]
    halves = {"a": cells[: N_CELLS // 2], "b": cells[N_CELLS // 2 :]}
    return sd.compare_conditions(halves).cells[["bound_fraction"]], shares.mean()


def comparisons(pool, random, n_a, n_b, n_days=None):
    for _ in range(N_COMPARISONS):
        cells = pool.iloc[random.integers(len(pool), size=n_a + n_b)].reset_index(drop=True)
        cells["condition"] = ["a"] * n_a + ["b"] * n_b
        if n_days:
            cells["replicate"] = days = np.arange(n_a + n_b) % n_days
            cells["bound_fraction"] += random.normal(0, 0.1, n_days)[days]
        yield cells


def false_positives(name, drawn):
    tests = [pairwise_tests(cells, ["bound_fraction"]).iloc[0] for cells in drawn]
    rate = np.mean([test["pvalue"] < 0.05 for test in tests])
    yield range_row(f"{name}: p < 0.05", rate, 0.03, 0.07, ".1%")
    covered = np.mean([test["lower"] < 0 < test["upper"] for test in tests])
    yield range_row("… interval of the difference covers 0", covered, 0.9, 0.98, ".1%")


def run():
    random = np.random.default_rng(0)
    pool, truth = fitted_pool(random)
    mean = pool["bound_fraction"].mean()
    yield Row("mean bound fraction of the pool", f"{mean:.3f} (simulated: {truth:.3f})")
    drawn = list(comparisons(pool, random, 8, 11))
    yield from false_positives("8 against 11 cells", drawn)
    means = [condition_means(cells, ["bound_fraction"]).iloc[0] for cells in drawn]
    for name, value in [("pool's", mean), ("simulated", truth)]:
        covered = [m["bound_fraction_lower"] < value < m["bound_fraction_upper"] for m in means]
        yield range_row(
            f"… interval of 8 cells covers the {name} mean", np.mean(covered), 0.9, 0.98, ".1%"
        )
    yield from false_positives("3 against 3 cells", comparisons(pool, random, 3, 3))
    yield from false_positives(
        "3 paired replicates of 4 cells", comparisons(pool, random, 12, 12, n_days=3)
    )
