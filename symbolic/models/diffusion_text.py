"""Read a model that is written as stochastic differential equations, and see that it is affine."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import combinations, combinations_with_replacement

import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import InputError, shorten
from ..core.algebra import relation
from ..core.quantities import Covariance, Expectation, t
from ..language.parser import FUNCTIONS, Scope, parse_expression
from ..language.plain import plain
from ..language.ranges import any_symbol
from .model_text import MAX_SIZE, Equations, blamed, calls, read_equations, size
from .spellings import NAME

MAX_FACTORS = 8
_NOISE = r"[WBZ]_?[0-9a-z]?"
_CHANGE = rf"d\s?({NAME})\s*(?:\(\s*t\s*\))?"
_CORRELATION = "a correlation lies from -1 to 1"
dt = sp.Symbol("dt")
# The constant of an expression that is linear in the factors, and the multiple of each.
Affine = tuple[sp.Expr, dict[str, sp.Expr]]


@dataclass
class Diffusions(Equations):
    """The factors are functions of ``t``, and ``updates`` are functions of the factors then."""

    is_continuous = True

    drifts: dict[str, sp.Expr] = field(default_factory=dict)
    # For each factor, what multiplies the increment of each Brownian motion.
    loadings: dict[str, dict[sp.Symbol, sp.Expr]] = field(default_factory=dict)
    correlations: dict[frozenset[sp.Symbol], sp.Expr] = field(default_factory=dict)
    # The accumulated force of interest, if the model has one.
    force: str = ""

    @property
    def sequences(self) -> list[str]:
        return [*self.drifts, *self.updates]

    @property
    def growth(self) -> None:
        return None

    def correlation(self, first: sp.Symbol, second: sp.Symbol) -> sp.Expr:
        return self.correlations.get(frozenset((first, second)), sp.Integer(first == second))

    def covariance(self, first: str, second: str) -> sp.Expr:
        """Of the changes in two factors, a year."""
        mine, others = self.loadings[first].items(), self.loadings[second].items()
        return sp.Add(*(a * b * self.correlation(x, y) for x, a in mine for y, b in others))

    def affine(self, expr: sp.Expr) -> Affine | None:
        """None unless it is linear in the factors, with multiples that do not vary with time."""
        holders = {term: sp.Dummy() for term in calls(expr, self.drifts)}
        written = sp.expand_mul(expr.xreplace(holders))
        slopes = {term.name: sp.factor(written.diff(x)) for term, x in holders.items()}
        if sp.Tuple(*slopes.values()).has(t, *holders.values(), sp.Piecewise):
            return None
        constant = expr.xreplace(dict.fromkeys(holders, 0))
        return constant, {name: slope for name, slope in slopes.items() if slope != 0}

    def sources(self, names: list[str]) -> set[str]:
        """These factors, and all on which they depend."""
        for name in names:
            uses = sp.Tuple(self.drifts[name], *self.loadings[name].values())
            names += {term.name for term in calls(uses, self.drifts)} - set(names)
        return set(names)

    def is_normal(self, names: list[str]) -> bool:
        spreads = (x for name in self.sources(names) for x in self.loadings[name].values())
        return not calls(sp.Tuple(*spreads), self.drifts)

    def is_certain(self, name: str) -> bool:
        return not any(self.loadings[own] for own in self.sources([name]))

    @property
    def conditions(self) -> Iterator[tuple[str, Boolean, str]]:
        """What makes it a model: the name whose statement needs it, the test, and its words."""
        for name, loadings in self.loadings.items():
            roots = (x for x in sp.Tuple(*loadings.values()).atoms(sp.Pow) if x.exp == sp.S.Half)
            for root in sp.ordered(roots):
                for term in calls(root, self.drifts):
                    if (start := self.starts.get(term.func(0))) is not None:
                        test = relation(root.base.xreplace({term: start}), ">=", 0)
                        yield (
                            name,
                            test,
                            f"{term.name} is under a square root, so it cannot start below 0",
                        )
                    slope = root.base.diff(term)
                    edge = {term: -root.base.xreplace({term: 0}) / slope}
                    inward = self.drifts[term.name].xreplace(edge) * (
                        slope if slope.is_number else 1
                    )
                    words = (
                        f"{term.name} is under a square root, so its drift at 0 cannot be negative"
                    )
                    if not inward.has(t):
                        yield name, relation(inward, ">=", 0), words
        noises = sorted(set().union(*self.correlations), key=str)
        for value in self.correlations.values():
            yield "", relation(value**2, "<=", 1), _CORRELATION
        for own in (x for k in range(3, len(noises) + 1) for x in combinations(noises, k)):
            matrix = sp.Matrix([[self.correlation(a, b) for a in own] for b in own])
            yield "", relation(matrix.det(), ">=", 0), "no Brownian motions have these correlations"


def is_diffusion(statement: str) -> bool:
    """Whether it is a differential equation, or uses a Brownian motion as in ``X = sigma*W(t)``."""
    left, _, right = (side.strip() for side in statement.partition("="))
    is_change = re.fullmatch(_CHANGE, left) and re.search(rf"\bd(t|{_NOISE})\b", right)
    return bool(is_change or (left == "X" and re.search(r"\bW[0-9]?\(t\)", right)))


class _Reader:
    def __init__(self, written: list[tuple[int, str]]) -> None:
        lives = [text for _, text in written if re.search(r"~\s*Lifetime", text, re.IGNORECASE)]
        self.found = found = Diffusions(statements=[text for _, text in written])
        self.changes: dict[str, str] = {}
        self.texts: dict[str, str] = {}
        self.later: list[tuple[int, str, str]] = []
        for number, text in written:
            left, _, right = (side.strip() for side in text.partition("="))
            with blamed(number):
                if text in lives:
                    found.lifetimes |= (life := read_equations(text).lifetimes)
                    self.define(min(life), number)
                elif "~" in text:
                    own = read_equations(text) if re.search(r"\w\s*~\s*Uniform", text) else None
                    if not (own and own.fractions):
                        raise InputError(
                            "a diffusion has no draws but a curtate lifetime, K ~ Lifetime(q), and "
                            "a part of a year, U ~ Uniform(0, 1)"
                        )
                    found.draws |= own.draws
                    self.define(min(own.draws), number)
                elif (change := re.fullmatch(_CHANGE, left)) and re.search(
                    rf"\bd(t|{_NOISE})\b", right
                ):
                    self.changes[self.define(change[1], number)] = right
                elif head := re.fullmatch(rf"({NAME})\s*(?:\(\s*t\s*\))?", left):
                    self.texts[self.define(head[1], number)] = right
                else:
                    self.later.append((number, left, right))
        every = " ".join([*self.changes.values(), *self.texts.values()])
        for name in set(re.findall(rf"\b({_NOISE})\(t\)", every)) - set(found.numbers):
            self.changes[self.define(name, 0)] = f"d{name}"
            found.starts[sp.Function(name)(0)] = sp.S.Zero
        if len(self.changes) > MAX_FACTORS:
            raise InputError(f"a model has at most {MAX_FACTORS} factors")
        self.values = {name: sp.Function(name)(t) for name in self.changes}

    def define(self, name: str, number: int) -> str:
        if name in ("t", "dt", "v", "oo", *FUNCTIONS):
            raise InputError(f"{name} has a meaning of its own, and cannot be defined")
        if name in self.found.numbers:
            raise InputError(f"{name} is already defined, in statement {self.found.numbers[name]}")
        self.found.numbers[name] = number
        return name

    def expression(self, text: str) -> sp.Expr:
        """``r`` and ``r(t)`` are the same, and a blank before dt or dW is a product."""
        text = re.sub(rf"\b(d{_NOISE})\(t\)", r"\1", text)
        text = re.sub(rf"(?<=[\w)])\s+(?=d(t|{_NOISE})\b)|(?<=\))(?=d(t|{_NOISE})\b)", "*", text)
        for name in set(re.findall(rf"({NAME})\s*\(", text)) - {*FUNCTIONS, "if"}:
            if name not in self.values:
                hint = (
                    f"; give it, as in {name}(t) = 0.02"
                    if f"{name}(t)" in text
                    else "; write * for a product"
                )
                raise InputError(
                    f"{shorten(name)} is used as a function, but is never defined{hint}"
                )
            text = re.sub(rf"\b{name}\s*\(\s*t\s*\)", name, text)
            if re.search(rf"\b{name}\s*\(", text):
                raise InputError(f"a diffusion may use {name} only at the time t")
        found = parse_expression(text, Scope(self.values, {}, any_symbol))
        if size(found, {}) > MAX_SIZE or found.has(
            sp.Sum, sp.Product, sp.Integral, Expectation, Covariance
        ):
            raise InputError(
                f"a statement has no sum, integral or moment, and at most {MAX_SIZE:,} symbols"
            )
        if found.free_symbols & set(map(sp.Symbol, self.found.lifetimes)):
            raise InputError("a lifetime is independent of the model's factors")
        return found

    def definitions(self) -> None:
        found = self.found
        uses = {k: set(re.findall(NAME, text)) & set(self.texts) for k, text in self.texts.items()}
        try:
            order = list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            circle = " needs ".join(reversed(error.args[1]))
            raise found.blame(error.args[1][-1], f"the definition is circular: {circle}") from None
        for name in order:
            with blamed(found.numbers[name]):
                self.values[name] = value = self.expression(self.texts[name])
            if value.has(t) or name == "r":
                found.updates[name] = value
            else:
                found.constants[sp.Symbol(name)] = value

    def change(self, name: str) -> None:
        change = self.expression(self.changes[name])
        noises = sorted(
            (x for x in change.free_symbols if re.fullmatch(f"d{_NOISE}", x.name)), key=str
        )
        parts = {x: change.diff(x) for x in (dt, *noises)}
        if change.xreplace(dict.fromkeys(parts, 0)) != 0 or sp.Tuple(*parts.values()).has(*parts):
            raise InputError(f"each term of d{name} must be a multiple of dt, or of one dW")
        self.found.drifts[name] = parts.pop(dt)
        self.found.loadings[name] = parts

    def start_or_correlation(self, left: str, right: str) -> None:
        found, left = self.found, re.sub(r"\(t\)|\s", "", left)
        pair = re.fullmatch(
            rf"(?:[cC]orr\(d?({_NOISE}),d?({_NOISE})\)|d({_NOISE})\*?d({_NOISE}))", left
        )
        value = self.expression(right).xreplace({dt: 1} if pair and pair[3] else {})
        if value.has(t, dt):
            raise InputError(f"{left} must be a constant")
        if pair:
            noises = frozenset(sp.Symbol(f"d{name}") for name in pair.groups() if name)
            # By the text, since a volatility that is given as 0 leaves no loading.
            written = map(sp.Symbol, re.findall(NAME, " ".join(self.changes.values())))
            if len(noises) < 2 or not noises <= set(written).union(*found.loadings.values()):
                raise InputError("a correlation is between two of the model's Brownian motions")
            if relation(value**2, "<=", 1) is sp.false:
                raise InputError(_CORRELATION)
            known = found.correlations.setdefault(noises, value)
        elif (head := re.fullmatch(rf"({NAME})\(0\)", left)) and head[1] in found.drifts:
            known = found.starts.setdefault(sp.Function(head[1])(0), value)
        else:
            raise InputError(
                "write dr = ..., a start such as r(0) = r0 for a factor, or corr(dW1, dW2) = rho"
            )
        if known != value:
            raise InputError(f"{left} is given twice")

    def interest(self) -> None:
        """The accumulated force is X, or else the integral of the short rate r."""
        found, rate = self.found, self.values.get("r")
        if "X" in found.sequences and not (rate is not None and rate.has(sp.Function("X"))):
            own = found.sources([x.name for x in calls(self.values["X"], found.drifts)])
            if rate is not None and not {x.name for x in calls(rate, own)}:
                raise found.blame("X", "interest is defined twice, as X and as the short rate r")
            found.force = "X"
        elif rate is not None:
            found.force = name = "X_r" if "X" in found.numbers else "X"
            found.drifts[name], found.loadings[name] = rate, {}
            found.numbers[name] = found.numbers["r"]
        if found.force in found.drifts:
            found.starts.setdefault(sp.Function(found.force)(0), sp.S.Zero)

    def check(self) -> None:
        found = self.found
        for name, drift in found.drifts.items():
            if not found.affine(drift):
                problem = (
                    f"its drift, {shorten(plain(drift))}, is not linear in the factors with "
                    "constant multiples"
                )
                raise found.blame(name, f"the diffusion is not affine: {problem}")
        for first, second in combinations_with_replacement(found.drifts, 2):
            if not found.affine(spread := found.covariance(first, second)):
                what = (
                    f"the variance of d{first}"
                    if first == second
                    else f"the covariance of d{first} and d{second}"
                )
                raise found.blame(
                    second,
                    f"the diffusion is not affine: {what}, {shorten(plain(spread))}, is not "
                    "linear in the factors",
                )
        for name, test, words in found.conditions:
            if test is sp.false:
                raise found.blame(name, words)


def read_diffusions(written: list[tuple[int, str]]) -> Diffusions:
    """From the statements, each with its number."""
    reader = _Reader(written)
    reader.definitions()
    for name in reader.changes:
        with blamed(reader.found.numbers[name]):
            reader.change(name)
    for number, left, right in reader.later:
        with blamed(number):
            reader.start_or_correlation(left, right)
    reader.interest()
    reader.check()
    return reader.found
