"""Quantities under models that are written as equations, as whole commands with their checks."""

from timing import command, report

NORMAL = "y(t) ~ Normal(mean = 0.04, variance = 0.016)"
THREE = "i(t) ~ Discrete(0.03: 1/3, 0.06: 1/3, 0.09: 1/3)"
FUND = "moments; F(t) = (1 + i(t))*(F(t-1) + k*(AL - F(t-1)) + NC - B); F(0) = F0"
AR = "mu=0.06 phi1=0.9 sigma=0.01"
CASES = [
    ("Var[accumulation_due(5)]", NORMAL, "", 3),
    ("SD[accumulation_due(15)]", THREE, "", 3),
    ("P[1/v(5) > 1.4]", THREE, "", 3),
    ("Var[sum(k*v(k-1)/v(n), k, 1, n)]", "moments", "j=0.06 s=0.02 n=10", 3),
    ("P[1/v(15) < 0.95*E[1/v(15)]]", "lognormal", "j=0.08 s=0.02", 3),
    ("Kurt[accumulation_due(n)]", "i(t) ~ Moments(j, s, g, c)", "", 3),
    ("limit(Var[F(t)], t, oo)", FUND, "", 3),
    ("SD[1/v(12)]", "regimes", "", 3),
    ("Var[annuity(30)]", "AR(1)", AR, 3),
    ("Var[annuity(100)]", "AR(1)", AR, 2),
]

if __name__ == "__main__":
    for what, model, at, most in CASES:
        values = ("--at", *at.split()) if at else ()
        report(
            f"{what} under {model:.34}", command("derive", what, "--model", model, *values), most
        )
