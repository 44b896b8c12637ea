"""Taylor coefficients of a formula, through quotients whose two sides may both vanish."""

from __future__ import annotations

from functools import reduce

import sympy as sp

# The highest order of a zero that a division may take away.
_SPARE = 3
_SMOOTH = (sp.exp, sp.log, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.erf)
# The power of the first term, and the coefficients that are known from there.
_Series = tuple[int, list[sp.Expr]]


class _NoSeries(Exception):
    """The expression has no power series at the point, or none was found."""

    pass


def _tidy(value: sp.Expr) -> sp.Expr:
    return sp.cancel(sp.expand_power_exp(value))


def _trimmed(first: int, terms: list[sp.Expr]) -> _Series:
    zeros = next((k for k, term in enumerate(terms) if term != 0), len(terms))
    return first + zeros, terms[zeros:]


def _at(series: _Series, power: int) -> sp.Expr:
    return series[1][power - series[0]] if power >= series[0] else sp.S.Zero


def _add(a: _Series, b: _Series) -> _Series:
    powers = range(min(a[0], b[0]), min(a[0] + len(a[1]), b[0] + len(b[1])))
    return _trimmed(powers.start, [_tidy(_at(a, k) + _at(b, k)) for k in powers])


def _multiply(a: _Series, b: _Series) -> _Series:
    count = min(len(a[1]), len(b[1]))
    return a[0] + b[0], [
        _tidy(sum(a[1][m] * b[1][k - m] for m in range(k + 1))) for k in range(count)
    ]


def _power(base: _Series, exponent: sp.Expr) -> _Series:
    """A power of a power series, by Miller's recurrence."""
    first, terms = base
    if not terms or (first and not exponent.is_Integer):
        raise _NoSeries
    found = [sp.S.One]
    for k in range(1, len(terms)):
        total = sum((exponent * m - k + m) * terms[m] * found[k - m] for m in range(1, k + 1))
        found.append(_tidy(total / (k * terms[0])))
    return int(first * exponent), [term * terms[0] ** exponent for term in found]


def _compose(function: sp.FunctionClass, inner: _Series, size: int) -> _Series:
    if inner[0] < 0 or not inner[0] + len(inner[1]):
        raise _NoSeries
    y, centre = sp.Dummy(), _at(inner, 0)
    step = _add(inner, (0, [-centre, *[sp.S.Zero] * size]))
    found: _Series = (size, [])
    for k in range(size - 1, -1, -1):
        own = function(y).diff(y, k).subs(y, centre) / sp.factorial(k)
        found = _add(_multiply(found, step), _trimmed(0, [own, *[sp.S.Zero] * size]))
    return found


def quotient_series(
    function: sp.Expr, variable: sp.Symbol, at: sp.Expr, count: int
) -> list[sp.Expr] | None:
    """The first Taylor coefficients of a function, also at a removable singularity.

    None at a pole, or where the formula is not smooth.
    """

    def expand(node: sp.Expr, size: int) -> _Series:
        if node == variable or not node.has(variable):
            own = [at, sp.S.One] if node == variable else [node, sp.S.Zero]
            return _trimmed(0, [*own, *[sp.S.Zero] * (size - 2)])
        if node.is_Add or node.is_Mul:
            return reduce(
                _add if node.is_Add else _multiply, (expand(part, size) for part in node.args)
            )
        if node.is_Pow and not node.exp.has(variable):
            return _power(expand(node.base, size), node.exp)
        if node.is_Pow:
            return _compose(sp.exp, expand(node.exp * sp.log(node.base), size), size)
        if isinstance(node, _SMOOTH):
            return _compose(node.func, expand(node.args[0], size), size)
        raise _NoSeries

    for size in range(count + 1, count + _SPARE + 3):
        try:
            series = expand(function, size)
        except (_NoSeries, sp.PolynomialError):
            continue
        if series[0] + len(series[1]) >= count:
            found = [sp.factor(_at(series, k)) for k in range(count)]
            return (
                None
                if series[0] < 0 or sp.Tuple(*found).has(sp.nan, sp.zoo, sp.oo, sp.I)
                else found
            )
    return None
