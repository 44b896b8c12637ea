"""Part a model's text into statements, each in one standard spelling."""

from __future__ import annotations

import re
import unicodedata

from ...errors import InputError

NAME = r"[A-Za-z][A-Za-z0-9_]*"
_SIGNS = str.maketrans(
    {"\u223c": "~", "\u2212": "-", "\u2013": "-", "\u00b2": "^2", "\u00b3": "^3", "\u221a": "sqrt"}
    | {"\ufeff": "", "\u200b": "", "\x1a": "", "\u22c5": "*"}
)
_TIME = r"[a-z]\s*(?:[-+]\s*[0-9]{1,4}\s*)?"
_REWRITTEN = (
    (r":=", "="),
    (r"\bi\.?i\.?d\b\.?(?=\s*[A-Za-z]|\s*$)", " "),
    (r",?\s*\b(?:for|for all)\s+t\s*(?:>=\s*1|>\s*0|=\s*1,\s*2,[\s0-9,]*\.{3})\s*$", ""),
    (r"(?<![\w.])((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*%", r"(\1/100)"),
    (r"\bln\s*\(", "log("),
    (r"(?<=[A-Za-z0-9])_t\b", "(t)"),
    (r"(?<=[A-Za-z0-9])_\{([^{}]*)\}", r"(\1)"),
    (r"(?<=[A-Za-z0-9])_(?=\()", ""),
    (rf"(?<=[A-Za-z0-9])\[\s*({_TIME}|-?[0-9]+\s*|{NAME}[(\[]t[)\]])\]", r"(\1)"),
    (r"(?<=[A-Za-z0-9])\[t\]", "(t)"),
    (r"\(\s*\{(.*)\}\s*\)", r"(\1)"),
    (r"(?<=\w)\s+\((?=\s*t\s*\))", "("),
    (r"[\s,.]+$", ""),
)


def parts(text: str, separator: str) -> list[str]:
    """Split where the separator is outside every bracket."""
    found, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == separator and not depth:
            found.append("")
        else:
            found[-1] += character
    return [part.strip() for part in found]


def _letter(found: re.Match[str]) -> str:
    """A Greek letter by its name."""
    words = unicodedata.name(found[0], "").split()
    name = words[-1].lower().replace("lamda", "lambda") if "LETTER" in words else found[0]
    return name.capitalize() if "CAPITAL" in words else name


def _standard(statement: str) -> str:
    statement = unicodedata.normalize("NFKC", statement.translate(_SIGNS))
    statement = re.sub("[\u0391-\u03c9]", _letter, " ".join(statement.split()))
    for pattern, replacement in _REWRITTEN if re.search("[~=]", statement) else ():
        statement = re.sub(pattern, replacement, statement)
    return statement.strip()


def statements(text: str) -> list[str]:
    """A line runs on inside brackets, and where it ends, or the next begins, with an operator."""
    found: list[str] = []
    for line in filter(None, (line.partition("#")[0].strip() for line in text.splitlines())):
        last = found[-1] if found else ""
        is_open = sum(map(last.count, "([")) > sum(map(last.count, ")]"))
        is_new = (
            re.match(rf"(1 \+ )?{NAME}\s*(\([^()]*\))?\s*(~|=(?!=))", line) and last[-1:] != ","
        )
        runs_on = (is_open and not is_new) or (line[0] in "+-*/" and not re.search("[~=]", line))
        if last and last[-1] != ";" and (runs_on or last[-1] in "+-*/^=~("):
            found[-1] += f" {line}"
        else:
            found.append(line)
    written = [_standard(part) for line in found for part in line.split(";")]
    return [own for statement in written if statement for own in _listed(statement)]


def _listed(statement: str) -> list[str]:
    """``a = 1, b = 2`` is two statements, and so is ``y(0) = y(-1) = mu``."""
    own = parts(statement, ",")
    if own[1:] and all(re.search("[~=]", part) for part in own):
        return [x for part in own for x in _listed(part)]
    *heads, value = parts(statement, "=")
    if heads[1:] and all(re.fullmatch(rf"{NAME}(\(\s*-?[0-9]+\s*\))?", head) for head in heads):
        return [f"{head} = {value}" for head in heads]
    return [statement]


def sides(statement: str) -> tuple[str, str, str]:
    """Its left side, its sign and its right side, with t as the time whatever its letter was."""
    left, sign, right = re.split("([~=])", statement, maxsplit=1)
    if re.search(r"\bdt\b", right) and re.search(r"\bd[WBZ][0-9]?\b", right):
        raise InputError("the left side of a diffusion is the change in one factor, as in dr")
    letters = set(re.findall(r"(?<=\w)\(\s*([hjkmnsu])\s*(?:[-+]\s*[0-9]+\s*)?\)", left))
    if len(letters) == 1 and not re.search(r"\bt\b|\b(log|exp)\(\w\)", statement):
        left, right = (re.sub(rf"\b{min(letters)}\b", "t", side) for side in (left, right))
    return left.strip(), sign, right.strip()


def by_period(written: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """``i(1) ~ ...; i(2) = ...`` gives each period its own statement. The last one continues."""
    found, periods = list[tuple[int, str]](), dict[str, dict[int, int]]()
    subjects = " ".join(re.split("[~=]", text)[0] for _, text in written)
    for number, text in written:
        own = re.fullmatch(rf"({NAME})\(\s*([1-9][0-9]?)\s*\)(\s*[~=].*)", text)
        if own and not re.search(rf"\b{own[1]}\(t\b", subjects):
            periods.setdefault(own[1], {})[int(own[2])] = number
            text = f"{own[1]}_in_{own[2]}(t){own[3]}"
        found.append((number, text))
    for name, numbers in periods.items():
        if missing := set(range(1, max(numbers))) - set(numbers):
            raise InputError(f"the model has no statement for {name}({min(missing)})")
        value = f"{name}_in_{max(numbers)}(t)"
        for period in range(max(numbers) - 1, 0, -1):
            value = f"if(t <= {period}, {name}_in_{period}(t), {value})"
        found.append((min(numbers.values()), f"{name}(t) = {value}"))
    return found
