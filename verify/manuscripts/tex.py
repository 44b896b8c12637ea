"""The tokens of a TeX file, each with the place where it was written."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ...errors import InputError, shorten

_VERBATIM = r"[vV]erbatim\*?|lstlisting|minted|comment|alltt|filecontents\*?"
_TOKEN = re.compile(
    rf"(?P<verbatim>\\begin *\{{(?P<name>{_VERBATIM})\}}(?s:.*?)(?:\\end *\{{(?P=name)\}}|\Z)"
    r"|\\(?:verb\*?|lstinline)(?P<mark>[^A-Za-z\s{\[]).*?(?P=mark)|\\(?:url|href)\{[^{}\n]*\})"
    r"|\\(?:begin|end) *\{[A-Za-z*]+\}|\\[A-Za-z]+|\\(?s:.)|%.*|\s+|[<>=!]=|."
)


class Token(NamedTuple):
    """A command, a character, a run of spaces or a comment. A ``final`` one is no macro."""

    text: str
    file: str
    line: int
    final: bool = False

    @property
    def place(self) -> str:
        return f"{self.file}:{self.line}"


def tokenized(text: str, file: str) -> Iterator[Token]:
    """The tokens of a text, without what is set verbatim."""
    line = 1
    for found in _TOKEN.finditer(re.sub(r"\r\n?", "\n", text)):
        word = found[0]
        if word.isspace():
            yield Token(" ", file, line)
        elif word.startswith(("\\begin", "\\end")) and not found["verbatim"]:
            yield Token(word.replace(" ", ""), file, line)
        elif not found["verbatim"]:
            yield Token(word.replace("\n", " "), file, line)
        line += word.count("\n")


def is_command(text: str) -> bool:
    return text[:1] == "\\" and text[1:].isalpha()


def text_of(tokens: Iterable[Token]) -> str:
    """The tokens as LaTeX on one line."""
    parts = [""]
    for token in tokens:
        if token.text[0] != "%" and (token.text != " " or parts[-1] != " "):
            parts += [" "] * (is_command(parts[-1]) and token.text[0].isalpha()) + [token.text]
    return re.sub(r"^(?:\s|\\ )+|(?:\s|(?<!\\)\\ )+$", "", "".join(parts))


class Stream:
    """Tokens that are yet to be read. What a macro or a file stands for is put back in front."""

    def __init__(self, tokens: Iterable[Token] = ()) -> None:
        self.rest = list(tokens)[::-1]

    def __iter__(self) -> Iterator[Token]:
        while self.rest:
            yield self.rest.pop()

    def push(self, tokens: Sequence[Token]) -> None:
        self.rest += reversed(tokens)

    def peek(self) -> str:
        """The next token that is no space."""
        return next((token.text for token in reversed(self.rest) if token.text != " "), "")

    def take(self, text: str) -> bool:
        """Drop that token, if it comes next."""
        if self.peek() != text:
            return False
        while self.rest.pop().text != text:
            pass
        return True

    def until(self, *ends: str) -> list[Token]:
        """The tokens before the first of ``ends`` that is in no braces, which is dropped."""
        found, depth = list[Token](), 0
        for token in self:
            if token.text in ends and not depth:
                return found
            depth += (token.text == "{") - (token.text == "}")
            found.append(token)
        self.push(found)
        raise InputError(f"a closing {shorten(ends[0])} is missing")

    def argument(self) -> list[Token]:
        """What TeX takes as one argument: a group without its braces, or one token."""
        for token in self:
            if token.text != " " and token.text[0] != "%":
                return self.until("}") if token.text == "{" else [token]
        raise InputError("an argument is missing")

    def option(self) -> list[Token] | None:
        return self.until("]") if self.take("[") else None
