"""A displayed equation as chains of relations, with the conditions that are printed beside them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ...errors import InputError, shorten
from .tex import Stream, Token, text_of

_RELATIONS = {
    spelling: relation
    for relation, spellings in {
        "=": r"= == \equiv \coloneqq \triangleq",
        "<": r"< \lt",
        ">": r"> \gt",
        "<=": "<= \\le \\leq \\leqslant \u2264",
        ">=": ">= \\ge \\geq \\geqslant \u2265",
        "!=": "!= \\ne \\neq \u2260",
        "about": "\\approx \\simeq \\doteq \\cong \u2248",
        "other": r"\sim \to \rightarrow \longrightarrow \propto \in \ll \gg",
    }.items()
    for spelling in spellings.split()
}
# The end of a condition whose letter is a whole number.
WHOLE = " (whole)"
_IMPLIES = re.compile(r"\\(?:(?:Long)?(?:[Ll]eft)?[Rr]ightarrow|implies|iff)$")
_SIGNS = ("+", "-", "\u2212", "*", "/", "\\times", "\\cdot")
_GAPS = ("\\quad", "\\qquad", "&", ",", ";", "\\\\")
_SPACES = (" ", "~", "\\,", "\\;", "\\:", "\\!", "\\ ", "\\displaystyle")
_TEXT = ("\\text", "\\mbox", "\\hbox", "\\textrm", "\\textit", "\\textnormal", "\\mathrm")
_CONDITION = re.compile(
    r"(?:for (?:all|any|every|each)|for|if|when|whenever|provided(?: that)?|where|with)\b"
)
_ROWS = re.compile(r"\\(begin|end)\{(?:aligned(at)?|split|gathered|multlined|(array))\}")
# Commands that print nothing of the formula, by their number of arguments.
_UNPRINTED = {
    **dict.fromkeys(("nonumber", "notag", "allowbreak", "displaybreak", "qedhere", "hfill"), 0),
    **dict.fromkeys(("tag", "intertext", "shortintertext", "noalign", "vspace", "color"), 1),
    **dict.fromkeys(("phantom", "hphantom", "vphantom", "footnote"), 1),
    "MoveEqLeft": 0,
}
_WRAPPERS = ("\\lefteqn", "\\boxed", "\\ensuremath", "\\shoveleft", "\\shoveright", "\\mathrel")
_PREAMBLES = ("\\begin{alignat", "\\begin{IEEEeqnarray", "\\begin{empheq")


@dataclass(frozen=True)
class Side:
    """One side of a chain, and the relation before it. ``marks`` are its labels and comments."""

    relation: str
    text: str
    start: Token
    marks: tuple[Token, ...]


@dataclass
class Chain:
    """One statement of a display. One that ``starts_row`` does not stand beside another."""

    sides: list[Side]
    conditions: list[str]
    starts_row: bool


@dataclass
class _Piece:
    """Groups of tokens between two gaps. A relation or a sign is a group of its own."""

    gaps: list[Token]
    groups: list[list[Token]] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return [g[0].text for g in self.groups if g[0].text not in _SPACES and not _is_mark(g[0])]

    @property
    def has_relation(self) -> bool:
        return any(word in _RELATIONS for word in self.words)

    @property
    def starts_row(self) -> bool:
        return any(gap.text == "\\\\" for gap in self.gaps)

    @property
    def tokens(self) -> list[Token]:
        return [token for group in self.groups for token in group]


def _is_mark(token: Token) -> bool:
    return token.text.startswith(("%", "\\label{"))


def _printed(start: Token, tokens: Sequence[Token]) -> Iterator[Token]:
    """The tokens without numbering and layout. A label becomes one token."""
    stream = Stream(tokens)
    if start.text.startswith(_PREAMBLES):
        stream.option()
        stream.argument()
    for token in stream:
        text = token.text
        if text == "\\label":
            yield token._replace(text=f"\\label{{{text_of(stream.argument())}}}")
        elif text[0] == "\\" and text[1:] in _UNPRINTED:
            for _ in range(_UNPRINTED[text[1:]]):
                stream.take("*")
                stream.argument()
        elif text in _WRAPPERS:
            stream.push(stream.argument())
        elif text in ("\\stackrel", "\\overset"):
            before = list(stream.rest)
            stream.argument()
            if text_of(below := stream.argument()) in _RELATIONS:
                stream.push(below)
            else:
                stream.rest = before
                yield token
        elif text == "\\hspace":
            stream.take("*")
            stream.argument()
            yield token._replace(text="\\quad")
        elif text in ("\\eqno", "\\leqno"):
            yield from (own for own in _printed(token, stream.rest[::-1]) if _is_mark(own))
            return
        elif not (text == ":" and stream.peek() == "=") and not (text == "{" and stream.take("}")):
            if text in ("\\\\", "\\cr"):
                token = token._replace(text="\\\\")
                stream.take("*")
                if re.match(r"\[ ?-?[0-9.]+ ?[a-z\\]", text_of(stream.rest[:-14:-1])):
                    stream.option()
            yield token
        elif text == "{" and stream.peek() in ("_", "^"):
            yield from (token, token._replace(text="}"))


def _groups(tokens: Iterator[Token]) -> Iterator[list[Token]]:
    """Each token that is in no brackets, and each outermost pair of brackets with its content."""
    group, depth, stream = list[Token](), 0, Stream(tokens)
    for token in stream:
        text = token.text
        if not depth and (rows := _ROWS.fullmatch(text)) and not text_of(group).endswith("\\{"):
            if rows[1] == "begin":
                if re.match(r"\[[tbc]\]", text_of(stream.rest[:-5:-1])):
                    stream.option()
                if rows[2] or rows[3]:
                    stream.argument()
            continue
        if _is_mark(token):
            yield [token]
            continue
        # The brace before the rows of a case distinction has no partner.
        is_lone = text == "\\{" and stream.peek() == "\\begin{array}"
        depth += (text in ("{", "(", "[", "\\{") and not is_lone) or text.startswith("\\begin{")
        depth -= depth > 0 and (text in ("}", ")", "]", "\\}") or text.startswith("\\end{"))
        group.append(token)
        is_open = text in (*_TEXT, "\\left", "^", "_") or is_lone
        is_open |= text == " " and len(group) > 1
        if not depth and not is_open:
            yield group
            group = []
    yield from [group] * bool(group)


def _prose(group: Sequence[Token]) -> str:
    """The words of a \\text."""
    is_text = group[0].text in _TEXT
    return re.sub(r"^\{|\}$|~|\\ ", " ", text_of(group[1:])).strip() if is_text else ""


def _pieces(groups: Sequence[list[Token]]) -> list[_Piece]:
    pieces = [_Piece([])]
    for k, group in enumerate(groups):
        text, words = group[0].text, _prose(group).strip(" ,(")
        if _IMPLIES.match(text) and text != "\\rightarrow" and text != "\\longrightarrow":
            raise InputError(f"{text} makes one equation depend on another; display each alone")
        if text == "\\over" and any(own[0].text in _RELATIONS for own in groups):
            raise InputError("\\over takes in the whole display; put the fraction in braces")
        around = "".join(own[0].text for own in groups[max(k - 1, 0) : k + 5])
        is_in_number = re.match(r"[0-9],[0-9]{3}(?![0-9])", around)
        is_gap = (text in _GAPS and not is_in_number) or words == "and"
        if pieces[-1].words and (is_gap or text == "\\forall" or _CONDITION.match(words)):
            pieces.append(_Piece([]))
        if is_gap:
            pieces[-1].gaps.append(group[0]._replace(text=",") if words else group[0])
        else:
            pieces[-1].groups.append(group)
    return pieces


def _condition(piece: _Piece) -> str | None:
    """The text of a piece that is a condition by its wording, or by its brackets."""
    first = next(g for g in piece.groups if g[0].text not in _SPACES and not _is_mark(g[0]))
    text = text_of(token for token in piece.tokens if not _is_mark(token)).rstrip(".")
    words = _prose(first).lstrip(" ,(")
    if lead := _CONDITION.match(words):
        inside = words[lead.end() :].strip().rstrip(").")
        rest = text.partition(text_of(first))[2]
        is_math = re.fullmatch(r"(\$[^$]*\$|,|\s|and)*", inside)
        return (inside.replace("$", " ") if is_math else f"\\text{{{inside}}}") + rest
    if first[0].text == "\\forall":
        return text.partition("\\forall")[2]
    is_whole = piece.words in (["("], ["(", "."]) and text.endswith(")")
    return text[1:-1] if is_whole and any(t.text in _RELATIONS for t in first) else None


def _is_remark(piece: _Piece) -> bool:
    """Whether it is a reason in words, or the number of the equation."""
    text = text_of(token for token in piece.tokens if not _is_mark(token))
    words = r"\(? ?\\(?:text[a-z]*|mbox) ?\{ ?(?:\(|(?:by|from|since|using|as)\b|[A-Za-z]+ [a-z])"
    is_apart = any(gap.text in ("&", "\\quad", "\\qquad") for gap in piece.gaps)
    is_word = re.fullmatch(r"\\(?:text[a-z]*|mbox) ?\{ ?[A-Za-z]{4,} ?\}\.?", text)
    return is_apart and bool(
        re.match(words, text) or is_word or re.fullmatch(r"\([A-Z]?[0-9.]+[a-z]?\)", text)
    )


def _is_range(piece: _Piece) -> bool:
    """Whether it only bounds letters, as n >= 1 does, or lists a letter's values."""
    words = [word for word in piece.words if word != "."]
    is_simple = all(
        re.fullmatch(r"[\w|+-]|\\[a-z]+|[_{]", w) or w in _RELATIONS for w in words
    ) and not {"\\frac", "\\sum"} & set(words)
    return is_simple and piece.has_relation and "=" not in {_RELATIONS.get(w) for w in words}


