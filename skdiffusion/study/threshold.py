"""Whether a threshold on D divides a spectrum into two kinds of molecule."""

import numpy as np
import pandas as pd

_NEARLY_ALL = 0.97
# If moving the threshold by this factor each way moves this much weight, it lies within a peak.
_FACTOR, _MOVED = 2.0, 0.15


def median_of(occupations: pd.Series) -> float:
    """Return the median D of a spectrum, or of a part of one."""
    passed = (occupations.cumsum() - occupations / 2) / occupations.sum()
    return float(np.exp(np.interp(0.5, passed, np.log(occupations.index.to_numpy(float)))))


def doubt_about(occupations: pd.Series, threshold: float, unit: str) -> str | None:
    """Say why the share of a spectrum below ``threshold`` means little, if it does."""
    grid = occupations.index.to_numpy(float)
    lower, below, upper = (
        occupations[grid < threshold * factor].sum() for factor in (1 / _FACTOR, 1, _FACTOR)
    )
    if max(below, 1 - below) > _NEARLY_ALL:
        return (
            f"Nearly all of the spectrum lies {'below' if below > 0.5 else 'above'} the threshold "
            f"of {threshold:g} {unit}, so the bound fraction says little; the median D is "
            f"{median_of(occupations):.2g} {unit}."
        )
    if upper - lower > _MOVED:
        return (
            f"The threshold of {threshold:g} {unit} cuts through a peak of the spectrum: half of "
            f"it gives a bound fraction of {lower:.0%}, and twice it gives {upper:.0%}."
        )
    return None
