import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import sympy as sp
from markdown_it import MarkdownIt

import annuitas
from annuitas.symbolic.derivations.catalogue import DERIVATIONS
from annuitas.symbolic.printing.by_hand import by_hand
from annuitas.symbolic.printing.typed import typeset

EXAMPLES = Path(__file__).parents[2] / "examples"
STUDIES = [path for path in EXAMPLES.glob("*.toml") if "[interest]" in path.read_text()]
REQUESTS = [
    *((name,) for name in DERIVATIONS),
    ("psi-weights", "--model", "ARMA(3,2)"),
    ("psi-weights", "--model", "AR(2)", "--at", "phi1=0.6", "phi2=-0.3", "j=5"),
    ("ma-constants", "--model", "MA(2)", "--noise", "generic", "--order", 3),
    ("Cov[v(s), v(t)]", "--model", "AR(2)", "--start", "known"),
    ("E[(v(1) + 2*v(3))^3]", "--model", "ARIMA(2,1,1)"),
    ("Var[v(t)]", "--model", "ARMA(4,2)"),
    ("Var[sum(v(k), k, 1, 12)]", "--model", "ARMA(1,1)", "--start", "known"),
    ("Var[v(t)]", "--model", "AR(1)", "--noise", "uniform"),
    ("E[v(s)*v(t)]", "--model", "MA(2)", "--noise", "gamma", "--given", "0 < s < t"),
]
AT = ("Var[v(t)]", "--model", "AR(1)", "--at", "mu=0.05", "sigma=0.01", "phi1=-0.5", "t=10")
MARKUP = r"\input{x} 50% $a_b$ & #1 <script>b</script> [c](d) *e* | ~^ `f` Ø é σ 年 " + "w" * 150  # noqa: RUF001
# It reports, in the title, what the page looks like once it is laid out.
PROBE = """<script>document.fonts.ready.then(() => { document.title = JSON.stringify({
    heights: [...document.querySelectorAll("mfrac")].map(e => e.getBoundingClientRect().height),
    fonts: [...document.fonts].map(font => font.status),
    spills: [...document.querySelectorAll(".rows, html")]
        .some(e => e.scrollWidth > e.clientWidth + 1),
    pictures: [...document.images].map(image => image.naturalWidth),
    requests: performance.getEntriesByType("resource").length}) })</script>"""


def needs(tool):
    missing = not shutil.which(tool) and not os.environ.get("CI")
    return pytest.mark.skipif(missing, reason=f"{tool} is not installed")


def compiled(path):
    command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", path.name]
    done = subprocess.run(command, cwd=path.parent, capture_output=True)
    log = path.with_suffix(".log").read_text("latin-1")
    assert done.returncode == 0, log[-1500:]
    assert not re.findall("Overfull.*|Missing character.*", log)
    return log


