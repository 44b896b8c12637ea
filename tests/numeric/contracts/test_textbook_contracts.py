"""Any frequency, fractional times, two lives, expenses and decrements, against known values."""

import datetime
import math

import numpy as np
import pytest
from scipy import integrate

import annuitas
from annuitas.numeric.contracts import large_block, resolution
from annuitas.numeric.valuation import study as valuation

SULT = {"law": "makeham", "A": 0.00022, "B": 2.7e-6, "c": 1.124}
FIVE = {"model": "constant", "rate": 0.05}
WIENER = {"model": "wiener", "mean": 0.05, "sigma": 0.1}
AT_DEATH = {"benefit": 1e5, "frequency": "continuous", "premium_frequency": 12}
PARTS = ("mean", "variance.interest", "variance.mortality")


def value(policy, interest=FIVE, mortality=SULT, report=(), **tables):
    key = "policy" if isinstance(policy, list) else "policies"
    asked = {"moments": 2, "reserves": True, **dict(report)}
    return annuitas.value(
        {"interest": interest, "mortality": mortality, key: policy, "report": asked, **tables}
    )


def agree(first, second, paths=PARTS, widest=1e-3):
    for path in paths:
        a, b = first.figure(path), second.figure(path)
        assert abs(a.value - b.value) <= a.error + b.error <= widest * abs(a.value), path


def shares(first, later, **amounts):
    return {"expenses": {"initial_share": first, "renewal_share": later, **amounts}}


LIMITED = AT_DEATH | {"product": "whole life", "premium_term": 20}
WHOLE_LIFE = {"product": "whole life", "age": 35, "premium": "gross"}


@pytest.mark.parametrize(
    ("policy", "tables", "printed"),
    [
        (LIMITED | {"age": 45, "premium": "net"}, {}, 102.4067),
        (LIMITED | {"age": 40, "premium": "gross"}, shares(0.04, 0.04, initial=200), 86.1600),
        (WHOLE_LIFE | {"benefit": 1e5}, shares(0.19, 0.04), 534.4072),
    ],
)
def test_premiums_on_the_standard_ultimate_life_table(policy, tables, printed):
    found = value(policy, report={"moments": 1}, **tables)
    assert round(found["premiums"][0] / policy.get("premium_frequency", 1), 4) == printed
    assert abs(found.mean) <= found.figure("mean").error < 1e-5


def test_reserves_on_the_standard_ultimate_life_table():
    assert round(value({"product": "annuity", "age": 80, "frequency": 4}).mean, 6) == 8.167278
    endowment = {"product": "endowment", "age": 45, "term": 20, "duration": 10, "premium": 3036}
    assert round(value(endowment | AT_DEATH).mean, 2) == 38_099.62
    costs = shares(0.3, 0.04, initial=300, renewal=30)
    assert round(value(WHOLE_LIFE | {"benefit": 1e3, "duration": 1}, **costs).mean, 3) == -277.193


@pytest.mark.slow
def test_the_quantile_of_a_fully_continuous_loss():
    policy = WHOLE_LIFE | {"benefit": 1e5, "premium": 560, "frequency": "continuous"}
    found = value(policy, report={"quantiles": [0.75]}).figure("quantiles.0.75")
    assert round(found.value, 3) == 689.266
    assert found.error < 1e-4


def test_a_continuous_annuity_under_a_brownian_force():
    """With constant forces both parts of the variance are elementary double integrals."""
    mu, first, second = 0.1, 0.05 - 0.1**2 / 2, 2 * 0.05 - 2 * 0.1**2
    table = {"q": [-math.expm1(-mu)] * 20, "fractional": "constant force"}
    policy = {"product": "annuity", "age": 0, "term": 8, "frequency": "continuous"}
    found = value(policy, WIENER, table)

    def pairs(early):
        def joint(s, t):
            return math.exp(-(second - first + early) * s - (first + mu) * t)

        return 2 * integrate.dblquad(joint, 0, 8, 0, lambda t: t, epsabs=1e-13)[0]

    mean = -math.expm1(-8 * (first + mu)) / (first + mu)
    for path, exact in zip(PARTS, (mean, pairs(mu) - mean**2, pairs(0) - pairs(mu)), strict=True):
        assert abs(found[path] - exact) <= found.figure(path).error < 1e-8


