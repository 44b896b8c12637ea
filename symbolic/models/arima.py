"""The ARIMA model of the force of interest: its one defining equation, and its symbols."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import sympy as sp

from ...errors import InputError, shorten, suggestion
from ...models import arima as declared
from ...models.declaration import Interest
from ..core.algebra import relation, total
from ..core.domain import Condition, Domain, Parameter
from ..core.formula import Definition
from ..core.interest_model import Assumption, SymbolicModel
from ..core.quantities import constant, force, i, indexed_symbol, j, mu, shock, t
from .noise import Noise

Sequence = Callable[[sp.Expr], sp.Expr]
STARTS = ("stationary", "known")
# Closer to a unit root than this, a stationary variance loses even doubled precision.
_STATIONARY_MARGIN = sp.Rational(1, 10**10)


def arma_equation(
    deviation: Sequence,
    shocks: Sequence,
    time: sp.Expr,
    phi: Sequence,
    theta: Sequence,
    orders: tuple[sp.Expr | int, sp.Expr | int],
) -> sp.Expr:
    """The ARMA equation: the deviation from the mean at ``time``, from earlier ones and shocks."""
    return (
        total(lambda lag: phi(lag) * deviation(time - lag), i, 1, orders[0])
        + shocks(time)
        - total(lambda lag: theta(lag) * shocks(time - lag), j, 1, orders[1])
    )


def difference(sequence: Sequence, order: int, time: sp.Expr) -> sp.Expr:
    return sp.Add(*((-1) ** k * math.comb(order, k) * sequence(time - k) for k in range(order + 1)))


@dataclass(frozen=True)
class Arima(SymbolicModel):
    """ARIMA(p, d, q) for the force of interest, with iid shocks and a stationary or known start."""

    family: ClassVar[type[Interest]] = declared.Arima

    p: int = 0
    d: int = 0
    q: int = 0
    stationary: bool = True
    noise: Noise = Noise()  # noqa: RUF009 - it is frozen

    @staticmethod
    def of(orders: Mapping[str, int], start: str | None, noise: str) -> Arima:
        p, d, q = (orders[letter] for letter in "pdq")
        if start is not None and start not in STARTS:
            raise InputError(f"unknown start '{shorten(start)}'{suggestion(start, STARTS)}")
        if start == "stationary" and d:
            raise InputError(f"ARIMA({p},{d},{q}) has a unit root, so it has no stationary start")
        return Arima(p, d, q, d == 0 and start != "known", Noise(noise))

    @property
    def orders(self) -> dict[str, int]:
        return {"p": self.p, "d": self.d, "q": self.q}

    @property
    def shock_definitions(self) -> tuple[Definition, ...]:
        return self.noise.definitions

    @property
    def has_open_shock_law(self) -> bool:
        return self.noise.is_generic

    def for_any_shock_law(self) -> Self:
        return self if self.noise.is_normal else replace(self, noise=Noise("generic"))

    @property
    def description(self) -> str:
        start = "a stationary start" if self.stationary else "a known start"
        parts = [
            f"{'the given' if self.noise.user_defined else self.noise.name} shocks",
            *([start] if self.p + self.d + self.q else []),
        ]
        return f"{self.name} interest with {' and '.join(parts)}"

    @property
    def has_finite_memory(self) -> bool:
        return self.p + self.d == 0

    @cached_property
    def phi(self) -> tuple[sp.Symbol, ...]:
        return tuple(indexed_symbol("phi", k + 1) for k in range(self.p))

    @cached_property
    def theta(self) -> tuple[sp.Symbol, ...]:
        return tuple(indexed_symbol("theta", k + 1) for k in range(self.q))

    @property
    def past_rates(self) -> dict[int, sp.Symbol]:
        count = 0 if self.stationary else self.p + self.d
        return {-k: indexed_symbol("y", -k) for k in range(count)}

    @property
    def past_shocks(self) -> dict[int, sp.Symbol]:
        return {-k: indexed_symbol("eps", -k) for k in range(0 if self.stationary else self.q)}

    def next_force(
        self, forces: Sequence, shocks: Sequence, time: sp.Expr, level: sp.Expr = mu
    ) -> sp.Expr:
        """The model's equation, solved for the force at ``time``."""
        deviation = arma_equation(
            lambda when: difference(forces, self.d, when) - level,
            shocks,
            time,
            lambda lag: self.phi[lag - 1],
            lambda lag: self.theta[lag - 1],
            (self.p, self.q),
        )
        earlier = difference(lambda when: 0 if when == time else forces(when), self.d, time)
        return level + deviation - earlier

    @cached_property
    def predictors(self) -> tuple[list[list[sp.Expr]], tuple[Definition, ...]]:
        """Row k holds the best predictor's coefficients from k past values (Durbin-Levinson,
        run backwards from the model's own), and the definitions that they need."""
        rows: list[list[sp.Expr]] = [list(self.phi)]
        definitions = []
        for order in range(self.p - 1, 0, -1):
            *above, last = rows[0]
            row = [
                constant(f"phi_{order}_{k + 1}", rf"\phi_{{{order},{k + 1}}}") for k in range(order)
            ]
            for symbol, own, mirrored in zip(row, above, reversed(above), strict=True):
                if own == mirrored:
                    definitions.append(Definition(symbol, own / (1 - last)))
                else:
                    body = (own + last * mirrored) / ((1 - last) * (1 + last))
                    definitions.append(Definition(symbol, body))
            rows.insert(0, row)
        return ([[], *rows] if self.p else rows), tuple(definitions)

    @property
    def unexplained_share(self) -> sp.Expr:
        """A shock's variance over that of the stationary autoregression."""
        return sp.Mul(*((1 - row[-1]) * (1 + row[-1]) for row in self.predictors[0][1:]))

    @cached_property
    def domain(self) -> Domain:
        """The parameters, with the condition for stationarity and the margins that code needs."""
        bounds = [math.comb(self.p, k + 1) * (1 if self.stationary else 2) for k in range(self.p)]
        parameters = (
            Parameter.of(declared.MEAN),
            *self.noise.parameters,
            *(
                replace(Parameter.of(declared.AR, symbol.name), low=-bound, high=bound)
                for symbol, bound in zip(self.phi, bounds, strict=True)
            ),
            *(Parameter.of(declared.THETA, c.name) for c in self.theta),
            *(Parameter.of(declared.PAST_RATES, y.name) for y in self.past_rates.values()),
            *(Parameter.of(declared.PAST_SHOCKS, e.name) for e in self.past_shocks.values()),
        )
        conditions, margins, plain = list(self.noise.conditions), [], []
        if self.stationary and self.p:
            rows, definitions = self.predictors
            inside = (relation(sp.Abs(row[-1], evaluate=False), "<", 1) for row in rows[1:])
            words = (
                "there is no stationary start, as the autoregression has a unit or explosive root"
            )
            summary = "the autoregression is stationary" if definitions else ""
            conditions.append(Condition(sp.And(*inside), words, definitions, summary))
            clear = relation(self.unexplained_share, ">=", _STATIONARY_MARGIN)
            words = "the autoregression's variance may be at most 1e10 times a shock's"
            margins.append(Condition(clear, words, definitions))
            # Other shocks than normal ones need a series over the past, which must end soon.
            most = 200 if self.noise.is_normal else 5
            safe = relation(self.unexplained_share, ">=", sp.Rational(1, most))
            words = f"the autoregression's variance may be at most {most} times a shock's"
            if self.p == 1 and not self.q and self.noise.is_normal:
                safe, words = (
                    relation(self.phi[0], ">=", -sp.Rational(99, 100)),
                    "phi1 is at least -0.99",
                )
            plain.append(Condition(safe, words, definitions))
        names = tuple(symbol.name for symbol in self.phi)
        return Domain(
            parameters,
            tuple(conditions),
            tuple(margins),
            names,
            self.stationary,
            plain_margins=tuple(plain),
        )

    @property
    def assumptions(self) -> tuple[Assumption, ...]:
        found = [
            Assumption(
                f"The force of interest in period t is {self.name}:",
                force(t),
                self.next_force(force, shock, t),
            ),
            Assumption(
                f"The shocks are independent and identically distributed, {self.noise.words}."
            ),
        ]
        if self.stationary and self.p:
            roots = "each root of its characteristic polynomial" if self.p > 1 else "phi1"
            found.append(Assumption(f"The process is stationary: {roots} is below 1 in size."))
        elif self.stationary and self.q:
            found.append(Assumption("The process is stationary: shocks before time 1 are random."))
        elif self.p + self.d + self.q:
            found.append(Assumption("Forces and shocks up to time 0 are known."))
        return tuple(found)
