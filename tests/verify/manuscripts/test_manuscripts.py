"""Manuscripts as authors write them, and single equations."""

from pathlib import Path

import pytest

import annuitas
from annuitas.verify.manuscripts.paper import read_manuscript

EXAMPLE = Path(__file__).parents[3] / "examples/manuscript.tex"
MEAN = '% annuitas: quantity = "E[v(t)]"\n'
SQUARE = "(a + b)^2 = a^2 + 2*a*b + b^2"


@pytest.fixture
def read(write):
    """Each claim's line, and how it was read or why it could not be."""

    def claims(text):
        paper = read_manuscript(write(text, "p.tex"))
        places = (paper.places[claim.id] for claim in paper.claims)
        return [(place.line, place.problem or place.read_as) for place in places]

    return claims


@pytest.mark.slow
def test_the_example_has_one_error_with_its_line(run, tmp_path):
    ran = run("check", EXAMPLE, "--json", "--report", tmp_path / "r.md")
    (failing,) = (claim for claim in ran.json["claims"] if claim["fails"])
    assert (ran.status, failing["id"], failing["file"]) == (1, "eq:variance", "manuscript.tex")
    assert "j^2 - s^2" in EXAMPLE.read_text().splitlines()[failing["line"] - 1]
    assert ran.json["counts"] == {"confirmed": 8, "refuted": 1}
    assert f"manuscript.tex:{failing['line']}" in (tmp_path / "r.md").read_text()


@pytest.mark.parametrize(
    "display",
    [
        r"\[ (a+b)^2 = a^2 + 2ab + b^2. \]",
        r"$$ (a+b)^2 = a^2 + 2ab + b^2 \eqno(1) $$",
        r"\begin{eqnarray*} \lefteqn{(a+b)^2} \\ & = & a^2 + 2ab + b^2 \nonumber \end{eqnarray*}",
        r"\begin{multline} (a+b)^2 = a^2 + \\[2pt] + 2ab + b^2 \tag{*} \end{multline}",
        r"\[\begin{split} (a+b)^2 &= a^2 \\ &\quad + 2ab + b^2\,, \end{split}\]",
        r"\begin{alignat}{2} (a+b)^2 &= a^2 + 2ab + b^2 && \text{by (3)} \end{alignat}",
        r"\[ \left(a + \right. \left. b\right)^2 \overset{(1)}{=} a^2 + 2\,ab + b^2 \]",
        r"\def\be{\begin{equation}}\def\ee{\end{equation}} \be (a+b)^2 = a^2 + 2ab + b^2 \ee",
        r"\newcommand{\sq}[2][2]{#2^#1} \let\s=\sq \[ \sq{(a+b)} = \s a + 2ab + \sq[2]{b} \]",
        r"\def\z{b} {\def\z{c}} \[ (a+\z)^2 = a^2 + 2ab + b^2 \]",
        r"$a$$b$ \verb|\[| \iffalse \[ 1 = 2 \] \fi \[ (a+b)^2 = a^2 + 2ab + b^2 \]",
    ],
)
def test_styles_of_display(read, display):
    assert read(f"% annuitas:\n{display}") == [(2, SQUARE)]


def test_each_link_has_its_line_and_one_that_is_not_read_is_crossed(write):
    text = r"""% annuitas:
\begin{align}\label{c}
  \sum_{k=1}^n k &= 1 + \cdots + n \\
  \intertext{and, as $x = y$,}
    &= \frac{n(n+1)}{2} \\ % a comment
    &\le n^2, \qquad n = 1, 2, \ldots \\
  -a &= a
\end{align}"""
    found = annuitas.check(write(text.replace("\n", "\r\n"), "p.tex")).claims
    assert [(f.id, f.line, f.verdict) for f in found] == [
        ("c/1", 3, "undecided"),
        ("c/2", 5, "confirmed"),
        ("c/3", 6, "confirmed"),
        ("c/4", 7, "refuted"),
    ]
    assert "\\cdots" in found[0].detail


