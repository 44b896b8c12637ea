"""The texts of one claim under one model: what their names mean, and their values at a point."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property, wraps
from random import Random
from typing import Any, TypeVar, cast

import mpmath as mp
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ...errors import InputError, NotComputable, shorten
from ...symbolic.core.algebra import conjuncts, relation
from ...symbolic.core.derivation import Derivation
from ...symbolic.core.domain import Condition, Domain
from ...symbolic.core.formula import Definition, Formula, names_in
from ...symbolic.core.quantities import Covariance, Expectation, v
from ...symbolic.derivations import catalogue, requests
from ...symbolic.evaluation.evaluate import Evaluator, Point, real, whole
from ...symbolic.evaluation.values import inputs
from ...symbolic.language.latex_input import from_latex
from ...symbolic.language.latex_tokens import GREEK, is_latex
from ...symbolic.language.parser import Function, Scope, parse, parse_condition, parse_expression
from ...symbolic.language.plain import plain
from ...symbolic.language.ranges import read_ranges
from ..references import routes
from ..steps.obligations import confirm
from .constraints import is_linear, solved
from .file_format import Claim, Paper
from .letter_uses import Uses, uses_in
from .letters import ORDERS, SHOCKS, Letter, fixed_letter, free_letter, plain_orders, whole_letters

# The quantities that the model's own definition gives, with their numbers of arguments and how
# the names of the parameters that they depend on begin.
_COEFFICIENTS, _SPREAD, _ALL = "phi|theta", "phi|theta|sigma", ""
BUILT_IN = {
    **dict.fromkeys(("phi", "theta", "psi", "zeta"), (1, _COEFFICIENTS)),
    **dict.fromkeys(("forecast", "mean"), (1, "phi|theta|mu|y|eps")),
    **dict.fromkeys(("variance", "autocovariance"), (1, _SPREAD)),
    "covariance": (2, _SPREAD),
    **dict.fromkeys(("beta_root", "alpha_root"), (1, "gamma|sigma2|w")),
    "shock_variance": (1, "delta|eps0"),
    "M": (1, "sigma|shape|delta"),
    **dict.fromkeys(("eps", "y", "X", "Y"), (1, _ALL)),
}
_PATH = {"eps", "y", "X", "Y"}
_HEAD = re.compile(r"([A-Za-z]\w*)(?:\(([A-Za-z]\w*(?:,[A-Za-z]\w*)*)\))?", re.ASCII)
_LETTER = re.compile(r"[A-Za-z][0-9]?")
_GREEK_LETTER = re.compile(rf"(?!phi|theta|sigma|pi)(?i:{GREEK.pattern})[0-9]?")
_MOMENT = re.compile(r"(?<![A-Za-z])(E|[Vv]ar|[Cc]ov)(?![A-Za-z])")
# Nobody states a range for Euler's number.
_RANGE_OF_E = re.compile(
    r"(^|,|\band)[ $]*(e *([<>]=?|\\[lg]eq?) *-?[0-9.]+|-?[0-9.]+ *([<>]=?|\\[lg]eq?) *e)"
    r"[ $]*($|,|and\b|[<>]|\\[lg]e)"
)
# A defined parameter is worked out once to this many digits, beyond any that a test asks for.
_PARAMETER_DIGITS = 400
_Method = TypeVar("_Method", bound=Callable[..., Any])
_setting = cache(requests.setting)


@cache
def _derived(
    what: str, model: str | None, start: str | None, noise: str, order: int | None
) -> Derivation:
    return confirm(requests.derive(what, model, start, noise, None, order))


def _remembered(method: _Method) -> _Method:
    """For what follows from a claim's texts and the names of its inputs, but not their values."""

    @wraps(method)
    def recalled(reading: Reading, *arguments: Hashable) -> Any:
        state = len(reading.derivations), *reading.is_whole.items()
        if (key := (method.__name__, arguments, state)) not in reading.memory:
            reading.memory[key] = method(reading, *arguments)
        return reading.memory[key]

    return cast(_Method, recalled)


