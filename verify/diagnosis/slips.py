"""The usual slips, as changes to a claim's inputs, to its result, or to the text of a formula."""

from __future__ import annotations

import itertools
import math
import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_DOWN, ROUND_HALF_UP, Decimal
from functools import partial
from typing import Any, NamedTuple

from ...symbolic.language.parser import tokens_of
from ..claims.printed import Printed
from ..claims.studies import Place

Edits = Mapping[Place, Any]
RESULT: Place = ("result",)
# An edit here replaces the text of the quantity, and so goes with no other edit of a text.
QUANTITY: Place = ("quantity", "")

_SPREAD = re.compile(r"sigma2?|delta0|volatility")
_INTEREST = re.compile(r"mu|mean|force|rate|delta|[ij]|initial_rate|past_rates|ym?[0-9]+")
_TIMES = re.compile(r".*(age|duration|term|horizon|years|deferr\w+)")
_TIME_LETTERS = re.compile(r"[nstT][0-9]?|tau")
# A longer list is a schedule, whose entries are not suspected one by one.
_SHORT_LIST = 12
_NEAR = 3
_LARGEST_RATE = 0.3
_VARIANCE, _DEVIATION = "a variance for a standard deviation", "a standard deviation for a variance"
_RATE, _FORCE = "a rate for a force", "a force for a rate"
_INDEX, _NUMBER, _SWAP, _SIGN = "an index off by one", "off by one", "swapped", "sign reversed"
_ROUNDED, _CUT = "rounded", "rounded down"
_DIGITS, _POINT = "two digits swapped", "the decimal point moved"
_OF_THE_PEN = (_CUT, _DIGITS, _POINT)


class Step(NamedTuple):
    """A kind of slip, and what it befell. It is the same in any cell of a table."""

    kind: str
    subject: object


EARLIER = Step(_INDEX, "each amount one period earlier")


@dataclass(frozen=True)
class Slip:
    """A possible mistake: its description, and the edits that reproduce or undo it."""

    words: str
    edits: Edits
    steps: tuple[Step, ...]

    @staticmethod
    def of(kind: str, subject: object, words: str, edits: Edits) -> Slip:
        return Slip(f"{words} ({kind})" if kind != _SWAP else words, edits, (Step(kind, subject),))

    @property
    def is_pair(self) -> bool:
        return len(self.steps) > 1

    @property
    def rarity(self) -> int:
        """Its number of typing errors, which fit almost anything and so are named last."""
        return sum(step.kind in _OF_THE_PEN for step in self.steps)

    @property
    def is_local_indexing(self) -> bool:
        """Whether it changes an index or a number at one place in a text."""
        kind, subject = self.steps[0]
        return kind in (_INDEX, _NUMBER, _SWAP) and isinstance(subject, tuple)

    def __and__(self, other: Slip) -> Slip:
        edits = {**self.edits, **other.edits}
        return Slip(f"{self.words}, and {other.words}", edits, self.steps + other.steps)

    def goes_with(self, other: Slip) -> bool:
        if {"quantity", "text"} <= {place[0] for place in (*self.edits, *other.edits)}:
            return False
        return not any(a[: len(b)] == b[: len(a)] for a in self.edits for b in other.edits)


def transposed(number: str) -> Iterator[str]:
    """The number with two neighbouring digits swapped, across the decimal point too."""
    digits = [k for k, c in enumerate(number.lower().partition("e")[0]) if c.isdigit()]
    for a, b in itertools.pairwise(digits[number.lstrip("+-").startswith("0.") :]):
        if number[a] != number[b]:
            yield number[:a] + number[b] + number[a + 1 : b] + number[a] + number[b + 1 :]


def _is_time(key: str, value: float) -> bool:
    """Whether an input is a time. An s below 1 is more often a standard deviation."""
    return bool(
        _TIMES.fullmatch(key) or (_TIME_LETTERS.fullmatch(key) and (key != "s" or value > 1))
    )


def _unit(key: str, value: float, is_index: bool) -> str:
    """The kind of an input. Only inputs of one kind can be mistaken for one another."""
    if is_index or _is_time(key, value):
        return "time"
    if key in ("count", "m"):
        return key
    is_rate = _INTEREST.fullmatch(key) or _SPREAD.fullmatch(key) or abs(value) < 1
    return "rate" if is_rate or re.fullmatch(r"(phi|theta)[0-9]*|ar|ma", key) else "amount"


