import os
import shutil
import subprocess

import pytest

import annuitas
from annuitas.symbolic.catalogue import DERIVATIONS

needs_tex = pytest.mark.skipif(
    not shutil.which("pdflatex") and not os.environ.get("CI"), reason="pdflatex is not installed"
)
REQUESTS = [
    *((name,) for name in DERIVATIONS),
    ("psi-weights", "--model", "ARMA(3,2)"),
    ("psi-weights", "--model", "AR(2)"),
    ("ma-constants", "--model", "MA(2)", "--noise", "generic", "--order", 3),
    ("Cov[v(s), v(t)]", "--model", "AR(2)", "--start", "known"),
    ("E[(v(1) + 2*v(3))^3]", "--model", "ARIMA(2,1,1)"),
    ("Var[v(t)]", "--model", "ARMA(4,2)"),
    ("Var[sum(v(k), k, 1, 12)]", "--model", "ARMA(1,1)", "--start", "known"),
    ("Var[v(t)]", "--model", "AR(1)", "--noise", "uniform"),
    ("E[v(s)*v(t)]", "--model", "MA(2)", "--noise", "gamma", "--given", "0 < s < t"),
]


@needs_tex
@pytest.mark.parametrize("request_", REQUESTS, ids=lambda r: " ".join(map(str, r)))
def test_the_latex_compiles_within_the_margins(request_, run, tmp_path):
    assert run("derive", *request_, "-o", tmp_path / "x.tex").status == 0
    command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "x.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    log = (tmp_path / "x.log").read_text("latin-1")
    assert done.returncode == 0, log[-1500:]
    assert "Overfull" not in log


def test_a_notebook_shows_the_result_and_its_definitions():
    shown = annuitas.derive("Cov[v(s), v(t)]", "AR(1)", given="s < t")._repr_latex_()
    assert r"\operatorname{Cov}\left[v_{s}, v_{t}\right] &=" in shown
    assert r"\sigma^2(n) &=" in shown
    assert "s < t" in shown
