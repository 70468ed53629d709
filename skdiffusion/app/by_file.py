"""Differences between cells: a table of them, and errors that include them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skdiffusion.app.options import Options
from skdiffusion.io.source import short_names
from skdiffusion.runtime.progress import progress


def table_by_file(
    tracks: pd.DataFrame, units: Any, bound: pd.Series, molecules: np.ndarray | None
) -> pd.DataFrame:
    """Sum the table of tracks by cell: counts, a typical D, and each state's share of the steps.

    If the pooled fit has corrected fractions of ``molecules``, each cell gets the same correction.
    """
    tracks = tracks.assign(n_steps=(tracks["n_points"] - 1).clip(lower=0))
    groups = tracks.groupby("file", sort=False)
    table = pd.DataFrame({"tracks": groups.size(), "steps": groups["n_steps"].sum()})
    table["bound fraction"] = bound
    table[f"median own D ({units.diffusion})"] = groups["own_diffusion"].median()
    shares = tracks.filter(regex="^(probability|fraction)_").rename(columns=_state_name)
    steps = shares.mul(tracks["n_steps"], axis=0).groupby(tracks["file"]).sum()
    table = table.join(steps.div(table["steps"], axis=0).add_prefix("steps in "))
    if molecules is not None:
        corrected = steps * molecules / steps.sum()
        table = table.join(corrected.div(corrected.sum(axis=1), axis=0).add_prefix("molecules in "))
    return table.set_axis(pd.Index(short_names(list(table.index)), name="file"))


def _state_name(column: str) -> str:
    state = column.partition("_")[2]
    return f"{'state ' * state.isdecimal()}{state}"


def cell_numbers(tracks: pd.DataFrame) -> np.ndarray:
    """Number the cells that have a step from 0, for each track. Other cells join the first."""
    useful = pd.Index(tracks.loc[tracks["n_points"] > 1, "file"].unique())
    return useful.get_indexer(tracks["file"]).clip(min=0)


def bootstrap_errors(
    summary_of: Callable[[np.ndarray], pd.DataFrame], cells: np.ndarray, options: Options
) -> pd.DataFrame:
    """Return the errors of a summary, from refitting to cells drawn with replacement.

    ``summary_of`` gives the summary for the number of times that each track was drawn.
    """
    random, draws, count = np.random.default_rng(options.seed), [], cells.max() + 1
    with progress("Bootstrap over files", options.n_bootstrap, options.verbose) as advance:
        for _ in range(options.n_bootstrap):
            draws.append(
                summary_of(np.bincount(random.choice(count, count), minlength=count)[cells])
            )
            advance()
    # The bootstrap of n cells understates their variance by (n - 1) / n.
    errors = pd.concat(draws).groupby(level=0).std(numeric_only=True)
    return errors * np.sqrt(count / (count - 1))


def with_errors(summary: pd.DataFrame, errors: pd.DataFrame) -> pd.DataFrame:
    """Return the estimates of a summary, each with the column of its name in ``errors``."""
    names = [name for name in summary if "stderr" not in name and summary[name].dtype.kind == "f"]
    return summary[names].join(errors[names].add_suffix(" stderr"))
