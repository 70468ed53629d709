"""A score test of whether molecules differ, which needs no fit with spread."""

from dataclasses import replace
from typing import Any

import numpy as np

from skdiffusion.models.filtering.decoding import Fitted
from skdiffusion.models.switching.decoding import switching_scores

_SMALL = 0.02
_OUTLIERS = 0.01  # a share of the tracks


def evidence_for_spread(hmm: Any, X: Any) -> float:
    """Return the largest z-score for a spread of a state's D, or of the localisation error.

    ``hmm`` was fitted without spread. A score is what a small spread gains, less what a change of
    the states' D and of the localisation error would gain as well, over its standard error. It is
    taken with and without the most extreme tracks.
    """
    (model, values, _), size = hmm._model(), hmm.n_components_
    plain = hmm._apply(X, switching_scores, Fitted(model, values))
    by_spread, by_scale = [], []
    for change in _SMALL * np.eye(size + 1)[: size + hmm._errors_can_differ()]:
        spread = Fitted(
            replace(model, errors_differ=bool(change[-1])),
            values | {"motion_spread": change[:-1], "noise_spread": change[-1]},
        )
        factors = 1 + change**2
        scaled = {"motion": values["motion"] * factors[:-1], "noise": values["noise"] * factors[-1]}
        by_spread.append(hmm._apply(X, switching_scores, spread) - plain)
        by_scale.append(hmm._apply(X, switching_scores, Fitted(model, values | scaled)) - plain)
    gains, nuisance = np.transpose(by_spread), np.transpose(by_scale)
    # A few mislinks would set the standard error, and hide what all other tracks show.
    sizes = np.abs(gains).max(axis=1)
    is_usual = sizes <= np.quantile(sizes, 1 - _OUTLIERS)
    return max(_z_score(gains, nuisance), _z_score(gains[is_usual], nuisance[is_usual]))


def _z_score(gains: np.ndarray, nuisance: np.ndarray) -> float:
    gains = gains - nuisance @ np.linalg.lstsq(nuisance, gains)[0]
    return float(np.max(gains.sum(axis=0) / (np.linalg.norm(gains, axis=0) + 1e-300)))
