import pytest

import annuitas
from annuitas.verify.claims.file_format import bundled

BOND = """
[study.bond]
interest = { model = "arima", mean = 0.05, sigma = SIGMA }
cashflows = { amounts = [50, 50, 1050] }
"""
MA1 = 'model = "MA(1)"\nquantity = "E[v(t)]"\ngiven = "t >= 1"\n'
RIGHT = "exp(-t*mu + sigma^2*(1 + theta1^2 + (t - 1)*(1 - theta1)^2)/2)"
SD = 'study = "bond"\nquantity = "sd"\n'


@pytest.fixture
def judge(write):
    def one(claim, printed, sigma="0.1"):
        text = BOND.replace("SIGMA", sigma) + f'[[claim]]\nid = "x"\nprinted = "{printed}"\n{claim}'
        (finding,) = annuitas.check(write(text)).claims
        return finding

    return one


@pytest.mark.parametrize(
    ("claim", "printed", "verdict"),
    [
        (SD, "168.3", "confirmed"),
        (SD, "1.683e2", "confirmed"),
        (SD, "168.2", "rounding"),
        (SD, "168.4", "refuted"),
        (SD, "168.30", "refuted"),
        (SD, "336.5", "refuted"),
        (SD, "-168.3", "refuted"),
        (SD + "samples = 500", "175", "noise"),
        (SD + "samples = 500", "195", "refuted"),
        (SD + "standard_error = 1", "171.0", "noise"),
        (SD + "standard_error = 1", "171.5", "refuted"),
        (SD + 'stand_in = { tolerance = 0.01, reason = "inferred" }', "169.0", "consistent"),
        (SD + 'stand_in = { tolerance = 0.01, reason = "inferred" }', "171.0", "refuted"),
        (SD + 'restored = "168.3"', "l68.3", "copy-differs"),
        (SD + 'restored = "169.3"', "163.8", "refuted"),
        (SD, "> 168", "confirmed"),
        (SD, "> mean", "refuted"),
        ('study = "bond"\nquantity = "sd^2/variance.interest + 1"', "2.000", "confirmed"),
        ('quantity = "bond.sd/bond.mean"', "16.6%", "confirmed"),
        (
            'study = "bond"\nquantity = "skewness"\nchange = { interest.sigma = 0 }',
            "0.1",
            "undecided",
        ),
        (MA1, RIGHT, "confirmed"),
        (MA1, f"if(t <= 30, {RIGHT}, 0)", "refuted"),
        ('quantity = "office-model.rho"', ">= rho1 + rho2", "confirmed"),
        (
            'model = "cir-discount"\nat = { w = [3, 2] }\nquantity = "w(0)*k"',
            "(w(1) + 1)*k",
            "confirmed",
        ),
        (
            'model = "ARCH"\nat = { mu = 0, delta0 = 0.000625, delta1 = 0.001, eps0 = -0.01 }\n'
            'quantity = "E[v(1)]"',
            "1.0003176",
            "confirmed",
        ),
        ('model = "AR(1)"', "zeta(j) <= 2", "refuted"),
        (
            'quantity = "E[v(t)]"\ngiven = "t >= 1000"\nat = { mu = 0.2, sigma = 0.1 }',
            "exp(-t*mu)",
            "refuted",
        ),
        (
            'given = "t >= 1"\nat = { mu = 0.01, sigma = 0.01 }',
            "Var[v(t + 1)] > Var[v(t)]",
            "refuted",
        ),
        ('quantity = "E[v(t)]"\nat = { mu = 0.05, sigma = 0.1 }', "0.9560^t", "rounding"),
        ('quantity = "E[v(t)]"\nat = { mu = 0.05, sigma = 0.1 }', "0.9562^t", "refuted"),
        ('quantity = "E[v(t)]"', "e^(t*(sigma^2/2 - mu))", "confirmed"),
        ('quantity = "E[v(10)]"\nat = { mu = 0.05, sigma = 0.1 }', "0", "refuted"),
        ('model = "AR(1)"\nquantity = "psi(3)"\nat = { phi1 = 0.5 }', "0.125", "confirmed"),
        (MA1, RIGHT.replace("1 - theta1", "1 + theta1"), "refuted"),
        (MA1, RIGHT.replace("t - 1", "t"), "refuted"),
        (MA1, RIGHT.replace("/2", ""), "refuted"),
        (MA1, RIGHT + "*(1 + 1e-40)", "refuted"),
        (MA1, RIGHT + "*(t - 2)/(t - 2 + 0*mu) + 1/(t - 2) - 1/(t - 2)", "confirmed"),
        (MA1.replace("t >= 1", "t >= 0"), RIGHT, "refuted"),
        (MA1.replace("t >= 1", "t >= 80"), RIGHT, "confirmed"),
        (MA1 + 'noise = "generic"', "exp(-t*mu)*M(-theta1)*M(-1)*M(theta1 - 1)^(t - 1)", "refuted"),
        (MA1, "sum(sum(sum(1, a, 1, 9999), b, 1, 9999), c, 1, 9999)", "undecided"),
        ('quantity = "E[v(1)]"\nnoise = "laplace"\nat = { mu = 0, sigma = 2 }', "1.5", "undecided"),
        ('quantity = "E[v(1)]"\nat = { mu = 0.05, sigma = 0.1 }\nsamples = 100', "0.97", "noise"),
        ('quantity = "E[v(9)]"\nat = { mu = "0.05", sigma = 0.1 }', "0.650", "rounding"),
        ('quantity = "E[v(9)]"\nat = { mu = 0.05, sigma = 0.1 }', "0.650", "refuted"),
        (
            'model = "AR(2)"\nquantity = "psi-weights"\nat = { phi1 = 0.6, phi2 = -0.3, j = 2 }',
            "0.06",
            "confirmed",
        ),
        ('model = "AR(1)"\nquantity = "psi-weights"', "phi1^j", "confirmed"),
        ('model = "MA(1)"\ngiven = "theta1 < 0"', "ma-constants.C1 > 1", "refuted"),
    ],
)
@pytest.mark.slow
def test_verdicts(judge, claim, printed, verdict):
    assert judge(claim, printed).verdict == verdict


