"""A million policies under Hull-White and under CIR, against the same block under AR(1); and the
bias of CIR's simulated integral, against the inverse of its Laplace transform."""

import mpmath as mp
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
# The term, mean, speed, sigma and initial rate. Feller's condition fails in the last three.
CIR_CASES = [
    (10, 0.08, 0.3, 0.15, 0.05),
    (1, 0.04, 0.2, 0.1, 0),
    (30, 0.04, 2, 0.2, 0.1),
    (10, 0.1, 0.5, 0.5, 0.05),
    (5, 0.02, 0.1, 0.2, 0.01),
    (5, 0.02, 0.1, 0.5, 0.01),
]
LEVELS = [0.005, 0.05, 0.5, 0.95, 0.995]


def timed(interest):
    return seconds(lambda: annuitas.value({"interest": interest, **BLOCK}), 5)


def chance_above(level, term, mean, speed, sigma, initial_rate):
    """P(v(term) > level), from the price of a bond under s times the rate."""

    def transform(s):
        root = mp.sqrt(speed**2 + 2 * s * sigma**2)
        decay = mp.exp(-root * term)
        below = root + speed + (root - speed) * decay
        a = 2 * speed * mean / sigma**2 * (mp.log(2 * root / below) + (speed - root) * term / 2)
        return mp.exp(a - 2 * s * (1 - decay) / below * initial_rate) / s

    return float(mp.invertlaplace(transform, -mp.log(level), method="dehoog", degree=40))


def simulation_gaps(paths=2**20):
    """Of simulated quantiles from exact ones, each over its stated error."""
    for term, *values in CIR_CASES:
        rate = dict(zip(("mean", "speed", "sigma", "initial_rate"), values, strict=True))
        found = annuitas.value(
            {
                "interest": {"model": "cir", **rate},
                "cashflows": {"amounts": [1], "times": [term]},
                "report": {"quantiles": LEVELS},
                "simulation": {"paths": paths},
            }
        )
        for p in LEVELS:
            figure, step = found.figures[f"quantiles.{p}"], 1e-4 * found.sd
            at, beside = (chance_above(figure.value - x, term, **rate) for x in (0, step))
            gap = abs(at - (1 - p)) / (beside - at) * step
            yield gap / figure.error


if __name__ == "__main__":
    for model in MODELS:
        report(
            f"a million policies, {model['model']} over AR(1)", timed(model) / timed(AR), 1.5, "x"
        )
    report(
        "CIR's simulated quantiles: the largest gap over the error", max(simulation_gaps()), 3, "x"
    )
