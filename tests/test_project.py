import doctest
import re
import shlex
import subprocess
import sys
import tomllib
from fnmatch import fnmatch
from pathlib import Path

import pytest

from annuitas.models.model import families

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_the_wheel_would_hold_every_package_and_data_file():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    for name, folder in settings["package-dir"].items():
        for path in (ROOT / folder).rglob("*"):
            inside = path.relative_to(ROOT / folder)
            if path.suffix == ".py":
                assert ".".join([name, *inside.parent.parts]) in settings["packages"]
            elif path.is_file() and "__pycache__" not in inside.parts:
                data = settings["package-data"]
                own = data.get(".".join([name, *inside.parent.parts]), [])
                patterns = [*data.get(name, []), *(f"*/{pattern}" for pattern in own)]
                assert any(fnmatch(inside.as_posix(), pattern) for pattern in patterns), path


def test_each_model_has_an_example():
    studies = [tomllib.loads(path.read_text()) for path in (ROOT / "examples").glob("*.toml")]
    named = {
        study["interest"].get("model", "equations") for study in studies if "interest" in study
    }
    assert named == {*families(), "equations"}


@pytest.mark.slow
def test_the_notebook_runs():
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "examples/tour.ipynb", 4)
    nbclient.execute(notebook, cwd=ROOT / "examples", timeout=120)
    shown = [output["data"] for cell in notebook.cells for output in cell.get("outputs", ())]
    assert "Var" in shown[1]["text/latex"]
    tables = "".join(data.get("text/html", "") for data in shown)
    for words in ("certified", "r and s swapped", "phi1", "variance.interest", "Quantile"):
        assert words in tables


def test_heavy_libraries_load_only_when_needed():
    script = (
        "import sys, annuitas.cli\n"
        "assert not {'sympy', 'numpy', 'pydantic'} & set(sys.modules)\n"
        "annuitas.value('examples/bond.toml')\n"
        "assert not {'sympy', 'pandas', 'scipy'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-P", "-c", script], cwd=ROOT).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_in_the_docs(page, run, tmp_path, monkeypatch):
    """CONTRIBUTING.md says what is done with each kind of block."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    text, printed = page.read_text("utf-8"), ""
    for kind, block in re.findall(r"^```(\S*)[^\n]*\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if named := re.match(r"[#%] ([\w-]+\.\w+)\n", block):
            Path(named[1]).write_text(block, "utf-8")
        elif kind == "output":
            parts = (re.escape("".join(part.split())) for part in block.split("..."))
            assert re.search(".*".join(parts), "".join(printed.split())), printed
        for line in re.findall(r"(?m)(?:^|bin/)annuitas (.*)", block.replace("\\\n", " ")):
            words = shlex.split(line, comments=True)
            # The bundled papers have tests of their own.
            if kind != "output" and not re.fullmatch(r"check( \w[\w-]*)*", " ".join(words)):
                ran, status = run(*words), re.search(r"# exit status (\d)", line)
                assert ran.status == (int(status[1]) if status else 0), (line, ran.err)
                printed = ran.out + ran.err
    test = doctest.DocTestParser().get_doctest(text.replace("```", ""), {}, page.name, None, 0)
    assert not doctest.DocTestRunner().run(test).failed


def test_list(run):
    found = run("list", "--json").json
    assert {"psi-weights", "ma-constants"} <= set(found["derivations"])
    assert {"dhaene-1989", "frees-1990"} <= set(found["papers"])
