"""The usual slips, as changes to a claim's inputs, to its result, or to the text of a formula."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_DOWN, ROUND_HALF_UP, Decimal
from typing import Any

from ..symbolic.parser import tokens_of
from .printed import Printed
from .studies import Place

Edits = Mapping[Place, Any]
RESULT: Place = ("result",)

_SPREAD = re.compile(r"sigma2?|delta0|volatility")
_INTEREST = re.compile(r"mu|mean|force|rate|delta|i|initial_rate|past_rates|ym?[0-9]+")
_TIMES = re.compile(r".*(age|duration|term|horizon|years|deferr\w+)")
# A longer list is a schedule, whose entries are not suspected one by one.
_SHORT_LIST = 12
_NEAR = 3
_AND = ", and "
_VARIANCE, _DEVIATION = "a variance for a standard deviation", "a standard deviation for a variance"
_RATE, _FORCE = "a rate for a force", "a force for a rate"
EARLIER = "each amount one period earlier (an index off by one)"


@dataclass(frozen=True)
class Slip:
    words: str
    edits: Edits

    @property
    def is_pair(self) -> bool:
        return _AND in self.words

    def __and__(self, other: Slip) -> Slip:
        return Slip(self.words + _AND + other.words, {**self.edits, **other.edits})

    def goes_with(self, other: Slip) -> bool:
        return not any(a[: len(b)] == b[: len(a)] for a in self.edits for b in other.edits)


def kinds(words: str) -> set[str]:
    """What a slip, or a pair, is in any cell of a table."""
    return {re.sub(r"(?<![\w.])-?[0-9][-0-9.e]*", "", part) for part in words.split(_AND)}


def rarity(words: str) -> int:
    """Slips of the pen fit almost anything, so they are named after slips of method."""
    return (
        words.count("two digits swapped")
        + words.count("decimal point")
        + words.count("rounded down")
    )


def transposed(number: str) -> Iterator[str]:
    """With two neighbouring digits swapped, across the decimal point too."""
    digits = [k for k, c in enumerate(number.lower().partition("e")[0]) if c.isdigit()]
    for a, b in itertools.pairwise(digits[number.lstrip("+-").startswith("0.") :]):
        if number[a] != number[b]:
            yield number[:a] + number[b] + number[a + 1 : b] + number[a] + number[b + 1 :]


def _real_values(key: str, value: float) -> Iterator[tuple[str, float]]:
    written = Decimal(repr(value)).normalize()
    for kept in range(min(len(written.as_tuple().digits) - 1, 6), 0, -1):
        unit = Decimal(10) ** (written.adjusted() + 1 - kept)
        for kind, mode in (("rounded", ROUND_HALF_UP), ("rounded down", ROUND_DOWN)):
            yield kind, float(written.quantize(unit.normalize(), mode))
    yield "sign reversed", -value
    if _SPREAD.fullmatch(key) and value > 0:
        yield _VARIANCE, value**2
        yield _DEVIATION, math.sqrt(value)
    if _INTEREST.fullmatch(key) and -1 < value < 10:
        yield _RATE, math.expm1(value)
        yield _FORCE, math.log1p(value)
    for other in transposed(f"{written:f}"):
        yield "two digits swapped", float(other)
    for factor in (Decimal(10), Decimal("0.1")):
        yield "the decimal point moved", float(written * factor)


def _index_values(value: int) -> Iterator[tuple[str, float]]:
    yield from (("an index off by one", value + step) for step in (-1, 1))
    yield from (("two digits swapped", int(other)) for other in transposed(str(value)))


def _numbers(node: Any, place: Place) -> Iterator[tuple[Place, Any]]:
    """Each number, and each list of numbers."""
    is_list = isinstance(node, list)
    if is_list and node and not any(isinstance(item, dict | list) for item in node):
        yield place, node
    if isinstance(node, dict) or (is_list and len(node) <= _SHORT_LIST):
        for key, child in enumerate(node) if is_list else node.items():
            if key not in ("report", "simulation", "solvency"):
                yield from _numbers(child, (*place, key))
    elif type(node) in (int, float):
        yield place, node
    elif read := Printed.read(node):
        yield place, float(read.value)


def _name(place: Place) -> str:
    return ".".join(str(key + 1 if isinstance(key, int) else key) for key in place[2:])


def in_inputs(inputs: Mapping[str, Any], place: Place, indices: Collection[str]) -> Iterator[Slip]:
    """``inputs`` are values of symbols or the tables of a study, and stand at ``place``."""
    alike: dict[tuple[object, ...], list[tuple[Place, Any]]] = {}
    for at, value in _numbers(inputs, place):
        name, key = _name(at), next(k for k in reversed(at) if isinstance(k, str))
        if isinstance(value, list):
            if key == "amounts":
                yield Slip("each amount one period later (an index off by one)", {at: [0, *value]})
                yield Slip("the last amount left out (an index off by one)", {at: value[:-1]})
                yield Slip(EARLIER, {at: value[1:]})
            continue
        is_index = key in indices or (type(value) is int and bool(_TIMES.fullmatch(key)))
        for kind, other in _index_values(int(value)) if is_index else _real_values(key, value):
            if other == value:
                continue
            words = f"{name} = {other:.6g} in place of {value:.10g} ({kind})"
            yield Slip(words, {at: other})
            for second, last in _real_values(key, other) if kind == "rounded" else ():
                if not second.startswith("rounded") and not rarity(second):
                    yield Slip(f"{words}{_AND}then {last:.6g} ({second})", {at: last})
        alike.setdefault((at[:-1], is_index), []).append((at, value))
    for group in alike.values():
        for (a, first), (b, second) in itertools.combinations(group if len(group) < 7 else (), 2):
            if first != second:
                yield Slip(f"{_name(a)} and {_name(b)} swapped", {a: second, b: first})


def in_result(quantity: str, printed: str) -> Iterator[Slip]:
    """Each edit is a function of the computed value."""
    changes: dict[str, Callable[[Any], Any]] = {
        "the result's sign reversed": lambda x: -x,
        "the result squared (a variance for a standard deviation)": lambda x: x**2,
        "the result's square root (a standard deviation for a variance)": math.sqrt,
        "the result as a rate for a force": math.expm1,
        "the result as a force for a rate": math.log1p,
    }
    for power in (1, -1, 2, -2):
        words = f"the result times {10.0**power:g} (the decimal point moved)"
        changes[words] = lambda x, scale=10.0**power: x * scale  # type: ignore[misc]
    if quantity.endswith("kurtosis"):
        changes["the kurtosis less 3 (the excess)"] = lambda x: x - 3
    for words, change in changes.items():
        yield Slip(words, {RESULT: change})
    for other in transposed(printed):
        if meant := Printed.read(other):
            yield Slip(f"{printed} for {other} (two digits swapped)", {("printed",): meant})


OF_A_WHOLE_FORMULA = (
    Slip("the whole formula's sign reversed", {RESULT: "-({})"}),
    Slip(f"the whole formula's root ({_VARIANCE})", {RESULT: "sqrt({})"}),
    Slip(f"the whole formula squared ({_DEVIATION})", {RESULT: "({})^2"}),
)


class Texts:
    """Formulas as lists of tokens. A place is ("text", the formula's name, a position)."""

    def __init__(self, texts: Mapping[str, str], whole_words: Sequence[str]) -> None:
        self.texts = {name: " ".join(text.split()) for name, text in texts.items()}
        self.tokens = {name: tokens_of(text, whole_words) for name, text in self.texts.items()}

    def edited(self, edits: Edits) -> dict[str, str]:
        """Those that the edits change. An edit of the result is a frame for the first."""
        found: dict[str, str] = {}
        for place in sorted((p for p in edits if p[0] == "text"), reverse=True):
            name = str(place[1])
            token, start = self.tokens[name][int(place[2])]
            text = found.get(name, self.texts[name])
            found[name] = text[:start] + edits[place] + text[start + len(token) :]
        if isinstance(edits.get(RESULT), str):
            found[""] = edits[RESULT].format(found.get("", self.texts[""]))
        return found

    def _near(self, place: Place, last: Place | None = None) -> str:
        tokens = self.tokens[str(place[1])]
        first = tokens[max(int(place[2]) - _NEAR, 0)]
        end = tokens[min(int((last or place)[2]) + _NEAR, len(tokens) - 1)]
        return f"in '{self.texts[str(place[1])][first[1] : end[1] + len(end[0])]}'"

    def _terms(self, name: str) -> Iterator[range]:
        """The whole formula, and the term of each sum or product."""
        words = [token for token, _ in self.tokens[name]]
        yield range(len(words))
        for start in (k + 2 for k, word in enumerate(words) if word in ("sum", "prod")):
            depths = itertools.accumulate((w in "([") - (w in ")]") for w in words[start:])
            ends = (k for k, depth in enumerate(depths, start) if not depth and words[k] == ",")
            yield range(start, next(ends, start))

    def slips(self, reals: Collection[str], constants: Collection[str]) -> Iterator[Slip]:
        """Any single letter that is not among the ``reals`` or ``constants`` is an index."""
        found: dict[Place, str] = {
            ("text", name, k): token
            for name, tokens in self.tokens.items()
            for k, (token, _) in enumerate(tokens)
            if not (token[0].isalpha() and tokens[k + 1 : k + 2] and tokens[k + 1][0] in "([")
        }
        letters = {t for t in found.values() if re.fullmatch("[A-Za-df-z]", t)}
        indices = letters - {*reals, *constants}
        yield from _throughout(found, indices, set(found.values()) & set(reals))
        yield from self._swaps(found, indices)
        for place, token in found.items():
            for kind, other in _other_tokens(token, token in indices, token in reals):
                words = f"{other} in place of {token} {self._near(place)} ({kind})"
                yield Slip(words, {place: other})

    def _swaps(self, found: Mapping[Place, str], indices: Collection[str]) -> Iterator[Slip]:
        for name in self.tokens:
            own = [p for p, token in found.items() if p[1] == name and token in indices]
            groups = [[p for p in own if p[2] in term] for term in self._terms(name)]
            groups += [[a, b] for k, a in enumerate(own) for b in own[k + 1 : k + 1 + _NEAR]]
            for group in sorted(groups, key=len):
                for a, b in itertools.combinations(sorted({found[p] for p in group}), 2):
                    edits = {p: {a: b, b: a}[found[p]] for p in group if found[p] in (a, b)}
                    yield Slip(f"{a} and {b} swapped {self._near(min(edits), max(edits))}", edits)


def _other_tokens(token: str, is_index: bool, is_real: bool) -> Iterator[tuple[str, str]]:
    """Each mend, with the slip that it undoes."""
    if is_index:
        yield from (("an index off by one", f"({token} {sign} 1)") for sign in "-+")
    elif token.isdecimal():
        others = (int(token) + step for step in (-1, 1))
        yield from (("off by one", str(other) if other >= 0 else "(-1)") for other in others)
    elif token in "+-":
        yield "sign reversed", "+" if token == "-" else "-"
    elif is_real and _SPREAD.fullmatch(token):
        yield _DEVIATION, f"({token}^2)"
        yield _VARIANCE, f"sqrt({token})"
    if is_real:
        yield "sign reversed", f"(-{token})"
    if token[0] in ".0123456789":
        yield from (("two digits swapped", other) for other in transposed(token))


def _throughout(found: Mapping[Place, str], indices: set[str], reals: set[str]) -> Iterator[Slip]:
    for name in sorted(indices | reals):
        others = list(_other_tokens(name, name in indices, name in reals))
        if name in reals and _INTEREST.fullmatch(name):
            others.append((_FORCE, f"(exp({name}) - 1)"))
            others.append((_RATE, f"log(1 + {name})"))
        for kind, other in others:
            edits = {place: other for place, token in found.items() if token == name}
            yield Slip(f"{other} in place of {name} throughout ({kind})", edits)
    for a, b in itertools.combinations(sorted(reals), 2):
        if a.rstrip("0123456789") == b.rstrip("0123456789"):
            edits = {p: {a: b, b: a}[token] for p, token in found.items() if token in (a, b)}
            yield Slip(f"{a} and {b} swapped throughout", edits)
