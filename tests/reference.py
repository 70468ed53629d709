"""Slow and obviously right versions of the likelihoods, and the papers' test cases."""

from itertools import product

import numpy as np
from scipy.linalg import null_space
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import skdiffusion as sd
from skdiffusion.simulate import make_tracks


def step_covariance(frames, mean_square, errors):
    """Per axis, from the blurred MSD of the positions and each point's error."""
    lags = np.abs(np.subtract.outer(frames, frames))
    positions = -np.where(lags > 0, mean_square(np.maximum(lags, 1)), 0) / 2
    positions += np.diag(np.broadcast_to(errors, len(frames)) ** 2)
    difference = np.diff(np.eye(len(frames)), axis=0)
    return difference @ positions @ difference.T


def free_msd(diffusion, dt, blur=1 / 6):
    return lambda lags: 2 * diffusion * dt * (lags - 2 * blur)


def fbm_msd(diffusion, alpha, dt, exposure=1.0):
    def msd(j):
        e, p = exposure, alpha + 2
        bracket = (j + e) ** p + (j - e) ** p - 2 * j**p - 2 * e**p
        return 2 * diffusion * dt**alpha * bracket / (e**2 * (alpha + 1) * p)

    return msd


def confined_msd(diffusion, size, dt, exposure=1.0, n_terms=1000):
    k = np.arange(1, 2 * n_terms, 2.0)
    a, rate = 8 * size**2 / (np.pi * k) ** 4, (k * np.pi / size) ** 2 * diffusion * dt
    u = rate * exposure

    def msd(j):
        lags, places = np.unique(j, return_inverse=True)
        later = np.exp(-np.outer(lags - exposure, rate)) @ (a * (np.expm1(-u) / u) ** 2)
        return 2 * (a @ (2 * (u + np.expm1(-u)) / u**2) - later[places].reshape(np.shape(j)))

    return msd


def dense_scores(X, mean_square, error="per_point"):
    """The log density of each track's steps under a dense Gaussian."""
    scores = np.zeros(len(X))
    for index in np.flatnonzero(X.lengths > 1):
        for axis, steps in enumerate(np.diff(X[index], axis=0).T):
            errors = X.errors[index] if isinstance(error, str) else error
            errors = errors[:, axis] if np.ndim(errors) == 2 else errors
            covariance = step_covariance(X.frames[index], mean_square, errors)
            scores[index] += multivariate_normal.logpdf(steps, cov=covariance)
    return scores


def all_paths(track, frames, diffusion, transmat, dt, blur, errors):
    """Every state path over the frames of a track, with the log of its joint density."""
    frames = frames - frames[0]
    start = null_space(np.transpose(transmat) - np.eye(len(transmat)), rcond=1e-9)[:, 0]
    paths = np.array(list(product(range(len(diffusion)), repeat=frames[-1] + 1)))
    seen, difference = min(3 * blur, 0.5), np.diff(np.eye(len(frames)), axis=0)
    logs = np.log(start / start.sum())[paths[:, 0]]
    logs += np.log(np.asarray(transmat))[paths[:, :-1], paths[:, 1:]].sum(axis=1)
    for index, path in enumerate(paths):
        motion = 2 * np.asarray(diffusion)[path] * dt
        shared = (np.cumsum(motion) - motion + seen * motion)[frames]
        positions = np.minimum.outer(shared, shared) - np.diag(blur * motion[frames])
        positions += np.diag(np.broadcast_to(errors, len(frames)) ** 2)
        covariance = difference @ positions @ difference.T
        logs[index] += multivariate_normal.logpdf(np.diff(track, axis=0).T, cov=covariance).sum()
    return paths, logs


def path_sum_scores(X, diffusion, transmat, blur, error):
    arguments = diffusion, transmat, X.dt, blur
    errors = X.errors if isinstance(error, str) else [error] * len(X)
    return np.array(
        [logsumexp(all_paths(X[i], X.frames[i], *arguments, errors[i])[1]) for i in range(len(X))]
    )


