"""Expressions as LaTeX."""

from __future__ import annotations

import re
from functools import lru_cache, partial
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter, accepted_latex_functions, translate

from ..core.algebra import conjuncts
from ..core.functions import BY_HEAD
from ..core.quantities import CONSTANT_NOTATION, NOTATION, Written
from ..language.plain import moment_parts
from .by_hand import one_first
from .typesetting import unbroken, width

_STEMS = {
    "phi": r"\phi",
    "theta": r"\theta",
    "eps": r"\varepsilon",
    "delta": r"\delta",
    "y": "y",
}
# Anything wider than this is written so that TeX may break it across lines.
_UNBREAKABLE = 46


def _takes(notation: str, count: int) -> bool:
    """Whether a notation suits this many arguments: a user's function may share its name."""
    marks = re.findall(r"#(\d)(\*?)", notation)
    return any(star for _, star in marks) or count == max((int(k) for k, _ in marks), default=0)


def _as_word(name: str, command: str) -> str | None:
    """A word, upright and whole: SymPy would set it as a product, and "fiscal" as a fancy "fis"."""
    found = re.fullmatch(r"([A-Za-z]{3,})[A-Za-z0-9_]*", name)
    if not found or re.fullmatch(r"(\\\w+\{)*(\\\w+|\w)\}*", translate(found[1])):
        return None
    if numbered := re.fullmatch(r"(mean|covariance)([0-9]+)", name):
        return rf"\mathcal{{{numbered[1][0].upper()}}}_{{{numbered[2]}}}"
    if numbered := re.fullmatch(r"(cumulant|survival|death)([0-9]+)", name):
        return f"\\{command}{{{numbered[1]}}}_{{{numbered[2]}}}"
    return f"\\{command}{{{name}}}".replace("_", r"\_")


@lru_cache(maxsize=10_000)
def marked(expr: sp.Basic) -> str:
    """LaTeX with marks where a line may break. Cached, as each part is measured many times."""
    return str(LatexPrinter._print(_LATEX, expr))


