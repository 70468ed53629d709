"""Compare one population, a mixture and switching states on tracks that they have not seen."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from skdiffusion.app.adapters import RIVALS, adapter_of
from skdiffusion.app.notes import collected
from skdiffusion.app.options import Options
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.runtime.progress import progress

MIN_TRACKS = 10
_FOLDS = 2


def compare(tracks: Trajectories, options: Options, blur: float) -> pd.DataFrame:
    """Return a row per rival; ``preferred`` marks the simplest that is close to the best."""
    adapters = [adapter_of(name) for name in RIVALS]
    scores = np.zeros((len(RIVALS), len(tracks)))
    eligible = np.ones(len(RIVALS), dtype=bool)
    folds = list(KFold(_FOLDS, shuffle=True, random_state=options.seed).split(tracks))
    with (
        progress("Comparing models", len(RIVALS) * _FOLDS, options.verbose) as advance,
        collected(),
    ):
        for row, adapter in enumerate(adapters):
            model = adapter.build(replace(options, verbose=False), blur)
            for train, test in folds:
                scores[row, test] = model.fit(tracks[train]).score_samples(tracks[test])
                eligible[row] &= adapter.is_eligible(model)
                advance()
    shortfalls = scores[np.where(eligible, scores.mean(axis=1), -np.inf).argmax()] - scores
    behind, errors = shortfalls.mean(axis=1), shortfalls.std(axis=1, ddof=1) / np.sqrt(len(tracks))
    # A gain of a thousandth per track is no reason for a richer model, however sure it is.
    preferred = np.argmax(behind <= np.maximum(2 * errors, 1e-3))
    columns = {
        "description": [adapter.title for adapter in adapters],
        "held-out score": scores.mean(axis=1),
        "behind the best": behind,
        "behind the best stderr": errors,
        "eligible": eligible,
        "preferred": np.arange(len(RIVALS)) == preferred,
    }
    return pd.DataFrame(columns, pd.Index(RIVALS, name="model"))
