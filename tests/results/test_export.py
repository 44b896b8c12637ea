"""``--export``, and the data frames that it writes."""

import csv
import math

import openpyxl
import pandas as pd
import pytest

from annuitas import InputError, NotComputable, value
from annuitas.documents import spreadsheet

IDS = ["=1+1", "+A1", "-5", "@x", "007", 'a,"b" <&>', "1e3"]
STUDY = """
interest = { model = "iid", mean = 0.04, sigma = 0.02 }
mortality = { q = [0.1, 0.2, 0.3, 1] }
report = { moments = 2 }
[policies]
file = "block.csv"
product = "term"
term = 3
age = 0
"""


@pytest.fixture
def study(tmp_path):
    block = pd.DataFrame({"id": IDS, "benefit": range(100, 107), "premium": 9, "count": 2})
    block.to_csv(tmp_path / "block.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_the_tables_add_up_to_the_mean(study):
    found = value(study)
    policies, flows = found.to_frame("policies"), found.to_frame("cashflows")
    assert policies["id"].tolist() == IDS
    assert policies["count"] @ policies["reserve"] == pytest.approx(found.mean, rel=1e-12)
    assert flows["present_value"].sum() == pytest.approx(found.mean, rel=1e-12)
    assert flows["time"].tolist() == [0, 1, 2, 3]
    assert flows["cashflow"][1] == pytest.approx(2 * (0.1 * 721 - 0.9 * 63))
    with pytest.raises(InputError, match="it has policies, cashflows, figures"):
        found.to_frame("reserves")


def test_a_workbook_keeps_ids_as_text_and_numbers_exact(study):
    found = value(study, export=study.with_name("out.xlsx"))
    book = openpyxl.load_workbook(study.with_name("out.xlsx"))
    assert book.sheetnames == ["policies", "cashflows", "figures", "notes"]
    cells = book["policies"]["A"][1:]
    assert [(c.value, c.data_type, c.number_format) for c in cells] == [(x, "s", "@") for x in IDS]
    reserves = [cell.value for cell in book["policies"]["E"]]
    assert reserves == ["reserve", *found.to_frame("policies")["reserve"]]
    assert [cell.value for cell in book["figures"][2][:2]] == ["mean", found.mean]


def test_csv_marks_an_id_that_a_spreadsheet_would_run(study, run):
    assert "out.figures.csv" in run("value", study, "--export", study.with_name("out.csv")).out
    rows = list(csv.DictReader(study.with_name("out.csv").read_text().splitlines()))
    assert [row["id"] for row in rows] == [f"'{x}" for x in IDS[:4]] + IDS[4:]
    assert pd.read_csv(study.with_name("out.cashflows.csv"))["cashflow"][0] == -126


def test_parquet_holds_the_data_frames(study):
    found = value(study, export=study.with_name("out.parquet"))
    for name, table in (("out", "policies"), ("out.cashflows", "cashflows")):
        read = pd.read_parquet(study.with_name(f"{name}.parquet"))
        assert read.to_dict("list") == found.to_frame(table).to_dict("list")


def test_continuous_payments_are_summed_by_month():
    policy = {"product": "annuity", "age": 0, "term": 2, "benefit": 12, "frequency": "continuous"}
    study = {"interest": {"model": "constant", "force": 0.12}, "mortality": {"q": [0, 0, 1]}}
    flows = value(study | {"policy": [policy]}).to_frame("cashflows")
    assert flows["cashflow"].tolist() == pytest.approx([0] + [1] * 24)
    assert flows["present_value"][1] == pytest.approx(-100 * math.expm1(-0.01))


def test_accumulated_flows_are_listed_in_the_order_of_time(tmp_path):
    flows = {"amounts": [1, 2, 3], "times": [0, 2.5, 1], "accumulate_to": 2}
    study = {"interest": {"model": "constant", "rate": 0.21}, "cashflows": flows}
    value(study, export=tmp_path / "out.csv")
    read = pd.read_csv(tmp_path / "out.csv").set_index("time")["present_value"]
    assert read.to_dict() == pytest.approx({0: 1.21**2, 1: 3 * 1.21, 2: 0, 2.5: 2 / 1.1})


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("out.txt", "must end in .csv, .xlsx, .parquet"),
        ("missing/out.csv", "its folder does not exist"),
        ("block.csv", "would overwrite .*block.csv, an input"),
        ("linked.csv", "would overwrite .*linked.figures.csv, an input"),
        ("out.xlsx", "at most 7 rows"),
    ],
)
def test_a_bad_destination_is_refused_before_the_work(study, monkeypatch, name, cause):
    monkeypatch.setattr("annuitas.numeric.valuation.study.value_study", None)
    monkeypatch.setattr(spreadsheet, "MOST_ROWS", 7)
    study.with_name("linked.figures.csv").symlink_to("block.csv")
    with pytest.raises(InputError, match=cause):
        value(study, export=study.parent / name)


def test_a_failed_run_leaves_the_earlier_export_alone(study, monkeypatch):
    def fail(*_):
        raise NotComputable("the report fails")

    monkeypatch.setattr("annuitas.documents.valuations.document", fail)
    (out := study.with_name("out.csv")).write_text("earlier")
    with pytest.raises(NotComputable):
        value(study, export=out, report=study.with_name("out.md"))
    assert [path.name for path in study.parent.glob("*out*")] == ["out.csv"]
    assert out.read_text() == "earlier"
