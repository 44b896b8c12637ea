"""What ``mutations.py`` runs: small studies, derivations and generated code.

Each workload has a ``result``, a test of whether that ``changed``, and the product's own ``check``
of it. annuitas is imported inside the methods, so that a mutant's modules are the ones used.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from random import Random
from typing import Any

# Two simulated figures differ when they are this many standard errors of their gap apart.
STANDARD_ERRORS = 5


@dataclass(frozen=True)
class Value:
    tables: dict[str, Any]
    tries = 4

    def result(self) -> tuple[Any, dict[str, Any]]:
        """The valuation, and each number in it with its error and whether it is simulated."""
        import annuitas

        found = annuitas.value(self.tables)
        numbers = {p: (f.value, f.error or 0, bool(f.interval)) for p, f in found.figures.items()}
        for name, series in found.series.items():
            size = max((abs(x or 0) for x in series), default=0)
            numbers |= {f"{name}[{k}]": (x, 1e-10 * size, False) for k, x in enumerate(series)}
        if found.convergence:
            test = found.convergence
            stated = {"interest": test.interest, "growth": test.growth}
            stated |= {f"finite_moments.{k}": x for k, x in test.finite_moments.items()}
            stated |= {f"horizon.{k}": x for k, x in test.horizon.items()}
            numbers |= {f"convergence.{k}": (x, 1e-12, False) for k, x in stated.items()}
        return found, numbers

    def changed(self, before: dict[str, Any], after: dict[str, Any]) -> list[str]:
        """Beyond the errors that both runs state. A number that is withheld is not wrong."""
        found = []
        for path, (new, new_error, simulated) in after.items():
            old, old_error, _ = before.get(path, (0 if path.endswith("]") else None, 0, False))
            if old is None or new is None:
                continue
            allowed = old_error + new_error
            if simulated:
                allowed = STANDARD_ERRORS * math.hypot(old_error, new_error)
            if abs(new - old) > allowed + 1e-14 * abs(old):
                found.append(f"{path} {old:.7g} -> {new:.7g}")
        return found

    def check(self, found: Any, changes: list[str]) -> str:
        """Why the change went unnoticed, or nothing if it was caught."""
        from pathlib import Path

        from annuitas.inputs.study.reading import study_from
        from annuitas.verify.valuations.comparison import verified

        found = verified(study_from(self.tables, Path()), found)
        if any(check.verdict == "refuted" for check in found.verification):
            return ""
        paths = {change.split()[0].partition("[")[0] for change in changes}
        confirmed = {check.figure for check in found.verification if check.verdict == "confirmed"}
        return "confirmed" if paths & confirmed else "not checked"


def _equal(old: Any, new: Any) -> bool:
    import sympy as sp

    if old == new:
        return True
    both = isinstance(old, sp.Expr) and isinstance(new, sp.Expr)
    return both and sp.expand(old - new) == 0


def _statements(made: Any) -> dict[str, Any]:
    steps = [(s.left, s.right, s.reason) for s in getattr(made, "steps", ())]
    outputs = {o.name: (o.left, o.formula) for o in made.outputs}
    return {"steps": steps, "outputs": outputs, "domain": made.domain}


def _differ(old: Any, new: Any, domain: Any) -> bool:
    """Two formulas, by their values; where they have none, by their text."""
    from annuitas.errors import InputError, NotComputable
    from annuitas.symbolic.evaluation.evaluate import evaluate
    from annuitas.symbolic.evaluation.sampling import find

    if old == new:
        return False
    try:
        for seed in range(6):
            point = find(domain, Random(seed)) or {}
            first, second = (evaluate(formula, point, 20) for formula in (old, new))
            if abs(first - second) > 1e-15 * abs(first):
                return True
    except (InputError, NotComputable, KeyError, TypeError):
        return not (_equal(old.value, new.value) and old.definitions == new.definitions)
    return False


@dataclass(frozen=True)
class Derive:
    what: str
    options: dict[str, Any] = field(default_factory=dict)
    tries = 2

    def result(self) -> tuple[Any, dict[str, Any]]:
        from annuitas.symbolic.derivations import requests

        usual = {"model": None, "start": None, "noise": "normal", "given": None, "order": None}
        made = requests.derive(self.what, *(usual | self.options).values())
        return made, _statements(made)

    def changed(self, before: dict[str, Any], after: dict[str, Any]) -> list[str]:
        found = [
            f"output {name}"
            for name, (_, formula) in after["outputs"].items()
            if name in before["outputs"]
            and _differ(before["outputs"][name][1], formula, before["domain"])
        ]
        for number, (left, right, reason) in enumerate(after["steps"]):
            if any(step[2] == reason for step in before["steps"]) and not any(
                _equal(left, a) and _equal(right, b) for a, b, _ in before["steps"]
            ):
                found.append(f"step {number} ({reason[:50]})")
        return found

    def check(self, made: Any, changes: list[str]) -> str:
        """A changed step that passes its test is another true step."""
        from annuitas.verify.steps.obligations import confirm

        steps = confirm(made).steps
        if any(change.startswith("output") for change in changes):
            return "derived"
        numbers = [int(change.split()[1]) for change in changes]
        untested = any(
            steps[k].evidence == "rule" and steps[k].obligation == "none" for k in numbers
        )
        return "rule step" if untested else "harmless"


@dataclass(frozen=True)
class Generated(Derive):
    """The formulas of a function in ``numeric/generated``; ``what`` is its module."""

    def result(self) -> tuple[Any, dict[str, Any]]:
        from annuitas.codegen.certify.valuation_modules import MODULES

        made = MODULES[self.what][self.options["number"]]()
        return made, _statements(made)

    def check(self, made: Any, changes: list[str]) -> str:
        from annuitas.verify.steps.valuation_formulas import confirmed

        confirmed(self.what)
        return "certified"


@dataclass(frozen=True)
class Generate:
    what: str
    model: str
    at: dict[str, float]
    tries = 1

    def result(self) -> tuple[Any, dict[str, Any]]:
        """``generate`` checks as it goes, so a result is one that passed."""
        import annuitas

        code = annuitas.generate(self.what, self.model)
        return code, {"value": float(code(**self.at))}

    def changed(self, before: dict[str, Any], after: dict[str, Any]) -> list[str]:
        old, new = before["value"], after["value"]
        return [] if abs(new - old) <= 1e-11 * abs(old) else [f"value {old:.7g} -> {new:.7g}"]

    def check(self, code: Any, changes: list[str]) -> str:
        return "certified"


Workload = Value | Derive | Generate

_PAST = {"past_rates": [0.05, 0.03, 0.04], "past_shocks": [0.01, -0.02]}
_MODELS = {
    "constant": {"model": "constant", "rate": 0.04},
    "iid": {"model": "wiener", "mean": 0.05, "sigma": 0.08},
    "ma": {"model": "arima", "mean": 0.05, "theta": [0.4], "sigma": 0.08},
    "known ma": {"model": "arima", "mean": 0.05, "theta": [-0.3], "sigma": 0.06, **_PAST},
    "arma": {
        "model": "arima",
        "mean": 0.05,
        "ar": [0.6, -0.3],
        "ma": [0.3],
        "sigma": 0.04,
        **_PAST,
    },
    "stationary": {"model": "arima", "mean": 0.05, "ar": [0.6], "ma": [0.3], "sigma": 0.03},
    "integrated": {"model": "arima", "mean": 0.002, "ar": [0.4], "d": 1, "sigma": 0.01, **_PAST},
    "ou": {"model": "ornstein-uhlenbeck", "mean": 0.05, "speed": 0.3, "sigma": 0.03}
    | {"initial_rate": 0.02},
    "arch": {"model": "arch", "mean": 0.05, "ar": [0.4], "delta0": 0.001, "delta1": 0.02, **_PAST},
    "cir": {"model": "cir-discount", "u2": 0.9, "gamma": 0.7, "sigma2": 0.03, "a": 4},
    "paper": {"model": "cir-discount", "gamma": 0.5, "sigma2": 0.02, "delta": 0.04, "horizon": 9}
    | {"kernel": "paper"},
    "scenarios": {
        "model": "scenarios",
        "rates": [[0.04] * 9, [0.01 * k for k in range(9)], [0.09 - 0.015 * k for k in range(9)]],
        "weights": [0.5, 0.3, 0.2],
    },
}
_TABLE = {"mortality": {"q": [0.05, 0.08, 0.12, 0.2, 0.3, 0.5]}}
_FLOWS = {"cashflows": {"amounts": [30, -20, 45, 0, 110]}}
_LIFE = {"policy": [{"product": "endowment", "age": 0, "term": 4, "benefit": 90, "premium": 15}]}
_BLOCK = {
    "policy": [
        {"product": "endowment", "age": 0, "duration": 1, "term": 5, "benefit": 70}
        | {"survival_benefit": 40, "premium": "net", "loading": 0.1, "count": 7},
        {"product": "annuity immediate", "age": 1, "benefit": 8, "mortality_factor": 0.8},
        {"product": "deferred annuity", "age": 0, "deferral": 2, "benefit": 6, "premium": "net"},
        {"product": "deferred insurance", "age": 1, "deferral": 1, "benefit": 50, "premium": 4}
        | {"premium_term": 2, "count": 3},
        {"product": "bond", "term": 3, "duration": 1, "benefit": 20, "coupon": 2},
        {"age": 1, "duration": 1, "benefits": [9, 20, 30], "payments": [0, 4, 7], "premium": "net"},
    ],
    "cashflows": {"amounts": [10, -25]},
}
_QUANTILES = {"quantiles": [0.1, 0.9]}
_LAPSE = {"rate": [0.15, 0.08], "benefit": [0.1, 0.3, 0.5]}
_SOLVENCY = {"surplus": [60, 150], "probabilities": [0.9], "thresholds": [0, 10, 25]}
_ASSETS = {"assets": {"market_value": 60, "amounts": [20, 30, 10]}}
_OFFICE = {"growth": 0.02, "volatility": 0.05, "inflation": 0.01, "inflation_volatility": 0.04}


def _studies() -> Iterator[tuple[str, dict[str, Any]]]:
    def study(model: str, *parts: dict[str, Any], interest: Any = None, **report: Any) -> Any:
        tables = {"interest": _MODELS[model] | (interest or {}), "report": report, **_TABLE}
        tables["simulation"] = {"paths": 8_192}
        return tables | {key: table for part in parts for key, table in part.items()}

    for model in _MODELS:
        yield f"flows, {model}", study(model, _FLOWS, **_QUANTILES)
        yield f"block, {model}", study(model, _BLOCK, _ASSETS, reserves=True)
    for model in ("constant", "arma", "arch", "cir", "scenarios"):
        yield f"life, {model}", study(model, _LIFE, **_QUANTILES)
    for model in ("arma", "stationary", "integrated", "ou", "arch"):
        later = {"shocks": [0.02, -0.01]} if model != "stationary" else {}
        report = {"next_year": True, "given_shock": [0.2], **_QUANTILES, **later}
        yield f"next year, {model}", study(model, _LIFE, moments=2, **report)
    turning = {"cashflows": {"amounts": [0, 0, 100, 0, 0, 0, -48]}}
    yield "next year, not monotone", study("iid", turning, next_year=True)
    for method in ({"method": "series", "order": 6}, {"method": "simulation"}):
        tables = study("arch", _FLOWS, interest=method, moments=1, given_shock=[0.2])
        yield f"arch by {method['method']}", tables
    single = {"policy": [{"product": "whole life", "age": 1, "benefit": 80}]}
    yield "one payment", study("arma", single, **_QUANTILES)
    yield "comonotonic", study("arma", _FLOWS, method="comonotonic", **_QUANTILES)
    triangle = {"cashflows": {"triangle": [[90, 150, 170], [110, 175], [120]], "tail": 1.05}}
    yield "triangle", study("cir", triangle, method="panjer", **_QUANTILES)
    for model in ("arma", "scenarios"):
        yield f"solvency, {model}", study(model, _BLOCK, _ASSETS, {"solvency": _SOLVENCY})
    matched = {"assets": {"matched": True}, "solvency": _SOLVENCY | {"surplus": [20]}}
    yield "matched assets", study("iid", _BLOCK, matched, **_QUANTILES)
    yield "lapses", study("arma", _BLOCK, _ASSETS, {"decrement": [_LAPSE]})
    following = {
        "decrement": [_LAPSE | {"slope": 2, "pivot": 0.04}],
        "indexation": {"hurdle": 0.03, "share": 0.8, "floor": 0.005, "premiums": True},
    }
    for model in ("scenarios", "iid"):
        yield f"indexation, {model}", study(model, _BLOCK, _ASSETS, following, **_QUANTILES)
    perpetuity = {"perpetuity": {"amount": 7, "growth": 0.02}}
    for model in ("constant", "iid", "arma", "ou", "arch"):
        high = {"rate": 0.2} if model == "constant" else {"mean": 0.25}
        moments = 2 if model == "arch" else 4
        report = _QUANTILES if model in ("constant", "arma") else {}
        yield (
            f"perpetuity, {model}",
            study(model, perpetuity, interest=high, moments=moments, **report),
        )
    continuous = {"perpetuity": {"amount": 7, "growth": 0.02, "continuous": True}}
    yield "continuous perpetuity", study("iid", continuous, **_QUANTILES)
    sold = {"policy": [_LIFE["policy"][0] | {"count": 6}]}
    finite = {"office": _OFFICE | {"size_variation": 0.5, "years": 4}}
    yield "office", study("arma", sold, finite, **_QUANTILES)
    yield (
        "open-ended office",
        study("iid", sold, {"office": _OFFICE}, interest={"mean": 0.4}, moments=2),
    )


def _derivations() -> Iterator[Derive]:
    from annuitas.symbolic.derivations.catalogue import DERIVATIONS

    yield from map(Derive, DERIVATIONS)
    yield Derive("E[v(t)]", {"model": "AR(1)"})
    yield Derive("Var[v(t)]", {"model": "ARMA(1,1)", "start": "known"})
    yield Derive("Cov[v(s), v(t)]", {"model": "MA(1)", "noise": "generic"})
    yield Derive("E[v(t)]", {"model": "ARIMA(0,1,1)"})
    yield Derive("psi-weights", {"model": "AR(2)"})
    for noise in ("uniform", "gamma", "laplace"):
        yield Derive("E[v(t)^2]", {"model": "iid", "noise": noise})


def workloads(numeric: bool, symbolic: bool) -> dict[str, Workload]:
    found: dict[str, Workload] = {}
    if numeric:
        found |= {f"value {name}": Value(tables) for name, tables in _studies()}
    if symbolic:
        from annuitas.codegen.certify.valuation_modules import MODULES

        for own in _derivations():
            found[" ".join(["derive", own.what, *own.options.values()])] = own
        for module, sources in MODULES.items():
            for number, source in enumerate(sources):
                found[f"generated {source.__name__}"] = Generated(module, {"number": number})
        point = {"mu": 0.05, "sigma": 0.02, "t": 7}
        variance = Generate("Var[v(t)]", "iid", point)
        found["generate Var[v(t)] iid"] = variance
        found["generate Var[v(t)] AR(1)"] = replace(
            variance, model="AR(1)", at=point | {"phi1": 0.6}
        )
    return found
