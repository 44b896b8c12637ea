"""The tokens of a LaTeX formula, with layout dropped and one spelling for each thing."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterator

from ..errors import InputError, shorten
from .limits import MAX_TEXT

_GREEK = re.compile(
    "alpha|beta|gamma|delta|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi|psi|omega",
    re.IGNORECASE,
)
_SAME = {
    "*": "\\cdot \\times \\ast \\* \u00d7 \u00b7",
    "-": "\u2212 \u2013",
    "<=": "\\le \\leq \\leqslant \u2264",
    ">=": "\\ge \\geq \\geqslant \u2265",
    "!=": "\\ne \\neq \u2260",
    "<": "\\lt",
    ">": "\\gt",
    "|": "\\mid \\vert",
    "\\frac": "\\dfrac \\tfrac",
    "\\{": "\\lbrace",
    "\\}": "\\rbrace",
    "log": "\\ln ln",
    "acos": "\\arccos",
    "eps": "\\epsilon \\varepsilon",
    "phi": "\\varphi",
    "theta": "\\vartheta",
    "Var": "var",
    "Cov": "cov",
    "l": "\\ell",
    ",": "and \\wedge \\land",
}
_SPELLING = {other: usual for usual, others in _SAME.items() for other in others.split()}
_STRUCTURE = ("\\frac", "\\sqrt", "\\sum", "\\prod", "\\lvert", "\\rvert", "\\{", "\\}")
_LAYOUT = re.compile(
    r"(?<!\\)%.*|\$|(?<!\\)\\[\[\]()]|\\(?:begin|end)\{(?:equation|align|aligned|split|multline|"
    r"gather|eqnarray|displaymath)\*?\}|\\(?:label|tag|hspace)\*?\{[^{}]*\}|\\(?:left|right)\.|"
    r"\\(?:left|right|middle|[bB]igg?[lrm]?|q?quad|displaystyle|textstyle|limits|nolimits|nonumber|"
    r"notag|allowbreak)(?![A-Za-z])|(?<!\\)\\[,;:! ]|~|\{\}"
)
_TOKEN = re.compile(
    r"\\(?:operatorname|mathrm|mathbb|mathbf|mathsf|mathit|text|textrm|mbox)\s*(?:\{([^{}]*)\}|(\w))"
    r"|\{\\rm ([^{}]*)\}|\\(?:begin|end)\{d?cases\}|\\[A-Za-z]+|\\.|[0-9]+(?:\.[0-9]+)?|\.[0-9]+"
    r"|[A-Za-z]+|[<>]=|\S"
)
_REFUSED = {
    "pm mp": "stands for two formulas; enter each",
    "dots ldots cdots": "leaves terms to be guessed; write a \\sum or \\prod",
    "approx sim simeq": "states no precision; give the number as printed",
    "infty": "cannot be a limit here",
}


def is_latex(text: str) -> bool:
    return bool(re.search(r"[\\{$\u0391-\u03f5\f\x08]|\t[a-z]{3}", text))


def _greek(letter: re.Match[str]) -> str:
    name = unicodedata.name(unicodedata.normalize("NFKC", letter[0]), "").split()
    word = name[-1].replace("LAMDA", "LAMBDA") if name else ""
    return f"\\{word.title() if 'CAPITAL' in name else word.lower()} "


def _words(found: re.Match[str], functions: Collection[str], values: Collection[str]) -> list[str]:
    upright = next((group for group in found.groups() if group is not None), None)
    if upright is not None:
        return [_SPELLING.get(w, w) for w in re.findall(r"\w+", upright) if w not in ("if", "for")]
    token = _SPELLING.get(found[0], found[0])
    if token.endswith("cases}"):
        return ["\\cases" if "begin" in token else "\\endcases"]
    if token in (*_STRUCTURE, "\\\\"):
        return [token]
    if token[0] == "\\" and (_GREEK.fullmatch(token[1:]) or token[1:] in functions):
        return [token[1:]]
    if token[0] == "\\":
        reason = next((why for names, why in _REFUSED.items() if token[1:] in names.split()), "")
        raise InputError(f"{shorten(token)} {reason or 'is not a command that is read'}")
    if token != found[0] or not token.isalpha() or len(token) == 1 or token in functions:
        return [token]
    inner = [name for name in (*functions, *values) if len(name) > 1 and name in token]
    if name := max(inner, key=len, default="") or "".join(_GREEK.findall(token)[:1]):
        raise InputError(f"'{name}' may be a name or a product of letters; write \\{name}")
    return list(token)


def tokens(text: str, functions: Collection[str], values: Collection[str]) -> list[str]:
    if len(text) > MAX_TEXT:
        raise InputError(f"the expression is longer than {MAX_TEXT:,} characters")
    if re.search(r"[\f\x08]|\t(heta|imes|au|ext|frac)|\right|\rho|\n(eq|u)\b", text):
        raise InputError("a backslash was lost from the LaTeX; in TOML, put it in 'single quotes'")
    if re.search(r"[0-9]\s*(\\,|\{,\})\s*[0-9]", text):
        raise InputError(f"in the LaTeX '{shorten(text)}', write each number with no separator")
    bare = _LAYOUT.sub(" ", re.sub("[\u0391-\u03f5]", _greek, text)).strip().rstrip(".,;")

    def listed() -> Iterator[str]:
        in_cases = 0
        for found in _TOKEN.finditer(bare):
            for token in _words(found, functions, values):
                in_cases += (token == "\\cases") - (token == "\\endcases")
                if in_cases or token not in ("&", "\\\\"):
                    yield token

    try:
        found = list(listed())
    except InputError as error:
        raise InputError(f"in the LaTeX '{shorten(text)}', {error}") from None
    # A comma that ends a row of cases is punctuation.
    ends = ("&", "\\\\", "\\endcases")
    pairs = zip(found, [*found[1:], ""], strict=True)
    return [token for token, after in pairs if not (token in ",.;" and after in ends)]
