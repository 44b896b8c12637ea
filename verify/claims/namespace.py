"""What each name in a claim stands for: an input, a definition, a derived result or a figure."""

from __future__ import annotations

import re
from functools import cache, lru_cache
from typing import cast

import sympy as sp

from ...errors import InputError, shorten
from ...symbolic.core.derivation import Derivation
from ...symbolic.core.formula import Formula
from ...symbolic.core.quantities import v
from ...symbolic.derivations import catalogue, requests
from ...symbolic.evaluation.values import inputs
from ...symbolic.language import quantities
from ...symbolic.language.actuarial import Basis
from ...symbolic.language.latex_input import from_latex
from ...symbolic.language.latex_tokens import GREEK, is_latex
from ...symbolic.language.parser import Function, Scope
from ...symbolic.language.plain import plain
from ...symbolic.language.quantities import ANNUITIES, INFINITY
from ...symbolic.language.ranges import read_ranges
from ...symbolic.models.arima import Arima
from ...symbolic.models.equations import EquationModel
from ..steps.obligations import confirm
from .file_format import Claim, Paper
from .letters import SHOCKS
from .notation import OLDEST_TRIED, kinds_in, life_basis, standard_letters

# The quantities that the model's own definition gives, with their numbers of arguments and how
# the names of the parameters that they depend on begin.
_COEFFICIENTS, _SPREAD, ALL_PARAMETERS = "phi|theta", "phi|theta|sigma", ""
BUILT_IN = {
    **dict.fromkeys(("phi", "theta", "psi", "zeta"), (1, _COEFFICIENTS)),
    **dict.fromkeys(("forecast", "mean"), (1, "phi|theta|mu|y|eps")),
    **dict.fromkeys(("variance", "autocovariance"), (1, _SPREAD)),
    "covariance": (2, _SPREAD),
    **dict.fromkeys(("beta_root", "alpha_root"), (1, "gamma|sigma2|w")),
    "shock_variance": (1, "delta|eps0"),
    "M": (1, "sigma|shape|delta"),
    **dict.fromkeys(("eps", "y", "X", "Y"), (1, ALL_PARAMETERS)),
}
_HEAD = re.compile(r"([A-Za-z]\w*)(?:\(([A-Za-z]\w*(?:,[A-Za-z]\w*)*)\))?", re.ASCII)
_LETTER = re.compile(r"[A-Za-z][0-9]?")
_GREEK_LETTER = re.compile(rf"(?!phi|theta|sigma|pi)(?i:{GREEK.pattern})[0-9]?")
# An E with an age is a pure endowment.
_MOMENT = re.compile(
    r"(?<![A-Za-z])(E(?!\}?_\{?(x|[0-9]{2}))|[Vv]ar|[Cc]ov)(?![A-Za-z])|\\mathbb *\{?V"
)
# Nobody states a range for Euler's number.
_RANGE_OF_E = re.compile(
    r"(^|,|\band)[ $]*(e *([<>]=?|\\[lg]eq?) *-?[0-9.]+|-?[0-9.]+ *([<>]=?|\\[lg]eq?) *e)"
    r"[ $]*($|,|and\b|[<>]|\\[lg]e)"
)
# Under an ARIMA model these need its equations: a moment of y or eps, a long sum, and in LaTeX
# a limit or a probability.
_OF_PATHS = re.compile(r"\b(?:E|Var|Cov) *\[[^\]]*\b(y|eps) *\(")
_OF_EXTREMES = re.compile(r"\b(?:E|Var|Cov) *\[[^\]]*\b(max|min) *\((?:[^()]|\([^()]*\))*?\bv *\(")
_SPREAD_OF_SUM, _LONGEST_EXPANDED = re.compile(r"\b(?:Var|Cov) *\[[^\]]*\bsum *\("), 30
_BEYOND_IN_LATEX = re.compile(
    r"\\(lim|Pr|partial)(?![a-z])|\{(SD|Skew|Kurt|Corr|Pr|Prob)\}|\\mathbb *\{?P"
    r"|(?<![A-Za-z])P\}? *(\\left)?(\[|(\(|\\\{)[^=]*([<>]|\\[lg]e))"
    r"|E\}? *(\\left)?\[ *(\\(max|min)|[^\]]*\) *[_^]\{?\+)"
)
_INTEGRAL = re.compile(r"\bintegral *\(|\\int(?![a-z])")
_ENDLESS = re.compile(r"\\infty|\u221e|\boo\b")
cached_setting = cache(requests.setting)


