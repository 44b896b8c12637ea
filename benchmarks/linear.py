"""Derivations as whole commands, start-up, and a long horizon in floating point."""

from timing import command, report, seconds

from annuitas.numeric.models.arima import ArimaEquation, ArimaModel
from annuitas.symbolic.derivations.catalogue import DERIVATIONS

REQUESTS = [
    *([name] for name in DERIVATIONS if not name.startswith(("arch", "cir", "laplace"))),
    ["psi-weights", "--model", "ARMA(3,2)"],
    ["ma-constants", "--model", "MA(3)", "--noise", "generic", "--order", "3"],
    ["cumulative-moments", "--model", "AR(2)", "--start", "known"],
    ["E[v(s)*v(t)]", "--model", "MA(3)", "--noise", "gamma"],
    ["Var[v(t)]", "--model", "AR(1)"],
    ["Cov[v(s), v(t)]", "--model", "ARMA(1,1)"],
    ["Cov[v(s), v(t)]", "--model", "AR(2)", "--start", "known", "-o", "x.tex"],
    ["Cov[v(s), v(t)]", "--model", "ARMA(3,2)"],
    ["E[(v(1) + 2*v(3))^3]", "--model", "ARIMA(2,1,1)"],
]

if __name__ == "__main__":
    report("--help", command("--help"), 0.3)
    for request in REQUESTS:
        report("derive " + " ".join(request), command("derive", *request), 2)
    for start, past in (("stationary", ((), ())), ("known", ((0.04, 0.05, 0.06), (0.01, 0.0)))):
        model = ArimaModel(ArimaEquation(0.05, (0.5, 0.2, -0.1), (0.3, -0.2), 0, *past), 0.01)
        taken = seconds(lambda model=model: model.discount(1000).mean[-1], 7)
        report(f"E[v(1000)] under ARMA(3,2), {start} start", 1000 * taken, 50, "ms")
