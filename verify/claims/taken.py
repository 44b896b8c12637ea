"""What a verdict rests on: how each letter was taken, and what the user may have overlooked."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import sympy as sp

from ...symbolic.core.formula import names_in
from .letters import declared_words
from .reading import Reading

_LIKE_A_PARAMETER = re.compile(r"(phi|theta)[0-9]*|ym?[0-9]+|epsm?0|delta[01]|sigma2|shape")
_INTEREST_LETTERS = ("i", "d", "v", "delta")


def letters_taken(reading: Reading, sides: Sequence[sp.Expr]) -> dict[str, str]:
    own, needed = reading.letters(*sides), reading.needed(*sides, *reading.given)
    found = {}
    for p in reading.domain(*sides).parameters:
        if p.name not in needed:
            continue
        if p.name in reading.claim.at:
            found[p.name] = f"= {reading.claim.at[p.name]}"
        elif p.name in own:
            found[p.name] = own[p.name].words
        elif p.name in reading.ranges.names:
            found[p.name] = declared_words(p)
        else:
            kind = {"integer": "whole", "real": "real", "array": "a list"}[p.kind]
            found[p.name] = f"{kind}, as the model allows"
    for name in (*reading.defined_in(*sides), *reading.solved.values()):
        found[name] = f"defined as {' '.join(reading.texts[name][1].split())}"
    if reading.basis.law and "life" in reading.symbols:
        law = reading.basis.law
        if reading.has_any_table:
            found[law] = f"any life table that ends at age {reading.basis.omega}"
        elif reading.basis.years:
            found[law] = "the model's list of death rates, from age x"
    if reading.basis.is_fixed and reading.symbols - {"life"}:
        used = names_in(reading.bodies(*sides))
        for name in (k for k in _INTEREST_LETTERS if k in used and k in reading.texts):
            found[name] = f"defined as {reading.texts[name][1]}"
    for name in sorted(reading.orders):
        found[name] = f"the model's order, {reading.model.orders.get(name, 0)}"
    return found


def strays(reading: Reading, sides: Sequence[sp.Expr]) -> list[str]:
    """Free letters that stand beside the model's quantities, and on which none of them depends."""
    modelled = [side for side in sides if reading.consults_model(side)]
    if not modelled or not reading.has_model:
        return []
    if reading.claim.quantity:
        known = reading.needed(reading.expression(reading.claim.quantity))
    else:
        uses = reading.uses(*sides)
        known = uses.index | uses.in_moment
    known |= reading.needed(*map(sp.Symbol, reading.defined_in(*sides)), *reading.given)
    free = set(reading.letters(*sides)) - {*reading.claim.at, *reading.parameters}
    return sorted(free & reading.needed(*sides) - known)


def cautions(reading: Reading, sides: Sequence[sp.Expr], holds: bool) -> Iterator[str]:
    """Warnings of letters and inputs that may not mean what the user intended."""
    claim = reading.claim
    model = f"the model {reading.model.name}"
    for name in strays(reading, sides):
        yield f"{model} never mentions {name}, so it was taken as a free letter"
    if reading.has_any_table and not holds:
        yield (
            "no mortality is stated, so it was tested on arbitrary life tables; state one in "
            'where, as "q(x)", "l(x)" or "mu(x)"'
        )
    is_table = reading.paper.table.get(claim.id, claim.id) != claim.id
    mentioned = names_in(reading.bodies(*sides, *reading.given)) | reading.needed(*sides)
    texts = [*reading.statements, *(body for _, body in reading.texts.values())]
    mentioned |= reading.parameters | set(re.findall(r"\w+", " ".join(texts)))
    for name in sorted({*claim.at, *claim.where, *reading.ranges.names} - mentioned):
        # The cells of a table share inputs, and need not each use them all.
        if _LIKE_A_PARAMETER.fullmatch(name) or (name in claim.at and not is_table):
            whose = (
                f"neither the claim nor {model} mentions"
                if reading.has_model
                else "the claim never mentions"
            )
            yield f"{whose} {name}, so it has no effect"
    for name in sorted(set(claim.at) & set(claim.where)):
        yield f"{name} has a value in at, so its definition was not used"
    free = [k for k in _INTEREST_LETTERS if k in reading.needed(*sides) - set(claim.at)]
    is_related = any(len(names_in(test) & set(free)) > 1 for test in reading.given)
    if not holds and len(free) > 1 and not is_related:
        yield (
            f"{' and '.join(free)} were taken as unrelated; relate them in where, "
            'as in where = { v = "1/(1 + i)" }'
        )
