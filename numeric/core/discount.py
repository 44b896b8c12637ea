"""Former home of these names."""

from ..models.interface import InterestModel
from ..models.law import DiscountLaw
from ..simulation.paths import Paths
from .arrays import Array

__all__ = ["Array", "DiscountLaw", "InterestModel", "Paths"]