def _continues(last: _Piece, piece: _Piece, following: _Piece | None) -> bool:
    first, end = piece.words[0], last.words[-1]
    if first in _RELATIONS or end in (*_RELATIONS, *_SIGNS):
        return True
    is_led = bool(following and following.words and following.words[0] in _RELATIONS)
    if first in _SIGNS:
        # A new left side with a sign stands before the row's first &.
        is_left = is_led and following and not following.starts_row and last.has_relation
        return not (is_left and piece.gaps[-1:] and piece.gaps[-1].text == "\\\\")
    return not piece.has_relation and not (is_led and last.has_relation)


def _sides(piece: _Piece) -> list[Side]:
    parts: list[tuple[str, Token | None, list[Token]]] = [("", None, [])]
    for group in piece.groups:
        if group[0].text in _RELATIONS:
            parts.append((_RELATIONS[group[0].text], group[0], []))
        else:
            parts[-1][2].extend(group)
    sides, ahead = list[Side](), list[Token]()
    for k, (relation, sign, tokens) in enumerate(parts):
        shown = [token for token in tokens if not _is_mark(token)]
        text = re.sub(r"(?:\s|\\[,;:! ]|~|(?<!\\right)(?<!\\)[.,;])+$", "", text_of(shown))
        solid = [token for token in shown if token.text not in _SPACES]
        marks = [*ahead, *filter(_is_mark, tokens)]
        # A comment on a line of its own belongs to what follows it.
        ahead = [m for m in marks if m.text[0] == "%" and solid and m.line > solid[-1].line]
        if not text and parts[k + 1 :] and parts[k + 1][0] == relation:
            ahead = marks
            continue
        first = solid[0] if solid else sign or piece.tokens[0]
        sides.append(Side(relation, text, first, tuple(m for m in marks if m not in ahead)))
    return sides