def numerical_gradient(function, point, step=1e-5):
    shifts = step * np.eye(len(point))
    return np.array([function(point + h) - function(point - h) for h in shifts]) / (2 * step)


def with_axis_errors(X, seed=0):
    random = np.random.default_rng(seed)
    errors = X.positions.with_values(random.uniform(0.02, 0.06, X.values.shape))
    return sd.Trajectories(X, frames=X.frames, errors=errors, dt=X.dt)


def rescaled(X, factor, shift=0.0):
    return sd.Trajectories(
        X.positions.with_values(X.values * factor + shift), frames=X.frames, dt=X.dt
    )


# Bullerjahn and Hummer, Fig. 2: tracks, a² and σ² of each population.
THREE_POPULATIONS = np.array([[300, 400, 300], [0.5, 2, 1], [0.1, 1, 10]])
NINE_POPULATIONS = np.array(
    [
        [110, 30, 70, 80, 190, 230, 110, 120, 60],
        [0.04, 0.04, 0.05, 0.13, 0.06, 0.09, 0.20, 0.35, 0.99],
        [0.08, 0.0005, 0.009, 0.02, 0.18, 0.32, 0.10, 0.34, 0.72],
    ]
)


def population_case(case, seed, **options):
    counts, errors, diffusion = case[0].astype(int), np.sqrt(case[1] / 2), case[2] / 2
    weights = np.repeat(np.eye(len(counts)), counts, axis=0)
    settings = {"diffusion": diffusion, "localization_error": errors, "weights": weights}
    return make_tracks(counts.sum(), (4, 101), **settings, random_state=seed, **options)


def true_log_likelihood(case, X):
    truth = sd.DiffusionMixtureEM(1).fit(X)
    truth.weights_, truth.diffusion_ = case[0] / case[0].sum(), case[2] / 2
    truth.localization_error_ = np.sqrt(case[1] / 2)
    return truth.score_samples(X).sum()


def switching_case(seed, n_tracks=2000, n_points=30, **options):
    settings = {"diffusion": [0.02, 0.5], "rates": [[0, 2.5], [2.5, 0]], "dt": 0.02}
    settings |= {"localization_error": 0.03} | options
    return make_tracks(n_tracks, n_points, **settings, random_state=seed)


def uneven_case(seed, n_tracks, n_points, width=0.7, **options):
    """The switching case with log-normal waits around 10 ms."""
    plan = make_tracks(n_tracks, n_points, n_substeps=1, random_state=seed)[0].frames
    waits = np.random.default_rng(seed).lognormal(np.log(0.01), width, len(plan.values))
    like = sd.Trajectories(plan, times=plan.with_values(np.cumsum(waits)))
    return switching_case(seed, like=like, **options)


ANOMALOUS_CASE = {
    "diffusion": [0.02, 1.0],
    "alpha": [0.5, 1.2],
    "rates": [[0, 1], [1.5, 0]],
    "localization_error": 0.02,
    "dt": 0.02,
    "missing": 0.1,
}


def anomalous_case(seed, n_tracks=300, n_points=200, **options):
    return make_tracks(n_tracks, n_points, **ANOMALOUS_CASE | options, random_state=seed)


def plain_case(n_tracks, n_steps, diffusion, transmat, seed, dt=1.0):
    settings = {"diffusion": diffusion, "transmat": transmat, "blur": 0, "n_substeps": 1}
    return make_tracks(n_tracks, n_steps + 1, **settings, dt=dt, random_state=seed)


DAS = [0.01, 0.1], [[0.975, 0.025], [0.05, 0.95]]
MATSUDA = {
    2: ([1, 4], [[0.95, 0.05], [0.05, 0.95]]),
    3: ([1, 4, 12], [[0.869, 0.031, 0.1], [0.017, 0.973, 0.01], [0.055, 0.055, 0.89]]),
}

