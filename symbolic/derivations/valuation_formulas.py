"""The formulas that valuation runs on. The orders p and q are themselves arguments here."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import sympy as sp

from ...models.arima import MAX_ORDER
from ...models.ornstein_uhlenbeck import SPEED
from ..calculus import arch_series
from ..calculus.expectation import EXP_DIFFERENCE, Lognormal
from ..calculus.linear_systems import Names
from ..calculus.riccati import CONSTANT, Riccati
from ..core.algebra import Case, cases, exp, relation
from ..core.derivation import Output
from ..core.domain import Condition, Domain, Parameter, time_parameter
from ..core.formula import Definition, Formula
from ..core.quantities import covariance, j, mean, n, psi, s, t, variance
from ..models import cir, ornstein_uhlenbeck
from ..models.arch import DELTA0
from ..models.arima import Sequence, arma_equation
from ..models.diffusion_text import read_diffusions
from . import office, perpetuities

_p, _q = sp.symbols("p q")
_phi, _theta, _past, _past_shocks, _deviation, _shock = map(
    sp.Function, ("phi", "theta", "past", "past_shocks", "deviation", "shock")
)
_SQUARE_ROOT = "dr = (1 - x*r)*dt + sqrt(2*y*r)*dW; r(0) = 1"
_STEP_ORDER = 18
_ORDERS = (
    Parameter("p", "integer", 0, MAX_ORDER, (0, 4)),
    Parameter("q", "integer", 0, MAX_ORDER, (0, 3)),
    Parameter("phi", "array", -1e7, 1e7, (-0.5, 0.5), length="p"),
    Parameter("theta", "array", -100, 100, (-0.9, 0.9), (-1, 0, 1), length="q"),
)


@dataclass(frozen=True)
class FormulaSet:
    """The formulas of one generated function, with their domain."""

    summary: str
    outputs: tuple[Output, ...]
    domain: Domain


def _next_term(sequence: sp.FunctionClass) -> list[Case]:
    """The cases of an ARMA recursion with no shock after time 0: after q periods the moving
    average has nothing to add."""

    def equation(shocks: Sequence, q: sp.Expr | int) -> sp.Expr:
        return arma_equation(
            sequence, shocks, n, lambda k: _phi(k - 1), lambda k: _theta(k - 1), (_p, q)
        )

    early = (equation(_shock, _q), relation(n, "<=", _q))
    return [early, (equation(lambda time: sp.S.Zero, 0), sp.true)]


def psi_weights() -> FormulaSet:
    impulse = Definition(_shock(n), cases([(1, relation(n, "==", 0)), (0, True)]), sp.S.Zero)
    weights = Definition(psi(n), cases(_next_term(psi)), sp.S.Zero)
    output = Output("psi", psi(j), Formula(psi(j), (impulse, weights)))
    domain = Domain((*_ORDERS, time_parameter("j")), autoregressive=("phi",))
    return FormulaSet("The psi-weight at lag j of an ARMA process.", (output,), domain)


def continuation() -> FormulaSet:
    def known(values: sp.FunctionClass, later: list[Case]) -> sp.Expr:
        return cases([(values(-n), relation(n, "<=", 0)), *later])

    definitions = (
        Definition(_shock(n), known(_past_shocks, [(sp.S.Zero, sp.true)]), 1 - _q),
        Definition(_deviation(n), known(_past, _next_term(_deviation)), 1 - _p),
    )
    output = Output("deviation", _deviation(j), Formula(_deviation(j), definitions))
    histories = (
        Parameter("past", "array", -1e12, 1e12, (-0.05, 0.05), (0,), length="p"),
        Parameter("past_shocks", "array", -100, 100, (-0.05, 0.05), (0,), length="q"),
    )
    domain = Domain((*_ORDERS, *histories, time_parameter("j")), autoregressive=("phi",))
    summary = "An ARMA process about 0, at time j with no new shocks. Histories run newest first."
    return FormulaSet(summary, (output,), domain)


def discount_mean() -> FormulaSet:
    law = Lognormal([((t, sp.S.One),)], covariance)
    value = exp(law.log_moment(0)).xreplace(
        {mean(t): sp.Symbol("mean"), variance(t): sp.Symbol("variance")}
    )
    parameters = (
        Parameter("mean", "real", -1e4, 1e4, (0, 5), (0,)),
        Parameter("variance", "real", 0, 1e4, (0, 1)),
    )
    summary = "E[v], from the mean and variance of a normal accumulated force."
    return FormulaSet(summary, (Output("mean", mean(t), Formula(value)),), Domain(parameters))


def discount_dependence() -> FormulaSet:
    law = Lognormal([((s, sp.S.One),), ((t, sp.S.One),)], covariance)
    step = law.log_dependence().xreplace({covariance(s, t): sp.Symbol("covariance")})
    stable = Formula(EXP_DIFFERENCE.body.args[-1].expr.subs({"base": 0, "step": step}))
    output = Output("dependence", covariance(s, t), Formula(exp(step) - 1), lambda: (stable,))
    parameter = Parameter("covariance", "real", -1e4, 1e4, (-1, 1), (0,))
    summary = "Cov[v(s), v(t)] / (E[v(s)] E[v(t)]), from the covariance of the accumulated forces."
    return FormulaSet(summary, (output,), Domain((parameter,)))


def reversion() -> FormulaSet:
    outputs = tuple(
        Output(name, sp.Symbol(name), exact, partial(tuple, [stable]))
        for name, (exact, stable) in ornstein_uhlenbeck.formulas().items()
    )
    speed = Parameter.of(SPEED)
    summary = (
        "After time t, for a unit move of an Ornstein-Uhlenbeck rate: what remains of it, its "
        "integral (the response), and the integrals of the response, of its square, of the "
        "product of the two, and of the square of what remains."
    )
    time = Parameter("t", "real", 0, 2_500, (0.1, 9), (1e-6, 1))
    return FormulaSet(summary, outputs, Domain((speed, time)))


def short_step() -> FormulaSet:
    """Picard's iteration on the Riccati equations that the model's generator gives."""
    model = read_diffusions(list(enumerate(_SQUARE_ROOT.split("; "))))
    riccati = Riccati(model, Names({"x", "y"}, set()))
    field, _, y, u, h, b = sp.ring(["x", "y", "u", "h", "b"], sp.QQ)
    given = {riccati.b["r"]: sp.Symbol("b"), riccati.b[model.force]: -1}
    slopes = [field(sp.expand(riccati.slopes[key].subs(given))) for key in (CONSTANT, "r")]
    a_series, b_series = field.zero, u
    for _ in range(_STEP_ORDER):
        rises = (slope.compose(b, b_series).items() for slope in slopes)
        a_series, rise = (
            field({k: c / (k[3] + 1) for k, c in own if k[2] < 2 and k[3] < _STEP_ORDER}) * h
            for own in rises
        )
        b_series = u + rise
    values = {}
    for name, whole in (("a", a_series), ("b", b_series - u)):
        for ending, own in (("", whole), ("_slope", whole.diff(u))):
            own = own.subs([(u, 0), (h, 1)])
            values[name + ending] = linear = own.subs(y, 0)
            values[f"{name}{ending}_bend"] = (own - linear) // y
    outputs = _plain(
        {name: sp.horner(own.as_expr(), *field.symbols[1::-1]) for name, own in values.items()}
    )
    parameters = (
        Parameter("x", "real", -1 / 8, 1 / 8, (-0.1, 0.1), (0,)),
        Parameter("y", "real", -1 / 64, 1 / 64, (-0.01, 0.01), (0,)),
    )
    summary = (
        "For dr = (1 - x r) dt + sqrt(2 y r) dW, E[exp(u r(1) - the integral of r)] is "
        "exp(A + B r(0)). At u = 0: A, B - u and their slopes in u, each as its value at y = 0 "
        "plus y times its bend. The series is cut where it is below rounding."
    )
    return FormulaSet(summary, outputs, Domain(parameters))


def arch_coefficients() -> FormulaSet:
    """The ARCH series to one order beyond what a study may ask for, so that a study can say
    whether the next order would be better."""
    order, time, last = 7, sp.Symbol("T"), sp.Symbol("last_shock")
    definitions = arch_series.definitions(order)
    values = {
        f"order{k}": arch_series.relative_coefficient(k, time, last) for k in range(1, order + 1)
    }
    outputs = tuple(
        Output(name, sp.Symbol(name), Formula.of(value, definitions))
        for name, value in values.items()
    )
    parameters = (
        DELTA0,
        Parameter("last_shock", "real", -10, 10, (-0.05, 0.05), (0,)),
        Parameter("N", "integer", 1, 160, (1, 8)),
        Parameter("zeta", "array", -1e3, 1e3, (0.5, 2), (0, 1), length="N"),
        Parameter("T", "integer", 0, 160, (0, 8), (1, 2)),
    )
    covered = Condition(relation(time, "<=", sp.Symbol("N")), "T may be at most the length of zeta")
    summary = (
        "Coefficients in delta1 of the ARCH bond over the linear one, from the shocks' loadings."
    )
    return FormulaSet(summary, outputs, Domain(parameters, (covered,)))


def kernel_constants() -> FormulaSet:
    definitions = cir.constants()
    outputs = tuple(
        Output(d.name, d.head, Formula.of(d.head, definitions)) for d in definitions[1:]
    )
    parameters = (
        Parameter("gamma", "real", 0, 1e12, (0.1, 2), (1,)),
        Parameter("sigma2", "real", 1e-12, 100, (0.1, 2), (1,)),
    )
    modest = Condition(
        relation(cir.gamma * cir.sigma2, "<=", 20_000), "gamma sigma2 may be at most 20,000"
    )
    return FormulaSet(
        "The constants eta, s and c of the CIR discount factor's kernel.",
        outputs,
        Domain(parameters, (modest,)),
    )


def _plain(values: dict[str, sp.Expr]) -> tuple[Output, ...]:
    return tuple(Output(name, sp.Symbol(name), Formula(value)) for name, value in values.items())


def perpetuity_moments() -> FormulaSet:
    gaps = [Parameter(f"gap{k}", "real", 1e-15, 1, (0.01, 0.2)) for k in range(1, 5)]
    ratio = Parameter("ratio", "real", 1e-6, 1, (0.9, 1))
    spread = Parameter("spread", "real", 0, 1e3, (0, 0.02))
    found = perpetuities.central_moments(ratio.symbol, spread.symbol, [g.symbol for g in gaps])
    summary = (
        "The mean and the central moments of a perpetuity under iid normal interest. A year's "
        "discount has mean ratio and relative variance spread; a gap is 1 less a moment of it."
    )
    outputs = _plain({f"moment{k}": value for k, value in enumerate(found, 1)})
    return FormulaSet(summary, outputs, Domain((ratio, spread, *gaps)))


def reciprocal_gamma() -> FormulaSet:
    _, shape, scale = perpetuities.reciprocal_gamma()
    parameters = (
        Parameter("mu", "real", 1e-15, 11, (0.01, 0.1)),
        Parameter("sigma", "real", 1e-9, 10, (0.01, 0.2)),
    )
    summary = "The gamma law of the reciprocal of a continuous perpetuity."
    return FormulaSet(summary, _plain({"shape": shape, "scale": scale}), Domain(parameters))


def index_growth() -> FormulaSet:
    parameters = (
        Parameter("drift", "real", -1, 1, (0, 0.05), (0,)),
        Parameter("volatility", "real", 0, 10, (0, 0.2)),
        Parameter("order", "integer", 1, 4, (1, 4)),
    )
    growth = office.index_growth(*(parameter.symbol for parameter in parameters))
    summary = "The growth rate of a moment of a geometric Brownian motion."
    return FormulaSet(summary, _plain({"growth": growth}), Domain(parameters))
