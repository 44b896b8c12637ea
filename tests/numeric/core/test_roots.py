"""A root is found to its tolerance, or its absence is raised."""

import numpy as np
import pytest
from scipy.optimize import elementwise

from annuitas.errors import NotComputable
from annuitas.numeric.core.roots import bracketed_roots


def root(function, low, high, tolerance=1e-13):
    return bracketed_roots(function, np.array([low], float), np.array([high], float), tolerance)[0]


def test_roots_agree_with_scipy():
    levels = np.random.default_rng(0).uniform(-50, 50, 200)
    ends = np.full(200, -60.0), np.full(200, 5.0)
    theirs = elementwise.find_root(lambda x, y: x + np.exp(x) - y, ends, args=(levels,)).x
    ours = bracketed_roots(lambda x: x + np.exp(x) - levels, *ends, 1e-13)
    assert ours == pytest.approx(theirs, rel=0, abs=2e-13)


@pytest.mark.parametrize(
    ("function", "low", "high", "expected"),
    [
        (lambda x: np.expm1(600 * (x - 0.1)), -1, 1, 0.1),
        (lambda x: (x - 0.3) ** 11, -1, 1, 0.3),
        (lambda x: np.where(x > 0.9, np.inf, x - 0.5), 0, 1, 0.5),
        (lambda x: x * x - 2e12, 0, 1e7, 2e12**0.5),
        (lambda x: x, 0, 1, 0),
        (lambda x: np.sign(x - 0.3), -1, 1e200, 0.3),
    ],
    ids=["steep", "flat", "infinite at an end", "tolerance below rounding", "at an end", "a step"],
)
def test_roots_on_which_the_secant_stalls(function, low, high, expected):
    assert root(function, low, high) == pytest.approx(expected, rel=1e-15, abs=2e-13)


@pytest.mark.parametrize(
    "function",
    [lambda x: x + 2, lambda x: x * np.nan, lambda x: np.where(abs(x) < 0.5, np.nan, x)],
    ids=["no root", "undefined", "undefined inside"],
)
def test_a_root_that_is_not_found_is_raised(function):
    with pytest.raises(NotComputable, match="a root was not found"):
        root(function, -1, 1)


def test_running_out_of_steps_is_raised(monkeypatch):
    monkeypatch.setattr("annuitas.numeric.core.roots._MOST_STEPS", 3)
    with pytest.raises(NotComputable, match="does not settle"):
        root(lambda x: np.exp(x) - 2, -1, 1)
