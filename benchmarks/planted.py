"""Measure the checker: plant seeded errors in correct claims, and count what it catches.

The correct claims are of two kinds. Some are worked here in NumPy, with nothing from annuitas, so
a false alarm on them is the checker's own. The rest are claims of the bundled papers that hold.
"""

import random
import re
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from annuitas import InputError
from annuitas.verify.claims.file_format import Claim, Paper, bundled, read_paper
from annuitas.verify.claims.printed import Printed
from annuitas.verify.papers.audit import Audit

WHY = {
    "noise": "within the noise of the simulation",
    "rounding": "within what rounded inputs or truncation allow",
    "consistent": "within the tolerance of a stand-in input",
    "undecided": "reported as undecided, which fails the check too",
    "confirmed": "the altered claim is still true",
}
FORMULAS = [
    ("iid", "E[v(t)]", "exp(sigma^2/2 - mu)^t"),
    ("iid", "Var[v(t)]", "exp(2*t*(sigma^2 - mu)) - exp(t*(sigma^2 - 2*mu))"),
    ("iid", "E[v(t)*v(t + 2)]", "exp(2*t*(sigma^2 - mu) + sigma^2 - 2*mu)"),
    ("MA(1)", "E[v(t)]", "exp(theta1*sigma^2 - t*(mu - sigma^2*(1 - theta1)^2/2))"),
    ("MA(1)", "variance(t)", "sigma^2*(t*(1 + theta1^2) - 2*(t - 1)*theta1)"),
    ("AR(1)", "variance(t)", "sigma^2/(1 - phi1^2)*(t + 2*sum((t - k)*phi1^k, k, 1, t - 1))"),
    ("ARMA(1,1)", "psi(t)", "(phi1 - theta1)*phi1^(t - 1)"),
    ("ARMA(1,1)", "autocovariance(0)", "sigma^2*(1 - 2*phi1*theta1 + theta1^2)/(1 - phi1^2)"),
    ("AR(2)", "psi(3)", "phi1^3 + 2*phi1*phi2"),
    ("ARIMA(0,1,0)", "variance(t)", "sigma^2*t*(t + 1)*(2*t + 1)/6"),
]


def worked_claims(rng: random.Random) -> str:
    """Means and deviations of present values under ARMA(1,1), exactly and by simulation."""
    text = ""
    for k in range(150):
        mu, sigma = round(rng.uniform(0.01, 0.09), 4), round(rng.uniform(0.005, 0.05), 4)
        phi, theta = round(rng.uniform(-0.8, 0.8), 2), round(rng.uniform(-0.8, 0.8), 2)
        amounts = np.array([rng.randint(1, 100) for _ in range(rng.randint(2, 20))])
        times = np.arange(len(amounts))
        lags = np.abs(times[:, None] - times)
        first = (1 - phi * theta) * (phi - theta) * phi ** np.maximum(lags - 1, 0)
        forces = np.where(lags, first, 1 - 2 * phi * theta + theta**2) * sigma**2 / (1 - phi**2)
        totals = forces.cumsum(0).cumsum(1)
        values = amounts * np.exp(np.diag(totals) / 2 - mu * (times + 1))
        figures = {"mean": values.sum(), "sd": np.sqrt(values @ np.expm1(totals) @ values)}
        if is_simulated := k % 3 == 0:
            drawn = np.random.default_rng(k).multivariate_normal(mu * (times + 1), totals, 2_000)
            sample = np.exp(-drawn) @ amounts
            figures = {"mean": sample.mean(), "sd": sample.std(ddof=1)}
        name, digits = rng.choice(list(figures)), rng.randint(4, 7)
        text += f"""[study.s{k}]
interest = {{ model = "arima", mean = {mu}, sigma = {sigma}, ar = [{phi}], theta = [{theta}] }}
cashflows = {{ amounts = {amounts.tolist()} }}
[[claim]]
id = "{name}-{k}"
study = "s{k}"
quantity = "{name}"
printed = "{figures[name]:#.{digits}g}"
{"samples = 2000" * is_simulated}
"""
    for k, (model, quantity, printed) in enumerate(FORMULAS * 4):
        text += f'[[claim]]\nid = "formula-{k}"\nmodel = "{model}"\ngiven = "t >= {k // 10 + 1}"\n'
        text += f'quantity = "{quantity}"\nprinted = "{printed}"\n'
    return text


