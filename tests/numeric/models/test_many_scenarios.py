"""A large table of scenarios reads as a small one does, and is valued exactly."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import annuitas
from annuitas.inputs.readers import flow_files, scenario_bulk
from annuitas.inputs.readers.scenario_rows import ScenarioRows
from annuitas.inputs.tables.reader import Choices
from annuitas.inputs.tables.source import Source

RATES = np.random.default_rng(1).normal(0.04, 0.01, (80, 5)).round(6)
WIDE = pd.DataFrame(RATES, columns=range(1, 6)).rename_axis("scenario")
LONG = WIDE.rename_axis(columns="year").stack().rename("rate").reset_index()
COLUMNS = WIDE.T.rename_axis("year").add_prefix("s")
TABLES = {
    "rows": WIDE.to_csv(),
    "title and total": f"Forces\n\n{WIDE.to_csv()}Mean,.04,.04,.04,.04,.04\n\nSource: ours\n",
    "semicolons": WIDE.to_csv(sep=";", decimal=",", lineterminator="\r\n"),
    "percent signs": WIDE.map("{:.4%}".format).to_csv(),
    "percentages": (100 * WIDE).round(4).to_csv(),
    "weights": WIDE.assign(weight=[2.0] * 20 + [1.0] * 60).to_csv(),
    "years reversed": WIDE.iloc[:, ::-1].to_csv(),
    "one ends early": WIDE.mask(WIDE.eq(RATES[70, 4])).to_csv(),
    "long": LONG.to_csv(index=False),
    "long, shuffled": LONG.sample(frac=1, random_state=1).assign(weight=1 / 80).to_csv(index=False),
    "columns": COLUMNS.to_csv(),
    "columns and weights": COLUMNS.to_csv() + "weight" + ",0.0125" * 80 + "\n",
    "frame": WIDE.reset_index(),
    "long frame": LONG,
    "frame of columns": COLUMNS.assign(mean=0.04).reset_index(),
}


@pytest.fixture
def source(write, monkeypatch):
    for name, size in (("_LARGE_TEXT", 100), ("_LARGE_FRAME", 10), ("_HEAD_COLUMNS", 30)):
        monkeypatch.setattr(scenario_bulk, name, size)

    def made(table):
        given = write(table, "s.csv") if isinstance(table, str) else table
        return Source(given, Path(), Choices(), "scenarios")

    return made


@pytest.mark.parametrize("name", TABLES)
def test_both_readers_agree(source, name):
    quick, _ = scenario_bulk.read_scenarios(source(TABLES[name]))
    general, _ = flow_files.read_scenarios(source(TABLES[name]))
    assert quick.keys() == general.keys()
    key = "forces" if "forces" in quick else "rates"
    assert isinstance(quick[key], ScenarioRows)
    assert list(quick[key]) == [pytest.approx(row, rel=1e-14) for row in general[key]]
    assert quick.get("weights") == general.get("weights")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (WIDE.to_csv() + "80,0.1,oops,0.1,0.1,0.1\n", "'oops' is not a number"),
        (WIDE.to_csv() + "80,0.1,0x10,0.1,0.1,0.1\n", "'0x10' is not a number"),
        (WIDE.to_csv() + "80,0.1,,0.1,0.1,0.1\n", "scenario 80 lacks a year"),
        (WIDE.to_csv() + "79,0.1,0.1,0.1,0.1,0.1\n", "scenario 79 has year 1 twice"),
        (LONG.drop(index=302).to_csv(index=False), "scenario 60 lacks a year"),
    ],
    ids=range(5),
)
def test_a_fault_far_down(source, table, words):
    with pytest.raises(annuitas.InputError, match=words):
        scenario_bulk.read_scenarios(source(table))


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        (np.zeros((100_001, 1)), "at most 100,000 scenarios"),
        ([[0.1], [0.1, float("nan")]], "year 2 of scenario 2"),
        ([[0.1], [-1]], "greater than -1"),
        ([[True]], "list of numbers"),
        ([0.1, 0.2], "list of lists"),
    ],
)
def test_bad_rows(rates, words):
    study = {"interest": {"model": "scenarios", "rates": rates}, "cashflows": {"amounts": [1]}}
    with pytest.raises(annuitas.InputError, match=words):
        annuitas.value(study)


def test_the_skewness_over_several_chunks_of_scenarios():
    forces = np.random.default_rng(2).normal(0.05, 0.1, (2_500, 5))
    factors = np.exp(-forces.cumsum(axis=1))
    # Death in year 1, 2 or 3, or survival; and a fixed payment after the policy has ended.
    values = np.column_stack([factors[:, :3], np.zeros(len(forces))]) + 2 * factors[:, 4:]
    chances = np.array([0.1, 0.9 * 0.2, 0.72 * 0.3, 0.72 * 0.7]) / len(forces)
    gaps = values - np.sum(values * chances)
    found = annuitas.value(
        {
            "interest": {"model": "scenarios", "forces": forces},
            "mortality": {"q": [0.1, 0.2, 0.3]},
            "policy": [{"product": "term", "age": 0, "term": 3}],
            "cashflows": {"amounts": [0, 0, 0, 0, 2]},
        }
    )
    expected = np.sum(gaps**3 * chances) / np.sum(gaps**2 * chances) ** 1.5
    assert found.skewness == pytest.approx(expected, rel=1e-10)


def test_flows_that_offset_each_other_have_a_tight_error():
    levels, amounts = np.array([0.04, 0.041, 0.05]), [100, -210, 110]
    forces = np.outer(levels, [1, 1, 1])
    found = annuitas.value(
        {"interest": {"model": "scenarios", "forces": forces}, "cashflows": {"amounts": amounts}}
    ).figure("sd")
    expected = np.std(np.exp(-forces.cumsum(axis=1)) @ amounts)
    assert abs(found.value - expected) <= found.error < 1e-5 * expected
