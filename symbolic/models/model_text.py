"""Read a model that is written as equations. The text is parsed, and never executed."""

from __future__ import annotations

import re
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InputError, shorten
from ...models.equations import MAX_MODEL_BYTES, named_texts
from ...models.model import Model
from ...models.regimes import MAX_REGIMES
from ..core.algebra import relation, substitute
from ..core.proofs import is_zero
from ..core.quantities import t
from ..language.parser import FUNCTIONS, Scope, parse_expression
from ..language.plain import plain
from ..language.ranges import any_symbol
from .arima import Arima
from .laws import Law

MAX_STATEMENTS, MAX_LAG, MAX_OUTCOMES = 60, 24, 50
_NAME = r"[A-Za-z][A-Za-z0-9_]*"
_RESERVED = {"t", "v", "e", "pi", "oo", "E", "Var", "Cov", "sum", "prod", "if", "and"}


@dataclass(frozen=True)
class Draw:
    """Independent draws from a law: one for each period, or one for all time."""

    law: Law
    is_yearly: bool


@dataclass(frozen=True)
class Chain:
    """Regimes 1, 2, ...; a row of ``transitions`` is the regime that is left."""

    transitions: tuple[tuple[sp.Expr, ...], ...]


@dataclass
class Equations:
    """The statements of a model. Sequences are written as functions of ``t``.

    ``updates`` are in an order in which each uses, at time t, only earlier ones. A draw whose left
    side is not a bare name has a name of its own, and the user's sequence is an update.
    """

    draws: dict[str, Draw] = field(default_factory=dict)
    chains: dict[str, Chain] = field(default_factory=dict)
    updates: dict[str, sp.Expr] = field(default_factory=dict)
    starts: dict[sp.Expr, sp.Expr] = field(default_factory=dict)
    constants: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    # By the name of the lifetime, that of its list of death rates.
    lifetimes: dict[str, str] = field(default_factory=dict)
    # Each statement as it was written, and the number of the one that defines each name.
    statements: list[str] = field(default_factory=list)
    numbers: dict[str, int] = field(default_factory=dict)

    def blame(self, name: str, problem: str) -> InputError:
        number = self.numbers.get(name)
        return InputError(f"statement {number} of the model: {problem}" if number else problem)

    @property
    def sequences(self) -> list[str]:
        return [*self.draws, *self.chains, *self.updates]

    @property
    def timeless(self) -> set[str]:
        """The lifetimes, and what is drawn once for all time."""
        once = {name for name, draw in self.draws.items() if not draw.is_yearly}
        return {*once, *(name.removesuffix("_drawn") for name in once), *self.lifetimes}

    @property
    def growth(self) -> sp.Expr | None:
        """What 1 grows to in period t, if the model defines interest."""
        if "y" in self.sequences:
            return sp.exp(sp.Function("y")(t))
        return 1 + sp.Function("i")(t) if "i" in self.sequences else None


def calls(expr: sp.Basic, names: Container[str]) -> list[sp.Expr]:
    """The terms of the named sequences that occur in an expression."""
    found = (call for call in expr.atoms(AppliedUndef) if call.name in names)
    return sorted(found, key=sp.default_sort_key)


def _parts(text: str, separator: str) -> list[str]:
    """Split where the separator is outside every bracket."""
    found, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == separator and not depth:
            found.append("")
        else:
            found[-1] += character
    return [part.strip() for part in found]


def arima_text(model: Arima) -> str:
    """An ARIMA model as equations, in the symbols that it has under its own name."""
    laws = {
        "normal": "eps(t) ~ Normal(0, sigma)",
        "laplace": "eps(t) ~ Laplace(0, sigma)",
        "uniform": "eps(t) ~ Uniform(mean = 0, sd = sigma)",
        "gamma": "eps(t) + sigma*sqrt(shape) ~ Gamma(shape, sigma/sqrt(shape))",
    }
    if model.noise.name not in laws:
        raise InputError("this quantity needs a named law for the shocks, such as normal")
    update = plain(model.next_force(sp.Function("y"), sp.Function("eps"), t))
    known = [f"y({time}) = {symbol}" for time, symbol in model.past_rates.items()]
    known += [f"eps({time}) = {symbol}" for time, symbol in model.past_shocks.items()]
    return "\n".join([laws[model.noise.name], f"y(t) = {update}", *known])


def _statements(text: str, start: str | None, noise: str) -> Iterator[tuple[int, str]]:
    """Each with its number. A named model stands for its own statements."""
    lines = (line.partition("#")[0] for line in text.splitlines())
    written = [part.strip() for line in lines for part in line.split(";") if part.strip()]
    if len(text) > MAX_MODEL_BYTES or len(written) > MAX_STATEMENTS:
        raise InputError(
            f"a model has at most {MAX_STATEMENTS} statements and {MAX_MODEL_BYTES:,} characters"
        )
    for number, statement in enumerate(written, 1):
        if re.search("[~=]", statement):
            yield number, statement
            continue
        with _blamed(number):
            own = named_texts().get(statement.lower())
            if own is None:
                model = Model(statement.replace(".", " "))
                if "moments" not in model.abilities or not model.orders:
                    raise InputError(f"{model} cannot be a part of a model's equations")
                own = arima_text(Arima.of(model.orders, start, noise))
        yield from ((number, inner) for _, inner in _statements(own, None, "normal"))


