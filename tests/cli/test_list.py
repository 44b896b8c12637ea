import pytest

import annuitas
from annuitas.symbolic.core.formula import names_in
from annuitas.symbolic.derivations import catalogue, requests


def test_each_model_has_its_equations_and_each_derivation_its_symbols(run):
    listed = run("list", "--json").json
    details = listed.pop("details")
    assert listed == annuitas.catalogue()
    assert all(own["equations"] for own in details["models"].values())
    assert details["models"]["moments"]["equations"] == ["i(t) ~ Moments(j, s)"]
    wanted = {"model": "iid", "start": None, "symbols": ["mu", "sigma", "q", "b", "P", "k"]}
    assert details["derivations"]["whole-life"] == wanted
    text = run("list").out
    assert "under iid, in mu sigma q b P k" in text
    assert text.count("i(t) ~ Moments(j, s)") == 1
    assert "details" not in run("list", "papers", "--json").json


@pytest.mark.slow
@pytest.mark.parametrize("name", catalogue.DERIVATIONS)
def test_the_listed_symbols_are_those_that_the_results_need(name):
    found = requests.derive(name)
    used = {symbol.name for own in found.outputs for symbol in own.formula.symbols}
    bodies = [
        x
        for o in found.outputs
        for x in (o.formula.value, *(d.body for d in o.formula.definitions))
    ]
    used |= set().union(*map(names_in, bodies)) & {
        p.name for p in found.domain.parameters if p.length
    }
    lengths = {p.length for p in found.domain.parameters if p.name in used}
    wanted = [own for own in found.domain.names if own in used - lengths]
    assert catalogue.DERIVATIONS[name].symbols.split() == wanted
