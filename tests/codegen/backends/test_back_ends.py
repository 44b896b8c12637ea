import csv
import os
import subprocess
import sys

import mpmath as mp
import openpyxl
import pytest
import sympy as sp

import annuitas
from annuitas.codegen.backends import TARGETS as REGISTRY
from annuitas.codegen.backends import back_end, tools
from annuitas.codegen.backends.python import module as python
from annuitas.codegen.certify.selection import load
from annuitas.codegen.ir.arithmetic import DOUBLE, DOUBLE_DOUBLE
from annuitas.codegen.ir.routine import Routine
from annuitas.codegen.rewrites.user_formula import user_defined_formula
from annuitas.symbolic.core.functions import FUNCTIONS
from annuitas.symbolic.evaluation.evaluate import evaluate
from annuitas.symbolic.language.ranges import read_ranges

pytestmark = pytest.mark.slow
BACK_ENDS = {target: back_end(target) for target in REGISTRY if back_end(target).tools}


def needs(target):
    missing = BACK_ENDS[target].tool() is None and not os.environ.get("CI")
    return pytest.param(
        target, marks=pytest.mark.skipif(missing, reason="its tool is not installed")
    )


TARGETS = [needs(target) for target in BACK_ENDS]
SUFFIX = {"c": "c", "r": "R", "excel": "xlsx", "python": "py", "mpmath": "py"}
# Every operator, and each trap that a printer or a language has, in names that some reserve.
OPERATORS = [
    "exp(gamma/10^9) - 1",
    "c*(exp(c) - 1)",
    "log(1 + gamma/10^12)*10^12 + log(1 + gamma)",
    "min(gamma, c) + 2*max(gamma, c) + min(T, k)/max(T, k)",
    "T/k + 1/3 + 7/2*T",
    "-c^2 + 2^(-T) + (c - c^2)^T + gamma^c + gamma^(3/2) + 0.1234567890123456789012*c",
    "(gamma - 1.25)^abs(T - 3)",
    "e*exp(1) + pi",
    "sum(exp(c*j) + exp(c*j)^2, j, 0, T) + exp(c*T)",
    "1 + sum(j, j, T, 2) + sum(sum(j*m/k, m, 1, j), j, 1, T)",
    "prod(1 + gamma/j, j, 1, T)",
    "prod(c, j, T, 2) + sum(prod(1 + c/(m + 3), m, j, T), j, 1, k)",
    "sum(j*gamma, j, if(T > 4, 1, T), T^2 + 1)",
    "prod(sum(m, m, 1, j), j, 1, T)",
    "if(c < -1 or T > 5 and k > 0, 2, 3) + max(gamma, c, 1)",
    "if(c > 0, log(c), if(c == 0 and T != 2, 5, 1/c))",
    "lambda + C1*phi1 - E*I + S/N + Q - beta",
]
RANGES = ", ".join(
    [
        "0.5 <= gamma <= 2, -2 <= c <= 2, T = 0..6 integer, k = 1..5 integer, 1 <= e <= 3",
        *(
            f"1 <= {name} <= 9"
            for name in ("lambda", "C1", "phi1", "E", "I", "S", "N", "Q", "beta")
        ),
    ]
)


def at(gamma, c, time):
    others = dict(
        zip(["lambda_", "C1", "phi1", "E", "I", "S", "N", "Q", "beta"], range(1, 10), strict=True)
    )
    return {"gamma": gamma, "c": c, "T": time, "k": 4, "e": 2.0} | {
        k: float(v) for k, v in others.items()
    }


POINTS = [at(1.25, -1.5, 3), at(0.75, 0.0, 0), at(2.0, 0.5, 6)]


def operators():
    derived = [user_defined_formula(text, RANGES) for text in OPERATORS]
    stable = {f"f{k}": d.outputs[0].stable_forms()[-1] for k, d in enumerate(derived)}
    definitions = tuple(d for formula in stable.values() for d in formula.definitions)
    routine = Routine(
        "gamma", "", {k: f.value for k, f in stable.items()}, definitions, derived[0].domain
    )
    return routine, [
        [
            float(
                evaluate(
                    d.outputs[0].formula,
                    {k: v if isinstance(v, int) else mp.mpf(v) for k, v in p.items()},
                    20,
                )
            )
            for d in derived
        ]
        for p in POINTS
    ]


EVERY_ARITHMETIC = [
    pytest.param(
        target,
        arithmetic,
        marks=needs(target).marks if target in BACK_ENDS else (),
        id=f"{target}, {arithmetic.name}",
    )
    for target in REGISTRY
    for arithmetic in back_end(target).arithmetics
]


def results(target, arithmetic, routine, points, folder):
    """What the code gives at each point, or None where it refuses."""
    if target in BACK_ENDS:
        return BACK_ENDS[target](routine, arithmetic, False).run(points, folder)
    source = python.module(python.functions(routine, arithmetic), arithmetic, "A test.")
    found = map(load(routine, source, arithmetic).at, points)
    return [None if isinstance(values, str) else values for values in found]


