"""After a refusal, look for a tolerance or a narrower domain at which the code does pass."""

from __future__ import annotations

import math
from collections.abc import Callable

from ... import progress
from ...errors import CheckFailed, InputError
from ...symbolic.core.domain import Domain, Parameter
from ...symbolic.evaluation.evaluate import Point
from ...symbolic.language.ranges import narrowed
from ..ir.arithmetic import LOOSEST
from ..ir.names import public_name
from .certificate import Missed

_MOST_ATTEMPTS = 6
_SMALL, _LARGE = 1e-4, 1e4


def _missed(error: BaseException | None) -> Missed | None:
    return error if error is None or isinstance(error, Missed) else _missed(error.__cause__)


def _cut(p: Parameter, value: float) -> tuple[float, str]:
    """How extreme the value is, and a condition on ``{0}`` that leaves it well outside."""
    most, width = max(-p.low, p.high), p.high - p.low
    least = float(f"{_SMALL * min(most, 1):.0e}")
    if p.kind == "real" and abs(value) < least:
        size = "{0}" if p.low >= 0 else "abs({0})"
        return -math.log10(abs(value) / least + 1e-30) + 1, f"{size} >= {least:g}"
    if abs(value) > _LARGE and max(p.low, -p.high) < _LARGE:
        return math.log10(abs(value)), f"{{0}} {'<= ' if value > 0 else '>= -'}{_LARGE:g}"
    is_high = value - p.low > p.high - value
    end, other = (p.high, p.low) if is_high else (p.low, p.high)
    share = abs(value - end) / width
    bound = float(f"{value + (other - value) * (0.02 if share < 1e-4 else 0.5):.3g}")
    bound = (math.floor if is_high else math.ceil)(bound) if p.kind == "integer" else bound
    is_near_end = 0 < share < 1e-4
    return 2 * is_near_end + abs(
        value
    ) / most - share, f"{{0}} {'<' if is_high else '>'}= {bound:g}"


def _away_from(point: Point, domain: Domain) -> tuple[str, str] | None:
    """A condition that leaves the point out: in the domain's names, and in the user's."""
    lengths = {p.length for p in domain.parameters}
    free = (p for p in domain.parameters if p.kind != "array" and p.name not in lengths)
    cuts = [(*_cut(p, float(point[p.name])), p.name) for p in free if p.low < p.high]
    if not cuts:
        return None
    _, text, name = max(cuts)
    typed = name[:-1] if domain.is_fixed and public_name(name[:-1]) == name else name
    return text.format(name), text.format(typed)


def proposal(
    refusal: CheckFailed, domain: Domain, attempt: Callable[[Domain, float | None], object]
) -> str:
    """Words on the options under which ``attempt`` has passed, or nothing if none was found."""
    missed, cuts, tolerance = _missed(refusal), list[str](), None
    for _ in range(_MOST_ATTEMPTS):
        if missed is None:
            break
        scalars = (p for p in domain.parameters if p.kind != "array")
        if not domain.is_fixed and all(
            p.usual[0] <= missed.point[p.name] <= p.usual[1] for p in scalars
        ):
            # A derived result that fails at ordinary values has a fault that no option mends.
            break
        progress.report("Looking for options that pass")
        try:
            if 0 < missed.error < LOOSEST / 1e4:
                tolerance = 10.0 ** math.ceil(math.log10(missed.error) + 1)
            elif cut := _away_from(missed.point, domain):
                domain, cuts = narrowed(domain, cut[0]), [*cuts, cut[1]]
            attempt(domain, tolerance)
        except CheckFailed as error:
            missed = _missed(error)
        except InputError:
            break
        else:
            options = [f"a further --domain '{', '.join(cuts)}'"] * bool(cuts)
            options += [f"--tolerance {tolerance:g}"] if tolerance else []
            return f". It passes with {' and '.join(options)}"
    return ""
