"""Quality factors and Kuiper's test (Bullerjahn and Hummer, Eqs. 21 to 24)."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincc


class KuiperResult(NamedTuple):
    """Kuiper's statistic, near 1 for a model that fits, and its p-value."""

    statistic: float
    pvalue: float


def quality_from_chi_square(chi_square: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the chance of a larger chi-square; NaN for a track without steps."""
    return np.where(sizes > 0, gammaincc(np.maximum(sizes, 1) / 2, chi_square / 2), np.nan)


def kuiper_test(values: np.ndarray, weights: np.ndarray | None = None) -> KuiperResult:
    """Test whether the values that are not NaN are uniform between 0 and 1."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    if not len(order):
        raise ValueError("The test needs at least one track with a step.")
    ordered = values[order]
    masses = np.ones(len(order)) if weights is None else weights[order]
    count = masses.sum()
    above = np.cumsum(masses) / count - ordered
    statistic = float(np.sqrt(count) * (above.max() + (masses / count - above).max()))
    if statistic < 0.4:  # the series converges slowly here, to 1
        return KuiperResult(statistic, 1.0)
    exponents = 2 * (np.arange(1, 101) * statistic) ** 2
    pvalue = 2 * ((2 * exponents - 1) * np.exp(-exponents)).sum()
    return KuiperResult(statistic, float(pvalue.clip(0, 1)))


class GoodnessOfFitMixin:
    """Kuiper's test for an estimator that has ``quality_factors``."""

    quality_factors: Any

    def goodness_of_fit(self, X: Any) -> KuiperResult:
        """Test whether the tracks' quality factors are uniform, as they are if the model holds.

        The p-value is asymptotic in the number of tracks. On the tracks that were fitted it errs
        towards passing.

        Parameters
        ----------
        X : Trajectories, list of arrays or array
            Tracks.

        Returns
        -------
        statistic, pvalue : float
            A named tuple. A statistic above 1.75 rejects the model at the 5% level.
        """
        return kuiper_test(self.quality_factors(X))
