"""The reference for policies, against a textbook's figures and against the valuation."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from annuitas import value
from annuitas.inputs.study.reading import study_from
from annuitas.verify.valuations.comparison import verified
from annuitas.verify.valuations.refinement import Refined

BENCHMARKS = Path(__file__).parents[3] / "benchmarks"
# The Standard Ultimate Life Table of Dickson, Hardy and Waters, at 5%.
SULT = {
    "interest": {"model": "constant", "rate": 0.05},
    "mortality": {"law": "makeham", "A": 0.00022, "B": 2.7e-6, "c": 1.124},
}
AT_DEATH = {"benefit": 100_000, "frequency": "continuous", "premium_frequency": 12}
COSTS = {"initial": 300, "initial_share": 0.3, "renewal": 30, "renewal_share": 0.04}


@pytest.mark.parametrize(
    ("policy", "expenses", "right"),
    [
        ({"product": "annuity", "age": 80, "frequency": 4}, {}, "8.167278"),
        ({"product": "annuity", "age": 60, "second_age": 60, "status": "joint"}, {}, "13.2497"),
        (
            AT_DEATH
            | {"product": "endowment", "age": 45, "term": 20, "duration": 10, "premium": 3036},
            {},
            "38099.62",
        ),
        (
            {
                "product": "whole life",
                "age": 35,
                "benefit": 1000,
                "duration": 1,
                "premium": "gross",
            },
            COSTS,
            "-277.193",
        ),
    ],
)
def test_the_reference_alone_gives_the_known_value(policy, expenses, right):
    study = study_from(SULT | {"policy": [policy], "expenses": expenses}, Path())
    with np.errstate(all="ignore"):
        found = Refined(study, [0.0])("mean")
    assert f"{found.value:.{len(right.partition('.')[2])}f}" == right


@pytest.mark.parametrize(
    "policy",
    [
        AT_DEATH | {"product": "endowment", "term": 2, "premium": "gross"},
        {"product": "annuity", "term": 3, "frequency": 4, "second_age": 81.5, "reversion": 0.6},
    ],
)
def test_it_confirms_a_contract_and_refutes_a_small_change(policy):
    tables = SULT | {
        "interest": {"model": "wiener", "mean": 0.05, "sigma": 0.1},
        "policy": [{"age": 85.3, "duration": 0.6, "benefit": 1000} | policy],
        "expenses": COSTS | {"claim": 50, "inflation": 0.02},
        "decrement": [{"rate": [0.2, 0.1], "benefit": 0.3}],
        "report": {"moments": 2, "reserves": True},
    }
    found = value(tables, verify=True)
    assert {check.verdict for check in found.verification} == {"confirmed"}
    assert not found.not_checked
    moved = replace(
        found,
        figures={path: figure.scaled(1.0001) for path, figure in found.figures.items()},
        series={path: [1.0001 * x + 1e-3 for x in own] for path, own in found.series.items()},
    )
    checks = verified(study_from(tables, Path()), moved).verification
    assert {check.verdict for check in checks} == {"refuted"}


def test_a_shape_beyond_reach_does_not_stop_a_study_with_decrements():
    interest = {"model": "scenarios", "rates": [[0.03] * 3, [0.05] * 3]}
    policy = {"benefits": [3, 0, 2], "age": 99, "duration": 0.01, "frequency": "continuous"}
    found = value(SULT | {"interest": interest, "policy": [policy], "decrement": [{"rate": 0.1}]})
    assert found.sd > 0
    assert found.skewness is not None or "at most" in found.figure("skewness").method


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2, 3, 4, 10, 12, 13, 14, 15, 121])
def test_a_random_study_is_confirmed(number):
    tables = runpy.run_path(str(BENCHMARKS / "false_alarms.py"))["contract_study"](number)
    assert {check.verdict for check in value(tables, verify=True).verification} == {"confirmed"}


@pytest.mark.slow
def test_basic_term_agrees_with_lifelib_policy_by_policy(capsys):
    pytest.importorskip("lifelib", reason="it is large, and is in the extra [bench]")
    assert runpy.run_path(str(BENCHMARKS / "basic_term.py"))["main"]() == 0
    assert "66,431,712.07    66,431,712.07" in capsys.readouterr().out
