"""PEMv2, and the choice between models.

The cases are those of Koo and Mochrie's Table II. Cases 1 and 2 have 1,500 tracks of 15 to 60
steps, in five data sets each. Case 3 has 100 tracks of 120 steps, and case 4 has 600 with a chance
of 0.01 for each switch. Accuracy is the share of tracks or steps right, with the true number of
states.
"""

from collections import Counter

import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import skdiffusion as sd
from benchmarks.harness import Row, listed, range_row
from tests.reference import KOO_CAMERA, RIVAL_MOTIONS, koo_case, rivals


def whole_tracks(case, size, target):
    cases = [koo_case(case, seed) for seed in range(5)]
    fits = [sd.PEMv2(random_state=0).fit(X) for X, _ in cases]
    yield range_row(f"case {case}: states found", [fit.n_components_ for fit in fits], size, size)
    right = [
        (fit.predict(X) == truth.labels).mean() for fit, (X, truth) in zip(fits, cases, strict=True)
    ]
    yield range_row(
        f"… tracks right (single sets: {listed(right, '.1%')})",
        np.mean(right),
        low=target,
        form=".1%",
    )


def bins(case, size, n_tracks):
    X, truth = koo_case(case, 0, n_tracks)
    for chain in (False, True):
        found, right = [], []
        for bin_size in (5, 10, 20, 30):
            fit = sd.PEMv2(bin_size=bin_size, chain=chain, random_state=0).fit(X)
            found.append(fit.n_components_)
            if fit.n_components_ != size:
                fit.set_params(n_components=size).fit(X)
            right.append((fit.predict(X).values == truth.states.values).mean())
        linked = "with" if chain else "without"
        name = f"case {case} ({size} states) {linked} the chain, bins of 5, 10, 20, 30"
        yield Row(name, f"{listed(found)} states; {listed(right, '.1%')} right")


def choices():
    search = GridSearchCV(
        Pipeline([("model", rivals()[0])]), {"model": rivals()}, cv=3, refit=False
    )
    for winner, motion in RIVAL_MOTIONS.items():
        data = (
            sd.simulate.make_tracks(200, 30, **KOO_CAMERA | motion, random_state=seed)[0]
            for seed in range(10)
        )
        picks = Counter(type(search.fit(X).best_params_["model"]).__name__ for X in data)
        source = type(rivals()[winner]).__name__
        name = f"picked by `GridSearchCV` among five, on 10 sets from the model of {source}"
        yield Row(name, ", ".join(f"{name} {count}" for name, count in picks.most_common()))


def run():
    yield from whole_tracks(1, 4, 0.96)
    yield from whole_tracks(2, 2, 0.99)
    yield from bins(3, 3, 100)
    yield from bins(4, 4, 600)
    yield from choices()
