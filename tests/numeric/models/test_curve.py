"""Valuation on a yield curve."""

import math

import numpy as np
import pytest

import annuitas
from annuitas import InputError
from annuitas.inputs.study.interest import read_interest
from annuitas.numeric.models.curve import YieldCurve
from annuitas.verify.references.curve import ReferenceCurve

RATES = [0.021, 0.0225, 0.0248, 0.0281, 0.0301]
MATURITIES = ["3M", "1Y", "2.5", 5, "10 Yr"]
SMITH_WILSON = {"extrapolation": "smith-wilson", "ufr": 0.033, "alpha": 0.12}
CURVES = [
    {"spot": RATES},
    {"spot": RATES, "maturities": MATURITIES, "compounding": "continuous", **SMITH_WILSON},
    {"forward": RATES, "maturities": MATURITIES, "compounding": "quarterly"},
    {"par": RATES, "maturities": MATURITIES, "compounding": "semi-annual", **SMITH_WILSON},
    {"par": [-0.006, -0.004, 0.001], "maturities": [1, 4, 9]},
    {"discount": [1, 0.98, 0.9], "maturities": [0, 1, 4], "last_liquid_point": 2},
]


def table(**keys):
    return read_interest({"model": "curve", **keys})


def value(interest, **tables):
    return annuitas.value({"interest": {"model": "curve", **interest}, **tables}, verify=True)


@pytest.mark.parametrize("keys", CURVES)
def test_against_the_reference_at_real_times(keys):
    curve, times = YieldCurve.of(table(**keys)), np.array([0, 0.1, 0.7, 3.3, 9.9, 10.5, 40, 300])
    expected = ReferenceCurve(table(**keys)).accumulated_force(times).astype(float)
    assert -curve.log_discount(times) == pytest.approx(expected, rel=1e-13, abs=1e-15)
    slopes = (curve.log_discount(times) - curve.log_discount(times + 1e-6)) / 1e-6
    assert curve.forward(times) == pytest.approx(slopes, abs=1e-8)


def test_interpolation_and_the_last_forward_rate():
    curve = YieldCurve.of(table(discount=[0.9, 0.4], maturities=[1, 3]))
    assert np.exp(curve.log_discount([0.5, 2, 5])) == pytest.approx([0.9**0.5, 0.6, 0.16 / 0.9])


def test_smith_wilson_with_close_maturities():
    times = np.arange(1, 241) / 12
    keys = {"spot": (0.03 - 0.01 * np.exp(-times / 5)).round(5), "maturities": times}
    given = table(**keys, **SMITH_WILSON)
    expected = float(ReferenceCurve(given).accumulated_force([60])[0])
    assert -YieldCurve.of(given).log_discount(60) == pytest.approx(expected, rel=1e-12)


def test_a_perpetuity_and_next_years_reserve():
    forward = {"forward": [0.01, 0.02, 0.05]}
    found = value(forward, perpetuity={"amount": 1})
    assert found.mean == pytest.approx((1 + (1 + 1 / 0.05) / 1.02) / 1.01, rel=1e-9)
    found = value(forward, cashflows={"amounts": [0, 0, 100]}, report={"next_year": True})
    assert found.figures["next_year.reserve.mean"].value == pytest.approx(100 / 1.02 / 1.05)
    assert {check.verdict for check in found.verification} == {"confirmed"}


@pytest.mark.slow
@pytest.mark.parametrize("keys", CURVES)
def test_policies_are_confirmed(keys):
    policy = {"product": "endowment", "age": 40, "term": 15, "benefit": 1000, "premium": "net"}
    report = {"next_year": True, "shocks": [0, 0], "reserves": True}
    found = value(keys, policy=[policy], mortality={"table": "soa:517"}, report=report)
    assert {check.verdict for check in found.verification} == {"confirmed"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "give one of spot"),
        ({"spot": [0.03], "par": [0.03]}, "not spot and par"),
        ({"spot": []}, "no maturity above 0"),
        ({"spot": [0.03, math.nan]}, "spot"),
        ({"spot": [0.03, 0.03], "maturities": [1]}, "1 maturities for 2 values"),
        ({"spot": [0.03, 0.03], "maturities": ["12M", 1]}, "maturity 1 appears twice"),
        ({"spot": [0.03, 0.03], "maturities": [2, 1]}, "1 follows 2"),
        ({"spot": [0.03], "maturities": ["soon"]}, "'soon' is not a maturity"),
        ({"discount": [0.9, -0.1]}, "at 2 is -0.1, not positive"),
        ({"par": [0.01, 1.5]}, "par yield at 2 implies a discount factor that is not positive"),
        ({"spot": [0.03], "extrapolation": "smith-wilson"}, "needs ufr and alpha"),
        ({"spot": [0.03], "ufr": 0.03}, "need extrapolation"),
        ({"spot": [0.25, 0.3], **SMITH_WILSON}, "raise alpha"),
        ({"spot": [0.03], "file": "t.csv"}, "either a file or spot"),
    ],
)
def test_bad_input(keys, words):
    with pytest.raises(InputError, match=words):
        value(keys, cashflows={"amounts": [1, 1, 1]})


@pytest.mark.slow
@pytest.mark.parametrize("often", [1, 2, 4])
def test_the_bootstrap_against_quantlib(often):
    ql = pytest.importorskip("QuantLib")
    rng, today = np.random.default_rng(often), ql.Date(15, 1, 2020)
    ql.Settings.instance().evaluationDate = today
    count, calendar = ql.Thirty360(ql.Thirty360.BondBasis), ql.NullCalendar()
    months = np.array([3, 6, 12, 18, 24, 39, 60, 84, 120, 240, 360])
    for _ in range(10):
        yields = rng.uniform(-0.005, 0.07) + np.cumsum(rng.normal(0, 0.0008, len(months)))
        bonds = []
        for term, coupon in zip(months.tolist(), yields, strict=True):
            span = today, today + ql.Period(term, ql.Months), ql.Period(12 // often, ql.Months)
            rules = ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
            dates, price = ql.Schedule(*span, calendar, *rules), ql.SimpleQuote(100)
            bonds.append(
                ql.FixedRateBondHelper(ql.QuoteHandle(price), 0, 100, dates, [coupon], count)
            )
        theirs = ql.PiecewiseLogLinearDiscount(today, bonds, count)
        theirs.enableExtrapolation()
        ours = YieldCurve.of(table(par=yields, maturities=months / 12, compounding=often))
        times = rng.uniform(0, 45, 50)
        expected = [theirs.discount(time) for time in times]
        assert np.exp(ours.log_discount(times)) == pytest.approx(expected, rel=1e-10)
