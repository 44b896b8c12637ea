"""The absolute-value ARCH model of Lai and Frees, over an ARIMA mean."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from .arima import Linear, has_entries
from .declaration import Parameter

DELTA0 = Parameter(
    "a shock's variance after a shock of 0",
    (0, 100),
    is_low_allowed=False,
    usual=(0, 0.16),
    unit="variance",
    symbol="delta0",
    certified=(1e-10, 1),
    tested=(0.0004, 0.01),
    landmarks=(0.000625,),
)
DELTA1 = Parameter(
    "what each unit in the size of a shock adds to the variance of the next",
    (0, 100),
    usual=(0, 1),
    symbol="delta1",
    certified=(0, 1),
    tested=(0.001, 0.03),
)
_Method = Literal["quadrature", "series", "simulation"]


@dataclass(frozen=True, kw_only=True)
class Arch(Linear):
    model = "arch"
    forms = ("ARCH", "AR(p)-ARCH")
    summary = "ARIMA with shocks whose variance is delta0 + delta1 |the shock before|"
    abilities = frozenset({"psi-weights", "fit"})
    instead = "derive arch-expansion for its series, or value a study for the exact number"
    symbolic = "symbolic.models.arch:Arch.of"
    symbolic_reference = "verify.references.arch:ArchRoute"
    numeric = "numeric.models.arch:ArchModel.of"
    numeric_reference = "verify.references.arch_chain:arch"
    estimator = "numeric.fitting.estimation:arch"
    shock_parameters = ("delta0", "delta1")
    variance_lags = 1

    delta0: Annotated[float, DELTA0]
    delta1: Annotated[float, DELTA1]
    method: Annotated[_Method, Parameter("how the reserves are computed")] = "quadrature"
    order: Annotated[int, Parameter("the order of the series", (0, 6))] = 2

    @classmethod
    def orders_in(cls, text: str) -> dict[str, int] | None:
        found = re.fullmatch(r"(.*?)-?ARCH", text, re.IGNORECASE)
        return super().orders_in(found[1] or "iid") if found else None

    @classmethod
    def written(cls, orders: Mapping[str, int]) -> str:
        return f"{super().written(orders)}-ARCH".removeprefix("iid-")

    @classmethod
    def prepared(cls, table: dict[str, Any]) -> dict[str, Any]:
        if not has_entries(table, "past_shocks"):
            raise ValueError("eps0 is missing: give it as the last of past_shocks")
        if "order" in table and table.get("method") != "series":
            raise ValueError('order applies only to method = "series"')
        return super().prepared(table)
