"""What each named derivation is meant to give, stated apart from the derivation.

A derivation could state the wrong thing and derive it correctly. So each of its results is defined
here a second time, by name and from the reference alone, as are the quantities that it introduces
on the way.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, cast

import mpmath as mp

from ...symbolic.core.derivation import Derivation
from ...symbolic.core.interest_model import SymbolicModel
from ...symbolic.evaluation.evaluate import Meanings, Point, whole
from ..references import fractional_payments, routes
from ..references.arch import ArchRoute
from ..references.arima import ArimaRoute, Run
from ..references.cir import CirRoute
from ..references.discounts import Discounts
from ..references.equations import EquationReference
from ..references.life import LifeRoute, present_value
from ..references.perpetuity import PerpetuityRoute
from ..references.routes import Route

_Values = dict[str, Callable[[], Any]]
_ORDERS = range(1, 7)


@dataclass(frozen=True)
class Specification:
    """``results`` are by the name of the output, and ``quantities`` by the name in the steps."""

    results: Mapping[str, Callable[[], Any]] = field(default_factory=dict)
    quantities: Meanings = field(default_factory=dict)


def _by_order(stem: str, value: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    return {f"{stem}{order}": partial(value, order) for order in _ORDERS}


def _called(meanings: Meanings, **names: str) -> _Values:
    return {result: meanings[quantity] for result, quantity in names.items()}


def _psi_weights(route: ArimaRoute) -> Specification:
    return Specification({"psi": lambda: route.impulse.force(route.point["j"] + 1)})


def _ma_constants(route: ArimaRoute) -> Specification:
    wide = route.model.q + 1

    def rate(power: int) -> Any:
        now, later = (route.monomial_mean(((time, power),)) for time in (wide, wide + 1))
        return mp.log(now / later)

    def constant(powers: tuple[int, ...]) -> Any:
        moment = route.monomial_mean(tuple((wide * k, m) for k, m in enumerate(powers, 1)))
        return moment * mp.exp(wide * mp.fsum(map(rate, itertools.accumulate(powers[::-1]))))

    found = _by_order("rate", rate) | {
        "C_" + "_".join(map(str, powers)): partial(constant, powers) for powers in _compositions()
    }
    frees = {"delta1": "rate1", "alpha1": "rate2", "C1": "C_1", "C2": "C_2", "C3": "C_1_1"}
    found |= _called(found, **frees)
    return Specification(found, found)


@cache
def _compositions() -> list[tuple[int, ...]]:
    found: list[tuple[int, ...]] = [()]
    for powers in found:
        found += [(*powers, k) for k in _ORDERS if sum(powers) + k in _ORDERS]
    return found[1:]


def _cumulative_coefficients(route: ArimaRoute) -> _Values:
    def next_level(lag: int | None) -> Any:
        """Y(1), when Y is 1 at that lag before it and otherwise 0; with no lag, from mu alone."""
        levels = [mp.mpf(int(k == lag)) for k in range(route.memory + 1, 0, -1)]
        forces = [later - earlier for earlier, later in itertools.pairwise(levels)]
        run = Run(route, 0 if lag else route.read("mu"), lambda _: 0, forces)
        return levels[-1] + run.force(1)

    lags = range(1, route.memory + 2)
    return {"a": partial(next_level, None), **{f"Phi{k}": partial(next_level, k) for k in lags}}


def _cumulative_form(route: ArimaRoute) -> Specification:
    return Specification(_cumulative_coefficients(route), _cumulative_coefficients(route))


def _cumulative_solution(route: ArimaRoute) -> Specification:
    time, known = route.point.get("t"), route.calm.accumulated(-route.memory)
    results = {
        "expected": lambda: route.calm.accumulated(time) - known,
        "loading": lambda: route.impulse.accumulated(route.point["t"] + 1),
    }
    response = {"alpha": lambda lag: route.autoregression.impulse.accumulated(lag + 1)}
    return Specification(results, _cumulative_coefficients(route) | response)


def _cumulative_moments(route: ArimaRoute) -> Specification:
    first, second = route.point.get("s"), route.point.get("t")
    return Specification(
        {
            "mean": lambda: route.calm.accumulated(second),
            "variance": lambda: route.covariance(second, second),
            "covariance": lambda: route.covariance(first, second),
        }
    )


def _bond_reserves(route: ArimaRoute) -> Specification:
    def bond(known: int) -> Any:
        return route.monomial_mean(((route.point["T"], 1),), known)

    return Specification(
        {
            "V0": partial(bond, 0),
            "V1": lambda: bond(1) / route.monomial_mean(((1, 1),), 1),
            "discounted_V1": partial(bond, 1),
        }
    )


def _life_moments(route: LifeRoute) -> Specification:
    insurance, annuity, loss = map(route.moment, (route.insurance, route.annuity, route.loss))

    def net_premium() -> Any:
        """Where the mean loss, which is linear in the premium, is 0."""
        free, charged = insurance(1), loss(1)
        return route.read("P") * free / (free - charged)

    results: _Values = {
        "net_premium": net_premium,
        "product": partial(route.moment(lambda k: route.insurance(k) * route.annuity(k)), 1),
        "reserve": partial(loss, 1),
        "loss_square": partial(loss, 2),
    }
    for name, moment in (("insurance", insurance), ("annuity", annuity)):
        results |= {name: partial(moment, 1), f"{name}_square": partial(moment, 2)}
    has_shocks = "moments" in route.model.family.abilities
    constants = _ma_constants(cast(ArimaRoute, route.interest)).quantities if has_shocks else {}
    return Specification(results, {**constants, "net_premium": net_premium})


def _reversed(route: LifeRoute, moment: Callable[[int], Any]) -> Specification:
    """The recursion for W holds for any payments, so it is tested on some that vary."""

    def later(time: Any) -> Any:
        discount, due = route.on_one_path["v"], list(enumerate(route.scenarios[0]))
        return mp.fsum(c * discount(k) for k, c in due[whole(time) + 1 :]) / discount(time)

    on_path = {"W": later, "paid": lambda time: route.scenarios[0][whole(time)]}
    return Specification(_by_order("moment", moment), on_path)


def _known_payments(route: LifeRoute) -> Specification:
    payments = route.listed("payment") or [1] * route.years
    return _reversed(route, lambda power: route.mean(present_value(payments) ** power))


def _random_payments(route: LifeRoute) -> Specification:
    return _reversed(route, route.random_payments_moment)


def _whole_life(route: LifeRoute) -> Specification:
    return _reversed(route, route.moment(route.whole_life))


def _perpetuity(route: PerpetuityRoute) -> Specification:
    return _reversed(route, route.discrete)


def _continuous_perpetuity(route: PerpetuityRoute) -> Specification:
    @cache
    def growth(power: int) -> Any:
        return mp.log(route.monomial_mean(((1, power),)))

    def drift(value: Any) -> Any:
        return 1 + growth(1) * value

    def spread(value: Any) -> Any:
        return (growth(2) - 2 * growth(1)) * value**2

    def density(value: Any) -> Any:
        """Up to a constant: the speed density of a diffusion."""
        ends = [0, mp.log(value)]
        exponent = mp.quad(lambda z: 2 * drift(x := mp.exp(z)) / spread(x) * x, ends)
        return mp.exp(exponent) / spread(value)

    def shape() -> Any:
        """The order from which moments are infinite: where the quadratic ``growth`` is 0."""
        return (growth(2) - 4 * growth(1)) / (growth(2) - 2 * growth(1))

    def scale() -> Any:
        return 1 / (route.continuous(1) * (shape() - 1))

    summary = {name: f"continuous_{name}" for name in ("variance", "skewness", "kurtosis")}
    results: _Values = {"mean": partial(route.continuous, 1), "shape": shape, "scale": scale}
    return Specification(
        {**results, **_called(route.meanings, **summary)},
        {
            "reversed_drift": drift,
            "reversed_variance": spread,
            "stationary_density": density,
            "gamma_shape": shape,
            "gamma_scale": scale,
        },
    )


def _office_model(route: PerpetuityRoute) -> Specification:
    def rho() -> Any:
        return mp.log(route.volume(1) / route.volume(0))

    def alive(years: Any) -> Any:
        return mp.fprod(1 - q for q in route.listed("mortality")[: whole(years)])

    flows = {
        name: partial(route.meanings[f"office_{name}"], route.point.get("t"))
        for name in ("benefits", "premiums")
    }
    return Specification({"rho": rho, **flows}, {"rho": rho, "alive": alive})


def _policy_flows(route: LifeRoute) -> Meanings:
    """One policy's cash flow at a time, over its lifetimes."""

    def moment(time: Any, power: int) -> Any:
        key = ((whole(time), 1),) if time else ()
        chances = enumerate(route.lifetimes(route.duration))
        return mp.fsum(c * route.loss(lived).terms.get(key, 0) ** power for lived, c in chances)

    def excess(time: Any) -> Any:
        premiums = route.listed("payment")[route.duration + whole(time) :][:1]
        return -route.read("P") * mp.fsum(premiums) - moment(time, 1)

    return {
        "flow": partial(moment, power=1),
        "flow_variance": lambda time: moment(time, 2) - moment(time, 1) ** 2,
        "flow_excess": excess,
    }


