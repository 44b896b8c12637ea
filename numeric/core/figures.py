"""A number with its evidence, or the plain statement that it could not be had."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

OVERFLOWS = "it overflows floating point"


@dataclass(frozen=True)
class Figure:
    """``error`` bounds the numerical error. With no ``value``, ``method`` says why.

    For an approximation, ``precision`` is the error in the approximation itself. A simulated figure
    has its standard error, and an ``interval`` of 95% confidence.
    """

    value: float | None
    method: str
    error: float | None = None
    precision: float | None = None
    interval: tuple[float, float] | None = None

    @staticmethod
    def of(value: float, method: str, error: float, failure: str = OVERFLOWS) -> Figure:
        if not (math.isfinite(value) and math.isfinite(error)):
            return Figure.missing(failure)
        return Figure(float(value), method, float(error))

    @staticmethod
    def missing(reason: str) -> Figure:
        return Figure(None, f"not available: {reason}")

    def widened(self, bias: float) -> Figure:
        """Allowing for one more approximation, which may move the value this far."""
        if self.value is None or not bias:
            return self
        if not math.isfinite(bias):
            return Figure.missing("its error has no bound")
        bias = float(bias)
        ends = self.interval and (self.interval[0] - bias, self.interval[1] + bias)
        return replace(self, error=(self.error or 0) + bias, interval=ends)

    def scaled(self, factor: float) -> Figure:
        if self.value is None:
            return self
        ends = self.interval and (self.interval[0] * factor, self.interval[1] * factor)
        error = (self.error or 0) * factor
        return replace(self, value=self.value * factor, error=error, precision=None, interval=ends)


def rounded(figure: Figure) -> str:
    """A figure's value as text, with no more digits than its error allows."""
    if figure.value is None:
        return "-"
    if not figure.error or not figure.value:
        return f"{figure.value:,.10g}"
    if abs(figure.value) <= figure.error and not figure.interval:
        return "0"
    digits = math.log10(abs(figure.value)) - math.log10(figure.error)
    # Zeros before the point would pass for digits.
    most = max(len(f"{abs(figure.value):.0f}"), 10) if abs(figure.value) < 1e15 else 10
    text = f"{figure.value:,.{min(max(int(digits) + 1 + bool(figure.interval), 1), most)}g}"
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
