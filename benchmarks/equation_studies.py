"""Studies under equations, against the same models by name, on 100,000 policies over 110 years."""

import numpy as np
from timing import report, seconds

import annuitas

RNG = np.random.default_rng(0)
BLOCK = {
    "mortality": {"table": "soa:517"},
    "policies": {
        "product": "whole life",
        "age": RNG.integers(0, 70, 100_000),
        "benefit": RNG.integers(1, 1_000, 100_000) * 100.0,
        "premium": "net",
    },
}
AR = {"model": "arima", "mean": 0.06, "ar": [0.9], "sigma": 0.01}
REGIMES = {"mean": [0.06, 0.02], "sigma": [0.03, 0.07], "transition": [[0.96, 0.04], [0.2, 0.8]]}
SWITCHING = {"mu": REGIMES["mean"], "sigma": REGIMES["sigma"], "p12": 0.04, "p21": 0.2}
LAPLACE = "u(t) ~ Laplace(0, 0.01); y(t) = 0.06 + 0.9*(y(t-1) - 0.06) + u(t)"
# The equations, their parameters, the named model to compare with, and the target for the ratio.
CASES = [
    ("AR(1)", {"mu": 0.06, "phi1": 0.9, "sigma": 0.01}, AR, 3),
    ("regimes", SWITCHING, {"model": "regimes", **REGIMES}, 3),
    ("i(t) ~ Uniform(0.02, 0.05 + t/1000)", {}, AR, 3),
    (f"{LAPLACE}; y(0) = 0.03", {}, AR, 5),
    (LAPLACE, {}, AR, 5),
]


def timed(interest):
    return seconds(lambda: annuitas.value({"interest": interest, **BLOCK}), 2)


if __name__ == "__main__":
    for text, parameters, named, most in CASES:
        ratio = timed({"equations": text, "parameters": parameters}) / timed(named)
        report(f"{text[-56:]} over {named['model']}", ratio, most, "x")
