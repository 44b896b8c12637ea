"""Which files a study or claims file may read, and what an error may say of them."""

import os
import sys
import threading

import pytest

import annuitas

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs links and pipes")
INTEREST = "interest = { model = 'constant', rate = 0 }\n"
FLOWS = "time,amount\n1,10\n2,20\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "own" / "below").mkdir(parents=True)
    # This name begins as the folder's does.
    (tmp_path / "own.csv").write_text(FLOWS)
    (tmp_path / "own" / "below" / "flows.csv").write_text(FLOWS)
    (tmp_path / "own" / "link.csv").symlink_to(tmp_path / "own.csv")
    (tmp_path / "own" / "up").symlink_to(tmp_path)
    return tmp_path / "own"


def study(folder, name):
    (path := folder / "study.toml").write_text(f"{INTEREST}cashflows = {{ file = '{name}' }}")
    return path


@pytest.mark.parametrize("name", ["../own.csv", "link.csv", "up/own.csv", "{}/own.csv"])
def test_a_file_outside_is_named_or_refused(run, folder, name):
    path, real = study(folder, name.format(folder.parent)), str(folder.parent.resolve() / "own.csv")
    found = run("value", path, "--json").json
    assert (found["mean"], found["outside_files"]) == (30, [real])
    assert real in run("value", path).out
    assert run("value", path, "--confine").refused("confined")


def test_the_report_names_it(folder):
    annuitas.value(study(folder, "link.csv"), report=folder / "report.md")
    assert "own.csv" in (folder / "report.md").read_text()


def test_a_refusal_does_not_tell_whether_the_file_exists(run, folder):
    assert run("value", study(folder, "../none.csv"), "--confine").refused("confined")


def test_files_inside_and_bundled_tables_are_not_outside(run, folder):
    path = study(folder, "below/../below/flows.csv")
    life = "\nmortality = { table = 'soa:517' }\npolicy = [{ product = 'annuity', age = 90 }]"
    path.write_text(path.read_text() + life)
    assert run("value", folder / "up/own/study.toml", "--confine", "--json").json["mean"] > 30
    assert annuitas.value(path).outside_files == ()


def test_a_file_named_by_a_named_file(run, folder):
    (folder.parent / "paths.csv").write_text("scenario,1,2\na,1%,2%\nb,3%,4%\n")
    (folder / "model.toml").write_text("[interest]\nmodel = 'scenarios'\nfile = '../paths.csv'")
    (path := folder / "s.toml").write_text("interest = 'model.toml'\ncashflows = { amounts = [1] }")
    assert annuitas.value(path).outside_files == (str(folder.parent.resolve() / "paths.csv"),)
    assert run("value", path, "--confine").refused("confined")


def test_a_dictionary_is_confined_to_the_working_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)
    tables = {"interest": {"model": "constant", "rate": 0}, "cashflows": {"file": "../own.csv"}}
    assert annuitas.value(tables).mean == 30
    with pytest.raises(annuitas.InputError, match="confined"):
        annuitas.value(tables, confine=True)


@pytest.mark.parametrize("name", ["pipe", "/dev/null", "/dev/zero", "below"])
def test_a_study_reads_only_regular_files(run, folder, name):
    os.mkfifo(folder / "pipe")
    assert run("value", study(folder, name)).refused("folder" if name == "below" else "regular")


def test_a_pipe_may_be_named_directly(run, folder, monkeypatch):
    os.mkfifo(pipe := folder / "pipe")
    writer = threading.Timer(0.1, pipe.write_text, [f"{INTEREST}cashflows.amounts = [7]"])
    writer.start()
    assert run("value", pipe, "--json").json["mean"] == 7
    monkeypatch.setattr("annuitas.files._SECONDS_FOR_A_WRITER", 0.05)
    assert run("value", pipe).refused("nothing writes")


