"""Generated functions beside the naive closed form: in NumPy, on single numbers, and in C.

The generated code checks its domain inside the clock. Give words to run only the cases with them.
"""

import ctypes
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import sympy as sp
from timing import command, report

import annuitas
from annuitas.symbolic.core.algebra import rewrite

SIZE = 100_000
MODELS = ("AR(1)", "ARMA(1,1)", "AR(2)", "vasicek", "cir")
CASES = [(what, model) for model in MODELS for what in ("E[v(t)]", "Var[v(t)]")]
CASES += [("Cov[v(s), v(t)]", "AR(1)"), ("Var[v(t)]", "iid"), ("Cov[v(s), v(t)]", "MA(1)")]


def drawn(model, a_year):
    """Up to 100 years, a persistence up to 0.999 a period, and rates that vary by 0.5% to 2%."""
    rng = np.random.default_rng(0)
    first = 1 - 10 ** rng.uniform(-3, -0.3, SIZE)
    second = first * rng.uniform(-0.5, 1, SIZE) * (model == "AR(2)")
    theta = rng.uniform(-0.5, 0.5, SIZE)
    mean, spread = rng.uniform(0.02, 0.08, SIZE), rng.uniform(0.005, 0.02, SIZE)
    s, t = np.sort(rng.integers(1, 100 * a_year + 1, (2, SIZE)), axis=0)[:, ::-1]
    t = t if "(" in model or model == "iid" else t / a_year
    speed = np.minimum(-np.log(first) * a_year, 5)
    share = (1 - first**2) * (1 - second**2) * (1 - first * second) / (1 + first * second)
    sigma = {"vasicek": np.sqrt(2 * speed), "cir": np.sqrt(2 * speed / mean)}
    return {
        "mu": mean / a_year,
        "sigma": np.minimum(spread * sigma.get(model, np.sqrt(share) / a_year), 0.5),
        "phi1": first + second,
        "phi2": -first * second,
        "theta1": theta,
        "a": speed,
        "b": mean,
        "r0": rng.uniform(0.001, 0.1, SIZE),
        "s": s,
        "t": t,
    }


def naive(derived):
    """The closed form as one would type it: without its cases for special values."""

    def general(node):
        is_special = node.is_Piecewise and all(
            x.rel_op == "==" for _, test in node.args for x in test.atoms(sp.Rel)
        )
        return rewrite(node.args[-1].expr, general) if is_special else None

    return rewrite(derived._derivation.outputs[0].formula.written_out(), general)


def least(*jobs, turns=7):
    """The least processor time of each. They run by turns, so that all meet the same load."""

    def seconds(job):
        start = time.process_time()
        job()
        return time.process_time() - start

    found = []
    with np.errstate(all="ignore"):
        while len(found) < turns and np.sum(found) < 1:
            found.append([seconds(job) for job in jobs])
    return np.min(found, axis=0)


def compiled(source, values):
    """A job that calls the C function ``routine`` on each row."""
    kinds = ["long" if column.dtype.kind == "i" else "double" for column in values]
    given = ", ".join(f"const {kind} *a{k}" for k, kind in enumerate(kinds))
    each = ", ".join(f"a{k}[row]" for k in range(len(values)))
    loop = f"for (int row = 0; row < {len(values[0])}; row++) out[row] = routine({each});"
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "k.c").write_text(f"{source}\nvoid run(double *out, {given}) {{{loop}}}")
        subprocess.run(
            ["gcc", "-O2", "-shared", "-fPIC", "k.c", "-lm", "-o", "k.so"], cwd=folder, check=True
        )
        run = ctypes.CDLL(f"{folder}/k.so").run
    columns = [np.empty(len(values[0])), *map(np.ascontiguousarray, values)]
    return lambda: run(*(ctypes.c_void_p(column.ctypes.data) for column in columns))


def loaded(code):
    exec(code.source, module := {"__name__": "generated"})
    return module["routine"]


