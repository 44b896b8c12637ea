"""The kinds of number in which generated code computes."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Arithmetic:
    """``tolerance`` is the relative error that code in this arithmetic must meet."""

    name: str
    tolerance: float


DOUBLE = Arithmetic("double precision", 1e-12)
DOUBLE_DOUBLE = Arithmetic("double-double, as pairs of floats", 1e-12)
MULTIPRECISION = Arithmetic("mpmath, at the caller's precision", 1e-45)
# The tolerances that a user may ask for.
TIGHTEST, LOOSEST = 1e-14, 1e-2
