"""Derive, generate and check actuarial formulas under stochastic interest."""

from .api import catalogue, check, derive, fit, generate, show, value
from .errors import CheckFailed, InputError, NotComputable

__version__ = "0.1.0"
__all__ = [
    "CheckFailed",
    "InputError",
    "NotComputable",
    "catalogue",
    "check",
    "derive",
    "fit",
    "generate",
    "show",
    "value",
]