def test_a_formula_says_whether_it_was_proved_or_tested(judge):
    assert judge(MA1, RIGHT).detail == "proved equal"
    by_sum = "exp(-t*mu + sigma^2*(1 + theta1^2 + sum((1 - theta1)^2, k, 2, t))/2)"
    assert "tested points" in judge(MA1, by_sum).detail
    assert "t = 0" in judge(MA1.replace("t >= 1", "t >= 0"), RIGHT).detail


def test_a_rounded_study_input_stands_for_an_interval(judge):
    assert judge(SD, "168.9", sigma='"0.100"').verdict == "rounding"
    assert judge(SD, "169.4", sigma='"0.100"').verdict == "refuted"


def test_more_digits_than_the_engine_has_are_undecided(judge):
    interest = {"model": "arima", "mean": 0.05, "sigma": 0.1}
    sd = annuitas.value({"interest": interest, "cashflows": {"amounts": [50, 50, 1050]}}).sd
    assert judge(SD, f"{sd:.14f}").verdict == "undecided"


def test_a_comparison_has_its_cause_too(judge):
    (cause,) = judge(SD + 'cause = { change = { "interest.sigma" = 0.2 } }', "> 200").causes
    assert cause.reproduces


def test_a_cause_gets_its_computed_share(judge):
    claim = SD + 'note = "n"\ncause = { change = { "interest.sigma" = 0.105 } }'
    (cause,) = judge(claim, "185.9").causes
    assert cause.share == pytest.approx(0.5, abs=0.02)
    assert not cause.reproduces


@pytest.mark.parametrize(
    ("printed", "note", "status"),
    [
        ("168.3", "", 0),
        ("170.0", "", 1),
        ("170.0", 'note = "known"', 0),
        ("168.3", 'note = "known"', 1),
    ],
)
def test_exit_status(run, write, printed, note, status):
    text = BOND.replace("SIGMA", "0.1") + f'[[claim]]\nid = "x"\n{SD}printed = "{printed}"\n{note}'
    ran = run("check", write(text), "--json")
    assert ran.status == status
    assert {"paper", "id", "printed", "computed", "verdict", "detail"} <= set(ran.json["claims"][0])