@contextmanager
def _blamed(number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"statement {number} of the model: {error}") from None


class _Reader:
    def __init__(self, statements: list[tuple[int, str]]) -> None:
        self.found = Equations(statements=[text for _, text in statements])
        split = ((k, re.split("([~=])", text, maxsplit=1)) for k, text in statements)
        self.sides = [(k, left, sign, right) for k, (left, sign, right) in split]
        self.yearly = {
            name
            for _, left, *_ in self.sides
            for name in re.findall(rf"({_NAME})\(\s*t\s*\)", left)
        } - set(FUNCTIONS)
        self.fixed = {
            name
            for _, left, sign, _ in self.sides
            if sign == "~" and not re.search(r"\(\s*t\s*\)", left)
            for name in re.findall(_NAME, left)
        } - set(FUNCTIONS)

    def expression(self, text: str) -> sp.Expr:
        """One draw for all time is also a sequence, whose terms are all equal."""
        for name in set(re.findall(rf"({_NAME})\s*\(", text)):
            if name not in {*self.yearly, *self.fixed, *FUNCTIONS, "if", "sum", "prod"}:
                raise InputError(f"{shorten(name)} is used as a sequence, but is never defined")
        functions = {name: (1, sp.Function(name)) for name in self.yearly | self.fixed}
        values = {name: sp.Function(name)(t) for name in self.fixed}
        found = parse_expression(text, Scope(values, functions, any_symbol))
        for symbol in found.free_symbols:
            if symbol.name in self.yearly:
                raise InputError(f"{symbol} is a sequence, so it needs a time, as in {symbol}(t)")
            if symbol.name in _RESERVED - {"t"}:
                raise InputError(f"{symbol} cannot name a parameter")
        if found.has(sp.Sum, sp.Product):
            raise InputError("write a sum or a product as a recursion")
        return found

    def lagged(self, text: str) -> sp.Expr:
        found = self.expression(text)
        for call in calls(found, self.yearly | self.fixed):
            if not ((lag := t - call.args[0]).is_Integer and 0 <= lag <= MAX_LAG):
                raise InputError(f"{shorten(call)}: a time must be t, or t less 1 to {MAX_LAG}")
        return found

    def define(self, name: str, number: int) -> None:
        if name in _RESERVED or name in FUNCTIONS:
            raise InputError(f"{name} has a meaning of its own, and cannot be defined")
        if name in self.found.numbers:
            raise InputError(f"{name} is already defined, in statement {self.found.numbers[name]}")
        self.found.numbers[name] = number

    def equation(self, number: int, left: str, right: str) -> None:
        head = re.fullmatch(rf"({_NAME})\s*(?:\(\s*(t|-?[0-9]{{1,4}})\s*\))?", left.strip())
        if not head:
            raise InputError("the left of = is a name, as in x, x(t) or x(0)")
        name, time = head.groups()
        if time == "t":
            self.define(name, number)
            self.found.updates[name] = self.lagged(right)
            return
        value = self.expression(right)
        if value.has(t) or value.atoms(AppliedUndef):
            raise InputError(f"{left.strip()} must be a constant; a sequence is written {name}(t)")
        if time is None:
            self.define(name, number)
            self.found.constants[sp.Symbol(name)] = value
        elif name not in self.yearly or not -MAX_LAG <= int(time) <= 0:
            raise InputError("a start is a value of a sequence of the model, at time 0 or before")
        elif self.found.starts.setdefault(sp.Function(name)(int(time)), value) != value:
            raise InputError(f"{left.strip()} is given twice")

    def chain(self, name: str, text: str) -> None:
        inside = [part[1:-1] for part in _parts(text.strip()[1:-1], ",")]
        rows = tuple(tuple(map(self.expression, _parts(row, ","))) for row in inside)
        if not 2 <= len(rows) <= MAX_REGIMES or any(len(row) != len(rows) for row in rows):
            raise InputError(f"Markov takes a square matrix of 2 to {MAX_REGIMES} rows")
        for regime, row in enumerate(rows, 1):
            if sp.Tuple(*row).has(t) or not is_zero(sp.Add(*row) - 1):
                raise InputError(
                    f"the probabilities in row {regime} must be constant, and sum to 1"
                )
            if sp.false in (relation(chance, ">=", 0) for chance in row):
                raise InputError(f"a probability in row {regime} is negative")
        self.found.chains[name] = Chain(rows)

    def law(self, family: str, text: str) -> Law:
        listed, named = list[sp.Expr](), {}
        for part in _parts(text, ","):
            key = re.match(rf"({_NAME})\s*=(?!=)", part)
            if family == "Discrete":
                if len(pair := _parts(part, ":")) != 2 or len(listed) >= 2 * MAX_OUTCOMES:
                    raise InputError(f"Discrete takes up to {MAX_OUTCOMES} of value: probability")
                listed += map(self.lagged, pair)
            elif key:
                named[key[1]] = self.lagged(part[key.end() :])
            else:
                listed.append(self.lagged(part))
        found = Law.of(family, listed, named)
        if sp.false in found.conditions:
            raise InputError(f"these are not the parameters of any {family} law")
        return found

    def draw(self, number: int, left: str, right: str) -> None:
        written = re.fullmatch(rf"\s*({_NAME})\s*\((.*)\)\s*", right, re.DOTALL)
        side = self.lagged(left)
        drawn = calls(side, self.yearly | self.fixed)
        if not written or len(drawn) != 1 or drawn[0].args != (t,):
            raise InputError(
                "write a draw as x(t) ~ Normal(0, sigma), or with 1 + i(t) on the left"
            )
        (family, inside), name = written.groups(), drawn[0].name
        self.define(name, number)
        if family == "Lifetime":
            if side != drawn[0] or name in self.yearly or not re.fullmatch(_NAME, inside.strip()):
                raise InputError("write a lifetime as K ~ Lifetime(q), where q names a list")
            self.found.lifetimes[name] = inside.strip()
        elif family == "Markov":
            if side != drawn[0] or name not in self.yearly:
                raise InputError("write regimes as R(t) ~ Markov([[1 - p, p], [q, 1 - q]])")
            self.chain(name, inside)
        else:
            law, own = self.law(family, inside), name
            if isinstance(side, sp.log) and law.family == "Normal":
                side, law = side.args[0], Law("LogNormal", law.parameters)
            if side != drawn[0]:
                slope, own = side.diff(drawn[0]), f"{name}_drawn"
                if slope == 0 or slope.has(drawn[0]):
                    raise InputError("the left of ~ must be linear in what is drawn")
                self.define(own, number)
                self.found.updates[name] = (sp.Function(own)(t) - side.subs(drawn[0], 0)) / slope
            self.found.draws[own] = Draw(law, name in self.yearly)

    def ordered(self, uses: dict[str, list[str]]) -> list[str]:
        try:
            return list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            circle = error.args[1]
            problem = f"the definition is circular: {' needs '.join(reversed(circle))}"
            raise self.found.blame(circle[-1], problem) from None

    def settle(self) -> None:
        """Put in the constants, and order the updates."""
        found, values = self.found, self.found.constants
        uses = {k.name: [s.name for s in values[k].free_symbols if s in values] for k in values}
        for symbol in map(sp.Symbol, self.ordered(uses)):
            values[symbol] = substitute(values[symbol], values)
        now = {
            name: [call.name for call in calls(body, found.updates) if call.args == (t,)]
            for name, body in found.updates.items()
        }
        found.updates = {k: substitute(found.updates[k], values) for k in self.ordered(now)}
        found.starts = {term: substitute(value, values) for term, value in found.starts.items()}
        found.draws = {k: Draw(d.law.at(values), d.is_yearly) for k, d in found.draws.items()}
        for name, chain in found.chains.items():
            rows = (
                tuple(substitute(chance, values) for chance in row) for row in chain.transitions
            )
            found.chains[name] = Chain(tuple(rows))

    def check(self) -> None:
        found = self.found
        if {"y", "i"} <= set(found.sequences):
            later = max("yi", key=found.numbers.__getitem__)
            raise found.blame(later, "interest is defined twice, as the force y and as the rate i")
        for name, draw in found.draws.items():
            own = sp.Tuple(*draw.law.parameters)
            allowed = [sp.Function(chain)(t) for chain in found.chains if draw.is_yearly]
            if set(calls(own, found.numbers)) - set(allowed) or (own.has(t) and not draw.is_yearly):
                problem = "the parameters of a yearly draw may depend only on t and the regime at t"
                raise found.blame(name, problem)
            if sp.false in draw.law.conditions:
                raise found.blame(
                    name, f"these are not the parameters of any {draw.law.family} law"
                )
        for name, body in found.updates.items():
            if calls(body, found.lifetimes):
                raise found.blame(name, "a lifetime is independent of the model's sequences")
        for term, value in found.starts.items():
            chain = found.chains.get(term.name)
            if chain and (term.args[0] or value not in range(1, len(chain.transitions) + 1)):
                raise found.blame(
                    term.name, f"{term.name} can start only at 0, in one of its regimes"
                )


def read_equations(text: str, start: str | None = None, noise: str = "normal") -> Equations:
    """``start`` and ``noise`` apply to an ARIMA model that the text names."""
    reader = _Reader(list(_statements(text, start, noise)))
    if not reader.sides:
        raise InputError("the model has no statements")
    for number, left, sign, right in reader.sides:
        with _blamed(number):
            (reader.draw if sign == "~" else reader.equation)(number, left, right)
    reader.settle()
    reader.check()
    return reader.found
