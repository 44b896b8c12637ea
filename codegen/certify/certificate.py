"""Run generated code against its symbolic source at 50 digits, across the whole domain."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from math import factorial
from random import Random
from typing import Any

import mpmath as mp
import sympy as sp

from ... import notebook, progress
from ...errors import CheckFailed, NotComputable
from ...symbolic.core.algebra import relation, rewrite
from ...symbolic.core.domain import Domain, Parameter
from ...symbolic.core.formula import Formula, sums_depth
from ...symbolic.evaluation.evaluate import MAX_WORK, Evaluator, Point, TooCostly, settle, to_mp
from ...symbolic.evaluation.points import meets
from ...symbolic.evaluation.sampling import case_conditions, find, show_point
from ..backends.printer import SelfTestPoint
from ..rewrites.crossings import approaches

DIGITS = 50
SMALLEST = 1e-280
# About two seconds of the evaluator's work.
MOST_WORK = 40_000
_PATIENCE = 250
_FEWEST_POINTS = 10
_REFUSALS_CHECKED = 8
# A multiple sum is tried once at the first of these lengths, and otherwise up to the second.
_MOST_TERMS, _USUAL_TERMS = 20_000, 600
_BESIDE = Fraction(1, 10**60)
_TO_INFINITY, _LONGEST_SERIES = sp.Function("summed to infinity"), 4_000
Trial = tuple[Point, dict[str, Any]]


@dataclass(frozen=True)
class Certificate:
    """The evidence that generated code agrees with its derivation.

    Attributes
    ----------
    points : int
        How many points of the domain the code was run at.
    worst_error : float or None
        The largest error at those points, in the sense of `measure`. None if it was never run.
    tolerance : float
        The largest error that was allowed.
    domain : mapping
        The range of each argument, and further ``conditions``.
    scaled : bool
        Whether errors are scaled by the formula's conditioning, and not by its value alone.
    arithmetic : str
        The arithmetic in which the code ran.
    verified : bool
        False for code that was written without being run.

    Examples
    --------
    >>> from annuitas import generate
    >>> certificate = generate("E[v(t)]").certificate
    >>> certificate.worst_error < certificate.tolerance
    True
    """

    points: int
    worst_error: float | None
    tolerance: float
    domain: Mapping[str, Any]
    scaled: bool
    arithmetic: str
    verified: bool = True

    @property
    def measure(self) -> str:
        """How the errors are measured, in words.

        Examples
        --------
        >>> from annuitas import generate
        >>> generate("E[v(t)]").certificate.measure
        'relative error'
        """
        if not self.scaled:
            return "relative error"
        return "error relative to |f| + sum |x df/dx| (the result changes sign, or terms cancel)"

    def __repr__(self) -> str:
        if not self.verified:
            return "<Certificate: unverified>"
        return f"<Certificate: worst error {self.worst_error:.1e} at {self.points} points>"

    def _repr_html_(self) -> str:
        names = "verified points worst_error tolerance measure arithmetic domain"
        return notebook.attributes(self, names)


def _as_call(node: sp.Basic) -> sp.Expr | None:
    if not isinstance(node, sp.Sum) or node.limits[0][2] is not sp.oo:
        return None
    return _TO_INFINITY(sp.Lambda(node.limits[0][0], node.function), node.limits[0][1])


def _summed(digits: int, term: Callable[[int], Any], first: int) -> Any:
    """An infinite sum, term by term, to these digits and not to all of the working precision."""
    total, quiet, least = mp.mpf(0), 0, mp.mpf(10) ** -(digits + 2)
    for count in range(1, _LONGEST_SERIES):
        total += (value := term(first + count - 1))
        quiet = quiet + 1 if abs(value) * count < least * abs(total) else 0
        if quiet > 30 or (count > 200 and not total):
            return total
    raise TooCostly("an infinite series converges too slowly")


@dataclass
class Reference:
    """The symbolic source, and the points at which code for it is tried."""

    formulas: Mapping[str, Formula]
    domain: Domain
    count: int
    known: dict[tuple[Any, ...], Any] = field(default_factory=dict)
    # Whether it comes from a general rule, whose sums may nest to any depth.
    is_general: bool = False
    digits: int = DIGITS
    # If set, a point at which an evaluation takes more work than this is passed over.
    most_work: int = 0
    # Whether a stable form may have the limit at a speed or a volatility of 0, and the source not.
    takes_limits: bool = False
    evaluators: dict[tuple[Any, ...], dict[int, Evaluator]] = field(default_factory=dict)

    def value(self, name: str, point: Point) -> Any:
        key = (name, *point.values())
        if key not in self.known:
            shared: dict[int, Evaluator] = self.evaluators.setdefault(key[1:], {})
            definitions = [d for formula in self.formulas.values() for d in formula.definitions]
            value, meanings = self.formulas[name].value, {}
            if self.most_work and sums_depth(self.formulas[name]) == 1 and value.has(sp.oo):
                value = rewrite(value, _as_call)
                meanings = {_TO_INFINITY.name: partial(_summed, self.digits)}

            def compute() -> Any:
                # The results share their recurrences, so they share an evaluator.
                if mp.mp.prec not in shared:
                    shared[mp.mp.prec] = Evaluator(point, definitions, meanings, wanted=self.digits)
                    shared[mp.mp.prec].work = MAX_WORK - (self.most_work or MAX_WORK)
                return shared[mp.mp.prec](value)

            try:
                self.known[key] = settle(compute, self.digits, _PATIENCE)
            except NotComputable as cause:
                scales = (p.name for p in self.domain.parameters if p.kind == "real" and not p.low)
                zeros = {name: _BESIDE for name in scales if not point[name]}
                if not (self.takes_limits and zeros and "by zero" in str(cause)):
                    raise
                self.known[key] = self.value(name, {**point, **zeros})
        return self.known[key]

    def is_affordable(self, point: Point) -> bool:
        try:
            for name in self.formulas if self.most_work else ():
                self.value(name, point)
        except NotComputable as cause:
            return not (isinstance(cause, TooCostly) or "too slowly" in str(cause))
        return True

    def conditioning(self, name: str, point: Point) -> Any:
        """The sum of |x df/dx| over the real arguments."""
        here, total = self.value(name, point), mp.mpf(0)
        nudge = Fraction(1, 10 ** (self.digits // 2))
        for key, value in point.items():
            if isinstance(value, tuple):
                moves: list[Any] = [
                    (*value[:k], item * (1 - nudge), *value[k + 1 :])
                    for k, item in enumerate(value)
                ]
            else:
                moves = [value * (1 - nudge)] if isinstance(value, Fraction) else []
            for moved in moves:
                total += abs(self.value(name, {**point, key: moved}) - here) / to_mp(nudge)
        return total

    @cached_property
    def crossings(self) -> list[list[dict[str, Any]]]:
        """Points that approach each zero of a difference in a user-defined formula."""
        own = self.formulas.values() if self.domain.is_fixed else ()
        runs = (run for formula in own for run in approaches(formula.value, self.domain))
        return [[point for point in run if is_inside(self.domain, point)] for run in runs]

    def touches_zero(self, name: str) -> bool:
        """Whether the result nears 0 at a crossing, where no floats keep a relative error."""
        for run in filter(None, self.crossings):
            with suppress(NotComputable):
                if abs(self.value(name, run[-1])) < 1e-5 * abs(self.value(name, run[0])):
                    return True
        return False

    def points(self) -> Iterator[Point]:
        """The trial points, rounded to floats so that code and source get the same arguments."""
        for point in self._searches():
            if point is not None:
                yield {name: _nearest_float(value) for name, value in point.items()}

    def _searches(self) -> Iterator[Point | None]:
        """Each case of the source, then ordinary points, then the domain's far reaches."""
        rng, domain = Random(1), self.domain
        sources = list(self.formulas.values())
        bodies = [*(f.value for f in sources), *(d.body for f in sources for d in f.definitions)]
        if self.is_general and (depth := max(map(sums_depth, sources))) > 1:
            # A term with binomial coefficients costs many times as much.
            cost = 25 if sp.Tuple(*bodies).has(sp.binomial) else 1
            longest = _with_terms(domain, depth, _MOST_TERMS // cost, is_exactly=True)
            yield find(longest, rng, attempts=20)
            domain = _with_terms(domain, depth, _USUAL_TERMS // cost)
        for wanted in case_conditions(bodies, domain.names):
            yield find(domain, rng, wanted)
        yield from itertools.chain.from_iterable(self.crossings)
        for near in domain.delicate:
            for size in (*range(2, 17), 20, 40):
                wanted = relation(near, "==", sp.Rational(rng.choice((-7, 3)), 10**size))
                yield find(domain, rng, wanted, size % 2 == 0, attempts=20)
        times = [p.symbol for p in domain.parameters if p.kind == "integer"]
        for first, second in itertools.combinations(times, 2):
            for _ in range(self.count // 40):
                yield find(domain, rng, relation(first, "==", second), attempts=20)
        for number in range((6 if self.most_work else 3) * self.count):
            yield find(domain, rng, extreme=number % (2 if self.most_work else 4) > 0)


def _with_terms(domain: Domain, depth: int, terms: int, is_exactly: bool = False) -> Domain:
    """The domain with times and lists so short that a symmetric sum has about so many terms."""
    most = round((terms * factorial(depth)) ** (1 / depth))

    def shortened(p: Parameter) -> Parameter:
        high = max(min(p.high, most), p.low)
        return replace(p, high=high, usual=(0.9 * high // 1, high) if is_exactly else p.usual)

    own = (shortened(p) if p.kind == "integer" else p for p in domain.parameters)
    return replace(domain, parameters=tuple(own))


def _nearest_float(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_nearest_float, value))
    return value if isinstance(value, int) else Fraction(float(value))


@dataclass(frozen=True)
class Subject:
    """The code under test. ``refusal`` is what it raises outside its domain, and ``edges``
    how many overflows to follow back to the edge of the range."""

    function: Callable[..., Any]
    arguments: Sequence[Parameter]
    refusal: type[Exception]
    names: Sequence[str]
    vectorised: bool
    edges: int
    bounded: bool

    def call(self, values: Sequence[Any]) -> dict[str, Any]:
        found = self.function(*values)
        return found if isinstance(found, dict) else {self.names[0]: found}

    def at(self, point: Point) -> dict[str, Any] | str:
        """The results, or the words of the refusal."""
        try:
            return self.call([as_float(point[p.name]) for p in self.arguments])
        except self.refusal as error:
            return str(error)


def as_float(value: Any) -> Any:
    if isinstance(value, tuple):
        return [float(item) for item in value]
    return value if isinstance(value, int) else float(value)


def _edge_of_range(subject: Subject, point: Point) -> Point | None:
    """Shrink a scale until the result just fits: there large terms are most apt to cancel."""
    scales = [p.name for p in subject.arguments if p.kind == "real" and p.low == 0]
    inside, low, high = None, 0.0, 1.0
    for _ in range(12 if scales else 0):
        share = (low + high) / 2
        trial = {**point, scales[0]: Fraction(float(point[scales[0]]) * share)}
        if isinstance(subject.at(trial), str):
            high = share
        else:
            inside, low = trial, share
    return inside


def _is_usual(subject: Subject, point: Point) -> bool:
    scalars = (p for p in subject.arguments if p.kind != "array")
    return all(p.usual[0] <= point[p.name] <= p.usual[1] for p in scalars)


def _check_refusal(subject: Subject, reference: Reference, point: Point, words: str) -> None:
    """Code that refused all but easy points would pass, so a refusal must have its reason."""
    if (subject.bounded or reference.is_general) and not _is_usual(subject, point):
        return
    try:
        values = [reference.value(name, point) for name in reference.formulas]
    except NotComputable:
        return
    if all(1e-50 < abs(value) < 1e50 for value in values):
        raise CheckFailed(f"the code refuses {show_point(point)}, inside its domain: {words}")


def is_inside(domain: Domain, point: Point) -> bool:
    boxed = all(p.low <= point[p.name] <= p.high for p in domain.parameters if p.kind != "array")
    return boxed and all(meets(c, point) for c in (*domain.conditions, *domain.margins))


def _is_a_gap(reference: Reference, point: Point, found: Mapping[str, Any]) -> bool:
    """Whether the code knows that a variance is 0 at a point where the formula is 0/0."""
    try:
        for name in () if any(found.values()) else found:
            reference.value(name, point)
    except NotComputable as cause:
        return "by zero" in str(cause)
    return False


def _accepted(subject: Subject, reference: Reference) -> list[Trial]:
    domain = reference.domain
    accepted: list[Trial] = []
    refused = doubted = 0
    for point in reference.points():
        progress.report("Running the code", len(accepted), reference.count)
        found = subject.at(point)
        if not is_inside(domain, point):
            if not isinstance(found, str):
                raise CheckFailed(f"the code accepts {show_point(point)}, outside its domain")
        elif not isinstance(found, str):
            is_gap = reference.is_general and _is_a_gap(reference, point, found)
            if not is_gap and reference.is_affordable(point):
                accepted.append((point, found))
        elif reference.is_general and "cancel" in found:
            # Code that doubted its digits everywhere would pass, and be of no use.
            doubted += _is_usual(subject, point)
        elif not any(reason in found for reason in ("converged", "cancel")):
            refused += 1
            if refused <= _REFUSALS_CHECKED:
                _check_refusal(subject, reference, point, found)
            edge = _edge_of_range(subject, point) if refused <= subject.edges else None
            if edge and not isinstance(found := subject.at(edge), str):
                accepted.append((edge, found))
        if len(accepted) >= reference.count:
            break
    if doubted > sum(_is_usual(subject, point) for point, _ in accepted):
        raise CheckFailed("its terms cancel at most ordinary values")
    if len(accepted) < min(_FEWEST_POINTS, reference.count):
        raise CheckFailed("the code could be tried at too few points of its domain")
    return accepted


def _together(subject: Subject, points: list[Point]) -> list[Trial]:
    """The results at the same points, from one call on arrays."""
    if not subject.vectorised or any(p.kind == "array" for p in subject.arguments):
        return []
    try:
        found = subject.call([[as_float(pt[p.name]) for pt in points] for p in subject.arguments])
    except subject.refusal as error:
        raise CheckFailed(f"the code refuses arrays of points that it accepts: {error}") from None
    if not subject.arguments:
        return []
    return [(pt, {name: found[name][k] for name in found}) for k, pt in enumerate(points)]


def compare(
    trials: Sequence[Trial],
    reference: Reference,
    tolerance: float,
    always_scaled: bool = False,
    floor: float = SMALLEST,
) -> tuple[float, bool]:
    """The worst error, and whether any result needed scaling."""
    worst, scaled = 0.0, False
    with mp.workdps(DIGITS):
        for name in reference.formulas:
            try:
                tracked = progress.track(trials, f"Comparing {name} with the derivation")
                exact = [reference.value(name, point) for point, _ in tracked]
            except NotComputable as cause:
                raise CheckFailed(f"the code gives a value where there is none: {cause}") from None
            changes_sign = always_scaled or min(exact) < 0 < max(exact)
            changes_sign = changes_sign or reference.touches_zero(name)
            scaled |= changes_sign
            for (point, found), right in zip(trials, exact, strict=True):
                gap, size = abs(mp.mpf(found[name]) - right), max(abs(right), floor)
                if changes_sign and not gap <= min(tolerance / 100, 2e-13) * size:
                    size += reference.conditioning(name, point)
                error = float(gap / size) if size else 0.0 if gap == 0 else float("inf")
                # Written so that NaN fails.
                if not error <= tolerance:
                    raise CheckFailed(
                        f"the code gives {found[name]} for {mp.nstr(right, 17)} "
                        f"at {show_point(point)}"
                    )
                worst = max(worst, error)
    return worst, scaled


def measure(
    subject: Subject, reference: Reference, tolerance: float
) -> tuple[list[Trial], float, bool]:
    with mp.workdps(DIGITS):
        trials = _accepted(subject, reference)
        together = _together(subject, [point for point, _ in trials])
    return trials, *compare(
        trials + together, reference, tolerance, False, SMALLEST * subject.vectorised
    )


def self_test_points(
    trials: Sequence[Trial], reference: Reference, certificate: Certificate
) -> list[SelfTestPoint]:
    """A few of the points, with short lists and with results that are not small by cancellation."""

    def is_plain(trial: Trial) -> bool:
        point, found = trial
        values = {name: reference.value(name, point) for name in reference.formulas}
        close = all(
            abs(found[k] - v) <= certificate.tolerance * abs(v) / 4
            for k, v in values.items()
            if k in found
        )
        short = all(len(item) <= 8 for item in point.values() if isinstance(item, tuple))
        return close and short and all(not v or 1e-100 < abs(v) < 1e100 for v in values.values())

    with mp.workdps(DIGITS):
        fit = [trial[0] for trial in trials if is_plain(trial)] or [trials[0][0]]
        return [
            SelfTestPoint(
                point,
                {
                    k: (v := reference.value(k, point), certificate.tolerance * abs(v))
                    for k in reference.formulas
                },
            )
            for point in fit[:: max(len(fit) // 6, 1)][:6]
        ]