@pytest.mark.parametrize(
    ("fractional", "alive"),
    [
        ("uniform", (1 - 0.2) * (1 - 0.5 * 0.4) / (1 - 0.75 * 0.2)),
        ("constant force", (1 - 0.2) ** 0.25 * (1 - 0.4) ** 0.5),
    ],
)
def test_a_fractional_age_and_duration(fractional, alive):
    policy = {"product": "pure endowment", "age": 0.5, "term": 1, "duration": 0.25}
    found = value(policy, mortality={"q": [0.2, 0.4, 1], "fractional": fractional})
    assert found.mean == pytest.approx(alive / 1.05**0.75, rel=1e-12)


def test_a_law_is_followed_exactly_within_the_year():
    policy = {"product": "pure endowment", "age": 80.3, "term": 2.5, "frequency": 2}
    hazard = 0.00022 * 2.5 + 2.7e-6 * 1.124**80.3 * (1.124**2.5 - 1) / math.log(1.124)
    found = value(policy, mortality=SULT | {"fractional": "exact"})
    assert found.mean == pytest.approx(math.exp(-hazard) / 1.05**2.5, rel=1e-12)


def test_the_statuses_of_two_lives_add_up():
    def annuity(age, **second):
        return value({"product": "annuity", "age": age, "frequency": 4, **second}, WIENER).mean

    x, y, both = annuity(95), annuity(90), annuity(95, second_age=90, status="joint")
    for keys, expected in (
        ({"status": "last survivor"}, x + y - both),
        ({"status": "reversionary"}, y - both),
        ({"reversion": 0.6}, x + 0.6 * (y - both)),
        ({"status": "joint", "reversion": 0.6}, both + 0.6 * (x + y - 2 * both)),
    ):
        assert annuity(95, second_age=90, **keys) == pytest.approx(expected, rel=1e-12)


def test_the_moments_are_those_of_every_history():
    """Four states and a decrement, by covariances and by the distribution over the histories."""
    policy = {"product": "endowment", "age": 90, "second_age": 95, "status": "last survivor"}
    policy |= {"term": 4, "duration": 0.4, "premium": 0.2, "premium_frequency": 2}
    interest = {"model": "scenarios", "rates": [[0.01, 0.2, 0, 0.1], [0.1, 0, 0.3, 0], [0] * 4]}
    costs, lapse = shares(0.5, 0.1, renewal=0.01, claim=0.1), [{"rate": 0.1, "benefit": 0.3}]
    found = value(policy, interest, report={"moments": 3}, decrement=lapse, **costs)
    law = found.distribution
    assert "every outcome" in law.method
    assert (found.mean, found.sd**2, found.skewness) == pytest.approx(law.stats("mvs"), rel=1e-10)


def test_a_decrement_acts_on_its_products_alone():
    term, life = {"product": "term", "age": 50, "term": 9}, {"product": "whole life", "age": 50}
    lapse = {"rate": [0.2, 0.1], "benefit": 0.05}
    both = value([term, life], decrement=[lapse | {"products": "term"}])["reserves"]
    assert both == pytest.approx([value([term], decrement=[lapse]).mean, value([life]).mean])
    assert both[0] != pytest.approx(value([term]).mean)


def test_reserves_with_lapses_that_follow_interest_sum_to_the_mean():
    interest = {"model": "scenarios", "rates": [[0.01, 0.09, 0.02], [0.07, 0, 0.1]]}
    block = {"product": "endowment", "age": [60, 70, 60], "term": 3, "frequency": [4, 1, 4]}
    found = value(block, interest, decrement=[{"rate": 0.1, "slope": 2, "pivot": 0.04}])
    assert sum(found["reserves"]) == pytest.approx(found.mean, rel=1e-12)


