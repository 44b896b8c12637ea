"""What a claim is compared with, the cash flows that it names, and the files that it reads."""

import math

import pytest

import annuitas

KINDS = """
[[claim]]
id = "model"
quantity = "E[v(1)]"
at = { mu = 0.05, sigma = 0 }
printed = "0.9512"
[[claim]]
id = "arithmetic"
quantity = "0.782 - 0.602"
printed = "0.18"
[[claim]]
id = "ours"
kind = "unprinted"
printed = "2 < 1.5 + x"
at = { x = 0.1 }
note = "Our own test."
"""
INTEREST = 'interest = { model = "constant", force = 0.05 }\n'
LIFE = "mortality = { q = [0.1, 0.2, 1], first_age = 0 }\n"
TERM = 'policy = [{ product = "term", age = 0, term = 2, premium = 0.05 }]\n'
FIXED = "cashflows = { amounts = [50, 50.1, 1050] }\n"


def test_the_kinds_are_counted_apart(run, write, tmp_path):
    path = write(KINDS)
    found = run("check", path, "--json").json
    assert [claim["kind"] for claim in found["claims"]] == ["recomputed", "internal", "unprinted"]
    assert found["counts"] == {"confirmed": 2, "refuted": 1}
    assert found["counts_by_kind"] == {
        "recomputed": {"confirmed": 1},
        "internal": {"confirmed": 1},
        "unprinted": {"refuted": 1},
    }
    assert not annuitas.check(path).discrepancies
    shown = run("check", path, "--report", tmp_path / "r.md").out
    for text in (shown, (tmp_path / "r.md").read_text()):
        assert "Paper against itself" in text
        assert "Not in the paper" in text


@pytest.mark.parametrize(
    ("study", "keys", "printed"),
    [
        (FIXED, "", "s.cashflow(3) = 1050, s.cashflow(2) = 50.1, s.cashflow(4) = 0"),
        (FIXED, "", "sum(s.cashflow(t)*exp(-0.05*t), t, 0, 5) = mean"),
        (FIXED, 'change = { "cashflows.amounts.3" = 7 }', "s.cashflow(3) = 7"),
        (LIFE + TERM, "", "s.cashflow(0) = -0.05, s.cashflow(1) = 0.1 - 0.9*0.05"),
        (LIFE + TERM + FIXED, "", "s.cashflow(2) = 50.1 + 0.18"),
        ("perpetuity = { amount = 2, growth = 0.01 }", "", "s.cashflow(900) = 2*exp(9)"),
        (LIFE + TERM + "office = { years = 1 }", "", "s.cashflow(1) = -0.05, s.cashflow(3) = 0.18"),
        (
            "cashflows.triangle = [[10, 20], [30]]\ncashflows.cumulative = true",
            "",
            "s.cashflow(1) = 30",
        ),
    ],
)
def test_the_cash_flows_of_each_kind_of_study(write, study, keys, printed):
    claim = f'[[claim]]\nid = "c"\nstudy = "s"\nprinted = "{printed}"\n{keys}'
    (found,) = annuitas.check(write(f"[study.s]\n{INTEREST}{study}\n{claim}")).claims
    assert found.verdict == "confirmed", found.detail


def test_a_flow_that_is_not_known_is_not_taken_for_zero(write):
    study = '[study.s]\ninterest = { model = "constant", force = 0.05 }\n'
    study += (
        'perpetuity = { continuous = true }\n[[claim]]\nid = "c"\nprinted = "s.cashflow(1) = 0"'
    )
    assert annuitas.check(write(study)).claims[0].verdict == "undecided"


def large_table(write, wrong):
    def cell(t, k):
        return f"{math.exp(-t * (0.05 - (k / 100) ** 2 / 2)) + 0.01 * ((t, k) == wrong):.5f}"

    lines = [" ".join(["t", *(str(k / 100) for k in range(20))])]
    lines += [" ".join([str(t), *(cell(t, k) for k in range(20))]) for t in range(1, 16)]
    write("\n".join(lines), "cells.txt")
    keys = 'quantity = "E[v(t)]"\nat = { mu = 0.05 }\nrows = "t"\ncolumns = "sigma"'
    return write(f'[[table]]\nid = "T"\n{keys}\nfile = "cells.txt"\ncause = {{}}')


@pytest.mark.parametrize("processes", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_large_table_reports_its_progress(write, processes):
    done = []
    report = annuitas.check(
        large_table(write, (14, 7)), processes=processes, progress=lambda k, _: done.append(k)
    )
    assert [f.id for f in report.claims if f.verdict != "confirmed"] == ["T/t=14/sigma=0.07"]
    assert len(done) >= 3
    assert done[-1] == len(report.claims) == 300


@pytest.mark.parametrize(
    "axes",
    ['rows = "t"', 'rows = "t"\ncolumns = "quantity"', "rows = { t = [1, 2] }", 'rows = "model"'],
)
@pytest.mark.parametrize("text", ["TOKEN=hunter2\nUSER=hunter3", "hunter one\nhunter two"])
def test_an_error_does_not_quote_a_file_that_is_no_table(run, write, axes, text):
    write(text, "private.txt")
    ran = run("check", write(f'[[table]]\nid = "T"\nquantity = "t"\nfile = "private.txt"\n{axes}'))
    assert ran.refused("private.txt")
    assert "hunter" not in ran.err


def test_a_file_outside_the_folder_is_named(run, write, tmp_path):
    cells = write("1 1\n2 4", "cells.txt")
    (tmp_path / "inner").mkdir()
    table = '[[table]]\nid = "T"\nquantity = "t^2"\nrows = "t"\nfile = "../cells.txt"'
    path = write(table, "inner/claims.toml")
    assert run("check", path, "--json").json["outside_files"] == [str(cells.resolve())]
    assert "cells.txt" in run("check", path).out


def test_a_comparison_of_plain_numbers_shows_them(write):
    (found,) = annuitas.check(write('[[claim]]\nid = "c"\nprinted = "0.782 - 0.602 < 0.1"')).claims
    assert (found.verdict, found.summary) == ("refuted", "the sides are 0.18 and 0.1")
