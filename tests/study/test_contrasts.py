"""The statistics over cells and replicates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skdiffusion.study.contrasts import condition_means, holm, pairwise_tests


def table(**conditions):
    rows = [(name, value) for name, values in conditions.items() for value in values]
    return pd.DataFrame(rows, columns=["condition", "q"])


def test_welch_by_hand():
    cells = table(a=[1, 2, 3], b=[4, 6, 8])
    test = pairwise_tests(cells, ["q"]).iloc[0]
    t = stats.t(df=25 / 8.5, scale=np.sqrt(5 / 3))
    assert test[["difference", "lower", "upper", "pvalue"]].tolist() == pytest.approx(
        [4, 4 + t.ppf(0.025), 4 + t.ppf(0.975), 2 * t.sf(4)]
    )
    first = condition_means(cells, ["q"]).iloc[0]
    assert (first["q_stderr"], first["q_upper"]) == pytest.approx((3**-0.5, 4.4841), abs=1e-4)


def test_holm_rises_and_skips_what_was_not_tested():
    adjusted = holm(pd.Series([0.04, np.nan, 0.01, 0.03, 0.9]))
    np.testing.assert_allclose(adjusted, [0.09, np.nan, 0.04, 0.09, 0.9])


@pytest.mark.parametrize(
    ("replicates", "name", "is_found"),
    [("xyzzyx", "paired t", True), ("xyzuvw", "Welch t", False), ("xyzzyw", "Welch t", False)],
)
def test_replicates_are_paired_by_name(replicates, name, is_found):
    cells = table(a=[1, 5, 9], b=[10.1, 6, 1.9]).assign(replicate=list(replicates))
    test = pairwise_tests(cells, ["q"]).iloc[0]
    assert (test["test"], test["pvalue"] < 0.01) == (name, is_found)
    assert bool(test["note"]) == (replicates == "xyzzyw")


def test_more_cells_in_a_replicate_add_no_evidence():
    cells = table(a=[1, 2, 4], b=[3, 6, 7]).assign(replicate=list("uvwxyz"))
    more = pd.concat([cells, *[cells[:1]] * 20])
    pd.testing.assert_frame_equal(pairwise_tests(cells, ["q"]), pairwise_tests(more, ["q"]))


@pytest.mark.parametrize(("a", "why"), [([1, 2], "fewer than three cells"), ([1] * 3, "not vary")])
def test_no_pvalue_is_explained(a, why):
    test = pairwise_tests(table(a=a, b=[5, 5, 5]), ["q"]).iloc[0]
    assert test[["pvalue", "adjusted_pvalue", "lower"]].isna().all()
    assert why in test["note"]