def chains_of(start: Token, tokens: Sequence[Token]) -> list[Chain]:
    """The statements of the display that begins with ``start``."""
    pieces = _pieces(list(_groups(_printed(start, tokens))))
    statements: list[tuple[_Piece, list[str]]] = []
    beside, carried = "", list[list[Token]]()
    for k, piece in enumerate(pieces):
        last, conditions = statements[-1] if statements else (None, [])
        marks = [group for group in piece.groups if _is_mark(group[0])]
        beside = "" if piece.starts_row else beside
        if not piece.words:
            (last.groups if last else carried).extend(marks)
            continue
        text = text_of(token for token in piece.tokens if not _is_mark(token)).rstrip(".")
        is_open = bool(last and last.words[-1] in (*_RELATIONS, *_SIGNS))
        following = pieces[k + 1] if pieces[k + 1 :] else None
        is_joined = last is not None and _continues(last, piece, following)
        if last is None or is_open:
            pass
        elif beside == "remark" or (_condition(piece) is None and _is_remark(piece)):
            beside = "remark"
        elif (condition := _condition(piece)) is not None:
            beside = "condition"
            conditions.append(condition)
        elif beside or (not is_joined and not piece.starts_row and _is_beside(piece, following)):
            if beside and (not piece.has_relation or not conditions[-1].strip()):
                conditions[-1] += f", {text}" if conditions[-1].strip() else text
            else:
                conditions.append(text)
            beside = "condition"
        if last and beside:
            last.groups += marks
        elif last and is_joined:
            _join(last, piece)
        else:
            statements.append((_Piece(piece.gaps, [*carried, *piece.groups]), []))
            carried = []
    if not statements:
        raise InputError("the display is empty")
    return [Chain(_sides(p), list(map(_as_range, own)), p.starts_row) for p, own in statements]


