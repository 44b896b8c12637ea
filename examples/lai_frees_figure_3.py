"""Redraw Figure 3 of Lai and Frees: ``python examples/lai_frees_figure_3.py FILE.png``.

It needs the plot extra. The printed points are those of the paper's Table 1.
"""

import sys
import tomllib
from pathlib import Path
from statistics import NormalDist

import numpy as np
from matplotlib.figure import Figure

import annuitas
from annuitas.verify.claims.file_format import bundled, read_paper

HERE = Path(__file__).parent
LEVELS = {0.01: "tab:red", 0.5: "tab:blue", 0.99: "tab:green"}


def next_reserves(delta1, **method):
    study = tomllib.loads((HERE / "arch.toml").read_text())
    study["interest"] |= {"delta1": delta1, **method}
    study["policies"]["file"] = str(HERE / "block.csv")
    study["report"] = {"moments": 1, "given_shock": list(LEVELS)}
    found = annuitas.value(study)
    return [found[f"next_year.given_shock.{level}"] for level in LEVELS]


def first_discount(delta1, level):
    expected = 0.08 + 0.6 * (0.06 - 0.08) - 0.3 * (0.07 - 0.08)
    return np.exp(-expected - NormalDist().inv_cdf(level) * np.sqrt(0.025**2 + 0.01 * delta1))


def printed_points(level):
    claims = read_paper(bundled()["lai-frees"]).claims
    cells = [c for c in claims if c.id.startswith("table-1/") and c.id.endswith(f"/{level:.0%}")]
    return np.array(
        [(c.change["interest.delta1"], float(c.printed), c.standard_error) for c in cells]
    ).T


def draw(points=17):
    grid = np.linspace(0, 0.08, points)
    exact = np.array([next_reserves(delta1) for delta1 in grid])
    series = np.array([next_reserves(delta1, method="series") for delta1 in grid])
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    titles = ("Next year's reserve, $V_1$", "Discounted, $e^{-y_1} V_1$")
    for discounted, (axes, title) in enumerate(zip(figure.subplots(1, 2), titles, strict=True)):
        for k, (level, colour) in enumerate(LEVELS.items()):
            scale = first_discount(grid, level) ** discounted
            axes.plot(
                grid,
                exact[:, k] * scale,
                color=colour,
                label=f"exact, {level:.0%} point of $\\varepsilon_1$",
            )
            axes.plot(grid, series[:, k] * scale, "--", color=colour, lw=1)
            delta1, printed, error = printed_points(level)
            scale = first_discount(delta1, level) ** discounted
            axes.errorbar(
                delta1, printed * scale, error * scale, fmt="o", color=colour, ms=3, lw=0.6
            )
        axes.plot([], [], "k--", lw=1, label="Theorem 2")
        axes.plot([], [], "ko", ms=3, label="Table 1, with its standard error")
        axes.set(title=title, xlabel=r"$\delta_1$")
    figure.axes[0].legend(frameon=False)
    return figure


if __name__ == "__main__":
    draw().savefig(sys.argv[1], dpi=100, metadata={"Software": None})
