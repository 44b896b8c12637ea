"""lifelib's BasicTerm_M, 10,000 monthly term policies, reproduced policy by policy.

    python benchmarks/basic_term.py

lifelib pays a month's claims at its start, and discounts each month of a year at the spot rate of
the year's start. So each present value is found under a curve that has lifelib's factors.
"""

from __future__ import annotations

import sys
import time
from pathlib import Path
from typing import Any

import lifelib
import modelx
import numpy as np
import pandas as pd

import annuitas

FOLDER = Path(lifelib.__file__).parent / "libraries" / "basiclife" / "BasicTerm_M"
MONTHS = np.arange(242)


def study(interest: dict[str, Any], **policies: Any) -> dict[str, Any]:
    """Its policies, select mortality and lapses, under any model of interest."""
    points, rates = (pd.read_excel(FOLDER / f"{x}_table.xlsx") for x in ("model_point", "mort"))
    own = {"age": points["age_at_entry"], "term": points["policy_term"], "frequency": 12}
    own |= {"product": "term", "benefit": points["sum_assured"]}
    table = {"table": rates, "select_rows": "attained age", "fractional": "constant force"}
    return {
        "interest": interest,
        "mortality": table,
        "policies": own | policies,
        "decrement": [{"rate": [0.1, 0.08, 0.06, 0.04, 0.02]}],
        "report": {"moments": 2, "reserves": True},
    }


def curve(factors: Any) -> dict[str, Any]:
    return {
        "model": "curve",
        "discount": factors[1:].tolist(),
        "maturities": (MONTHS[1:] / 12).tolist(),
    }


def reserves(tables: dict[str, Any]) -> Any:
    return np.array(annuitas.value(tables)["reserves"])


def main() -> int:
    projection = modelx.read_model(FOLDER).Projection
    start = time.process_time()
    theirs = projection.result_pv()
    print(f"lifelib takes {time.process_time() - start:.2f} s of processor time")
    spot = pd.read_excel(FOLDER / "disc_rate_ann.xlsx")["zero_spot"].to_numpy()
    factors = (1 + spot[MONTHS // 12]) ** (-MONTHS / 12)
    claims = reserves(study(curve(np.append(1, factors[:-1]))))
    annuity = -reserves(study(curve(factors), benefit=0, premium=12))
    premium = 12 * np.round(1.5 * claims / annuity, 2)
    income = study(curve(factors), benefit=0, premium=premium)
    # Its upkeep is monthly, and grows within the year, so it is an annuity at a real rate.
    upkeep = study(curve(factors * 1.01 ** (MONTHS / 12)), product="temporary annuity", benefit=60)
    ours = {
        "PV Claims": claims,
        "PV Premiums": -reserves(income),
        "PV Commissions": reserves(income | {"expenses": {"initial_share": 1}}) - reserves(income),
        "PV Expenses": reserves(upkeep | {"expenses": {"initial": 300}}),
    }
    gaps = {name: np.max(abs(own / theirs[name] - 1)) for name, own in ours.items()}
    for name, own in ours.items():
        print(f"{name:<15} {own.sum():16,.2f} {theirs[name].sum():16,.2f}  worst {gaps[name]:.0e}")
    for words, interest in (
        ("at the end of the month", curve(factors)),
        ("also on an interpolated spot curve", {"model": "curve", "spot": spot[1:].tolist()}),
    ):
        print(f"claims {words}: {annuitas.value(study(interest)).mean:,.2f}")
    return int(max(gaps.values()) > 1e-9)


if __name__ == "__main__":
    sys.exit(main())
