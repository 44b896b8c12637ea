"""Laws that every valuation obeys, whatever the model, the amounts and the policies."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import annuitas


def decimals(low, high, places=3):
    return st.integers(round(low * 10**places), round(high * 10**places)).map(
        lambda digits: digits / 10**places
    )


def table(model, **values):
    return st.fixed_dictionaries({"model": st.just(model), **values})


FORCE, SIGMA, LAG = decimals(-0.02, 0.1), decimals(0, 0.1), decimals(-0.9, 0.9)
ONE = {"min_size": 1, "max_size": 1}
GAUSSIAN = st.one_of(
    table("wiener", mean=FORCE, sigma=SIGMA),
    table("arima", mean=FORCE, sigma=SIGMA, ar=st.lists(LAG, max_size=1), ma=st.lists(LAG, **ONE)),
    table("ornstein-uhlenbeck", mean=FORCE, sigma=SIGMA, speed=decimals(0, 3), initial_rate=FORCE),
)
INTEREST = st.one_of(
    GAUSSIAN,
    table("constant", force=FORCE),
    table("cir-discount", gamma=decimals(0, 1), sigma2=decimals(0.001, 0.1), a=decimals(0, 5)),
    table("scenarios", forces=st.lists(FORCE.map(lambda y: [y, -y] * 5), min_size=1, max_size=3)),
    table(
        "arch",
        mean=FORCE,
        delta0=decimals(0.001, 0.01),
        delta1=decimals(0, 0.02),
        past_shocks=st.lists(FORCE, **ONE),
    ),
)
AMOUNTS = st.lists(decimals(-100, 100, 1), min_size=1, max_size=6)
MORTALITY = {"q": [0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1]}
LIFE = {"age": st.integers(0, 3), "benefit": st.integers(1, 1_000)}
TERM = st.integers(2, 4)
INSURANCE = st.one_of(
    st.fixed_dictionaries({"product": st.just("whole life"), **LIFE}),
    st.fixed_dictionaries(
        {"product": st.sampled_from(["term", "endowment", "pure endowment"]), "term": TERM, **LIFE},
        optional={"premium_term": st.integers(1, 2)},
    ),
)
ANNUITY = st.fixed_dictionaries(
    {"product": st.sampled_from(["annuity due", "annuity immediate"]), **LIFE},
    optional={"term": TERM, "deferral": st.integers(0, 2)},
)
ROW = st.builds(
    lambda policy, count, duration: policy | {"count": count, "duration": duration},
    INSURANCE | ANNUITY,
    st.integers(1, 5),
    st.integers(0, 1),
)
MOMENTS = {"moments": 2, "quantiles": []}
few = settings(max_examples=max(settings().max_examples // 4, 1))


def flows(interest, amounts, report=MOMENTS):
    study = {"interest": interest, "cashflows": {"amounts": amounts}, "report": report}
    return annuitas.value(study)


def block(interest, policies):
    study = {"interest": interest, "mortality": MORTALITY, "policy": policies, "report": MOMENTS}
    return annuitas.value(study)


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-7)


@few
@given(INTEREST, AMOUNTS, AMOUNTS, decimals(-9, 9, 1))
def test_the_mean_is_linear_and_the_deviation_is_a_seminorm(interest, first, second, scale):
    first, second = (amounts + [0] * (6 - len(amounts)) for amounts in (first, second))
    a, b = flows(interest, first), flows(interest, second)
    both = flows(interest, [x + scale * y for x, y in zip(first, second, strict=True)])
    assert both.mean == close(a.mean + scale * b.mean)
    assert abs(a["sd"] - abs(scale) * b["sd"]) - 1e-7 <= both["sd"]
    assert both["sd"] <= a["sd"] + abs(scale) * b["sd"] + 1e-7


@few
@given(INTEREST, st.lists(ROW, min_size=2, max_size=3))
def test_a_block_is_the_sum_of_its_rows(interest, rows):
    whole, parts = block(interest, rows), [block(interest, [row]) for row in rows]
    for figure in ("mean", "variance.mortality"):
        assert whole[figure] == close(sum(part[figure] for part in parts))
    assert whole["sd"] ** 2 == close(whole["variance.mortality"] + whole["variance.interest"])


@few
@given(INTEREST, INSURANCE)
def test_a_net_premium_leaves_no_reserve_at_issue(interest, policy):
    assert block(interest, [policy | {"premium": "net"}]).mean == close(0)


@few
@given(GAUSSIAN, AMOUNTS)
def test_with_no_noise_a_model_is_constant_interest(interest, amounts):
    force = interest["mean"]
    start = {"initial_rate": force} if "initial_rate" in interest else {}
    found = flows(interest | {"sigma": 0} | start, amounts)
    certain = sum(amount * math.exp(-force * t) for t, amount in enumerate(amounts, 1))
    assert found.mean == close(certain)
    assert flows({"model": "constant", "force": force}, amounts).mean == close(certain)
    assert found["sd"] == close(0)


@settings(few, max_examples=max(few.max_examples // 2, 1))
@given(INTEREST, AMOUNTS)
def test_quantiles_rise_and_obey_cantellis_inequality(interest, amounts):
    levels = [0.05, 0.5, 0.9, 0.99]
    found = flows(interest, amounts, {"quantiles": levels})
    quantiles = [found[f"quantiles.{p}"] for p in levels]
    assert quantiles == sorted(quantiles)
    for p, quantile in zip(levels, quantiles, strict=True):
        gap, odds = quantile - found.mean, math.sqrt(p / (1 - p))
        assert -found["sd"] / odds - 1e-7 <= gap <= found["sd"] * odds + 1e-7
        assert found[f"tail_expectations.{p}"] >= quantile - 1e-7
