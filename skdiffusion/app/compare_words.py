"""The headline and the Methods paragraph of a comparison."""

import math
from collections.abc import Mapping
from typing import Any

from skdiffusion import __version__
from skdiffusion.study.conditions import ConditionComparison

_LEVEL = 0.05


def pvalue_text(value: float) -> str:
    """Round a p-value, without carrying it across the level of significance."""
    if math.isnan(value):
        return "–"
    return f"{value:.4g}" if abs(value - _LEVEL) < 0.001 else f"{value:.2g}"


def headline(result: ConditionComparison) -> list[str]:
    """Answer in one sentence for the bound fraction, then name what else differs."""
    tests = result.tests
    bound = tests[tests["quantity"] == "bound_fraction"]
    if len(bound) == 1:
        lines = [f"The bound fraction {_contrast(result, bound.iloc[0])}."]
    elif (tested := bound.dropna(subset="pvalue")).empty:
        lines = ["No pair of conditions could be tested for a difference in the bound fraction."]
    else:
        count = (tested["adjusted_pvalue"] < _LEVEL).sum()
        lines = [
            f"The bound fraction differs significantly in {count or 'none'} of {len(tested)} "
            f"tested pairs of conditions; in the clearest, it "
            f"{_contrast(result, tested.loc[tested['pvalue'].idxmin()])}."
        ]
    if len(bound) == 1 and bound["adjusted_pvalue"].iloc[0] >= _LEVEL:
        lines.append("That does not show them to be equal: any value in the interval is plausible.")
    others = tests[(tests["quantity"] != "bound_fraction") & (tests["adjusted_pvalue"] < _LEVEL)]
    for quantity, rows in others.groupby("quantity", sort=False):
        verdict = f"differs significantly in {len(rows)} pair(s) of conditions"
        if len(bound) == 1:
            a, b = result.conditions[quantity]
            verdict = (
                f"is significantly {'higher' if b > a else 'lower'} in {rows['b'].iloc[0]}: "
                f"{b:.3g} against {a:.3g}"
            )
        lines.append(f"The {result.labels[quantity]} {verdict}.")
    return lines


def _contrast(result: ConditionComparison, test: Any) -> str:
    means = result.conditions.set_index("condition")["bound_fraction"]
    a, b, unit = test["a"], test["b"], test["unit"]
    if math.isnan(test["pvalue"]):
        why = f"there are fewer than three {unit}s"
        if min(test["n_a"], test["n_b"]) >= 3:
            why = f"the {unit}s do not vary"
        return f"is {means[b]:.1%} in {b} and {means[a]:.1%} in {a}, but is not tested, since {why}"
    verdict = "higher" if test["difference"] > 0 else "lower"
    verdict = f"is {verdict} in {b} ({means[b]:.1%}) than in {a} ({means[a]:.1%})"
    if test["adjusted_pvalue"] >= _LEVEL:
        verdict = (
            f"does not differ significantly between {b} ({means[b]:.1%}) and {a} ({means[a]:.1%})"
        )
    difference, lower, upper = (100 * test[name] for name in ("difference", "lower", "upper"))
    return (
        f"{verdict}: a difference of {difference:+.1f} percentage points (95% interval "
        f"{lower:+.1f} to {upper:+.1f}; adjusted p = {pvalue_text(test['adjusted_pvalue'])}; "
        f"{test['n_b']} and {test['n_a']} {unit}s)"
    )


def methods(
    result: ConditionComparison,
    settings: Mapping[str, Any],
    exposures: list[float | None],
    selection: list[str],
) -> str:
    """Say what was done, and what was assumed."""
    error, depth = settings["localization_error"], settings["focal_depth"]
    noise = {"fit": "fitted", "per_point": "taken from the files"}.get(error)
    sentences = [
        f"Tracks of {len(result.cells):,} cells were analysed with skdiffusion {__version__}.",
        *selection,
        "For each cell, the distribution of the diffusion coefficient D was estimated on a shared "
        "logarithmic grid by maximum likelihood, allowing for motion blur, gaps and localisation "
        f"error ({noise or f'fixed at {error:g} µm'}).",
        "Each track was assumed to diffuse freely with one D, and its links to be right; these "
        "assumptions were not tested.",
        _exposure(exposures),
        "The bound fraction is the share of the distribution below "
        f"{result.bound_below:g} {result.units.diffusion}, and the free D is the geometric mean "
        "above it.",
        "Shares are of steps, and were not corrected for fast molecules leaving the focus."
        if depth is None
        else "Shares were corrected for fast molecules leaving a focal slab assumed to be "
        f"{depth:g} µm thick.",
    ]
    if "fraction_0" in result.labels:
        sentences.append(
            "Populations are ranges of D, divided at the valleys of the mean distribution of all "
            "cells without regard to condition."
        )
    return " ".join(sentences + _statistics(result))


def _exposure(exposures: list[float | None]) -> str:
    given = sorted({value for value in exposures if value is not None})
    if not given:
        return "The exposure was not given, and was assumed to last the whole frame."
    ends = " to ".join(dict.fromkeys(f"{1000 * value:g}" for value in (given[0], given[-1])))
    missing = exposures.count(None)
    rest = f", and assumed to last the whole frame in {missing:,} file(s)" if missing else ""
    return f"The exposure was taken to be {ends} ms{rest}."


def _statistics(result: ConditionComparison) -> list[str]:
    done = result.tests.dropna(subset="pvalue")
    sentences = [
        "Cells were averaged within each replicate; means, standard errors and tests are over "
        "replicates, which were assumed to be independent."
        if "replicate" in result.cells
        else "Means, standard errors and tests are over cells, which count equally and were "
        "assumed to be independent; variation between days or cultures is not accounted for."
    ]
    names = {
        "Welch t": "Welch's t-test",
        "paired t": "the paired t-test (replicates of the same name were assumed to be paired)",
    }
    if len(done):
        used = " or ".join(names[test] for test in done["test"].unique())
        sentences.append(
            f"Conditions were compared by {used}, two-sided, which assumes roughly normal "
            f"scatter. P-values were adjusted for {len(done)} test(s) by Holm's method, and called "
            f"significant below {_LEVEL}; the 95% intervals were not adjusted."
        )
    if skipped := len(result.tests) - len(done):
        sentences.append(f"{skipped} comparison(s) could not be tested.")
    return sentences