def dated_block(size):
    rng = np.random.default_rng(1)
    block = {"product": "endowment", "term": 3, "age": rng.integers(80, 83, size)}
    block |= {"duration": rng.uniform(0, 3, size), "frequency": rng.choice([1, 4], size)}
    return block | {"benefit": rng.uniform(1, 9, size), "premium": rng.uniform(0, 1, size)}


@pytest.mark.parametrize("is_large", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_interpolation_between_dates_is_within_its_error(monkeypatch, is_large):
    costs = shares(0.5, 0.1, renewal=0.1, inflation=0.03)
    block = {k: np.tile(x, 8) if np.ndim(x) else x for k, x in dated_block(12).items()}
    block["premium"] = block["premium"] * np.linspace(0.5, 1.5, 96)
    exact = value(block, WIENER, **costs)
    monkeypatch.setattr(resolution, "_FEW_PHASES", 0)
    for limit in ("resolution._MANY_STEPS", "block._MANY_KINDS") if is_large else ():
        monkeypatch.setattr(f"annuitas.numeric.contracts.{limit}", 0)
    found = value(block, WIENER, **costs)
    assert "interpolation" in found.figure("mean").method
    agree(exact, found, widest=0.02)
    assert found["reserves"] == pytest.approx(exact["reserves"], abs=1e-6)
    assert found["expected.cashflows"] == pytest.approx(exact["expected.cashflows"], rel=1e-6)


def test_a_birthday_between_dates_is_allowed_for(monkeypatch):
    block = {"product": "term", "term": 1, "frequency": 12, "age": 89.9}
    block |= {"duration": [0.095, 0.1, 0.101, 0.105]}
    exact = value(block, report={"moments": 1})
    monkeypatch.setattr(resolution, "_FEW_PHASES", 0)
    agree(exact, value(block, report={"moments": 1}), ["mean"], widest=0.01)


@pytest.mark.parametrize(
    "terms", [{"product": "annuity"}, {"product": "endowment", "duration": 0.3}]
)
def test_a_coarser_grid_is_within_its_error(monkeypatch, terms):
    policy = {"age": 90, "term": 5, "frequency": 52, **terms}
    exact = value(policy, WIENER)
    for limit in ("MOST_TIMES", "USUAL_TIMES", "_FEW_TIMES"):
        monkeypatch.setattr(resolution, limit, 100)
    found = value(policy, WIENER)
    assert "12 times a year" in found.figure("sd").method
    agree(exact, found, widest=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("frequency", [2, "continuous"])
@pytest.mark.parametrize("by_moves", [False, True])
def test_both_ways_of_drawing_have_the_exact_moments(monkeypatch, frequency, by_moves):
    """Following each policy through each step, and drawing only the moves."""
    monkeypatch.setattr(valuation, "MAX_CELLS", 0 if by_moves else 10**6)
    monkeypatch.setattr(large_block, "_ALL_DEATHS", 10**6)
    block = {"product": ["endowment", "annuity"] * 2, "age": [88, 90, 92, 94], "second_age": 91}
    block |= {"status": ["last survivor"] * 3 + ["reversionary"], "term": 4, "duration": 0.25}
    block |= {"frequency": frequency, "premium_frequency": 4, "premium": 0.1, "count": [1, 1, 3, 2]}
    tables = {"decrement": [{"rate": 0.1, "benefit": 0.5}], "simulation": {"paths": 16_384}}
    found = value(block, WIENER, **tables, **shares(0.5, 0.1, claim=0.2, renewal=0.05))
    levels = found.distribution.ppf((np.arange(2_000) + 0.5) / 2_000)
    assert levels.mean() == pytest.approx(found.mean, abs=4 * found.sd / 128)
    assert levels.std() == pytest.approx(found.sd, rel=0.03)


@pytest.mark.parametrize(
    ("issued", "today", "years"),
    [
        ("2015-03-01", "2025-09-01", 10.5),
        ("2020-02-29", "2025-02-28", 5),
        ("2024-01-31", "2024-03-15", (1 + 15 / 31) / 12),
    ],
)
def test_a_duration_from_dates(issued, today, years):
    policy = {"product": "term", "age": 40, "term": 12, "frequency": 12, "premium": 0.001}
    dated = {"issue_date": datetime.date.fromisoformat(issued), "valuation_date": today}
    expected = value(policy | {"duration": years}).mean
    assert value(policy | dated).mean == value([policy | dated]).mean == pytest.approx(expected)


def test_the_columns_of_a_file(write):
    text = "Policy no,Product,Age,Benefit,Premium,PremFreq,Frequency,Issue date,Spouse age,Status\n"
    text += "007,annuity,90,5,0,,Quarterly,15/03/2024,88,Last survivor\n"
    text += "008,whole life,95,9,1,M,,01/06/2024,,\n"
    found = value({"file": write(text, "p.csv"), "valuation_date": "2025-03-15"})
    first = {"product": "annuity", "age": 90, "benefit": 5, "frequency": 4, "duration": 1}
    second = {"product": "whole life", "age": 95, "benefit": 9, "premium": 1}
    second |= {"premium_frequency": 12, "duration": (9 + 14 / 31) / 12}
    listed = value([first | {"second_age": 88, "status": "last survivor"}, second])
    assert found["reserves"] == pytest.approx(listed["reserves"], rel=1e-12)
    assert list(found.to_frame("policies")["id"]) == ["007", "008"]


@pytest.mark.parametrize(
    ("fields", "tables", "words"),
    [
        *(({"frequency": x}, {}, "frequency must be a whole number") for x in (0, -4, 2.5, True)),
        ({"premium_frequency": "often"}, {}, "premium_frequency must be"),
        ({"second_age": 50}, {}, "status is needed"),
        ({"status": "joint"}, {}, "second_age is needed"),
        ({"second_age": 140, "status": "joint"}, {}, "second_age 140 at duration 0 is outside"),
        ({"second_age": 50, "status": "reversionary"}, {}, "status .* only for an annuity"),
        ({"term": 2.1, "frequency": 4}, {}, "term must be a multiple of 1/4"),
        ({"issue_date": "2026-01-01", "valuation_date": "2025-12-31"}, {}, "issue_date .* after"),
        ({"issue_date": "2025-02-30", "valuation_date": "2025-12-31"}, {}, "issue_date must be"),
        ({"issue_date": "2001-01-01", "valuation_date": "2025-12-31"}, {}, "issue_date is too"),
        ({"issue_date": "2020-01-01"}, {}, "issue_date needs a valuation_date"),
        ({"premium": "gross"}, shares(1, 1), "premium .*renewal_share = 1 takes the whole"),
        ({"frequency": "continuous"}, {"indexation": {"hurdle": 0}}, "frequency cannot be"),
    ],
)
def test_bad_input_names_the_row_and_the_field(fields, tables, words):
    good = {"product": "term", "age": 40, "term": 10}
    with pytest.raises(annuitas.InputError, match=f"policy 2: {words}"):
        value([good, good | fields], **tables)


@pytest.mark.slow
def test_a_claim_on_a_study_with_expenses(write):
    text = """[study.s]
        interest = { model = "constant", rate = 0.05 }
        mortality = { law = "makeham", A = 0.00022, B = 2.7e-6, c = 1.124 }
        expenses = { initial = 300, renewal = 30, initial_share = 0.3, renewal_share = 0.04 }
        [[study.s.policy]]
        product = "whole life"
        age = 35
        duration = 1
        benefit = 1000
        premium = "gross"
    """
    for printed in ("-277.193", "-277.293"):
        text += f'[[claim]]\nid = "reserve{printed}"\nstudy = "s"\n'
        text += f'quantity = "mean"\nprinted = "{printed}"\n'
    found = annuitas.check(write(text, "claims.toml"))
    assert [claim.fails for claim in found.claims] == [False, True]
