"""How often does ``value --verify`` refute a figure of a random study, and how much does it reach?

    python benchmarks/false_alarms.py [--first 0] [--count 300] [--continuous | --contracts]

Each study is a function of its number. A refuted figure is a fault of one route or the other.
"""

from __future__ import annotations

import argparse
import sys
import time
from collections import Counter
from random import Random
from typing import Any

import annuitas


def interest(rng: Random, kinds: str) -> dict[str, Any]:
    def size(low: float, high: float) -> float:
        return float(f"{low * (high / low) ** rng.random():.2g}")

    mean = rng.choice([0, -0.01, 0.03, 0.05, 0.12, 0.3])
    sigma = rng.choice([0, 1e-6, *(size(0.002, 0.15) for _ in range(10))])
    lags = {
        "ar": rng.choice([[], [], [0.5], [0.97], [-0.6], [0.6, -0.3], [1.5, -0.56]]),
        "theta": rng.choice([[], [], [0.4], [-0.7], [1.0], [0.3, -0.2]]),
    }
    past = {"past_rates": [0.02, 0.05, 0.03, 0.04], "past_shocks": [0.01, -0.02]}
    match model := rng.choice(kinds.split()):
        case "constant":
            own = {rng.choice(["rate", "force"]): mean}
        case "wiener":
            own = {"mean": mean, "sigma": sigma}
        case "arima":
            own = {"mean": mean, "sigma": sigma / (1 + 4 * sum(lags["ar"]) ** 2), **lags}
            walk = {"d": 1, "mean": 0.001, "sigma": sigma / 50}
            own |= rng.choice([{}, {}, past, past, past | walk])
        case "arch":
            own = {"mean": mean, "delta0": size(1e-6, 3e-3), "delta1": size(1e-4, 0.05), **past}
            own |= {"ar": rng.choice([[], [0.3], [0.6, -0.3]]), "theta": lags["theta"]}
            own |= {"method": rng.choice(["series", "simulation", *["quadrature"] * 4])}
        case "ornstein-uhlenbeck":
            own = {"mean": mean, "sigma": sigma / 8, "initial_rate": 0.02}
            own["speed"] = rng.choice([0, 1e-7, 300, *(size(0.02, 3) for _ in range(5))])
        case "cir-discount":
            own = {"u2": rng.choice([0, 0.8, 1]), "gamma": size(0.01, 50), "sigma2": size(1e-4, 2)}
            own |= rng.choice([{"delta": 0.02}, {"a": size(0.1, 30) - 1}])
            own |= {"horizon": 130, "kernel": rng.choice(["exact", "paper"])}
        case _:
            count = rng.choice([1, 2, 5, 10, 40])
            rows = [[round(rng.gauss(mean, 0.02), 3) for _ in range(130)] for _ in range(count)]
            own = {rng.choice(["rates", "forces"]): rows}
    return {"model": model, **own}


def policy(rng: Random, is_new: bool) -> dict[str, Any]:
    term = rng.choice([1, 2, 5, 12, 25])
    found: dict[str, Any] = rng.choice(
        [
            {"product": "whole life"},
            {"product": "term", "term": term},
            {"product": "endowment", "term": term, "survival_benefit": rng.choice([0, 700])},
            {"product": "pure endowment", "term": term},
            {"product": "deferred insurance", "deferral": 3},
            {"product": "annuity due"},
            {"product": "annuity immediate", "term": term},
            {"product": "temporary annuity", "term": term},
            {"product": "deferred annuity", "deferral": 4, "term": term},
            {"product": "bond", "term": term, "coupon": 30},
            {"benefits": [3, 0, 2][: rng.randint(1, 3)], "payments": [0, 1, 0, 2][:term]},
        ]
    )
    found |= {"age": rng.choice([35, 60, 85, 97]), "benefit": rng.choice([1, 1000, 2.5e6])}
    found |= {"duration": 0 if is_new else rng.choice([0, 0, 1, 2])}
    found |= {
        "count": rng.choice([1, 1, 1, 3, 2000]),
        "mortality_factor": rng.choice([1, 1, 0.6, 4]),
    }
    return found | {"premium": rng.choice([0, "net", "net", found["benefit"] / 20])}


