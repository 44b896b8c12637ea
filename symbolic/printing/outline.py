"""A derivation as a textbook orders it: a proposition, and a proof in passages."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import filterfalse, groupby
from operator import itemgetter

import sympy as sp
from sympy.logic.boolalg import Boolean

from ..core.algebra import Case, cases, relation, substitute
from ..core.derivation import Derivation, Step
from ..core.formula import names_in
from .by_hand import by_hand

# Words that only bring in a name, and words that go on from the step before.
_NAMING = re.compile(r"(Write|and)(, from .*| it so\.)?")
_GOING_ON = ("and", "In the same way,")
_MEANINGS = {
    "v": "v(t) is the value now of 1 that is due at time t.",
    "annuity": "annuity(n) is the present value of 1 at each of the times 1 to n.",
    "annuity_due": "annuity_due(n) is the present value of 1 at each of the times 0 to n - 1.",
    "accumulation": "accumulation(n) is the value at time n of 1 at each of the times 1 to n.",
    "accumulation_due": "accumulation_due(n) is the value at time n of 1 at each of the times 0 to "
    "n - 1.",
    "death1": "death1(n) is the chance of dying between the times n and n + 1.",
    "normal_cdf": "Phi(z) is the standard normal distribution function.",
}
# By what a model's statements say.
_LAWS = {
    r"~ *Moments": "Moments stands for any law with that mean and standard deviation, and skewness "
    "and kurtosis if they are given.",
    r"~ *Normal": "The second parameter of a normal law is its standard deviation.",
    r"LogNormal\(mean": "The logarithm of a lognormal draw has the variance log(1 + sd^2/mean^2), "
    "and the mean log(mean) less half of that.",
    r"~ *Lifetime": "A lifetime counts the whole years that a life aged x will live. Its list has "
    "the death rates of N years, and whoever reaches the last year dies in it.",
    r"\bdW": "W is a Brownian motion.",
}
OF_THE_FORCE = {"mean", "variance", "covariance"}


@dataclass(frozen=True)
class Line:
    """One equation. It ``continues`` the line before if it has the same left side."""

    left: sp.Expr
    right: sp.Expr
    conditions: tuple[Boolean, ...] = ()
    step: Step | None = None
    continues: bool = False


@dataclass
class Passage:
    """Words, and the lines that they justify. It may argue ``like`` some earlier passages."""

    reasons: list[str]
    lines: list[Line]
    like: list[int] = field(default_factory=list)

    @property
    def words(self) -> str:
        return " ".join(self.reasons)


def _usual_first(right: sp.Piecewise, left: sp.Expr) -> list[Case]:
    """Of two cases, the general one before that in which parameters coincide."""
    (special, test), *others = found = [pair.args for pair in right.args]
    parts = sp.Or.make_args(test)
    is_start = left.is_Function and len(left.args) == 1 and test.has(*left.args)
    if is_start or [x[1] for x in others] != [sp.true] or any(x.func != sp.Eq for x in parts):
        return found
    return [(others[0][0], sp.And(*(x.negated for x in parts))), (special, sp.true)]


def _flat(right: sp.Expr, left: sp.Expr) -> Iterator[Case]:
    """Cases within cases, as one list."""
    if not isinstance(right, sp.Piecewise):
        yield right, sp.true
        return
    for value, test in _usual_first(right, left):
        is_whole = isinstance(value, sp.Piecewise) and value.args[-1].cond is sp.true
        inner = _flat(value, left) if is_whole else [(value, sp.true)]
        yield from ((x, sp.And(test, own)) for x, own in inner)


def _line(left: sp.Expr, right: sp.Expr, step: Step | None = None) -> Line:
    right = cases(_flat(right, left)) if isinstance(right, sp.Piecewise) else right
    return Line(by_hand(left), by_hand(right), step.conditions if step else (), step)


def results(derivation: Derivation) -> list[Line]:
    """A result that is only the name of a recurrence is shown by that recurrence alone."""
    pairs = ((output.left, output.formula.value) for output in derivation.outputs)
    return [_line(left, right) for left, right in pairs if left != right]


def definitions(derivation: Derivation) -> list[Line]:
    """Those that the results need."""
    needed = {d.name: d for output in derivation.outputs for d in output.formula.definitions}
    assumed = {(own.left, own.right) for own in derivation.assumptions}
    return [_line(d.head, d.body) for d in needed.values() if (d.head, d.body) not in assumed]


def laws(derivation: Derivation) -> list[str]:
    """What the laws in a model's statements are."""
    model = " ".join(x.words for x in derivation.assumptions if x.words.startswith("The model"))
    return [words for pattern, words in _LAWS.items() if re.search(pattern, model)]


