"""A user's script sees real types, under mypy --strict."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

import annuitas
from annuitas.numeric.valuation.result import SeriesName

ROOT = Path(__file__).parents[2]
SCRIPT = """
from typing import assert_type
import numpy as np
from numpy.typing import NDArray
import annuitas as a

model = a.Model("AR(1)")
assert_type(model.parameters["mean"], a.Parameter)
derived = a.derive("E[v(t)]", model)
assert_type(derived["C1"].steps[0], a.Step)
assert_type(derived.check(abs), a.Comparison)
assert_type(a.generate("E[v(t)]", model).certificate, a.Certificate)
report = a.check("frees-1990")
assert_type(report.claims[0].causes[0], a.Explanation)
assert_type(report.discrepancies[0], a.Discrepancy)
assert_type(report.discrepancies[0].worst, a.Finding)
assert_type(a.fit("rates.csv", model).estimates["mean"]["value"], float)
valued = a.value("study.toml")
assert_type(valued["mean"], float | None)
assert_type(valued["reserves"], list[float | None])
assert_type(valued.figure("mean"), a.Figure)
assert_type(valued.verification[0], a.Verification)
assert_type(valued.convergence, a.Convergence | None)
law = valued.distribution
assert_type(law.ppf(0.5), float)
assert_type(law.cdf(np.float64(1)), float)
assert_type(law.cdf([1, 2]), NDArray[np.float64])
assert_type(law.sf(np.arange(3)), NDArray[np.float64])
assert_type(law.rvs(3, random_state=1), NDArray[np.float64])
assert_type(law.stats("mv"), tuple[float, ...])
assert_type(a.__version__, str)
a.Modle  # type: ignore[attr-defined]
"""


@pytest.mark.slow
def test_a_strict_script(tmp_path):
    pytest.importorskip("mypy")
    # mypy does not follow an editable install's mapping of folders, so they are laid out here.
    package = tmp_path / "site/annuitas"
    shutil.copytree(ROOT / "annuitas", package)
    for folder in ("symbolic", "codegen", "numeric", "verify", "inputs"):
        shutil.copytree(ROOT / folder, package / folder)
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "script.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(package.parent)},
        capture_output=True,
        text=True,
    )
    assert not done.returncode, done.stdout


@pytest.mark.slow
def test_every_series_is_typed_as_one():
    names = ("block", "ibnr", "office")
    found = {key for name in names for key in annuitas.value(ROOT / f"examples/{name}.toml").series}
    assets = {"cashflows": {"amounts": [1]}, "assets": {"market_value": 1}}
    found |= set(annuitas.value({"interest": {"model": "constant", "rate": 0.1}, **assets}).series)
    assert found | {"reserves", "premiums"} == set(get_args(SeriesName))
