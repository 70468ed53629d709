"""Anomalous states.

Simulated sets have 300 tracks of 200 frames of 20 ms, a full exposure, a localisation error of 0.02
µm, and a tenth of the frames missing. Their two states have D = 0.02 and 1, α = 0.5 and 1.2, and
are left at 1 and 1.5 per second. The number of states and the localisation error are fitted. Biases
are those of the mean of five sets. Where molecules differ, ln D varies by 0.3 and α by 0.1.

The challenge's metrics are also given for its nine experiments, as drawn by andi-datasets 2.1.13
with the organisers' parameters: 200 tracks each, weighted as on the leaderboard, all with
`AnomalousHMM(blur=0)` and `estimate_segments(X)`. That needs them in `SKDIFFUSION_SAMPLES`. In
brackets is the winner's result on the challenge's own tracks. The teams competed blind. This model
was written with knowledge of the generator, and is told the localisation error where stated. It
cannot find the compartments of experiment 4, whose molecules hardly ever meet a wall.
"""

import os
from pathlib import Path

import numpy as np

import skdiffusion as sd
from benchmarks import challenge
from benchmarks.harness import Row, bias_row, listed, range_row, seconds, timed
from tests.reference import anomalous_case, koo_case

WEIGHTS = [1299, 8767, 1394, 1170, 6437, 1232, 1263, 1556, 1812]
WINNER = [0.771, 1.36, 0.167, 0.0099, 0.986]
TARGETS = [{"low": 0.83}, {"high": 1.15}, {"high": 0.075}, {"high": 0.007}, {"low": 0.97}]
DIFFERING = {"diffusion_spread": 0.3, "alpha_spread": 0.1}


def recovery(label, spreads):
    fits, covered = [], []
    for seed in range(5):
        X, truth = anomalous_case(seed, **spreads)
        fits.append(fit := sd.AnomalousHMM().fit(X))
        table = fit.estimate_segments(X)
        misses = np.abs(table["alpha"] - truth.alpha[table["track"], table["state"]])
        covered.append((misses < 1.96 * table["alpha_stderr"]).mean())
    yield range_row(f"{label}: states found", [fit.n_components_ for fit in fits], 2, 2, ".0f")
    misses = np.mean([fit.alpha_ for fit in fits], axis=0) - [0.5, 1.2]
    yield Row("… α", listed(misses, "+.3f"), "within 0.05", np.abs(misses).max() <= 0.05)
    found = [[*fit.diffusion_, *-fit.rates_.diagonal()] for fit in fits]
    yield bias_row("… both D, both rates", found, [0.02, 1, 1, 1.5], 0.1)
    yield range_row("… 95% intervals that cover a segment's α", np.mean(covered), 0.9, 0.98, ".1%")


def drawn_metrics():
    X, truth = anomalous_case(0, **DIFFERING, missing=0)
    own = np.stack([truth.alpha, truth.diffusion, 2 + 0 * truth.alpha], axis=-1)
    true = [
        challenge.from_points(x[np.r_[y[0], y]]) for x, y in zip(own, truth.states, strict=True)
    ]
    found = challenge.from_table(sd.AnomalousHMM().fit(X).estimate_segments(X))
    scores = challenge.metrics(true, found)
    return Row(f"molecules differ, no gaps: {'; '.join(scores)}", listed(list(scores.values())))


def experiment(path, error):
    with np.load(path) as file:
        cuts = np.cumsum(file["lengths"])[:-1]
        X = np.split(file["xy"].astype(float), cuts)
        labels = np.split(np.column_stack([file[name] for name in ("alpha", "K", "state")]), cuts)
    table = sd.AnomalousHMM(blur=0, localization_error=error).fit(X).estimate_segments(X)
    return challenge.metrics([*map(challenge.from_points, labels)], challenge.from_table(table))


def published(folder):
    given, fitted = (
        [experiment(folder / f"exp{number}.npz", error) for number in range(1, 10)]
        for error in (0.12, "fit")
    )
    for name, winner, target in zip(given[0], WINNER, TARGETS, strict=True):
        means = [
            np.average([x[name] for x in scores], weights=WEIGHTS) for scores in (given, fitted)
        ]
        row = range_row(
            f"AnDi 2, localisation error given; fitted: {name} ({winner})", means[0], **target
        )
        yield row._replace(measured=f"{means[0]:.3g}; {means[1]:.3g}")


def run():
    yield from recovery("molecules alike", {"alpha_spread": 0})
    yield from recovery("molecules differ", DIFFERING)
    free = {"diffusion": 0.3, "alpha": 1, "rates": None}
    fits = [sd.AnomalousHMM().fit(anomalous_case(seed, **free)[0]) for seed in range(5)]
    yield range_row("free diffusion: states found", [x.n_components_ for x in fits], 1, 1, ".0f")
    yield range_row("… α of each set", [fit.alpha_[0] for fit in fits], 0.97, 1.03, ".3f")
    X, truth = koo_case(4, 0)
    accuracy = sd.metrics.step_accuracy(truth.states, sd.AnomalousHMM().fit(X).predict(X))
    yield range_row("Koo and Mochrie's case 4: steps labelled rightly", accuracy, 0.879, form=".1%")
    yield drawn_metrics()
    if folder := os.environ.get("SKDIFFUSION_SAMPLES"):
        yield from published(Path(folder, "andi2"))
    sets = [anomalous_case(0, count, **DIFFERING, n_substeps=4)[0] for count in (300, 3000)]
    small, large = (timed(lambda X=X: sd.AnomalousHMM().fit(X))[0] for X in sets)
    label = f"the search on ten times the tracks ({seconds(large)} against {seconds(small)}): time"
    yield range_row(label, large / small, high=12, form=".1f")
