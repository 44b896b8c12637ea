"""Every product, with decrements and indexation, against a list of all that can happen."""

import itertools
import math

import pytest

import annuitas

Q = [0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 1.0]
PATHS = {0.3: [0.02, 0.07, 0.01, 0.05, 0.09, 0.03, 0.04, 0.06], 0.7: [0.06, 0.03, 0.08] * 3}
LIFE = len(Q) + 1

# The policy; by time from issue, what it pays on death and if alive; its premiums; and its end.
PRODUCTS = [
    ({"product": "whole life"}, range(1, LIFE), [], range(LIFE), LIFE),
    ({"product": "term", "term": 3}, [1, 2, 3], [], [0, 1, 2], 3),
    ({"product": "term", "term": 2, "deferral": 2}, [3, 4], [], range(4), 4),
    ({"product": "endowment", "term": 3}, [1, 2, 3], [3], [0, 1, 2], 3),
    ({"product": "endowment", "term": 3, "survival_benefit": 0}, [1, 2, 3], [], [0, 1, 2], 3),
    ({"product": "pure endowment", "term": 3}, [], [3], [0, 1, 2], 3),
    ({"product": "deferred insurance", "deferral": 2}, range(3, LIFE), [], range(LIFE), LIFE),
    ({"product": "annuity due"}, [], range(LIFE), [0], LIFE),
    ({"product": "annuity due", "term": 3, "premium_term": 3}, [], [0, 1, 2], [0, 1, 2], 3),
    ({"product": "temporary annuity", "term": 2}, [], [0, 1], [0], 2),
    ({"product": "annuity immediate"}, [], range(1, LIFE), [0], LIFE),
    ({"product": "annuity immediate", "term": 3}, [], [1, 2, 3], [0], 3),
    ({"product": "deferred annuity", "deferral": 2}, [], range(2, LIFE), [0, 1], LIFE),
    ({"product": "deferred annuity", "deferral": 2, "term": 1}, [], [2], [0, 1], 3),
    ({"product": "deferred annuity", "deferral": 0, "term": 3}, [], [0, 1, 2], [0], 3),
    ({"payments": [1, 1, 1], "premiums": [1]}, [], [0, 1, 2], [0], 3),
    ({"benefits": [1], "premiums": [1, 1, 1]}, [1], [], [0, 1, 2], 3),
    ({"benefits": [1, 1, 1], "payments": [0, 0, 0, 1]}, [1, 2, 3], [3], [0, 1, 2], 3),
]
DECREMENTS = [
    [{"rate": 0.25}],
    [{"rate": [0.3, 0.1], "benefit": [0.2, 0.5, 0.6]}, {"rate": 0.05, "benefit": 1}],
    [{"rate": 0.1, "benefit": 0.4, "slope": 6, "pivot": 0.05}],
]
INDEXATIONS = [None, {"hurdle": 0.03}, {"hurdle": 0.04, "share": 0.8, "floor": 0, "premiums": True}]


def by_year(listed, year):
    return listed[min(year, len(listed)) - 1] if isinstance(listed, list) else listed


def outcomes(product, duration, decrements, indexation, forces):
    """The chance and the present value of each way in which the policy can end."""
    policy, on_death, if_alive, premiums, end = product
    alive, paid, discount, index = 1.0, 0.0, 1.0, 1.0
    for time in range(duration, min(end, len(Q)) + 1):
        if time > duration:
            force = forces[time - duration - 1]
            discount *= math.exp(-force)
            if indexation:
                growth = indexation.get("share", 1) * (force - indexation["hurdle"])
                index *= math.exp(max(growth, indexation.get("floor", -math.inf)))
            exits = [(Q[time - 1], time in on_death)]
            for way in decrements if time < end else ():
                rate = by_year(way["rate"], time)
                rate += way.get("slope", 0) * (force - way.get("pivot", 0))
                exits.append((min(max(rate, 0), 1), by_year(way.get("benefit", 0), time)))
            for rate, benefit in exits:
                yield alive * rate, paid + 10 * benefit * index * discount
                alive *= 1 - rate
        is_past = time == duration and policy.get("product") == "annuity immediate"
        paid += 10 * (time in if_alive and not is_past) * index * discount
        paid -= (time in premiums) * (index if (indexation or {}).get("premiums") else 1) * discount
    yield alive, paid


@pytest.mark.parametrize("product", PRODUCTS, ids=lambda p: " ".join(map(str, p[0].values())))
def test_two_moments(product):
    for duration, decrements, indexation in itertools.product((0, 1), DECREMENTS, INDEXATIONS):
        listed = [
            (weight * chance, value)
            for weight, forces in PATHS.items()
            for chance, value in outcomes(product, duration, decrements, indexation, forces)
        ]
        mean = sum(p * x for p, x in listed)
        sd = math.sqrt(sum(p * (x - mean) ** 2 for p, x in listed))
        study = {
            "interest": {"model": "scenarios", "forces": [*PATHS.values()], "weights": [*PATHS]},
            "mortality": {"q": Q},
            "policy": [product[0] | {"age": 0, "duration": duration, "benefit": 10, "premium": 1}],
            "decrement": decrements,
            "indexation": indexation,
            "report": {"moments": 2},
        }
        found = annuitas.value(study)
        assert (found.mean, found.sd) == pytest.approx((mean, sd), rel=1e-9, abs=1e-7), study


@pytest.mark.parametrize(
    "policy", [{"product": "temporary annuity", "term": 2}, {"payments": [1, 1]}]
)
def test_the_lapse_before_the_last_payment(policy):
    study = {
        "interest": {"model": "constant", "rate": 0},
        "mortality": {"q": [0, 0, 0]},
        "policy": [policy | {"age": 0}],
        "decrement": [{"rate": 0.5}],
        "report": {"moments": 2, "quantiles": [0.25, 0.75]},
    }
    found = annuitas.value(study)
    assert (found.mean, found.sd) == pytest.approx((1.5, 0.5))
    assert (found["quantiles.0.25"], found["quantiles.0.75"]) == (1, 2)


def test_a_bond_does_not_lapse():
    study = {
        "interest": {"model": "constant", "rate": 0},
        "policy": [{"product": "bond", "term": 3, "benefit": 100, "coupon": 5}],
        "decrement": [{"rate": 0.5}],
    }
    assert annuitas.value(study).mean == pytest.approx(115)


def test_the_error_of_a_mean_that_nets_to_zero_covers_its_rounding():
    study = {
        "interest": {"model": "constant", "rate": 0.04},
        "mortality": {"q": Q},
        "policy": [{"product": "whole life", "age": 0, "benefit": 1e6 / 3, "premium": "net"}],
        "indexation": {"hurdle": 0, "share": 0},
        "report": {"moments": 2},
    }
    mean = annuitas.value(study).figure("mean")
    assert abs(mean.value) <= mean.error < 1e-5