def meanings(derivation: Derivation) -> list[str]:
    """What the symbols of the results stand for, where no assumption says."""
    assumed = " ".join(own.words for own in derivation.assumptions)
    sides = [x for own in derivation.assumptions for x in (own.left, own.right) if x is not None]
    lines = (*results(derivation), *definitions(derivation))
    whole = sp.Tuple(*sides, *(x for own in lines for x in (own.left, own.right)))
    names = {call.func.__name__ for call in whole.atoms(sp.Function)}
    found = [_MEANINGS[k] for k in _MEANINGS if k in names and f"{k}(t) =" not in assumed]
    force = "X(n) is the accumulated force: the sum of the forces of the periods 1 to n."
    return found + [force] * bool(names & OF_THE_FORCE) if derivation.setting else []


def _general_case(step: Step, before: Step | None) -> Line:
    """Without a special case that the step before has just given."""
    line = _line(step.left, step.right, step)
    if not (before and before.left == step.left and isinstance(step.right, sp.Piecewise)):
        return line
    (special, test), *others = (pair.args for pair in step.right.args)
    if special != before.right or len(others) != 1:
        return line
    otherwise = (own.negated for own in sp.Or.make_args(test))
    return replace(
        line, right=_line(step.left, others[0][0]).right, conditions=(*step.conditions, *otherwise)
    )


def _in_rates(test: Boolean, rates: dict[sp.Expr, sp.Expr]) -> Boolean:
    """That two rates differ, by their names."""
    if not isinstance(test, sp.Ne):
        return test
    return relation(rates.get(test.lhs, test.lhs), "!=", rates.get(test.rhs, test.rhs))


def _needed(line: Line, waiting: list[Line]) -> Iterator[Line]:
    """Take out the names that the line uses, each after those that it uses itself."""
    used = names_in(sp.Tuple(line.left, line.right, *line.conditions))
    for own in [x for x in waiting if x.left.name in used]:
        if own in waiting:
            waiting.remove(own)
            yield from (*_needed(own, waiting), own)


def _is_naming(step: Step) -> bool:
    return step.obligation == "none" and bool(_NAMING.fullmatch(step.reason))


def _names(derivation: Derivation) -> Iterator[Line]:
    """Those that only the proof needs."""
    stated = {line.left for line in definitions(derivation)}
    for step in filter(_is_naming, derivation.steps):
        line = _line(step.left, step.right, step)
        is_sequence = ", from " in step.reason and not isinstance(step.right, sp.Piecewise)
        if line.left not in stated:
            yield replace(line, right=_from_zero(line)) if is_sequence else line


def _arguments(derivation: Derivation) -> Iterator[tuple[str, Line]]:
    """The other steps, without any that repeats the one before."""
    bodies = {d.head: d.body for d in derivation.definitions if re.fullmatch("r[0-9]+", d.name)}
    rates = {reduce(substitute, [bodies] * 3, body): name for name, body in bodies.items()}
    before, reason = None, ""
    for step in filterfalse(_is_naming, derivation.steps):
        line = _general_case(step, before)
        conditions = tuple(_in_rates(test, rates) for test in line.conditions)
        reason = reason if step.reason in _GOING_ON else step.reason
        if not before or (before.left, before.right) != (step.left, step.right):
            yield reason, replace(line, conditions=conditions)
        before = step


def _lines(derivation: Derivation) -> Iterator[tuple[str, Line]]:
    """A name comes just before the argument that first uses it."""
    waiting = list(_names(derivation))
    for reason, run in groupby(_arguments(derivation), itemgetter(0)):
        lines = [line for _, line in run]
        yield from (("Write", name) for line in lines for name in _needed(line, waiting))
        yield from ((reason, line) for line in lines)
    yield from (("Write", name) for name in waiting)


def _from_zero(line: Line) -> sp.Expr:
    start = (0, sp.Eq(line.left.args[0], 0, evaluate=False))
    return sp.Piecewise(start, (line.right, True), evaluate=False)


def proof(derivation: Derivation, verbatim: bool = False) -> list[Passage]:
    """Steps with one left side form a chain, and an argument is given once. A user's own steps
    are kept ``verbatim``, each with its words."""
    if verbatim:
        before = (None, *(step.right for step in derivation.steps))
        return [
            Passage([x.reason], [Line(x.left, x.right, x.conditions, x, x.left == last)])
            for x, last in zip(derivation.steps, before, strict=False)
        ]
    found: list[Passage] = []
    told: dict[str, int] = {}
    for reason, line in _lines(derivation):
        last = found[-1] if found else None
        line = replace(line, continues=bool(last and last.lines[-1].left == line.left))
        is_repeated = reason in told and reason != "Write"
        if last and [reason] == last.reasons[-1:]:
            last.lines.append(line)
        elif last and line.continues and (is_repeated or not last.like):
            last.reasons += [reason] * (not last.like and reason not in last.reasons)
            last.lines.append(line)
            told.setdefault(reason, len(found) - 1)
        elif last and is_repeated:
            if not last.like:
                found.append(last := Passage([], []))
                line = replace(line, continues=False)
            last.like += [told[reason]] * (told[reason] not in last.like)
            last.lines.append(line)
        else:
            found.append(Passage([reason], [replace(line, continues=False)]))
            told[reason] = len(found) - 1
    return found