def study(number: int) -> dict[str, Any]:
    rng = Random(number)
    kind = rng.choice(
        [
            "flows",
            "triangle",
            "life",
            "life",
            "block",
            "block",
            "general",
            "general",
            "office",
            "perpetuity",
        ]
    )
    has_rate = "constant wiener arima arima arima arch ornstein-uhlenbeck"
    later = kind in ("flows", "life", "block") and rng.random() < 0.35
    is_open_ended = kind in ("office", "perpetuity")
    models = has_rate if later or is_open_ended else f"{has_rate} cir-discount scenarios"
    report: dict[str, Any] = {"quantiles": rng.choice([[], [0.5], [0.05, 0.995], [0.2, 0.9]])}
    report["method"] = rng.choice(["comonotonic", "simulation", *["auto"] * 12])
    tables = {"interest": interest(rng, models), "report": report}
    tables["simulation"] = {"seed": number, "paths": rng.choice([64, 1_024, 4_096, 16_384])}
    if later:
        report |= {
            "next_year": True,
            "given_shock": [0.1],
            "shocks": rng.choice([[], [0.01, -0.02]]),
        }
    if kind == "perpetuity":
        continuous = tables["interest"]["model"] in ("wiener", "constant") and rng.random() < 0.5
        own = {"amount": rng.choice([-3, 100]), "growth": rng.choice([0, -0.1, 0.01])}
        return tables | {"perpetuity": own | {"continuous": continuous}}
    if kind == "triangle":
        rows = [[rng.randint(50, 99) * (k + 2) for k in range(5 - row)] for row in range(5)]
        return tables | {
            "cashflows": {"triangle": rows, "cumulative": True, "tail": rng.choice([1, 1.1])}
        }
    if kind == "flows" or (kind in ("life", "block") and rng.random() < 0.2):
        sizes = rng.choice([[100], [0, 0, 100], [-60, 0, 35, 100]])
        amounts = [rng.choice(sizes) for _ in range(rng.choice([1, 3, 8, 30, 70]))]
        tables["cashflows"] = {"amounts": amounts}
    if kind != "flows":
        makeham = {"law": "makeham", "A": 0.0005, "B": 0.00007, "c": 1.1, "last_age": 110}
        tables["mortality"] = rng.choice([makeham, {"table": "soa:517"}])
        rows = [policy(rng, kind == "office") for _ in range(1 if kind == "life" else 3)]
        tables["policy"] = [rows[0] | {"count": 1}] if kind == "life" else rows
        basis = {
            "interest": interest(rng, "constant arch"),
            "loading": 0.1,
            "mortality_factor": 1.2,
        }
        tables |= rng.choice([{}, {}, {"premium_basis": basis}])
        report["reserves"] = kind in ("life", "block")
    if kind == "office":
        own = {"growth": rng.choice([-0.1, 0.01]), "volatility": 0.04, "size_variation": 0.5}
        return tables | {"office": own | rng.choice([{}, {"years": 6, "inflation": 0.02}])}
    if kind == "general":
        lapse = {"rate": [0.2, 0.05], "benefit": [0, 0.3]}
        tables["decrement"] = [lapse | rng.choice([{}, {"slope": 3, "pivot": 0.04}])]
        index = {"hurdle": 0.03, "share": 0.5, "premiums": rng.random() < 0.5}
        tables |= rng.choice([{}, {"indexation": index}, {"indexation": index | {"floor": 0}}])
    if rng.random() < 0.3:
        tables["assets"] = {"market_value": 500, "amounts": [90] * 6, "matched": rng.random() < 0.4}
        tables["solvency"] = {"surplus": [0, 2000], "probabilities": [0.9], "thresholds": [0, 40]}
    return tables


