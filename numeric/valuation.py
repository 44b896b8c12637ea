"""Value a study."""

from __future__ import annotations

import numpy as np

from ..inputs.study import Study
from . import moments
from .figures import Figure, Valuation
from .models import model_for


def value_study(study: Study) -> Valuation:
    amounts = np.array([0.0, *study.cashflows.amounts])
    with np.errstate(all="ignore"):
        law = model_for(study.interest).discount(len(amounts) - 1)
        variance = law.covariance_of(amounts, amounts)
        figures = moments.summary(
            law.expected(amounts), variance, lambda order: law.cumulant(amounts, order), law.method
        )
    figures["variance.interest"] = moments.variance_figure(variance, law.method)
    figures["variance.mortality"] = Figure(0.0, "the cash flows are fixed", 0.0)
    return Valuation(figures)
