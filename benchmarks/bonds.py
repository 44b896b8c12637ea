"""A million bond prices from generated NumPy code, beside QuantLib called from Python.

Each price has its own maturity and short rate. QuantLib's model is built once, outside the clock.
"""

import time

import numpy as np
import QuantLib as ql  # noqa: N813
from timing import report

import annuitas

SIZE, PEER_SIZE = 1_000_000, 100_000
MEAN, NOW = 0.05, 2.0
rng = np.random.default_rng(0)
TERMS, RATES = rng.uniform(0.1, 30, SIZE), rng.uniform(0.001, 0.1, SIZE)
ENDS = NOW + TERMS


def seconds(job, repeats):
    """The least processor time, which other work on the machine disturbs less."""
    found = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        found.append(time.process_time() - start)
    return min(found)


def flat_curve():
    return ql.YieldTermStructureHandle(
        ql.FlatForward(0, ql.NullCalendar(), MEAN, ql.Actual365Fixed())
    )


def from_today(a, sigma):
    return {"a": a, "sigma": sigma, "b": MEAN, "r0": RATES, "t": TERMS}


def from_later(a, sigma):
    return {"a": a, "sigma": sigma, "f": MEAN, "r_t": RATES, "t": NOW, "T": ENDS}


MODELS = [
    ("vasicek", "E[v(t)]", 0.01, from_today, lambda a, s: ql.Vasicek(MEAN, a, MEAN, s)),
    ("cir", "E[v(t)]", 0.03, from_today, lambda a, s: ql.CoxIngersollRoss(MEAN, MEAN, a, s)),
    (
        "hull-white",
        "E[v(T)/v(t) | r(t)]",
        0.01,
        from_later,
        lambda a, s: ql.HullWhite(flat_curve(), a, s),
    ),
]


def measure(code, given, peer):
    pairs = list(zip(ENDS[:PEER_SIZE].tolist(), RATES[:PEER_SIZE].tolist(), strict=True))
    price = peer.discountBond

    def theirs():
        return [price(NOW, end, rate) for end, rate in pairs]

    np.testing.assert_allclose(code(**given)[:PEER_SIZE], theirs(), rtol=1e-9)
    # By turns, so that both meet the same load.
    turns = [(seconds(lambda: code(**given), 3), seconds(theirs, 1)) for _ in range(7)]
    return np.min(turns, axis=0) / (SIZE, PEER_SIZE)


for model, quantity, sigma, arguments, peer in MODELS:
    code = annuitas.generate(quantity, model)
    for speed in (0.01, 0.1, 0.5, 2):
        ours, theirs = measure(code, arguments(speed, sigma), peer(speed, sigma))
        name = f"{model}, speed {speed}: {ours * 1e9:.1f} ns, over QuantLib's {theirs * 1e9:.0f}"
        report(name, ours / theirs, 1 / 50, "x")
    varied = arguments(rng.uniform(0.01, 2, SIZE), rng.uniform(sigma / 2, 2 * sigma, SIZE))
    ours = seconds(lambda code=code, varied=varied: code(**varied), 15) / SIZE
    print(f"{model}, each price with its own speed and sigma: {ours * 1e9:.1f} ns a price")
