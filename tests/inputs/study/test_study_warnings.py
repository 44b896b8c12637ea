"""Inputs that are valid but doubtful are valued as written, with a warning."""

import math
import re

import pytest

import annuitas
from annuitas.inputs.study import plausibility, sections

FLAT = {"model": "constant", "rate": 0.05}
AR = {"model": "arima", "mean": 0.05, "sigma": 0.01}
LIFE = {"product": "term", "age": 40, "term": 5, "benefit": 1000}
STUDY = {
    "interest": FLAT,
    "mortality": {"table": "soa:517"},
    "policy": [LIFE],
    "report": {"moments": 1},
}
OU = {"model": "ornstein-uhlenbeck", "mean": 0.05, "speed": 0.1, "sigma": 0.01}


def value(**tables):
    return annuitas.value(STUDY | tables)


def warnings(found):
    return " ".join(note for note in found.notes if "warning" in note)


def policy(**fields):
    return {"policy": [LIFE | fields]}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"interest": FLAT | {"rate": 5}}, "means 500%.*for 5% write 0.05"),
        ({"interest": FLAT | {"rate": 1.05}}, "factor of 1.05 write 0.05"),
        ({"interest": {"model": "constant", "force": -0.5}}, "write -0.005"),
        ({"interest": AR | {"sigma": 5}}, "sigma = 5.*write 0.05"),
        ({"interest": AR | {"ar": [0.5], "past_rates": [4]}}, "past_rates = 4.*write 0.04"),
        ({"interest": AR | {"ar": [1, -0.75]}}, r"write ar = \[0.75\]"),
        ({"interest": AR | {"ma": [1, 0.4]}}, r"write ma = \[0.4\]"),
        ({"interest": AR | {"theta": [1, -0.4, 0.1]}}, r"write theta = \[0.4, -0.1\]"),
        ({"interest": AR | {"d": 1, "past_rates": [0.05]}}, "for no drift"),
        ({"interest": OU | {"initial_rate": 3}}, "initial_rate = 3.*write 0.03"),
        ({"interest": {"model": "scenarios", "rates": [[4] * 5, [4] * 5]}}, "write 0.04"),
        ({"interest": {"model": "scenarios", "rates": [[0.04] * 4 + [4]]}}, "one of the rates"),
        (policy(mortality_factor=75), "policy 1.*mortality_factor = 75.*write 0.75"),
        (policy(premium="net", loading=20), "loading = 20.*write 0.2"),
        (policy(product="endowment", survival_benefit=1.1), "survival_benefit = 1.1"),
        (policy(premium=0.02), "not as a rate"),
        (policy(product="bond", coupon=0.05), "coupon = 0.05.*not as a rate"),
        (
            policy(premium="net") | {"premium_basis": {"interest": FLAT | {"rate": 3}}},
            "premium_basis.interest.*write 0.03",
        ),
        ({"premium_basis": {"loading": 0.1}}, "not used"),
        ({"decrement": [{"rate": 0.1, "benefit": 80}]}, "decrement 1.*write 0.8"),
        ({"indexation": {"hurdle": 3}}, "hurdle = 3.*write 0.03"),
        ({"mortality": {"law": "makeham", "A": 0.7, "B": 5e-5, "c": 1.1}}, "write 0.0007"),
        ({"mortality": {"table": "soa:703"}}, "accidental deaths"),
        ({"mortality": {"table": "soa:2771"}}, "accidental deaths"),
        ({"mortality": {"table": "soa:454"}}, "disability"),
        ({"mortality": {"q": [0.0004] * 60, "first_age": 20}}, "too low"),
        ({"mortality": {"q": [0.2 - x / 500 for x in range(60)], "first_age": 20}}, "fall"),
    ],
)
def test_a_doubtful_input(tables, words):
    assert re.search(words, warnings(value(**tables)))