def _real_values(key: str, value: float) -> Iterator[tuple[str, float]]:
    written = Decimal(repr(value)).normalize()
    for kept in range(min(len(written.as_tuple().digits) - 1, 6), 0, -1):
        unit = Decimal(10) ** (written.adjusted() + 1 - kept)
        for kind, mode in ((_ROUNDED, ROUND_HALF_UP), (_CUT, ROUND_DOWN)):
            yield kind, float(written.quantize(unit.normalize(), mode))
    if not _is_time(key, value):
        yield _SIGN, -value
    if _SPREAD.fullmatch(key) and value > 0:
        yield _VARIANCE, value**2
        yield _DEVIATION, math.sqrt(value)
    if _INTEREST.fullmatch(key) and -1 < value < 10:
        yield _RATE, math.expm1(value)
        yield _FORCE, math.log1p(value)
    for other in transposed(f"{written:f}"):
        yield _DIGITS, float(other)
    for factor in (Decimal(10), Decimal("0.1")):
        yield _POINT, float(written * factor)


def _index_values(value: int) -> Iterator[tuple[str, float]]:
    yield from ((_INDEX, value + step) for step in (-1, 1))
    yield from ((_DIGITS, int(other)) for other in transposed(str(value)))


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
    """The slips that could have been made in the inputs.

    ``inputs`` are values of symbols or the tables of a study, and stand at ``place``.
    """
    same_kind: dict[tuple[object, ...], list[tuple[Place, Any]]] = {}
    for at, value in _numbers(inputs, place):
        name, key = _name(at), next(k for k in reversed(at) if isinstance(k, str))
        if isinstance(value, list):
            if key == "amounts":
                shifts = {
                    "each amount one period later": [0, *value],
                    "the last amount left out": value[:-1],
                    str(EARLIER.subject): value[1:],
                }
                yield from (Slip.of(_INDEX, how, how, {at: new}) for how, new in shifts.items())
            continue
        is_index = key in indices or (type(value) is int and bool(_TIMES.fullmatch(key)))
        for kind, other in _index_values(int(value)) if is_index else _real_values(key, value):
            if other == value:
                continue
            slip = Slip.of(
                kind, name, f"{name} = {other:.6g} in place of {value:.10g}", {at: other}
            )
            yield slip
            for second, last in _real_values(key, other) if kind == _ROUNDED else ():
                if second not in (_ROUNDED, *_OF_THE_PEN):
                    yield slip & Slip.of(second, name, f"then {last:.6g}", {at: last})
        same_kind.setdefault((at[:-1], is_index, _unit(key, value, is_index)), []).append(
            (at, value)
        )
    for group in same_kind.values():
        for (a, first), (b, second) in itertools.combinations(group if len(group) < 7 else (), 2):
            if first != second:
                both = f"{_name(a)} and {_name(b)}"
                yield Slip.of(_SWAP, both, f"{both} swapped", {a: second, b: first})


def in_result(quantity: str, printed: str, value: float) -> Iterator[Slip]:
    """The slips that could have been made in the result. Each edit is a function of it."""
    changes: list[tuple[str, str, Callable[[Any], Any]]] = [
        (_SIGN, "the result's sign reversed", operator.neg),
        (_VARIANCE, f"the result squared ({_VARIANCE})", lambda x: x**2),
        (_DEVIATION, f"the result's square root ({_DEVIATION})", math.sqrt),
        (_RATE, f"the result as {_RATE}", math.expm1),
        (_FORCE, f"the result as {_FORCE}", math.log1p),
        *(
            (_POINT, f"the result times {scale:g} ({_POINT})", partial(operator.mul, scale))
            for scale in (10.0, 0.1, 100.0, 0.01)
        ),
    ]
    if quantity.startswith("probability("):
        changes.append(("the complement", "the opposite event (the complement)", lambda x: 1 - x))
    if quantity.endswith("kurtosis") or quantity.startswith("Kurt("):
        changes.append(("the excess", "the kurtosis less 3 (the excess)", lambda x: x - 3))
    for kind, words, change in changes:
        if kind not in (_RATE, _FORCE) or abs(value) < _LARGEST_RATE:
            yield Slip(words, {RESULT: change}, (Step(kind, "result"),))
    for other in transposed(printed):
        if meant := Printed.read(other):
            yield Slip.of(_DIGITS, "printed", f"{printed} for {other}", {("printed",): meant})


