"""The recursion beside plain simulation, and the engine's time and memory."""

import os
import subprocess
import tempfile
import time
import tomllib
from pathlib import Path

from timing import COMMAND, report, seconds

import annuitas

ANNUITY = {
    "interest": {"model": "arima", "mean": 0.05, "sigma": 0.1},
    "cashflows": {"amounts": [1] * 50},
    "report": {"moments": 1, "quantiles": [0.05, 0.5, 0.995]},
}
LONG = f"""
interest = {{ model = "arima", mean = 0.05, ar = [0.5], sigma = 0.03 }}
cashflows = {{ amounts = {[1] * 100} }}
report = {{ moments = 2, quantiles = [0.995] }}
simulation.paths = PATHS
"""


def whole_command(paths):
    """Seconds and peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder) / "long.toml"
        study.write_text(LONG.replace("PATHS", str(paths)))
        start = time.perf_counter()
        child = subprocess.Popen([COMMAND, "value", study], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        assert status == 0
        return time.perf_counter() - start, usage.ru_maxrss / 1024


if __name__ == "__main__":
    taken, memory = min(whole_command(1_000_000) for _ in range(3))
    million = tomllib.loads(LONG.replace("PATHS", "1000000"))
    name = f"1,000,000 paths of 100 years (the whole command: {taken:.1f} s)"
    report(name, seconds(lambda: annuitas.value(million)), 3)
    report("its memory", memory, 500, "MB")
    report("memory for ten times the paths", whole_command(10_000_000)[1] / memory, 1.1, "x")
    plain = ANNUITY | {"simulation": {"variance_reduction": False, "paths": 1_000_000}}
    plain["report"] = ANNUITY["report"] | {"method": "simulation"}
    exact, sampled = (annuitas.value(s).figure("quantiles.0.995") for s in (ANNUITY, plain))
    needed = seconds(lambda: annuitas.value(plain)) * (sampled.error / exact.error) ** 2
    report(
        f"3 quantiles of a 50-year annuity (simulation: {needed / 86_400:,.0f} days)",
        seconds(lambda: annuitas.value(ANNUITY)),
        0.5,
    )
