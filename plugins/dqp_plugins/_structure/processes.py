"""How the splits depend on the predictors."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import attrs
import numpy as np
from scipy import special

from dqp_framework import (
    Context,
    FloatArray,
    Kernel,
    LatentProcess,
    LinearBasis,
    ModelError,
    Prior,
    Term,
    kernel_basis,
)
from dqp_framework.arguments import positive_or_prior
from dqp_plugins._fields import as_kernel, columns_field, kernel_field


def _by_level(kernels: Any) -> tuple[tuple[float, Kernel], ...]:
    pairs = kernels.items() if isinstance(kernels, Mapping) else kernels
    try:
        by_level = [(float(level), kernel) for level, kernel in pairs]
    except (TypeError, ValueError):
        raise ModelError(
            f"kernels= maps levels to kernels, as in {{0.5: Matern32()}}; got {kernels!r}."
        ) from None
    return tuple((level, as_kernel(kernel)) for level, kernel in by_level)


@attrs.frozen
class _KernelProcess(LatentProcess):
    kernel: Kernel = kernel_field()
    kernels: tuple[tuple[float, Kernel], ...] = attrs.field(
        default=(), kw_only=True, converter=_by_level
    )
    rank: int | Literal["exact"] | None = attrs.field(default=None, kw_only=True)
    columns: tuple[str, ...] | None = columns_field()

    def _terms(
        self, context: Context, levels: Sequence[float], amplitude: float | Prior
    ) -> list[Term]:
        """One term for each kernel, with a copy for each latent that uses it."""
        context, terms = context.select(self.columns), []
        rest = np.ones(len(levels), dtype=bool)
        for level, kernel in (*self.kernels, (None, self.kernel)):
            own = rest if level is None else rest & np.isclose(levels, level, rtol=0, atol=1e-12)
            if own.any():
                basis = kernel_basis(kernel, context, self.rank, unit_variance=True)
                name = "process" if level is None else f"process_{level:g}"
                terms.append(Term(name, basis, amplitude, tuple(np.flatnonzero(own).tolist())))
            elif level is not None:
                raise ModelError(f"kernels= names {level}; the layout has {sorted(set(levels))}.")
            rest = rest & ~own
        return terms


@attrs.frozen
class GaussianProcess(_KernelProcess):
    """An independent Gaussian process for each latent.

    Args:
        kernel: Their correlation function, or its name.
        amplitude: Their standard deviation, or a prior. The splits have their Dirichlet law at 1,
            and below it they shrink toward the response map.
        kernels: Other kernels, each for the latents that place one level.
        rank: The most basis functions, or ``"exact"``. By default a kernel that learns nothing is
            exact on up to 300 sites.
        columns: The predictors to use.
    """

    registered_name: ClassVar[str] = "gaussian"

    amplitude: float | Prior = attrs.field(default=1.0, validator=positive_or_prior)

    def terms(self, context: Context, levels: Sequence[float]) -> Sequence[Term]:
        return self._terms(context, levels, self.amplitude)


@attrs.frozen
class StudentScalePrior(Prior):
    """The law of ``sqrt(df / χ²(df))``, which turns a normal variate into Student's t."""

    df: float

    def from_normal(self, deviate: FloatArray) -> FloatArray:
        return np.sqrt(self.df / special.chdtri(self.df, special.ndtr(deviate)))


@attrs.frozen
class StudentTProcess(_KernelProcess):
    """Each latent is a Gaussian process times its own random scale, so extremes come together.

    The splits keep their Dirichlet law. The other arguments are :class:`GaussianProcess`'s.
    """

    registered_name: ClassVar[str] = "student_t"

    df: float = attrs.field(default=4.0)

    @df.validator
    def _at_least_one(self, _field: Any, df: Any) -> None:
        if not (isinstance(df, int | float | np.number) and 1 <= df < np.inf):
            raise ModelError(f"StudentTProcess: df must be a number of at least 1, got {df!r}.")

    def terms(self, context: Context, levels: Sequence[float]) -> Sequence[Term]:
        shared = self._terms(context, levels, StudentScalePrior(self.df))
        owners = {latent: term for term in shared for latent in term.latents or ()}
        return [attrs.evolve(owners[j], name=f"process_{j}", latents=(j,)) for j in sorted(owners)]

    def cdf(self, z: FloatArray) -> FloatArray:
        return special.stdtr(self.df, z)


@attrs.frozen
class ConstantProcess(LatentProcess):
    """One pyramid for all predictors. With ``"y ~ 1"`` it is a single quantile pyramid."""

    registered_name: ClassVar[str] = "constant"

    amplitude: float | Prior = attrs.field(default=1.0, validator=positive_or_prior)

    def terms(self, context: Context, levels: Sequence[float]) -> Sequence[Term]:
        basis = LinearBasis((), ("Intercept",), np.zeros(1), np.ones((1, 1)))
        return [Term("shared", basis, self.amplitude)]


@attrs.frozen
class NoProcess(LatentProcess):
    """No pyramid: the distribution is the response map, with the trend and the scale."""

    registered_name: ClassVar[str] = "none"

    def terms(self, context: Context, levels: Sequence[float]) -> Sequence[Term]:
        return []
