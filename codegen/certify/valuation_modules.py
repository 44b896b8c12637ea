"""The modules of ``numeric/generated``. ``verify.steps.valuation_formulas`` writes them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from ...symbolic.derivations import valuation_formulas as sources
from ..backends.python import support
from ..backends.python.source import NumPy
from .selection import base_routine, chosen

MODULES: dict[str, tuple[Callable[[], sources.FormulaSet], ...]] = {
    "arma": (sources.psi_weights, sources.continuation),
    "lognormal": (sources.discount_mean, sources.discount_dependence),
    "arch": (sources.arch_coefficients,),
    "cir": (sources.kernel_constants,),
    "long_run": (sources.perpetuity_moments, sources.reciprocal_gamma, sources.index_growth),
    "ornstein_uhlenbeck": (sources.reversion,),
    "square_root": (sources.short_step,),
}


def certified_module(checked: Mapping[str, sources.FormulaSet], banner: str) -> str:
    """A module's source, certified afresh. It omits measured errors, which vary with the libm."""
    made = []
    for name, source in checked.items():
        base = base_routine(source.outputs, source.domain, source.summary, name)
        made.append(chosen(replace(base, is_kernel=True), source.outputs, NumPy.arithmetics))
    code = "\n\n\n".join(routine.python_code(False) for routine in made)
    return support.importing(code, NumPy.runtime, banner)


def runtime_module(folder: Path, banner: str) -> str:
    """The source of the one runtime that the modules in the folder import."""
    written = [(folder / f"{name}.py").read_text("utf-8") for name in MODULES]
    return support.shared_runtime(written, NumPy.runtime, banner)
