"""An equal form of a formula that keeps its digits near one point.

Where a sum cancels, each function in it is split into leading terms and an exact remainder, to a
higher order each time, until the leading terms cancel in the algebra. That one rule gives
conjugates, common denominators, logarithms of ratios, the exprel family, divided differences and
tails through erfc. Each sum then gives up its largest exponential, so that it cannot overflow.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import NotComputable
from ...symbolic.core.algebra import exp, relation
from ...symbolic.core.domain import Domain
from ...symbolic.core.formula import Definition, Formula
from ...symbolic.core.functions import BY_HEAD, FUNCTIONS, erfc
from ...symbolic.evaluation.evaluate import Evaluator, Point, holds, to_mp
from .factors import ONE, ZERO, Factor, NoForm, Sums, Term, cancels, size_of
from .remainders import ERF, EXP, LOG, SIN, H, Series, U, gaussian_mean, remainder

_MOST_ORDER, _DIGITS = 5, 70
# An argument that is exactly 0 is taken as 10 to minus this, or a multiple of it.
_NOTHING = 5_000
# Beyond 2 to this power, a few more factors could leave the range of floats.
_EXTREME = 130
_NEAR, _TAIL = 0.25, 25
_SMALL = (_NEAR, 1e-4, 1e-12)
_MUCH_WORK = 800
_HALF = Fraction(1, 2)
_IN_EXP_AND_LOG: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    "expm1": lambda u: exp(u) - 1,
    "log1p": lambda u: sp.log(1 + u, evaluate=False),
    "sinh": lambda u: (exp(u) - exp(-u)) / 2,
    "cosh": lambda u: (exp(u) + exp(-u)) / 2,
    "tanh": lambda u: (exp(2 * u) - 1) / (exp(2 * u) + 1),
    "normal_cdf": lambda u: erfc(-u / sp.sqrt(2)) / 2,
}


class Helpers:
    """The functions and values that forms name. Their names differ from those ``taken``."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.taken = set(taken)
        # How many terms have been multiplied out for all the forms.
        self.work = 0
        self.bodies: dict[sp.Expr, Callable[[float], sp.Expr]] = {}
        self.values: dict[sp.Expr, sp.Symbol] = {}

    def _free(self, name: str) -> str:
        return self._free(f"{name}_") if name in self.taken else name

    def call(self, name: str, body: Callable[[float], sp.Expr], *arguments: sp.Expr) -> sp.Expr:
        function = sp.Function(self._free(name))
        self.bodies[function(*(U, H)[: len(arguments)])] = body
        return function(*arguments)

    def named(self, value: sp.Expr) -> sp.Symbol:
        return self.values.setdefault(value, sp.Symbol(self._free(f"ratio{len(self.values) + 1}")))

    def formula(self, value: sp.Expr, unit: float) -> Formula:
        """With definitions for an arithmetic whose rounding error is ``unit``."""
        functions = (Definition(head, body(unit)) for head, body in self.bodies.items())
        return Formula.of(value, [*functions, *(Definition(k, x) for x, k in self.values.items())])


@dataclass(frozen=True)
class Form:
    """It equals the formula under the ``assumptions``. Its accuracy depends on the ``sizes``."""

    value: sp.Expr
    assumptions: tuple[Boolean, ...]
    sizes: tuple[sp.Expr, ...]


@lru_cache(maxsize=4_096)
def length(expr: sp.Basic) -> int:
    return 1 + sum(map(length, expr.args))


def _rational(number: sp.Rational) -> Fraction:
    return Fraction(number.p, number.q)


def _is_extreme(value: Any) -> bool:
    return bool(value and abs(mp.mag(value)) > _EXTREME)


