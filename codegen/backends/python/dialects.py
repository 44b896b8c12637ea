"""How each arithmetic spells the operators. The emitter knows nothing else about a target."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Dialect:
    """``lift`` turns a whole number into the dialect's kind of real; ``sign`` gives a value
    whose comparison with 0 is that of its argument; ``lazy`` cases skip what they do not take,
    and ``deferred`` ones what no element of an array takes."""

    arithmetic: str
    support: tuple[str, ...]
    functions: Mapping[str, str]
    lift: str
    power: str
    nan: str
    pi: str
    argument_type: str = "ArrayLike"
    result_type: str = "Floats"
    sign: str | None = None
    lazy: bool = False
    deferred: bool = False
    tolerance: float = 1e-12


_ELEMENTARY = ("exp", "expm1", "log", "sqrt", "sinh")
_EXTREMES = {"Max": "np.maximum", "Min": "np.minimum", "Abs": "abs"}

FLOATS = Dialect(
    arithmetic="double precision",
    support=("arguments", "floats"),
    functions={
        **{f: f"np.{f}" for f in (*_ELEMENTARY, "log1p", "cosh", "tanh", "sin", "cos")},
        "erf": "special.erf",
        **_EXTREMES,
    },
    lift="np.float64({})",
    power="{} ** {}",
    nan="np.nan",
    pi="np.pi",
    deferred=True,
)
WIDE = Dialect(
    arithmetic="doubled precision, as pairs of floats",
    support=("arguments", "double_double", "tables"),
    functions={**{f: f for f in (*_ELEMENTARY, "log1p", "cosh", "tanh", "erf")}, **_EXTREMES},
    lift="wide({})",
    power="power({}, {})",
    nan="np.nan",
    pi="Wide(np.pi, 1.2246467991473532e-16)",
    sign="rounded({})",
)
MPMATH = Dialect(
    arithmetic="mpmath, at the caller's precision",
    support=("multiprecision",),
    functions={
        **{
            f: f"mpmath.{f}"
            for f in (*_ELEMENTARY, "log1p", "cosh", "tanh", "sin", "cos", "acos", "erf")
        },
        **{"Max": "max", "Min": "min", "Abs": "abs"},
    },
    lift="mpmath.mpf({})",
    power="{} ** {}",
    nan="mpmath.nan",
    pi="mpmath.pi",
    argument_type="Number",
    result_type="Number",
    lazy=True,
    tolerance=1e-45,
)
