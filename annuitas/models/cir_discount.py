"""A discount factor of Cox-Ingersoll-Ross type, after Goovaerts and De Schepper."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal

from .declaration import Interest, Parameter, force

START = Parameter(
    "the discount factor at time 0",
    (0, 100),
    usual=(0, 2),
    unit="share",
    symbol="u2",
    certified=(0, 100),
    tested=(0.5, 1.5),
    landmarks=(1,),
)
GAMMA = Parameter(
    "the strength of the pull towards the long-run level",
    (0, 1e12),
    symbol="gamma",
    certified=(0, 100),
    tested=(0.2, 1.2),
    landmarks=(1,),
)
SIGMA2 = Parameter(
    "the variance of the driving Brownian motion",
    (1e-12, 100),
    usual=(0, 1),
    symbol="sigma2",
    certified=(1e-12, 100),
    tested=(0.4, 1.2),
    landmarks=(1,),
)
SHAPE = Parameter(
    "the order of the Bessel function in the kernel",
    (-1, 1e12),
    is_low_allowed=False,
    symbol="a",
    certified=(-0.999, 100),
    tested=(0.1, 1.5),
)
_DELTA = force(
    "in place of a: the force whose discount at the horizon is the level", allowed=(-1, 1)
)
_KERNEL = Parameter("the process's own transition kernel, or the paper's")


@dataclass(frozen=True, kw_only=True)
class CirDiscount(Interest):
    model = "cir-discount"
    forms = ("cir-discount",)
    summary = "the discount factor itself is a square-root diffusion"
    instead = "derive cir-moments, or value a study"
    symbolic = "symbolic.models.cir:Cir.of"
    symbolic_reference = "verify.references.cir:CirRoute"
    numeric = "numeric.models.cir:CirModel"
    numeric_reference = "verify.references.cir_chain:CirDiscounting"

    u2: Annotated[float, START] = 1
    gamma: Annotated[float, GAMMA]
    sigma2: Annotated[float, SIGMA2]
    a: Annotated[float | None, SHAPE] = None
    delta: Annotated[float | None, _DELTA] = None
    kernel: Annotated[Literal["exact", "paper"], _KERNEL] = "exact"
    horizon: Annotated[int | None, Parameter("the last period", (1, 10_000))] = None

    def check(self) -> None:
        if (self.a is None) == (self.delta is None):
            raise ValueError("give either delta or a")
        if self.horizon is None and (self.a is None or self.kernel == "paper"):
            raise ValueError('horizon is needed with delta, and with kernel = "paper"')
        if self.a is None and not (
            self.gamma > 0 and abs((self.delta or 0) * (self.horizon or 0)) < 200
        ):
            raise ValueError("this gamma and delta make a = -1, or no number; give a instead")
        if 2 * self.gamma * self.sigma2 > 200**2:
            raise ValueError("sqrt(2 gamma sigma2) may be at most 200")
