"""Forms of a result for plain doubles, the cheapest first.

None of them need be stable everywhere: the code bounds its rounding error at each point.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp
from sympy.codegen.cfunctions import expm1
from sympy.core.function import AppliedUndef

from ...symbolic.calculus.expectation import EXP_DIFFERENCE
from ...symbolic.core.algebra import SERIES, cases, exp, rewrite
from ...symbolic.core.derivation import Output
from ...symbolic.core.domain import Domain
from ...symbolic.core.formula import Definition, Formula
from ..ir.bounds import UNIT
from .continuous_time import stable_in_time
from .power_differences import in_differences, increment
from .self_checking import closed_form, exact_zeros
from .stable import stabilised


def _general(body: sp.Expr, variables: tuple[sp.Symbol, ...]) -> sp.Expr:
    """Without its cases for special values of the parameters, where the last one divides by 0."""

    def is_special(test: sp.Basic) -> bool:
        own = test.atoms(sp.Rel)
        return (
            bool(own)
            and all(isinstance(x, sp.Eq) for x in own)
            and not test.free_symbols & {*variables}
        )

    if not isinstance(body, sp.Piecewise):
        return body
    return cases(pair.args for pair in body.args if not is_special(pair.cond))


def with_expm1(value: sp.Expr) -> sp.Expr:
    """Each difference of two exponentials as one of them times expm1."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        if node.func == EXP_DIFFERENCE.head.func:
            base, step = node.args
            return exp(base) * expm1(step, evaluate=False)
        if not node.is_Add or len(node.args) != 2:
            return None
        first, second = sorted(node.args, key=lambda term: bool(term.could_extract_minus_sign()))
        if not (isinstance(first, sp.exp) and isinstance(-second, sp.exp)):
            return None
        return -second * expm1(first.args[0] - (-second).args[0], evaluate=False)

    return rewrite(value, rule)


def _in_discrete_time(formula: Formula, domain: Domain, is_quick: bool) -> Formula:
    roots = {d.head: d.body for d in formula.definitions if not d.variables and d.body.is_Add}
    definitions: list[Definition] = []
    taken = {d.name for d in formula.definitions} | set(domain.names)

    def stable(own: Definition) -> sp.Expr:
        def name(label: str, value: sp.Expr) -> sp.Expr:
            if value.is_Atom:
                return value
            label = next(
                x for x in (label, *(f"{label}_{k}" for k in range(2, 99))) if x not in taken
            )
            taken.add(label)
            head = (
                sp.Function(label)(*own.variables)
                if value.has(*own.variables)
                else sp.Symbol(label)
            )
            definitions.append(Definition(head, value))
            return head

        if len(own.variables) == 1:
            general = _general(own.body, own.variables)
            *early, (last, _) = general.args if general.is_Piecewise else [(general, sp.true)]
            if (found := in_differences(last, own.variables[0], roots, name, is_quick)) is not None:
                return cases([*map(tuple, early), (found, True)])
        if len(own.variables) == 2 and own.body.atoms(AppliedUndef):
            first, last = own.variables
            general = tuple(
                replace(d, body=_general(d.body, d.variables)) for d in formula.definitions
            )
            body = Formula(own.body, general).written_out()
            if (found := increment(body, first, last, name)) is not None:
                return own.at(first, first) + found
        return stabilised(own.body, domain)

    for own in formula.definitions:
        body = stable(own)
        definitions.append(replace(own, body=body))
    return Formula.of(stabilised(with_expm1(formula.value), domain), definitions)


def _with_joined_steps(formula: Formula) -> Formula:
    """With one function for the argument of each expm1, so that the terms which cancel are gone."""
    definitions = list(formula.definitions)
    functions = {d.name: d for d in definitions if len(d.variables) == 1}

    def rule(node: sp.Basic) -> sp.Expr | None:
        calls = node.atoms(AppliedUndef) if isinstance(node, expm1) else set()
        if (
            len({call.args for call in calls}) != 1
            or not {x.name for x in calls} <= functions.keys()
        ):
            return None
        time = functions[min(call.name for call in calls)].variables[0]
        bodies = {x: _general(functions[x.name].at(time), (time,)) for x in calls}
        joined = sp.expand(node.args[0].xreplace(bodies), power_exp=False)
        if joined.has(sp.Piecewise, sp.log, sp.sinh, sp.sin) or node.args[0].has(time):
            return None
        definitions.append(
            Definition(
                sp.Function("log_dependence" + "_" * (len(definitions) - len(formula.definitions)))(
                    time
                ),
                joined,
            )
        )
        return expm1(definitions[-1].head.func(*calls.pop().args), evaluate=False)

    return Formula.of(rewrite(with_expm1(formula.value), rule), definitions)


def _in_expm1(own: Definition) -> Definition:
    """Powers of one exponential as powers of its expm1, so that constant terms cancel exactly."""
    exponents, excess = [x.args[0] for x in sp.ordered(own.body.atoms(sp.exp))], sp.Dummy()
    least = next(
        (x for x in exponents if all((y / x).is_Integer and y / x > 0 for y in exponents)), None
    )
    if least is None or own.body.has(sp.Piecewise, sp.log):
        return own
    body = own.body.xreplace(
        {x: (1 + excess) ** (x.args[0] / least) for x in own.body.atoms(sp.exp)}
    )
    if not body.is_polynomial(excess):
        return own
    terms = (sp.factor(x) * excess**k for (k,), x in sp.Poly(body, excess).terms())
    return replace(
        own, body=sp.factor_terms(sp.Add(*terms)).xreplace({excess: expm1(least, evaluate=False)})
    )


def _in_continuous_time(formula: Formula, domain: Domain, is_quick: bool) -> Formula:
    formula = _with_joined_steps(formula)
    if is_quick:
        general = (replace(d, body=_general(d.body, d.variables)) for d in formula.definitions)
        return stable_in_time(Formula(formula.value, tuple(map(_in_expm1, general))), domain, None)
    return stable_in_time(formula, domain, UNIT, states_error=True)


def _closed(output: Output, domain: Domain) -> Iterator[Formula]:
    if output.may_cancel:
        # Where rates coincide the closed form divides by 0, and so is not trusted.
        yield from (own[0] for own in [closed_form(output, domain)] if own)
        return
    stable = output.stable_forms()
    yield stable[0]
    # The stable way to put moments together, on the closed forms of those moments.
    own = {d.name: d for d in (*stable[-1].definitions, *output.formula.definitions)}
    ordered = [
        *(d for d in own.values() if d not in output.formula.definitions),
        *output.formula.definitions,
    ]
    yield Formula.of(stable[-1].value, ordered)
    yield output.formula


def _is_direct(formula: Formula) -> bool:
    """Whether it has no recurrence, sum, product or integral."""
    bodies = sp.Tuple(formula.value, *(d.body for d in formula.definitions))
    return not bodies.has(*SERIES) and all(d.first is None for d in formula.definitions)


def plain_form(
    output: Output, domain: Domain, in_continuous_time: bool, is_quick: bool = False
) -> Formula | None:
    """A form with no loop that is stable at most points, if the result has a closed form.

    One that ``is_quick`` has no series, and so is cheaper and serves fewer points.
    """
    for formula in _closed(output, domain):
        if _is_direct(formula):
            rule = _in_continuous_time if in_continuous_time else _in_discrete_time
            form = rule(formula, domain, is_quick)
            # Only a general result has terms that cancel to an exact 0.
            zeros = (
                exact_zeros(output, domain) if output.may_cancel and not in_continuous_time else ()
            )
            return replace(form, value=cases([*((0, test) for test in zeros), (form.value, True)]))
    return None
