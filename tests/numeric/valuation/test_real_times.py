"""Cash flows between whole years, and on dates."""

import math
from datetime import date

import numpy as np
import pytest

import annuitas
from annuitas.inputs.readers.day_counts import years_between

CONSTANT = {"model": "constant", "rate": 0.05}
PAST = {"mean": 0.05, "ar": [0.5], "past_rates": [0.04]}
RATE = {"mean": 0.05, "speed": 0.2, "sigma": 0.05, "initial_rate": 0.02}
MODELS = [
    {"model": "arima", "sigma": 0.05, **PAST},
    {"model": "cir", **RATE},
    {"model": "curve", "forward": [0.01, 0.05, 0.02]},
    {"model": "scenarios", "rates": [[0.01, 0.02, 0.09, 0.03], [0.06] * 4]},
    {"model": "regimes", "mean": [0.06, 0], "sigma": [0.02, 0.1], "transition": [[0.5, 0.5]] * 2},
    {"model": "wiener", "mean": 0.05, "sigma": 0.1},
    {"model": "vasicek", **RATE},
    {"model": "arch", "delta0": 0.0004, "delta1": 0.002, "past_shocks": [0.01], **PAST},
    {"model": "cir-discount", "gamma": 0.5, "sigma2": 0.01, "delta": 0.04, "horizon": 9},
    {"equations": "i(t) ~ Uniform(0.01, 0.09)"},
    {"equations": "e(t) ~ Laplace(0, 0.02); y(t) = 0.02 + y(t-1)/2 + e(t); y(0) = 0.03"},
]


def valued(interest, verify=False, **flows):
    return annuitas.value({"interest": interest, "cashflows": flows}, verify=verify)


@pytest.mark.parametrize(
    "interest", [pytest.param(x, marks=[pytest.mark.slow] * (k > 3)) for k, x in enumerate(MODELS)]
)
def test_every_model_is_confirmed_between_years_and_continuous_at_them(interest):
    found = valued(interest, True, amounts=[1, -2, 4], times=[0.25, 1.5, 2.8])
    assert {check.verdict for check in found.verification} == {"confirmed"}
    whole, near = (valued(interest, amounts=[1, 2], times=[1 + x, 3 - x]) for x in (0, 1e-9))
    assert (near.mean, near.sd) == pytest.approx((whole.mean, whole.sd), rel=1e-7)


def test_a_yearly_force_is_constant_within_the_year_and_a_brownian_one_is_not():
    for model, variance in (("arima", 2.25), ("wiener", 2.5)):
        found = valued({"model": model, "mean": 0.05, "sigma": 0.1}, amounts=[1], times=[2.5])
        assert found.mean == pytest.approx(math.exp(-0.125 + variance * 0.01 / 2), 1e-13)


def test_dates_count_from_the_valuation_date():
    dated = {"valuation_date": "2024-01-01", "times": [date(2024, 7, 1), "2026-01-01"]}
    found = valued(CONSTANT, amounts=[1, 2], accumulate_to=date(2025, 1, 1), **dated)
    assert found.mean == pytest.approx(1.05 ** (184 / 365) + 2 / 1.05, 1e-13)


@pytest.mark.parametrize(
    ("text", "keys", "times"),
    [
        ("time,amount\n0.5,10\n1.25,20\n", {}, [0.5, 1.25]),
        ("time;amount\n0,5;10\n1,25;20\n", {}, [0.5, 1.25]),
        ("date,amount\n2025-03-15,10\n2026-01-01,20\n", {"valuation_date": "2025-01-01"}, [0.2, 1]),
    ],
)
def test_a_file_has_times_or_dates(tmp_path, text, keys, times):
    (path := tmp_path / "flows.csv").write_text(text)
    found = valued(CONSTANT, file=str(path), **keys)
    assert found.mean == pytest.approx(1.05 ** -np.array(times) @ [10, 20], 1e-13)


def test_months_under_a_curve_are_twelfths_of_its_years(write):
    path = write("month,amount\n6,10\n18,20\n", "flows.csv")
    found = valued({"model": "curve", "spot": [0.05, 0.05]}, file=str(path))
    assert found.mean == pytest.approx(10 / 1.05**0.5 + 20 / 1.05**1.5, 1e-13)


def test_assets_beyond_a_curve_are_noted():
    tables = {"cashflows": {"amounts": [1]}, "assets": {"amounts": [1, 1]}}
    found = annuitas.value({"interest": {"model": "curve", "spot": [0.05]}, **tables})
    assert any("curve ends at 1 year" in note for note in found.notes)


def test_a_lone_column_of_times_is_not_read_as_amounts(write):
    with pytest.raises(annuitas.InputError, match="no column of amounts"):
        valued(CONSTANT, file=str(write("time\n0.5\n1.25\n", "flows.csv")))


@pytest.mark.parametrize(
    ("flows", "words"),
    [
        ({"times": [-0.5]}, "greater than or equal to 0"),
        ({"times": ["2025-06-30"]}, "need a valuation_date"),
        ({"times": ["2025-02-30"], "valuation_date": "2025-01-01"}, "is not a date"),
        ({"times": ["2024-06-30"], "valuation_date": "2025-01-01"}, "before the valuation_date"),
        ({"times": [1], "valuation_date": "2025-01-01"}, "applies only to"),
    ],
)
def test_refusals(flows, words):
    with pytest.raises(annuitas.InputError, match=words):
        valued(CONSTANT, amounts=[1], **flows)


@pytest.mark.slow
def test_day_counts_agree_with_quantlib():
    ql, rng = pytest.importorskip("QuantLib"), np.random.default_rng(0)
    peers = {
        "actual/365": ql.Actual365Fixed(),
        "actual/365.25": ql.Actual36525(),
        "actual/360": ql.Actual360(),
        "actual/actual": ql.ActualActual(ql.ActualActual.ISDA),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "30E/360": ql.Thirty360(ql.Thirty360.EurobondBasis),
    }
    for pair in np.sort(rng.integers(738_000, 741_000, (5_000, 2))):
        days = [date.fromordinal(day) for day in pair]
        for name, peer in peers.items():
            expected = peer.yearFraction(*(ql.Date(x.day, x.month, x.year) for x in days))
            assert years_between(*days, name) == pytest.approx(expected, abs=1e-13)
