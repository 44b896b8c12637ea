"""Claims about diffusions, real times and integrals."""

import tomllib
from pathlib import Path

import pytest

import annuitas

EXAMPLE = Path(__file__).parents[3] / "examples" / "continuous_time.toml"
WIENER = 'model = "wiener"'
SLIPS = {
    "vasicek/later-bond": ("r(t))", "r0)"),
    "vasicek/long-yield": ('printed = "R"', 'printed = "b"'),
    "vasicek/variance-of-the-rate": ("-2a", "-a"),
    "cir/price": ("0.514277", "0.514377"),
    "wiener/continuous-annuity": ("/2) n", ") n"),
    "dufresne/mean": (r"\frac{2}", r"\frac{1}"),
    "dufresne/tail": ("0.340037", "0.350037"),
}


@pytest.mark.parametrize(
    ("printed", "keys", "expected"),
    [
        (r"\int_0^n e^{-\delta t} \, dt = \frac{1 - e^{-\delta n}}{\delta}", "", "confirmed"),
        (r"\int_0^n e^{-\delta t} \, dt = \frac{1 - e^{-\delta n}}{\delta + 1}", "", "refuted"),
        (r"\int_0^x \mathrm{d}u \, u^2 = x^3/3", "", "confirmed"),
        (r"\int_0^n 2u \, du + n = n^2 + n", "", "confirmed"),
        (r"E[v_t] = e^{-\mu t + \sigma^2 t/2}", WIENER, "confirmed"),
        ("E[max(v(1), 1)] >= 1", "", "confirmed"),
        # It holds at every whole time.
        ("E[v(t)] = if(0 < t < 1, 1, exp(-mu*t + sigma^2*t/2))", WIENER, "refuted"),
    ],
)
def test_verdicts(judged, printed, keys, expected):
    assert judged(printed, keys).verdict == expected


@pytest.mark.parametrize(
    ("printed", "cause"),
    [
        (r"\int u \, du = 1", "both limits"),
        (r"\int_0^1 u = 1", "its differential"),
        (r"\int_0^1 d u \, du = 1", "letter or a differential"),
    ],
)
def test_an_integral_that_is_not_whole_is_refused(judged, printed, cause):
    with pytest.raises(annuitas.InputError, match=cause):
        judged(printed)


@pytest.mark.slow
def test_standard_results_are_confirmed_and_slips_in_them_are_refuted(write):
    assert {found.verdict for found in annuitas.check(EXAMPLE).claims} == {"confirmed"}
    head, *claims = EXAMPLE.read_text().split("[[claim]]")
    by_id = {tomllib.loads(claim)["id"]: claim for claim in claims}
    planted = [by_id[name].replace(*slip) for name, slip in SLIPS.items()]
    report = annuitas.check(write("[[claim]]".join([head, *planted])))
    assert {found.id: found.verdict for found in report.claims} == dict.fromkeys(SLIPS, "refuted")
