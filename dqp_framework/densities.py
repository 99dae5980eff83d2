"""The prior and the likelihood of An and MacEachern (2024, section 4), in plain NumPy.

They are written to be read, and share no code with the compiled engine. In both, ``quantiles`` is
level by site, on the response's scale, and ``trend`` and ``scale`` are a number or one a site.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from dqp_framework._arrays import FloatArray
from dqp_framework._data import check_levels
from dqp_framework._errors import ModelError
from dqp_framework._interfaces.layout import PyramidLayout, checked_splits
from dqp_framework._interfaces.link import link_for
from dqp_framework._interfaces.prior import learned
from dqp_framework._model import Model
from dqp_framework._registry import built_in

__all__ = ["log_likelihood", "log_prior"]


def log_prior(
    quantiles: Any,
    *,
    layout: PyramidLayout | Sequence[float],
    correlation: Any,
    trend: Any = 0.0,
    scale: Any = 1.0,
    concentration: float | Sequence[float] | Callable[[int], Any] | None = None,
    response: Any = "normal",
) -> float:
    """The log density of the quantiles, under Gaussian processes and beta splits.

    It includes the Jacobian, and is minus infinity for quantiles that cross.

    Args:
        quantiles: Level by site, with the levels in increasing order.
        layout: A layout, or the levels of an oblique one.
        correlation: The latents' correlation matrix over the sites, or one for each level.
        trend: The location ``μ``.
        scale: The scale ``σ``.
        concentration: A number, one for each depth, or a function of the depth that gives a
            number or one a site. By default, ``(depth + 5)²``.
        response: A response map that learns nothing, its name, or a SciPy distribution.

    Example:
        >>> round(log_prior([[0.0]], layout=[0.5], correlation=[[1.0]], concentration=2), 4)
        -0.9189
    """
    layout = _as_layout(layout)
    levels = layout.all_levels().tolist()
    values = _as_quantiles(quantiles, len(levels))
    sites = values.shape[1]
    factors = _correlation_factors(correlation, len(levels), sites)
    centring = _Centring(response, trend, scale, sites)
    if np.any(np.diff(values, axis=0) <= 0) or not centring.covers(values).all():
        return -np.inf
    mass, row = centring.bin_masses(values), {0.0: 0} | {t: i + 1 for i, t in enumerate(levels)}
    row[1.0] = len(levels) + 1
    total = centring.log_density(values).sum()
    for split in checked_splits(layout):
        c = _concentration(concentration, split.depth, sites)
        for left, level in zip(split.edges, split.levels, strict=False):
            # Each quantile takes a beta fraction of what its left neighbour in the split has left.
            taken = mass[row[left] : row[level]].sum(axis=0)
            rest = mass[row[level] : row[split.right]].sum(axis=0)
            a, b, whole = c * (level - left), c * (split.right - level), taken + rest
            below, above = special.betainc(a, b, taken / whole), special.betainc(b, a, rest / whole)
            z = np.where(below < above, special.ndtri(below), -special.ndtri(above))
            if not np.isfinite(z).all():
                return -np.inf
            log_beta = (a - 1) * np.log(taken / whole) + (b - 1) * np.log(rest / whole)
            total += np.sum(log_beta - special.betaln(a, b) - stats.norm.logpdf(z) - np.log(whole))
            factor = factors[row[level] - 1]
            total += stats.norm.logpdf(np.linalg.solve(factor, z)).sum()
            total -= np.log(np.diag(factor)).sum()
    return float(total)


def log_likelihood(
    y: Any,
    site: Any,
    quantiles: Any,
    *,
    layout: PyramidLayout | Sequence[float],
    trend: Any = 0.0,
    scale: Any = 1.0,
    response: Any = "normal",
) -> float:
    """The log density of responses under the linear fill: the response map, reweighted by bin.

    Args:
        y: The responses.
        site: For each response, its column of ``quantiles``.
        quantiles: Level by site, with the levels in increasing order.
        layout: A layout or its levels. Only the levels matter here.
        trend: The location ``μ``.
        scale: The scale ``σ``.
        response: A response map that learns nothing, its name, or a SciPy distribution.
    """
    levels = _as_layout(layout).all_levels()
    values = _as_quantiles(quantiles, levels.size)
    y, site, sites = np.atleast_1d(_finite("y", y)), np.atleast_1d(site), values.shape[1]
    if y.ndim != 1 or site.shape != y.shape or not np.isin(site, np.arange(sites)).all():
        raise ModelError(
            f"site must hold a column of quantiles, from 0 to {sites - 1}, for each value in the "
            f"vector y; got {site} for y of shape {y.shape}."
        )
    site, centring = site.astype(int), _Centring(response, trend, scale, sites)
    if np.any(np.diff(values, axis=0) <= 0) or not centring.covers(values).all():
        raise ModelError("quantiles must increase down each column, within the response's range.")
    if not centring.covers(y).all():
        return -np.inf
    bins = np.sum(values[:, site] < y, axis=0)
    ratio = np.diff([0, *levels, 1])[bins] / centring.bin_masses(values)[bins, site]
    return float(np.sum(np.log(ratio) + centring.log_density(y, site)))


class _Centring:
    """The response map at each site's trend and scale, which act on the link's scale."""

    def __init__(self, response: Any, trend: Any, scale: Any, sites: int) -> None:
        self.map = Model(response=response).response
        if names := [name for name, _ in learned(self.map)]:
            raise ModelError(f"{self.map!r} learns {', '.join(names)}. Give a number for each.")
        self.link = link_for(self.map.support)
        self.trend, self.scale = _by_site("trend", trend, sites), _by_site("scale", scale, sites)
        if np.any(self.scale <= 0):
            raise ModelError(f"scale must be positive, got {self.scale.min():g}.")

    def covers(self, y: FloatArray) -> np.ndarray:
        return (y > self.map.support[0]) & (y < self.map.support[1])

    def _standard(self, y: FloatArray, site: Any = ...) -> FloatArray:
        return self.link.inverse((self.link.forward(y) - self.trend[site]) / self.scale[site])

    def log_density(self, y: FloatArray, site: Any = ...) -> FloatArray:
        standard = self._standard(y, site)
        stretch = self.link.log_slope(y) - self.link.log_slope(standard) - np.log(self.scale[site])
        return self.map.log_density(standard) + stretch

    def bin_masses(self, quantiles: FloatArray) -> FloatArray:
        """Bin by site. Each comes from the nearer tail, since the cdf rounds to 1 far out."""
        standard, ones = self._standard(quantiles), np.ones(quantiles.shape[1])
        below, above = self.map.cdf(standard), np.exp(self.map.log_tails(standard)[1])
        above = np.where(np.isnan(above), 1 - below, above)
        below, above = np.vstack([0 * ones, below, ones]), np.vstack([ones, above, 0 * ones])
        return np.where(below[:-1] < 0.5, np.diff(below, axis=0), -np.diff(above, axis=0))


def _as_layout(layout: Any) -> PyramidLayout:
    if isinstance(layout, PyramidLayout):
        return layout
    if np.any(np.diff(levels := check_levels(layout)) < 0):
        raise ModelError(f"levels must increase, as the rows of quantiles do; got {levels}.")
    return built_in("layout", "oblique", levels)


def _finite(name: str, value: Any) -> FloatArray:
    try:
        return np.asarray_chkfinite(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must hold only finite numbers, got {value!r}.") from None


def _as_quantiles(quantiles: Any, levels: int) -> FloatArray:
    values = _finite("quantiles", quantiles)
    if values.ndim != 2 or len(values) != levels or values.size == 0:
        raise ModelError(
            f"quantiles must have a row for each of the {levels} levels and a column for each "
            f"site, got shape {values.shape}."
        )
    return values


def _by_site(name: str, value: Any, sites: int) -> FloatArray:
    values = _finite(name, value)
    if values.shape not in ((), (1,), (sites,)):
        raise ModelError(f"{name} must be a number or one for each of {sites} sites, got {value}.")
    return np.broadcast_to(values, sites)


def _concentration(given: Any, depth: int, sites: int) -> FloatArray:
    if given is None:
        given = (depth + 5) ** 2
    elif callable(given):
        given = given(depth)
    elif np.ndim(given):
        if len(given) < depth:
            raise ModelError(f"concentration {given} has no value for depth {depth}.")
        given = given[depth - 1]
    values = _by_site("concentration", given, sites)
    if np.any(values <= 0):
        raise ModelError(f"concentration must be positive, got {values.min():g} at depth {depth}.")
    return values


def _correlation_factors(correlation: Any, levels: int, sites: int) -> FloatArray:
    matrices = _finite("correlation", correlation)
    if matrices.shape not in ((sites, sites), (levels, sites, sites)):
        raise ModelError(
            f"correlation must have shape {(sites, sites)}, or {(levels, sites, sites)} for one "
            f"matrix a level; got {matrices.shape}."
        )
    diagonals = np.diagonal(matrices, axis1=-2, axis2=-1)
    if not (np.allclose(matrices, matrices.swapaxes(-1, -2)) and np.allclose(diagonals, 1)):
        raise ModelError("correlation must be symmetric, with ones on its diagonal.")
    try:
        return np.broadcast_to(np.linalg.cholesky(matrices), (levels, sites, sites))
    except np.linalg.LinAlgError:
        raise ModelError(
            "correlation must be positive definite. List each site once, or use a rougher kernel."
        ) from None
