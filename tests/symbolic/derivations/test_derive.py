import itertools
from dataclasses import replace
from fractions import Fraction

import mpmath as mp
import pytest
import sympy as sp

import annuitas
from annuitas.symbolic.calculus import closed_forms
from annuitas.symbolic.calculus.geometric import Geometric
from annuitas.symbolic.core.derivation import require_zero
from annuitas.symbolic.core.formula import Formula
from annuitas.symbolic.core.quantities import mgf, psi, zeta
from annuitas.symbolic.derivations import requests
from annuitas.verify.steps.obligations import confirm

mu, sigma, theta1, t = sp.symbols("mu sigma theta1 t")


def close(a, b, digits=25):
    with mp.workdps(60):
        return abs(a - b) <= abs(b) / 10**digits


def by_enumeration(phi, theta, d, rates, shocks, level, atoms, horizon, payoff):
    """Every path of two-point shocks, pushed through the difference equation."""
    total = 0
    for path in itertools.product(atoms, repeat=horizon):
        y, e, v = list(rates), list(shocks), [mp.mpf(1)]
        for shock, _ in path:

            def diff(k, order=d, y=y):
                return y[k] if order == 0 else diff(k, order - 1) - diff(k - 1, order - 1)

            step = level + shock + sum(a * (diff(-k) - level) for k, a in enumerate(phi, 1))
            step -= sum(c * e[-k] for k, c in enumerate(theta, 1))
            y.append(0)
            y[-1] = step - diff(-1)
            e.append(shock)
            v.append(v[-1] * mp.exp(-y[-1]))
        total += mp.fprod(chance for _, chance in path) * payoff(v)
    return total


def test_generic_noise_against_every_path_of_an_unprinted_order():
    (output,) = requests.derive(
        "E[(v(1) + 2*v(3))^3 / v(2)]", "ARIMA(2,2,1)", noise="generic"
    ).outputs
    R = sp.Rational  # noqa: N806
    point = {"mu": R(1, 500), "phi1": R(1, 2), "phi2": R(-1, 4), "theta1": R(3, 10)}
    point |= {
        "y0": R(5, 100),
        "ym1": R(4, 100),
        "ym2": R(6, 100),
        "ym3": R(3, 100),
        "eps0": R(1, 50),
    }
    atoms = [(R(-1, 50), R(3, 4)), (R(3, 50), R(1, 4))]
    value = output.formula.written_out().replace(
        mgf, lambda x: sum(p * sp.exp(x * a) for a, p in atoms)
    )
    with mp.workdps(40):
        n = {name: mp.mpf(v.p) / v.q for name, v in point.items()}
        expected = by_enumeration(
            [n["phi1"], n["phi2"]],
            [n["theta1"]],
            2,
            [n["ym3"], n["ym2"], n["ym1"], n["y0"]],
            [n["eps0"]],
            n["mu"],
            [(mp.mpf(a.p) / a.q, mp.mpf(p.p) / p.q) for a, p in atoms],
            3,
            lambda v: (v[1] + 2 * v[3]) ** 3 / v[2],
        )
        assert close(mp.mpf(str(value.subs(point).evalf(40))), expected)


@pytest.mark.parametrize(
    ("what", "model", "options"),
    [
        ("Cov[v(s), v(t)]", "MA(3)", {"noise": "gamma"}),
        ("Var[v(t)]", "MA(2)", {"start": "known", "noise": "uniform"}),
        ("E[v(r)*v(s)*v(t)]", "MA(2)", {"given": "0 < r < s < t", "noise": "generic"}),
        ("E[v(s+t)/v(s)]", "MA(1)", {}),
        ("E[v(3)*v(t)^k]", "MA(1)", {"noise": "laplace"}),
        ("E[(v(t) - E[v(t)])^3]", "iid", {}),
        ("Var[v(t)]", "AR(1)", {}),
        ("E[v(s)*v(t)]", "AR(1)", {"start": "known"}),
        ("E[v(s)*v(t)]", "ARMA(1,1)", {}),
        ("E[v(s)*v(t)]", "ARMA(1,1)", {"start": "known"}),
        ("E[v(s)*v(t)]", "AR(2)", {}),
        ("E[v(s)*v(t)]", "AR(2)", {"start": "known"}),
        ("Var[v(t)]", "ARIMA(1,1,0)", {}),
    ],
)
@pytest.mark.slow
def test_closed_forms_exist_and_every_step_has_evidence(what, model, options):
    derived = annuitas.derive(what, model, **options)
    assert not derived.result.has(sp.Sum, sp.Product, psi, zeta)
    assert {step.evidence for step in derived.steps} <= {"proved", "tested", "rule"}
    assert derived.steps[-1].evidence == "tested"


