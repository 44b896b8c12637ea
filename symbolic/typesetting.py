"""LaTeX as it is set, with marks where a long formula may break."""

from __future__ import annotations

import re


def width(latex: str) -> int:
    """Roughly how many characters wide it is set."""
    visible = re.sub(r"\\(?:left|right|big[lr]|allowbreak|operatorname|mathrm|,)", "", latex)
    visible = re.sub(r"\\[A-Za-z]+", "x", visible)
    return len(re.sub(r"[{}^_ ]", "", visible)) + len(re.findall(r"[-+=]", visible))


def unbroken(marked: str) -> str:
    return marked.replace(r"\allowbreak ", "")


def breakable(marked: str) -> str:
    """For a paragraph: TeX cannot break between \\left and \\right, and \\* shows a times sign
    where it breaks a product."""
    written = marked.replace(r"\, \allowbreak ", r"\,\* ")
    written = re.sub(r"\\left(?=[(\[|])", r"\\bigl", written)
    return re.sub(r"\\right(?=[)\]|])", r"\\bigr", written)
