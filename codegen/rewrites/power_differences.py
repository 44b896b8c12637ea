"""Sums of powers of n times r^n, in forms that keep their digits where a root r is near 1.

The closed form of such a sequence f divides by powers of d = r - 1. Newton's form does not:

    f(n) = f(0) + n D f(0) + ... + D^m f(0) T(d, n),    T(d, n) = sum of C(n, k) d^(k - m), k >= m,

where D is the forward difference, and T is a divided difference of x^n, at 1 (m times) and r. This
is the counterpart in discrete time of ``divided_differences``. Two roots, real or complex, are
taken together as c + e and c - e, where only e^2 is ever computed if they are close.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, pairwise
from math import factorial

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from ...symbolic.core.algebra import cases, exp, relation
from ..ir.bounds import UNIT, accurate, atan2, exact_sum, floor, nested

# Gives a name to a function of n, and returns its value at n.
Name = Callable[[str, sp.Expr], sp.Expr]
_E, _ROOT = sp.Dummy("e"), sp.Dummy("root")
# A series serves while n |d| is below this. Beyond it, the closed form loses few digits.
_RADIUS, _PAIR_RADIUS = sp.Rational(3, 4), sp.Rational(3, 2)
_MOST_ONES, _TINY = 3, sp.Rational(1, 2**100)


def _abs(value: sp.Expr) -> sp.Expr:
    return sp.Abs(value, evaluate=False)


def _as_accurate(value: sp.Expr, units: int) -> sp.Expr:
    return accurate(value, units, value)


def _choose(n: sp.Expr, k: int) -> sp.Expr:
    return sp.Mul(*(n - j for j in range(k))) / factorial(k)


def _last_term(order: int, radius: sp.Expr) -> int:
    return next(
        k
        for k in count(order)
        if radius ** (k + 1 - order) * factorial(order) < UNIT * factorial(k + 1)
    )


def _careful_factor(factor: sp.Expr) -> sp.Expr:
    """A polynomial, in a form that does not cancel where each of its symbols is near 1."""
    terms = sorted(sp.Add.make_args(factor), key=lambda term: (not term.is_number, str(term)))
    if len(terms) == 3 and terms[0].is_number and all(sp.total_degree(x) == 1 for x in terms[1:]):
        return exact_sum(*terms)
    if sp.total_degree(factor) < 2 or factor.subs(dict.fromkeys(factor.free_symbols, 1)) != 0:
        return factor
    gaps = {x: sp.Dummy() for x in factor.free_symbols}
    shifted = sp.expand(factor.subs({x: 1 - gap for x, gap in gaps.items()}))
    return shifted.xreplace({gap: 1 - x for x, gap in gaps.items()})


def factored(value: sp.Expr) -> sp.Expr:
    """A rational function as a product, each of whose factors keeps its digits."""
    parts = (part.as_base_exp() for part in sp.Mul.make_args(sp.factor(value)))
    found = []
    for base, power in parts:
        # 1 - phi, as a reader would write it.
        sign = -1 if base.is_Add and base.as_coeff_Add()[0] < 0 else 1
        found += [
            sp.S(sign) ** power,
            (_careful_factor(sign * base) if base.is_Add else base) ** power,
        ]
    return sp.Mul(*found)


def _gathered(terms: Sequence[sp.Expr]) -> sp.Expr:
    """Their sum, with the factors that they share taken out."""
    powers = [term.as_powers_dict() for term in terms if term != 0]
    bases = (x for x in powers[0] if not x.is_number) if powers else ()
    shared = sp.Mul(
        *(
            x ** min((own[x] for own in powers), key=abs)
            for x in list(bases)
            if all(own[x].is_Integer and own[x] * powers[0][x] > 0 for own in powers if x in own)
            and all(x in own for own in powers)
        )
    )
    return shared * sp.Add(*(term / shared for term in terms))


@dataclass(frozen=True)
class _Writer:
    """The pieces of the stable forms, as functions of one whole number."""

    n: sp.Symbol
    name: Name
    is_quick: bool

    @property
    def is_odd(self) -> sp.Basic:
        return relation(floor(self.n / 2), "<", self.n / 2)

    def power_less_one(self, root: sp.Expr, log_size: sp.Expr) -> sp.Expr:
        """root^n - 1, from the logarithm of its size."""
        excess = self.name("excess", expm1(self.n * log_size, evaluate=False))
        if self.is_quick:
            return excess
        is_negative = sp.And(relation(root, "<", 0), self.is_odd)
        return self.name("power_less_one", cases([(-2 - excess, is_negative), (excess, True)]))

    def is_near(self, gap: sp.Expr, radius: sp.Expr = _RADIUS) -> sp.Basic:
        return relation(self.n * _abs(gap), "<", radius)

    def series(self, gap: sp.Expr, order: int) -> sp.Expr:
        """T(gap, n), by Horner's rule."""
        ratios = ((self.n - k) * gap / (k + 1) for k in range(order, _last_term(order, _RADIUS)))
        return self.name("binomial_tail", accurate(_choose(self.n, order) * nested(*ratios), 8))

    def closed(self, excess: sp.Expr, gap: sp.Expr, order: int) -> sp.Expr:
        """T(gap, n), from (1 + gap)^n - 1."""
        head = sp.Add(*(_choose(self.n, k) * gap**k for k in range(1, order)))
        return (excess - head) / gap**order

    def tail(self, gap: sp.Expr, order: int) -> sp.Expr:
        """T(gap, n), for a root that is known by its gap from 1."""
        size = log1p(cases([(-2 - gap, relation(gap, "<", -1)), (gap, True)]), evaluate=False)
        excess = self.power_less_one(gap + 1, log1p(gap, evaluate=False) if self.is_quick else size)
        # The gap's own error moves the power by n times as much.
        excess = accurate(excess, 6, _abs(excess) + self.n * _abs(gap) * _abs(excess + 1))
        own = [
            (self.series(gap, order), self.is_near(gap)),
            (self.closed(excess, gap, order), True),
        ]
        return self.name("root_tail", cases(own[self.is_quick :]))

    def pair_series(self, half: sp.Expr, square: sp.Expr, order: int) -> tuple[sp.Expr, ...]:
        """The G and H of T(half + e, n) = G + H e, where e^2 is the square."""
        even, odd = sp.S.One, sp.S.Zero
        for k in reversed(range(order, _last_term(order, _PAIR_RADIUS))):
            ratio = self.name(
                f"ratio{k}", sp.Mul(self.n - k, sp.Rational(1, k + 1), evaluate=False)
            )
            even, odd = (
                self.name(f"even{k}", 1 + ratio * (half * even + square * odd)),
                self.name(f"odd{k}", ratio * (even + half * odd)),
            )
        return tuple(accurate(_choose(self.n, order) * own, 16) for own in (even, odd))

    def pair_power(self, half: sp.Expr, square: sp.Expr, product: sp.Expr) -> tuple[sp.Expr, ...]:
        """The C and S of (1 + half + e)^n = C + S e. The gaps from 1 have this product."""
        n, centre = self.n, 1 + half
        width = self.name("half_spread", sp.sqrt(_abs(square)))
        is_real, is_negative = relation(square, ">=", 0), relation(centre, "<", 0)
        # Real roots: the larger in size, and the ratio of the other to it.
        excess = cases([(-2 - half, is_negative), (half, True)]) + width
        larger = self.name("larger_root", sp.Max(1 + excess, _TINY, evaluate=False))
        fall = self.name("fall", 2 * width / larger)
        size = log1p(cases([(fall - 2, relation(fall, ">", 1)), (-fall, True)]), evaluate=False)
        less = self.power_less_one(1 - fall, size)
        ratio = cases([(n, relation(fall, "==", 0)), (-less / fall, True)]) / larger
        sign = cases([(-1, sp.And(is_negative, self.is_odd)), (1, True)])
        # Complex roots: their modulus and their angle.
        angle = self.name("angle", atan2(width, _abs(centre)))
        logarithm = cases(
            [
                (log1p(excess, evaluate=False), is_real),
                (log1p(2 * half + product, evaluate=False) / 2, True),
            ]
        )
        modulus = self.name("modulus_power", exp(n * logarithm))
        even = sign * cases([(1 + less / 2, is_real), (sp.cos(n * angle), True)])
        turned = cases([(-sign, is_negative), (sign, True)])
        odd = turned * cases([(ratio, is_real), (sp.sin(n * angle) / width, True)])
        # The rounding of the roots moves their powers by n times as much. Near 0 it is absolute.
        most = sp.Min(n, 1 / (width + _TINY), evaluate=False)
        moved = 1 + n * (2 * (_abs(half) + width) + most * half**2)
        reach = self.name("reach", (modulus + 1 / (64 * n)) * moved)
        return accurate(modulus * even, 3, reach), accurate(modulus * odd, 3, reach * most)


