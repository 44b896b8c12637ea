"""Redraw Figures 1, 4 and 5 of Frees (1990): python examples/frees_figures.py OUT.png"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import annuitas


def valued(interest, **tables):
    return annuitas.value({"interest": {"model": "arima", **interest}, **tables})


def lives(interest, **policies):
    policies = {"product": "whole life", **policies}
    return valued(interest, mortality={"table": "soa:517"}, policies=policies)


def draw(path):
    figure, (one, four, five) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    levels = np.linspace(0, 1, 400)
    one.plot(levels, lives({"mean": 0.045, "sigma": 0.07}, age=[30]).distribution.cdf(levels))
    one.set(title="1. Whole life insurance at 30", xlabel="present value", ylabel="probability")

    moving = {"mean": 0.04731, "sigma": 0.07346, "theta": [-0.1465]}
    block = lives(moving, age=[30, 30, 40], duration=[5, 10, 5], premium="net")
    sizes = np.arange(1, 101)
    variance = block["variance.interest"] + block["variance.mortality"] / sizes
    four.plot(sizes, block.mean / np.sqrt(variance))
    four.axhline(block.mean / block["variance.interest"] ** 0.5, color="grey", ls="--")
    four.set(title="4. Example 4.1, and its limit", xlabel="N", ylabel="mean over deviation")

    levels = np.linspace(400, 1900, 600)
    for sigma in (0.1, 0.05, 0.01):
        bond = valued({"mean": 0.05, "sigma": sigma}, cashflows={"amounts": [50] * 9 + [1000]})
        five.plot(levels, bond.distribution.pdf(levels), label=f"sigma = {sigma}")
    five.set(title="5. A ten-year bond", xlabel="present value", ylabel="density")
    five.legend()
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    draw(sys.argv[1])
