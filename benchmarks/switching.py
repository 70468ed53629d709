"""Switching states: accuracy.

The switching case is 2,000 tracks of 30 points at 20 ms with full exposure, D = 0.02 and 0.5 µm²/s,
a localisation error of 0.03 µm that the fit is not told, and rates of 2.5/s in continuous time.
Biases are of the mean of 10 data sets, and the scatter is of 50. The per-frame filter is compared
with the sum over all state paths on 200 such tracks of 7 frames. Matsuda et al.'s cases are 1,000
tracks of 30 steps.
"""

import numpy as np

import skdiffusion as sd
from benchmarks.harness import Row, bias_row, listed, range_row
from skdiffusion.physics.kinetics import off_diagonal
from tests.reference import MATSUDA, path_sum_scores, plain_case, switching_case


def filter_error():
    fit = sd.TwoStateHMM(switching="per_frame").fit(switching_case(0)[0])
    for missing in (0, 0.2):
        X = switching_case(1, 200, 7, missing=missing)[0]
        exact = path_sum_scores(X, fit.diffusion_, fit.transmat_, 1 / 6, fit.localization_error_)
        errors = abs(fit.score_samples(X) - exact)
        yield Row(
            f"filter against all paths, {missing:.0%} missing: error in a track's log-likelihood",
            f"mean {errors.mean():.1g}, largest {errors.max():.1g}",
        )


def estimates(fit, suffix):
    names = ("diffusion", "localization_error", "k_on", "k_off")
    return np.hstack([getattr(fit, name + suffix) for name in names])


def two_states(missing):
    cases = [switching_case(seed, missing=missing) for seed in range(50)]
    fits = [sd.TwoStateHMM().fit(X) for X, _ in cases]
    values = np.array([estimates(fit, "_") for fit in fits])
    errors = np.array([estimates(fit, "_stderr_") for fit in fits])
    label = f"{missing:.0%} missing"
    yield bias_row(f"{label}: fast D, localisation error", values[:10, 1:3], [0.5, 0.03], 0.02)
    yield bias_row(f"{label}: slow D, both rates", values[:10, [0, 3, 4]], [0.02, 2.5, 2.5], 0.05)
    ratios = values.std(axis=0, ddof=1) / errors.mean(axis=0)
    # Fifty samples put 99% of such ratios between these limits.
    yield range_row(
        f"{label}: scatter over standard error, for all five", ratios, 0.75, 1.26, ".2f"
    )
    right = np.mean(
        [
            (fit.predict(X).values == truth.states.values).mean()
            for fit, (X, truth) in zip(fits[:10], cases[:10], strict=True)
        ]
    )
    if missing:
        yield Row(f"{label}: steps right", f"{right:.2%}")
    else:
        yield range_row(f"{label}: steps right", right, low=0.949, form=".2%")


def three_states():
    rates, diffusion = np.array([[0, 1, 0.5], [1, 0, 1], [0.5, 1.5, 0]]), [0.01, 0.2, 2]
    fits = [
        sd.DiffusionHMM(3).fit(switching_case(seed, diffusion=diffusion, rates=rates)[0])
        for seed in range(10)
    ]
    yield bias_row(
        "three states: D (0.01, 0.2, 2)", [fit.diffusion_ for fit in fits], diffusion, 0.05
    )
    yield bias_row(
        "three states: six rates (0.5 to 1.5/s)",
        [off_diagonal(fit.rates_) for fit in fits],
        off_diagonal(rates),
        0.1,
    )


def matsuda():
    for size, case in MATSUDA.items():
        data = [plain_case(1000, 30, *case, seed=seed)[0] for seed in range(10)]
        fits = [sd.GammaMixtureHMM(random_state=0).fit(X) for X in data]
        right = [fit for fit in fits if fit.n_components_ == size]
        yield range_row(
            f"Matsuda, {size} states: sets of 10 with the right number", len(right), low=9
        )
        yield bias_row("… D from the HMM", [fit.diffusion_ for fit in right], case[0], 0.05)
        worst = max(abs(fit.diffusion_ / case[0] - 1).max() for fit in right)
        yield Row("… largest error of D in any one set", f"{worst:.1%}")
        means = np.mean([fit.mixture_.means_ / 4 for fit in right], axis=0)
        yield Row(f"… D from the mixture (truth {listed(case[0])})", listed(means))
        unaveraged = sum(sd.GammaMixture(random_state=0).fit(X).n_components_ == size for X in data)
        yield Row("… sets with the right number without averaging", str(unaveraged))


def ramp():
    # The paper's Sec. 4.4: D rises steadily along each track, and one state is claimed.
    spread = np.sqrt(2 * np.linspace(1, 4, 30))[:, None]
    steps = np.random.default_rng(0).normal(size=(1000, 30, 2)) * spread
    X = np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
    size = sd.GammaMixtureHMM(random_state=0).fit(X).n_components_
    yield Row("Matsuda, D rising steadily from 1 to 4: states found", str(size))


def run():
    yield from filter_error()
    yield from two_states(0)
    yield from two_states(0.1)
    yield from three_states()
    yield from matsuda()
    yield from ramp()
