"""Compare one population, a mixture and switching states on tracks that they have not seen."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from skdiffusion.app.models import CHOICES, RIVALS, Options, build
from skdiffusion.app.notes import collected
from skdiffusion.containers.trajectories import Trajectories
from skdiffusion.runtime.progress import progress

MIN_TRACKS = 10
_FOLDS = 2
_FASTEST_SWITCHING = 0.5  # per frame


def compare(tracks: Trajectories, options: Options, blur: float) -> pd.DataFrame:
    """Return a row per rival; ``preferred`` marks the simplest that is close to the best."""
    scores = np.zeros((len(RIVALS), len(tracks)))
    eligible = np.ones(len(RIVALS), dtype=bool)
    folds = list(KFold(_FOLDS, shuffle=True, random_state=options.seed).split(tracks))
    with (
        progress("Comparing models", len(RIVALS) * _FOLDS, options.verbose) as advance,
        collected(),
    ):
        for row, name in enumerate(RIVALS):
            model = build(name, replace(options, verbose=False), blur)
            for train, test in folds:
                scores[row, test] = model.fit(tracks[train]).score_samples(tracks[test])
                if name == "hmm":
                    leaving = -model.rates_.diagonal() * model.dt_
                    eligible[row] &= model.stationary_ @ leaving < _FASTEST_SWITCHING
                advance()
    shortfalls = scores[np.where(eligible, scores.mean(axis=1), -np.inf).argmax()] - scores
    behind, errors = shortfalls.mean(axis=1), shortfalls.std(axis=1, ddof=1) / np.sqrt(len(tracks))
    # A gain of a thousandth per track is no reason for a richer model, however sure it is.
    preferred = np.argmax(behind <= np.maximum(2 * errors, 1e-3))
    columns = {
        "description": [CHOICES[name].title for name in RIVALS],
        "held-out score": scores.mean(axis=1),
        "behind the best": behind,
        "behind the best stderr": errors,
        "eligible": eligible,
        "preferred": np.arange(len(RIVALS)) == preferred,
    }
    return pd.DataFrame(columns, pd.Index(RIVALS, name="model"))
