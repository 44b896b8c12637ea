"""The named derivations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ...models.declaration import Ability
from ..core.derivation import Derivation
from . import arch as arch_derivations
from . import cir_moments, cumulative, laplace, perpetuities, policies, reversal
from .bonds import derive_bond_reserves
from .fractional_payments import derive_fractional_payments
from .ma_constants import derive_ma_constants
from .office import derive_office_model
from .psi_weights import derive_psi_weights
from .shock_moments import derive_shock_moments


@dataclass(frozen=True)
class Entry:
    """A named derivation.

    ``model`` and ``start`` are used when the user names none. Any model of the same family will
    do, or any that has the ability which the derivation ``needs``. ``symbols`` are those that
    its results take under ``model``, so that they can be listed without deriving anything.
    """

    summary: str
    derive: Callable[..., Derivation]
    model: str
    start: str | None = None
    takes_order: bool = False
    takes_maturity: bool = False
    needs: Ability | None = None
    symbols: str = ""


DERIVATIONS = {
    "psi-weights": Entry(
        "the weight of each past shock in the force, at lag j",
        derive_psi_weights,
        "ARMA(1,1)",
        "known",
        needs="psi-weights",
        symbols="phi1 theta1 j",
    ),
    "ma-constants": Entry(
        "the constants and rates of moments under a moving average (Frees)",
        derive_ma_constants,
        "MA(1)",
        takes_order=True,
        symbols="mu sigma theta1",
    ),
    "cumulative-form": Entry(
        "the accumulated force as an ARMA(p+d+1, q) process (Dhaene)",
        cumulative.derive_cumulative_form,
        "AR(2)",
        "known",
        symbols="mu phi1 phi2",
    ),
    "cumulative-solution": Entry(
        "that process in known values and future shocks (Dhaene's Lemma 1)",
        cumulative.derive_cumulative_solution,
        "AR(2)",
        "known",
        symbols="mu phi1 phi2 y0 ym1 t",
    ),
    "cumulative-moments": Entry(
        "mean, variance and covariance of the accumulated force",
        cumulative.derive_cumulative_moments,
        "AR(2)",
        symbols="mu sigma phi1 phi2 s t",
    ),
    "bond-reserves": Entry(
        "V0, and V1 given eps1, for a pure discount bond (Lai and Frees's Theorem 1)",
        derive_bond_reserves,
        "AR(2)",
        "known",
        symbols="mu sigma phi1 phi2 y0 ym1 T eps1",
    ),
    "life-moments": Entry(
        "two moments of a general insurance, annuity and loss; net premium and reserve (Frees)",
        policies.derive_life_moments,
        "MA(1)",
        needs="equations",
        symbols="mu sigma theta1 q benefit payment P k",
    ),
    "time-reversal": Entry(
        "moments of any order for variable payments (Dufresne)",
        reversal.derive_time_reversal,
        "iid",
        takes_order=True,
        needs="equations",
        symbols="mu sigma payment",
    ),
    "random-payments": Entry(
        "the same for random payments",
        reversal.derive_random_payments,
        "iid",
        takes_order=True,
        needs="equations",
        symbols="mu sigma N",
    ),
    "annuity-certain": Entry(
        "the same in closed form for level payments",
        reversal.derive_annuity_certain,
        "iid",
        takes_order=True,
        needs="equations",
        symbols="mu sigma N",
    ),
    "whole-life": Entry(
        "moments of a whole life loss in insurance functions (Dufresne's formula (E))",
        reversal.derive_whole_life,
        "iid",
        takes_order=True,
        needs="equations",
        symbols="mu sigma q b P k",
    ),
    "perpetuity": Entry(
        "moments of a perpetuity, and when they are finite",
        reversal.derive_perpetuity,
        "iid",
        takes_order=True,
        needs="equations",
        symbols="mu sigma",
    ),
    "fractional-payments": Entry(
        "a life insurance and annuity paid m times a year, and continuously; alpha(m) and beta(m)",
        derive_fractional_payments,
        "iid",
        needs="equations",
        symbols="sigma mu q m",
    ),
    "continuous-perpetuity": Entry(
        "its inverse gamma law in continuous time, and its skewness (Dufresne)",
        perpetuities.derive_continuous_perpetuity,
        "iid",
        takes_order=True,
        symbols="mu sigma",
    ),
    "office-model": Entry(
        "the growth rate and the expected cash flows of an office (Cairns)",
        derive_office_model,
        "iid",
        symbols="lambda1 rho1 vol1 lambda2 rho2 vol2 mortality on_survival on_death premium t",
    ),
    "block-variance": Entry(
        "a block's variance, from mortality and from interest (Frees's Proposition 4)",
        policies.derive_block_variance,
        "MA(1)",
        needs="equations",
        symbols="mu sigma theta1 q benefit payment P count k",
    ),
    "surplus-variance": Entry(
        "the variance of the surplus, and the matching index (Frees's Proposition 6)",
        partial(policies.derive_block_variance, with_assets=True),
        "MA(1)",
        needs="equations",
        symbols="mu sigma theta1 q benefit payment P count income k",
    ),
    "policy-reserves": Entry(
        "a policy's V0 and V1, and their recursion (Lai and Frees's Propositions 1 and 2)",
        policies.derive_policy_reserves,
        "AR(2)",
        "known",
        symbols="mu sigma phi1 phi2 y0 ym1 q benefit payment P eps1 k",
    ),
    "shock-moments": Entry(
        "moments of a sum of exponentials of one shock (Lai and Frees's Proposition 3)",
        derive_shock_moments,
        "iid",
        takes_order=True,
        symbols="sigma weight loading",
    ),
    "arch-expansion": Entry(
        "E[v(T)] as a series in delta1, to any order (Lai and Frees's Theorem 2)",
        arch_derivations.derive_arch_expansion,
        "ARCH",
        takes_order=True,
        takes_maturity=True,
        symbols="mu delta0 delta1 eps0 T",
    ),
    "arch-density": Entry(
        "the series of the shocks' density (their Lemma 2)",
        arch_derivations.derive_arch_density,
        "ARCH",
        symbols="delta0 shocks",
    ),
    "arch-variance-bound": Entry(
        "a bound on a shock's variance (their Appendix 3)",
        arch_derivations.derive_arch_variance_bound,
        "ARCH",
        symbols="delta0 delta1",
    ),
    "laplace-polynomials": Entry(
        "the polynomials of the transform, for --periods symbolic payments (Goovaerts "
        "and De Schepper)",
        laplace.derive_laplace_polynomials,
        "cir-discount",
        takes_order=True,
        symbols="s c w1 w2 w3 kappa a u2 eta",
    ),
    "laplace-transform": Entry(
        "that transform for any list of payments, under both kernels",
        laplace.derive_laplace_transform,
        "cir-discount",
        symbols="u2 gamma sigma2 a kappa w",
    ),
    "laplace-coefficients": Entry(
        "the polynomials' coefficients (their Lemma 5.1)",
        laplace.derive_laplace_coefficients,
        "cir-discount",
        symbols="gamma sigma2 w i",
    ),
    "cir-kernel": Entry(
        "the kernel's integrals and its mass (their Lemmas 2.1 and 2.2)",
        cir_moments.derive_cir_kernel,
        "cir-discount",
        symbols="u2 gamma sigma2 a z1 z2 z3",
    ),
    "cir-moments": Entry(
        "moments of one discount factor, and their limits (their section 4)",
        cir_moments.derive_cir_moments,
        "cir-discount",
        symbols="u2 gamma sigma2 a kappa w tau t",
    ),
}
