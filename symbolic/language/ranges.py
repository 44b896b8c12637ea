"""A domain as a user writes it: ``0 <= i <= 1, n = 1..100 integer, g < i``."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from ...errors import InputError, shorten, suggestion
from ..core.algebra import conjuncts
from ..core.domain import Condition, Domain, Parameter
from ..core.limits import MAX_HORIZON
from .parser import Scope, parse_condition
from .plain import plain

_NAME, _WHOLE = r"([A-Za-z][A-Za-z0-9_]*)", r"\b(?:integer|whole|int)\b"
_RANGE = re.compile(
    rf"{_NAME}\s*(?:=|:|\bin\b)\s*([\[(]?)\s*([-+.\w]+?)\s*(?:\.\.|:|,|\bto\b)\s*([-+.\w]+)\s*([\])]?)"
)
_LARGEST = 1e100
EXAMPLE = "as in --domain '-0.5 <= i <= 0.5, 1 <= n <= 100, n integer'"
Texts = str | Sequence[str] | None


def any_symbol(name: str) -> sp.Symbol | None:
    return sp.Symbol(name) if re.fullmatch(_NAME, name) else None


def _parts(text: str) -> list[str]:
    """The pieces between the commas, semicolons and ``and`` that are in no brackets."""
    found = [""]
    for piece in re.split(r"([,;]|\band\b)", text):
        is_open = len(re.findall(r"[\[(]", found[-1])) > len(re.findall(r"[\])]", found[-1]))
        if piece in (",", ";", "and") and not is_open:
            found.append("")
        else:
            found[-1] += piece
    return [part.strip() for part in found if part.strip()]


def _read(texts: Texts) -> tuple[dict[str, list[float]], set[str], list[sp.Basic]]:
    """The ends of each range, the whole numbers, and the conditions that the ranges leave out."""
    joined = ", ".join([texts] if isinstance(texts, str) else texts or ())
    ends: dict[str, list[float]] = {}
    wholes, others = set[str](), []
    for part in _parts(joined):
        is_whole, part = (
            bool(re.search(_WHOLE, part)),
            re.sub(rf"(:\s*|\bis (an? )?)?{_WHOLE}:?", "", part).strip(),
        )
        if found := _RANGE.fullmatch(part):
            part = (
                f"{found[3]} <{'=' * (found[2] != '(')} {found[1]} <{'=' * (found[5] != ')')} "
                f"{found[4]}"
            )
        if is_whole and re.fullmatch(_NAME, part):
            wholes.add(part)
            continue
        alone = (
            re.findall(r"(?:^|[<>=])\s*(e|pi)\s*(?=[<>])", part)
            if re.search(r"[0-9]\s*[<>]=?\s*(e|pi)\s*[<>]", part)
            else []
        )
        tests = conjuncts(
            parse_condition(part, Scope({k: sp.Symbol(k) for k in alone}, other=any_symbol))
        )
        for test in tests:
            if test is sp.false or not test.is_Relational:
                raise InputError(f"the domain '{shorten(part)}' has no points")
            sides = (test.lts, test.gts) if test.rel_op not in ("==", "!=") else ()
            for side in (
                k for k in (0, 1) if sides and sides[k].is_Symbol and sides[1 - k].is_number
            ):
                own = ends.setdefault(sides[side].name, [-float("inf"), float("inf")])
                own[1 - side] = (max, min)[1 - side](own[1 - side], float(sides[1 - side]))
                wholes |= {sides[side].name} if is_whole else set()
                if "=" in test.rel_op:
                    break
            else:
                others.append(test)
    return ends, wholes, others


def _parameter(name: str, low: float, high: float, is_whole: bool) -> Parameter:
    if not max(-low, high) <= (MAX_HORIZON if is_whole else _LARGEST):
        most = f"{MAX_HORIZON:,}" if is_whole else f"{_LARGEST:g}"
        raise InputError(
            f"{name} needs a lower and an upper limit, of at most {most} in size, {EXAMPLE}"
        )
    if is_whole:
        low, high = -(-low // 1), high // 1
    if low > high:
        raise InputError(f"the range of {name} is empty")
    marks = tuple(mark for mark in ((0, 1, 2) if is_whole else (0, 1, -1)) if low <= mark <= high)
    return Parameter(
        name,
        "integer" if is_whole else "real",
        low,
        high,
        (low, min(high, low + 40) if is_whole else high),
        marks,
    )


def _conditions(tests: Sequence[sp.Basic], names: Sequence[str]) -> tuple[Condition, ...]:
    for name in sorted({s.name for test in tests for s in test.free_symbols} - set(names)):
        raise InputError(f"{name} needs a lower and an upper limit, {EXAMPLE}")
    return tuple(Condition(test, f"the domain needs {plain(test)}") for test in tests)


def read_ranges(texts: Texts) -> Domain:
    ends, wholes, tests = _read(texts)
    ends |= {name: [-float("inf"), float("inf")] for name in wholes - set(ends)}
    parameters = tuple(
        _parameter(name, low, high, name in wholes) for name, (low, high) in ends.items()
    )
    return Domain(parameters, _conditions(tests, list(ends)))


def narrowed(domain: Domain, texts: Texts) -> Domain:
    """The domain cut down to the user's ranges and conditions."""
    ends, _, tests = _read(texts)
    for name in sorted(set(ends) - set(domain.names)):
        raise InputError(
            f"'{shorten(name)}' is not a symbol of this result{suggestion(name, domain.names)}"
        )

    def within(p: Parameter) -> Parameter:
        if p.name not in ends:
            return p
        low, high = max(p.low, ends[p.name][0]), min(p.high, ends[p.name][1])
        if low > high:
            raise InputError(f"{p.name} must lie within {p.low:g} to {p.high:g}")
        usual = (max(p.usual[0], low), min(p.usual[1], high))
        return replace(p, low=low, high=high, usual=usual if usual[0] < usual[1] else (low, high))

    # A coefficient with a range of its own is drawn from that, and not through the roots.
    roots = () if set(ends) & set(domain.autoregressive) else domain.autoregressive
    found = replace(domain, parameters=tuple(map(within, domain.parameters)), autoregressive=roots)
    return found.extended([], _conditions(tests, domain.names))
