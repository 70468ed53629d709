"""Each camera trace's noise, from the changes of its total intensity.

A short trace shows its noise only roughly, and states would split to explain that error. So its
variance, over the squared mean total, is averaged with that of a typical trace, each weighted by
its degrees of freedom. This is the moderated variance of Smyth, Stat. Appl. Genet. Mol. Biol. 3, 3
(2004).
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import digamma, polygamma

from skdiffusion.containers.ragged import Ragged

_FEW_FRAMES = 4
_CONSTANT = 1e-6  # a relative variance that shows that the totals were normalised
_MOST_DEGREES = 30  # so that a long trace keeps its own noise, even among others that are alike


def _own_variances(totals: Ragged) -> tuple[np.ndarray, np.ndarray]:
    """Return each trace's variance of the acceptor given the total, and its degrees of freedom."""
    changes = np.diff(totals.values, prepend=0) * (np.diff(totals.owners, prepend=-1) == 0)
    n_changes = np.maximum(totals.lengths - 1, 1)
    variances = totals.with_values(changes**2).sums() / (8 * n_changes)
    is_shown = (totals.lengths >= _FEW_FRAMES) & (variances > _CONSTANT)
    # Successive changes share a frame, so they count for less than one each.
    return variances, is_shown * 2 * n_changes**2 / (3 * n_changes - 1)


class TypicalNoise(NamedTuple):
    """The noise of a typical trace over its mean total, and the degrees of freedom it is worth.

    The methods take total intensities that are divided by their trace's mean.
    """

    level: float = 0.05
    degrees: float = 0.0

    @classmethod
    def fit(cls, totals: Ragged) -> Self:
        """Match the mean and the variance of the traces' logarithmic variances."""
        variances, degrees = _own_variances(totals)
        if not degrees.any():
            return cls()
        halves = degrees[degrees > 0] / 2
        logs = np.log(variances[degrees > 0] * halves) - digamma(halves)
        between = max(logs.var() - polygamma(1, halves).mean(), 2 / _MOST_DEGREES)
        return cls(float(np.exp(logs.mean() / 2)), float(min(2 / between, len(logs) - 1)))

    def of_traces(self, totals: Ragged) -> np.ndarray:
        """Return each trace's noise over its mean total."""
        variances, degrees = _own_variances(totals)
        own_share = degrees / (degrees + self.degrees + 1e-300)
        return np.sqrt(own_share * variances + (1 - own_share) * self.level**2)