def _parts(body: sp.Expr, n: sp.Symbol) -> tuple[sp.Expr, dict[sp.Expr, sp.Expr]] | None:
    """The polynomial in n, and each root with its coefficient; None for any other kind of sum."""
    marks: dict[sp.Expr, sp.Symbol] = {}
    powers = {}
    for power in sp.ordered(x for x in body.atoms(sp.Pow) if x.exp.has(n)):
        shift, step = sp.expand(power.exp).as_independent(n, as_Add=True)
        if not (step / n).is_Integer or not shift.is_Integer or power.base.has(n):
            return None
        powers[power] = power.base**shift * marks.setdefault(power.base ** (step / n), sp.Dummy())
    linear = body.xreplace(powers)
    weights = {root: linear.diff(mark) for root, mark in marks.items()}
    rest = linear.subs(dict.fromkeys(marks.values(), 0))
    is_linear = not sp.Tuple(*weights.values()).has(n, *marks.values())
    is_rational = linear.is_rational_function() and not linear.atoms(sp.Function)
    return (rest, weights) if is_linear and is_rational and rest.is_polynomial(n) else None


def in_differences(
    body: sp.Expr, n: sp.Symbol, roots: Mapping[sp.Expr, sp.Expr], name: Name, is_quick: bool
) -> sp.Expr | None:
    """The stable form of a closed form in n with one root or two, or None.

    ``roots`` defines the symbols that stand for the roots of a quadratic. A form that ``is_quick``
    has no series and no cases: it needs positive roots, and cancels near 1.
    """
    if not (found := _parts(body, n)) or len(found[1]) not in (1, 2):
        return None
    rest, weights = found
    order = max(int(sp.degree(rest, n)) + 1 if rest != 0 else 0, 1)
    if order > _MOST_ONES:
        return None
    write = _Writer(n, name, is_quick)

    def difference(k: int) -> sp.Expr:
        values = [rest.subs(n, j) for j in range(k + 1)]
        for _ in range(k):
            values = [b - a for a, b in pairwise(values)]
        return values[0] + sp.Add(*(weight * (r - 1) ** k for r, weight in weights.items()))

    if len(weights) == 1:
        ((root, weight),) = weights.items()
        if root.has(*roots):
            return None
        gap = name("gap", factored(root - 1))
        near = [factored(difference(k)) * _choose(n, k) for k in range(order)]
        near.append(factored(difference(order)) * write.series(gap, order))
        excess = write.power_less_one(
            root, sp.log(root if is_quick else _abs(root), evaluate=False)
        )
        far = [factored(rest + weight), factored(weight) * excess]
        if is_quick:
            return _gathered(far)
        return cases([(_gathered(near), write.is_near(gap)), (_gathered(far), True)])

    first, second = (root.xreplace(roots) for root in weights)
    centre, spread = sp.expand((first + second) / 2), sp.expand(((first - second) / 2) ** 2)
    if not (centre.is_rational_function() and spread.is_rational_function()):
        return None

    def symmetric(value: sp.Expr) -> sp.Expr:
        """With the roots of a quadratic written in its coefficients."""
        if not weights.keys() <= roots.keys():
            return factored(value)
        paired = dict(zip(weights, (centre + _E, centre - _E), strict=True))
        sides = sp.fraction(sp.factor(value))
        above, below = (sp.rem(sp.expand(x.xreplace(paired)), _E**2 - spread, _E) for x in sides)
        return factored(above / below)

    half = name("mean_gap", factored(centre - 1))
    product = name("gap_product", factored(sp.expand((centre - 1) ** 2 - spread)))
    # Its rounding is that of slightly different coefficients, which later bounds allow for.
    square = name("discriminant", _as_accurate(half**2 - product, 0))
    reach = _abs(half) + sp.sqrt(_abs(square))
    width = sp.sqrt(square if is_quick else _abs(square))
    away = cases([(half - width, relation(half, "<", 0)), (half + width, True)])
    far_gap = name("far_gap", _as_accurate(away, 4))
    gaps = far_gap, name("near_gap", product / far_gap)
    tails = [write.tail(gap, order) for gap in gaps]
    apart = (tails[0] + tails[1]) / 2, (tails[0] - tails[1]) / (gaps[0] - gaps[1])
    even, odd = write.pair_power(half, square, product)
    for k in range(order):
        # Take away the next term of the binomial series, and divide by half + e.
        even -= _choose(n, k)
        even, odd = (
            name(f"even_rest{k + 1}", (half * even - square * odd) / product),
            name(f"odd_rest{k + 1}", (half * odd - even) / product),
        )
    regimes = [
        (write.pair_series(half, square, order), write.is_near(reach, _PAIR_RADIUS)),
        (apart, relation(4 * square, ">", half**2)),
        ((even, odd), True),
    ]
    even, odd = (
        name(label, apart[k] if is_quick else cases((own[k], test) for own, test in regimes))
        for k, label in enumerate(("mean_tail", "tail_slope"))
    )
    differences = [symmetric(difference(k)) for k in range(order + 2)]
    terms = [differences[k] * _choose(n, k) for k in range(order)]
    return _gathered([*terms, differences[-2] * (even - half * odd), differences[-1] * odd])


