"""From a kernel's SymPy expressions to a program."""

from __future__ import annotations

from functools import reduce
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from ...errors import InputError, shorten
from ...symbolic.core.algebra import cases, largest
from .kernel import SERIES_TERMS, Kernel
from .program import COMPARISONS, FUNCTIONS, Kind, Loop, Node, Program, span

_LARGEST_WHOLE, _LARGEST_INDEX = 2**31 - 1, 2**20
_CLOSED = ("+", "-", "*", "neg", "abs", "min", "max")
_Scope = dict[sp.Basic, Node]


def is_index(parameter: Any) -> bool:
    """A large count is held as a real, so that its square cannot overflow."""
    return bool(
        parameter.kind == "integer" and max(-parameter.low, parameter.high) < _LARGEST_INDEX
    )


class _Lowering:
    def __init__(self, kernel: Kernel, series_terms: int) -> None:
        self.kernel, self.series_terms = kernel, series_terms
        self.made: dict[tuple[Any, ...], Node] = {}
        self.labels: dict[Node, str] = {}
        self.sequences: dict[str, Loop] = {}
        self.open: list[Loop] = []
        conditions = (*kernel.domain.conditions, *kernel.domain.margins)
        every = (*(d for c in conditions for d in c.definitions), *kernel.definitions)
        self.definitions = {d.name: d for d in every}
        self.parameters = {p.name: p for p in kernel.domain.parameters}
        self.top: _Scope = {
            p.symbol: Node("argument", "whole" if is_index(p) else "real", value=p)
            for p in kernel.domain.parameters
        }
        self.top[SERIES_TERMS] = self.number(series_terms)
        self.top[sp.Symbol("SERIES_RADIUS")] = self.number(2.0**-7)

    def make(self, op: str, kind: Kind, *args: Node, value: Any = None) -> Node:
        needs = frozenset[Loop]().union(*(arg.needs for arg in args))
        if op == "index" or (op == "term" and value in self.open):
            needs |= {value}
        node = Node(op, kind, args, value, needs - {value} if op in ("sum", "sequence") else needs)
        return self.made.setdefault((op, kind, args, value, node.needs), node)

    def number(self, value: float) -> Node:
        is_whole = isinstance(value, int) and abs(value) < _LARGEST_INDEX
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
            if op in COMPARISONS or max(map(abs, span(found, {}))) < _LARGEST_WHOLE:
                return found
        reals = list(map(self.real, args))
        if op in ("min", "max"):
            return self.make("if", "real", self.apply("<" if op == "min" else ">", *reals), *reals)
        return self.make(op, "truth" if op in COMPARISONS else "real", *reals)

    def whole(self, expr: sp.Basic, scope: _Scope) -> Node:
        if (found := self(expr, scope)).kind != "whole":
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
            found = self(first, scope)
            for term in others:
                minus = term.as_coeff_Mul()[0] < 0
                found = self.apply(
                    "-" if minus else "+", found, self(-term if minus else term, scope)
                )
            return found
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
        if isinstance(expr, sp.Sum):
            return self._sum(expr, scope)
        if isinstance(expr, AppliedUndef):
            return self._call(expr, scope)
        is_join, op = (
            isinstance(expr, sp.And | sp.Or | sp.Min | sp.Max),
            type(expr).__name__.lower(),
        )
        if not (is_join or isinstance(expr, Relational) or op in (*FUNCTIONS, "abs")):
            raise InputError(f"no code can be generated for '{shorten(expr)}'")
        parts = [self(part, scope) for part in (sp.ordered(expr.args) if is_join else expr.args)]
        if op in ("and", "or"):
            return reduce(lambda a, b: self.make(op, "truth", a, b), parts)
        if is_join:
            return reduce(lambda a, b: self.apply(op, a, b), parts)
        return self.apply(getattr(expr, "rel_op", op), *parts)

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
        found = reduce(lambda a, b: self.apply("*", a, b), parts)
        found = reduce(lambda a, b: self.apply("/", a, self(b, scope)), below, found)
        return self.apply("neg", found) if coefficient < 0 else found

    def _power(self, base: Node, exponent: sp.Expr, scope: _Scope) -> Node:
        if exponent.is_Rational and exponent.q == 2:
            base, exponent = self.apply("sqrt", base), 2 * exponent
        power = self(exponent, scope)
        if power.kind == "whole":
            return base if exponent == 1 else self.make("power", "real", base, power)
        return self.apply("exp", self.apply("*", power, self.apply("log", base)))

    def _looped(
        self, loop: Loop, variable: sp.Symbol, last: Node, body: sp.Expr, scope: _Scope
    ) -> Node:
        self.open.append(loop)
        inner = {key: node for key, node in scope.items() if key.is_Symbol}
        term = self.real(self(body, inner | {variable: self.make("index", "whole", value=loop)}))
        self.open.pop()
        loop.node = self.make(
            "sequence" if loop.name else "sum", "real", loop.first, last, term, value=loop
        )
        return loop.node  # type: ignore[no-any-return]

    def _sum(self, expr: sp.Sum, scope: _Scope) -> Node:
        index, first, last = expr.limits[0]

        def summed(term: sp.Expr, first: sp.Expr, last: sp.Expr) -> Node:
            loop = Loop(index.name, len(self.open) + 1, first=self.whole(first, scope))
            return self._looped(loop, index, self.whole(last, scope), term, scope)

        if last is not sp.oo:
            return summed(expr.function, first, last)
        total = summed(expr.function, first, SERIES_TERMS)
        tail = summed(sp.Abs(expr.function, evaluate=False), SERIES_TERMS - 50, SERIES_TERMS)
        settled = self.apply(
            "<=", tail, self.apply("*", self.number(1e-18), self.apply("abs", total))
        )
        return self.make("if", "real", settled, total, self.make("nan", "real"))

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
                self.made[key] = self(body, dict(zip(definition.variables, args, strict=True)))
            return self.made[key]
        if expr.name not in self.sequences:
            loop = Loop("n", 1, expr.name, self.whole(definition.first, self.top))
            self.sequences[expr.name], outer, self.open = loop, self.open, []
            last = self.whole(largest(self.kernel.last_indices[expr.name]), self.top)
            self.labels[self._looped(loop, definition.variables[0], last, definition.body, {})] = (
                expr.name
            )
            self.open = outer
        return self.make(
            "term", "real", self.whole(expr.args[0], scope), value=self.sequences[expr.name]
        )


def lowered(
    kernel: Kernel, guard: bool, series_terms: int = 2_000, repeats: tuple[str, ...] = ()
) -> Program:
    lower = _Lowering(kernel, series_terms)
    tests = [(c.test, c.words) for c in (*kernel.domain.conditions, *kernel.domain.margins)]
    tests += kernel.cancellation_checks if guard else []
    checks = [(lower(test, lower.top), words) for test, words in tests]
    results = {name: lower.real(lower(value, lower.top)) for name, value in kernel.results.items()}
    return Program(checks, results, lower.labels, repeats)
