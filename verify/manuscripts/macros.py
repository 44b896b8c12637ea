"""An author's own macros: their definitions, and their expansion within limits."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError, shorten
from .tex import Stream, Token, text_of, tokenized

# For one display, and for the whole manuscript.
_MOST_TOKENS, _MOST_IN_ALL = 50_000, 1_000_000
_LATEX = ("\\newcommand", "\\renewcommand", "\\providecommand", "\\DeclareRobustCommand")
_TEX = ("\\def", "\\gdef", "\\edef", "\\xdef")
_XPARSE = tuple(f"\\{verb}DocumentCommand" for verb in ("New", "Renew", "Provide", "Declare"))
_ENVIRONMENT = ("\\newenvironment", "\\renewenvironment")
_PAIRED, _OPERATOR = "\\DeclarePairedDelimiter", "\\DeclareMathOperator"
DEFINERS = frozenset((*_LATEX, *_TEX, *_XPARSE, *_ENVIRONMENT, _PAIRED, _OPERATOR, "\\let"))
# These take a macro whole as an argument, where ^ and _ take only the first token of its body.
_TAKE_WHOLE = {"\\frac": 2, "\\dfrac": 2, "\\tfrac": 2, "\\binom": 2, "\\overline": 1, "\\angl": 1}
# Before there was a package for it, authors drew the actuarial angle from two rules.
_DRAWS_ANGLE = re.compile(r"(?=.*\\(?:hrule|hline|overline))(?=.*(?:\\vrule|\\rule|c\|\}))")


@dataclass(frozen=True)
class Macro:
    """``default`` is that of an optional first argument. With no ``body`` it is not expanded."""

    body: Sequence[Token] | None
    count: int = 0
    default: Sequence[Token] | None = None
    is_paired: bool = False


def _written(text: str) -> list[Token]:
    return list(tokenized(text, ""))


class Macros:
    """The macros that are in force. ``known`` has one map for each group that is open."""

    def __init__(self) -> None:
        self.known: ChainMap[str, Macro] = ChainMap()
        self.spent = self.spent_in_all = 0

    def define(self, definer: str, stream: Stream) -> None:
        """Read the definition that follows one of ``DEFINERS``."""
        stream.take("*")
        name = text_of(stream.argument())
        while stream.rest and (stream.rest[-1].text == "@" or stream.rest[-1].text.isalpha()):
            name += stream.rest.pop().text
        if definer in _ENVIRONMENT:
            self.known[f"\\begin{{{name}}}"] = self._as_latex(stream)
            self.known[f"\\end{{{name}}}"] = Macro(stream.argument())
            return
        macro = self._macro(definer, stream)
        if macro.count == 1 and macro.body and _DRAWS_ANGLE.match(body := text_of(macro.body)):
            # It is an angle alone only if it prints nothing but its argument.
            bare = re.sub(r"\\[A-Za-z]+|[0-9.]+ ?[a-z]{2}\b|\{array\}|\[[tb]\]|c\|", "", body)
            if not re.search("[A-Za-z]", re.sub("width|height|depth", "", bare)):
                macro = Macro([t._replace(final=True) for t in _written("\\angl{#1}")], 1)
        if "rovide" not in definer or name not in self.known:
            self.known.maps[-1 if definer in ("\\gdef", "\\xdef") else 0][name] = macro

    def _macro(self, definer: str, stream: Stream) -> Macro:
        if definer in _LATEX:
            return self._as_latex(stream)
        if definer == "\\let":
            stream.take("=")
            other = stream.argument()[:1]
            return self.known.get(text_of(other), Macro([t._replace(final=True) for t in other]))
        if definer == _OPERATOR:
            return Macro([*_written("\\operatorname{"), *stream.argument(), *_written("}")])
        if definer == _PAIRED:
            return Macro([*stream.argument(), *_written("#1"), *stream.argument()], 1, None, True)
        if definer in _XPARSE:
            kinds, body = text_of(stream.argument()).replace(" ", ""), stream.argument()
            return Macro(body if set(kinds) <= {"m"} else None, len(kinds))
        pattern, body = text_of(stream.until("{")), stream.until("}")
        is_simple = "#1#2#3#4#5#6#7#8#9".startswith(pattern)
        # \edef fixes the meanings that its macros have now.
        is_fixed = definer in _TEX[2:] and any(token.text in self.known for token in body)
        return Macro(body if is_simple and not is_fixed else None, len(pattern) // 2)

    @staticmethod
    def _as_latex(stream: Stream) -> Macro:
        count, default = text_of(stream.option() or ()), stream.option()
        return Macro(stream.argument(), int(count) if re.fullmatch("[0-9]", count) else 0, default)

    def expand(self, token: Token, stream: Stream) -> bool:
        """If the token is a macro, put what it stands for at the front of the stream."""
        if token.final or not (macro := self.known.get(token.text)):
            return False
        if macro.body is None:
            raise InputError(f"the definition of {shorten(token.text)} is too involved to expand")
        if macro.is_paired and not stream.take("*"):
            stream.option()
        arguments: list[Sequence[Token]] = []
        if macro.default is not None:
            given = stream.option()
            arguments.append(macro.default if given is None else given)
        arguments += [stream.argument() for _ in range(macro.count - len(arguments))]
        numbered = {str(k): argument for k, argument in enumerate(arguments, 1)}
        result, body = list[Token](), Stream(macro.body)
        for own in body:
            if own.text == "#" and body.peek() in numbered:
                part = numbered[text_of(body.argument())]
            else:
                part = [own._replace(file=token.file, line=token.line)] * (own.text[0] != "%")
            self._spend(len(part) + 1, token)
            result += part
        stream.push(result)
        return True

    def _spend(self, count: int, token: Token) -> None:
        self.spent, self.spent_in_all = self.spent + count, self.spent_in_all + count
        if self.spent > _MOST_TOKENS or self.spent_in_all > _MOST_IN_ALL:
            raise InputError(
                f"the macro {shorten(token.text)} expands beyond the limit; "
                "it may be defined by way of itself"
            )

    def expanded(self, tokens: Sequence[Token]) -> list[Token]:
        """The tokens of a display, with no macro left."""
        result, stream, self.spent = list[Token](), Stream(tokens), 0
        self.known = self.known.new_child()
        try:
            for token in stream:
                if token.text in DEFINERS:
                    self.define(token.text, stream)
                elif not self.expand(token, stream):
                    result.append(token)
                    self._brace_arguments(token, stream)
        finally:
            self.known = self.known.parents
        return result

    def _brace_arguments(self, token: Token, stream: Stream) -> None:
        opening, closing = token._replace(text="{"), token._replace(text="}")
        arguments = [stream.argument() for _ in range(_TAKE_WHOLE.get(token.text, 0))]
        self._spend(sum(map(len, arguments)) // 10, token)
        stream.push([own for argument in arguments for own in (opening, *argument, closing)])
