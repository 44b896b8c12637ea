"""A CIR present value in mpmath: enclosed roots, cumulants, and the inverse transform.

It works on the pivots of the kernel's own tridiagonal form, one factor at a time, and so never
forms an eigenvalue or raises a whole polynomial to a power. Precision is left as it was found.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import mpmath as mp

from ...errors import NotComputable
from ...models.cir_discount import CirDiscount

_MAX_NODES = 20_000


@dataclass(frozen=True)
class PresentValue:
    """The Laplace transform of the value of payments from time 1, and what follows from it."""

    table: CirDiscount
    payments: Sequence[float]

    def form(self, context: Any = mp.mp) -> tuple[list[Any], list[Any], Any, Any]:
        """The diagonal, the payments, the square beside the diagonal, and the shape a + 1."""
        table = self.table

        def exact(value: float) -> Any:
            ratio = Fraction(repr(float(value)))
            return context.mpf(ratio.numerator) / ratio.denominator

        sigma2 = exact(table.sigma2)
        theta = context.sqrt(2 * exact(table.gamma) * sigma2)
        grown, eta = context.exp(theta), theta / sigma2
        width = (grown - 1 / grown) / (2 * eta) if table.gamma else sigma2
        rate = (grown + 1 / grown) / (2 * width)
        size = table.horizon if table.kernel == "paper" and table.horizon else len(self.payments)
        diagonal = [*[rate] * (size - 1), (rate + eta * int(table.kernel == "exact")) / 2]
        payments = [*map(exact, self.payments), *[context.mpf(0)] * (size - len(self.payments))]
        fading = context.exp(-exact(table.delta or 0) * (table.horizon or 0))
        shape = eta * fading if table.a is None else exact(table.a) + 1
        return diagonal, payments, 1 / (2 * width) ** 2, shape

    @staticmethod
    def pivots(form: tuple[list[Any], list[Any], Any, Any], kappa: Any) -> list[Any]:
        """The pivots of the tridiagonal form at kappa, eliminating from the last period back."""
        diagonal, payments, link, _ = form
        found: list[Any] = []
        for own, payment in zip(reversed(diagonal), reversed(payments), strict=True):
            found.append(own + kappa * payment - (link / (found[-1] or mp.eps**2) if found else 0))
        return found

    def _log_transform(
        self, form: tuple[list[Any], list[Any], Any, Any], logs: list[Any], first: Any
    ) -> Any:
        """The transform's logarithm plus a constant, from the pivots' logarithms and the last."""
        return -form[3] * mp.fsum(logs) + mp.mpf(repr(self.table.u2)) * form[2] / first

    def log_transform(self, form: tuple[list[Any], list[Any], Any, Any], kappa: Any) -> Any:
        pivots = self.pivots(form, kappa)
        if min(pivots) <= 0:
            return mp.inf
        return self._log_transform(form, [mp.log(mp.fprod(pivots))], pivots[-1])

    def cumulants(self, digits: int = 30) -> list[Any]:
        """The first four cumulants, by differences of the transform near 0."""
        with mp.workdps(5 * digits + 60):
            form = self.form()
            scale = mp.fsum(map(abs, form[1])) * len(form[1]) * max(1 / form[0][0], 1)
            step = mp.mpf(10) ** -(digits // 2 + 8) / scale
            return [
                (-1) ** k * mp.diff(lambda z: self.log_transform(form, z), 0, k, h=step)
                for k in range(1, 5)
            ]

    def roots(self, digits: int = 30) -> list[tuple[Any, Any]]:
        """Disjoint intervals, one around each beta, at whose ends the exact polynomial has
        opposite signs in interval arithmetic. There are as many as its degree, so none is
        missed."""
        for extra in (20, 80, 400):
            with mp.workdps(digits + extra + len(self.payments) // 2):
                form = self.form()
                found = sorted(root for side in (1, -1) for root in self._isolated(form, side))
                ends = [
                    sorted((r * (1 - mp.mpf(10) ** -digits), r * (1 + mp.mpf(10) ** -digits)))
                    for r in found
                ]
                apart = all(a[1] < b[0] for a, b in zip(ends, ends[1:], strict=False))  # noqa: RUF007
                if (
                    apart
                    and len(ends) == sum(map(bool, self.payments))
                    and self._signs_change(ends)
                ):
                    return [(low, high) for low, high in ends]
        raise NotComputable(f"the roots could not be told apart at {digits} digits")

    def _isolated(self, form: tuple[list[Any], list[Any], Any, Any], side: int) -> list[Any]:
        """The roots of one sign, separated by bisection.

        The negative pivots at -beta count the roots between 0 and beta.
        """

        def count(size: Any) -> int:
            return sum(pivot < 0 for pivot in self.pivots(form, -side * size))

        def polynomial(size: Any) -> Any:
            return mp.fprod(self.pivots(form, -side * size))

        own = [side * payment for payment in form[1] if side * payment > 0]
        if not own:
            return []
        high = 4 * form[0][0] * 2 / min(own)
        low = high * min(own) / max(own) / (40 * len(form[0]) ** 2)
        found, waiting = [], [(low, high, 0, len(own))]
        while waiting:
            low, high, below, upto = waiting.pop()
            if upto - below == 1 and high < low * 1.02:
                scale = abs(polynomial(low)) + abs(polynomial(high))
                root = mp.findroot(
                    lambda z, k=low, m=scale: polynomial(z * k) / m,
                    (1, high / low),
                    solver="anderson",
                    verify=False,
                    maxsteps=200,
                )
                found.append(side * low * root)
            elif upto > below and high / low - 1 > mp.sqrt(mp.eps):
                middle = mp.sqrt(low * high)
                inside = count(middle)
                waiting += [(low, middle, below, inside), (middle, high, inside, upto)]
        return found

    def _signs_change(self, ends: list[Any]) -> bool:
        before, mp.iv.prec = mp.iv.prec, mp.mp.prec
        try:
            diagonal, payments, link, _ = self.form(mp.iv)

            def polynomial(beta: Any) -> Any:
                older, old = mp.iv.mpf(0), mp.iv.mpf(1)
                for own, payment in zip(diagonal, payments, strict=True):
                    older, old = old, (own - mp.iv.mpf(beta) * payment) * old - link * older
                return old

            return all((polynomial(low) * polynomial(high)).b < 0 for low, high in ends)
        finally:
            mp.iv.prec = before

    def _saddle(
        self, form: tuple[list[Any], list[Any], Any, Any], level: Any, side: int, sd: Any
    ) -> tuple[Any, Any]:
        """Where the integrand is least on the real axis, and how far it stays so."""

        def height(size: Any) -> Any:
            return self.log_transform(form, side * size) + side * size * level - mp.log(size)

        size, ratio = 1 / sd, mp.mpf(2)
        while not mp.isfinite(height(size)):
            size /= 2
        for _ in range(2_000):
            best = min((size, size * ratio, size / ratio), key=height)
            ratio, size = mp.sqrt(ratio) if best == size else ratio, best
            if ratio < 1.002:
                break
        reach = size / 2
        while max(height(size + reach), height(size - reach)) > height(size) + 3:
            reach /= 2
        return side * size, reach

    def _contour_sum(
        self, level: Any, start: Any, reach: Any, bend: Any, step: Any, power: int
    ) -> Any:
        """The inversion integral by the trapezoid rule on a hyperbola; NaN if it fails."""
        form = self.form()
        base, angles, total = self.log_transform(form, 0), [0] * len(form[0]), mp.mpf(0)
        for k in range(_MAX_NODES):
            turned = mp.mpc(k * step, bend)
            kappa = start + reach * (mp.j * mp.sinh(turned) + mp.sin(bend))
            pivots = self.pivots(form, kappa)
            logs = [mp.log(pivot) for pivot in pivots]
            # Each factor keeps to its own branch along the path.
            logs = [
                z + 2j * mp.pi * mp.nint((was - z.imag) / (2 * mp.pi))
                for z, was in zip(logs, angles, strict=True)
            ]
            angles = [z.imag for z in logs]
            exponent = self._log_transform(form, logs, pivots[-1]) - base + kappa * level
            term = mp.exp(exponent) * reach * mp.cosh(turned) / kappa**power
            total += term.real / (1 if k else 2)
            if abs(term) < mp.eps * abs(total):
                return total * step / mp.pi
            if abs(term) > 1e6 * abs(total) and k > 5:
                break
        return mp.nan

    def inverse(self, level: Any, density: bool = False, digits: int = 30) -> Any:
        """The distribution function, or the density; ``NotComputable`` if it does not settle."""
        mean, variance, *_ = self.cumulants(15)
        side = 1 if level < mean else -1
        with mp.workdps(20):
            start, reach = self._saddle(self.form(), level, side, mp.sqrt(variance))
        towards = mp.pi / 8 * (1 if level >= 0 else -1)
        for bend in (towards, -towards, 0):
            before = mp.nan
            for round_number in range(4):
                with mp.workdps(digits + 10 + 5 * round_number):
                    step = mp.mpf(0.8) / digits / 1.5**round_number
                    value = self._contour_sum(
                        mp.mpf(level), start, reach, bend, step, int(not density)
                    )
                    if abs(value - before) <= abs(value) / 10**digits:
                        return value + int(side < 0 and not density)
                if mp.isnan(value):
                    break
                before = value
        raise NotComputable(f"the inversion did not settle to {digits} digits")
