import re
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest

import annuitas
from annuitas.codegen.certify.certificate import Missed, Reference, compare
from annuitas.codegen.certify.error_bounds import Bounds
from annuitas.codegen.certify.screen import results, screen
from annuitas.codegen.ir.arithmetic import DOUBLE
from annuitas.codegen.ir.routine import Routine
from annuitas.codegen.rewrites.user_formula import user_defined_formula


def as_typed(text, ranges):
    derivation = user_defined_formula(text, ranges)
    formula = derivation.outputs[0].formula
    routine = Routine("f", "", {"value": formula.value}, (), derivation.domain)
    return routine, Reference({"value": formula}, derivation.domain, 0)


def close(found, right):
    return found == pytest.approx(float(right), rel=1e-12, abs=0)


def test_the_running_bound_holds_and_is_not_far_too_high():
    routine, reference = as_typed("(exp(x) - 1)/x - sqrt(1 + x)*log(2 + x)", "x = 0..50")
    xs = np.geomspace(1e-14, 50, 60)
    (values,), (bounds,) = results(Bounds(routine, DOUBLE), {"x": xs})
    rights = [reference.value("value", {"x": Fraction(x)}) for x in xs]
    errors = np.array([float(abs(a - b)) for a, b in zip(values, rights, strict=True)])
    assert np.all(errors <= bounds)
    assert np.median(errors / bounds) > 0.02


def test_the_screen_finds_a_loss_that_lies_in_one_narrow_band():
    routine, _ = as_typed("1 + (x*x - 2)/(x*x*x*x - 4)", "x = 1..1000")
    found = screen(routine, DOUBLE, 1e-12)
    assert found.count >= 100_000
    assert float(found.hardest[0]["x"]) == pytest.approx(2**0.5, rel=1e-12)


def test_the_reference_keeps_what_a_sum_would_absorb():
    _, reference = as_typed("(1 - exp(-x))/x - exp(-x) + 0*y", "x = 0..1, y = 0..1")
    assert close(5e-301, reference.value("value", {"x": Fraction(1e-300), "y": Fraction(0)}))
    _, reference = as_typed("exp(-x^2) - x*(1 - erf(x))", "x = 0..30")
    right = mp.exp(-400) - 20 * mp.erfc(20)
    assert close(float(right), reference.value("value", {"x": Fraction(20)}))


def test_a_limit_must_be_the_same_from_every_side():
    origin = {"x": Fraction(0), "y": Fraction(0)}
    for text, limit in [("sin(x + y)/(x + y)", 1), ("x*log(x)", 0), ("x/(x + y)", None)]:
        reference = as_typed(text, "x = 0..1, y = 0..1")[1]
        assert reference.has_value("value", origin) == (limit is not None)
        assert limit is None or close(limit, reference.value("value", origin))


def test_the_scaled_measure_applies_only_near_a_zero():
    _, reference = as_typed("log((1 - x)/(1 + x)) + 1", "-1 < x < 1")

    def with_an_error(x):
        point = {"x": Fraction(x)}
        return [(point, {"value": float(reference.value("value", point)) * (1 + 1e-6)})]

    assert compare(with_an_error(np.tanh(0.5) + 1e-9), reference, 1e-12, True)[0] < 1e-12
    with pytest.raises(Missed):
        compare(with_an_error(1 - 1e-15), reference, 1e-12, True)


def test_latex_is_read_and_the_certificate_shows_where_it_loses_its_digits():
    code = annuitas.generate(r"\sqrt{x+1} - \sqrt{x}", domain="x = 0..1e100")
    assert close(code(1e100), 5e-51)
    assert code(0) == 1
    assert re.match(r"tested at 10\d,\d{3} points", code.certificate.tested)
    loss = code.certificate.as_typed
    x = loss["at"]["x"]
    assert loss["gives"] == np.sqrt(x + 1) - np.sqrt(x)
    assert close(code(x), loss["right"])
    assert not close(loss["gives"], loss["right"])


def test_a_formula_that_keeps_its_digits_stays_as_typed():
    code = annuitas.generate("exp(-x)/(1 + x)", domain="x = 0..10")
    assert code.certificate.as_typed is None
    assert code(0.3) == pytest.approx(np.exp(-0.3) / 1.3, rel=3e-16)


