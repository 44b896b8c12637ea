"""Studies under Markov regimes."""

import pytest

import annuitas

HARDY = {
    "model": "regimes",
    "mean": [0.0123, -0.0157],
    "sigma": [0.0347, 0.0778],
    "transition": [[0.9629, 0.0371], [0.2101, 0.7899]],
}


def value(amounts=(0,) * 11 + (1,), **changes):
    return annuitas.value({"interest": HARDY | changes, "cashflows": {"amounts": list(amounts)}})


def test_hardys_accumulation_is_a_discount_factor_with_the_sign_changed():
    found = value(mean=[-0.0123, 0.0157])
    assert [found["mean"], found["sd"]] == pytest.approx([1.117638, 0.181591], abs=1e-6)


def test_a_regime_that_is_never_left_is_iid():
    flows = [0, 1, -2, 3]
    found = value(flows, transition=[[1, 0], [0, 1]], initial_regime=2)
    iid = {"model": "wiener", "mean": -0.0157, "sigma": 0.0778}
    expected = annuitas.value({"interest": iid, "cashflows": {"amounts": flows}})
    for name in ("mean", "sd", "skewness", "kurtosis"):
        assert found[name] == pytest.approx(expected[name], rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"transition": [[1, 0], [0, 1]]}, "give initial_regime"),
        ({"transition": [[0.9, 0.2], [0, 1]]}, "row 1"),
        ({"sigma": [0.1]}, "one entry for each regime"),
        ({"initial_regime": 3}, "from 1 to 2"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(annuitas.InputError, match=words):
        value(**changes)
