"""What a new user types first either works, or is answered with what to type."""

import pytest

DE_MOIVRE = "model = 'T ~ Uniform(0, w)'\nquantity = 'E[exp(-delta*T)]'\n"


def test_a_value_may_be_a_percentage(run):
    ran = run("derive", "E[1/v(n)]", "--model", "moments", "--at", "j=2.5%", "n=2", "--json")
    assert float(ran.json["value"]) == 1.050625


@pytest.mark.parametrize(("name", "mark"), [("f.R", "<- function("), ("f.c", "#include")])
@pytest.mark.slow
def test_the_ending_of_a_file_chooses_its_language(run, tmp_path, name, mark):
    assert run("generate", "E[v(t)]", "-o", tmp_path / name, "--unverified").status == 0
    assert mark in (tmp_path / name).read_text()


@pytest.mark.parametrize(
    ("law", "advice"), [("Exponential(mu)", "Gamma(1, mean)"), ("Uniform(0, w)", "exp(-delta*T)")]
)
def test_a_continuous_lifetime(run, law, advice):
    assert run("derive", "E[v(T)]", "--model", f"y(t) = delta; T ~ {law}").refused(advice)


def test_a_greek_letter_that_the_model_lacks_needs_a_range(run, write):
    claim = f"[[claim]]\nid = 'a'\n{DE_MOIVRE}printed = '(1 - exp(-delta*w))/(delta*w)'\n"
    assert run("check", write(claim)).refused('given = "delta > 0"')
    assert run("check", write(claim + 'domain = "0 < delta < 1"')).status == 0
    equation = "E[exp(-delta*T)] = (1 - exp(-delta*w))/(delta*w)"
    options = ("--model", "T ~ Uniform(0, w)", "--given", "delta > 0")
    assert run("check", "--claim", equation, *options).status == 0
