"""The product's array root finder beside ``scipy.optimize.elementwise.find_root``.

Each study is valued with either solver in turn. The product keeps its own while it is quicker.
"""

import subprocess
import sys

import numpy as np
from ibnr import STUDY as RUN_OFF
from scipy.optimize import elementwise
from timing import report, seconds

import annuitas
from annuitas.numeric.core.roots import bracketed_roots
from annuitas.numeric.distributions import comonotonic, gamma_sum, reversal, shock_function

QUANTILES = {"moments": 1, "quantiles": [0.05, 0.5, 0.995]}
STUDIES = {
    "inversion": RUN_OFF | {"report": QUANTILES},
    "recursion": {
        "interest": {"model": "arima", "mean": 0.05, "sigma": 0.1},
        "cashflows": {"amounts": [1] * 50},
        "report": QUANTILES,
    },
    "next year, two shocks": {
        "interest": {"model": "arima", "mean": 0.05, "ar": [0.6, -0.3], "sigma": 0.03},
        "cashflows": {"amounts": [1] * 30},
        "report": {"moments": 1, "next_year": True},
    },
}


def by_scipy(function, low, high, tolerance, at_ends=None):
    """SciPy drops the brackets that have settled, so the rest are put back in their places."""
    points = np.array(low, float)

    def on_unsettled(x, index):
        points[index] = x
        return function(points)[index]

    found = elementwise.find_root(
        on_unsettled, (low, high), args=(np.arange(len(low)),), tolerances={"xatol": tolerance}
    )
    assert found.success.all()
    return found.x


def valued(study, solver):
    users = (comonotonic, gamma_sum, reversal, shock_function)
    for module in users:
        module.bracketed_roots = solver
    return seconds(lambda: annuitas.value(study), 5)


def importing(module):
    return seconds(
        lambda: subprocess.run([sys.executable, "-c", f"import {module}"], check=True), 5
    )


if __name__ == "__main__":
    for name, study in STUDIES.items():
        ours, theirs = valued(study, bracketed_roots), valued(study, by_scipy)
        report(
            f"{name}: {1e3 * ours:.0f} ms over SciPy's {1e3 * theirs:.0f} ms", ours / theirs, 1, "x"
        )
    special, optimize = importing("scipy.special"), importing("scipy.optimize.elementwise")
    print(f"importing scipy.optimize adds {optimize - special:.2f} s to scipy.special's")
    print(f"and {optimize - importing('numpy'):.2f} s to a valuation that needs no SciPy")