class Reading:
    """``figures`` lists the names that stand for results of a study, as they are met.

    ``also`` has further texts whose letters mean the same, such as the other steps of a chain.
    ``orders`` says which of p, d and q are the model's, and ``is_whole`` overrules a letter's kind.
    """

    def __init__(
        self,
        paper: Paper,
        claim: Claim,
        model: str | None,
        also: tuple[str, ...] = (),
        orders: frozenset[str] | None = None,
    ) -> None:
        self.paper, self.claim, self.model_name, self.also = paper, claim, model, also
        named = [n for n in catalogue.DERIVATIONS if n in f"{claim.quantity} {claim.printed}"]
        entry = catalogue.DERIVATIONS[named[0]] if named else None
        self.start = claim.start or (entry.start if entry else None)
        self.model = _setting(model or (entry.model if entry else "iid"), self.start, claim.noise)
        self.has_model = bool(model or entry or not claim.study)
        self.outputs: dict[str, Formula] = {}
        self.derivations: list[Derivation] = []
        self.output_inputs: dict[str, set[str]] = {}
        self.figures: list[str] = []
        self.texts: dict[str, tuple[tuple[str, ...], str]] = {}
        for head, body in {**paper.definitions, **claim.where}.items():
            found = _HEAD.fullmatch("".join(head.split()))
            if not found:
                raise InputError(f"'{shorten(head)}' cannot be defined; write a name, or f(x)")
            self.texts[found[1]] = (tuple(found[2].split(",")) if found[2] else (), body)
        self.read: dict[str, Definition] = {}
        self.read_as: dict[str, str] = {}
        self.ranges = read_ranges(claim.domain)
        self.is_whole: dict[str, bool] = {}
        self.memory: dict[Hashable, Any] = {}
        # The equations of given that now hold by definition, and the letter that each defines.
        self.solved: dict[Boolean, str] = {}
        # Such a letter keeps its customary limits, as v > 0.
        self.customary: list[Boolean] = []
        # With no model in play, v and the Greek letters are free for the user's own use.
        self.is_algebra = not (model or entry or claim.study) and not any(
            map(_MOMENT.search, [*self.statements, *(body for _, body in self.texts.values())])
        )
        self.orders = orders or frozenset()
        if orders is None and (model or entry):
            self.orders = self._plain_orders()
        if re.search("(?<![<>!])=", claim.given or ""):
            self._define_by_given()

    def _define_by_given(self) -> None:
        """No point that is drawn meets a condition such as v = 1/(1 + i), so it defines v."""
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
        trial.figures, trial.derivations = [], []
        for text in self.statements:
            with suppress(InputError):
                parts.append(trial.statement(trial.plain(text).lstrip("<>=!\u2264\u2265 ")))
        free = (
            (k, letter) for k, letter in trial.letters(*parts).items() if k not in self.claim.at
        )
        return {name: letter for name, letter in free if letter.parameter.kind == "real"}

    @property
    def statements(self) -> list[str]:
        claim = self.claim
        causes = (text for cause in claim.cause for text in (cause.quantity, cause.printed))
        texts = (claim.quantity, claim.printed, claim.restored, claim.given, claim.via, *causes)
        return [text for text in (*texts, *self.also) if text]

    def _plain_orders(self) -> frozenset[str]:
        """Found by reading the claim once with p, d and q as letters like any other."""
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
            *(_setting(m, self.start, self.claim.noise) for m in self.claim.model),
        ]
        present = {name for name in candidates if any(getattr(model, name) for model in models)}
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

    def scope(self, local: tuple[str, ...] = ()) -> Scope:
        values: dict[str, sp.Expr] = {}
        arity = dict.fromkeys(self.claim.indexed, 1)
        if self.has_model:
            values = {name: sp.Symbol(name) for name in self.model.domain.names}
            values |= {name: sp.Integer(self.model.orders.get(name, 0)) for name in self.orders}
            arity = {name: count for name, (count, _) in BUILT_IN.items()} | arity
        values |= {"v": sp.Symbol("v")} if self.is_algebra else {}
        values |= {"e": sp.Symbol("e")} if _RANGE_OF_E.search(self.claim.given or "") else {}
        arity |= dict.fromkeys(self.lists, 1)
        arity |= {f"{study}.cashflow": 1 for study in self.paper.studies}
        own = (name for derivation in self.derivations for name in derivation.domain.names)
        values |= {name: sp.Symbol(name) for name in own}
        for name, (variables, _) in self.texts.items():
            if variables:
                arity[name] = len(variables)
            else:
                values[name] = sp.Symbol(name)
        values |= {name: sp.Symbol(name) for name in (*self.claim.at, *self.ranges.names, *local)}
        functions: dict[str, Function] = {k: (n, sp.Function(k)) for k, n in arity.items()}
        functions = {"v": (1, v), **functions}
        return Scope(values, functions, self._other, tuple(catalogue.DERIVATIONS), open_cases=True)

    def plain(self, text: str, local: tuple[str, ...] = ()) -> str:
        """In the parser's notation. ``read_as`` keeps what was made of any LaTeX."""
        if not is_latex(text):
            return text
        if text not in self.read_as:
            self.read_as[text] = from_latex(text, self.scope(local))
        return self.read_as[text]

    def head(self, name: str) -> str:
        variables = self.texts[name][0]
        return f"{name}({', '.join(variables)})" if variables else name

    @property
    def lists(self) -> set[str]:
        """The lists that the derivations met so far take, read as ``q(0)``, ``q(1)``, ..."""
        domains = [self.model.domain, *(derivation.domain for derivation in self.derivations)]
        return {p.name for domain in domains for p in domain.parameters if p.kind == "array"}

    def _other(self, name: str) -> sp.Expr | None:
        if name.partition(".")[0] in catalogue.DERIVATIONS:
            return self._output(name)
        if self.has_model and (_LETTER.fullmatch(name) or name in SHOCKS):
            return None if re.fullmatch(r"[vEM]|y[0-9]", name) else sp.Symbol(name)
        if _GREEK_LETTER.fullmatch(name):
            bodies = " ".join(self.texts[own][1] for own in self.defined_parameters)
            if self.is_algebra or re.search(rf"\b{name}\b", bodies):
                return sp.Symbol(name)
        if self.claim.study or name.partition(".")[0] in self.paper.studies:
            self.figures.append(name)
            return sp.Symbol(name)
        if re.fullmatch("(phi|theta)[0-9]{1,3}", name):
            raise InputError(
                f"unknown name '{name}': the model {self.model.name} has only "
                f"{', '.join(self.model.domain.names)}; name a model that has it"
            )
        return None

    def _output(self, name: str) -> sp.Symbol:
        claim = self.claim
        what, _, wanted = name.partition(".")
        whole = _derived(what, self.model_name, self.start, claim.noise, claim.order)
        outputs = requests.only(whole, wanted).outputs if wanted else whole.outputs
        if len(outputs) > 1:
            raise InputError(
                f"{what} has several results; name one, as in {what}.{outputs[0].name}"
            )
        self.outputs[name] = outputs[0].formula
        self.output_inputs[name] = inputs(outputs, whole.domain, open_functions=True)
        self.derivations.append(whole)
        return sp.Symbol(name)

    def _define(self, expr: sp.Basic) -> sp.Basic:
        for name in sorted(names_in(expr) & set(self.texts) - set(self.read) - set(self.claim.at)):
            variables, text = self.texts[name]
            head = sp.Function(name)(*sp.symbols(variables)) if variables else sp.Symbol(name)
            self.read[name] = Definition(
                head, parse_expression(self.plain(text, variables), self.scope(variables))
            )
            self._define(self.read[name].body)
            for own in set(variables) & self._model_inputs(self.read[name].body):
                raise InputError(
                    f"{self.head(name)} cannot set the model's {own}; define {own} itself, "
                    "or give it a value in at"
                )
        return expr

    @property
    def parameters(self) -> set[str]:
        """The symbols of the model, and of the derivations met so far."""
        domains = [self.model.domain] * self.has_model + [d.domain for d in self.derivations]
        return {name for domain in domains for name in domain.names}.union(SHOCKS * self.has_model)

    @property
    def defined_parameters(self) -> set[str]:
        constants = {name for name, (variables, _) in self.texts.items() if not variables}
        return self.parameters & constants - self.lists - set(self.claim.at)

    def refuse_clashes(self) -> None:
        for name in sorted(self.parameters & set(self.claim.at) & set(self.texts)):
            if not self.texts[name][0]:
                raise InputError(f"{name} has both a definition and a value in at; keep one")

    def _parameter_inputs(self, name: str) -> set[str]:
        symbol = self._define(sp.Symbol(name))
        bodies = [d.body for d in self.formula(symbol).definitions]
        if self.consults_model(symbol) or any(name in names_in(body) for body in bodies):
            raise InputError(f"the model's {name} is defined by way of itself or of the model")
        return {s.name for s in self.formula(symbol).symbols}

    def _has_moments(self, head: sp.Expr) -> bool:
        return any(d.body.has(Expectation, Covariance) for d in self.formula(head).definitions)

    def _checked(self, expr: sp.Basic) -> sp.Basic:
        """Only v is random inside a moment, and it is nothing outside one."""
        seen: set[tuple[str, bool]] = set()

        def visit(node: sp.Basic, inside: bool) -> None:
            name = getattr(node, "name", "")
            if isinstance(node, v) and not inside:
                raise InputError("v(...) is random; use it inside E, Var or Cov")
            if name in self.read and (name, inside) not in seen:
                seen.add((name, inside))
                visit(self.read[name].body, inside)
            elif inside and node.args and name in _PATH - {*self.read, *self.claim.indexed}:
                raise InputError(
                    f"a moment of {name}(...) is not computed; use v(t), or mean(t), variance(t), "
                    "forecast(t) and autocovariance(h)"
                )
            averages = name in self.read and self._has_moments(self.read[name].head)
            for argument in node.args:
                visit(argument, inside or averages or isinstance(node, Expectation | Covariance))

        visit(expr, False)
        self.uses(expr)
        for name in self.defined_in(expr):
            self._parameter_inputs(name)
        if self.claim.study and not self.has_model and expr.has(Expectation, Covariance):
            raise InputError("a moment takes its interest from model and at, and not from a study")
        return expr

    @_remembered
    def expression(self, text: str, local: tuple[str, ...] = ()) -> sp.Expr:
        return self._checked(
            self._define(parse_expression(self.plain(text, local), self.scope(local)))
        )

    def statement(self, text: str) -> sp.Expr | Boolean:
        return self._checked(self._define(parse(self.plain(text), self.scope())))

    @cached_property
    def given(self) -> tuple[Boolean, ...]:
        if self.claim.given is None:
            return ()
        tests = conjuncts(self._define(parse_condition(self.plain(self.claim.given), self.scope())))
        return tuple(test for test in (*tests, *self.customary) if test not in self.solved)

    def formula(self, *expressions: sp.Basic) -> Formula:
        return Formula.of(sp.Tuple(*expressions), self.read.values())

    def bodies(self, *expressions: sp.Basic) -> sp.Tuple:
        formula = self.formula(*expressions)
        return sp.Tuple(formula.value, *(d.body for d in formula.definitions))

    def _called(self, bodies: sp.Tuple) -> set[str]:
        """The functions that are not the claim's own."""
        return {c.name for c in bodies.atoms(AppliedUndef)} - {*self.texts, *self.claim.indexed}

    @_remembered
    def consults_model(self, *expressions: sp.Basic) -> bool:
        """Whether anything in them is computed from a model or a study, and not by arithmetic."""
        bodies = self.bodies(*expressions)
        called = self._called(bodies) - {"phi", "theta", "besseli", *self.lists}
        named = names_in(bodies) & {*self.outputs, *self.figures}
        return bool(called or named or bodies.has(Expectation, Covariance))

    @property
    def sequences(self) -> frozenset[str]:
        """The functions whose arguments are whole numbers."""
        flows = (f"{study}.cashflow" for study in self.paper.studies)
        names = {*BUILT_IN, *self.lists, *flows} - {"M", *self.texts}
        return frozenset(names | set(self.claim.indexed))

    def uses(self, *expressions: sp.Basic) -> Uses:
        return uses_in(self.formula(*expressions), self.sequences)

    def _model_inputs(self, *expressions: sp.Basic) -> set[str]:
        bodies = self.bodies(*expressions)
        called = self._called(bodies)
        moments = bodies.atoms(Expectation, Covariance)
        starts = [*(BUILT_IN[name][1] for name in called & set(BUILT_IN)), *[_ALL] * bool(moments)]
        seen = max((int(moment.args[-1]) for moment in moments), default=0)
        own = {name for name in self.model.domain.names if any(re.match(s, name) for s in starts)}
        return own | {f"eps{k + 1}" for k in range(seen)}

    def _inputs(self, *expressions: sp.Basic) -> set[str]:
        free = {symbol.name for symbol in self.formula(*expressions).symbols}
        for name in free & set(self.outputs):
            free |= self.output_inputs[name]
        return (free | self._model_inputs(*expressions)) - set(self.outputs) - set(self.figures)

    @_remembered
    def defined_in(self, *expressions: sp.Basic) -> list[str]:
        """The parameters that the expressions take from the user's definitions."""
        if not (defined := self.defined_parameters):
            return []
        return sorted(defined & (self._inputs(*expressions) | names_in(self.bodies(*expressions))))

    @_remembered
    def needed(self, *expressions: sp.Basic) -> set[str]:
        """The inputs on which the expressions depend."""
        defined = self.defined_in(*expressions)
        inputs = self._inputs(*expressions) - set(defined)
        return inputs.union(*map(self._parameter_inputs, defined))

    def _declared(self) -> Domain:
        """The symbols of the model and its derivations, and those that have a ``domain``."""
        domain = self.model.domain
        for derivation in self.derivations:
            own = [c for c in derivation.domain.conditions if c not in domain.conditions]
            domain = domain.extended(derivation.domain.parameters, own)
        taken = {*self.ranges.names, *self.defined_parameters}
        # Coefficients are drawn through their roots only if the user has set none of them.
        roots = () if taken & set(domain.autoregressive) else domain.autoregressive
        kept = tuple(p for p in domain.parameters if p.name not in taken)
        ranged = (p for p in self.ranges.parameters if p.name not in self.defined_parameters)
        domain = replace(domain, parameters=kept, autoregressive=roots)
        return domain.extended(ranged, self.ranges.conditions)

    @_remembered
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
            wholes = whole_letters(uses, given, self.consults_model(*expressions))
            wholes.update(*(self._parameter_inputs(s.name) for s in counts & set(defined)))
            for name in names - set(at):
                found[name] = free_letter(
                    name, self.is_whole.get(name, name in wholes), uses, given
                )
        return dict(sorted(found.items()))

    @_remembered
    def domain(self, *expressions: sp.Basic) -> Domain:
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
        """With the value of each parameter that the user has defined, where the point gives one."""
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

        return {name: sequence(name) for name in self.claim.indexed}

    def evaluator(self, point: Point, figures: Mapping[str, Any] | None = None) -> Evaluator:
        """At the working precision. A definition in the file hides a built-in of its name."""
        indexed, point = self._indexed(point), self.completed(point)
        own = routes.meanings(self.model, point) if self.has_model else {}
        # The constant v of the textbooks may stand beside the random v(t).
        hidden = {name for name, (variables, _) in self.texts.items() if variables or name != "v"}
        meanings = {k: f for k, f in own.items() if k not in hidden} | indexed
        evaluator = Evaluator(point, self.read.values(), meanings)
        law = {"M": own["M"]} if self.model.has_open_shock_law else {}
        for name, formula in self.outputs.items():
            if self.output_inputs[name] <= set(point):
                evaluator.values[name] = Evaluator(point, formula.definitions, law)(formula.value)
        evaluator.values.update(figures or {})
        return evaluator

    def for_cell(self, claim: Claim) -> Reading:
        """For a claim that differs only in its numbers, so that nothing need be read again."""
        found = copy.copy(self)
        found.claim = claim
        return found

    def altered(self, **changes: Any) -> Reading:
        """Its letters keep their meanings."""
        claim = self.claim.model_copy(update=changes)
        found = Reading(self.paper, claim, self.model_name, self.also, self.orders)
        found.is_whole = dict(self.is_whole)
        return found