@pytest.mark.parametrize(
    "tables",
    [
        {"interest": FLAT | {"rate": 0.18}},
        {"interest": FLAT | {"rate": -0.005}},
        {"interest": AR | {"ar": [1], "past_rates": [0.05], "sigma": 0.2}},
        {"interest": AR | {"ar": [1.2, -0.5]}},
        policy(mortality_factor=3, premium=12),
        {"mortality": {"table": "soa:2955"}},
        {"mortality": {"table": "soa:2774"}} | policy(age=60),
        {"mortality": {"law": "makeham", "A": 0.00022, "B": 2.7e-6, "c": 1.124}},
    ],
)
def test_a_usual_input_has_no_warning(tables):
    assert not warnings(value(**tables))


def test_a_doubtful_rate_is_still_used_as_written():
    found = annuitas.value({"interest": FLAT | {"rate": 5}, "cashflows": {"amounts": [6]}})
    assert found.mean == pytest.approx(1)


def test_a_perpetuity_is_warned_too():
    found = annuitas.value({"interest": FLAT | {"rate": 5}, "perpetuity": {}})
    assert "write 0.05" in warnings(found)


def test_a_refused_lag_polynomial_is_named():
    with pytest.raises(annuitas.InputError, match=r"write ar = \[-0.5\]"):
        value(interest=AR | {"ar": [1, 0.5]})


def test_every_usual_range_names_a_key():
    tables = vars(sections)
    for name in set(plausibility.USUAL) - {"PremiumBasis", "Gompertz", "Makeham"}:
        assert set(plausibility.USUAL[name]) <= set(tables[name].model_fields), name


@pytest.mark.parametrize(
    ("heading", "model", "words"),
    [
        ("month", FLAT, "5% a month, or 79.59% a year.*rate = 0.00407412"),
        ("quarter", FLAT, "5% a quarter.*rate = 0.0122722"),
        ("month", AR | {"mean": 0.004}, "per month.*made for years"),
    ],
)
def test_flows_that_are_not_yearly(write, heading, model, words):
    flows = write(f"{heading},amount\n1,100\n2,100\n3,100\n", "flows.csv")
    found = annuitas.value({"interest": model, "cashflows": {"file": flows}})
    assert re.search(words, warnings(found))


def test_the_premium_basis_holds_the_mortality_factor():
    def premium_and_mean(factor, **basis):
        found = value(
            **policy(term=1, premium="net", mortality_factor=factor),
            premium_basis=basis,
            report={"moments": 1, "reserves": True},
        )
        return found.series["premiums"][0], found.mean, "reprices" in " ".join(found.notes)

    cost = 1000 * 0.00232 / 1.05
    assert premium_and_mean(2) == pytest.approx((2 * cost, 0, True))
    assert premium_and_mean(2, mortality_factor=1) == pytest.approx((cost, cost, False))
    assert premium_and_mean(1, mortality_factor=1.5) == pytest.approx(
        (1.5 * cost, -cost / 2, False)
    )


@pytest.mark.parametrize(
    ("written", "same"),
    [
        (policy(product="endowment", survival_benefit=0), {}),
        (policy(product="deferred insurance", deferral=0), {}),
        (policy(deferral=0, coupon=0, loading=0, survival_benefit=0, duration=0), {}),
        (policy(premium=10, premium_term=0), {}),
        (policy(term=0), policy(benefit=0)),
        (policy(product="deferred annuity", deferral=0), policy(product="temporary annuity")),
        ({"decrement": [{"rate": 0.1, "slope": 0}]}, {"decrement": [{"rate": 0.1}]}),
        (
            {"interest": AR | {"ar": [0.5, 0], "theta": [0], "past_rates": [0.03]}},
            {"interest": AR | {"ar": [0.5], "past_rates": [0.03]}},
        ),
        (
            {"mortality": {"law": "gompertz", "A": 0, "B": 0.01, "c": 1}},
            {"mortality": {"q": [-math.expm1(-0.01)] * 50}},
        ),
        (
            {"mortality": {"law": "makeham", "A": 0.01, "B": 0, "c": 1.1}},
            {"mortality": {"q": [-math.expm1(-0.01)] * 50}},
        ),
    ],
)
def test_a_zero_written_out(written, same):
    assert value(**written).mean == pytest.approx(value(**same).mean)


def test_an_endowment_of_no_years_is_paid_now():
    found = value(**policy(product="endowment", term=0))
    assert found.mean == pytest.approx(1000)
    assert "term is 0" in warnings(found)
