"""A million policies: in memory beside pyliferisk, and from a file as a whole command."""

import resource
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyliferisk
from timing import command, report, seconds

import annuitas
from annuitas.inputs.readers.policy_file import Layout, read_policy_columns
from annuitas.inputs.study.mortality import read_table
from annuitas.inputs.study.policies import policies_from_columns
from annuitas.inputs.tables.reader import Choices
from annuitas.inputs.tables.source import Source

INTEREST = {"model": "arima", "mean": 0.04731, "theta": [-0.1465], "sigma": 0.07346}
STUDY = """
interest = { model = "arima", mean = 0.04731, theta = [-0.1465], sigma = 0.07346 }
mortality = { table = "soa:517" }
policies = { file = "block.csv" }
"""


def block(size, mixed):
    rng = np.random.default_rng(0)
    benefit = rng.uniform(1e4, 1e6, size).round()
    columns = {
        "product": "whole life",
        "age": rng.integers(20, 70, size),
        "duration": rng.integers(0, 10, size),
        "benefit": benefit,
        "premium": (benefit * rng.uniform(0.005, 0.03, size)).round(2),
    }
    if mixed:
        which = rng.integers(0, 3, size)
        columns["product"] = pd.Categorical.from_codes(which, ["whole life", "term", "endowment"])
        columns["term"] = np.where(which, rng.choice([10, 15, 20, 25, 30], size), np.nan)
    return columns


def peer_seconds(columns):
    """Its quickest use: whole life means at constant interest, from prepared lists."""
    rates = read_table("soa:517", Path(), "").ultimate
    table = pyliferisk.Actuarial(qx=[*(1000 * rates).tolist(), 1000.0], i=0.045)
    ages = (columns["age"] + columns["duration"]).tolist()
    rows = list(zip(ages, columns["benefit"].tolist(), columns["premium"].tolist(), strict=True))
    insurance, annuity = pyliferisk.Ax, pyliferisk.aax
    return seconds(lambda: sum(b * insurance(table, x) - p * annuity(table, x) for x, b, p in rows))


def from_file(size):
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(block(size, True)).to_csv(Path(folder) / "block.csv", index=False)
        (Path(folder) / "study.toml").write_text(STUDY)
        return command("value", str(Path(folder) / "study.toml"))


def reading():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "block.csv"
        pd.DataFrame(block(1_000_000, True)).to_csv(path, index=False)
        ours = seconds(
            lambda: read_policy_columns(Source(path, Path(), Choices(), ""), Layout({})), 9
        )
        checked = seconds(lambda: policies_from_columns({"file": path}, Path(), False), 9)
        peer = seconds(lambda: pd.read_csv(path), 9)
    name = f"read 1,000,000: {ours:.2f} s ({checked:.2f} s checked) over pandas's {peer:.2f} s"
    report(name, ours / peer, 1.5, "x")


if __name__ == "__main__":
    million = from_file(1_000_000)
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    report("value: 1,000,000 mixed policies from CSV, with skewness", million, 3)
    report("  its peak memory", memory, 1, "GB")
    reading()
    for mixed in (False, True):
        columns = block(1_000_000, mixed)
        study = {
            "interest": INTEREST,
            "mortality": "soa:517",
            "policies": columns,
            "report": {"moments": 2},
        }
        ours, peer = seconds(lambda study=study: annuitas.value(study)), peer_seconds(columns)
        kind = "mixed" if mixed else "whole life"
        report(
            f"mean and variance, 1,000,000 {kind}: {ours:.2f} s over pyliferisk's {peer:.2f} s",
            ours / peer,
            1,
            "x",
        )
    report("10,000,000 from CSV, over 1,000,000", from_file(10_000_000) / million, 12, "x")
