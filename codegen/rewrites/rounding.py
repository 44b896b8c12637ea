"""A running estimate of a formula's rounding error, as a formula that code computes beside it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from ...symbolic.core.algebra import cases, exp, relation, series, substitute
from ...symbolic.core.formula import Definition, Formula, names_in, sums_depth
from ...symbolic.core.functions import BY_HEAD

# What an underflow may lose, in units of the rounding of 1.
_UNDERFLOW = sp.Integer(2) ** -913
DOUBLE_DOUBLE_UNIT = sp.Integer(2) ** -103
# A decimal argument has been rounded to a double, so sides this close may be meant as equal.
_TIE = sp.Integer(2) ** -46
# The special functions of the runtimes keep about 29 digits.
_SPECIAL = 1_000
_GAMMA_LAW = sp.Rational(1, 10**20)


def size(value: sp.Expr) -> sp.Expr:
    number, rest = value.as_coeff_Mul()
    is_square = rest.is_Pow and rest.exp.is_even
    is_positive = rest.is_number or is_square or isinstance(rest, sp.exp | sp.Abs)
    return abs(number) * (rest if is_positive else sp.Abs(rest, evaluate=False))


def _is_exact(value: sp.Expr, defined: Collection[str]) -> bool:
    """Whether it is an argument, an index or a number that a double holds, or minus one."""
    if value.is_Rational:
        return bool(abs(value) < 2**53 and sp.Rational(float(value)) == value)
    number, rest = value.as_coeff_Mul()
    return bool(abs(number) == 1 and rest.is_Symbol and rest.name not in defined)


class Rounding:
    """Called on a value, it gives the error beyond the value's own last places, to first order.

    The ``unit`` is the relative error of one operation. The estimate is NaN where rounding could
    decide one of the comparisons in ``jumps``. For a multiple sum, or a recurrence of several lags,
    it is a rough one. ``wholes`` are exact, and ``definitions`` gains those that estimates use.
    The errors of some definitions may be ``known``.
    """

    def __init__(
        self,
        definitions: Iterable[Definition],
        wholes: Iterable[sp.Symbol],
        jumps: Collection[str],
        unit: sp.Expr = DOUBLE_DOUBLE_UNIT,
        known: Mapping[str, sp.Expr] | None = None,
    ) -> None:
        self.unit, self.has_integrals = unit, bool(known)
        self.definitions = {d.name: d for d in definitions}
        self.wholes, self.jumps = set(wholes), jumps
        for definition in self.definitions.values():
            self.wholes |= set(definition.variables)
        self._names = dict(known or {})

    def define(self, stem: str, variables: tuple[sp.Symbol, ...], body: sp.Expr) -> sp.Expr:
        while stem in self.definitions or stem in names_in(body):
            stem += "_"
        head = sp.Function(stem)(*variables) if variables else sp.Symbol(stem)
        self.definitions[stem] = Definition(head, body)
        return head

    def _named(self, name: str) -> sp.Expr:
        own = self.definitions[name]
        if own.first is None:
            found = self(own.body)
            return found and self.define(f"error_{name}", own.variables, found)
        (index,), sequence = own.variables, own.head.func
        update = own.body.args[-1].expr if isinstance(own.body, sp.Piecewise) else own.body
        lags = {index - x.args[0] for x in update.atoms(AppliedUndef) if x.func == sequence}
        if all(lag.is_Integer for lag in lags) and max(lags, default=0) > 1:
            return self._of_several_lags(own, update, sorted(lags))
        # With one lag, the errors obey the same recurrence in absolute values.
        head = self._names[name] = self.define(f"error_{name}", own.variables, sp.S.Zero)
        body = self._in_all(own.body) + _UNDERFLOW
        del self.definitions[head.name]
        self.definitions[head.name] = Definition(head, body, own.first)
        return head

    def _of_several_lags(self, own: Definition, update: sp.Expr, lags: list[sp.Expr]) -> sp.Expr:
        """Absolute values would grow too fast, so the response to an early error is followed.

        That grows with the largest root, which the true solution may lack.
        """
        (index,), sequence = own.variables, own.head.func
        response = self.define(f"response_{own.name}", own.variables, sp.S.Zero)
        earlier = [(sequence(index - lag), response.func(index - lag)) for lag in lags]
        step = sp.Add(*(update.diff(old) * new for old, new in earlier))
        body = cases([(1, relation(index, "==", own.first)), (step, True)])
        self.definitions[response.name] = Definition(response, body, own.first)
        start = sp.Add(*(size(sequence(sp.S(own.first) + k)) for k in range(lags[-1] + 1)))
        self._names[own.name] = sp.S.Zero
        error = (size(index) + 1) * (self._in_all(own.body) + start * size(response)) + _UNDERFLOW
        return self.define(f"error_{own.name}", own.variables, error)

    def __call__(self, value: sp.Expr) -> sp.Expr:
        name = value.name if isinstance(value, sp.Symbol | AppliedUndef) else ""
        if name in self.definitions:
            if name not in self._names:
                self._names[name] = self._named(name)
            found = self._names[name]
            return found.func(*value.args) if found and value.args else found
        if value.is_Atom or self._is_whole(value):
            return sp.S.Zero
        parts = value.args
        if value.is_Add:
            if len(parts) == 2 and all(_is_exact(part, self.definitions) for part in parts):
                return sp.S.Zero
            return sp.Add(*map(self._in_all, parts))
        if value.is_Mul:
            others = (sp.Mul(*parts[:k], *parts[k + 1 :]) for k in range(len(parts)))
            found = sp.Add(*(self(a) * size(b) for a, b in zip(parts, others, strict=True)))
            # A numerator may underflow where the quotient would not.
            below = sp.Mul(*(x for x in parts if x.is_Pow and x.exp.is_negative))
            return found + _UNDERFLOW * size(below) if below != 1 else found
        if value.is_Pow:
            return self._power(value)
        if isinstance(value, sp.Piecewise):
            return self._cases(value)
        if isinstance(value, sp.Min | sp.Max):
            taken = cases((self(part), relation(part, "==", value)) for part in parts)
            return self._if_finite(taken, parts)
        if isinstance(value, sp.Sum | sp.Product):
            return self._series(value)
        return self._function(value)

    def _is_whole(self, value: sp.Expr) -> bool:
        if isinstance(value, sp.Add | sp.Mul | sp.Min | sp.Max):
            return all(map(self._is_whole, value.args))
        return bool(value.is_Integer or value in self.wholes)

    def _in_all(self, value: sp.Expr) -> sp.Expr:
        return size(value) + self(value)

    def _power(self, value: sp.Pow) -> sp.Expr:
        base, power = value.args
        if power == sp.S.Half:
            # Near 0 the error of a root is the root of the error.
            error = self(base)
            return error and error / sp.sqrt(size(base) + self.unit * error + _UNDERFLOW)
        if power.is_Rational:
            return size(power * base ** (power - 1)) * self(base)
        relative = size(power) * (1 + self(base) / (size(base) + _UNDERFLOW))
        if error := self(power):
            relative += error * size(sp.log(size(base) + _UNDERFLOW, evaluate=False))
        return size(value) * relative + _UNDERFLOW

    def _function(self, value: sp.Expr) -> sp.Expr:
        name, argument = type(value).__name__, value.args[-1]
        if name != "normal_cdf" and (known := BY_HEAD.get(name)) and known.expansion:
            return self(known.expansion(*value.args))
        if name == "Abs":
            return self(argument)
        if name == "exp":
            return value * self._in_all(argument) + _UNDERFLOW
        if name == "expm1":
            return 4 * size(value) + (size(value + 1) + self.unit) * self._in_all(argument)
        if name == "log1p":
            return 4 * size(value) + self._in_all(argument) / size(1 + argument)
        if name == "log":
            return 1 + self(argument) / size(argument)
        if name == "normal_cdf":
            return _SPECIAL * value + exp(-(argument**2) / 2) * self._in_all(argument) + _UNDERFLOW
        if self._is_whole(argument) and isinstance(value, AppliedUndef) and len(value.args) == 1:
            return sp.S.Zero
        relative = sp.Add(*(self(part) / (size(part) + _UNDERFLOW) for part in value.args))
        if name.startswith("gamma_"):
            # The law's relative spread falls as the root of its shape, and so magnifies an error.
            relative *= 10 * sp.sqrt(1 + sp.Add(*map(size, value.args)))
            own = max(_SPECIAL, _GAMMA_LAW / self.unit)
            return size(value) * (own + relative) + _UNDERFLOW * 10**10
        return size(value) * (_SPECIAL + relative)

    def _is_tied(self, test: Relational) -> sp.Basic:
        gap = test.lhs - test.rhs
        terms = sp.Add.make_args(gap)
        is_plain = len(gap.free_symbols) == 1 and all(_is_exact(x, self.definitions) for x in terms)
        if test.rel_op not in self.jumps or self._is_whole(gap) or is_plain:
            return sp.false
        return relation(size(gap), "<", _TIE * sp.Add(*map(self._in_all, terms)))

    def _cases(self, value: sp.Piecewise) -> sp.Expr:
        branches = []
        for own, test in value.args:
            tied = map(self._is_tied, sorted(test.atoms(Relational), key=sp.default_sort_key))
            branches += [*((sp.nan, tie) for tie in tied), (self(own), test)]
        kept = [(error, test) for error, test in branches if test is not sp.false]
        tests = sp.Tuple(*(test for _, test in value.args)).atoms(Relational)
        found = cases(kept) if any(error != 0 for error, _ in kept) else sp.S.Zero
        return self._if_finite(found, (x.lhs - x.rhs for x in tests if x.rel_op != "=="))

    def _if_finite(self, error: sp.Expr, compared: Iterable[sp.Expr]) -> sp.Expr:
        """A comparison fails after an overflow, and would hide it."""
        sizes = sp.Add(*(size(x) for x in compared if not self._is_whole(x)))
        return cases([(error, relation(sizes, ">=", 0)), (sp.nan, True)])

    def _series(self, value: sp.Sum | sp.Product) -> sp.Expr:
        index, first, last = value.limits[0]
        self.wholes.add(index)
        is_single = sums_depth(Formula.of(value, self.definitions.values())) == 1
        if isinstance(value, sp.Sum) and (is_single or self.jumps):
            return series(sp.Sum, self._in_all(value.function), index, first, last)
        # A second pass would double the time, so the last term speaks for all.
        term = value
        while isinstance(term, sp.Sum | sp.Product) and term.limits[0][2] is not sp.oo:
            term = substitute(term.function, {term.limits[0][0]: term.limits[0][2]})
        factors = (x for x in sp.Mul.make_args(term) if isinstance(x, sp.exp))
        relative = 100 + sp.Add(*(self._in_all(factor.args[0]) for factor in factors))
        return size(value) * relative + _UNDERFLOW
