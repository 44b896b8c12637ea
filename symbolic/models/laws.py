"""The laws of a draw: their parameters, and the means of powers and exponentials under them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ...errors import InputError, shorten, suggestion
from ..core.algebra import relation, substitute
from ..core.functions import FUNCTIONS
from ..core.proofs import is_zero
from ..core.quantities import t

_u = sp.Dummy("u")
_NAMES = {
    "Normal": ("mean", "sd"),
    "LogNormal": ("mu", "sigma"),
    "Uniform": ("a", "b"),
    "Gamma": ("shape", "scale"),
    "Laplace": ("mean", "sd"),
    "Poisson": ("m",),
    "Bernoulli": ("p",),
    "Discrete": (),
    "Moments": ("mean", "sd", "skewness", "kurtosis"),
}
# Other names that the parameters go by.
_SYNONYMS = {
    "sd": ("sigma", "std", "stdev"),
    "mean": ("mu",),
    "variance": ("var",),
    "m": ("mean", "lambda", "rate"),
    "skewness": ("skew",),
    "kurtosis": ("kurt",),
    "mu": ("meanlog",),
    "sigma": ("sdlog",),
    "a": ("low", "min"),
    "b": ("high", "max"),
}
# The parameters of a law with a given mean and standard deviation.
_MATCHING: dict[str, Callable[[sp.Expr, sp.Expr], tuple[sp.Expr, sp.Expr]]] = {
    "Uniform": lambda mean, sd: (mean - sp.sqrt(3) * sd, mean + sp.sqrt(3) * sd),
    "Gamma": lambda mean, sd: (mean**2 / sd**2, sd**2 / mean),
    "LogNormal": lambda mean, sd: (
        sp.log(mean) - sp.log(1 + sd**2 / mean**2) / 2,
        sp.sqrt(sp.log(1 + sd**2 / mean**2)),
    ),
}
# Each family's cumulant generating function at u, and where that is finite.
_CUMULANTS: dict[str, Callable[..., tuple[sp.Expr, Boolean]]] = {
    "Normal": lambda mean, sd: (mean * _u + sd**2 * _u**2 / 2, sp.true),
    "Gamma": lambda shape, scale: (-shape * sp.log(1 - scale * _u), relation(scale * _u, "<", 1)),
    "Laplace": lambda mean, sd: (
        mean * _u - sp.log(1 - sd**2 * _u**2 / 2),
        relation(sd**2 * _u**2, "<", 2),
    ),
    "Poisson": lambda m: (m * (sp.exp(_u) - 1), sp.true),
}


class NoClosedForm(InputError):
    """The quantity is outside the class that can be derived."""


def family_named(written: str) -> str:
    """Whatever its capitals."""
    families = {name.lower(): name for name in (*_NAMES, "Markov", "Lifetime")}
    families |= {"gaussian": "Normal", "log_normal": "LogNormal", "u": "Uniform"}
    if written in ("N", "LN"):
        law = "Normal(mean, sd)" if written == "N" else "LogNormal(mu, sigma)"
        raise InputError(f"{written} may take a variance or a standard deviation; write {law}")
    if written.lower() in ("exp", "exponential"):
        raise InputError(f"{written} may take a rate or a mean; write Gamma(1, mean)")
    if written.lower() not in families:
        raise InputError(
            f"unknown law '{shorten(written)}'{suggestion(written, set(families.values()))}"
        )
    return families[written.lower()]


def sums_to_one(chances: Sequence[sp.Expr], where: str = "") -> None:
    """At every time and in every regime, as each begins at or beside a number that is written."""
    totals = [sp.Add(*chances)]
    tests = sp.Tuple(*totals[0].atoms(sp.Rel))
    marks = {int(x) + k for x in tests.atoms(sp.Rational) for k in (-1, 0, 1, 2)}
    for term in [*tests.atoms(AppliedUndef), *tests.free_symbols & {t}]:
        totals = list({substitute(x, {term: k}) for x in totals[:200] for k in marks if k > 0})
    while totals and len(totals) < 2_000:
        if undecided := list(sp.ordered((total := totals.pop()).atoms(sp.Rel))):
            totals += [substitute(total, {undecided[0]: truth}) for truth in (sp.true, sp.false)]
        elif not is_zero(total - 1):
            shown = f"{float(total):.12g}" if total.is_Rational else shorten(total)
            raise InputError(f"the probabilities{where} sum to {shown}, not to 1")


@dataclass(frozen=True)
class Law:
    """``parameters`` are the family's own; for ``Discrete``, each value and then its probability.

    ``moments`` has the mean and standard deviation, if the user gave those in their place.
    """

    family: str
    parameters: tuple[sp.Expr, ...]
    moments: tuple[sp.Expr, ...] = ()

    @staticmethod
    def of(family: str, listed: Sequence[sp.Expr], named: Mapping[str, sp.Expr]) -> Law:
        if family == "Discrete":
            return Law(family, tuple(listed))
        names = _NAMES[family]
        known = (*names, "variance")
        standard = {other: name for name in known for other in _SYNONYMS.get(name, ())}
        if len(named) != len(named := {standard.get(k, k): x for k, x in named.items()}):
            raise InputError("a law takes each parameter once")
        given = dict(named)
        if family == "Gamma" and "rate" in given and "scale" not in given and given["rate"] != 0:
            given["scale"] = 1 / given.pop("rate")
        if relation(given.get("variance", 0), "<", 0) is sp.true:
            raise InputError("a variance cannot be negative")
        if "variance" in given and "sd" not in given:
            given["sd"] = sp.sqrt(given.pop("variance"))
        if family in _MATCHING and set(given) == {"mean", "sd"} and not listed:
            moments = given["mean"], given["sd"]
            return Law(family, _MATCHING[family](*moments), moments)
        values = [*listed, *(given.pop(name) for name in names[len(listed) :] if name in given)]
        has_gap = any(name in named for name in names[len(values) :])
        if given or has_gap or not min(len(names), 2) <= len(values) <= len(names):
            also = ", or mean = with sd = or variance =" * (len(names) > 1)
            raise InputError(f"{family} takes {', '.join(names)}{also}")
        if family == "Bernoulli":
            return Law("Discrete", (sp.S.One, values[0], sp.S.Zero, 1 - values[0]))
        return Law(family, tuple(values))

    def check(self) -> None:
        if self.outcomes:
            sums_to_one([chance for _, chance in self.outcomes])
        for test in self.conditions:
            is_numeric = test.is_Relational and (test.lhs - test.rhs).is_number
            if test is sp.false or (is_numeric and not test.func(*test.args)):
                raise InputError(f"these are not the parameters of any {self.family} law")

    def standardised(self, z: sp.Expr) -> tuple[Law, sp.Expr]:
        """A law without this one's location and scale, and the draw in terms of its draw z."""
        unit, (first, *others) = (sp.S.Zero, sp.S.One), self.parameters
        if self.family in ("Normal", "Laplace", "Moments"):
            return Law(self.family, (*unit, *others[1:])), first + others[0] * z
        if self.family == "LogNormal":
            return Law("Normal", unit), sp.exp(first + others[0] * z)
        if self.family == "Uniform":
            return Law("Uniform", unit), first + (others[0] - first) * z
        if self.family == "Gamma":
            return Law("Gamma", (first, sp.S.One)), others[0] * z
        return self, z

    def at(self, values: Mapping[sp.Basic, sp.Basic | int]) -> Law:
        own = (
            tuple(substitute(e, values) for e in side) for side in (self.parameters, self.moments)
        )
        return replace(self, parameters=next(own), moments=next(own))

    @property
    def outcomes(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """The values with their probabilities; none unless the law is ``Discrete``."""
        listed = self.parameters if self.family == "Discrete" else ()
        return list(zip(listed[::2], listed[1::2], strict=True))

    @property
    def conditions(self) -> list[Boolean]:
        """What makes the parameters those of a law."""
        return [part for test in self._conditions() for part in at_all_times(test)]

    def _conditions(self) -> list[Boolean]:
        own = self.parameters
        if self.outcomes:
            return [relation(chance, ">=", 0) for _, chance in self.outcomes]
        if self.moments:
            spread = relation(self.moments[1], ">=" if self.family == "LogNormal" else ">", 0)
            return [spread, *[relation(self.moments[0], ">", 0)] * (self.family != "Uniform")]
        if self.family in ("Gamma", "Poisson"):
            return [relation(parameter, ">", 0) for parameter in own]
        if self.family == "Uniform":
            return [relation(own[0], "<", own[1])]
        pearson = [relation(own[3], ">=", own[2] ** 2 + 1)] if own[3:] else []
        return [relation(own[1], ">=", 0), *pearson]

    @property
    def mean(self) -> sp.Expr:
        if self.moments:
            return self.moments[0]
        if self.outcomes:
            return sp.Add(*(value * chance for value, chance in self.outcomes))
        first, *others = self.parameters
        if self.family == "Gamma":
            return first * others[0]
        if self.family == "LogNormal":
            return self.lognormal_power(sp.S.One)
        return (first + others[0]) / 2 if self.family == "Uniform" else first

    @property
    def support(self) -> tuple[sp.Expr | None, sp.Expr | None]:
        """Bounds on a draw that is not ``Discrete``; None where there is none."""
        if self.family == "Uniform":
            return self.parameters[0], self.parameters[1]
        return sp.S.Zero if self.family in ("LogNormal", "Gamma", "Poisson") else None, None

    def total_of(self, count: sp.Expr) -> Law:
        """The law of the sum of so many independent draws."""
        if count == 1:
            return self
        if self.family == "Moments":
            raise NoClosedForm("the quantity needs a whole law, which Moments does not fix")
        if self.family not in ("Normal", "Gamma", "Poisson"):
            raise NoClosedForm(f"a sum of {self.family} draws has no listed law")
        first, *others = self.parameters
        spread = sp.sqrt(count) if self.family == "Normal" else 1
        return Law(self.family, (count * first, *(spread * other for other in others)))

    def plus(self, other: Law) -> Law | None:
        """The law of the sum of two Poisson draws, or of two gamma draws of one scale."""
        is_alike = (self.family, self.parameters[1:]) == (other.family, other.parameters[1:])
        if not is_alike or self.family not in ("Gamma", "Poisson"):
            return None
        return Law(self.family, (self.parameters[0] + other.parameters[0], *self.parameters[1:]))

    def lognormal_power(self, power: sp.Expr) -> sp.Expr:
        """E[x^power], in the terms in which the law was given."""
        if self.moments:
            mean, sd = self.moments
            pairs = sp.expand(power * (power - 1) / 2)
            return mean ** (power - 2 * pairs) * (mean**2 + sd**2) ** pairs
        return sp.exp(power * self.parameters[0] + power**2 * self.parameters[1] ** 2 / 2)

    def tilted(self, power: int, rate: sp.Expr) -> tuple[sp.Expr, Boolean]:
        """E[e^power exp(rate e)] for e = x - mean, and the condition under which it is finite."""
        if self.family == "Moments":
            standard = [sp.S.One, sp.S.Zero, sp.S.One, *self.parameters[2:]]
            if rate != 0 or power >= len(standard):
                needs = "an exponential moment" if rate != 0 else f"the moment of order {power}"
                raise NoClosedForm(f"the quantity needs {needs}, which Moments does not fix")
            return standard[power] * self.parameters[1] ** power, sp.true
        if self.family == "Uniform":
            half = (self.parameters[1] - self.parameters[0]) / 2
            if rate == 0:
                return half**power / (power + 1) * (1 - power % 2), sp.true
            transform = sp.sinh(half * _u) / (half * _u)
            return transform.diff(_u, power).subs(_u, rate), sp.true
        cumulant, exists = _CUMULANTS[self.family](*self.parameters)
        slope, centred = cumulant.diff(_u) - self.mean, sp.S.One
        for _ in range(power):
            centred = centred.diff(_u) + slope * centred
        value = _exponential(
            sp.expand_mul(cumulant - self.mean * _u, deep=False).subs(_u, rate)
        ) * sp.factor_terms(centred.subs(_u, rate))
        return value, substitute(exists, {_u: rate})

    def on_the_line(self, z: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
        """A gamma, lognormal or normal draw as a function of a real z, and the density of z."""
        first, second = self.parameters
        if self.family == "Gamma":
            logarithm = z / sp.sqrt(first)
            density = sp.exp(
                first * (sp.log(first) + logarithm - sp.exp(logarithm)), evaluate=False
            )
            whole = FUNCTIONS["uppergamma"].build(first, 0) * sp.sqrt(first)
            return first * second * sp.exp(logarithm), density / whole
        value, density = first + second * z, sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi)
        return sp.exp(value, evaluate=False) if self.family == "LogNormal" else value, density


def at_all_times(test: Boolean) -> list[Boolean]:
    """The test once for each value of a parameter that changes at some time."""
    for node in (node for node in test.atoms(sp.Piecewise) if node.has(t)):
        return [x for case in node.args for x in at_all_times(substitute(test, {node: case.expr}))]
    return [test]


@cache
def _exponential(exponent: sp.Expr) -> sp.Expr:
    """exp, with each multiple of a logarithm as a power."""
    powers, rest = sp.S.One, []
    for term in sp.Add.make_args(exponent):
        multiple, logarithm = term.as_independent(sp.log, as_Add=False)
        if isinstance(logarithm, sp.log):
            powers *= logarithm.args[0] ** multiple
        else:
            rest.append(term)
    return powers * sp.exp(sp.Add(*rest))
