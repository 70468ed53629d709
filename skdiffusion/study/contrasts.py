"""Means and differences whose unit is the cell, or the replicate."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

#: Fewer cells, or replicates, get no interval and no p-value.
FEWEST = 3
_TEST_COLUMNS = ["a", "b", "quantity", "difference", "lower", "upper", "pvalue"]


def unit_of(cells: pd.DataFrame) -> str:
    """Name what counts as one observation."""
    return "replicate" if "replicate" in cells else "cell"


def observations(cells: pd.DataFrame, condition: Any, quantity: str) -> pd.Series:
    """Return a condition's value for each cell, or the mean of each replicate's cells."""
    own = cells[cells["condition"] == condition]
    if "replicate" in cells:
        return own.groupby("replicate", sort=False)[quantity].mean().dropna()
    return own[quantity].dropna()


def condition_means(cells: pd.DataFrame, quantities: Sequence[str]) -> pd.DataFrame:
    """Return a row per condition: counts, and each mean with its standard error and interval."""
    rows = []
    for condition, own in cells.groupby("condition", sort=False):
        row = {"condition": condition, "n_cells": len(own)}
        if "replicate" in cells:
            row["n_replicates"] = own["replicate"].nunique()
        for name in quantities:
            values = observations(cells, condition, name)
            mean, stderr = values.mean(), values.sem()
            half = stderr * stats.t.ppf(0.975, len(values) - 1) if len(values) >= FEWEST else np.nan
            row |= {name: mean, f"{name}_stderr": stderr}
            row |= {f"{name}_lower": mean - half, f"{name}_upper": mean + half}
        rows.append(row)
    return pd.DataFrame(rows)


def pairwise_tests(cells: pd.DataFrame, quantities: Sequence[str]) -> pd.DataFrame:
    """Test each quantity between each pair of conditions. A difference is b minus a."""
    rows = []
    for quantity in quantities:
        for a, b in combinations(cells["condition"].unique(), 2):
            values = observations(cells, a, quantity), observations(cells, b, quantity)
            rows.append({"a": a, "b": b, "quantity": quantity} | _test(*values, unit_of(cells)))
    tests = pd.DataFrame(rows, columns=[*_TEST_COLUMNS, "test", "unit", "n_a", "n_b", "note"])
    tests.insert(len(_TEST_COLUMNS), "adjusted_pvalue", holm(tests["pvalue"]))
    return tests


def _test(a: pd.Series, b: pd.Series, unit: str) -> dict[str, Any]:
    row = {"difference": b.mean() - a.mean(), "unit": unit, "n_a": len(a), "n_b": len(b)}
    row |= {"test": "none", "note": ""}
    if min(len(a), len(b)) < FEWEST:
        return row | {
            "note": f"No p-value: with fewer than three {unit}s in a condition, the scatter "
            f"between {unit}s cannot be judged. Record more {unit}s."
        }
    shared = set(a.index) & set(b.index) if unit == "replicate" else set()
    is_paired = len(shared) == len(a) == len(b)
    scatter = (b - a).std() if is_paired else max(a.std(), b.std())
    if scatter <= 1e-9 * max(a.abs().max(), b.abs().max()):
        return row | {"note": f"No p-value: the {unit}s do not vary. Check for copied files."}
    result = stats.ttest_rel(b[a.index], a) if is_paired else stats.ttest_ind(b, a, equal_var=False)
    lower, upper = result.confidence_interval()
    if shared and not is_paired:
        row["note"] = "Only some replicates are in both conditions, so none were paired."
    test = "paired t" if is_paired else "Welch t"
    return row | {"lower": lower, "upper": upper, "pvalue": result.pvalue, "test": test}


def holm(pvalues: pd.Series) -> pd.Series:
    """Adjust p-values for their number by Holm's step-down method. NaN does not count."""
    rising = pvalues.dropna().sort_values()
    return (rising * np.arange(len(rising), 0, -1)).cummax().clip(upper=1).reindex(pvalues.index)
