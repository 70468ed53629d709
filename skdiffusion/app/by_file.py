"""Differences between files: a table of them, and errors that include them."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skdiffusion.app.models import Options
from skdiffusion.app.notes import collected
from skdiffusion.estimators.mode_selector import summarize_modes
from skdiffusion.io.source import short_names
from skdiffusion.runtime.progress import progress


def table_by_file(tracks: pd.DataFrame, units: Any) -> pd.DataFrame:
    """Sum the table of tracks by file: counts, a typical D, and each state's share of the steps."""
    tracks = tracks.assign(n_steps=(tracks["n_points"] - 1).clip(lower=0))
    groups = tracks.groupby("file", sort=False)
    table = pd.DataFrame({"tracks": groups.size(), "steps": groups["n_steps"].sum()})
    table[f"median own D ({units.diffusion})"] = groups["own_diffusion"].median()
    for name in tracks.filter(regex="^(probability|fraction)_"):
        steps = (tracks[name] * tracks["n_steps"]).groupby(tracks["file"]).sum()
        state = name.partition("_")[2]
        table[f"steps in {'state ' * state.isdecimal()}{state}"] = steps / table["steps"]
    return table.set_axis(pd.Index(short_names(list(table.index)), name="file"))


def bootstrap_files(
    model: Any, X: Any, tracks: pd.DataFrame, summary: pd.DataFrame, options: Options
) -> pd.DataFrame:
    """Return ``summary`` with errors from refitting to files drawn with replacement."""
    codes, files = pd.factorize(tracks["file"])
    useful = np.unique(codes[tracks["n_points"] > 1])
    random, refit = np.random.default_rng(options.seed), clone(model).set_params(verbose=False)
    if "n_components" in refit.get_params():
        refit.set_params(n_components=model.n_components_)
    if "grid" in refit.get_params():
        refit.set_params(grid=model.grid_)
    draws = []
    with (
        progress("Bootstrap over files", options.n_bootstrap, options.verbose) as advance,
        collected(),
    ):
        for _ in range(options.n_bootstrap):
            counts = np.bincount(random.choice(useful, len(useful)), minlength=len(files))[codes]
            if "mode" in tracks:  # each track was fitted on its own
                draws.append(
                    summarize_modes(tracks.iloc[np.repeat(range(len(codes)), counts)], model)
                )
            else:
                draws.append(refit.fit(X, sample_weight=counts).summary())
            advance()
    # The bootstrap of n files understates their variance by (n - 1) / n.
    errors = pd.concat(draws).groupby(level=0).std() * np.sqrt(
        len(useful) / max(len(useful) - 1, 1)
    )
    names = [name for name in summary if "stderr" not in name and summary[name].dtype.kind == "f"]
    return summary[names].join(errors[names].add_suffix(" stderr"))
