"""Tables and formulas as they are pasted from a paper."""

import pytest

import annuitas
from annuitas import InputError
from annuitas.verify.claims.file_format import Claim, read_paper
from annuitas.verify.claims.reading import Reading

TABLE = '[[table]]\nid = "T"\nquantity = "E[v(t)]"\nat = { mu = 0.05 }\n'
AXES = 'rows = "t"\ncolumns = "sigma"\n'
# exp(-t (0.05 - sigma^2/2)), with the last cell's digits swapped.
VERDICTS = {
    "T/t=1/sigma=0.1": "confirmed",
    "T/t=1/sigma=0.2": "confirmed",
    "T/t=10/sigma=0.1": "confirmed",
    "T/t=10/sigma=0.2": "refuted",
}
GRIDS = [
    "t 0.1 0.2\n1 0.9560 0.9704\n10 0.6376 0.7480",
    "   0.10   0.20\n1 0.9560 0.9704\n\n10 0.6376 0.7480\n",
    "t\\sigma,0.1,0.2\r\n1,0.9560,0.9704\r\n10,0.6376,0.7480\r\n,,\r\n",
    "t;0,1;0,2\n1;0,9560;0,9704\n10;0,6376;0,7480",
    't,"0,1","0,2"\n1,"0,9560","0,9704"\n10,"0,6376","0,7480"',
    "\t10%\t20%\n1\t0.9560\t0.9704\n10\t0.6376\t0.7480",
    "t  sigma = 0.1  \u03c3 = 0.2\nt=1 .9560 .9704\nt=10 .6376 .7480",
    "| t | 0.1 | 0.2 |\n|---|--:|--:|\n| 1 | 0.9560 | 0.9704 |\n| 10 | 0.6376 | 0.7480 |",
    "Table 2. Bonds\n```\nTerm t  10 %  20 %\n1 0.9560 0.9704\n10 0.6376 0.7480\n```",
    "Present values,,\n#,0.1,0.2\n1,0.9560,0.9704,\n**10**,$0.6376$,0.7480",
    r"""\begin{table}[h]\centering\begin{tabular}[t]{lrr} t & 10% & 20\% \\ \cmidrule(lr){2-3}
    1 & 0.9560 & \textbf{0.9704} \\[2pt] 10 & $6.376\times10^{-1}$ & 0.7480 \end{tabular}""",
    r"""\begin{tabular}{l|rr} \hline $t$ & $\sigma = 0.1$ & $\sigma = 0.2$ \\ \hline
    1 & 0.9560 & 0.9704 \\ 10 & 0.6376 & 0.7480 \\ \end{tabular}""",
]


def verdicts(path):
    return {found.id: found.verdict for found in annuitas.check(path).claims}


@pytest.mark.parametrize("grid", GRIDS)
def test_a_table_pasted_or_in_a_file(write, grid):
    assert verdicts(write(f"{TABLE}{AXES}printed = '''\n{grid}'''")) == VERDICTS
    write(grid, "cells.csv", "utf-16")
    claims = read_paper(write(f"{TABLE}{AXES}file = 'cells.csv'")).claims
    assert [claim.id for claim in claims] == list(VERDICTS)
    assert claims[0].printed.endswith(".9560")


