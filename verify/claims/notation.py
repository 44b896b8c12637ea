"""What the actuarial symbols of a claim leave unsaid: the rate of interest, and the life table."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping

from ...symbolic.language.actuarial import Basis
from ...symbolic.language.latex_symbols import symbols_in
from ...symbolic.language.latex_tokens import is_latex
from ...symbolic.models.equations import EquationModel, length_of

# Each letter of the standard notation from the rate i, and that rate from the letter.
_FROM_RATE = {"v": "1/(1 + i)", "d": "i/(1 + i)", "delta": "log(1 + i)"}
_RATE_FROM = {"v": "1/v - 1", "d": "d/(1 - d)", "delta": "exp(delta) - 1"}
# An arbitrary table is tried at ages up to this, and ends as long after any age that is named.
OLDEST_TRIED = 12


def kinds_in(texts: Iterable[str], own: Collection[str]) -> set[str]:
    return {kind for text in texts if is_latex(text) for kind in symbols_in(text, own)}


def standard_letters(
    definitions: Mapping[str, str], valued: Collection[str], given: str
) -> Iterator[tuple[str, str]]:
    """The definitions of i, v, d and delta by each other, where the claim has none of its own."""
    stated = {*definitions, *valued, *re.findall(r"([A-Za-z]+) *=(?!=)", given)}
    sources = [k for k in _RATE_FROM if k in valued or k in definitions]
    sources = [k for k in sources if not re.search(r"\bi\b", definitions.get(k, ""))]
    if sources and "i" not in stated:
        yield "i", _RATE_FROM[sources[0]]
    yield from ((name, body) for name, body in _FROM_RATE.items() if name not in stated)


def life_basis(
    model: EquationModel | None, functions: Collection[str], is_fixed: bool, numbers: str
) -> Basis:
    """Survival by the user's own function of age, or the model's lifetime, or an arbitrary table,
    which outlasts the ages and terms among the ``numbers``."""
    if law := next((name for name in ("l", "mu", "q") if name in functions), ""):
        return Basis(is_fixed, law)
    if model and len(lives := model.equations.lifetimes) == 1:
        ((name, listed),) = lives.items()
        years = length_of(model.equations, name).name
        return Basis(is_fixed, listed, years, f"x + {years}")
    named = [int(k) for k in re.findall(r"(?<![0-9.])[0-9]{1,2}(?![0-9.])", numbers)]
    return Basis(is_fixed, "q", omega=str(sum(sorted(set(named))[-2:]) + 2 * OLDEST_TRIED))
