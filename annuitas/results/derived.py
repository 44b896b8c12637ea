"""What ``derive`` returns. Evaluating, printing and generating are done elsewhere."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import CheckFailed
from ..files import write_text
from .code import Code, code_for, target_named

if TYPE_CHECKING:
    from mpmath import mpf
    from sympy import Expr

    from ..documents.elements import Document
    from ..symbolic.core.derivation import Derivation, Step
    from ..verify.steps.implementation import Comparison

_LONGEST_REPR = 300


class Derived:
    """A checked derivation, as `derive` returns it.

    ``print`` shows its assumptions, steps and results. Where it has several results,
    ``derived["C1"]`` picks one, and `result` and `value` are those of the first.

    Examples
    --------
    >>> from annuitas import derive
    >>> derive("E[v(t)]")
    E[v(t)] = exp(sigma^2*t/2 - mu*t)
    """

    def __init__(
        self, derivation: Derivation, request: str, settings: Mapping[str, Any] | None = None
    ) -> None:
        self._derivation, self._request, self._settings = derivation, request, settings or {}

    def __getitem__(self, name: str) -> Derived:
        """Pick one result.

        Parameters
        ----------
        name : str
            A key of `results`.

        Returns
        -------
        Derived
            The same derivation, with that result alone.

        Examples
        --------
        >>> from annuitas import derive
        >>> derive("ma-constants", "MA(1)")["C1"].result
        exp(sigma**2*theta1)
        """
        from ..symbolic.derivations.requests import only

        return Derived(only(self._derivation, name), f"{self._request}.{name}", self._settings)

    @property
    def steps(self) -> tuple[Step, ...]:
        """The steps, each with its reason and its evidence.

        Examples
        --------
        >>> from annuitas import derive
        >>> derive("E[v(t)]").steps[0].reason
        'Definition of the discount factor.'
        """
        return self._derivation.steps

    @property
    def passed(self) -> bool:
        """Whether every step holds. Only a user-defined chain of steps is returned when not.

        Examples
        --------
        >>> from annuitas import derive
        >>> derive({"quantity": "E[v(1)]", "step": ["exp(-mu)"]}).passed
        False
        """
        return not any(step.evidence in ("refuted", "undecided") for step in self.steps)

    @cached_property
    def results(self) -> dict[str, Expr]:
        """The SymPy expressions by name: closed forms in full, and others by their recurrences.

        Examples
        --------
        >>> from annuitas import derive
        >>> derive("ma-constants", "MA(1)").results["C1"]
        exp(sigma**2*theta1)
        """
        return {
            o.name: o.formula.written_out() if o.formula.is_closed else o.formula.value
            for o in self._derivation.outputs
        }

    @property
    def result(self) -> Expr:
        """The first of the `results`.

        Examples
        --------
        >>> from annuitas import derive
        >>> derive("E[v(t)]").result
        exp(-mu*t + sigma**2*t/2)
        """
        return next(iter(self.results.values()))

    def values(self, at: Mapping[str, Any], digits: int = 15) -> dict[str, mpf]:
        """Evaluate every result.

        Parameters
        ----------
        at : mapping
            A number, or a list of them, for each symbol. Decimals are taken exactly.
        digits : int, default 15
            How many significant digits must be right.

        Returns
        -------
        dict of str to mpmath.mpf
            The values, by the names of the results.

        Raises
        ------
        NotComputable
            If a value does not exist, as with an infinite moment.

        Examples
        --------
        >>> from annuitas import derive
        >>> found = derive("ma-constants", "MA(1)").values({"mu": 0, "sigma": 0.1, "theta1": 0.3})
        >>> print(found["C1"])
        1.00300450450338
        """
        from ..symbolic.evaluation.values import values

        own, at = self._for(at)
        return values(own._derivation, own._derivation.outputs, at, digits)

    def value(self, at: Mapping[str, Any], digits: int = 15) -> mpf:
        """Evaluate the first result.

        Parameters
        ----------
        at : mapping
            A number, or a list of them, for each symbol. Decimals are taken exactly.
        digits : int, default 15
            How many significant digits must be right.

        Returns
        -------
        mpmath.mpf
            The value.

        Raises
        ------
        NotComputable
            If it does not exist, as with an infinite moment.

        Examples
        --------
        >>> from annuitas import derive
        >>> print(derive("E[v(t)]").value({"mu": 0.05, "sigma": 0.1, "t": 10}))
        0.637628151621773
        >>> derive("E[v(1)^2]", noise="laplace").value({"mu": 0.05, "sigma": 0.8})
        Traceback (most recent call last):
        annuitas.errors.NotComputable: the moment does not exist: M(-2.0) is infinite
        """
        from ..symbolic.evaluation.values import values

        own, at = self._for(at)
        (found,) = values(own._derivation, own._derivation.outputs[:1], at, digits).values()
        return found

    def generate(
        self,
        to: str = "python",
        name: str | None = None,
        *,
        domain: str | Sequence[str] | None = None,
        unverified: bool = False,
        plain: bool = False,
        gradient: bool = False,
        tolerance: float | None = None,
    ) -> Code:
        """Write code for the results, and certify it against them.

        Parameters
        ----------
        to : {"python", "mpmath", "c", "r", "excel"}, default "python"
            The language.
        name : str, optional
            The function's name. By default it is made from the request.
        domain : str or sequence of str, optional
            Narrower ranges, such as ``"0 <= mu <= 0.1, t = 1..100"``.
        unverified : bool, default False
            Allow code that cannot be run because gcc, R or LibreOffice is not installed.
        plain : bool, default False
            Write one stable form in ordinary doubles, which refuses the points that need more.
        gradient : bool, default False
            Add the derivative by each real argument x, as the result ``d_x``.
        tolerance : float, optional
            The relative error to allow, from 1e-14 to 0.01, in place of 1e-12.

        Returns
        -------
        Code
            The code and its certificate.

        Raises
        ------
        CheckFailed
            If a step does not hold, or the code disagrees with the results.

        Examples
        --------
        >>> from annuitas import derive
        >>> derive("E[v(t)]").generate(name="discount")
        <certified discount(mu, sigma, t)>
        """
        to = target_named(to)
        return code_for(
            self._established(),
            self._request,
            to,
            name,
            domain,
            unverified,
            self._settings,
            plain,
            tolerance,
            gradient,
        )

    def lambdify(self) -> Code:
        """Make a certified NumPy function, as ``generate("python")`` does.

        Returns
        -------
        Code
            The function, ready to call.

        Examples
        --------
        >>> from annuitas import derive
        >>> print(f"{derive('E[v(t)]').lambdify()(mu=0.05, sigma=0.1, t=10):.6f}")
        0.637628
        """
        return self.generate("python")

    def check(
        self,
        function: Callable[..., Any],
        *,
        tolerance: float = 1e-9,
        domain: str | Sequence[str] | None = None,
        points: int = 200,
    ) -> Comparison:
        """Compare your own implementation with the first result, across its domain.

        Parameters
        ----------
        function : callable
            It takes the result's symbols, by name or in their order.
        tolerance : float, default 1e-9
            The largest relative error to allow.
        domain : str or sequence of str, optional
            Narrower ranges, such as ``"0 <= mu <= 0.1, t = 1..100"``.
        points : int, default 200
            How many points to try.

        Returns
        -------
        Comparison
            Whether it passed, and its worst point.

        Examples
        --------
        >>> from math import exp
        >>> from annuitas import derive
        >>> derive("E[v(t)]").check(lambda mu, sigma, t: exp(-mu * t), points=20).passed
        False
        """
        from ..symbolic.language.ranges import narrowed
        from ..verify.steps.implementation import compared

        derivation = self._established()
        ranges = narrowed(derivation.domain, domain)
        return compared(function, derivation.outputs[0], ranges, tolerance, points)

    def to_latex(
        self,
        at: Mapping[str, Any] | None = None,
        digits: int = 15,
        *,
        fragment: bool = False,
        brief: bool = False,
    ) -> str:
        r"""Set the derivation in LaTeX.

        Parameters
        ----------
        at : mapping, optional
            Values at which to work the result out.
        digits : int, default 15
            The significant digits of that value.
        fragment : bool, default False
            Give a part to ``\input``, in place of a whole document for pdflatex.
        brief : bool, default False
            Give the proposition without its proof.

        Returns
        -------
        str
            The source.

        Examples
        --------
        >>> from annuitas import derive
        >>> print(derive("E[v(t)]").to_latex().splitlines()[0])
        \documentclass[11pt]{article}
        """
        from ..documents.latex import render

        return render(self._document(at, digits, brief), {}, fragment)

    def write(
        self,
        path: str | Path,
        at: Mapping[str, Any] | None = None,
        digits: int = 15,
        *,
        fragment: bool = False,
        brief: bool = False,
    ) -> None:
        r"""Write the derivation as a document.

        Parameters
        ----------
        path : str or Path
            A .tex, .pdf, .html, .md or .txt file.
        at : mapping, optional
            Values at which to work the result out.
        digits : int, default 15
            The significant digits of that value.
        fragment : bool, default False
            Write a .tex file to ``\input``.
        brief : bool, default False
            Write the proposition without its proof.

        Examples
        --------
        >>> from annuitas import derive
        >>> derive("E[v(t)]").write("mean.md", {"mu": 0.05, "sigma": 0.1, "t": 10})
        """
        from ..documents.derivation_text import worked_text
        from ..documents.writing import check_format, write_document

        check_format(Path(path), fragment, [".txt"])
        if Path(path).suffix.lower() == ".txt":
            own, at = self._for(at or {})
            worked = f"\n{worked_text(own._derivation, at, digits)}\n" if at else ""
            write_text(Path(path), f"{own._text(brief)}\n{worked}")
        else:
            write_document(self._document(at, digits, brief), Path(path), fragment)

    def to_dict(self) -> dict[str, Any]:
        """Describe the derivation as ``annuitas derive --json`` does.

        Returns
        -------
        dict
            Its ``results``, ``conditions``, ``assumptions`` and ``steps``, as text and LaTeX.

        Examples
        --------
        >>> from annuitas import derive
        >>> derive("E[v(t)]").to_dict()["result"]
        'exp(-mu*t + sigma**2*t/2)'
        """
        from ..documents.derivation_text import as_json

        return as_json(self._derivation, self.results) | {"passed": self.passed}

    def _for(self, at: Mapping[str, Any]) -> tuple[Derived, Mapping[str, Any]]:
        """A time within a period needs a derivation of its own."""
        from ..symbolic.derivations.requests import derive, within_periods
        from ..verify.steps.obligations import confirm

        request, whole = within_periods(self._request, self._derivation, at)
        if request == self._request or "steps" in self._settings:
            return self, at
        own = {key: value for key, value in self._settings.items() if value is not None}
        return Derived(confirm(derive(request, **own)), request, self._settings), whole

    def _established(self) -> Derivation:
        """The derivation, if every step has been checked and holds."""
        if not self.passed:
            raise CheckFailed("a step of the derivation does not hold")
        if any(step.evidence == "pending" for step in self.steps):
            raise CheckFailed("the derivation has not been checked")
        return self._derivation

    def _document(self, at: Mapping[str, Any] | None, digits: int, brief: bool) -> Document:
        from ..documents.derivations import document

        own, at = self._for(at or {})
        if at:
            own.values(at, digits)
        request = {"request": own._request, **own._settings}
        return document(own._derivation, request, at, digits, "steps" in request, brief)

    def _text(self, brief: bool = False) -> str:
        from ..symbolic.printing.views import proposition_text, steps_text

        steps = [] if brief else [steps_text(self._derivation, "steps" in self._settings)]
        return "\n\n".join([proposition_text(self._derivation), *steps])

    def __str__(self) -> str:
        return self._text()

    def __repr__(self) -> str:
        from ..symbolic.printing.views import result_text

        text = re.sub("(?m)^ {1,4}", "", result_text(self._derivation))
        if len(text) > _LONGEST_REPR:
            text = f"{text[:_LONGEST_REPR].rsplit(None, 1)[0]} ...\n(print() shows it in full)"
        return "NOT established: " * (not self.passed) + text

    def _repr_latex_(self) -> str:
        from ..symbolic.printing.views import notebook

        return r"$$\text{NOT established:}$$" * (not self.passed) + notebook(self._derivation)
