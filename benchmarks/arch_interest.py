"""ARCH interest: the exact table, the order-6 derivation, and simulation beside `arch`."""

import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from arch import arch_model
from timing import command, report, seconds

import annuitas
from annuitas.inputs.study.interest import read_interest
from annuitas.inputs.study.sections import Simulation
from annuitas.numeric.models.arch_simulation import simulated_mean
from annuitas.numeric.models.choice import model_for
from annuitas.numeric.simulation.engine import Simulator

STUDY = tomllib.loads((Path(__file__).parents[1] / "examples" / "arch.toml").read_text())
STUDY["policies"] = {
    "product": "whole life",
    "age": [30, 30, 40],
    "duration": [5, 10, 5],
    "premium": "net",
    "count": 10,
}
STUDY["report"] = {
    "moments": 1,
    "given_shock": [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99],
}
PATHS, STEPS = 131_072, 75


def table_1():
    for delta1 in (0, 0.001, 0.003, 0.005, 0.01, 0.02, 0.03, 0.04, 0.06, 0.08):
        found = annuitas.value(STUDY | {"interest": STUDY["interest"] | {"delta1": delta1}})
        assert max(figure.error for figure in found.figures.values()) < 1e-10


if __name__ == "__main__":
    report("the 110 cells of Table 1, each to 1e-10", seconds(table_1), 1)
    model = model_for(read_interest(STUDY["interest"]))
    short, long = (seconds(lambda n=n: model.discount(n).mean) for n in (100, 1_000))
    report("1,000 maturities over 100", long / short, 12, "x")
    report(
        "derive arch-expansion --order 6",
        command("derive", "arch-expansion", "--order", "6", "--model", "AR(2)-ARCH"),
        20,
    )
    history = np.random.default_rng(0).normal(0.08, 0.025, 200)
    fitted = arch_model(history, mean="AR", lags=2, vol="ARCH", rescale=False).fix(
        [0.056, 0.6, -0.3, 0.000625, 0.1]
    )
    peer = seconds(lambda: fitted.forecast(horizon=STEPS, method="simulation", simulations=PATHS))
    for antithetic in (True, False):
        settings = Simulation(paths=PATHS, variance_reduction=antithetic)
        one_core = Simulator(settings, ThreadPoolExecutor(1))
        ours = seconds(lambda s=one_core: simulated_mean(model, np.ones(STEPS + 1), s))
        each = (
            f"{1e9 * ours / PATHS / STEPS:.0f} ns over arch's {1e9 * peer / PATHS / STEPS:.0f} ns"
        )
        report(
            f"a simulated step, {'antithetic' if antithetic else 'plain'}: {each}",
            ours / peer,
            0.25,
            "x",
        )