def test_the_allowance_for_noise_grows_with_the_table(write):
    table = f'[[table]]\nid = "t"\n{SD}standard_error = 1\nrows = {{ "interest.mean" = [0.05] }}\n'
    columns = ", ".join(f'{{ id = "{k}" }}' for k in range(10))
    text = (
        BOND.replace("SIGMA", "0.1") + table + f'columns = [{columns}]\nprinted = "{"171.5 " * 10}"'
    )
    assert {finding.verdict for finding in annuitas.check(write(text)).claims} == {"noise"}


@pytest.mark.parametrize(
    ("claim", "words"),
    [
        (SD + "printed = 168.3", "quotes"),
        (SD + 'printd = "1"', "did you mean 'printed'"),
        ('study = "bnd"\nquantity = "sd"\nprinted = "1"', "did you mean 'bond'"),
        ('study = "bond"\nquantity = "men"\nprinted = "1"', "did you mean 'mean'"),
        ('quantity = "Var[X(t)]"\nprinted = "0"', "variance(t)"),
        ('quantity = "v(t)"\nprinted = "1"', "is random"),
        ('quantity = "E[log(v(t))]"\nprinted = "-t*mu"', "polynomial"),
        (MA1 + 'printed = "exp(-t*mue)"', "unknown name 'mue'"),
        (MA1 + "printed = \"__import__('os')\"", "unexpected"),
        (MA1 + 'printed = "0.5"\nat = { t = 1 }', "no value for mu"),
        (SD + 'printed = "1.0"\nvia = "m"\nintermediates = { m = "x" }', "back to itself"),
    ],
)
def test_a_bad_claim_is_named(run, write, claim, words):
    path = write(BOND.replace("SIGMA", "0.1") + f'[[claim]]\nid = "x"\n{claim}')
    assert run("check", path).refused("'x'", words)


@pytest.mark.slow
def test_processes_share_the_work_and_keep_the_order(run):
    asked = ("check", "dhaene-1989", "cairns", "--only", "table-1", "--only", "section-4", "--json")
    assert run(*asked, "--processes", 2).json == run(*asked, "--processes", 1).json
    assert run("check", "cairns", "--only", "section-44").refused("no claim")


def test_a_failing_claim_is_shown_in_full_and_the_rest_on_request(run, write):
    claims = "".join(f'[[claim]]\nid = "x{k}"\n{SD}printed = "{k}"\n' for k in ("168.3", "186.3"))
    omitted = '[[omitted]]\nid = "eq-1"\nreason = "A definition."'
    path = write(BOND.replace("SIGMA", "0.1") + claims + omitted)
    brief, full = run("check", path).out, run("check", path, "--all").out
    assert "digits swapped" in " ".join(brief.split())
    assert "x168.3" not in brief
    assert "confirmed: x168.3" in full
    assert "A definition." in full


@pytest.mark.slow
def test_a_slip_planted_in_a_bundled_table_is_caught(write):
    text = bundled()["dhaene-1989"].read_text()
    table = text[text.index('[[table]]\nid = "table-1"') :]
    report = annuitas.check(write(table.replace("0.7948", "0.7984").replace("0.6784", "0.6794")))
    failing = {finding.id for finding in report.claims if finding.fails}
    assert failing == {"table-1/t=3/mean", "table-1/t=5/mean", "table-1/t=5/variance"}


@pytest.mark.parametrize("quantity", ["beta_root(0)", "beta_root(3)", "alpha_root(2)"])
def test_a_root_that_does_not_exist(judge, quantity):
    at = "at = { gamma = 1, sigma2 = 1, a = 0.3, w = [3, 2] }"
    found = judge(f'model = "cir-discount"\nquantity = "{quantity}"\n{at}', "1.0")
    assert (found.verdict, found.detail[:16]) == ("undecided", "there is no root")
