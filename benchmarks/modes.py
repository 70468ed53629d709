"""Modes of motion.

Tracks follow Koo and Mochrie: 32 ms, full exposure, a localisation error of 0.04 µm, D = 0.3 unless
stated. Shares are of 600 tracks of 120 steps, and trends of 300 per point. The baseline fits each
mode by dense Cholesky and SciPy's L-BFGS-B, on the same 30 tracks of each kind; the best of three
runs counts for both. The MSD fit is the paper's: unweighted least squares on 14 lags.
"""

import numpy as np
from scipy.linalg import cho_factor, solve_triangular, toeplitz
from scipy.optimize import least_squares, minimize

import skdiffusion as sd
from benchmarks.harness import Row, in_turns, listed, speed_row
from tests.reference import KOO_CAMERA, KOO_MODES, confined_msd, fbm_msd, free_msd

DT = KOO_CAMERA["dt"]
# Each mode's MSD from the logarithms of its parameters, with a start and bounds for them.
DENSE = {
    "immobile": (lambda: lambda lags: 0 * lags, [], []),
    "normal": (lambda d: free_msd(d, DT), [0.2], [(1e-6, 100)]),
    "confined": (
        lambda d, size: confined_msd(d, size, DT, n_terms=100),
        [0.2, 0.7],
        [(1e-3, 10), (0.05, 5)],
    ),
    "fbm": (lambda d, alpha: fbm_msd(d, alpha, DT), [0.2, 1.0], [(1e-6, 100), (0.02, 1.98)]),
}


def tracks(count, n_steps=120, **motion):
    return sd.simulate.make_tracks(
        count, n_steps + 1, **{"diffusion": 0.3} | motion, **KOO_CAMERA, random_state=0
    )[0]


def dense_fit(track, mode):
    steps, (model, start, bounds) = np.diff(track, axis=0), DENSE[mode]

    def loss(logs):
        error, *parameters = np.exp(logs)
        msd = np.append(0, model(*parameters)(np.arange(1.0, len(track))) + 2 * error**2)
        factor = cho_factor(toeplitz(np.diff(np.append(msd[1], msd), 2) / 2), lower=True)[0]
        white = solve_triangular(factor, steps, lower=True)
        return (
            2 * np.log(factor.diagonal()).sum()
            + ((white**2).sum() + steps.size * np.log(2 * np.pi)) / 2
        )

    return -minimize(
        loss, np.log([0.04, *start]), method="L-BFGS-B", bounds=np.log([(1e-3, 10), *bounds])
    ).fun


def against_dense():
    X = np.concatenate([tracks(30, **motion) for _, motion in KOO_MODES])
    selector = sd.ModeSelectorBIC().fit(X)
    selector.predict(X[:1])  # loads the kernels
    (ours, predicted), (theirs, dense) = in_turns(
        lambda: selector.predict(X),
        lambda: np.array([[dense_fit(track, mode) for mode in DENSE] for track in X]),
        repeat=3,
    )
    yield speed_row(
        "mode selection per track, against dense Cholesky", ours / len(X), theirs / len(X), 100
    )
    gains = (
        selector.estimate_tracks(X)[[f"{mode}_log_likelihood" for mode in DENSE]].to_numpy() - dense
    )
    yield Row(
        "… fits of 600 that end higher, or lower, by more than 0.01",
        f"{(gains > 0.01).sum()} higher, {(gains < -0.01).sum()} lower "
        f"(at worst by {-gains.min():.2g})",
        "as high on average",
        gains.mean() >= 0,
    )
    truth = np.repeat([name for name, _ in KOO_MODES], 30)
    named = selector.classes_[(dense - np.log(120) / 2 * np.array([1, 2, 3, 3])).argmax(axis=1)]
    counts = [(labels == truth).reshape(5, 30).sum(axis=1) for labels in (predicted, named)]
    yield Row(
        "… right of 30 for the five kinds: ours; the baseline's",
        "; ".join(map(listed, counts)),
        "no fewer",
        bool((counts[0] >= counts[1]).all()),
    )


def share(mode, count=300, n_steps=120, **motion):
    return (sd.ModeSelectorBIC().fit_predict(tracks(count, n_steps, **motion)) == mode).mean()


def trends():
    for mode, motion in KOO_MODES:
        name = ", ".join(
            [mode, *(f"{key} {value}" for key, value in motion.items() if key != "diffusion")]
        )
        yield Row(f"right: {name}", f"{share(mode, 600, **motion):.1%}")
    rows = {
        "normal, 30 steps, at D Δt / σ² = 0.001, 0.01, 0.1, 1": [
            share("normal", n_steps=30, diffusion=r * 0.05) for r in (0.001, 0.01, 0.1, 1)
        ],
        "confined, at L = 0.25, 0.5, 1, 2, 5 µm": [
            share("confined", confinement=size) for size in (0.25, 0.5, 1, 2, 5)
        ],
        "confined with L = 1 µm, at 30, 60, 120, 240 steps": [
            share("confined", n_steps=n, confinement=1) for n in (30, 60, 120, 240)
        ],
        "fBm, 240 steps, at α = 0.4, 0.7, 1, 1.3, 1.6": [
            share("fbm", n_steps=240, alpha=alpha) for alpha in (0.4, 0.7, 1, 1.3, 1.6)
        ],
        "fBm with α = 0.4, at 30, 60, 120, 240 steps": [
            share("fbm", n_steps=n, alpha=0.4) for n in (30, 60, 120, 240)
        ],
    }
    for name, shares in rows.items():
        yield Row(f"called {name}", listed(shares, ".0%"))


def against_msd():
    times, odd = DT * np.arange(1, 15), np.arange(1, 60, 2.0)[:, None]

    def confined(d, size, offset):
        decay = (np.exp(-((odd * np.pi / size) ** 2) * d * times) / odd**4).sum(axis=0)
        return size**2 / 3 - 32 * size**2 / np.pi**4 * decay + offset

    def fbm(d, alpha, offset):
        return 4 * d * times**alpha + offset

    for mode, name, truth, curve, top in [
        ("confined", "confinement", 0.5, confined, 10),
        ("fbm", "alpha", 0.6, fbm, 2),
        ("fbm", "alpha", 1.4, fbm, 2),
    ]:
        X = tracks(200, **{name: truth})
        curves = sd.diagnostics.msd(X, 14, per_track=True)["msd"].to_numpy().reshape(200, 14)
        limits = [1e-4, 0.02, -np.inf], [100, top, np.inf]
        by_msd = [
            least_squares(lambda p, f=curve, y=y: f(*p) - y, [0.3, 1, 0], bounds=limits).x[1]
            for y in curves
        ]
        by_likelihood = sd.DiffusionMLE(mode).fit(X).estimate_tracks(X)[name]
        errors = [
            np.sqrt(np.mean((np.array(values) - truth) ** 2)) for values in (by_likelihood, by_msd)
        ]
        yield Row(
            f"{name} = {truth}: RMS error per track, by likelihood and by MSD",
            listed(errors),
            "the first is lower",
            errors[0] < errors[1],
        )


def run():
    yield from trends()
    yield from against_msd()
    yield from against_dense()