@pytest.mark.parametrize(
    ("left", "links"),
    [
        ("M(t)", 1),
        (r"\mu_t", 1),
        (r"\mathbb{E}[S_t]", 1),
        ("E[v_t]", 1),
        (r"E[v_s]", 2),
        ("1 + t", 2),
    ],
)
def test_a_name_on_the_left_stands_for_the_quantity(read, left, links):
    found = read(rf"{MEAN}\[ {left} = e^{{-t}} \]")
    assert len(found) == links
    assert found[0][1].startswith("E[v(t)] = ")


@pytest.mark.parametrize(
    ("display", "words"),
    [
        (r"\[ d = \frac{i}{1+i} \]", "no definition"),
        (r"\[ a + b \]", "no equation"),
        (r"\[ a = b \Rightarrow a^2 = b^2 \]", "depend"),
        (r"\[ (-1)^n + 0 = 1 \quad \text{if $n$ is even} \]", "condition"),
        (r"\[ 2a = a \quad 2 \]", "product"),
        (r"\[ 1 = a \over a \]", "braces"),
        (r"\def\a{\a\a} \[ 1 = \a \]", "beyond the limit"),
        (r"\def\a#1{\a{#1#1}} \[ 1 = \a x \]", "beyond the limit"),
        (r"\def\a#1.{#1} \[ 1 = \a 1. \]", "too involved"),
        (r"\begin{tabular}{c} 1 \end{tabular}", "rows and columns"),
    ],
)
def test_what_cannot_be_read_is_said_with_its_line(read, display, words):
    ((line, problem),) = read(f"% annuitas:\n{display}")
    assert line == 2
    assert words in problem


def test_conditions_and_definitions_beside_a_formula(write):
    text = r"""% annuitas:
\[ \sqrt{a^2} = a \quad \text{for } a > 0 \]
% annuitas:
\[ 1 - v = iv, \qquad v = \frac{1}{1+i} \]
% annuitas: at = { i = 0.05 }
\[ 1000\, s_{\overline{10}|} = 1000 \times 12.5779 \approx 12{,}578 \]
% annuitas:
\[ 1.0525^{10} = 1.0525^{10} + 0.0001 \]"""
    found = [f.verdict for f in annuitas.check(write(text, "p.tex")).claims]
    assert found == ["confirmed", "confirmed", "rounding", "confirmed", "refuted"]


def test_a_table_in_a_file_that_is_input(write):
    table = r"""Für % annuitas is a tool
% annuitas: quantity = "exp(-t*delta)"
%   rows = "t", columns = "delta"
\begin{table}\begin{tabular}{@{}l S[table-format=1.4] S@{}}\toprule
 & \multicolumn{2}{c}{Force} \\ \cmidrule(lr){2-3}
{$t$} & {\SI{10}{\percent}} & {$\delta = 0.2$} \\ \midrule
1 & \num{0.9048} & --- \\ \addlinespace
10 & \textbf{0.3679}$^{*}$ &
  0.1533 \\ \bottomrule
\end{tabular}\caption{Factors}\label{T}\end{table}"""
    write(table, "part.tex", "latin-1")
    found = annuitas.check(write("\\input{part}", "p.tex")).claims
    assert [(f.id, f.file, f.line, f.verdict) for f in found] == [
        ("T/t=1/delta=0.1", "part.tex", 7, "confirmed"),
        ("T/t=10/delta=0.1", "part.tex", 8, "confirmed"),
        ("T/t=10/delta=0.2", "part.tex", 9, "refuted"),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("\\input{../other}", "p.tex:1: ../other is outside"),
        ("\\input{link}", "outside"),
        ("\n\\input{p}", "p.tex:2: p.tex inputs itself"),
        ("\\input{absent}", "no file absent"),
        ("\\[ a \\]", "--draft"),
        (MEAN, "p.tex:1: no displayed equation"),
        (f"{MEAN}text\n{MEAN}\\[ a \\]", "p.tex:1: no displayed equation"),
        (f"\\[ a \\] {MEAN}\\[ a \\]", "before its display"),
        (f"{MEAN}\\[ a", "p.tex:2: the display"),
        ("% annuitas: quantity = E[v(t)]\n\\[ a \\]", "put text in quotes"),
        ('% annuitas: note = "a", id = "b" c\n\\[ a \\]', "p.tex:1: the comment is not valid"),
        ('% annuitas: quantiti = "1"\n\\[ a \\]', "did you mean 'quantity'"),
        ('% anuitas: quantity = "1"\n\\[ a \\]', "begin the comment"),
        ('% annuitas: model = "AR(x)"\n\\[ a = a \\]', "p.tex:1"),
    ],
)
def test_a_wrong_manuscript_is_refused(run, tmp_path, text, words):
    (folder := tmp_path / "paper").mkdir()
    (tmp_path / "other.tex").write_text("% annuitas:\n\\[ 1 = 1 \\]")
    (folder / "link.tex").symlink_to(tmp_path / "other.tex")
    (folder / "p.tex").write_text(text)
    assert run("check", folder / "p.tex").refused(words)