def closed_form(what, model):
    derived = annuitas.derive(what, model)
    code, formula = derived.generate("python", "routine"), naive(derived)
    ours, symbols = loaded(code), sp.symbols(code.arguments)
    in_numpy, in_math = (sp.lambdify(symbols, formula, own) for own in ("numpy", "math"))
    in_c = derived.generate("c", "routine").source
    for period, a_year in (("monthly", 12), ("yearly", 1)):
        values = [drawn(model, a_year)[name] for name in code.arguments]
        assert np.median(np.abs(in_numpy(*values) / ours(*values) - 1)) < 1e-7
        typed = (
            f"{'int' if x.dtype.kind == 'i' else 'double'} {k}"
            for k, x in zip(symbols, values, strict=True)
        )
        naive_c = (
            f"#include <math.h>\ndouble routine({', '.join(typed)}) {{return {sp.ccode(formula)};}}"
        )
        rows = list(zip(*(column[:400].tolist() for column in values), strict=True))
        # The most persistent model, at every time.
        one = (
            int(np.argmax(values[code.arguments.index("phi1")])) if "phi1" in code.arguments else 0
        )
        fixed = [
            x if k in "st" else float(x[one]) for k, x in zip(code.arguments, values, strict=True)
        ]
        for name, most, count, jobs in (
            ("NumPy", 2, SIZE, [lambda f=f, x=values: f(*x) for f in (ours, in_numpy)]),
            ("NumPy, one model", 2, SIZE, [lambda f=f, x=fixed: f(*x) for f in (ours, in_numpy)]),
            (
                "scalar",
                20,
                len(rows),
                [lambda f=f, x=rows: [f(*row) for row in x] for f in (ours, in_math)],
            ),
            ("C", 3, SIZE, [compiled(source, values) for source in (in_c, naive_c)]),
        ):
            mine, theirs = least(*jobs, turns=5) * 1e9 / count
            report(f"{what}, {model}, {period}, {name}: {mine:.0f} ns", mine / theirs, most, "x")


def arch_series():
    derived = annuitas.derive("arch-expansion.series", "ARCH", given="T = 10", order=3)
    code, rng = derived.generate("python", "routine"), np.random.default_rng(0)
    ranges = {
        "mu": (0.02, 0.08),
        "delta0": (4e-4, 9e-4),
        "delta1": (0, 0.02),
        "eps0": (-0.04, 0.04),
    }
    values = [
        np.full(SIZE, 10) if name == "T" else rng.uniform(*ranges.get(name, (-0.03, 0.5)), SIZE)
        for name in code.arguments
    ]
    formula = derived._derivation.outputs[0].formula.written_out()
    peer, ours = sp.lambdify(sp.symbols(code.arguments), formula, ["scipy", "numpy"]), loaded(code)
    np.testing.assert_allclose(peer(*values), ours(*values), rtol=1e-7)
    in_c = compiled(derived.generate("c", "routine").source, values)
    numpy, theirs, c = least(lambda: ours(*values), lambda: peer(*values), in_c, turns=3)
    report(f"the ARCH series, NumPy: {numpy * 1e9 / SIZE:.0f} ns", numpy / theirs, 0.33, "x")
    report(f"the ARCH series, C over NumPy: {c * 1e9 / SIZE:.0f} ns", c / numpy, 1, "x")


def commands():
    for target, file in (("python", "f.py"), ("c", "f.c"), ("r", "f.R"), ("excel", "f.xlsx")):
        taken = command("generate", "Var[v(t)]", "--model", "AR(1)", "--to", target, "-o", file)
        report(f"generate and certify Var[v(t)] under AR(1) for {target}", taken, 5)


if __name__ == "__main__":
    jobs = {f"{what} {model}": lambda x=(what, model): closed_form(*x) for what, model in CASES}
    for label, job in (jobs | {"ARCH": arch_series, "commands": commands}).items():
        if set(sys.argv[1:]) <= set(label.split()):
            job()
