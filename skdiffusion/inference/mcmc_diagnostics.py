"""Convergence diagnostics for every sampler.

Both follow Gelman et al., Bayesian Data Analysis, 3rd edition (2013), sections 11.4 and 11.5.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from skdiffusion.containers.checks import check_count
from skdiffusion.containers.notices import NotConvergedWarning, warn

MAX_R_HAT = 1.1
MIN_EFFECTIVE_SIZE = 50


def _split_variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Halve each chain; return the halves, and their within-chain and pooled variances."""
    half = draws.shape[1] // 2
    chains = np.concatenate([draws[:, :half], draws[:, -half:]])
    within = chains.var(axis=1, ddof=1).mean(axis=0)
    return chains, within, within * (half - 1) / half + chains.mean(axis=1).var(axis=0, ddof=1)


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Return the split R-hat of draws shaped (n_chains, n_draws >= 4, ...); inf if none moved."""
    _, within, pooled = _split_variances(draws)
    return np.sqrt(np.divide(pooled, within, out=np.full_like(within, np.inf), where=within > 0))


def effective_sample_size(draws: np.ndarray) -> np.ndarray:
    """Return the effective number of draws shaped (n_chains, n_draws >= 4, ...)."""
    chains, within, pooled = _split_variances(draws)
    n_chains, length = chains.shape[:2]
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / length
    correlation = 1 - (within - covariance) / np.where(pooled > 0, pooled, 1)
    correlation[0] = 1
    # Geyer's rule: sums of neighbouring lags are positive and falling until noise takes over.
    pairs = correlation[: length - length % 2 : 2] + correlation[1::2]
    time = 2 * np.minimum.accumulate(pairs).clip(min=0).sum(axis=0) - 1
    return n_chains * length / np.maximum(time, 1)


def sampler_shape(estimator: Any) -> tuple[int, int, int]:
    """Validate and return an estimator's ``n_chains``, ``n_burn_in`` and ``n_draws``."""
    return (
        check_count(estimator.n_chains, "n_chains"),
        check_count(estimator.n_burn_in, "n_burn_in", minimum=0),
        check_count(estimator.n_draws, "n_draws", minimum=4),
    )


def summarize_draws(results: Mapping[str, np.ndarray]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tabulate results shaped (n_chains, n_draws, ...), and summarise each column.

    Diagonals of matrices, which follow from the rest, and constants are left out; the first
    column always stays, so that a sampler that never moved is noticed.
    """
    columns = {
        "_".join(map(str, (name, *index))): values[..., *index]
        for name, values in results.items()
        for index in np.ndindex(values.shape[2:])
        if len(set(index)) == len(index)
    }
    first = next(iter(columns))
    names = [
        name for name, x in columns.items() if name == first or np.ptp(x) > 1e-12 * abs(x).max()
    ]
    stacked = np.stack([columns[name] for name in names], axis=-1)
    index = pd.MultiIndex.from_product(map(range, stacked.shape[:2]), names=["chain", "draw"])
    draws = pd.DataFrame(stacked.reshape(len(index), -1), index, names)
    summary = {
        "mean": draws.mean(),
        "sd": draws.std(ddof=0),
        "lower": draws.quantile(0.025),
        "upper": draws.quantile(0.975),
        "r_hat": r_hat(stacked),
        "effective_size": effective_sample_size(stacked),
    }
    return draws, pd.DataFrame(summary)


def check_convergence(summary: pd.DataFrame) -> bool:
    """Tell whether the chains can be trusted, and warn if not."""
    worst, fewest = float(summary["r_hat"].max()), float(summary["effective_size"].min())
    converged = worst <= MAX_R_HAT and fewest >= MIN_EFFECTIVE_SIZE
    if not converged:
        warn(
            NotConvergedWarning(
                f"The sampler has not converged: R-hat reaches {worst:.2f} (at most {MAX_R_HAT} is "
                f"good) and the effective sample size falls to {fewest:.0f} (at least "
                f"{MIN_EFFECTIVE_SIZE} is good). Raise n_draws.",
                "n_draws",
            )
        )
    return converged
