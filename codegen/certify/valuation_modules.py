"""The modules of kernels that ``numeric`` runs. ``verify.kernels`` checks and writes them."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from ...symbolic.derivations import valuation_formulas as sources
from ..backends.python import module as python
from .generate import TARGETS, base_kernel, chosen

MODULES: dict[str, tuple[Callable[[], sources.KernelSource], ...]] = {
    "arma": (sources.psi_weights, sources.continuation),
    "lognormal": (sources.discount_mean, sources.discount_dependence),
    "arch": (sources.arch_coefficients,),
    "cir": (sources.kernel_constants,),
    "flows": (sources.flow_mean, sources.flow_spread, sources.flow_skew),
    "long_run": (sources.perpetuity_moments, sources.reciprocal_gamma, sources.index_growth),
    "ornstein_uhlenbeck": (sources.reversion,),
}


def certified_module(checked: Mapping[str, sources.KernelSource], banner: str) -> str:
    """Certified afresh. Measured errors are left out, as they vary with the platform's libm."""
    made = []
    for name, source in checked.items():
        base = base_kernel(source.outputs, source.domain, source.summary, name)
        made.append(chosen(base, source.outputs, TARGETS["python"]))
    (dialect,) = {kernel.dialect.arithmetic: kernel.dialect for kernel in made}.values()
    return python.module(
        "\n\n\n".join(kernel.python_code(False) for kernel in made), dialect, [banner]
    )
