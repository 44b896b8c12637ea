"""Monthly policies under Hull-White: 10,000 beside lifelib, and a million with their own dates."""

import resource
import tempfile
from pathlib import Path

import lifelib
import modelx
import numpy as np
import pandas as pd
from timing import command, report, seconds

import annuitas

INTEREST = {"model": "hull-white", "speed": 0.1, "sigma": 0.01, "curve": {"spot": [0.02, 0.03]}}
STUDY = """
interest = { model = "hull-white", speed = 0.1, sigma = 0.01, curve = { spot = [0.02, 0.03] } }
mortality = { table = "soa:517" }
policies = { file = "block.csv", valuation_date = 2025-12-31 }
"""


def beside_lifelib():
    """BasicTerm_M's policies, lapses and expenses. Its time is for the means at fixed interest."""
    model = modelx.read_model(Path(lifelib.__file__).parent / "libraries/basiclife/BasicTerm_M")
    projection = model.Projection

    def means():
        projection.clear_all()
        projection.result_pv()

    peer, points, table = seconds(means), projection.model_point_table, projection.mort_table
    study = {
        "interest": INTEREST,
        "mortality": {
            "q": table.iloc[:, -1].tolist(),
            "first_age": int(table.index[0]),
            "fractional": "constant force",
        },
        "policies": {
            "product": "term",
            "age": points.age_at_entry.to_numpy(),
            "term": points.policy_term.to_numpy(),
            "benefit": points.sum_assured.to_numpy(),
            "premium": "net",
            "loading": 0.5,
            "frequency": 12,
        },
        "decrement": [{"rate": [0.1, 0.08, 0.06, 0.04, 0.02]}],
        "expenses": {"initial": 300, "renewal": 60, "inflation": 0.01, "initial_share": 1},
        "report": {"moments": 2},
    }
    ours = seconds(lambda: annuitas.value(study), 5)
    name = f"mean and variance, 10,000 monthly: {ours:.2f} s over lifelib's {peer:.2f} s"
    report(name, ours / peer, 0.2, "x")


def block(size):
    """A third each of whole life, term and endowment, issued on any day of up to 30 years."""
    rng = np.random.default_rng(0)
    which, term = rng.integers(0, 3, size), rng.choice([10, 15, 20, 25, 30], size)
    benefit = rng.uniform(1e4, 1e6, size).round()
    return {
        "id": np.arange(size),
        "product": pd.Categorical.from_codes(which, ["whole life", "term", "endowment"]),
        "age": rng.integers(20, 60, size),
        "term": np.where(which, term, np.nan),
        "benefit": benefit,
        "premium": (benefit * rng.uniform(0.005, 0.03, size)).round(2),
        "frequency": 12,
        "issue_date": np.datetime64("2025-12-31") - (rng.random(size) * term * 365).astype(int),
    }


def from_file(size):
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(block(size)).to_csv(Path(folder) / "block.csv", index=False)
        (Path(folder) / "study.toml").write_text(STUDY)
        return command("value", str(Path(folder) / "study.toml"), repeats=2)


if __name__ == "__main__":
    beside_lifelib()
    tenth, million = from_file(100_000), from_file(1_000_000)
    report("value: 1,000,000 monthly policies with issue dates, from CSV", million, 10)
    report(
        "  its peak memory",
        resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20,
        1.5,
        "GB",
    )
    report("  over 100,000", million / tenth, 12, "x")
