"""Claims that are false only in a corner, or under one reading of a letter."""

import pytest

import annuitas

BOND = 'quantity = "E[v(t)]"; printed = '
GAP = r"""printed = '|t-s| = \begin{cases} t-s & t \ge s \\ s-t & %s \end{cases}'"""
UNIT = '; domain = "0 <= x <= 1"'


@pytest.fixture
def judged(write):
    def finding(keys):
        (found,) = annuitas.check(write('[[claim]]\nid = "c"\n' + keys.replace("; ", "\n"))).claims
        return found

    return finding


@pytest.mark.parametrize(
    "keys",
    [
        'printed = "sqrt(x^2) == x"; domain = "-0.001 <= x <= 100"',
        'printed = "log(x^2) == 2*log(x)"; domain = "-0.001 <= x <= 100"',
        'quantity = "E[v(t)^p]"; printed = "exp(-p*t*mu)"',
        'quantity = "Cov[v(t), v(t + d)]"; printed = "Var[v(t)]"',
        BOND + '"exp(-t*abs(mu) + t*sigma^2/2)"',
        BOND + '"min(1, exp(-t*mu + t*sigma^2/2))"; given = "mu > 0"',
        BOND + '"0.62"; at = { t = "10", mu = 0.05, sigma = 0 }',
        'printed = "a(n) + 1 >= 0"; indexed = ["a"]',
        'printed = "x < 1"' + UNIT,
        'printed = "x^2 > 0"; domain = "-1 <= x <= 1"',
        'printed = "(x - 0.3)^2 >= 0.00001"' + UNIT,
        'printed = "max(x, 0.001) == x"' + UNIT,
        GAP % "t > s",
    ],
)
def test_is_refuted(judged, keys):
    assert judged(keys).verdict == "refuted"


@pytest.mark.parametrize(
    "keys",
    [
        'printed = "sqrt(x^2) == x"' + UNIT,
        'printed = "x <= 1"' + UNIT,
        'printed = "(1 - exp(-x))/x < 1"' + UNIT,
        'quantity = "E[v(t)^p]"; printed = "exp(-p*t*mu + p^2*t*sigma^2/2)"',
        GAP % "t < s",
    ],
)
def test_is_confirmed(judged, keys):
    assert judged(keys).verdict == "confirmed"


def test_an_order_inside_a_moment_is_refused(judged):
    with pytest.raises(annuitas.InputError, match="p is an order of the model"):
        judged('quantity = "E[v(t)^p]"; printed = "E[v(t)]"; model = "AR(1)"')


def test_sides_are_shown_to_the_digit_where_they_part(judged):
    detail = judged('printed = "1 + 10^(-20) == exp(10^(-30))"; quantity = ""').detail
    assert "1.00000000000000000001 and 1.0" in detail