def test_several_inputs_down_the_side_and_quantities_along_the_top(write):
    text = """[study.bond]
interest = { model = "arima", mean = 0.01, sigma = 0 }
cashflows = { amounts = [50, 50, 1050] }
[[table]]
id = "T"
study = "bond"
rows = ["interest.mean", "interest.sigma"]
columns = "quantity"
printed = '''
force,volatility,mean,sd
0.05,0.1,"1,010.9",168.3
,0,996.5,n/a
'''"""
    assert verdicts(write(text)) == {
        "T/mean=0.05/sigma=0.1/mean": "confirmed",
        "T/mean=0.05/sigma=0.1/sd": "confirmed",
        "T/mean=0.05/sigma=0/mean": "confirmed",
    }


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ("t 0.1 0.2\n1 0.9560\n10 0.6376 0.7480", "line 2 has 1 cells"),
        ("t mu=0.1\n1 0.9560", "not a value of sigma"),
        ("t low\n1 0.9560", "not a number"),
        ("t 0.1\n1 (0.9560)", "not a plain number"),
        ("t;1\n1;1,568", "decimals or thousands"),
        ("t 0.1 0.1\n1 0.9560 0.9560", "twice"),
        ("t 0.1", "no rows"),
        ("t\n0.1\n1\n0.9560", "no rows"),
        ("t \u03c3²=0.01\n1 0.9560", "not a value of sigma"),
        ("t\\sigma^2 0.01\n1 0.9560", "does not fit"),
        ("sigma/t 1\n0.1 0.9560", "does not fit"),
        ("0.1 0.2\n1 0.9560", "does not fit"),
        ("t 0.1\n1 -", "blank"),
    ],
)
def test_a_doubtful_table_is_refused(run, write, grid, words):
    assert run("check", write(f"{TABLE}{AXES}printed = '''\n{grid}'''")).refused(words)


def test_a_first_row_is_never_taken_for_titles(run, write):
    table = TABLE.replace("mu = 0.05", "t = 1, sigma = 0") + 'rows = "mu"\nprinted = """\n'
    assert verdicts(write(table + '\u20130.5 0.1111\n0 1.000"""'))["T/mu=-0.5"] == "refuted"
    assert list(verdicts(write(table + 'mu value\n0 1.000"""'))) == ["T/mu=0"]
    assert run("check", write(table + 'low 0.1111\n0 1.000"""')).refused("'low'")
    errors = 'printed = "t 1 2\\n1 0.9 0.9\\n2 0.9 0.9"\nstandard_errors = "0.1 0.1\\n0.1"'
    assert run("check", write(TABLE + AXES + errors)).refused("standard_errors")


@pytest.fixture
def reading(write):
    paper = read_paper(
        write('[define]\n"a(s)" = "s"\nC1 = "2"\n[[claim]]\nid = "x"\nprinted = "1"')
    )
    return Reading(paper, Claim(id="x", printed=""), "ARMA(2,1)")


@pytest.mark.parametrize(
    ("latex", "plain"),
    [
        (r"$e^{-t\mu + \frac12 t\sigma^2}$.", "exp(-t*mu + t*sigma^2/2)"),
        (r"\frac{1 - \phi_1^{t+1}}{1 - \varphi_{2}}", "(1 - phi1^(t + 1))/(1 - phi2)"),
        (r"\exp\left\{-\sigma^2(1 - \theta)^2/2\right\}", "exp(-sigma^2*(1 - theta1)^2/2)"),
        (r"C_1 M(\theta - 1)^{t-1}", "C1*M(theta1 - 1)^(t - 1)"),
        (r"\sum_{j=0}^{t-1} \psi_j^2 a_{t-j} + 1", "sum(psi(j)^2*a(t - j), j, 0, t - 1) + 1"),
        (r"2\prod_{k=1}^t (1 + k)", "2*prod(1 + k, k, 1, t)"),
        (r"\mathbb{E}[v_s v_t] - \operatorname{Cov}(v_s, v(t))", "E[v(s)*v(t)] - Cov[v(s), v(t)]"),
        (r"E\left[v_t^2 \mid \varepsilon_1\right]", "E[v(t)^2 | eps1]"),
        (r"\sqrt{2\pi}\,|\mu - 1|\sqrt[3]{st}", "sqrt(2*pi)*abs(mu - 1)*(s*t)^(1/3)"),
        (
            r"-\sigma^2 \cdot 10^{-3} + \ln t + \log_{2}(t)",
            "-sigma^2/1000 + log(t) + log(t)/log(2)",
        ),
        (r"\frac{s}{t}^2 \frac{1}{2}\mu", "(s/t)^2*mu/2"),
        (r"\textrm{e}^{\mathrm{-t}} \text{-} 5\% \qquad (3.6)", "exp(-t) - 0.05"),
        (
            r"\begin{aligned}[t] t \\[2pt] &\times \operatorname { e x p }{(t-1)\mu}\end{aligned}",
            "t*exp((t - 1)*mu)",
        ),
        (
            r"\sum_{1\le j\le t} a_j + (\sum_{j=1}^s j)^\frac12",
            "sum(a(j), j, 1, t) + sqrt(sum(j, j, 1, s))",
        ),
        (
            r"\left\{\begin{array}{ll} 1 & t=0 \\ \mu & t>0\end{array}\right.",
            "if(t == 0, 1, if(t > 0, mu))",
        ),
        (r"\theta(1 - \theta) \prod_{j=1}^t 2 a_j", "theta1*(1 - theta1)*prod(2*a(j), j, 1, t)"),
        ("\u00b5 + \u03c3²", "mu + sigma^2"),
        (r"\phi^2_1 + \phi_{t}", "phi1^2 + phi(t)"),
        ("\u03c3^2 t \u2212 \u03bc", "sigma^2*t - mu"),
        (r"\begin{aligned} &t \\ &- 1 \end{aligned}", "t - 1"),
        (
            r"\begin{cases} 1, & \text{if } t = 0, \\ \mu & \text{otherwise.} \end{cases}",
            "if(t == 0, 1, mu)",
        ),
    ],
)
def test_latex_is_read(reading, latex, plain):
    assert reading.expression(latex) == reading.expression(plain)