# A search for slips reads the same definitions thousands of times.
@lru_cache(maxsize=2**10)
def _has_moment(text: str) -> bool:
    return bool(_MOMENT.search(text))


@lru_cache(maxsize=2**10)
def _may_be_endless(text: str) -> bool:
    return bool(_INTEGRAL.search(text) or _ENDLESS.search(text))


@cache
def _derived(
    what: str, model: str | None, start: str | None, noise: str, order: int | None
) -> Derivation:
    return confirm(requests.derive(what, model, start, noise, None, order))


class Namespace:
    """The names that one claim may use under one model.

    ``texts`` has the user's definitions. ``outputs`` and ``figures`` collect the derived results
    and the figures of studies as the parser meets them. ``also`` has further texts whose letters
    mean the same, such as the other steps of a chain. ``orders`` are those of p, d and q that
    stand for the model's orders.
    """

    def __init__(
        self,
        paper: Paper,
        claim: Claim,
        model: str | None,
        also: tuple[str, ...],
        orders: frozenset[str],
    ) -> None:
        self.paper, self.claim, self.model_name, self.also = paper, claim, model, also
        named = [n for n in catalogue.DERIVATIONS if n in f"{claim.quantity} {claim.printed}"]
        entry = catalogue.DERIVATIONS[named[0]] if named else None
        self.start = claim.start or (entry.start if entry else None)
        self.model = cached_setting(
            model or (entry.model if entry else "iid"), self.start, claim.noise
        )
        self.names_model = bool(model or entry)
        self.has_model = self.names_model or not claim.study
        self.outputs: dict[str, Formula] = {}
        # What is derived as a whole, by its name, with the indices of the sums around it.
        self.queries: dict[str, tuple[sp.Expr, list[str]]] = {}
        self.derivations: list[Derivation] = []
        self.output_inputs: dict[str, set[str]] = {}
        self.figures: list[str] = []
        self.texts: dict[str, tuple[tuple[str, ...], str]] = {}
        for head, body in {**paper.definitions, **claim.where}.items():
            found = _HEAD.fullmatch("".join(head.split()))
            if not found:
                raise InputError(f"'{shorten(head)}' cannot be defined; write a name, or f(x)")
            self.texts[found[1]] = (tuple(found[2].split(",")) if found[2] else (), body)
        self.symbols = kinds_in(self.all_texts, {*self.texts, *claim.indexed})
        self.has_moments = any(map(_has_moment, self.all_texts))
        self.may_be_endless = any(map(_may_be_endless, self.all_texts))
        self.equation_model = self._as_equations()
        self.model = self.equation_model or self.model
        constants = self.equation_model.equations.constants if self.equation_model else {}
        for symbol, value in constants.items():
            if symbol.name in {*self.texts, *claim.at}:
                raise InputError(f"the model defines {symbol}, so the claim may not")
            self.texts[symbol.name] = ((), plain(value))
        # The index of each list's first entry. Those of a model's text begin with period 1.
        listed = self.equation_model.equations.lists if self.equation_model else ()
        self.first_entries: dict[str, sp.Expr] = dict.fromkeys(listed, sp.S.One)
        self.read_as: dict[str, str] = {}
        self.ranges = read_ranges(claim.domain)
        # With no model in play, v and the Greek letters are free for the user's own use.
        self.is_algebra = not (
            self.names_model or claim.study or self.equation_model or self.has_moments
        )
        self.orders = orders
        self.basis, self.indexed = Basis(), claim.indexed
        if self.symbols:
            self._adopt_notation()

    def _adopt_notation(self) -> None:
        """With no random interest, an actuarial symbol brings the standard i, v, d and delta."""
        claim, equations = self.claim, self.equation_model and self.equation_model.equations
        is_fixed = self.is_algebra or bool(
            equations and not equations.is_continuous and equations.growth is None
        )
        self.basis = Basis(is_fixed)
        if "life" in self.symbols:
            functions = {*claim.indexed, *(name for name, own in self.texts.items() if own[0])}
            numbers = " ".join([*self.statements, *map(str, claim.at.values()), *claim.domain])
            self.basis = life_basis(self.equation_model, functions, is_fixed, numbers)
        if self.has_any_table:
            self.indexed += ("q",)
            used = set(re.findall(r"(?<![A-Za-z])[xy](?![A-Za-z])", " ".join(self.statements)))
            ages = (used | {"x"}) - {*claim.at, *self.ranges.names, *self.texts, *self.built_in}
            tried = [f"{age} = 0..{OLDEST_TRIED} integer" for age in sorted(ages)]
            self.ranges = read_ranges((*claim.domain, *tried))
        if is_fixed and self.symbols - {"life"}:
            definitions = {name: body for name, (_, body) in self.texts.items()}
            valued = {*claim.at, *self.ranges.names, *self.model.domain.names}
            for name, body in standard_letters(definitions, valued, claim.given or ""):
                self.texts[name] = ((), body)

    @property
    def has_any_table(self) -> bool:
        """Whether it has life symbols and no mortality, and so is claimed for every table."""
        return bool(self.basis.omega and not self.basis.years)

    def _as_equations(self) -> EquationModel | None:
        """The model's equations, if it is written so, or if the claim has a quantity that needs
        them. The claim's own definitions win over the names of such quantities."""
        if "equations" in self.model.family.abilities:
            return cast(EquationModel, self.model)
        written = " ".join(text for text in self.statements if not is_latex(text))
        used = {found[0][:-1].strip() for found in re.finditer(quantities.BEYOND, written)}
        used |= set(_OF_EXTREMES.findall(written))
        used |= {name for text in self.statements for name in _OF_PATHS.findall(text)}
        used -= {*self.texts, *self.claim.indexed}
        numbers = [*map(int, re.findall(r", *([0-9]{1,9}) *\)", written)), *self.claim.at.values()]
        is_long = any(type(k) is int and k > _LONGEST_EXPANDED for k in numbers)
        is_long &= bool(_SPREAD_OF_SUM.search(written)) and self.claim.noise == "normal"
        is_long &= not set(re.findall(r"(\w+) *\(", written)) & set(BUILT_IN)
        in_latex = any(_BEYOND_IN_LATEX.search(text) for text in self.statements)
        in_latex |= "no rate" in self.symbols and (self.names_model or self.has_moments)
        is_long |= self.has_moments and any(map(_ENDLESS.search, self.statements))
        is_needed = (used or is_long or in_latex or self._splits_periods()) and self.has_model
        if is_needed and "moments" in self.model.family.abilities:
            return EquationModel.of_arima(cast(Arima, self.model))
        return None

    def _splits_periods(self) -> bool:
        """Whether a moment may have a time that is not whole."""
        if not self.has_moments:
            return False
        texts = " ".join(self.all_texts)
        times = " ".join(re.findall(r"(?<![A-Za-z])v *(?:\([^()]*|_ *\{[^{}]*)", texts))
        values = (str(self.claim.at.get(name)) for name in re.findall(r"\w+", times))
        is_split = re.search(r"[0-9]?\.[0-9]*[1-9]|/|frac", " ".join([times, *values]))
        return bool(is_split or (times and _INTEGRAL.search(texts)))

    @property
    def all_texts(self) -> list[str]:
        return [*self.statements, *(body for _, body in self.texts.values())]

    @property
    def statements(self) -> list[str]:
        claim = self.claim
        causes = (text for cause in claim.cause for text in (cause.quantity, cause.printed))
        texts = (claim.quantity, claim.printed, claim.restored, claim.given, claim.via, *causes)
        return [text for text in (*texts, *self.also) if text]

    @property
    def built_in(self) -> dict[str, int]:
        """The model's own functions, with their numbers of arguments."""
        if self.equation_model:
            return dict.fromkeys((*self.equation_model.equations.sequences, *ANNUITIES), 1)
        return {name: count for name, (count, _) in BUILT_IN.items()}

    def scope(self, local: tuple[str, ...] = ()) -> Scope:
        """The names for the parser; ``local`` are the variables of a definition."""
        values: dict[str, sp.Expr] = {}
        arity = dict.fromkeys(self.indexed, 1)
        if self.has_model:
            values = {name: sp.Symbol(name) for name in self.model.domain.names}
            values |= {name: sp.Integer(self.model.orders.get(name, 0)) for name in self.orders}
            arity = self.built_in | arity
        if self.equation_model:
            equations = self.equation_model.equations
            values |= {name: sp.Function(name)(0) for name in equations.timeless}
            values[INFINITY.name] = INFINITY
        if self.basis.law or self.may_be_endless:
            values[INFINITY.name] = INFINITY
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
        if self.equation_model:
            functions = quantities.FUNCTIONS | functions
            for name, first in self.first_entries.items():
                functions[name] = (
                    1,
                    lambda k, name=name, first=first: sp.Function(name)(k - first),
                )
        return Scope(values, functions, self._other, tuple(catalogue.DERIVATIONS), open_cases=True)

    def plain(self, text: str, local: tuple[str, ...] = ()) -> str:
        """The text in the parser's notation. ``read_as`` keeps what was made of any LaTeX."""
        if not is_latex(text):
            return quantities.in_round_brackets(text) if self.equation_model else text
        if text not in self.read_as:
            self.read_as[text] = from_latex(text, self.scope(local), self.basis)
        read = self.read_as[text]
        return quantities.in_round_brackets(read) if self.equation_model else read

    def head(self, name: str) -> str:
        variables = self.texts[name][0]
        return f"{name}({', '.join(variables)})" if variables else name

    @property
    def lists(self) -> set[str]:
        """The lists that the derivations met so far take, read as ``q(0)``, ``q(1)``, ..."""
        domains = [self.model.domain, *(derivation.domain for derivation in self.derivations)]
        found = {p.name for domain in domains for p in domain.parameters if p.kind == "array"}
        return found.union(self.given_lists)

    @property
    def given_lists(self) -> list[str]:
        """Under equations, any list in ``at`` may stand in a quantity, as payments do."""
        listed = (name for name, value in self.claim.at.items() if isinstance(value, list))
        return sorted(listed) if self.equation_model else []

    def _other(self, name: str) -> sp.Expr | None:
        """The meaning of a name that the scope does not list, if it has one."""
        if name.partition(".")[0] in catalogue.DERIVATIONS:
            return self._output(name)
        if self.has_model and (_LETTER.fullmatch(name) or name in SHOCKS):
            return None if re.fullmatch(r"[vEM]|y[0-9]", name) else sp.Symbol(name)
        if _GREEK_LETTER.fullmatch(name) or (self.equation_model and GREEK.fullmatch(name)):
            bodies = " ".join(self.texts[own][1] for own in self.defined_parameters)
            # A condition on a letter says that it is the user's own.
            stated = self.claim.given if self.equation_model else ""
            if self.is_algebra or re.search(rf"\b{name}\b", f"{bodies} {stated or ''}"):
                return sp.Symbol(name)
        if self.claim.study or name.partition(".")[0] in self.paper.studies:
            self.figures.append(name)
            return sp.Symbol(name)
        if re.fullmatch("(phi|theta)[0-9]{1,3}", name):
            raise InputError(
                f"unknown name '{name}': the model {self.model.name} has only "
                f"{', '.join(self.model.domain.names)}; name a model that has it"
            )
        asked = self.claim.quantity or ""
        if self.equation_model and GREEK.fullmatch(name) and name in asked and not is_latex(asked):
            raise InputError(
                f"unknown name '{name}': it is not in the model; define it in where, give it a "
                f'value in at, or give it a range, as in given = "{name} > 0"'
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

    @property
    def processes(self) -> frozenset[str]:
        """The functions whose arguments are real times."""
        equations = self.equation_model and self.equation_model.equations
        is_continuous = equations and equations.is_continuous
        return frozenset(("v", *equations.sequences) if equations and is_continuous else ())

    @property
    def sequences(self) -> frozenset[str]:
        """The functions whose arguments are whole numbers."""
        flows = (f"{study}.cashflow" for study in self.paper.studies)
        names = {*self.built_in, *self.lists, *flows} - {"M", *self.texts}
        return frozenset(names | set(self.indexed))
