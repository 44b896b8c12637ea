"""Run generated code against its symbolic source at 50 digits, across the whole domain."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache, partial
from math import factorial, inf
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
from ..ir.routine import SMALLEST as SMALLEST

DIGITS = 50
# A derivative this far below its result counts as that large, since it may pass through 0.
FLAT = 1e-10
# A point is near a zero if its arguments need to change by only this share to reach one.
NEAR = 0.01
MINUTE = 1e-100
# About two seconds of the evaluator's work.
MOST_WORK = 40_000
_PATIENCE = 250
_MOST_SPREAD, _DEEPEST_TAIL = 1_300, 700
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
        How many points of the domain the code was run at, and compared with mpmath.
    worst_error : float or None
        The largest error at those points, in the sense of `measure`. None if it was never run.
    tolerance : float
        The largest error that was allowed.
    domain : mapping
        The range of each argument, and further ``conditions``.
    scaled : bool
        Whether the result has zeros, near which errors are scaled by its conditioning.
    arithmetic : str
        The arithmetic in which the code ran.
    verified : bool
        False for code that was written without being run.
    screened : int
        At how many points a bound on the rounding error was computed. The worst are among `points`.
    screened_up_to : int or None
        The longest time or list at those points, if loops made longer ones too costly.
    as_typed : mapping or None
        Where your own formula, as typed and in doubles, misses the tolerance: the ``share`` of a
        sample, and one point ``at`` which it ``gives`` a number for the ``right`` one.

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
    screened: int = 0
    screened_up_to: int | None = None
    as_typed: Mapping[str, Any] | None = None

    @property
    def tested(self) -> str:
        """What was done, in words.

        Examples
        --------
        >>> from annuitas import generate
        >>> generate("E[v(t)]").certificate.tested[:12]
        'tested at 10'
        """
        if not self.screened:
            return f"tested at {self.points} points against mpmath" if self.verified else "not run"
        short = f" with times and lists up to {self.screened_up_to}" * bool(self.screened_up_to)
        return (
            f"tested at {self.screened:,} points{short} by a running error bound, and at "
            f"{self.points}, the worst of those among them, against mpmath"
        )

    @property
    def loss_as_typed(self) -> str:
        """Where your own formula loses its digits as you typed it, in words; or nothing.

        Examples
        --------
        >>> from annuitas import generate
        >>> generate("exp(x) - 1", domain="x = 0..1").certificate.loss_as_typed[:40]
        'As typed, in doubles, the formula misses'
        """
        if not (own := self.as_typed):
            return ""
        at = ", ".join(f"{name} = {value!r}" for name, value in own["at"].items())
        gives = "no number" if own["gives"] is None else repr(own["gives"])
        return (
            f"As typed, in doubles, the formula misses the tolerance at {own['share']:.1%} of a "
            f"sample of hard points. At {at} it gives {gives} for {own['right']!r}."
        )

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
        return "relative error (to |f| + sum |x df/dx| within 1% of where f changes sign or is 0)"

    def __repr__(self) -> str:
        if not self.verified:
            return "<Certificate: unverified>"
        return f"<Certificate: worst error {self.worst_error:.1e} at {self.points} points>"

    def _repr_html_(self) -> str:
        names = "verified tested worst_error tolerance measure arithmetic domain as_typed"
        return notebook.attributes(self, names)


class Missed(CheckFailed):
    """The code fails at this ``point``, by this relative ``error`` and absolute ``gap``."""

    def __init__(self, words: str, point: Point, error: float = inf, gap: float = inf) -> None:
        super().__init__(words)
        self.point, self.error, self.gap = point, error, gap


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


def _spread(point: Point) -> int:
    """The further digits that keep the smallest arguments from being absorbed by the largest.

    Two precisions that both lost an argument would agree on a wrong value.
    """
    reals = (x for own in point.values() for x in (own if isinstance(own, tuple) else (own,)) if x)
    sizes = sorted(abs(x.numerator.bit_length() - x.denominator.bit_length()) for x in reals)
    return min(sum(size * 2 // 3 for size in sizes[-3:] if size > 60), _MOST_SPREAD)


@lru_cache(maxsize=64)
def _exponents(value: sp.Expr) -> list[sp.Expr]:
    """For each function with an exponential tail, about the logarithm of that tail."""
    found = [x.exp * sp.log(x.base) for x in value.atoms(sp.Pow) if not x.exp.is_Number]
    for call in value.atoms(sp.Function):
        head, u = type(call).__name__, call.args[-1]
        found += (
            [u**2 / (1 + (head == "normal_cdf"))] if head in ("erf", "erfc", "normal_cdf") else []
        )
        found += [u, 2 * u] if head in ("exp", "expm1", "sinh", "cosh", "tanh") else []
        found += [u] if head.endswith("gamma") else []
    return found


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
    smallest: float = SMALLEST
    # For each derivative, its result. A derivative's formula lacks the limits at special values.
    slopes: Mapping[str, str] = field(default_factory=dict)
    evaluators: dict[tuple[Any, ...], dict[int, Evaluator]] = field(default_factory=dict)

    def value(self, name: str, point: Point) -> Any:
        key = (name, *point.values())
        if key not in self.known:
            try:
                self.known[key] = self._settled(
                    name, point, _spread(point) + self._tails(name, point)
                )
            except NotComputable as cause:
                is_gap = "by zero" in str(cause) or "no finite value" in str(cause)
                scales = (p.name for p in self.domain.parameters if p.kind == "real" and not p.low)
                zeros = {name: _BESIDE for name in scales if not point[name]}
                is_own = self.domain.is_fixed and not self.is_general
                if is_gap and (
                    is_own or (name in self.slopes and not (self.takes_limits and zeros))
                ):
                    self.known[key] = self._limit(name, point, cause)
                elif self.takes_limits and zeros and "by zero" in str(cause):
                    self.known[key] = self.value(name, {**point, **zeros})
                else:
                    raise
        return self.known[key]

    def _tails(self, name: str, point: Point) -> int:
        """The same for what a sum in a user's formula could absorb: exp(-x), or the tail of erf."""
        digits = [0.0]
        with mp.workdps(15):
            evaluator = Evaluator(point)
            for own in _exponents(self.formulas[name].value) if self.domain.is_fixed else ():
                with suppress(NotComputable):
                    digits.append(abs(evaluator(own)) / mp.ln10)
        return int(max(x for x in digits if x < _DEEPEST_TAIL and not 0 < x < 10))

    def _settled(self, name: str, point: Point, spread: int, may_deepen: bool = True) -> Any:
        shared: dict[int, Evaluator] = self.evaluators.setdefault(tuple(point.values()), {})
        definitions = [d for formula in self.formulas.values() for d in formula.definitions]
        value, meanings = self.formulas[name].value, {}
        if self.most_work and sums_depth(self.formulas[name]) == 1 and value.has(sp.oo):
            value = rewrite(value, _as_call)
            meanings = {_TO_INFINITY.name: partial(_summed, self.digits)}

        def compute() -> Any:
            with mp.extradps(0 if self.most_work else spread):
                # The results share their recurrences, so they share an evaluator.
                if mp.mp.prec not in shared:
                    shared[mp.mp.prec] = Evaluator(point, definitions, meanings, wanted=self.digits)
                    shared[mp.mp.prec].work = MAX_WORK - (self.most_work or MAX_WORK)
                seen.append(shared[mp.mp.prec](value))
                return seen[-1]

        seen: list[Any] = []
        if not (spread and may_deepen):
            return settle(compute, self.digits, _PATIENCE)
        # Noise that only shrinks is taken for 0, but a deep cancellation looks the same.
        try:
            if (found := settle(compute, self.digits, _PATIENCE)) or not any(seen):
                return found
        except NotComputable:
            if not seen:
                raise
        return self._settled(name, point, 3 * spread, False)

    def _limit(self, name: str, point: Point, cause: NotComputable) -> Any:
        """At a removable singularity, the value on which two approaches from inside agree."""
        scalars = [p for p in self.domain.parameters if p.kind != "array"]
        sizes = [abs(point[p.name]) for p in scalars]
        special = [
            p for p, x in zip(scalars, sizes, strict=True) if x in (0, 1) or sizes.count(x) > 1
        ]
        reals = [p for p in scalars if p.kind == "real"]
        depth = _spread(point) // 2 + self.digits + 20

        def beside(moving: list[Parameter], way: int) -> Any:
            moved = dict(point)
            for place, p in enumerate(moving[::way]):
                side = 1 if point[p.name] == p.low else -1 if point[p.name] == p.high else way
                moved[p.name] += Fraction(side * (2 * place + 3), 10 ** (depth - 10 * way))
            return self._settled(name, moved, 4 * depth)

        for moving in ([p for p in special if p in reals], special, reals):
            try:
                far, near = (beside(moving, way) for way in (1, -1))
            except NotComputable:
                continue
            if abs(far - near) <= abs(near) / 10 ** (self.digits - 2):
                return near
            if abs(near) < abs(far) / 100:
                return mp.mpf(0)
            break
        raise cause

    def has_value(self, name: str, point: Point) -> bool:
        try:
            return self.value(name, point) is not None
        except NotComputable:
            return False

    def is_in_range(self, point: Point) -> bool:
        """Whether the results exist, and are well within the range of floats."""
        return all(
            self.has_value(name, point) and abs(self.value(name, point)) < 1e270
            for name in self.formulas
        )

    def orders(self, argument: str, point: Point) -> dict[str, int]:
        """The power of a small argument to which each result is proportional, if each has one."""
        found = {}
        for name in self.formulas:
            try:
                here, there = (
                    self.value(name, {**point, argument: k * point[argument]}) for k in (1, 2)
                )
            except NotComputable:
                return {}
            found[name] = round(float(mp.log(abs(there / here), 2))) if here and there else 0
            if found[name] < 0 or abs(there - here * 2 ** found[name]) > 1e-14 * abs(there):
                return {}
        return found

    def is_affordable(self, point: Point, is_hard: bool = False) -> bool:
        try:
            for name in self.formulas if self.most_work or is_hard else ():
                self.value(name, point)
        except NotComputable as cause:
            is_beyond = any(words in str(cause) for words in ("too slowly", "too large to rep"))
            return not (isinstance(cause, TooCostly) or is_beyond)
        return True

    def scale_near_zero(self, name: str, point: Point) -> Any:
        """The sum of |x df/dx| over the real arguments if the point is near a zero, and else 0.

        Twice Newton's step then changes the sign, or lands on a double zero. A function that is
        only steep, as an exponential is, does neither.
        """
        here, nudge = self.value(name, point), Fraction(1, 10 ** (self.digits // 2))
        places = [
            (key, k)
            for key, value in point.items()
            for k in (range(len(value)) if isinstance(value, tuple) else [None])
            if not isinstance(value, int)
        ]

        def after(shares: Mapping[tuple[str, int | None], Fraction]) -> Any:
            moved = {
                key: tuple(x * (1 + shares.get((key, k), 0)) for k, x in enumerate(value))
                if isinstance(value, tuple)
                else value * (1 + shares.get((key, None), 0))
                for key, value in point.items()
            }
            return self.value(name, moved)

        try:
            slopes = {own: (here - after({own: -nudge})) / to_mp(nudge) for own in places}
            total = mp.fsum(map(abs, slopes.values()))
            for times, left in ((2, 0.05), (16, 0)) if here and abs(here) <= NEAR * total else ():
                step = Fraction(min(float(times * abs(here) / total), 2 * NEAR))
                shares = {own: -step * int(mp.sign(x * here)) for own, x in slopes.items()}
                if after(shares) / here <= left:
                    return total
        except NotComputable:
            return 0
        return 0 if here else total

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
    if all(1e-50 < abs(x) < 1e50 or (reference.domain.is_fixed and not x) for x in values):
        raise Missed(f"the code refuses {show_point(point)}, inside its domain: {words}", point)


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


def _unsigned(point: Point) -> Point:
    return {k: tuple(map(abs, x)) if isinstance(x, tuple) else x for k, x in point.items()}


def compare(
    trials: Sequence[Trial],
    reference: Reference,
    tolerance: float,
    always_scaled: bool = False,
    may_underflow: bool = True,
    by_absolute_amounts: bool = False,
) -> tuple[float, bool]:
    """The worst error, and whether any result needed scaling.

    With ``by_absolute_amounts``, an error may be relative to the result for lists without signs.
    """
    worst, scaled, floor = 0.0, False, reference.smallest * may_underflow
    with mp.workdps(DIGITS):
        for name in reference.formulas:
            try:
                tracked = progress.track(trials, f"Comparing {name} with the derivation")
                exact = [reference.value(name, point) for point, _ in tracked]
            except NotComputable as cause:
                point = next(p for p, _ in trials if not reference.has_value(name, p))
                words = f"the code gives a value at {show_point(point)}, which has none: {cause}"
                raise Missed(words, point) from None
            changes_sign = always_scaled or min(exact) < 0 < max(exact)
            scaled |= changes_sign
            for (point, found), right in zip(trials, exact, strict=True):
                gap, size = abs(mp.mpf(found[name]) - right), max(abs(right), floor)
                if floor and name in reference.slopes:
                    size = max(size, FLAT * abs(reference.value(reference.slopes[name], point)))
                if by_absolute_amounts and (unsigned := _unsigned(point)) != point:
                    size = max(size, abs(reference.value(name, unsigned)))
                # A user's formula may touch 0, where a derived variance must keep its digits.
                may_scale = changes_sign or reference.domain.is_fixed
                if may_scale and not gap <= tolerance / (5 if changes_sign else 1) * size:
                    scale = reference.scale_near_zero(name, point)
                    size, scaled = size + scale, scaled or bool(scale)
                error = float(gap / size) if size else 0.0 if gap == 0 else inf
                # Written so that NaN fails.
                if not error <= tolerance:
                    shown = f"{found[name]} for {mp.nstr(right, 17)} at {show_point(point)}"
                    raise Missed(f"the code gives {shown}", point, error, float(gap))
                worst = max(worst, error)
    return worst, scaled


def measure(
    subject: Subject, reference: Reference, tolerance: float, changes_sign: bool = False
) -> tuple[list[Trial], float, bool]:
    with mp.workdps(DIGITS):
        trials = _accepted(subject, reference)
        together = _together(subject, [point for point, _ in trials])
    return trials, *compare(
        trials + together, reference, tolerance, changes_sign, subject.vectorised
    )


def at_hard_points(
    subject: Subject, reference: Reference, hardest: Sequence[Point], declined: Sequence[Point]
) -> list[Trial]:
    """The code's results at the points that a screen found. It must have reason to refuse one."""
    trials = []
    with mp.workdps(DIGITS):
        for point in (p for p in (*hardest, *declined) if is_inside(reference.domain, p)):
            if isinstance(found := subject.at(point), str):
                if reference.domain.is_fixed and not is_minute(point):
                    _check_refusal(subject, reference, point, found)
            elif not (reference.is_general and _is_a_gap(reference, point, found)):
                trials += [(point, found)] * reference.is_affordable(point, True)
    return trials


def is_minute(point: Point) -> bool:
    """Whether an argument is so small that a step may leave the range of floats."""
    return any(0 < abs(x) < MINUTE for x in point.values() if not isinstance(x, tuple))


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
