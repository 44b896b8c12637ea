"""What the declaration of an interest model consists of."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, Literal, get_args, get_type_hints

from .. import notebook

Ability = Literal["moments", "equations", "psi-weights", "fit", "continuous payments"]
Unit = Literal["rate", "share", "variance", "number"]
Range = tuple[float, float]
# By name, a parameter's value, and the model after a step in it; ``ValueError`` refuses a step.
Directions = dict[str, tuple[float, Callable[[float], "Interest"]]]
# The entries of a longer list are moved together.
_MOST_DIRECTIONS = 30


@dataclass(frozen=True)
class Parameter:
    """One parameter of an interest model.

    Attributes
    ----------
    meaning : str
        What it is, in words.
    allowed : tuple of float
        The range that a study accepts; for a list, that of each entry.
    is_low_allowed : bool
        Whether the lower end of that range is in it.
    usual : tuple of float or None
        Outside this range a study warns that something else was probably meant.
    unit : {"rate", "share", "variance", "number"}
        What kind of number it is, which decides the slips that the warning suggests.
    longest : int or None
        The most entries of a list.
    symbol : str
        Its name in formulas; the entries of a list are numbered, as in ``phi1``.
    certified : tuple of float
        The range over which generated code is certified.
    tested : tuple of float
        The range from which the test points of a derivation are drawn.
    landmarks : tuple of float
        Values at and near which generated code is always tried.
    reader : str
        For a value that is neither a number nor a list of numbers, the function that reads it.

    Examples
    --------
    >>> import annuitas
    >>> mean = annuitas.Model("AR(1)").parameters["mean"]
    >>> mean.symbol, mean.allowed
    ('mu', (-10, 10))
    """

    meaning: str
    allowed: Range = (-math.inf, math.inf)
    is_low_allowed: bool = True
    usual: Range | None = None
    unit: Unit = "number"
    longest: int | None = None
    symbol: str = ""
    certified: Range = (-1, 1)
    tested: Range = (-1, 1)
    landmarks: tuple[float, ...] = ()
    reader: str = ""

    def __repr__(self) -> str:
        return f"<Parameter: {self.meaning}>"

    def _repr_html_(self) -> str:
        return notebook.attributes(self, "meaning symbol allowed usual")


def force(meaning: str, **more: Any) -> Parameter:
    """A force of interest, or a rate of the same size."""
    return replace(Parameter(meaning, (-10, 10), usual=(-0.1, 0.3), unit="rate"), **more)


def deviation(meaning: str, **more: Any) -> Parameter:
    """The standard deviation of a force of interest."""
    return replace(Parameter(meaning, (0, 10), usual=(0, 0.4), unit="share"), **more)


def _is_real(kind: Any) -> bool:
    return kind is float or any(map(_is_real, get_args(kind)))


def directions_in(name: str, value: Any, model_with: Callable[[Any], Interest]) -> Directions:
    """Those of one number, or of a list, whose entries are numbered from 1."""
    if not isinstance(value, tuple):
        return {name: (value, lambda step: model_with(value + step))}

    def moved(places: range, step: float) -> Interest:
        return model_with(tuple(x + step * (k in places) for k, x in enumerate(value)))

    if len(value) > _MOST_DIRECTIONS:
        return {f"{name}.all": (min(map(abs, value)), partial(moved, range(len(value))))}
    return {f"{name}.{k + 1}": (x, partial(moved, range(k, k + 1))) for k, x in enumerate(value)}


def _within(
    outer: Callable[[Any], Interest], inner: Callable[[float], Any], step: float
) -> Interest:
    return outer(inner(step))


def located(path: str) -> Any:
    """The object at ``package.module:name``, imported only now so that start-up stays quick."""
    module, _, names = path.partition(":")
    found = importlib.import_module(f"annuitas.{module}")
    for name in names.split("."):
        found = getattr(found, name)
    return found


@dataclass(frozen=True, kw_only=True)
class Interest:
    """A subclass declares a family of models. An instance has the values of a study's table.

    Its fields are the keys of ``[interest]``, each ``Annotated`` with its ``Parameter``.
    """

    # The name in a study, and how the family is written on the command line.
    model: ClassVar[str]
    forms: ClassVar[tuple[str, ...]] = ()
    summary: ClassVar[str]
    abilities: ClassVar[frozenset[Ability]] = frozenset()
    # Whether its time is in years, as a curve's is, whatever the period of the cash flows.
    is_in_years: ClassVar[bool] = False
    # What to do in place of deriving a moment, for a model that lacks the ability.
    instead: ClassVar[str] = "value a study"
    # Whether a study may give the values in a file of scenarios.
    takes_file: ClassVar[bool] = False
    # The three sides, for ``located``. They are called with (orders, start, noise), with (table),
    # and with (table, horizon). A symbolic side brings its own reference, for (side, point).
    symbolic: ClassVar[str] = ""
    symbolic_reference: ClassVar[str] = ""
    numeric: ClassVar[str]
    numeric_reference: ClassVar[str]
    # For a model that can be fitted: its estimator, called with (series, p, q); the parameters of
    # its shocks, which that gives last; and how many past shocks their variance depends on.
    estimator: ClassVar[str] = ""
    shock_parameters: ClassVar[tuple[str, ...]] = ()
    variance_lags: ClassVar[int] = 0
    # Real numbers that have no sensitivity of their own, as they cannot move freely.
    held: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        return {name: parameter for name, (_, parameter) in cls.typed_parameters().items()}

    @classmethod
    def typed_parameters(cls) -> dict[str, tuple[Any, Parameter]]:
        hints = get_type_hints(cls, include_extras=True)
        own = ((field.name, hints[field.name]) for field in fields(cls))
        return {name: (hint.__origin__, hint.__metadata__[0]) for name, hint in own}

    @classmethod
    def orders_in(cls, text: str) -> dict[str, int] | None:
        """The orders in one of the command line's ``forms``; None if the text is not one."""
        return {} if text.lower() in cls.forms else None

    @classmethod
    def written(cls, orders: Mapping[str, int]) -> str:
        """The shortest name of the model with these orders."""
        return cls.model

    @classmethod
    def prepared(cls, table: dict[str, Any]) -> dict[str, Any]:
        """A study's table before its values are checked. ``ValueError`` refuses it."""
        return table

    @property
    def orders(self) -> dict[str, int]:
        return {}

    @property
    def has_past(self) -> bool:
        """Whether the values include a known history."""
        return False

    @property
    def by_symbol(self) -> dict[str, float]:
        """The values by their names in formulas; the entries of a list are numbered from 1."""
        found: dict[str, float] = {}
        for key, parameter in self.parameters().items():
            if parameter.symbol and isinstance(value := getattr(self, key), tuple):
                found |= {f"{parameter.symbol}{k}": x for k, x in enumerate(value, 1)}
            elif parameter.symbol and value is not None:
                found[parameter.symbol] = value
        return found

    @property
    def stated(self) -> dict[str, Any]:
        """For a report: the name, and the values that are not defaults."""
        own = ((field, getattr(self, field.name)) for field in fields(self))
        given = {f.name: list(x) if isinstance(x, tuple) else x for f, x in own if x != f.default}
        return {"model": self.model, **given}

    def check(self) -> None:
        """Raise ``ValueError`` if values that are each in range do not go together."""

    def with_value(self, key: str, value: Any) -> Interest:
        """The model with another number, or list of them. ``ValueError`` refuses it."""
        parameter = self.parameters()[key]
        low, high = parameter.allowed
        for x in value if isinstance(value, tuple) else [value]:
            if isinstance(x, float) and not (
                low < x <= high or (x == low and parameter.is_low_allowed)
            ):
                raise ValueError(f"{key} = {x:g} is out of range")
        found = replace(self, **{key: value})
        found.check()
        return found

    def directions(self) -> Directions:
        """The ways in which its real parameters can move, for sensitivities."""
        found: Directions = {}
        for key, (kind, _) in self.typed_parameters().items():
            value, model_with = getattr(self, key), partial(self.with_value, key)
            if isinstance(value, Interest):
                for name, (size, moved) in value.directions().items():
                    found[f"{key}.{name}"] = size, partial(_within, model_with, moved)
            elif value is not None and _is_real(kind) and key not in self.held:
                found |= directions_in(key, value, model_with)
        return found

    def doubts(self) -> Iterator[str]:
        """Values that were probably meant otherwise, beyond those outside their usual range."""
        return iter(())

    def extrapolation_note(self, horizon: float) -> str:
        """What is assumed of flows up to the horizon that the model's data do not reach."""
        return ""

    def in_periods_of(self, months: int) -> Interest | None:
        """The model with that period in place of a year, if it knows how long its steps are."""
        return None

    @property
    def is_deterministic(self) -> bool:
        return False