def test_the_draft_lists_displays_with_no_comment(run, write):
    path = write(f"{MEAN}\\[ 1 \\]\n\\[ (a+b)^2 = a^2 + 2ab + b^2 \\]\n\\[ a \\pm b \\]", "p.tex")
    ran = run("check", path, "--draft", "--json")
    first, second = ran.json["drafts"]
    assert (ran.status, ran.json["claims"]) == (0, [])
    assert (first["line"], first["read_as"]) == (3, [SQUARE])
    assert "two formulas" in second["read_as"][-1]
    assert f"p.tex:3: line-3\n    {SQUARE}" in run("check", path, "--draft").out
    assert run("check", "cairns", "--draft").refused(".tex")


def test_one_equation(run):
    at = ("--model", "iid", "--at", "mu=5%", "sigma=0.1")
    assert run("check", "--claim", "E[v(10)] = 63.76%", *at).status == 0
    assert run("check", "--claim", "E[v(10)] = 0.6476", *at).status == 1
    assert run("check", "--claim", "1 - v = i*v", "--where", "v = 1/(1 + i)").status == 0
    assert run("check", "--claim", "abs(a) = a", "--given", "a > 0").status == 0
    assert run("check", "--claim", "E[v(t)]").refused("no equation")
    assert run("check", "cairns", "--model", "iid").refused("goes with a claim")


def test_the_summary_groups_by_cause_and_cuts_no_name(write):
    long = "appendix/" + "a-long-name-" * 8
    claims = [("rough", "0.1", "A"), (long, "2.50", "B"), ("second", "2.90", "A")]
    text = "".join(
        f'[[claim]]\nid = "{name}"\nquantity = "E[v(1)]"\nat = {{ mu = -1, sigma = 0 }}\n'
        f'printed = "{printed}"\nnote = "n"\ncause = {{ name = "{cause}", at = {{ mu = 0 }} }}\n'
        for name, printed, cause in claims
    )
    words = str(annuitas.check(write(text))).split()
    assert [word for word in words if word in (long, "rough", "second", "A", "B")] == [
        *("B", long),
        *("A", "second", "rough"),
    ]


@pytest.mark.parametrize(
    ("axes", "table"),
    [
        ('rows = "i", columns = "n"', r"$i$ (\%) & 2 \\ \hline 10 & 1.21"),
        ('rows = "n", columns = "i"', r"$i$ (\%) & 10 \\ \hline 2 & 1.21"),
        ('rows = "n", columns = "i"', r"& Rate $i$ (\%) \\ $n$ & 10 \\ \hline 2 & 1.21"),
        ('rows = "n", at = { i = 0.1 }', r"$n$ & Value (in \%) \\ \hline 2 & 121"),
        ('columns = "n", at = { i = 0.1 }', r"$n$ & 2 \\ \hline Value & 1.21"),
        ("rows = { n = [2] }, columns = { i = [0.1] }", r"$n$ & $i = 0.1$ \\ 2 & 1.21"),
    ],
)
def test_titles_and_percentages(write, axes, table):
    comment = f'% annuitas: quantity = "(1 + i)^n", {axes}'
    path = write(f"{comment}\n\\begin{{tabular}}{{cc}} {table} \\end{{tabular}}", "p.tex")
    assert [found.verdict for found in annuitas.check(path).claims] == ["confirmed"]