@pytest.mark.parametrize(
    ("what", "model", "options"),
    [
        ("Cov[v(s), v(t)]", "ARMA(3,2)", {}),
        ("Var[v(t)]", "ARIMA(2,2,3)", {}),
        ("E[v(t)]", "AR(1)", {"noise": "laplace"}),
        ("Var[v(t) | eps1, eps2]", "ARMA(1,1)", {}),
        ("E[v(s)*v(t)]", "MA(12)", {}),
        ("cumulative-solution", "ARIMA(2,1,3)", {}),
        ("psi-weights", "ARIMA(3,1,2)", {}),
    ],
)
def test_other_models_give_checked_recurrences(what, model, options):
    assert annuitas.derive(what, model, **options).to_dict()["where"]


def test_frees_propositions_1_and_2_are_outputs_of_the_engine():
    found = annuitas.derive("ma-constants", "MA(1)", noise="generic").results
    assert found["C1"] == mgf(theta1) * mgf(-1) / mgf(theta1 - 1)
    assert found["C2"] == mgf(2 * theta1) * mgf(-2) / mgf(2 * theta1 - 2)
    assert found["delta1"] == mu - sp.log(mgf(theta1 - 1))
    assert found["alpha1"] == 2 * mu - sp.log(mgf(2 * theta1 - 2))
    values = annuitas.derive("ma-constants").values(
        {"mu": 0.04731, "sigma": 0.07346, "theta1": -0.1465}
    )
    rounded = [round(float(values[name]), 6) for name in ("C1", "C2", "C3")]
    assert rounded == [0.999210, 0.996843, 0.997631]


def test_higher_constants_for_ma2():
    found = annuitas.derive("ma-constants", "MA(2)", order=3)
    point = {"mu": "0.05", "sigma": "0.1", "theta1": "0.4", "theta2": "-0.3"}
    c = found.values(point, 30)
    direct = annuitas.derive("E[v(2)^2*v(7)]", "MA(2)").value(point, 30)
    with mp.workdps(40):
        assert close(c["C_2_1"] * mp.exp(-2 * c["rate3"] - 5 * c["delta1"]), direct)


@pytest.mark.slow
def test_many_times_far_apart_find_their_test_points():
    assert "C_1_1_1_1" in annuitas.derive("ma-constants", "MA(4)", noise="generic", order=4).results


def test_a_point_with_no_value_is_not_a_failed_step():
    assert annuitas.derive("log(Var[v(t)])").steps[-1].evidence == "tested"


def test_time_zero_carries_no_constant():
    point = {"mu": 0.05, "sigma": 0.1, "theta1": 0.4}
    joint = annuitas.derive("E[v(s)*v(t)]", "MA(1)")
    assert joint.value({**point, "s": 0, "t": 0}) == 1
    single = annuitas.derive("E[v(t)]", "MA(1)").value({**point, "t": 3}, 30)
    assert close(joint.value({**point, "s": 0, "t": 3}, 30), single)


@pytest.mark.parametrize(
    "phi",
    [
        ("1", "-0.25"),
        ("0.6", "-0.3"),
        ("0.7", "0.3"),
        ("-0.7", "0.3"),
        ("2", "-1"),
        ("-2", "-1"),
        ("0", "1"),
        ("0.5", "-1"),
        ("2.5", "-1"),
        ("0", "0"),
        ("0.5", "0"),
        ("1", "0"),
        ("0.6999999999999999999999", "0.3"),
    ],
)
@pytest.mark.slow
def test_ar2_closed_forms_hold_on_every_singular_case(phi):
    a, b = map(Fraction, phi)
    weights, path = [0, Fraction(1)], [Fraction("0.02"), Fraction("0.01")]
    for _ in range(6):
        weights.append(a * weights[-1] + b * weights[-2])
        path.append(a * path[-1] + b * path[-2])
    loadings = list(itertools.accumulate(weights[1:]))
    point = {"phi1": phi[0], "phi2": phi[1]}
    moments = {"mu": "0.05", "sigma": 1, "y0": "0.06", "ym1": "0.07", "s": 2, "t": 6}
    found = annuitas.derive("cumulative-moments", "AR(2)", start="known").values(
        point | moments, 30
    )
    found["psi"] = annuitas.derive("psi-weights", "AR(2)").value({**point, "j": 6}, 30)
    expected = {
        "psi": weights[7],
        "mean": Fraction("0.3") + sum(path[2:]),
        "variance": sum(z * z for z in loadings[:6]),
        "covariance": loadings[0] * loadings[4] + loadings[1] * loadings[5],
    }
    with mp.workdps(40):
        for name, exact in expected.items():
            assert close(found[name], mp.mpf(exact.numerator) / exact.denominator), name


