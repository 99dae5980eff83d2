"""How well chains have mixed: R-hat and the effective sample size of any series."""

import functools
from typing import Any

import numpy as np
from scipy import fft, special

from dqp_framework._arrays import FloatArray

_WORST = 8


def r_hat_and_ess(draws: FloatArray, limit: float = np.inf) -> tuple[FloatArray, FloatArray]:
    """Rank-normalised split R-hat and bulk effective sample size, of values by chain and draw.

    Both follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), "Rank-normalization,
    folding, and localization: an improved R-hat for assessing convergence of MCMC".

    The sizes are the dearer figure. If an R-hat exceeds ``limit``, only the few series with the
    largest R-hat get theirs, and the others get infinity.
    """
    if len(draws) == 1:  # R-hat needs two chains, so compare the halves of a single one
        half = draws.shape[1] // 2
        draws = np.stack([draws[0, :half], draws[0, half : 2 * half]])
    if draws.shape[1] < 4 or draws.size == 0:
        return np.full(draws.shape[2:], np.nan), np.full(draws.shape[2:], np.nan)
    half = draws.shape[1] // 2
    even = np.concatenate([draws[:, :half], draws[:, -half:]], axis=1)
    series = np.ascontiguousarray(np.moveaxis(even, (0, 1), (-2, -1)))
    with np.errstate(all="ignore"):
        bulk, folded = _normal_scores(series)
        centre, tails = _split_r_hat(bulk), _split_r_hat(folded)
        r_hat, ess = np.where(tails > centre, tails, centre), np.full(centre.shape, np.inf)
        least = np.sort(r_hat, axis=None)[-_WORST:][0] if np.any(r_hat > limit) else -np.inf
        wanted = ~(r_hat < least)
        ess[wanted] = _arviz().ess(bulk[wanted], method="mean")
        return r_hat, ess


@functools.cache
def _arviz() -> Any:
    """ArviZ's statistics of arrays, made safe for threads.

    Its own autocovariance swaps the process's warning filters. Two threads that overlap in it can
    leave every warning silenced for good.
    """
    from arviz_stats.base import array_stats  # slow to import

    statistics: Any = type(array_stats)()
    statistics.autocov = _autocovariance
    return statistics


def _autocovariance(series: FloatArray, axis: int = -1) -> FloatArray:
    """At every lag, as the inverse transform of the power spectrum of the padded series."""
    length = series.shape[axis]
    padded = fft.next_fast_len(2 * length, real=True)
    power = np.fft.rfft(series - series.mean(axis, keepdims=True), padded, axis)
    power *= power.conj()
    return np.fft.irfft(power, padded, axis).take(np.arange(length), axis) / length


def _split_r_hat(series: FloatArray) -> FloatArray:
    halves = series.reshape(*series.shape[:-2], -1, series.shape[-1] // 2)
    between, within = halves.mean(-1).var(-1, ddof=1), halves.var(-1, ddof=1).mean(-1)
    return np.asarray(np.sqrt(between / within + 1 - 1 / halves.shape[-1]))


def _normal_scores(series: FloatArray) -> FloatArray:
    """Blom's scores over the last two axes, of the values and of their distances from the median.

    Ties share their mean rank. ArviZ sorts each series three times, which is too slow for a
    run that is judged again and again.
    """
    count = series.shape[-2] * series.shape[-1]
    scores = special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))

    def of_sorted(values: FloatArray) -> FloatArray:
        edges = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))
        return np.repeat(scores[edges[:-1] + edges[1:] - 1], np.diff(edges))

    result = np.full((2, series.size // count, count), np.nan)
    for values, bulk, folded in zip(series.reshape(-1, count), *result, strict=True):
        order = np.argsort(values)
        ordered = values[order]
        if not np.isnan(ordered[-1]):
            bulk[order] = of_sorted(ordered)
            distances = abs(ordered - (ordered[count // 2 - 1] + ordered[count // 2]) / 2)
            outward = np.argsort(distances, kind="stable")  # merges two runs that are in order
            folded[order[outward]] = of_sorted(distances[outward])
    return result.reshape(2, *series.shape)
