"""A formula in LaTeX, rewritten in the notation that the parser reads.

What can be read in two ways is refused, with the way to say which is meant.
"""

from __future__ import annotations

import itertools
import re
from typing import NoReturn

from ...errors import InputError, shorten
from ..core.limits import MAX_NESTING
from .latex_tokens import tokens
from .parser import FUNCTIONS, Scope

_CLOSING = {"(": ")", "[": "]", "\\{": "\\}", "{": "}", "\\lvert": "\\rvert"}
_RELATIONS = ("=", "<", ">", "<=", ">=", "!=")
_MOMENTS = ("E", "Var", "Cov")
_STATISTICS = ("SD", "Skew", "Kurt", "Corr")
_STARTS = (
    "\\int",
    "\\ddot",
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


def from_latex(text: str, scope: Scope) -> str:
    reader = _Reader(text, scope)
    written = reader.statement()
    if reader.next:
        reader.fail(f"'{shorten(reader.next, 20)}' is not expected there")
    return written


def _is_unit(text: str) -> bool:
    """Whether the text needs no brackets: a name, a number, or one bracketed group."""
    found = re.fullmatch(r"\w*[(\[](.*)[)\]]", text)
    depth = 0
    for character in found[1] if found else "":
        depth += (character in "([") - (character in ")]")
        if depth < 0:
            return False
    return bool(found or _ATOM.fullmatch(text))


def _unit(text: str) -> str:
    return text if _is_unit(text) else f"({text})"


class _Reader:
    """Recursive descent over LaTeX tokens. Each method gives what it read in plain notation."""

    def __init__(self, text: str, scope: Scope) -> None:
        self.text, self.scope = text, scope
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
        term = self.product(indices, index * (name == _PRODUCT))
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
        if given and self.take("|"):
            written += f" | {self.statement()}"
        self.expect(closing)
        self.depth, self.bars = self.depth - 1, bars
        return written

    def exponent(self) -> str:
        if re.fullmatch(r"\^\{\(\w+\)\}", "".join(self.tokens[self.position : self.position + 6])):
            self.fail("a superscript in brackets may be a power or a label; drop the brackets")
        return f"^{_unit(self.argument())}" if self.take("^") else ""

    def power(self) -> str:
        base = self.atom()
        exponent = self.exponent()
        if self.next in ("^", "_"):
            self.fail(f"'{self.next}' has nothing that it can belong to; add braces")
        return f"{_unit(base)}{exponent}" if exponent else base

    def ahead(self, *wanted: str) -> bool:
        """Take these tokens, if they all come next."""
        found = tuple(self.tokens[self.position : self.position + len(wanted)]) == wanted
        self.position += found * len(wanted)
        return found

    def need(self, function: str, what: str) -> None:
        if function not in self.functions:
            self.fail(f"{what} needs a model that is written as equations")

    def annuity(self, letter: str, is_due: bool) -> str:
        """What follows the angle. With a rate it is an annuity certain, and else a random one."""
        term = self.argument()
        if self.take("}"):
            name = {"a": "annuity", "s": "accumulation"}[letter] + "_due" * is_due
            self.need(name, "an annuity symbol with no rate")
            return f"{name}({term})"
        rate, term = _unit(self.inside("}")), _unit(term)
        gain = f"1 - (1 + {rate})^(-{term})" if letter == "a" else f"(1 + {rate})^{term} - 1"
        return f"(({gain}){f'*(1 + {rate})' * is_due}/{rate})"

    def operator(self) -> str | None:
        """An annuity symbol, a probability, a limit or a derivative, if one begins here."""
        for letter, dots in itertools.product("as", ("", "\\ddot")):
            forms = [(dots, letter), (dots, "{", letter, "}")] if dots else [(letter,)]
            if any(self.ahead(*form, "_", "{", "\\angl") for form in forms):
                return self.annuity(letter, bool(dots))
        is_plain_p = "probability" in self.functions and "P" not in {
            *self.scope.values,
            *self.functions,
        }
        if self.take("\\Pr") or (
            is_plain_p and self.tokens[self.position :][:2] == ["P", "["] and self.take("P")
        ):
            self.need("probability", "a probability")
            if self.next not in _CLOSING:
                self.fail("a probability needs its event in brackets")
            return f"P[{self.arguments(moment=True)}]"
        if self.ahead("\\lim", "_", "{"):
            self.need("limit", "a limit")
            variable = self.atom()
            self.expect("\\to")
            end = self.inside("}")
            return f"limit({self.operand('limit')}, {variable}, {end})"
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
            return f"({_unit(self.argument())}/{_unit(self.argument())})"
        if self.take("\\sqrt"):
            degree = self.inside("]") if self.take("[") else ""
            body = self.argument()
            return f"({_unit(body)}^(1/{_unit(degree)}))" if degree else f"sqrt({body})"
        if self.take("\\cases"):
            return self.cases()
        if opening := self.take(*_CLOSING, "|"):
            body = self.inside(_CLOSING.get(opening, "|"))
            return f"abs({body})" if opening in ("|", "\\lvert") else _unit(body)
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
            return _unit(value)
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