@pytest.mark.parametrize("tolerance", ["0", "1e-20", "0.5", "nan"])
def test_a_tolerance_out_of_range_is_refused(tolerance, run, tmp_path):
    ran = run(
        "generate", "x+1", "--domain", "x=0..1", "--tolerance", tolerance, "-o", tmp_path / "f"
    )
    assert (ran.status, ran.err.count("\n")) == (2, 1)
    assert "from 1e-14 to 0.01" in ran.err


def test_a_condition_may_have_commas_in_nested_brackets():
    domain = user_defined_formula("a", "a = -1..1, b = -1..1, min(abs(a), abs(b)) > 0.1").domain
    assert len(domain.conditions) == 1


ALPHA = "i*(i/(1+i))/((m*((1+i)^(1/m)-1))*(m*(1-(1+i)^(-1/m))))"
HULL_WHITE = "(T+2/a*exp(-a*T)-1/(2*a)*exp(-2*a*T)-3/(2*a))/a^2"
# Each has values that its formula as typed gets wrong.
MENDED = [
    (ALPHA, "i = -0.05..0.25, m = 1..365 integer", {(1e-170, 12): 1, (0, 1): 1}),
    ("(1-exp(-t/tau))/(t/tau)-exp(-t/tau)", "tau = 0.1..30, t = 0..100", {(30, 6e-25): 1e-26}),
    ("(-b+sqrt(b^2-c))", "b = -1e6..1e6, c = -1e3..1e3, b^2 >= c", {(1e6, 1e-15): -5e-22}),
    ("log(x+1)-log(x)", "x = 1..1e100", {(1e100,): 1e-100}),
    ("(exp(x)-exp(-x))/(exp(x)+exp(-x))", "x = -1000..1000", {(-999,): -1, (1e-200,): 1e-200}),
    (HULL_WHITE, "a = 0..3, T = 0..100", {(0, 3): 9, (1e-200, 3): 9, (1, 0): 0}),
    ("1-Phi(x)", "x = -40..40", {(30,): mp.ncdf(-30)}),
    ("(1-cos(x))/x^2", "x = -10..10", {(0,): 0.5, (1e-200,): 0.5}),
]


@pytest.mark.parametrize(("text", "ranges", "values"), MENDED, ids=[own[0][:20] for own in MENDED])
@pytest.mark.slow
def test_rewrites_mend_each_kind_of_loss(text, ranges, values):
    code = annuitas.generate(text, domain=ranges)
    for point, right in values.items():
        assert close(code(*point), right)


@pytest.mark.slow
def test_a_variance_keeps_its_digits_where_the_square_of_sigma_underflows():
    found = annuitas.generate("Var[v(t)]", "iid")(mu=-0.25, sigma=1e-200, t=1200)
    assert close(found, 1200 * mp.exp(600) * mp.mpf(1e-200) ** 2)


@pytest.mark.slow
def test_a_refusal_proposes_options_that_pass():
    text, ranges = "sum(exp(k*x) - 1 - k*x, k, 1, 3)/x^2", ["x = 0..1"]
    with pytest.raises(annuitas.CheckFailed, match="It passes with") as refusal:
        annuitas.generate(text, domain=ranges)
    ranges += re.findall(r"--domain '(.*)'", str(refusal.value))
    looser = re.search(r"--tolerance (\S+)", str(refusal.value))
    code = annuitas.generate(text, domain=ranges, tolerance=looser and float(looser[1]))
    assert code(0.5) == pytest.approx(4 * sum(np.expm1(k / 2) - k / 2 for k in (1, 2, 3)))


@pytest.mark.slow
def test_a_looser_tolerance_allows_plainer_code():
    text, ranges = "exp(-exp(x))", "x = 0..6.4"
    loose = annuitas.generate(text, domain=ranges, tolerance=1e-9).certificate
    tight = annuitas.generate(text, domain=ranges, tolerance=1e-14).certificate
    assert (loose.tolerance, loose.arithmetic) == (1e-9, "double precision")
    assert tight.worst_error <= 1e-14
    assert "double-double" in tight.arithmetic
