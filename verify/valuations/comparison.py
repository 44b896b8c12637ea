"""``value --verify``: compare each figure with its reference, and list those that have none."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import mpmath as mp
import numpy as np

from ... import progress
from ...errors import NotComputable
from ...inputs.study.reading import Study
from ...numeric.core.figures import Figure
from ...numeric.distributions.gamma_sum import GammaSum
from ...numeric.valuation.result import Valuation, Verification
from ..references.bounded import MOMENTS, Bounded, Real
from ..references.discounting import discounting
from ..references.laplace import PresentValue
from .chain_ladder import chain_ladder
from .finite_studies import split
from .offices import Office
from .perpetuities import Perpetuity
from .refinement import Refined
from .sensitivities import Sensitivities

DIGITS = 30
_MAX_ROOTS = 200
_STANDARD_ERRORS = 5
# Of each list, such as the quantiles, this many entries are checked.
_MOST_OF_A_LIST = 12
# A series states no error; it must agree to this share of its entries.
_SERIES_TOLERANCE = 1e-9
# Without these a study is not verified, so they are undecided where others are only not checked.
_REQUIRED = ("mean", "variance.interest", "variance.mortality")

References = Callable[[str, str], Bounded]


def _paths(figure: Figure) -> float:
    found = re.search(r"simulation of ([0-9,]+) paths", figure.method)
    return float(found[1].replace(",", "")) if found else np.inf


def _allowed(path: str, figure: Figure, reference: Bounded) -> Any:
    """The errors of the valuation and the reference together."""
    assert figure.value is not None
    rounding = 2e-15 * abs(reference.value) + 1e-300
    if not figure.interval:
        return 1.001 * (figure.error or 0) + reference.error + rounding
    end = figure.interval[int(reference.value > figure.value)]
    spreads = [figure.error or 0, abs(end - figure.value) / 2]
    # A small sample tends to understate its own spread, so the reference's may stand for it.
    if "Sobol" not in figure.method or path in MOMENTS[2:]:
        spreads.append(reference.deviation / _paths(figure) ** 0.5)
    # And a sample of few paths is far from normal.
    multiple = _STANDARD_ERRORS * (1 + 512 / _paths(figure))
    return np.hypot(multiple * max(spreads), reference.error) + rounding


def _shown(reference: Bounded) -> str:
    """The reference as text, with no more digits than its error allows."""
    size, error = abs(reference.value), reference.error
    digits = int(np.clip(np.log10(size / error) + 2, 2, 18)) if size and error else 18
    return str(mp.nstr(mp.mpf(str(Real(reference.value))), digits))


def _compared(path: str, figure: Figure, reference: Bounded) -> Verification:
    if not np.isfinite(reference.value + reference.error):
        raise NotComputable("the reference overflows, or does not settle")
    gap, allowed = abs(figure.value - reference.value), _allowed(path, figure, reference)
    detail = f"{float(gap):.1e} apart, with {float(allowed):.1e} allowed"
    detail = detail if gap or allowed > 1e-299 else "both are exactly 0"
    return Verification(
        path, "confirmed" if gap <= allowed else "refuted", _shown(reference), detail
    )


def _series_compared(path: str, series: Any, reference: Bounded, paths: float) -> Verification:
    """The verdict on a series, from its worst entry. Zeros at the end may be left off."""
    size = max(len(series), len(reference.value))
    parts = np.broadcast_arrays(reference.value, reference.error, reference.deviation)
    ours, theirs, errors, spread = (
        np.pad(np.array(part, float), (0, size - len(part))) for part in (series, *parts)
    )
    allowed = errors + _STANDARD_ERRORS * (1 + 512 / paths) * spread / paths**0.5
    allowed += _SERIES_TOLERANCE * (abs(theirs) + 1e-3 * abs(theirs).max()) + 1e-300
    shares = abs(ours - theirs) / allowed
    comparable = np.isfinite(shares + allowed)
    if not (comparable.all() or np.any(shares[comparable] > 1)):
        raise NotComputable("an entry overflows, or does not settle")
    worst = int(np.argmax(np.where(comparable, shares, 0)))
    gap = abs(ours - theirs)[worst]
    detail = (
        f"of {size:,} entries the worst is number {worst + 1:,}, "
        f"{gap:.1e} apart, with {allowed[worst]:.1e} allowed"
    )
    return Verification(path, "confirmed" if gap <= allowed[worst] else "refuted", None, detail)


def _roots(exact: PresentValue, scales: Any) -> Verification:
    enclosed = exact.roots(DIGITS)
    ours, theirs = np.sort(scales), np.sort([float(1 / low) for low, _ in enclosed])
    same = len(ours) == len(theirs) and np.all(
        np.abs(ours - theirs) <= 1e-11 * np.abs(theirs).max()
    )
    listed = ", ".join(mp.nstr((low + high) / 2, DIGITS) for low, high in enclosed)
    detail = f"{len(enclosed)} roots, each enclosed to {DIGITS} digits by a change of sign"
    return Verification("roots", "confirmed" if same else "refuted", listed, detail)


def _sharpened(exact: PresentValue, probability: float, level: float, other: Any) -> Bounded:
    """A CIR quantile to many digits, by a Newton step on the transform of the pivots. The
    transition law's own quantile, where there is one, must agree."""
    excess = exact.inverse(level, digits=DIGITS) - mp.mpf(repr(probability))
    sharp = Real(str(level - excess / exact.inverse(level, density=True, digits=12)))
    with suppress(NotComputable):
        found: Bounded = other()
        if abs(found.value - sharp) > found.error:
            return found
    return Bounded(sharp)