PRIVATE = [
    "name,hush,pin\nhush1,12,1234\nhush2,13,hush3\n",
    "age,qx\n40,0.002\n41,hush\n42,0.003\n",
    "time,amount\n1,5\n2,hush it's\n3,7\n",
    "KEY=hush\nOTHER=hush\n",
    "hush 1\nhush2 hush3\n",
    "[hush]\n[hush]\n",
    f"[interest]\nmodel = 'constant'\nrate = '{'hush ' * 30}'\n",
    f"[interest]\nmodel = 'constant'\nrate = ['{'hush ' * 30}']\n",
    "[interest]\nmodel = 'constant'\nhush = 1\n",
    "product,age,benefit\nhush,40,1\n",
    "product,age,benefit,hush_term\nterm,40,1,5\n",
    "origin,1,2\nhush1,100,x\nhush2,110,\n",
    "scenario,1,2\nhush1,1%,2%\nhush2,3%,\n",
    "<?xml version='1.0'?><hush>hush</hush>",
]
READERS = [
    INTEREST + "cashflows.file = '../private'",
    INTEREST + "cashflows.triangle = '../private'",
    INTEREST + "mortality.table = '../private'\npolicy = [{ product = 'annuity', age = 40 }]",
    INTEREST + "mortality.table = 'soa:517'\npolicies.file = '../private'",
    "interest = { model = 'scenarios', file = '../private' }\ncashflows.amounts = [1]",
    "interest = '../private'\ncashflows.amounts = [1]",
]


@pytest.mark.parametrize("reader", READERS)
def test_an_error_does_not_quote_a_file_outside(run, folder, reader):
    (folder / "study.toml").write_text(reader)
    for text in PRIVATE:
        (folder.parent / "private").write_text(text)
        ran = run("value", folder / "study.toml")
        assert "hush" not in ran.err.lower()


CLAIMS = {
    "study": """
        study.s = { interest = { model = "constant", rate = 0 }, cashflows.file = "../own.csv" }
        claim = [{ id = "a", study = "s", quantity = "mean", printed = "30.0" }]""",
    "change": """
        study.s.interest = { model = "constant", rate = 0 }
        study.s.cashflows.file = "below/flows.csv"
        [[claim]]
        id = "a"
        study = "s"
        change = { "cashflows.file" = "link.csv" }
        quantity = "mean"
        printed = "30.0"
        """,
    "table": """
        [[table]]
        id = "a"
        rows = "t"
        columns = { s = [10] }
        quantity = "s*t"
        file = "../grid"
        """,
}


@pytest.mark.parametrize(
    ("kind", "processes"),
    [*((kind, 1) for kind in CLAIMS), pytest.param("change", 2, marks=pytest.mark.slow)],
)
def test_a_claims_file_is_treated_alike(run, folder, kind, processes):
    (folder.parent / "grid").write_text("1 10\n2 20\n")
    (path := folder / "claims.toml").write_text(CLAIMS[kind])
    real = str(folder.parent.resolve() / ("grid" if kind == "table" else "own.csv"))
    command = ("check", path, "--processes", processes)
    found = run(*command, "--json").json
    assert (found["passed"], found["outside_files"]) == (True, [real])
    assert run(*command, "--confine").refused("confined")


@pytest.mark.parametrize(
    "sides",
    ["rows = 't', columns.s = [1], quantity = 's*t'", "rows.t = [1, 2], columns = 'quantity'"],
)
def test_an_error_in_a_table_of_claims_does_not_quote_it(run, folder, sides):
    (path := folder / "c.toml").write_text(f"table = [{{ id = 'own', file = '../grid', {sides} }}]")
    for text in [
        *PRIVATE,
        "x:0:hush:/x\n1\n2\n",
        "1 hush(\n",
        "1 hush\n",
        "1 1\n1 hush\n",
        "hush 1\nhush 1\n",
    ]:
        (folder.parent / "grid").write_text(text)
        assert "hush" not in run("check", path).err.lower()


@pytest.mark.slow
def test_bundled_papers_read_nothing_outside():
    assert annuitas.check("frees-1990", only="eq-2.7", confine=True).outside_files == []
