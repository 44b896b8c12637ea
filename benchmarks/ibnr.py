"""The CIR present value: its distribution function beside mpmath, a long run-off, the
polynomials."""

import tempfile
from pathlib import Path

import mpmath as mp
import numpy as np
from timing import command, report, seconds

import annuitas

INTEREST = {
    "model": "cir-discount",
    "gamma": 1,
    "sigma2": 1,
    "delta": 0.01,
    "horizon": 6,
    "kernel": "paper",
}
STUDY = {"interest": INTEREST, "cashflows": {"amounts": [12548, 6253, 4072, 2545, 1477, 583]}}
LONG = f"""
interest = {{ model = "cir-discount", gamma = 0.5, sigma2 = 0.001, delta = 0.002, horizon = 600 }}
cashflows = {{ amounts = {[round(1000 * 0.995**k, 2) for k in range(600)]} }}
report = {{ quantiles = [0.995] }}
"""
LEVELS = np.linspace(3_000, 120_000, 1_000)


def peer(terms, digits):
    """Talbot's method on the factored transform, which is its best case."""
    factors = list(zip(terms.scale.tolist(), terms.noncentrality.tolist(), strict=True))

    def transform(p):
        return (
            mp.exp(
                -sum(terms.shape * mp.log(1 + s * p) + n * s * p / (1 + s * p) for s, n in factors)
            )
            / p
        )

    with mp.workdps(digits):
        return np.array(
            [float(mp.invertlaplace(transform, y, method="talbot")) for y in LEVELS[::50]]
        )


if __name__ == "__main__":
    law = annuitas.value(STUDY).distribution
    ours = seconds(lambda: type(law)(law.terms, 0).cdf(LEVELS), 9) / len(LEVELS)
    digits = next(
        d for d in range(6, 30) if np.abs(peer(law.terms, d) - law.cdf(LEVELS[::50])).max() < 1e-13
    )
    theirs = seconds(lambda: peer(law.terms, digits)) / len(LEVELS[::50])
    each = f"{1e6 * ours:.1f} us over mpmath's {1e3 * theirs:.1f} ms"
    report(f"a point of the distribution function, to 1e-13: {each}", ours / theirs, 0.001, "x")
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "long.toml").write_text(LONG)
        report(
            "value: 600 periods with a 99.5% quantile",
            command("value", str(Path(folder) / "long.toml")),
            1,
        )
    report(
        "derive laplace-polynomials --periods 8 --json",
        command("derive", "laplace-polynomials", "--periods", "8", "--json"),
        5,
    )
