"""The symbols and named quantities of the theory, each with one name and one notation.

Symbols carry no SymPy assumptions, so ``Symbol("mu")`` in a user's session is our ``mu``.
"""

from __future__ import annotations

import sympy as sp

mu, sigma, shape = sp.symbols("mu sigma shape")
i, j, n, s, t, x = sp.symbols("i j n s t x")
# In a stable form, a series stands in for a function this near 0. Each back end sets the value.
series_radius = sp.Symbol("SERIES_RADIUS")

NOTATION: dict[str, str] = {}
CONSTANT_NOTATION: dict[str, str] = {}


def _register(table: dict[str, str], name: str, notation: str) -> None:
    if table.setdefault(name, notation) != notation:
        raise ValueError(f"{name} already has the notation {table[name]}")


def quantity(name: str, notation: str) -> sp.FunctionClass:
    """A named quantity; ``#1``, ``#2`` in the notation stand for its arguments,
    ``#1+`` for the first plus 1, and ``#2*`` for all from the second."""
    _register(NOTATION, name, notation)
    return sp.Function(name)


def constant(name: str, notation: str) -> sp.Symbol:
    _register(CONSTANT_NOTATION, name, notation)
    return sp.Symbol(name)


force = quantity("y", "y_{#1}")
shock = quantity("eps", r"\varepsilon_{#1}")
accumulated = quantity("X", "X_{#1}")
psi = quantity("psi", r"\psi_{#1}")
zeta = quantity("zeta", r"\zeta_{#1}")
forecast = quantity("forecast", r"\gamma_{#1}")
mean = quantity("mean", r"\operatorname{E}[X_{#1}]")
variance = quantity("variance", r"\operatorname{Var}[X_{#1}]")
covariance = quantity("covariance", r"\operatorname{Cov}[X_{#1}, X_{#2}]")
autocovariance = quantity("autocovariance", "c_{#1}")
mgf = quantity("M", "M(#1)")
cgf = quantity("cumulant", "K(#1)")


class _NoNumber(sp.Function):
    """SymPy takes a function of numbers for a number, and would try to evaluate and compare it."""

    is_number = False


class v(_NoNumber):  # noqa: N801 - the name that users type
    """The discount factor for t periods."""

    @classmethod
    def eval(cls, time: sp.Expr) -> sp.Expr | None:
        return sp.S.One if time == 0 else None


NOTATION["v"] = "v_{#1}"
# The chances of the first two lifetimes in a model's equations.
for _number, _age in ((1, "x"), (2, "y")):
    NOTATION[f"survival{_number}"] = "{}_{#1}p_" + _age
    NOTATION[f"death{_number}"] = "{}_{#1|}q_" + _age


class Expectation(_NoNumber):
    """``Expectation(body, k)``: the mean of the body given the first k shocks."""


class Covariance(_NoNumber):
    """``Covariance(first, second, k)``: their covariance given the first k shocks."""


def indexed_symbol(stem: str, index: int) -> sp.Symbol:
    """``y0``, ``ym1``, ``eps1``: a minus sign is written as m."""
    return sp.Symbol(f"{stem}{index}" if index >= 0 else f"{stem}m{-index}")


class Written(sp.Symbol):
    """A number that stays as it is written. Its name is ``PLACE:DIGITS``, where the first part
    keeps equal numbers apart, and in the order of the symbols that they replace."""

    @property
    def digits(self) -> str:
        return str(self.name.rpartition(":")[2])
