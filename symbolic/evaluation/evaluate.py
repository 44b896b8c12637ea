"""The value of a formula in mpmath, by walking its tree.

This is the reference for generated code, so it shares no arithmetic with the code printers.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import cached_property, lru_cache, partial, reduce
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.core.relational import Relational

from ...errors import NotComputable, shorten
from ..core.algebra import COMPARE, substitute
from ..core.formula import Definition, Formula, hoisted, sums_depth
from ..core.functions import BY_HEAD
from .infinite_sums import extrapolated
from .multiple_sums import MultipleSums
from .quadrature import integral, kinks

Exact = int | Fraction
Point = Mapping[str, Any]
Meanings = Mapping[str, Callable[..., Any]]
_Compiled = Callable[["Evaluator", dict[str, Any]], Any]

MAX_WORK = 2_000_000
_MANY_CALLS = 200
MAX_INDEX = 200_000
# An infinite series ends after this many negligible terms in a row: more than any model's lag.
_QUIET_RUN = 30


@lru_cache(maxsize=4_096)
def _quotient(numerator: int, denominator: int, precision: int) -> Any:
    return mp.mpf(numerator) / denominator


def to_mp(value: Any) -> Any:
    is_ratio = type(value) is Fraction
    return _quotient(value.numerator, value.denominator, mp.mp.prec) if is_ratio else value


class TooCostly(NotComputable):
    """There may be a value, but it takes too much work."""


class Undefined(NotComputable):
    """None of the formula's cases holds, or it reads a list beyond its ends."""


class _Cancelled(NotComputable):
    """A divisor is lost in rounding. It may be 0, or more digits may show what it is."""


def _is_noise(total: Any, terms: Iterable[Any]) -> bool:
    is_rounded = isinstance(total, mp.mpf | mp.mpc) and mp.isfinite(total)
    return is_rounded and mp.mag(total) < max(map(mp.mag, map(to_mp, terms))) - mp.mp.prec + 12


class _Inexact(Exception):
    """Exact arithmetic met something that is not rational."""


def whole(value: Any) -> int:
    if type(value) is int:
        return value
    if abs(value) > MAX_INDEX or value != int(value):
        raise NotComputable(f"an index must be a whole number below {MAX_INDEX:,}")
    return int(value)


class Unevaluated(partial[Any]):
    """A meaning that is called with the evaluator, the bound indices, and its arguments as they
    are written. A mean needs that, to evaluate its argument once on each path."""


