"""Read a model that is written as equations. The text is parsed, and never executed."""

from __future__ import annotations

import re
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import ClassVar

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InputError, shorten
from ...models.equations import MAX_MODEL_BYTES, named_texts
from ...models.model import Model
from ...models.regimes import MAX_REGIMES
from ..core.algebra import cases, relation, substitute
from ..core.formula import names_in
from ..core.quantities import Covariance, Expectation, t, v
from ..language.parser import FUNCTIONS, Function, Scope, parse_expression
from ..language.plain import plain
from ..language.ranges import any_symbol
from .arima import Arima
from .laws import Law, family_named, sums_to_one
from .spellings import NAME, by_period, parts, sides, statements

MAX_STATEMENTS, MAX_LAG, MAX_OUTCOMES = 60, 24, 50
# The most symbols and operations in a statement, once its constants are put in.
MAX_SIZE = 5_000
_WORDS = {"if", "and", "or", "sum", "prod"}
_RESERVED = {"t", "oo", *_WORDS}
# These mean something else before a bracket.
_NO_SEQUENCES = {"v", "E", "Var", "Cov", "SD", "Skew", "Kurt", "Corr", "Quantile", "limit", "diff"}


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

    is_continuous: ClassVar[bool] = False

    draws: dict[str, Draw] = field(default_factory=dict)
    chains: dict[str, Chain] = field(default_factory=dict)
    updates: dict[str, sp.Expr] = field(default_factory=dict)
    starts: dict[sp.Expr, sp.Expr] = field(default_factory=dict)
    constants: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    # By the name of the lifetime, that of its list of death rates.
    lifetimes: dict[str, str] = field(default_factory=dict)
    # The parameters that are lists. Period t has the entry t - 1.
    lists: set[str] = field(default_factory=set)
    # The sequences that only depend on draws for all time, and were written without a time.
    unchanging: set[str] = field(default_factory=set)
    # Each statement as it was written, and the number of the one that defines each name.
    statements: list[str] = field(default_factory=list)
    numbers: dict[str, int] = field(default_factory=dict)

    def blame(self, name: str, problem: str, kind: type[InputError] = InputError) -> InputError:
        number = self.numbers.get(name)
        return kind(f"statement {number} of the model: {problem}" if number else problem)

    @property
    def sequences(self) -> list[str]:
        return [*self.draws, *self.chains, *self.updates]

    @property
    def fractions(self) -> set[str]:
        """The draws that may be a part of a period, as U is in the time of death K + U."""
        laws = (x for draw in self.draws.values() for x in draw.law.parameters)
        used = calls(sp.Tuple(*self.updates.values(), *self.starts.values(), *laws), self.draws)
        return {
            name
            for name, draw in self.draws.items()
            if not draw.is_yearly and (draw.law.family, draw.law.parameters) == ("Uniform", (0, 1))
        } - {term.name for term in used}

    def fractions_in(self, quantity: sp.Basic) -> list[str]:
        """Those that it uses so. In continuous time, they have no other use."""
        ends = (sp.Tuple(*node.limits[0][1:]) for node in quantity.atoms(sp.Integral))
        times = quantity if self.is_continuous else sp.Tuple(*quantity.atoms(v), *ends)
        return sorted(self.fractions & names_in(times))

    @property
    def timeless(self) -> set[str]:
        """The lifetimes, and what is drawn once for all time."""
        once = {name for name, draw in self.draws.items() if not draw.is_yearly}
        return {*once, *self.unchanging, *self.lifetimes}

    @property
    def growth(self) -> sp.Expr | None:
        """What 1 grows to in period t, if the model defines interest."""
        force, rate = sp.Function("y")(t), sp.Function("i")(t)
        if "y" in self.sequences and self.updates.get("y") != sp.log(1 + rate):
            return sp.exp(force)
        return 1 + rate if "i" in self.sequences else None


def calls(expr: sp.Basic, names: Container[str]) -> list[sp.Expr]:
    """The terms of the named sequences that occur in an expression."""
    found = (call for call in expr.atoms(AppliedUndef) if call.name in names)
    return sorted(found, key=sp.default_sort_key)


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


def numbered_statements(
    text: str, start: str | None = None, noise: str = "normal"
) -> Iterator[tuple[int, str]]:
    """Each with its number. A named model stands for its own statements."""
    if len(text) > MAX_MODEL_BYTES or len(written := statements(text)) > MAX_STATEMENTS:
        raise InputError(
            f"a model has at most {MAX_STATEMENTS} statements and {MAX_MODEL_BYTES:,} characters"
        )
    for number, statement in enumerate(written, 1):
        if re.search("[~=]", statement):
            yield number, statement
            continue
        with blamed(number):
            own = named_texts().get(statement.lower())
            if own is None:
                model = Model(statement.replace(".", " "))
                if "moments" not in model.abilities or not model.orders:
                    raise InputError(f"{model} cannot be a part of a model's equations")
                own = arima_text(Arima.of(model.orders, start, noise))
        yield from ((number, inner) for _, inner in numbered_statements(own, None, "normal"))


