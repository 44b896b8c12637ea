"""A formula in LaTeX, rewritten in the notation that the parser reads.

What can be read in two ways is refused, with the way to say which is meant.
"""

from __future__ import annotations

import itertools
import re
from typing import Any, NoReturn, cast

from ...errors import InputError, shorten
from ..core.limits import MAX_NESTING, MAX_TEXT
from .actuarial import Basis, Symbol, Writer, nominal, unit
from .latex_tokens import tokens
from .parser import FUNCTIONS, Scope

_CLOSING = {"(": ")", "[": "]", "\\{": "\\}", "{": "}", "\\lvert": "\\rvert"}
_RELATIONS = ("=", "<", ">", "<=", ">=", "!=")
_MOMENTS = ("E", "Var", "Cov")
_STATISTICS = ("SD", "Skew", "Kurt", "Corr")
_STARTS = (
    "\\int",
    *("\\ddot", "\\bar", "\\hat", "\\tilde", "\\pre", "\\binom"),
    "\\lim",
    "\\Pr",
    "\\frac",
    "\\sqrt",
    "\\sum",
    "\\prod",
    "\\cases",
    *_CLOSING,
)
_INCOMPLETE = {"gamma": "lowergamma", "Gamma": "uppergamma"}
_PRODUCT = "\\prod"
_END_OF_TERM = "\\differential"
_ATOM = re.compile(r"[\w.]+")
_ACCENTED = re.compile(r"\\(?P<mark>bar|hat|tilde) (\{ )?(?P<name>[A-Za-z]+) (?(2)\} )")
_MARKED = re.compile(r"(?P<name>[A-Za-z]+) (?:\^ (\{ )?|(?='))(?P<mark>['*]) (?(2)\} )")
_NO_BASIS = Basis()


def from_latex(text: str, scope: Scope, basis: Basis = _NO_BASIS) -> str:
    reader = _Reader(text, scope, basis)
    written = reader.statement()
    if not set(reader.tokens) & set(_RELATIONS) and reader.take("\\over"):
        written = f"{unit(written)}/{unit(reader.sum())}"
    if reader.next:
        reader.fail(f"'{shorten(reader.next, 20)}' is not expected there")
    return written


def _end_of_argument(own: list[str], start: int) -> int:
    """The place after the group, or the single token, that begins at ``start``."""
    depths = itertools.accumulate((token == "{") - (token == "}") for token in own[start:])
    return next((start + k for k, depth in enumerate(depths, 1) if depth <= 0), len(own))


def _unbraced(own: list[str]) -> list[str]:
    while own[:1] == ["{"] and own[-1] == "}" and _end_of_argument(own, 0) == len(own):
        own = own[1:-1]
    return own


