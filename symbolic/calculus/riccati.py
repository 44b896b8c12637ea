"""The transform of an affine diffusion x: E[exp(u.x(t + h)) | x(t)] = exp(A(h) + B(h).x(t)).

The generator, applied to that exponential, gives Riccati equations for B, and A as an integral.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import combinations_with_replacement

import sympy as sp
from sympy.logic.boolalg import Boolean
from sympy.utilities.iterables import strongly_connected_components

from ..core.algebra import cases, relation, series, substitute
from ..core.derivation import Step, to_prove
from ..core.formula import Definition
from ..core.quantities import t
from ..language.quantities import derivative
from ..models.diffusion_text import Diffusions
from . import exponential_sums as sums
from .linear_systems import Names

ZERO, ONE = sp.S.Zero, sp.S.One
# The key of A among those of B, which are the names of the factors.
CONSTANT = ""
# Each factor's u: a number, or the variable that stands for it.
_Pattern = tuple[sp.Expr, ...]
_Special = tuple[tuple[sp.Symbol, sp.Expr], ...]
_DEEPEST_CASE = 3


@dataclass(frozen=True)
class _Solution:
    """A and each B, and the condition under which the transform is finite."""

    values: dict[str, sp.Expr]
    finite: Boolean
    # For each B whose equation is quadratic, the multiple of its square.
    curvatures: dict[str, sp.Expr]


def _is_positive(expr: sp.Expr) -> bool:
    """For all real values but those at which it vanishes."""
    return bool(expr.xreplace({x: sp.Dummy(real=True) for x in expr.free_symbols}).is_nonnegative)


def _tidy(terms: sums.Terms, h: sp.Expr) -> sp.Expr:
    """With each constant beside the exponential that it starts from, as in (1 - exp(-a h))/a."""
    start = sp.factor(sp.Add(*(c for (_, k), c in terms.items() if k == 0)))
    own = ((rate, k, sp.factor(c)) for (rate, k), c in terms.items() if k or rate != 0)
    return start + sp.Add(
        *(
            c * h**k * sp.exp(rate * h)
            if k
            else sp.Mul(-c, 1 - sp.exp(rate * h), evaluate=not c.is_number)
            for rate, k, c in own
        )
    )


def _vanishes(expr: sp.Expr) -> sp.Expr:
    """Its numerator, reduced by the squares of the roots in it."""
    halves = (x for x in expr.atoms(sp.Pow) if x.exp.is_Rational and x.exp.q == 2)
    roots = {x.base: sp.Dummy() for x in halves if x.free_symbols}
    expr = expr.replace(
        lambda x: x.is_Pow and x.base in roots and x.exp.is_Rational and x.exp.q == 2,
        lambda x: roots[x.base] ** x.exp.p,
    )
    waves = {x: sp.Dummy() for x in expr.atoms(sp.cosh, sp.sinh, sp.cos, sp.sin)}
    top = sp.expand(sp.numer(sp.together(expr.xreplace(waves))))
    top = top.xreplace({x: sp.Dummy() for x in top.atoms(sp.exp, sp.log)})
    for square, root in roots.items():
        top = sp.rem(top, root**2 - square, root)
    return top


class Riccati:
    """Solves the equations for each pattern of u that arises, and names the solutions."""

    def __init__(self, model: Diffusions, names: Names) -> None:
        self.model, self.names, self.factors = model, names, list(model.drifts)
        self.h, self.end = (sp.Symbol(names.bare(stem)) for stem in "hT")
        self.b = {name: sp.Dummy(name) for name in self.factors}
        self.variables = {name: sp.Symbol(names.new("u")) for name in self.factors}
        self._solved, self._named = cache(self._solve), cache(self._name)
        self._equations: dict[str, tuple[Definition, sp.Expr, sp.Expr]] = {}

    @cached_property
    def slopes(self) -> dict[str, sp.Expr]:
        """The derivatives of A and each B: the generator of exp(B.x) over that, in powers of x."""
        model, b = self.model, self.b
        drift = sp.Add(*(b[name] * model.drifts[name] for name in b))
        pairs = combinations_with_replacement(b, 2)
        spread = sp.Add(*(b[x] * b[y] * model.covariance(x, y) / (1 + (x == y)) for x, y in pairs))
        affine = model.affine(drift + spread)
        assert affine
        return {name: affine[1].get(name, ZERO) for name in b} | {CONSTANT: affine[0]}

    @cached_property
    def _blocks(self) -> list[list[str]]:
        """The B that use each other, after those that they need."""
        edges = [(x, y) for x in self.b for y in self.b if self.slopes[x].has(self.b[y])]
        return list(strongly_connected_components((self.factors, edges)))

    def _quadratic(self, name: str, slope: sp.Expr, u: sp.Expr) -> tuple[sp.Expr, sp.Expr, Boolean]:
        """B, its integral, and where it is finite, for B' = q2 B^2 + q1 B + q0.

        With B = -w'/(q2 w) the equation is linear: w'' = q1 w' - q0 q2 w.
        """
        q2, q1, q0 = (sp.factor(sp.expand(slope).coeff(self.b[name], k)) for k in (2, 1, 0))
        h = self.h
        if slope.has(h):
            raise self.model.blame(
                name, f"the Riccati equation of {name} has no closed form, as its terms vary"
            )
        if q0 == 0:
            w = _tidy(sums.solution(ZERO, {(sp.expand(q1), 0): -q2 * u}, ONE), h)
            return u * sp.exp(q1 * h) / w, -sp.log(w) / q2, relation(w, ">", 0)
        square = sp.expand(q1**2 - 4 * q0 * q2)

        def given(even: sp.Expr, odd: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
            """The two solutions of z'' = square z/4, where w = z exp(q1 h/2)."""
            z = even - (q1 / 2 + q2 * u) * odd
            b = (u * even + (q0 + u * q1 / 2) * odd) / z
            return sp.together(b), -(q1 * h / 2 + sp.log(z)) / q2, z

        root, turn = sp.sqrt(square), sp.sqrt(-square)
        if _is_positive(square) and not square.has(*self.variables.values()):
            root = self.names.constant("gamma", root)
        forms = [
            (
                given(sp.cosh(root * h / 2), 2 * sp.sinh(root * h / 2) / root),
                relation(square, ">", 0),
            )
        ]
        if _is_positive(square):
            (b, area, z), _ = forms[0]
            return b, area, sp.true if u == 0 and _is_positive(-q0 * q2) else relation(z, ">", 0)
        forms += [(given(ONE, h), relation(square, "==", 0))]
        forms += [(given(sp.cos(turn * h / 2), 2 * sp.sin(turn * h / 2) / turn), sp.true)]
        b, area, z = (cases((own[k], test) for own, test in forms) for k in range(3))
        return b, area, relation(z, ">", 0) & relation(-square * h**2, "<", 4 * sp.pi**2)

    def _linear(
        self, block: list[str], slopes: list[sp.Expr], starts: list[sp.Expr]
    ) -> list[sums.Terms]:
        """B' = M B + f. By Cayley-Hamilton, it takes a scalar equation for each eigenvalue."""
        unknowns, h = sp.Matrix([self.b[name] for name in block]), self.h
        matrix = sp.Matrix(slopes).jacobian(unknowns)
        forcing = sp.Matrix(slopes).xreplace(dict.fromkeys(unknowns, ZERO))
        if (
            matrix.has(h, *unknowns)
            or len(block) > 2
            or None in (sums.terms_of(x, h) for x in forcing)
        ):
            raise self.model.blame(
                block[0],
                f"the equation of {block[0]} is not solved in closed form, as too many factors "
                "use each other",
            )
        middle, found = matrix.trace() / len(block), sp.zeros(len(block), 1)
        gap = sp.sqrt(sp.expand(middle**2 - matrix.det())) if block[1:] else ZERO
        # (D - r1) B = (M - r1) B + f, and (D - r2) (M - r1) B = (M - r1) f.
        stages = [(middle - gap, matrix - (middle + gap) * sp.eye(2))] if block[1:] else []
        for rate, scale in (*stages, (middle + gap, sp.eye(len(block)))):
            pairs = zip(scale * forcing + found, scale * sp.Matrix(starts), strict=True)
            solved = [sums.solution(rate, sums.terms_of(f, h) or {}, start) for f, start in pairs]
            found = sp.Matrix([sums.at(own, h) for own in solved])
        return solved

    def _solve(self, pattern: _Pattern, special: _Special) -> _Solution:
        """``special`` has values of parameters, at which the general solution divides by 0."""
        slopes, h = dict(self.slopes), self.h
        for symbol, value in special:
            slopes = {name: substitute(x, {symbol: value}) for name, x in slopes.items()}
        starts = dict(zip(self.factors, pattern, strict=True))
        curvatures = dict[str, sp.Expr]()
        values, known = dict[str, sp.Expr](), dict[sp.Basic, sp.Basic | int]()
        constant, area, finite = substitute(slopes[CONSTANT], {t: self.end - h}), ZERO, sp.true
        for block in self._blocks:
            own = [substitute(slopes[name], known) for name in block]
            name, b = block[0], self.b[block[0]]
            if starts[name] == 0 and not block[1:] and own[0].xreplace({b: ZERO}) == 0:
                values[name] = known[b] = ZERO
            elif block[1:] or sp.expand(own[0]).coeff(b, 2) == 0:
                for name, terms in zip(
                    block, self._linear(block, own, [starts[x] for x in block]), strict=True
                ):
                    values[name], known[self.b[name]] = _tidy(terms, h), sums.at(terms, h)
            else:
                known[b], integral, exists = self._quadratic(name, own[0], starts[name])
                values[name], finite = known[b], finite & exists
                curvatures[name] = sp.factor(sp.expand(own[0]).coeff(b, 2))
                # B^2 is had from B's own equation, and constant multiples of B from its integral.
                square = sp.expand(constant).coeff(b, 2) / curvatures[name]
                rest = sp.expand(
                    substitute(
                        constant - square * own[0], {k: x for k, x in known.items() if k != b}
                    )
                )
                if not (weight := rest.coeff(b, 1)).has(h, *self.b.values()) and not square.has(h):
                    area += square * (known[b] - starts[name]) + sp.factor(weight) * integral
                    constant = rest.xreplace({b: ZERO})
        constant = substitute(constant, known)
        summands = [
            term
            for x in sp.Add.make_args(constant)
            for term in sp.Add.make_args(sp.expand_mul(x, deep=False))
        ]
        others = sp.Add(*(term for term in summands if sums.terms_of(term, h) is None))
        forcing = sums.terms_of(sp.Add(*summands) - others, h) or {}
        values[CONSTANT] = area + _tidy(sums.solution(ZERO, forcing, ZERO), h)
        if others != 0:
            s = self.names.integration_variable(-1)
            values[CONSTANT] += series(sp.Integral, substitute(others, {h: s}), s, ZERO, h)
        return _Solution(values, finite, curvatures)

    def _with_cases(
        self, key: str, pattern: _Pattern, special: _Special = ()
    ) -> tuple[sp.Expr, Boolean]:
        """With a case for each value of a parameter at which it would divide by 0."""
        solved = self._solved(pattern, special)
        value, own = solved.values[key], {self.h, self.end, *self.variables.values()}
        own |= {d.head for d in self.names.definitions}
        powers = sp.Tuple(value, 1 / solved.curvatures.get(key, ONE)).atoms(sp.Pow)
        bases = {x.base for x in powers if x.exp.is_Integer and x.exp < 0}
        branches, finite = [], solved.finite
        for divisor in sp.ordered(x for x in bases if x.free_symbols and not x.free_symbols & own):
            symbol = max(divisor.free_symbols, key=str)
            slope = divisor.diff(symbol)
            at = sp.expand(symbol - divisor / slope) if slope.is_Rational else sp.nan
            written = substitute(sp.Tuple(*self.slopes.values()), {symbol: at})
            is_opposite = at != 0 and at.could_extract_minus_sign()
            if (
                written.has(sp.nan, sp.zoo)
                or at is sp.nan
                or is_opposite
                or len(special) >= _DEEPEST_CASE
            ):
                continue
            inner, exists = self._with_cases(key, pattern, (*special, (symbol, at)))
            test = relation(symbol, "==", at)
            branches += (
                [(x.expr, test & x.cond) for x in inner.args]
                if inner.is_Piecewise
                else [(inner, test)]
            )
            finite = (
                finite if finite == exists == sp.true else (test & exists) | (test.negated & finite)
            )
        rest = [x.args for x in value.args] if value.is_Piecewise else [(value, True)]
        by_test = {test: x for x, test in branches}
        return cases([*((x, test) for test, x in by_test.items()), *rest]), finite

    def _name(self, pattern: _Pattern) -> dict[str, sp.Expr]:
        """A and each B: as it is if it is short, and otherwise as a function with a name."""
        found, heads = {}, dict[str, Definition]()
        for key in (*self.factors, CONSTANT):
            found[key], finite = self._with_cases(key, pattern)
            is_short = not found[key].has(sp.exp, sp.log, sp.cosh, sp.Piecewise, sp.Integral)
            if not is_short or (finite is not sp.true and key == CONSTANT):
                used = sp.Tuple(found[key], finite).free_symbols
                variables = [x for x in (self.end, *self.variables.values()) if x in used]
                head = sp.Function(self.names.new("B" if key else "A"))(self.h, *variables)
                heads[key] = Definition(head, found[key], requires=finite)
                self.names.definitions.append(heads[key])
                found[key] = head
        now = {self.b[name]: found[name] for name in self.factors} | {t: self.end - self.h}
        starts = dict(zip(self.factors, pattern, strict=True))
        for key, definition in heads.items():
            right = substitute(self.slopes[key], now)
            self._equations[definition.name] = definition, right, starts.get(key, ZERO)
        return found

    def transform(
        self, u: Mapping[str, sp.Expr], start: sp.Expr, end: sp.Expr
    ) -> dict[str, sp.Expr]:
        """A and each B, from one time to a later one."""
        given = [sp.S(u.get(name, 0)) for name in self.factors]
        if start == end:
            return dict(zip(self.factors, given, strict=True)) | {CONSTANT: ZERO}
        pattern = tuple(
            x if x.is_Rational else self.variables[name]
            for name, x in zip(self.factors, given, strict=True)
        )
        values = dict(zip(self.variables.values(), given, strict=True)) | {
            self.h: end - start,
            self.end: end,
        }
        return {key: substitute(x, values) for key, x in self._named(pattern).items()}

    def stationary(self, u: Mapping[str, sp.Expr]) -> sp.Expr:
        """log E[exp(u.x)] in the long run, for factors that have no start."""
        needed = self.model.sources(list(u))
        for block in (block for block in self._blocks if needed.intersection(block)):
            words = f"{block[0]} has no start, and is not stable; give {block[0]}(0)"
            drifts = [self.model.affine(self.model.drifts[name]) or (t, {}) for name in block]
            if any(sp.Function(name)(0) in self.model.starts for name in block) or any(
                x[0].has(t) for x in drifts
            ):
                raise self.model.blame(
                    block[0], f"{block[0]} varies with time, so what uses it needs a start"
                )
            matrix = sp.Matrix([[own.get(name, ZERO) for name in block] for _, own in drifts])
            for test in (-matrix.trace(), matrix.det() * (-1) ** len(block)):
                self.names.require(relation(test, ">", 0), str(self.model.blame(block[0], words)))
        pattern = tuple(self.variables[name] if name in u else ZERO for name in self.factors)
        value = self._solved(pattern, ()).values[CONSTANT]
        value = value.xreplace({x: ZERO for x in value.atoms(sp.exp) if x.has(self.h)})
        return substitute(value, {self.variables[name]: x for name, x in u.items()})

    def _residuals(self, name: str, left: sp.Expr, right: sp.Expr) -> Iterator[sp.Expr]:
        """Put the solution back into its equation and its start, in each case of the parameters."""
        value, right = map(self.names.written_out, (left.args[0], right))
        tests = sp.Tuple(value, right).atoms(sp.Rel)
        for test in [x.cond for x in value.args] if value.is_Piecewise else [sp.true]:
            holding = {x for x in sp.And.make_args(test) if x is not sp.true}
            sides = substitute(sp.Tuple(value, right), {x: x in holding for x in tests})
            for equality in (
                x for x in sp.ordered(holding) if isinstance(x, sp.Eq) and x.lhs.is_Symbol
            ):
                sides = sides.subs(*equality.args)
            yield _vanishes(sides[0].diff(self.h) - sides[1])
            yield _vanishes(sides[0].subs(self.h, 0).doit() - self._equations[name][2])

    def steps(self, used: set[str]) -> Iterator[Step]:
        """That each solution which a result uses obeys its equation."""
        reason = (
            "Take the mean of the exponential h years on, given the factors x now. By Feynman and "
            "Kac, its derivative in h is the drift times its slope in x, plus half the variance "
            "times its curvature, less r times itself for each discount factor. Try it as "
            "exp(A + B x), and compare the powers of x. At h = 0 the constant is 0, and B is the "
            "multiple of x in the exponent, which is 0 for a bond."
        )
        for name, (definition, right, _) in self._equations.items():
            if name in used:
                left = derivative(definition.head, self.h)
                yield to_prove(left, right, reason, partial(self._residuals, name))