@pytest.mark.parametrize(
    ("latex", "words"),
    [
        (r"\sigma^2/2t", "a/b c"),
        (r"\sigma^23", "first digit"),
        (r"\sigma^2^3", "add braces"),
        (r"\mu(t)", "function or a product"),
        (r"\sigma^2(t)", "function or a product"),
        (r"\log t \mu", "how much log"),
        (r"\sum_{j=0}^t \psi_j + j", "where the sum over j ends"),
        (r"\sum_j \psi_j", "both limits"),
        (r"2\frac{1}{2}", "add or multiply"),
        (r"\prod_{j=1}^t a_j \cdot e^{-t}", "where the product over j ends"),
        (r"e^{-t} (3.6)", "equation's number"),
        (r"e^{-t} \quad \text{for } t \geq 1", "given"),
        (r"\mu t \\ s", "new line"),
        (r"$E(v_t - 1)^2$", "write one of those"),
        (r"\mu^{(t)}", "power or a label"),
        (r"\theta(t + 1)", "function or a product"),
        (r"2\frac12", "add or multiply"),
        ("$$ $$", "missing"),
        (r"\mu \pm 1", "two formulas"),
        (r"1 + \cdots + t", "guessed"),
        (r"\sin^{-1}(\mu)", "inverse"),
        (r"e^{-mu}", "product of letters"),
        (r"v^{t}", "needs its argument"),
        (r"\phi t", "needs its argument"),
        (r"\frac{1}{2", "missing"),
        (r"\input{x}", "not a command"),
        ("\frac{1}{2}", "single quotes"),
        ("{" * 500 + "t", "nesting"),
    ],
)
def test_ambiguous_latex_is_refused(reading, latex, words):
    with pytest.raises(InputError, match=words):
        reading.expression(latex)


def test_the_reading_is_shown_whatever_the_verdict(run, write):
    formula = r"E[v_t] = e^{-t(\mu - \sigma^2/2)}"
    path = write(f"[[claim]]\nid = 'x'\nquantity = 'E[v(t)]'\nprinted = '{formula}'")
    read = "E[v(t)] = exp(-t*(mu - sigma^2/2))"
    assert read in run("check", path).out
    (claim,) = run("check", path, "--json").json["claims"]
    assert (claim["verdict"], claim["read_as"]) == ("confirmed", [read])
    assert run("check", write(path.read_text().replace("v_t", "v_s"))).refused("left side")


@pytest.mark.parametrize(("what", "model"), [("Var[v(t)]", "AR(1)"), ("E[v(t)^2]", "ARMA(1,1)")])
def test_our_own_latex_reads_back(write, what, model):
    latex = annuitas.derive(what, model, given="t >= 1").to_dict()["latex"]
    claim = f"id = 'x'\nmodel = '{model}'\ngiven = 't >= 1'\nquantity = '{what}'\n"
    assert verdicts(write(f"[[claim]]\n{claim}printed = '{latex}'")) == {"x": "confirmed"}