def _block_variance(route: LifeRoute) -> Specification:
    results = _called(route.meanings, variance="block_variance", mortality="mortality_variance")
    results["interest"] = lambda: route.variance(route.over_lifetimes(route.loss))
    return Specification(results, _policy_flows(route))


def _surplus_variance(route: LifeRoute) -> Specification:
    def matching_index() -> Any:
        outgo = route.over_lifetimes(route.loss) * Discounts.of(-route.point["count"])
        return route.variance(route.assets + outgo)

    results = _called(route.meanings, variance="surplus_variance")
    return Specification({**results, "matching_index": matching_index}, _policy_flows(route))


def _policy_reserves(route: LifeRoute) -> Specification:
    results: _Values = {
        "V0": partial(route.moment(route.loss), 1),
        "V1": route.meanings["next_reserve"],
    }
    return Specification(results, _policy_flows(route))


def _shock_moments(route: LifeRoute) -> Specification:
    return Specification(_by_order("moment", route.shock_sum_moment))


def _arch_expansion(route: ArchRoute, order: int = 2) -> Specification:
    def constant(k: int, time: Any, last: Any) -> Any:
        return 2 * mp.fsum(
            route.relative_coefficient(k, m, time) * abs(last) ** m for m in range(k + 1)
        )

    def series() -> Any:
        terms = (route.taylor_coefficient(k, maturity) for k in range(order, -1, -1))
        return mp.polyval(list(terms), route.read("delta1"))

    maturity, orders = route.point.get("T"), range(11)
    results: dict[str, Callable[..., Any]] = {
        "series": series,
        **{f"coefficient{k}": partial(route.taylor_coefficient, k, maturity) for k in orders},
        **{f"C{k}": partial(constant, k, maturity, route.read("eps0")) for k in (1, 2)},
    }
    return Specification(
        results,
        {
            "g": route.growth,
            "log_g": lambda time, last: mp.log(route.growth(time, last)),
            "shifted_mean": route.shifted_mean,
            "given_last": route.given_last,
            "first_order": partial(constant, 1),
            "second_order": partial(constant, 2),
            **{
                f"c_{k}_{m}": partial(route.relative_coefficient, k, m)
                for k in orders
                for m in range(k + 1)
            },
        },
    )