class Evaluator:
    """Evaluates expressions at one point, at the working precision of the moment.

    ``meanings`` gives functions that take the place of definitions of the same name. ``wanted``
    is the number of digits for which ``settle`` is raising the precision.
    """

    def __init__(
        self,
        point: Point,
        definitions: Iterable[Definition] = (),
        meanings: Meanings | None = None,
        exact: bool = False,
        wanted: int = 0,
    ) -> None:
        self.point, self.exact, self.wanted = point, exact, wanted
        self.definitions = {definition.name: definition for definition in definitions}
        self.meanings = dict(meanings or {})
        self.values = {name: value if exact else to_mp(value) for name, value in point.items()}
        self.results: dict[tuple[Any, ...], Any] = {}
        self.tables: dict[str, tuple[int, list[Any]]] = {}
        self.bodies: dict[str, _Compiled] = {}
        self.work = 0
        self.twin = self if exact else None

    def __call__(self, expr: sp.Basic, indices: dict[str, int] | None = None) -> Any:
        try:
            return _compile(expr)(self, indices or {})
        except ZeroDivisionError:
            raise NotComputable("the formula divides by zero at these values") from None
        except RecursionError:
            raise TooCostly("a definition refers to itself too deeply") from None

    @cached_property
    def multiple_sums(self) -> MultipleSums:
        # The exponentials of rows take most of the time. They only round, so fewer spare digits do.
        spare = min(max(mp.mp.dps - self.wanted, 0), 55) if self.wanted else 0
        return MultipleSums(self, self.definitions, self.spend, mp.mp.prec - spare * 12 // 5)

    @property
    def digits_of_a_limit(self) -> int:
        """For an integral or an extrapolation, where each digit costs many more terms. Each round
        of settling asks for only a few more."""
        spare = mp.mp.dps - self.wanted
        return int(self.wanted + spare // 3 - max(spare - 15, 0) // 4 if self.wanted else spare - 2)

    def spend(self, amount: int) -> None:
        self.work += amount
        if self.work > MAX_WORK:
            raise TooCostly(f"the formula takes more than {MAX_WORK:,} terms to evaluate")

    def symbol(self, name: str) -> Any:
        if name not in self.values:
            if name not in self.definitions:
                if name.isidentifier() or name not in self.meanings:
                    raise NotComputable(f"no value for {name}")
                # A symbol that is named by a whole quantity has a meaning with no arguments.
                return self.call(name, [])
            self.values[name] = _compile(self.definitions[name].body)(self, {})
        return self.values[name]

    def compare(self, test: _Compiled, bound: dict[str, Any]) -> bool:
        """Decide in exact arithmetic where possible: phi1 + phi2 = 1 must not hang on rounding."""
        if self.twin is None:
            self.twin = Evaluator(self.point, self.definitions.values(), self.meanings, exact=True)
        if all(type(value) in (int, Fraction) for value in bound.values()):
            try:
                return bool(test(self.twin, bound))
            except _Inexact:
                if self.exact:
                    raise
        return bool(test(self, bound))

    def call(self, name: str, arguments: list[Any]) -> Any:
        if self.exact:
            raise _Inexact
        if name in self.meanings:
            return self.meanings[name](*arguments)
        if name not in self.definitions:
            if name in BY_HEAD:
                return BY_HEAD[name].value(*arguments)
            if isinstance(self.point.get(name), tuple):
                if not 0 <= whole(arguments[0]) < len(self.point[name]):
                    raise Undefined(f"{name} has no entry {arguments[0]}")
                return to_mp(self.point[name][whole(arguments[0])])
            raise NotComputable(f"no value for {name}(...)")
        definition = self.definitions[name]
        if definition.first is not None:
            return self.term(definition, whole(arguments[0]))
        key = (name, *arguments)
        if key not in self.results:
            self.spend(1)
            bound = {v.name: a for v, a in zip(definition.variables, arguments, strict=True)}
            if not _compile(definition.requires)(self, bound):
                shown = ", ".join(mp.nstr(mp.mpf(a), 6) for a in arguments)
                raise NotComputable(f"the moment does not exist: {name}({shown}) is infinite")
            self.results[key] = self._body(definition)(self, bound)
        return self.results[key]

    def _body(self, function: Definition) -> _Compiled:
        """Once many values have been asked for, what they share is computed only once."""
        if len(self.results) < _MANY_CALLS or self.meanings:
            return _compile(function.body)
        if function.name not in self.bodies:
            self.bodies[function.name] = _compile((own := hoisted(function)).value)
            self.definitions |= {part.name: part for part in own.definitions}
        return self.bodies[function.name]

    def term(self, sequence: Definition, index: int) -> Any:
        if sequence.name not in self.tables:
            self.tables[sequence.name] = (whole(self(sequence.first)), [])
        first, table = self.tables[sequence.name]
        if index - first >= len(table):
            self.spend(index - first + 1 - len(table))
            body, variable = _compile(sequence.body), sequence.variables[0].name
            for n in range(first + len(table), index + 1):
                table.append(body(self, {variable: n}))
        return table[index - first] if index >= first else 0


def _power(evaluator: Evaluator, base: Any, exponent: Any) -> Any:
    if type(exponent) is int and abs(exponent) <= 64:
        if type(base) is int and (exponent < 0 or abs(base) > 10**9):
            base = Fraction(base) if evaluator.exact else mp.mpf(base)
        return base**exponent
    if evaluator.exact:
        raise _Inexact
    if abs(exponent) > 1e100 and abs(exponent * (base - 1)) > 1e100:
        raise NotComputable("an exponent is too large to represent")
    return (mp.mpf(base) if type(base) is int else base) ** exponent


def _added(terms: list[Any], shows_noise: Any) -> Any:
    total = reduce(operator.add, terms)
    # Of 1 + a - 1 + b, two precisions that both lose a would agree on b. So the loss is shown.
    if shows_noise and total and len(terms) > 2 and _is_noise(total, terms):
        return total + mp.eps * max(map(abs, terms))
    return total


def _compile_divisor(node: sp.Add) -> _Compiled:
    parts = [_compile(argument) for argument in node.args]

    def run(ev: Evaluator, bound: dict[str, Any]) -> Any:
        terms = [part(ev, bound) for part in parts]
        if _is_noise(total := reduce(operator.add, terms), terms):
            raise _Cancelled("the formula divides by zero at these values")
        return total

    return run


def _compile_power(node: sp.Pow) -> _Compiled:
    is_divisor = node.base.is_Add and node.exp.is_Rational and node.exp < 0
    base, exponent = (_compile_divisor if is_divisor else _compile)(node.base), _compile(node.exp)

    def run(ev: Evaluator, bound: dict[str, Any]) -> Any:
        power = exponent(ev, bound)
        # A factor that occurs zero times need not exist.
        return 1 if power == 0 else _power(ev, base(ev, bound), power)

    return run


def _compile_cases(node: sp.Piecewise) -> _Compiled:
    branches = [(_compile(value), _compile(condition)) for value, condition in node.args]

    def run(ev: Evaluator, bound: dict[str, Any]) -> Any:
        for value, condition in branches:
            if condition(ev, bound):
                return value(ev, bound)
        raise Undefined("none of the formula's cases holds at these values")

    return run


def _compile_series(node: sp.Sum | sp.Product) -> _Compiled:
    combine, neutral = (operator.add, 0) if isinstance(node, sp.Sum) else (operator.mul, 1)
    is_single_sum = isinstance(node, sp.Sum) and len(node.limits) == 1

    def loop(term: _Compiled, index: sp.Symbol, first: sp.Expr, last: sp.Expr) -> _Compiled:
        low, high = _compile(first), None if last is sp.oo else _compile(last)

        def run(ev: Evaluator, bound: dict[str, Any]) -> Any:
            start, result, quiet = whole(low(ev, bound)), neutral, 0
            if high is not None:
                indices = range(start, whole(high(ev, bound)) + 1)
                # A meaning may differ from call to call, so its values cannot be tabulated.
                if is_single_sum and not (ev.exact or ev.meanings):
                    found = ev.multiple_sums.value(node, bound, start, indices.stop - 1)
                    if found is not None:
                        return found
                ev.spend(max(indices.stop - start, 0))
                terms = (term(ev, {**bound, index.name: k}) for k in indices)
                return reduce(combine, terms, neutral)
            for k in range(start, MAX_INDEX):
                value = term(ev, {**bound, index.name: k})
                result = combine(result, value)
                scale = neutral or abs(result)
                quiet = quiet + 1 if abs(value - neutral) <= 64 * mp.eps * scale else 0
                if quiet > _QUIET_RUN:
                    return result
            raise NotComputable("an infinite series converges too slowly at these values")

        return run

    return reduce(lambda term, limit: loop(term, *limit), node.limits, _compile(node.function))


def _compile_endless_nest(node: sp.Sum) -> _Compiled:
    end = sp.Symbol("last index")
    partial_sum = _compile(substitute(node, {sp.oo: end}))

    def run(ev: Evaluator, bound: dict[str, Any]) -> Any:
        if ev.exact:
            raise _Inexact
        digits = ev.digits_of_a_limit
        with mp.workdps(2 * digits + 20):
            finer = Evaluator(ev.point, ev.definitions.values(), ev.meanings)
            sums = (partial_sum(finer, {**bound, end.name: n}) for n in range(8, 2_000, 4))
            return extrapolated(sums, digits)

    return run


def _compile_integral(node: sp.Integral) -> Callable[..., Any]:
    x, first, last = node.limits[0]
    is_iterated = isinstance(node.function, sp.Integral)
    body: Callable[..., Any] = _compile(node.function)
    high = (lambda ev, bound: mp.inf) if last is sp.oo else _compile(last)
    low, breaks = _compile(first), [_compile(own) for own in kinks(node.function, x)]

    def run(ev: Evaluator, bound: dict[str, Any], outer: list[Any] | None = None) -> Any:
        if ev.exact:
            raise _Inexact
        scales = [outer[-1] if outer else 0]

        def value(at: Any) -> Any:
            ev.spend(1)
            return body(ev, {**bound, x.name: at}, *[scales] * (is_iterated and not outer))

        ends, inside = (low(ev, bound), high(ev, bound)), [own(ev, bound) for own in breaks]
        return integral(value, *ends, inside, ev.digits_of_a_limit, scales)

    return run


def _compile_constant(node: sp.Basic) -> _Compiled:
    if node.is_Integer or node in (sp.true, sp.false):
        plain = int(node) if node.is_Integer else bool(node)
        return lambda ev, bound: plain
    if node.is_Rational:
        ratio = Fraction(node.p, node.q)
        return lambda ev, bound: ratio if ev.exact else to_mp(ratio)
    constants = {sp.pi: mp.pi, sp.E: mp.e, sp.I: mp.j}

    def run(ev: Evaluator, bound: dict[str, Any]) -> Any:
        if ev.exact:
            raise _Inexact
        if node not in constants:
            raise NotComputable(f"the formula has no finite value: {shorten(node)}")
        return +constants[node]

    return run


@lru_cache(maxsize=20_000)
def _compile(node: sp.Basic) -> _Compiled:
    if node.is_Symbol:
        name = node.name
        return lambda ev, bound: bound[name] if name in bound else ev.symbol(name)
    if node.is_Atom:
        return _compile_constant(node)
    if node.is_Pow:
        return _compile_power(node)
    if isinstance(node, sp.Piecewise):
        return _compile_cases(node)
    if isinstance(node, sp.Sum | sp.Product):
        inner = (x.limits[0][2] for x in node.function.atoms(sp.Sum))
        is_nest = isinstance(node, sp.Sum) and node.limits[0][2] is sp.oo and sp.oo in inner
        return (
            _compile_endless_nest(node)
            if is_nest and not node.has(sp.Product)
            else _compile_series(node)
        )
    if isinstance(node, sp.Integral):
        return _compile_integral(node)
    if isinstance(node, sp.Lambda):
        body, variable = _compile(node.expr), node.variables[0].name
        return lambda ev, bound: lambda value: body(ev, {**bound, variable: value})
    parts = [_compile(argument) for argument in node.args]
    if node.is_Add:
        return lambda ev, bound: _added(
            [part(ev, bound) for part in parts], ev.wanted and not bound
        )
    if node.is_Mul:
        return lambda ev, bound: reduce(operator.mul, [part(ev, bound) for part in parts])
    if isinstance(node, sp.And | sp.Or):
        join = all if isinstance(node, sp.And) else any
        return lambda ev, bound: join(part(ev, bound) for part in parts)
    if isinstance(node, Relational):
        compare = COMPARE[node.rel_op]

        def test(ev: Evaluator, bound: dict[str, Any]) -> Any:
            left, right = (real(part(ev, bound)) for part in parts)
            # exp(a) exp(-a) = 1 must hold, whichever way it is rounded.
            return compare(0, 0) if _is_noise(left - right, (left, right)) else compare(left, right)

        names = frozenset(symbol.name for symbol in node.free_symbols)

        def decided(ev: Evaluator, bound: dict[str, Any]) -> bool:
            if not names.isdisjoint(bound) or ev.meanings:
                return ev.compare(test, bound)
            if (test,) not in ev.results:
                ev.results[test,] = ev.compare(test, {})
            return bool(ev.results[test,])

        return decided
    head = type(node).__name__
    if (function := BY_HEAD.get(head)) and function.is_rational:
        return lambda ev, bound: function.value(*[real(part(ev, bound)) for part in parts])

    def call(ev: Evaluator, bound: dict[str, Any]) -> Any:
        if type(meaning := ev.meanings.get(head)) is Unevaluated and not ev.exact:
            return meaning(ev, bound, *node.args)
        return ev.call(head, [part(ev, bound) for part in parts])

    return call


def real(value: Any) -> Any:
    """Drop the rounding noise that conjugate roots leave; refuse a truly complex value."""
    if not isinstance(value, mp.mpc):
        return value
    if abs(value.imag) > mp.sqrt(mp.eps) * max(abs(value.real), 1):
        raise NotComputable("the formula is not real at these values")
    return value.real


def holds(condition: sp.Basic, point: Point, definitions: Iterable[Definition] = ()) -> bool:
    with mp.workdps(60):
        return bool(Evaluator(point, definitions)(condition))


def settle(compute: Callable[[], Any], digits: int, patience: int = 2_000) -> Any:
    """Raise the working precision until two runs agree to the digits asked for.

    A value that has only shrunk, up to ``patience`` digits, is rounding noise around an exact 0.
    """
    previous: Any = None
    for round_number in itertools.count():
        precision = digits + 15 + 40 * (2**round_number - 1)
        with mp.workdps(precision):
            try:
                value = compute()
            except _Cancelled:
                if precision > digits + patience:
                    raise
                continue
            if not mp.isfinite(value):
                raise NotComputable("the formula has no finite value here")
            if previous and value and abs(value - previous) <= abs(value) / 10 ** (digits + 2):
                return mp.mpf(real(value))
            if type(value) is int:
                return mp.mpf(value)
            # A first value that is not 0 may be noise or not; one more round will tell.
            if precision > digits + patience * (3 if value and not previous else 1):
                # Under a square root, noise shrinks half as fast.
                noise = abs(previous) / 10 ** (precision // 5) if previous else mp.eps**0.4
                if abs(value) < noise:
                    return mp.mpf(0)
                break
        previous = value or previous
    raise NotComputable(f"the value did not settle at {precision:,} digits of working precision")


def evaluate(formula: Formula, point: Point, digits: int = 50, patience: int = 2_000) -> Any:
    """The formula's value at an exact point, right to the digits asked for."""
    values = tuple(sorted(point.items()))
    if sums_depth(formula) > 1 and all(type(x) in (int, Fraction, tuple) for _, x in values):
        return _remembered(formula, values, digits, patience)
    return _evaluated(formula, values, digits, patience)


def _evaluated(formula: Formula, values: Any, digits: int, patience: int) -> Any:
    def compute() -> Any:
        return Evaluator(dict(values), formula.definitions, wanted=digits)(formula.value)

    return settle(compute, digits, patience)


# A document and the value printed under it ask for the same long sum.
_remembered = lru_cache(maxsize=8)(_evaluated)
