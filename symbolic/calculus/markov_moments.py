"""Means of polynomials in a model's sequences, one period at a time.

Put a period's updates into a monomial of the state, and average over that period's draws. The
monomials that arise form a linear system, if they are finitely many.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import reduce

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ... import progress
from ...errors import InputError
from ..core.algebra import Case, cases, rewrite, substitute
from ..core.quantities import t
from ..models.equations import ancestors
from ..models.laws import Law, NoClosedForm
from ..models.model_text import Equations, calls
from .arrangements import Constraints, arrangements
from .draw_means import law_mean
from .linear_systems import Names, System, is_stable
from .monomials import (
    ONE,
    Expander,
    Exponential,
    Indicator,
    Monomial,
    Polynomial,
    collected,
    expression,
    product,
)

MAX_MONOMIALS, MAX_ORDERINGS = 300, 24
# A gap of up to this many periods is stepped through, and needs no system.
_SHORT_GAP = 2
Rows = dict[Monomial, Polynomial]


class NotClosed(NoClosedForm):
    """The monomials of a quantity are infinitely many."""


def _scaled(polynomial: Polynomial, factor: sp.Expr) -> Iterable[tuple[Monomial, sp.Expr]]:
    return ((monomial, factor * coefficient) for monomial, coefficient in polynomial.items())


def _moved(monomial: Monomial, old: sp.Expr, new: sp.Expr) -> Monomial:
    return frozenset((base.xreplace({old: new}), power) for base, power in monomial)


class MarkovMoments:
    """The model may have no draw for all time, and no lifetime: those must be given values first.

    With ``in_closed_form`` a mean is closed where it can be, and ``apart`` collects the pairs of
    rates that it needs to differ. Otherwise it is a term of a recurrence.
    """

    def __init__(self, equations: Equations, names: Names) -> None:
        self.equations, self.names = equations, names
        self.in_closed_form = True
        self.apart: set[frozenset[sp.Expr]] = set()
        self.expander = Expander(self.is_term)
        self.conditions: list[Boolean] = []
        self.rows: Rows = {}
        self._from_start, self._responses = System(names), dict[Monomial, System]()
        self._later: dict[Hashable, System] = {}
        self._resolved: dict[sp.Expr, sp.Expr] = {}

    def is_term(self, node: sp.Basic) -> bool:
        is_call = isinstance(node, AppliedUndef) and node.name in self.equations.numbers
        return is_call or isinstance(node, Indicator)

    def is_recursive(self, name: str) -> bool:
        return name in ancestors(self.equations, [name])

    def _changes_with_time(self, node: sp.Basic) -> bool:
        """Whether it is a choice between random terms that is not itself random."""
        is_random = self.expander.is_random
        is_certain = node.is_Piecewise and not any(is_random(x.cond) for x in node.args)
        return bool(is_certain and is_random(node))

    def polynomial(self, expr: sp.Expr) -> Polynomial:
        """With a function of a regime written as a sum over the regimes."""
        for node in (x for x in sp.preorder_traversal(expr) if self._changes_with_time(x)):
            weights = [cases((int(x is y), y.cond) for y in node.args) for x in node.args]
            parts = (self.polynomial(substitute(expr, {node: x.expr})) for x in node.args)
            return collected(pair for own in map(_scaled, parts, weights) for pair in own)
        bare = expr.xreplace(dict.fromkeys(expr.atoms(Indicator), sp.Dummy()))
        for term in calls(bare, self.equations.chains)[:1]:
            regimes = range(1, len(self.equations.chains[term.name].transitions) + 1)
            parts = (
                product(
                    self.expander(Indicator(term, k)), self.polynomial(substitute(expr, {term: k}))
                )
                for k in regimes
            )
            return collected(pair for part in parts for pair in part.items())
        return self.expander(expr)

    def _in_draws(self, expr: sp.Expr) -> sp.Expr:
        """With each update at time t put in, which leaves that period's draws and the past."""
        for name, body in self.equations.updates.items():
            if (head := sp.Function(name)(t)) not in self._resolved:
                self._resolved[head] = substitute(body, self._resolved)
        return substitute(expr, self._resolved)

    def _over_regimes(self, expr: sp.Expr, laws: dict[sp.Expr, Law], regime: sp.Expr) -> Polynomial:
        """A term whose mean is the same in every regime needs no indicator of the one before."""
        matrix = self.equations.chains[regime.name].transitions
        given = [
            self._averaged(substitute(expr, own), {x: law.at(own) for x, law in laws.items()})
            for own in ({regime: k} for k in range(1, len(matrix) + 1))
        ]
        parts: list[tuple[Monomial, sp.Expr]] = []
        for monomial in dict.fromkeys(m for polynomial in given for m in polynomial):
            means = [polynomial.get(monomial, sp.S.Zero) for polynomial in given]
            weights = (
                Indicator(regime.func(t - 1), k) * sp.Add(*map(sp.Mul, row, means))
                for k, row in enumerate(matrix, 1)
            )
            mean = means[0] if len(set(means)) == 1 else sp.Add(*weights)
            parts += product({monomial: sp.S.One}, self.expander(mean)).items()
        return collected(parts)

    def _averaged(self, expr: sp.Expr, laws: dict[sp.Expr, Law]) -> Polynomial:
        """Over the regimes and the draws of period t."""
        present = sp.Tuple(expr, *(p for law in laws.values() for p in law.parameters))
        for term in [c for c in calls(present, self.equations.chains) if c.args == (t,)][:1]:
            return self._over_regimes(expr, laws, term)
        for draw in [draw for draw, law in laws.items() if law.outcomes][:1]:
            others = {other: law for other, law in laws.items() if other != draw}
            return collected(
                pair
                for value, chance in laws[draw].outcomes
                for pair in _scaled(self._averaged(substitute(expr, {draw: value}), others), chance)
            )
        centred = {x: x + law.mean for x, law in laws.items() if law.family != "LogNormal"}
        parts = []
        for monomial, coefficient in self.polynomial(substitute(expr, centred)).items():
            for draw, law in laws.items():
                if own_factors := [pair for pair in monomial if pair[0].has(draw)]:
                    try:
                        coefficient *= law_mean(law, own_factors, self.names)
                    except NoClosedForm as error:
                        raise NoClosedForm(
                            str(self.equations.blame(draw.name, str(error)))
                        ) from None
                    monomial = monomial.difference(own_factors)
            parts.append((monomial, coefficient))
        return collected(parts)

    def loop_of(self, name: str) -> set[str]:
        """The sequences that it both uses and feeds."""
        used = ancestors(self.equations, [name])
        return {k for k in used if name in ancestors(self.equations, [k])}

    def check_linear(self, names: Iterable[str]) -> None:
        """Each recursion on which they depend must be linear in what it feeds."""
        for name in sorted(ancestors(self.equations, names) & set(self.equations.updates)):
            body, scale = self.equations.updates[name], sp.Dummy()
            fed = body.xreplace({term: scale * term for term in calls(body, self.loop_of(name))})
            try:
                for branch in [p.expr for p in fed.args] if fed.is_Piecewise else [fed]:
                    Expander(scale.__eq__).linear(branch)
            except NoClosedForm:
                problem = (
                    f"{name} is not linear in its own past, so its moments have no closed form; "
                    "a study can still simulate it"
                )
                raise NoClosedForm(str(self.equations.blame(name, problem))) from None

    def _check_closes(self, monomial: Monomial) -> None:
        """An exponential of a recursion must not change, and nor may a power gain in degree."""
        for base, power in monomial:
            (name,) = {call.name for call in base.atoms(AppliedUndef)}
            if name not in self.equations.updates or not self.is_recursive(name):
                continue
            body, before = self.equations.updates[name], sp.Function(name)(t - 1)
            loop = self.loop_of(name)
            only_adds = not calls(sp.expand(body - before), loop)
            only_scales = not calls(sp.cancel(body / before), loop)
            is_power = isinstance(base, AppliedUndef)
            if not (
                only_adds
                if isinstance(base, Exponential)
                else is_power and (only_scales or (power.is_Integer and power > 0))
            ):
                problem = f"the quantity is not a polynomial in the recursion {name}"
                raise NotClosed(str(self.equations.blame(name, problem)))
            factors = {x.name for x in calls(body.diff(before), self.equations.numbers)} - loop
            for other in sorted(factors | ancestors(self.equations, factors) - loop):
                if other in self.equations.updates and self.is_recursive(other):
                    problem = f"the quantity multiplies up the recursion {other}, period by period"
                    raise NotClosed(str(self.equations.blame(other, problem)))

    def step(self, monomial: Monomial) -> Polynomial:
        """The mean of a monomial at time t given the past, in the monomials of time t - 1."""
        if monomial not in self.rows:
            self._check_closes(monomial)
            expr = self._in_draws(expression(monomial))
            drawn = [x for x in calls(expr, self.equations.draws) if x.args == (t,)]
            found = self._averaged(expr, {x: self.equations.draws[x.name].law for x in drawn})
            self.rows[monomial] = {_moved(m, t, t + 1): a for m, a in found.items()}
        return self.rows[monomial]

    def closure(
        self, targets: Iterable[Monomial], step: Callable[[Monomial], Polynomial] | None = None
    ) -> Rows:
        found: Rows = {}
        waiting = list(targets)
        for monomial in waiting:
            if monomial not in found:
                progress.report("Finding the moments' equations", len(found))
                found[monomial] = (step or self.step)(monomial)
                waiting += sorted(found[monomial], key=lambda m: sp.default_sort_key(expression(m)))
            if len(found) > MAX_MONOMIALS:
                raise NotClosed(
                    f"the quantity needs the means of more than {MAX_MONOMIALS} monomials"
                )
        return found

    def _stationary_step(self, monomial: Monomial) -> Polynomial:
        """The chances of the regimes sum to 1, which removes the last of them."""
        started = {term.name for term in self.equations.starts}
        for term in calls(expression(monomial), started):
            problem = (
                f"{term.name} needs another starting value, or a sequence that uses it needs one"
            )
            raise self.equations.blame(term.name, problem)
        found = sp.Add(*(a * expression(m) for m, a in self.step(monomial).items()))
        if any(a.has(t) for a in self.step(monomial).values()):
            name = calls(expression(monomial), self.equations.numbers)[0].name
            raise self.equations.blame(name, f"{name} varies with time, so it needs a start")
        for own in found.atoms(Indicator):
            term, count = own.args[0], len(self.equations.chains[own.args[0].name].transitions)
            others = (Indicator(term, k) for k in range(1, count))
            found = found.xreplace({Indicator(term, count): 1 - sp.Add(*others)})
        return self.expander(found)

    def at_start(self, monomial: Monomial) -> sp.Expr:
        """The mean at time 0. What has no start is stationary."""
        equations = self.equations

        def known(node: sp.Basic) -> sp.Expr | None:
            if node in equations.starts:
                return rewrite(equations.starts[node], known)
            name = node.name if isinstance(node, AppliedUndef) else ""
            if name in equations.updates and not self.is_recursive(name):
                return rewrite(substitute(equations.updates[name], {t: node.args[0]}), known)
            return None

        value = rewrite(expression(monomial).xreplace({t: sp.S.Zero}), known)
        unknown = {term: term.func(t + term.args[0]) for term in calls(value, equations.numbers)}
        if not unknown:
            return value
        polynomial = self.polynomial(value.xreplace(unknown))
        rows = self.closure([ONE, *polynomial], self._stationary_step)
        names = {term.name for term in unknown}
        name = min(names, key=lambda k: (not self.is_recursive(k), k))
        words = equations.blame(name, f"{name} has no start, and is not stable; give {name}(0)")
        system = System(self.names).extend(rows, {ONE: sp.S.One})
        for block in (block for block in system.blocks if block != [ONE]):
            self.names.require(is_stable(system.square(block)), str(words))
        return sp.Add(*(a * system.limit(m, str(words)) for m, a in polynomial.items()))

    def _value(self, system: System, key: Monomial, steps: sp.Expr) -> sp.Expr:
        if not self.in_closed_form:
            return system.recurrence(key, steps)
        value, apart = system.value(key, steps)
        self.apart |= apart
        return value

    def _shifted(self, rows: Rows, origin: sp.Expr) -> Rows:
        now = {t: origin + self.names.index}
        return {key: {k: substitute(a, now) for k, a in row.items()} for key, row in rows.items()}

    def from_start(self, monomial: Monomial) -> System:
        """The system for the means at one time, with this monomial in it."""
        rows = {
            m: row
            for m, row in self.closure([monomial]).items()
            if m not in self._from_start.matrix
        }
        return self._from_start.extend(
            self._shifted(rows, sp.S.Zero), {m: self.at_start(m) for m in rows}
        )

    def _in_order(
        self, earlier: Sequence[tuple[sp.Expr, Monomial]], time: sp.Expr, last: Monomial
    ) -> sp.Expr:
        """The mean of a product of monomials at increasing times, by the tower rule."""
        before, factor = earlier[-1] if earlier else (sp.S.Zero, ONE)
        gap = time - before

        def then(monomial: Monomial) -> sp.Expr:
            if not earlier:
                return self.at_start(monomial)
            joined = product({monomial: sp.S.One}, {factor: sp.S.One})
            return sp.Add(*(self._in_order(earlier[:-1], before, m) for m in joined))

        if gap.is_Integer and gap <= _SHORT_GAP:
            if not gap:
                return then(last)
            row = self.step(last).items()
            return sp.Add(
                *(substitute(a, {t: time}) * self._in_order(earlier, time - 1, m) for m, a in row)
            )
        if not earlier:
            return self._value(self.from_start(last), last, gap)
        rows = self.closure([last])
        if any(a.has(t) for row in rows.values() for a in row.values()):
            key = (*earlier, last, self.in_closed_form)
            if key not in self._later:
                starts = {m: then(m) for m in rows}
                self._later[key] = System(self.names).extend(self._shifted(rows, before), starts)
            return self._value(self._later[key], last, gap)
        means = {m: mean for m in rows if (mean := then(m)) != 0}
        return sp.Add(
            *(a * means[m] for m, a in self.transition(last, before, time, means).items())
        )

    def transition(
        self,
        last: Monomial,
        before: sp.Expr,
        time: sp.Expr,
        wanted: Iterable[Monomial] | None = None,
    ) -> Polynomial:
        """The mean of a monomial at ``time`` given all until ``before``, in monomials then.

        Over a long gap, only those that are ``wanted`` are solved for.
        """
        gap = time - before
        if gap.is_Integer and gap <= _SHORT_GAP:
            row = self.step(last).items() if gap else ()
            later = (
                _scaled(self.transition(m, before, time - 1), substitute(a, {t: time}))
                for m, a in row
            )
            return collected(pair for own in later for pair in own) if gap else {last: sp.S.One}
        rows = self.closure([last])
        if any(a.has(t) for row in rows.values() for a in row.values()):
            for start in (m for m in rows if (before, last, m) not in self._later):
                system = System(self.names).extend(self._shifted(rows, before), {start: sp.S.One})
                self._later[before, last, start] = system
            return collected(
                (m, self._value(self._later[before, last, m], last, gap)) for m in rows
            )
        # A row of the matrix's power obeys the transposed system, which does not depend on a time.
        if last not in self._responses:
            columns = {m: {k: row[m] for k, row in rows.items() if m in row} for m in rows}
            self._responses[last] = System(self.names).extend(columns, {last: sp.S.One})
        own = self._responses[last]
        return collected(
            (m, self._value(own, m, gap)) for m in (rows if wanted is None else wanted)
        )

    @staticmethod
    def by_time(monomial: Monomial) -> dict[sp.Expr, Monomial]:
        """Its factors at each time, as monomials at time t."""
        found: dict[sp.Expr, Monomial] = {}
        for base, power in monomial:
            (term,) = base.atoms(AppliedUndef)
            own = _moved(frozenset({(base, power)}), term, term.func(t))
            found[term.args[0]] = found.get(term.args[0], ONE) | own
        return found

    def mean(self, monomial: Monomial, known: Constraints) -> sp.Expr:
        """With a case for each order of its times that ``known`` leaves possible."""
        factors = self.by_time(monomial)
        times = sorted(factors, key=lambda x: (str(x.as_coeff_Add()[1]), x.as_coeff_Add()[0]))
        branches: list[Case] = []
        obstacle = None
        for order in arrangements(times, 0, known) if times else ():
            *earlier, (time, last) = ((when, factors[when]) for when in order.times)
            try:
                branches.append((self._in_order(earlier, time, last), order.condition))
            except NoClosedForm as error:
                if isinstance(error, NotClosed):
                    raise
                obstacle = error
            if len(branches) > MAX_ORDERINGS:
                raise InputError("the times can lie in too many orders; say which with a condition")
        if obstacle:
            # As with v(k)/v(n) where only the moments of i are known: just one order has a mean.
            if len(branches) != 1 or sp.S(branches[0][1]).has(sp.Eq, *self.names.indices):
                raise obstacle
            self.conditions.append(branches[0][1])
        return cases([*branches[:-1], (branches[-1][0] if branches else sp.S.One, True)])


def coinciding(apart: Iterable[frozenset[sp.Expr]]) -> Boolean:
    """The condition that some pair of rates is equal."""
    pairs = (sorted(pair, key=lambda rate: (rate.is_number, str(rate))) for pair in apart)
    return reduce(sp.Or, (sp.Eq(*pair, evaluate=False) for pair in pairs), sp.false)
