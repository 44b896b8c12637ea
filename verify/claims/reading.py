"""One claim under one model: the domain of its inputs, and its values at a point."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property, partial
from random import Random
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.logic.boolalg import Boolean

from ...errors import InputError, NotComputable
from ...symbolic.core.algebra import conjuncts, relation
from ...symbolic.core.domain import Condition, Domain, time_parameter
from ...symbolic.core.formula import names_in
from ...symbolic.core.quantities import Covariance
from ...symbolic.evaluation.evaluate import Evaluator, Point, real, whole
from ...symbolic.language.latex_tokens import is_latex
from ...symbolic.language.parser import parse_condition
from ...symbolic.language.plain import plain
from ...symbolic.language.quantities import QUERIES
from ...symbolic.models.equations import AMOUNT
from ..references import routes
from .constraints import is_linear, solved
from .derived_moments import query_at, with_derived_moments
from .expressions import Expressions, remembered
from .file_format import Claim, Paper
from .letters import ORDERS, Letter, fixed_letter, free_letter, plain_orders, whole_letters
from .namespace import cached_setting

# A defined parameter is worked out once to this many digits, beyond any that a test asks for.
_PARAMETER_DIGITS = 400


class Reading(Expressions):
    """A claim with its conditions solved, and a kind and a range for each of its letters.

    With no ``orders``, the use of p, d and q decides which of them are the model's orders.
    """

    def __init__(
        self,
        paper: Paper,
        claim: Claim,
        model: str | None,
        also: tuple[str, ...] = (),
        orders: frozenset[str] | None = None,
    ) -> None:
        super().__init__(paper, claim, model, also, orders or frozenset())
        # The equations of given that now hold by definition, and the letter that each defines.
        self.solved: dict[Boolean, str] = {}
        # Such a letter keeps its customary limits, as v > 0.
        self.customary: list[Boolean] = []
        if orders is None and self.names_model:
            self.orders = self._plain_orders()
        if re.search("(?<![<>!])=", claim.given or ""):
            self._define_by_given()

    def _define_by_given(self) -> None:
        """Turn the equations in ``given`` into definitions.

        No point that is drawn meets a condition such as v = 1/(1 + i), so it defines v.
        """
        with suppress(InputError):
            tests = conjuncts(parse_condition(self.plain(self.claim.given or ""), self.scope()))
            users, known, others = set(self.texts), {}, []
            for test in (test for test in tests if isinstance(test, sp.Eq)):
                name = test.lhs.name if test.lhs.is_Symbol and not test.rhs.has(test.lhs) else None
                if name and not is_linear(test.rhs) and name not in {*self.claim.at, *self.texts}:
                    self.texts[name], known[test.lhs] = ((), plain(test.rhs)), test.rhs
                elif len(test.free_symbols) > 1 and not names_in(test) & users:
                    others.append(test)
            real = self._real_letters() if others else {}
            for test in others:
                difference = test.lhs - test.rhs
                for _ in known:
                    difference = difference.xreplace(known)
                if found := solved(difference, set(real) - set(self.texts)):
                    letter, known[found[0]] = found
                    self.texts[letter.name] = ((), plain(known[letter]))
                    self.solved[test] = letter.name
                    self.customary += [limit.test for limit in real[letter.name].conditions]

    def _real_letters(self) -> dict[str, Letter]:
        """The free real letters, found by reading the claim with its equations unsolved."""
        trial, parts = copy.copy(self), []
        trial.read, trial.memory, trial.outputs = {}, {}, {}
        trial.figures, trial.derivations, trial.queries = [], [], {}
        for text in self.statements:
            with suppress(InputError):
                parts.append(trial.statement(trial.plain(text).lstrip("<>=!\u2264\u2265 ")))
        free = (
            (k, letter) for k, letter in trial.letters(*parts).items() if k not in self.claim.at
        )
        return {name: letter for name, letter in free if letter.parameter.kind == "real"}

    def _plain_orders(self) -> frozenset[str]:
        """Those of p, d and q that mean the model's orders, found by a trial reading."""
        candidates = set(ORDERS) - {*self.claim.at, *self.ranges.names, *self.texts}
        texts = [*self.statements, *(body for _, body in self.texts.values())]
        if not any(re.search(r"\b[pdq]\b", text) or is_latex(text) for text in texts):
            return frozenset()
        trial, parts = Reading(self.paper, self.claim, self.model_name, self.also, frozenset()), []
        for text in self.statements:
            # A text that cannot be read is reported when it is needed.
            with suppress(InputError):
                parts.append(trial.statement(trial.plain(text).lstrip("<>=!\u2264\u2265 ")))
        models = [
            self.model,
            *(cached_setting(m, self.start, self.claim.noise) for m in self.claim.model),
        ]
        present = {name for name in candidates if any(m.orders.get(name) for m in models)}
        uses, letters = trial.uses(*parts), trial.needed(*parts)
        orders = plain_orders(uses, candidates, present)
        terms = (t for part in parts for t in part.atoms(sp.Mul, sp.Pow, sp.Function))
        only_adds = all(term.is_Mul and term.as_coeff_Mul()[1].is_Symbol for term in terms)
        if only_adds and letters <= candidates and letters & present:
            orders = letters
        for name in sorted(uses.in_moment & present - orders):
            raise InputError(
                f"{name} is an order of the model; for a symbol of your own, "
                "give it a value or a domain, or use another letter"
            )
        return frozenset(orders)

    @cached_property
    def given(self) -> tuple[Boolean, ...]:
        if self.claim.given is None:
            return ()
        tests = conjuncts(self._define(parse_condition(self.plain(self.claim.given), self.scope())))
        return tuple(test for test in (*tests, *self.customary) if test not in self.solved)

    def _declared(self) -> Domain:
        """The symbols of the model and its derivations, and those that have a ``domain``."""
        domain = self.model.domain
        for derivation in self.derivations:
            own = [c for c in derivation.domain.conditions if c not in domain.conditions]
            domain = domain.extended(derivation.domain.parameters, own)
        for name in self.given_lists:
            size = replace(time_parameter(f"N_{name}"), low=1)
            entries = replace(AMOUNT, name=name, kind="array", length=size.name)
            domain = domain.extended([size, entries])
        taken = {*self.ranges.names, *self.defined_parameters}
        # Coefficients are drawn through their roots only if the user has set none of them.
        roots = () if taken & set(domain.autoregressive) else domain.autoregressive
        kept = tuple(p for p in domain.parameters if p.name not in taken)
        ranged = (p for p in self.ranges.parameters if p.name not in self.defined_parameters)
        domain = replace(domain, parameters=kept, autoregressive=roots)
        return domain.extended(ranged, self.ranges.conditions)

    @remembered
    def letters(self, *expressions: sp.Basic) -> dict[str, Letter]:
        """The inputs that are not the model's, and have no ``domain``."""
        given, at = self.given, self.claim.at
        names = (self.needed(*expressions, *given) | set(at)) - set(self._declared().names)
        defined = [sp.Symbol(name) for name in self.defined_in(*expressions, *given)]
        uses = self.uses(*expressions, *given, *defined)
        found = {name: fixed_letter(name, at[name], uses) for name in names & set(at)}
        if names - set(at):
            counts = {
                p.symbol
                for d in self.derivations
                for p in d.domain.parameters
                if p.kind == "integer"
            }
            in_periods = self.consults_model(*expressions) and not self.processes
            wholes = whole_letters(uses, given, in_periods)
            wholes.update(*(self._parameter_inputs(s.name) for s in counts & set(defined)))
            for name in names - set(at):
                found[name] = free_letter(
                    name, self.is_whole.get(name, name in wholes), uses, given
                )
        return dict(sorted(found.items()))

    @remembered
    def domain(self, *expressions: sp.Basic) -> Domain:
        """The ranges and conditions of all the inputs on which the expressions depend."""
        domain, letters = self._declared(), self.letters(*expressions).values()
        defined = set(self.defined_in(*expressions, *self.given))
        ranges = [
            Condition(relation(low, "<=", high), f"{p.name} must lie in its domain")
            for p in self.ranges.parameters
            for low, high in (
                (sp.Rational(repr(p.low)), p.symbol),
                (p.symbol, sp.Rational(repr(p.high))),
            )
            if p.name in defined
        ]
        # What the model asks of a parameter, it asks of the user's definition of it.
        conditions = (
            [
                replace(
                    c, definitions=(*self.formula(*map(sp.Symbol, own)).definitions, *c.definitions)
                )
                for c in (*domain.conditions, *ranges)
                if (own := c.names & self.defined_parameters) <= defined
            ]
            if self.defined_parameters
            else list(domain.conditions)
        )
        conditions += [condition for letter in letters for condition in letter.conditions]
        words = f"the claim is made for {self.claim.given}"
        conditions += [Condition(t, words, self.formula(t).definitions) for t in self.given]
        domain = replace(domain, conditions=tuple(conditions))
        return domain.extended(letter.parameter for letter in letters)

    def completed(self, point: Point) -> Point:
        """The point, with the value of each user-defined parameter that it determines."""
        found = dict(point)
        for name in sorted(self.defined_parameters - set(point)) if self.texts else ():
            if name not in self.read:
                continue
            if self._parameter_inputs(name) <= set(point):
                with mp.workdps(max(_PARAMETER_DIGITS, mp.mp.dps + 20)):
                    evaluator = Evaluator(point, self.read.values(), self._indexed(point))
                    value = mp.mpf(real(evaluator(sp.Symbol(name))))
                    if not mp.isfinite(value) or (value and abs(mp.mag(value)) > 10_000):
                        raise NotComputable(f"the definition of {name} has no usable value here")
                    counts = mp.isint(value) and abs(value) < 10_000
                    found[name] = (
                        whole(value) if counts else Fraction(*mp.libmp.to_rational(value._mpf_))
                    )
        return found

    def _indexed(self, point: Point) -> dict[str, Callable[..., Any]]:
        def sequence(name: str) -> Callable[[Any], Any]:
            seed = repr((name, sorted(point.items())))
            scale = Random(seed).choice((1024, 1024, -1024, 32, -32, 2**15))
            return lambda k: mp.mpf(Random(f"{seed}{int(k)}").randint(-999, 2999)) / scale

        found = {name: sequence(name) for name in self.indexed}
        if self.has_any_table:
            draw, last = found["q"], int(self.basis.omega) - 1

            def death_rate(age: Any) -> Any:
                odds = draw(whole(age)) ** 2
                return mp.mpf(1) if age >= last else odds / (odds + 4)

            found["q"] = cache(death_rate)
        return found

    def evaluator(
        self, point: Point, figures: Mapping[str, Any] | None = None, wanted: int = 0
    ) -> Evaluator:
        """An evaluator at the point and the working precision. Definitions hide built-in names.

        Integrals get only a few digits more than are ``wanted``, if that is given.
        """
        indexed, point = self._indexed(point), self.completed(point)
        own = routes.meanings(self.model, point) if self.has_model else {}
        if self.equation_model:
            own = with_derived_moments(self.equation_model, own)
        # The constant v of the textbooks may stand beside the random v(t).
        hidden = {name for name, (variables, _) in self.texts.items() if variables or name != "v"}
        meanings = {k: f for k, f in own.items() if k not in hidden} | indexed
        evaluator = Evaluator(point, self.read.values(), meanings, wanted=wanted)
        law = {"M": own["M"]} if self.model.has_open_shock_law else {}
        for name, formula in self.outputs.items():
            if self.output_inputs[name] <= set(point):
                evaluator.values[name] = Evaluator(point, formula.definitions, law)(formula.value)
        for name, (quantity, indices) in self.queries.items():
            assert self.equation_model
            value = partial(query_at, self.equation_model, quantity, evaluator, indices)
            evaluator.meanings[name] = value
        evaluator.values.update(figures or {})
        return evaluator

    @remembered
    def integrals(self, *expressions: sp.Basic) -> int:
        """How deeply integrals may nest in their values. The variance of one is a double one."""
        own = self.formula(*expressions)
        by_name = {d.name: d.body for d in own.definitions}
        by_name |= {name: quantity for name, (quantity, _) in self.queries.items()}

        def depth(node: sp.Basic, entered: frozenset[str], is_random: bool) -> int:
            name = getattr(node, "name", "")
            parts = (*node.args, by_name[name]) if name in by_name.keys() - entered else node.args
            inner = [depth(x, entered | {name}, is_random or node.func in QUERIES) for x in parts]
            if is_random and node.is_Pow and node.exp.is_Integer:
                return inner[0] * abs(int(node.exp))
            multiplies = node.func is Covariance or (is_random and node.is_Mul)
            return (sum if multiplies else max)([0, *inner]) + isinstance(node, sp.Integral)

        return depth(own.value, frozenset(), False)

    def for_cell(self, claim: Claim) -> Reading:
        """This reading, for a claim that differs only in its numbers."""
        found = copy.copy(self)
        found.claim = claim
        return found

    def altered(self, **changes: Any) -> Reading:
        """The reading of the claim with some keys changed. Its letters keep their meanings."""
        claim = self.claim.model_copy(update=changes)
        found = Reading(self.paper, claim, self.model_name, self.also, self.orders)
        found.is_whole = dict(self.is_whole)
        return found
