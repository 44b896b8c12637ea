"""The links of a chain as claims: each side against the one before it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ...errors import CheckFailed, InputError, NotComputable, shorten
from ...inputs.tables.toml_file import validated
from ...symbolic.core.formula import names_in
from ...symbolic.core.quantities import v
from ...symbolic.language.parser import parse_condition, parse_expression
from ...symbolic.language.quantities import QUERIES
from ..claims.file_format import Claim, Paper
from ..claims.letters import COUNT
from ..claims.printed import Printed
from ..claims.reading import Reading
from .chains import WHOLE, Chain, Side

_BRACES = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_SCRIPT = rf"(?:[_^] ?(?:{_BRACES}|\\[A-Za-z]+ ?(?:{_BRACES})?|.)|')"
_ACCENT = r"\\(?:math[a-z]+|text[a-z]*|operatorname\*?|(?:wide)?(?:hat|tilde)|bar|ddot|overline)"
_SYMBOL = rf"(?:{_ACCENT} ?(?:{_BRACES}|\\?[A-Za-z]+)|\\(?!sum|prod|int|sqrt|exp|l[no])[A-Za-z]+)"
# One symbol, perhaps with scripts and arguments, as are V_n, {}_tV and Var(S_n).
_NAME = re.compile(
    rf"(?:\{{\}})?{_SCRIPT}* ?(?:{_SYMBOL}|[A-Z]+|Var|Cov|[a-z]|{_BRACES}) ?{_SCRIPT}* ?(\(\))?"
)
_SPAN = 40
_SIGNS = {"about": "is about", "other": "(no equation)"}
_LAYOUT = re.compile(r"\\(?:left|right|[bB]igg?[lr]?|(?:no)?limits|displaystyle)\b|\\[,;:! ]")


@dataclass(frozen=True)
class Link:
    """The keys of a claim, and the side that it is about.

    ``problem`` says why it cannot be read, and ``omitted`` why it is no claim.
    """

    side: Side
    keys: dict[str, Any]
    read_as: str = ""
    problem: str = ""
    omitted: str = ""
    cautions: tuple[str, ...] = ()
    beside: tuple[str, ...] = ()


def _is_name(text: str) -> bool:
    bare = _LAYOUT.sub("", text)[:300].replace("\\{", "(").replace("\\}", ")")
    while (less := re.sub(r"[(\[][^()\[\]]*[)\]]", "\0", bare)) != bare:
        bare = less
    return bool(_NAME.fullmatch(re.sub(" +", " ", bare.replace("\0", "()")).strip()))


def _number(text: str) -> str | None:
    """The text as a printed number, if it is one."""
    bare = re.sub(r"\\num ?\{([^{}]*)\}", r"\1", text)
    bare = re.sub(r"\\(?:SI|qty) ?\{([^{}]*)\}\{\\(?:percent|%)\}", r"\1%", bare)
    bare = re.sub(r"\\(?:pounds|euro)\b|\\[lc]?dots$", "", bare).strip()
    return bare if Printed.read(bare) else None


class ChainReader:
    """Reads one chain under the keys of its comment. Its sides are LaTeX if ``is_latex``."""

    def __init__(self, paper: Paper, chain: Chain, keys: Mapping[str, Any], is_latex: bool) -> None:
        self.paper, self.chain, self.keys, self.is_latex = paper, chain, dict(keys), is_latex
        self.cautions: list[str] = []
        self.problem = ""
        self.reading = self._reading()
        for condition in chain.conditions:
            self._add_condition(condition)
        self.quantity = self._parsed(keys["quantity"]) if keys.get("quantity") else None

    def _written(self, text: str) -> str:
        return _number(text) or (f"${text}$" if self.is_latex else text)

    def _reading(self) -> Reading:
        keys = {"id": "chain", **self.keys, "printed": ""}
        claim = validated(Claim, keys, "")
        sides = tuple(self._written(side.text) for side in self.chain.sides)
        return Reading(self.paper, claim, next(iter(claim.model), None), sides, frozenset())

    def _parsed(self, text: str) -> sp.Expr:
        return parse_expression(self.reading.plain(text), self.reading.scope())

    def _add_condition(self, text: str) -> None:
        """A printed condition joins ``given``, and a printed definition joins ``where``."""
        before = self.keys, self.reading
        if text.endswith(WHOLE):
            text, reading = text.removesuffix(WHOLE), self.reading
            least, _, name = text.split()[:3]
            is_stated = name in {*reading.claim.at, *reading.ranges.names}
            # A count, and a time of a model in periods, is taken as whole in any case.
            if not (is_stated or COUNT.fullmatch(name)) and (
                reading.is_algebra or reading.processes
            ):
                whole = f"{name} = {least}..{int(least) + _SPAN} integer"
                self.keys = {**self.keys, "domain": (*reading.claim.domain, whole)}
        try:
            head, equals, body = text.partition("=")
            name = re.sub(r"[\\\s_{}]", "", head)
            if equals and re.fullmatch(r"[A-Za-z]+[0-9]?", name) and not _number(body):
                if name in {*self.reading.texts, *self.reading.claim.at}:
                    self.cautions.append(f"{name} is as the comment has it, not as printed beside")
                    return
                where = {**self.keys.get("where", {}), name: self._written(body.strip())}
                self.keys = {**self.keys, "where": where}
                self.reading = self._reading()
                self._parsed(where[name])
                return
            tests = [self.keys.get("given"), self._written(text)]
            given = ", ".join(self.reading.plain(test) for test in tests if test)
            parse_condition(given, self.reading.scope())
            self.keys = {**self.keys, "given": given}
            self.reading = self._reading()
        except InputError:
            self.keys, self.reading = before
            words = f"the condition '{shorten(text)}' could not be read"
            if self.keys.get("given") or self.keys.get("domain"):
                self.cautions.append(f"{words}, so only that of the comment was used")
            else:
                self.problem = f"{words}; state it in given or domain"

    def _read(self, side: Side) -> tuple[str, str]:
        """The side in plain notation, or else why it cannot be read."""
        if number := _number(side.text):
            return number, ""
        try:
            with suppress(NotComputable, CheckFailed):
                self._parsed(self._written(side.text))
            return self.reading.plain(self._written(side.text)), ""
        except InputError as error:
            advice = "; define it in where, or state a Greek letter's range in given"
            problem = re.sub("; choose from .*", advice, str(error))
            return "", problem if side.text else "a side of the equation is empty"

    def _only_names(self, side: Side) -> bool:
        """Whether the first side is the author's name for what follows, and so has no value."""
        if self._read(side)[1] or _number(side.text):
            return _is_name(side.text)
        reading, value = self.reading, self._parsed(self._written(side.text))
        if value == self.quantity or not _is_name(side.text):
            return bool(value == self.quantity)
        known = {*reading.texts, *reading.claim.at}
        if value.has(*QUERIES):
            # The X of E[X_n] is the author's own, unless the model's text has it.
            if model := reading.equation_model:
                known |= {*reading.built_in, *model.equations.timeless}
            return not (value.has(v) or names_in(value) & known)
        if self.keys.get("quantity"):
            is_certain = re.search(r"overline|angl", side.text) and not value.is_Function
            return not is_certain and not (value.is_Symbol and value.name in reading.texts)
        others = [self._read(own)[0] for own in self.chain.sides[1:]]
        others += [self.keys.get("given", ""), *map(str, self.keys.get("domain", ()))]
        is_free = value.is_Symbol and value.name not in {*known, *reading.parameters}
        is_free &= self.chain.sides[1].relation == "=" and not reading.figures
        return is_free and not re.search(rf"\b{value}\b", " ".join(others))

    def described(self) -> Iterator[str]:
        """The chain in plain notation, and then why any part of it cannot be read."""
        parts, problems = [], [self.problem] * bool(self.problem)
        for k, side in enumerate(self.chain.sides):
            plain, problem = self._read(side)
            if not k and self.chain.sides[1:] and problem and _is_name(side.text):
                plain, problem = "(the quantity)", ""
            parts += [_SIGNS.get(side.relation, side.relation), plain or "(?)"]
            problems += [problem] * bool(problem)
        given = self.keys.get("given") if self.chain.conditions else ""
        yield " ".join(parts).strip() + f", given {given}" * bool(given)
        yield from (f"cannot be read: {problem}" for problem in problems)

    def links(self) -> Iterator[Link]:
        sides, quantity = list(self.chain.sides), self.keys.get("quantity")
        # The last side that could be read: as written, and in plain notation.
        last = (quantity, self.reading.plain(quantity)) if quantity else None
        cautions, first = tuple(self.cautions), sides[0]
        if sides[1:] and (not first.text or self._only_names(first)):
            del sides[0]
            if not quantity:
                reason = self._read(first)[1] or f"{shorten(first.text)} has no definition"
                advice = f"{reason}; say in quantity what the left side stands for"
                if not sides[1:]:
                    yield Link(sides[0], self.keys, problem=advice)
                    return
                yield Link(sides[0], self.keys, omitted=advice)
        elif sides[1:] and sides[1].relation not in ("=", "about"):
            # A bound that stands first is not the quantity.
            last = None
        elif not quantity and not sides[1:]:
            plain, problem = self._read(first)
            advice = "it is no equation; say in quantity what it stands for"
            yield Link(first, self.keys, plain, problem or advice)
            return
        for k, side in enumerate(sides):
            plain, problem = self._read(side)
            number, relation = _number(side.text), side.relation or "="
            relation = "=" if relation == "about" and number else relation
            if problem or (self.problem and last):
                yield Link(side, self.keys, problem=problem or self.problem)
                # An equation across a side that cannot be read is still claimed.
                is_crossed = relation == "=" and all(s.relation == "=" for s in sides[k + 1 :][:1])
                last = last if is_crossed or not problem else None
                continue
            written = self._written(side.text)
            if last and relation in ("about", "other"):
                words = "an approximation states no precision"
                words = words if relation == "about" else "it is no equation or inequality"
                yield Link(side, self.keys, omitted=words)
            elif last:
                keys = {**self.keys, "quantity": last[0], "printed": written}
                keys["printed"] = written if relation == "=" else f"{relation} {written}"
                read = f"{last[1]} {relation} {plain}"
                yield Link(side, keys, read, cautions=cautions, beside=self.reading.also)
            # What follows a rounded number is compared with the value that was rounded.
            if not (number and last and relation == "="):
                value = Printed.read(number)
                last = (str(value.value) if value else written, plain)