@contextmanager
def blamed(number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"statement {number} of the model: {error}") from None


def size(expr: sp.Basic, sizes: dict[sp.Basic, int]) -> int:
    if expr not in sizes:
        sizes[expr] = 1 + sum(size(part, sizes) for part in expr.args)
    return sizes[expr]


def _names(text: str) -> set[str]:
    return set(re.findall(rf"(?<![\w.]){NAME}", text)) - {*FUNCTIONS, *_WORDS}


def _solved(side: sp.Expr, term: sp.Expr, value: sp.Expr) -> sp.Expr:
    """The term, where the side has that value."""
    while side != term:
        if isinstance(side, sp.log | sp.exp):
            side, value = side.args[0], sp.exp(value) if side.func == sp.log else sp.log(value)
            continue
        rest, inner = side.as_independent(term, as_Add=side.is_Add)
        if inner == side or not (side.is_Add or side.is_Mul):
            raise InputError(f"the left side must be linear in {term}, or a logarithm of that")
        side, value = inner, value - rest if side.is_Add else value / rest
    return value


class _Reader:
    def __init__(self, written: list[tuple[int, str]]) -> None:
        self.found, self.sides = Equations(statements=[text for _, text in written]), []
        for number, text in written:
            with blamed(number):
                self.sides.append((number, *sides(text)))
        dated = rf"({NAME})\(\s*t\s*(?:\+\s*[0-9]+\s*)?\)"
        self.yearly = {x for _, left, *_ in self.sides for x in re.findall(dated, left)}
        self.yearly -= set(FUNCTIONS)
        bare = [x for x in self.sides if not re.search(r"\(\s*(t\b|-?[0-9]+\s*\))", x[1])]
        named = {left for _, left, sign, _ in bare if sign == "="}
        self.fixed = {x for _, left, sign, _ in bare if sign == "~" for x in _names(left) - named}
        self.fixed |= {left for _, left, sign, _ in bare if sign == "~"} & named
        for _ in bare:
            self.fixed |= {left for _, left, _, right in bare if _names(right) & self.fixed} & named
        self.values: dict[str, sp.Expr] = {}

    def expression(self, text: str, takes_lists: bool = False) -> sp.Expr:
        """One draw for all time is also a sequence, whose terms are all equal."""
        sequences, called = self.yearly | self.fixed, set(re.findall(rf"({NAME})\s*\(", text))
        functions: dict[str, Function] = {name: (1, sp.Function(name)) for name in sequences}
        for name in sorted(called - {*sequences, *FUNCTIONS, *_WORDS}):
            is_by_regime = re.search(rf"\b{name}\({NAME}\(t\)\)", text)
            if not (is_by_regime or (takes_lists and name not in _NO_SEQUENCES)):
                is_timed = re.search(rf"\b{name}\s*\(\s*(t\b|-?[0-9]+\))", text)
                hint = "" if is_timed else "; write * for a product"
                raise InputError(
                    f"{shorten(name)} is used as a sequence, but is never defined{hint}"
                )
            functions[name] = (1, partial(self.entry, name))
        values = self.values | {name: sp.Function(name)(t) for name in self.fixed}
        values |= {name: sp.Symbol(name) for name in self.yearly}
        found = parse_expression(text, Scope(values, functions, any_symbol))
        if size(found, {}) > MAX_SIZE:
            raise InputError(f"it has over {MAX_SIZE:,} symbols, once its constants are put in")
        for symbol in sp.ordered(found.free_symbols):
            if symbol.name in self.yearly:
                raise InputError(f"{symbol} is a sequence, so it needs a time, as in {symbol}(t)")
            if symbol.name in _RESERVED - {"t"}:
                raise InputError(f"{symbol} cannot name a parameter")
        if found.has(sp.Sum, sp.Product, sp.Integral):
            raise InputError("write a sum or a product as a recursion")
        if found.has(Expectation, Covariance):
            raise InputError("a model's statements hold no moments")
        return found

    def entry(self, name: str, index: sp.Expr) -> sp.Expr:
        """``mu(t)`` is an entry of a list, and ``mu(R(t))`` is mu1, mu2, ... by the regime."""
        if chain := self.found.chains.get(getattr(index, "name", "")):
            own = [self.expression(f"{name}{k + 1}") for k in range(len(chain.transitions))]
            tests = [relation(index, "==", k) for k in range(1, len(own))]
            return cases(zip(own, [*tests, sp.true], strict=True))
        if index != t or name in self.values:
            raise InputError(f"{shorten(name)} is used as a sequence, but is never defined")
        self.found.lists.add(name)
        return sp.Function(name)(t - 1)

    def lagged(self, text: str, lead: sp.Expr = sp.S.Zero, takes_lists: bool = False) -> sp.Expr:
        """``lead`` is how far the statement's left side lies ahead of t."""
        found = self.expression(text, takes_lists)
        now = {x: x.func(t) for x in calls(found, self.fixed)}
        found = substitute(found, now | {t: t - lead})
        for call in calls(found, self.yearly):
            if not ((lag := t - call.args[0]).is_Integer and 0 <= lag <= MAX_LAG):
                raise InputError(f"{shorten(call)}: a time must be t, or t less 1 to {MAX_LAG}")
        return found

    def define(self, name: str, number: int, is_sequence: bool = True) -> None:
        if name in _RESERVED or (is_sequence and name in {*FUNCTIONS, *_NO_SEQUENCES}):
            raise InputError(f"{name} has a meaning of its own, and cannot be defined")
        if name in self.found.numbers:
            raise InputError(f"{name} is already defined, in statement {self.found.numbers[name]}")
        self.found.numbers[name] = number
        self.found.unchanging |= {name} & self.fixed

    def subject(self, left: str) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """The left side, the latest term in it, and how far that lay ahead of t."""
        leads = [x.args[0] - t for x in calls(self.expression(left), self.yearly)]
        lead = max([sp.S.Zero, *(x for x in leads if x.is_Integer)])
        side = self.lagged(left, lead)
        latest = [x for x in calls(side, self.yearly or self.fixed) if x.args == (t,)]
        latest = latest or calls(side, self.fixed)
        if len(latest) != 1:
            raise InputError("the left side is one name, as in x, x(t), x(0) or 1 + i(t)")
        return side, latest[0], lead

    def constants(self) -> None:
        """Each is read before those that use it, so that the parser's limits on size hold."""
        texts = {}
        for number, left, sign, right in self.sides:
            if sign == "=" and re.fullmatch(NAME, left) and left not in self.fixed:
                with blamed(number):
                    if left in self.yearly:
                        raise InputError(f"{left} is a sequence, so it needs a time")
                    self.define(left, number, is_sequence=False)
                texts[left] = right
        for name in self.ordered({k: sorted(_names(x) & set(texts)) for k, x in texts.items()}):
            with blamed(self.found.numbers[name]):
                self.values[name] = self.constant(name, texts[name])
            self.found.constants[sp.Symbol(name)] = self.values[name]
        # A constant rate is the model's interest, unless it has another.
        if not {"y", "i"} & (self.yearly | self.fixed):
            self.found.updates |= {k: self.values[k] for k in "yi" if k in self.values}

    def constant(self, left: str, right: str) -> sp.Expr:
        value = self.expression(right)
        if value.has(t) or calls(value, self.yearly | self.fixed):
            name = left.partition("(")[0]
            raise InputError(f"{left} must be a constant; a sequence is written {name}(t)")
        return value

    def start(self, name: str, time: int, sign: str, right: str) -> None:
        if sign == "~":
            raise InputError("a start is a constant; a stable recursion with none is stationary")
        if name not in self.yearly or not -MAX_LAG <= time <= 0:
            raise InputError("a start is a value of a sequence of the model, at time 0 or before")
        value = self.constant(f"{name}({time})", right)
        if self.found.starts.setdefault(sp.Function(name)(time), value) != value:
            raise InputError(f"{name}({time}) is given twice")

    def equation(self, number: int, left: str, right: str) -> None:
        side, term, lead = self.subject(left)
        self.define(term.name, number)
        if re.fullmatch(r"\[.*\]", right) and term.name in self.yearly:
            *early, last = (self.constant("an entry", x) for x in parts(right[1:-1], ","))
            if len(early) >= MAX_OUTCOMES:
                raise InputError(f"a list in a model has at most {MAX_OUTCOMES} entries")
            value = cases(
                [*((x, relation(t, "<=", k)) for k, x in enumerate(early, 1)), (last, True)]
            )
        else:
            value = self.lagged(right, lead)
        is_dated = calls(value, self.yearly) or substitute(value, self.undated(value)).has(t)
        if term.name in self.fixed and is_dated:
            raise InputError(f"{left} must be a constant; a sequence is written {term.name}(t)")
        self.found.updates[term.name] = _solved(side, term, value)

    def undated(self, expr: sp.Expr) -> dict[sp.Basic, sp.Basic | int]:
        return {term: sp.Dummy() for term in calls(expr, self.fixed)}

    def chain(self, name: str, text: str) -> None:
        if not re.fullmatch(r"\[\s*\[.*\]\s*,?\s*\]", text):
            raise InputError("write regimes as R(t) ~ Markov([[1 - p, p], [q, 1 - q]])")
        inside = parts(text[1:-1].rstrip(" ,"), ",")
        cells = [parts(row[1:-1], ",") if row[:1] + row[-1:] == "[]" else [] for row in inside]
        if not 2 <= len(cells) <= MAX_REGIMES or any(len(row) != len(cells) for row in cells):
            raise InputError(f"Markov takes a square matrix of 2 to {MAX_REGIMES} rows")
        rows = tuple(tuple(map(self.expression, row)) for row in cells)
        for regime, row in enumerate(rows, 1):
            if sp.Tuple(*row).has(t) or calls(sp.Tuple(*row), self.yearly):
                raise InputError(f"the probabilities in row {regime} must be constant")
            sums_to_one(row, f" in row {regime}")
            if sp.false in (relation(chance, ">=", 0) for chance in row):
                raise InputError(f"a probability in row {regime} is negative")
        self.found.chains[name] = Chain(rows)

    def law(self, family: str, text: str, lead: sp.Expr) -> Law:
        listed, named = list[sp.Expr](), dict[str, sp.Expr]()
        read = partial(self.lagged, lead=lead, takes_lists=True)
        for part in parts(text.rstrip(" ,"), ","):
            key = re.match(rf"({NAME})\s*=(?!=)", part)
            if family == "Discrete":
                if len(pair := parts(part, ":")) != 2 or len(listed) >= 2 * MAX_OUTCOMES:
                    raise InputError(f"Discrete takes up to {MAX_OUTCOMES} of value: probability")
                listed += map(read, pair)
            elif key and key[1] not in named:
                named[key[1]] = read(part[key.end() :])
            elif named:
                raise InputError("a law takes each parameter once, and named ones last")
            else:
                listed.append(read(part))
        return Law.of(family, listed, named)

    def draw(self, number: int, left: str, right: str) -> None:
        if not (written := re.fullmatch(rf"({NAME})\s*\((.*)\)", right)):
            raise InputError("write a draw as x(t) ~ Normal(0, sigma)")
        side, term, lead = self.subject(left)
        family, inside, name = family_named(written[1]), written[2].strip(), term.name
        self.define(name, number)
        if family == "Lifetime":
            is_free = inside not in {*self.yearly, *self.fixed, *self.values, *_RESERVED}
            if side != term or name in self.yearly or not (re.fullmatch(NAME, inside) and is_free):
                raise InputError("write a lifetime as K ~ Lifetime(q), where q names a list")
            self.found.lifetimes[name] = inside
        elif family == "Markov":
            if side != term or name not in self.yearly:
                raise InputError("write regimes as R(t) ~ Markov([[1 - p, p], [q, 1 - q]])")
            self.chain(name, inside)
        else:
            law = self.law(family, inside, lead)
            if isinstance(side, sp.log) and law.family == "Normal":
                side, law = side.args[0], Law("LogNormal", law.parameters)
            elif isinstance(side, sp.exp) and law.family == "LogNormal":
                side, law = side.args[0], Law("Normal", law.parameters)
            if side != term:
                self.define(name := f"{name}_drawn", number)
                self.found.updates[term.name] = _solved(side, term, sp.Function(name)(t))
            self.found.draws[name] = Draw(law, term.name in self.yearly)

    def read(self) -> None:
        """Regimes come first, as a parameter may be given for each."""
        self.constants()
        for number, left, sign, right in sorted(
            self.sides, key=lambda x: "markov" not in x[3].lower()
        ):
            with blamed(number):
                if head := re.fullmatch(rf"({NAME})\s*\(\s*(-?[0-9]{{1,4}})\s*\)", left):
                    self.start(head[1], int(head[2]), sign, right)
                elif sign == "~":
                    self.draw(number, left, right)
                elif left not in self.values:
                    self.equation(number, left, right)
        for name in sorted((self.yearly | self.fixed) - set(self.found.numbers)):
            number = next(k for k, left, *_ in self.sides if name in _names(left))
            raise InputError(f"statement {number} of the model: {name} is never defined")

    def ordered(self, uses: dict[str, list[str]]) -> list[str]:
        try:
            return list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            circle = error.args[1]
            problem = f"the definition is circular: {' needs '.join(reversed(circle))}"
            raise self.found.blame(circle[-1], problem) from None

    def order_updates(self) -> None:
        updates = self.found.updates
        now = {
            name: [call.name for call in calls(body, updates) if call.args == (t,)]
            for name, body in updates.items()
        }
        self.found.updates = {name: updates[name] for name in self.ordered(now)}

    def imply_starts(self) -> None:
        """A contribution C(t) that follows from the fund F(t) starts where the fund does."""
        found = self.found
        earlier = calls(sp.Tuple(*found.updates.values()), found.updates)
        for name, body in found.updates.items():
            lags = [t - term.args[0] for term in earlier if term.name == name]
            for time in range(1 - max(lags, default=0), 1):
                terms = calls(own := substitute(body, {t: time}), found.numbers)
                if terms and set(terms) <= set(found.starts) and not calls(own, found.lists):
                    found.starts.setdefault(sp.Function(name)(time), substitute(own, found.starts))

    def settle_laws(self) -> None:
        """A law's parameters may be sequences. One that is random moves and scales a fixed law."""
        found, plain_values = self.found, dict[sp.Basic, sp.Basic | int]()
        allowed = {sp.Function(chain)(t) for chain in found.chains}
        for name, body in found.updates.items():
            own = substitute(body, plain_values)
            if size(own, {}) <= MAX_SIZE and set(calls(own, found.numbers)) <= allowed:
                plain_values[sp.Function(name)(t)] = own
        for name, draw in list(found.draws.items()):
            with blamed(found.numbers[name]):
                law = draw.law.at(plain_values)
                own = sp.Tuple(*law.parameters)
                random = set(calls(own, found.numbers)) - allowed
                if not draw.is_yearly and substitute(own, self.undated(own)).has(t):
                    raise InputError("the parameters of one draw for all time cannot vary with t")
                if random:
                    del found.draws[name]
                    self.define(standard := f"{name}_standard", found.numbers[name])
                    law, found.updates[name] = law.standardised(sp.Function(standard)(t))
                    name, own = standard, sp.Tuple(*law.parameters)
                    if set(calls(own, found.numbers)) - allowed:
                        raise InputError("only the location and scale of a law may be random")
                law.check()
                found.draws[name] = Draw(law, draw.is_yearly)

    def check(self) -> None:
        found = self.found
        if {"y", "i"} <= set(found.sequences):
            y, i = sp.Function("y")(t), sp.Function("i")(t)
            if found.updates.get("i") != sp.exp(y) - 1 and found.updates.get("y") != sp.log(1 + i):
                later = max("yi", key=found.numbers.__getitem__)
                problem = "interest is defined twice, as the force y and as the rate i"
                raise found.blame(later, problem)
        if "i" in found.draws and any(
            (x + 1).is_nonpositive for x, _ in found.draws["i"].law.outcomes
        ):
            raise found.blame("i", "a rate of interest must be above -1")
        laws = {name: sp.Tuple(*draw.law.parameters) for name, draw in found.draws.items()}
        for name, body in (found.updates | laws).items():
            if calls(body, found.lifetimes):
                raise found.blame(name, "a lifetime is independent of the model's sequences")
            for symbol in body.free_symbols:
                if symbol.name in {*found.lists, *found.lifetimes.values()}:
                    raise found.blame(name, f"{symbol} names both a list and a number")
            for test in body.atoms(sp.Eq, sp.Ne):
                chain = found.chains.get(getattr(test.lhs, "name", ""))
                if (
                    chain
                    and test.rhs.is_number
                    and test.rhs not in range(1, len(chain.transitions) + 1)
                ):
                    raise found.blame(name, f"the regimes are 1 to {len(chain.transitions)}")
        for term, value in found.starts.items():
            chain = found.chains.get(term.name)
            if chain and (term.args[0] or value not in range(1, len(chain.transitions) + 1)):
                raise found.blame(
                    term.name, f"{term.name} can start only at 0, in one of its regimes"
                )


def read_equations(text: str, start: str | None = None, noise: str = "normal") -> Equations:
    """``start`` and ``noise`` apply to an ARIMA model that the text names."""
    written = list(numbered_statements(text, start, noise))
    reader = _Reader(by_period(written))
    reader.found.statements = [own for _, own in written]
    if not reader.sides:
        raise InputError("the model has no statements")
    reader.read()
    reader.order_updates()
    reader.settle_laws()
    reader.order_updates()
    reader.check()
    reader.imply_starts()
    return reader.found
