"""Code for results in continuous time, against QuantLib and against values worked apart."""

from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats

import annuitas
from annuitas.codegen.backends import back_end

BOND = "E[v(T)/v(t) | r(t)]"
CALL = "E[v(T)*max(E[v(S)/v(T) | r(T)] - k, 0)]"
PERPETUITY = "integral(v(u), u, 0, oo)"
derived = cache(annuitas.derive)
code = cache(lambda what, model: derived(what, model).generate())


def test_reserved_names_and_the_limits_of_speed_and_volatility():
    bond = code("E[v(t)]", "dr = lambda*(in - r)*dt + sigma*dW; r(0) = r0")
    found = bond(sigma=[[0.02], [0]], lambda_=[0, 1e-14], in_=0.05, r0=0.03, t=10)
    right = np.exp([[-0.3 + 0.02**2 * 1_000 / 6] * 2, [-0.3] * 2])
    np.testing.assert_allclose(found, right, rtol=1e-13)


def test_dufresnes_law():
    law = stats.invgamma(2 * 0.07 / 0.2**2, scale=2 / 0.2**2)
    tail = code(f"P[{PERPETUITY} > x]", "wiener")
    np.testing.assert_allclose(tail(mu=0.07, sigma=0.2, x=[20, 1e6]), law.sf([20, 1e6]), rtol=1e-12)


@pytest.mark.slow
def test_a_continuous_annuity_is_the_integral_of_bond_prices():
    at = {"sigma": 0.02, "a": 0.3, "b": 0.05, "r0": 0.03}
    bond, annuity = code(BOND, "vasicek"), code("E[integral(v(u), u, 0, n)]", "vasicek")
    right = [integrate.quad(lambda u: bond(0.02, 0.3, 0.05, 0.03, u, 0), 0, n)[0] for n in (0, 40)]
    np.testing.assert_allclose(annuity(**at, n=[0, 40]), right, rtol=1e-12)


@pytest.mark.slow
def test_a_square_root_rate_of_speed_0_has_an_atom_at_0():
    at = {"sigma": 0.1, "a": 0, "b": 0.05, "r0": 0.03, "t": 2}
    below, right = derived("P[r(t) < x]", "cir"), stats.ncx2.cdf(8, 1e-14, 6)
    assert float(below.value(at | {"x": 0.04})) == pytest.approx(right, rel=1e-12)
    assert below.generate()(**at, x=[0.04, -1]) == pytest.approx([right, 0], rel=1e-12)


def peer(model, a, b, sigma, r0):
    import QuantLib as ql  # noqa: N813

    if model == "hull-white":
        curve = ql.FlatForward(0, ql.NullCalendar(), b, ql.Actual365Fixed())
        return ql.HullWhite(ql.YieldTermStructureHandle(curve), a, sigma)
    if model == "cir":
        return ql.CoxIngersollRoss(r0, b, a, sigma)
    return ql.Vasicek(r0, a, b, sigma)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["vasicek", "cir", "hull-white"])
def test_bonds_and_options_agree_with_quantlib(model):
    ql, rng, size = pytest.importorskip("QuantLib"), np.random.default_rng(15), 200
    a, b, r0, now, term = rng.uniform(
        [0.05, 0.01, 0.005, 0.5, 0.25], [1.5, 0.08, 0.1, 10, 20], (size, 5)
    ).T
    # QuantLib's square-root model asks for Feller's condition.
    sigma = rng.uniform(0.2, 1, size) * (np.sqrt(2 * a * b) if model == "cir" else 0.03)
    at = {"a": a, "b": b, "f": b, "sigma": sigma, "r0": r0, "r_t": r0}
    peers = [peer(model, *own) for own in zip(a, b, sigma, r0, strict=True)]

    def ours(what, **more):
        function = code(what, model)
        return function(*((at | more)[name] for name in function.arguments))

    rows = zip(peers, now, now + term, r0, strict=True)
    bonds = np.array([own.discountBond(*rest) for own, *rest in rows])
    np.testing.assert_allclose(ours(BOND, t=now, T=now + term), bonds, rtol=1e-10)
    strike = ours(BOND, t=now, T=now + term, r_t=b) * rng.uniform(0.95, 1.02, size)
    rows = zip(peers, strike, now, now + term, strict=True)
    calls = [own.discountBondOption(ql.Option.Call, *rest) for own, *rest in rows]
    assert np.median(calls) > 1e-3
    found = ours(CALL, k=strike, T=now, S=now + term)
    np.testing.assert_allclose(found, calls, rtol=0, atol=1e-10)


@pytest.mark.slow
def test_an_option_that_expires_long_after_the_rate_has_settled():
    at = {"sigma": 0.1, "a": 3, "b": 0.05, "r0": 0.03, "k": 0.75, "T": 50, "S": 55}
    right = float(derived(CALL, "cir").value(at))
    assert code(CALL, "cir")(**at) == pytest.approx(right, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["c", "r"])
def test_a_bond_price_in_other_languages(target):
    if not back_end(target).tool():
        pytest.skip("its tool is not installed")
    found = derived(BOND, "cir").generate(target).certificate
    assert found.verified
    assert found.worst_error <= found.tolerance