@pytest.mark.parametrize(("target", "arithmetic"), EVERY_ARITHMETIC)
def test_one_list_of_operators_through_every_back_end(target, arithmetic, tmp_path):
    routine, expected = operators()
    found = results(target, arithmetic, routine, [*POINTS, at(3.0, 0.0, 1)], tmp_path)
    assert found[-1] is None
    allowed = 1e-13 if arithmetic is DOUBLE else 3e-16
    for values, right in zip(found, expected, strict=False):
        assert list(map(float, values.values())) == pytest.approx(right, rel=allowed, abs=0)


X, Y, N = sp.symbols("x y n")
# Any other function is tried at x, which lies between 0 and 1.
CALLS = {
    "sin": [(X,), (-7 * X,), (2**20 * X,)],
    "cos": [(X,), (-7 * X,), (2**20 * X,)],
    "acos": [(X,), (-X,)],
    "abs": [(Y,), (N - 3,)],
    "besseli": [(Y, X), (X, 64 * X), (N, -X), (-N, -9 * X), (N + 120, 64 * X)],
    "erfc": [(X,), (-5 * X,), (3 * X,), (24 * X,)],
    "Phi": [(X,), (-12 * X,)],
    "normal_quantile": [(X,), (X**40,)],
    "lowergamma": [(X, X), (N, 20 * X), (150 * X, 160 * X)],
    "uppergamma": [(X, X), (N, 6 * X), (150 * X, 160 * X)],
    "uppergamma_scaled": [(Y, X), (-N, X), (-N, 9 * X), (-90 * X, X**9), (N, 900 * X)],
    "gamma_cdf": [(X, X), (N, 20 * X), (150 * X, 140 * X)],
    "gamma_tail": [(X, X), (N, 6 * X), (150 * X, 160 * X)],
    "gamma_mixture_cdf": [(X, X, X), (N, 60 * X, 9 * X)],
    "gamma_mixture_tail": [(X, X, X), (N, 20 * X, 90 * X)],
    "gamma_quantile": [(N, X / 2), (150 * X, X)],
    "min": [(X, Y), (N, sp.Integer(2))],
    "max": [(X, Y), (N, sp.Integer(2))],
    "binomial": [(Y, N)],
}
TABLE_POINTS = [
    {"x": 0.125, "y": -2.25, "n": 1},
    {"x": 0.6875, "y": 1.5, "n": 4},
    {"x": 0.9990234375, "y": -0.5, "n": 2},
]


@pytest.mark.parametrize(("target", "arithmetic"), EVERY_ARITHMETIC)
def test_every_function_of_the_table_through_every_back_end(target, arithmetic, tmp_path):
    """In double-double, what is left after the nearest double shows the further digits."""
    domain, right = read_ranges("x = 0..1, y = -3..3, n = 0..5 integer"), {}
    for function in FUNCTIONS.values():
        has_loop = function.expansion and (target, arithmetic) == ("python", DOUBLE)
        if target in function.lacking or has_loop:
            continue
        for arguments in CALLS.get(function.name, [(X,)]):
            with mp.workdps(50):
                given = [[mp.mpf(a.subs(p)) for a in arguments] for p in TABLE_POINTS]
                values = [mp.re(function.value(*a)) for a in given]
                right[function.build(*arguments)] = values
                if arithmetic is DOUBLE_DOUBLE:
                    gap = function.build(*arguments) / sp.Rational(float(values[0])) - 1
                    right[gap] = [value / float(values[0]) - 1 for value in values]
    routine = Routine("f", "", {f"f{k}": value for k, value in enumerate(right)}, (), domain)
    for place, found in enumerate(results(target, arithmetic, routine, TABLE_POINTS, tmp_path)):
        for (call, values), value in zip(right.items(), found.values(), strict=True):
            allowed = 1e-13 if arithmetic is DOUBLE else 3e-16
            slack = 1e-24 if call.is_Add else 0
            assert float(value) == pytest.approx(float(values[place]), rel=allowed, abs=slack), call


def test_a_function_that_a_target_lacks_is_refused_in_one_line(run, tmp_path):
    request = ("generate", "besseli(a, x)", "--domain", "a = 0..3, x = 1..9", "--unverified")
    ran = run(*request, "--to", "excel", "-o", tmp_path / "a.xlsx")
    assert (ran.status, ran.err.count("\n"), list(tmp_path.iterdir())) == (2, 1, [])
    assert "BESSELI takes only whole orders" in ran.err


@pytest.mark.parametrize("target", ["python", "mpmath"])
def test_the_same_operators_in_python(target):
    code = annuitas.generate(" + ".join(OPERATORS), to=target, domain=RANGES, name="lambda")
    assert code.name == "lambda_"
    for point, right in zip(POINTS, operators()[1], strict=True):
        assert float(code(**point)) == pytest.approx(sum(right), rel=1e-13)


def recalculated(book, folder):
    book.save(folder / "changed.xlsx")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [
        BACK_ENDS["excel"].tool(),
        profile,
        "--headless",
        "--convert-to",
        "csv",
        "changed.xlsx",
    ]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return {row[0]: row[1] for row in csv.reader((folder / "changed.csv").open(encoding="latin-1"))}


