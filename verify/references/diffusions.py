"""A diffusion's moments, by integrating its backward equations with Taylor series in mpmath.

The equations' coefficients are read off the user's drifts and loadings at a few states, and no
solution in closed form is used.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import mpmath as mp
import sympy as sp

from ...errors import NotComputable
from ...symbolic.core.algebra import cases
from ...symbolic.core.quantities import t
from ...symbolic.evaluation.evaluate import Evaluator, Meanings, Point, Unevaluated, real, whole
from ...symbolic.evaluation.quadrature import integral, kinks, nodes
from ...symbolic.language.quantities import INFINITY
from ...symbolic.models.diffusion_text import Diffusions
from ...symbolic.models.diffusions import DiffusionModel
from .equations import EquationReference, Path
from .path_values import PathValue, Product
from .square_root_tails import tail_mean
from .tails import with_choices

# A power series in one small number for each polynomial factor, by its orders.
_Orders = tuple[int, ...]
_Jet = dict[_Orders, Any]
# Each term of a quadratic in B: its multiple, and the factors whose B it has.
_Quadratic = dict[tuple[str, ...], Any]
_MOST_STEPS = 400
# How many nodes each integral gets besides 2 a year, by how deeply they are nested.
_NODES = {1: 14, 2: 8, 3: 5}


def _splits(orders: _Orders) -> list[tuple[_Orders, _Orders]]:
    parts = itertools.product(*(range(k + 1) for k in orders))
    return [(own, tuple(a - b for a, b in zip(orders, own, strict=True))) for own in parts]


class _Backward:
    """E[exp(B.x) | an earlier state] = exp(A + B.x), at one point of the parameters."""

    def __init__(self, model: Diffusions, point: Point) -> None:
        self.model, self.point, self.names = model, point, list(model.drifts)
        self.written = sp.Tuple(
            *model.drifts.values(), *(x for own in model.loadings.values() for x in own.values())
        )
        self.kinks = [Evaluator(point)(x) for x in kinks(self.written, t)]
        self.varies = self.written.xreplace(
            {sp.Function(k)(t): sp.Dummy() for k in self.names}
        ).has(t)
        base = self.generator(dict.fromkeys(self.names, 1), 0)
        moved = {k: self.generator(dict.fromkeys(self.names, 1) | {k: 2}, 0) for k in self.names}
        self.slopes = {
            k: self._nonzero({key: own[key] - x for key, x in base.items()})
            for k, own in moved.items()
        }
        self.constant = cache(self._constant)

    @staticmethod
    def _nonzero(terms: _Quadratic) -> _Quadratic:
        return {key: x for key, x in terms.items() if abs(x) > 64 * mp.eps}

    def generator(self, state: Mapping[str, Any], time: Any) -> _Quadratic:
        """Of exp(B.x), over that."""
        model = self.model
        own = Evaluator(self.point, (), {k: lambda _, x=x: mp.mpf(x) for k, x in state.items()})
        value = partial(own, indices={t.name: time})
        found: _Quadratic = {(k,): value(model.drifts[k]) for k in self.names}
        for a, b in itertools.product(self.names, repeat=2):
            pairs = itertools.product(model.loadings[a].items(), model.loadings[b].items())
            found[a, b] = (
                real(
                    mp.fsum(
                        value(x) * value(y) * value(model.correlation(v, w))
                        for (v, x), (w, y) in pairs
                    )
                )
                / 2
            )
        return found

    def _constant(self, time: Any) -> _Quadratic:
        base = self.generator(dict.fromkeys(self.names, 1), time)
        return self._nonzero(
            {
                key: x - mp.fsum(own.get(key, 0) for own in self.slopes.values())
                for key, x in base.items()
            }
        )

    def _step(self, b: dict[str, _Jet], source: Mapping[str, Any], time: Any, most: Any) -> Any:
        """Go back from a time by at most so much, and give how far. ``b`` has A under ""."""
        orders = list(b[""])
        series = {(name, own): [jet[own]] for name, jet in b.items() for own in orders}
        slopes = self.slopes | {"": {} if self.varies else self.constant(0)}

        def term(quadratic: _Quadratic, own: _Orders, of: Callable[..., Any]) -> Any:
            linear = (x * of((key[0], own)) for key, x in quadratic.items() if not key[1:])
            square = (
                x * of((key[0], p), (key[1], q))
                for key, x in quadratic.items()
                if key[1:]
                for p, q in _splits(own)
            )
            return mp.fsum((*linear, *square))

        def coefficient(n: int, first: Any, second: Any = None) -> Any:
            return (
                mp.fdot(series[first][: n + 1], series[second][n::-1])
                if second
                else series[first][n]
            )

        reach = [mp.mpf(0)] * 3
        for n in range(mp.mp.dps + 10):
            for (name, own), known in series.items():
                forced = source.get(name, 0) * (not n and not any(own))
                known.append((term(slopes[name], own, partial(coefficient, n)) + forced) / (n + 1))
            size = max(abs(known[-1]) for known in series.values())
            reach = [*reach[1:], (mp.eps / size) ** (mp.mpf(1) / (n + 1)) if size else mp.inf]
            if min(reach) >= most:
                break
        step = min(most, *reach)

        def rate(own: _Orders, h: Any) -> Any:
            value = cache(lambda key: mp.polyval(series[key][::-1], h))
            return term(self.constant(time - h), own, lambda *keys: mp.fprod(map(value, keys)))

        for (name, own), known in series.items():
            b[name][own] = mp.polyval(known[::-1], step)
        for own in orders if self.varies else ():
            b[""][own] += integral(partial(rate, own), 0, step, [time - x for x in self.kinks])
        return step

    def back(self, b: dict[str, _Jet], source: Mapping[str, Any], time: Any, until: Any) -> None:
        """With ``until`` infinitely early, until B has faded."""
        for _ in range(_MOST_STEPS):
            size = max(abs(x) for name in self.names for x in b[name].values())
            if time <= until or (size < mp.eps and not any(source.values())):
                return
            most = time - until
            step = self._step(b, source, time, min(most, 10**4))
            time = until if step == most else time - step
        raise NotComputable("the moment does not exist")


@dataclass(frozen=True)
class _Area:
    """The integral of a random function, which is left open on a path."""

    function: Callable[[Any], Any]
    low: Any
    high: Any
    kinks: tuple[Any, ...] = ()


def _is_area(draw: Any) -> bool:
    return isinstance(draw[1], _Area)


class _OpenPath(Path):
    """Each factor at each time is left open. Only the lifetimes are listed."""

    reference: DiffusionReference

    def open(self, *key: Any) -> PathValue:
        return PathValue.draw(("past", *key))

    def value(self, name: str, time: Any) -> Any:
        model = self.reference.diffusions
        if name in model.lifetimes:
            return super().value(name, time)
        if time < 0:
            raise NotComputable("a factor at a negative time")
        if name in model.updates:
            return self.at(model.updates[name], time)
        if time == 0 and sp.Function(name)(0) in model.starts:
            return self.at(model.starts[sp.Function(name)(0)], 0)
        return self.open(name, mp.mpf(time))

    def discount(self, time: Any) -> Any:
        force = self.reference.diffusions.force
        return (PathValue.of(self.value(force, time)) * -1 + self.value(force, 0)).exp()

    def accumulation(self, is_due: bool, count: Any) -> Any:
        return self.annuity(1 - is_due, count) * self.discount(whole(count)) ** -1

    def area(self, function: Callable[[Any], Any], low: Any, high: Any, *breaks: Any) -> Any:
        # The integrand is evaluated later, when the paths have been listed.
        for name in self.reference.diffusions.lifetimes:
            self.value(name, 0)
        return self.open(_Area(function, mp.mpf(low), mp.mpf(high), breaks))


class _NormalPath(_OpenPath):
    """Each value is its regression on the earlier ones, and a new normal draw."""

    @cached_property
    def known(self) -> dict[Any, tuple[PathValue, list[Any]]]:
        return {}

    def open(self, *key: Any) -> PathValue:
        if key not in self.known:
            if isinstance(key[0], _Area):
                PathValue.of(key[0].function(mp.mpf(1))).linear()
            mean = self.reference.open_mean
            own, row = super().open(*key), list[Any]()
            own += -(centre := mean(own))
            for other, factor in self.known.values():
                shared = mean(own * other) - mp.fdot(row, factor[: len(row)])
                row.append(shared / factor[-1] if factor[-1] else 0)
            rest = (variance := mean(own * own)) - mp.fdot(row, row)
            self.known[key] = (
                own,
                [*row, mp.sqrt(rest) if rest > mp.eps**0.85 * (variance + centre**2) else 0],
            )
        own, row = self.known[key]
        normals = (
            PathValue.draw(("Normal", (0, 1), "factor", k)) * x for k, x in enumerate(row) if x
        )
        return sum(normals, PathValue.of(-own.terms.get(frozenset(), 0)))


class DiffusionReference(EquationReference):
    def __init__(self, model: DiffusionModel, point: Point) -> None:
        super().__init__(model, point)
        self.diffusions, self.path_type = model.equations, _OpenPath
        self.backward = _Backward(model.equations, point)

    def open_mean(self, value: PathValue) -> Any:
        return mp.fsum(a * (self._past_mean(key) if key else 1) for key, a in value.terms.items())

    def _over_area(self, product: Product, area: _Area, power: int, depth: int) -> Any:
        """The derivative of a power of the area, at nodes between the other times."""
        own = (("past", area), 0), power
        rest = PathValue({product - {own}: 1})
        others = [
            x
            for (draw, _), _ in product - {own}
            for x in ((draw[1].low, draw[1].high) if _is_area(draw) else draw[2:])
        ]
        middle = (area.low + 2 * area.high) / 3
        probe = PathValue.of(area.function(middle))
        times = {draw[2] for key in probe.terms for (draw, _), _ in key if not _is_area(draw)}
        cuts = {
            x - (time - middle) for time in times for x in (*others, *times, *self.backward.kinks)
        }
        ends = sorted(
            {
                area.low,
                area.high,
                *(x for x in (*cuts - {middle}, *area.kinks) if area.low < x < area.high),
            }
        )

        def rate(u: Any) -> Any:
            before = PathValue.draw(("past", _Area(area.function, area.low, u, area.kinks)))
            return power * self.open_mean(
                rest * area.function(u) * (before ** (power - 1) if power > 1 else 1)
            )

        rule = nodes(_NODES.get(depth, 4) + int(mp.ceil(2 * (area.high - area.low))), mp.mp.prec)
        return mp.fsum(
            (b - a) * w * rate(a + (b - a) * x)
            for a, b in itertools.pairwise(ends)
            for x, w in rule
        )

    def _past_mean(self, product: Product) -> Any:
        if product not in self.means:
            if any(
                shift is not None and (shift != 0 or power < 0 or power % 1)
                for (_, shift), power in product
            ):
                raise NotComputable("the reference takes only powers and exponentials of factors")
            areas = [
                (draw[1], int(power))
                for (draw, shift), power in product
                if _is_area(draw) and shift == 0
            ]
            if not areas:
                self.means[product] = self._joint(product)
            else:
                outermost = not self.depth
                self.depth = self.depth or sum(power for _, power in areas)
                try:
                    self.means[product] = self._over_area(product, *areas[0], self.depth)
                finally:
                    self.depth *= not outermost
        return self.means[product]

    depth = 0

    def _sources(self, product: Product) -> Iterator[tuple[_Area, dict[str, Any], Any]]:
        """Each area in the exponent, its multiple of each factor, and the rest of it."""
        for (draw, _), k in (pair for pair in product if _is_area(pair[0][0])):
            area = draw[1]

            def parts(u: Any, area: _Area = area) -> tuple[Any, dict[Any, Any]]:
                return PathValue.of(area.function(u)).linear()

            multiples = {
                key[1]: k * x for key, x in parts((area.low + area.high + 1) / 2)[1].items()
            }
            yield (
                area,
                multiples,
                k * integral(lambda u: parts(u)[0], area.low, area.high, area.kinks),
            )

    def _joint(self, product: Product) -> Any:
        """Of powers and exponentials of the factors at several times."""
        model, sources = self.diffusions, list(self._sources(product))
        terms = [(draw[1], draw[2], shift, k) for (draw, shift), k in product if not _is_area(draw)]
        powers = [(name, time, int(k)) for name, time, shift, k in terms if shift == 0]
        orders = list(itertools.product(*(range(k + 1) for *_, k in powers)))
        b = {name: dict.fromkeys(orders, mp.mpf(0)) for name in ("", *model.drifts)}
        times = {time for _, time, *_ in terms} | {
            x for area, *_ in sources for x in (area.low, area.high)
        }
        ends = sorted({*times, 0}, reverse=True)
        for now, before in itertools.pairwise([*ends, -mp.inf]):
            for name, k in (
                (name, k) for name, time, shift, k in terms if time == now and shift is None
            ):
                b[name][orders[0]] += k
            for place, (name, time, _) in enumerate(powers):
                b[name][tuple(int(k == place) for k in range(len(powers)))] += time == now
            for name in (
                name for name in model.drifts if not now and sp.Function(name)(0) in model.starts
            ):
                start = Evaluator(self.point)(model.starts[sp.Function(name)(0)])
                b[""] = {own: x + start * b[name][own] for own, x in b[""].items()}
                b[name] = dict.fromkeys(orders, mp.mpf(0))
            active = [own for area, own, _ in sources if area.low < now <= area.high]
            self.backward.back(
                b, {k: mp.fsum(own.get(k, 0) for own in active) for k in model.drifts}, now, before
            )
        found = {orders[0]: mp.exp(b[""][orders[0]] + mp.fsum(rest for *_, rest in sources))}
        for own in orders[1:]:
            parts = (sum(p) * b[""][p] * found[q] for p, q in _splits(own) if any(p))
            found[own] = mp.fsum(parts) / sum(own)
        return found[orders[-1]] * math.prod(map(math.factorial, orders[-1]))

    @cached_property
    def _is_normal(self) -> bool:
        return self.diffusions.is_normal(list(self.diffusions.drifts))

    def _outcomes(
        self, evaluator: Evaluator, bound: dict[str, Any], body: sp.Expr
    ) -> Iterator[tuple[Any, PathValue]]:
        """For a tail, the factors are normal, or the quantity is a function of a perpetuity."""
        self.path_type = _PerpetuityPath if body.has(INFINITY) else _NormalPath
        try:
            evaluator.values[INFINITY.name] = mp.inf
            return iter(list(super()._outcomes(evaluator, bound, body)))
        finally:
            self.path_type = _OpenPath

    def _mean(self, evaluator: Evaluator, bound: dict[str, Any], *factors: sp.Expr) -> Any:
        if self._is_normal or with_choices(body := sp.Mul(*factors)) == body:
            return super()._mean(evaluator, bound, *factors)
        paths = super()._outcomes(evaluator, bound, with_choices(body))
        return mp.fsum(chance * tail_mean(value, self.open_mean) for chance, value in paths)

    def _chance(self, evaluator: Evaluator, bound: dict[str, Any], test: sp.Basic) -> Any:
        return self._mean(evaluator, bound, cases([(1, test), (0, True)]))

    def _quantile(self, *_: Any) -> Any:
        raise NotComputable("the reference takes no quantile under a square-root diffusion")

    @property
    def meanings(self) -> Meanings:
        own = {"Probability": Unevaluated(self._chance), "Quantile": Unevaluated(self._quantile)}
        return {**super().meanings, **({} if self._is_normal else own)}


class _PerpetuityPath(_OpenPath):
    """A perpetuity is 1 over a gamma draw (Dufresne, 1990). Its shape and scale are found from
    the growth of the first two moments of what is integrated, as that fixes the drift and the
    variance."""

    def area(self, function: Callable[[Any], Any], low: Any, high: Any, *breaks: Any) -> Any:
        if low != 0 or high != mp.inf:
            raise NotComputable("the reference takes no tail of this integral")
        amount = self.reference.open_mean(PathValue.of(function(mp.mpf(0))))
        first, second, third = (
            mp.log(self.reference.open_mean((function(mp.mpf(1)) * (1 / amount)) ** k))
            for k in (1, 2, 3)
        )
        later = mp.log(self.reference.open_mean(function(mp.mpf(2)) * (1 / amount)))
        if max(abs(later - 2 * first), abs(third - 3 * second + 3 * first)) > mp.sqrt(mp.eps):
            raise NotComputable(
                "the reference takes a perpetuity's tail only under Wiener interest"
            )
        # Each moment of 1 over a gamma draw is the last one over scale (shape - order).
        mean, ratio = -1 / first, -2 / second
        scale = 1 / mean - 1 / ratio
        return (
            PathValue.draw(("Gamma", (1 + 1 / (mean * scale), scale), "perpetuity", 0)) ** -1
            * amount
        )
