"""Any continuous family of SciPy as a response map, with shapes that are learned."""

import inspect
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dqp_framework import FloatArray, ModelError, Prior, ResponseMap
from dqp_plugins._responses.from_scipy import classic_log_tails, refuse_discrete

_FAR, _NEGLIGIBLE = 1e6, -60.0


@attrs.frozen(init=False, repr=False)
class Family(ResponseMap):
    """A continuous family of ``scipy.stats``, each of whose shapes is a number or a prior.

    The model supplies the location and the scale. An end of the support that moves with the shapes
    moves with those too. A fixed end stays where it is, and the trend then acts on a logarithm or a
    logit.

    Args:
        distribution: Such as ``stats.johnsonsu``, or its name. Your own ``rv_continuous``, or a
            class from ``stats.make_distribution``, is saved as a function would be.
        shapes: By SciPy's names for them.

    Example:
        >>> import dqp_framework as dqp
        >>> from scipy import stats
        >>> Family(stats.weibull_min, c=dqp.LogNormalPrior(2.0)).support
        (0.0, inf)
    """

    distribution: Any
    shapes: Mapping[str, Any] = attrs.field(eq=lambda shapes: tuple(shapes.items()))

    def __init__(self, distribution: Any, shapes: Mapping[str, Any] | None = None, **named: Any):
        from scipy import stats

        refuse_discrete(distribution)
        name = getattr(distribution, "name", None) or getattr(distribution, "__name__", "")
        listed = isinstance(name, str) and getattr(stats, name, None) is distribution
        self.__attrs_init__(name if listed else distribution, {**(shapes or {}), **named})  # type: ignore[attr-defined]
        # The framework makes many copies with numbers in them, which were checked here.
        if shapes is None:
            self._check()

    def __repr__(self) -> str:
        shapes = "".join(f", {name}={value!r}" for name, value in self.shapes.items())
        return f"Family({getattr(self.distribution, 'name', self.distribution)!r}{shapes})"

    def _check(self) -> None:
        family = self._family
        if not (self._is_classic or (inspect.isclass(family) and hasattr(family, "icdf"))):
            raise ModelError(
                f"Family takes a continuous family of scipy.stats, got {self.distribution!r}. "
                "Write its shapes after it, as in Family(stats.weibull_min, c=prior)."
            )
        wanted = (family.shapes or "").replace(",", " ").split() if self._is_classic else None
        if wanted is not None and set(wanted) != set(self.shapes):
            raise ModelError(
                f"{self!r} needs exactly the shapes {wanted}, each a number or a prior. The model "
                "supplies the location and the scale."
            )
        for deviate in (0.0, -4.0, 4.0):
            if np.isnan(self._ends(deviate)).any():
                raise ModelError(
                    f"{self!r} is no distribution at {self._numbers(deviate)}. Give each shape a "
                    "number, or a prior that stays within the range that SciPy allows."
                )

    @property
    def _family(self) -> Any:
        from scipy import stats

        name = self.distribution
        return getattr(stats, name, None) if isinstance(name, str) else name

    @property
    def _is_classic(self) -> bool:
        from scipy import stats

        return isinstance(self._family, stats.rv_continuous)

    def _numbers(self, deviate: float) -> dict[str, float]:
        return {
            name: float(own.from_normal(np.array(deviate)) if isinstance(own, Prior) else own)
            for name, own in self.shapes.items()
        }

    def _ends(self, deviate: float, factor: float = 1.0) -> FloatArray:
        shapes = {name: factor * value for name, value in self._numbers(deviate).items()}
        family = self._family
        return np.array(
            family.support(**shapes) if self._is_classic else family(**shapes).support()
        )

    @property
    def support(self) -> tuple[float, float]:
        """The ends that no shape moves."""
        ends = self._ends(0.0)
        others = np.array([self._ends(0.0, factor) for factor in (1.01, 0.99, -1.0)])
        fixed = np.all((others == ends) | np.isnan(others), axis=0)
        lower, upper = np.where(fixed, ends, [-math.inf, math.inf]).tolist()
        return lower, upper

    def _call(self, classic: str, modern: str, values: FloatArray) -> FloatArray:
        if self._is_classic:
            return getattr(self._family, classic)(values, **self.shapes)  # type: ignore[no-any-return]
        return getattr(self._family(**self.shapes), modern)(values)  # type: ignore[no-any-return]

    def cdf(self, y: FloatArray) -> FloatArray:
        return self._call("cdf", "cdf", y)

    def quantile(self, level: FloatArray) -> FloatArray:
        return self._call("ppf", "icdf", level)

    def log_density(self, y: FloatArray) -> FloatArray:
        return self._call("logpdf", "logpdf", y)

    def log_tails(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        if not self._is_classic:
            return self._call("", "logcdf", y), self._call("", "logccdf", y)
        # Only a table asks this far out, and it extends a tail by itself. SciPy may integrate each
        # point of a far tail numerically, which would take minutes.
        if np.any(np.abs(y) > _FAR):
            lost = self.log_density(y) < _NEGLIGIBLE
            y = np.where(lost, np.copysign(np.inf, y - self.quantile(np.array(0.5))), y)
        tails = classic_log_tails(self._family, y, (), self.shapes)
        return tails or ResponseMap.log_tails(self, y)
