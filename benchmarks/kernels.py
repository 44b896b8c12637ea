"""Generated functions beside sympy.lambdify of the same result, in NumPy and in C."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import sympy as sp
from timing import command, report, seconds

import annuitas

SIZE = 100_000
RANGES = {
    "mu": (0.02, 0.08),
    "sigma": (0.01, 0.1),
    "delta0": (4e-4, 9e-4),
    "delta1": (0, 0.02),
    "eps0": (-0.04, 0.04),
}
CASES = [
    ("Var[v(t)]", "iid", {}, 1),
    ("Var[v(t)]", "MA(1)", {}, 1),
    ("Cov[v(s), v(t)]", "MA(1)", {}, 1),
    ("Var[v(t)]", "AR(1)", {}, 1),
    ("arch-expansion.series", "ARCH", {"given": "T = 10", "order": 3}, 1 / 3),
]


def inputs(names):
    rng = np.random.default_rng(0)
    whole = {name: rng.integers(1, 41, SIZE) for name in "st"} | {"T": np.full(SIZE, 10)}
    return [whole.get(name, rng.uniform(*RANGES.get(name, (-0.03, 0.5)), SIZE)) for name in names]


def in_c(derived, values):
    code = derived.generate("c", "routine")
    kinds = ["long" if column.dtype.kind == "i" else "double" for column in values]
    given = ", ".join(f"const {kind} *a{k}" for k, kind in enumerate(kinds))
    each = ", ".join(f"a{k}[row]" for k in range(len(values)))
    loop = f"for (int row = 0; row < {SIZE}; row++) out[row] = routine({each});"
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "k.c").write_text(f"{code.source}void run(double *out, {given}) {{{loop}}}")
        subprocess.run(
            ["gcc", "-O2", "-shared", "-fPIC", "k.c", "-lm", "-o", "k.so"], cwd=folder, check=True
        )
        run = ctypes.CDLL(f"{folder}/k.so").run
    out = np.empty(SIZE)
    return seconds(lambda: run(*(ctypes.c_void_p(a.ctypes.data) for a in (out, *values))))


if __name__ == "__main__":
    for what, model, options, most in CASES:
        derived = annuitas.derive(what, model, **options)
        code, module = derived.generate("python", "routine"), {"__name__": "generated"}
        exec(code.source, module)
        values = inputs(code.arguments)
        peer = sp.lambdify(
            sp.symbols(code.arguments),
            derived._derivation.outputs[0].formula.written_out(),
            ["scipy", "numpy"],
        )
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(peer(*values), code(*values), rtol=1e-7)
            theirs = seconds(lambda: peer(*values), 9)  # noqa: B023
        routine = module.get("_routine_quickly", module["_routine"])
        ours = seconds(lambda: module["in_chunks"](routine, *values), 9)  # noqa: B023
        checked = seconds(lambda: code(*values), 9)  # noqa: B023
        times = {"ours": ours, "checked": checked, "lambdify": theirs, "C": in_c(derived, values)}
        each = ", ".join(f"{name} {1e9 * taken / SIZE:.0f}" for name, taken in times.items())
        report(f"{what}, {model}, ns: {each}", ours / theirs, round(most, 2), "x")
    for target, file in (("python", "f.py"), ("c", "f.c"), ("r", "f.R"), ("excel", "f.xlsx")):
        taken = command("generate", "Var[v(t)]", "--model", "MA(1)", "--to", target, "-o", file)
        report(f"generate and certify Var[v(t)] under MA(1) for {target}", taken, 5)
