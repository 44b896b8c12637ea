"""Redraw Figures 1 and 2 of Cairns (1995): python examples/cairns_figures.py OUT.png"""

import sys

import matplotlib.pyplot as plt
import numpy as np


def deceptive_path():
    """The first seeded random walk that stays positive for 150 years, and then does its harm."""
    rng = np.random.default_rng(0)
    while True:
        force = 0.06 + np.cumsum(rng.normal(0, 0.005, 400))
        value = np.cumsum(np.exp(-np.cumsum(force)))
        if force[:150].min() > 0 and 3 < value[-1] / value[150] < 6:
            return force, value


def draw(path):
    force, value = deceptive_path()
    figure, (first, second) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    first.plot(np.arange(1, 401), force)
    first.axhline(0, color="grey", lw=0.8)
    first.set(title="1. A random walk", xlabel="year", ylabel="force of interest")
    second.plot(np.arange(1, 401), value)
    second.set(title="2. An annuity on that path", xlabel="term", ylabel="present value")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    draw(sys.argv[1])
