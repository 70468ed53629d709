"""Convergence diagnostics for every sampler.

Both follow Gelman et al., Bayesian Data Analysis, 3rd edition (2013), sections 11.4 and 11.5.
"""

import warnings

import numpy as np
from scipy import fft
from sklearn.exceptions import ConvergenceWarning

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


def check_convergence(r_hats: np.ndarray, effective_sizes: np.ndarray) -> bool:
    """Tell whether the chains can be trusted, and warn if not."""
    worst, fewest = float(np.max(r_hats)), float(np.min(effective_sizes))
    converged = worst <= MAX_R_HAT and fewest >= MIN_EFFECTIVE_SIZE
    if not converged:
        warnings.warn(
            f"The sampler has not converged: R-hat reaches {worst:.2f} (at most {MAX_R_HAT} is "
            f"good) and the effective sample size falls to {fewest:.0f} (at least "
            f"{MIN_EFFECTIVE_SIZE} is good). Raise n_draws.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return converged
