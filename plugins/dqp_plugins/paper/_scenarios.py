"""The scenarios and the error measures of the simulation study in An and MacEachern (2024)."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from dqp_framework import DataError, FloatArray
from dqp_framework.arguments import check_levels

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator
Curve = Callable[[NDArray[np.int64]], FloatArray]

STUDY_LEVELS = {3: (0.25, 0.5, 0.75), 7: (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)}

_SITES = np.arange(1, 11)


# The curves are named functions so that a scenario can be pickled for a worker.
def _line(x: NDArray[np.int64]) -> FloatArray:
    return x.astype(float)


def _sine(x: NDArray[np.int64]) -> FloatArray:
    return np.sin(x)


def _decay(x: NDArray[np.int64]) -> FloatArray:
    return np.exp(1 / x)


def _unit(x: NDArray[np.int64]) -> FloatArray:
    return np.ones(len(x))


def _wide_middle(x: NDArray[np.int64]) -> FloatArray:
    return np.where((x >= 5) & (x <= 6), np.sqrt(10), 1.0)


@attrs.frozen
class Scenario:
    """The law ``y = trend(x) + scale(x) ε`` at the sites ``x = 1, ..., 10``.

    The error ``ε`` is Student's t with ``df`` degrees of freedom, or else standard normal.
    """

    name: str
    trend: Curve
    scale: Curve
    df: float | None = None

    def simulate(self, size: int, seed: Seed | None) -> pd.DataFrame:
        """A data set with columns ``x`` and ``y``, and ``size / 10`` rows at each site."""
        if not isinstance(size, int | np.integer) or size <= 0 or size % len(_SITES):
            raise DataError(f"size must be a positive multiple of 10, such as 100, got {size!r}.")
        x = np.repeat(_SITES, size // len(_SITES))
        errors = self._error_law().rvs(size=size, random_state=np.random.default_rng(seed))
        return pd.DataFrame({"x": x, "y": self.trend(x) + self.scale(x) * errors})

    def quantiles(self, levels: ArrayLike) -> pd.DataFrame:
        """The true quantiles, with one row per site and one column per level."""
        levels = check_levels(levels)
        spread = np.outer(self.scale(_SITES), self._error_law().ppf(levels))
        return pd.DataFrame(
            self.trend(_SITES)[:, None] + spread, index=pd.Index(_SITES, name="x"), columns=levels
        )

    def _error_law(self) -> stats.rv_continuous:
        return stats.norm if self.df is None else stats.t(self.df)


SCENARIOS: Mapping[str, Scenario] = MappingProxyType(
    {
        scenario.name: scenario
        for scenario in (
            Scenario("1-1", _line, _unit),
            Scenario("1-2", _line, _unit, 20),
            Scenario("1-3", _line, _unit, 3),
            Scenario("2-1", _line, _wide_middle),
            Scenario("2-2", _line, _wide_middle, 20),
            Scenario("2-3", _line, _wide_middle, 3),
            Scenario("3-1", _sine, _unit),
            Scenario("3-2", _decay, _unit),
        )
    }
)


def mse(estimates: ArrayLike, truth: ArrayLike) -> FloatArray:
    """The mean squared error (site by level) of ``estimates`` (data set by site by level)."""
    return _squared_errors(estimates, truth).mean(axis=0)


def amse(estimates: ArrayLike, truth: ArrayLike) -> tuple[float, float]:
    """The mean of :func:`mse` over sites and levels, and its standard error over data sets.

    One data set says nothing about the spread, so its standard error is infinite.
    """
    errors = _squared_errors(estimates, truth).mean(axis=(1, 2))
    return float(errors.mean()), float(stats.sem(errors)) if len(errors) > 1 else np.inf


def _squared_errors(estimates: ArrayLike, truth: ArrayLike) -> FloatArray:
    estimates, truth = np.asarray(estimates, dtype=float), np.asarray(truth, dtype=float)
    if estimates.ndim != 3 or estimates.shape[1:] != truth.shape or not estimates.size:
        raise DataError(
            "estimates must be data set by site by level, and truth site by level; "
            f"got shapes {estimates.shape} and {truth.shape}."
        )
    return (estimates - truth) ** 2
