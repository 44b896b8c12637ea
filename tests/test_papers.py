from functools import cache

import pytest

import annuitas


@cache
def findings(paper):
    report = annuitas.check(paper)
    assert report.passed
    return {finding.id: finding for finding in report.claims}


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
