import numpy as np
import pytest

from n2g_edge.evaluation.series import to_series
from n2g_edge.report.cohort import cohort_tables
from n2g_edge.report.variants import variants_of
from tests.report.entries import entry


def test_a_trace_is_broken_at_a_gap():
    assert to_series(np.array([0, 0.1, 5, 5.1]), np.arange(4)).values == [0, 1, None, 2, 3]


def test_cohort_statistics_match_values_worked_by_hand():
    entries = [
        entry(
            "m", 0.1 * n, 0.1 * n, study=f"p{n}", seed=seed, group="AR" if n < 4 else "TD", tau=0.3 + n / 20
        )
        for n in range(1, 7)
        for seed in (0, 1)
    ]
    tables = cohort_tables(variants_of(entries))
    summary, wilcoxon, groups = (dict(zip(table.columns, table.rows[0], strict=True)) for table in tables)
    assert (summary["Studies"], summary["MAE"], summary["MAE SD"]) == pytest.approx((6, 0.35, 0.035**0.5))
    # All six gains are positive: 2 of 2**6 sign patterns are as extreme, and the table holds two tests.
    assert (wilcoxon["W"], wilcoxon["p"], wilcoxon["Corrected p"]) == pytest.approx((0, 2 / 64, 4 / 64))
    # The groups do not overlap: 2 of the 20 ways to choose three of six are as extreme.
    assert (groups["Group A"], groups["Studies in A"], groups["U"]) == ("AR", 3, 0)
    assert groups["p"] == pytest.approx(0.1)


def test_one_study_has_no_cohort_tables():
    assert cohort_tables(variants_of([entry("m", 0.1, 0.1)])) == []
