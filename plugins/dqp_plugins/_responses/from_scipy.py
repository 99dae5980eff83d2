"""Any continuous SciPy distribution as a response map."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import interpolate, special

from dqp_framework import FloatArray, ModelError, ResponseMap, link_for
from dqp_framework.arguments import as_tuple


def _pairs(keywords: Any) -> Any:
    return as_tuple(sorted(keywords.items()) if isinstance(keywords, Mapping) else keywords)


def refuse_discrete(family: Any) -> None:
    """For a family of SciPy, or one of its distributions."""
    # SciPy does not export the base class of its new-style discrete distributions.
    bases = (family if isinstance(family, type) else type(family)).__mro__
    if {"rv_discrete", "DiscreteDistribution"} & {base.__name__ for base in bases}:
        raise ModelError(
            "A response map must be continuous. For counts, keep the default map: "
            "rounding is detected, or can be given as resolution=1."
        )


def classic_log_tails(
    family: Any, y: FloatArray, arguments: tuple[float, ...], keywords: Mapping[str, Any]
) -> tuple[FloatArray, FloatArray] | None:
    """Those of an ``rv_continuous``; or ``None`` if it takes 1 - cdf, which loses the far tail."""
    from scipy import stats

    def has_own(name: str) -> bool:
        return getattr(type(family), f"_{name}") is not getattr(stats.rv_continuous, f"_{name}")

    def tail(name: str) -> FloatArray:
        # The generic logarithms solve for the median again at every point, which takes seconds.
        if has_own(f"log{name}"):
            return getattr(family, f"log{name}")(y, *arguments, **keywords)  # type: ignore[no-any-return]
        with np.errstate(divide="ignore"):
            return np.log(getattr(family, name)(y, *arguments, **keywords))  # type: ignore[no-any-return]

    return (tail("cdf"), tail("sf")) if has_own("sf") or has_own("logsf") else None


@attrs.frozen(slots=False)
class ScipyMap(ResponseMap):
    """A distribution of ``scipy.stats``, by name. ``Model(response=distribution)`` makes one."""

    registered_name: ClassVar[str] = "scipy"

    name: str
    arguments: tuple[float, ...] = attrs.field(default=(), converter=as_tuple)
    keywords: tuple[tuple[str, float], ...] = attrs.field(default=(), converter=_pairs)

    def __attrs_post_init__(self) -> None:
        lower = self._frozen.support()[0]
        if np.shape(lower) != () or np.isnan(lower):
            raise ModelError(f"{self!r} is not one valid distribution. Check its parameters.")

    @classmethod
    def wrap(cls, distribution: Any) -> ResponseMap:
        """The map for a SciPy object. One that has no name in ``scipy.stats`` is tabulated."""
        from scipy import stats

        family = getattr(distribution, "dist", distribution)
        if isinstance(distribution, type):
            raise ModelError(f"response= takes an instance: write {distribution.__name__}(...).")
        refuse_discrete(family)
        name = str(getattr(family, "name", ""))
        if type(getattr(stats, name, None)) is type(family):
            return cls(name, getattr(distribution, "args", ()), getattr(distribution, "kwds", {}))
        return TabulatedMap.of(distribution)

    @functools.cached_property
    def _frozen(self) -> Any:
        from scipy import stats

        family = getattr(stats, self.name, None)
        if not isinstance(family, stats.rv_continuous):
            raise ModelError(f"scipy.stats has no continuous distribution named {self.name!r}.")
        try:
            return family(*self.arguments, **dict(self.keywords))
        except TypeError as error:
            raise ModelError(f"scipy.stats.{self.name} needs its parameters: {error}") from error

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = self._frozen.support()
        return float(lower), float(upper)

    def cdf(self, y: FloatArray) -> FloatArray:
        return self._frozen.cdf(y)

    def quantile(self, level: FloatArray) -> FloatArray:
        return self._frozen.ppf(level)

    def log_density(self, y: FloatArray) -> FloatArray:
        return self._frozen.logpdf(y)

    def log_tails(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        tails = classic_log_tails(self._frozen.dist, y, self.arguments, dict(self.keywords))
        return tails or super().log_tails(y)


@attrs.frozen(eq=False, slots=False, repr=False)
class TabulatedMap(ResponseMap):
    """A distribution given by its quantiles on the link's scale, at the logits of their levels."""

    registered_name: ClassVar[str] = "tabulated"

    ends: tuple[float, float]
    logits: FloatArray
    quantiles: FloatArray

    def __repr__(self) -> str:
        return f"TabulatedMap({self.logits.size} quantiles on {self.ends})"

    @classmethod
    def of(cls, distribution: Any) -> "TabulatedMap":
        """From an object with SciPy's ``support``, and ``ppf`` or ``icdf``."""
        inverse = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
        if inverse is None or not hasattr(distribution, "support"):
            raise ModelError(f"{distribution!r} is neither a ResponseMap nor a SciPy distribution.")
        try:
            lower, upper = map(float, distribution.support())
        except TypeError:
            lower = upper = np.nan
        if not lower < upper:
            raise ModelError(
                f"{distribution!r} is not one valid distribution. Check its parameters."
            )
        logits = np.sinh(np.linspace(-3.7, 3.7, 1201))
        quantiles = link_for((lower, upper)).forward(np.asarray(inverse(special.expit(logits))))
        highest = np.maximum.accumulate(np.where(np.isfinite(quantiles), quantiles, -np.inf))
        rising = np.isfinite(quantiles) & (quantiles > np.append(-np.inf, highest[:-1]))
        return cls((lower, upper), logits[rising], quantiles[rising])

    @functools.cached_property
    def _logit(self) -> interpolate.PchipInterpolator:
        return interpolate.PchipInterpolator(self.quantiles, self.logits)

    def _at(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The logit of the cdf and its slope; beyond the table the tails are exponential."""
        value = link_for(self.ends).forward(y)
        inside = np.clip(value, self.quantiles[1], self.quantiles[-2])
        slope = self._logit(inside, 1)
        return self._logit(inside) + slope * (value - inside), slope

    @property
    def support(self) -> tuple[float, float]:
        return self.ends

    def cdf(self, y: FloatArray) -> FloatArray:
        return special.expit(self._at(y)[0])

    def quantile(self, level: FloatArray) -> FloatArray:
        link, wanted = link_for(self.ends), special.logit(level)
        value = np.interp(wanted, self.logits, self.quantiles)
        for _ in range(4):
            logit, slope = self._at(link.inverse(value))
            value = value + (wanted - logit) / slope
        return link.inverse(value)

    def log_density(self, y: FloatArray) -> FloatArray:
        return sum(self.log_tails(y)) + np.log(self._at(y)[1]) + link_for(self.ends).log_slope(y)

    def log_tails(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        logit = self._at(y)[0]
        return special.log_expit(logit), special.log_expit(-logit)