def short_rate(rng: Random) -> dict[str, Any]:
    speed = rng.choice([0, 1e-7, 0.03, 0.2, 0.2, 0.7, 4, 60])
    sigma = rng.choice([0, 1e-6, 0.005, 0.01, 0.01, 0.02])
    rate = {"mean": rng.choice([0, 0.04, 0.1]), "initial_rate": rng.choice([0, 0.02, 0.15])}
    curve = {
        "maturities": [0.25, 1, 4, 10],
        rng.choice(["spot", "forward"]): [-0.01, 0, 0.02, 0.04],
    }
    curve |= rng.choice([{}, {"extrapolation": "smith-wilson", "ufr": 0.035, "alpha": 0.3}])
    normal = f"dx = -{speed}*x*dt + {sigma}*dW1; x(0) = 0.01"
    root = f"dz = {speed}*(0.02 - z)*dt + 0.08*sqrt(z)*dW2; z(0) = 0.01"
    texts = [
        f"{normal}; dz = (x - z)*dt + 0.01*dW2; z(0) = 0; corr(dW1, dW2) = -0.7; r = 0.04 + x + z",
        f"{normal}; {root}; r = x + z",
        f"{root}; dx = 0.5*(0.03 - x)*dt + 0.2*sqrt(x)*dW1; x(0) = 0.03; r = x + z/2 - 0.01",
        f"{root}; r = 0.09 - z",
        f"dr = (0.004*exp(-t/5) - {speed}*r)*dt + {sigma}*if(t < 2.5, 1, 0.5)*dW; r(0) = 0.03",
        f"dX = 0.05*dt + {5 * sigma}*dW",
    ]
    cir = {"model": "cir", "speed": speed, "sigma": sigma * rng.choice([5, 25]), **rate}
    return rng.choice(
        [
            *[cir] * 3,
            *[{"equations": rng.choice(texts)}] * 3,
            {"model": "vasicek", "speed": speed, "sigma": sigma, **rate},
            {"model": "hull-white", "speed": speed, "sigma": sigma, "curve": curve},
            {"model": "curve", **curve},
        ]
    )


def continuous_study(number: int) -> dict[str, Any]:
    """That study with a diffusion for its interest, or with cash flows at real times, or both."""
    rng, tables = Random(-1 - number), study(number)
    takes_times = not tables.keys() & {"perpetuity", "office", "decrement", "solvency"}
    if not takes_times or rng.random() < 0.7:
        tables["interest"] = short_rate(rng)
    if takes_times and rng.random() < 0.7:
        count, last = rng.choice([1, 3, 8, 30]), rng.choice([0.9, 3, 12])
        flows = tables["cashflows"] = {
            "times": [round(rng.uniform(0, last), rng.choice([0, 1, 4])) for _ in range(count)],
            "amounts": [rng.choice([-60, 35, 100]) for _ in range(count)],
        }
        if not (tables.keys() & {"policy", "assets"} or "next_year" in tables["report"]):
            flows["accumulate_to"] = rng.choice([0, 0, 2, 2.75])
    return tables


def contract(rng: Random, is_new: bool) -> dict[str, Any]:
    """A policy with frequencies, fractions of years and perhaps a second life."""
    found = policy(rng, is_new)
    often = found["frequency"] = rng.choice([1, 1, 2, 3, 4, 12, 12, "continuous", "continuous"])
    found |= rng.choice([{}, {}, {"premium_frequency": rng.choice([1, 4, 12, "continuous"])}])
    found["age"] = rng.choice([60, 85, 97, 104]) + rng.choice([0, 0, 0.5, 0.37])
    found["duration"] = 0 if is_new else rng.choice([0, 0, 1, 0.5, 1 / 12, 0.613, 1.99])
    found["premium"] = rng.choice([found["premium"], "gross"])
    product = found.get("product", "")
    if "term" in found and often in (2, 4, 12) and "premium_frequency" not in found:
        found["term"] += rng.choice([0, 0.5])
    if product and rng.random() < 0.2:
        found["premium_term"] = rng.choice([1, 2])
    if product != "bond" and rng.random() < 0.35:
        found |= {"second_age": rng.choice([70, 88.25, 101])}
        statuses = ["joint", "last survivor", *["reversionary"] * ("annuity" in product)]
        found["status"] = rng.choice(statuses)
        found |= rng.choice([{}, {"reversion": 0.6}]) if "annuity" in product else {}
    return found