def in_timing(quantity: str, own_names: Collection[str]) -> Iterator[Slip]:
    """Payments in advance for payments in arrears, or the other way round."""
    for name in dict.fromkeys(re.findall(r"\b(?:annuity|accumulation)(?:_due)?(?= *\()", quantity)):
        other = name.removesuffix("_due") if name.endswith("_due") else f"{name}_due"
        if not {name, other} & set(own_names):
            edits = {QUANTITY: re.sub(rf"\b{name}\b", other, quantity)}
            yield Slip.of("the timing of the payments", name, f"{other} in place of {name}", edits)


OF_A_WHOLE_FORMULA = (
    Slip("the whole formula's sign reversed", {RESULT: "-({})"}, (Step(_SIGN, "result"),)),
    Slip.of(_VARIANCE, "result", "the whole formula's root", {RESULT: "sqrt({})"}),
    Slip.of(_DEVIATION, "result", "the whole formula squared", {RESULT: "({})^2"}),
)


class Texts:
    """Formulas as lists of tokens. A place is ("text", the formula's name, a position)."""

    def __init__(self, texts: Mapping[str, str], whole_words: Sequence[str]) -> None:
        self.texts = {name: " ".join(text.split()) for name, text in texts.items()}
        self.tokens = {name: tokens_of(text, whole_words) for name, text in self.texts.items()}

    def edited(self, edits: Edits) -> dict[str, str]:
        """The texts that the edits change. An edit of the result wraps the first text."""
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
        """The slips that could have been made in writing the formulas.

        Any single letter that is not among the ``reals`` or ``constants`` is an index.
        """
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
            others = list(_other_tokens(token, token in indices, token in reals))
            before = "".join(t for t, _ in self.tokens[str(place[1])][: int(place[2])][-2:])
            if token in indices and before.endswith(("^", "^(")):
                others.append((_SIGN, f"(-{token})"))
            after = [t for t, _ in self.tokens[str(place[1])][int(place[2]) :][:3]]
            # The 1 of 1 + i counts nothing, so it cannot be off by one.
            if re.fullmatch("1[-+][dgijr]", "".join(after)) and after[2] in reals:
                continue
            for kind, other in others:
                words = f"{other} in place of {token} {self._near(place)}"
                yield Slip.of(kind, place, words, {place: other})

    def _swaps(self, found: Mapping[Place, str], indices: Collection[str]) -> Iterator[Slip]:
        for name in self.tokens:
            own = [p for p, token in found.items() if p[1] == name and token in indices]
            groups = [[p for p in own if p[2] in term] for term in self._terms(name)]
            groups += [[a, b] for k, a in enumerate(own) for b in own[k + 1 : k + 1 + _NEAR]]
            for group in sorted(groups, key=len):
                for a, b in itertools.combinations(sorted({found[p] for p in group}), 2):
                    edits = {p: {a: b, b: a}[found[p]] for p in group if found[p] in (a, b)}
                    words = f"{a} and {b} swapped {self._near(min(edits), max(edits))}"
                    yield Slip.of(_SWAP, tuple(edits), words, edits)


def _other_tokens(token: str, is_index: bool, is_real: bool) -> Iterator[tuple[str, str]]:
    """Each mend, with the slip that it undoes."""
    if is_index:
        yield from ((_INDEX, f"({token} {sign} 1)") for sign in "-+")
    elif token.isdecimal():
        others = (int(token) + step for step in (-1, 1))
        yield from ((_NUMBER, str(other) if other >= 0 else "(-1)") for other in others)
    elif token in "+-":
        yield _SIGN, "+" if token == "-" else "-"
    elif is_real and _SPREAD.fullmatch(token):
        yield _DEVIATION, f"({token}^2)"
        yield _VARIANCE, f"sqrt({token})"
    if is_real:
        yield _SIGN, f"(-{token})"
    if token[0] in ".0123456789":
        yield from ((_DIGITS, other) for other in transposed(token))


def _throughout(found: Mapping[Place, str], indices: set[str], reals: set[str]) -> Iterator[Slip]:
    for name in sorted(indices | reals):
        others = list(_other_tokens(name, name in indices, name in reals))
        if name in reals and _INTEREST.fullmatch(name):
            others.append((_FORCE, f"(exp({name}) - 1)"))
            others.append((_RATE, f"log(1 + {name})"))
        for kind, other in others:
            edits = {place: other for place, token in found.items() if token == name}
            yield Slip.of(kind, name, f"{other} in place of {name} throughout", edits)
    for a, b in itertools.combinations(sorted(reals), 2):
        if a.rstrip("0123456789") == b.rstrip("0123456789"):
            edits = {p: {a: b, b: a}[token] for p, token in found.items() if token in (a, b)}
            yield Slip.of(_SWAP, f"{a} and {b}", f"{a} and {b} swapped throughout", edits)
