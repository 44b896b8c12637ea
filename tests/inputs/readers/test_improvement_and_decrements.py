"""Improvement scales, decrement files and monthly scenarios, against sums written out here."""

import math
import re

import numpy as np
import pandas as pd
import pytest

from annuitas import InputError, show, value

FIXED = {"model": "constant", "rate": 0.04}
YEARS = {"base_year": 2019, "valuation_year": 2020}
BY_YEAR = {60: (0.01, 0.02, 0.03), 61: (0.04, 0.05, 0.06), 62: (0.07, 0.08, 0.09)}


def survival(improvement, years=YEARS, **policy):
    """The chance that a life of 60 lives four years, when every q of the base year is 0.1."""
    mortality = {"q": [0.1] * 10, "first_age": 58, "improvement": improvement, **years}
    policy = {"product": "pure endowment", "age": 60, "term": 4, **policy}
    study = {"interest": {"model": "constant", "rate": 0}, "mortality": mortality}
    return value(study | {"policy": [policy], "report": {"moments": 1}}).mean


def written(folder, text, name="table.csv"):
    (folder / name).write_text(text)
    return str(folder / name)


def test_the_2012_annuity_table_with_scale_g2():
    years = {"base_year": 2012, "valuation_year": 2025}
    study = {
        "interest": FIXED,
        "mortality": {"table": "soa:2585", "improvement": "soa:2583", **years},
        "policy": [{"product": "annuity due", "age": 65}],
        "report": {"moments": 2},
    }
    found = value(study, verify=True)
    assert found.mean == pytest.approx(15.623616, abs=5e-7)
    assert {check.verdict for check in found.verification} == {"confirmed"}


def test_one_rate_compounds_from_the_base_year():
    assert survival(0.02) == pytest.approx(math.prod(1 - 0.1 * 0.98**k for k in (1, 2, 3, 4)))


def test_a_net_premium_keeps_the_cohort_of_a_life_issued_before_the_base_year():
    rates = [0.1 * 0.98**k for k in (-1, 0, 1, 2)]
    alive = np.cumprod([1, *(1 - q for q in rates)])
    reserve = (alive[4] - alive[4] / alive[:4].sum() * alive[2:4].sum()) / alive[2]
    assert survival(0.02, age=58, duration=2, premium="net") == pytest.approx(reserve)


def scale_layouts():
    rows = [(age, *rates) for age, rates in BY_YEAR.items()]
    yield "Scale MP-2021\n,2020,2021,2022+\n" + "\n".join(",".join(map(str, r)) for r in rows)
    yield "Age;2020;2021;2022\n" + "\n".join(
        ";".join([str(age), *(f"{100 * x:.1f}%".replace(".", ",") for x in own)])
        for age, *own in rows
    )
    long = [(age, 2020 + k, x) for age, *own in rows for k, x in enumerate(own)]
    yield "age,year,improvement\n" + "\n".join(f"{a},{y},{x}" for a, y, x in long)
    yield "year,age,improvement (%)\n" + "\n".join(f"{y},{a},{100 * x:g}" for a, y, x in long)
    yield "year\\age,60,61,62\n" + "\n".join(
        ",".join(map(str, (2020 + k, *own)))
        for k, own in enumerate(zip(*BY_YEAR.values(), strict=True))
    )
    axes = "".join(f"<AxisDef><AxisName>{name}</AxisName></AxisDef>" for name in ("Age", "Year"))
    cells = "".join(
        f'<Axis t="{age}"><Axis>'
        + "".join(f'<Y t="{2020 + k}">{x}</Y>' for k, x in enumerate(own))
        + "</Axis></Axis>"
        for age, *own in rows
    )
    yield f"<XTbML><Table><MetaData>{axes}</MetaData><Values>{cells}</Values></Table></XTbML>"


@pytest.mark.parametrize("text", [*scale_layouts()], ids=range(6))
def test_a_scale_by_age_and_year_in_any_layout(tmp_path, text):
    # Age 63 takes the rates of 62, and 2023 those of 2022.
    kept = (0.99, 0.96 * 0.95, 0.93 * 0.92 * 0.91, 0.93 * 0.92 * 0.91 * 0.91)
    assert survival(written(tmp_path, text)) == pytest.approx(math.prod(1 - 0.1 * x for x in kept))


def test_each_sex_takes_its_own_sheet_of_a_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "scale.xlsx") as book:
        for sex, rate in (("Male", 0.02), ("Female", 0.01)):
            frame = pd.DataFrame({"Age": [60, 61], 2020: rate, "2021+": rate})
            frame.to_excel(book, sheet_name=sex, index=False)
    table = {"q": [0.1] * 3, "first_age": 60}
    study = {
        "interest": {"model": "constant", "rate": 0},
        "mortality": {"male": table, "female": table, "improvement": path, **YEARS},
        "policies": {"product": "term", "term": 1, "age": 60, "sex": ["M", "F"]},
        "report": {"reserves": True, "moments": 1},
    }
    assert value(study)["reserves"] == pytest.approx([0.098, 0.099])


