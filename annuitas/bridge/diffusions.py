"""A study's stochastic differential equations, as normal factors and square-root factors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ..errors import InputError, shorten, suggestion
from ..models.equations import ValuedEquations
from ..numeric.core.arrays import Array
from ..numeric.models.affine import AffineModel
from ..numeric.models.gaussian_diffusion import GaussianDiffusion
from ..numeric.models.interface import InterestModel
from ..numeric.models.linear_diffusion import LinearDiffusion
from ..numeric.models.short_rates import LEAST_SIGMA
from ..numeric.models.square_root import SquareRoot
from ..symbolic.core.quantities import t
from ..symbolic.evaluation.quadrature import kinks
from ..symbolic.models.diffusion_text import Diffusions, is_diffusion, read_diffusions
from ..symbolic.models.model_text import calls, numbered_statements

_USUAL_RATES = (-0.1, 0.3)


def is_continuous(table: ValuedEquations) -> bool:
    return any(is_diffusion(own) for _, own in numbered_statements(table.text))


def _parts(model: Diffusions, names: set[str]) -> sp.Tuple:
    return sp.Tuple(
        *(x for name in names for x in (model.drifts[name], *model.loadings[name].values())),
        *(value for term, value in model.starts.items() if term.name in names),
    )


def _force(model: Diffusions) -> sp.Expr:
    if not model.force:
        raise InputError("the model defines no interest; give it a short rate r or a force X")
    return model.updates.get(model.force, sp.Function(model.force)(t))


def _factors(model: Diffusions) -> set[str]:
    """Those on which interest depends."""
    return model.sources([term.name for term in calls(_force(model), model.drifts)])


def _valued(table: ValuedEquations) -> Diffusions:
    """Each parameter becomes one more statement, so that the model is checked at its value."""
    whole = read_diffusions(list(numbered_statements(table.text)))
    needed = _parts(whole, _factors(whole)).free_symbols | _force(whole).free_symbols
    needed |= sp.Tuple(*whole.correlations.values()).free_symbols
    others = sp.Tuple(_parts(whole, set(whole.drifts)), *whole.updates.values())
    known = {x.name for x in (needed | others.free_symbols) - {t}}
    given = []
    for name, value in table.values:
        if name in whole.numbers:
            raise whole.blame(name, f"{name} is defined here, so it cannot be in parameters")
        if name not in known:
            raise InputError(
                f"the model has no parameter '{shorten(name)}'{suggestion(name, known)}"
            )
        if isinstance(value, tuple):
            raise InputError(
                f"parameters.{name} must be one number; write a function as {name}(t) = ..."
            )
        given.append(f"{name} = {value!r}")
    if missing := sorted({x.name for x in needed - {t}} - dict(table.values).keys()):
        raise InputError(f"parameters needs a value for {', '.join(missing)}")
    return read_diffusions(list(numbered_statements("\n".join([table.text, *given]))))


def in_time(expressions: Any) -> Callable[[Any], Array]:
    """An array of formulas in t as a function of times, whose axes come first."""
    entries = np.array(expressions, object)
    # Fractions become floats first, as a long one would be too large for NumPy's integers.
    function = sp.lambdify(t, [sp.N(x, 20) for x in entries.ravel()], ["scipy", "numpy"])

    def values(times: Any) -> Array:
        with np.errstate(all="ignore"):
            found = np.stack(np.broadcast_arrays(*function(times), times)[:-1], axis=-1)
        if np.iscomplexobj(found) or not np.isfinite(found := found.astype(float)).all():
            raise InputError("the model's coefficients are not real numbers at every time")
        return np.asarray(found.reshape(np.shape(times) + entries.shape))

    return values


@dataclass(frozen=True)
class CompiledDiffusion:
    """``equations`` have no free parameter. The state is the part of the accumulated force that
    the factors make, and then the ``names``."""

    equations: Diffusions
    names: list[str]

    @cached_property
    def _force(self) -> tuple[sp.Expr, dict[str, sp.Expr]]:
        model = self.equations
        if not (found := model.affine(_force(model))):
            raise model.blame(model.force, f"{model.force} is not linear in the factors")
        return found

    @property
    def shift(self) -> sp.Expr:
        """The rest of the accumulated force."""
        return sp.Add(self._force[0])

    def _with_force(self, of: Callable[[str], Any]) -> list[Any]:
        first, *others = (k * of(name) for name, k in self._force[1].items())
        return [sum(others, first), *map(of, self.names)]

    @cached_property
    def drift(self) -> list[sp.Expr]:
        return self._with_force(self.equations.drifts.__getitem__)

    @cached_property
    def covariance(self) -> sp.Matrix:
        def row(first: str) -> sp.Matrix:
            return sp.Matrix(self._with_force(lambda x: self.equations.covariance(first, x)))

        return sp.Matrix.hstack(*self._with_force(row)).expand()

    @cached_property
    def terms(self) -> list[sp.Expr]:
        return [sp.Function(name)(t) for name in self.names]

    @cached_property
    def start(self) -> Array:
        starts = [self.equations.starts.get(sp.Function(name)(0)) for name in self.names]
        for name in (name for name, x in zip(self.names, starts, strict=True) if x is None):
            raise self.equations.blame(name, f"in a study {name} needs a start; give {name}(0)")
        return in_time([0, *starts])(0.0)

    def at_zero(self, expr: Any) -> Any:
        return expr.xreplace(dict.fromkeys(self.terms, sp.S.Zero))

    @cached_property
    def _coefficients(self) -> sp.Tuple:
        return self.at_zero(sp.Tuple(*self.drift, *self.covariance))

    @property
    def varies(self) -> bool:
        return bool(self._coefficients.has(t))

    @cached_property
    def kinks(self) -> tuple[float, ...]:
        return tuple(sorted(float(x) for x in kinks(self._coefficients, t)))

    @cached_property
    def _slopes(self) -> Array:
        """By [entry, entry], the drift's multiples."""
        return in_time([[0, *(x.diff(term) for term in self.terms)] for x in self.drift])(0.0)

    def _root(self, k: int) -> tuple[SquareRoot, float]:
        """Entry k as a multiple of a factor that stops at 0, and the entry's own value there."""
        term, variance, name = self.terms[k - 1], self.covariance[k, k], self.names[k - 1]
        others = [j for j in range(1, len(self.drift)) if j != k]
        rest = sp.Tuple(
            *self.covariance[:k, :k], *self.covariance[k + 1 :, :], *self.covariance[k, :k]
        )
        is_alone = not (
            self._slopes[k, others].any()
            or self._slopes[others, k].any()
            or rest.has(term)
            or any(self.covariance[k, j] != 0 for j in (0, *others))
            or variance.has(*(x for x in self.terms if x != term))
        )
        if not is_alone or self.at_zero(sp.Tuple(variance, self.drift[k])).has(t):
            raise self.equations.blame(
                name,
                f"a study takes the square-root factor {name} only with constant parameters, and "
                "independent of the other factors",
            )
        slope = variance.diff(term)
        edge, sign = -self.at_zero(variance) / slope, sp.sign(slope)
        inflow = float(sign * self.drift[k].xreplace({term: edge}))
        start = float(sign) * (self.start[k] - float(edge))
        sigma, weight = math.sqrt(abs(slope)), float(sign) * self._slopes[0, k]
        return SquareRoot(inflow, -self._slopes[k, k], sigma, start, weight), float(edge)

    @cached_property
    def model(self) -> InterestModel:
        drift, covariance = (self.at_zero(sp.Matrix(x)) for x in (self.drift, self.covariance))
        kept, roots = [0], []
        for k, term in enumerate(self.terms, 1):
            if not self.covariance.has(term):
                kept.append(k)
                continue
            root, edge = self._root(k)
            drift[0] += self._slopes[0, k] * edge
            roots += [root] * bool(root.inflow or root.start)
            if root.sigma < LEAST_SIGMA:
                raise self.equations.blame(term.name, "its volatility is too small; write 0")
        spread = covariance.extract(kept, kept)
        linear = LinearDiffusion(
            self._slopes[np.ix_(kept, kept)],
            in_time([drift[k] for k in kept]),
            in_time(spread.tolist()),
            self.kinks,
            self.varies,
        )
        random = [k for k in range(1, len(kept)) if spread[k, k] != 0] or [min(1, len(kept) - 1)]
        trend = self.shift.diff(t)
        is_brownian = not (self.names or self.varies or trend.has(t))
        normal = GaussianDiffusion(
            linear.transitions,
            self.start[kept],
            linear.long_run(self.start[kept], None if trend.has(t) else float(trend)),
            random[0] if len(random) == 1 else None,
            in_time(self.shift),
            math.sqrt(max(spread[0, 0], 0)) if is_brownian else None,
        )
        return AffineModel(normal, tuple(roots)) if roots else normal

    def doubts(self) -> Iterator[str]:
        with np.errstate(all="ignore"):
            force = -np.log(self.model.discount(1).mean[1])
        if not _USUAL_RATES[0] < force < _USUAL_RATES[1]:
            yield f"the first year's force is about {100 * force:,.3g}%; for 5% write 0.05"
        if self.equations.lifetimes:
            yield "the model's lifetime is not used, as a study's lives follow [mortality]"


@lru_cache(maxsize=32)
def compiled_diffusion(table: ValuedEquations) -> CompiledDiffusion:
    """Raises ``InputError`` if the equations cannot be valued at the table's values."""
    equations = _valued(table)
    if not (needed := _factors(equations)):
        raise equations.blame(equations.force, "interest depends on none of the factors")
    # A factor that no other uses only adds to the accumulated force.
    spreads = (x for name in needed for x in equations.loadings[name].values())
    uses = sp.Tuple(*spreads, *map(equations.drifts.get, needed))
    names = [name for name in equations.drifts if uses.has(sp.Function(name)(t))]
    found = CompiledDiffusion(equations, names)
    assert found.model
    return found
