"""A number with its evidence, or the plain statement that it could not be had."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ... import notebook
from ...errors import shorten

OVERFLOWS = "it overflows floating point"


@dataclass(frozen=True)
class Figure:
    """A number with its evidence, or the reason why it could not be had.

    Attributes
    ----------
    value : float or None
        The number.
    method : str
        How it was computed, or with no value why it was not.
    error : float or None
        A bound on its error; for a simulated figure, its standard error.
    precision : float or None
        For an approximation, the error with which the approximation itself was computed.
    interval : tuple of float or None
        For a simulated figure, a 95% confidence interval.

    Examples
    --------
    >>> from annuitas import Figure
    >>> Figure(1234.56789, "quadrature", 0.02)
    <Figure 1,234.57, error 2e-02: quadrature>
    """

    value: float | None
    method: str
    error: float | None = None
    precision: float | None = None
    interval: tuple[float, float] | None = None

    @staticmethod
    def of(value: float, method: str, error: float, failure: str = OVERFLOWS) -> Figure:
        """Make a figure, which is missing if its value or its error is not finite.

        Parameters
        ----------
        value, method, error
            As the attributes.
        failure : str, optional
            The reason to give if it is missing.

        Returns
        -------
        Figure
            With plain floats.

        Examples
        --------
        >>> from annuitas import Figure
        >>> Figure.of(float("inf"), "exact", 0.0)
        <Figure not available: it overflows floating point>
        """
        if not (math.isfinite(value) and math.isfinite(error)):
            return Figure.missing(failure)
        return Figure(float(value), method, float(error))

    @staticmethod
    def missing(reason: str) -> Figure:
        """Make a figure that has no value.

        Parameters
        ----------
        reason : str
            Why it has none.

        Returns
        -------
        Figure
            With the reason in its method.

        Examples
        --------
        >>> from annuitas import Figure
        >>> Figure.missing("the variance is 0").method
        'not available: the variance is 0'
        """
        return Figure(None, f"not available: {reason}")

    def widened(self, bias: float) -> Figure:
        """Allow for one more approximation.

        Parameters
        ----------
        bias : float
            How far that may move the value.

        Returns
        -------
        Figure
            With its error and its interval wider by that much.

        Examples
        --------
        >>> from annuitas import Figure
        >>> Figure(10.0, "exact", 0.5).widened(0.25).error
        0.75
        """
        if self.value is None or not bias:
            return self
        if not math.isfinite(bias):
            return Figure.missing("its error has no bound")
        bias = float(bias)
        ends = self.interval and (self.interval[0] - bias, self.interval[1] + bias)
        return replace(self, error=(self.error or 0) + bias, interval=ends)

    def scaled(self, factor: float) -> Figure:
        """Multiply by a constant.

        Parameters
        ----------
        factor : float
            A positive number.

        Returns
        -------
        Figure
            With its value, error and interval multiplied.

        Examples
        --------
        >>> from annuitas import Figure
        >>> Figure(10.0, "exact", 0.5).scaled(2).error
        1.0
        """
        if self.value is None:
            return self
        ends = self.interval and (self.interval[0] * factor, self.interval[1] * factor)
        error = (self.error or 0) * factor
        return replace(self, value=self.value * factor, error=error, precision=None, interval=ends)

    def __repr__(self) -> str:
        if self.value is None:
            return f"<Figure {shorten(self.method, 120)}>"
        error = f", error {error_text(self)}" * (self.error is not None)
        return f"<Figure {rounded(self)}{error}: {shorten(self.method, 80)}>"

    def _repr_html_(self) -> str:
        row = (rounded(self), error_text(self), evidence(self))
        return notebook.table("Figure", ("Value", "Error", "Method"), [row], (0, 1))


def rounded(figure: Figure) -> str:
    """A figure's value as text, with no more digits than its error allows."""
    if figure.value is None:
        return "-"
    if not figure.error or not figure.value:
        return f"{figure.value:,.10g}"
    if abs(figure.value) <= figure.error and not figure.interval:
        return "0"
    size, error = math.log10(abs(figure.value)), math.log10(figure.error)
    # The last digit is not to the left of the error's first, or rounding would exceed the error.
    digits = max(int(size - error) + bool(figure.interval), int(size // 1 - error // 1)) + 1
    # Zeros before the point would pass for digits.
    most = max(len(f"{abs(figure.value):.0f}"), 10) if abs(figure.value) < 1e15 else 10
    text = f"{figure.value:,.{min(max(digits, 1), most)}g}"
    return f"{float(text):,.0f}" if "e+" in text and abs(figure.value) < 1e15 else text


def error_text(figure: Figure) -> str:
    """A figure's error to one digit."""
    return "" if figure.error is None else f"{figure.error:.0e}" if figure.error else "0"


def evidence(figure: Figure) -> str:
    """The method of a figure, with its confidence interval if it was simulated."""
    if not figure.interval:
        return figure.method
    low, high = (rounded(replace(figure, value=end)) for end in figure.interval)
    return f"95% interval {low} to {high}; {figure.method}"
