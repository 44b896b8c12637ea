import itertools
import math
import random

import mpmath as mp
import numpy as np
import pyliferisk
import pytest

import annuitas
from annuitas.symbolic.models.arima import Arima
from annuitas.verify.references.arima import ArimaRoute
from annuitas.verify.references.life import present_value

AR2 = {
    "model": "arima",
    "mean": 0.08,
    "ar": [0.6, -0.3],
    "sigma": 0.025,
    "past_rates": [0.07, 0.06],
}
MA1 = {"model": "arima", "mean": 0.05, "theta": [-0.3], "sigma": 0.1}
FIVE = {"model": "constant", "rate": 0.05}
SULT = {"law": "makeham", "A": 0.00022, "B": 2.7e-6, "c": 1.124}
Q = [0.1, 0.15, 0.2, 0.3, 0.35, 0.5]


def value(policies, interest=MA1, mortality="soa:517", **tables):
    key = "policy" if isinstance(policies, list) else "policies"
    return annuitas.value({"interest": interest, "mortality": mortality, key: policies, **tables})


def test_standard_ultimate_life_table():
    assert value([{"product": "annuity", "age": 65}], FIVE, SULT).mean == pytest.approx(
        13.5498, abs=5e-5
    )
    insurance = value([{"product": "whole life", "age": 65}], FIVE, SULT)
    assert insurance.mean == pytest.approx(0.35477, abs=5e-6)
    assert insurance.sd**2 + insurance.mean**2 == pytest.approx(0.15420, abs=5e-6)
    assert "closed at age 130" in insurance.notes[0]


@pytest.mark.parametrize(
    ("age", "expected"),
    [(40, (0.123992, 0.127706, 2.632900)), (80, (0.573185, 0.200033, -0.009555))],
)
def test_parker_1992_under_ornstein_uhlenbeck(age, expected):
    interest = {
        "model": "ornstein-uhlenbeck",
        "mean": 0.06,
        "initial_rate": 0.1,
        "speed": 0.1,
        "sigma": 0.01,
    }
    found = value([{"product": "whole life", "age": age}], interest, "soa:528")
    assert (found.mean, found.sd, found.skewness) == pytest.approx(expected, abs=6e-7)


@pytest.mark.parametrize(
    ("policy", "peer", "arguments"),
    [
        ({"product": "whole life"}, "Ax", ()),
        ({"product": "term", "term": 20}, "Axn", (20,)),
        ({"product": "endowment", "term": 20}, "AExn", (20,)),
        ({"product": "pure endowment", "term": 20}, "nEx", (20,)),
        ({"product": "deferred insurance", "deferral": 10}, "tAx", (10,)),
        ({"product": "annuity due"}, "aax", ()),
        ({"product": "annuity immediate"}, "ax", ()),
        ({"product": "temporary annuity", "term": 15}, "aaxn", (15,)),
        ({"product": "annuity immediate", "term": 15}, "axn", (15,)),
        ({"product": "deferred annuity", "deferral": 25}, "taax", (25,)),
    ],
)
def test_against_pyliferisk_as_sigma_vanishes(policy, peer, arguments):
    rates = [min(0.0005 + 7e-5 * 1.09**age, 1) for age in range(113)]
    table = pyliferisk.Actuarial(qx=[1000 * q for q in rates], i=0.05)
    interest = {"model": "wiener", "mean": math.log(1.05), "sigma": 1e-8}
    found = value([{"age": 40, **policy}], interest, {"q": rates})
    assert found.mean == pytest.approx(getattr(pyliferisk, peer)(table, 40, *arguments), rel=1e-10)


# Each contract in words of its own: what is lost at each time by a life that lives J more years.
CONTRACTS = [
    (
        {
            "product": "whole life",
            "age": 1,
            "duration": 2,
            "benefit": 3,
            "premium": 0.4,
            "premium_term": 4,
        },
        lambda J: [(J + 1, 3)] + [(t, -0.4) for t in range(min(J, 1) + 1)],  # noqa: N803
    ),
    (
        {
            "product": "endowment",
            "age": 2,
            "term": 3,
            "benefit": 2,
            "survival_benefit": 5,
            "premium": 0.7,
            "mortality_factor": 1.5,
        },
        lambda J: [(J + 1, 2) if J < 3 else (3, 5)] + [(t, -0.7) for t in range(min(J, 2) + 1)],  # noqa: N803
    ),
    (
        {
            "product": "annuity immediate",
            "age": 3,
            "deferral": 1,
            "term": 2,
            "benefit": 1.5,
            "premium": 2,
        },
        lambda J: [(0, -2)] + [(t, 1.5) for t in (2, 3) if t <= J],  # noqa: N803
    ),
    (
        {
            "age": 3,
            "duration": 1,
            "benefits": [9, 1, 2],
            "payments": [0, 0, 0.5, 4],
            "premiums": [1, 0.25],
        },
        lambda J: [(0, -0.25)] + [(J + 1, J + 1)] * (J < 2) + [(1, 0.5), (2, 4)][:J],  # noqa: N803
    ),
    (
        {"product": "bond", "term": 4, "duration": 1, "benefit": 10, "coupon": 1},
        lambda J: [(1, 1), (2, 1), (3, 11)],  # noqa: N803
    ),
]


