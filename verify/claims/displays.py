"""A refuted formula as mathematics: as it was read, as it is derived, and what its names mean."""

from __future__ import annotations

import sympy as sp

from ...symbolic.core.algebra import substitute
from ...symbolic.core.quantities import Covariance, Expectation
from ...symbolic.printing.latex import marked
from .proof import short_form
from .reading import Reading
from .verdicts import Display

_RELATIONS = {"==": "=", "!=": r"\ne", "<=": r"\le", ">=": r"\ge"}
# Beyond this, the claim's own text is easier to read.
_MOST_OPERATIONS = 150


def displays(reading: Reading, left: sp.Expr, relation: str, right: sp.Expr) -> tuple[Display, ...]:
    """The claim as printed and as derived, in LaTeX, if they are short enough to show."""
    results = (output for derivation in reading.derivations for output in derivation.outputs)
    notation = {output.formula: output.left for output in results}
    named = {sp.Symbol(name): notation[formula] for name, formula in reading.outputs.items()}

    def fits(*sides: sp.Expr) -> bool:
        both = sp.Tuple(*sides)
        return bool(sp.count_ops(both) <= _MOST_OPERATIONS and not both.has(sp.Piecewise))

    def set_out(expr: sp.Expr) -> str:
        return marked(substitute(expr, named))

    constants = {d.head: d.body for d in reading.formula(right).definitions if d.head.is_Symbol}
    right = constants.get(right, right)
    if not fits(left, right):
        return ()
    tests = r",\ \allowbreak ".join(map(marked, reading.given))
    given = rf"\text{{for }} {tests}" if tests else ""
    sign = _RELATIONS.get(relation, relation)
    found = [Display("printed", set_out(left), sign, set_out(right), given)]
    definitions = reading.formula(left, right).definitions
    if not all(fits(definition.body) for definition in definitions):
        return ()
    found += [Display("defined", marked(d.head), "=", set_out(d.body)) for d in definitions]
    is_modelled = left.has(Expectation, Covariance, *named)
    true = short_form(reading, left) if is_modelled else None
    if true is not None and fits(true):
        found.append(Display("derived", set_out(left), "=", marked(true), given))
    return tuple(found)
