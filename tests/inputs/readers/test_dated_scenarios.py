"""Scenarios that are dated by month."""

import pytest

import annuitas

MONTHS = ",".join(f"2025-{month:02}-28" for month in range(1, 13))


@pytest.mark.parametrize(
    ("keys", "flows", "mean"),
    [
        ({}, {"amounts": [0] * 11 + [1]}, 1.04**-12),
        ({}, {"amounts": [1], "times": [1]}, 1 / 1.04),
        ({"tenor": "one year"}, {"amounts": [1]}, 1 / 1.04),
        ({"tenor": "one step"}, {"amounts": [1]}, 1.04**-12),
    ],
)
def test_a_month_is_a_period_only_where_the_study_counts_periods(write, keys, flows, mean):
    path = write(f"scenario,{MONTHS}\n1{',0.04' * 12}\n2{',0.04' * 12}\n", "rates.csv")
    interest = {"model": "scenarios", "file": str(path), "unit": "fraction", **keys}
    assert annuitas.value({"interest": interest, "cashflows": flows})["mean"] == pytest.approx(mean)
