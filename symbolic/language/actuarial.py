"""The symbols of the International Actuarial Notation, written out as sums and products."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ...errors import InputError

_NEEDS_LAW = (
    'needs survival within the year; define the force of mortality, as in "mu(x)" = "0.02", '
    'or the lives "l(x)"'
)


@dataclass(frozen=True)
class Basis:
    """What a symbol leaves unsaid.

    A symbol with no rate has the rate i if ``is_fixed``, and else the model's random interest.
    ``law`` is the function of age that gives survival. For a model's lifetime it is the name of
    a list instead, which begins at age x and has ``years`` entries. ``omega`` is the first age
    that nobody reaches, if that is known.
    """

    is_fixed: bool = False
    law: str = ""
    years: str = ""
    omega: str = ""

    @property
    def longest(self) -> str:
        """A number of years that nobody survives, if one is known."""
        return self.years or self.omega


@dataclass
class Symbol:
    """A letter and what stands around it, in plain notation.

    ``before`` is the k of a survival probability, and ``deferral`` stands before a bar.
    ``first`` says whether a 1 stands over the age or over the term.
    """

    letter: str = ""
    accent: Literal["", "ddot", "bar"] = ""
    varying: Literal["", "I", "D", "bar I"] = ""
    before: str = ""
    deferral: str = ""
    moment: str = ""
    age: str = ""
    term: str = ""
    rate: str = ""
    frequency: str = ""
    first: Literal["", "age", "term"] = ""


def _is_unit(text: str) -> bool:
    """Whether the text needs no brackets: a name, a number, or one bracketed group."""
    found = re.fullmatch(r"\w*[(\[](.*)[)\]]", text)
    depth = 0
    for character in found[1] if found else "":
        depth += (character in "([") - (character in ")]")
        if depth < 0:
            return False
    return bool(found or re.fullmatch(r"[\w.]+", text))


def unit(text: str) -> str:
    return text if _is_unit(text) else f"({text})"


def _plus(*terms: str) -> str:
    return " + ".join(term for term in terms if term not in ("", "0")) or "0"


def nominal(letter: str, rate: str, frequency: str) -> str:
    """The nominal rate of interest (i) or of discount (d), convertible so many times a year."""
    m = unit(frequency)
    gain = f"(1 + {rate})^(1/{m}) - 1" if letter == "i" else f"1 - (1 + {rate})^(-1/{m})"
    return f"({m}*({gain}))"


def _certain(s: Symbol, rate: str) -> str:
    """An annuity certain at a fixed rate."""
    n, is_due = unit(s.term), s.accent == "ddot"
    if s.accent == "bar":
        divisor = f"/log(1 + {rate})"
    elif s.frequency:
        divisor = f"/{nominal('d' if is_due else 'i', rate, s.frequency)}"
    else:
        divisor = f"*(1 + {rate})" * is_due + f"/{rate}"
    if n == "oo":
        if s.letter == "s" or s.varying == "D":
            raise InputError("that annuity has no value for an infinite term")
        gain, last = "1", ""
    else:
        gain, last = f"(1 - (1 + {rate})^(-{n}))", f" - {n}*(1 + {rate})^(-{n})"
    if s.varying:
        level = f"/log(1 + {rate})" if s.varying == "bar I" else f"*(1 + {rate})/{rate}"
        gain = f"({n} - {gain}/{rate})" if s.varying == "D" else f"({gain}{level}{last})"
    if s.letter == "s":
        gain = f"(1 + {rate})^{n}*{gain}" if s.varying else f"((1 + {rate})^{n} - 1)"
    deferred = f"(1 + {rate})^(-{unit(s.deferral)})*" * bool(s.deferral)
    return f"({deferred}{gain}{divisor})"


class Writer:
    """Writes symbols out on a basis. ``index`` gives a letter that is not in use."""

    def __init__(self, basis: Basis, index: Callable[[], str]) -> None:
        self.basis, self.index = basis, index

    def written(self, s: Symbol) -> str:
        allowed = {
            "p": "before",
            "q": "before deferral",
            "E": "before moment",
            "e": "term",
            "A": "accent varying deferral moment term frequency first",
            "a": "accent varying deferral term frequency" + " rate" * (not s.age),
            "s": "accent varying term frequency rate" * (not s.age),
        }.get(s.letter, "")
        used = {name for name, value in vars(s).items() if value} - {"letter", "age"}
        is_mixed = (s.accent == "bar" and s.frequency) or (s.letter, s.accent) == ("A", "ddot")
        if used - set(allowed.split()) or is_mixed or (s.varying == "bar I" and s.accent != "bar"):
            raise InputError(f"the marks around {s.letter} make no symbol that is read")
        if not s.age:
            rate = unit(s.rate) if s.rate else "i" * self.basis.is_fixed
            return _certain(s, rate) if rate else self._random(s)
        if not self.basis.law:
            raise InputError(f"{s.letter} with an age needs a life table")
        return unit(self._contingent(s))

    def _payment(self, s: Symbol, year: str) -> str:
        """The amount in a year, counted from 0, as a factor."""
        if s.varying == "D" and not s.term:
            raise InputError("a decreasing benefit needs a term")
        return {"": "", "I": f"({year} + 1)*", "D": f"({s.term} - {year})*"}[s.varying]

    def _random(self, s: Symbol) -> str:
        """An annuity certain at the model's random interest."""
        is_due = s.accent == "ddot"
        if not (s.varying or s.deferral or s.frequency or s.accent == "bar"):
            return f"{'annuity' if s.letter == 'a' else 'accumulation'}{'_due' * is_due}({s.term})"
        k, n = self.index(), unit(s.term)
        if s.varying and (s.frequency or s.accent == "bar") and s.varying != "bar I":
            raise InputError("write that annuity as a sum, or give it a rate")
        if s.accent == "bar":
            amount = f"{k}*" * bool(s.varying)
            value = f"integral({amount}v({_plus(s.deferral, k)}), {k}, 0, {n})"
        elif s.frequency:
            m, time = unit(s.frequency), f"({k} - 1)" if is_due else k
            value = f"(sum(v({_plus(s.deferral, f'{time}/{m}')}), {k}, 1, {m}*{n})/{m})"
        else:
            amount = {"": "", "I": f"{k}*", "D": f"({n} + 1 - {k})*"}[s.varying]
            value = f"sum({amount}v({_plus(s.deferral, k)}{' - 1' * is_due}), {k}, 1, {n})"
        return value if s.letter == "a" else f"({value}/v({s.term}))"

    def _dies(self, age: str) -> str:
        law, years = self.basis.law, self.basis.years
        if not years:
            return f"q({age})" if law == "q" else f"(1 - {self._survives('1', age)})"
        if not re.match(r"x\b(?! *[*/^])", age):
            raise InputError("the model's lifetime is that of a life aged x; write ages as x + k")
        year = age.removeprefix("x").removeprefix(" + ").strip() or "0"
        return f"if({year} < {years} - 1, {law}({year}), 1)"

    def _survives(self, time: str, age: str) -> str:
        law = self.basis.law
        if law == "l" and not self.basis.years:
            return f"(max(l({_plus(age, time)}), 0)/l({age}))"
        if time == "1" and (law == "q" or self.basis.years):
            return f"(1 - {self._dies(age)})"
        k = self.index()
        if law == "mu" and not self.basis.years:
            return f"exp(-integral(mu({age} + {k}), {k}, 0, {time}))"
        if re.search("[./]", time):
            raise InputError(f"a part of a year {_NEEDS_LAW}")
        return f"prod(1 - {self._dies(f'{age} + {k}')}, {k}, 0, {time} - 1)"

    def _discount(self, time: str, moment: str) -> str:
        power = f"{unit(moment)}*" * bool(moment)
        if self.basis.is_fixed:
            return f"(1 + i)^(-{power}{unit(time)})"
        return f"E[v({time})^{unit(moment)}]" if moment else f"E[v({time})]"

    def _contingent(self, s: Symbol) -> str:
        age, start = s.age, s.deferral
        if s.letter == "p":
            return self._survives(s.before or "1", age)
        if s.letter == "q":
            later = _plus(age, start)
            dies = f"(1 - {self._survives(s.before, later)})" if s.before else self._dies(later)
            return f"{self._survives(start, age)}*{dies}" if start else dies
        if s.letter in "ld":
            if self.basis.law == "q" and self.basis.omega and not self.basis.years:
                return self._survives(age, "0") + f"*q({age})" * (s.letter == "d")
            if self.basis.law != "l":
                raise InputError(
                    f'{s.letter} with an age needs the lives, as in "l(x)" = "100 - x"'
                )
            return f"l({age}) - l({age} + 1)"
        if s.letter == "E" or s.first == "term":
            time = s.before if s.letter == "E" else _plus(start, s.term)
            if not time or s.varying:
                raise InputError("a pure endowment needs its term, and is level")
            return f"{self._discount(time, s.moment)}*{self._survives(time, age)}"
        value = self._over_time(s)
        if s.letter == "A" and s.term and not s.first:
            if s.varying:
                raise InputError("write a varying endowment as a term insurance and an endowment")
            end = _plus(start, s.term)
            value += f" + {self._discount(end, s.moment)}*{self._survives(end, age)}"
        return value

    def _over_time(self, s: Symbol) -> str:
        """A life annuity, the death benefit of an insurance, or the expectation of life."""
        k, age, years = self.index(), s.age, self.basis.years
        if s.accent == "bar" or s.frequency:
            is_dying = s.letter == "A" and s.accent == "bar"
            if years or self.basis.law not in (("mu",) if is_dying else ("mu", "l")):
                raise InputError(f"a symbol for payments within the year {_NEEDS_LAW}")
            if s.varying not in ("", "bar I"):
                raise InputError("write that symbol as a sum or an integral")
        if s.accent == "bar":
            time = _plus(s.deferral, k)
            term = f"{k}*" * bool(s.varying) + self._discount(time, s.moment)
            term += f"*{self._survives(time, age)}" + f"*mu({age} + {time})" * (s.letter == "A")
            return f"integral({term}, {k}, 0, {s.term or 'oo'})"
        m = unit(s.frequency) if s.frequency else ""
        begins = _plus(s.deferral, f"{k}/{m}" if m else k)
        ends = _plus(s.deferral, f"({k} + 1)/{m}" if m else f"{k} + 1")
        time = begins if s.accent == "ddot" else ends
        if s.letter != "A":
            chance = self._survives(time, age) + f"/{m}" * bool(m)
        elif years or self.basis.law == "q":
            chance = f"{self._survives(begins, age)}*{self._dies(_plus(age, begins))}"
        else:
            chance = f"({self._survives(begins, age)} - {self._survives(ends, age)})"
        discount = f"{self._discount(time, s.moment)}*" * (s.letter != "e")
        periods = f"{m}*{unit(s.term)}" if m and s.term else s.term or self.basis.longest
        last = f"{periods} - 1" if periods and s.term != "oo" else "oo"
        return f"sum({self._payment(s, k)}{discount}{chance}, {k}, 0, {last})"