class _Expansion:
    """Called on an expression and an order, it gives a term. What is below ``small`` is split off.

    An argument that is 0 at the point is taken as very small. The form is only for its being 0 if
    it is ``exact``, which puts 0 in its place, or ``in_the_limit``, which takes the limit in each.
    """

    def __init__(
        self,
        point: Point,
        helpers: Helpers,
        small: float,
        exact: sp.Expr | None,
        in_the_limit: bool,
    ) -> None:
        self.point, self.helpers, self.small = point, helpers, small
        self.exact, self.in_the_limit = exact, in_the_limit
        self.vanishing: list[sp.Expr] = []
        self.sums = Sums()
        self.known: dict[tuple[sp.Expr, int], Term] = {}
        self.symbols: dict[sp.Expr, Term] = {}
        self.zeros: dict[Factor, int] = {}
        self.assumed: dict[Factor, None] = {}
        self.tests: list[Boolean] = []
        self.sizes: dict[Term, None] = {}
        self.texts: dict[Term, sp.Expr] = {}

    def opaque(self, expr: sp.Expr, value: Any, always: bool = False, **kind: Any) -> Term:
        if not (isinstance(value, mp.mpf | int) and mp.isfinite(value)):
            raise NoForm
        sign = -1 if value < 0 else 1
        new = Factor(mp.mpf(abs(value) or mp.eps), sign * expr, always, **kind)
        return Term(sign, ((self.sums.factors.setdefault(sign * expr, new), 1),))

    def argument(self, expr: sp.Expr, value: Fraction, low: float, high: float) -> Term:
        """An argument, or its distance from somewhere, whose range is from low to high."""
        self.vanishing += [expr] * (not value)
        if expr == self.exact:
            self.tests.append(relation(expr, "==", 0))
            return ZERO
        own = to_mp(value) or mp.mpf(10) ** -(_NOTHING * 5 ** len(self.zeros)) * (1 if high else -1)
        term = self.opaque(expr, own, low >= 0 or high <= 0)
        if not value:
            self.zeros[term.powers[0][0]] = 5 ** len(self.zeros)
        self.sizes[term] = None
        return term

    def start(self, value: sp.Expr, domain: Domain) -> None:
        """Measure each argument from 0, or from a nearby place at which something cancels."""
        for p in domain.parameters:
            own, roots = self.point[p.name], [sp.S.One, sp.S.NegativeOne]
            for node in sorted(value.atoms(sp.Add), key=sp.default_sort_key):
                rest, varying = node.as_independent(p.symbol, as_Add=True)
                if (slope := varying / p.symbol).is_Rational and slope and rest.is_polynomial():
                    roots.append(-rest / slope)
            roots += [sign * other for other in self.symbols for sign in (1, -1)]
            usable = (
                x for x in roots if x.free_symbols <= set(self.symbols) and not x.has(sp.pi, sp.E)
            )
            gaps = [(own - Evaluator(self.point, exact=True)(root), root) for root in usable]
            gap, root = min(gaps, key=lambda pair: abs(pair[0]))
            if abs(gap) < min(self.small, 0.01) * abs(own):
                ends = (p.low - root, p.high - root) if root.is_Rational else (-1, 1)
                step = self.argument(p.symbol - root, Fraction(gap), *ends)
                term = self.symbols[p.symbol] = self.sums.packed([self(root, 0), step])
                if step and len(term.powers) == 1 and (whole := term.powers[0][0]).terms:
                    whole.expr = p.symbol / sp.Rational(term.number)
                    whole.always |= p.low >= 0
            else:
                self.symbols[p.symbol] = self.argument(p.symbol, Fraction(own), p.low, p.high)

    def __call__(self, node: sp.Expr, order: int) -> Term:
        if (node, order) not in self.known:
            self.known[node, order] = self._expanded(node, order)
        return self.known[node, order]

    def _expanded(self, node: sp.Expr, order: int) -> Term:
        if node.is_Rational:
            return Term(_rational(node))
        if node in self.symbols:
            return self.symbols[node]
        if node.is_Add:
            return self._sum(node.args, order)
        if node.is_Mul:
            found = ONE
            for part in node.args:
                found *= self(part, order)
            return found
        if node.is_Pow:
            return self._power(node, order)
        if node is sp.E or isinstance(node, sp.exp):
            u = node.args[0] if node.args else sp.S.One
            return self._exp(self(u, order), self(u, 0), order)
        if isinstance(node, sp.log):
            return self._log(node.args[0], order)
        if isinstance(node, sp.Piecewise):
            for value, test in node.args:
                if holds(test, self.point):
                    self.tests.append(test)
                    return self(value, order)
                self.tests.append(sp.Not(test))
        if isinstance(node, sp.Min | sp.Max):
            best = (min if isinstance(node, sp.Min) else max)(
                node.args, key=lambda x: self(x, 0).value
            )
            for other in node.args:
                self._assume_sign(self(best - other, 0))
            return self(best, order)
        if type(node).__name__ in BY_HEAD:
            return self._function(node, order)
        return self.opaque(node, Evaluator(self.point)(node), node is sp.pi)

    def _sum(self, parts: Sequence[sp.Expr], order: int) -> Term:
        best, idle = [self(part, order) for part in parts], 0
        for higher in range(order, _MOST_ORDER + 1):
            if idle > 3 or not cancels(best):
                break
            try:
                terms = self.sums.opened(self(part, higher) for part in parts)
            except NoForm:
                break
            best, idle = (terms, 0) if 4 * size_of(terms) < size_of(best) else (best, idle + 1)
        return self.sums.packed(best)

    def _assume_sign(self, term: Term) -> None:
        self.assumed |= {factor: None for factor, power in term.powers if power % 2}

    def _root(self, term: Term, power: Fraction) -> Term:
        if power.denominator == 1 or (not term and power > 0):
            return term**power.numerator
        if term.number <= 0:
            raise NoForm
        self.assumed |= {factor: None for factor, _ in term.powers}
        powers = [(factor, own * power) for factor, own in term.powers]
        powers += [(own.powers[0][0], times * power) for own, times in self._primes(term.number)]
        return Term.of(1, powers)

    def _primes(self, number: Any) -> list[tuple[Term, int]]:
        found = sp.factorrat(sp.Rational(number), limit=100).items()
        return [
            (self.opaque(sp.Integer(k), int(k), True, is_number=True), int(times))
            for k, times in found
        ]

    def _relative(self, term: Term) -> tuple[Term, Term]:
        """(head, e) for head (1 + e), where e is small."""
        head = self.sums.head(term, self.small)
        return head, self.sums.total(term / head, -ONE) if head else ZERO

    def _absolute(self, term: Term) -> tuple[list[Term], Term]:
        """Some terms, and the small amount that is left."""
        if abs(term.value) < self.small:
            return [], term
        large = [own for own in self.sums.multiplied_out(term) if abs(own.value) >= self.small]
        for place, own in enumerate(large):
            head, share = self._relative(own)
            large[place] = head if abs((head * share).value) < self.small else own
        rest = self.sums.total(term, *(-own for own in large))
        return (large, rest) if abs(rest.value) < 2 * _NEAR else ([term], ZERO)

    def _series(self, series: Series, u: Term, brief: Term, order: int) -> Term:
        """The function of a small u. ``brief`` is u again, in as few terms as may be."""
        if not u:
            return ZERO
        self.sizes[brief] = None
        last = max(order - 1, 0)
        name, body = f"{series.name}{last + 1 if last else ''}", partial(remainder, series, last)
        call = self.helpers.call(name, body, self.written(brief))
        rest = self.opaque(call, series.remainder_at(last, u.value), series is not SIN)
        known = (u ** series.power(k) * series.coefficient(k) for k in range(last))
        return self.sums.packed([*known, u ** series.power(last) * rest])

    def _power(self, node: sp.Pow, order: int) -> Term:
        base = self(node.base, order)
        if node.exp.is_Integer:
            return base ** int(node.exp)
        if not base and self(node.exp, 0).number > 0:
            self.tests.append(relation(node.exp, ">", 0))
            return ZERO
        whole, rest = node.exp.as_coeff_Add()
        if order and whole.is_Integer and 0 < abs(whole) < _MOST_ORDER:
            # Powers that differ by a whole number then share one exponential.
            return self(node.base**rest, order) * base ** int(whole)
        if base.number < 0 and not node.exp.is_Rational:
            return self.opaque(node, Evaluator(self.point)(node))
        if not node.exp.is_Rational:
            u, brief = (self(node.exp, k) * self._log(node.base, k) for k in (order, 0))
            return self._exp(u, brief, order)
        power = _rational(node.exp)
        head, share = self._relative(base) if order else (base, ZERO)
        if share and order == 1 and power.denominator == 2:
            self.sizes[share] = None
            root = sp.sqrt(self.written(base / head))
            conjugate = self.opaque(1 + root, 1 + mp.sqrt(1 + share.value), True)
            rest = self.sums.packed([ONE, share / conjugate]) ** power.numerator
        else:
            u, brief = (self._series(LOG, share, share, k) * power for k in (order, 0))
            rest = self.sums.packed([ONE, self._series(EXP, u, brief, order)])
        return self._root(head, power) * rest

    def _vanishes(self, u: Term) -> bool:
        """Whether u is infinite in the limit, so that exp(-|u|) is 0."""
        if not (self.in_the_limit and mp.mag(u.value) > _NOTHING):
            return False
        for factor, _ in self._scaled(u).powers:
            if factor not in self.zeros:
                self.tests.append(relation(self.written(Term(1, ((factor, 1),))), ">", 0))
        return True

    def _exp(self, u: Term, brief: Term, order: int) -> Term:
        self.sizes[brief] = None
        if u.number < 0 and self._vanishes(u):
            return ZERO
        large, rest = self._absolute(u) if order else ([u], ZERO)
        found = self.sums.packed([ONE, self._series(EXP, rest, rest if large else brief, order)])
        for term in filter(None, large):
            unit = Term(1, term.powers)
            if (
                len(unit.powers) == 1
                and unit.powers[0][1] == 1
                and (base := unit.powers[0][0].power)
            ):
                found *= self._root(base, Fraction(term.number))
                continue
            if (key := ("exp", unit)) not in self.sums.factors:
                value = mp.exp(min(unit.value, mp.mpf(10) ** 30))
                self.sums.factors[key] = Factor(value, always=True, logarithm=unit)
            found *= Term(1, ((self.sums.factors[key], term.number),))
        return found

    def _plain_log(self, term: Term) -> Term:
        if len(term.powers) == 1 and term.number == 1 and (own := term.powers[0][0].logarithm):
            return Term(own.number * term.powers[0][1], own.powers)
        if self.in_the_limit and any(factor in self.zeros for factor, _ in term.powers):
            expr = sp.Dummy()
        else:
            expr = sp.log(self.written(term), evaluate=False)
        return self.opaque(expr, mp.log(term.value), power=term ** (1 if term.value > 1 else -1))

    def _log(self, argument: sp.Expr, order: int) -> Term:
        term = self(argument, order)
        if term.number <= 0:
            raise NoForm
        if abs(term.value - 1) < (max(self.small, 0.01) if order else _NEAR):
            u, brief = (
                self._sum([*sp.Add.make_args(argument), sp.S.NegativeOne], k) for k in (order, 0)
            )
            return self._series(LOG, u, brief, order)
        if not (order or _is_extreme(term.value)):
            return self._plain_log(term)
        head, share = self._relative(term)
        self.assumed |= {factor: None for factor, _ in head.powers}
        parts = [*((Term(1, ((f, 1),)), k) for f, k in head.powers), *self._primes(head.number)]
        logs = [self._plain_log(part) * times for part, times in parts if part.value != 1]
        return self.sums.packed([*logs, self._series(LOG, share, share, order)])

    def _called(self, name: str, *terms: Term) -> Term:
        function, self.sizes = FUNCTIONS[name], self.sizes | dict.fromkeys(terms)
        expr = function.build(*map(self.written, terms))
        return self.opaque(expr, function.value(*(term.value for term in terms)), name == "erfc")

    def _function(self, node: sp.Expr, order: int) -> Term:
        head, argument = type(node).__name__, node.args[-1]
        u, brief = self(argument, order), self(argument, 0)
        is_small = abs(u.value) < (max(self.small, 0.01) if order else 1e-20)
        if head == "Abs":
            self._assume_sign(u)
            return u if u.number > 0 else -u
        if head in _IN_EXP_AND_LOG and (order or is_small or abs(u.value) > _TAIL):
            self.sizes[brief] = None
            return self(_IN_EXP_AND_LOG[head](argument), order)
        if head == "erf" and is_small:
            return self._series(ERF, u, brief, order) * self(2 / sp.sqrt(sp.pi), 0)
        if head == "erf" and (order or self._vanishes(u)):
            return (
                self.sums.total(ONE, -self._erfc(u, order))
                if u.number > 0
                else self.sums.total(self._erfc(-u, order), -ONE)
            )
        if head == "erfc":
            return self(1 - sp.erf(argument), order) if is_small else self._erfc(u, order)
        if head == "sin" and is_small:
            return self._series(SIN, u, brief, order)
        if head in ("sin", "cos") and order:
            return self._wave(head, argument, order)
        if head == "uppergamma" and (u.value > _TAIL or self(node.args[0], 0).value < -1):
            shape = node.args[0]
            front = self(argument**shape, order) * self._exp(-u, -brief, order)
            return front * self._called("uppergamma_scaled", self(shape, 0), brief)
        return self._called(BY_HEAD[head].name, *(self(part, 0) for part in node.args))

    def _tail(self, u: Term) -> Term:
        """erfc; far out, with its exponential apart, so that a divisor can cancel it."""
        if u.value <= _TAIL:
            return self._called("erfc", u)
        self._assume_sign(u)
        scaled = self._called("uppergamma_scaled", Term(_HALF), u**2)
        return self._exp(-(u**2), -(u**2), 1) * u * scaled / self(sp.sqrt(sp.pi), 0)

    def _erfc(self, u: Term, order: int) -> Term:
        if u.number < 0 and (order or self._vanishes(u)):
            return self.sums.packed([Term(2), -self._erfc(-u, order)])
        if self._vanishes(u):
            return ZERO
        head, share = self._relative(u) if order else (u, ZERO)
        if not (step := head * share) or abs(step.value * u.value) > _NEAR:
            return self._tail(u)
        self.sizes[step] = None
        call = self.helpers.call("gaussian_mean", gaussian_mean, *map(self.written, (head, step)))
        mean = self.opaque(call, mp.exp(-((head.value + step.value / 2) ** 2)), True)
        return self.sums.packed([self._tail(head), step * mean * self(-2 / sp.sqrt(sp.pi), 0)])

    def _wave(self, head: str, argument: sp.Expr, order: int) -> Term:
        u, brief = self(argument, order), self(argument, 0)
        large, step = self._absolute(u)
        if large and step:
            sine, cosine = (self._called(name, self.sums.packed(large)) for name in ("sin", "cos"))
            first, second = (sine, cosine) if head == "sin" else (cosine, -sine)
            half, whole = (self._series(SIN, x, x, order) for x in (step * _HALF, step))
            return self.sums.packed([first, first * half**2 * -2, second * whole])
        if head == "cos" and abs(value := mp.cos(u.value)) > 0.9:
            sign, name = (1, sp.sin) if value > 0 else (-1, sp.cos)
            return self.sums.packed([ONE, self(name(argument / 2), order) ** 2 * -2]) * sign
        return self._called(head, brief)

    def _lead(self, factor: Factor) -> Term:
        """What a sum gives up to stay in range: its largest exponential, or its largest term."""
        scaled = [self._scaled(term) for term in factor.terms]
        largest, second, *_ = sorted(scaled, key=lambda term: -abs(term.value))
        is_whole = _is_extreme(largest.value) or any(f in self.zeros for f, _ in largest.powers)
        own = (
            (f, k)
            for f, k in largest.powers
            if f.logarithm or (is_whole and _is_extreme(f.value**2))
        )
        if (lead := Term.of(1, own)).powers:
            self.sizes[second / largest] = None
        return lead

    def _scaled(self, term: Term) -> Term:
        found = Term(term.number)
        for factor, power in term.powers:
            own = Term(1, ((factor, 1),))
            if factor.terms and factor.expr is None:
                if (key := ("scaled", factor)) not in self.sums.factors:
                    lead = self._lead(factor)
                    parts = (self.written(self._scaled(t) / lead) for t in factor.terms)
                    always = factor.always and all(f.always or k % 2 == 0 for f, k in lead.powers)
                    rest = Factor(factor.value / lead.value, sp.Add(*parts), always, power=lead)
                    self.sums.factors[key] = rest
                rest = self.sums.factors[key]
                own = Term.of(1, [(rest, 1), *(rest.power or ONE).powers])
                if power.denominator > 1:
                    self.assumed |= {f: None for f, _ in own.powers}
            found *= Term.of(1, ((f, k * power) for f, k in own.powers))
        return found

    def written(self, term: Term) -> sp.Expr:
        if term not in self.texts:
            self.texts[term] = self._written(self._scaled(term))
        return self.texts[term]

    def _written(self, term: Term) -> sp.Expr:
        if self.in_the_limit and sum(self.zeros.get(f, 0) * k for f, k in term.powers) > 0:
            return sp.S.Zero
        parts = [(f.expr, Fraction(k), f.value) for f, k in term.powers if not f.logarithm]
        if exponents := [f.logarithm * k for f, k in term.powers if f.logarithm]:
            total = self.sums.total(*exponents)
            self.sizes[total] = None
            value = Term(1, tuple((f, k) for f, k in term.powers if f.logarithm)).value
            parts.append((exp(self.written(total)), Fraction(1), value))
        return sp.Rational(term.number) * self._balanced(parts)

    def _balanced(self, parts: list[tuple[sp.Expr, Fraction, Any]]) -> sp.Expr:
        """The product, with a name for each ratio that must be taken first to stay in range."""
        pieces = []
        for expr, power, value in parts:
            times = min(max(int(abs(power)), 1), 6)
            pieces += [(mp.mag(value) * power / times, expr ** sp.Rational(power / times))] * times
        while len(pieces) > 2:
            pieces.sort(key=lambda piece: piece[0])
            rising, falling = (sum(max(side * size, 0) for size, _ in pieces) for side in (1, -1))
            (low, small), (high, large) = pieces[0], pieces[-1]
            if min(rising, falling) < 2 * _EXTREME or min(-low, high) < _EXTREME // 2:
                break
            pieces[0], pieces[-1:] = (low + high, self.helpers.named(small * large)), []
        return sp.Mul(*(expr for _, expr in pieces))

    def _sign(self, factor: Factor) -> sp.Expr:
        own = self._scaled(Term(1, ((factor, 1),))).powers
        return self.written(Term(1, tuple((f, k) for f, k in own if k % 2 and not f.always)))

    def form(self, value: sp.Expr) -> Form:
        written = self.written(self(value, 0))
        signs: dict[Factor, sp.Expr] = {}
        while waiting := [f for f in self.assumed if not f.always and f not in signs]:
            signs |= {f: self._sign(f) for f in waiting}
        tests = [relation(own, ">=", 0) for own in signs.values() if not own.is_nonnegative]
        tests += [relation(factor.expr, "==", 0) for factor in self.zeros if self.in_the_limit]
        own = [term for term in self.sizes if not all(f.logarithm for f, _ in term.powers)]
        sizes = [self.written(Term(1, term.powers)) for term in own]
        sizes = [-x if x.could_extract_minus_sign() else x for x in sizes]
        return Form(
            written,
            tuple(test for test in dict.fromkeys([*self.tests, *tests]) if test is not sp.true),
            tuple(x for x in dict.fromkeys(sizes) if not (x.is_number or x.has(sp.Dummy, sp.zoo))),
        )


def expanded(value: sp.Expr, domain: Domain, point: Point, helpers: Helpers) -> Iterator[Form]:
    """Forms for the neighbourhood of the point, with more and less of it taken as small."""
    ways: list[tuple[float, sp.Expr | None, bool]] = [(small, None, False) for small in _SMALL]
    before = helpers.work
    for place, way in enumerate(ways):
        # Where two forms were long to find, a third notion of small seldom repays its cost.
        if way[0] == _SMALL[-1] and helpers.work > before + _MUCH_WORK:
            continue
        expansion = _Expansion(point, helpers, *way)
        try:
            with mp.workdps(_DIGITS):
                expansion.start(value, domain)
                if not place and (zeros := expansion.vanishing):
                    ways += [*((_NEAR, zero, False) for zero in zeros[:3]), (_NEAR, None, True)]
                form = expansion.form(value)
        except (NoForm, NotComputable, ZeroDivisionError):
            continue
        finally:
            helpers.work += expansion.sums.work + 20
        parts = sp.Tuple(form.value, *form.assumptions)
        is_short = length(form.value) <= 1_500 + 4 * length(value)
        if is_short and not parts.has(sp.Dummy, sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I, sp.false):
            yield form
