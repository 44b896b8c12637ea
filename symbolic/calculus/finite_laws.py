"""Condition on the regimes and discrete draws: on how often each occurs, or on each in turn."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from ..core.algebra import cases, largest, relation, series, smallest, substitute
from ..core.quantities import t
from ..models.laws import Law, NoClosedForm
from ..models.model_text import Equations, calls
from .in_draws import InDraws, raised
from .known_laws import logarithm
from .linear_systems import Names
from .monomials import Expander, collected

MAX_PATHS, MAX_COUNTED_OUTCOMES = 3_000, 5
Laws = dict[sp.Expr, Law]
# Takes a quantity in independent draws, and their laws.
Leaf = Callable[[sp.Expr, Laws], sp.Expr]
# The chance that a chain's term has a value.
RegimeChance = Callable[[sp.Expr, int], sp.Expr]


def _drawn(term: sp.Expr, case: int) -> sp.Symbol:
    """Stands for a continuous draw, or a total of them, in one case of the discrete ones."""
    return sp.Symbol(f"{term} drawn {case}")


def _totals(expr: sp.Basic, equations: Equations) -> list[sp.Expr]:
    """The outermost sums, products and single terms that hold a yearly draw or a regime."""
    yearly = {*equations.chains, *(k for k, d in equations.draws.items() if d.is_yearly)}
    if not calls(expr, yearly):
        return []
    if isinstance(expr, sp.Sum | sp.Product) or getattr(expr, "name", "") in yearly:
        return [expr]
    return list(dict.fromkeys(x for part in expr.args for x in _totals(part, equations)))


@dataclass(frozen=True)
class Counts:
    """A quantity that depends on the periods only through sums and products of like terms.

    Their order is then of no account. A case is one outcome of each discrete draw, in one regime.
    """

    body: sp.Expr
    equations: Equations
    # The term of each sum or product, at time t.
    terms: dict[sp.Expr, sp.Expr]
    first: sp.Expr
    last: sp.Expr

    @staticmethod
    def of(body: sp.Expr, equations: Equations) -> Counts | None:
        terms, spans = {}, set()
        for node in _totals(body, equations):
            is_total = isinstance(node, sp.Sum | sp.Product)
            index, *span = node.limits[0] if is_total else (t, *node.args * 2)
            term = node.function if is_total else node.func(t)
            own = {x: sp.Symbol(x.name) for x in calls(term, equations.sequences)}
            yearly = (x for x in own if x.name not in equations.timeless and x.args != (0,))
            if any(x.args != (index,) for x in yearly) or term.xreplace(own).has(index):
                return None
            if is_total and (term.has(sp.Sum, sp.Product) or (index != t and term.has(t))):
                return None
            terms[node] = term.xreplace({index: t})
            spans.add(tuple(span))
        if len(spans) > 1 or calls(body, equations.updates):
            return None
        found = Counts(body, equations, terms, *(spans.pop() if spans else (sp.S.One,) * 2))
        return found if found._is_countable() else None

    @property
    def _laws(self) -> Laws:
        drawn = calls(sp.Tuple(*self.terms.values()), self.equations.draws)
        return {x: d.law for x in drawn if (d := self.equations.draws[x.name]).is_yearly}

    @property
    def _regimes(self) -> list[sp.Expr]:
        parameters = (p for law in self._laws.values() for p in law.parameters)
        return calls(sp.Tuple(*self.terms.values(), *parameters), self.equations.chains)

    def _is_countable(self) -> bool:
        laws, regimes = self._laws, self._regimes
        sizes = [len(self.equations.chains[x.name].transitions) for x in regimes]
        is_single = self.first == self.last
        if any(x.args != (t,) for x in (*regimes, *calls(sp.Tuple(*laws), self.equations.draws))):
            return False
        started = {term.name for term in self.equations.starts}
        if started & {x.name for x in laws} and not (self.first.is_Integer and self.first > 0):
            return False
        if is_single:
            return len(sizes) <= 1
        held = dict.fromkeys(regimes, sp.Dummy())
        varies = any(p.xreplace(held).has(t) for law in laws.values() for p in law.parameters)
        outcomes = math.prod(len(law.outcomes) or 1 for law in laws.values())
        return not varies and sizes in ([], [2]) and outcomes <= MAX_COUNTED_OUTCOMES

    def _cases(self, regime: dict[sp.Expr, int]) -> list[tuple[sp.Expr, dict[sp.Expr, sp.Expr]]]:
        """The chance of each case within a regime, and the values that it gives."""
        laws = {x: law.at(regime).at({t: self.first}) for x, law in self._laws.items()}
        listed = {x: law.outcomes for x, law in laws.items() if law.outcomes}
        return [
            (
                sp.Mul(*(chance for _, chance in own)),
                {**regime, **{x: value for x, (value, _) in zip(listed, own, strict=True)}},
            )
            for own in itertools.product(*listed.values())
        ]

    def _given(self, counted: list[tuple[sp.Expr, dict[sp.Expr, sp.Expr]]]) -> tuple[sp.Expr, Laws]:
        """The quantity when each case occurs so many times."""
        laws, parts = dict[sp.Expr, Law](), {node: list[sp.Expr]() for node in self.terms}
        for case, (count, values) in enumerate(counted):
            open_laws = {x: law for x, law in self._laws.items() if x not in values}
            drawn = {x: _drawn(x, case) for x in open_laws}
            for x, law in open_laws.items() if count != 0 else ():
                laws[drawn[x]] = law.at(values).at({t: self.first}).total_of(count)
            for node, term in self.terms.items() if count != 0 else ():
                own = substitute(term, values | drawn)
                parts[node].append(_repeated(node, own, count, set(drawn.values())))
        joined = {
            k: (sp.Mul if isinstance(k, sp.Product) else sp.Add)(*x) for k, x in parts.items()
        }
        return substitute(self.body, joined), laws

    def mean(self, leaf: Leaf, count: sp.Expr, names: Names, chance: RegimeChance) -> sp.Expr:
        """``count`` is the number of periods."""
        Counted = list[tuple[sp.Expr, dict[sp.Expr, sp.Expr]]]  # noqa: N806

        def shared_out(groups: list[tuple[sp.Expr, Counted]], counted: Counted) -> sp.Expr:
            """The multinomial sum over the cases of each regime."""
            if not groups:
                return leaf(*self._given(counted))
            (left, ((weight, values), *others)), *later = groups
            if not others:
                return weight**left * shared_out(later, [*counted, (left, values)])

            def term(k: sp.Expr) -> sp.Expr:
                inner = shared_out([(left - k, others), *later], [*counted, (k, values)])
                return sp.binomial(left, k, evaluate=count == 1) * weight**k * inner

            return _summed(term, left, names, count == 1)

        if not self._regimes:
            return shared_out([(count, self._cases({}))], [])
        (regime,) = self._regimes
        matrix = self.equations.chains[regime.name].transitions
        every = [self._cases({regime: k}) for k in range(1, len(matrix) + 1)]
        opening = [chance(regime.func(self.first), k) for k in range(1, len(matrix) + 1)]
        if count == 1:
            pairs = zip(opening, every, strict=True)
            return sp.Add(*(p * shared_out([(count, own)], []) for p, own in pairs))

        def term(k: sp.Expr) -> sp.Expr:
            weight = names.constant("w", _sojourn(matrix, opening, k, count - k, names))
            return weight * shared_out([(k, every[0]), (count - k, every[1])], [])

        return _summed(term, count, names, False)


def _summed(term: Callable[[sp.Expr], sp.Expr], last: sp.Expr, names: Names, out: bool) -> sp.Expr:
    """The sum from 0, written ``out`` or not."""
    if out:
        return sp.Add(*(term(sp.Integer(k)) for k in range(last + 1)))
    names.times.add(index := sp.Symbol(names.new("k")))
    return series(sp.Sum, term(index), index, sp.S.Zero, last)


def _repeated(node: sp.Expr, term: sp.Expr, count: sp.Expr, totals: set[sp.Symbol]) -> sp.Expr:
    """The sum or product of so many like terms, in the totals of their continuous draws."""
    is_product = isinstance(node, sp.Product)
    if count == 1 or not term.free_symbols & totals:
        return raised(term, count) if is_product else term * count
    outside, inside = term.as_independent(*totals, as_Add=not is_product)
    expander = Expander(totals.__contains__)
    constant, multiples = expander.linear(logarithm(inside) if is_product else inside)
    linear = count * constant + sp.Add(*(a * x for x, a in multiples.items()))
    return raised(outside, count) * sp.exp(linear) if is_product else outside * count + linear


def _sojourn(
    matrix: tuple[tuple[sp.Expr, ...], ...],
    opening: list[sp.Expr],
    first: sp.Expr,
    second: sp.Expr,
    names: Names,
) -> sp.Expr:
    """The chance of so many periods in each of two regimes, by the number of spells in the first.

    k periods fall into a spells in binomial(k - 1, a - 1) ways.
    """
    ((stay, leave), (back, remain)), a, terms = matrix, sp.Symbol(names.new("a")), []
    for opens, closes in itertools.product((0, 1), repeat=2):
        b = a + (extra := opens + closes - 1)
        ways = sp.binomial(first - 1, a - 1) * sp.binomial(second - 1, b - 1)
        moves = leave ** (a - 1 + closes) * back ** (b - closes)
        term = ways * moves * stay ** (first - a) * remain ** (second - b)
        ends = largest([sp.S.One, sp.S(1 - extra)]), smallest([first, second - extra])
        terms.append(opening[opens] * series(sp.Sum, term, a, *ends))
    return cases(
        [
            (1, relation(first + second, "==", 0)),
            (opening[1] * remain ** (second - 1), relation(first, "==", 0)),
            (opening[0] * stay ** (first - 1), relation(second, "==", 0)),
            (sp.Add(*terms), True),
        ]
    )


def over_paths(body: sp.Expr, in_draws: InDraws, leaf: Leaf, chance: RegimeChance) -> sp.Expr:
    """At numbered times, period by period. Paths that leave the same quantity are merged."""
    equations, laws = in_draws.equations, dict[sp.Expr, Law]()
    body = in_draws.at_numbered_times(body)
    draws = {
        x: draw.law.at({t: x.args[0]})
        for x in calls(body, equations.draws)
        if (draw := equations.draws[x.name]).is_yearly
    }
    parameters = (p for law in draws.values() for p in law.parameters)
    regimes = calls(sp.Tuple(body, *parameters), equations.chains)
    times = [int(x.args[0]) for x in (*draws, *regimes)] or [0]
    chains = sorted({x.name for x in regimes})
    # A state is what is left of the quantity, with the latest regime of each chain.
    states: dict[tuple[sp.Expr, tuple[int, ...]], sp.Expr] = {(body, (0,) * len(chains)): sp.S.One}
    periods = range(min(times), max(times) + 1)
    paths = math.prod(len(equations.chains[name].transitions) for name in chains) ** len(periods)
    if paths * math.prod(len(law.outcomes) or 1 for law in draws.values()) > MAX_PATHS:
        raise NoClosedForm(f"the draws must be listed, and have over {MAX_PATHS:,} paths")
    for time in periods:
        present = [sp.Function(name)(time) for name in chains]
        for place, term in enumerate(present):
            matrix = equations.chains[term.name].transitions
            rows = {0: [chance(term, k) for k in range(1, len(matrix) + 1)]}
            rows |= dict(enumerate(map(list, matrix), 1))
            states = collected(
                ((substitute(left, {term: k}), (*now[:place], k, *now[place + 1 :])), weight * p)
                for (left, now), weight in states.items()
                for k, p in enumerate(rows[now[place]], 1)
            )
        for x in (x for x in draws if x.args[0] == time):
            later = []
            for (left, now), weight in states.items():
                law = draws[x].at(dict(zip(present, now, strict=True)))
                if not (options := law.outcomes):
                    options = [(_drawn(x, int("".join(map(str, (0, *now))))), sp.S.One)]
                    laws[options[0][0]] = law
                later += [((substitute(left, {x: a}), now), weight * p) for a, p in options]
            states = collected(later)
    merged = collected((left, weight) for (left, _), weight in states.items())
    return sp.Add(*(weight * leaf(left, laws) for left, weight in merged.items()))
