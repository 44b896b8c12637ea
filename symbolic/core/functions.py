"""The one table of mathematical functions, for the grammar, the evaluator, LaTeX and code.

To add a function, add an entry. Unless it has an ``expansion``, it also needs a double-double
version, ``dd_NAME``, in each language of ``codegen/runtime/``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from ...errors import NotComputable
from .algebra import largest, series, smallest

_LARGE_SHAPE = 200


@dataclass(frozen=True)
class Function:
    """A function that a formula may hold."""

    name: str
    # Makes its SymPy node, whose class is called ``head`` if not ``name``.
    build: Callable[..., sp.Expr]
    # Its value in mpmath: the reference against which all generated code is certified.
    value: Callable[..., Any]
    # How many arguments it takes; with ``takes_more``, at least so many.
    arity: int = 1
    takes_more: bool = False
    head: str = ""
    in_grammar: bool = True
    # Whether rational arguments give a rational value, which can be had exactly.
    is_rational: bool = False
    # LaTeX with #1, #2 for the arguments, where SymPy's own will not do.
    notation: str = ""
    # By target, its name or a template in {0}, {1}, where that is not the usual one:
    # np.NAME, mpmath.NAME, NAME in C and R, and NAME in capitals in Excel.
    code: Mapping[str, str] = field(default_factory=dict)
    # By target, why it cannot be had there.
    lacking: Mapping[str, str] = field(default_factory=dict)
    # An equal formula in other functions, which every target then computes in its place.
    expansion: Callable[..., sp.Expr] | None = None


def _bounded(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The function, refusing an argument at which mpmath would run out of time or memory."""

    def guarded(argument: Any) -> Any:
        if abs(argument) > 1e100:
            raise NotComputable("a value is too large to represent, even in mpmath")
        return function(argument)

    return guarded


def _exp(argument: Any) -> Any:
    """Below -1e200, it is 0 beside any value that can be represented."""
    if type(argument) is not mp.mpc and argument < 0:
        return mp.exp(argument) if argument > -1e200 else mp.mpf(0)
    return _bounded(mp.exp)(argument)


@lru_cache(maxsize=4_096)
def _erf(argument: Any, precision: int) -> Any:
    """Cached, as erf is slow and the cells of a table ask for the same values."""
    return mp.erf(argument)


def _with_tails(function: Callable[[Any], Any], below: Any, above: Any) -> Callable[[Any], Any]:
    """The function, which beyond 1e50 takes its limit on each side that has one."""

    def guarded(argument: Any) -> Any:
        if type(argument) is not mp.mpc and abs(argument) > 1e50:
            limit = above if argument > 0 else below
            if limit is not None:
                return mp.mpf(limit)
        return _bounded(function)(argument)

    return guarded


def _normal_cdf(argument: Any) -> Any:
    return mp.erfc(-argument / mp.sqrt(2)) / 2 if type(argument) is mp.mpc else mp.ncdf(argument)


def _normal_quantile(level: Any) -> Any:
    if type(level) is mp.mpc or not 0 < level < 1:
        raise NotComputable("the level of a quantile lies between 0 and 1")
    if (tail := min(level, 1 - level)) > 0.01:
        return mp.sqrt(2) * mp.erfinv(2 * level - 1)
    found = _far_quantile(mp.log(tail), mp.mp.prec)
    return found if level < 0.5 else -found


