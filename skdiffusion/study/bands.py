"""Numbers that summarise each cell's spectrum over a range of D."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

#: With a smaller share above the threshold, the D of free molecules is not reported.
LEAST_FREE = 0.03
# In grid points, and as a share of the highest peak.
_SMOOTHING, _PROMINENCE = 1.5, 0.05


def free_diffusion(occupations: pd.DataFrame, threshold: float) -> pd.Series:
    """Return each cell's geometric mean of D above the threshold."""
    free = occupations.loc[:, occupations.columns >= threshold]
    share = free.sum(axis=1)
    return np.exp(free @ np.log(free.columns.to_numpy(float)) / share.where(share >= LEAST_FREE))


def valleys(spectrum: pd.Series, max_peaks: int) -> np.ndarray:
    """Return the values of D that divide the most prominent peaks of a spectrum."""
    smooth = gaussian_filter1d(spectrum.to_numpy(float), _SMOOTHING)
    peaks, found = find_peaks(np.pad(smooth, 1), prominence=_PROMINENCE * smooth.max())
    peaks = np.sort(peaks[np.argsort(-found["prominences"])[:max_peaks]]) - 1
    lowest = [low + smooth[low:high].argmin() for low, high in pairwise(peaks)]
    return spectrum.index.to_numpy(float)[lowest]


def population_fractions(occupations: pd.DataFrame, edges: np.ndarray) -> pd.DataFrame:
    """Return each cell's share of each range of D, slowest first."""
    bands = np.searchsorted(edges, occupations.columns, side="right")
    return occupations.T.groupby(bands).sum().T.add_prefix("fraction_")
