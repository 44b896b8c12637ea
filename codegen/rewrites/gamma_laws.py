"""Probabilities and quantiles of a gamma law, without the gamma function, which soon overflows."""

from __future__ import annotations

import sympy as sp

from ...symbolic.core.algebra import cases, largest, rewrite
from ...symbolic.core.functions import FUNCTIONS
from ...symbolic.core.implicit import InverseDistribution, PoissonMean

_LOWER, _UPPER, _CDF, _TAIL, _QUANTILE = (
    FUNCTIONS[name].build
    for name in ("lowergamma", "uppergamma", "gamma_cdf", "gamma_tail", "gamma_quantile")
)
_MIXTURES = {
    _LOWER: FUNCTIONS["gamma_mixture_cdf"].build,
    _UPPER: FUNCTIONS["gamma_mixture_tail"].build,
}


def _mixed(term: sp.Expr, k: sp.Symbol, count: sp.Expr) -> sp.Expr | None:
    """The mean of a partial moment of a gamma law, with a Poisson draw k added to its shape."""
    scale, rest = term.as_independent(k, as_Add=False)
    area, whole = rest.as_numer_denom()
    if area.func not in _MIXTURES or whole.func != _UPPER or whole.args[1] != 0:
        return None
    shape, power, limit = whole.args[0] - k, area.args[0] - whole.args[0], area.args[1]
    if sp.Tuple(shape, limit).has(k) or not (power.is_Integer and power >= 0):
        return None
    # The ratio of gamma functions is a sum of falling powers of k, and each of those shifts k.
    return scale * sp.Add(
        *(
            sp.binomial(power, j)
            * sp.rf(shape + j, power - j)
            * count**j
            * _MIXTURES[area.func](shape + power + j, count, limit)
            for j in range(power + 1)
        )
    )


def _mixture(node: PoissonMean) -> sp.Expr:
    """As noncentral laws, if it is a Poisson mixture of gamma laws."""
    (k,), body, count = node.args[0].variables, node.args[0].expr, node.args[1]
    *atoms, (body, _) = body.args if isinstance(body, sp.Piecewise) else [(body, sp.true)]
    means = [_mixed(term, k, count) for term in sp.Add.make_args(sp.expand_mul(body, deep=False))]
    if None in means or not all(test.func is sp.Eq for _, test in atoms):
        return node
    # The functions know the atom of a shape of 0, but not where it has no value.
    total = sp.Add(*means)
    return cases([*((_or_nan(x, total), test.subs(k, 0)) for x, test in atoms), (total, True)])


def _or_nan(atom: sp.Expr, total: sp.Expr) -> sp.Expr:
    branches = atom.args if isinstance(atom, sp.Piecewise) else [(atom, True)]
    return cases((own if own is sp.nan else total, test) for own, test in branches)


def regularised(value: sp.Expr) -> sp.Expr:
    def rule(node: sp.Basic) -> sp.Expr | None:
        if isinstance(node, PoissonMean):
            return _mixture(node)
        if isinstance(node, InverseDistribution):
            (x,), law = node.args[0].variables, regularised(node.args[0].expr)
            if law.func == _CDF and law.args[1] == largest([sp.S.Zero, x]):
                return None if law.args[0].has(x) else _QUANTILE(law.args[0], node.args[1])
        if node.is_Add and node.has(_LOWER):
            total = sp.Add(*map(regularised, node.args))
            for term in sp.Add.make_args(total):
                if (-term).func == _CDF and total.as_coeff_Add()[0] == 1:
                    return total - term - 1 + _TAIL(*(-term).args)
            return total
        for factor in node.args if node.is_Mul else ():
            if (
                factor.func in (_LOWER, _UPPER)
                and 1 / (whole := _UPPER(factor.args[0], 0)) in node.args
            ):
                share = (_CDF if factor.func == _LOWER else _TAIL)(*factor.args)
                return regularised(node * whole / factor) * share
        return None

    return rewrite(value, rule)