def _is_beside(piece: _Piece, following: _Piece | None) -> bool:
    """Whether a piece after a formula gives a range, as n >= 1 and n = 1, 2, ... do."""
    is_listed = following and following.words and [g.text for g in following.gaps] == [","]
    return _is_range(piece) or bool(is_listed and following and not following.has_relation)


def _join(last: _Piece, piece: _Piece) -> None:
    first, end = piece.words[0], last.words[-1]
    groups = list(piece.groups)
    if first == end and first in ("+", "\\times", "\\cdot"):
        # Some styles repeat the sign after a break.
        del groups[[group[0].text for group in groups].index(first)]
    elif not {first, end} & {*_RELATIONS, *_SIGNS}:
        groups = [[gap] for gap in piece.gaps] + groups
    last.groups += groups


def _as_range(condition: str) -> str:
    """A list of whole numbers, as in k = 0, 1, ..., n, as its bounds."""
    bare = re.sub(r"\\[,;:! ]|[\s~]", "", condition)
    if natural := re.fullmatch(r"([A-Za-z])\\in\\mathbb\{?N\}?(_\{?0\}?)?", bare):
        return f"{int(not natural[2])} <= {natural[1]}{WHOLE}"
    dots = r"(?:\\[lc]?dots[a-z]?|\.\.\.|\u2026)"
    found = re.fullmatch(rf"([A-Za-z])=([0-9]{{1,4}}(?:,[0-9]{{1,4}})*),?(?:{dots},?(.*))?", bare)
    if not found or not re.search(f"{dots}|,$", bare):
        return condition.strip()
    values = list(map(int, found[2].split(",")))
    if values != list(range(values[0], values[0] + len(values))):
        raise InputError(f"'{shorten(condition)}' does not count in ones; state it in given")
    return f"{values[0]} <= {found[1]}" + (f" <= {found[3]}" if found[3] else "") + WHOLE