def increment(body: sp.Expr, first: sp.Symbol, last: sp.Symbol, name: Name) -> sp.Expr | None:
    """f(first, last) - f(first, first), if that is a product of terms r^n - 1 in one root r.

    A covariance is then a variance plus this, where its closed form cancels for a late last time.
    """
    powers = [x for x in body.atoms(sp.Pow) if x.exp.has(first, last)]
    if len({x.base for x in powers}) != 1 or body.has(sp.Piecewise):
        return None
    root, (span, early, late) = powers[0].base, sp.symbols("span early late", cls=sp.Dummy)
    written = {}
    for power in powers:
        exponent = sp.expand(power.exp.subs(last, first + span))
        steps = exponent.coeff(first), exponent.coeff(span), exponent.subs({first: 0, span: 0})
        if not all(step.is_Integer for step in steps):
            return None
        written[power] = (1 + early) ** steps[0] * (1 + late) ** steps[1] * root ** steps[2]
    whole = body.xreplace(written).subs(last, first + span)
    if not whole.is_rational_function() or whole.atoms(sp.Function):
        return None
    found = sp.factor(whole - whole.subs({span: 0, late: 0}))
    if found.has(span) or late not in sp.Mul.make_args(found):
        return None
    size = sp.log(_abs(root), evaluate=False)
    each = (_Writer(n, name, False).power_less_one(root, size) for n in (first, last - first))
    moving = sp.Mul(*(x for x in sp.Mul.make_args(found) if x.has(early, late)))
    return factored(found / moving) * moving.xreplace(dict(zip((early, late), each, strict=True)))
