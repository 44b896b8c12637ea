"""What ``show`` returns for a yield curve."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..inputs.readers.curve_file import read_curve
from ..inputs.study.interest import read_interest
from ..inputs.study.plausibility import interest_doubts
from ..inputs.tables.source import Source
from ..models.curve import Curve
from ..numeric.models.curve import YieldCurve

# As far as EIOPA publishes.
_EXTRAPOLATED_YEARS = 150


def shown_curve(source: Source, given: Mapping[str, Any], horizon: int | None) -> dict[str, Any]:
    """Spot and forward rates and discount factors, at the file's maturities and any later years."""
    keys, notes = read_curve(source, Curve.prepared(dict(given)))
    table = read_interest({"model": Curve.model, **keys}, source.reader.name)
    assert isinstance(table, Curve)
    curve = YieldCurve.of(table)
    last = horizon or (_EXTRAPOLATED_YEARS if curve.tail else 0)
    later = range(math.floor(curve.end) + 1, last + 1)
    times = np.union1d([0, *keys["maturities"]], later)
    logs = curve.log_discount(times)
    columns = {
        "spot": np.expm1(-logs[1:] / times[1:]),
        "forward": np.expm1(-np.diff(logs) / np.diff(times)),
        "discount": np.exp(logs[1:]),
    }
    found = {
        name: {f"{t:.6g}": float(f"{x:.14g}") + 0 for t, x in zip(times[1:], values, strict=True)}
        for name, values in columns.items()
    }
    if table.par:
        found["par"] = {f"{t:.6g}": float(f"{x:.14g}") for t, x in table.points}
    said = [
        *notes,
        "Spot and forward rates are shown as effective yearly rates, and each forward rate runs "
        "from the maturity before.",
        table.extrapolation_note(times[-1]),
        *interest_doubts(table, source.reader.name),
    ]
    return {
        "quote": table.quote,
        "compounding": keys.get("compounding"),
        **found,
        "interest": {"model": Curve.model, **keys},
        "notes": list(filter(None, said)),
    }
