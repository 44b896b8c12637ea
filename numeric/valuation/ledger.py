"""A valuation's policies and cash flows, as the columns of tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...inputs.study.policies import Policies
from ..core.arrays import Array

# By its name, what computes a table's columns when they are first wanted.
Tables = Mapping[str, Callable[[], Mapping[str, Any]]]


def policy_columns(policies: Policies, premiums: Any, reserves: Any) -> dict[str, Any]:
    """A row for each of the study's. Without ids, the number of the row stands for one."""
    import pyarrow as pa

    size, ids = policies.columns.size, policies.ids
    amounts = {"count": policies.count, "benefit": policies.benefit}
    amounts |= {"premium": premiums, "reserve": reserves}
    return {
        "id": pa.array(np.arange(1, size + 1) if ids is None else ids)
        .cast(pa.string())
        .to_pandas(),
        **{name: np.broadcast_to(x, size).astype(float) for name, x in amounts.items()},
    }


def flow_columns(times: Array, flows: Array, discount: Array | None) -> dict[str, Any]:
    """A row for each whole year and each other time of payment. ``discount`` has the mean factors,
    unless the flows depend on them."""
    found = {"time": times, "cashflow": flows}
    if discount is not None:
        found |= {"discount": discount, "present_value": np.where(flows == 0, 0, flows * discount)}
    is_due = flows != 0
    rows = np.flatnonzero(is_due | ((times % 1 == 0) & (times <= times[is_due].max(initial=0))))
    return {name: column[rows[np.argsort(times[rows])]] for name, column in found.items()}


def month_columns(flows: Array, values: Array) -> dict[str, Any]:
    """For flows that are summed over the month to each time, and so have no one discount factor."""
    rows = np.arange(np.flatnonzero(flows).max(initial=0) + 1)
    return {"time": rows / 12, "cashflow": flows[rows], "present_value": values[rows]}


def office_columns(series: Mapping[str, Any]) -> dict[str, Any]:
    outgo, income = (np.array(series[f"expected.{x}"], float) for x in ("benefits", "premiums"))
    return flow_columns(np.arange(len(outgo), dtype=float), outgo - income, None)