def test_a_condition_selects_its_limit():
    limit = annuitas.derive("E[v(t)]", "AR(1)", start="known", given="phi1 = 1").result
    expected = -t * sp.Symbol("y0") + sigma**2 * t * (t + 1) * (2 * t + 1) / 12
    assert sp.expand(limit.exp - expected) == 0


def test_lai_frees_theorem_1_obeys_the_tower_rule():
    reserves = annuitas.derive("bond-reserves", "ARMA(2,1)")
    point = {"mu": 0.08, "sigma": 0.025, "phi1": 0.6, "phi2": -0.3, "theta1": 0.2}
    point |= {"y0": 0.06, "ym1": 0.07, "eps0": -0.01, "T": 10}
    first = 0.08 + 0.6 * -0.02 - 0.3 * -0.01 + 0.002

    def discounted(e):
        later = reserves["V1"].value({**point, "eps1": float(e)})
        return mp.exp(-first - e) * later * mp.npdf(e, 0, 0.025)

    mean = mp.fsum(discounted(k / 80) for k in range(-20, 21)) / 80
    assert close(mean, reserves["V0"].value(point), 12)


@pytest.mark.parametrize("noise", ["gamma", "laplace"])
def test_a_moment_outside_the_range_of_m_is_no_number(noise):
    point = {"mu": 0, "sigma": 1, "t": 2} | ({"shape": 4} if noise == "gamma" else {})
    with pytest.raises(annuitas.NotComputable, match="does not exist"):
        annuitas.derive("E[1/v(t)^2]", noise=noise).value(point)


PLANTED = {
    "sign": lambda right: right.subs(theta1, -theta1),
    "index": lambda right: right.xreplace({t: t + 1, sp.Symbol("n"): sp.Symbol("n") + 1}),
    "factor": lambda right: 2 * right,
}


@pytest.mark.parametrize("error", PLANTED)
@pytest.mark.parametrize("model", ["MA(1)", "ARMA(1,1)", "ARMA(2,1)"])
def test_an_error_planted_in_any_checked_step_is_caught(error, model):
    derivations = [requests.derive("Var[v(t)]", model, start) for start in (None, "known")]
    planted = 0
    for derivation, step in ((own, step) for own in derivations for step in own.steps):
        wrong = replace(step, right=PLANTED[error](step.right))
        if step.obligation != "none" and wrong.right != step.right:
            planted += 1
            with pytest.raises(annuitas.CheckFailed):
                confirm(replace(derivation, steps=(wrong,)))
    assert planted >= 2


def test_an_error_in_one_rare_case_is_caught():
    derivation = requests.derive("E[v(t)]", "AR(1)", "known")
    (step,) = (s for s in derivation.steps if s.proof and s.right.has(sigma))
    (value, test), *others = (pair.args for pair in step.right.args)
    assert test.has(sp.Eq)
    wrong = replace(step, right=sp.Piecewise((2 * value, test), *others))
    with pytest.raises(annuitas.CheckFailed):
        confirm(replace(derivation, steps=(wrong,)))


def test_a_wrong_definition_is_caught_by_the_result():
    derivation = requests.derive("E[v(t)]", "ARMA(2,1)")
    wrong = [
        replace(d, body=2 * d.body) if d.name == "variance" else d for d in derivation.definitions
    ]
    with pytest.raises(annuitas.CheckFailed):
        confirm(replace(derivation, definitions=tuple(wrong)))


def test_a_failed_proof_stops_the_derivation(monkeypatch):
    with pytest.raises(annuitas.CheckFailed):
        require_zero([t - (t + 1)], "wrong")
    monkeypatch.setattr(Geometric, "summed", lambda self: self.antidifference())
    closed_forms._pattern.cache_clear()
    with pytest.raises(annuitas.CheckFailed):
        requests.derive("psi-weights", "AR(2)")
    closed_forms._pattern.cache_clear()


def test_nothing_is_shown_as_tested_before_it_is():
    assert "tested" not in {step.evidence for step in requests.derive("E[v(t)]", "AR(1)").steps}


def test_reversed_limits_give_an_empty_sum():
    from annuitas.symbolic.evaluation.evaluate import evaluate
    from annuitas.symbolic.language.parser import Scope, parse

    assert evaluate(Formula(parse("sum(k, k, 5, t)", Scope({"t": t}))), {"t": 1}) == 0


def test_global_precision_is_left_alone():
    annuitas.derive("Var[v(t)]", "AR(1)").value({"mu": 0, "sigma": 0.1, "phi1": 0.5, "t": 3}, 200)
    assert mp.mp.dps == 15
