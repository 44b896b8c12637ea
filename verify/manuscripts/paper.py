"""A manuscript, or one equation, as a paper with claims."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import InputError, shorten, suggestion
from ...files import Access
from ...symbolic.language.latex_tokens import is_latex
from ..claims.file_format import (
    Claim,
    Draft,
    Omitted,
    Paper,
    Place,
    checked_claim,
    model_text,
    resolved_studies,
)
from ..claims.printed import Printed
from ..claims.tables import TABLE_KEYS, axis_names, cells_in, merged
from .chains import Chain, chains_of
from .comments import KEYS, Comment
from .links import ChainReader, Link
from .source import Display, Source
from .tabular import Row, is_number, table_of, with_percent_signs
from .tex import Token, text_of, tokenized

# These say something of one link, and are not passed along its chain.
_OF_ONE_LINK = ("id", "note", "cause", "restored", "remark", "standard_error", "samples", "omit")
_PERCENT = re.compile(r"([0-9]*\.?[0-9]+) *\\%")
_DELIMITERS = re.compile(r"^\s*(\$+|\\\[)|(\$+|\\\])\s*$|\\(begin|end)\{(equation|align)\*?\}")
_ARRAY = "\\begin{array}"


def _labels(marks: Sequence[Token]) -> list[str]:
    return [mark.text[7:-1] for mark in marks if mark.text.startswith("\\label{")]


def _without_titles(heads: Sequence[Row], left: int, keys: Sequence[str]) -> list[Row]:
    """The rows of headings that give the columns' values, or else that over the rows' own."""
    if keys:
        valued = [
            row
            for row in heads
            if any(Printed.read(c.text.rpartition("=")[2].replace(",", ".")) for c in row[left:])
        ]
        return list((valued if len(valued) == len(keys) else heads)[-len(keys) :])
    titled = [row for row in heads if left and row[0].text]
    return [[*row[:left], *(replace(c, text="") for c in row[left:])] for row in titled[-1:]]


class _Manuscript:
    """Collects the claims of displays, and what is not checked."""

    def __init__(self, path: Path, access: Access) -> None:
        self.paper = Paper(path.stem, "", "", path, {}, {}, (), {}, access=access)
        self.defaults: dict[str, Any] = {}
        self.studies: dict[str, Any] = {}
        self.claims: dict[str, Claim] = {}
        self.tables: dict[str, str] = {}
        self.places: dict[str, Place] = {}
        self.omitted: list[Omitted] = []
        self.drafts: list[Draft] = []
        self.models: dict[str, str] = {}

    def keys(self, comment: Comment | None) -> dict[str, Any]:
        """A comment's keys. The tables of a study are kept for the whole manuscript."""
        if comment is None:
            return {}
        keys = dict(comment.keys)
        try:
            if isinstance(defined := keys.get("define"), dict):
                del keys["define"]
                keys = merged({"where": defined}, keys)
            if isinstance(studies := keys.get("study"), dict):
                if not all(isinstance(tables, dict) for tables in studies.values()):
                    raise InputError('write a study as study.NAME.interest = { model = "..." }')
                for name, tables in keys.pop("study").items():
                    self.studies[name] = merged(self.studies.get(name, {}), tables)
                self.paper = replace(self.paper, studies=resolved_studies(self.studies))
            for name in sorted(keys.keys() - KEYS):
                hint = "; the display is what was printed" * (name in ("printed", "file"))
                raise InputError(f"unknown key '{shorten(name)}'{hint or suggestion(name, KEYS)}")
            if "model" in keys:
                named = keys["model"] if isinstance(keys["model"], list) else [keys["model"]]
                keys["model"] = [self.model(name) for name in named if name != ""]
            if not isinstance(keys.get("omit", ""), str):
                raise InputError("omit must give the reason, in quotes")
        except InputError as error:
            raise InputError(f"{comment.start.place}: {error}") from None
        return keys

    def model(self, name: Any) -> Any:
        if isinstance(name, str) and name not in self.models:
            self.models[name] = model_text(name, self.paper.folder)
        return self.models[name] if isinstance(name, str) else name

    def settings(self, *layers: Mapping[str, Any]) -> dict[str, Any]:
        """The keys in force. An empty text takes a default away."""
        return {k: value for k, value in merged(self.defaults, *layers).items() if value != ""}

    def by_line(self, start: Token) -> str:
        """The id of what has no label."""
        stem = "" if start.file == self.paper.path.name else f"{Path(start.file).stem}-"
        return f"{stem}line-{start.line}"

    def unused(self, name: str) -> str:
        others = (f"{name}#{k}" for k in itertools.count(2))
        taken = {*self.places, *self.tables.values()}
        return next(own for own in itertools.chain([name], others) if own not in taken)

    def add(self, keys: Mapping[str, Any], place: Place, table: str | None = None) -> None:
        claim = checked_claim(dict(keys), self.claims, self.paper.studies)
        self.claims[claim.id], self.places[claim.id] = claim, place
        self.tables[claim.id] = table or claim.id

    def omit(self, name: str, start: Token, reason: str) -> None:
        name = self.unused(name)
        self.omitted.append(Omitted(id=name, reason=reason))
        self.places[name] = Place(start.file, start.line)

    def unread(self, name: str, start: Token, text: str, problem: str) -> None:
        self.add({"id": self.unused(name), "printed": text}, Place(*start[1:3], problem))

    def display(self, display: Display) -> None:
        comment = display.comment or next(iter(display.inner.values()), None)
        source = text_of(display.tokens)
        labels = [display.label, *re.findall(r"\\label ?\{([^{}]*)\}", source)]
        name = next(filter(None, labels), self.by_line(display.start))
        if comment is None:
            self.drafts.append(Draft(name, *display.start[1:3], tuple(self.draft(display))))
            return
        own = self.keys(display.comment)
        name, keys = str(own.pop("id", name)), self.settings(own)
        if display.start.text != "$" and keys.keys() & {"rows", "columns"} and not display.is_table:
            display = _as_table(display)
        if "omit" in keys:
            return self.omit(name, display.start, keys["omit"])
        if display.is_table:
            keys = self.settings(own, *map(self.keys, display.inner.values()))
        try:
            if display.problem:
                raise InputError(display.problem)
            if display.is_table:
                cells = list(_cells(display, {**keys, "id": self.unused(name)}))
            else:
                chains = chains_of(display.start, display.tokens)
        except InputError as error:
            return self.unread(name, display.start, source, str(error))
        inner = {token: self.keys(found) for token, found in display.inner.items()}
        try:
            if display.is_table:
                table = self.unused(name)
                for cell, start in cells:
                    self.add(cell, Place(start.file, start.line), table)
            else:
                keys = {key: value for key, value in keys.items() if key not in TABLE_KEYS}
                self.equations(name, list(self.links(chains, keys, inner)), "id" in comment.keys)
        except InputError as error:
            raise InputError(f"{comment.start.place}: {error}") from None

    def links(
        self,
        chains: Sequence[Chain],
        keys: Mapping[str, Any],
        inner: Mapping[Token, Mapping[str, Any]],
        is_latex: bool = True,
    ) -> Iterator[tuple[Link, list[str]]]:
        """Each link, with the labels of its row. A comment among the rows adds to ``keys``."""
        for chain in _with_definitions(chains):
            marks = [mark for side in chain.sides for mark in side.marks]
            added = merged(*(inner[mark] for mark in marks if mark in inner))
            shared = {key: value for key, value in added.items() if key not in _OF_ONE_LINK}
            if chain.sides is not chains[0].sides and "quantity" not in shared:
                # The comment's quantity is that of the first statement alone.
                shared["quantity"] = ""
            shared = {key: value for key, value in merged(keys, shared).items() if value != ""}
            done = 0
            for link in ChainReader(self.paper, chain, shared, is_latex).links():
                end = chain.sides.index(link.side) + 1
                marks = [mark for side in chain.sides[done:end] for mark in side.marks]
                added = merged(*(inner[mark] for mark in marks if mark in inner))
                own = {key: value for key, value in added.items() if key in _OF_ONE_LINK}
                done, omitted = end, own.pop("omit", link.omitted)
                yield replace(link, keys=link.keys | own, omitted=omitted), _labels(marks)

    def equations(self, name: str, links: list[tuple[Link, list[str]]], is_named: bool) -> None:
        """A link has the label of its row if rows have their own; or else that of the display."""
        labels = [own for _, own in links if own]
        is_by_row = len(labels) > 1 and not is_named
        claimed = sum(not link.omitted for link, _ in links)
        number = 0
        for link, own in links:
            start, number = link.side.start, number + (not link.omitted)
            numbered = f"{name}/{number}" if claimed > 1 else name
            label = own[0] if own and is_by_row else numbered
            label = self.unused(str(link.keys.get("id", label)))
            if link.omitted:
                self.omit(
                    self.by_line(start) if claimed and start.file else name, start, link.omitted
                )
            else:
                keys = {"printed": link.side.text, **link.keys, "id": label}
                place = Place(
                    start.file, start.line, link.problem, link.cautions, link.read_as, link.beside
                )
                self.add(keys, place)

    def draft(self, display: Display) -> Iterator[str]:
        """How a display would be read under the defaults."""
        try:
            if display.problem:
                raise InputError(display.problem)
            if display.is_table:
                heads, body = table_of(display.start, display.tokens)
                yield f"a table of {len(body)} rows and {max(map(len, body), default=0)} columns"
                for words, row in (*(("headings", h) for h in heads), ("first row", body[0])):
                    yield f"{words}: {' | '.join(cell.text for cell in row)}"
                return
            keys = self.settings(dict.fromkeys(("quantity", "omit", *TABLE_KEYS), ""))
            for chain in _with_definitions(chains_of(display.start, display.tokens)):
                yield from ChainReader(self.paper, chain, keys, True).described()
        except InputError as error:
            yield f"cannot be read: {error}"

    def finished(self, files: Sequence[str]) -> Paper:
        return replace(
            self.paper,
            claims=tuple(self.claims.values()),
            table=self.tables,
            omitted=tuple(self.omitted),
            files=(*dict.fromkeys(files), *(k for k, text in self.models.items() if k != text)),
            places=self.places,
            drafts=tuple(self.drafts),
        )


