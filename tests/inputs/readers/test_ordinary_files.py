"""Ordinary files that resemble misleading ones are read, and not refused."""

import math

import pandas as pd
import pytest

import annuitas
from annuitas import InputError

RATES = [0.0213, 0.0247, 0.0281]
Q = {x: round(0.0005 + 4e-5 * 1.095**x, 6) for x in range(30, 91)}


def csv(heading, rows):
    return "\n".join([heading, *(",".join(map(str, row)) for row in rows)]) + "\n"


def warnings(notes):
    return " ".join(note for note in notes if "warning" in note)


def bond(path, **keys):
    interest = {"model": "scenarios", "file": str(path), **keys}
    return annuitas.value({"interest": interest, "cashflows": {"amounts": [0, 0, 100]}})


@pytest.mark.parametrize(
    ("name", "heading"),
    [
        ("curve.csv", "year,low,high"),
        ("rfr_stress.csv", "year,base,stress"),
        ("t.csv", "Paths calibrated to the swap curve\nyear,a,b"),
        ("t.csv", "year,base,curve up"),
    ],
)
def test_scenarios_named_after_a_curve(write, name, heading):
    path = write(csv(heading, ((t, i, i) for t, i in enumerate(RATES, 1))), name)
    assert bond(path).mean == pytest.approx(100 / math.prod(1 + i for i in RATES))
    assert name == "t.csv" or "not as a spot rate" in warnings(bond(path).notes)


@pytest.mark.parametrize(("name", "heading"), [("spot.csv", "year,rate"), ("t.csv", "term,rate")])
def test_the_user_may_say_that_rates_are_for_one_year(write, name, heading):
    path = write(csv(heading, enumerate(RATES, 1)), name)
    with pytest.raises(InputError, match='tenor = "one year"'):
        bond(path)
    found = bond(path, tenor="one year")
    assert found.mean == pytest.approx(100 / math.prod(1 + i for i in RATES))
    assert not warnings(found.notes)
    assert annuitas.show(path, tenor="one year")["rates"] == [RATES]


@pytest.mark.parametrize("rates", [[0.105, 0.094, 0.078], [0.031, -0.047, -0.061]])
def test_percentages_near_zero(write, rates):
    found = annuitas.show(write(csv("year,rate (%)", enumerate(rates, 2015)), "t.csv"))
    assert found["rates"]["2015"] == pytest.approx(rates[0] / 100)
    assert "if its heading is right" in warnings(found["notes"])


def test_a_year_at_zero_is_fitted(write):
    rates = [5.5, 6, 5.5, 5, 5.5, 6, 0, 5, 5.5, 6, 5.5, 5]
    found = annuitas.fit(write(csv("year,rate (%)", enumerate(rates, 2001)), "t.csv"), "iid")
    assert found.forces["2007"] == 0
    assert "taken as true" in warnings(found.notes)


def test_a_month_coded_as_zero_is_left_out_of_its_year(write):
    rows = [
        (f"{2001 + k // 12}-{k % 12 + 1:02}", 0 if k in (0, 17) else 5 + k // 12 / 10)
        for k in range(144)
    ]
    found = annuitas.fit(write(csv("month,rate (%)", rows), "t.csv"), "iid")
    assert found.forces["2002"] == pytest.approx(math.log(1.051))
    assert "2001" not in found.forces
    assert "taken as missing" in warnings(found.notes)


@pytest.mark.parametrize(
    "heading", ["qx after improvement", "qx with 1% improvement", "Mortality excluding lapses"]
)
def test_a_qualifier_does_not_change_what_a_column_is(write, heading):
    found = annuitas.show(write(csv(f"age,{heading}", Q.items()), "t.csv"))
    assert found["q"]["40"] == Q[40]
    assert not warnings(found["notes"])


def test_accidental_deaths_are_read_with_a_warning(write):
    level = csv("Accidental death rates\nage,qx", ((x, 0.0004) for x in Q))
    assert "accidental" in warnings(annuitas.show(write(level, "t.csv"))["notes"])
    every = csv("Mortality including accidents\nage,qx", Q.items())
    assert not warnings(annuitas.show(write(every, "t.csv"))["notes"])
    claims = csv("Claims by accident year\nage,rate", ((x, 0.0004) for x in Q))
    with pytest.raises(InputError, match="does not rise"):
        annuitas.show(write(claims, "t.csv"), "mortality")


@pytest.mark.parametrize(
    ("heading", "cell"), [("Payment mode", "Direct debit"), ("Claim frequency", 0.1)]
)
def test_columns_that_are_no_frequency_of_payment(write, heading, cell):
    path = write(csv(f"product,age,benefit,{heading}", [("whole life", 40, 1, cell)]), "t.csv")
    basis = {"interest": {"model": "constant", "rate": 0}, "mortality": {"table": "soa:517"}}
    found = annuitas.value({**basis, "policies": {"file": str(path)}})
    assert found.mean == pytest.approx(1)
    assert not warnings(found.notes)


def test_cash_flows_of_a_filtered_frame():
    frame = pd.DataFrame({"t": [1, 2], "net": [100, 250]}, index=[4, 7])
    assert annuitas.show(frame, "cashflows")["amounts"]["2"] == 250


def test_an_error_does_not_quote_text_that_is_no_table(write):
    path = write("Notes\n1 buy private milk\n2 call 555 later\n3 pin 1234 secret\n", "t.txt")
    with pytest.raises(InputError, match="not a number") as caught:
        annuitas.show(path, "mortality")
    assert "private" not in str(caught.value)


def test_amounts_under_the_heading_of_a_curve(write):
    whole = write("year,v\n1,1\n2,1\n", "t.csv")
    assert annuitas.show(whole, "cashflows")["amounts"]["2"] == 1
    pattern = write("year,curve\n1,0.6\n2,0.4\n", "t.csv")
    with pytest.raises(InputError, match="with the key column"):
        annuitas.show(pattern, "cashflows")
    assert annuitas.show(pattern, "cashflows", column="curve")["amounts"]["2"] == 0.4


def test_ages_across_the_top_with_a_row_for_each_sex(write):
    rows = [["M", *Q.values()], ["F", *(q / 2 for q in Q.values())]]
    path = write(csv("," + ",".join(map(str, Q)), rows), "t.csv")
    assert annuitas.show(path, "mortality", sex="female")["q"]["40"] == Q[40] / 2
