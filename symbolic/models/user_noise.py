"""A law of the shocks that a user defines: ``M(x) = 1/(1 - b^2*x^2) for abs(b*x) < 1``."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from random import Random

import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import InputError, NotComputable, shorten
from ..core.algebra import cases, relation
from ..core.domain import Domain, Parameter
from ..core.formula import Definition, Formula
from ..core.quantities import cgf, mgf, series_radius, x
from ..core.taylor import quotient_series
from ..evaluation.evaluate import evaluate
from ..evaluation.sampling import find
from ..language.parser import Scope, parse_condition, parse_expression
from ..language.plain import plain
from ..language.ranges import any_symbol, read_ranges

_TAKEN = re.compile(r"mu|[a-z]|[A-Z]|(phi|theta|ym?|epsm?)[0-9]+|lambda")
_FREE_LETTERS = "abcdfghlruw"


@dataclass(frozen=True)
class UserNoise:
    """A user-defined law of the shocks: M, its logarithm (a series near 0), and its parameters."""

    definition: Definition
    cumulant: Definition
    domain: Domain


def _domain(symbols: set[sp.Symbol], ranges: list[str]) -> Domain:
    given, names = read_ranges(ranges), sorted(symbol.name for symbol in symbols)
    for name in (n for n in names if _TAKEN.fullmatch(n) and n not in _FREE_LETTERS):
        raise InputError(
            f"the models have their own use for {name}; give M's parameter another name"
        )
    return given.extended(
        Parameter(name, "real", 0, 1, (0.02, 0.15), (1e-9, 0.01)) for name in names
    )


def _up_to_a_pole(body: sp.Expr, domain: Domain) -> Boolean:
    """The condition on x under which M exists: that no pole lies between 0 and x.

    Beyond a pole the formula goes on, and M does not. The sign of a base tells the two sides
    apart, if it cannot change back.
    """
    signed = {p.symbol: sp.Dummy(positive=p.low >= 0 or None, real=True) for p in domain.parameters}
    signed[x] = sp.Dummy(real=True)
    bases = {p.base for p in body.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0)}
    bases |= {logarithm.args[0] for logarithm in body.atoms(sp.log)}
    tests = []
    for base in (base for base in bases if base.has(x)):
        start, slope, bend = base.subs(x, 0), base.diff(x), base.diff(x, 2)
        is_monotone = not slope.has(x) or (slope**2).subs(signed).is_positive
        shapes = (bend.subs(signed).is_nonpositive, (start * bend).subs(signed).is_nonpositive)
        if base.subs(signed).is_positive or (start == 0 and is_monotone):
            continue
        if start == 0 or not (is_monotone or any(shapes)):
            raise InputError(
                f"M may have a pole where {shorten(plain(base))} = 0; say where it exists, "
                "as in 'for abs(b*x) < pi'"
            )
        tests.append(relation(base * start, ">", 0))
    return sp.And(*tests)


@cache
def user_noise(text: str) -> UserNoise:
    """Read ``M(x) = ...``. After ``for`` may come where M exists, and the ranges of its
    parameters, which are otherwise 0 to 1."""
    found = re.fullmatch(r"\s*M\(([a-z])\)\s*=(.+?)(?:\bfor\b(.+))?", text, re.DOTALL)
    if not found:
        raise InputError(f"write a law as 'M(x) = exp(sigma^2*x^2/2)', not '{shorten(text)}'")
    scope = Scope({found[1]: x}, other=any_symbol)
    body, parts = (
        parse_expression(found[2], scope),
        re.split(r",(?![^\[(]*[\])])|\band\b", found[3] or ""),
    )
    about_x = [part for part in parts if re.search(rf"\b{found[1]}\b", part)]
    exists = sp.And(*(parse_condition(part, scope) for part in about_x))
    domain = _domain(
        (body.free_symbols | exists.free_symbols) - {x}, [p for p in parts if p not in about_x]
    )
    moments, point = quotient_series(body, x, sp.S.Zero, 5), find(domain, Random(0))
    if moments is None or point is None:
        raise InputError("M must be smooth at 0, for some values of its parameters")
    try:
        mass, mean, half = (evaluate(Formula(m), point, 20, 100) for m in moments[:3])
    except NotComputable as error:
        raise InputError(f"M has no value at 0: {error}") from None
    if abs(mass - 1) > 1e-18 or abs(mean) > 1e-18 or half <= 0:
        raise InputError(
            "a shock has M(0) = 1, mean 0 and a positive variance, and this M does not; to centre "
            "it, multiply by exp(-mean*x)"
        )
    if body.subs(x, 0).has(sp.nan, sp.zoo):
        body = cases([(1, relation(moments[2] * x, "==", 0)), (body, True)])
    if not about_x:
        exists = _up_to_a_pole(body, domain)
    logs = [moments[2], moments[3], moments[4] - moments[2] ** 2 / 2]
    near = relation(moments[2] * x**2, "<=", series_radius**6)
    series = sp.Add(*(c * x ** (k + 2) for k, c in enumerate(logs)))
    cumulant = cases([(series, near), (sp.log(body, evaluate=False), True)])
    return UserNoise(
        Definition(mgf(x), body, requires=exists),
        Definition(cgf(x), cumulant, requires=exists),
        domain,
    )