def _far_quantile(logarithm: Any, bits: int) -> Any:
    """Where erfinv is slow: by Newton's method on log Phi, which is concave. Each step doubles the
    digits, so only the last is taken with all of them."""
    is_first = bits <= 100
    found = -mp.sqrt(-2 * logarithm) if is_first else _far_quantile(logarithm, bits // 2 + 20)
    with mp.workprec(bits + 30):
        for _ in range(12 if is_first else 1):
            chance = mp.ncdf(found)
            found -= (mp.log(chance) - logarithm) * chance / mp.npdf(found)
    return found


def _continued(shape: Any, limit: Any) -> Any:
    """uppergamma over limit^shape exp(-limit): Legendre's continued fraction, by Lentz's method."""
    k, above = 0, mp.inf
    found = below = 1 / (mp.mpf(limit) - shape + 1)
    while not k or abs(above * below - 1) > 4 * mp.eps:
        k += 1
        top, side = k * (shape - k), limit - shape + 2 * k + 1
        below, above = 1 / (side + top * below), side + top / above
        found *= above * below
    return found


def _with_large_shape(is_upper: bool, shape: Any, limit: Any) -> Any:
    """mpmath's own method gives up, or takes minutes, for a limit of the order of the shape."""
    with mp.extraprec(40 + mp.mag(shape)):
        front = mp.exp(shape * mp.log(limit) - limit)
        if is_low := limit < shape + 5 * mp.sqrt(shape):
            found = (
                front / shape * mp.hyp1f1(1, shape + 1, limit, maxterms=10**7, force_series=True)
            )
        else:
            found = front * _continued(shape, limit)
        return mp.gamma(shape) - found if is_low == is_upper else found


def _incomplete_gamma(is_upper: bool, shape: Any, limit: Any) -> Any:
    if max(abs(shape), abs(limit)) > 1e100:
        raise NotComputable("a value is too large to represent, even in mpmath")
    if mp.im(shape) or mp.im(limit) or limit < 0 or (shape <= 0 and not (is_upper and limit)):
        raise NotComputable("the integral of an incomplete gamma function does not exist here")
    if is_upper and limit and (shape < -_LARGE_SHAPE or limit > max(shape, 0) + mp.mp.dps):
        with mp.extraprec(30 + mp.mag(max(abs(shape), limit))):
            return mp.exp(shape * mp.log(limit) - limit) * _continued(shape, limit)
    if _LARGE_SHAPE < shape < 1e8 and limit:
        return _with_large_shape(is_upper, mp.mpf(shape), mp.mpf(limit))
    try:
        return mp.gammainc(shape, limit) if is_upper else mp.gammainc(shape, 0, limit)
    except (mp.libmp.NoConvergence, ValueError):
        raise NotComputable("an incomplete gamma function does not converge here") from None


def _uppergamma_scaled(shape: Any, limit: Any) -> Any:
    if limit > max(shape, 0) + mp.mp.dps:
        return _continued(shape, limit)
    return _incomplete_gamma(True, shape, limit) * mp.exp(limit) / mp.mpf(limit) ** shape


def _gamma_quantile(shape: Any, level: Any) -> Any:
    if not 0 < level < 1:
        raise NotComputable("the level of a quantile lies between 0 and 1")

    def excess(logarithm: Any) -> Any:
        return _incomplete_gamma(False, shape, mp.exp(logarithm)) / mp.gamma(shape) - level

    low, high = (mp.log(level) + mp.loggamma(shape + 1)) / shape, mp.log(2 * shape + 200)
    for _ in range(mp.mp.prec + 20):
        middle = (low + high) / 2
        low, high = (middle, high) if excess(middle) < 0 else (low, middle)
    return mp.exp(high)


def _gamma_mixture(is_upper: bool, shape: Any, count: Any, limit: Any) -> Any:
    chance, total, term, k = mp.exp(-count), mp.mpf(0), 0, 0
    while k <= count or term > mp.eps * total:
        term = chance * _incomplete_gamma(is_upper, shape + k, limit) / mp.gamma(shape + k)
        chance, total, k = chance * count / (k + 1), total + term, k + 1
    return total


class erfc(sp.erfc):  # noqa: N801
    """SymPy's own turns erfc(-x) into 2 - erfc(x), which loses the digits of a tail."""

    @classmethod
    def eval(cls, argument: sp.Expr) -> sp.Expr | None:
        return super().eval(argument) if argument.is_zero or argument.is_infinite else None


def _binomial_product(n: sp.Expr, k: sp.Expr) -> sp.Expr:
    j = sp.Dummy("j")
    return series(sp.Product, (n - k + j) / j, j, sp.S.One, k)


# A spreadsheet has neither function, so each is a series near 0.
_EXCEL_EXPM1 = (
    "IF(ABS({0})<0.02,{0}*(1+{0}/2*(1+{0}/3*(1+{0}/4*(1+{0}/5*(1+{0}/6*(1+{0}/7)))))),EXP({0})-1)"
)
_EXCEL_LOG1P = (
    "IF(ABS({0})<0.01,{0}*(1-{0}*(1/2-{0}*(1/3-{0}*(1/4-{0}*(1/5-{0}*(1/6-{0}*(1/7-{0}/8))))))),"
    "LN(1+{0}))"
)

_ENTRIES = (
    Function("exp", lambda a: sp.exp(a, evaluate=not a.has(sp.log)), _exp),
    Function("expm1", expm1, _with_tails(mp.expm1, -1, None), code={"excel": _EXCEL_EXPM1}),
    Function("log", sp.log, lambda a: mp.log(a) if abs(a) else -mp.inf, code={"excel": "LN"}),
    Function("log1p", log1p, mp.log1p, code={"excel": _EXCEL_LOG1P}),
    Function("sqrt", sp.sqrt, mp.sqrt),
    Function(
        "abs",
        lambda a: sp.Abs(a, evaluate=bool(a.is_Rational)),
        abs,
        head="Abs",
        is_rational=True,
        code={"python": "abs", "mpmath": "abs", "c": "fabs"},
    ),
    Function("sin", sp.sin, _bounded(mp.sin)),
    Function("cos", sp.cos, _bounded(mp.cos)),
    Function("acos", sp.acos, _bounded(mp.acos), code={"python": "np.arccos"}),
    Function("sinh", sp.sinh, _bounded(mp.sinh)),
    Function("cosh", sp.cosh, _bounded(mp.cosh)),
    Function("tanh", sp.tanh, _with_tails(mp.tanh, -1, 1)),
    Function(
        "besseli",
        sp.Function("besseli"),
        lambda order, a: _bounded(partial(mp.besseli, order))(a),
        arity=2,
        notation="I_{#1}(#2)",
        code={"python": "special.iv", "mpmath": "bessel_i", "c": "bessel_i", "r": ".besseli"},
        lacking={"excel": "Excel's BESSELI takes only whole orders"},
    ),
    Function(
        "erf",
        sp.erf,
        _with_tails(lambda a: _erf(a, mp.mp.prec), -1, 1),
        code={"python": "special.erf", "r": ".erf"},
    ),
    Function(
        "erfc",
        erfc,
        _with_tails(mp.erfc, 2, 0),
        code={"python": "special.erfc", "r": ".erfc"},
    ),
    Function(
        "Phi",
        sp.Function("normal_cdf"),
        _with_tails(_normal_cdf, 0, 1),
        head="normal_cdf",
        notation=r"\Phi\left(#1\right)",
        expansion=lambda a: erfc(-a / sp.sqrt(2)) / 2,
    ),
    Function(
        "normal_quantile",
        sp.Function("normal_quantile"),
        _normal_quantile,
        in_grammar=False,
        notation=r"\Phi^{-1}\left(#1\right)",
        code={
            "python": "special.ndtri",
            "mpmath": "normal_quantile",
            "r": "stats::qnorm",
            "excel": "NORMSINV",
        },
    ),
    Function(
        "lowergamma",
        sp.Function("lowergamma"),
        partial(_incomplete_gamma, False),
        arity=2,
        notation=r"\gamma\left(#1, #2\right)",
        code={
            "python": "(special.gammainc({0}, {1}) * special.gamma({0}))",
            "mpmath": "mpmath.gammainc({0}, 0, {1})",
            "r": ".lowergamma",
            "excel": "(GAMMADIST({1},{0},1,TRUE)*EXP(GAMMALN({0})))",
        },
    ),
    Function(
        "uppergamma",
        sp.Function("uppergamma"),
        partial(_incomplete_gamma, True),
        arity=2,
        notation=r"\Gamma\left(#1, #2\right)",
        code={
            "python": "(special.gammaincc({0}, {1}) * special.gamma({0}))",
            "mpmath": "mpmath.gammainc",
            "r": ".uppergamma",
            "excel": "((1-GAMMADIST({1},{0},1,TRUE))*EXP(GAMMALN({0})))",
        },
    ),
    Function(
        "uppergamma_scaled",
        sp.Function("uppergamma_scaled"),
        _uppergamma_scaled,
        arity=2,
        in_grammar=False,
        code={
            "python": "rounded(dd_uppergamma_scaled({0}, {1}))",
            "mpmath": "(mpmath.gammainc({0}, {1}) * mpmath.exp({1}) / {1} ** {0})",
            "r": ".uppergamma_scaled",
        },
        lacking={"excel": "Excel's GAMMADIST has neither a negative shape nor a far tail"},
    ),
    # The gamma law of scale 1, by its shape. Code for it needs a shape up to 100,000.
    *(
        Function(
            name,
            sp.Function(name),
            value,
            arity=2,
            in_grammar=False,
            code={"python": python, "mpmath": mpmath, "r": f".{name}", "excel": excel},
        )
        for name, value, python, mpmath, excel in (
            (
                "gamma_cdf",
                lambda a, x: _incomplete_gamma(False, a, x) / mp.gamma(a),
                "special.gammainc",
                "mpmath.gammainc({0}, 0, {1}, regularized=True)",
                "GAMMADIST({1},{0},1,TRUE)",
            ),
            (
                "gamma_tail",
                lambda a, x: _incomplete_gamma(True, a, x) / mp.gamma(a),
                "special.gammaincc",
                "mpmath.gammainc({0}, {1}, regularized=True)",
                "(1-GAMMADIST({1},{0},1,TRUE))",
            ),
            (
                "gamma_quantile",
                _gamma_quantile,
                "special.gammaincinv",
                "gamma_quantile",
                "GAMMAINV({1},{0},1)",
            ),
        )
    ),
    # The same with a Poisson draw added to the shape: half of a noncentral chi-square.
    *(
        Function(
            name,
            sp.Function(name),
            partial(_gamma_mixture, is_upper),
            arity=3,
            in_grammar=False,
            code={
                "python": f"rounded(dd_{name}({{0}}, {{1}}, {{2}}))",
                "mpmath": f"gamma_mixture({{0}}, {{1}}, {{2}}, {is_upper})",
                "r": f".{name}",
            },
            lacking={"excel": "Excel has no noncentral chi-square law"},
        )
        for name, is_upper in (("gamma_mixture_cdf", False), ("gamma_mixture_tail", True))
    ),
    # Code for these two is needed only on whole numbers: on reals they become a choice of cases.
    Function(
        "min",
        lambda *a: smallest(a),
        min,
        arity=2,
        takes_more=True,
        head="Min",
        is_rational=True,
        code={"python": "np.minimum", "mpmath": "min", "c": "least_of", "r": "pmin"},
    ),
    Function(
        "max",
        lambda *a: largest(a),
        max,
        arity=2,
        takes_more=True,
        head="Max",
        is_rational=True,
        code={"python": "np.maximum", "mpmath": "max", "c": "most_of", "r": "pmax"},
    ),
    Function(
        "binomial", sp.binomial, mp.binomial, arity=2, in_grammar=False, expansion=_binomial_product
    ),
)
FUNCTIONS = {function.name: function for function in _ENTRIES}
FUNCTIONS["normal_cdf"] = replace(FUNCTIONS["Phi"], in_grammar=False)
BY_HEAD = {function.head or function.name: function for function in _ENTRIES}
