"""An interest model by its name."""

from __future__ import annotations

import importlib
import pkgutil
import re
from functools import cache
from pathlib import Path

from .. import notebook
from ..errors import InputError, shorten, suggestion
from .declaration import Ability, Interest, Parameter
from .equations import Equations, named_texts, text_of


@cache
def families() -> dict[str, type[Interest]]:
    """Every declaration in this package, by its name in a study."""
    found = {}
    for entry in pkgutil.iter_modules([str(Path(__file__).parent)]):
        for value in vars(importlib.import_module(f"{__package__}.{entry.name}")).values():
            if isinstance(value, type) and issubclass(value, Interest) and "model" in vars(value):
                found[value.model] = value
    return dict(sorted(found.items()))


def forms(ability: Ability | None = None) -> list[str]:
    """How models are written on the command line."""
    able = (f for f in families().values() if ability is None or ability in f.abilities)
    return [form for family in sorted(able, key=lambda f: -len(f.forms)) for form in family.forms]


class Model:
    """An interest model: its names, its parameters, and what can be done with it.

    It is accepted wherever a model's name is: by `derive`, `generate` and `fit`, and as the
    ``model`` of a study or of a chain of steps.

    Parameters
    ----------
    name : str or Model
        As on the command line, such as ``"AR(1)"`` or ``"AR(2)-ARCH"``; or as in a study, such as
        ``"arima"`` or ``"ornstein-uhlenbeck"``.

    Attributes
    ----------
    name : str
        The shortest way to write it.
    orders : dict of str to int
        Its orders p, d and q, if the name has any.

    Raises
    ------
    InputError
        If no model has that name.

    Examples
    --------
    >>> import annuitas
    >>> model = annuitas.Model("arima(1, 0, 0)")
    >>> model
    Model('AR(1)')
    >>> annuitas.derive("E[v(1)]", model).value({"mu": 0, "sigma": 0, "phi1": 0.5})
    mpf('1.0')
    """

    def __init__(self, name: str | Model) -> None:
        self._family: type[Interest]
        self.orders: dict[str, int]
        self._text: str | None = name._text if isinstance(name, Model) else text_of(str(name))
        if self._text is not None:
            self.orders, self.name = {}, str(name)
            # A named text may also be a family that a study can take.
            self._family = families().get(self.name.strip().lower(), Equations)
            return
        text = str(name)[:200]
        for family in families().values():
            if (orders := family.orders_in("".join(text.split()))) is not None:
                self._family, self.orders, self.name = family, orders, family.written(orders)
                return
        self.orders, self.name = {}, "-".join(re.findall("[a-z0-9]+", text.lower()))
        if self.name not in families():
            hint = suggestion(self.name, [*families(), *named_texts()])
            known = ", ".join(dict.fromkeys([*forms(), *named_texts(), *families()]))
            raise InputError(
                f"unknown model '{shorten(name)}'"
                + (hint if "?" in hint and "(" not in text else f"; write one of {known}")
            )
        self._family = families()[self.name]

    @property
    def family(self) -> str:
        """The name of the model in a study, where the lengths of its lists give its orders.

        Examples
        --------
        >>> Model("AR(1)").family
        'arima'
        """
        return getattr(self._family, "model", "equations")

    @property
    def equations(self) -> str | None:
        """Its text, if it is written as equations.

        Examples
        --------
        >>> Model("moments").equations.splitlines()[-1]
        'i(t) ~ Moments(j, s)'
        """
        return self._text

    @property
    def summary(self) -> str:
        """The model in one line.

        Examples
        --------
        >>> Model("constant").summary
        'one fixed force or effective rate'
        """
        return self._family.summary

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Its parameters, by their keys in a study.

        Examples
        --------
        >>> list(Model("wiener").parameters)
        ['mean', 'sigma']
        """
        return self._family.parameters()

    @property
    def abilities(self) -> frozenset[Ability]:
        """What it can do besides value a study.

        With ``"moments"`` any moment of the discount factors can be derived, and with
        ``"psi-weights"`` its response to a shock. With ``"fit"`` it can be fitted to a history,
        and with ``"continuous payments"`` it values a continuous perpetuity.

        Examples
        --------
        >>> sorted(Model("AR(1)-ARCH").abilities)
        ['fit', 'psi-weights']
        """
        return self._family.abilities

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"Model({self.name!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)

    def _repr_html_(self) -> str:
        rows = [(key, p.symbol, p.meaning) for key, p in self.parameters.items()]
        return notebook.table(f"{self.name}: {self.summary}", ("key", "symbol", "meaning"), rows)


def declaration(model: Model) -> type[Interest]:
    return model._family