def lifetimes(policy):
    if "age" not in policy:
        return [1]
    factor = policy.get("mortality_factor", 1)
    rates = [min(1, factor * q) for q in Q[policy["age"] + policy.get("duration", 0) :]] + [1]
    return [q * math.prod(1 - r for r in rates[:k]) for k, q in enumerate(rates)]


def central_moments_by_enumeration(contracts, orders):
    with mp.workdps(30):
        route = ArimaRoute(Arima(q=1), {"mu": 0.05, "sigma": 0.1, "theta1": -0.3})
        outcomes = []
        for lives in itertools.product(*(enumerate(lifetimes(p)) for p, _ in contracts)):
            flows = [0] * 8
            for (lived, _), (_, paid) in zip(lives, contracts, strict=True):
                for time, amount in paid(lived):
                    flows[time] += amount
            last = max(t for t in range(8) if flows[t] or not t)
            outcomes.append(
                (math.prod(chance for _, chance in lives), present_value(flows[: last + 1]))
            )
        mean = sum(chance * loss.mean(route.monomial_mean) for chance, loss in outcomes)
        central = (
            sum(c * ((loss + -mean) ** k).mean(route.monomial_mean) for c, loss in outcomes)
            for k in orders
        )
        return [float(mean), *map(float, central)]


@pytest.mark.parametrize("contract", CONTRACTS, ids=lambda c: c[0].get("product", "schedule"))
def test_four_moments_of_one_policy_by_enumeration(contract):
    mean, m2, m3, m4 = central_moments_by_enumeration([contract], (2, 3, 4))
    found = value([contract[0]], mortality={"q": Q})
    expected = (mean, m2**0.5, m3 / m2**1.5, m4 / m2**2)
    assert (found.mean, found.sd, found.skewness, found.kurtosis) == pytest.approx(
        expected, rel=1e-11
    )


@pytest.mark.parametrize("chosen", [(0, 1, 2), (0, 0, 3, 4)])
def test_three_moments_of_a_block_by_enumeration(chosen):
    contracts = [CONTRACTS[k] for k in chosen]
    mean, m2, m3 = central_moments_by_enumeration(contracts, (2, 3))
    found = value([policy for policy, _ in contracts], mortality={"q": Q})
    assert (found.mean, found.sd, found.skewness) == pytest.approx(
        (mean, m2**0.5, m3 / m2**1.5), rel=1e-11
    )
    assert found.kurtosis is None


def random_block(seed, size):
    rng = np.random.default_rng(seed)
    product = rng.choice(["endowment", "term"], size)
    return {
        "product": product,
        "age": rng.integers(40, 42, size),
        "duration": rng.integers(0, 2, size),
        "term": 8,
        "benefit": rng.uniform(1e3, 1e6, size),
        "survival_benefit": np.where(rng.random(size) < 0.5, rng.uniform(0, 1e5, size), np.nan),
        "premium": rng.uniform(0, 5e3, size),
        "count": rng.integers(0, 4, size),
    }


@pytest.mark.parametrize("seed", range(3))
def test_splitting_a_block_changes_nothing(seed):
    block = random_block(seed, 400)
    together = value(block)
    # A factor a hair from 1 puts each policy in a kind of its own, so nothing is grouped.
    apart = value({**block, "mortality_factor": 1 + np.arange(400) * 2.0**-52})
    rows = np.repeat(np.arange(400), block["count"])
    singly = value({k: v[rows] if np.ndim(v) else v for k, v in block.items()} | {"count": 1})
    for path in ("mean", "variance.interest", "variance.mortality", "skewness"):
        assert together[path] == pytest.approx(apart[path], rel=1e-10)
        assert together[path] == pytest.approx(singly[path], rel=1e-10)