class _Latex(LatexPrinter):
    def _print(self, expr: Any, **options: Any) -> str:
        shared = isinstance(expr, sp.Basic) and not options
        return marked(expr) if shared else str(super()._print(expr, **options))

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return one_first(list(super()._as_ordered_terms(expr, order)))

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:  # noqa: N802
        notation = CONSTANT_NOTATION.get(expr.name) or NOTATION.get(expr.name, "#")
        if "#" not in notation:
            return notation
        if (found := re.fullmatch(r"([a-z]+?)(m?)([0-9]+)", expr.name)) and found[1] in _STEMS:
            return f"{_STEMS[found[1]]}_{{{'-' * bool(found[2])}{found[3]}}}"
        if expr.name == "shape":
            return r"\kappa"
        return _as_word(expr.name, "mathrm") or str(super()._print_Symbol(expr, style))

    def _hprint_Function(self, func: str) -> str:  # noqa: N802
        is_known = func in accepted_latex_functions
        return (not is_known and _as_word(func, "operatorname")) or str(
            super()._hprint_Function(func)
        )

    def _print_Written(self, expr: Written) -> str:  # noqa: N802
        digits = re.sub(r"([0-9]{25})(?=[0-9])", r"\1\\allowbreak ", expr.digits)
        return re.sub(r"(?<=[0-9])e\+?(-?[0-9]+)", r" \\times 10^{\1}", digits, flags=re.IGNORECASE)

    def _print_Function(self, expr: sp.Expr, exp: str | None = None) -> str:  # noqa: N802
        name = type(expr).__name__
        notation = NOTATION.get(name) or (BY_HEAD[name].notation if name in BY_HEAD else "")
        if name in ("Expectation", "Covariance"):
            written = self._moment(expr)
        elif _takes(notation, len(expr.args)):
            written = re.sub(r"#(\d)(\*|\+(?=}))?", partial(self._argument, expr), notation)
            written = written.replace("^{1}", "").replace("()", "")
        else:
            return str(super()._print_Function(expr, exp))
        if exp is None:
            return written
        return rf"\left({written}\right)^{{{exp}}}" if "^" in notation else f"{written}^{{{exp}}}"

    # SymPy has methods of these names for its own classes.
    _print_Expectation = _print_Covariance = _print_Function  # noqa: N815

    def _argument(self, expr: sp.Expr, mark: re.Match[str]) -> str:
        rest = expr.args[int(mark[1]) - 1 :]
        return ", ".join(
            map(self._print, rest if mark[2] == "*" else [rest[0] + int(bool(mark[2]))])
        )

    def _moment(self, expr: sp.Expr) -> str:
        name, bodies, known = moment_parts(expr)
        inside = ", ".join(map(self._print, bodies))
        seen = ", ".join(rf"\varepsilon_{{{k + 1}}}" for k in range(known))
        return (
            rf"\operatorname{{{name}}}\left[{inside}"
            + (rf" \mid {seen}" * bool(known))
            + r"\right]"
        )

    def _print_ExpBase(self, expr: sp.Expr, exp: str | None = None) -> str:  # noqa: N802
        argument = self._print(expr.args[0])
        small = width(argument) <= 16 and not re.search(r"\\(frac|sum)", argument)
        written = f"e^{{{argument}}}" if small else rf"\exp\left({argument}\right)"
        return written if exp is None else rf"\left({written}\right)^{{{exp}}}"

    def _print_Mul(self, expr: sp.Expr) -> str:  # noqa: N802
        coefficient, rest = expr.as_coeff_Mul()
        if coefficient.is_negative:
            return "- " + (self._factor(rest) if coefficient == -1 else self._print(-expr))
        above, below = [], []
        for factor in expr.as_ordered_factors():
            if factor.is_Rational:
                above += [sp.Integer(factor.p)] * (factor.p != 1)
                below += [sp.Integer(factor.q)] * (factor.q != 1)
            elif factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                below.append(factor.base**-factor.exp)
            else:
                above.append(factor)
        # A sum or product sign takes in all that follows it, so it goes last.
        above.sort(key=lambda factor: isinstance(factor, sp.Sum | sp.Product))
        top, bottom = self._side(above), self._side(below)
        if not below:
            return self._row(above)
        has_series = any(factor.has(sp.Sum, sp.Product) for factor in above)
        if max(width(top), width(bottom)) <= _UNBREAKABLE and not has_series:
            return rf"\frac{{{top}}}{{{bottom}}}"
        if width(bottom) <= _UNBREAKABLE:
            top = self._print(above.pop(0)) if above[1:] and above[0].is_Integer else "1"
            row = self._row(above)
            gap = r"\cdot" if row[0].isdigit() else r"\,"
            return rf"\frac{{{top}}}{{{bottom}}} {gap} \allowbreak {row}"
        return rf"{self._row(above)} \big/ \allowbreak \left({bottom}\right)"

    def _factor(self, factor: sp.Expr) -> str:
        written = self._print(factor)
        return rf"\left({written}\right)" if factor.is_Add else str(written)

    def _row(self, factors: list[sp.Expr]) -> str:
        parts = [self._factor(factor) for factor in factors] or ["1"]
        joined = parts[0]
        for part in parts[1:]:
            gap = r" \cdot " if part[0].isdigit() else r" \, "
            joined += gap + r"\allowbreak " * (width(joined + part) > 24) + part
        return joined

    def _side(self, factors: list[sp.Expr]) -> str:
        return str(self._print(factors[0])) if len(factors) == 1 else self._row(factors)

    def _print_Pow(self, expr: sp.Pow) -> str:  # noqa: N802
        long = expr.exp.is_negative and width(self._print(expr.base)) > _UNBREAKABLE
        if long or isinstance(expr.base, sp.Sum | sp.Product):
            return rf"\left({self._print(expr.base)}\right)^{{{self._print(expr.exp)}}}"
        return str(super()._print_Pow(expr))

    def _print_Sum(self, expr: sp.Expr) -> str:  # noqa: N802
        index, first, last = map(self._print, expr.limits[0])
        sign = r"\sum" if isinstance(expr, sp.Sum) else r"\prod"
        return f"{sign}_{{{index}={first}}}^{{{last}}} {self._factor(expr.function)}"

    _print_Product = _print_Sum  # noqa: N815

    def _print_Lambda(self, expr: sp.Lambda) -> str:  # noqa: N802
        return self._print(expr.expr)

    def _print_Or(self, expr: sp.Basic) -> str:  # noqa: N802
        return r" \text{ or } ".join(sorted(map(self._print, expr.args)))

    def _print_And(self, expr: sp.Basic) -> str:  # noqa: N802
        return r",\ \allowbreak ".join(map(self._print, conjuncts(expr)))


_LATEX = _Latex()


def latex(expr: sp.Basic) -> str:
    return unbroken(marked(expr))
