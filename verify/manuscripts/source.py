"""The displays and tables of a manuscript and of the files that it inputs, with their comments."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError, shorten
from ...files import read_bytes
from ...inputs.tables.toml_file import MAX_BYTES, decode
from .comments import Comment, read_comment
from .macros import DEFINERS, Macros
from .tex import Stream, Token, text_of, tokenized

_EQUATIONS = (
    "equation|displaymath|align|alignat|flalign|gather|multline|eqnarray|IEEEeqnarray|dmath|empheq"
)
_TABLES = "tabular|tabularx|tabulary|longtable|tblr|NiceTabular"
_OPENS = re.compile(rf"\\begin\{{(?:{_EQUATIONS}|({_TABLES}))\*?\}}")
_FLOAT = re.compile(r"\\(begin|end)\{(?:sideways)?table\*?\}")
# The macros that matter outside a display: shorthands such as \be, and those that read a file.
_STRUCTURAL = re.compile(rf"\\(?:begin|end)\{{(?:{_EQUATIONS}|{_TABLES})|(?<!\\)\\[][]|\\input\b")
_INPUTS = ("\\input", "\\include", "\\subfile", "\\import", "\\subimport")
_HEADINGS = ("\\chapter", "\\section", "\\subsection")
# The reader knows what these packages mean, and their own definitions are only boxes and rules.
_KNOWN_PACKAGES = ("actuarialsymbol", "actuarialangle", "lifecon")
_MOST_FILES = 500


@dataclass
class Display:
    """A displayed equation or a table. ``problem`` says why it has no ``tokens``.

    ``inner`` has the comments among its tokens, and ``label`` is that of a table's float.
    """

    start: Token
    is_table: bool
    comment: Comment | None
    tokens: list[Token] = field(default_factory=list)
    inner: dict[Token, Comment] = field(default_factory=dict)
    label: str = ""
    problem: str = ""


class Source:
    """Reads a manuscript from its start. ``files`` and ``missing`` collect what it inputs."""

    def __init__(self, path: Path) -> None:
        self.folder, self.macros = path.parent, Macros()
        self.files, self.missing = list[str](), list[tuple[Token, str]]()
        self.parents: dict[str, tuple[str, ...]] = {path.name: (path.name,)}
        self.size, self.in_body = 0, False
        self.stream = Stream(self._tokens(path, path.name))
        self.has_preamble = any(token.text == "\\begin{document}" for token in self.stream.rest)
        self.waiting: Comment | None = None
        self.end: Token | None = None

    def _tokens(self, path: Path, name: str) -> list[Token]:
        content = read_bytes(path, MAX_BYTES)
        self.size += len(content)
        if self.size > MAX_BYTES or len(self.files) > _MOST_FILES:
            raise InputError(f"the manuscript has over {_MOST_FILES} files, or over 10 MB")
        if "\0" in (text := decode(content)):
            raise InputError(f"{shorten(name)} is not a text file")
        return list(tokenized(re.split(r"(?m)^\\endinput\b", text)[0], name))

    def _file(self, token: Token, name: str, suffix: str) -> Path | None:
        """The file, if it is there. One outside the folder is refused, whether or not it is."""
        if not name or re.search(r"[\\#|\0]", name):
            raise InputError(f"{token.place}: '{shorten(name)}' is not the name of a file")
        root = os.path.realpath(self.folder)
        for path in (self.folder / (name + suffix), self.folder / name):
            if not Path(os.path.realpath(path)).is_relative_to(root):
                raise InputError(
                    f"{token.place}: {shorten(name)} is outside the manuscript's folder, "
                    "and is not read"
                )
            with suppress(OSError):
                if path.is_file():
                    return path
        return None

    def _include(self, token: Token, path: Path) -> None:
        name = Path(os.path.relpath(path, self.folder)).as_posix()
        if name in self.parents[token.file]:
            raise InputError(f"{token.place}: {shorten(name)} inputs itself")
        self.parents[name] = (*self.parents[token.file], name)
        self.files.append(name)
        self.stream.push(self._tokens(path, name))

    def _input(self, token: Token) -> None:
        try:
            is_braced = self.stream.peek() == "{"
            written = self.stream.argument()
            written += [] if is_braced else self.stream.until(" ")
            if token.text.endswith("import"):
                written += [token._replace(text="/"), *self.stream.argument()]
            name = text_of(self.macros.expanded(written)).strip('"')
        except InputError as error:
            raise InputError(f"{token.place}: {error}") from None
        if path := self._file(token, name, ".tex"):
            self._include(token, path)
        elif self.in_body or not self.has_preamble:
            raise InputError(f"{token.place}: there is no file {shorten(name)} to input")
        else:
            # A preamble may input a file that comes with TeX.
            self.missing.append((token, name))

    def _packages(self, token: Token) -> None:
        """Read the macros of packages that lie beside the manuscript."""
        self.stream.option()
        for name in reversed(text_of(self.stream.argument()).replace(" ", "").split(",")):
            is_new = name not in _KNOWN_PACKAGES and f"{name}.sty" not in self.files
            if is_new and (path := self._file(token, f"{name}.sty", "")):
                self._include(token, path)

    def _pass_over_false(self) -> None:
        depth = 0
        for token in self.stream:
            if not depth and token.text in ("\\fi", "\\else"):
                return
            depth += bool(re.fullmatch(r"\\if(?!f$|thenelse)\w*", token.text))
            depth -= token.text == "\\fi"

    def _unfolds(self, token: Token) -> bool:
        """Expand the token, if it is a macro that opens or closes a display."""
        macro = self.macros.known.get(token.text)
        if not (macro and macro.body and _STRUCTURAL.search(text_of(macro.body))):
            return False
        try:
            return self.macros.expand(token, self.stream)
        except InputError as error:
            raise InputError(f"{token.place}: {error}") from None

    def _read(self) -> Iterator[Token]:
        """The tokens, with files put in and with what is switched off left out."""
        for token in self.stream:
            if token.text[0] != "\\":
                yield token
            elif token.text in _INPUTS:
                self._input(token)
            elif token.text == "\\iffalse":
                self._pass_over_false()
            elif _OPENS.fullmatch(token.text) or not self._unfolds(token):
                yield token

    def _display(self, start: Token, closing: str, is_table: bool = False) -> Display:
        found, depth = Display(start, is_table, self.waiting), 0
        self.waiting = None
        for token in self._read():
            if token.text == closing and not depth and (closing != "$" or self.stream.take("$")):
                self.end = token
                break
            if closing != "$":
                depth += (token.text == start.text) - (token.text == closing)
            if token.text[0] != "%":
                found.tokens.append(token)
            elif comment := read_comment(token, self.stream):
                if comment.is_default:
                    raise InputError(f"{token.place}: put a default before the display")
                found.tokens.append(token)
                found.inner[token] = comment
        else:
            raise InputError(f"{start.place}: the display that begins here has no end")
        try:
            found.tokens = self.macros.expanded(found.tokens)
        except InputError as error:
            found.tokens, found.problem = [], str(error)
        self.macros.spent = 0
        return found

    def _refuse_waiting(self) -> None:
        if self.waiting:
            raise InputError(
                f"{self.waiting.start.place}: no displayed equation or tabular follows this comment"
            )

    def _comment(self, comment: Comment) -> None:
        if self.end and self.end[1:3] == comment.start[1:3]:
            raise InputError(f"{comment.start.place}: put the comment before its display")
        self._refuse_waiting()
        self.waiting = comment

    def _group(self, text: str) -> None:
        """A definition in the body lasts to the end of its group."""
        known = self.macros.known
        if text == "{" or text.startswith(("\\begin{", "\\begingroup")):
            self.macros.known = known.new_child()
        elif (text == "}" or text.startswith(("\\end{", "\\endgroup"))) and known.maps[1:]:
            self.macros.known = known.parents

    def displays(self) -> Iterator[Display | Comment]:
        """Each display and each default, in order. A table's label is set when its float ends."""
        is_inline, label = False, ""
        floated: list[Display] | None = None
        for token in self._read():
            text = token.text
            if text[0] == "%":
                if (comment := read_comment(token, self.stream)) and comment.is_default:
                    yield comment
                elif comment:
                    self._comment(comment)
            elif text == "$" and (is_inline or self.stream.rest[-1:] != [token]):
                is_inline = not is_inline
            elif text in ("$", "\\["):
                self.stream.take("$" if text == "$" else " ")
                yield self._display(token, "$" if text == "$" else "\\]")
            elif opens := _OPENS.fullmatch(text):
                found = self._display(token, text.replace("begin", "end", 1), bool(opens[1]))
                floated = None if floated is None else [*floated, found]
                yield found
            elif text in DEFINERS or text in ("\\usepackage", "\\RequirePackage"):
                # What cannot be read here is reported by the display that needs it.
                with suppress(InputError):
                    is_package = text not in DEFINERS
                    self._packages(token) if is_package else self.macros.define(text, self.stream)
            elif text == "\\begin{document}":
                self.in_body = True
            elif text == "\\end{document}" and len(self.parents[token.file]) == 1:
                break
            elif text in _HEADINGS:
                self._refuse_waiting()
            elif text == "\\label" and floated is not None and self.stream.peek() == "{":
                label = label or text_of(self.stream.argument())
            elif text[0] in "\\{}":
                if edge := _FLOAT.fullmatch(text):
                    for table in floated or ():
                        table.label = label
                    floated, label = [] if edge[1] == "begin" else None, ""
                if self.in_body or not self.has_preamble:
                    self._group(text)
        self._refuse_waiting()