def test_reserves_add_up_to_the_mean():
    block = random_block(5, 50)
    found = value(block, report={"reserves": True})
    assert np.dot(found.series["reserves"], block["count"]) == pytest.approx(found.mean, rel=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_lai_frees_proposition_2(seed):
    rng = random.Random(seed)
    age, duration = rng.randint(20, 70), rng.randint(0, 9)
    policy = {
        "product": rng.choice(["whole life", "endowment"]),
        "age": age,
        "duration": duration,
        "premium": 0.02,
    }
    policy |= {"term": 10} if policy["product"] == "endowment" else {}
    ou = {
        "model": "ornstein-uhlenbeck",
        "mean": 0.05,
        "initial_rate": 0.02,
        "speed": 0.3,
        "sigma": 0.02,
    }
    interest = [AR2, MA1, ou, {**AR2, "d": 1, "mean": 0, "sigma": 0.001, "past_rates": [0.05] * 3}][
        seed % 4
    ]
    found = value([policy], interest, SULT, report={"next_year": True, "moments": 2})
    first_year = value([{"product": "term", "age": age + duration, "term": 1}], interest, SULT).mean
    q = value(
        [{"product": "term", "age": age + duration, "term": 1}], {**FIVE, "rate": 0}, SULT
    ).mean
    assert found.mean + 0.02 == pytest.approx(
        (1 - q) * found["next_year.discounted.mean"] + first_year, rel=1e-11
    )


@pytest.mark.parametrize("product", ["whole life", "endowment", "deferred annuity", "bond"])
def test_a_net_premium_leaves_no_loss_at_issue_and_a_loading_a_profit(product):
    terms = {
        "endowment": {"term": 20, "premium_term": 7},
        "deferred annuity": {"deferral": 20},
        "bond": {"term": 9, "coupon": 3},
    }
    policy = {
        "product": product,
        "age": 40,
        "benefit": 100,
        "premium": "net",
        **terms.get(product, {}),
    }
    assert value([policy]).mean == pytest.approx(0, abs=1e-11)
    unfunded = value([{**policy, "premium": 0}]).mean
    assert value([{**policy, "loading": 0.1}]).mean == pytest.approx(-0.1 * unfunded)


def test_premiums_on_another_basis():
    policy = [{"product": "whole life", "age": 65, "premium": "net"}]
    found = value(
        policy, premium_basis={"interest": FIVE, "mortality": SULT}, report={"reserves": True}
    )
    assert found.series["premiums"] == [pytest.approx(0.35477 / 13.5498, rel=2e-5)]


def one_year_rate(table, age, duration=0, **more):
    policy = {"product": "term", "age": age, "duration": duration, "term": duration + 1, **more}
    return value([policy], {**FIVE, "rate": 0}, table).mean


@pytest.mark.parametrize(
    ("table", "age", "duration", "q"),
    [
        ("soa:517", 109, 0, 0.35988),
        ("soa:1136", 40, 0, 0.00079),
        ("soa:1136", 40, 24, 0.01449),
        ("soa:1136", 15, 25, 0.00165),
        ("soa:2360", 40, 1, 0.000962),
        ("soa:2360", 38, 2, 0.000937),
        ("soa:2319", 40, 1, 0.000873),
        ("soa:3601", 45, 15, 0.01189),
    ],
)
def test_select_and_ultimate_rates(table, age, duration, q):
    assert one_year_rate(table, age, duration) == pytest.approx(q)


def test_a_table_for_each_sex_and_gompertz():
    tables = {"male": "soa:517", "female": {"law": "gompertz", "B": 1e-4, "c": 1.1}}
    assert one_year_rate(tables, 40, sex="M") == pytest.approx(0.00232)
    hazard = mp.quad(lambda x: 1e-4 * 1.1**x, [40, 41])
    assert one_year_rate(tables, 40, sex="female") == pytest.approx(float(1 - mp.exp(-hazard)))


def test_an_open_table_says_how_it_was_closed():
    found = value([{"product": "whole life", "age": 109}], {**FIVE, "rate": 1})
    assert found.mean == pytest.approx(0.35988 / 2 + 0.64012 / 4)
    assert "die in the next year" in found.notes[0]


def test_full_matching_leaves_only_mortality_risk():
    policies = [{"product": "whole life", "age": 50, "duration": 5, "premium": "net", "count": 100}]
    bare = value(policies, assets={"market_value": 3})
    assert bare["surplus.variance"] == pytest.approx(bare.sd**2)
    assert bare["surplus.mean"] == pytest.approx(3 - bare.mean)
    flows = np.array(bare.series["surplus.matching_cashflows"])
    matched, half = (value(policies, assets={"amounts": list(share * flows)}) for share in (1, 0.5))
    assert matched["surplus.matching_index"] == pytest.approx(0, abs=1e-20)
    assert matched["surplus.variance"] == pytest.approx(bare["variance.mortality"])
    assert half["surplus.matching_index"] == pytest.approx(bare["variance.interest"] / 4)


def test_a_moment_that_overflows_is_not_a_number():
    walk = {"model": "arima", "mean": 0, "d": 1, "sigma": 0.05, "past_rates": [0.05]}
    found = value([{"product": "whole life", "age": 10}], walk, report={"next_year": True})
    assert found.sd is None
    assert "overflows" in found.figure("sd").method
