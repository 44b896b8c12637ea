"""Expressions as plain text, in the notation that the parser reads."""

from __future__ import annotations

from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from ..core.algebra import conjuncts
from ..core.domain import Condition
from ..core.functions import BY_HEAD
from ..core.quantities import Written

# A series in this is written in rising powers.
_SMALL = sp.Symbol("delta1")


def _is_remainder(term: sp.Expr) -> bool:
    return type(term).__name__ == "big_o"


def plus_first(terms: list[sp.Expr]) -> list[sp.Expr]:
    """The terms with a positive one first: 1 - theta, where SymPy would write -theta + 1."""
    if any(term.as_coeff_exponent(_SMALL)[1] == 2 or _is_remainder(term) for term in terms):
        terms = sorted(terms, key=lambda t: (_is_remainder(t), t.as_coeff_exponent(_SMALL)[1]))
    for position, term in enumerate(terms):
        if not term.as_coeff_Mul()[0].is_negative:
            return [term, *terms[:position], *terms[position + 1 :]]
    return terms


def moment_parts(expr: sp.Expr) -> tuple[str, list[sp.Expr], int]:
    *bodies, known = expr.args
    distinct = list(dict.fromkeys(bodies))
    name = "E" if len(bodies) == 1 else "Var" if len(distinct) == 1 else "Cov"
    return name, distinct, int(known)


_CONDITIONAL = {
    "conditional_mean": "E",
    "conditional_variance": "Var",
    "conditional_covariance": "Cov",
}


class Plain(StrPrinter):
    """A printer for the notation that the parser reads."""

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return plus_first(list(super()._as_ordered_terms(expr, order)))

    def _print_Written(self, expr: Written) -> str:  # noqa: N802
        return expr.digits

    def _print_Function(self, expr: sp.Expr) -> str:  # noqa: N802
        if type(expr).__name__ == "Quantile":
            return f"Quantile[{self.stringify(expr.args, ', ')}]"
        if function := BY_HEAD.get(type(expr).__name__):
            return f"{function.name}({self.stringify(expr.args, ', ')})"
        if (head := type(expr).__name__) in _CONDITIONAL:
            count = 1 + (head == "conditional_covariance")
            bodies, given = (
                self.stringify(x, ", ") for x in (expr.args[:count], expr.args[count:])
            )
            return f"{_CONDITIONAL[head]}[{bodies} | {given}]"
        if head not in ("Expectation", "Covariance"):
            return str(super()._print_Function(expr))
        name, bodies, known = moment_parts(expr)
        seen = " | " + ", ".join(f"eps{k + 1}" for k in range(known)) if known else ""
        return f"{name}[{self.stringify(bodies, ', ')}{seen}]"

    def _print_Sum(self, expr: sp.Expr) -> str:  # noqa: N802
        name = "sum" if isinstance(expr, sp.Sum) else "prod"
        return f"{name}({self.stringify([expr.function, *expr.limits[0]], ', ')})"

    _print_Product = _print_Sum  # noqa: N815

    def _print_Integral(self, expr: sp.Expr) -> str:  # noqa: N802
        return f"integral({self.stringify([expr.function, *expr.limits[0]], ', ')})"

    def _print_Relational(self, expr: Any) -> str:  # noqa: N802
        operator = "=" if expr.rel_op == "==" else expr.rel_op
        return f"{self._print(expr.lhs)} {operator} {self._print(expr.rhs)}"

    def _print_And(self, expr: sp.Basic) -> str:  # noqa: N802
        return " and ".join(map(self._print, conjuncts(expr)))

    def _print_Or(self, expr: sp.Basic) -> str:  # noqa: N802
        return " or ".join(sorted(map(self._print, expr.args)))

    def _print_Piecewise(self, expr: sp.Expr) -> str:  # noqa: N802
        written = "undefined"
        for value, test in reversed([pair.args for pair in expr.args]):
            own = self._print(value)
            written = own if test is sp.true else f"if({self._print(test)}, {own}, {written})"
        return written

    def _print_Abs(self, expr: sp.Expr) -> str:  # noqa: N802
        return f"abs({self._print(expr.args[0])})"

    def _print_LatticeOp(self, expr: sp.Expr) -> str:  # noqa: N802
        return f"{type(expr).__name__.lower()}({self.stringify(expr.args, ', ', PRECEDENCE['Or'])})"

    def _print_Lambda(self, expr: sp.Lambda) -> str:  # noqa: N802
        return str(self._print(expr.expr))

    def _print_Exp1(self, expr: sp.Expr) -> str:  # noqa: N802
        return "exp(1)"


def plain(expr: sp.Basic) -> str:
    return str(Plain().doprint(expr)).replace("**", "^")


def statement(condition: Condition) -> str:
    return condition.summary or plain(condition.test)
