"""Means of exponentials of linear recursions, whose draws may follow any law.

The exponent is a sum over the draws, each with a loading, so its cumulants are sums too. Normal
draws need no sum: the covariances of the sequences hold all that they add.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import combinations_with_replacement

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.utilities.iterables import multiset_partitions

from ..core.algebra import cases, largest, relation, series, substitute
from ..core.formula import Definition
from ..core.quantities import t
from ..models.equations import ancestors
from ..models.laws import Law, NoClosedForm
from ..models.model_text import Draw, Equations, calls
from .arrangements import Constraints
from .linear_systems import Names
from .monomials import Exponential, Monomial
from .two_moments import TwoMoments

ZERO, ONE = sp.S.Zero, sp.S.One
MeanOf = Callable[[sp.Expr], sp.Expr]
CovarianceOf = Callable[[sp.Expr, sp.Expr], sp.Expr]
# Some draws from one law: each term's loading on one of them, its time, and their index's limits.
_Draws = tuple[Callable[[sp.Expr], sp.Expr], sp.Expr, tuple[sp.Expr, ...]]


def _normal(sd: int) -> Draw:
    return Draw(Law("Normal", (ZERO, sp.Integer(sd))), True)


def _cumulant(moments: Sequence[sp.Expr]) -> sp.Expr:
    """The highest, from the moments of order 0 and up of a law whose mass need not be 1."""
    found: list[sp.Expr] = []
    for n, moment in enumerate(moments[1:]):
        lower = (math.comb(n, k) * own * moments[n - k] for k, own in enumerate(found))
        found.append((moment - sp.Add(*lower)) / moments[0])
    return found[-1]


class AffineMoments(TwoMoments):
    def __init__(self, equations: Equations, names: Names) -> None:
        super().__init__(equations, names)
        self.written = equations
        self.others = {k: d.law for k, d in equations.draws.items() if d.law.family != "Normal"}
        still = dict.fromkeys(self.others, _normal(0))
        self.equations = replace(self.equations, draws=equations.draws | still)
        self._response, self._tilted = cache(self._new_response), cache(self._new_tilted)

    def logarithm(self, term: sp.Expr) -> sp.Expr | None:
        """For a term of a product of exponentials, the logarithm of its growth since time 0."""
        own = self.logarithms.get(getattr(term, "name", ""))
        return own(*term.args) if own else None

    def mean_of(self, term: sp.Expr) -> sp.Expr:
        return self.moment(term.func)(*term.args)

    def covariance(self, first: sp.Expr, second: sp.Expr, known: Constraints) -> sp.Expr:
        if self._other_draws([first, second]):
            raise NoClosedForm("a regression needs normal draws")
        return self._covariance(first, second, known)

    def _needed(self, terms: Iterable[sp.Expr]) -> set[str]:
        names = {term.name for term in terms}
        return names | ancestors(self.means.equations, names)

    def _other_draws(self, terms: Iterable[sp.Expr]) -> list[str]:
        needed = self._needed(terms)
        for name in needed & set(self.equations.chains):
            raise self.equations.blame(
                name, "the exponential of a recursion is not derived under regimes"
            )
        return sorted(needed & set(self.others))

    def _new_response(self, cause: str | sp.Expr) -> TwoMoments:
        """The recursions about their means, moved only by draws of one name with variance 1, or
        only by a 1 in one term of the past."""
        found = self.written
        draws = {name: _normal(name == cause) for name in found.draws}
        past = {sp.Function(k)(-lag): ZERO for k in found.sequences for lag in range(self._lags)}
        own = TwoMoments(replace(found, draws=draws), self.names)
        still = own._centred(self.linear).equations
        starts = still.starts | past | ({} if isinstance(cause, str) else {cause: ONE})
        return TwoMoments(replace(still, starts=starts), self.names)

    @property
    def _lags(self) -> int:
        terms = calls(sp.Tuple(*self.equations.updates.values()), self.equations.numbers)
        return int(max([1, *(t - term.args[0] for term in terms)]))

    @cached_property
    def linear(self) -> set[str]:
        """The sequences that are linear in the draws."""
        found = set(self.equations.draws)
        for name, body in self.equations.updates.items():
            try:
                self.expander.linear(body)
            except NoClosedForm:
                continue
            found.add(name)
        return {name for name in found if ancestors(self.equations, [name]) <= found}

    def _new_tilted(self, name: str, power: int) -> sp.FunctionClass:
        """E[e^power exp(u e)] for a draw less its mean, as a function of u and of the time."""
        law, (u, time) = self.others[name], self.names.two_times
        if law.outcomes:
            centred = ((x - law.mean, p) for x, p in law.outcomes)
            body, exists = sp.Add(*(p * x**power * sp.exp(u * x) for x, p in centred)), sp.true
        elif law.family in ("LogNormal", "Moments"):
            raise self.equations.blame(
                name,
                f"the quantity needs an exponential moment, which {law.family} does not give",
            )
        else:
            body, exists = law.tilted(power, u)
            if law.family == "Uniform":
                body = cases([(law.tilted(power, ZERO)[0], relation(u, "==", 0)), (body, True)])
        head = sp.Function(self.names.new("M"))(u, time)
        at_time = partial(substitute, values={t: time})
        self.names.definitions.append(Definition(head, at_time(body), requires=at_time(exists)))
        return head.func

    def _draws(self, name: str, terms: Sequence[sp.Expr], known: Constraints) -> Iterator[_Draws]:
        """Those from time 1 on; and those before, which a stationary start remembers."""
        index, draw = self.names.sum_index(len(known.symbols) + 1), sp.Function(name)

        def response(term: sp.Expr, time: sp.Expr, since: sp.Expr) -> sp.Expr:
            later = self._response(name).moment(draw, term.func)(since, time)
            return cases([(later, relation(since, "<=", time)), (0, True)])

        last = largest(term.args[0] for term in terms)
        yield (lambda term: response(term, term.args[0], index)), index, (index, ONE, last)
        needed, found = self._needed(terms), self.equations
        read = calls(sp.Tuple(*(found.updates.get(k, 0) for k in needed)), needed)
        remembered = {x.func(-lag) for x in read for lag in range(t - x.args[0])}
        remembered |= {x.func(0) for x in terms if not known.imply(x.args[0] - 1)}
        past = [
            z
            for z in sorted(remembered - set(found.starts), key=str)
            if name in (own := self._needed([z]))
            and not any(x.name in own - {name} for x in found.starts)
        ]

        def through_the_past(term: sp.Expr) -> sp.Expr:
            carried = (self._response(z).moment(term.func)(*term.args) for z in past)
            moved = (response(z, index + 1 + z.args[0], ONE) for z in past)
            return sp.Add(*map(sp.Mul, carried, moved))

        if past:
            yield through_the_past, ZERO, (index, ZERO, sp.oo)

    def _parts(self, monomial: Monomial) -> tuple[sp.Expr, dict[sp.Expr, sp.Expr], list[sp.Expr]]:
        """A constant, the multiple of each term in the exponent, and the other factors."""
        scale, exponent, factors = ONE, dict[sp.Expr, sp.Expr](), list[sp.Expr]()
        for base, power in sorted(monomial, key=sp.default_sort_key):
            if isinstance(base, Exponential):
                exponent[base.args[0]] = power
            elif own := self.logarithm(base):
                exponent[own] = power
                scale *= self.equations.starts[base.func(0)] ** power
            elif isinstance(base, AppliedUndef) and power.is_Integer and power > 0:
                factors += [base] * power
            else:
                raise NoClosedForm(
                    "the quantity is not a polynomial in the sequences and their exponentials"
                )
        return scale, exponent, factors

    def mean(
        self,
        monomial: Monomial,
        known: Constraints,
        given: tuple[MeanOf, CovarianceOf] | None = None,
    ) -> sp.Expr:
        """Under the law that the exponential tilts, a product's mean is a sum over the partitions
        of its factors, of products of cumulants. ``given`` has conditional normal moments."""
        scale, exponent, factors = self._parts(monomial)
        terms = [*exponent, *factors]
        others = self._other_draws(terms)
        for name in sorted(self._needed(terms) - self.linear):
            problem = f"{name} is not linear in the draws; a study can simulate it"
            raise self.equations.blame(name, problem, NoClosedForm)
        has_normal = not self._needed(terms) & set(self.equations.draws) <= set(others)
        mean_of, covariance = given or (
            self.mean_of,
            lambda a, b: self._covariance(a, b, known) if has_normal else ZERO,
        )
        draws = [(name, *own) for name in others for own in self._draws(name, terms, known)]

        def tilt(term: sp.Expr) -> sp.Expr:
            return sp.Add(*(k * covariance(term, x) for x, k in exponent.items()))

        def moments(name: str, loading: MeanOf, time: sp.Expr, order: int) -> list[sp.Expr]:
            rate = sp.Add(*(k * loading(x) for x, k in exponent.items()))
            return [self._tilted(name, power)(rate, time) for power in range(order + 1)]

        def cumulant(own: Sequence[sp.Expr]) -> sp.Expr:
            found = (
                mean_of(own[0]) + tilt(own[0])
                if not own[1:]
                else covariance(*own)
                if not own[2:]
                else ZERO
            )
            for name, loading, time, limits in draws:
                each = sp.Mul(*map(loading, own)) * _cumulant(
                    moments(name, loading, time, len(own))
                )
                found += series(sp.Sum, each, *limits)
            return found

        masses = (
            series(sp.Product, moments(name, loading, time, 0)[0], *limits)
            for name, loading, time, limits in draws
        )
        pairs = combinations_with_replacement(exponent, 2)
        spread = (exponent[a] * exponent[b] * covariance(a, b) / (1 + (a == b)) for a, b in pairs)
        normal = sp.exp(sp.Add(*(k * mean_of(x) for x, k in exponent.items()), *spread))
        partitions = multiset_partitions(len(factors)) if factors else [[]]
        joint = (
            sp.Mul(*(cumulant([factors[k] for k in block]) for block in own)) for own in partitions
        )
        return scale * normal * sp.Mul(*(masses if exponent else ())) * sp.Add(*joint)

    def growth(self, monomial: Monomial, unstable: str) -> sp.Expr:
        """The factor by which its mean grows each period in the long run, if all its times do.

        Each draw then has the loading that a lasting change of 1 in it would give.
        """
        _, exponent, _ = self._parts(monomial)
        found = self.equations
        steps = sp.S.Zero
        for term, multiple in exponent.items():
            step = sp.expand(found.updates.get(term.name, term.func(t)) - term.func(t - 1))
            steps += 0 if calls(step, [term.name]) else multiple * step
        needed = self._needed(calls(steps, found.numbers))
        updates = [name for name in found.updates if name in needed]
        laws = {name: draw.law for name, draw in self.written.draws.items() if name in needed}
        level = {name: sp.Dummy() for name in needed}

        def lasting(expr: sp.Expr) -> sp.Expr:
            return expr.xreplace({x: level[x.name] for x in calls(expr, needed)})

        bodies = sp.Tuple(steps, *(found.updates[name] for name in updates))
        if lasting(bodies).has(t) or any(sp.Tuple(*law.parameters).has(t) for law in laws.values()):
            raise NoClosedForm("no infinite sum is derived where the model varies with time")
        for name in updates:
            (own,) = self.expander(sp.Function(name)(t))
            self.means.from_start(own).limit(own, unstable)
        balance = [lasting(found.updates[name]) - level[name] for name in updates]
        (levels,) = sp.linsolve(balance, [level[name] for name in updates]) if updates else [()]
        steps = lasting(steps).xreplace(
            dict(zip((level[name] for name in updates), levels, strict=True))
        )
        rate = sp.exp(
            sp.factor(steps.xreplace({level[name]: law.mean for name, law in laws.items()}))
        )
        for name, law in laws.items():
            loading = sp.factor(steps.diff(level[name]))
            rate *= (
                self._tilted(name, 0)(loading, ONE)
                if name in self.others
                else law.tilted(0, loading)[0]
            )
        return sp.powsimp(rate)
