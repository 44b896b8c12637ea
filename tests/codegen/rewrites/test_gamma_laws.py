from fractions import Fraction

import pytest
import sympy as sp

from annuitas.codegen.rewrites.gamma_laws import regularised
from annuitas.symbolic.core.formula import Formula
from annuitas.symbolic.core.functions import FUNCTIONS
from annuitas.symbolic.core.implicit import PoissonMean
from annuitas.symbolic.evaluation.evaluate import evaluate


@pytest.mark.parametrize(("side", "power"), [("lowergamma", 1), ("uppergamma", 2)])
def test_a_partial_moment_of_a_poisson_mixture_keeps_its_value(side, power):
    k, shape, count, x = sp.symbols("k shape count x")
    share = FUNCTIONS[side].build(shape + k + power, x) / FUNCTIONS["uppergamma"].build(
        shape + k, 0
    )
    series = PoissonMean(sp.Lambda(k, 3 * share), count)
    at = {"shape": Fraction(7, 10), "count": Fraction(3, 2), "x": Fraction(5, 2)}
    assert not regularised(series).has(PoissonMean)
    old, new = (float(evaluate(Formula(own), at, 15)) for own in (series, regularised(series)))
    assert new == pytest.approx(old, rel=1e-14)
