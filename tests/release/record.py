"""Observe annuitas through its public surface alone, for the cases in cases.toml.

To record a release, run this file with a Python in which that release is installed. Arguments are
patterns of the cases to record; with none it records those that are not yet in recorded.jsonl.
The argument "papers" records the verdicts on all the papers, in papers.json.

An observation is JSON. Prose is reduced to TEXT, and a number with an error is ["±", value, error].
"""

import contextlib
import csv
import gc
import inspect
import io
import json
import math
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
import zlib
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import annuitas

HERE = Path(__file__).parent
RECORDED = HERE / "recorded.jsonl"
PAPERS = HERE / "papers.json"
ASKED = tomllib.loads((HERE / "cases.toml").read_text("utf-8"))
TEXT = "<text>"
PROSE = {"method", "reason", "detail", "latex", "note", "remark", "title", "arithmetic", "measure"}
PROBES = (-1e7, -1.5, -1, -0.5, 0, 0.5, 1, 2, 100, 101, 1200, 1201)


def command(*arguments):
    """The exit status, standard output and standard error."""
    out, err, argv, threshold = io.StringIO(), io.StringIO(), sys.argv, gc.get_threshold()
    sys.argv = ["annuitas", *arguments]
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            runpy.run_module("annuitas", run_name="__main__")
    except SystemExit as end:
        return end.code, out.getvalue(), err.getvalue()
    finally:
        sys.argv = argv
        gc.unfreeze()
        gc.set_threshold(*threshold)


