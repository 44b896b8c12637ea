"""Files whose first reading is the wrong one. Each is read rightly, or refused with the cause."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import annuitas
from annuitas import InputError
from annuitas.inputs.readers import policy_file

FLAT = {"model": "constant", "rate": 0.05}
BASIS = {"interest": FLAT, "mortality": {"q": [0.01] * 80, "first_age": 20}}
PAID = [[100, 150, 175, 180], [110, 168, 190], [120, 175], [90]]
# By hand: factors 493/330, 365/318 and 180/175.
RESERVE = (190 + (175 + 90 * 493 / 330) * 365 / 318) * 180 / 175 - 455
MONTHS = [(2001 + k // 12, k % 12 + 1) for k in range(180)]
YIELDS = [round(4 + np.sin(k / 9) + 0.2 * np.sin(k * k), 2) for k in range(180)]
YEARS = ["2001", "2002", "2003", "2004"]


def csv(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def wide(corner, down, across, rows=PAID, blank=""):
    padded = ([*row, *[blank] * (len(across) - len(row))] for row in rows)
    return csv([corner, *across], *([name, *row] for name, row in zip(down, padded, strict=True)))


def monthly(heading, values=YIELDS, row="{y}-{m:02}-01,{x}"):
    rows = (row.format(y=y, m=m, x=x) for (y, m), x in zip(MONTHS, values, strict=True))
    return "\n".join([heading, *rows])


@pytest.fixture
def show(write):
    return lambda text, *kind, **choices: annuitas.show(write(text, "t.csv"), *kind, **choices)


@pytest.fixture
def workbook(tmp_path):
    def saved(rows, percent=()):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cell in percent:
            book.active[cell].number_format = "0.0%"
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return saved


TURNED = [[row[k] for row in PAID if len(row) > k] for k in range(4)]
LATER = ["At end of accident year", "One year later", "2 years later", "Three years later"]
CALENDAR = [["XXX"] * k + row for k, row in enumerate(PAID)]
LONG = [("Motor", 2001 + i, j + 1, x) for i, row in enumerate(PAID) for j, x in enumerate(row)]


@pytest.mark.parametrize(
    "text",
    [
        wide("Dev", [1, 2, 3, 4], ["AY1", "AY2", "AY3", "AY4"], TURNED),
        wide("Dev", [12, 24, 36, 48], YEARS, TURNED),
        wide("", [1, 2, 3, 4], YEARS, TURNED),
        wide("Accident year", LATER, YEARS, TURNED) + "Cumulative payments,1,2,3,4\n",
        wide("Development year", YEARS, [1, 2, 3, 4]),
        wide("AY", ["Prior", *YEARS], [1, 2, 3, 4], [[900, 950, 951, 952], *PAID]),
        wide("AY", ["2000 and prior years", *YEARS], [1, 2, 3, 4], [[9, 9, 9, 9], *PAID]),
        wide("Origin", ["N-3", "N-2", "N-1", "N"], ["N", "N+1", "N+2", "N+3"]),
        wide("Accident year", YEARS, YEARS, CALENDAR),
        csv(["Policy type", "Accident year", "Dev", "Paid"], *LONG),
    ],
)
def test_layouts_of_one_triangle(show, text):
    assert show(text)["reserve"] == pytest.approx(RESERVE)


def test_a_triangle_of_negative_amounts_or_in_an_array(show):
    bracketed = [[f"({x})" for x in row] for row in PAID]
    assert show(wide("AY", YEARS, [1, 2, 3, 4], bracketed))["reserve"] == pytest.approx(-RESERVE)
    array = np.array([row + [np.nan] * (4 - len(row)) for row in PAID])
    assert annuitas.show(array, "triangle")["reserve"] == pytest.approx(RESERVE)


def test_zeros_for_blanks_with_more_developments_than_origins(show):
    found = show(wide("AY", YEARS[:3], [1, 2, 3, 4], PAID[:3], blank=0))
    assert found["reserve"] == pytest.approx((190 + 175 * 365 / 318) * 180 / 175 - 365)


QUARTERS = [f"2020Q{k}" for k in (1, 2, 3, 4)]
INCURRED = [[100, 97, 95, 94], [110, 104, 103], [120, 118], [90]]
YOUNG = [(x, 0.2 + x / 100) for x in range(1, 12)]
ADULT = [(x, round(5e-5 * 1.094**x, 6)) for x in range(30, 90)]
LEVELS = [round(10 * 1.003**k, 2) for k in range(180)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (wide("AY", YEARS, [1, 2, 3, 4], INCURRED), "cumulative or incremental"),
        (wide("Origin", QUARTERS, [12, 24, 36, 48]), "one grain"),
        *((csv(["Age", h], *ADULT), "neither q nor l") for h in ("\u03bcx", "Hazard", "5qx")),
        ("Force of mortality\n\n" + csv(["Age", "Value"], *ADULT), "neither q nor l"),
        *((monthly(f"Date,{h}", LEVELS), "a level") for h in ("Unit price", "Total return index")),
        (monthly("DATE,USD1MTD156N", [f"{x / 37:.5f}" for x in YIELDS]), "fraction or a percent"),
        (monthly("Date,CPI rate,Gilt 10y", row="{y}-{m:02}-01,{x},1{x}"), "choices of column"),
        ("Year,A,B\n1,3%,4\n2,3%,5\n", "only some of its columns"),
    ],
)
def test_is_refused(show, text, words):
    with pytest.raises(InputError, match=words):
        show(text, *["scenarios"] * text.startswith("Year"))


def test_the_unit_of_a_life_table(show):
    young = show("Mortality per 1000\n\n" + csv(["Age", "qx"], *YOUNG))
    assert young["q"]["10"] == pytest.approx(0.0003)
    rates = [(x, q / 1000) for x, q in YOUNG]
    assert show("Survivors per 100000\n\n" + csv(["Age", "qx"], *rates))["q"][
        "10"
    ] == pytest.approx(3e-4)
    million = show(csv(["Age", "qx per 1000000"], *((x, round(q * 1e6)) for x, q in ADULT)))
    assert million["q"]["30"] == pytest.approx(ADULT[0][1])
    spans = show(
        csv(["AgeGrp", "AgeGrpStart", "AgeGrpSpan", "qx"], *((x, x, 1, q) for x, q in ADULT))
    )
    assert spans["q"]["30"] == ADULT[0][1]


NAMES = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
DATED = list(zip(MONTHS, YIELDS, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        monthly("Date,Rate of return (% p.a.)"),
        monthly("Returns on government bonds\n\nDate,Yield"),
        monthly("LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE", row="2024-03-05,DE,{y}-{m:02},{x}"),
        monthly("realtime_start,date,value", row="20{m:02}-03-05,{y}-{m:02}-01,{x}"),
        monthly("CODE,TIME_PERIOD,OBS_VALUE", row="2250,{y}-{m:02},{x}"),
        monthly("Year,Period,Value", row="{y},M{m:02},{x}") + "\n2015,M13,4.4",
        csv(
            ["Title", "Long rate"],
            *((y, 9) for y in range(2001, 2016)),
            *((f"{y} Q{k}", 9) for y in range(2001, 2016) for k in (1, 2, 3, 4)),
            *((f"{y} {NAMES[m - 1]}", x) for (y, m), x in DATED),
        ),
        csv(["Country", "Code", *(f"{y}-{m:02}" for y, m in MONTHS)], ["Peru", "PER", *YIELDS]),
    ],
    ids=range(8),
)
def test_layouts_of_one_history(write, text):
    forces = annuitas.fit(write(text, "t.csv"), "iid").forces
    assert forces["2001"] == pytest.approx(np.log1p(np.array(YIELDS[:12]) / 100).mean())
    assert len(forces) == 15


def test_a_monthly_rate_may_be_for_a_month(write):
    with pytest.raises(InputError, match="--quote"):
        annuitas.fit(write(monthly("Date,Monthly interest rate (%)"), "t.csv"), "iid")


def test_a_column_that_is_partly_in_percent(workbook):
    rows = [["Year", "Rate"], [2001, 0.05], [2002, 0.04], [2003, 0.03]]
    assert annuitas.show(workbook([*rows, [2004, 0.06]], ["B2", "B3"]))["rates"]["2004"] == 0.06
    with pytest.raises(InputError, match="only some cells"):
        annuitas.show(workbook([*rows, [2004, 6]], ["B2", "B3", "B4"]))


@pytest.mark.parametrize(
    ("heading", "count"),
    [("Low,Median,High", 3), ("P1,P2,P3", 3), ("S1,S2,Median", 2), ("Up,Down,Average", 2)],
)
def test_which_columns_are_scenarios(show, heading, count):
    found = show(f"Year,{heading}\n1,2%,3%,4%\n2,2%,3%,5%\n", "scenarios")
    assert len(found["rates"]) == count
    assert any("left out" in note for note in found["notes"]) == (count == 2)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Amount\n2025-12-31,10\n2027-01-02,20\n2027-12-31,30\n",
        "Year,Claims,Discounted cash flow\n1,10,9\n2,20,18\n3,30,26\n",
        "Year,1,2,3\nAmount,10,20,30\n",
    ],
)
def test_layouts_of_one_cash_flow(show, text):
    assert list(show(text, "cashflows")["amounts"].values()) == [0, 10, 20, 30]


def test_quarters_and_policy_years_do_not_share_an_axis(write):
    policy = [{"product": "term", "age": 40, "term": 5, "benefit": 1}]
    triangle = write(wide("Origin", QUARTERS, [1, 2, 3, 4]), "t.csv")
    for flows in ({"triangle": triangle}, {"file": write("Month,Amount\n1,5\n2,5", "f.csv")}):
        with pytest.raises(InputError, match="separate studies"):
            annuitas.value({**BASIS, "policy": policy, "cashflows": flows})


def block(file, **keys):
    return annuitas.value({**BASIS, "policies": {"file": file, **keys}})["mean"]


FIELDS = ["Product", "Age", "Benefit", "Term", "Premium"]
ROW = ["term", 40, 1000, 10, 9]


@pytest.mark.parametrize(
    ("headings", "cells", "words"),
    [
        (["Duration (MTH)"], [6], "duration"),
        (["Premium term (months)"], [60], "premium_term"),
        (["Commencement date"], ["2020-01-01"], "valuation_date"),
        (["Policy year"], [3], "duration"),
        (["Payment mode"], ["Monthly"], "premium_frequency"),
        (["Status"], ["Lapsed"], "in force"),
        (["Attained age", "Duration"], [40, 3], "at issue"),
    ],
)
def test_a_column_that_changes_the_meaning(write, monkeypatch, headings, cells, words):
    file = write(csv(FIELDS + headings, *[ROW + cells] * 3), "t.csv")
    for given, large in ((file, 10**6), (pd.read_csv(file), 10**6), (file, 0)):
        monkeypatch.setattr(policy_file, "_LARGE", large)
        with pytest.raises(InputError, match=words):
            block(given)
        assert block(given, ignore=headings[:1])


def test_columns_that_change_nothing_and_other_names(write):
    plain = block(write(csv([*FIELDS, "premium_term"], [*ROW, 5]), "t.csv"))
    for name in ("PPT", "Prem term", "Premium paying period"):
        rows = csv([*FIELDS, name, "Status", "Frequency"], [*ROW, 5, "In force", "Annual"])
        assert block(write(rows, "t.csv")) == plain


@pytest.mark.parametrize("cell", ["#N/A", "=D2/2"])
def test_a_failed_formula_takes_no_default(workbook, cell):
    with pytest.raises(InputError, match="row 2: premium_term"):
        block(workbook([[*FIELDS, "Premium term"], [*ROW, 5], [*ROW, cell]]))


@pytest.mark.parametrize("name", ["Total Logistics Ltd", "Sum Yi"])
def test_a_name_is_no_total(write, name):
    rows = csv(["Name", *FIELDS[:3]], ["A", "whole life", 40, 5], [name, "whole life", "", 5])
    with pytest.raises(InputError, match="row 2: age"):
        block(write(rows, "t.csv"))
