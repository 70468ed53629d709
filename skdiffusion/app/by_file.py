"""Differences between files: a table of them, and errors that include them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.app.notes import collected
from skdiffusion.app.options import Options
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
    summary_of: Callable[[np.ndarray], pd.DataFrame],
    tracks: pd.DataFrame,
    summary: pd.DataFrame,
    options: Options,
) -> pd.DataFrame:
    """Return ``summary`` with errors from refitting to files drawn with replacement.

    ``summary_of`` gives the summary for the number of times that each track was drawn.
    """
    codes, files = pd.factorize(tracks["file"])
    useful = np.unique(codes[tracks["n_points"] > 1])
    random, draws = np.random.default_rng(options.seed), []
    with (
        progress("Bootstrap over files", options.n_bootstrap, options.verbose) as advance,
        collected(),
    ):
        for _ in range(options.n_bootstrap):
            counts = np.bincount(random.choice(useful, len(useful)), minlength=len(files))[codes]
            draws.append(summary_of(counts))
            advance()
    # The bootstrap of n files understates their variance by (n - 1) / n.
    errors = pd.concat(draws).groupby(level=0).std() * np.sqrt(
        len(useful) / max(len(useful) - 1, 1)
    )
    names = [name for name in summary if "stderr" not in name and summary[name].dtype.kind == "f"]
    return summary[names].join(errors[names].add_suffix(" stderr"))
