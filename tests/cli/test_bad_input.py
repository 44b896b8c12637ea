import pytest

AR1 = ("E[v(t)]", "--model", "AR(1)", "--at", "mu=0.05", "t=3")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("E[v(t)",), "expected ']'"),
        (("E[w(t)]",), "unknown function 'w'"),
        (("E[v(t)*sgima]",), "did you mean 'sigma'"),
        (("E[v(t)*z]",), "unknown name 'z'"),
        (("E[2v(t)]",), "expected"),
        (("psi-weight",), "did you mean 'psi-weights'"),
        (("ma-constants.C9",), "no result 'C9'"),
        (("ma-constants", "--model", "AR(1)"), "MA(q)"),
        (("",), "expected a value"),
        (("v(t)",), "is random"),
        (("E[exp(v(t))]",), "not a polynomial"),
        (("E[v(t/2)]",), "whole number"),
        (("E[v(-1)]",), "whole number"),
        (("E[v(t)/0]",), "zero"),
        (("E[v(t)/v(0)/(1 - v(0))]",), "zero"),
        (("9^9^9",), "exponent"),
        (("E[v(9^9^9)]",), "exponent"),
        (("E[v(t)*((9^999)^999)^999]",), "too long"),
        (("E[v(t)*exp(exp(exp(99)))]",), "too long"),
        (("E[v(t)*exp(1e99*log(9))]",), "too long"),
        (("E[v(t)*1e999999999]",), "digits"),
        (("E[v(t)*sqrt(-1)]",), "not real"),
        (("E[v(100000)]",), "horizon"),
        (("E[(v(1)+v(2)+v(3)+v(4))^50]",), "terms"),
        (("E[sum(v(k), k, 1, 9999999)]",), "terms"),
        (("E[" + "(" * 500 + "v(t)" + ")" * 500 + "]",), "nesting"),
        (("E[" + "v(t)+" * 5000 + "1]",), "longer"),
        (("__import__('os').system('true')",), "unexpected"),
        (("E[v(t)]\x1b[2J\n",), "unexpected"),
        (("E[v(t)]", "--model", "AR(999)"), "at most 24"),
        (("E[v(t)]", "--model", "GARCH"), "unknown model"),
        (("E[v(t)]", "--model", "ARIMA(1,1,0)", "--start", "stationary"), "unit root"),
        (("E[v(t)]", "--noise", "normla"), "did you mean 'normal'"),
        (("E[v(t)]", "--given", "t < 0"), "contradict"),
        (("E[v(t)]", "--given", "t"), "not a condition"),
        (("E[v(t)]", "--given", "t > 5", "--at", "t=1", "mu=0", "sigma=0"), "only for"),
        (("E[v(t)]", "--noise", "generic", "--at", "t=1", "mu=0"), "generic"),
        ((*AR1, "sigma=-0.1", "phi1=0.5"), "sigma must not be negative"),
        ((*AR1, "sigma=0.1", "phi1=1"), "no stationary start"),
        ((*AR1, "sigma=0.1", "phi1=0.5", "--start", "known"), "no value for y0"),
        ((*AR1, "sigma=0.1", "phi=0.5"), "did you mean 'phi1'"),
        ((*AR1, "sigma=nan", "phi1=0.5"), "not a number"),
        ((*AR1, "t=4"), "twice"),
        ((*AR1, "sigma=0.1", "phi1=0.5", "--digits", "0"), "digits"),
        (("E[v(t)]", "-o", "x.docx"), ".tex"),
        (("E[v(t)]", "--modle", "iid"), "--modle"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_derive_refuses(run, arguments, words):
    assert run("derive", *arguments).refused(words)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--to", "fortran"), "unknown target"),
        (("--name", "f(); import os"), "cannot name"),
        (("--noise", "generic"), "generic"),
    ],
)
def test_generate_refuses_and_writes_nothing(run, tmp_path, options, words):
    assert run("generate", "E[v(t)]", "-o", tmp_path / "f.py", *options).refused(words)
    assert not list(tmp_path.iterdir())


def test_an_impossible_destination(run, tmp_path):
    assert run("generate", "E[v(t)]", "-o", tmp_path / "no" / "f.py").refused("does not exist")


@pytest.mark.parametrize(
    ("interest", "words"),
    [
        ("sigma = -0.1", "interest.sigma"),
        ("sigma = nan", "interest.sigma"),
        ("sigma = true", "interest.sigma"),
        ("sigm = 0.1", "did you mean 'sigma'"),
        ("", "interest.sigma is missing"),
        ("sigma = 0.1\nar = [0.5, 0.1]\npast_rates = [0.05]", "too short"),
        ("sigma = 0.1\ntheta = [0.5]\npast_rates = [0.05]", "past_shocks"),
        ("sigma = 0.1\nar = [0.7, 0.3]", "no stationary start"),
        ("sigma = 0.1\nd = 1", "no stationary start"),
        ("sigma = 0.1\nma = [0.5]\ntheta = [0.5]", "not both"),
        ("sigma = 0.1\nar = 0.5", "list"),
        ('sigma = 0.1\nar = [0.5, "x"]', "interest.ar[2]"),
        ("sigma = = 1", "not valid TOML"),
    ],
)
def test_value_refuses(run, write, interest, words):
    study = f'[cashflows]\namounts = [1]\n[interest]\nmodel = "arima"\nmean = 0.05\n{interest}'
    assert run("value", write(study)).refused(words)


def test_missing_files(run, tmp_path):
    assert run("value", tmp_path / "none.toml").refused("cannot read")
    assert run("check", "frees-1991").refused("did you mean 'frees-1990'")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_from_windows_editors(run, write, encoding):
    text = '# Soci\u00e9t\u00e9\r\n[interest]\r\nmodel = "constant"\r\n'
    text += "rate = 0.25\r\n[cashflows]\r\namounts = [5]\r\n"
    assert run("value", write(text, encoding=encoding), "--json").json["mean"] == pytest.approx(4)