KOO_CAMERA = {"dt": 0.032, "localization_error": 0.04}
KOO_MODES = [
    ("immobile", {"diffusion": 0.0}),
    ("normal", {"diffusion": 0.3}),
    ("confined", {"diffusion": 0.3, "confinement": 0.5}),
    ("fbm", {"diffusion": 0.3, "alpha": 0.4}),
    ("fbm", {"diffusion": 0.3, "alpha": 1.6}),
]
KOO_TABLE_II = {
    1: {
        "diffusion": [0.05, 0.15, 0.25, 0.4],
        "confinement": [0.13, np.inf, np.inf, np.inf],
        "alpha": [1, 1, 0.9, 0.6],
    },
    2: {"diffusion": 0.06, "confinement": [0.1, np.inf], "weights": [0.4, 0.6]},
    3: {
        "diffusion": [0.005, 0.1, 0.3],
        "confinement": [0.05, 0.2, np.inf],
        "weights": [0.33, 0.33, 0.34],
        "transmat": [[0.995, 0.001, 0.004], [0.001, 0.995, 0.004], [0.015, 0.015, 0.97]],
    },
    4: {
        "diffusion": [0.001, 0.03, 0.2, 0.45],
        "alpha": [1, 0.7, 1, 0.9],
        "transmat": 0.96 * np.eye(4) + 0.01,
    },
}


def koo_case(number, seed, n_tracks=1500):
    """Cases 1 and 2 have exponential lengths of 15 to 60 steps; the others have 120."""
    steps = np.arange(15, 61)
    chances = np.exp(-steps / 25)
    lengths = np.random.default_rng(seed).choice(steps, n_tracks, p=chances / chances.sum())
    n_points = 121 if number > 2 else lengths + 1
    return make_tracks(n_tracks, n_points, **KOO_TABLE_II[number], **KOO_CAMERA, random_state=seed)


def rivals():
    return [
        sd.DiffusionMLE(),
        sd.DiffusionMixtureEM(2, random_state=0),
        sd.TwoStateHMM(),
        sd.GammaMixtureHMM(2, random_state=0),
        sd.PEMv2(2, n_perturbations=0, random_state=0),
    ]


# By the index of the simplest rival that describes it.
RIVAL_MOTIONS = {
    0: {"diffusion": 0.1},
    1: {"diffusion": [0.05, 0.3], "localization_error": [0.02, 0.05]},
    2: {"diffusion": [0.02, 0.5], "rates": [[0, 2], [2, 0]]},
    4: {"diffusion": [0.1, 0.2], "confinement": [0.25, np.inf], "alpha": [1, 1.4]},
}

# Of Wu and Noé's three wells; the rates are 1 to 2, 2 to 1, 2 to 3 and 3 to 2.
FRET_MINIMA = np.array([0.3347, 1.0241, 1.6207])
FRET_RATES = np.array([0.413, 0.483, 0.733, 1.558])


JUMPS = {"efficiency": [0.25, 0.7], "rates": [[0, 1], [2, 0]]}


def divergence(fit, potential):
    """Kullback-Leibler divergence of a fitted equilibrium density from the true one."""
    density = np.exp(-potential(fit.grid_))
    density /= np.trapezoid(density, fit.grid_)
    return np.trapezoid(density * np.log(density / fit.stationary_density_), fit.grid_)


def step_covariances(mean_squares):
    """The covariances of one-frame steps, from an MSD that starts at lag 0."""
    return np.diff(np.concatenate([mean_squares[1:2], mean_squares]), n=2) / 2


def slab_case(seed, diffusion, dt, bound, k_off, n_molecules=30_000, min_points=2, **options):
    """Molecules that bleach and cross a 0.7 µm slab, lit for 1 ms; also returns the blur."""
    settings = {"focal_depth": 0.7, "bleaching_rate": 0.08 / dt, "blur": 0.001 / dt / 6}
    settings |= {"localization_error": 0.035, "n_substeps": 20, "weights": [bound, 1 - bound]}
    if k_off:
        settings["rates"] = [[0, k_off], [k_off * bound / (1 - bound), 0]]
    settings |= options
    X, _ = make_tracks(n_molecules, 150, diffusion=diffusion, dt=dt, **settings, random_state=seed)
    return X[X.lengths >= min_points], settings["blur"]