def contract_study(number: int) -> dict[str, Any]:
    """A study of such policies, with expenses, decrements and improvement."""
    rng = Random(f"contracts {number}")
    rows = [contract(rng, False) for _ in range(rng.choice([1, 1, 1, 2, 3]))]
    rows[0]["count"] = 1 if len(rows) == 1 else rows[0]["count"]
    law = {"law": "makeham", "A": 0.0005, "B": 0.00007, "c": 1.1, "last_age": 110}
    mortality = rng.choice([law, law | {"fractional": "exact"}, {"table": "soa:517"}])
    if "fractional" not in mortality:
        mortality["fractional"] = rng.choice(["uniform", "constant force"])
    if rng.random() < 0.3:
        scale = rng.choice([0.02, "soa:2583", "soa:3610"])
        mortality |= {"improvement": scale, "base_year": 2012, "valuation_year": 2025}
    model = interest(rng, "constant constant wiener arima arima ornstein-uhlenbeck scenarios")
    if "rates" in model and rng.random() < 0.5:
        model |= {"frequency": 2}
    regimes = {"mean": [0.05, 0.01], "sigma": [0.01, 0.04], "transition": [[0.9, 0.1], [0.3, 0.7]]}
    others = [short_rate(rng), short_rate(rng), {"model": "regimes", **regimes}]
    report = {"quantiles": rng.choice([[], [], [0.3, 0.9]]), "reserves": True}
    report |= {"moments": rng.choice([2, 2, 4]), "sensitivities": rng.random() < 0.1}
    tables = {"interest": rng.choice([model] * 7 + others), "mortality": mortality}
    tables |= {"policy": rows, "report": report, "simulation": {"seed": number, "paths": 4_096}}
    if rng.random() < 0.5:
        costs = {"initial": 30, "renewal": 4, "claim": 11, "inflation": 0.03}
        costs |= {"initial_share": 0.3, "renewal_share": 0.05}
        tables["expenses"] = {key: x for key, x in costs.items() if rng.random() < 0.7}
    if rng.random() < 0.4:
        lapse = {"rate": [0.2, 0.05], "benefit": [0, 0.3]}
        lapse |= rng.choice([{}, {}, {"first_age": 86}, {"slope": 3, "pivot": 0.04}])
        other = {"name": "other", "rate": 0.1, "products": ["term", "annuity due", "whole life"]}
        tables["decrement"] = [lapse, other][: rng.randint(1, 2)]
    match rng.randrange(12):
        case 0:
            tables["indexation"] = {"hurdle": 0.03, "share": 0.5, "premiums": rng.random() < 0.5}
        case 1:
            report |= {"next_year": True, "shocks": [0.01]}
        case 2:
            tables["assets"] = {"market_value": 500, "amounts": [90] * 6}
            tables["solvency"] = {"surplus": [0, 2000], "thresholds": [0, 40]}
        case 3:
            tables["cashflows"] = {"times": [0.3, 2, 4.75], "amounts": [-60, 35, 100]}
        case 4:
            tables["premium_basis"] = {"interest": interest(rng, "constant"), "loading": 0.1}
    if rng.random() < 0.3:
        kept = {k: x for k, x in mortality.items() if k == "improvement" or k.endswith("_year")}
        tables["mortality"] = {"male": "soa:1136", "female": "soa:2585", **kept}
        for row in rows:
            row |= {"sex": rng.choice("MF"), "age": row["age"] - 20 - 15 * ("term" in row)}
            if "second_age" in row:
                row |= {"second_sex": rng.choice("MF"), "second_age": row["second_age"] - 5}
    if rng.random() < 0.1:
        paths = [[round(rng.gauss(0.04, 0.02), 3) for _ in range(1_200)] for _ in range(3)]
        tables["interest"] = {"model": "scenarios", "rates": paths, "frequency": 12}
    return tables


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--continuous", action="store_true", help="diffusions, and real times")
    parser.add_argument("--contracts", action="store_true", help="frequencies, two lives, expenses")
    asked = parser.parse_args()
    drawn = contract_study if asked.contracts else continuous_study if asked.continuous else study
    tally, reasons, seconds = Counter[str](), Counter[str](), []
    for number in range(asked.first, asked.first + asked.count):
        start = time.process_time()
        try:
            found = annuitas.value(drawn(number), verify=True)
        except (annuitas.InputError, annuitas.NotComputable):
            continue
        seconds.append((time.process_time() - start, number))
        reasons.update(found.not_checked.values())
        for check in found.verification:
            if check.figure not in found.figures or found[check.figure] is not None:
                tally[check.verdict] += 1
                if check.verdict != "confirmed":
                    print(f"study {number}: {check}", flush=True)
    print(f"{len(seconds)} studies valued: {dict(tally)}, and {reasons.total()} not checked")
    for reason, count in reasons.most_common():
        print(f"{count:6} {reason}")
    median, (longest, number) = sorted(seconds)[len(seconds) // 2][0], max(seconds)
    print(f"processor seconds: median {median:.1f}, at most {longest:.1f} (study {number})")
    return int(tally["refuted"] > 0)


if __name__ == "__main__":
    sys.exit(main())