def _with_definitions(chains: Sequence[Chain]) -> list[Chain]:
    """In "x = f(v), v = 1/(1 + i)" on one line, the second equation is a condition of the first."""
    kept: list[Chain] = []
    for chain in chains:
        head, before = chain.sides[0], kept[-1].sides if kept else []
        is_letter = len(chain.sides) == 2 and re.fullmatch(r"[A-Za-z]|\\[a-z]+", head.text)
        used = {token.text for side in before for token in tokenized(side.text, "")}
        is_beside = before and not chain.starts_row and head.text != before[0].text
        if is_letter and is_beside and head.text in used and chain.sides[1].relation == "=":
            added = [f"{head.text} = {chain.sides[1].text}", *chain.conditions]
            kept[-1] = replace(kept[-1], conditions=[*kept[-1].conditions, *added])
        else:
            kept.append(chain)
    return kept


def _as_table(display: Display) -> Display:
    """A display that holds an array of numbers, as that table."""
    texts = [token.text for token in display.tokens]
    if _ARRAY not in texts or "\\end{array}" not in texts:
        return display
    first, last = texts.index(_ARRAY), texts.index("\\end{array}")
    return replace(display, is_table=True, tokens=display.tokens[first + 1 : last])


def _names_rows(body: Sequence[Row], listed: Any) -> bool:
    """Whether the first column only names the rows that the comment lists, in words or by value."""
    if not all(row[1:] for row in body):
        return False
    if all(re.search("[A-Za-z]", row[0].text) and not is_number(row[0]) for row in body):
        return any(is_number(cell) for row in body for cell in row)
    printed = [Printed.read(row[0].text) for row in body]
    values = [float(number.value) for number in printed if number]
    return isinstance(listed, dict) and values in listed.values()


