"""The tokens of a LaTeX formula, with layout dropped and one spelling for each thing."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from functools import lru_cache

from ...errors import InputError, shorten
from ..core.limits import MAX_TEXT
from .latex_symbols import with_one_spelling

GREEK = re.compile(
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
    "\\frac": "\\dfrac \\tfrac \\cfrac \\nicefrac \\sfrac",
    "\\binom": "\\dbinom \\tbinom",
    "\\bar": "\\overline",
    "\\hat": "\\widehat",
    "\\tilde": "\\widetilde",
    ":": "\\colon",
    "'": "\\prime",
    "oo": "\\infty \u221e",
    "rho": "\\varrho",
    "\\{": "\\lbrace",
    "\\}": "\\rbrace",
    "log": "\\ln ln",
    "acos": "\\arccos",
    "eps": "\\epsilon \\varepsilon",
    "phi": "\\varphi",
    "theta": "\\vartheta",
    "Var": "var",
    "Cov": "cov",
    "\\to": "\\rightarrow \u2192",
    "l": "\\ell",
    "otherwise": "else",
    "if": "for when",
    ",": "and \\wedge \\land",
}
_SPELLING = {other: usual for usual, others in _SAME.items() for other in others.split()}
_STRUCTURE: tuple[str, ...] = (
    "\\frac",
    "\\sqrt",
    "\\sum",
    "\\prod",
    "\\lvert",
    "\\rvert",
    "\\{",
    "\\}",
)
_STRUCTURE += ("\\angl", "\\ddot", "\\lim", "\\to", "\\partial", "\\Pr", "\\int")
_STRUCTURE += ("\\over", "\\pre", "\\first", "\\bar", "\\hat", "\\tilde", "\\binom")
_FONT = r"\\(?:operatorname\*?|math[a-z]+|text[a-z]{2}|text|mbox|boldsymbol|bm)(?![A-Za-z])\s*"
_OPERATOR = "(?:E|P|Pr|Prob|[Vv]ar|[Cc]ov|Corr|SD)"
_ROWS = r"(?:equation|align|aligned|split|multline|gather|gathered|eqnarray|displaymath)\*?"
_REWRITES: tuple[tuple[str, str | Callable[[re.Match[str]], str]], ...] = (
    # Mathematics within words, as in \text{if $t > 0$}.
    (
        r"\\(?:text|mbox|textrm)\s*\{((?:[^{}$]*\$[^$]*\$)+[^{}$]*)\}",
        lambda words: r"\text{" + re.sub(r"\$([^$]*)\$", r"} \1 \\text{", words[1]) + "}",
    ),
    (r"([0-9]*\.?[0-9]+)(?:\s*\\%|%)", r" (\1/100) "),
    (r"(?<!\\)%.*|\$", " "),
    ("[²³]", lambda power: f"^{unicodedata.digit(power[0])} "),
    (r"\\\\\s*\[-?[0-9.]+\s*[a-z]{2}\]", r" \\\\ "),
    (
        r"(?s)\\left\\\{\s*\\begin\{array\}\{[lcr ]*\}(.*?)\\end\{array\}\s*\\right\.",
        r"\\begin{cases}\1\\end{cases}",
    ),
    (rf"\\begin\{{{_ROWS}\}}(?:\[[tbc]\])?|\\end\{{{_ROWS}\}}|(?<!\\)\\[\[\]()]", " "),
    (r"\\(?:label|tag)\*?\{[^{}]*\}|\\(?:nonumber|notag)\b", " "),
    # The number of the equation.
    (r"(?:[\s.,;]*\\(?:q?quad|hfill|eqno)\b)+\s*\(\s*[A-Z]?\.?[0-9][0-9.]*[a-z]?\s*\)\s*\Z", ""),
    (r"\\(?:ensuremath|xspace|protect|relax|mathstrut|strut)(?![A-Za-z])", " "),
    (r"\\hspace\*?\{[^{}]*\}|\\qquad\b", r" \\quad "),
    (r"\\(?:left|right)\.|(?<!\\)\\[,;:! ]|~|\{\}", " "),
    (
        r"\\(?:left|right|middle|[bB]igg?[lrm]?|(?:display|text)style|(?:no)?limits|allowbreak)"
        r"(?![A-Za-z])",
        " ",
    ),
    (r"\\mathbb\s*(?:\{V\}|V)(?:\s*(?:ar\b|\\(?:mathrm|text)\{ar\}))?", r"\\mathrm{Var}"),
    (r"\{\\(?:rm|bf|it|sf)\b([^{}]*)\}", r"\\mathrm{\1}"),
    # Macros leave layers of braces and fonts around the name of an operator.
    *[(rf"(?:{_FONT})?\{{\s*({_FONT}(?:\{{\s*{_OPERATOR}\s*\}}|[EP]))\s*\}}", r" \1 ")] * 3,
    (
        r"\\math(?:bb|sf)\s*(?:\{P\}|P)|\\(?:operatorname|mathrm|text)\{\s*(?:Pr|Prob|P)\}",
        r" \\Pr ",
    ),
    (r"(?:\\(?:mathrm|text|operatorname)\s*\{\s*d\s*\}|\{\\rm\s+d\}|\\dd(?![A-Za-z]))", " d "),
    (_FONT + r"\{\s*([-+=])\s*\}", r" \1 "),
    # A font around anything but words changes nothing.
    (_FONT + r"(?=\{(?!([A-Za-z ,.:;]*|expm1|log1p)\}))", " "),
)
_TOKEN = re.compile(
    _FONT + r"(?:\{([^{}]*)\}|([A-Za-z]))|\\(?:begin|end)\{d?cases\}|\\[A-Za-z]+|\\."
    r"|[0-9]+(?:\.[0-9]+)?|\.[0-9]+|[A-Za-z]+|[<>]=|\S"
)
_GAPS = ("\\quad", "\\\\", "&")
_JOINS = (*"+-*/=<>,", "<=", ">=", "!=")
_REFUSED = {
    "pm mp": "stands for two formulas; enter each",
    "dots ldots cdots": "leaves terms to be guessed; write a \\sum or \\prod",
    "approx sim simeq": "states no precision; give the number as printed",
}


@lru_cache(maxsize=2**10)
def is_latex(text: str) -> bool:
    return bool(re.search(r"[\\{$²³äā\u00b5\u0391-\u03f5\f\x08]|\t[a-z]{3}", text))


def _greek(letter: re.Match[str]) -> str:
    name = unicodedata.name(unicodedata.normalize("NFKC", letter[0]), "").split()
    word = name[-1].replace("LAMDA", "LAMBDA") if name else ""
    return f"\\{word.title() if 'CAPITAL' in name else word.lower()} "


def _words(found: re.Match[str], functions: Collection[str], values: Collection[str]) -> list[str]:
    """The tokens that one match stands for; a run of letters is a product unless it is a name."""
    upright = next((group for group in found.groups() if group is not None), None)
    if upright is not None:
        words = re.findall("expm1|log1p|[A-Za-z]+", upright)
        return [
            _SPELLING.get(w, w)
            for w in (words if max(map(len, ["", *words])) > 1 else ["".join(words)])
            if w
        ]
    token = _SPELLING.get(found[0], found[0])
    if token.endswith("cases}"):
        return ["\\cases" if "begin" in token else "\\endcases"]
    if token in (*_STRUCTURE, *_GAPS):
        return [token]
    if token[0] == "\\" and (GREEK.fullmatch(token[1:]) or token[1:] in functions):
        return [token[1:]]
    if token[0] == "\\":
        reason = next((why for names, why in _REFUSED.items() if token[1:] in names.split()), "")
        raise InputError(f"{shorten(token)} {reason or 'is not a command that is read'}")
    if token != found[0] or not token.isalpha() or len(token) == 1 or token in functions:
        return [token]
    # AL is the model's name, unless A and L could both be its letters.
    if token in values and token.isupper() and not set(token) <= set(values):
        return [token]
    inner = [name for name in (*functions, *values) if len(name) > 1 and name in token]
    if name := max(inner, key=len, default="") or "".join(GREEK.findall(token)[:1]):
        written = name if GREEK.fullmatch(name) or name in functions else f"mathrm{{{name}}}"
        raise InputError(f"'{name}' may be a name or a product of letters; write \\{written}")
    return list(token)


def tokens(text: str, functions: Collection[str], values: Collection[str]) -> list[str]:
    """The tokens of a formula, given the names of the functions and values that it may use."""
    if len(text) > MAX_TEXT:
        raise InputError(f"the expression is longer than {MAX_TEXT:,} characters")
    if re.search(r"[\f\x08]|\t(heta|imes|au|ext|frac)|\right|\rho|\n(eq|u)\b", text):
        raise InputError("a backslash was lost from the LaTeX; in TOML, put it in 'single quotes'")
    if re.search(r"[0-9]\s*(\\,|\{,\})\s*[0-9]", text):
        raise InputError(f"in the LaTeX '{shorten(text)}', write each number with no separator")
    bare = re.sub("[\u00b5\u0391-\u03f5]", _greek, text)
    try:
        bare = with_one_spelling(bare)
        for pattern, replacement in _REWRITES:
            bare = re.sub(pattern, replacement, bare)
        found = _TOKEN.finditer(_without_end(bare))
        return list(_without_layout([w for own in found for w in _words(own, functions, values)]))
    except InputError as error:
        raise InputError(f"in the LaTeX '{shorten(text)}', {error}") from None


def _without_end(text: str) -> str:
    """The text without the punctuation and the space that end a display."""
    while (less := text.rstrip(" \t\n.,;&").removesuffix("\\quad").removesuffix("\\\\")) != text:
        text = less
    return text


def _without_layout(words: list[str]) -> Iterator[str]:
    """The tokens without alignment and spacing, which may not stand for a product."""
    in_cases, last, is_apart = 0, "+", False
    for position, token in enumerate(words):
        in_cases += (token == "\\cases") - (token == "\\endcases")
        after = next((word for word in words[position + 1 :] if word != "\\quad"), "")
        if token == "if" and not in_cases:
            raise InputError("a condition follows the formula; put it in given")
        if token == "\\quad" or (token in _GAPS and not in_cases):
            is_apart = not in_cases
        elif token != "if" and not (token in ",.;" and after in (*_GAPS[1:], "\\endcases")):
            if is_apart and last not in (*_JOINS, *"([{") and token not in (*_JOINS, *")]}"):
                raise InputError(f"a space or a new line before '{token}' may not be a product")
            yield token
            last, is_apart = token, False