def _arch_density(route: ArchRoute) -> Specification:
    results = {
        "Psi1": lambda: 2 * route.density_derivative(1),
        "Psi2": lambda: route.density_derivative(2),
    }
    density = {"log_density": lambda: mp.log(route.density(route.read("delta1")))}
    return Specification(results, results | density)


def _arch_variance_bound(route: ArchRoute) -> Specification:
    @cache
    def level() -> Any:
        """Iterate the mean size of a shock, given that of the one before; it contracts by half."""
        unit, size = route.meanings["folded_mean"](0), mp.mpf(1)
        for _ in range(mp.mp.prec + 10):
            size = unit * mp.sqrt(route.variance_after(size))
        return size

    results: _Values = {"L": level, "bound": lambda: route.variance_after(level())}
    return Specification(results, results)


def _cir(route: CirRoute, results: Mapping[str, Callable[[], Any]]) -> Specification:
    constants = {"speed": "theta", "eta": "eta", "s": "s", "c": "c"}
    return Specification(
        results,
        {
            **{name: partial(getattr, route, own) for name, own in constants.items()},
            **{f"stage_{name}": partial(route.stage, name) for name in ("f", "q", "p", "alpha")},
            "v_zero": lambda index: route.minor(index, 0, 0),
            "r_zero": lambda index: route.minor(index, 1, 0),
            "v_coefficient": lambda index, k: route.coefficient(partial(route.minor, index, 0), k),
            "r_coefficient": lambda index, k: route.coefficient(partial(route.minor, index, 1), k),
            "closing_coefficient": lambda _, k: route.coefficient(route.determinant, k),
        },
    )


