"""100,000 scenarios of 60 years, as whole commands: processor time, and peak memory.

The peer reads the same file with pandas, and takes the same quantiles of the fixed flows in NumPy.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import COMMAND, report

COUNT, YEARS = 100_000, 60
FLOWS = f"[cashflows]\namounts = {[100] * YEARS}\n"
BLOCK = '[mortality]\ntable = "soa:517"\n[policies]\nfile = "block.csv"\nproduct = "endowment"\n'
LIFE = '[mortality]\ntable = "soa:517"\n[[policy]]\nproduct = "endowment"\nage = 30\nterm = 60\n'
QUANTILES = "[report]\nquantiles = [0.5, 0.995]\n"
RATES = f"""
import numpy as np
rates = np.random.default_rng(1).normal(0.04, 0.01, ({COUNT + 1}, {YEARS})).round(6)
"""
# In a process of its own, as a child inherits its parent's peak memory.
FILES = f"""{RATES}
import pandas as pd
wide = pd.DataFrame(rates, columns=range(1, {YEARS + 1})).rename_axis("scenario")
wide.to_csv("too_many.csv")
wide = wide[:-1]
wide.to_csv("rows.csv")
wide.rename(columns=str).reset_index().to_parquet("rows.parquet")
wide.T.rename_axis("year").add_prefix("s").to_csv("columns.csv")
wide.rename_axis(columns="year").stack().rename("rate").to_csv("long.csv")
k = np.arange(10_000)
block = dict(age=20 + k % 30, term=20 + k % 41, benefit=1_000 * (1 + k % 97))
pd.DataFrame(block).to_csv("block.csv", index=False)
"""
PEER = """
import numpy as np, pandas as pd
rates = pd.read_csv("rows.csv", index_col=0).to_numpy()
print(np.quantile(100 * np.cumprod(1 / (1 + rates), axis=1).sum(axis=1), [0.5, 0.995]))
"""
IN_PYTHON = f"""{RATES}
import annuitas
annuitas.value(dict(
    interest=dict(model="scenarios", rates=rates[:-1]),
    cashflows=dict(amounts=[100] * {YEARS}),
    report=dict(quantiles=[0.5, 0.995]),
))
"""


def measured(line: list[str], folder: str, status: int = 0) -> tuple[float, float]:
    """Seconds and megabytes."""
    quiet = subprocess.DEVNULL
    child = subprocess.Popen(line, cwd=folder, stdout=quiet, stderr=quiet)
    _, ended, usage = os.wait4(child.pid, 0)
    assert os.waitstatus_to_exitcode(ended) == status, line
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def valued(file: str, rest: str, folder: str, status: int = 0) -> tuple[float, float]:
    study = f'[interest]\nmodel = "scenarios"\nfile = "{file}"\n{rest}'
    Path(folder, "study.toml").write_text(study)
    return measured([COMMAND, "value", "study.toml"], folder, status)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        measured([sys.executable, "-c", FILES], folder)
        peer, _ = measured([sys.executable, "-c", PEER], folder)
        print(f"the peer takes {peer:.2f} s")
        found = {"fixed flows, an array": (measured([sys.executable, "-c", IN_PYTHON], folder), 2)}
        for file in ("rows.csv", "rows.parquet", "columns.csv", "long.csv"):
            found[f"fixed flows, {file}"] = valued(file, FLOWS + QUANTILES, folder), 4
        found["one life, exact quantiles"] = valued("rows.csv", LIFE + QUANTILES, folder), 10
        found["10,000 policies, moments"] = valued("rows.csv", BLOCK, folder), 5
        found["10,000 policies, quantiles"] = valued("rows.csv", BLOCK + QUANTILES, folder), 10
        found["100,001 scenarios, refused"] = valued("too_many.csv", FLOWS, folder, 2), 2
    for name, ((taken, memory), most) in found.items():
        report(f"{name}: time over the peer's", taken / peer, most, "x")
        report(f"{name}: memory", memory, 700, "MB")
