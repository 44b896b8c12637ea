"""What ``derive``, ``generate``, ``check`` and ``show`` return."""

from .code import Code
from .derived import Derived

__all__ = ["Code", "Derived"]