def _cells(display: Display, keys: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], Token]]:
    if not keys.keys() & {"rows", "columns"}:
        raise InputError('say what its rows and columns are, as in rows = "n", columns = "j"')
    heads, body = table_of(display.start, display.tokens)
    left, top = axis_names(keys.get("rows")), axis_names(keys.get("columns"))
    rows = with_percent_signs(heads, body, top)
    if not left and _names_rows(rows[len(heads) :], keys.get("rows")):
        rows = [row[1:] for row in rows]
    heads, body = rows[: len(heads)], rows[len(heads) :]
    rows = [*_without_titles(heads, len(left), top), *body]
    for cell, row, column in cells_in(keys, [[cell.text for cell in row] for row in rows]):
        yield cell, rows[row][column].start


def read_manuscript(path: Path, confine: bool = False) -> Paper:
    """Read a .tex file. With ``confine``, its comments may name no file outside its folder."""
    source, access = Source(path), Access(path.parent, confine)
    manuscript = _Manuscript(path, access)
    with access.applied():
        for found in list(source.displays()):
            if isinstance(found, Comment):
                manuscript.defaults = merged(manuscript.defaults, manuscript.keys(found))
                for name in ("id", "title"):
                    manuscript.defaults.pop(name, None)
            else:
                manuscript.display(found)
    for token, name in source.missing:
        manuscript.omit(name, token, "the preamble inputs this file, which is not in the folder")
    return manuscript.finished(source.files)


def _tokens_of(equation: str, as_latex: bool) -> list[Token]:
    """On a command line % is a percentage, and never a comment."""
    bare = re.sub(r"\\?%", r"\\%", _DELIMITERS.sub("", equation))
    if not as_latex:
        parts = re.split("([=<>])", bare)
        bare = "".join(p if Printed.read(p) else _PERCENT.sub(r"(\1/100)", p) for p in parts)
    return list(tokenized(bare, ""))


def read_equations(texts: Sequence[str], keys: Mapping[str, Any]) -> Paper:
    """Equations in plain notation or LaTeX, each under the same keys of a claim."""
    manuscript = _Manuscript(Path("claim"), Access(Path()))
    settings = {**keys, "model": [manuscript.model(name) for name in keys.get("model", ())]}
    for number, text in enumerate(texts, 1):
        problems = []
        # With no command or brace, as in p_x + q_x = 1, only a subscript shows that it is LaTeX.
        for as_latex in (True,) if is_latex(text) else (False, True)[: 1 + ("_" in text)]:
            chains = chains_of(Token("", "", 0), _tokens_of(text, as_latex))
            links = list(manuscript.links(chains, settings, {}, as_latex))
            found = [link.problem for link, _ in links if link.problem]
            if not found and all(link.omitted for link, _ in links):
                found = [links[0][0].omitted if links else "there is no equation to check"]
            if not found:
                break
            problems += found
        else:
            raise InputError(problems[0])
        manuscript.equations(f"claim-{number}" if texts[1:] else "claim", links, True)
    return manuscript.finished(())
