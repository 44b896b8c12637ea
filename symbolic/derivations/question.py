"""A quantity as it was asked for: its times, lists and other symbols, and their domain."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, count, pairwise

import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import InputError, shorten
from ..calculus.tails import needs_numbered_times
from ..calculus.within_periods import frequency, payments_a_period
from ..core.algebra import SERIES, rebuild, relation, rewrite, series, substitute
from ..core.domain import CERTIFIED_HORIZON, Condition, Domain, Parameter
from ..core.formula import Definition, names_in
from ..core.limits import MAX_HORIZON, MAX_TIME_SYMBOLS
from ..core.quantities import indexed_symbol, v
from ..language.conditionals import CONDITIONALS, given_shocks, parts
from ..language.events import LAW_QUERIES, quantile
from ..language.plain import plain
from ..language.quantities import ANNUITIES, INFINITY, QUERIES, limit
from ..models.equations import AMOUNT, EquationModel

_LEVEL = Parameter("", "real", 0, 1, (0.01, 0.99))
_GROWTH = Parameter("", "real", -0.5, 1, (0.005, 0.02), (0,))
_TESTED_ENTRIES = 16


def _holds_times(node: sp.Basic, model: EquationModel) -> bool:
    """Whether its arguments are times: those of a sequence, or what a lifetime is compared with."""
    if node.is_Function and node.func.__name__ in {*model.equations.sequences, *ANNUITIES, "v"}:
        return True
    compares = node.is_Relational or isinstance(node, sp.Min | sp.Max)
    lifetimes = model.equations.lifetimes
    is_amount = node.has(v, *ANNUITIES.values(), *map(sp.Function, model.equations.sequences))
    return bool(compares and not is_amount and names_in(node) & set(lifetimes))


def _payments(node: sp.Expr, model: EquationModel) -> sp.Expr | int:
    """How many terms of a sum must be taken together to make a period."""
    if not isinstance(node, sp.Sum):
        return 1
    count = frequency(node) or payments_a_period(node)
    return count if isinstance(count, sp.Symbol) or not model.equations.is_continuous else 1


def _periods(node: sp.Expr, model: EquationModel) -> tuple[sp.Expr, int]:
    """The last index of a sum, in periods if it is a number; and how many terms those have."""
    last, is_split = (
        node.limits[0][2],
        isinstance(node, sp.Sum) and not model.equations.is_continuous,
    )
    count = payments_a_period(node) if is_split and last.is_Integer else 1
    return (last // count if count > 1 else last), count


def times_in(expr: sp.Basic, model: EquationModel) -> Iterator[sp.Expr]:
    """Those arguments, and the limits of the sums and products."""
    for node in sp.preorder_traversal(expr):
        if isinstance(node, SERIES):
            yield from (node.limits[0][1], _periods(node, model)[0])
        elif _holds_times(node, model):
            yield from node.args


def _with_times(expr: sp.Expr, model: EquationModel, new: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    def time(old: sp.Expr) -> sp.Expr:
        if old.is_Rational and old not in new and old // 1 in new:
            return new[old // 1] + old % 1
        is_extreme = isinstance(old, sp.Min | sp.Max)
        return new.get(old) or (
            rebuild(old, map(time, old.args)) if is_extreme else rewrite(old, rule)
        )

    def rule(node: sp.Basic) -> sp.Expr | None:
        if isinstance(node, SERIES):
            (index, first, last), (periods, count) = node.limits[0], _periods(node, model)
            if last == INFINITY and last in new and (each := _payments(node, model)) != 1:
                last = each * new[last] + first - 1
                return series(sp.Sum, rewrite(node.function, rule), index, first, last)
            last = count * time(periods) + last - count * periods if count > 1 else time(last)
            return series(type(node), rewrite(node.function, rule), index, time(first), last)
        return rebuild(node, map(time, node.args)) if _holds_times(node, model) else None

    return rewrite(expr, rule)


def _without_givens(node: sp.Basic) -> sp.Expr | None:
    return rewrite(sp.Mul(*parts(node)[0]), _without_givens) if node.func in CONDITIONALS else None


class Question:
    """``general`` is the quantity with a letter for each distant time, and a limit for infinity.

    It is derived and tested in that form, as the reference reaches only the first few periods.
    With ``by_paths`` the times stay numbers, and the equations of each period are written out.
    """

    def __init__(
        self, model: EquationModel, asked: sp.Expr, given: Sequence[Boolean], by_paths: bool = False
    ) -> None:
        self.by_paths = by_paths
        self.model, equations = model, model.equations
        self.taken = {*names_in(asked), *model.domain.names, *equations.numbers}
        self.known_values: dict[sp.Symbol, Parameter] = {}
        self.asked = asked = rewrite(given_shocks(asked), self._with_known_values)
        times = {
            x
            for time in times_in(asked, model)
            for x in (time.args if time.func in (sp.Min, sp.Max) else [time])
        }
        numbers = sorted({x if equations.is_continuous else x // 1 for x in times if x.is_Rational})
        far = [x for x in numbers if x > model.longest_test]
        if far and far[-1] > MAX_HORIZON:
            raise InputError(f"the time {far[-1]} is beyond the longest horizon, {MAX_HORIZON:,}")
        is_whole = not equations.is_continuous and all(
            x.as_coeff_Add()[0].is_Integer for x in times
        )
        far = [] if by_paths or (is_whole and needs_numbered_times(equations, asked)) else far
        stand_ins = {x: self._letter("nTmu") for x in far}
        self.fixed = [Definition(stand_ins[x], x) for x in far]
        rising = [x for x in numbers if x not in far and x > 0][-1:] * equations.is_continuous
        order = pairwise([*rising, *stand_ins.values()])
        self.given = (*given, *(relation(a, "<=", b) for a, b in order))
        self.endless = self._letter("nTmu") if INFINITY in times else None
        self.general = rewrite(_with_times(asked, model, stand_ins), self._as_limit)
        free = rewrite(self.general, _without_givens).free_symbols
        for name in {x.name for x in free} & set(equations.sequences) - equations.timeless:
            raise InputError(f"{name} varies with time in the model, so write it as {name}(t)")
        free = self.general.free_symbols - {*map(sp.Symbol, equations.numbers), INFINITY}
        self.times = sorted(sp.Tuple(*times_in(self.general, model)).free_symbols & free, key=str)
        for name in {x.name for x in self.times} & {
            p.name for p in model.domain.parameters if p.kind != "integer"
        }:
            raise InputError(f"{name} is a parameter of the model, so it cannot be a time as well")
        if len(self.times) > MAX_TIME_SYMBOLS:
            raise InputError(f"there may be {MAX_TIME_SYMBOLS} symbolic or distant times")
        own = {*self.times, *map(sp.Symbol, model.domain.names)}
        self.others = sorted(free - own, key=str)
        self.lists = model.lists_in(self.general)
        for name, read in self.lists.items():
            if self.endless and sp.Tuple(*read).has(self.endless):
                raise InputError(f"an infinite sum needs a formula in place of the list {name}")

    def _letter(self, letters: str) -> sp.Symbol:
        names = chain(letters, (f"{letters[0]}{k}" for k in count(1)))
        self.taken.add(name := next(name for name in names if name not in self.taken))
        return sp.Symbol(name)

    def _with_known_values(self, node: sp.Basic) -> sp.Expr | None:
        """Outside every other moment, what is given has a value, which needs a symbol."""
        if node.func not in CONDITIONALS:
            return node if node.func in QUERIES else None
        bodies, items = parts(node)
        return node.func(
            *bodies, *(self._known_value(x) if isinstance(x, sp.Expr) else x for x in items)
        )

    def _known_value(self, item: sp.Expr) -> Boolean:
        equations, name = self.model.equations, item.name if item.is_Symbol else type(item).__name__
        if item.is_Symbol and name not in equations.timeless:
            raise InputError(
                f"given all of {name}, a moment is random; ask for one such as Var[E[...]]"
            )
        if not item.is_Symbol and name not in {*equations.sequences, *ANNUITIES, "v"}:
            raise InputError(f"'{shorten(plain(item))}' is not a term of the model, such as y(1)")
        time = item.args[0] if item.args else sp.Symbol("given")
        symbol = (
            indexed_symbol(name, time)
            if time.is_Integer
            else sp.Symbol(f"{name}_{plain(time)}".replace(" + ", "p").replace(" - ", "m"))
        )
        if symbol not in self.known_values and (
            symbol.name in self.taken or not symbol.name.isidentifier()
        ):
            raise InputError(f"give {plain(item)} a value, as in E[... | {plain(item)} = x]")
        self.taken.add(symbol.name)
        return relation(item, "==", symbol)

    def _as_limit(self, node: sp.Basic) -> sp.Expr | None:
        """A moment of an infinite sum is the limit of the moments of its partial sums."""
        if node.func in LAW_QUERIES and self.model.equations.is_continuous:
            return node
        is_whole = node.func in QUERIES or isinstance(node, SERIES)
        if not (self.endless and is_whole and INFINITY in set(times_in(node, self.model))):
            return None
        return limit(
            _with_times(node, self.model, {INFINITY: self.endless}), self.endless, INFINITY
        )

    def _role(self, symbol: sp.Symbol) -> Parameter:
        """The range of a symbol that only the quantity has, by the part that it plays."""
        equations = self.model.equations
        for node in self.general.atoms(*CONDITIONALS):
            for item in (x for x in parts(node)[1] if isinstance(x, sp.Eq) and x.rhs == symbol):
                name = getattr(item.lhs, "name", "")
                if regimes := equations.chains.get(name):
                    size = len(regimes.transitions)
                    return Parameter("", "integer", 1, size, (1, size))
                if name in ("y", "i", "eps", "r"):
                    return _GROWTH
        for node in sp.ordered(self.general.atoms(sp.Max, sp.Min, sp.Rel)):
            # A test says little at a strike that a positive rate can never reach.
            if equations.is_continuous and node.has(symbol) and not node.has(*SERIES):
                is_price = (
                    node.has(v) and not any(1 / x in node.atoms(sp.Pow) for x in node.atoms(v))
                ) or node.has(*CONDITIONALS)
                return replace(
                    AMOUNT,
                    usual=(0.85, 0.98)
                    if is_price
                    else (1.02, 1.2)
                    if node.has(v)
                    else (0.04, 0.12),
                )
        powers = self.general.atoms(sp.Pow, sp.exp)
        growths = sp.Tuple(*(p for p in powers if p.is_Function or not p.exp.is_number))
        levels = sp.Tuple(*(node.args[1] for node in self.general.atoms(quantile)))
        return _LEVEL if levels.has(symbol) else _GROWTH if growths.has(symbol) else AMOUNT

    @property
    def domain(self) -> Domain:
        own = [replace(self._role(x), name=x.name) for x in self.others]
        hidden = {self.endless, *(d.head for d in self.fixed)}
        own += [self.model.time(x.name, self.general) for x in self.times if x not in hidden]
        at_fixed = {d.head: d.body for d in self.fixed}
        reals = (p for p in own if p.kind == "real" and p.symbol in self.times)
        tests = [Condition(relation(p.symbol, ">=", 0), "a time cannot be negative") for p in reals]
        counts = {frequency(node) for node in self.general.atoms(sp.Sum)}
        own = [replace(p, low=1, usual=(1, 3)) if p.symbol in counts else p for p in own]
        for name, read in self.lists.items():
            length = sp.Symbol(f"N_{name}")
            own += [
                Parameter(length.name, "integer", 1, CERTIFIED_HORIZON + 1, (1, 1)),
                replace(AMOUNT, name=name, kind="array", length=length.name),
            ]
            for low, high in dict.fromkeys(read):
                low, high = substitute(low, at_fixed), substitute(high, at_fixed)
                words = f"the list {name} must have {plain(high + 1)} entries"
                tests += [Condition(relation(high, "<", length), words)]
                if (test := relation(low, ">=", 0)) is sp.false:
                    raise InputError(f"the list {name} has no entry {low}")
                tests += [Condition(test, words)] * (test is not sp.true)
        for name in sorted(self.model.equations.lists):
            for time in (x for x in self.times if x != self.endless):
                test = relation(at_fixed.get(time, time), "<=", sp.Symbol(f"N_{name}"))
                tests += [Condition(test, f"the list {name} needs an entry for each period")]
        found = self.model.domain.extended(own, tests)
        lengths = {f"N_{name}" for name in (*self.lists, *self.model.equations.lists)}
        size = _TESTED_ENTRIES + sum(int(d.body) for d in self.fixed)
        roomy = (
            replace(p, high=max(size, p.high), usual=(size, size)) if p.name in lengths else p
            for p in found.parameters
        )
        return replace(found, parameters=tuple(roomy))
