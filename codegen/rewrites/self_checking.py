"""Code that estimates its own rounding error, for results whose terms may cancel anywhere.

It takes the closed form where that keeps its digits, then the recurrences, and else refuses.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from random import Random

import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import NotComputable
from ...symbolic.core.algebra import SERIES, cases, relation, rewrite, substitute
from ...symbolic.core.derivation import Output
from ...symbolic.core.domain import Domain
from ...symbolic.core.formula import Definition, Formula, names_in
from ...symbolic.core.implicit import LineIntegral, PoissonMean
from ...symbolic.core.quantities import Covariance
from ...symbolic.evaluation.evaluate import evaluate
from ...symbolic.evaluation.sampling import find
from ...symbolic.language.events import LAW_QUERIES
from ..ir.routine import Routine
from .continuous_time import stable_in_time
from .gamma_laws import regularised
from .implicit_forms import IMPLICIT, ROOTS, as_loops
from .nested_sums import with_short_sums
from .quadrature import integrals_depth, smooth_series, split_at_kinks, with_quadrature
from .rounding import DOUBLE_DOUBLE_UNIT, Rounding, size

# Double-double has 31 digits. The closed form may lose 16 of them, and the last resort 17.
_CLOSED_LOSS, _MOST_LOSS = 10**16, 10**17
# A workbook's loosest tolerance is 1e-8, and the estimate errs on the safe side.
_DOUBLES_LOSS = 10**8
_ROOT_ERROR = sp.Integer(2) ** -55
_NEGLIGIBLE = sp.Integer(2) ** -930
CANCELS = "the terms cancel, so that rounding could leave too few digits"
TIES = "a value is within rounding of a tie, or the terms cancel"


def _has_loops(value: sp.Expr, definitions: Sequence[Definition]) -> bool:
    used = Formula.of(value, definitions).definitions
    bodies = sp.Tuple(value, *(d.body for d in used))
    return bodies.has(*SERIES, *IMPLICIT) or any(d.first is not None for d in used)


def _with_numbered_times(formula: Formula) -> Formula:
    """A time that was given as a number counts terms, so it is written in."""
    times = {d.head: d.body for d in formula.definitions if d.body.is_Integer and not d.variables}
    others = (
        replace(
            d, body=substitute(d.body, {k: x for k, x in times.items() if k not in d.variables})
        )
        for d in formula.definitions
        if d.head not in times
    )
    return Formula(substitute(formula.value, times), tuple(others))


def _split(formula: Formula, domain: Domain, is_closed: bool) -> tuple[Formula, Boolean]:
    """One side of each choice between a closed form and recurrences, and where those are taken."""
    coincidences: list[Boolean] = []
    reals = {p.symbol for p in domain.parameters if p.kind == "real"}
    reals |= {d.head for d in formula.definitions}

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not isinstance(node, sp.Piecewise) or len(node.args) != 2:
            return None
        (looped, test), (closed, _) = (pair.args for pair in node.args)
        is_coincidence = all(isinstance(part, sp.Eq) for part in sp.Or.make_args(test))
        if not (is_coincidence and test.free_symbols <= reals):
            return None
        if not _has_loops(looped, formula.definitions):
            return None
        if is_closed:
            coincidences.append(test)
        elif _has_loops(closed, formula.definitions):
            return None
        return rewrite(closed if is_closed else looped, rule)

    value, definitions = rewrite(formula.value, rule), list(formula.definitions)
    for place in reversed(range(len(definitions))):
        if (own := definitions[place]) in Formula.of(value, definitions).definitions:
            definitions[place] = replace(own, body=rewrite(own.body, rule))
    test = sp.Or(*coincidences)
    return Formula(value, Formula.of(sp.Tuple(value, test), definitions).definitions), test


def _renamed(formula: Formula, test: Boolean, others: Formula) -> tuple[Formula, Boolean]:
    """With a name of its own for each definition that the other formula gives differently."""
    theirs, new = {d.name: d for d in others.definitions}, dict[str, str]()

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not (name := new.get(getattr(node, "name", ""))):
            return None
        return (
            sp.Function(name)(*(rewrite(a, rule) for a in node.args))
            if node.args
            else sp.Symbol(name)
        )

    kept = []
    for own in formula.definitions:
        if theirs.get(own.name, own) != own or (
            own.name in theirs and names_in(own.body) & set(new)
        ):
            new[own.name] = f"{own.name}_closed"
        kept.append(replace(own, head=rewrite(own.head, rule), body=rewrite(own.body, rule)))
    return Formula(rewrite(formula.value, rule), tuple(kept)), rewrite(test, rule)


def closed_form(output: Output, domain: Domain) -> tuple[Formula, Boolean] | None:
    """The result with no loop, if it has such a form, and the condition under which that fails."""
    formula, coincide = _split(_with_numbered_times(output.formula), domain, is_closed=True)
    return None if _has_loops(formula.value, formula.definitions) else (formula, coincide)


def looped_form(output: Output, domain: Domain) -> Formula:
    stable = _with_numbered_times(output.stable_forms()[-1])
    reals = {p.symbol for p in domain.parameters if p.kind == "real"}
    form = _with_gamma_laws(with_short_sums(_split(stable, domain, is_closed=False)[0], reals))
    return as_loops(form, (PoissonMean, LineIntegral))[0]


def _with_gamma_laws(formula: Formula) -> Formula:
    definitions = (replace(d, body=regularised(d.body)) for d in formula.definitions)
    return Formula(regularised(formula.value), tuple(definitions))


def exact_zeros(output: Output, domain: Domain) -> Iterator[Boolean]:
    """Where a variance vanishes whatever the other values are: no spread, or a short term."""
    if not output.left.has(Covariance) or output.left.has(*LAW_QUERIES, sp.Max, sp.Piecewise):
        return
    rng, lengths = Random(3), {p.length for p in domain.parameters}
    for p in (p for p in domain.parameters if p.name not in lengths and p.low == 0):
        for end in {"integer": (0, 1), "real": (0,), "array": ()}[p.kind]:
            test = relation(p.symbol, "==", end)
            # Long times, so that no other time makes the variance vanish.
            late = [
                replace(x, usual=(2, 6)) if x.kind == "integer" else x for x in domain.parameters
            ]
            region = replace(domain, parameters=tuple(late))
            points = (find(region, rng, test, attempts=20) for _ in range(4))
            with suppress(NotComputable):
                if all(x and not evaluate(output.formula, x, 15, 100) for x in points):
                    yield test


def _jumps(output: Output, base: Routine) -> tuple[str, ...]:
    """The comparisons at which the result may jump."""
    if not output.left.has(*LAW_QUERIES):
        return ()
    bodies = sp.Tuple(output.formula.value, *(d.body for d in output.formula.definitions))
    is_continuous = base.in_continuous_time or names_in(bodies) & {"normal_cdf", "normal_quantile"}
    return ("<", "<=", ">", ">=", *(() if is_continuous else ("==", "!=")))


def may_cancel(formula: Formula) -> bool:
    """Whether it has a difference, a logarithm or a choice, for which doubles are not trusted."""
    parts = sp.Tuple(formula.value, *(d.body for d in formula.definitions))
    signs = ({bool(x.as_coeff_Mul()[0] < 0) for x in own.args} for own in parts.atoms(sp.Add))
    return parts.has(sp.log, sp.Piecewise) or any(len(own) > 1 for own in signs)


def _for_floats(form: Formula, base: Routine, unit: sp.Expr) -> tuple[Formula, dict[str, sp.Expr]]:
    """With stable forms, and loops for integrals and roots; and the errors of those loops."""
    smooth = smooth_series(form)
    if base.in_continuous_time:
        form = stable_in_time(form, base.domain, float(unit))
    form, roots = as_loops(form, ROOTS)
    form, errors = with_quadrature(form, unit, smooth)
    own = [
        Definition(sp.Symbol(f"{x.name}_error"), size(x) * max(_ROOT_ERROR / unit, 10**3))
        for x in roots
    ]
    errors |= {x.name: d.head for x, d in zip(roots, own, strict=True)}
    return Formula(form.value, (*form.definitions, *own)), errors


def in_doubles(base: Routine, output: Output, loss: int = _DOUBLES_LOSS) -> Routine:
    """One form, which refuses where its error could be ``loss`` times that of one operation."""
    closed = closed_form(output, base.domain)
    form = closed[0] if closed and closed[1] is sp.false else looped_form(output, base.domain)
    wholes = (p.symbol for p in base.domain.parameters if p.kind == "integer")
    unit = sp.Integer(2) ** -52
    form, errors = _for_floats(_with_gamma_laws(form), base, unit)
    rounding = Rounding(form.definitions, wholes, _jumps(output, base), unit, errors)
    value = rounding.define("unchecked", (), form.value)
    zeros = [(sp.S.Zero, test) for test in exact_zeros(output, base.domain)]
    kept = relation(rounding(value), "<=", loss * (size(value) + _NEGLIGIBLE))
    check = cases([*((1, test) for _, test in zeros), (1, kept), (0, True)])
    return _finished(base, output, cases([*zeros, (value, True)]), check, rounding)


def _finished(
    base: Routine, output: Output, result: sp.Expr, check: sp.Expr | None, rounding: Rounding
) -> Routine:
    words = TIES if rounding.jumps else CANCELS
    if rounding.has_integrals:
        words = f"an integral or a series has not converged, or {words}"
    checks = () if check is None else ((relation(check, "==", 1), words),)
    needed = Formula.of(
        sp.Tuple(result, *(test for test, _ in checks)), rounding.definitions.values()
    )
    return replace(
        base, results={output.name: result}, definitions=needed.definitions, checks=checks
    )


def self_checking(base: Routine, output: Output, refuses: bool = True) -> Routine:
    """Code that raises its own precision needs only the choice of form, and ``refuses`` nothing."""
    domain, looped = base.domain, looped_form(output, base.domain)
    closed = closed_form(output, domain) if _has_loops(looped.value, looped.definitions) else None
    if (depth := integrals_depth(looped)) and not refuses:
        own = (replace(d, body=split_at_kinks(d.body)) for d in looped.definitions)
        results = {output.name: split_at_kinks(looped.value)}
        return replace(base, results=results, definitions=tuple(own))
    looped, errors = _for_floats(looped, base, DOUBLE_DOUBLE_UNIT) if refuses else (looped, {})
    closed = closed and _renamed(*closed, looped)
    rounding = Rounding(
        (*looped.definitions, *(closed[0].definitions if closed else ())),
        (p.symbol for p in domain.parameters if p.kind == "integer"),
        _jumps(output, base),
        known=errors,
    )

    def keeps_digits(value: sp.Expr, loss: int) -> Boolean:
        return relation(rounding(value), "<=", loss * (size(value) + _NEGLIGIBLE))

    zeros = [(sp.S.Zero, test) for test in exact_zeros(output, domain)]
    shortcuts, loops_if = zeros, sp.true
    if closed:
        value, coincide = rounding.define("closed_form", (), closed[0].value), closed[1]
        serves = cases([(0, coincide), (1, keeps_digits(value, _CLOSED_LOSS)), (0, True)])
        flag = rounding.define("closed_form_serves", (), serves)
        shortcuts, loops_if = [*zeros, (value, relation(flag, "==", 1))], relation(flag, "==", 0)
    value = rounding.define("by_loops" if closed else "unchecked", (), looped.value)
    passes = [*(test for _, test in shortcuts), keeps_digits(value, _MOST_LOSS)]
    check = cases([*((1, test) for test in passes), (0, True)]) if refuses else None
    found = _finished(base, output, cases([*shortcuts, (value, True)]), check, rounding)
    return replace(found, loops_if=loops_if, integrals=depth or bool(errors))
