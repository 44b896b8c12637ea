"""Names in generated code, kept clear of those that a language or a runtime has taken."""

from __future__ import annotations

import builtins
import keyword
import re
from collections.abc import Callable
from typing import Any

# Users' programs call generated functions by these rules, so this list must not change.
_RELEASED = """
    Any ArrayLike BLOCK Callable DomainError Floats Fraction Iterable LARGEST NDArray Number
    SERIES_RADIUS SERIES_TERMS Table Wide annotations by_region cosh digits erf evaluated exp
    expm1 exponential finished first_of found in_blocks index listed log log1p mpmath np passed
    plain power real require result rounded scaled select self_test sinh sizes special sqrt
    summed summed_to_infinity tanh up_to values whole wide
"""
_TAKEN = {*_RELEASED.split(), *dir(builtins), *keyword.kwlist}


def public_name(name: str) -> str:
    """The name of a user's function or argument, with an underscore if Python reserves it."""
    is_step = re.fullmatch(r"(part|total|term)_[0-9]+|result_\w*[^_]", name)
    return f"{name}_" if name in _TAKEN or is_step else name


class Names:
    """Hands out each name as it is, unless the target reserves it or has it already."""

    def __init__(self, is_reserved: Callable[[str], Any], fold: Callable[[str], str] = str) -> None:
        self.is_reserved, self.fold, self.taken = is_reserved, fold, set[str]()

    def new(self, name: str) -> str:
        while self.is_reserved(name) or self.fold(name) in self.taken:
            name += "_"
        self.taken.add(self.fold(name))
        return name