def _polynomials(route: CirRoute) -> dict[str, Callable[[Any], Any]]:
    count = len(route.payments)
    minors = {name: partial(route.minor, count, skip) for skip, name in enumerate("vr")}
    return {"polynomial": route.determinant, **minors}


def _laplace_transform(route: CirRoute) -> Specification:
    at_kappa = {name: partial(value, route.kappa) for name, value in _polynomials(route).items()}
    transforms = _called(route.meanings, transform="transform", exact_transform="exact_transform")
    return _cir(route, {**at_kappa, **transforms})


def _laplace_coefficients(route: CirRoute) -> Specification:
    power, found = route.point.get("i"), _polynomials(route).items()
    return _cir(route, {name: partial(route.coefficient, value, power) for name, value in found})


def _cir_kernel(route: CirRoute) -> Specification:
    return _cir(route, {**route.meanings, "mass": route.meanings["kernel_mass"]})


def _cir_moments(route: CirRoute) -> Specification:
    results = {name.removeprefix("discount_"): value for name, value in route.meanings.items()}
    own = _called(route.meanings, transform="discount_transform", credibility="exact_mean")
    return _cir(route, results | own)


def _fractional_payments(route: EquationReference) -> Specification:
    return Specification(fractional_payments.results(route))


# With the reference that each needs: the model's own, or one that adds a contract to it.
_SPECIFICATIONS: dict[str, tuple[Callable[..., Specification], Callable[..., Route]]] = {
    "psi-weights": (_psi_weights, routes.route),
    "ma-constants": (_ma_constants, routes.route),
    "cumulative-form": (_cumulative_form, routes.route),
    "cumulative-solution": (_cumulative_solution, routes.route),
    "cumulative-moments": (_cumulative_moments, routes.route),
    "bond-reserves": (_bond_reserves, routes.route),
    "life-moments": (_life_moments, LifeRoute),
    "time-reversal": (_known_payments, LifeRoute),
    "random-payments": (_random_payments, LifeRoute),
    "annuity-certain": (_known_payments, LifeRoute),
    "whole-life": (_whole_life, LifeRoute),
    "fractional-payments": (_fractional_payments, routes.route),
    "perpetuity": (_perpetuity, PerpetuityRoute),
    "continuous-perpetuity": (_continuous_perpetuity, PerpetuityRoute),
    "office-model": (_office_model, PerpetuityRoute),
    "block-variance": (_block_variance, LifeRoute),
    "surplus-variance": (_surplus_variance, LifeRoute),
    "policy-reserves": (_policy_reserves, LifeRoute),
    "shock-moments": (_shock_moments, LifeRoute),
    "arch-expansion": (_arch_expansion, routes.route),
    "arch-density": (_arch_density, routes.route),
    "arch-variance-bound": (_arch_variance_bound, routes.route),
    "laplace-polynomials": (_laplace_transform, routes.route),
    "laplace-transform": (_laplace_transform, routes.route),
    "laplace-coefficients": (_laplace_coefficients, routes.route),
    "cir-kernel": (_cir_kernel, routes.route),
    "cir-moments": (_cir_moments, routes.route),
}


def reference_for(
    derivation: Derivation, model: SymbolicModel, point: Point
) -> tuple[Route, Specification]:
    """A user's own moment has an empty specification, as its left side says what it is."""
    if not derivation.name:
        return routes.route(model, point), Specification()
    specify, make_route = _SPECIFICATIONS[derivation.name]
    route = make_route(model, point)
    is_series = derivation.name == "arch-expansion" and derivation.order is not None
    return route, specify(route, *[derivation.order] * is_series)
