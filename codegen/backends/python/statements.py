"""Expressions as Python statements: repeats are computed once, and outside the loops."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import reduce

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from ....errors import InputError, shorten
from ....symbolic.core.algebra import cases, conjuncts, exp, relation
from ....symbolic.core.formula import Definition, Formula, names_in, sums_depth
from ..layout import indented
from .dialects import Dialect

_COMPARE, _ADD, _MULTIPLY, _POWER, _ATOM = range(5)
_SMALL_INTEGER = 2**20
Code = tuple[str, int]


def _repeated(expressions: Iterable[sp.Basic]) -> set[sp.Basic]:
    seen: Counter[sp.Basic] = Counter()
    waiting = list(expressions)
    while waiting:
        node = waiting.pop()
        seen[node] += 1
        if seen[node] == 1 and not isinstance(node, sp.Sum):
            waiting += node.args
    return {node for node, count in seen.items() if count > 1}


class Block:
    """A run of statements. ``owns`` are the names that exist only inside it."""

    def __init__(
        self,
        dialect: Dialect,
        expressions: Iterable[sp.Basic],
        integers: Iterable[str],
        parent: Block | None = None,
        owns: Iterable[str] = (),
        definitions: tuple[Definition, ...] = (),
    ) -> None:
        self.dialect, self.parent, self.owns = dialect, parent, set(owns)
        self.integers = set(integers)
        self.definitions: tuple[Definition, ...] = parent.definitions if parent else definitions
        self.repeated = _repeated(expressions)
        self.lines: list[str] = []
        self.named: dict[sp.Basic, str] = {}
        self.counter: Iterator[int] = parent.counter if parent else itertools.count(1)

    def inner(self, body: sp.Basic, owns: Iterable[str], integers: Iterable[str]) -> Block:
        return Block(self.dialect, [body], (self.integers - set(owns)) | set(integers), self, owns)

    def is_whole(self, node: sp.Basic) -> bool:
        """Whether it is index arithmetic, which is exact as it stands."""
        if node.is_Atom:
            return abs(node) < _SMALL_INTEGER if node.is_Integer else str(node) in self.integers
        closed = isinstance(node, sp.Add | sp.Max | sp.Min | sp.Abs)
        closed = closed or (node.is_Mul and len(node.args) == 2)
        return closed and all(map(self.is_whole, node.args))

    def value(self, node: sp.Basic, within: int = _COMPARE) -> str:
        text, binding = self._code(node)
        return f"({text})" if binding < within else text

    def real(self, node: sp.Basic, within: int = _COMPARE) -> str:
        if self.is_whole(node):
            return self.dialect.lift.format(self.value(node))
        return self.value(node, within)

    def _code(self, node: sp.Basic) -> Code:
        if node in self.named:
            return self.named[node], _ATOM
        negated = node.is_Mul and len(node.args) == 2 and node.args[0] == -1
        if node.is_Atom or negated or not isinstance(node, sp.Expr) or self.is_whole(node):
            return self._spell(node)
        if self.parent and not names_in(node) & self.owns and not self.dialect.lazy:
            return self.parent.name(node), _ATOM
        if isinstance(node, sp.Sum) or (node in self.repeated and not self.dialect.lazy):
            return self.name(node), _ATOM
        return self._spell(node)

    def name(self, node: sp.Expr) -> str:
        if self.parent and not names_in(node) & self.owns and not self.dialect.lazy:
            return self.parent.name(node)
        if node not in self.named:
            text = self._spell(node)[0]
            stem = "total" if isinstance(node, sp.Sum) else "part"
            self.named[node] = f"{stem}_{next(self.counter)}"
            self.lines.append(f"{self.named[node]} = {text}")
        return self.named[node]

    def _spell(self, node: sp.Basic) -> Code:
        if node.is_Atom:
            return self._atom(node)
        if node.is_Add:
            return self._sum(node), _ADD
        if node.is_Mul or (node.is_Pow and node.exp.is_Rational and node.exp < 0):
            return self._product(node)
        if node.is_Pow:
            return self._power(node)
        if isinstance(node, Relational):
            return self._comparison(node), _COMPARE
        if isinstance(node, sp.And):
            joiner = " and " if self.dialect.lazy else " & "
            return joiner.join(self.value(test, _ADD) for test in conjuncts(node)), _COMPARE
        if isinstance(node, sp.Piecewise):
            return self._cases(node)
        if isinstance(node, sp.Sum):
            return self._series(node), _ATOM
        return self._call(node), _ATOM

    def _atom(self, node: sp.Basic) -> Code:
        if node.is_Symbol or node in (sp.true, sp.false) or self.is_whole(node):
            return str(node), _ADD if str(node).startswith("-") else _ATOM
        if node.is_Rational:
            if max(abs(node.p), node.q) > 2**53 and not self.dialect.lazy:
                high = float(node)
                rest = f"{self.dialect.lift.format(high)} + {float(node - sp.Rational(high))!r}"
                return rest, _ADD
            return self.dialect.lift.format(node.p) + f" / {node.q}" * (node.q > 1), _MULTIPLY
        if node is sp.E:
            return f"{self.dialect.functions['exp']}(1)", _ATOM
        return {sp.nan: self.dialect.nan, sp.pi: self.dialect.pi}[node], _ATOM

    def _sum(self, node: sp.Add) -> str:
        terms = sorted(node.args, key=lambda term: bool(term.as_coeff_Mul()[0] < 0))
        text = self.value(terms[0], _ADD)
        for term in terms[1:]:
            minus = term.as_coeff_Mul()[0] < 0 and term not in self.named
            text += (
                f" - {self.value(-term, _MULTIPLY)}" if minus else f" + {self.value(term, _ADD)}"
            )
        return text

    def _product(self, node: sp.Expr) -> Code:
        coefficient, rest = node.as_coeff_Mul()
        above: list[sp.Expr] = [sp.Integer(abs(coefficient.p))] * (abs(coefficient.p) != 1)
        below: list[sp.Expr] = [sp.Integer(coefficient.q)] * (coefficient.q != 1)
        for factor in sp.Mul.make_args(rest):
            if factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                below.append(factor.base**-factor.exp)
            else:
                above.append(factor)
        first, *others = above or [sp.S.One]
        needs_lift = not self.is_whole(node) and (not others or self.is_whole(others[0]))
        text = (self.real if needs_lift else self.value)(
            first, _POWER if others or below else _MULTIPLY
        )
        text += "".join(f" * {self.value(factor, _POWER)}" for factor in others)
        text += "".join(f" / {self.value(factor, _POWER)}" for factor in below)
        return (f"-{text}", _ADD) if coefficient < 0 else (text, _MULTIPLY)

    def _power(self, node: sp.Pow) -> Code:
        base, power = node.args
        if self.dialect.deferred and (2 * power).is_Integer and 1 < power <= 8 and power != 2:
            # NumPy's general power takes as long as twenty products.
            root, count = (base, power) if power.is_Integer else (sp.sqrt(base), 2 * power)
            own = self.real(root, _ATOM) if root.is_Atom or self.is_whole(root) else self.name(root)
            return " * ".join([own] * int(count)), _MULTIPLY
        if power.is_Integer:
            return f"{self.real(base, _ATOM)} ** {power}", _POWER
        if power == sp.S.Half:
            return f"{self.dialect.functions['sqrt']}({self.real(base)})", _ATOM
        if (2 * power).is_Integer and power > 0:
            root = self.value(sp.sqrt(base), _ATOM)
            return f"{root} ** {2 * power}", _POWER
        if self.is_whole(power):
            return self.dialect.power.format(
                self.real(base, _ATOM), self.value(power, _ATOM)
            ), _POWER
        return self._spell(exp(power * sp.log(base, evaluate=False)))

    def _comparison(self, node: Relational) -> str:
        if self.dialect.sign is None or (self.is_whole(node.lhs) and self.is_whole(node.rhs)):
            return f"{self.value(node.lhs, _ADD)} {node.rel_op} {self.value(node.rhs, _ADD)}"
        return f"{self.dialect.sign.format(self.value(node.lhs - node.rhs))} {node.rel_op} 0"

    def _cases(self, node: sp.Piecewise) -> Code:
        pairs = [(self.value(test), self.value(value)) for value, test in node.args]
        if self.dialect.deferred:
            return f"first_of({', '.join(f'({test}, lambda: {v})' for test, v in pairs)})", _ATOM
        if not self.dialect.lazy:
            return f"select({', '.join(f'({test}, {value})' for test, value in pairs)})", _ATOM
        last = pairs.pop()[1] if pairs[-1][0] == "True" else self.dialect.nan
        return "(" + "".join(
            f"{value} if {test} else " for test, value in pairs
        ) + f"{last})", _ATOM

    def _series(self, node: sp.Sum) -> str:
        index, first, last = node.limits[0]
        term = f"term_{next(self.counter)}"
        self.function(Definition(sp.Function(term)(index), node.function), [index.name])
        if last is sp.oo:
            return f"summed_to_infinity({term}, {self.value(first)})"
        depth = 1 if self.dialect.lazy else sums_depth(Formula(node, self.definitions))
        nesting = f", depth={depth}" if depth > 1 else ""
        return f"summed({term}, {self.value(first)}, {self.value(last)}{nesting})"

    def _call(self, node: sp.Basic) -> str:
        name = type(node).__name__
        if isinstance(node, AppliedUndef):
            return f"{name}({', '.join(map(self.value, node.args))})"
        extreme = name in ("Max", "Min")
        if extreme and not self.is_whole(node):
            first, rest = node.args[0], node.func(*node.args[1:], evaluate=False)
            return self.value(
                cases(
                    [(first, relation(first, ">" if name == "Max" else "<", rest)), (rest, True)]
                ),
                _ATOM,
            )
        if name not in self.dialect.functions:
            raise InputError(f"no code can be generated for '{shorten(node)}'")
        spelled = self.dialect.functions[name]
        if extreme:
            return reduce(lambda a, b: f"{spelled}({a}, {b})", map(self.value, node.args))
        return f"{spelled}({self.value(node.args[0])})"

    def function(self, definition: Definition, integers: Iterable[str]) -> None:
        names = [variable.name for variable in definition.variables]
        body = cases([(definition.body, definition.requires), (sp.nan, True)])
        block = self.inner(body, names, integers)
        result = block.value(body)
        signature = ", ".join(f"{name}: Number" for name in names)
        self.lines += ["", f"def {definition.name}({signature}) -> Number:"]
        self.lines += [*indented([*block.lines, f"return {result}"]), ""]

    def sequence(
        self,
        definition: Definition,
        lasts: Iterable[sp.Expr],
        index: sp.Symbol,
        lengths: Iterable[str],
    ) -> None:
        """Cases that depend only on the index and on the lengths of arrays become branches."""
        body, name = definition.at(index), definition.name
        on_index = isinstance(body, sp.Piecewise) and all(
            names_in(test) <= {index.name, *lengths} for _, test in body.args
        )
        branches = [pair.args for pair in body.args] if on_index else [(body, sp.true)]
        loop: list[str] = []
        for position, (value, test) in enumerate(branches):
            block = self.inner(value, [index.name, name], [index.name])
            statement = f"{name}.append({block.value(value)})"
            lines = [*block.lines, statement]
            opening = (
                "else:"
                if test is sp.true
                else f"{'elif' if position else 'if'} {block.value(test)}:"
            )
            loop += [opening, *indented(lines)] if len(branches) > 1 else lines
        limits = ", ".join(map(self.value, [definition.first, *lasts]))
        self.lines += [
            "",
            f"{name} = Table({self.value(definition.first)})",
            f"for {index} in up_to({limits}):",
        ]
        self.lines += [*indented(loop), ""]