def _claims(valuation: Valuation) -> Iterator[tuple[str, Figure]]:
    """Each number, with the error that it is held to."""
    for path, figure in valuation.figures.items():
        if re.match(r"next_year\.\w+\.(pearson|normal_power)", path):
            # Its stated error is from the exact quantile; here the approximation itself is checked.
            sd = valuation[f"next_year.{path.split('.')[1]}.sd"]
            shapes = [valuation.figures[f"next_year.{path.split('.')[1]}.{k}"] for k in MOMENTS]
            mean, spread, *others = (shape.error or 0 for shape in shapes)
            figure = replace(figure, error=mean + 50 * (spread + (sd or 0) * sum(others)))
        elif "comonotonic" in figure.method and figure.precision is not None:
            figure = replace(figure, error=figure.precision)
        yield path, figure
    if found := valuation.convergence:
        stated: dict[str, Any] = {"interest": found.interest, "growth": found.growth}
        stated |= {f"finite_moments.{order}": x for order, x in found.finite_moments.items()}
        stated |= {f"horizon.{name}": years for name, years in found.horizon.items()}
        for name, value in stated.items():
            if value is not None:
                yield f"convergence.{name}", Figure(float(value), "", 1e-15)


class _Verifier:
    """Compares the figures of one valuation with references that are built on first use."""

    def __init__(self, study: Study, valuation: Valuation) -> None:
        self.study, self.valuation, table = study, valuation, study.basis.interest
        later = [x or 0.0 for x in valuation.series.get("payments") or study.amounts[1:]]
        self.amounts = [study.amounts[0], *later]
        self.transform = None
        if any(later) and not (
            study.policies or self.amounts[0] or study.valued_at or study.between
        ):
            # A reference that fails here fails again for each figure, and is reported then.
            with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
                self.transform = discounting(table, 1).laplace_transform(later)
        self.references = cache(partial(self._references, study))
        self.sensitivities = Sensitivities(study, self._references)

    def _references(self, study: Study, stress: float = 0, shift: float = 0) -> References:
        if study.perpetuity:
            return Perpetuity(study)
        return (
            Office(study, stress) if study.office else Refined(study, self.amounts, stress, shift)
        )

    def reference(self, path: str, figure: Figure) -> Bounded:
        study, (words, number) = self.study, split(path)
        if words[0] == "sensitivities":
            return self.sensitivities(path.partition(".")[2])
        if path in ("payments", "undiscounted") and study.triangle and study.cashflows:
            payments = chain_ladder(study.triangle, study.cashflows.tail)
            error = 1e-14 * np.nanmax(abs(study.triangle.values))
            found = np.array(payments if path == "payments" else sum(payments), float)
            return Bounded(found[()], error)
        if words == ["quantiles"] and self.transform and figure.value and not figure.interval:
            with suppress(NotComputable):
                return _sharpened(
                    self.transform, number, figure.value, lambda: self.references()(path, "")
                )
        return self.references()(path, figure.method)

    def figure(self, path: str, figure: Figure) -> Verification:
        if figure.value is None:
            raise NotComputable("the valuation has no such figure")
        return _compared(path, figure, self.reference(path, figure))

    def series(self, path: str) -> Verification:
        mean = self.valuation.figure("mean")
        reference = self.reference(path, mean)
        stated = rf"^The {path} by .*?(standard )?errors of up to (\S+)\."
        for said in filter(None, (re.match(stated, note) for note in self.valuation.notes)):
            reference = reference.widened(float(said[2]) * (_STANDARD_ERRORS if said[1] else 1.05))
        return _series_compared(path, self.valuation.series[path], reference, _paths(mean))

    def roots(self) -> Verification:
        distribution = self.valuation.distribution
        if not (self.transform and isinstance(distribution, GammaSum)):
            raise NotComputable("the valuation does not use them")
        if sum(map(bool, self.amounts)) > _MAX_ROOTS:
            raise NotComputable(f"the reference encloses at most {_MAX_ROOTS} roots")
        return _roots(self.transform, distribution.terms.scale)


def _too_many() -> Verification:
    raise NotComputable(f"the reference checks the first {_MOST_OF_A_LIST} entries of a list")


def verified(study: Study, valuation: Valuation) -> Valuation:
    """The valuation with a verdict on each figure, or the reason why it is ``not_checked``."""
    verifier, entries = _Verifier(study, valuation), Counter[str]()
    required = ("mean",) if verifier.transform else _REQUIRED
    jobs: dict[str, Callable[[], Verification]] = {}
    for path, figure in sorted(_claims(valuation), key=lambda claim: claim[0] not in required):
        if figure.value is not None or path in required:
            family = ".".join(split(path)[0])
            entries[family] += 1
            is_wanted = entries[family] <= _MOST_OF_A_LIST
            jobs[path] = partial(verifier.figure, path, figure) if is_wanted else _too_many
    jobs |= {"roots": verifier.roots} if verifier.transform else {}
    jobs |= {path: partial(verifier.series, path) for path in valuation.series}
    found, not_checked = [], {}
    with mp.workdps(DIGITS + 5), np.errstate(all="ignore"):
        for path, job in progress.track(jobs.items(), "Verifying figures"):
            try:
                found.append(job())
            except (ArithmeticError, ValueError) as error:
                # NumPy and SciPy raise these for values outside their range.
                reason = "the reference fails: " * (not isinstance(error, NotComputable)) + str(
                    error
                )
                if path in required:
                    found.append(Verification(path, "undecided", None, reason))
                else:
                    not_checked[path] = reason
    return replace(valuation, verification=tuple(found), not_checked=not_checked)
