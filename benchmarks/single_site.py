"""Wu and Noé's own sampler, with its misprints corrected, as a baseline."""

import math

import numpy as np
from numba import njit
from scipy.special import softmax

import skdiffusion as sd

CELLS = np.linspace(0, 3, 3001)  # the basis is tabulated, which only makes the baseline faster


@njit
def sweep(paths, counts, drifts, variance, random):
    """Redraw each inner point from the bridge between its neighbours."""
    for trace in range(len(paths)):
        for n in range(1, paths.shape[1] - 1):
            before, old, after = paths[trace, n - 1], paths[trace, n], paths[trace, n + 1]
            new = (before + after) / 2 + math.sqrt(variance / 2) * random.standard_normal()
            if not 0 < new < 3:
                continue
            arriving, ratio = drifts[int(before * 1000)], 0.0
            for x, sign in ((new, 1.0), (old, -1.0)):
                leaving = drifts[int(x * 1000)]
                ratio += sign * (x * arriving + (after - x) * leaving - leaving**2 / 2) / variance
                donor, acceptor = counts[trace, n, 0], counts[trace, n, 1]
                if donor + acceptor:
                    ratio += sign * (
                        6 * donor * math.log(x) - (donor + acceptor) * math.log1p(x**6)
                    )
            if ratio > 0 or random.random() < math.exp(ratio):
                paths[trace, n] = new


def sample_sigma(X, window, n_sweeps, seed):
    """Return draws of 2 D, starting from a time-window estimate of the path."""
    random, counts = np.random.default_rng(seed), np.array(X)
    paths = np.nan_to_num(np.array(sd.diagnostics.time_window_distance(X, window)), nan=1).clip(
        0.05
    )
    shares = softmax(-((CELLS[:, None] - np.linspace(0, 2, 5)) ** 2), axis=1)
    basis, coefficients, draws = np.hstack([CELLS[:, None] * shares, shares]), np.zeros(10), []
    for _ in range(n_sweeps):
        cells, steps = (paths[:, :-1] * 1000).astype(int).ravel(), np.diff(paths).ravel()
        residuals = steps - X.dt * (basis @ coefficients)[cells]
        sigma = (1 + residuals @ residuals / X.dt) / random.chisquare(1 + len(steps))
        precision = (
            X.dt * (basis.T * np.bincount(cells, minlength=3001)) @ basis / sigma + np.eye(10) / 1e4
        )
        mean = np.linalg.solve(precision, np.bincount(cells, steps, 3001) @ basis / sigma)
        coefficients = mean + np.linalg.solve(
            np.linalg.cholesky(precision).T, random.standard_normal(10)
        )
        sweep(paths, counts, X.dt * basis @ coefficients, sigma * X.dt, random)
        draws.append(sigma)
    return draws
