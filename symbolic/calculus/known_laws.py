"""Probabilities, quantiles and stop-loss means of a quantity that is normal or lognormal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import sympy as sp
from sympy.core.function import AppliedUndef

from ..core.algebra import cases, largest, relation, rewrite, substitute
from ..core.functions import FUNCTIONS
from ..core.quantities import t, v
from ..models.equations import ancestors
from ..models.laws import NoClosedForm
from ..models.model_text import Equations, calls
from .linear_systems import Names

# A lognormal quantity may have either sign.
Kind = Literal["constant", "normal", "lognormal", "other"]
_OF_LAW: dict[str, Kind] = {"Normal": "normal", "LogNormal": "lognormal"}
_cdf, _inverse = FUNCTIONS["normal_cdf"].build, FUNCTIONS["normal_quantile"].build


class Kinds:
    """Follows the operations that keep a quantity normal or lognormal through the equations."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.recursive = {k for k in equations.updates if k in ancestors(equations, [k])}
        self.assumed: dict[str, Kind] = {}

    def written_out(self, expr: sp.Expr) -> sp.Expr:
        """With each sequence that is not a recursion replaced by its update."""

        def rule(node: sp.Basic) -> sp.Expr | None:
            name = node.name if isinstance(node, AppliedUndef) else ""
            if name not in self.equations.updates or name in self.recursive:
                return None
            return self.written_out(substitute(self.equations.updates[name], {t: node.args[0]}))

        return rewrite(expr, rule)

    def is_random(self, expr: sp.Basic) -> bool:
        named = (x for x in expr.atoms(AppliedUndef) if x.name.startswith(("annuity", "accumul")))
        return bool(expr.has(v) or calls(expr, self.equations.numbers) or any(named))

    def _of_sequence(self, name: str) -> Kind:
        if draw := self.equations.draws.get(name):
            is_mixed = calls(sp.Tuple(*draw.law.parameters), self.equations.chains)
            return "other" if is_mixed else _OF_LAW.get(draw.law.family, "other")
        if name in self.assumed or name not in self.recursive:
            return self.assumed.get(name, "other")
        kinds: tuple[Kind, ...] = ("constant", "normal", "lognormal")
        for kind in kinds:
            self.assumed[name] = kind
            found = self(self.written_out(self.equations.updates[name]))
            del self.assumed[name]
            if found == kind:
                return kind
        return "other"

    def __call__(self, expr: sp.Expr) -> Kind:
        if not self.is_random(expr):
            return "constant"
        if isinstance(expr, AppliedUndef):
            return self._of_sequence(expr.name)
        if isinstance(expr, v):
            growth = self.equations.growth
            if growth is None or self.is_random(expr.args[0]):
                return "other"
            expr = self.written_out(growth) ** -2
        parts = expr.args
        if isinstance(expr, sp.Sum | sp.Product):
            if self.is_random(sp.Tuple(*expr.limits[0])):
                return "other"
            parts = parts[:1]
        kinds = [kind for kind in map(self, parts) if kind != "constant"]
        if not kinds:
            return "constant"
        if set(kinds) == {"normal"}:
            if expr.is_Add or isinstance(expr, sp.Sum) or (expr.is_Mul and len(kinds) == 1):
                return "normal"
            return "lognormal" if isinstance(expr, sp.exp) else "other"
        if set(kinds) == {"lognormal"}:
            is_power = expr.is_Pow and not self.is_random(expr.exp)
            if expr.is_Mul or is_power or isinstance(expr, sp.Product):
                return "lognormal"
            return "normal" if isinstance(expr, sp.log) else "other"
        return "other"


@dataclass(frozen=True)
class KnownLaw:
    """``shift`` plus a normal or lognormal quantity with the given ``mean``.

    ``spread`` is the standard deviation of that quantity, or of the logarithm of its size.
    """

    is_lognormal: bool
    shift: sp.Expr
    mean: sp.Expr
    spread: sp.Expr
    # Of a lognormal quantity: 1 or -1, or an expression where it depends on the parameters.
    sign: sp.Expr = sp.S.One

    @staticmethod
    def of(
        quantity: sp.Expr, kinds: Kinds, mean_of: Callable[[sp.Expr], sp.Expr], names: Names
    ) -> KnownLaw:
        """Two moments fix either law."""
        written = kinds.written_out(quantity)
        terms = sp.Add.make_args(sp.expand_mul(written, deep=False))
        varying = sp.Add(*(term for term in terms if kinds.is_random(term)))
        shift = sp.Add(*(term for term in terms if not kinds.is_random(term)))
        if (kind := kinds(varying)) == "other":
            raise NoClosedForm(
                "a probability, a quantile or a stop-loss mean is derived only of a quantity that "
                "is normal, lognormal or discrete at numbered times"
            )
        mean, square = (names.constant("m", mean_of(varying**k), 2) for k in (1, 2))
        variance = sp.log(square / mean**2) if kind == "lognormal" else square - mean**2
        # Where there is no spread, rounding may leave the variance just below 0.
        spread = names.constant("d", sp.sqrt(sp.Abs(variance, evaluate=False)))
        if kind != "lognormal":
            return KnownLaw(False, shift, mean, spread)
        coefficient, rest = varying.as_coeff_Mul()
        bases = (factor.as_base_exp()[0] for factor in sp.Mul.make_args(rest))
        if {sp.E, *rest.atoms(v), *calls(rest, kinds.equations.draws)}.issuperset(bases):
            return KnownLaw(True, shift, mean, spread, sp.sign(coefficient))
        sign = cases([(1, relation(mean, ">", 0)), (-1, True)])
        return KnownLaw(True, shift, mean, spread, names.constant("sign", sign, -1))

    def _unless_certain(self, certain: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
        """A lognormal quantity never crosses its shift."""
        one_sided = relation(self.sign * self.shift, ">=", 0) if self.is_lognormal else sp.false
        vanishes = sp.false if self.sign.is_number else relation(self.mean, "==", 0)
        is_fixed = relation(self.spread, "==", 0)
        return cases([(certain, vanishes), (certain, is_fixed | one_sided), (otherwise, True)])

    @property
    def _score(self) -> sp.Expr:
        """The normal score at which the quantity is 0, with its sign changed."""
        if not self.is_lognormal:
            return (self.mean + self.shift) / self.spread
        return sp.log(-self.mean / self.shift) / self.spread - self.spread / 2

    def chance_positive(self, or_zero: bool) -> sp.Expr:
        holds = relation(self.mean + self.shift, ">=" if or_zero else ">", 0)
        return self._unless_certain(cases([(1, holds), (0, True)]), _cdf(self.sign * self._score))

    def positive_part(self) -> sp.Expr:
        """E[max(X, 0)]."""
        score, total = self._score, self.mean + self.shift
        if self.is_lognormal:
            value = self.mean * _cdf(self.sign * (score + self.spread))
            value += self.shift * _cdf(self.sign * score)
        else:
            value = total * _cdf(score) + self.spread * sp.exp(-(score**2) / 2) / sp.sqrt(2 * sp.pi)
        return self._unless_certain(largest([total, sp.S.Zero]), value)

    def quantile(self, level: sp.Expr) -> sp.Expr:
        deviation = self.sign * self.spread * _inverse(level)
        if self.is_lognormal:
            return self.shift + self.mean * sp.exp(deviation - self.spread**2 / 2)
        return self.shift + self.mean + deviation
