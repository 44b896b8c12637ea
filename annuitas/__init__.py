"""Derive, generate and check actuarial formulas under stochastic interest."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from .api import catalogue, check, derive, fit, generate, show, value
from .errors import CheckFailed, InputError, NotComputable
from .results import Code, Derived
from .version import __version__ as __version__

__all__ = [
    "Certificate",
    "CheckFailed",
    "Code",
    "Comparison",
    "Convergence",
    "Derived",
    "Discrepancy",
    "Distribution",
    "Explanation",
    "Figure",
    "Finding",
    "Fit",
    "InputError",
    "Model",
    "NotComputable",
    "Parameter",
    "Report",
    "Step",
    "Valuation",
    "Verification",
    "catalogue",
    "check",
    "derive",
    "fit",
    "generate",
    "show",
    "value",
]

if TYPE_CHECKING:
    from .codegen.certify.certificate import Certificate
    from .models.declaration import Parameter
    from .models.model import Model
    from .numeric.core.figures import Figure
    from .numeric.distributions.distribution import Distribution
    from .numeric.fitting.result import Fit
    from .numeric.valuation.convergence import Convergence
    from .numeric.valuation.result import Valuation, Verification
    from .results.report import Report
    from .symbolic.core.derivation import Step
    from .verify.claims.verdicts import Explanation, Finding
    from .verify.papers.discrepancies import Discrepancy
    from .verify.steps.implementation import Comparison
else:
    # These load on first use, as most of their modules import NumPy or SymPy.
    _MODULES = {
        "Certificate": ".codegen.certify.certificate",
        "Comparison": ".verify.steps.implementation",
        "Convergence": ".numeric.valuation.convergence",
        "Discrepancy": ".verify.papers.discrepancies",
        "Distribution": ".numeric.distributions.distribution",
        "Explanation": ".verify.claims.verdicts",
        "Figure": ".numeric.core.figures",
        "Finding": ".verify.claims.verdicts",
        "Fit": ".numeric.fitting.result",
        "Model": ".models.model",
        "Parameter": ".models.declaration",
        "Report": ".results.report",
        "Step": ".symbolic.core.derivation",
        "Valuation": ".numeric.valuation.result",
        "Verification": ".numeric.valuation.result",
    }

    def __getattr__(name: str) -> type:
        if name not in _MODULES:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        return getattr(_import_module(_MODULES[name], __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
