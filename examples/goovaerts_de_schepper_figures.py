"""Redraw Figures 6.1 to 6.5 of Goovaerts and De Schepper, as illustrations.

``python examples/goovaerts_de_schepper_figures.py FILE.png`` needs the plot extra.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import annuitas

PAYMENTS = [12548, 6253, 4072, 2545, 1477, 583]
STANDARD = {"model": "cir-discount", "u2": 1, "gamma": 1, "sigma2": 1, "delta": 0.01, "horizon": 6}
CASES = {
    "6.1: the standard situation": {},
    r"6.2: $\sigma^2 = 0.1$": {"sigma2": 0.1},
    r"6.3: $\gamma = 0.5$": {"gamma": 0.5},
    "6.4: $u^2 = 3$": {"u2": 3},
    r"6.5: $\delta = 0.1$": {"delta": 0.1},
}


def draw():
    figure = Figure(figsize=(10, 5), layout="constrained")
    *panels, spare = figure.subplots(2, 3).flat
    levels = np.linspace(0, 80_000, 401)
    for axes, (title, change) in zip(panels, CASES.items(), strict=True):
        for kernel, style in (("paper", "-"), ("exact", "--")):
            study = {
                "interest": STANDARD | change | {"kernel": kernel},
                "cashflows": {"amounts": PAYMENTS},
            }
            density = annuitas.value(study).distribution.pdf(levels)
            axes.plot(levels / 1_000, 1_000 * density, style, label=f'kernel = "{kernel}"')
        axes.set(
            title=title, xlabel="present value, in thousands", ylabel="density", ylim=(0, 0.065)
        )
    spare.legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    spare.set_axis_off()
    return figure


if __name__ == "__main__":
    draw().savefig(sys.argv[1], dpi=100, metadata={"Software": None})
