"""From a routine's SymPy expressions to a program."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from ...errors import InputError, shorten
from ...symbolic.core.algebra import SERIES, cases, largest
from ...symbolic.core.formula import Definition
from ...symbolic.core.functions import BY_HEAD
from ...symbolic.core.quantities import series_radius
from .bounds import Bounds, accurate, atan2, exact_sum, floor, nested
from .branches import below, costly_choices
from .naming import call_names
from .program import COMPARISONS, SCOPES, Kind, Loop, Node, Program, span
from .routine import SERIES_TERMS, Routine

_SMALL_NUMBER = 2**20
# A longer sum or product is taken in groups, which keeps the tree shallow.
_GROUP = 32
_CLOSED = ("+", "-", "*", "neg", "abs", "min", "max")
_Scope = dict[sp.Basic, Node]


@dataclass(frozen=True)
class Options:
    """What a target asks of its program. The defaults suit 32-bit integers and doubles."""

    # A larger argument or result of whole arithmetic is held as a real, so as not to overflow.
    largest_index: int = 2**20
    largest_whole: int = 2**31 - 1
    # An infinite sum has this many terms, and is NaN unless they settle it; or, with
    # ``infinite_sums``, it stays a loop that the target ends for itself, and so does an integral.
    series_terms: int = 2_000
    infinite_sums: bool = False
    # How near 0 a stable form takes a series in place of a function.
    series_radius: float = 2.0**-7
    # Whether a constant stays a ratio of whole numbers, however long they are.
    exact_constants: bool = False
    # Powers up to this one become squares and products.
    multiplied_powers: int = 2
    # Whether a function of reals with no loop stays a function, or is written out at each call.
    keeps_functions: bool = False
    # These two are explained in ``Program``.
    repeats: tuple[str, ...] = ()
    longest: int = 14
    # A form for plain doubles with more nodes than this computes a costly case only where it holds.
    branches_from: float = 0
    # In such a form, an expression of so many nodes is written out again wherever it is used.
    shortest: int = 5


class _Lowering:
    """The one walk over the SymPy tree. Calling it gives the node of an expression."""

    def __init__(self, routine: Routine, options: Options) -> None:
        self.routine, self.options = routine, options
        self.made: dict[tuple[Any, ...], Node] = {}
        self.labels: dict[Node, str] = {}
        self.calls: dict[Node, sp.Expr] = {}
        self.known: dict[Node, tuple[float, Node | None]] = {}
        self.sequences: dict[str, Loop] = {}
        self.open: list[Loop] = []
        conditions = (*routine.domain.conditions, *routine.domain.margins)
        every = (*(d for c in conditions for d in c.definitions), *routine.definitions)
        self.definitions = {d.name: d for d in every}
        self.parameters = {p.name: p for p in routine.domain.parameters}
        self.top: _Scope = {
            SERIES_TERMS: self.number(options.series_terms),
            series_radius: self.number(float(options.series_radius)),
        }
        for p in routine.domain.parameters:
            is_index = p.kind == "integer" and max(-p.low, p.high) < options.largest_index
            self.top[p.symbol] = Node("argument", "whole" if is_index else "real", value=p)

    def make(self, op: str, kind: Kind, *args: Node, value: Any = None) -> Node:
        needs = frozenset[Loop]().union(*(arg.needs for arg in args))
        if op == "index" or (op == "term" and value in self.open):
            needs |= {value}
        node = Node(op, kind, args, value, needs - {value} if op in SCOPES else needs)
        return self.made.setdefault((op, kind, args, value, node.needs), node)

    def number(self, value: float) -> Node:
        is_whole = isinstance(value, int) and abs(value) < _SMALL_NUMBER
        return self.make(
            "number", "whole" if is_whole else "real", value=value if is_whole else float(value)
        )

    def real(self, node: Node) -> Node:
        if node.kind != "whole":
            return node
        return (
            self.number(float(node.value))
            if node.op == "number"
            else self.make("lift", "real", node)
        )

    def apply(self, op: str, *args: Node) -> Node:
        if all(arg.kind == "whole" for arg in args) and op in (*_CLOSED, *COMPARISONS):
            found = self.make(op, "truth" if op in COMPARISONS else "whole", *args)
            if op in COMPARISONS or max(map(abs, span(found, {}))) < self.options.largest_whole:
                return found
        reals = list(map(self.real, args))
        if op in ("min", "max"):
            return self.make("if", "real", self.apply("<" if op == "min" else ">", *reals), *reals)
        return self.make(op, "truth" if op in COMPARISONS else "real", *reals)

    def joined(self, steps: Sequence[tuple[str, Node]]) -> Node:
        """The first node, then each other one joined to it by its operator, from the left."""
        if len(steps) <= _GROUP:
            return reduce(lambda a, step: self.apply(step[0], a, step[1]), steps[1:], steps[0][1])
        groups = []
        for start in range(0, len(steps), _GROUP):
            own = steps[start : start + _GROUP]
            # Negative terms come last, so a group that starts with one has no other kind.
            is_negative = own[0][0] == "-"
            groups.append(
                (own[0][0], self.joined([("+", n) for _, n in own] if is_negative else own))
            )
        return self.joined(groups)

    def whole(self, expr: sp.Basic, scope: _Scope) -> Node:
        """The node of an index or a limit, where powers and cases too stay whole."""
        inner = {key: node for key, node in scope.items() if key.is_Symbol}
        for part in sp.postorder_traversal(expr):
            if part.is_Pow and part.exp.is_Integer and 1 < part.exp < 32:
                inner[part] = self.joined([("*", self(part.base, inner))] * int(part.exp))
            elif isinstance(part, sp.Piecewise) and part.args[-1].cond is sp.true:
                *others, (last, _) = (pair.args for pair in part.args)
                found = self.whole(last, scope)
                for value, test in reversed(others):
                    choice = self(test, scope), self.whole(value, scope), found
                    found = self.make("if", "whole", *choice)
                inner[part] = found
        if (found := self(expr, inner)).kind != "whole":
            raise InputError(f"'{shorten(expr)}' counts terms, so it must be a small whole number")
        return found

    def __call__(self, expr: sp.Basic, scope: _Scope) -> Node:
        if expr not in scope:
            scope[expr] = self._lower(expr, scope)
        return scope[expr]

    def _lower(self, expr: sp.Basic, scope: _Scope) -> Node:
        if expr.is_Atom:
            return self._atom(expr)
        if expr.is_Add:
            first, *others = sorted(
                expr.as_ordered_terms(), key=lambda t: bool(t.as_coeff_Mul()[0] < 0)
            )
            signed = (("-", -t) if t.as_coeff_Mul()[0] < 0 else ("+", t) for t in others)
            return self.joined([(op, self(t, scope)) for op, t in (("+", first), *signed)])
        if expr.is_Mul or (expr.is_Pow and expr.exp.is_Rational and expr.exp < 0):
            return self._product(expr, scope)
        if expr.is_Pow:
            return self._power(self.real(self(expr.base, scope)), expr.exp, scope)
        if isinstance(expr, sp.Piecewise):
            found = self.make("nan", "real")
            for value, test in reversed([pair.args for pair in expr.args]):
                own = self.real(self(value, scope))
                found = (
                    own
                    if test is sp.true
                    else self.make("if", "real", self(test, scope), own, found)
                )
            return found
        if isinstance(expr, sp.Sum | sp.Product):
            return self._series(expr, scope)
        if isinstance(expr, sp.Integral) and self.options.infinite_sums:
            x, *ends = expr.limits[0]
            low, high = (self.real(self(sp.S.Zero if end is sp.oo else end, scope)) for end in ends)
            loop = Loop(x.name, len(self.open) + 1, "", low, high, ends[1] is sp.oo, True)
            return self._looped("sum", loop, x, expr.function, scope)
        if expr.func in (accurate, exact_sum, nested, floor, atan2):
            return self._for_doubles(expr, [self.real(self(arg, scope)) for arg in expr.args])
        head = type(expr).__name__
        if isinstance(expr, AppliedUndef) and (head in self.definitions or head in self.parameters):
            return self._call(expr, scope)
        if isinstance(expr, Relational):
            return self.apply(expr.rel_op, *(self(side, scope) for side in expr.args))
        if isinstance(expr, sp.ITE):
            test, yes, no = expr.args
            return self(sp.Or(sp.And(test, yes), sp.And(~test, no)), scope)
        if isinstance(expr, sp.And | sp.Or):
            tests = [self(test, scope) for test in sp.ordered(expr.args)]
            return reduce(lambda a, b: self.make(head.lower(), "truth", a, b), tests)
        if not (function := BY_HEAD.get(head)):
            raise InputError(f"no code can be generated for '{shorten(expr)}'")
        if function.expansion:
            return self(function.expansion(*expr.args), scope)
        if isinstance(expr, sp.Min | sp.Max):
            return self.joined([(function.name, self(a, scope)) for a in sp.ordered(expr.args)])
        return self.apply(function.name, *(self(argument, scope) for argument in expr.args))

    def _for_doubles(self, expr: sp.Basic, args: list[Node]) -> Node:
        if expr.func == accurate:
            self.known[args[0]] = float(expr.args[1]), args[2] if args[2:] else None
            return args[0]
        if expr.func == nested:
            one = found = self.number(1.0)
            for factor in reversed(args):
                found = self.apply(
                    "+", one, factor if found is one else self.apply("*", factor, found)
                )
            return found
        if expr.func != exact_sum:
            return self.apply("floor" if expr.func == floor else "atan2", *args)
        # Knuth's two-sum. Where the first term cancels the total of the others, that step is exact.
        first, x, y = args

        def apply(op: str, a: Node, b: Node) -> Node:
            is_negated = b.op == "neg"
            return self.apply("+-"[op == "+"], a, b.args[0]) if is_negated else self.apply(op, a, b)

        total = apply("+", x, y)
        moved = apply("-", total, x)
        lost = apply("+", apply("-", x, apply("-", total, moved)), apply("-", y, moved))
        found = apply("+", apply("+", first, total), lost)
        self.known[found] = 2, found
        return found

    def _atom(self, expr: sp.Basic) -> Node:
        if expr in self.top:
            return self.top[expr]
        if expr.is_Symbol:
            found = self.top[expr] = self.real(self(self.definitions[expr.name].body, self.top))
            self.labels.setdefault(found, expr.name)
            return found
        if expr in (sp.true, sp.false):
            return self.apply("==", self.number(0), self.number(int(not expr)))
        if not expr.is_Rational:
            return (
                self.apply("exp", self.number(1)) if expr is sp.E else self.make(str(expr), "real")
            )
        if expr.is_Integer and abs(expr) < 2**53:
            return self.number(int(expr))
        if self.options.exact_constants:
            above, below = (self.make("number", "real", value=k) for k in (expr.p, expr.q))
            return above if expr.is_Integer else self.apply("/", above, below)
        if sp.Rational(float(expr)) == expr:
            return self.number(float(expr))
        if max(abs(expr.p), expr.q) < 2**53:
            return self.apply("/", self.number(expr.p), self.number(expr.q))
        rest = expr - sp.Rational(float(expr))
        return self.apply("+", self.number(float(expr)), self.number(float(rest)))

    def _product(self, expr: sp.Expr, scope: _Scope) -> Node:
        coefficient, rest = expr.as_coeff_Mul()
        above = [sp.Integer(abs(coefficient.p))] * (abs(coefficient.p) != 1)
        below = [sp.Integer(coefficient.q)] * (coefficient.q != 1)
        for factor in rest.as_ordered_factors():
            divides = factor.is_Pow and factor.exp.is_Rational and factor.exp < 0
            (below if divides else above).append(factor.base**-factor.exp if divides else factor)
        # Factors that the loop does not change go first, so that their product can leave it.
        parts = sorted(
            (self(f, scope) for f in above or [sp.S.One]),
            key=lambda n: n.loop.depth if n.loop else 0,
        )
        found = self.joined([("*", part) for part in parts])
        found = reduce(lambda a, b: self.apply("/", a, self(b, scope)), below, found)
        return self.apply("neg", found) if coefficient < 0 else found

    def _power(self, base: Node, exponent: sp.Expr, scope: _Scope) -> Node:
        if exponent.is_Rational and exponent.q == 2:
            base, exponent = self.apply("sqrt", base), 2 * exponent
        power = self(exponent, scope)
        if exponent.is_Integer and 2 < exponent <= self.options.multiplied_powers:
            square = self._power(self._power(base, exponent // 2, scope), sp.Integer(2), scope)
            return self.apply("*", square, base) if exponent % 2 else square
        if power.kind == "whole":
            return base if exponent == 1 else self.make("power", "real", base, power)
        return self.apply("exp", self.apply("*", power, self.apply("log", base)))

    def _looped(
        self, op: str, loop: Loop, variable: sp.Symbol, body: sp.Expr, scope: _Scope
    ) -> Node:
        self.open.append(loop)
        kind: Kind = "real" if loop.is_integral else "whole"
        inner = {key: node for key, node in scope.items() if key.is_Symbol}
        term = self.real(self(body, inner | {variable: self.make("index", kind, value=loop)}))
        self.open.pop()
        loop.node = self.make(op, "real", loop.first, loop.last, term, value=loop)
        return loop.node  # type: ignore[no-any-return]

    def _series(self, expr: sp.Sum | sp.Product, scope: _Scope) -> Node:
        (index, first, last), op = expr.limits[0], "sum" if isinstance(expr, sp.Sum) else "product"

        def loop_of(term: sp.Expr, *ends: sp.Expr, is_infinite: bool = False) -> Node:
            low, high = (self.whole(end, scope) for end in ends)
            loop = Loop(index.name, len(self.open) + 1, "", low, high, is_infinite)
            return self._looped(op, loop, index, term, scope)

        if last is not sp.oo:
            return loop_of(expr.function, first, last)
        if op == "product":
            raise InputError("no code can be generated for an infinite product")
        total = loop_of(expr.function, first, SERIES_TERMS, is_infinite=True)
        if self.options.infinite_sums:
            return total
        tail = loop_of(sp.Abs(expr.function, evaluate=False), SERIES_TERMS - 50, SERIES_TERMS)
        settled = self.apply(
            "<=", tail, self.apply("*", self.number(1e-18), self.apply("abs", total))
        )
        return self.make("if", "real", settled, total, self.make("nan", "real"))

    def _has_no_loop(self, expr: sp.Basic) -> bool:
        called = (self.definitions.get(call.name) for call in expr.atoms(AppliedUndef))
        return not expr.has(*SERIES) and all(
            d and d.first is None and self._has_no_loop(d.body) for d in called
        )

    def _function(self, definition: Definition, body: sp.Expr) -> Node:
        if (key := ("function", definition.name)) not in self.made:
            loop = Loop("", 1)
            scope = {
                symbol: Node("variable", "real", value=symbol.name, needs=frozenset({loop}))
                for symbol in definition.variables
            }
            parts = [*scope.values(), self.real(self(body, scope))]
            self.made[key] = self.make("function", "real", *parts, value=loop)
            self.labels[self.made[key]] = definition.name
        return self.made[key]

    def _call(self, expr: sp.Expr, scope: _Scope) -> Node:
        if expr.name not in self.definitions:
            listed = self.parameters[expr.name]
            size = self.top[sp.Symbol(listed.length)]
            return self.make("entry", "real", self.whole(expr.args[0], scope), size, value=listed)
        definition = self.definitions[expr.name]
        if definition.first is None:
            args = tuple(self(arg, scope) for arg in expr.args)
            # Within a sequence, a function of its terms belongs to that loop.
            key = (expr.name, args, *(loop for loop in self.open if loop.name))
            if key not in self.made:
                body = cases([(definition.body, definition.requires), (sp.nan, True)])
                is_kept = self.options.keeps_functions and all(a.kind == "real" for a in args)
                self.made[key] = (
                    self.make("call", "real", self._function(definition, body), *args)
                    if is_kept and self._has_no_loop(body)
                    else self(body, dict(zip(definition.variables, args, strict=True)))
                )
                if self.made[key].args:
                    self.calls.setdefault(self.made[key], expr)
            return self.made[key]
        if expr.name not in self.sequences:
            loop = Loop("n", 1, expr.name, self.whole(definition.first, self.top))
            self.sequences[expr.name], outer, self.open = loop, self.open, []
            last = largest(self.routine.last_indices[expr.name])
            ends = [(last, self.routine.loops_if), (definition.first - 1, sp.true)]
            loop.last = self.whole(cases(ends), self.top)
            node = self._looped("sequence", loop, definition.variables[0], definition.body, {})
            self.labels[node] = expr.name
            self.open = outer
        return self.make(
            "term", "real", self.whole(expr.args[0], scope), value=self.sequences[expr.name]
        )


def lowered(routine: Routine, guard: bool, options: Options) -> Program:
    """The routine's program. With ``guard``, it refuses a result whose terms cancel."""
    if routine.error_limit is not None:
        options = replace(options, keeps_functions=False, multiplied_powers=8, longest=200)
    lower = _Lowering(routine, options)
    tests = [(c.test, c.words) for c in (*routine.domain.conditions, *routine.domain.margins)]
    tests += [*routine.checks, *(routine.cancellation_checks if guard else [])]
    checks = [(lower(test, lower.top), words) for test, words in tests]
    results = {name: lower.real(lower(value, lower.top)) for name, value in routine.results.items()}
    hints = call_names(lower.calls)
    if routine.error_limit is None:
        return Program(checks, results, lower.labels, options.repeats, options.longest, hints)
    bounds, labels = Bounds(lower, lower.known), {**hints, **lower.labels}
    checks = [(test, words) for test, words in checks if not bounds.always_holds(test)]
    for name, value in results.items():
        results[name] = bounds.trusted(value, routine.error_limit)
        labels |= {value: name if len(results) > 1 else "value", results[name].args[0]: "holds"}
    labels |= {own: f"{labels[x]}_error" for x, own in bounds.of_choice.items() if x in labels}
    is_large = len(below(results.values())) > options.branches_from
    branching = costly_choices(arg for x in results.values() for arg in x.args) if is_large else ()
    return Program(
        checks, results, labels, options.repeats, options.longest, None, branching, options.shortest
    )
