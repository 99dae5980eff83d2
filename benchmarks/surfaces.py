"""Simulated data with two predictors and known quantiles."""

import functools

import numpy as np
import pandas as pd
from measures import LEVELS
from scipy import stats


def _table(
    a: np.ndarray, b: np.ndarray, trend: np.ndarray, scale: np.ndarray, rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    noise = stats.gamma(4, loc=-2, scale=0.5)  # skewed, with mean 0 and variance 1
    y = trend + scale * noise.rvs(a.size, random_state=rng)
    truth = trend[:, None] + scale[:, None] * noise.ppf(LEVELS)
    return pd.DataFrame({"y": y, "a": a, "b": b}), truth


def waves(rows: int, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """A smooth surface whose spread varies fourfold; and the true quantiles at its rows."""
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(size=(2, rows))
    return _table(a, b, np.sin(6 * a) * np.cos(4 * b) + a, 0.2 + 0.5 * a * b + 0.1 * b, rng)


def ridge(rows: int, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """A curved ridge with a sharp crest, ten scales high, that halves within 3% of the range."""
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(size=(2, rows))
    crest = np.exp(-np.abs(b - 0.5 - 0.25 * np.sin(5 * a)) / 0.04)
    return _table(a, b, 3 * crest + a, 0.3 + 0.2 * crest, rng)


@functools.cache
def _field(side: int) -> np.ndarray:
    lags = np.minimum(np.arange(side), side - np.arange(side)) / side
    spectrum = np.fft.rfft2(np.exp(-np.hypot(lags[:, None], lags) / 0.02)).real
    white = np.fft.rfft2(np.random.default_rng(0).normal(size=(side, side)))
    return np.fft.irfft2(white * np.sqrt(np.maximum(spectrum, 0)))


def rough_field(rows: int, seed: int, side: int = 2048) -> pd.DataFrame:
    """Cells drawn from one exponential field of range 0.02 on the unit square, plus noise."""
    rng = np.random.default_rng(seed)
    a, b = rng.integers(side, size=(2, rows))
    return pd.DataFrame(
        {"y": _field(side)[a, b] + 0.1 * rng.normal(size=rows), "a": a / side, "b": b / side}
    )