@pytest.mark.parametrize(
    ("scale", "years", "cause"),
    [
        ("soa:2583", {"valuation_year": 2025}, "mortality.base_year is missing"),
        (0.01, {"base_year": 2012}, "mortality.valuation_year is missing"),
        (None, YEARS, "base_year applies only with improvement"),
        (1.5, YEARS, "improvement"),
        ("soa:2585", YEARS, "it is no improvement scale"),
        ("soa:2798", YEARS | {"base_year": 1990}, "needs rates of improvement from 1991"),
        ("age,2020,2022\n60,0.01,0.01\n61,0.01,0.01", YEARS, "no rate at age 60 in 2021"),
        ("age,factor\n60,0.985\n61,0.99", YEARS, "yearly rates and not factors"),
        ("age,rate\n60,0.01\n65,0.01", YEARS, "no rate at age 61"),
    ],
)
def test_a_bad_scale_names_the_cause(tmp_path, scale, years, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        survival(written(tmp_path, scale) if "\n" in str(scale) else scale, years)


def staying(path, verify=False, **keys):
    policy = {"product": "temporary annuity", "age": 40, "term": 5, "duration": 1}
    study = {
        "interest": FIXED,
        "mortality": {"q": [0] * 50},
        "policy": [policy],
        "decrement": [{"file": path, **keys}],
        "report": {"moments": 2},
    }
    return value(study, verify=verify)


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        ("policy year,rate\n1,0.5\n2,0.2\n3+,0.1", (0.2, 0.1, 0.1)),
        ("Lapses\nDuration;Lapse (%)\n0;50\n1;20\n2-9;10", (0.2, 0.1, 0.1)),
        ("Year,1,2,3,4\nlapse,50%,20%,10%,5%", (0.2, 0.1, 0.05)),
        ("age,disability,lapse\n42,0.9,0.3\n43,0.9,0.4", (0, 0.3, 0.4)),
    ],
)
def test_decrement_rates_from_a_file(tmp_path, text, rates):
    found = staying(written(tmp_path, text), verify="age" in text)
    assert found["expected.cashflows"] == pytest.approx(np.cumprod([1, *(1 - x for x in rates)]))
    assert all(check.verdict == "confirmed" for check in found.verification)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("year,rate\n1,0.1\n3,0.1", {}, "no rate at year 2"),
        ("year,rate\n2,0.1\n3,0.1", {}, "no rate at year 1"),
        ("month,rate\n1,0.1\n2,0.1", {}, "must be yearly"),
        ("year,rate\n1,0.1\n2,0.1\n3,5", {}, "the unit of 5 is unclear"),
        ("year,a,b\n1,0.1,0.2\n2,0.1,0.2", {}, "2 choices of column"),
        ("year,rate\n1,0.1", {"rate": 0.1}, "decrement 1: give either rate or file"),
    ],
)
def test_a_bad_decrement_file_names_the_cause(tmp_path, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        staying(written(tmp_path, text), **keys)


def monthly_rates(count):
    return 0.0401 + 0.001 * np.arange(18) + 0.01 * (np.arange(count) % 2)[:, None]


def monthly_layouts():
    rates = monthly_rates(2)
    cells = [(k + 1, month, x) for k, row in enumerate(rates) for month, x in enumerate(row)]
    yield "scenario,month,rate\n" + "\n".join(f"{k},{m + 1},{x:.4f}" for k, m, x in cells), {}
    yield (
        "scenario,date,rate\n"
        + "\n".join(f"{k},{2025 + m // 12}-{m % 12 + 1:02}-28,{x:.4f}" for k, m, x in cells),
        {},
    )
    yield (
        "scenario,month,return\n"
        + "\n".join(f"{k},{m + 1},{(1 + x) ** (1 / 12) - 1:.17f}" for k, m, x in cells),
        {"tenor": "one step"},
    )
    timed = (f"{k},{(m + 1) / 12:.4f},{x:.4f}" for k, m, x in cells)
    yield "scenario,time,rate\n" + "\n".join(timed), {}
    for count in (2, 2_000):
        frame = pd.DataFrame(monthly_rates(count), columns=[f"Month {k}" for k in range(1, 19)])
        yield frame.rename_axis("scenario").to_csv(float_format="%.4f"), {}


@pytest.mark.parametrize(("text", "keys"), [*monthly_layouts()], ids=range(6))
def test_monthly_scenarios_hold_each_yearly_rate_for_a_month(tmp_path, text, keys):
    interest = {"model": "scenarios", "file": written(tmp_path, text), **keys}
    factors = np.cumprod((1 + monthly_rates(2)) ** (-1 / 12), axis=1)
    values = np.sqrt(factors[:, 0] * factors[:, 1]) + factors[:, 11] + factors[:, 17]
    flows = {"amounts": [1, 1, 1], "times": [0.125, 1, 1.5]}
    found = value({"interest": interest, "cashflows": flows}, verify=True)
    assert (found.mean, found.sd) == pytest.approx((values.mean(), values.std()), rel=1e-10)
    assert {check.verdict for check in found.verification} == {"confirmed"}


def test_monthly_scenarios_value_yearly_and_quarterly_cash_flows(tmp_path):
    path = written(tmp_path, next(monthly_layouts())[0])
    interest = {"model": "scenarios", "file": path}
    factors = np.cumprod((1 + monthly_rates(2)) ** (-1 / 12), axis=1).mean(axis=0)
    assert show(path)["frequency"] == 12
    yearly = value({"interest": interest, "cashflows": {"amounts": [1]}})
    assert yearly.mean == pytest.approx(factors[11])
    flows = {"file": written(tmp_path, "quarter,amount\n1,1\n5,1", "flows.csv")}
    quarterly = value({"interest": interest, "cashflows": flows})
    assert quarterly.mean == pytest.approx(factors[2] + factors[14])
    with pytest.raises(InputError, match=r"has 1\.5 years, but the cash flows run for 2"):
        value({"interest": interest, "cashflows": {"amounts": [1, 1]}})
    with pytest.raises(InputError, match="may be for a year or a month"):
        show(written(tmp_path, "scenario,month,return\n1,1,0.0041\n1,2,0.0042"))