def self_test(target, path):
    commands = {
        "c": f"gcc -std=c99 -Wall -Wextra -Werror -pedantic -DSELF_TEST {path.name} -lm && ./a.out",
        "r": f"Rscript -e 'c <- T <- exp <- 0; source(\"{path.name}\"); made_self_test()'",
    }
    command = commands.get(target, f"{sys.executable} {path.name}")
    return subprocess.run(
        command, shell=True, cwd=path.parent, capture_output=True, text=True
    ).stdout


@pytest.mark.parametrize("target", ["python", "mpmath", needs("c"), needs("r")])
def test_a_recurrence_is_the_same_each_time_and_tests_itself(target, run, tmp_path):
    path, seen = tmp_path / f"made.{SUFFIX.get(target, 'txt')}", set()
    for _ in range(2):
        ran = run(
            "generate",
            "psi-weights",
            "--model",
            "AR(2)",
            "--to",
            target,
            "--name",
            "made",
            "-o",
            path,
            "--json",
        )
        assert (
            ran.json["certificate"]["worst_error"] <= ran.json["certificate"]["tolerance"] <= 1e-12
        )
        seen.add(path.read_bytes())
    assert len(seen) == 1
    assert "self-test passed" in self_test(target, path)
    assert (target == "c") == path.with_suffix(".h").exists()
    head, found, tail = path.read_text().rpartition(
        {"c": "mul(dd_of(phi2)", "r": "phi2 * "}.get(target, "phi2 * ")
    )
    path.write_text(head + found.replace("phi2", "phi1") + tail)
    assert "passed" not in self_test(target, path)


@pytest.mark.parametrize("target", [needs("excel")])
def test_a_workbook_is_live_and_the_same_each_time(target, tmp_path):
    derived = annuitas.derive("Var[v(t)]", "AR(1)")
    derived.generate(target, domain="0 <= t <= 20").write(tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    point = {"mu": 0.05, "sigma": 1e-9, "phi1_": 0.9999999, "t": 10}
    for name, value in point.items():
        ((sheet, cell),) = book.defined_names[name].destinations
        book[sheet][cell] = value
    book["Formula"]["A2"], book["Formula"]["B2"] = "tested", "=self_test"
    book["Formula"]["A3"], book["Formula"]["B3"] = "scaled", "=result*1E+10"
    found = recalculated(book, tmp_path)
    assert found["tested"] == "passed"
    assert float(found["scaled"]) == pytest.approx(1.839396693174, rel=1e-9)


@pytest.mark.parametrize("target", list(BACK_ENDS))
def test_without_its_tool_code_is_written_only_on_request(target, run, tmp_path, monkeypatch):
    monkeypatch.setattr(tools.shutil, "which", lambda name, path=None: None)
    path = tmp_path / f"kept.{SUFFIX.get(target, 'txt')}"
    path.write_text("as it was")
    command = ("generate", "E[v(t)]", "--to", target, "-o", path)
    ran = run(*command)
    assert (ran.status, path.read_text(), len(list(tmp_path.iterdir()))) == (1, "as it was", 1)
    assert "install" in ran.err
    assert run(*command, "--unverified", "--json").json["certificate"]["verified"] is False
    first = path.read_bytes()
    assert run(*command, "--unverified").status == 0
    assert path.read_bytes() == first
    text = (
        openpyxl.load_workbook(path)["Formula"]["A1"].value if target == "excel" else first.decode()
    )
    assert "UNVERIFIED" in text


@pytest.mark.parametrize("target", [needs("c"), needs("r")])
def test_a_fault_in_a_printer_is_caught_by_running_its_code(target, monkeypatch):
    monkeypatch.setitem(FUNCTIONS["exp"].code, target, "expm1")
    with pytest.raises(annuitas.CheckFailed, match="the code gives"):
        annuitas.generate("E[v(t)]", to=target)


@pytest.mark.parametrize("target", TARGETS)
def test_users_text_stays_text(target, tmp_path, monkeypatch):
    title = '=1+1 */ int broken; /* ??/ \\ `r stop()` \u00e9 """\nstop()'
    chain = {"title": title, "quantity": "x*x", "domain": "0 <= x <= 1", "step": ["x^2"]}
    path = tmp_path / f"made.{SUFFIX.get(target, 'txt')}"
    annuitas.derive(chain).generate(target, "made").write(path)
    if target == "excel":
        cell = openpyxl.load_workbook(path)["Formula"]["A1"]
        assert (cell.data_type, cell.value[:4]) == ("s", "=1+1")
    else:
        assert "self-test passed" in self_test(target, path)


def test_ranges_can_be_written_in_several_ways():
    forms = [
        "0 <= i <= 1, 1 <= n <= 9, n integer",
        ["i=0..1", "n=1:9 int"],
        "i in [0, 1]; whole n = 1..9",
    ]
    assert len({read_ranges(form) for form in forms}) == 1
