"""What ``generate`` may replace, and what Excel needs of a workbook."""

import re
import shutil

import openpyxl
import pytest

import annuitas
from annuitas.codegen.backends.excel.cells import defined_name

RELEASED_HEADER = """\
/*
 * E[v(t)], for iid interest with normal shocks.
 *
 * Self-test: cc -DSELF_TEST this.c -lm && ./a.out. Do not compile with -ffast-math.
 */
#ifndef ANNUITAS_expected_v_t_H
#define ANNUITAS_expected_v_t_H
#ifdef __cplusplus
extern "C" {
#endif
double expected_v_t(double mu, double sigma, int t);
#ifdef __cplusplus
}
#endif
#endif
"""


@pytest.fixture(scope="module")
def code():
    return annuitas.generate("x + 1", to="c", name="next", domain="x = 1..2", unverified=True)


@pytest.mark.parametrize(
    "mine", ["int mine(void);\n", "", "/* For annuitas. */\n", RELEASED_HEADER + "int mine(void);"]
)
def test_the_users_header_is_kept(code, write, mine):
    header = write(mine, "rates.h")
    with pytest.raises(annuitas.InputError, match=r"rates\.h exists"):
        code.write(header.with_suffix(".c"))
    assert (header.read_text(), list(header.parent.iterdir())) == (mine, [header])


@pytest.mark.parametrize("old", [RELEASED_HEADER, RELEASED_HEADER.replace("\n", "\r\n")])
def test_a_generated_header_is_replaced(code, write, old):
    header = write(old, "rates.h")
    for _ in range(2):
        code.write(header.with_suffix(".c"))
        assert "double next(" in header.read_text()


def test_only_names_that_excel_rejects_get_a_prefix():
    assert all(defined_name(n) == f"_{n}" for n in ("C1_", "r1_", "R2C3_", "rc_", "RC1_", "c1x"))
    assert all(defined_name(n) == n for n in ("phi1_", "B1_", "c_", "C_2_1", "rate", "rho1_"))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
@pytest.mark.parametrize(
    ("what", "domain"),
    [
        ("c1*exp(-r1*t) + r2c2", "c1 = 1..9, r1 = 0..1, t = 0..9, r2c2 = 0..1"),
        ("psi-weights", None),
    ],
)
def test_a_workbook_has_valid_names_and_stored_values(tmp_path, what, domain):
    code = annuitas.generate(what, to="excel", domain=domain)
    code.write(path := tmp_path / "book.xlsx")
    formulas, stored = (openpyxl.load_workbook(path, data_only=only) for only in (False, True))
    names = [name for owner in (stored, *stored) for name in owner.defined_names]
    assert not [name for name in names if re.match(r"(?i)[rc]\d|[a-z]{1,3}\d+$", name)]
    for sheet in formulas:
        for cell in (cell for row in sheet for cell in row if cell.data_type == "f"):
            blank = cell.value.endswith(',"")')
            assert blank or stored[sheet.title][cell.coordinate].value is not None
    shown = {label: value for label, value, *_ in stored["Formula"].values}
    exact = annuitas.generate(what, domain=domain)(*(shown[name] for name in code.arguments))
    assert shown["result"] == pytest.approx(exact, rel=1e-12)
    assert ("Self-test", "passed") in [row[:2] for row in stored["About"].values]