def compact(node, key=""):
    """Long lists and tables keep their length and a few entries, and notes only their type."""
    if key in ("notes", "conditions", "read_as"):
        return {"type": type(node).__name__}
    if isinstance(node, dict):
        items = list(node.items())
        if len(items) > 12 and all(str(name)[:1].isdigit() for name in node):
            items = [*items[:: len(items) // 3], items[-1]]
        return {str(name): compact(item, name) for name, item in items}
    if isinstance(node, list | tuple):
        if len(node) > 8:
            picked = sorted({0, 1, len(node) // 2, len(node) - 1})
            return {"length": len(node), **{str(k): compact(node[k]) for k in picked}}
        return [compact(item) for item in node]
    return TEXT if key in PROSE and isinstance(node, str) else node


def with_json(line, summary):
    status, out, err = command(*shlex.split(line), "--json")
    if not out:
        return {"status": status, "error lines": len(err.splitlines())}
    return {"status": status, **summary(json.loads(out))}


def kinds(rows):
    """The keys that all the rows have."""
    return dict.fromkeys(sorted(set.intersection(*map(set, rows))) if rows else (), True)


def valuation(found):
    def take(node, path):
        """Remove a figure from the tree. A step of its path may hold a point, as 0.995 does."""
        key = next(key for key in node if f"{path}.".startswith(f"{key}.") and key != "figures")
        return node.pop(key) if key == path else take(node[key], path[len(key) + 1 :])

    evidence, figures = found.pop("figures"), {}
    for path, stated in evidence.items():
        value, error = take(found, path), stated["error"] or 0
        # Four standard errors, for a simulated figure.
        error *= 4 if "interval" in stated else 1
        figures[path] = None if value is None else ["±", value, float(f"{error:.2g}")]
    checks = found.pop("verification", [])
    return {
        "figures": figures,
        "evidence": kinds(evidence.values()),
        "verification": {check["figure"]: check["verdict"] for check in checks},
        "verification keys": kinds(checks),
        **compact(found),
    }


def report(found):
    claims = found.pop("claims")
    verdicts = {claim["id"]: f"{claim['verdict']}{' fails' * claim['fails']}" for claim in claims}
    computed = {}
    for claim in claims:
        # For a formula it is the value at a counterexample, which may move.
        if re.fullmatch(r"-?[\d.,]+", claim["printed"]) and claim["computed"]:
            value = float(claim["computed"].replace(",", ""))
            computed[claim["id"]] = ["±", value, float(f"{abs(value) * 1e-5:.1g}")]
    return {
        "verdicts": verdicts,
        "computed": computed,
        "claim keys": kinds(claims),
        "cause keys": kinds([cause for claim in claims for cause in claim["causes"]]),
        "omitted keys": kinds(found["omitted"]),
        "counts": type(found["counts"]).__name__,
        "passed": found["passed"],
    }


def by_value(formula):
    """A closed form at the usual point, with some function in the place of a generic M."""
    import sympy as sp

    names = set(re.findall(r"\b[A-Za-z]\w*\b(?!\()", formula)) - {"True", "False", "pi", "I"}
    symbols = {name: sp.Symbol(name) for name in names}
    # This is the program's own output, and no user's text.
    expr = sp.parse_expr(formula, {**symbols, "M": lambda x: sp.cosh(x / 9) + x**3 / 99})
    point = {
        s: ASKED["point"].get(n, zlib.crc32(n.encode()) % 89 / 100) for n, s in symbols.items()
    }
    return complex(expr.subs({s: sp.Rational(str(x)) for s, x in point.items()}).doit().n(30)).real


def derivation(found):
    formulas = {}
    for name, result in found["results"].items():
        formulas[name] = kinds([result])
        if not result["where"]:
            with contextlib.suppress(TypeError, ValueError):
                formulas[name]["at the point"] = by_value(result["result"])
    return {
        "keys": kinds([found]),
        "first": next(iter(formulas)),
        "results": formulas,
        "values": {name: float(value) for name, value in found.get("values", {}).items()},
        "step keys": kinds(found["steps"]),
        "evidence is known": {step["evidence"] for step in found["steps"]}
        <= {"proved", "tested", "rule", "refuted", "undecided"},
        "passed": found["passed"],
    }


def derive(request, names):
    point = {name: ASKED["point"][name] for name in names.split()}
    at = [f"{name}={str(value).strip('[]').replace(' ', '')}" for name, value in point.items()]
    return with_json(" ".join(["derive", request, *["--at"] * bool(at), *at]), derivation)


def probes(arguments):
    """The usual point, and each number in turn moved across the ends of its range."""
    usual = {a["name"]: ASKED["point"][a["name"].rstrip("_")] for a in arguments}
    yield "usual", usual
    # In C the length of the lists is an argument, and must be their true length.
    has_lists = any(a["type"] == "array" for a in arguments)
    for argument in arguments:
        if argument["type"] == "array" or (has_lists and argument["name"] == "N"):
            continue
        for value in PROBES:
            if argument["type"] == "float" or value == int(value):
                moved = int(value) if argument["type"] == "int" else float(value)
                yield f"{argument['name']}={value:g}", {**usual, argument["name"]: moved}


def tool(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


def run_python(path, name, points):
    module = runpy.run_path(path)
    rows = []
    for point in points:
        try:
            found = module[name](**point)
        except ValueError as error:
            assert type(error) is module["DomainError"]
            found = math.nan
        rows.append(list(found.values()) if isinstance(found, dict) else [found])
    first = module[name](*points[0].values())
    face = {"parameters": list(inspect.signature(module[name]).parameters)}
    return face | {"results": list(first) if isinstance(first, dict) else None}, rows


def run_c(path, name, points):
    def literal(value):
        return f"(double[]){{{str(value)[1:-1]}}}" if isinstance(value, list) else str(value)

    header = re.sub(r"/\*.*?\*/|#[^\n]*", "", Path("code.h").read_text(), flags=re.S)
    fields = re.findall(r"double (\w+);", header)
    lines = ['#include <stdio.h>\n#include "code.h"\nint main(void) {']
    for point in points:
        call = f"{name}({', '.join(map(literal, point.values()))})"
        lines += [f'printf("%.17g ", {call}{f});' for f in [f".{f}" for f in fields] or [""]]
        lines.append('puts("");')
    Path("main.c").write_text("\n".join([*lines, "}"]))
    tool("gcc", "main.c", path, "-lm", "-o", "main")
    prototype = " ".join(re.search(rf"\w+ {name}\([^)]*\)", header)[0].split())
    return {"prototype": prototype, "fields": fields}, map(str.split, tool("./main").splitlines())


def run_r(path, name, points):
    def call(point):
        given = (f"{key} = c({str(value).strip('[]')})" for key, value in point.items())
        return f"{name}({', '.join(given)})"

    lines = [
        f'source("{path}")',
        f'cat(names(formals({name})), "|", names({call(points[0])}), "\\n")',
        f'stopifnot(exists("{name}_self_test"))',
    ]
    for point in points:
        safely = f"tryCatch(unlist({call(point)}), error = function(e) NaN)"
        lines.append(f'cat(sprintf("%.17g", {safely}), "\\n")')
    Path("main.R").write_text("\n".join(lines) + "\n")
    face, *rows = tool("Rscript", "main.R").splitlines()
    return {"formals and results": face.strip()}, map(str.split, rows)


def run_excel(path, name, points):
    """Each point is typed beside the labels in a copy of the workbook, which is recalculated."""
    import openpyxl

    book = openpyxl.load_workbook(path)
    sheet = book["Formula"]
    labels = [cell.value for cell in sheet["A"]]
    results = labels[labels.index("Results") + 1 : labels.index("in_domain")]
    public = {f"B{labels.index(label) + 1}" for label in [*results, "in_domain"]}
    public |= {f"B{labels.index(label) + 1}" for label in points[0] if label in labels}
    names = {
        key: place
        for key, defined in book.defined_names.items()
        if (place := defined.attr_text.replace("$", "").removeprefix("Formula!")) in public
        or key in (*points[0], "self_test")
    }
    face = {"sheets": book.sheetnames[:2], "results": results, "names": dict.fromkeys(names, True)}
    face["cells"] = {
        label: labels.index(label) + 1 for label in [*points[0], *results] if label in labels
    }
    for title in book.sheetnames[1:]:
        del book[title]
    for number, point in enumerate(points):
        for label, value in point.items():
            if isinstance(value, list):
                for k, (cell,) in enumerate(sheet[names[label]]):
                    cell.value = value[k] if k < len(value) else None
            elif not str(sheet.cell(labels.index(label) + 1, 2).value).startswith("="):
                sheet.cell(labels.index(label) + 1, 2).value = value
        for label in results:
            sheet.cell(labels.index(label) + 1, 2).number_format = "0.00000000000000E+00"
        book.save(f"probe{number}.xlsx")
    profile = f"-env:UserInstallation={Path('profile').absolute().as_uri()}"
    copies = [f"probe{number}.xlsx" for number in range(len(points))]
    tool("soffice", profile, "--headless", "--convert-to", "csv", *copies)
    rows = []
    for copy in copies:
        lines = Path(copy).with_suffix(".csv").read_text("latin-1").splitlines()
        cells = {row[0]: row[1] for row in csv.reader(lines)}
        rows.append([cells[label].replace("#N/A", "nan") for label in results])
    return face, rows


TARGETS = {
    "python": ("code.py", run_python, sys.executable),
    "mpmath": ("code.py", run_python, sys.executable),
    "c": ("code.c", run_c, "gcc"),
    "r": ("code.R", run_r, "Rscript"),
    "excel": ("code.xlsx", run_excel, "soffice"),
}


def generate(request, target):
    path, run, _ = TARGETS[target]

    def summary(found):
        points = dict(probes(found["arguments"]))
        if target == "excel":
            # A recalculation takes long.
            points = dict(list(points.items())[::5])
        face, rows = run(path, found["name"], list(points.values()))
        values = {}
        for label, row in zip(points, rows, strict=True):
            numbers = [float(x) for x in row]
            shown = numbers if label == "usual" else numbers[0]
            values[label] = "refused" if math.isnan(numbers[0]) else shown
        certificate = found.pop("certificate")
        kept = {key: compact(certificate[key]) for key in ("verified", "tolerance", "domain")}
        return found | face | {"certificate": kinds([certificate]) | kept, "values": values}

    return with_json(f"generate {request} --to {target} -o {path}", summary)


def options():
    found = {"version": command("--version")[1].split()[0]}
    for name in ("check", "derive", "fit", "generate", "list", "show", "value"):
        listed = command(name, "--help")[1].split("Options:")[1]
        specs = re.findall(r"^  (-\S.*?)(?:  |$)", listed, re.M)
        found[name] = {
            flag: "flag" if re.search(r"-[\w-]+$", spec) else "takes a value"
            for spec in specs
            for flag in re.findall(r"(?<![\w-])--?[a-z][\w-]*", spec)
        }
    return found


def signature(function):
    """A parameter may be added at the end, with a default."""
    parameters = inspect.signature(function).parameters.values()
    described = {
        p.name: f"{p.kind.name.lower()} {k if p.kind < p.KEYWORD_ONLY else ''}"
        + ("" if p.default is p.empty else f"= {p.default!r}")
        for k, p in enumerate(parameters)
    }
    required = [p.name for p in parameters if p.default is p.empty and "VAR" not in p.kind.name]
    return {"parameters": described, "required": required}


def functions():
    found = {name: getattr(annuitas, name) for name in annuitas.__all__}
    return {
        name: {base.__name__: True for base in item.__mro__}
        if isinstance(item, type)
        else signature(item)
        for name, item in found.items()
    }


def attributes(thing):
    found = {}
    for name in (name for name in dir(thing) if not name.startswith("_")):
        item = getattr(thing, name)
        if inspect.isroutine(item):
            found[name] = signature(item)
        else:
            plain = (bool, int, float, str, tuple, list, dict)
            found[name] = next((k.__name__ for k in plain if isinstance(item, k)), None)
    return found


def objects():
    derived = annuitas.derive("E[v(t)]")
    code = derived.lambdify()
    valued = annuitas.value("bond.toml", verify=True)
    checked = annuitas.check("claims.toml", only=["sd", "example-2"])
    endless = annuitas.value(ASKED["study"]["continuous"])
    things = {
        "Derived": derived,
        "Step": derived.steps[0],
        "Comparison": derived.check(code, points=5),
        "Code": code,
        "Certificate": code.certificate,
        "Valuation": valued,
        "Figure": valued.figure("mean"),
        "verification": valued.verification[0],
        "Convergence": endless.convergence,
        "Distribution": endless.distribution,
        "Report": checked,
        "Finding": checked.claims[1],
        "Cause": checked.claims[1].causes[0],
        "Discrepancy": checked.discrepancies[0],
        "Paper": checked.papers[0],
        "Fit": annuitas.fit("rates.csv", "iid"),
    }
    return {name: attributes(thing) for name, thing in things.items()}


def distribution():
    law = annuitas.value(ASKED["study"]["wiener"]).distribution
    found = {name: getattr(law, name)(90.0) for name in ("cdf", "sf", "pdf", "logpdf", "logsf")}
    found |= {name: getattr(law, name)(0.9) for name in ("ppf", "isf", "tail_expectation")}
    found |= {name: getattr(law, name)() for name in ("mean", "var", "std", "median", "entropy")}
    return {name: float(value) for name, value in found.items()} | {
        "array": law.ppf([[0.1, 0.2]]).tolist(),
        "interval": list(map(float, law.interval(0.9))),
        "stats": list(map(float, law.stats("mvsk"))),
        "moment": law.moment(3),
        "expect": law.expect(math.sqrt),
        "draws": list(law.rvs((2, 3), random_state=1).shape),
    }


def python():
    """What only a program can ask for."""
    from concurrent.futures import ThreadPoolExecutor

    import numpy as np
    import pandas as pd

    def raised(function, *arguments, **named):
        try:
            function(*arguments, **named)
        except Exception as error:
            return type(error).__name__

    calls, at = [], {"mu": 0.05, "sigma": 0.1, "theta1": 0.3}
    constants = annuitas.derive("ma-constants", "MA(1)")
    frame = pd.DataFrame({"product": "term", "age": [30, 40], "term": 5, "benefit": [1e3, 5e2]})
    block = {**ASKED["study"]["simulated"], "policies": frame, "report": {}}
    lapse = {"rate": [0.05], "function": lambda forces: np.maximum(forces - 0.03, 0)}
    paths = {"model": "scenarios", "forces": np.array([[0.02] * 5, [0.06] * 5])}
    with ThreadPoolExecutor(2) as pool:
        annuitas.value(
            ASKED["study"]["simulated"], executor=pool, progress=lambda *told: calls.append(told)
        )
    annuitas.check("claims.toml", only="sd", progress=lambda *told: calls.append(told))
    steps = {"quantity": "E[v(1)]", "step": [{"equals": "exp(sigma^2/2 - mu)", "reason": "MGF."}]}
    mean = annuitas.generate("E[v(t)]")
    fitted = annuitas.fit(pd.read_csv("rates.csv"), "iid")
    return {
        "picked": float(constants["C1"].value(at, 30)),
        "symbols": sorted(map(str, constants["C1"].result.free_symbols)),
        "latex": ["\\documentclass" in constants.to_latex(fragment=f) for f in (False, True)],
        "own steps": annuitas.derive(steps).passed,
        "broadcast": mean(mu=np.array([0.03, 0.05]), sigma=0.1, t=np.array([[1], [2]])).tolist(),
        "frame": annuitas.value(block).sd,
        "function": annuitas.value(block | {"interest": paths, "decrement": [lapse]}).mean,
        "path": annuitas.value(Path("bond.toml"))["variance.interest"],
        "progress": [list(told) for told in calls[-2:]],
        "fitted": annuitas.value({"interest": fitted.interest, "cashflows": {"amounts": [1]}}).mean,
        "fit as a study": list(tomllib.loads(str(fitted))),
        "shown": compact(annuitas.show([[100, 150], [110]], "triangle", cumulative=True)),
        "errors": [
            raised(annuitas.value, {}),
            raised(annuitas.derive, "E[v(t"),
            raised(annuitas.derive("E[v(1)^2]", noise="laplace").value, {"mu": 0, "sigma": 1}),
            raised(annuitas.derive("wrong-steps.toml").generate),
            raised(mean, 0.05, -1, 1),
        ],
    }


def any_command(line):
    def listed(found):
        return {title: dict.fromkeys(entries, TEXT) for title, entries in found.items()}

    before = set(Path().iterdir())
    summaries = {"value": valuation, "check": report, "derive": derivation, "list": listed}
    found = with_json(line, summaries.get(line.split()[0], compact))
    return found | {"wrote": {path.name: True for path in set(Path().iterdir()) - before}}


def study(tables):
    return valuation(json.loads(json.dumps(annuitas.value(tables).to_dict())))


CASES = {f.__name__: f for f in (options, functions, objects, distribution, python)}
CASES |= {f"command/{line}": partial(any_command, line) for line in ASKED["commands"]}
CASES |= {f"slow command/{line}": partial(any_command, line) for line in ASKED["slow_commands"]}
CASES |= {f"check/{line}": partial(with_json, f"check {line}", report) for line in ASKED["checks"]}
CASES |= {
    f"study/{line.split()[0]}": partial(with_json, f"value {line}", valuation)
    for line in ASKED["studies"]
}
CASES |= {f"study/{name}": partial(study, tables) for name, tables in ASKED["study"].items()}
CASES |= {f"derive/{line}": partial(derive, line, names) for line, names in ASKED["derive"].items()}
CASES |= {
    f"generate/{name}/{target}": partial(generate, case["request"], target)
    for name, case in ASKED["generate"].items()
    for target in case["to"].split()
}


def observe(name):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(HERE / "inputs", folder, dirs_exist_ok=True)
        for file, text in ASKED["files"].items():
            Path(file).write_text(text, "utf-8")
        return json.loads(
            json.dumps(CASES[name]()), parse_float=lambda x: float(f"{float(x):.12g}")
        )


def recorded():
    lines = RECORDED.read_text("utf-8").splitlines() if RECORDED.exists() else []
    return dict(map(json.loads, lines))


def paper_verdicts(audit):
    """By paper and id, from the audit's JSON."""
    found = {}
    for claim in audit["claims"]:
        verdict = f"{claim['verdict']}{' fails' * claim['fails']}"
        found.setdefault(claim["paper"], {})[claim["id"]] = verdict
    return found


def record_papers(audit):
    PAPERS.write_text(json.dumps(paper_verdicts(audit), indent=1) + "\n", "utf-8")


def main(patterns):
    if "papers" in patterns:
        record_papers(annuitas.check().to_dict())
    found = recorded()
    for name in CASES:
        if any(fnmatchcase(name, p) for p in patterns) if patterns else name not in found:
            start = time.process_time()
            found[name] = observe(name)
            print(f"{time.process_time() - start:5.1f} s  {name}", flush=True)
            rows = ([case, found[case]] for case in CASES if case in found)
            lines = (json.dumps(row, ensure_ascii=False, separators=(",", ":")) for row in rows)
            RECORDED.write_text("\n".join(lines) + "\n", "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