def wrong_number(text: str, rng: random.Random) -> str:
    number = Decimal(text.replace(",", "").rstrip("%"))
    digits = [
        k for k, c in enumerate(text) if c.isdigit() and k >= re.search("[1-9]|$", text).start()
    ]
    pairs = [k for k in digits if k + 1 in digits and text[k] != text[k + 1]]
    unit = Decimal(1).scaleb(number.as_tuple().exponent)
    others = [
        number + rng.choice((-3, -2, 2, 3)) * unit,
        (number * Decimal(rng.choice(("0.99", "1.01")))).quantize(unit),
        (number * Decimal(rng.choice(("0.9", "1.1")))).quantize(unit),
        -number,
        number * 10,
    ]
    options = [f"{other:f}" + "%" * text.endswith("%") for other in others if other != number]
    if pairs:
        k = rng.choice(pairs)
        options.append(text[:k] + text[k + 1] + text[k] + text[k + 2 :])
    return rng.choice(options)


def wrong_formula(text: str, rng: random.Random) -> str:
    changes = {
        r"(?<![eE])[-+]": lambda old: "+" if old == "-" else "-",
        r"(?<![\w.])[0-9]+(?![\w.])": lambda old: str(int(old) + 1),
        r"(?<![\w.])[tsKT](?![\w.(,])": lambda old: f"({old} + 1)",
        r"\b(sigma|mu|theta1|phi1|delta1?|alpha1?)\b(?!\()": lambda old: f"({old}^2)",
        r"(?<!\*)[*/](?!\*)": lambda old: "/" if old == "*" else "*",
    }
    places = [(m, new) for pattern, new in changes.items() for m in re.finditer(pattern, text)]
    if not places:
        return f"({text})*1.001"
    found, new = rng.choice(places)
    return text[: found.start()] + new(found[0]) + text[found.end() :]


@dataclass(frozen=True)
class Trial:
    kind: str
    claim: Claim
    planted: str
    before: str
    after: str


def trials(paper: Paper, count: int, rng: random.Random, known_correct: bool) -> list[Trial]:
    audit, found = Audit(paper), []
    equalities = [c for c in paper.claims if c.quantity and not re.search("[<>]", c.printed)]
    claims = [claim for claim in equalities if not claim.note and not claim.restored]
    # One claim from each table in turn, so that the large tables do not crowd out the rest.
    rng.shuffle(claims)
    seen: Counter[str] = Counter()
    turns = {c.id: seen.update([paper.table[c.id]]) or seen[paper.table[c.id]] for c in claims}
    for claim in sorted(claims, key=lambda claim: turns[claim.id])[:count]:
        is_number = bool(Printed.read(claim.printed))
        planted = (wrong_number if is_number else wrong_formula)(claim.printed, rng)
        altered = claim.model_copy(update={"printed": planted})
        second = Audit(
            replace(paper, claims=tuple(altered if c is claim else c for c in paper.claims))
        )
        second.studies = audit.studies
        try:
            after = second.judgement(altered).verdict
        except InputError:
            continue
        before = audit.judgement(claim).verdict
        loose = claim.samples or claim.standard_error is not None or before == "consistent"
        kind = "formula" if not is_number else "number with a tolerance" if loose else "number"
        origin = "worked apart" if known_correct else "from the papers"
        found.append(Trial(f"{kind}, {origin}", claim, planted, before, after))
    return found


def measure(worked: int, from_each_paper: int) -> list[Trial]:
    rng = random.Random(0)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "worked.toml").write_text(worked_claims(rng))
        found = trials(read_paper(path), worked, rng, True)
    for path in bundled().values() if from_each_paper else ():
        found += trials(read_paper(path), from_each_paper, rng, False)
    return found


if __name__ == "__main__":
    found = measure(190, 60)
    for kind in [*sorted({trial.kind for trial in found}), ""]:
        own = [trial for trial in found if kind in ("", trial.kind)]
        caught = sum(trial.after == "refuted" for trial in own)
        alarms = sum(trial.before in ("refuted", "undecided") for trial in own)
        print(f"{kind or 'all':<42} {caught:3} of {len(own):3} caught, {alarms} false alarms")
    for verdict, why in WHY.items():
        missed = [trial for trial in found if trial.after == verdict]
        print(f"\n{len(missed)} missed: {why}")
        for trial in missed if "--misses" in sys.argv else ():
            print(f"  {trial.claim.id}: {trial.claim.printed!r} became {trial.planted!r}")
