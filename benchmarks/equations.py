"""Quantities under models that are written as equations, as whole commands with their checks."""

import os
import subprocess
import sys

from timing import COMMAND, command, report

NORMAL = "y(t) ~ Normal(mean = 0.04, variance = 0.016)"
CHANGING = "y(t) ~ Normal(mean = if(t <= 3, 0.04, 0.03), variance = if(t <= 3, 0.02, 0.03))"
UNEQUAL = "i(t) ~ Discrete(0.04: 0.4, 0.06: 0.2, 0.08: 0.4)"
THREE = "i(t) ~ Discrete(0.03: 1/3, 0.06: 1/3, 0.09: 1/3)"
ONE_RATE = "1 + i ~ LogNormal(mean = 1.05, variance = 0.007)"
FUND = "moments; F(t) = (1 + i(t))*(F(t-1) + k*(AL - F(t-1)) + NC - B); F(0) = F0"
WRITTEN = "eps(t) ~ Normal(0, sigma); y(t) = mu + phi1*(y(t-1) - mu) + eps(t)"
HARDY = "mu1=0.0123 sigma1=0.0347 mu2=-0.0157 sigma2=0.0778 p12=0.0371 p21=0.2101"
AR = "mu=0.06 sigma=0.01 phi1=0.9"
CASES = [
    ("Var[accumulation_due(5)]", NORMAL, "", 3),
    ("Var[1/v(5)]", CHANGING, "", 3),
    ("SD[1000/v(10)]", UNEQUAL, "", 3),
    ("SD[accumulation_due(15)]", THREE, "", 3),
    ("P[1/v(5) > 1.4]", THREE, "", 3),
    ("Var[1/v(n)]", "moments", "", 3),
    ("Var[sum(k*v(k-1)/v(n), k, 1, n)]", "moments", "j=0.06 s=0.02 n=10", 3),
    ("P[1/v(15) < 0.95*E[1/v(15)]]", "lognormal", "j=0.08 s=0.02", 3),
    ("P[14000/v(4) > 20000]", ONE_RATE, "", 3),
    ("Kurt[accumulation_due(n)]", "i(t) ~ Moments(j, s, g, c)", "", 3),
    ("Var[F(t)]", FUND, "", 3),
    ("limit(Var[F(t)], t, oo)", FUND, "", 3),
    ("SD[1/v(12)]", "regimes", HARDY, 3),
    ("Var[annuity(30)]", "AR(1)", AR, 3),
    ("Var[annuity(n)]", "AR(1)", f"{AR} n=100", 2),
    ("Var[sum(v(k), k, 1, 100)]", "AR(1)", AR, 2),
    ("Var[annuity(100)]", WRITTEN, AR, 2),
    *(
        ("Var[annuity(n)]", "AR(1)", f"mu=0.06 sigma=0.01 phi1={phi} n=1000", 5)
        for phi in (0.5, 0.9, 0.99)
    ),
    ("Var[annuity(n)]", "AR(2)", f"{AR} phi2=-0.2 n=1000", 5),
    ("Var[annuity(n)]", "ARMA(1,1)", f"{AR} theta1=0.3 n=1000", 5),
    ("Var[annuity(n)]", "wilkie-inflation", "QA=0.58 QMU=0.047 QSD=0.0425 I0=0.03 n=1000", 5),
    ("Skew[annuity(n)]", "AR(1)", f"{AR} n=100", 5),
]


def megabytes(*arguments: str) -> float:
    """The most memory that a whole command holds."""
    child = subprocess.Popen([COMMAND, *arguments], stdout=subprocess.DEVNULL)
    return os.wait4(child.pid, 0)[2].ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


if __name__ == "__main__":
    for what, model, at, most in CASES:
        request = ("derive", what, "--model", model, *(("--at", *at.split()) if at else ()))
        shown = " ".join(value for value in at.split() if value.startswith(("phi1", "n=")))
        report(name := f"{what} under {model:.24} {shown}", command(*request), most)
        if most == 2 and hasattr(os, "wait4"):
            report(name, megabytes(*request), 200, "MB")
