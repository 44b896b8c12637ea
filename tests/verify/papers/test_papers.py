import runpy
from functools import cache
from pathlib import Path

import pytest

import annuitas

DOCS = Path(__file__).parents[3] / "docs"
pytestmark = [pytest.mark.xdist_group("papers"), pytest.mark.slow]


def by_id(report, paper):
    assert report.passed
    return {finding.id: finding for finding in report.claims if finding.paper == paper}


@cache
def findings(paper):
    return by_id(annuitas.check(paper), paper)


def test_the_summary_fits_one_screen_with_what_matters_first(audit, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = str(audit).splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80
    labels = [found.label for found in audit.discrepancies]
    assert labels[:2] == ["example-4.1 (5 cells)", "table-1 (24 cells)"]
    assert "..." not in str(audit)
    assert sum("shocks not accumulated" in line for line in lines) == 1
    assert any("example-4.1" in line and "0.00861" in line for line in lines)


def test_each_paper_lists_what_is_not_checked(audit):
    assert {entry["paper"] for entry in audit.to_dict()["omitted"]} == set(audit.counts)


def test_the_page_of_discrepancies_is_current(audit):
    def outline(text):
        return [line for line in text.splitlines() if line.startswith(("#", "| frees-1990 |"))]

    page = runpy.run_path(DOCS / "discrepancies.py")["page"](audit)
    assert outline(page) == outline((DOCS / "discrepancies.md").read_text("utf-8"))


def test_dhaene_1989():
    found = findings("dhaene-1989")
    assert sum(name.startswith("table-1/") for name in found) == 35
    others = {name: f.verdict for name, f in found.items() if f.verdict != "confirmed"}
    assert others == {
        "eq-30-recursive": "copy-differs",
        "table-1/t=5/mean": "rounding",
        "table-1/t=5/variance": "rounding",
    }
    assert float(found["table-1/t=5/variance"].computed) == pytest.approx(0.007879, abs=5e-7)
    assert "0.6784" in found["table-1/t=5/variance"].detail


def test_frees_1990():
    found = findings("frees-1990")
    for name in ("eq-2.7", *(f"example-4.1/constants/C{k}" for k in (1, 2, 3))):
        assert found[name].verdict == "refuted"
        assert found[name].causes[0].reproduces
    assert found["proposition-1"].detail == "proved equal"
    assert {f.verdict for name, f in found.items() if "proposition-3" in name} == {"confirmed"}
    assert found["example-4.2/sigma=0.1/mean"].verdict == "noise"
    assert {f.verdict for name, f in found.items() if "dufresne-table-1" in name} == {"confirmed"}
    solvency = [f for name, f in found.items() if name.startswith("table-1/")]
    assert [f.verdict for f in solvency] == ["refuted"] * 24
    assert max(abs(float(f.causes[0].value) - float(f.printed)) for f in solvency) < 0.0015


def test_frees_example_4_1_interest_variance_and_its_causes():
    found = findings("frees-1990")
    term = found["example-4.1/N2-term"]
    assert (term.verdict, float(term.computed)) == ("refuted", pytest.approx(0.031854, abs=5e-7))
    alone, constants, both = term.causes
    assert abs(constants.share) < 0.01
    assert float(alone.value) == pytest.approx(0.01513, abs=2e-5)
    assert both.share == pytest.approx(0.997, abs=0.002)
    assert float(found["example-4.1/N-term"].computed) == pytest.approx(0.126273, abs=5e-7)
    for name in ("example-1.1/A30", "example-6.1/P30", "example-4.1/reserve"):
        assert found[name].verdict == "consistent"


def test_lai_frees_section_3(audit):
    found = by_id(audit, "lai-frees")
    expected = {
        "V0": 0.609102,
        "constant/force=0.08": 0.76467,
        "simulated/V1/sd": 0.009487,
        "simulated/discounted/mean": 0.733456,
        "simulated/discounted/95%": 0.778992,
    }
    for name, value in expected.items():
        assert float(found[f"section-3.2/{name}"].computed) == pytest.approx(value, abs=5e-6)
    assert found["proposition-3/third"].verdict == "copy-differs"


def test_lai_frees_tables_1_to_3(audit):
    found = by_id(audit, "lai-frees")
    tables = {k: [f for name, f in found.items() if name.startswith(f"table-{k}/")] for k in "123"}
    assert [len(cells) for cells in tables.values()] == [110, 110, 110]
    assert {f.verdict for f in tables["1"]} == {"noise"}
    assert float(found["table-2/delta1=0.08/50%"].computed) == pytest.approx(0.94282, abs=5e-6)
    refuted = [f for f in tables["2"] if f.verdict == "refuted"]
    assert len(refuted) == 55
    # With the cause, every cell is as near as those for delta1 = 0 are.
    assert max(abs(float(f.causes[0].value) / float(f.printed) - 1) for f in refuted) < 7e-4
    assert sum(f.verdict == "refuted" for f in tables["3"]) == 3


def test_goovaerts_de_schepper(audit):
    found = by_id(audit, "goovaerts-de-schepper")
    tables = [f.verdict for name, f in found.items() if name.startswith("table-")]
    assert len(tables) == 44
    assert set(tables) <= {"confirmed", "rounding"}
    assert found["theorem-3.2"].verdict == "confirmed"
    drifts = [f.verdict for name, f in found.items() if name.startswith("theorem-2.1/")]
    assert sorted(drifts) == ["confirmed", *["copy-differs"] * 6]
    assert float(found["eq-2.8/mass"].computed) == pytest.approx(0.189, abs=5e-4)


def test_cairns():
    others = [name for name, f in findings("cairns").items() if f.verdict != "confirmed"]
    assert others == ["section-4/log-pareto"]
