"""The independent route for each kind of model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..symbolic.arch import Arch
from ..symbolic.arima import Arima
from ..symbolic.cir import Cir
from ..symbolic.evaluate import Meanings, Point
from ..symbolic.life import Life
from ..symbolic.perpetuities import Endless
from .arch import ArchRoute
from .arima import ArimaRoute
from .cir import CirRoute
from .endless import EndlessRoute
from .life import LifeRoute

Route = ArimaRoute | CirRoute
_ROUTES: dict[type, Callable[[Any, Point], Route]] = {
    Arima: ArimaRoute,
    Arch: ArchRoute,
    Cir: lambda model, point: CirRoute(point),
    Life: LifeRoute,
    Endless: EndlessRoute,
}


def route(setting: object, point: Point) -> Route:
    """The model at one point, at the working precision."""
    return _ROUTES[type(setting)](setting, point)


def meanings(setting: object, point: Point) -> Meanings:
    """What each named quantity is by the model's definition, at the working precision."""
    return route(setting, point).meanings