def in_chromium(path):
    probed = path.with_name("probed.html")
    probed.write_text(
        path.read_text("utf-8") + f"<body onload='document.body.offsetHeight'>{PROBE}"
    )
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    command = ["chromium", "--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet)]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command += [f"--user-data-dir={path.parent / 'profile'}", "--window-size=1000,800"]
    command += ["--virtual-time-budget=5000", "--dump-dom", probed.as_uri()]
    page = subprocess.run(command, capture_output=True, timeout=120, check=True).stdout.decode()
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", page)[1]))


@pytest.mark.slow
@needs("pdflatex")
@pytest.mark.parametrize("request_", REQUESTS, ids=lambda r: " ".join(map(str, r)))
def test_the_latex_compiles_within_the_margins(request_, run, tmp_path):
    assert run("derive", *request_, "-o", tmp_path / "x.tex").status == 0
    compiled(tmp_path / "x.tex")


@pytest.mark.slow
@needs("chromium")
def test_every_named_derivation_renders_offline(tmp_path):
    bodies = []
    for name in DERIVATIONS:
        annuitas.derive(name).write(tmp_path / "x.html")
        page = (tmp_path / "x.html").read_text("utf-8")
        assert "\\" not in page, name
        bodies.append(page)
    (tmp_path / "x.html").write_text("".join(bodies), "utf-8")
    seen = in_chromium(tmp_path / "x.html")
    assert not seen["spills"]
    assert not seen["requests"]


@needs("chromium")
@pytest.mark.slow
def test_html_sets_its_mathematics_and_plots_offline(run, tmp_path):
    assert run("derive", *AT, "-o", tmp_path / "x.html").status == 0
    seen = in_chromium(tmp_path / "x.html")
    assert (seen["fonts"], seen["requests"], seen["spills"]) == (["loaded"], 0, False)
    # A fraction that is not typeset is one line high.
    assert min(seen["heights"]) > 28
    assert not re.search("https?:|<script", (tmp_path / "x.html").read_text("utf-8"))
    annuitas.value(EXAMPLES / "bond.toml", report=tmp_path / "x.html")
    assert [width > 0 for width in in_chromium(tmp_path / "x.html")["pictures"]] == [True] * 3


@pytest.mark.parametrize("suffix", [".tex", ".md", ".txt"])
def test_the_formula_the_substitution_and_the_value(run, tmp_path, suffix):
    path = (tmp_path / "x").with_suffix(suffix)
    ran = run("derive", *AT, "-o", path, "--json")
    assert ran.json["value"] in path.read_text()
    assert "(-0.5)^" in path.read_text()
    assert suffix == ".txt" or f"annuitas {annuitas.__version__}" in path.read_text()


@pytest.mark.parametrize(
    "asked",
    [
        AT,
        ("annuity-certain", "--at", "mu=1e-11", "sigma=0", "N=10"),
        ("Var[v(t)]", "--noise", "laplace", "--at", "mu=0.05", "sigma=1e-8", "t=3"),
    ],
)
def test_a_substitution_is_true_as_it_is_written(run, write, asked):
    lines = run("derive", *asked).out.split("\nAt ")[1].split("\n\n")[0].splitlines()[1:]
    lines = [line for line in lines if line.count(" = ") == 2]
    assert len(lines) >= 2
    for line in lines:
        _, filled, value = line.split(" = ")
        claim = f"[[claim]]\nid = 'x'\nquantity = '{filled}'\nprinted = '{float(value):.6e}'"
        assert annuitas.check(write(claim)).claims[0].verdict == "confirmed"


def test_a_substitution_keeps_each_sum(run):
    out = run("derive", "shock-moments", "--at", "loading=1,-2", "weight=1,2", "sigma=0.1").out
    assert out.split("\nAt ")[1].count("sum(") == out.split("\nAssumptions")[0].count("sum(")


def test_reports_keep_their_plots_apart(tmp_path):
    for name in ("\u503a", "\u4fdd"):
        annuitas.value(EXAMPLES / "bond.toml", report=tmp_path / f"{name}.md")
    assert len(list(tmp_path.glob("[0-9a-f]*.png"))) == 6


@needs("pdflatex")
@pytest.mark.slow
def test_fragments_go_into_another_document(run, write, tmp_path):
    run("derive", *AT, "-o", tmp_path / "a.tex", "--fragment")
    run("derive", "psi-weights", "-o", tmp_path / "b.tex", "--fragment")
    run("value", EXAMPLES / "bond.toml", "--report", tmp_path / "c.tex", "--fragment")
    packages = (tmp_path / "c.tex").read_text().splitlines()[0].partition("needs ")[2]
    inputs = r"\begin{document}\input{a}\input{b}\input{c}\end{document}"
    host = write(r"\documentclass{article}" + packages + inputs, "host.tex")
    compiled(host)
    assert not re.search("undefined|multiply", compiled(host))
    run(
        "derive",
        "E[v(t)]",
        "--at",
        "mu=0.05",
        "sigma=0.1",
        "t=3",
        "--digits",
        200,
        "-o",
        tmp_path / "a.tex",
        "--fragment",
    )
    compiled(write(r"\documentclass[twocolumn]{article}" + packages + inputs, "host.tex"))


@pytest.fixture
def writers(write, tmp_path):
    """Each kind of document, with markup wherever a user's text goes."""
    text = f"'{MARKUP}'"
    claim = f"id = {text}\nquantity = '1/3'\nprinted = '0.5'\nnote = {text}\nremark = {text}"
    claims = write(f"title = {text}\n[[claim]]\n{claim}\n[[omitted]]\nid = 'a'\nreason = {text}")
    steps = {"title": MARKUP, "quantity": "t + t", "step": [{"equals": "2*t", "reason": MARKUP}]}
    write("time,amount\n1,5\n2,105\n", "a_b & 100% #1.csv")
    study = '[interest]\nmodel = "wiener"\nmean = 0.05\nsigma = 0.1\n[cashflows]\n'
    study = write(study + 'file = "a_b & 100% #1.csv"', "$x_{1.toml")
    return [
        annuitas.check(claims).write,
        annuitas.derive(steps).write,
        lambda path: annuitas.value(study, report=path),
    ]


@needs("pdflatex")
@pytest.mark.slow
def test_users_text_stays_text_in_latex(writers, tmp_path):
    for writer in writers:
        writer(tmp_path / "x y.tex")
        assert r"\input" not in (tmp_path / "x y.tex").read_text("ascii")
        compiled(tmp_path / "x y.tex")
    writers[2](tmp_path / "z.pdf")
    assert (tmp_path / "z.pdf").read_bytes().startswith(b"%PDF")
    assert not list(tmp_path.glob("z-*"))


def test_users_text_stays_text_in_html_and_markdown(writers, tmp_path):
    for writer in writers[:2]:
        writer(tmp_path / "x.html")
        writer(tmp_path / "x.md")
        rendered = MarkdownIt().enable("table").render((tmp_path / "x.md").read_text("utf-8"))
        for page in ((tmp_path / "x.html").read_text("utf-8"), rendered):
            assert not re.search("<script|<a |<em>e", page)
            assert MARKUP in html.unescape(page)


@pytest.mark.slow
@needs("pdflatex")
@pytest.mark.parametrize("study", sorted(STUDIES), ids=lambda path: path.stem)
def test_each_example_has_a_report(run, study, tmp_path):
    assert run("value", study, "--report", tmp_path / "x.tex").status == 0
    compiled(tmp_path / "x.tex")


@pytest.mark.slow
@needs("pdflatex")
@pytest.mark.xdist_group("papers")
def test_the_audit_compiles(audit, tmp_path):
    audit.write(tmp_path / "x.tex")
    compiled(tmp_path / "x.tex")


@pytest.mark.slow
def test_a_valuation_records_its_inputs_and_repeats_exactly(write, tmp_path):
    shutil.copy(EXAMPLES / "block.csv", tmp_path)
    study = write(
        (EXAMPLES / "block.toml").read_text() + "\n[simulation]\nseed = 4321\npaths = 2048"
    )
    pages = []
    for _ in range(2):
        annuitas.value(study, report=tmp_path / "x.md")
        pages.append([path.read_bytes() for path in sorted(tmp_path.glob("x*"))])
    assert pages[0] == pages[1]
    assert len(pages[0]) == 4
    text = (tmp_path / "x.md").read_text()
    for part in ("| Seed | 4321 |", "`soa:517`", "| block.csv | `SHA-256 ", "0.6091019547"):
        assert part in text


def test_what_cannot_be_written_is_said_before_the_work(run, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    for command in (
        ("derive", "no such", "-o"),
        ("check", "--report"),
        ("value", "no", "--report"),
    ):
        assert run(*command, tmp_path / "x.pdf").refused("pdflatex", "TeX Live")
        assert run(*command, tmp_path / "x.docx").refused(".tex, .pdf, .html, .md")
        assert run(*command, tmp_path / "x.md", "--fragment").refused(".tex")
    assert not list(tmp_path.iterdir())


def test_a_notebook_shows_the_result_and_its_definitions():
    shown = annuitas.derive("Cov[v(s), v(t)]", "AR(1)", given="s < t")._repr_latex_()
    assert r"\operatorname{Cov}\left[v_{s}, v_{t}\right] &=" in shown
    assert r"\operatorname{Var}[X_{n}] &=" in shown
    assert "s < t" in shown


@needs("pdflatex")
def test_a_refuted_formula_is_set_beside_the_derived_one(write, tmp_path):
    claim = "[[claim]]\nid = 'a'\nmodel = 'iid'\nquantity = 'E[v(t)]'\ngiven = 't >= 1'\n"
    claim += "printed = 'exp(-t*my_rate_)'\nwhere = { my_rate_ = 'mu - sigma^2' }"
    report = annuitas.check(write(claim))
    report.write(tmp_path / "a.md")
    printed, derived = (tmp_path / "a.md").read_text("utf-8").split("The model gives")
    assert r"\mu - \sigma^{2}$" in printed
    assert r"\frac{\sigma^{2}" in derived
    assert r"\text{for } t \geq 1" in derived
    assert not any(key.startswith("_") for key in report.to_dict()["claims"][0])
    report.write(tmp_path / "a.tex")
    compiled(tmp_path / "a.tex")


def test_a_name_that_is_a_word_is_set_whole_and_upright(write, tmp_path):
    claim = "[[claim]]\nid = 'a'\nmodel = 'iid'\nquantity = 'E[v(t)]'\nprinted = 'stated'\n"
    claim += "where = { fiscal = 'mu', 'local(k)' = 'k*fiscal', stated = 'exp(-local(t))' }"
    annuitas.check(write(claim)).write(tmp_path / "a.md")
    printed = (tmp_path / "a.md").read_text("utf-8").split("The claim is that")[1]
    assert r"\mathrm{fiscal} = \mu" in printed
    assert r"e^{- \operatorname{local}" in printed
    assert "stated" not in printed.split("The model gives")[0]


def test_the_result_comes_first_and_long_steps_on_request(run):
    short = run("derive", "Var[v(t)]", "--model", "AR(1)", "--steps").out
    assert short.index("Result") < short.index("Assumptions") < short.index("Steps\n")
    assert "prod(" not in short
    assert "--steps shows them" in run("derive", "annuity-certain").out
    assert "By induction" in run("derive", "annuity-certain", "--steps").out
    assert "Steps" not in run("derive", "E[v(t)]", "--brief").out


def test_a_brief_document_is_the_proposition_alone():
    derived = annuitas.derive("E[v(t)]", "MA(1)")
    assert "Proof." in derived.to_latex()
    assert "Proposition." in (brief := derived.to_latex(brief=True))
    assert "Proof." not in brief


@pytest.mark.parametrize("text", ["(phi1 - 1)**3*x/(theta1 - 1)", "exp(x)*exp(-y)/(phi1**2 - 1)"])
def test_collecting_terms_by_hand_keeps_the_value(text):
    expr = sp.parse_expr(text)
    assert "- 1" not in str(by_hand(expr))
    assert sp.simplify(by_hand(expr) - expr) == 0


def test_a_typed_statement_is_set_only_if_it_is_plain():
    assert typeset("dr = a*(b - r)*dt + s^2*sqrt(r)*dW").count("{") > 5
    assert all(typeset(text) is None for text in (r"x = \input{a}", "x = (1", "x^2^3", "a$b"))
