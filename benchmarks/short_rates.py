"""A million policies under Hull-White and under CIR, against the same block under AR(1)."""

import numpy as np
from timing import report, seconds

import annuitas

RNG, SIZE = np.random.default_rng(0), 1_000_000
BENEFITS = RNG.uniform(1e4, 1e6, SIZE).round()
BLOCK = {
    "mortality": {"table": "soa:517"},
    "policies": {
        "product": "whole life",
        "age": RNG.integers(20, 70, SIZE),
        "duration": RNG.integers(0, 10, SIZE),
        "benefit": BENEFITS,
        "premium": (BENEFITS * RNG.uniform(0.005, 0.03, SIZE)).round(2),
    },
}
AR = {"model": "arima", "mean": 0.04, "ar": [0.8], "sigma": 0.01}
CURVE = {"maturities": [1, 5, 10, 30], "spot": [0.02, 0.025, 0.03, 0.032]}
MODELS = [
    {"model": "hull-white", "speed": 0.1, "sigma": 0.01, "curve": CURVE},
    {"model": "cir", "mean": 0.04, "speed": 0.2, "sigma": 0.05, "initial_rate": 0.03},
]


def timed(interest):
    return seconds(lambda: annuitas.value({"interest": interest, **BLOCK}), 5)


if __name__ == "__main__":
    for model in MODELS:
        report(
            f"a million policies, {model['model']} over AR(1)", timed(model) / timed(AR), 1.5, "x"
        )
