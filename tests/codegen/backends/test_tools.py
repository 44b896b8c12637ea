"""Tools are found where the installers of Windows and macOS put them."""

import os

import pytest

from annuitas.codegen.backends import back_end
from annuitas.codegen.backends.tools import find_tool

FOLDERS = {
    "PATH": "on path",
    "HOME": "home",
    "R_HOME": "own R",
    "SYSTEMDRIVE": "C",
    "PROGRAMFILES": "C/Program Files",
    "PROGRAMFILES(X86)": "C/Program Files (x86)",
    "LOCALAPPDATA": "C/Local",
}


@pytest.fixture
def found(tmp_path, monkeypatch):
    """Installs empty programs on a mock disk, and gives the one that a target finds."""
    for variable, folder in FOLDERS.items():
        monkeypatch.setenv(variable, str(tmp_path / folder))

    def find(target, *programs):
        for program in programs:
            path = tmp_path / (program + ".exe" * (os.name == "nt"))
            path.parent.mkdir(parents=True)
            path.touch(0o755)
        tool = find_tool(back_end(target).tools, back_end(target).folders, tmp_path)
        return tool and (tmp_path / tool).relative_to(tmp_path).with_suffix("").as_posix()

    return find


@pytest.mark.parametrize(
    ("target", "program"),
    [
        ("r", "C/Program Files/R/R-4.4.1/bin/Rscript"),
        ("r", "C/Local/Programs/R/R-4.4.1/bin/Rscript"),
        ("r", "Library/Frameworks/R.framework/Resources/bin/Rscript"),
        ("r", "opt/homebrew/bin/Rscript"),
        ("r", "own R/bin/Rscript"),
        ("c", "C/rtools44/x86_64-w64-mingw32.static.posix/bin/gcc"),
        ("c", "C/msys64/ucrt64/bin/gcc"),
        ("c", "Library/Developer/CommandLineTools/usr/bin/clang"),
        ("excel", "C/Program Files/LibreOffice/program/soffice"),
        ("excel", "C/Program Files (x86)/LibreOffice 5/program/soffice"),
        ("excel", "Applications/LibreOffice.app/Contents/MacOS/soffice"),
        ("excel", "home/Applications/LibreOffice.app/Contents/MacOS/soffice"),
    ],
)
def test_a_tool_is_found_where_its_installer_puts_it(found, target, program):
    assert found(target) is None
    assert found(target, program) == program


def test_the_path_comes_first_and_then_the_highest_version(found):
    old, new = (f"C/Program Files/R/R-4.{minor}.0/bin/Rscript" for minor in (9, 10))
    assert found("r", old, new) == new
    assert found("r", "on path/Rscript") == "on path/Rscript"


def test_a_variable_that_is_not_set_names_no_folder(found, monkeypatch):
    monkeypatch.delenv("PROGRAMFILES")
    assert found("r", "R/R-4.4.1/bin/Rscript") is None