class _Reader:
    """Recursive descent over LaTeX tokens. Each method gives what it read in plain notation."""

    def __init__(self, text: str, scope: Scope, basis: Basis) -> None:
        self.text, self.scope, self.basis = text, scope, basis
        # The indices that symbols were written out with, and the times of survival factors.
        self.indices, self.survivals = list[str](), list[str]()
        self.functions = {*FUNCTIONS, *scope.functions}
        self.tokens = tokens(text, {*self.functions, *_MOMENTS}, scope.values)
        self.position = self.depth = self.bars = 0

    @property
    def next(self) -> str:
        return self.tokens[self.position] if self.position < len(self.tokens) else ""

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"in the LaTeX '{shorten(self.text)}', {problem}")

    def take(self, *wanted: str) -> str:
        token = self.next
        self.position += token in wanted
        return token if token in wanted else ""

    def expect(self, token: str) -> None:
        if not self.take(token):
            self.fail(f"'{token}' is missing" + f" before '{self.next}'" * bool(self.next))

    def statement(self) -> str:
        written = "" if self.next in _RELATIONS else self.sum()
        while operator := self.take(*_RELATIONS, ","):
            written += f"{' ' * (operator != ',')}{operator} {self.sum()}"
        return written.strip()

    def sum(self) -> str:
        written = self.take("-", "+").strip("+")
        indices: list[str] = []
        while True:
            start, closed = self.position, list(indices)
            written += self.product(indices)
            term = self.tokens[start : self.position]
            for index in set(closed) & set(term):
                if f"_ {{ {index} =" not in " ".join(term):
                    self.fail(f"it is not clear where the sum over {index} ends; add brackets")
            if not (operator := self.take("+", "-")):
                return written
            written += f" {operator} "

    @property
    def at_factor(self) -> bool:
        token = self.next
        return token in _STARTS or bool(_ATOM.match(token)) or (token == "|" and not self.bars)

    def product(self, indices: list[str], running: str = "") -> str:
        """Factors with signs between them, or side by side.

        ``indices`` collects those of the sums in it, each of which takes in all that follows.

        ``running`` is the index of the product whose term this is.
        """
        written, operator = "", ""
        while True:
            start, sign = self.position, self.take("-") if operator else ""
            is_number, is_series = self.next[:1].isdigit(), self.next in ("\\sum", "\\prod")
            factor = sign + (self.series(indices) if is_series else self.power())
            divided, operator = operator == "/", self.take("*", "/")
            if not operator and not self.at_factor:
                if running and written and running not in self.tokens[start : self.position]:
                    self.fail(
                        f"it is not clear where the product over {running} ends; add brackets"
                    )
                return written + factor
            if not operator:
                self.check_side_by_side(divided, is_number)
            written += factor + (operator or "*")

    def check_side_by_side(self, after_divisor: bool, after_number: bool) -> None:
        following = "".join(self.tokens[self.position : self.position + 7])
        if after_divisor:
            self.fail("a/b c may be (a/b) c or a/(b c); add brackets, or use \\frac")
        if re.match(r"[0-9.]", following):
            self.fail(f"'{self.next}' follows a factor with no sign between; add \\cdot")
        if after_number and re.match(r"\\frac(\{\d+\}\{\d+\}|\d\d)", following):
            self.fail("a number before a fraction may add or multiply; put + or \\cdot")
        if not after_number and re.fullmatch(r"\([A-Z]?[0-9.]+\)", following):
            self.fail(
                f"{following} may be a factor or the equation's number; add \\cdot, or cut it"
            )

    def series(self, indices: list[str]) -> str:
        name = self.take("\\sum", "\\prod")
        limits = {}
        while (mark := self.take("_", "^")) and mark not in limits:
            limits[mark] = self.argument(statement=True)
        index, _, first = limits.get("_", "").partition(" = ")
        if len(between := limits.get("_", "").split(" <= ")) == 3 and "^" not in limits:
            first, index, limits["^"] = between
        if not (first and "^" in limits and index.isidentifier() and index != "e"):
            self.fail(f"{name} needs its index and both limits, as in {name}_{{k=1}}^{{n}}")
        indices.append(index)
        self.survivals = []
        term = self.product(indices, index * (name == _PRODUCT))
        if (
            limits["^"] == "oo"
            and self.basis.longest
            and {index, f"{index} - 1"} & {*self.survivals}
        ):
            # Nobody survives the table.
            limits["^"] = self.basis.longest
        return f"{name[1:]}({term}, {index}, {first}, {limits['^']})"

    def integral(self) -> str:
        """What follows the integral sign. The term ends at its differential."""
        limits = {}
        while (mark := self.take("_", "^")) and mark not in limits:
            limits[mark] = self.argument()
        if len(limits) < 2:
            self.fail("\\int needs both limits, as in \\int_0^n")
        place = self.differential()
        variable = self.tokens[place + 1]
        if place == self.position:
            # With the differential first, the term is the product that follows it.
            self.position += 2
            term = self.product([]) if self.at_factor else "1"
        else:
            self.tokens[place : place + 2] = [_END_OF_TERM]
            term = self.inside(_END_OF_TERM)
        return f"integral({term}, {variable}, {limits['_']}, {limits['^']})"

    def differential(self) -> int:
        """The place of the d that ends this integral: the one that no inner integral takes."""
        depth, inner, found = 0, 0, list[int]()
        for place in range(self.position, len(self.tokens) - 1):
            token, following = self.tokens[place : place + 2]
            depth += (token in _CLOSING) - (token in _CLOSING.values())
            is_over = token in (*_RELATIONS, _END_OF_TERM) or (token == "\\int" and found)
            if depth < 0 or (not depth and is_over):
                break
            inner += token == "\\int" and not depth
            is_letter = following.isalpha() and following not in ("e", "oo")
            if token == "d" and is_letter and not depth and self.tokens[place - 1] not in "^_":
                found += [place] * (not inner)
                inner = max(inner - 1, 0)
        if not found:
            self.fail("\\int needs its differential after the term, as in \\int_0^n v(u) \\, du")
        if len(found) > 1:
            self.fail("d may be a letter or a differential; put the term in brackets")
        return found[0]

    def argument(self, statement: bool = False) -> str:
        """What TeX takes as one: a group, or a single character."""
        if self.take("{"):
            return self.inside("}", statement)
        token = self.next
        if token in ("\\frac", "\\sqrt"):
            return self.atom()
        if not _ATOM.match(token):
            self.fail(f"braces are missing at '{token}'" if token else "the end is missing")
        if token[0].isdigit() and len(token) > 1:
            self.fail(f"TeX takes only the first digit of '{shorten(token)}' there; add braces")
        self.position += 1
        return token if token[0].isdigit() else self.plain_name(token)

    def inside(self, closing: str, statement: bool = False, given: bool = False) -> str:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"there are more than {MAX_NESTING} levels of nesting")
        bars, self.bars = self.bars, int(closing == "|" or given)
        written = self.statement() if statement else self.sum()
        if self.take("\\over"):
            written = f"{unit(written)}/{unit(self.sum())}"
        if given and self.take("|"):
            written += f" | {self.statement()}"
        self.expect(closing)
        self.depth, self.bars = self.depth - 1, bars
        return written

    def exponent(self) -> str:
        if re.fullmatch(r"\^\{\(\w+\)\}", "".join(self.tokens[self.position : self.position + 6])):
            self.fail("a superscript in brackets may be a power or a label; drop the brackets")
        return f"^{unit(self.argument())}" if self.take("^") else ""

    def power(self) -> str:
        base = self.atom()
        if self.take("!"):
            k = self.index()
            base = f"prod({k}, {k}, 1, {base})"
        if any(self.ahead(mark, "+") or self.ahead(mark, "{", "+", "}") for mark in "^_"):
            base = f"max({base}, 0)"
        exponent = self.exponent()
        if self.next in ("^", "_"):
            self.fail(f"'{self.next}' has nothing that it can belong to; add braces")
        return f"{unit(base)}{exponent}" if exponent else base

    def ahead(self, *wanted: str) -> bool:
        """Take these tokens, if they all come next."""
        found = tuple(self.tokens[self.position : self.position + len(wanted)]) == wanted
        self.position += found * len(wanted)
        return found

    def need(self, function: str, what: str) -> None:
        if function not in self.functions:
            self.fail(f"{what} needs a model that is written as equations")

    def index(self) -> str:
        """A letter for the index of a sum, which nothing else uses."""
        numbered = (f"k{k}" for k in itertools.count(1))
        taken = {*self.tokens, *self.scope.values, *self.functions, *self.indices}
        self.indices.append(next(k for k in itertools.chain("kjhr", numbered) if k not in taken))
        return self.indices[-1]

    def scripts(self) -> dict[str, list[str]]:
        """The tokens of a subscript and a superscript, each without its braces."""
        found: dict[str, list[str]] = {}
        while self.next in ("_", "^") and self.next not in found:
            mark, start = self.take("_", "^"), self.position
            self.position = _end_of_argument(self.tokens, start + (self.next == "\\angl"))
            found[mark] = self.tokens[start : self.position]
            if len(found[mark]) == 1 and re.fullmatch("[0-9.]{2,}", found[mark][0]):
                self.fail(f"TeX takes only the first digit of '{found[mark][0]}' there; add braces")
            found[mark] = _unbraced(found[mark])
        return found

    def part(self, own: list[str]) -> str:
        """Some tokens, read as one expression."""
        outer = self.tokens, self.position
        self.indices += self.tokens
        self.tokens, self.position = [*_unbraced(own), "}"], 0
        written = self.inside("}")
        if self.next:
            self.fail("the scripts of an actuarial symbol cannot be read")
        self.tokens, self.position = outer
        return written

    def letter(self, symbol: Symbol) -> None:
        """The letter of a symbol with its accent, perhaps in brackets after I or D."""
        start = self.position
        is_varying, is_braced = self.take("("), self.take("{")
        if is_varying:
            is_smooth = self.ahead("\\bar", "I") or self.ahead("\\bar", "{", "I", "}")
            symbol.varying = "bar I" if is_smooth else cast(Any, self.take("I", "D"))
        symbol.accent = cast(Any, self.take("\\ddot", "\\bar")[1:])
        is_inner = self.take("{")
        symbol.letter = self.take(*"aspqAEeld")
        closing = ["}"] * (bool(is_inner) + bool(is_braced)) + [")"] * bool(is_varying)
        if not self.ahead(*closing) or bool(is_varying) != bool(symbol.varying):
            symbol.letter, self.position = "", start

    def status(self, symbol: Symbol, own: list[str]) -> None:
        """The subscript of a symbol: an age, a term under its angle, and a rate."""
        colon = own.index(":") if ":" in own else len(own) * ("\\angl" not in own)
        age, term = own[:colon], _unbraced(own[colon + (":" in own) :])
        if age[:1] == ["\\first"]:
            symbol.first, age = "age", age[1:]
        if term[:1] == ["\\first"]:
            symbol.first, term = "term", _unbraced(term[1:])
        if re.search(r"\bx y\b|\[|\\bar|:", " ".join([*age, *term])):
            self.fail("symbols for select lives, and for several lives, are not read")
        symbol.age = self.part(age) if age else ""
        if term[:2] == ["{", "\\angl"]:
            end = _end_of_argument(term, 0)
            term = [*_unbraced(term[:end]), *term[end:]]
        if term and term[0] != "\\angl":
            self.fail("the term of an actuarial symbol needs its angle, as in \\overline{n}|")
        if term:
            end = _end_of_argument(term, 1)
            rate = term[end + (term[end : end + 1] == [","]) :]
            symbol.term, symbol.rate = self.part(term[1:end]), self.part(rate) if rate else ""

    def actuarial(self) -> str | None:
        """An actuarial symbol, if one begins here. A letter of the user's own makes none."""
        start, symbol = self.position, Symbol()
        self.take("\\pre")
        left = self.scripts()
        self.letter(symbol)
        right = self.scripts() if symbol.letter else {}
        below, above = right.get("_", []), right.get("^", [])
        is_own = symbol.letter in self.functions and symbol.letter != self.basis.law
        is_own |= symbol.letter == "l" == self.basis.law
        is_own |= symbol.letter + "".join(below) in self.scope.values
        is_own |= f"{symbol.letter}_{''.join(below)}" in self.scope.values
        is_marked = left or symbol.accent or symbol.varying
        is_aged = self.basis.law and re.match(r"(\\first)?\{?([xy]|[0-9]{2})", "".join(below))
        if "\\angl" not in below and not (is_aged and (is_marked or not is_own)):
            if left:
                self.fail("a script on the left is read only on p, q, E, A and a, with an age x")
            self.position = start
            return None
        before = left.get("_", [])
        if "|" in before:
            symbol.deferral = self.part(before[: before.index("|")])
            before = before[before.index("|") + 1 :]
        symbol.before = self.part(before) if before else ""
        symbol.moment = self.part(left["^"]) if "^" in left else ""
        self.status(symbol, below)
        if (
            above[:1] == ["1"]
            and symbol.letter == "A"
            and symbol.term
            and above[1:2] in ([], ["("])
        ):
            symbol.first, above = "age", above[1:]
        if above[:1] == ["("] and above[-1] == ")":
            symbol.frequency, above = self.part(above[1:-1]), []
        if above and not "".join(above).isdecimal():
            self.fail(
                "a superscript on an actuarial symbol may be a power or a label; add brackets"
            )
        try:
            written = Writer(self.basis, self.index).written(symbol)
        except InputError as error:
            self.fail(str(error))
        if len(written) > MAX_TEXT:
            self.fail(f"its symbols, written out, are longer than {MAX_TEXT:,} characters")
        if re.match("annuity|accumulation", written):
            self.need("annuity", "an annuity symbol with no rate")
        if symbol.letter == "p" or symbol.deferral:
            self.survivals.append(symbol.deferral or symbol.before)
        return f"{written}^{above[0]}" if above else written

    def decorated(self) -> str | None:
        """A letter with an accent, a prime or a star is a name of its own, as is y_bar."""
        ahead = " ".join(self.tokens[self.position : self.position + 5]) + " "
        found = _ACCENTED.match(ahead) or _MARKED.match(ahead)
        if not found:
            return None
        self.position += len(found[0].split())
        mark = {"'": "prime", "*": "star"}.get(found["mark"], found["mark"])
        return self.named(f"{found['name']}_{mark}")

    def operator(self) -> str | None:
        """An actuarial symbol, a probability, a limit or a derivative, if one begins here."""
        if found := self.actuarial() or self.decorated():
            return found
        if self.basis.is_fixed and self.next in ("i", "d"):
            letter = self.next
            if self.ahead(letter, "^", "{", "("):
                frequency = self.inside(")")
                self.expect("}")
                return nominal(letter, "i", frequency)
        if self.basis.omega and "omega" not in self.scope.values and self.take("omega"):
            return unit(self.basis.omega)
        is_plain_p = "probability" in self.functions and "P" not in {
            *self.scope.values,
            *self.functions,
        }
        if self.take("\\Pr") or (is_plain_p and self.has_event_ahead and self.take("P")):
            self.need("probability", "a probability")
            if self.next not in _CLOSING:
                self.fail("a probability needs its event in brackets")
            return f"P[{self.arguments(moment=True)}]"
        if self.ahead("\\lim", "_", "{"):
            self.need("limit", "a limit")
            variable = self.atom()
            self.expect("\\to")
            end, sign = self.inside("}"), self.take("-")
            return f"limit({sign}{self.operand('limit')}, {variable}, {end})"
        if self.ahead("\\frac", "{", "\\partial", "}", "{", "\\partial"):
            self.need("diff", "a derivative")
            variable = self.inside("}")
            return f"diff({self.operand('derivative')}, {variable})"
        return None

    def operand(self, name: str) -> str:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"there are more than {MAX_NESTING} levels of nesting")
        body, self.depth = self.power(), self.depth - 1
        if self.at_factor or self.next in ("*", "/"):
            self.fail(f"it is not clear how much the {name} takes in; add brackets")
        return body

    def atom(self) -> str:
        if found := self.operator():
            return found
        if self.take("\\int"):
            return self.integral()
        if self.take("\\frac"):
            if re.fullmatch("[0-9]{2}", self.next):
                self.tokens[self.position : self.position + 1] = self.next
            return f"({unit(self.argument())}/{unit(self.argument())})"
        if self.take("\\binom"):
            top, count, k = unit(self.argument()), unit(self.argument()), self.index()
            return f"if({count} < 0, 0, prod(({top} + 1 - {k})/{k}, {k}, 1, {count}))"
        if self.take("\\sqrt"):
            degree = self.inside("]") if self.take("[") else ""
            body = self.argument()
            return f"({unit(body)}^(1/{unit(degree)}))" if degree else f"sqrt({body})"
        if self.take("\\cases"):
            return self.cases()
        if opening := self.take(*_CLOSING, "|"):
            body = self.inside(_CLOSING.get(opening, "|"))
            return f"abs({body})" if opening in ("|", "\\lvert") else unit(body)
        token = self.next
        if not _ATOM.match(token):
            self.fail(f"'{token}' is not expected there" if token else "the end is missing")
        self.position += 1
        return self.named(token) if token[0].isalpha() else token

    def cases(self) -> str:
        value = self.sum()
        self.take(",")
        self.expect("&")
        is_last = self.take("otherwise")
        test = "" if is_last else self.statement()
        self.take(",", ";")
        self.take("\\\\")
        if is_last:
            self.expect("\\endcases")
            return unit(value)
        rest = "" if self.take("\\endcases") else f", {self.cases()}"
        return f"if({test.replace(', ', ' and ')}, {value}{rest})"

    def plain_name(self, name: str) -> str:
        """The model's symbol for a name: with only one theta, ``theta`` is ``theta1``."""
        known = self.scope.values
        only = name not in known and f"{name}1" in known and f"{name}2" not in known
        return f"{name}1" if only and len(name) > 1 else name

    def arguments(self, moment: bool = False) -> str:
        """A function's arguments, in brackets which may themselves be in braces."""
        if self.tokens[self.position : self.position + 2] in (["{", "("], ["{", "["]):
            start, self.position = self.position, self.position + 1
            written = self.arguments(moment)
            if self.take("}"):
                return written
            self.position = start
        return self.inside(_CLOSING[self.take(*_CLOSING)], True, moment)

    @property
    def has_event_ahead(self) -> bool:
        """Whether P comes next, with square brackets or with a comparison in others."""
        name, *rest = self.tokens[self.position :] or [""]
        depths = itertools.accumulate((t in _CLOSING) - (t in _CLOSING.values()) for t in rest)
        inside = rest[: len(list(itertools.takewhile(bool, depths)))] if name == "P" else []
        return inside[:1] == ["["] or bool(set(inside) & set(_RELATIONS))

    @property
    def has_index_ahead(self) -> bool:
        inside = itertools.takewhile(lambda token: token != ")", self.tokens[self.position :])
        return all(len(token) == 1 or token.isdecimal() for token in inside)

    @property
    def has_two_arguments(self) -> bool:
        depth = 0
        for token in self.tokens[self.position :]:
            depth += (token in _CLOSING) - (token in _CLOSING.values())
            if depth <= 0 or (token, depth) == (",", 1):
                return depth == 1
        return False

    def named(self, name: str) -> str:
        """A name with its subscript, exponent and arguments."""
        exponent = self.exponent()
        subscript = self.argument(statement=True) if self.take("_") else ""
        exponent = exponent or self.exponent()
        if exponent and self.next == "^":
            self.fail("two superscripts follow each other; add braces")
        if name == "e" and exponent and not subscript and "e" not in self.scope.values:
            return f"exp({exponent[2:-1] if exponent[1] == '(' else exponent[1:]})"
        if subscript and name != "log":
            joined = name + subscript.replace("-", "m")
            if joined in (*self.scope.values, *self.functions) or re.fullmatch("eps[1-9]", joined):
                name = joined
            elif name in self.functions:
                return f"{name}({subscript}){exponent}"
            elif re.fullmatch(r"\w+", joined):
                name = joined if subscript.isdecimal() else f"{name}_{subscript}"
            else:
                self.fail(f"{name} with a subscript is not known")
        is_value = self.plain_name(name) in self.scope.values
        if name in _INCOMPLETE and name not in self.functions and self.has_two_arguments:
            name = _INCOMPLETE[name]
            return f"{name}({self.arguments()}){exponent}"
        if name in _STATISTICS and name in self.functions and self.next in _CLOSING:
            return f"{name}[{self.arguments(moment=True)}]{exponent}"
        if name == "Phi" and (is_value or self.next not in _CLOSING):
            return name + exponent
        if name in FUNCTIONS or name in _MOMENTS:
            return self.call(name, subscript, exponent)
        bracket = self.tokens[self.position : self.position + 3]
        if name in self.functions and not is_value:
            if bracket[:1] not in (["("], ["{"]):
                self.fail(f"{name} needs its argument, as in {name}_t or {name}(t)")
            return f"{name}({self.arguments()}){exponent}"
        if bracket[:1] == ["("] and (
            bracket[2:] in ([")"], [","]) or (name in self.functions and self.has_index_ahead)
        ):
            self.fail(f"{name}(...) may be a function or a product; add \\cdot, or define it")
        return self.plain_name(name) + exponent

    def call(self, name: str, base: str, exponent: str) -> str:
        if exponent.startswith("^(-"):
            self.fail(f"{name} to a negative power may be its inverse; use \\frac")
        if self.next in _CLOSING:
            is_round, body = self.next == "(", self.arguments(name in _MOMENTS)
            if name == "E" and is_round and self.next == "^":
                self.fail("E(X)^k may be E[X^k] or E[X]^k; write one of those")
        else:
            body = self.power()
            if self.at_factor or self.next in ("*", "/"):
                self.fail(f"it is not clear how much {name} takes in; add brackets")
        if name in _MOMENTS:
            return f"{name}[{body}]{exponent}"
        return (f"(log({body})/log({base}))" if base else f"{name}({body})") + exponent
