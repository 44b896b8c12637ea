from dataclasses import replace
from pathlib import Path

import pytest

import annuitas
from annuitas import Figure
from annuitas.documents import terminal, valuation_summary
from annuitas.numeric.valuation.result import Valuation, Verification

EXAMPLES = Path(__file__).parents[2] / "examples"


def words(valuation):
    return " ".join(terminal.valuation(valuation).split())


def test_the_answer_comes_first_and_the_methods_on_request(run):
    brief, detail = (run("value", EXAMPLES / "bond.toml", *o).out for o in ([], ["--detail"]))
    assert " ".join(brief.split()[:7]) == "Present value Mean 787.61 Standard deviation 70.785"
    assert "5,010.53" in brief and "lognormal" not in brief
    assert "787.6098432" in detail and "exact, from the lognormal moments" in detail


@pytest.mark.parametrize(
    ("path", "figure", "shown"),
    [
        ("mean", Figure(-3831950.051, "exact", 1e-5), "Mean -3,831,950 "),
        ("mean", Figure(2.5102981e13, "exact", 140), "Mean 2.5103e+13 --detail"),
        ("sensitivities.sd.ar.1", Figure(272779564, "steps", 2), "By ar.1 272,779,560 --detail"),
        ("mean", Figure(3e-14, "exact", 1e-12), "Mean 0 "),
        ("mean", Figure(3.21e-14, "exact", 1e-25), "Mean 3.2100e-14 "),
        ("mean", Figure(1.23456, "a rule", 0.0123), "1.235 ± 0.013 [1] [1] A rule; ± gives"),
        ("mean", Figure(1.5, "a series", None), "1.5000 [1] [1] A series."),
        ("sd", Figure(907123, "drawn", 2e4, None, (877e3, 946e3)), "907,000 ± 39,000 [1]"),
        ("sd", Figure.missing("it is infinite"), "n/a [1] [1] Not available: it is infinite."),
        ("probability.above.1e+06", Figure(0.99995, "exact", 0), "above 1,000,000 99.9950%"),
        ("probability.below.-5", Figure(1 - 1e-9, "exact", 0), "below -5 > 99.9999%"),
        ("probability.below.2", Figure(2.5e-12, "exact", 1e-20), "2.5e-10%"),
        ("quantiles.1e-05", Figure(7, "exact", 0), "0.001% 7.0000"),
        ("new_kind.of_figure.3", Figure(12.5, "exact", 0), "New kind Of figure 3 12.500"),
        ("novelty", Figure(12.5, "exact", 0), "Novelty 12.500"),
    ],
)
def test_a_figure_in_words(path, figure, shown):
    assert shown in words(Valuation({path: figure}))


def test_what_the_reference_did_not_confirm_and_every_note_are_shown():
    figures = dict.fromkeys(["mean", "sd", "skewness", "kurtosis"], Figure(1, "exact", 0))
    checks = [("mean", "confirmed"), ("sd", "refuted"), ("skewness", "undecided")]
    found = replace(
        Valuation(figures, ("warning: 5 is 500%",)),
        verification=tuple(Verification(*check, "2", "far") for check in checks),
        not_checked={"kurtosis": "too long"},
    )
    for part in (
        "Standard deviation 1.0000 REFUTED",
        "confirmed 1 of 4",
        "REFUTED: Standard deviation. The reference gives 2; far.",
        "UNDECIDED: Skewness",
        "Not checked (too long): Kurtosis.",
        "warning: 5 is 500%",
    ):
        assert part in words(found)


@pytest.mark.parametrize("study", ["block", "ibnr"])
def test_each_figure_has_a_cell_of_its_own(study):
    found = annuitas.value(EXAMPLES / f"{study}.toml")
    sections = valuation_summary.sections(found)
    cells = sum(len(row) for section in sections for row in section.rows.values())
    assert cells == len(found.figures) - (found["variance.mortality"] == 0)
